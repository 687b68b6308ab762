"""What a ring does to (zeta, pzeta): its slip, its kicks and where they are."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xpart as xp
import xtrack as xt

from .._checks import Array
from ..fast import rotation
from ..lattice.reading import to_delta, to_pzeta
from ._wave import Wave, total

_TRANSITION = 1e-9  # a slip factor that twisses cannot tell from 0

# The columns of Machine.orbits: zeta along the ring, its last value, and (x, px, y, py) at s = 0.
ALONG, END, START = slice(None, -4), -5, slice(-4, None)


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
        drift: How far the bucket moves in zeta each turn, if the RF is off the harmonic.
        indices: Where in the line the first of the waves are: those of its cavities.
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
    drift: float = 0.0
    indices: tuple[int, ...] = ()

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
        return to_delta(pzeta, self["beta0"])

    def to_pzeta(self, delta: Any) -> Any:
        return to_pzeta(delta, self["beta0"])

    def half_span(self, height: float) -> float:
        """Half the span of delta over this offset of pzeta to either side; NaN if it is too far."""
        if not height < self.at_rest:
            return math.nan
        return float(np.ptp(self.to_delta(self.pzeta + np.array([-height, height]))) / 2)

    def is_linear(self, height: float) -> bool:
        """Whether the slip is in proportion to pzeta, to 10%, up to this offset."""
        return abs(self.curvature * height / self.slip) <= 0.1 and self.half_span(height) <= 0.1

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

    @cached_property
    def _steady_slip(self) -> float:
        """What the steady gains and losses before the cavities add to zeta on the way there."""
        pairs = zip(self.waves, self.places, strict=True)
        return self.slip * sum(w(0.0) * max(self.place - t, 0) for w, t in pairs if not w.rate)

    def _half_kick(self, zeta: Any) -> Any:
        pairs = zip(self.waves, self.places, strict=True)
        return total([w._replace(gain=w.gain * (0.5 + self.place - t)) for w, t in pairs], zeta)

    def to_start(self, zeta: Any, offset: Any) -> tuple[Any, Any]:
        """zeta and pzeta at the line's start, from zeta and pzeta's offset in mid-kick.

        It is exact for kicks at one place, and of first order in Qs otherwise.
        """
        offset = offset - self._half_kick(zeta)
        return zeta - self.place * self.slip * offset - self._steady_slip, self.pzeta + offset

    def from_start(self, zeta: Any, pzeta: Any) -> tuple[Any, Any]:
        zeta = zeta + self.place * self.slip * (pzeta - self.pzeta) + self._steady_slip
        return zeta, pzeta - self.pzeta + self._half_kick(zeta)

    def orbit(self, pzeta: Array) -> Array:
        """x, px, y and py of each momentum's closed orbit, at the line's start."""
        if self.orbits is None:
            return np.zeros((4, *np.shape(pzeta)))
        return np.polynomial.polynomial.polyval(pzeta - self.pzeta, self.orbits[:, START])

    def particles(self, zeta: Array, pzeta: Array, normal: Array, **options: Any) -> Any:
        """Particles at the line's start, at these normalised amplitudes from their orbits."""
        z = self.orbit(pzeta)
        if self.twiss is not None:
            betatron = self.twiss.W_matrix[0, :4, :4] @ normal + self._driven(zeta, pzeta)
            z, zeta = z + betatron, zeta + self._path(betatron)
        coordinates = dict(zip(("x", "px", "y", "py"), z, strict=True), zeta=zeta, pzeta=pzeta)
        return xp.build_particles(
            self.context, particle_ref=self.reference, **coordinates, **options
        )

    def without_betatron(self, z: Any, zeta: Array, pzeta: Array) -> Array:
        """The zeta that ``particles`` was given, from x, px, y and py."""
        return zeta if self.orbits is None else zeta - self._path(z - self.orbit(pzeta))

    def _driven(self, zeta: Array, pzeta: Array) -> Array:
        """The betatron motion that kicks force on a particle where there is dispersion.

        A kick f adds ``-f D`` to it. With ``u' = M u + b f``, and f taken as a sinusoid of the
        synchrotron tune, the steady answer is
        ``(M^2 - 2 cos(mu_s) M + 1)^-1 (b f_last - M b f_next)``.
        """
        twiss, step = self.twiss, self.slip * (pzeta - self.pzeta)
        turn, end = twiss.R_matrix[:4, :4], twiss.W_matrix[-1, :4, :4]
        forcing, kicks = np.zeros((4, len(zeta))), np.zeros(len(zeta))
        for wave, place, index in zip(self.waves, self.places, self.indices, strict=False):
            if wave.rate:
                onward = rotation([mu[-1] - mu[index] for mu in (twiss.mux, twiss.muy)])
                dispersion = [twiss[name][index] for name in ("dx", "dpx", "dy", "dpy")]
                b = -end @ onward @ np.linalg.solve(twiss.W_matrix[index, :4, :4], dispersion)
                last, coming = wave(zeta + (place - 1) * step), wave(zeta + place * step)
                forcing += np.outer(b, last) - np.outer(turn @ b, coming)
                kicks += coming
        swing = zeta - zeta.mean()
        cosine = 1 + self.slip * (kicks @ swing) / (swing @ swing or np.inf) / 2
        return np.linalg.solve(turn @ turn - 2 * cosine * turn + np.eye(4), forcing)

    def _path(self, betatron: Array) -> Array:
        """What betatron motion adds to zeta where there is dispersion."""
        (dx, dpx, dy, dpy), (x, px, y, py) = self.orbits[1, START], betatron
        return dx * px - dpx * x + dy * py - dpy * y


def steady(kick: float) -> Wave:
    return Wave(kick, 0.25, 0.0)


def require_slip(slip_factor: float) -> None:
    if not abs(slip_factor) > _TRANSITION:
        raise ValueError(
            f"the slip factor is {slip_factor:.2g}: the ring is at transition, and has no bucket"
        )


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


def reach(half_span: float) -> str:
    """A height in delta, in words."""
    return "zero momentum" if math.isnan(half_span) else f"delta = {half_span:.2g}"
