"""A finished design, and its summary."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xtrack as xt

from .._checks import Array
from .._summary import Rows, if_known
from ..analysis import wilson_interval
from ..beams import MapBeam
from ..fast import FastRing
from ..forces import Force
from ..lattice import Ring
from ..maps import Map
from ._budget import largest_errors
from ._octupoles import octupoles
from ._optics import Optics
from ._result import Result

_BOUNDS = {"ok": "", "beyond_scan": "over ", "incomplete": "at least ", "unconverged": "about "}


@dataclass(frozen=True, repr=False, kw_only=True)
class Design(Result):
    """The best lens for a request. ``print`` gives a summary.

    Attributes:
        status: "ok"; "short", if it keeps the limits and gives less spread than was asked for;
            "over_limit", if no lens keeps them; "unconfirmed", if the map meets the request
            and xtrack does not agree within 5%, or finds a vacuum lens's midplane unstable; or
            "beam_loss", if a vacuum lens loses more of a Gaussian beam than ``max_chaos`` and 1%.
        binding: The limit in the way: "max_kick", "max_chaos", "half_gap", "other_plane" (a
            vacuum lens would make it unstable) or "tune_range" (the search finds no more).
        family: The family's name.
        force: Its member.
        scale: Metres per unit of q.
        optics: The ring at the lens, without it. ``optics.tune`` is the whole tune to match to.
        knobs: The values that give that tune.
        tune: The fractional tune at the beam's centre, with the lens on; see ``whole_tune``.
        other_tune: That of the other plane, which a vacuum lens moves.
        spread: The tune spread that the map predicts.
        tracked_spread: The one that xtrack gives in ``ring``; NaN without ``verify``.
        peak_kick: The largest in the window, in radians.
        integrated_field: That kick's, in T m; NaN without a rigidity.
        half_gap: The half-width of the vacuum field's strip, in metres; 0 if there is none.
        chaotic: The share of the window, on the map; lost orbits count.
        stable_area: In the window, on the map, in m rad.
        tracked_stable: The window's stable share in ``ring``, with its own nonlinearities and
            apertures, from at most 128 orbits of 1000 turns; NaN without ``verify``. A vacuum
            lens's orbits start just off its midplane.
        emittance: Geometric rms, in the lens's plane, in m rad.
        sigmas: The beam's edge, in rms sizes.
        window: How far out kick, chaos and stable area are taken, in rms sizes.
        turns: The horizon of the chaotic share and the stable area.
        samples: Their number of orbits.
        seed: Of the optimiser and the samples.
        ring: The matched ring with the lens. Save it with ``mh.save_line``.
        curve: A row per amplitude, in sigmas: the mean ``tune`` of eight phases, their ``low``
            and ``high``, and the ``tracked`` mean.
        ranking: A row per family, the best first. Its ``force`` and ``scale`` rebuild that
            family's lens, in a ring at ``ring_tune`` (whole; ``tune`` is fractional).
            ``parameters`` are the search's coordinates, which need not be the force's arguments.
        tolerances: The table of ``tolerances``, if it was asked for.
        beam_loss: The share of a Gaussian beam in two planes that a vacuum lens loses, in 1000
            turns of ``ring``; without ``verify``, the share that passes its strip. Else NaN.
        other_beta_beat: The relative change of the other plane's beta at a vacuum lens.
        tracked_by: What gave the tracked figures: "xtrack", or "the fast ring".
    """

    force: Force
    scale: float
    optics: Optics
    tune: float
    other_tune: float
    spread: float
    tracked_spread: float
    peak_kick: float
    integrated_field: float
    half_gap: float
    chaotic: float
    stable_area: float
    tracked_stable: float
    emittance: float
    window: float
    samples: int
    ring: Ring = field(repr=False, compare=False)
    curve: pd.DataFrame = field(repr=False, compare=False)
    tolerances: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    beam_loss: float = math.nan
    other_beta_beat: float = 0.0
    tracked_by: str = "xtrack"
    _fast: FastRing | None = field(default=None, compare=False)  # if one passed its check

    @property
    def line(self) -> xt.Line:
        """The matched line with the lens."""
        return self.ring.line

    @property
    def whole_tune(self) -> float:
        """``tune`` with the ring's integer part, as twiss gives it."""
        return math.floor(self.optics.tune) + self.tune

    @property
    def chaotic_low(self) -> float:
        """The lower end of the 95% Wilson interval of ``chaotic``, which covers sampling only."""
        return wilson_interval(self.chaotic, self.samples)[0]

    @property
    def chaotic_high(self) -> float:
        """The upper end of that interval."""
        return wilson_interval(self.chaotic, self.samples)[1]

    @cached_property
    def octupoles(self) -> pd.DataFrame:
        """An octupole in the lens's place at the same spread, in a linear ring and one plane.

        A row per tune and sign: first at this design's ``tune``, then from 0.05 to 0.23. The
        columns are tune, k3l (in 1/m^3), peak_kick and the figures of ``Assessment``, from half
        as many samples. The status is "short" where the spread cannot be reached, and "resonant"
        where the beam's edge touches a resonance: 4% more strength or beta makes the spread jump
        there, so a real ring will not give the same.
        """
        return octupoles(self)

    @property
    def _beam(self) -> MapBeam:
        sigma = math.sqrt(self.emittance * abs(self.optics._m12)) / self.scale
        return MapBeam(Map(self.force), sigma)

    def _kicks(self) -> tuple[Array, Array]:
        """Positions across the window, in metres, and their kicks."""
        return self.optics._kicks(self._beam, self.window, self.scale)

    def _portrait(self) -> tuple[Array, Array]:
        """Orbits that fill the window, in normalised coordinates."""
        beam, k = self._beam, np.arange(120)
        start = self.window * (k + 0.5) / len(k) * np.exp(2.4j * k)
        q, p = beam.system.orbits(*beam.points(np.array([start.real, start.imag])), turns=400)
        x, ahead = (q - beam.centre) / beam.size, (p - beam.centre) / beam.size
        return x, (ahead - x * math.cos(beam.phase)) / math.sin(beam.phase)

    def _rows(self) -> Rows:
        share = self.stable_area / (math.pi * self.emittance * self.window**2)
        high, vacuum = self.chaotic_high, self.ring.lens.vacuum
        other = midplane = off = ""
        if vacuum:
            other = f", and {self.other_tune:.4f} in the other plane"
            midplane, off = " on the midplane", " just off it"
        rows = {
            "status": self.status + (f": {self.binding} binds" if self.binding else ""),
            "lens": f"{self.force!r} in {self.ring.plane}",
            "scale": f"{self.scale * 1e3:.4g} mm per unit of q",
            "ring tune": f"{self.optics.tune:.6f}{self._knob_list()}",
            "beam tune": f"{self.tune:.6f} at the centre (fractional; whole {self.whole_tune:.6f})"
            + other,
            "tune spread": f"{self.spread:.4g} within {self.sigmas:g} sigma"
            + if_known(self.tracked_spread, f"; {self.tracked_by} gives {{:.4g}}"),
            "peak kick": f"{self.peak_kick * 1e3:.4g} mrad within {self.window:g} sigma"
            + if_known(self.integrated_field * 1e3, ", or {:.4g} mT m"),
            "chaotic share": f"{self.chaotic:.2%} on the map (under {high:.2%} at 95% confidence), "
            f"from {self.samples:,} orbits of {self.turns:,} turns",
            "stable area": f"{self.stable_area * 1e6 / math.pi:.4g} pi mm mrad, "
            + f"{share:.1%} of the window{midplane}"
            + if_known(self.tracked_stable, f"; {self.tracked_by} gives {{:.0%}}{off}"),
            "field": f"vacuum, within {self.half_gap * 1e3:.4g} mm of the midplane"
            if vacuum
            else "a kick in one plane, which no magnet gives",
            "octupole": _octupole(self.octupoles[:2], self.spread),
            "best octupole": _octupole(self.octupoles, self.spread),
        }
        if vacuum:
            rows["two planes"] = (
                f"{self.beam_loss:.1%} of a Gaussian beam is lost, and the other plane's beta "
                f"beats by {self.other_beta_beat:+.0%} at the lens"
            )
        if self.tolerances is not None:
            rows["tolerances"] = _bounds(self.tolerances)
        return rows


def _octupole(rows: pd.DataFrame, spread: float) -> str:
    """The most stable of those that give the spread."""
    rows = rows[(rows["status"] != "beam_loss") & (rows["spread"] >= 0.95 * spread)]
    if rows.empty:
        return "it cannot give this spread"
    best = rows.loc[rows["stable_area"].idxmax()]
    return (
        f"{best.stable:.0%} stable at the tune {best.tune:.4g}, with k3l = {best.k3l:.4g} "
        f"m^-3 and {best.peak_kick * 1e3:.3g} mrad"
    )


def _bounds(scan: pd.DataFrame) -> str:
    return ", ".join(
        f"{row.error} "
        + (
            f"under {abs(row.fails_at):.2g}"
            if row.status == "below_scan"
            else f"{_BOUNDS[row.status]}{row.largest:.2g}"
        )
        + (" m" if row.error == "offset" else "")
        for row in largest_errors(scan).itertuples()
    )
