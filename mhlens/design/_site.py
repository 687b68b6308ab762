"""The ring as the lens sees it, and how it is brought to another tune."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xtrack as xt
from scipy.constants import speed_of_light

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..beams import MapBeam
from ..elements import MHRotation
from ..lattice.reading import OTHER, editing, listed, require_line, switch_off
from ..lattice.ring import Knobs, acts_in, is_resonant


@dataclass(frozen=True, repr=False)
class Optics(Summary):
    """A linear ring at the place of the lens, without it. All is in the lens's plane.

    Attributes:
        tune: Whole or fractional, and kept as given; ``fractional_tune`` drops the integer part.
        beta: The beta function at the lens, in metres.
        dispersion: The closed orbit's offset there per unit of delta, in metres.
        chromaticity: The change of tune with delta.
        rigidity: The beam's, in T m; None leaves the integrated field unknown.
        other_tune: The other plane's tune, on which a vacuum lens acts too.
        other_beta: Its beta, in metres; by default the same.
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
    def fractional_tune(self) -> float:
        """``tune`` without its integer part."""
        return self.tune % 1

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

    def _rows(self) -> Rows:
        return {
            "tune": f"{self.tune:.8g} (fractional {self.fractional_tune:.8g})",
            "beta": f"{self.beta:.6g} m",
            "dispersion": f"{self.dispersion:.6g} m",
            "chromaticity": f"{self.chromaticity:.6g}",
            "rigidity": "unknown" if self.rigidity is None else f"{self.rigidity:.6g} T m",
            "other_tune": f"{self.other_tune:.8g}",
            "other_beta": f"{self.other_beta or self.beta:.6g} m",
        }


class Site:
    """Where the lens goes: a place in a line, or in a model ring that has the given optics.

    The optics are those with every lens off, so lenses that act in the plane are switched off.
    """

    def __init__(
        self, ring: Any, at: Any, plane: str, knobs: Sequence[str] | None, retune: bool | None
    ) -> None:
        self.at, self.plane = at, plane
        modelled = isinstance(ring, Optics)
        self.retune = modelled or bool(knobs) if retune is None else _checks.flag("retune", retune)
        self._found: dict[float, tuple[Optics | None, dict[str, float]]] = {}
        if modelled:
            if at is not None or knobs:
                raise ValueError("at and knobs need a line, not Optics")
            self.ring = self.present = ring
        else:
            self.ring = require_line(ring)
            if at is None:
                raise ValueError(
                    "give at, the lens's place: a position in metres or an element's name"
                )
            if self.retune and not knobs:
                raise ValueError("retune=True needs the knobs that set the line's tunes")
            self.knobs = Knobs(self.ring, at, knobs)
            self.present = self._seen(self.knobs.present)
        tune = self.present.tune
        if not self.retune and is_resonant(tune):
            raise ValueError(f"no lens works at the tune {tune:.4f}: let the ring be retuned")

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
        optics, values = self._found[tune]
        if isinstance(self.ring, Optics):
            assert optics is not None
            return _model(optics, self.plane), "lens_place", values
        return cleared(self.ring, self.knobs, values, (self.plane,)), self.at, values

    def _match(self, tune: float) -> tuple[Optics | None, dict[str, float]]:
        """With two knobs or more, the other tune is held."""
        goal = {f"q{self.plane}": tune}
        if len(self.knobs.names) > 1:
            goal[f"q{OTHER[self.plane]}"] = self.present.other_tune
        values = self.knobs.match(lambda optics: [optics[name] - goal[name] for name in goal])
        if values is None:
            return None, {}
        return replace(self._seen(self.knobs.optics(values)), tune=tune), values

    def _seen(self, optics: dict[str, float]) -> Optics:
        own, other = self.plane, OTHER[self.plane]
        return Optics(
            tune=optics[f"q{own}"],
            beta=optics[f"bet{own}"],
            dispersion=optics[f"d{own}"],
            chromaticity=optics[f"dq{own}"],
            rigidity=self.knobs.lattice._rigidity,
            other_tune=optics[f"q{other}"],
            other_beta=optics[f"bet{other}"],
        )


def cleared(
    line: xt.Line, knobs: Knobs, values: dict[str, float], planes: Sequence[str]
) -> xt.Line:
    """The line at these values of its knobs, with the lenses that act in the planes off."""
    acting = [each for each in knobs.lattice._lenses if each.element.strength]
    rivals = [name for _, name, lens in acting if any(acts_in(lens, plane) for plane in planes)]
    if not (values or rivals):
        return line
    with editing(line) as copy:
        for name, value in values.items():
            copy[name] = value
        for name in rivals:
            switch_off(copy, name, "strength")
    if rivals:
        _checks.warn(
            f"the new lens takes the place of {listed(rivals)}, whose strength is set to 0"
        )
    if values and (others := [name for _, name, _ in acting if name not in rivals]):
        _checks.warn(f"the knobs change the optics at {listed(others)}: Ring.refit() fits it again")
    return copy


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
