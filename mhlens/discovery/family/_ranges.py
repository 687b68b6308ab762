"""Convex sets of one or two parameters, whose sides may be open or closed."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product

from ...maps import Affine, Condition, Values, added, scaled, value, written

Sample = tuple[Fraction, ...]


class Range:
    """The values of ``count`` parameters at which all the conditions hold."""

    def __init__(self, count: int, conditions: Iterable[Condition] = ()) -> None:
        self.count, self.conditions = count, _tightest(conditions)

    def cut(self, *conditions: Condition) -> "Range":
        """Return the part in which more conditions hold."""
        return Range(self.count, [*self.conditions, *conditions])

    def holds(self, values: Values) -> bool:
        """Return whether a point belongs to the range."""
        return all(condition.holds(values) for condition in self.conditions)

    @cached_property
    def sample(self) -> Sample | None:
        """A point with short fractions, away from the range's ends; None if it is empty."""
        return _inner_point(self.conditions, self.count)

    def implies(self, condition: Condition) -> bool:
        """Return whether a condition holds on all of the range."""
        return self.cut(condition.opposite()).sample is None

    def reduced(self) -> "Range":
        """Return the same set without the conditions that follow from the others."""
        kept = list(self.conditions)
        for condition in self.conditions:
            others = [other for other in kept if other != condition]
            if Range(self.count, others).implies(condition):
                kept = others
        return Range(self.count, kept)

    def without(self, other: "Range") -> list["Range"]:
        """Return convex parts that make up what lies outside another range."""
        if self.cut(*other.conditions).sample is None:
            return [self]
        parts = (
            self.cut(*other.conditions[:n], condition.opposite())
            for n, condition in enumerate(other.conditions)
        )
        return [part.reduced() for part in parts if part.sample is not None]

    def equalities(self) -> list[Condition]:
        """Return the conditions that hold the range to a line or a point."""
        assert self.sample is not None
        return [c for c in self.conditions if value(c.form, self.sample) == 0]

    def directions(self) -> dict[int, Sample]:
        """Return, for each parameter that is free, the move that raises it by one."""
        zero, one = Fraction(0), Fraction(1)
        tight = [condition.form[1:] for condition in self.equalities()]
        if not tight:
            axes = range(self.count)
            return {n: tuple(one if m == n else zero for m in axes) for n in axes}
        if self.count == 1 or any(a * d != b * c for (a, b), (c, d) in combinations(tight, 2)):
            return {}
        a, b = tight[0]
        return {0: (one, -a / b)} if b else {1: (zero, one)}

    def ends(self) -> Iterator["Range"]:
        """Yield the sides and corners that belong to the range."""
        for size in (2, 1):
            for sides in combinations(self.conditions, size):
                end = self.cut(*(Condition(scaled(side.form, -1)) for side in sides))
                if end.sample is not None:
                    yield end

    def written(self, names: Sequence[str]) -> list[str]:
        """Return the conditions as text, each solved for its last parameter."""
        texts = []
        for form, strict in self.conditions:
            last = max((n for n, c in enumerate(form) if c), default=0)
            sign = ">" if form[last] > 0 else "<"
            if not strict:
                is_equality = Condition(scaled(form, -1)) in self.conditions
                sign = "==" if is_equality else f"{sign}="
            bound = tuple(Fraction(0) if n == last else -c / form[last] for n, c in enumerate(form))
            texts.append(
                (last, sign.startswith("<"), f"{names[last - 1]} {sign} {written(bound, names)}")
            )
        return [text for _, _, text in sorted(set(texts))]


def outside(whole: Iterable[Range], parts: Iterable[Range]) -> list[Range]:
    """Return what some parts leave of the ranges in ``whole``."""
    left = list(whole)
    for part in parts:
        left = [rest for piece in left for rest in piece.without(part)]
    return left


def joined(ranges: Iterable[Range]) -> list[Range]:
    """Return the same set in fewer ranges, by joining those whose union is convex."""
    parts = [part.reduced() for part in ranges]
    if len(parts) > 2 and (union := _union(parts)):
        return [union]
    done: list[Range] = []
    for part in parts:
        for other in done:
            if union := _union([other, part]):
                done.remove(other)
                parts.append(union)
                break
        else:
            done.append(part)
    return sorted(done, key=lambda part: part.sample or ())


def _union(parts: list[Range]) -> Range | None:
    sides = {
        Condition(c.form, strict) for p in parts for c in p.conditions for strict in (False, True)
    }
    shared = (side for side in sorted(sides) if all(part.implies(side) for part in parts))
    hull = Range(parts[0].count, shared).reduced()
    return None if outside([hull], parts) else hull


def _tightest(conditions: Iterable[Condition]) -> list[Condition]:
    """Scale each condition's last coefficient to 1 or -1, and drop looser parallel ones."""
    best: dict[Affine, Condition] = {}
    for form, strict in conditions:
        if not any(form[1:]) and (form[0] > 0 or (form[0] == 0 and not strict)):
            continue
        last = next((c for c in reversed(form) if c), Fraction(1))
        form = form if abs(last) == 1 else scaled(form, 1 / abs(last))
        known = best.get(form[1:])
        if known is None or form[0] < known.form[0] or (form[0] == known.form[0] and strict):
            best[form[1:]] = Condition(form, strict)
    return list(best.values())


def _inner_point(conditions: list[Condition], count: int) -> Sample | None:
    """Eliminate the last parameter (Fourier and Motzkin), choose the others, and then choose it."""
    if count == 0:
        return None if conditions else ()
    lower = [c for c in conditions if c.form[-1] > 0]
    upper = [c for c in conditions if c.form[-1] < 0]
    shadow = [Condition(c.form[:-1], c.strict) for c in conditions if not c.form[-1]]
    shadow += [
        Condition(added(a.form, b.form)[:-1], a.strict or b.strict)
        for a, b in product(lower, upper)
    ]
    others = _inner_point(_tightest(shadow), count - 1)
    if others is None:
        return None

    def rest(condition: Condition) -> Fraction:
        return value(condition.form[:-1], others)

    low = max((-rest(condition) for condition in lower), default=None)
    return *others, _simplest(low, min(map(rest, upper), default=None))


def _simplest(low: Fraction | None, high: Fraction | None) -> Fraction:
    """Return the simplest fraction strictly between two ends, or their value if they are equal."""
    if (low is None or low < 0) and (high is None or high > 0):
        return Fraction(0)
    if low is None or low < 0:
        assert high is not None
        return -_simplest(-high, None if low is None else -low)
    if low == high:
        return low
    whole = math.floor(low)
    if high is None or whole + 1 < high:
        return Fraction(whole + 1)
    return whole + 1 / _simplest(1 / (high - whole), 1 / (low - whole) if low > whole else None)
