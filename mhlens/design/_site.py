"""The ring as the lens sees it, and how it is brought to another tune."""

import contextlib
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xtrack as xt
from scipy.constants import speed_of_light

from .. import _checks
from .._checks import Array
from ..elements import MHRotation
from ..lattice import _lines
from ..lattice._frame import is_resonant
from ._beams import MapBeam, Unstable, twiss_of


@dataclass(frozen=True)
class Optics:
    """A linear ring at the place of the lens, without it. All is in the lens's plane.

    Attributes:
        tune: With or without its integer part.
        beta: In metres.
        dispersion: In metres.
        chromaticity: The change of tune with delta.
        rigidity: In T m; None leaves the integrated field unknown.
        other_tune: The other plane's tune, on which a vacuum lens acts too.
        other_beta: Its beta; by default the same.
    """

    tune: float
    beta: float
    dispersion: float = 0.0
    chromaticity: float = 0.0
    rigidity: float | None = None
    other_tune: float = 0.38
    other_beta: float | None = None

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            check = _checks.real if name in ("dispersion", "chromaticity") else _checks.length
            if (value := getattr(self, name)) is not None or name not in ("rigidity", "other_beta"):
                object.__setattr__(self, name, check(name, value))

    @property
    def _m12(self) -> float:
        return self.beta * math.sin(2 * math.pi * self.tune)

    @property
    def _trace(self) -> float:
        return 2 * math.cos(2 * math.pi * self.tune)

    def _seen(self, tunes: Any) -> Any:
        """The ring's fractional tunes, from the map's."""
        return tunes if self._m12 > 0 else 1 - tunes

    def _kicks(self, beam: MapBeam, window: float, scale: float) -> tuple[Array, Array]:
        """Positions across a window, in metres, and the kicks there of the lens of this map."""
        u = np.linspace(-window, window, 2001) * beam.size
        kick = beam.system.force(beam.centre + u) - 2 * beam.centre - self._trace * u
        return u * scale, kick * scale / self._m12

    def _other_trace(self, slope: float) -> float:
        """Of the other plane's matrix, with a vacuum lens whose force has this slope."""
        phase, gradient = 2 * math.pi * self.other_tune, (slope - self._trace) / self._m12
        return 2 * math.cos(phase) - (self.other_beta or self.beta) * math.sin(phase) * gradient

    def _other_tune(self, slope: float) -> float:
        """The fractional tune of that matrix; NaN if it is unstable."""
        if abs(cosine := self._other_trace(slope) / 2) > 1:
            return math.nan
        tune = math.acos(cosine) / (2 * math.pi)
        return tune if self.other_tune % 1 < 0.5 else 1 - tune


class Site:
    """Where the lens goes: a place in a line, or in a model ring that has the given optics."""

    def __init__(
        self, ring: Any, at: Any, plane: str, knobs: Sequence[str] | None, retune: bool | None
    ) -> None:
        self.ring, self.at, self.plane = ring, at, plane
        self.knobs = [knobs] if isinstance(knobs, str) else list(knobs or ())
        modelled = isinstance(ring, Optics)
        free = modelled or bool(self.knobs)
        self.retune = free if retune is None else _checks.flag("retune", retune)
        self._found: dict[float, tuple[Optics | None, dict[str, float]]] = {}
        if modelled:
            if at is not None or self.knobs:
                raise ValueError("at and knobs need a line, not Optics")
            self.present = ring
        else:
            self._check_line()
            self._probe = _lines.copy_line(ring)
            self._marker = _lines.free_name(ring, None, "mh_place")
            _lines.insert_thin(self._probe, self._marker, xt.Marker(), at)
            self.present = self._measure()
        tune = self.present.tune
        if not self.retune and is_resonant(tune):
            raise ValueError(f"no lens works at the tune {tune:.4f}: let the ring be retuned")

    def _check_line(self) -> None:
        line = _lines.require_line(self.ring)
        if self.at is None:
            raise ValueError("give at, the lens's place: a position in metres or an element's name")
        if self.retune and not self.knobs:
            raise ValueError("retune=True needs the knobs that set the line's tunes")
        for knob in self.knobs:
            if not isinstance(knob, str) or knob not in line.vars or self.knobs.count(knob) > 1:
                raise ValueError(f"knobs must be distinct variables of the line, not {knob!r:.60}")

    def tune_for(self, global_tune: float) -> float:
        """The tune nearest the present one at which a lens of this global tune is bounded."""
        tune = self.present.tune
        near = (math.floor(tune) + global_tune, math.floor(tune) + 1 - global_tune)
        return min(near, key=lambda each: abs(each - tune)) if self.retune else tune

    def optics_at(self, tune: float) -> Optics | None:
        """The optics at that tune; None if the knobs cannot reach it."""
        if tune not in self._found:
            if isinstance(self.ring, Optics) or not self.retune:
                self._found[tune] = replace(self.present, tune=tune), {}
            else:
                self._found[tune] = self._match(tune)
        return self._found[tune][0]

    def line_at(self, tune: float) -> tuple[xt.Line, Any, dict[str, float]]:
        """A line at a tune that ``optics_at`` reached, the lens's place, and the knobs' values."""
        optics, knobs = self._found[tune]
        if isinstance(self.ring, Optics):
            assert optics is not None
            return _model(optics, self.plane), "lens_place", knobs
        line = _lines.copy_line(self.ring) if knobs else self.ring
        for name, value in knobs.items():
            line[name] = value
        return line, self.at, knobs

    def _match(self, tune: float) -> tuple[Optics | None, dict[str, float]]:
        """With two knobs or more, the other tune is held."""
        own, other = ("qx", "qy") if self.plane == "x" else ("qy", "qx")
        targets = {own: tune} | ({other: self.present.other_tune} if self.knobs[1:] else {})
        for name in self.knobs:
            self._probe[name] = self.ring[name]
        vary = [xt.Vary(name, step=1e-6 * abs(self.ring[name]) or 1e-7) for name in self.knobs]
        try:
            with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
                goal = xt.TargetSet(**targets, tol=1e-7)
                self._probe.match(method="4d", reverse=False, chrom=False, vary=vary, targets=goal)
            optics = replace(self._measure(), tune=tune)
        except (RuntimeError, Unstable, ValueError, AssertionError):
            return None, {}
        return optics, {name: float(self._probe[name]) for name in self.knobs}

    def _measure(self) -> Optics:
        twiss, reference = twiss_of(self._probe, chrom=True), self._probe.particle_ref
        own, other = self.plane, "y" if self.plane == "x" else "x"
        return Optics(
            tune=twiss[f"q{own}"],
            beta=twiss[f"bet{own}", self._marker],
            dispersion=twiss[f"d{own}", self._marker],
            chromaticity=twiss[f"dq{own}"],
            rigidity=reference.p0c[0] / abs(reference.q0) / speed_of_light,
            other_tune=twiss[f"q{other}"],
            other_beta=twiss[f"bet{other}", self._marker],
        )


def _model(optics: Optics, plane: str) -> xt.Line:
    """A linear ring, for protons of that rigidity, or else of 1 GeV/c."""
    other = "y" if plane == "x" else "x"
    elements = {
        "lens_place": xt.Marker(),
        f"rotation_{plane}": MHRotation(optics.tune, optics.beta, plane=plane),
        f"rotation_{other}": MHRotation(
            optics.other_tune, optics.other_beta or optics.beta, plane=other
        ),
    }
    if optics.dispersion or optics.chromaticity:  # slower than a rotation, which has neither
        own = {"q": optics.tune, "bet": optics.beta, "d": optics.dispersion}
        own = {name + plane: value for name, value in (own | {"dq": optics.chromaticity}).items()}
        elements[f"rotation_{plane}"] = xt.LineSegmentMap(**own)
    p0c = optics.rigidity * speed_of_light if optics.rigidity else 1e9
    line = xt.Line(elements, list(elements), particle_ref=xt.Particles(p0c=p0c))
    line.twiss_default["method"] = "4d"
    return line
