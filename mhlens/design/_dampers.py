"""The lenses among which ``best_damping`` chooses, and the limits that all of them keep."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from .._checks import Array
from ..elements import MHLens, MHRoundLens, default_centre
from ..forces import Force, GaussianBeam, McMillan, SquareWave, Trapezoid
from ._electron_beam import ElectronBeam, beam_for
from ._families import FAMILIES, Ranges

MOST_SHIFT = 0.25  # of the tune, by the kick at any point of the beam


class Bench(NamedTuple):
    """The lens's place, and what may be built there."""

    reference: xt.Particles
    rigidity: float  # T m
    beta: float  # the larger of the two
    size: float  # the geometric mean of the rms sizes, in metres
    edge: float  # of the beam, in metres
    radius: float  # of the aperture, in metres
    axis: tuple[float, float]  # the closed orbit
    length: float
    voltage: float
    max_current: float
    max_field: float

    def electrons(self, lens: MHRoundLens) -> ElectronBeam:
        """A beam with no end is counted out to the aperture."""
        radius = self.radius if lens.force.period else None
        options = {"radius": radius, "max_current": self.max_current}
        return beam_for(lens, self.reference, self.length, self.voltage, **options)  # type: ignore[arg-type]

    def field(self, element: Any) -> float:
        """The largest integrated field along the lens's own plane, within the aperture, in T m."""
        return float(abs(kick_of(element, np.linspace(0, self.radius, 257))).max() * self.rigidity)

    def most(self, element: Any) -> tuple[float, str]:
        """The largest factor on the element's strength, and the limit that sets it."""
        r = np.linspace(0, self.edge, 129)[1:]
        loads = {
            "shift": abs(kick_of(element, r) / r).max() * self.beta / (4 * math.pi * MOST_SHIFT)
        }
        if isinstance(element, MHRoundLens):
            beam = self.electrons(element)
            loads["max_current"] = abs(beam.current) / beam.max_current
            loads["max_density"] = abs(beam.peak_density) / beam.max_density
        else:
            loads["max_field"] = self.field(element) / self.max_field
        binding = max(loads, key=loads.__getitem__)
        return 0.999 / loads[binding], binding


def kick_of(element: Any, r: Array) -> Array:
    """In radians, at these distances from the axis in the lens's own plane."""
    if isinstance(element, xt.Multipole):
        return -element.knl[3] / 6 * r**3
    force, centre, u = element.force, element.centre, r / element.scale
    level = force(centre) if isinstance(element, MHRoundLens) else 2 * centre
    return element.strength * element.scale * (force(centre + u) - level - element.linear_slope * u)


def scaled(element: Any, factor: float) -> Any:
    """A copy whose kick is this much larger."""
    element = element.copy()
    if isinstance(element, xt.Multipole):
        element.knl[3] *= factor
    else:
        element.strength *= factor
    return element


class Damper(NamedTuple):
    """A family. ``build(bench, **parameters)`` gives a member of any strength, and of its sign."""

    build: Callable[..., Any]
    ranges: Ranges


def _electrons(force_of: Callable[..., Force], bench: Bench, size: float, **shape: float) -> Any:
    """A periodic force gets the least uniform background that keeps the density positive."""
    force, scale = force_of(**shape), size * bench.size
    centre, background = default_centre(force), 0.0
    if force.period:
        u = np.linspace(0, bench.radius / scale, 4097)[1:]
        twice = (force(centre + u) - force(centre)) / u + force.slope(centre + u)
        background = twice.min() / 2 - 1e-3 * np.ptp(twice)
    inward = -math.copysign(1.0, bench.reference.q0)
    return MHRoundLens(force, scale, inward, background, *bench.axis, centre)


def _vacuum(
    force_of: Callable[..., Force],
    bench: Bench,
    gap: float,
    sign: float,
    plane: float,
    **shape: float,
) -> Any:
    """With no gradient on the axis, which the ring's quadrupoles can give as well."""
    force, name = force_of(**shape), "x" if plane < 0 else "y"
    own, other = bench.axis if name == "x" else bench.axis[::-1]
    scale = gap * bench.edge / force.half_width  # type: ignore[attr-defined]
    lens = MHLens(force, name, scale, math.copysign(1.0, sign), own, 0.0, force.slope(0.0), True)
    setattr(lens, "shift_y" if name == "x" else "shift_x", other)
    return lens


def _octupole(bench: Bench, sign: float) -> Any:
    x, y = bench.axis
    return xt.Multipole(knl=[0, 0, 0, math.copysign(1.0, sign)], shift_x=x, shift_y=y)


def _odd_delta(eps: float) -> Force:
    return Trapezoid(eps, phase=1.5, shift=-0.5)


def _family(build: Callable[..., Any], force_of: Callable[..., Force], **ranges: Any) -> Damper:
    return Damper(partial(build, force_of), ranges)


_EITHER = (-1.0, 1.0)
_GAP = {"gap": (1.05, 4.0), "sign": _EITHER, "plane": _EITHER}  # the strip, over the beam's edge
DAMPERS = {
    "round": {
        "mcmillan": _family(_electrons, partial(McMillan, 1.0), size=(0.6, 8.0)),
        "gaussian": _family(_electrons, partial(GaussianBeam, 1.0), size=(0.4, 6.0)),
        "pi": _family(_electrons, SquareWave, size=(3.0, 24.0), eps=(0.1, 2.0)),
        "delta": _family(_electrons, _odd_delta, size=(2.0, 24.0), eps=(0.02, 0.95)),
        "a2": _family(_electrons, FAMILIES["a2"].build, size=(1.5, 16.0), eps=(0.1, 1.2)),
    },
    "vacuum": {
        "pi": _family(_vacuum, SquareWave, **_GAP, eps=(0.1, 20.0)),
        "delta": _family(_vacuum, _odd_delta, **_GAP, eps=(0.02, 0.95)),
    },
    "octupole": {"octupole": Damper(_octupole, {"sign": _EITHER})},
}
