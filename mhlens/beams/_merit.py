"""The figures by which lenses are compared: tune spread, chaotic share and stable area."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary, if_known, percent, sampled
from ..analysis import MAX_RECORD, checked_sampling, sobol
from ..elements import MHLens
from ..maps import ORBIT_BYTES
from ._beam import MapBeam, RingBeam, Ringlike, setting

Beam = RingBeam | MapBeam

PLANES = "x", "y"
CORE = 1e-3  # the innermost orbit, as a share of the beam's edge
_SPREAD_TURNS = 4096  # at most, for a spread in two planes, where tunes are slow to read
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, repr=False)
class Assessment(Summary):
    """How a line treats a beam.

    Attributes:
        spread: The highest tune less the lowest, among orbits that start within the beam.
        other_spread: The same in the other plane; NaN if that is at rest.
        chaotic: The share of the window whose orbits stay, and are chaotic.
        lost: The share whose orbits are lost.
        undecided: The share that ``chaos_indicator`` cannot judge in this many turns.
        stable: The rest, whose orbits stay and are regular.
        stable_area: That part's area in (x, px), in m rad. In two planes, ``pi r^2`` of the ball
            that has its volume.
        turns: The horizon.
        samples: How many orbits there are in the window.
        seed: Of their Sobol points.
        status: "ok"; "beam_loss" if some orbits of the beam have no tune, so that the spread is
            that of the rest; or "unconverged" if the spread is uncertain by more than 5%.
        orbits: A row per sample of the window: x, px, y, py in sigmas, weight and verdict.
    """

    spread: float
    other_spread: float
    chaotic: float
    lost: float
    undecided: float
    stable: float
    stable_area: float
    turns: int
    samples: int
    seed: int
    status: str
    orbits: pd.DataFrame = field(repr=False, compare=False)

    def _rows(self) -> Rows:
        other = if_known(self.other_spread, "; other_spread {:.4g}")
        shares = {name: getattr(self, name) for name in ("stable", "chaotic", "lost", "undecided")}
        return {
            "status": self.status,
            "spread": f"{self.spread:.4g} in tune{other}",
            "window": ", ".join(f"{percent(share)} {name}" for name, share in shares.items()),
            "stable_area": f"{self.stable_area:.4g} m rad",
            "samples": sampled(self.samples, self.turns, self.seed),
        }


def assess(
    line: Ringlike,
    emittance: float | tuple[float, float],
    plane: str | None = None,
    *,
    both: bool = False,
    sigmas: float = 3.0,
    window: float = 10.0,
    samples: int = 512,
    turns: int = 2000,
    seed: int = 0,
    delta: float | None = None,
    rf: bool | None = None,
) -> Assessment:
    """Track any line for its tune spread, chaotic share and stable area.

    The beam and the window are ellipses matched to the line's linear optics. Verdicts are those
    of ``chaos_indicator``, on seeded Sobol points.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        plane: "x" or "y". By default that of the line's lens, or else "x".
        both: Whether the other plane moves too; beam and window are then four-dimensional balls.
        sigmas: The beam's edge, in rms sizes.
        window: How far out stability is looked for, in rms sizes.
        samples: Orbits in the window.
        turns: The horizon.
        seed: Of the Sobol points.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
            By default a ``Ring``'s own, or 0.
        rf: Whether the cavities are on. By default as in a ``Ring``, or no.

    Returns:
        The figures, with a row for each orbit of the window.

    Example:
        >>> ring = mh.insert_lens(mh.demo_ring(), mh.SquareWave(5), "lens_place", "y", 5e-3)
        >>> print(round(mh.design.assess(ring, 1e-6, samples=16, turns=500).spread, 2))
        0.01
    """
    both = _checks.flag("both", both)
    sigmas, window = checked_extent(sigmas, window)
    samples, turns, seed = checked_sampling(samples, turns, seed)
    beam = RingBeam(setting(line, delta, rf), emittance)
    if plane is None:
        lenses = [each for *_, each in beam.model._lenses if isinstance(each, MHLens)]
        acting = {lens.plane for lens in lenses if lens.strength}
        plane = getattr(line, "plane", "y" if acting == {"y"} else "x")
    own = PLANES.index(_checks.choice("plane", plane, PLANES))
    beam._announce((2 * samples + (256 if both else 64)) * turns)
    planes = (own, 1 - own) if both else (own,)
    area = math.prod(beam.emittances[k] for k in planes) ** (1 / len(planes))
    return measure(beam, planes, area, sigmas, window, samples, turns, seed)


def checked_extent(sigmas: float, window: float) -> tuple[float, float]:
    sigmas = _checks.real("sigmas", sigmas, low=0.01, high=1000)
    return sigmas, _checks.real("window", window, low=sigmas, high=100 * sigmas)


def measure(
    beam: Beam,
    planes: tuple[int, ...],
    emittance: float,
    sigmas: float,
    window: float,
    samples: int,
    turns: int,
    seed: int,
) -> Assessment:
    both = len(planes) == 2
    spreads = [
        spread_of(beam, sigmas, min(turns, _SPREAD_TURNS) if both else turns, k, both)
        for k in planes
    ]
    orbits = judge_window(beam, planes, window, samples, turns, seed)
    shares = orbits.groupby("verdict")["weight"].sum()
    chaotic, lost, undecided, stable = (
        float(shares.get(name, 0)) for name in ("chaotic", "lost", "undecided", "regular")
    )
    area = math.pi * emittance * window**2 * stable ** (1 / len(planes))
    other = spreads[1][0] if len(planes) == 2 else math.nan
    status = next((status for _, status in spreads if status != "ok"), "ok")
    return Assessment(
        spread=spreads[0][0],
        other_spread=other,
        chaotic=chaotic,
        lost=lost,
        undecided=undecided,
        stable=stable,
        stable_area=area,
        turns=turns,
        samples=samples,
        seed=seed,
        status=status,
        orbits=orbits,
    )


def spread_of(
    beam: Beam, sigmas: float, turns: int, plane: int = 0, both: bool = False
) -> tuple[float, str]:
    """The tune spread and its status, from 32 orbits on the beam's edge and 32 within it."""
    radii = sigmas * np.r_[np.linspace(CORE, 1, 32, endpoint=False), np.ones(32)]
    turn = np.r_[np.arange(32) * _GOLDEN, np.arange(32) / 32]
    starts = in_plane(radii, turn, plane)
    if both:  # half of them at each of four mixtures of the planes, up to nearly all in the other
        other = in_plane(radii, np.arange(64, dtype=np.float64) * math.sqrt(2), 1 - plane)
        angles = np.linspace(0.01, math.pi / 2 - 0.01, 4)
        starts = np.hstack([(starts * math.cos(a) + other * math.sin(a))[:, ::2] for a in angles])
    tunes, errors = beam.tunes(starts, min(turns, MAX_RECORD), plane)
    if np.isnan(tunes).all():
        return math.nan, "beam_loss"
    ends = [np.nanargmin(tunes), np.nanargmax(tunes)]
    spread = float(np.ptp(tunes[ends]))
    if np.isnan(tunes).any():
        return spread, "beam_loss"
    return spread, "ok" if errors[ends].sum() <= 0.05 * spread + 1e-9 else "unconverged"


def tunes_on_circles(beam: Beam, radii: Array, turns: int, plane: int = 0) -> Array:
    """The tunes at eight phases (columns) of each amplitude (rows)."""
    starts = in_plane(np.repeat(radii, 8), np.tile(np.arange(8) / 8, len(radii)), plane)
    return beam.tunes(starts, turns, plane)[0].reshape(-1, 8)


def judge_window(
    beam: Beam,
    planes: tuple[int, ...],
    window: float,
    samples: int,
    turns: int,
    seed: int,
    nudge: float = 0.0,
) -> pd.DataFrame:
    """Sobol points of the window, with their verdicts and their shares of its volume.

    They are even in radius squared in two planes too, where even sampling would miss the core.
    ``nudge`` is the amplitude of a plane that is otherwise at rest.
    """
    _checks.memory(f"{samples:,} samples", 2 * ORBIT_BYTES * samples)
    unit = sobol(samples, 4, seed)
    mixture = [1.0] if len(planes) == 1 else [1 - unit[2], unit[2]]
    starts = np.zeros((4, samples))
    for plane, share, turn in zip(planes, mixture, unit[1::2], strict=False):
        starts += in_plane(window * np.sqrt(unit[0] * share), turn, plane)
    if nudge and len(planes) == 1:
        starts += in_plane(np.full(samples, nudge), unit[3], 1 - planes[0])
    weight = unit[0] ** (len(planes) - 1)
    table = pd.DataFrame(starts.T, columns=["x", "px", "y", "py"])
    return table.assign(weight=weight / weight.sum(), verdict=beam.verdicts(starts, turns))


def in_plane(radii: Array, turn: ArrayLike, plane: int) -> Array:
    """Starts at these amplitudes and phases (in turns), with the other plane at rest."""
    starts, angle = np.zeros((4, len(radii))), 2 * np.pi * np.asarray(turn)
    starts[2 * plane] = radii * np.cos(angle)
    starts[2 * plane + 1] = radii * np.sin(angle)
    return starts
