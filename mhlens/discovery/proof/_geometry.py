"""Exact plane geometry for the prover."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

from ._cells import Point
from ._form import Number

Span = tuple[Fraction, Fraction]
Exact = TypeVar("Exact", int, Fraction)


def in_whole_units(points: Sequence[Point]) -> tuple[int, list[tuple[int, int]]]:
    """Return the common denominator, and the points times it: integers are much quicker."""
    unit = math.lcm(*{x.denominator for point in points for x in point})
    return unit, [
        (q.numerator * (unit // q.denominator), p.numerator * (unit // p.denominator))
        for q, p in points
    ]


def minus(a: tuple[Exact, Exact], b: tuple[Exact, Exact]) -> tuple[Exact, Exact]:
    """Return the vector from b to a."""
    return a[0] - b[0], a[1] - b[1]


def cross(a: tuple[Exact, Exact], b: tuple[Exact, Exact]) -> Exact:
    """Return the signed area that two vectors span."""
    return a[0] * b[1] - a[1] * b[0]


def between(a: Point, b: Point, t: Number) -> Point:
    """Return the point a fraction t of the way from a to b."""
    return a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1])


def wrapped(a: tuple[Exact, Exact], size: Exact | int) -> tuple[Exact, Exact]:
    """Return a point's place on the torus."""
    return a[0] % size, a[1] % size


def mean(points: Sequence[Point]) -> Point:
    """Return the mean of points."""
    q, p = (sum(axis, Fraction(0)) / len(points) for axis in zip(*points, strict=True))
    return q, p


def area(outline: Sequence[Point]) -> Fraction:
    """Return the area inside a closed outline: positive if it runs anticlockwise."""
    return sum(map(cross, outline, outline[1:]), Fraction(0)) / 2


def steps(vector: Point) -> Fraction:
    """Return a vector's length in primitive integer steps, which the map preserves."""
    x, y = vector
    return Fraction(math.gcd(x.numerator, y.numerator), math.lcm(x.denominator, y.denominator))


def overlaps(
    segments: Sequence[tuple[Point, Point]], size: int
) -> Iterator[tuple[int, int, Span, Span]]:
    """Yield the pairs of segments of the square that share a stretch on the torus.

    With their indices come the two ends of the stretch, as fractions of each segment.
    """
    unit, ends = in_whole_units([end for segment in segments for end in segment])
    lines = defaultdict(list)
    for i, (a, b) in enumerate(zip(ends[::2], ends[1::2], strict=True)):
        if a != b:
            x, y = (0, 1) if a[0] != b[0] else (1, 0)
            run, climb = b[x] - a[x], b[y] - a[y]
            common = math.gcd(run, climb) * (1 if run > 0 else -1)
            height = (a[y] * run - a[x] * climb) // common
            line = x, run // common, climb // common, height if climb else height % (size * unit)
            lines[line].append((min(a[x], b[x]), max(a[x], b[x]), a[x], run, i))
    for group in lines.values():
        group.sort()
        for n, (_, high, start, length, i) in enumerate(group):
            for low, other_high, other_start, other_length, j in group[n + 1 :]:
                if low >= high:
                    break
                top = min(high, other_high)
                here = _span(low - start, top - start, length)
                yield i, j, here, _span(low - other_start, top - other_start, other_length)


def _span(first: int, last: int, length: int) -> Span:
    return Fraction(first, length), Fraction(last, length)
