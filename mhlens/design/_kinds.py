"""The kinds of device among which ``best_damping`` chooses, and the limits that all of them keep.

A device is a list of thin elements, one for each of its slices.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xtrack as xt

from .._checks import Array
from ..elements import MHLens, MHRoundLens, default_centre
from ..lattice.ring import kick_shape
from ._electron_beam import ElectronBeam, beam_for
from ._families import Family

Device = list[xt.BeamElement]

MOST_SHIFT = 0.25  # of the tune, by the kick at any point of the beam
_TO_POLE = 0.9  # how far towards its poles a NonLinearLens's aperture reaches, at most


class Envelope(NamedTuple):
    """The beam at one slice. Lengths are in metres."""

    beta: float  # the larger of the two
    size: float  # the geometric mean of the rms sizes
    edge: float
    radius: float  # of the aperture
    axis: tuple[float, float]  # the closed orbit


class Limits(NamedTuple):
    """What the user allows of the hardware, as ``best_damping`` describes it."""

    length: float
    voltage: float
    max_current: float
    max_field: float


class Place(NamedTuple):
    """Where a device goes, and what may be built there."""

    reference: xt.Particles
    rigidity: float  # T m
    envelopes: list[Envelope]  # one for each slice
    limits: Limits

    @property
    def middle(self) -> Envelope:
        return self.envelopes[len(self.envelopes) // 2]

    def electrons(self, lens: MHRoundLens) -> ElectronBeam:
        """A beam with no end is counted out to the aperture."""
        length, voltage, max_current, _ = self.limits
        radius = self.middle.radius if lens.force.period else None
        return beam_for(
            lens, self.reference, length, voltage, radius=radius, max_current=max_current
        )

    def fields(self, device: Device) -> tuple[Array, Array]:
        """Distances out to the aperture, and a magnet's integrated field there, in T m.

        The distances are those in the middle. At other slices they grow with the beam.
        """
        shares, radii = np.linspace(0, 1, 257), []
        for element, envelope in zip(device, self.envelopes, strict=True):
            poles = element.cnll if isinstance(element, xt.NonLinearLens) else math.inf
            radii.append(min(envelope.radius, _TO_POLE * poles))
        kicks = [kick_of(each, shares * r) for each, r in zip(device, radii, strict=True)]
        return shares * radii[len(radii) // 2], np.sum(kicks, axis=0) * self.rigidity

    def largest_field(self, device: Device) -> float:
        return float(abs(self.fields(device)[1]).max())

    def largest_factor(self, device: Device) -> tuple[float, str]:
        """On the device's strength, and the limit that sets it."""
        shares, shift = np.linspace(0, 1, 129)[1:], 0.0
        for element, envelope in zip(device, self.envelopes, strict=True):
            r = shares * min(envelope.edge, _TO_POLE * getattr(element, "cnll", math.inf))
            shift += abs(kick_of(element, r) / r).max() * envelope.beta / (4 * math.pi)
        loads = {"shift": shift / MOST_SHIFT}
        if isinstance(device[0], MHRoundLens):
            beam = self.electrons(device[0])
            loads["max_current"] = abs(beam.current) / beam.max_current
            loads["max_density"] = abs(beam.peak_density) / beam.max_density
        else:
            loads["max_field"] = self.largest_field(device) / self.limits.max_field
        binding = max(loads, key=loads.__getitem__)
        return 0.999 / loads[binding], binding


def kick_of(element: xt.BeamElement, r: Array) -> Array:
    """In radians, at these distances from the axis in the element's own plane."""
    if isinstance(element, xt.Multipole):
        return -element.knl[3] / 6 * r**3
    if isinstance(element, xt.NonLinearLens):
        u = r / element.cnll
        return -element.knll / element.cnll * (u + np.arcsin(u) / np.sqrt(1 - u * u)) / (1 - u * u)
    return element.strength * element.scale * kick_shape(element, r / element.scale)


def scaled(element: xt.BeamElement, factor: float) -> xt.BeamElement:
    """A copy whose kick is this much larger."""
    element = element.copy()
    if isinstance(element, xt.Multipole):
        element.knl[3] *= factor
    elif isinstance(element, xt.NonLinearLens):
        element.knll *= factor
    elif isinstance(element, xt.Elens):
        element.current *= factor
    else:
        element.strength *= factor
    return element


def _electron_lens(family: Family, place: Place, size: float, **shape: float) -> Device:
    """A periodic force gets the least uniform background that keeps the density positive."""
    inward = -math.copysign(1.0, place.reference.q0)
    force, scale = family.member(odd=True, **shape), size * place.middle.size
    lens = MHRoundLens(force, scale, inward, 0.0, *place.middle.axis, default_centre(force))
    if force.period:
        u = np.linspace(0, place.middle.radius / scale, 4097)[1:]
        divergence = kick_shape(lens, u) / u + force.slope(lens.centre + u)
        lens.linear_slope = divergence.min() / 2 - 1e-3 * np.ptp(divergence)
    return [lens]


def _vacuum_lens(
    family: Family, place: Place, gap: float, sign: float, plane: float, **shape: float
) -> Device:
    """With no gradient on the axis, which the ring's quadrupoles can give as well."""
    force, name = family.member(odd=True, **shape), "x" if plane < 0 else "y"
    own, other = place.middle.axis if name == "x" else place.middle.axis[::-1]
    scale = gap * place.middle.edge / force.half_width  # type: ignore[attr-defined]
    lens = MHLens(force, name, scale, math.copysign(1.0, sign), own, 0.0, force.slope(0.0), True)
    setattr(lens, "shift_y" if name == "x" else "shift_x", other)
    return [lens]


def _octupoles(family: Family, place: Place, sign: float) -> Device:
    """k3l falls as 1 / beta^3, so that a round beam meets one potential all along the drift."""
    return [
        xt.Multipole(
            knl=[0, 0, 0, math.copysign((place.middle.size / each.size) ** 6, sign)],
            shift_x=each.axis[0],
            shift_y=each.axis[1],
        )
        for each in place.envelopes
    ]


def _nonlinear_lenses(family: Family, place: Place, gap: float, sign: float) -> Device:
    """Danilov and Nagaitsev's insert: cnll grows as sqrt(beta), and knll falls as 1 / beta."""
    return [
        xt.NonLinearLens(
            knll=math.copysign((place.middle.size / each.size) ** 2, sign),
            cnll=gap * place.middle.edge * each.size / place.middle.size,
            shift_x=each.axis[0],
            shift_y=each.axis[1],
        )
        for each in place.envelopes
    ]


class Kind(NamedTuple):
    """``build(family, place, **parameters)`` gives a device of any strength, and of its sign."""

    build: Callable[..., Device]
    slices: int = 1
    length: float = 0.7  # by default, in metres


KINDS = {
    "round": Kind(_electron_lens),
    "vacuum": Kind(_vacuum_lens),
    "octupole": Kind(_octupoles),
    "octupole_channel": Kind(_octupoles, slices=17, length=1.8),  # as IOTA's
    "nonlinear_lens": Kind(_nonlinear_lenses, slices=17, length=1.8),
}
