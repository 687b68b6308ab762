"""Cut cells into strips: trapezoids that level lines of the invariant cross from side to side."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from ._cells import Cell, Covector, Point, Torus
from ._form import Number
from ._geometry import area, between, cross, mean, minus, overlaps, steps, wrapped

MAX_STRIPS = 10_000


class Strip(NamedTuple):
    """Level lines run from side a to side b, from ``a0 b0`` to ``a1 b1`` on their left."""

    a0: Point
    b0: Point
    b1: Point
    a1: Point
    height: Fraction


class _Join(NamedTuple):
    """Levels ``low..high`` of one cell go on in ``cell`` as ``sign * level + shift``."""

    low: Fraction
    high: Fraction
    cell: int
    sign: int
    shift: Fraction


def cut(
    torus: Torus,
    cells: list[Cell],
    links: list[Cell],
    covectors: list[Covector | None],
    rigid: bool = False,
) -> tuple[list[Strip], list[tuple[int, int]]] | None:
    """Return the strips and the pairs of them that the map links, or None if levels clash.

    Strips 2i and 2i + 1 are one trapezoid, seen from its two level sides. A sheared cell is cut
    at each level that meets a corner of any cell. A periodic cell is cut as a fan, or if ``rigid``
    as insets, whose edges keep their directions when the map's lengths change.
    """
    corners = [cell.points() for cell in cells]
    heights = [
        [g[0] * q + g[1] * p if g else Fraction(0) for q, p in points]
        for g, points in zip(covectors, corners, strict=True)
    ]
    across = _edge_joins(corners, heights, torus.size)
    if across is None:
        return None
    along = _link_joins(torus, cells, links, covectors)
    levels = _spread(heights, across + along)
    if levels is None:
        return None
    centres = {} if rigid else _centres(torus, cells, links, covectors, corners)
    strips: list[Strip] = []
    index: dict[tuple[int, Number, int], int] = {}  # by cell, level or fan, and facing
    for i, g in enumerate(covectors):
        own: list[Strip] = []
        if g is None:
            loops = _insets(corners[i]) if rigid else _fans(corners[i], centres[i])
            for n, loop in enumerate(loops):
                index[i, n, 1] = len(strips) + 2 * len(own)
                own += loop
        else:
            chords = [_chord(corners[i], heights[i], g, level) for level in levels[i]]
            for n, (low, high) in enumerate(pairwise(levels[i])):
                own.append(Strip(*chords[n], chords[n + 1][1], chords[n + 1][0], high - low))
                index[i, low, 1] = len(strips) + 2 * n
                index[i, high, -1] = len(strips) + 2 * n + 1
        for s in own:
            strips += [s, Strip(s.b1, s.a1, s.a0, s.b0, s.height)]
    pairs = [
        (index[link.parent, n, 1], index[link.host, n, 1])
        for link in links
        for n in range(len(link.vertices))
        if covectors[link.parent] is None and (link.parent, n, 1) in index
    ]
    for i, join in along:
        pairs += [
            (index[i, level, 1], index[join.cell, join.sign * level + join.shift, join.sign])
            for level in levels[i]
            if join.low <= level < join.high
        ]
    return strips, pairs


def _edge_joins(
    corners: list[list[Point]], heights: list[list[Fraction]], size: int
) -> list[tuple[int, _Join]] | None:
    """Join levels across shared edges. Both cells must climb an edge at the same rate."""
    owners = [(i, n) for i, points in enumerate(corners) for n in range(len(points))]
    joins = []
    for e, f, *spans in overlaps([(corners[i][n - 1], corners[i][n]) for i, n in owners], size):
        (a, b), (c, d) = (
            [heights[i][n - 1] + t * (heights[i][n] - heights[i][n - 1]) for t in span]
            for (i, n), span in zip((owners[e], owners[f]), spans, strict=True)
        )
        if abs(b - a) != abs(d - c):
            return None
        if a != b:
            sign = 1 if b - a == d - c else -1
            join = _Join(min(a, b), max(a, b), owners[f][0], sign, c - sign * a)
            joins.append((owners[e][0], join))
    return joins


def _link_joins(
    torus: Torus, cells: list[Cell], links: list[Cell], covectors: list[Covector | None]
) -> list[tuple[int, _Join]]:
    joins = []
    for link in links:
        g, h, piece = covectors[link.parent], covectors[link.host], cells[link.parent].piece
        if g and h:
            sign = 1 if (-h[1], h[0] + torus.slopes[piece] * h[1]) == g else -1
            shift = h[1] * (torus.offsets[piece] - link.wrap * torus.size)
            own = [
                Fraction(sign * (h[0] * q + h[1] * p - shift * w), w) for q, p, w in link.vertices
            ]
            joins.append((link.parent, _Join(min(own), max(own), link.host, sign, Fraction(shift))))
    return joins


def _spread(
    heights: list[list[Fraction]], joins: list[tuple[int, _Join]]
) -> list[list[Fraction]] | None:
    """Carry the level of every corner through all joins; return each cell's sorted levels."""
    ways: list[list[_Join]] = [[] for _ in heights]
    for i, join in joins:
        low, high = sorted(join.sign * end + join.shift for end in (join.low, join.high))
        ways[i].append(join)
        ways[join.cell].append(_Join(low, high, i, join.sign, -join.sign * join.shift))
    levels = [
        {*own, *(end for join in out for end in (join.low, join.high))}
        for own, out in zip(heights, ways, strict=True)
    ]
    queue = [(i, level) for i, own in enumerate(levels) for level in own]
    for i, level in queue:
        if len(queue) > MAX_STRIPS:
            return None
        for join in ways[i]:
            if join.low < level < join.high:
                there = join.shift + level if join.sign > 0 else join.shift - level
                if there not in levels[join.cell]:
                    levels[join.cell].add(there)
                    queue.append((join.cell, there))
    return [sorted(own) for own in levels]


def _chord(
    points: list[Point], heights: list[Fraction], g: Covector, level: Fraction
) -> tuple[Point, Point]:
    ends = [point for point, height in zip(points, heights, strict=True) if height == level]
    for n, b in enumerate(heights):
        a = heights[n - 1]
        if a < level < b or b < level < a:
            ends.append(between(points[n - 1], points[n], (level - a) / (b - a)))
    ends.sort(reverse=(g[1], -g[0]) < (0, 0))
    return ends[0], ends[-1]


def _insets(points: list[Point]) -> list[list[Strip]]:
    """Move all sides of a cell inwards, at one lattice line per unit of K, until nothing is left.

    A new loop of strips begins whenever a side has shrunk to a point.
    """
    loops = []
    while area([*points, points[0]]):
        sides = [minus(b, a) for a, b in pairwise([*points, points[0]])]
        headings = [(x / steps((x, y)), y / steps((x, y))) for x, y in sides]
        speeds = [
            ((v[0] - u[0]) / cross(u, v), (v[1] - u[1]) / cross(u, v))
            for u, v in pairwise([headings[-1], *headings])
        ]
        closing = [minus(a, b) for a, b in pairwise([*speeds, speeds[0]])]
        height = min(
            steps(side) / steps(rate)
            for side, rate in zip(sides, closing, strict=True)
            if side[0] * rate[0] + side[1] * rate[1] > 0
        )
        inner = [
            (q + height * u, p + height * v) for (q, p), (u, v) in zip(points, speeds, strict=True)
        ]
        ends = range(len(points))
        loops.append(
            [Strip(points[n - 1], points[n], inner[n], inner[n - 1], height) for n in ends]
        )
        points = [inner[n] for n in ends if inner[n] != inner[n - 1]] or inner
    return loops


def _fans(points: list[Point], centre: Point) -> list[list[Strip]]:
    """Fan out a cell. From a corner, the fan takes one triangle; the rest is another island."""
    if centre not in points or len(points) == 3:
        return [_fan(points, centre)]
    n = points.index(centre)
    rest = points[n + 1 :] + points[:n]
    return [_fan([centre, rest[0], rest[-1]], centre), _fan(rest, mean(rest))]


def _fan(points: list[Point], centre: Point) -> list[Strip]:
    strips = []
    for a, b in pairwise([points[-1], *points]):
        if span := cross(minus(a, centre), minus(b, centre)):
            strips.append(Strip(centre, centre, a, b, span / steps(minus(b, a))))
    return strips


def _centres(
    torus: Torus,
    cells: list[Cell],
    links: list[Cell],
    covectors: list[Covector | None],
    corners: list[list[Point]],
) -> dict[int, Point]:
    """Choose the apex of each periodic cell's fan, in a way that the map preserves.

    It is the mean of the cell's corners. But where the map turns several cells about a point on
    their border, they share that point as their apex, and so make one island.
    """
    successor = {link.parent: link for link in links if covectors[link.parent] is None}
    stars = defaultdict(list)
    for i in successor:
        points = corners[i]
        for a, b, c in zip(points[-1:] + points[:-1], points, points[1:] + points[:1], strict=True):
            for before, apex, after in ((a, b, c), (b, between(b, c, Fraction(1, 2)), c)):
                spokes = minus(before, apex), minus(after, apex)
                stars[wrapped(apex, torus.size)].append((i, apex, *spokes))
    closed = {
        place
        for place, star in stars.items()
        if {s[2] for s in star} == {s[3] for s in star} and not (torus.jumps and 0 in place)
    }
    orbits = []
    for place in sorted(closed):
        start = i, apex = stars[place][0][:2]
        orbit: list[Point] = []
        while (here := wrapped(apex, torus.size)) in closed and here not in orbit:
            orbit.append(here)
            i, apex = successor[i].host, torus.branch(cells[i].piece, successor[i].wrap, *apex)
        if here == place == min(orbit) and (i, apex) != start:
            orbits.append([member[:2] for here in orbit for member in stars[here]])
    centres: dict[int, Point] = {}
    for members in sorted(orbits, key=len):
        if len(dict(members).keys() - centres.keys()) == len(members):
            centres.update(members)
    return {i: centres.get(i) or mean(corners[i]) for i in successor}
