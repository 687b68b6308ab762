"""A potential well ``U(x)``, for the Hamiltonian ``v^2/2 + U(x)``."""

from collections.abc import Callable

import numpy as np

from .._checks import Array

Values = Array | float


def root(f: Callable[[Array], Array], below: Values, above: Values) -> Array:
    """Where f changes sign, from points at which it is negative and positive.

    It is bisection, but into 32 parts at a time, since a call of f costs more than its points.
    """
    width = np.subtract(above, below)
    parts = np.arange(1, 32).reshape(-1, *[1] * width.ndim)
    for _ in range(11):
        width = width / 32
        below = below + width * (f(below + width * parts) < 0).cumprod(axis=0).sum(axis=0)
    return np.add(below, width / 2)


class Potential:
    """A function between two walls, measured from its lowest value.

    Args:
        function: U, up to a constant.
        points: In rising order, a wall, the minima and maxima in turn, and the other wall.

    Attributes:
        levels: U at those points.
        bottom: The lowest of them.
        walls: The first and the last, past which an orbit has left.
        depth: U at the lower wall.
    """

    def __init__(self, function: Callable[[Values], Array], points: Array) -> None:
        values = function(points)
        self._function, self._floor = function, float(values.min())
        self.points, self.levels = points, values - self._floor
        self.bottom = float(points[values.argmin()])
        self.walls = float(points[0]), float(points[-1])
        self.depth = float(self.levels[[0, -1]].min())

    @classmethod
    def on_grid(cls, function: Callable[[Values], Array], x: Array, u: Array) -> "Potential":
        """From its values u at even steps of x, the first and last of which are the walls."""
        steps = np.diff(u)
        sloped = np.flatnonzero(abs(steps) > 1e-12 * np.ptp(u))
        turns = np.flatnonzero(np.diff(np.sign(steps[sloped])))
        before, after = sloped[turns], sloped[turns + 1]
        share = steps[before] / (steps[before] - steps[after])
        extrema = x[0] + (x[1] - x[0]) * (before + 0.5 + share * (after - before))
        return cls(function, np.concatenate([x[:1], extrema, x[-1:]]))

    def potential(self, x: Values) -> Array:
        return self._function(x) - self._floor

    def speed(self, x: Values, energy: Values) -> Array:
        """|v| at x, and 0 where that energy does not reach."""
        return np.sqrt(2 * np.maximum(energy - self.potential(x), 0))

    def crossing(self, energy: Values, below: Values, above: Values) -> Array:
        """Where U has this value, between points at which it is lower and higher."""
        return root(lambda x: self.potential(x) - energy, below, above)

    def lower_half(self) -> "Potential":
        """That of ``halves`` which goes deeper; of equals, the one with this well's bottom."""

        def rank(half: Potential) -> tuple[float, float]:
            level = float(self.potential(half.bottom)) / self.depth
            return round(level, 6), abs(half.bottom - self.bottom)

        return min(self.halves(), key=rank)

    def halves(self) -> tuple["Potential", "Potential"]:
        """The wells to the left and right of the highest barrier between the walls."""
        barrier = 2 + 2 * int(self.levels[2:-2:2].argmax())
        left, right = self.points[: barrier + 1], self.points[barrier:]
        return Potential(self._function, left), Potential(self._function, right)
