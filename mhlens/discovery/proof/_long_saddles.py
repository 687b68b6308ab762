"""Saddles in a very thin chaotic layer, whose period grows as one over its width.

Such an orbit creeps along a broken separatrix: every so many steps it is back, moved by the same
small vector, until it meets a knot. Each of these runs is crossed in one leap.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from fractions import Fraction
from itertools import cycle
from typing import NamedTuple

from ..checker import MAX_DIGITS, MAX_PERIOD
from ._cells import Cell, Torus
from ._geometry import area, mean
from ._saddles import Saddle

Matrix = tuple[int, int, int, int]
_IDENTITY = 1, 0, 0, 1
_MAX_CELLS = 5000  # to choose from
_NEAR = 200  # a return is near if it is within the period L over this


class LongSaddle(NamedTuple):
    """A saddle, and its orbit as runs (steps, repeats) by which a checker can follow it."""

    saddle: Saddle
    runs: list[tuple[int, int]]


def saddle_by_leaps(torus: Torus, cells: list[Cell], steps: int) -> Saddle | LongSaddle | None:
    """Follow points of the smallest cells, which such a layer makes, for ``steps`` steps in all."""
    if torus.size < _NEAR:
        return None
    for w, start in _starts(torus, cells):
        orbit = _Orbit(torus, w, start)
        trace = orbit.close()
        if trace is not None and 2 < abs(trace) < 10**MAX_DIGITS:
            period = sum(length * repeats for length, repeats in orbit.runs)
            q, p = (Fraction(x, w * torus.scale) for x in start)
            saddle = Saddle(q, p, period, trace)
            return saddle if period <= MAX_PERIOD else LongSaddle(saddle, orbit.runs)
        if (steps := steps - orbit.work) < 0:
            break
    return None


def _starts(torus: Torus, cells: list[Cell]) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield a denominator w and, in units of 1 / w, the middle of one of the smallest cells."""
    outlines = (cell.points() for cell in cells[:: 1 + len(cells) // _MAX_CELLS])
    ranked = sorted(outlines, key=lambda points: area([*points, points[0]]))
    middles = [mean(points) for points in ranked[: 1 + len(ranked) // 4 : 5]]
    for n, (q, p) in enumerate(cycle(middles)):
        w = 7 + 2 * (n % 13 + n // len(middles))
        yield w, (round(q * w) % (torus.size * w), round(p * w) % (torus.size * w))


def _times(m: Matrix, n: Matrix) -> Matrix:
    (a, b, c, d), (e, f, g, h) = m, n
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


class _Orbit:
    """One orbit in whole numbers. The map permutes such points, so it is periodic."""

    def __init__(self, torus: Torus, w: int, start: tuple[int, int]) -> None:
        self.slopes, self.size = [int(k) for k in torus.slopes], torus.size * w
        self.knots = [knot * w for knot in torus.knots]
        self.offsets = [offset * w for offset in torus.offsets]
        self.walls = sorted({*self.knots, *start})  # no leap may pass a knot, or the start
        self.start = self.point = start
        self.runs: list[tuple[int, int]] = []
        self.work = 1

    def close(self) -> int | None:
        """Return the trace over a period; None if the orbit meets a knot or takes too long."""
        total, patience = _IDENTITY, 8
        while self.work < MAX_PERIOD:
            stretch = self._stretch(patience)
            if stretch is None:
                return None
            length, repeats, jacobian = stretch
            total = _times(jacobian, total)
            patience = 8 if repeats > 1 else 2 * patience
            if repeats == 1 and self.runs and self.runs[-1][1] == 1:
                length += self.runs.pop()[0]
            self.runs.append((length, repeats))
            if self.point == self.start:
                return total[0] + total[3]
        return None

    def _stretch(self, patience: int) -> tuple[int, int, Matrix] | None:
        """Go on until a leap, the start, or the end of ``patience``; return that run."""
        q0, p0 = q, p = self.point
        a, b, c, d = _IDENTITY
        near, trail = self.size // _NEAR, [(q, 1, 0)]
        for length in range(1, patience + 1):  # noqa: B007
            piece = bisect_right(self.knots, p) - 1
            if p == self.knots[piece]:
                return None
            trail.append((p, c, d))
            k = self.slopes[piece]
            q, p = p, (k * p + self.offsets[piece] - q) % self.size
            a, b, c, d = c, d, k * c - a, k * d - b
            self.point, self.work = (q, p), self.work + 1
            if self.point == self.start:
                break
            x, y = q - q0, p - p0
            if abs(x) < near and abs(y) < near and (a * x + b * y, c * x + d * y) == (x, y):
                n = min(self._room(at, u * x + v * y) for at, u, v in trail if u * x + v * y)
                if n > 1:
                    self.point = q0 + n * x, p0 + n * y
                    return length, n, (1 + n * (a - 1), n * b, n * c, 1 + n * (d - 1))
        return length, 1, (a, b, c, d)

    def _room(self, at: int, move: int) -> int:
        """Return how many moves from ``at`` end short of the next wall."""
        if at in self.walls:
            return 0
        above = bisect_left(self.walls, at)
        gap = self.walls[above] - at if move > 0 else at - self.walls[above - 1]
        return (gap - 1) // abs(move)
