"""Cover a family's range with regions that each have one proof, or find a member that fails."""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from itertools import accumulate, count, pairwise
from typing import NamedTuple

from ...maps import Affine, Condition, Values, value
from ..proof import Form, LongSaddle, Ring, Saddle, Torus, decide, minus, obstacle, rise, steps
from ._form import Family
from ._probe import NotAffineError, Probe
from ._ranges import Range, Sample, outside

MAX_FAILURES = 6  # parts of the range in which neither a proof nor a saddle is found


class AffineRing(NamedTuple):
    """A `Ring` whose numbers are affine in the parameters."""

    levels: tuple[Affine, ...]
    low: list[tuple[Affine, ...]]
    high: list[tuple[Affine, ...]]

    def at(self, values: Values) -> Ring:
        """Return one member's ring, without the sides that have shrunk to nothing."""
        low, high = (
            [(value(q, values), value(p, values)) for q, p in end] for end in (self.low, self.high)
        )
        spokes = list(zip(low, high, strict=True))
        kept = [n for n, spoke in enumerate(spokes) if n == 0 or spoke != spokes[n - 1]]
        first, last = (value(level, values) for level in self.levels)
        return Ring((first, last), tuple(low[n] for n in kept), tuple(high[n] for n in kept))


class Region(NamedTuple):
    """Rings that prove every member in a convex part of the range."""

    range: Range
    rings: list[AffineRing]

    def at(self, values: Values) -> list[Ring]:
        """Return one member's rings, without those that have shrunk to nothing."""
        rings = (ring.at(values) for ring in self.rings)
        return sorted(ring for ring in rings if ring.area())


class Counterexample(NamedTuple):
    """A member that is not integrable: by its saddle, or without one by its mean slope."""

    values: Sample
    saddle: Saddle | LongSaddle | None


def prove(family: Family, budget: int, limit: int) -> tuple[list[Region], Counterexample | None]:
    """Return up to ``limit`` regions, and the first counterexample that turns up."""
    regions: list[Region] = []
    tried: set[Sample] = set()
    left, failures = [family.range], 0
    while left and len(regions) < limit and failures < MAX_FAILURES:
        # Regions are closed, so those of the widest parts often cover the lines and points left.
        part = max(left, key=lambda part: len(part.directions()))
        probe = Probe(family, part)
        found = _examine(family, probe.point, budget, rigid=True)
        if isinstance(found, list) and (region := _region(family, part, probe, found)):
            regions.append(region)
            left.remove(part)
            left = outside([*left, part], [region.range])
            continue
        suspects = [values for values in _suspects(part, probe) if values not in tried]
        tried.update(suspects)
        failure = _plainest(family, suspects, budget) or found
        if isinstance(failure, Counterexample):
            return regions, failure
        failures += 1
        left.remove(part)
        left += _halves(part)
    return regions, None


def exact_centre(form: Form) -> Fraction:
    """Return the middle of the solutions of f(q) = 2q for a quasiperiodic force, or 0.

    There is one such point or segment if the slopes are at most 2, and not all 2.
    """
    fall = 2 * sum(form.lengths) - rise(form.slopes, form.lengths)
    if fall <= 0 or max(form.slopes) > 2:
        return Fraction(0)
    first = form.shift // fall - 1
    q, excess, roots = Fraction(first * sum(form.lengths)), form.shift - first * fall, []
    for k, length in 3 * list(zip(form.slopes, form.lengths, strict=True)):
        if k < 2 and 0 <= excess <= (2 - k) * length:
            roots.append(q + Fraction(excess) / (2 - k))
        q, excess = q + length, excess - (2 - k) * length
    return (roots[0] + roots[-1]) / 2


def _examine(
    family: Family, values: Sample, budget: int, rigid: bool = False
) -> list[Ring] | Counterexample | None:
    form = family.member(values)
    if obstacle(form, family.extension, family.torus) == "mean_slope":
        return Counterexample(values, None)
    _, evidence = decide(Torus(form), lambda: exact_centre(form), budget, rigid)
    return (
        Counterexample(values, evidence) if isinstance(evidence, Saddle | LongSaddle) else evidence
    )


def _suspects(part: Range, probe: Probe) -> list[Sample]:
    """Return members with short fractions, in which long saddles are easiest to find."""
    base = next(2**n for n in count(1) if part.holds(probe.near(2**n)))
    near = (probe.near(factor * base) for factor in (1, 5, 500))
    points = (part.sample, *(end.sample for end in part.ends()), *near)
    return [point for point in dict.fromkeys(points) if point and part.holds(point)]


def _plainest(family: Family, suspects: list[Sample], budget: int) -> Counterexample | None:
    """Return the first counterexample that can be followed step by step, or else any."""
    first = None
    for values in suspects:
        if isinstance(found := _examine(family, values, budget), Counterexample):
            if not isinstance(found.saddle, LongSaddle):
                return found
            first = first or found
    return first


def _halves(part: Range) -> list[Range]:
    """Cut a part at its sample, across each direction in which it extends."""
    assert part.sample is not None
    parts = [part] if part.directions() else []
    for axis in part.directions():
        above = Condition((-part.sample[axis], *(Fraction(n == axis) for n in range(part.count))))
        parts = [half.cut(side) for half in parts for side in (above, above.opposite())]
    return [half for half in parts if half.sample is not None]


def _region(family: Family, part: Range, probe: Probe, rings: list[Ring]) -> Region | None:
    """Return the probe's rings as affine ones, with all the range on which they stay a proof."""
    try:
        margins = set(_margins(family.member(probe.point), rings))
        conditions = [Condition(probe.form(margin)) for margin in sorted(margins)]
        general = [
            AffineRing(
                tuple(map(probe.form, ring.levels)),
                [tuple(map(probe.form, corner)) for corner in ring.low],
                [tuple(map(probe.form, corner)) for corner in ring.high],
            )
            for ring in rings
        ]
    except NotAffineError:
        return None
    return Region(family.range.cut(*part.equalities(), *conditions).reduced(), general)


def _margins(form: Form, rings: list[Ring]) -> Iterator[Fraction]:
    """Yield what may not turn negative: heights, sides, and the gaps from corners to knots."""
    knots = [0, *accumulate(form.lengths)]
    for ring in rings:
        yield ring.levels[1] - ring.levels[0]
        for end in (ring.low, ring.high):
            yield from (steps(minus(b, a)) for a, b in pairwise(end))
            for height in (p % knots[-1] for _, p in end):
                above = bisect_right(knots, height)
                yield from (height - knots[above - 1], knots[above] - height)
