"""Disproof: a hyperbolic periodic orbit on the torus that touches no knot."""

from fractions import Fraction
from typing import NamedTuple

from ._cells import Cell, Torus


class Saddle(NamedTuple):
    """A periodic point on the torus, and the trace of the Jacobian over its period."""

    q: Fraction
    p: Fraction
    period: int
    trace: int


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


def saddle_on_grid(torus: Torus) -> Saddle | None:
    """Try a few points with a small denominator: a short cut for a census of small forces.

    The map permutes such points, so each is periodic, and in a chaotic sea most are saddles.
    """
    if torus.size > 100:
        return None
    for w in (5, 7, 11):
        size = torus.size * w
        slopes, values = [], []
        for k, offset, a, b in zip(
            torus.slopes, torus.offsets, torus.knots, torus.knots[1:], strict=False
        ):
            slopes += [None] + [k] * ((b - a) * w - 1)
            values += [k * p + offset * w for p in range(a * w, b * w)]
        for start in range(1, size):
            q = p = start
            a, b, c, d = 1, 0, 0, 1
            for period in range(1, 40):
                slope = slopes[p]
                if slope is None:
                    break
                q, p = p, (values[p] - q) % size
                a, b, c, d = c, d, slope * c - a, slope * d - b
                if q == p == start:
                    if abs(a + d) > 2:
                        point = Fraction(start, w * torus.scale)
                        return Saddle(point, point, period, a + d)
                    break
    return None
