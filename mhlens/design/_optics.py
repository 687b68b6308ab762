"""A linear ring as a lens sees it, and a line that has those optics."""

import math
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np
import xtrack as xt
from scipy.constants import speed_of_light

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..beams import MapBeam
from ..elements import MHRotation

Tunes = TypeVar("Tunes", float, Array)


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

    def _seen(self, tunes: Tunes) -> Tunes:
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


def model_line(optics: Optics, plane: str) -> xt.Line:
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
