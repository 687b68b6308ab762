"""The smooth Hamiltonian ``v^2/2 + U(x)`` of a kick ``-U'``, in RF phase x and its step v."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from .. import _checks
from .._checks import Array
from ._potential import Potential, root
from ._wave import TURN, Wave, rounding, tabulate

_ZERO = 1e-9  # a smaller share of the peak kick is none
_LEVEL = 1e-7  # energies that differ by a smaller share of the depth are equal
_NODES = 2048
_RIPPLE = 0.02  # the share of the slope at the centre that noise may make
_WIGGLES = 10  # a sine's slope crosses its range twice a period
_CURE = "Keep a trace's first harmonics only: read_waveform(path, harmonics=10), or --truncate 10"


def _remedy(waves: Sequence[Wave]) -> str:
    """What to play instead, if a waveform keeps one sign."""
    for wave in waves:
        values = wave(np.linspace(0, 1 / wave.rate, 257)) if wave.rate else np.zeros(1)
        if values.any() and not wave.as_map and not values.min() < 0 < values.max():
            return (
                f". {wave.force!r:.80} keeps one sign: give it a shift, or take a shape that is "
                "centred on zero, such as mh.rf.trapezoid()"
            )
    return ""


class Well(Potential):
    """One bucket of a kick whose period is 2 pi.

    Args:
        waves: They sum to the kick: the change of v in a turn.
        near: Look for the bucket within half a period of this x.
        outer: Take the deepest bucket, with any wells inside it; or else the nearest well alone.

    Attributes:
        stable, unstable: Its fixed points, those on the separatrix included.
        centre: The lowest point, or the middle of several that are equally low.
        depth: U on the separatrix, from its lowest value.
        ends: The separatrix's least and greatest x.
    """

    def __init__(self, waves: Sequence[Wave], near: float = 0.0, outer: bool = True) -> None:
        self.waves = waves
        self.kick = tabulate(waves, near - 1.6 * TURN, near + 1.6 * TURN)
        integral = self.kick.antiderivative()
        x, stable = self._fixed_points()
        u = -integral(x)
        candidates = np.flatnonzero(stable & (abs(x - near) <= math.pi * (1 + 1e-3)))
        if not len(candidates):
            raise ValueError(
                "there is no bucket: the voltage never crosses the energy gain per turn"
                + _remedy(waves)
            )
        levels = np.array([_rim(x, u, i, outer) for i in candidates.tolist()])
        depths = levels - u[candidates]
        eligible = depths >= (1 - _LEVEL) * depths.max() if outer else depths > 0
        distance = (abs(x[candidates] - near) + 1e-9 * (x[candidates] < near)).round(10)
        best = np.where(eligible, distance, np.inf).argmin()
        lowest, level, depth = candidates[best], levels[best], float(depths[best])

        rim = np.flatnonzero(u >= level - _LEVEL * depth)
        left, right = rim[rim < lowest], rim[rim > lowest]
        if not (len(left) and len(right) and depth > 0):
            raise ValueError("there is no closed bucket: the voltage is too low for its offset")
        own = slice(left[-1], right[0] + 1)
        super().__init__(PPoly(-integral.c, integral.x), x[own])
        stable = stable[own]
        self.depth = depth  # which a wall may pass, or miss by rounding
        self.stable = self.points[stable]
        self.unstable = self.points[~stable & (self.levels <= self.depth * (1 + _LEVEL))]
        bottoms = self.points[self.levels <= _LEVEL * self.depth]
        self.centre = float(bottoms[0] + bottoms[-1]) / 2
        self.bottom = float(x[lowest])
        tops = self.levels[[0, -1]]
        just_below = tops.clip(max=self.depth) - 1e-12 * self.depth
        ends = self.crossing(just_below, self.points[[1, -2]], self.points[[0, -1]])
        on_wall = (tops <= self.depth * (1 + _LEVEL)) & (abs(ends - self.walls) < 0.01)  # not flat
        self.ends = tuple(np.where(on_wall, self.walls, ends).tolist())

    def _fixed_points(self) -> tuple[Array, Any]:
        """Where the kick changes sign, and which are stable. A flat stretch gives its middle."""
        edges = self.kick.x
        x = (edges[:-1, None] + np.diff(edges)[:, None] * np.array([1e-3, 0.5, 1 - 1e-3])).ravel()
        kick = self.kick(x)
        zero = _ZERO * abs(kick).max() + rounding(self.waves)
        x, sign = x[abs(kick) > zero], np.sign(kick[abs(kick) > zero])
        at = np.flatnonzero(np.diff(sign))
        rising = sign[at + 1]
        sides = [
            root(lambda y, z=z: rising * self.kick(y) - z, x[at], x[at + 1])  # type: ignore[misc]
            for z in (-zero, zero)
        ]
        return (sides[0] + sides[1]) / 2, rising < 0

    @property
    def height(self) -> float:
        """The greatest v."""
        return math.sqrt(2 * self.depth)

    @cached_property
    def area(self) -> float:
        return self.integrals(self.ends[0], self.ends[1], self.depth, 8 * _NODES)[0]

    @cached_property
    def qs(self) -> float:
        """The map's tune at the lowest point; NaN on a kink or a jump, or if it is unstable."""
        step = 1e-7
        x = self.bottom + np.array([-step, step])
        slopes, typical = -self.kick(x, 1), self.depth / (self.ends[1] - self.ends[0]) ** 2
        stiffness = float(slopes.mean())
        jump = abs(np.diff(self.kick(x))[0] + 2 * step * stiffness) > 1e-6 * typical
        if jump or abs(slopes[1] - slopes[0]) > 1e-3 * (stiffness + typical) or stiffness > 4:
            return math.nan
        return math.asin(math.sqrt(stiffness) / 2) / math.pi if stiffness > 1e-5 * typical else 0.0

    @property
    def pace(self) -> float:
        """A typical tune of the large orbits, whatever the shape."""
        return self.height / (2 * (self.ends[1] - self.ends[0]))

    @property
    def strength(self) -> float:
        """The tune that the smooth Hamiltonian takes to be small."""
        return float(np.fmax(self.pace, self.qs))

    @cached_property
    def rippled(self) -> bool:
        """Whether the slope at the lowest point is that of noise, and not of the shape under it.

        That is so if the slope wiggles nearby, and differs from that of a polynomial fit.
        """
        span = self.ends[1] - self.ends[0]
        offset = np.linspace(-span, span, 4096) / 8
        x, typical = self.bottom + offset, self.depth / span**2
        bends = np.diff(self.kick(x, 1))
        reversals = np.count_nonzero(np.diff(np.sign(bends[abs(bends) > 1e-5 * typical])))
        fitted = np.polynomial.Polynomial.fit(offset, self.kick(x), 5).deriv()(0)
        excess = abs(self.kick(self.bottom, 1) - fitted)
        return bool(reversals > 3 and excess > _RIPPLE * (abs(fitted) + typical))

    def warn_of_ripple(self) -> None:
        if self._sampled and self.rippled:
            _checks.warn(
                "the voltage is noisy or rippled at the bucket's centre, and qs goes with the "
                f"ripple's slope there. {_CURE}"
            )

    def warn_of_noisy_chaos(self) -> None:
        """Warn if the slope goes up and down many times its range, as that of noise does."""
        if not self._sampled:
            return
        slope = self.kick(self.kick.x[abs(self.kick.x - self.centre) < math.pi], 1)
        if abs(np.diff(slope)).sum() > _WIGGLES * np.ptp(slope):
            _checks.warn(
                "the voltage is noisy or coarsely rounded, and the chaotic share may be that "
                f"noise's doing. {_CURE}"
            )

    @property
    def _sampled(self) -> bool:
        """Whether a wave has many pieces. The ripple of sines or of a few pieces is meant."""
        pieces = (wave.force._pieces for wave in self.waves)
        return any(each is not None and len(each.knots) > 16 for each in pieces)

    def integrals(self, low: float, high: float, energy: float, nodes: int) -> tuple[float, float]:
        """The area and the period of the orbit that turns at ``low`` and ``high``.

        With ``x = middle - half cos(a)`` both integrands are smooth, for the midpoint rule in a.
        """
        angle, half = (np.arange(nodes) + 0.5) * (math.pi / nodes), (high - low) / 2
        speed = self.speed(low + half * (1 - np.cos(angle)), energy)
        weight = 2 * half * np.sin(angle) * (math.pi / nodes)
        with np.errstate(divide="ignore"):
            return float(weight @ speed), float((weight / speed).sum())

    def orbit(self, x: float) -> tuple[float, float, float]:
        """The area, tune and tune's error of the orbit that turns at x, inside the bucket."""
        energy = float(self.potential(x))
        ahead = self.points > x if self.kick(x) > 0 else self.points < x
        order = slice(None, None, 1 if self.kick(x) > 0 else -1)
        points, levels = self.points[ahead][order], self.levels[ahead][order]
        stop = int((levels >= energy).argmax()) if len(points) else 0
        if not stop or energy < 1e-10 * self.depth:  # on a fixed point, or lost in rounding
            return 0.0, math.nan, math.nan
        other = float(self.crossing(energy, points[stop - 1], points[stop]))
        nodes = _NODES if energy > 1e-5 * self.depth else 32  # fewer meet less rounding
        low, high = sorted((x, other))
        (_, rough), (area, period) = (
            self.integrals(low, high, energy, n) for n in (nodes // 2, nodes)
        )
        return area, 1 / period, abs(1 / period - 1 / rough) if period < math.inf else math.inf


def _rim(x: Array, u: Array, i: int, outer: bool) -> float:
    """The energy at which an orbit leaves fixed point i: for good, or for the next well."""
    if not outer:
        return float(u[max(i - 1, 0) : i + 2 : 2].min())
    first, last = np.searchsorted(x, [x[i] - TURN, x[i] + TURN])
    return float(min(u[first : i + 1].max(), u[i:last].max()))
