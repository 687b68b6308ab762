"""Small oscillations of a bunch about its equilibrium, by the linear Vlasov equation.

A change of the potential is a Chebyshev series over the bunch, with coefficients u, and that of the
line density is known by its moments r against the same polynomials. The impedance gives
``u = G r``. Each harmonic m of each orbit is an oscillator of frequency ``m w``, driven by its
share B of the polynomials, so that at a frequency W::

    r = -sum(weight / 2 * outer(B, B) * (m w)^2 / ((m w)^2 - W^2)) u

This is Lebedev's equation, as in Karpov, Argyropoulos and Shaposhnikova, Phys. Rev. Accel. Beams
24, 011002 (2021), with polynomials in place of plane waves.
"""

import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from .._checks import Array
from ._equilibrium import Equilibrium
from ._impedance import Impedance
from ._orbits import orbits_of
from ._wave import TURN

MAX_WAVES = 250  # radians of the bandwidth in half a bunch

_HARMONICS = 8  # of an orbit; higher ones follow the potential without delay
_STEPS = 12  # in a period of the fastest orbits, after a kick
_FASTEST = 4.0  # times their frequency: faster oscillators follow without delay, after a kick
_LAST = 1 / 6  # the share of the run over which a kick's residue is measured
_MOST_ORBITS = 1024
_BLOCK = 2**18  # numbers in the largest array


class Edge(NamedTuple):
    """An end of the band of synchrotron frequencies.

    Attributes:
        side: 1 for the top, and -1 for the bottom.
        frequency: In radians a turn.
        kind: "sharp" if a mode leaves here at a threshold. "singular" if one does at any intensity,
            since the frequencies turn round or the bunch ends abruptly. "covered" if there is no
            gap beyond it.
    """

    side: int
    frequency: float
    kind: Literal["sharp", "singular", "covered"]


class Mode(NamedTuple):
    """An oscillation of the bunch: its frequency, the moments r, and how far it is excited."""

    frequency: float
    moments: Array
    strength: float


class Vlasov:
    """The equation for one equilibrium, with G that of a single particle.

    Args:
        bunch: The equilibrium, of a binomial distribution.
        exponent: That distribution's.
        impedance: What it drives.
        resolution: Multiplies the numbers of polynomials, orbits and harmonics.
        orbits: How many orbits to take at least.
    """

    def __init__(
        self,
        bunch: Equilibrium,
        exponent: float,
        impedance: Impedance,
        resolution: float = 1.0,
        orbits: int = 0,
    ) -> None:
        self.bunch, self.exponent, self.impedance = bunch, exponent, impedance
        self.resolution = resolution
        first, last = np.flatnonzero(bunch.density)[[0, -1]]
        waves = impedance.bandwidth * (bunch.x[last] - bunch.x[first]) / 2
        degree = 4 * math.ceil(resolution * (waves + 8) / 4)
        self._count = count = max(orbits, degree + 8 * round(resolution))
        self.orbits = own = orbits_of(bunch.well, bunch.h0, exponent, count, max(degree + 4, 24))
        self.half = np.ptp(own.x) / 2 / math.cos(math.pi / 2 / own.x.shape[1])
        self.middle = (own.x.min() + own.x.max()) / 2

        # If all is symmetric, the dipole mode has odd polynomials and odd harmonics only.
        even = impedance.sign and np.ptp(own.middle) < 1e-5 * self.half
        self._stride: int = 2 if even else 1
        self._degrees = np.arange(1, degree + 1, self._stride, dtype=int)
        m = np.arange(1, _HARMONICS * resolution + 1, self._stride)
        self._frequencies = np.outer(own.frequency, m)
        self._shares, self._static = self._over_orbits(degree, m)
        self._coupling = self._projected(degree)
        self.is_large = degree > MAX_WAVES  # too large to refine

    @cached_property
    def band(self) -> Array:
        """The frequencies from the bunch's centre to its edge, both included if it has one well."""
        level, frequency = self.orbits.level, self.orbits.frequency
        if self.orbits.families > 1:
            return frequency
        centre = _parabola(level[:3], frequency[:3], 0.0)
        edge = _parabola(level[-3:], frequency[-3:], 1.0)
        return np.concatenate([[centre], frequency, [edge]]).clip(min=0)

    @property
    def turns_round(self) -> bool:
        """Whether the frequency both rises and falls with the amplitude."""
        steps = np.diff(self.band)
        return min(steps.clip(min=0).sum(), -steps.clip(max=0).sum()) > 1e-4 * np.ptp(self.band)

    @cached_property
    def edges(self) -> list[Edge]:
        """The ends of the band towards which the impedance can push a mode."""
        band, edges = self.band, []
        for side in [self.impedance.sign] if self.impedance.sign else [1, -1]:
            at = int((side * band).argmax())
            end = 0 if side * band[0] > side * band[-1] else len(band) - 1
            at = end if abs(band[at] - band[end]) <= 1e-6 * np.ptp(band) else at
            kinked_or_flat = at == 0 and abs(band[0] / band[1] - 1) > 0.02
            overlap = side > 0 and (self._stride + 1) * band.min() <= band.max()
            if self.orbits.families > 1 or kinked_or_flat or overlap:
                edges.append(Edge(side, band[at], "covered"))
            elif np.ptp(band) > 1e-7 * band[at] and (at == 0 or (at == end and self.exponent > 1)):
                edges.append(Edge(side, band[at], "sharp"))
            else:
                share = self._shares[np.clip(at - 1, 0, len(band) - 3), 0]
                if side * (share @ self._coupling @ share) > 0:
                    edges.append(Edge(side, band[at], "singular"))
        return edges

    def matrix(self, frequency: float) -> Array:
        """From r back to r, through the impedance and the orbits, outside the band."""
        delay = frequency**2 / (self._frequencies**2 - frequency**2)
        shares = self._shares.reshape(delay.size, -1)
        weights = (self.orbits.weight[:, None] * delay / 2).ravel()
        return -(self._static + (shares.T * weights) @ shares) @ self._coupling

    def mode_at(self, frequency: float) -> Mode:
        """The first mode to reach a frequency outside the band; it does at 1/strength particles."""
        values, vectors = np.linalg.eig(self.matrix(frequency))
        first = values.real.argmax()
        return Mode(frequency, vectors[:, first].real, float(values[first].real))

    @property
    def stiff_intensity(self) -> float:
        """That at which the bunch's answer to a steady change of potential equals the change."""
        return float(1 / abs(np.linalg.eigvals(self._static @ self._coupling)).max())

    @cached_property
    def dipole(self) -> tuple[float, float]:
        """The mean and the rms spread of the frequencies that a phase kick excites."""
        frequency = self.orbits.frequency
        strength = self.orbits.weight * (frequency * self._shares[:, 0, 0]) ** 2
        mean = np.average(frequency, weights=strength)
        return float(mean), math.sqrt(np.average((frequency - mean) ** 2, weights=strength))

    def after_kick(self, intensity: float, turns: float) -> Mode:
        """What rings so many turns after a small step in phase, with its amplitude over the step.

        It takes enough orbits that neighbours stay half a period apart, or the kick would echo.
        Beside a separatrix no number would do, so among several wells the worst tenth are let go.
        """
        excited = self._frequencies[1:] < self._fastest
        excited[:, 0] = True
        steps = abs(np.diff(self._frequencies, axis=0))[excited]
        step = steps.max() if self.orbits.families == 1 else np.quantile(steps, 0.9)
        needed = self._count * step * turns / math.pi
        orbits = 32 * math.ceil(self.resolution * min(needed, _MOST_ORBITS) / 32)
        finer = Vlasov(self.bunch, self.exponent, self.impedance, self.resolution, orbits)
        return finer._ring(intensity, turns)

    def profile(self, mode: Mode, x: Array) -> Array:
        """The mode's change of line density, smoothed to the polynomials' resolution; at most 1."""
        series, top = np.zeros(self._degrees[-1] + 1), self._degrees[-1] + 1
        series[self._degrees] = mode.moments * np.cos(math.pi / 2 * self._degrees / top) ** 2
        within = np.clip((x - self.middle) / self.half, -1, 1)
        change = chebval(within, series) / np.sqrt(np.maximum(1 - within**2, top**-2.0))
        change = np.where(abs(within) < 1, change, 0) * math.copysign(1, mode.moments[0])
        return change / abs(change).max()

    @property
    def _fastest(self) -> float:
        mean, spread = self.dipole
        return mean + 3 * spread

    def _ring(self, intensity: float, turns: float) -> Mode:
        """Step the oscillators through time, each exactly between the impedance's kicks."""
        count = math.ceil(_STEPS * turns * self._fastest / TURN)
        dt, slow = turns / count, self._frequencies < _FASTEST * self._fastest
        frequency, shares = self._frequencies[slow], self._shares[slow]
        sources = shares.T * np.broadcast_to(self.orbits.weight[:, None] / 2, slow.shape)[slow]
        angle = frequency * dt
        # What the steps leave out of the steady answer follows the potential without delay.
        prompt = self._static - (sources * (angle / 2 / np.tan(angle / 2))) @ shares
        coupling, unit = intensity * self._coupling, np.eye(len(prompt))
        sources = np.linalg.solve(unit + prompt @ coupling, sources).astype(float)
        drive = -(angle * np.sin(angle))[:, None] * shares @ coupling
        twice_cosine, moments = 2 * np.cos(angle), np.empty((count + 1, len(prompt)))
        now = frequency**2 * shares[:, 0] * self.half**2
        before = (twice_cosine * now + drive @ (sources @ now)) / 2
        for step in range(count + 1):
            moments[step] = found = sources @ now
            if abs(found[0]) > 1e3:  # unstable
                return _ringing(moments[: step + 1], dt)._replace(strength=1e3)
            before, now = now, np.add(twice_cosine * now - before, drive @ found)
        return _ringing(moments, dt)

    def _over_orbits(self, degree: int, m: Array) -> tuple[Array, Array]:
        """B by orbit, harmonic and polynomial; and the sum at W = 0, over every harmonic.

        That sum is each orbit's covariance of the polynomials, which needs only their means, up
        to twice the degree: ``2 T_a T_b = T_(a + b) + T_|a - b|``.
        """
        own, degrees = self.orbits, self._degrees
        rows = max(1, _BLOCK // (own.x.shape[1] * degree))
        blocks = []
        for block in (slice(first, first + rows) for first in range(0, len(own.x), rows)):
            values = chebvander((own.x[block] - self.middle) / self.half, degree)
            cosines = np.cos(np.append(0, m)[:, None] * own.angle[block, None])
            against = np.concatenate([cosines, values[:, None, :, -1]], axis=1)
            blocks.append((against * own.dwell[block, None]) @ np.ascontiguousarray(values))
        integrals = np.concatenate(blocks)
        means, with_last = integrals[:, 0], own.weight @ integrals[:, -1]
        sums = own.weight @ means
        sums = np.append(sums, 2 * with_last[1:] - sums[-2::-1])
        apart = np.abs(degrees[:, None] - degrees).astype(int)
        products = (sums[degrees[:, None] + degrees] + sums[apart]) / 2
        static = products - (means[:, degrees].T * own.weight) @ means[:, degrees]
        return 2 * integrals[:, 1:-1, degrees], static

    def _projected(self, degree: int) -> Array:
        """G, by a cosine transform of the impedance's potential between Chebyshev points."""
        count = degree + 1 if self.impedance.sign else 3 * degree  # a wake has a kink
        angle = (np.arange(count) + 0.5) * (math.pi / count)
        x, transform = self.half * np.cos(angle), np.cos(np.outer(self._degrees, angle)) * 2 / count
        potential = self.impedance.potential(x[:, None] - x, 2 * self.half / count)
        return transform @ potential @ transform.T


def _ringing(moments: Array, dt: float) -> Mode:
    """The oscillation at the end of a run. The first moment is the centroid."""
    late = moments[-max(round(_LAST * len(moments)), 4) :]
    window = np.hanning(len(late) + 2)[1:-1]
    amplitude = math.sqrt(2 * np.average(late[:, 0] ** 2, weights=window))
    padded = 64 * len(late)
    peak = abs(np.fft.rfft(window * late[:, 0], padded)).argmax()
    return Mode(TURN * peak / (padded * dt), (window * late[:, 0]) @ late, amplitude)


def _parabola(x: Array, y: Array, at: float) -> float:
    """The value of the parabola through three points."""
    slopes = np.diff(y) / np.diff(x)
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    return float(y[0] + (at - x[0]) * (slopes[0] + (at - x[1]) * bend))
