"""Thread strips into rings of nested polygons, and give each ring its values of the invariant."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from ._cells import Point, Torus
from ._geometry import area, between, cross, in_whole_units, mean, minus, overlaps, wrapped
from ._strips import Strip

HALF = Fraction(1, 2)


class Ring(NamedTuple):
    """Nested polygons whose corners move linearly from ``low`` to ``high`` as K crosses ``levels``.

    The last corner repeats the first, moved by a lattice vector if the ring winds round the torus.
    """

    levels: tuple[Fraction, Fraction]
    low: tuple[Point, ...]
    high: tuple[Point, ...]

    def polygon(self, t: Fraction) -> list[Point]:
        """Return the level polygon a fraction t of the way from low to high."""
        return [between(a, b, t) for a, b in zip(self.low, self.high, strict=True)]

    def area(self) -> Fraction:
        """Return the area between the two ends."""
        return area([*self.low, *self.high[::-1], self.low[0]])

    def borders(self) -> list[tuple[Point, ...]]:
        """Return the ends that have not shrunk to a point or a line."""
        return [e for e in (self.low, self.high) if e[0] != e[-1] or area(e)]

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form."""
        low, high = ([[str(q), str(p)] for q, p in end] for end in (self.low, self.high))
        return {"levels": [str(level) for level in self.levels], "low": low, "high": high}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ring":
        """Read a stored ring that the checker has accepted."""
        ends = (tuple((Fraction(q), Fraction(p)) for q, p in stored[e]) for e in ("low", "high"))
        return cls((Fraction(stored["levels"][0]), Fraction(stored["levels"][1])), *ends)


class _Band(NamedTuple):
    low: list[Point]
    high: list[Point]
    height: Fraction
    reverse: int  # a strip of the same band, seen from its other end


def thread(
    torus: Torus, strips: list[Strip], pairs: list[tuple[int, int]], origin: Point
) -> list[Ring]:
    """Return rings that cover the torus, in the map's own units, placed about ``origin``.

    The ends of rings that touch, or that the map exchanges, must have one value of K: they make
    a node of a graph whose edges are the rings. K is the distance in that graph from the node
    through ``origin``.
    """
    size = torus.size
    origin = origin[0] * torus.scale, origin[1] * torus.scale
    bands, band_of = _bands(strips, size)
    reverse = [band_of[band.reverse] for band in bands]
    nodes = DisjointSet(range(len(bands)))  # a band stands for its low end
    for i, j in pairs:
        nodes.merge(band_of[i], band_of[j])
        nodes.merge(band_of[i ^ 1], band_of[j ^ 1])
    for i, j, _, _ in overlaps([(s.a0, s.b0) for s in strips], size):
        nodes.merge(band_of[i], band_of[j])
    bands, ends = _merged(bands, reverse, nodes, size)
    roots = [nodes[band_of[i]] for i in _touching(strips, wrapped(origin, size), size)]
    level = _distances(bands, ends, roots)
    rings = []
    for band, (start, end) in zip(bands, ends, strict=True):
        # K climbs from each end until the two climbs meet; each band is listed from both ends.
        top = (level[start] + level[end] + band.height) / 2
        if top > level[start]:
            t = (top - level[start]) / band.height
            high = [between(a, b, t) for a, b in zip(band.low, band.high, strict=True)]
            rings.append(_placed((level[start], top), band.low, high, origin, torus))
    return sorted(rings)


def _bands(strips: list[Strip], size: int) -> tuple[list[_Band], dict[int, int]]:
    """Follow each strip through its neighbours until it closes, and keep the true corners."""
    unit, points = in_whole_units([point for s in strips for point in (s.a0, s.b0, s.b1, s.a1)])
    quads, size = [points[n : n + 4] for n in range(0, len(points), 4)], size * unit
    entered = {(wrapped(a0, size), minus(a1, a0)): i for i, (a0, _, _, a1) in enumerate(quads)}
    bands: list[_Band] = []
    band_of: dict[int, int] = {}
    for first, strip in enumerate(strips):
        if first in band_of:
            continue
        i, corner, height = first, quads[first][0], strip.height
        low, high, headings = [], [], []
        while i not in band_of:
            a0, b0, b1, a1 = quads[i]
            band_of[i], height = len(bands), min(height, strips[i].height)
            move = minus(a0, corner)
            low.append(corner)
            high.append(minus(a1, move))
            headings.append(minus(b0, a0) if b0 != a0 else minus(b1, a1))
            corner = minus(b0, move)
            i = entered[wrapped(b0, size), minus(b1, b0)]
        kept = [n for n, heading in enumerate(headings) if cross(headings[n - 1], heading)] or [0]
        back = minus(low[0], corner)
        sides = ([*(side[n] for n in kept), minus(side[kept[0]], back)] for side in (low, high))
        inner, outer = ([(Fraction(q, unit), Fraction(p, unit)) for q, p in x] for x in sides)
        bands.append(_Band(inner, outer, height, first ^ 1))
    return bands, band_of


def _merged(
    bands: list[_Band], reverse: list[int], nodes: DisjointSet, size: int
) -> tuple[list[_Band], list[tuple[int, int]]]:
    """Merge bands across the nodes at which every corner runs straight on; add their end nodes."""

    def edge(band: _Band, corners: list[Point]) -> frozenset[tuple[Point, ...]]:
        speeds = [(x / band.height, y / band.height) for x, y in map(minus, band.high, band.low)]
        return frozenset(
            (wrapped(a, size), minus(b, a), u, v)
            for (a, u), (b, v) in pairwise(zip(corners, speeds, strict=True))
        )

    starts = {edge(band, band.low): i for i, band in enumerate(bands)}
    starts = {key: i for key, i in starts.items() if all(any(side[1]) for side in key)}
    following = [starts.get(edge(band, band.high)) for band in bands]
    real = {nodes[reverse[i]] for i, after in enumerate(following) if after is None}
    real = real or {nodes[0]}
    merged, ends = [], []
    for first, band in enumerate(bands):
        if nodes[first] in real:
            last, height = first, band.height
            while nodes[reverse[last]] not in real and (after := following[last]) is not None:
                last, height = after, height + bands[after].height
            t = height / band.height
            high = [between(a, b, t) for a, b in zip(band.low, band.high, strict=True)]
            merged.append(band._replace(high=high, height=height))
            ends.append((nodes[first], nodes[reverse[last]]))
    return merged, ends


def _touching(strips: list[Strip], point: Point, size: int) -> Iterator[int]:
    """Yield the strips whose low end passes through a point."""
    unit, ((q, p), *ends) = in_whole_units([point, *(x for s in strips for x in (s.a0, s.b0))])
    copies = [(q + i, p + j) for i in (0, size * unit) for j in (0, size * unit)]
    for n, (a, b) in enumerate(map(sorted, zip(ends[::2], ends[1::2], strict=True))):
        if any(a <= c <= b and not cross(minus(b, a), minus(c, a)) for c in copies):
            yield n


def _distances(
    bands: list[_Band], ends: list[tuple[int, int]], roots: list[int]
) -> dict[int, Fraction]:
    starts = [start for start, _ in ends]
    level = {next((node for node in roots if node in starts), starts[0]): Fraction(0)}
    while reach := [
        (level[start] + band.height, end)
        for band, (start, end) in zip(bands, ends, strict=True)
        if start in level and end not in level
    ]:
        distance, node = min(reach)
        level[node] = distance
    return level


def _placed(
    levels: tuple[Fraction, Fraction],
    low: list[Point],
    high: list[Point],
    origin: Point,
    torus: Torus,
) -> Ring:
    """Move a ring by whole periods to lie about the origin, and undo the torus's scale."""
    size, scale = torus.size, torus.scale
    x, y = ((c / size + HALF) // 1 * size for c in minus(mean(low[1:] + high[1:]), origin))
    sides = (tuple(((q - x) / scale, (p - y) / scale) for q, p in side) for side in (low, high))
    return Ring((levels[0] / scale, levels[1] / scale), *sides)
