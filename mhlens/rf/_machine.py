"""What a ring does to (zeta, pzeta): its slip, its kicks and where they are."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xobjects as xo
import xpart as xp
import xtrack as xt
from scipy.constants import c as LIGHT

from .._checks import Array
from ..elements import MHCavity, MHRotation
from ..lattice import _xtrack
from ..lattice._lines import require_line
from ._wave import TURN, Wave, played, total

_STEP = 1e-4  # in delta, between twisses
_TRANSITION = 1e-9  # a slip factor that they cannot tell from 0
_SLICES = (xt.ThinSliceCavity, xt.ThickSliceCavity)


@dataclass(frozen=True)
class Machine:
    """A ring as kicks of pzeta, and a slip of zeta between them.

    Attributes:
        reference: The reference particle.
        slip: The change of zeta in a turn, per unit of pzeta.
        waves: Each kick of pzeta against zeta; those of rate 0 are steady gains and losses.
        places: The share of the slip that comes before each.
        pzeta: The synchronous value.
        curvature: The slip's term in the square of pzeta.
        twiss: The 4d twiss at the synchronous momentum, if there is a lattice.
        orbits: zeta along the ring, and the closed orbit at its start, in powers of pzeta.
    """

    reference: xt.Particles
    circumference: float
    slip: float
    waves: tuple[Wave, ...] = ()
    places: tuple[float, ...] = ()
    pzeta: float = 0.0
    curvature: float = 0.0
    twiss: Any = None
    orbits: Any = None
    context: Any = None

    def __getitem__(self, name: str) -> float:
        return float(np.ravel(getattr(self.reference, name))[0])

    @property
    def per_ev(self) -> float:
        """The pzeta of 1 eV."""
        return self["chi"] / self["charge_ratio"] / (self["beta0"] * self["p0c"])

    @property
    def per_volt(self) -> float:
        return abs(self["q0"]) * self["charge_ratio"] * self.per_ev

    @property
    def at_rest(self) -> float:
        """How far pzeta can fall."""
        return self.pzeta + 1 / (1 + 1 / self["gamma0"])

    @property
    def slip_factor(self) -> float:
        speed = (1 + self.to_delta(self.pzeta)) / (1 + self["beta0"] ** 2 * self.pzeta)
        return float(-self.slip * speed / self.circumference)

    def to_delta(self, pzeta: Any) -> Any:
        gain = pzeta * (2 + self["beta0"] ** 2 * pzeta)
        return gain / (1 + np.sqrt(1 + gain))

    def to_pzeta(self, delta: Any) -> Any:
        gain = delta * (2 + delta)
        return gain / (1 + np.sqrt(1 + self["beta0"] ** 2 * gain))

    @cached_property
    def place(self) -> float:
        """Where the cavities are, taken as one."""
        weights = [abs(wave.gain) * wave.rate for wave in self.waves]
        return float(np.average(self.places, weights=weights))

    @property
    def spread(self) -> float:
        """How far a cavity is from that place, as a share of the slip."""
        pairs = zip(self.waves, self.places, strict=True)
        return max(abs(place - self.place) for wave, place in pairs if wave.rate)

    def _half_kick(self, zeta: Any) -> Any:
        pairs = zip(self.waves, self.places, strict=True)
        return total([w._replace(gain=w.gain * (0.5 + self.place - t)) for w, t in pairs], zeta)

    def to_start(self, zeta: Any, offset: Any) -> tuple[Any, Any]:
        """zeta and pzeta at the line's start, from zeta and pzeta's offset in mid-kick.

        It is exact for kicks at one place, and of first order in Qs otherwise.
        """
        offset = offset - self._half_kick(zeta)
        return zeta - self.place * self.slip * offset, self.pzeta + offset

    def from_start(self, zeta: Any, pzeta: Any) -> tuple[Any, Any]:
        zeta = zeta + self.place * self.slip * (pzeta - self.pzeta)
        return zeta, pzeta - self.pzeta + self._half_kick(zeta)

    def particles(self, zeta: Array, pzeta: Array, betatron: Any = None, **options: Any) -> Any:
        """Particles at the line's start, each about the closed orbit of its own momentum."""
        z = np.zeros((4, len(zeta)))
        if self.orbits is not None:
            z += np.polynomial.polynomial.polyval(pzeta - self.pzeta, self.orbits[:, -4:])
        if betatron is not None:
            betatron = self.twiss.W_matrix[0, :4, :4] @ betatron
            z, zeta = z + betatron, zeta + self._path(betatron)
        coordinates = dict(zip(("x", "px", "y", "py"), z, strict=True), zeta=zeta, pzeta=pzeta)
        return xp.build_particles(
            self.context, particle_ref=self.reference, **coordinates, **options
        )

    def without_betatron(self, z: Any, zeta: Array, pzeta: Array) -> Array:
        """The zeta that ``particles`` was given, from x, px, y and py."""
        if self.orbits is None:
            return zeta
        orbit = np.polynomial.polynomial.polyval(pzeta - self.pzeta, self.orbits[:, -4:])
        return zeta - self._path(z - orbit)

    def _path(self, betatron: Array) -> Array:
        """What betatron motion adds to zeta where there is dispersion."""
        (dx, dpx, dy, dpy), (x, px, y, py) = self.orbits[1, -4:], betatron
        return dx * px - dpx * x + dy * py - dpy * y


def steady(kick: float) -> Wave:
    return Wave(kick, 0.25, 0.0)


def require_slip(slip_factor: float) -> None:
    if not abs(slip_factor) > _TRANSITION:
        raise ValueError(
            f"the slip factor is {slip_factor:.2g}: the ring is at transition, and has no bucket"
        )


def placed(line: xt.Line) -> Iterator[tuple[int, str, Any, float]]:
    """The index, name, element and weight of all that may hold RF; a slice gives its parent."""
    stored = _xtrack.stored_elements(line)
    for index, name in enumerate(line.element_names):
        weight = 1.0
        while isinstance(element := stored[name], (xt.Replica, *_SLICES)):
            name, weight = element.parent_name, weight * getattr(element, "weight", 1.0)
        if isinstance(element, xt.LineSegmentMap):
            linear = element.longitudinal_mode.startswith("linear")
        else:
            linear = isinstance(element, MHRotation) and element.plane == "zeta"
        if linear:
            raise ValueError(f"{name!r} turns (zeta, pzeta) linearly, so there is no bucket")
        if isinstance(element, MHCavity | xt.Cavity | xt.RFMultipole | xt.LineSegmentMap):
            yield index, name, element, weight


def _voltages(element: Any, length: float, speed: float) -> list[Wave]:
    """An element's voltages against zeta."""
    if isinstance(element, xt.LineSegmentMap):
        if element.longitudinal_mode != "nonlinear":
            return []
        fields = (element.voltage_rf, element.frequency_rf, element.phase_rf, element.lag_rf)
        rows = zip(*map(element._context.nparray_from_context_array, fields), strict=True)
        return [Wave(v, phase / TURN + lag / 360, f / speed) for v, f, phase, lag in rows if f]
    rate = getattr(element, "harmonic", 0) / length + element.frequency / speed
    if isinstance(element, MHCavity):
        return [played(element, rate)]
    wave = Wave(element.voltage, element.phase / TURN + element.lag / 360, rate)
    return [wave if rate >= 0 else Wave(-wave.gain, -wave.cycles, -rate)]


@contextmanager
def _segments_off(elements: list[Any]) -> Iterator[None]:
    """A LineSegmentMap's RF stays on in a 4d twiss."""
    before = [(e, e.voltage_rf.copy()) for e in elements if isinstance(e, xt.LineSegmentMap)]
    try:
        for element, _ in before:
            element.voltage_rf[:] = 0
        yield
    finally:
        for element, voltage in before:
            element.voltage_rf[:] = voltage


def survey(line: xt.Line, energy_gain: float = 0.0) -> Machine:
    """Read the cavities, and measure the slip about the momentum that keeps step with them."""
    reference = require_line(line).particle_ref.copy(_context=xo.context_default)
    length = float(line.get_length())
    if not length > 0:
        raise ValueError("the line has no length, and so no slip factor")
    bare = Machine(reference, length, 0.0)
    speed, sources = bare["beta0"] * LIGHT, list(placed(line))
    found = [
        (index, wave._replace(gain=wave.gain * weight * bare.per_volt), element)
        for index, _, element, weight in sources
        for wave in _voltages(element, length, speed)
        if wave.gain
    ]
    with _segments_off([element for _, _, element, _ in sources]):
        pzeta, orbits, twiss = _synchronous(line, bare, _drift(line, found, length))
    offsets, slips = (np.convolve(row[:-4], [0.5, 0.5], "valid") for row in orbits[:2])
    slip, middles = orbits[1, -5], (twiss.s[:-1] + twiss.s[1:]) / 2

    waves, places = [], []
    for index, wave, element in found:
        clock = speed * bare["time_s"] + middles[index] if _is_absolute(element) else 0.0
        waves.append(wave._replace(cycles=wave.cycles + wave.rate * (clock - offsets[index])))
        places.append(slips[index] / slip)
    gains = np.diff(twiss.pzeta)
    for index in np.flatnonzero(abs(gains) > 1e-14).tolist():
        waves.append(steady(gains[index]))
        places.append(orbits[1, index + 1] / slip)
    if line.energy_program is not None:
        step = line.energy_program.get_p0c_increase_per_turn_at_t_s(line["t_turn_s"])
        energy_gain += step * bare["beta0"] * bare["charge_ratio"] / bare["chi"]
    if energy_gain:
        waves.append(steady(-energy_gain * bare.per_ev))
        places.append(1.0)
    kicks = tuple(waves), tuple(places)
    context = _xtrack.context_of(line)
    return Machine(reference, length, slip, *kicks, pzeta, orbits[2, -5], twiss, orbits, context)


def _is_absolute(element: Any) -> bool:
    return bool(getattr(element, "absolute_time", False))


def _drift(line: xt.Line, found: list[tuple[int, Wave, Any]], length: float) -> float:
    """The change of zeta in a turn that keeps step with cavities that run in absolute time."""
    rated = [(wave.rate, _is_absolute(element)) for _, wave, element in found if wave.rate]
    drifts = [length - round(length * rate) / rate if on else 0.0 for rate, on in rated]
    if line.energy_program is not None and any(on for _, on in rated):
        raise ValueError("cavities in absolute time with an energy program are not supported")
    if drifts and np.ptp(drifts) > 1e-10 * length:
        raise ValueError(
            "the cavities run in absolute time, and no one revolution frequency suits them all"
        )
    return drifts[0] if drifts else 0.0


def _synchronous(line: xt.Line, bare: Machine, drift: float) -> tuple[float, Array, Any]:
    """pzeta at which zeta gains ``drift`` in a turn, by Newton's method; the orbits; the twiss."""
    pzeta = 0.0
    for _ in range(12):
        twisses = [_twiss(line, bare.to_delta(pzeta + k * _STEP)) for k in (-1, 0, 1)]
        low, middle, high = (
            np.append(t.zeta - t.zeta[0], [t.x[0], t.px[0], t.y[0], t.py[0]]) for t in twisses
        )
        orbits = np.array([middle, (high - low) / 2, (high + low) / 2 - middle])
        orbits /= _STEP ** np.arange(3)[:, None]
        # Steady gains along the ring are counted as kicks, so take out the slip that they cause.
        slips, gains = orbits[1, :-4], np.diff(twisses[1].pzeta, prepend=twisses[1].pzeta[0])
        orbits[0, :-4] -= slips * gains.cumsum() - (slips * gains).cumsum()
        slip_factor = -slips[-1] / bare.circumference
        require_slip(slip_factor)
        step = (drift - orbits[0, -5]) / slips[-1]
        pzeta += step
        if abs(step) < 1e-8:
            orbits[0] += step * orbits[1]
            return pzeta, orbits, twisses[1]
        if abs(pzeta) > 0.25:
            break
    raise ValueError(
        f"no momentum keeps step with the RF: the slip factor is {slip_factor:.3g}, and the "
        f"closed orbit is {abs(drift - orbits[0, -5]):.3g} m a turn out of step"
    )


def _twiss(line: xt.Line, delta: float) -> Any:
    try:
        return line.twiss(method="4d", delta0=delta, zeta0=0.0, reverse=False, chrom=False)
    except (ValueError, AssertionError, RuntimeError, xt.twiss.ClosedOrbitSearchError) as error:
        if isinstance(error, RuntimeError) and "radiation" not in str(error):
            raise
        hint = ": turn it off, and give its loss as energy_gain" * ("radiation" in str(error))
        raise ValueError(f"the 4d twiss at delta = {delta:.3g} failed: {error}{hint}") from error


def common_period(waves: tuple[Wave, ...]) -> float:
    """The span of zeta over which all waves repeat; failing one, the longest wavelength."""
    rates = np.array([wave.rate for wave in waves if wave.rate])
    if not len(rates):
        raise ValueError("there is no RF: no cavity has both a voltage and a frequency or harmonic")
    for laps in range(1, 33):
        cycles = laps * rates / rates.min()
        if abs(cycles - np.rint(cycles)).max() < 1e-3:
            return float(laps / rates.min())
    return float(1 / rates.min())


def require_height(machine: Machine, height: float, cause: str) -> None:
    """Refuse a height in pzeta at which the ring is nothing like a constant slip factor."""
    if height >= machine.at_rest:
        raise ValueError(f"{cause} takes pzeta to {height:.3g}, where a particle has no momentum")
    if abs(machine.curvature * height / machine.slip) > 1 / math.sqrt(3):
        raise ValueError(
            f"{cause} takes pzeta to {height:.3g}, over which the slip factor changes by as much "
            "as its own value: the ring is too near transition, or the voltage too high"
        )
