"""The compiled sums behind the tune: weighted Birkhoff averages of an orbit's angle steps.

``accumulate_phase`` takes the true angle in any plane. ``accumulate`` is several times faster, for
the map's own (q, p), where an orbit is the sequence of its p, and its point on turn t is
``(x, y) = (p[t-1], p[t]) - centre``.

Any angle that goes once round the centre has the same mean step, so a cheap one serves. In turns,
clockwise from the middle of the point's quadrant, it is ``-sign * P(u)``, where ``sign`` is that of
``x y`` and ``u = (|y| - |x|) / (|y| + |x|)``. The true angle has arctan for P. Ours is a polynomial
that joins the next quadrant's with seven continuous derivatives, which keeps the fast convergence.

The next point's x is this one's y, so a step crosses ``1 - (sign + next sign)/2`` borders of
quadrants. That puts it in (-1/4, 3/4), the map's own branch. Summing by parts leaves one term for
each point, and none that needs two.
"""

import math

import numpy as np

from .._checks import Array
from ..forces import atan2, fma, horner, inline, jit

# Rows of the sums. Each average has three: the whole run, its first half and its second.
# ANGLE is the angle's step less a quarter turn, and STEP is that of q.
ANGLE, STEP, MEAN, REACH, FASTEST, ROWS = 0, 3, 6, 7, 8, 9

# P(u)/u in u^2, highest power first: the least-squares fit to arctan(u) / 2 pi among those with
# P(1) = 1/8 and the 2nd, 4th and 6th derivatives by the angle zero there.
_P = (
    -0.0005102482270987895,
    0.003744218629361876,
    -0.012532931609267026,
    0.027289754054364623,
    -0.05208513539462863,
    0.15909434254726795,
)
# Turns between the looks that give MEAN, REACH and FASTEST: in a short run, and in a long one.
_SURVEY, _SPARSE_SURVEY, _LONG = 13, 67, 8192


@inline
def _weight(step: int, steps: int, brief: bool) -> float:
    """Zero on the first step and past the last, so that the two halves share no point.

    The exponential wins in the end, but over the few beats of a ``brief`` run sin^6 leaks less.
    """
    if not 0 < step < steps:
        return 0.0
    t = step / steps
    return math.sin(math.pi * t) ** 6 if brief else math.exp(4.0 - 1.0 / (t * (1.0 - t)))


@inline
def _weights(step: int, turns: int, brief: bool) -> tuple[float, float]:
    """The step's weight in the whole run, and in the half that holds it."""
    middle = turns // 2
    within, span = (step, middle) if step < middle else (step - middle, turns - middle)
    return _weight(step, turns, brief), _weight(within, span, brief)


@jit
def accumulate_phase(x: Array, px: Array, near: float) -> tuple[Array, Array]:
    """The three averages of the clockwise steps of (x, px), each within 1/2 of ``near``.

    Rows are turns. Also returns each orbit's least radius over its greatest.
    """
    turns, count = len(x) - 1, x.shape[1]
    sums, weights, step = np.zeros((3, count)), np.zeros(3), np.empty(count)
    least = x[0] ** 2 + px[0] ** 2
    most = least.copy()
    c, s = math.cos(2 * math.pi * near), math.sin(2 * math.pi * near)
    for t in range(turns):
        whole, part = _weights(t, turns, True)
        half = 1 if t < turns // 2 else 2
        x0, p0, x1, p1, of_whole, of_part = x[t], px[t], x[t + 1], px[t + 1], sums[0], sums[half]
        for i in range(count):
            dot, cross = x0[i] * x1[i] + p0[i] * p1[i], p0[i] * x1[i] - x0[i] * p1[i]
            step[i] = atan2(c * cross - s * dot, c * dot + s * cross)
        for i in range(count):
            of_whole[i] += whole * step[i]
            of_part[i] += part * step[i]
        for i in range(count):
            square = x1[i] * x1[i] + p1[i] * p1[i]
            least[i] = square if square < least[i] else least[i]
            most[i] = square if square > most[i] else most[i]
        weights[0] += whole
        weights[half] += part
    return near + sums / (2 * math.pi * weights.reshape(3, 1)), np.sqrt(least / most)


@jit
def accumulate(
    q: Array,
    p: Array,
    centre: Array,
    done: int,
    turns: int,
    drift: int,
    sums: Array,
    weights: Array,
) -> None:
    """Add one chunk, which starts after ``done`` turns, to the sums and to their weights.

    The steps are those of ``drift**turn * q``, and are left out if ``drift`` is 0.
    """
    next_whole, next_part = _weights(done, turns, False)
    survey = _SURVEY if turns < _LONG else _SPARSE_SURVEY
    for t in range(1, len(q)):
        turn, whole, part = done + t, next_whole, next_part
        half = 1 if turn <= turns // 2 else 2
        next_whole, next_part = _weights(turn, turns, False)
        a, b = -(next_whole + whole) / 8, next_whole - whole
        c, d = -(next_part + part) / 8, next_part - part
        before, now, of_whole, of_part = p[t - 1], p[t], sums[ANGLE], sums[ANGLE + half]
        for i in range(len(centre)):
            x, y = before[i] - centre[i], now[i] - centre[i]
            u, sign = (abs(y) - abs(x)) / (abs(y) + abs(x)), math.copysign(1.0, x * y)
            angle = u * horner(_P, u * u)
            of_whole[i] = fma(sign, fma(b, angle, a), of_whole[i])
            of_part[i] = fma(sign, fma(d, angle, c), of_part[i])
        weights[ANGLE] += whole
        weights[ANGLE + half] += part
        if drift:
            way = 1.0 if turn % 2 else float(drift)
            for i in range(len(centre)):
                step = way * (q[t, i] - drift * q[t - 1, i])
                sums[STEP, i] += whole * step
                sums[STEP + half, i] += part * step
            weights[STEP] += whole
            weights[STEP + half] += part
        if turn % survey == 1 or turn == turns:
            weights[MEAN] += 1.0
            _survey(q[t - 1], p[t - 1], p[t], centre, sums[MEAN], sums[REACH], sums[FASTEST])


@inline
def _survey(
    first: Array, second: Array, third: Array, centre: Array, mean: Array, reach: Array, fast: Array
) -> None:
    """Look at three successive q. NaN stays in the sums."""
    for i in range(len(centre)):
        mean[i] += second[i] - centre[i]
        reach[i] = _larger(reach[i], abs(second[i] - centre[i]), abs(third[i] - centre[i]))
    for i in range(len(centre)):
        fast[i] = _larger(fast[i], abs(second[i] - first[i]), abs(third[i] - second[i]))


@inline
def _larger(held: float, a: float, b: float) -> float:
    held = held if a <= held else a
    return held if b <= held else b
