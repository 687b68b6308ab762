"""What xtrack's thin elements do, as steps of a fast ring."""

import math
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt
from numpy.polynomial import Polynomial
from scipy import constants

from .._checks import Array
from ..elements import MHCavity, MHLens, MHRotation, MHRoundLens
from ..forces import HollowBeam
from ..lattice import xsuite
from . import _ring_kernels as kernels
from ._ring_steps import Step, multipole, pipe, polygon, step
from ._ring_steps import slip as slip_by

TURN = 2 * math.pi

_FAR = 100.0  # metres


class Station(NamedTuple):
    """A place at which the ring is cut."""

    basis: Array  # takes betatron x, px, y and py to the steps' coordinates
    orbit: Array  # the closed orbit: rows of x, px, y, py and zeta, in powers of p

    def axis(self, element: Any, x: float = 0.0, y: float = 0.0) -> Array:
        """The orbit's x and y, from the point (x, y) of an element, however it is moved."""
        point = _shift(element) + complex(x, y) * _roll(element)
        return self.orbit[:, [0, 2]].T - [[point.real, 0, 0], [point.imag, 0, 0]]

    @property
    def dispersion(self) -> Array:
        return self.basis @ self.orbit[1, :4]


def is_lens(element: Any) -> bool:
    """Whether the element's whole kick is one step, and no part of it is in the linear optics."""
    if isinstance(element, xt.Elens):
        return not (element.polynomial_order or element.residual_kick_x or element.residual_kick_y)
    return isinstance(element, MHLens | MHRoundLens | xt.NonLinearLens)


def unmodelled(elements: dict[str, Any]) -> list[str]:
    """The names of the electron lenses of a shape that has no step."""
    return [name for name, e in elements.items() if isinstance(e, xt.Elens) and not is_lens(e)]


def is_rf(element: Any) -> bool:
    if isinstance(element, xt.LineSegmentMap):
        return element.longitudinal_mode != "frozen"
    if isinstance(element, MHRotation):
        return element.plane == "zeta"
    return isinstance(element, xt.Cavity | MHCavity) and bool(element.voltage)


def lens(element: Any, at: Station, reference: xt.Particles) -> list[Step]:
    chi, roll = float(reference.chi[0]), _roll(element)
    if isinstance(element, xt.NonLinearLens):  # which takes no account of chi
        numbers = roll.real, roll.imag, 1 / element.cnll, -element.knll / element.cnll
        return [step(kernels.ELLIPTIC, at.axis(element), numbers)] if element.knll else []
    if isinstance(element, xt.Multipole):
        return multipole(at.axis(element), chi * _own_field(element))
    if isinstance(element, xt.Elens):
        element = _as_round_lens(element, reference)
    force, centre, gain = element.force, float(element.centre), chi * element.strength
    if not gain:
        return []
    if isinstance(element, MHRoundLens):
        axis = at.axis(element, element.offset_x, element.offset_y)
        radial = 1 / element.scale, gain, centre, force(centre), element.linear_slope
        near_axis = element._central_slope, element._linear_radius
        return [step(kernels.ROUND, axis, radial, near_axis, force=force)]
    way = 1j if element.plane == "y" else 1
    axis, roll = at.axis(element, *_parts(element.offset * way)), roll * way
    shape = 1 / element.scale, gain * element.scale, centre, element.linear_slope, element._strip
    kind = kernels.VACUUM if element.vacuum else kernels.LENS
    return [step(kind, axis, _parts(roll), shape, force=force)]


def _as_round_lens(element: xt.Elens, reference: xt.Particles) -> MHRoundLens:
    """Its kick on momentum, by xtrack's formula."""
    beta, outer = reference.beta0[0], element.outer_radius
    beta_e = math.sqrt(1 - (1 + element.voltage / xt.ELECTRON_MASS_EV) ** -2)
    rigidity = reference.p0c[0] / (reference.q0 * constants.c)
    field = constants.mu_0 * element.current * element.elens_length / (TURN * outer)
    kick = -field * (1 + beta_e * beta) / (rigidity * beta_e * beta) / reference.chi[0] ** 2
    force, shift = HollowBeam(1.0, element.inner_radius / outer), _shift(element)
    return MHRoundLens(force, outer, kick / outer, 0.0, shift.real, shift.imag)


def field_of(body: Any, weight: float) -> Any:
    """A magnet's kick of ``px - i py`` beyond the quadrupole, in powers of ``x + i y``."""
    back = _roll(body).conjugate()
    own = Polynomial(weight * _own_field(body))
    return (back * own(Polynomial([-_shift(body) * back, back]))).coef


def _own_field(body: Any) -> Any:
    normal, skew = body.get_total_knl_ksl()
    field = -(normal + 1j * skew) / [math.factorial(k) for k in range(len(normal))]
    field[:2] = 0
    return field


def as_multipole(field: Any) -> xt.Multipole:
    strengths = -np.asarray(field) * [math.factorial(k) for k in range(len(field))]
    return xt.Multipole(knl=strengths.real.tolist(), ksl=strengths.imag.tolist())


def sines(element: Any, length: float, speed: float) -> list[tuple[float, float, float]]:
    """A cavity's or a segment's voltages: volts, the phase in periods, and periods per metre."""
    if isinstance(element, xt.LineSegmentMap):
        if element.longitudinal_mode != "nonlinear":
            return []
        fields = (element.voltage_rf, element.frequency_rf, element.phase_rf, element.lag_rf)
        rows = zip(*(xsuite.on_host(element, each) for each in fields), strict=True)
        return [(v, phase / TURN + lag / 360, f / speed) for v, f, phase, lag in rows if f]
    rate = getattr(element, "harmonic", 0) / length + element.frequency / speed
    phase = element.phase + getattr(element, "phase_taper", 0.0)
    lag = element.lag + getattr(element, "lag_taper", 0.0)
    return [(element.voltage, phase / TURN + lag / 360, rate)]


def rf(
    element: Any, weight: float, s: float, at: Station, reference: xt.Particles, length: float
) -> list[Step]:
    """The steps of an element for which ``is_rf``, at the position s of a ring of this length."""
    beta, dispersion = reference.beta0[0], at.dispersion
    per_volt = abs(reference.q0) * reference.chi[0] / (beta * reference.p0c[0])
    if isinstance(element, MHRotation):
        matrix = _turned(element.phase_advance, element.beta, element.alpha)
        return [step(kernels.ROTATION, dispersion, matrix)]
    halves = []
    if isinstance(element, xt.LineSegmentMap):  # it acts where it has taken its dispersion out
        own = [getattr(element, name)[1] for name in ("dx", "dpx", "dy", "dpy")]
        dispersion = dispersion - at.basis @ own
        slip = (
            element.momentum_compaction_factor - reference.gamma0[0] ** -2
        ) * element.slippage_length
        if element.longitudinal_mode != "nonlinear":
            qs, bets = element.qs, element.bets
            if element.longitudinal_mode == "linear_fixed_rf":
                stiffness = reference.q0 * element.voltage_rf[0] * element.frequency_rf[0]
                qs = math.sqrt(
                    stiffness * abs(slip) / (TURN * beta**3 * reference.energy0[0] * constants.c)
                )
                bets = slip / (TURN * qs)
            return [step(kernels.ROTATION, dispersion, _turned(qs, -bets, 0.0))]
        half = -slip / 2 * np.array([0, 1, -0.5 * reference.gamma0[0] ** -2])
        halves = [slip_by(-half), slip_by(half)]
    kicks = []
    for volts, cycles, rate in sines(element, length, beta * constants.c):
        early = getattr(element, "shift_s", 0.0) + (
            s if getattr(element, "absolute_time", 0) else 0
        )
        gain, cycles = weight * volts * per_volt, cycles + rate * early
        if isinstance(element, MHCavity):
            way, slope = (-1, 2.0) if element.as_map else (1, 0.0)
            numbers = gain / element._unit, way * cycles, way * rate, element.centre, element.window
            kicks.append(step(kernels.WAVEFORM, dispersion, numbers, slope, force=element.waveform))
        else:
            kicks.append(step(kernels.SINE, dispersion, gain, cycles, rate))
    return [*halves[:1], *kicks, *halves[1:]]


def apertures(element: Any, rows: Array) -> list[tuple[Step, Array, Array]]:
    """``rows`` give x and y there from the steps' coordinates, p and 1."""
    shift, roll = _shift(element), _roll(element)
    rows = rows - np.outer(_parts(shift), np.eye(6)[5])
    rows = np.array([[roll.real, roll.imag], [-roll.imag, roll.real]]) @ rows
    if isinstance(element, xt.LimitPolygon):
        return [polygon(rows, np.column_stack([element.x_vertices, element.y_vertices]))]
    found = []
    if isinstance(element, xt.LimitEllipse | xt.LimitRectEllipse):
        found.append(pipe(rows, np.zeros(2), np.sqrt([element.a_squ, element.b_squ])))
    if isinstance(element, xt.LimitRectEllipse):
        found.append(pipe(rows, np.array([element.max_x, element.max_y]), np.zeros(2)))
    if isinstance(element, xt.LimitRect | xt.LimitRacetrack):
        # A side that is left open lies at 1e10 m, which would round the other one away.
        sides = [[element.min_x, element.min_y], [element.max_x, element.max_y]]
        low, high = np.clip(sides, -_FAR, _FAR)
        corner = np.array([getattr(element, "a", 0.0), getattr(element, "b", 0.0)])
        centred = rows - np.outer((low + high) / 2, np.eye(6)[5])
        found.append(pipe(centred, (high - low) / 2 - corner, corner))
    return found


def _turned(tune: float, beta: float, alpha: float) -> Array:
    c, s = math.cos(TURN * tune), math.sin(TURN * tune)
    return np.array([[c + alpha * s, beta * s], [-(1 + alpha**2) * s / beta, c - alpha * s]])


def _shift(element: Any) -> complex:
    return complex(getattr(element, "shift_x", 0.0), getattr(element, "shift_y", 0.0))


def _roll(element: Any) -> complex:
    angle = getattr(element, "rot_s_rad", 0.0) + getattr(element, "rot_s_rad_no_frame", 0.0)
    return complex(math.cos(angle), math.sin(angle))


def _parts(z: complex) -> tuple[float, float]:
    return z.real, z.imag
