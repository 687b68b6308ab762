"""The electron beam that gives a round lens's kick."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xtrack as xt
from numpy.typing import ArrayLike
from scipy.constants import c as LIGHT
from scipy.constants import epsilon_0

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..elements import MHRoundLens
from ..fast import FastRing
from ..lattice import Ring
from ..lattice.reading import Model, listed, read, require_line
from ..lattice.ring import FIT, kick_shape, length_of, slices_of

# About the most that electron lenses have reached: the hollow guns built for the LHC in current
# and perveance, and RHIC's compressed Gaussian beams in density.
MAX_CURRENT = 5.0  # A
MAX_PERVEANCE = 6e-6  # A / V^1.5
MAX_DENSITY = 2e6  # A / m^2

_REACH = 5.0  # scales, within which an endless beam is counted by default
_NEGLIGIBLE = 1e-6  # of the peak density


def electron_beam(
    ring: Ring | xt.Line | FastRing,
    length: float | None = None,
    voltage: float = 5e3,
    *,
    counter: bool = True,
    radius: float | None = None,
    name: str | None = None,
    max_current: float | None = None,
    max_density: float = MAX_DENSITY,
) -> "ElectronBeam":
    """Find the current and density of the electron beam that gives a round lens's kick.

    By Gauss's and Ampere's laws, a current I(r) within r kicks towards the axis, for a positive
    charge, by ``I(r) length (1 +- beta_e beta) / (2 pi eps0 c^2 B rho beta_e beta r)``, with + for
    counter-moving beams. The whole kick counts, its ``linear_slope`` too. The electrons are
    taken to have the same speed at every radius: their own space charge does not slow them.

    Args:
        ring: A ``Ring``, a line or a fast ring that holds an ``MHRoundLens``.
        length: Over which the two beams overlap, in metres. By default that with which the lens
            was inserted, or 0.7 if it has none.
        voltage: The electrons' kinetic energy, in eV.
        counter: Whether they move against the stored beam.
        radius: Where the electron beam ends, in metres. By default all of it counts, unless the
            kick needs a beam without end, as a linear term or a periodic force does. Then it is
            5 scales, the force's last knot if that is further, or one period.
        name: The lens's, if there are several.
        max_current: The most that the gun gives, in A. By default 5 A, or if that is less, what a
            perveance of 6e-6 A/V^1.5 gives at this voltage.
        max_density: The most that it gives after compression, in A/m^2.

    Returns:
        The beam. If it cannot be built, its ``status`` and a ``PhysicsWarning`` say why.

    Example:
        >>> lens = mh.MHRoundLens(mh.McMillan(1.0), scale=2e-3, strength=-0.02)
        >>> line = xt.Line([lens], particle_ref=xt.Particles(p0c=1e9))
        >>> beam = mh.design.electron_beam(line)
        >>> print(f"{beam.current:.3f} A, {beam.density(0) / 1e4:.2f} A/cm^2, {beam.status}")
        0.175 A, 1.39 A/cm^2, ok
    """
    if isinstance(ring, Ring):
        model, name = ring._model, ring.name if name is None else name
    else:
        model = ring if isinstance(ring, Model) else read(require_line(ring))
    held = list(dict.fromkeys(p.name for p in model._lenses if isinstance(p.element, MHRoundLens)))
    if not held or (isinstance(ring, Ring) and name == ring.name and name not in held):
        raise ValueError(
            "an electron beam gives a radial kick, and this is no MHRoundLens: insert the lens "
            'with geometry="round"'
        )
    if name is None and len(held) > 1:
        raise ValueError(f"name the lens: this ring holds {listed(held)}")
    slices = slices_of(model, held[0] if name is None else _checks.choice("name", name, held))
    if len(slices) < sum(each.name == slices[0].name for each in model._lenses):
        _checks.warn(f"{slices[0].name!r} is in several places: this is the beam of each")
    if length is None:
        length = length_of(model, slices) or 0.7
    beam = beam_for(
        slices[0].element,
        model._reference,
        length,
        voltage,
        counter=counter,
        radius=radius,
        slices=len(slices),
        max_current=max_current,
        max_density=max_density,
    )
    _checks.warn(*(fault for _, fault in beam._faults))
    return beam


def beam_for(
    lens: MHRoundLens,
    reference: xt.Particles,
    length: float = 0.7,
    voltage: float = 5e3,
    *,
    counter: bool = True,
    radius: float | None = None,
    slices: int = 1,
    max_current: float | None = None,
    max_density: float = MAX_DENSITY,
) -> "ElectronBeam":
    """As ``electron_beam``, for a lens that is placed ``slices`` times. It warns of nothing."""
    length, voltage = _checks.length("length", length), _checks.length("voltage", voltage)
    counter = _checks.flag("counter", counter)
    if max_current is None:
        max_current = min(MAX_CURRENT, MAX_PERVEANCE * voltage**1.5)
    if not (charge := float(reference.q0)):
        raise ValueError("the reference particle has no charge, so no electron beam kicks it")
    kinetic = voltage / xt.ELECTRON_MASS_EV
    speeds = math.sqrt(kinetic * (2 + kinetic)) / (1 + kinetic) * float(reference.beta0[0])
    fields = 1 + speeds if counter else 1 - speeds
    rigidity = float(reference.p0c[0]) / charge / LIGHT  # chi is in both kicks, and cancels
    per_kick = -2 * math.pi * epsilon_0 * LIGHT**2 * rigidity * speeds / (length * fields)
    kick, strength = _Kick(lens), _checks.real("the lens's strength", lens.strength)
    if radius is not None:
        radius = _checks.length("radius", radius)
    return ElectronBeam(
        radius=kick.default_radius() if radius is None else radius,
        length=length,
        voltage=voltage,
        counter=counter,
        max_current=_checks.positive("max_current", max_current),
        max_density=_checks.positive("max_density", max_density),
        _kick=kick,
        _amperes=per_kick * slices * strength * kick.scale**2,
        _positive=charge > 0,
    )


class _Kick:
    """A lens's kick g(u) at u scales from its axis, without its strength."""

    def __init__(self, lens: MHRoundLens) -> None:
        self.force, self.centre = lens.force, float(lens.centre)
        self.scale = _checks.length("the lens's scale", lens.scale)
        self.slope = _checks.real("the lens's linear_slope", lens.linear_slope)
        self.linear_radius, self.bare = float(lens._linear_radius), lens.copy()
        self.bare.linear_slope = 0.0
        knots = abs(self.force._knots - self.centre)
        self.reach = self.force.period or max(_REACH, knots.max(initial=0))
        own = abs(kick_shape(self.bare, self.reach * np.linspace(0, 1, 33))).max()
        if abs(self.slope) < min(FIT, 1e-3 * own):  # what is left of a match to a quarter
            self.slope = 0.0

    def secant(self, u: Array) -> Array:
        """g / u."""
        near = u <= self.linear_radius
        quotient = kick_shape(self.bare, u) / np.where(near, 1, u)
        return np.where(near, self.force.slope(self.centre), quotient) - self.slope

    def divergence(self, u: Array) -> Array:
        """(1 / u) d(u g) / du."""
        return self.secant(u) + self.force.slope(self.centre + u) - self.slope

    @property
    def far(self) -> float:
        return 1e8 * self.reach

    def default_radius(self) -> float:
        """In metres; infinite if the current converges."""
        if not self.force.period and not self.slope:
            u = np.array([self.far / 10, self.far])
            if math.isclose(*(u * u * self.secant(u)), rel_tol=1e-9):
                return math.inf
        return self.reach * self.scale

    def radii(self, points: Array, limit: float) -> Array:
        """The u up to the limit at which the force has these points, or the first thousands."""
        u = points - self.centre
        if period := self.force.period:
            laps = np.arange(min(limit // period + 1, 1e5 // max(len(u), 1) + 1))
            u = (u % period + period * laps[:, None]).ravel()
        return u[(u > 0) & (u < limit)]


@dataclass(frozen=True, repr=False)
class ElectronBeam(Summary):
    """What ``electron_beam`` returns. Print it for a summary.

    Currents and densities are positive for electrons, and negative where the kick would need
    positive charges.

    Attributes:
        radius: Within which the beam is counted, in metres; infinite if all of it is.
        length: Of the overlap, in metres.
        voltage: The electrons' kinetic energy, in eV.
        counter: Whether they move against the stored beam.
        max_current: What the gun is taken to give, in A.
        max_density: The same, in A/m^2.
    """

    radius: float
    length: float
    voltage: float
    counter: bool
    max_current: float
    max_density: float
    _kick: _Kick = field(compare=False)
    _amperes: float  # the current within u is this times u g(u)
    _positive: bool  # whether the stored beam's charge is

    @property
    def current(self) -> float:
        """All of it within ``radius``, in A."""
        return float(self.current_within(math.inf))

    @property
    def peak_density(self) -> float:
        """The density that is largest in size, in A/m^2. It is infinite if the kick jumps."""
        density = self._per_area * self._profile[1] if self._amperes else np.zeros(1)
        return float(density[abs(density).argmax()])

    @property
    def status(self) -> str:
        """The first that holds of "changes_sign", "wrong_sign", "beyond_gun" and "ok"."""
        return self._faults[0][0] if self._faults else "ok"

    def current_within(self, r: ArrayLike) -> Any:
        """The current within a distance of the axis.

        Args:
            r: That distance in metres, a number or an array.

        Returns:
            The current in A, in the shape of r.
        """
        u = np.minimum(self._scaled(r), self._edge)
        return (self._amperes * u * u * self._kick.secant(u))[()]

    def density(self, r: ArrayLike) -> Any:
        """The current per area, which is 0 beyond ``radius``.

        Args:
            r: The distance from the axis in metres, a number or an array.

        Returns:
            The density in A/m^2, in the shape of r.
        """
        u = self._scaled(r)
        inside = self._per_area * self._kick.divergence(np.minimum(u, self._edge))
        return np.where(u > self._edge, 0.0, inside)[()]

    def _title(self) -> str:
        return f"Electron beam for {self._kick.force!r:.80}: {self.status}"

    def _rows(self) -> Rows:
        extent = "in all" if self.radius == math.inf else f"within {self.radius * 1e3:.4g} mm"
        direction = "against" if self.counter else "with"
        rows = {
            "current": f"{self.current:.4g} A {extent}",
            "density": f"{self.density(0) / 1e4:.4g} A/cm^2 on the axis, "
            f"{self.peak_density / 1e4:.4g} at its peak",
            "overlap": f"{self.length:g} m at {self.voltage / 1e3:g} kV, {direction} the beam",
        }
        return rows | {f"fault {n}": fault for n, (_, fault) in enumerate(self._faults, start=1)}

    def _scaled(self, r: ArrayLike) -> Array:
        if ((r := _checks.floats("r", r)) < 0).any():
            raise ValueError(f"r is a distance from the axis, so it cannot be {np.nanmin(r):g}")
        return r / self._kick.scale

    @property
    def _edge(self) -> float:
        return min(self.radius / self._kick.scale, self._kick.far)

    @property
    def _per_area(self) -> float:
        return self._amperes / (2 * math.pi * self._kick.scale**2)

    @cached_property
    def _profile(self) -> tuple[Array, Array]:
        """Rising u, on both sides of every knot, and the divergence there: infinite on a jump."""
        kick, edge = self._kick, self._edge
        knots = kick.radii(kick.force._knots, edge)
        near = np.linspace(0, min(edge, kick.reach), 1025)
        u = np.r_[near, np.geomspace(near[1], edge, 512), knots * (1 - 1e-9), knots * (1 + 1e-9)]
        u = np.minimum(u, edge * (1 - 1e-12))
        values = kick.divergence(u)
        position, jump, _ = kick.force._breaks
        for sign in (-1, 1):
            sheets = kick.radii(position[sign * jump > 0], edge * (1 - 1e-9))
            u, values = np.r_[u, sheets], np.r_[values, np.full(len(sheets), sign * np.inf)]
        order = np.argsort(u)
        return u[order], values[order]

    @cached_property
    def _faults(self) -> list[tuple[str, str]]:
        """Each one's status and sentence."""
        return [*self._of_sign(), *self._of_gun()] if self._amperes else []

    def _of_sign(self) -> Iterator[tuple[str, str]]:
        u, values = self._profile
        counts = abs(values) > _NEGLIGIBLE * abs(values[np.isfinite(values)]).max()
        u, signs = u[counts], np.sign(values[counts] * self._amperes)
        if len(flips := np.flatnonzero(np.diff(signs))):
            r = u[flips[0] : flips[0] + 2].mean() * self._kick.scale
            fault = f"the electron beam's density would change sign at about {r * 1e3:.3g} mm"
            yield "changes_sign", f"{fault}. {self._remedy()}"
        elif (signs < 0).any():
            can, does = ("attract", "repels") if self._positive else ("repel", "attracts")
            fault = f"electrons {can} this species, and the lens {does} it"
            what = "strength" if self._kick.slope else "force, or its strength,"
            advice = f"Give its {what} the other sign"
            if tunes := self._workable_tunes():
                advice += f". To keep this map instead, fit it where the fractional tune is {tunes}"
            yield "wrong_sign", f"{fault}. {advice}"

    def _remedy(self) -> str:
        if tunes := self._workable_tunes():
            return f"Fit the lens to a ring whose fractional tune is {tunes}"
        return "No tune of the ring mends that: it takes another force, or a smaller radius"

    def _workable_tunes(self) -> str:
        """A fitted lens has the linear slope 2 cos(mu), and a strength with the sign of sin(mu)."""
        own = self._profile[1] + 2 * self._kick.slope
        slow, fast = np.arccos(np.clip([own.max() / 4, own.min() / 4], -1, 1)) / (2 * math.pi)
        ranges = [(0, slow), (0.5, 1 - fast)] if self._positive else [(fast, 0.5), (1 - slow, 1)]
        shown = [f"from {low:.4g} to {high:.4g}" for low, high in ranges if high - low > 1e-3]
        return " or ".join(shown)

    def _of_gun(self) -> Iterator[tuple[str, str]]:
        if abs(self.current) > self.max_current:
            yield (
                "beyond_gun",
                f"the current, {abs(self.current):.3g} A, is beyond the {self.max_current:.3g} A "
                f"of a gun at {self.voltage / 1e3:g} kV: a narrower electron beam, a larger beta "
                "or a longer lens needs less, and a higher voltage gives more",
            )
        if abs(self.peak_density) > self.max_density:
            yield (
                "beyond_gun",
                f"the density, {abs(self.peak_density) / 1e4:.3g} A/cm^2, is beyond the "
                f"{self.max_density / 1e4:.3g} A/cm^2 of a compressed beam: a weaker force, a "
                "larger beta or a longer lens needs less",
            )
