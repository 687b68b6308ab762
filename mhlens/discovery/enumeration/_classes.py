"""Enumerate piecewise-linear forces, one for each class of equivalent maps.

Equivalent are: the twin ``-f(-q)``, a cyclic shift of the pieces, a shift of ``d`` by ``2L - F``
(by ``L`` on the torus), and a common scale of the lengths and ``d``.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from ..proof import Form, Number, Numbers, rise


def shift_period(slopes: Numbers, lengths: Numbers, torus: bool) -> Number:
    """Return the step in ``d`` that gives the same map again."""
    return sum(lengths) if torus else 2 * sum(lengths) - rise(slopes, lengths)


def _jumps(slopes: Numbers, lengths: Numbers, torus: bool) -> bool:
    return torus and rise(slopes, lengths) % sum(lengths) != 0


def views(slopes: Numbers, lengths: Numbers, torus: bool) -> Iterator[tuple[Form, int]]:
    """Yield ``(form, sign)`` for each cyclic shift and twin: d becomes ``sign * d + form.shift``.

    A jump on the torus pins the origin, so it leaves only the twin.
    """
    twin = (slopes[::-1], lengths[::-1], -rise(slopes, lengths) if torus else 0, -1)
    for k, length, shift, sign in ((slopes, lengths, 0, 1), twin):
        for i in range(1 if _jumps(slopes, lengths, torus) else len(k)):
            yield Form(k[i:] + k[:i], length[i:] + length[:i], shift), sign
            shift += (k[i] - 2) * length[i]


def canonical(form: Form, torus: bool = False) -> Form:
    """Return the member of a form's class that `shapes` and `shifts` give."""
    slopes = form.slopes
    numbers = [Fraction(x) for x in (*form.lengths, form.shift * _denominator(slopes))]
    unit = Fraction(
        math.gcd(*(x.numerator for x in numbers)), math.lcm(*(x.denominator for x in numbers))
    )
    lengths = tuple(length / unit for length in form.lengths)
    step = shift_period(slopes, lengths, torus)
    shifted = (
        (view, sign * form.shift / unit + view.shift)
        for view, sign in views(slopes, lengths, torus)
    )
    return min(view._replace(shift=d % step if step else d) for view, d in shifted)


def _denominator(slopes: Numbers) -> int:
    return math.lcm(*(k.denominator for k in slopes))


def shapes(
    pieces: int, slopes: Sequence[Number], max_length: int, torus: bool, integer_mean: bool = False
) -> Iterator[tuple[Numbers, Numbers]]:
    """Yield the slopes and lengths of each class, in a fixed order.

    Neighbouring slopes differ, unless a jump parts them. On the plane the mean slope lies
    strictly between -2 and 2, since far orbits are unbounded otherwise.
    """
    k: Numbers
    lengths: Numbers
    for k in itertools.product(sorted(slopes), repeat=pieces):
        if any(a == b for a, b in itertools.pairwise(k)) or (not torus and k[0] != min(k)):
            continue
        for lengths in itertools.product(range(1, max_length + 1), repeat=pieces):
            total, period = rise(k, lengths), sum(lengths)
            stable = torus or -2 * period < total < 2 * period
            if not stable or (integer_mean and total % period):
                continue
            if pieces > 1 and k[0] == k[-1] and not _jumps(k, lengths, torus):
                continue
            if all((k, lengths) <= (v.slopes, v.lengths) for v, _ in views(k, lengths, torus)):
                yield k, lengths


def shifts(slopes: Numbers, lengths: Numbers, torus: bool) -> Iterator[Number]:
    """Yield one ``d`` for each class of a shape: multiples of 1 over the slopes' denominator."""
    if len(slopes) == 1 and slopes[0] != 2 and not _jumps(slopes, lengths, torus):
        if lengths == (1,):  # a straight line: moving the origin removes d
            yield 0
        return
    step, denominator = shift_period(slopes, lengths, torus), _denominator(slopes)
    own = [
        (v.shift, sign) for v, sign in views(slopes, lengths, torus) if v[:2] == (slopes, lengths)
    ]
    common = math.gcd(*map(int, lengths))
    for n in range(int(step * denominator)):
        d = n if denominator == 1 else Fraction(n, denominator)
        if math.gcd(common, n) == 1 and all(d <= (sign * d + c) % step for c, sign in own):
            yield d
