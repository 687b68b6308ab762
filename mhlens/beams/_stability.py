"""The stability diagram, from a beam's tracked response."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary, percent
from ._matched import Matcher, matcher_for
from ._merit import PLANES
from ._response import FINE, LINEAR, Response

MAX_TURNS = 2**18

_GROUPS = 8
_NO_SPREAD = 1e-7
_STEADY = 0.02  # the change of held, on doubling the turns, at which they are enough
_CONVERGED = 0.1
_LOSS, _HOPELESS = 0.01, 0.5
_ROUGH = 0.15  # of held: the error at which the curve ends


@dataclass(frozen=True, repr=False)
class StabilityDiagram(Summary):
    """The complex coherent tune shifts that a beam withstands: those below the curve.

    Attributes:
        held: The largest imaginary shift, at no real shift. It is a growth rate in tune units:
            ``2 pi held`` per turn.
        error: Its standard error, from sampling, the run's length and the model of the density.
        status: "ok"; "unconverged" if the error is above 10%; "beam_loss" if over 1% of the beam
            is lost, with NaN as ``held`` if over half is; or "no_spread" if the tunes do not
            spread, so that nothing is held.
        plane: "x" or "y".
        lost: The share of the beam that was lost.
        turns: The length of the response.
        samples: The number of orbits.
        curve: A row per coherent ``tune`` at the threshold, with the ``real`` and ``imag`` parts of
            the shift that leads there, and its ``error``. It ends with the beam's tunes, or where
            that error passes 15% of ``held``: more ``samples`` then extend it.
    """

    held: float
    error: float
    status: str
    plane: str
    lost: float
    turns: int
    samples: int
    curve: pd.DataFrame = field(repr=False, compare=False)

    @property
    def gain(self) -> float:
        """The g at which an anti-damper ``p += g <p>`` makes the beam unstable."""
        return math.expm1(4 * math.pi * self.held)

    def _rows(self) -> Rows:
        return {
            "status": self.status,
            "held": f"{self.held:.3g} +- {self.error:.2g} in {self.plane}, as a tune shift",
            "gain": f"{self.gain:.3g}, at which an anti-damper makes it unstable",
            "lost": percent(self.lost),
            "samples": f"{self.samples:,} orbits of {self.turns:,} turns",
        }


def stability_diagram(
    line: Any,
    emittance: float | tuple[float, float],
    plane: str | None = None,
    *,
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    sigma_z: float | None = None,
    sigma_delta: float | None = None,
) -> StabilityDiagram:
    """How much coherent growth a beam's tune spread damps (Landau damping).

    Let G[n] be the centroid's momentum n turns after a unit kick to a ``matched_beam``. A feedback
    of complex gain g is at its threshold where ``g sum(G[n] exp(-2 pi i Q n)) = 1`` for a real Q,
    and shifts the tune by ``i ln(1 + g) / 4 pi``. G comes from tracking, so this holds for strong
    lenses and on the coupling resonance, where the dispersion integral does not. It is the diagram
    of the rigid dipole mode, with no space charge.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring. A line is tracked
            as a ``fast_ring`` if that passes its check. A ``Ring``'s ``delta`` is the beam's.
        emittance: Geometric rms without the lens, in m rad: one number, or (x, y).
        plane: "x" or "y". By default a ``Ring``'s own, or "x".
        samples: How many orbits, from 256 up.
        turns: The most to track. By default 2^18; fewer serve once the result is steady.
        seed: Of the scrambled Sobol points.
        sigma_z: For a bunch with the RF on, as in ``matched_beam``. By default the beam has no
            momentum spread.
        sigma_delta: In its place, as in ``matched_beam``.

    Returns:
        The diagram, with ``held`` and its ``error``.

    Example:
        >>> turn = xt.LineSegmentMap(qx=0.31, qy=0.32, det_xx=1e3)  # 0.001 per emittance of action
        >>> line = xt.Line([turn], particle_ref=xt.Particles(p0c=1e9))
        >>> print(round(mh.stability_diagram(line, 1e-6).held, 4))  # 0.909 of that
        0.0009
    """
    plane = getattr(line, "plane", "x") if plane is None else plane
    own = PLANES.index(_checks.choice("plane", plane, PLANES))
    samples = _checks.integer("samples", samples, low=256, high=2**20)
    most = MAX_TURNS if turns is None else _checks.integer("turns", turns, low=64, high=2**22)
    rng = np.random.default_rng(_checks.integer("seed", seed, high=2.0**64))
    matcher = matcher_for(line, emittance, sigma_z, sigma_delta)
    (found,) = diagrams(matcher, [own], samples, rng, most)
    if found.status == "beam_loss":
        _checks.warn(f"{found.lost:.0%} of the beam is lost, so its diagram means little")
    elif found.status == "unconverged":
        _checks.warn(
            f"held = {found.held:.2g} +- {found.error:.1g} is unconverged: more samples or turns "
            "may help"
        )
    return found


def diagrams(
    matcher: Matcher,
    planes: list[int],
    samples: int,
    rng: np.random.Generator,
    most: int = MAX_TURNS,
    doublings: int = 3,
    tracker: Any = None,
) -> list[StabilityDiagram]:
    """One for each plane. The beam is the matcher's, and ``tracker`` may track it in its place."""
    beam, spread = tracker or matcher.beam, matcher.spreads[planes].min()
    if matcher.lost > _HOPELESS or (spread < _NO_SPREAD and not matcher.bunch):
        empty = pd.DataFrame(columns=["tune", "real", "imag", "error"], dtype=float)
        held, error = (math.nan, math.nan) if matcher.lost > _HOPELESS else (0.0, _NO_SPREAD)
        status = "beam_loss" if matcher.lost > _LOSS else "no_spread"
        return [
            StabilityDiagram(held, error, status, PLANES[k], matcher.lost, 0, 0, empty)
            for k in planes
        ]
    wanted = max(3 / spread if spread >= _NO_SPREAD else 0, 4 / beam.qs if beam.qs else 0, 128)
    turns, size = int(min(wanted, most)), samples // _GROUPS
    most = min(most, turns << doublings)  # orbits in islands ring for ever
    beam._announce(samples * (turns + (0 if tracker else 2 * matcher.turns)))
    response = Response(beam, matcher.draw_groups(_GROUPS, size, rng))
    while True:
        response.track_to(turns)
        found = [_diagram(response, k) for k in planes]
        if turns >= most or all(steady for _, steady in found):
            return [diagram for diagram, _ in found]
        turns = min(2 * turns, most)


def _diagram(response: Response, plane: int) -> tuple[StabilityDiagram, bool]:
    """Also whether more turns would change little."""
    sums, sizes = response.by_group(plane), response.sizes
    fine, linear = sums[[FINE, LINEAR]].sum(axis=1) / sizes.sum()
    held = _held(fine)
    others = (sums[FINE].sum(axis=0) - sums[FINE]) / (sizes.sum() - sizes)[:, None]
    sampling = np.std([_held(each) for each in others]) * math.sqrt(len(sizes) - 1)  # the jackknife
    length = abs(held - _held(fine[: len(fine) // 2]))
    error = math.hypot(sampling, length, (held - _held(linear)) / 3, 0.01 * held)
    status = "ok" if error <= _CONVERGED * held else "unconverged"
    diagram = StabilityDiagram(
        held=held,
        error=error,
        status="beam_loss" if response.lost > _LOSS else status,
        plane=PLANES[plane],
        lost=response.lost,
        turns=response.turns,
        samples=response.state[0].size,
        curve=_curve(
            fine,
            others,
            held,
            max(_ROUGH * held, 2 * error),
            response.beam.linear_tunes[plane] > 0.5,
        ),
    )
    return diagram, length <= max(_STEADY * held, sampling)


def _transfer(g: Array) -> Any:
    """The sum from n = 1, at even steps of Q from 0 to 1/2. G is tapered over its second half."""
    taper = np.sin(np.pi * np.minimum(1 - np.arange(len(g)) / len(g), 0.5)) ** 2
    taper[0] = 0
    return fft.rfft(g * taper, 2 * fft.next_fast_len(4 * len(g), real=True))


def _held(g: Array) -> float:
    """From the least gain that is real and positive."""
    transfer = _transfer(g)
    before, after = transfer[:-1], transfer[1:]
    crossing = before.imag * after.imag <= 0
    before, after = before[crossing], after[crossing]
    share = abs(before.imag) / (abs(before.imag) + abs(after.imag) + 1e-300)
    largest = (before.real + share * (after.real - before.real)).max()
    return math.log1p(1 / largest) / (4 * math.pi) if largest > 0 else math.inf


def _curve(g: Array, others: Array, held: float, roughest: float, upper: bool) -> pd.DataFrame:
    """Outwards from ``held``, while the jackknife over ``others`` gives a small error."""
    transfer = _transfer(g)
    # Beyond the beam's tunes the real part is -1/2, and its least error would look like damping.
    peak, margin = abs(transfer).max(), 2 * len(transfer) // len(g)
    absorbs = (abs(transfer.real + 0.5) > 0.02 * peak) & (abs(transfer) > 0.12 * peak)
    first, last = np.flatnonzero(absorbs | (abs(transfer) == peak))[[0, -1]]
    first, last = max(first - margin, 0), min(last + margin, len(transfer) - 1)
    rows = np.arange(first, last + 1, 1 + (last - first) // 2000)
    logs = np.log1p(1 / transfer[rows]) / (4 * math.pi)
    scatter = np.std([_transfer(each)[rows] for each in others], axis=0) * (len(others) - 1) ** 0.5
    error = scatter / abs(4 * math.pi * transfer[rows] * (1 + transfer[rows]))
    middle, ends = abs(logs - held).argmin(), np.flatnonzero(error > roughest)
    kept = slice(
        ends[ends < middle].max(initial=-1) + 1, ends[ends > middle].min(initial=len(rows))
    )
    tune = rows / (2 * (len(transfer) - 1))
    tune, logs = (1 - tune, logs.conj()) if upper else (tune, logs)
    table = pd.DataFrame({"tune": tune, "real": logs.imag, "imag": logs.real, "error": error})
    return table[kept].sort_values("tune", ignore_index=True)
