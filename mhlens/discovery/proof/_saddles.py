"""Disproof: a hyperbolic periodic orbit on the torus that touches no knot."""

from fractions import Fraction
from itertools import count, pairwise
from typing import NamedTuple

from ..checker import MAX_DIGITS, MAX_PERIOD
from ._cells import Cell, Torus


class Saddle(NamedTuple):
    """A periodic point on the torus, and the trace of the Jacobian over its period."""

    q: Fraction
    p: Fraction
    period: int
    trace: int | Fraction  # an integer if the slopes are

    def explained(self) -> str:
        """Return what the saddle shows, in words."""
        return (
            f"({self.q}, {self.p}) is a saddle on the torus, of period {self.period} and trace "
            f"{self.trace}. So it has no polygon invariant, though it may have a curved one"
        )


def saddle_in_cells(torus: Torus, cells: list[Cell], steps: int) -> Saddle | None:
    """Solve for the fixed point of each hyperbolic itinerary; return one strictly in its cell."""
    found = []
    for cell in cells:
        a, b, c, d, e, f = cell.path
        if abs(a + d) <= 2:
            continue
        q, p, w = (1 - d) * e + b * f, c * e + (1 - a) * f, 2 - a - d
        if w < 0:
            q, p, w = -q, -p, -w
        q0, p0, w0 = cell.vertices[-1]
        for q1, p1, w1 in cell.vertices:
            if q * (p0 * w1 - p1 * w0) + p * (w0 * q1 - w1 * q0) + w * (q0 * p1 - q1 * p0) <= 0:
                break
            q0, p0, w0 = q1, p1, w1
        else:
            unit = w * torus.scale
            found.append(Saddle(Fraction(q, unit), Fraction(p, unit), steps, a + d))
    return min(found, default=None)


def saddle_on_grid(torus: Torus, steps: int) -> Saddle | None:
    """Follow points of the diagonal with a small denominator, for ``steps`` steps in all.

    The map permutes such points, so each is periodic, and in a chaotic sea most are saddles. This
    is quicker than cells, and reaches longer periods, but needs small lengths and integer slopes,
    and proves nothing when it fails.
    """
    for w in count(5, 2) if torus.is_whole else ():
        size = torus.size * w
        if (steps := steps - size) < 0:
            break
        slopes: list[int | None] = []  # None on a knot
        values = []
        for k, offset, (a, b) in zip(
            torus.slopes, torus.offsets, pairwise(torus.knots), strict=True
        ):
            slopes += [None] + [k] * ((b - a) * w - 1)
            values += [k * p + offset * w for p in range(a * w, b * w)]
        for start in range(1, size):
            q = p = start
            a, b, c, d, period = 1, 0, 0, 1, 0
            while (slope := slopes[p]) is not None and period < min(steps, MAX_PERIOD):
                q, p, period = p, (values[p] - q) % size, period + 1
                a, b, c, d = c, d, slope * c - a, slope * d - b
                if q == p == start:
                    if 2 < abs(a + d) < 10**MAX_DIGITS:
                        point = Fraction(start, w * torus.scale)
                        return Saddle(point, point, period, a + d)
                    break
            steps -= period
    return None
