"""Distributions that are functions of the Hamiltonian, in RF phase x and its step v."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from .. import _checks
from .._checks import Array
from ..analysis import sobol
from ..forces import Force
from ..maps import Map
from ._well import Well

_CELLS = 8192
_PILOT = 8192
_SETTLE_ABOVE = 0.02  # the tune below which the smooth Hamiltonian matches to 0.1%
_SETTLE_PERIODS = 5
_BLOCK = 16_384

Size = Callable[[float, float], float]  # of the rms x and the rms v


class Shape:
    """``(1 - H/H0)^exponent``; with none, ``exp(-H/H0)`` less its value on the separatrix."""

    def __init__(self, well: Well, exponent: float | None, h0: float) -> None:
        self.well, self.exponent, self.h0 = well, exponent, h0
        self.top = min(well.depth, 40 * h0 if exponent is None else h0)
        # U is monotonic between fixed points: lay cells on the part of each stretch below the top.
        rising = well.levels[:-1] < well.levels[1:]
        low = np.where(rising, well.points[:-1], well.points[1:])
        high = np.where(rising, well.points[1:], well.points[:-1])
        reached = well.potential(low) < self.top
        low, high = low[reached], well.crossing(self.top, low[reached], high[reached])
        cells = max(8, _CELLS // len(low))
        edges = np.linspace(np.minimum(low, high), np.maximum(low, high), cells + 1, axis=1)
        self.start, self.width = edges[:, :-1].ravel(), np.diff(edges).ravel()

        u = well.potential(self.start + self.width / 2).clip(0, self.top)
        room = (self.top - u) / h0
        if exponent is None:
            density = np.exp(-u / h0) * special.gammainc(1.5, room)
            self._v2 = h0 * np.exp(-u / h0) * special.gammainc(2.5, room)
        else:
            density = room ** (exponent + 0.5)
            self._v2 = density * 2 * h0 * room / (2 * exponent + 3)
        self.weight = density * self.width

    def moments(self) -> tuple[float, float]:
        """The rms x and v."""
        x, norm = self.start + self.width / 2, self.weight.sum()
        x2 = self.weight @ (x - self.weight @ x / norm) ** 2
        return math.sqrt(x2 / norm), math.sqrt(self._v2 @ self.width / norm)

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """x and v, from three rows of uniform numbers, by inverse distribution functions."""
        below = np.append(0, self.weight.cumsum())
        cell, within = np.divmod(np.interp(uniform[0] * below[-1], below, range(len(below))), 1)
        cell = cell.astype(int).clip(max=len(self.start) - 1)
        x = self.start[cell] + within * self.width[cell]
        edge = self.well.speed(x, self.top)
        if self.exponent is not None:
            a = self.exponent + 1
            return x, edge * (2 * special.betaincinv(a, a, uniform[1]) - 1)
        # A Gaussian is uniform out to r, where r^2/2 has a gamma distribution: cut r at the edge.
        share = uniform[1] * special.gammainc(1.5, edge**2 / (2 * self.h0))
        return x, np.sqrt(2 * self.h0 * special.gammaincinv(1.5, share)) * (2 * uniform[2] - 1)


class Matcher:
    """Draws bunches of one size, halfway through the kick of the map itself.

    v is shrunk as a linear map's ellipse is. Under strong RF each particle is then tracked for a
    random number of turns, which leaves a stationary distribution whatever the orbits' shape.
    """

    def __init__(self, well: Well, force: Callable[[], Force], exponent: float | None) -> None:
        self.well, self.force, self.exponent = well, force, exponent
        strong = well.strength > _SETTLE_ABOVE
        self.turns = math.ceil(_SETTLE_PERIODS / well.strength) if strong else 0

    def solve(
        self, size: Size, wanted: float, seen: Callable[[Array, Array], Any], what: str
    ) -> Shape:
        """The shape whose ``size`` is ``wanted``, as ``seen`` from the line's start."""

        def measure(log: float) -> float:
            return size(*self._shape(log).moments())

        logs = np.linspace(math.log(1e-12), math.log(1e4) if self.exponent is None else 0, 25)
        sizes, ratio = np.array([measure(log) for log in logs]), 1.0
        pilot = sobol(_PILOT, 3, 0)
        for last in (False, False, True):
            target = float(np.clip(wanted / ratio, sizes.min(), sizes.max()))
            i = np.flatnonzero((sizes[:-1] - target) * (sizes[1:] - target) <= 0)[0]
            root = optimize.brentq(lambda log, t=target: measure(log) - t, *logs[i : i + 2])
            shape = self._shape(root)
            if not last:  # what settling and the way to the start do to the size
                x, v = shape.draw(pilot)
                later = seen(*(each.ravel() for each in self._orbits(shape, x, v)[1:]))
                ratio = size(later[0].std(), later[1].std()) / size(x.std(), v.std())
        if wanted / ratio > sizes.max():
            raise ValueError(
                f"{what} = {wanted:.4g} does not fit in this bucket: the largest that does, for "
                f"this distribution, is {_rounded(sizes.max() * ratio, math.floor)}"
            )
        if wanted / ratio < sizes.min():
            raise ValueError(
                f"{what} = {wanted:.4g} is too small for this bucket, whose floor is flat or has "
                f"several wells: the smallest is {_rounded(sizes.min() * ratio, math.ceil)}"
            )
        return shape

    def draw(self, shape: Shape, count: int, rng: np.random.Generator) -> Array:
        """Rows of x and v. Particles that leave while they settle are replaced."""
        blocks, have, drawn = [], 0, 0
        while have < count:
            drawn += (number := min(count - have, _BLOCK))
            kept, x, v = self._orbits(shape, *shape.draw(rng.random((3, number))))
            turn = rng.integers(len(x), size=kept)
            blocks.append([x[turn, np.arange(kept)], v[turn, np.arange(kept)]])
            have += kept
        if drawn - count > 1e-3 * count:
            _checks.warn(
                f"{1 - count / drawn:.1%} of the bunch left the bucket within {self.turns} turns, "
                "and was drawn again: more may leave later"
            )
        return np.hstack(blocks)

    def _shape(self, log: float) -> Shape:
        return Shape(self.well, self.exponent, self.well.depth * math.exp(log))

    def _orbits(self, shape: Shape, x: Array, v: Array) -> tuple[int, Array, Array]:
        """How many stay while they settle, and their x and v, a row a turn."""
        rms_x, rms_v = shape.moments()
        v = v * math.sqrt(max(1 - (rms_v / rms_x) ** 2 / 4, 0.01))
        if not self.turns:
            return len(x), x[None], v[None]
        force = self.force()
        q, p = Map(force).orbits(force(x) / 2 - v, x, self.turns + 1)
        kept = (p.min(axis=1) > self.well.walls[0]) & (p.max(axis=1) < self.well.walls[1])
        if len(x) >= _PILOT and kept.mean() < 0.1:
            raise ValueError("the RF is so strong that the bunch leaves its bucket at once")
        return int(kept.sum()), p[kept, :-1].T, (p[kept, 1:] - q[kept, :-1]).T / 2


def _rounded(value: float, towards: Callable[[float], int]) -> str:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{towards(value / unit) * unit:.3g}"
