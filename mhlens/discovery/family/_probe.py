"""Read off how exact results depend on the parameters, from one member of a family.

At ``sample + e1 / N + e2 / N^2``, with N huge, an affine number shows its value at the sample and
its slopes along e1 and e2 as three digits in base N. The member is also generic: numbers that
agree there agree all around it. So the prover of single maps serves for families as it is. The
checker verifies what comes of this, so a misread digit cannot give a false proof.
"""

import math
from fractions import Fraction

from ...maps import Affine, value
from ._form import Family
from ._ranges import Range, Sample

_MAX_DENOMINATOR = 10**4  # of a digit, once the family's own denominators are cleared


class NotAffineError(ValueError):
    """A number is no affine form with short coefficients."""


class Probe:
    """A generic ``point`` in a part of a family's range, next to that part's sample."""

    def __init__(self, family: Family, part: Range) -> None:
        assert part.sample is not None
        self._sample, self._moves = part.sample, part.directions()
        forms = [*family.lengths, family.shift]
        values = [value(form, self._sample) for form in forms]
        rates = [value(form, move) - form[0] for form in forms for move in self._moves.values()]
        self._unit = math.lcm(*(x.denominator for x in values + rates))
        self._base = 10**14 * self._unit * (1 + sum(math.ceil(abs(rate)) for rate in rates))
        while not part.holds(self.near(self._base)):
            self._base *= 10**6
        self.point = self.near(self._base)
        self._known: dict[Fraction, Affine] = {}

    def near(self, base: int) -> Sample:
        """Return the point that lies ``1 / base`` from the sample, on the way to `point`."""
        point = self._sample
        for power, move in enumerate(self._moves.values(), start=1):
            point = tuple(x + step / base**power for x, step in zip(point, move, strict=True))
        return point

    def form(self, number: Fraction) -> Affine:
        """Return the affine form that has this value at `point`."""
        if number not in self._known:
            rest, digits = Fraction(number * self._unit), []
            for _ in range(1 + len(self._moves)):
                digit = rest.limit_denominator(_MAX_DENOMINATOR)
                digits.append(digit / self._unit)
                rest = (rest - digit) * self._base
            if rest:
                raise NotAffineError("a result is not affine in the family's parameters")
            slopes = dict(zip(self._moves, digits[1:], strict=True))
            constant = digits[0] - sum(c * self._sample[n] for n, c in slopes.items())
            own = (slopes.get(n, Fraction(0)) for n in range(len(self._sample)))
            self._known[number] = (constant, *own)
        return self._known[number]
