"""Layers of a proof and their exact tunes.

The map keeps lengths measured in primitive integer steps, so it turns a level polygon rigidly in
that measure. One turn advances a point by an arc. The tune is arc / perimeter, and both are
linear in K within a layer.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from ._cells import Point
from ._form import Number
from ._geometry import area, between, cross, minus, steps
from ._rings import HALF, Ring
from ._tiling import Place, Tiling

Formula = tuple[int, int, int, int]  # (a0, a1, b0, b1) in (a0 + a1 x) / (b0 + b1 x)
Measure = tuple[Number, Number, Number, Number]  # the same, unreduced: arc over perimeter
_GENERIC = Fraction(10_007, 20_011)  # a place on a side that no knot is likely to meet


class Layer(NamedTuple):
    """Rings that the map exchanges, and the tune of the return to one of them, if it has one."""

    rings: list[int]
    measure: Measure | None

    @property
    def tune(self) -> Formula | None:
        """The tune as a formula in K."""
        return formula(*self.measure) if self.measure else None

    @property
    def locked(self) -> bool:
        """Whether the tune is constant."""
        return self.tune is not None and self.tune[1] == self.tune[3] == 0


def formula(a0: Number, a1: Number, b0: Number, b1: Number) -> Formula:
    """Return coprime whole coefficients; a constant becomes ``(a0, 0, b0, 0)`` with b0 > 0."""
    if a0 * b1 == a1 * b0:
        value = Fraction(a0, b0) if b0 else Fraction(a1, b1)
        return value.numerator, 0, value.denominator, 0
    unit = steps((steps((Fraction(a0), Fraction(a1))), steps((Fraction(b0), Fraction(b1)))))
    return int(a0 / unit), int(a1 / unit), int(b0 / unit), int(b1 / unit)


def evaluate(tune: Formula, x: Fraction) -> Fraction:
    """Return a formula's value."""
    return (tune[0] + tune[1] * x) / (tune[2] + tune[3] * x)


def find_layers(tiling: Tiling) -> list[Layer]:
    """Group the rings into layers, in the order of K."""
    groups = DisjointSet(range(len(tiling.rings)))
    for face in tiling.faces:
        ring = tiling.rings[face.ring]
        if face.side == 0 or tiling.torus.jumps:
            groups.merge(face.ring, tiling.locate(tiling.step(_inside(ring, face.side))).ring)
    chains = sorted(sorted(group) for group in groups.subsets())
    return [Layer(chain, _return_tune(tiling, chain)) for chain in chains]


def _inside(ring: Ring, side: int = 0, t: Fraction = HALF) -> Point:
    corners = ring.polygon(t)
    return between(corners[side], corners[side + 1], _GENERIC)


def _return_tune(tiling: Tiling, chain: list[int]) -> Measure | None:
    size, ring = tiling.size, tiling.rings[chain[0]]
    for other in chain if tiling.torus.jumps else ():
        heights = [p for _, p in tiling.rings[other].polygon(HALF)]
        if min(heights) // size < math.ceil(max(heights) / size) - 1:
            return None  # the jump cuts these polygons apart

    middle = ring.polygon(HALF)
    clockwise = middle[-1] > middle[0] if middle[-1] != middle[0] else area(middle) < 0

    def arc(t: Fraction) -> tuple[Fraction, Fraction] | None:
        polygon = ring.polygon(t)
        sides = [steps(minus(b, a)) for a, b in pairwise(polygon)]
        point = _inside(ring, 0, t)
        for _ in chain:
            point = tiling.step(point)
        end = tiling.locate(point)
        if end.ring != chain[0]:
            return None
        point = minus(point, (end.cell[0] * size, end.cell[1] * size))
        run = sum(sides[: end.side]) + steps(minus(point, polygon[end.side])) - _GENERIC * sides[0]
        perimeter = sum(sides, Fraction(0))
        return (run if clockwise else -run) % perimeter, perimeter

    # Two levels so close that the arc cannot gain a whole turn between them.
    nudge = Fraction(1, (100 * tiling.torus.size) ** 4)
    here, there = arc(HALF), arc(HALF + nudge)
    if here is None or there is None:
        return None
    step = nudge * (ring.levels[1] - ring.levels[0])
    a1 = (there[0] - here[0] - round((there[0] - here[0]) / there[1]) * there[1]) / step
    b1 = (there[1] - here[1]) / step
    level = (ring.levels[0] + ring.levels[1]) / 2
    return here[0] - a1 * level, a1, here[1] - b1 * level, b1


class PlaneTunes:
    """Tunes about the fixed point of a continuous map of the plane."""

    def __init__(
        self,
        tiling: Tiling,
        layers: list[Layer],
        force: Callable[[Fraction], Fraction],
        centre: Fraction,
    ) -> None:
        self.tiling, self.force, self.centre = tiling, force, centre
        self._layer = {ring: layer for layer in layers for ring in layer.rings}
        self._about_centre = cache(self._measure)

    def at(self, place: Place) -> Formula:
        """Return the tune, as a formula in K, on one copy of a ring."""
        return formula(*self._about_centre(place.ring, place.cell))

    def _measure(self, index: int, cell: tuple[int, int]) -> Measure:
        ring, size, centre = self.tiling.rings[index], self.tiling.size, (self.centre, self.centre)
        move = -cell[0] * size, -cell[1] * size
        spokes = [minus(minus(corner, move), centre) for corner in ring.polygon(_GENERIC)]
        own = self._layer[index].measure
        if own and abs(sum(_turn(a, b, -HALF) for a, b in pairwise(spokes))) > 0.5:
            return own
        # A chain of islands: its tune is the whole number of turns per return, over the steps.
        q, p = minus(_inside(ring), move)
        returns, turns, limit = 0, 0.0, 8 * 12 * len(self.tiling.rings)
        for count in range(1, limit + 1):
            before, (q, p) = minus((q, p), centre), (p, self.force(p) - q)
            turns += _turn(before, minus((q, p), centre), Fraction(-1, 4))
            place = self.tiling.locate((q, p))
            returns += (place.ring, place.cell) == (index, cell)
            if returns == 4:
                return formula(round(turns / 4) * 4, 0, count, 0)
        raise ValueError("the map does not return this ring to itself, so it has no exact tune")

    def spectrum(
        self, line: int, low: Fraction, high: Fraction
    ) -> list[tuple[Fraction, Fraction, Formula]]:
        """Return the stretches of s on a symmetry line, each with its tune as a formula in s."""
        rows: list[tuple[Fraction, Fraction, Formula]] = []
        for left, right, measure in self.measures(line, low, high):
            tune = formula(*measure)
            rows.append((rows.pop()[0] if rows and rows[-1][2] == tune else left, right, tune))
        return rows

    def measures(
        self, line: int, low: Fraction, high: Fraction
    ) -> Iterator[tuple[Fraction, Fraction, Measure]]:
        """Yield the stretches of `crossings`, each with its arc and perimeter as linear in s."""
        for left, right, place in self.crossings(line, low, high):
            first, last = (self.tiling.locate(self.point(line, s)).level for s in (left, right))
            slope = (last - first) / (right - left)
            start = first - slope * left
            a0, a1, b0, b1 = self._about_centre(place.ring, place.cell)
            yield left, right, (a0 + a1 * start, a1 * slope, b0 + b1 * start, b1 * slope)

    def point(self, line: int, s: Fraction) -> Point:
        """Return the point of a symmetry line at ``s = q - q*``."""
        q = self.centre + s
        return q, q if line == 1 else self.force(q) / 2

    def crossings(
        self, line: int, low: Fraction, high: Fraction
    ) -> Iterator[tuple[Fraction, Fraction, Place]]:
        """Yield the stretches of s on which a symmetry line is straight, and within one face."""
        ends = {low, Fraction(0), high, *self._breaks(line, low, high)}
        for left, right in pairwise(sorted(ends)):
            yield left, right, self.tiling.locate(self.point(line, (left + right) / 2))

    def _breaks(self, line: int, low: Fraction, high: Fraction) -> Iterator[Fraction]:
        """Yield every s at which the line bends or crosses an edge of a face."""
        tiling, size = self.tiling, self.tiling.size
        cells = range((self.centre + low) // size, (self.centre + high) // size + 1)
        knots = (Fraction(knot, tiling.torus.scale) for knot in tiling.torus.knots)
        bends = {knot + n * size - self.centre for knot in knots for n in cells}
        for left, right in pairwise(sorted({low, high, *(s for s in bends if low < s < high)})):
            yield left
            a, b = self.point(line, left), self.point(line, right)
            run = minus(b, a)
            for face in tiling.faces:
                for i, j in tiling.copies(face, (a[0], min(a[1], b[1])), (b[0], max(a[1], b[1]))):
                    for corner, edge in face.edges():
                        gap = minus(corner, minus(a, (i * size, j * size)))
                        if (span := cross(run, edge)) and 0 <= cross(gap, run) / span <= 1:
                            t = cross(gap, edge) / span
                            if 0 < t < 1:
                                yield left + t * (right - left)


def _turn(a: Point, b: Point, least: Fraction) -> float:
    """Return the clockwise angle from a to b, in turns within ``[least, least + 1)``."""
    sine, cosine = cross(b, a), a[0] * b[0] + a[1] * b[1]
    unit = max(abs(sine), abs(cosine)) or 1
    return (math.atan2(sine / unit, cosine / unit) / math.tau - least) % 1 + least
