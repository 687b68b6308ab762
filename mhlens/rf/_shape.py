"""The longitudinal match: densities that are functions of the Hamiltonian ``v^2/2 + U(x)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from .._checks import Array
from ._potential import Potential

_CELLS = 8192
_TAIL = 40  # the H/H0 at which a Gaussian ends
_DIP = 0.5  # two lobes are separate if the density between them falls below this share
_STRAYS = 1e-3  # the share of the variance below which a second lobe does not count

Size = Callable[[float, float], float]  # of the rms x and the rms v


class Distribution(Protocol):
    """A function of H/H0. ``hottest`` is the largest H0, over the well's depth."""

    @property
    def hottest(self) -> float: ...

    def top(self, h0: float, depth: float) -> float:
        """The H at which it ends."""

    def density(self, u: Array, h0: float, top: float) -> tuple[Array, Array]:
        """The line density where the potential is u, and that times the mean square of v."""

    def speeds(self, edge: Array, h0: float, uniform: Array) -> Array:
        """v from rows of uniform numbers, where it can reach ``edge``."""


@dataclass(frozen=True)
class Binomial:
    """``(1 - H/H0)^exponent``."""

    exponent: float
    hottest = 1.0

    def top(self, h0: float, depth: float) -> float:
        return min(h0, depth)

    def density(self, u: Array, h0: float, top: float) -> tuple[Array, Array]:
        room = (top - u) / h0
        density = room ** (self.exponent + 0.5)
        return density, density * 2 * h0 * room / (2 * self.exponent + 3)

    def speeds(self, edge: Array, h0: float, uniform: Array) -> Array:
        a = self.exponent + 1
        return edge * (2 * special.betaincinv(a, a, uniform[0]) - 1)


class Gaussian:
    """``exp(-H/H0)`` less its value on the separatrix. A speed takes two uniform numbers."""

    hottest = 1e4

    def top(self, h0: float, depth: float) -> float:
        return min(_TAIL * h0, depth)

    def density(self, u: Array, h0: float, top: float) -> tuple[Array, Array]:
        room, boltzmann = (top - u) / h0, np.exp(-u / h0)
        return boltzmann * special.gammainc(1.5, room), h0 * boltzmann * special.gammainc(2.5, room)

    def speeds(self, edge: Array, h0: float, uniform: Array) -> Array:
        # A Gaussian is uniform out to r, where r^2/2 has a gamma distribution: cut r at the edge.
        share = uniform[0] * special.gammainc(1.5, edge**2 / (2 * h0))
        return np.sqrt(2 * h0 * special.gammaincinv(1.5, share)) * (2 * uniform[1] - 1)


class CutGaussian:
    """``exp(-H/H0)``, cut off at 95% of the well's depth."""

    hottest = 0.95

    def top(self, h0: float, depth: float) -> float:
        return min(_TAIL * h0, self.hottest * depth)

    def density(self, u: Array, h0: float, top: float) -> tuple[Array, Array]:
        room, boltzmann = (top - u) / h0, np.exp(-u / h0)
        # gammainc(0.5, room) and gammainc(1.5, room), in closed forms that are far quicker.
        root = np.sqrt(room)
        within = special.erf(root)
        squares = within - 2 / math.sqrt(math.pi) * root * np.exp(-room)
        return boltzmann * within, h0 * boltzmann * squares

    def speeds(self, edge: Array, h0: float, uniform: Array) -> Array:
        scale = math.sqrt(2 * h0)
        return scale * special.erfinv((2 * uniform[0] - 1) * special.erf(edge / scale))


class Shape:
    """A distribution in a well, as weights on cells of x."""

    def __init__(self, well: Potential, distribution: Distribution, h0: float) -> None:
        self.well, self.distribution, self.h0 = well, distribution, h0
        self.top = distribution.top(h0, well.depth)
        # U is monotonic between fixed points: lay cells on the part of each stretch below the top.
        rising = well.levels[:-1] < well.levels[1:]
        low = np.where(rising, well.points[:-1], well.points[1:])
        high = np.where(rising, well.points[1:], well.points[:-1])
        reached = well.potential(low) < self.top
        low, high = low[reached], well.crossing(self.top, low[reached], high[reached])
        cells = max(8, _CELLS // len(low))
        edges = np.linspace(np.minimum(low, high), np.maximum(low, high), cells + 1, axis=1)
        self.start, self.width = edges[:, :-1].ravel(), np.diff(edges).ravel()
        self.x = self.start + self.width / 2
        self._density, self._v2 = self._at(well.potential(self.x))
        self.weight = self._density * self.width

    def moments(self) -> tuple[float, float]:
        """The rms x and v."""
        norm = self.weight.sum()
        x2 = self.weight @ (self.x - self.weight @ self.x / norm) ** 2
        return math.sqrt(x2 / norm), math.sqrt(self._v2 @ self.width / norm)

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """x and v, from rows of uniform numbers, by inverse distribution functions."""
        below = np.append(0, self.weight.cumsum())
        cell, within = np.divmod(np.interp(uniform[0] * below[-1], below, range(len(below))), 1)
        cell = cell.astype(int).clip(max=len(self.start) - 1)
        x = self.start[cell] + within * self.width[cell]
        return x, self.distribution.speeds(self.well.speed(x, self.top), self.h0, uniform[1:])

    def strays(self) -> float:
        """The largest share that a barrier parts from the rest, as a separate lobe; or 0."""
        barriers, dips = self.well.points[2:-2:2], self._at(self.well.levels[2:-2:2])[0]
        weight = self.weight / self.weight.sum()
        variance = weight * (self.x - weight @ self.x) ** 2
        shares = [0.0]
        for barrier, dip in zip(barriers, dips, strict=True):
            lesser = min(self.x < barrier, self.x > barrier, key=lambda side: weight[side].sum())
            counts = variance[lesser].sum() > _STRAYS * variance.sum()
            if counts and dip < _DIP * self._density[lesser].max():
                shares.append(float(weight[lesser].sum()))
        return max(shares)

    def _at(self, u: Array) -> tuple[Array, Array]:
        return self.distribution.density(u.clip(0, self.top), self.h0, self.top)


class Shapes:
    """All the shapes of one distribution in one well, by their size."""

    def __init__(self, well: Potential, distribution: Distribution, size: Size) -> None:
        self.well, self.distribution, self.size = well, distribution, size
        self._logs = np.linspace(math.log(1e-12), math.log(distribution.hottest), 25)
        self._sizes = np.array([self._measure(log) for log in self._logs])

    def nearest(self, wanted: float) -> Shape:
        """The shape of this size, or failing that the largest or the smallest."""
        target = float(np.clip(wanted, self._sizes.min(), self._sizes.max()))
        excess = self._sizes - target
        i = np.flatnonzero(excess[:-1] * excess[1:] <= 0)[0]
        log = optimize.brentq(lambda log: self._measure(log) - target, *self._logs[i : i + 2])
        return self._shape(log)

    def require(self, what: str, wanted: float, ratio: float = 1.0) -> None:
        """Refuse a size that no shape has. The user's sizes are ``ratio`` times ours."""
        if wanted > (largest := self._sizes.max() * ratio):
            raise ValueError(
                f"{what} = {wanted:.4g} does not fit in the bucket: the largest that does, for "
                f"this distribution, is {rounded(largest, math.floor)}"
            )
        if wanted < (smallest := self._sizes.min() * ratio):
            raise ValueError(
                f"{what} = {wanted:.4g} is too small for this bucket, whose floor is flat or has "
                f"several wells: the smallest is {rounded(smallest, math.ceil)}"
            )

    def in_one_lobe(self, wanted: float) -> "Shapes":
        """These, or those of an inner well if here the size would be made up of separate lobes."""
        shapes, best = self, self
        while len(shapes.well.points) > 3 and shapes.nearest(wanted).strays():
            shapes = Shapes(shapes.well.lower_half(), self.distribution, self.size)
            if wanted > shapes._sizes.max():
                break
            best = shapes
        return best

    def _shape(self, log: float) -> Shape:
        return Shape(self.well, self.distribution, self.well.depth * math.exp(log))

    def _measure(self, log: float) -> float:
        return self.size(*self._shape(log).moments())


def rounded(value: float, towards: Callable[[float], int]) -> str:
    """Three digits, rounded up or down, so that the number shown is itself allowed."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{towards(value / unit) * unit:.3g}"
