"""The map on the torus in whole numbers, and its convex cells of equal itinerary."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from ._form import Form, Number

Point = tuple[Fraction, Fraction]
Vertex = tuple[int, int, int]  # (q w, p w, w) with w > 0: far quicker than two fractions
Covector = tuple[int, int]


class Torus:
    """``q' = p, p' = -q + slopes[i] p + offsets[i]`` modulo ``size``, with p in piece i.

    Coordinates are multiplied by ``scale``, which makes the knots and offsets whole numbers.
    """

    def __init__(self, form: Form) -> None:
        finer = math.lcm(*(k.denominator for k in form.slopes))
        self.is_whole = finer == 1  # whether the slopes are integers, as a proof needs
        self.scale = finer * math.lcm(*(x.denominator for x in (*form.lengths, form.shift)))
        self.slopes: list[Any] = [int(k) if k.denominator == 1 else k for k in form.slopes]
        self.knots = [0, *accumulate(int(length * self.scale) for length in form.lengths)]
        self.size = self.knots[-1]
        self.offsets = []
        value = start = int(form.shift * self.scale)
        for k, (left, right) in zip(self.slopes, pairwise(self.knots), strict=True):
            self.offsets.append(value - int(k * left))
            value += int(k * (right - left))
        self.jumps = (value - start) % self.size != 0

    def branch(self, piece: int, wrap: int, q: Number, p: Number) -> Point:
        """Return the image of a point under one linear branch of the map."""
        image = -q + self.slopes[piece] * p + self.offsets[piece] - wrap * self.size
        return Fraction(p), Fraction(image)

    def strip(self, p: int) -> int:
        """Number the strips between knots, over all periods, and return that of ``p``."""
        wrap, rest = divmod(p, self.size)
        return wrap * len(self.slopes) + bisect_right(self.knots, rest) - 1


class Cell(NamedTuple):
    """The points whose last n steps went through the same pieces and wraps."""

    vertices: list[Vertex]  # anticlockwise
    piece: int  # where p lies now
    wrap: int  # periods taken off p in the last step
    parent: int  # the cell of n - 1 steps from which these points came
    host: int  # the cell of n - 1 steps in which they lie
    path: tuple[int, int, int, int, int, int]  # the n steps: q' = aq + bp + e, p' = cq + dp + f

    def points(self) -> list[Point]:
        """Return the corners as fractions."""
        return [(Fraction(q, w), Fraction(p, w)) for q, p, w in self.vertices]


def _split(polygon: list[Vertex], level: int) -> tuple[list[Vertex], list[Vertex]]:
    """Return the parts of a convex polygon below and above ``p = level``."""
    below, above = [], []
    q0, p0, w0 = polygon[-1]
    h0 = p0 - level * w0
    for vertex in polygon:
        q1, p1, w1 = vertex
        h1 = p1 - level * w1
        if h0 * h1 < 0:
            q, w = q0 * abs(h1) + q1 * abs(h0), w0 * abs(h1) + w1 * abs(h0)
            common = math.gcd(q, w)
            crossing = (q // common, level * w // common, w // common)
            below.append(crossing)
            above.append(crossing)
        if h1 <= 0:
            below.append(vertex)
        if h1 >= 0:
            above.append(vertex)
        q0, w0, h0 = q1, w1, h1
    return below, above


def refinements(torus: Torus) -> Iterator[list[Cell]]:
    """Yield the cells of 0, 1, 2, ... steps.

    A cell of n + 1 steps is the overlap of its parent's image with its host, so it also is a
    link between two cells of n steps.
    """
    size, knots, count = torus.size, torus.knots, len(torus.slopes)
    cells = [
        Cell([(0, a, 1), (size, a, 1), (size, b, 1), (0, b, 1)], i, 0, -1, -1, (1, 0, 0, 1, 0, 0))
        for i, (a, b) in enumerate(pairwise(knots))
    ]
    known: dict[tuple[int, int], int] = {}
    while True:
        yield cells
        children: list[Cell] = []
        found = {}
        for parent, cell in enumerate(cells):
            k, offset = torus.slopes[cell.piece], torus.offsets[cell.piece]
            a, b, c, d, e, f = cell.path
            top, n = k.numerator, k.denominator
            rest = [(n * p, top * p + n * (offset * w - q), n * w) for q, p, w in cell.vertices]
            first = torus.strip(min(p // w for _, p, w in rest))
            last = torus.strip(max((p - 1) // w for _, p, w in rest))
            for strip in range(first, last + 1):
                wrap, piece = divmod(strip, count)
                drop = wrap * size
                part, rest = _split(rest, knots[piece + 1] + drop) if strip < last else (rest, [])
                found[parent, strip] = len(children)
                host = known[cell.host, strip] if known else piece
                path = (c, d, k * c - a, k * d - b, f, k * f - e + offset - drop)
                part = [(q, p - drop * w, w) for q, p, w in part]
                children.append(Cell(part, piece, wrap, parent, host, path))
        cells, known = children, found


def directions(torus: Torus, cells: list[Cell], links: list[Cell]) -> list[Covector | None] | None:
    """Return each cell's invariant covector, or None for a cell that is periodic as a whole.

    Jacobians are multiplied along a spanning tree of each connected set of cells. Either the set
    is one cycle, or its loops must all be shears that keep one covector, up to sign. If some set
    is neither, the cells are too coarse and the result is None.
    """
    neighbours: list[list[tuple[int, int, bool]]] = [[] for _ in cells]
    for link in links:
        k = torus.slopes[cells[link.parent].piece]
        neighbours[link.parent].append((link.host, k, True))
        neighbours[link.host].append((link.parent, k, False))
    frames: dict[int, tuple[int, int, int, int]] = {}
    result: list[Covector | None] = [None] * len(cells)
    for root in range(len(cells)):
        if root in frames:
            continue
        frames[root] = (1, 0, 0, 1)
        members, loops = [root], set()
        for here in members:
            a, b, c, d = frames[here]
            for there, k, forward in neighbours[here]:
                m = (c, d, k * c - a, k * d - b) if forward else (k * a - c, k * b - d, a, b)
                if there not in frames:
                    frames[there] = m
                    members.append(there)
                elif frames[there] != m:
                    e, f, g, h = frames[there]
                    loop = (h * m[0] - f * m[2], h * m[1] - f * m[3])
                    loops.add((*loop, e * m[2] - g * m[0], e * m[3] - g * m[1]))
        if all(len(neighbours[i]) == 2 for i in members):
            continue
        kept = _kept_covector(loops)
        if kept is None:
            return None
        for i in members:
            a, b, c, d = frames[i]
            result[i] = (kept[0] * d - kept[1] * c, kept[1] * a - kept[0] * b)
    return result


def _kept_covector(loops: set[tuple[int, int, int, int]]) -> Covector | None:
    kept = set()
    for a, b, c, d in loops:
        if abs(a + d) != 2:
            return None
        one = (a + d) // 2
        x, y = (a - one, b) if b else (c, d - one)
        if x or y:
            common = math.gcd(x, y) * (1 if (x, y) > (0, 0) else -1)
            kept.add((x // common, y // common))
    return kept.pop() if len(kept) == 1 else None
