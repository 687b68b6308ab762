"""The compiled sums behind the tune: weighted Birkhoff averages of an orbit's angle steps.

An orbit is the sequence of its p, and its point on turn t is ``(x, y) = (p[t-1], p[t]) - centre``.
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
from ..forces._elementary import fma, horner
from ..forces._kernel import inline, jit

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
_SURVEY = 13  # turns between the looks that give MEAN, REACH and FASTEST


@inline
def _weight(step: int, steps: int) -> float:
    """Zero on the first step and past the last, so that the two halves share no point."""
    t = step / steps
    return math.exp(4.0 - 1.0 / (t * (1.0 - t))) if 0 < step < steps else 0.0


@jit
def accumulate(
    q: Array,
    p: Array,
    centre: Array,
    done: int,
    turns: int,
    with_steps: bool,
    sums: Array,
    weights: Array,
) -> None:
    """Add one chunk, which starts after ``done`` turns, to the sums and to their weights."""
    n, middle = len(centre), turns // 2
    u, sign = np.empty(n), np.empty(n)
    for t in range(1, len(q)):
        turn, before, now = done + t, p[t - 1], p[t]
        half, start, steps = (1, 0, middle) if turn <= middle else (2, middle, turns - middle)
        whole, part = _weight(turn - 1, turns), _weight(turn - start - 1, steps)
        next_whole, next_part = _weight(turn, turns), _weight(turn - start, steps)
        a, b = -(next_whole + whole) / 8, next_whole - whole
        c, d = -(next_part + part) / 8, next_part - part
        for i in range(n):
            x, y = before[i] - centre[i], now[i] - centre[i]
            u[i], sign[i] = (abs(y) - abs(x)) / (abs(y) + abs(x)), math.copysign(1.0, x * y)
        total, partial = sums[ANGLE], sums[ANGLE + half]
        for i in range(n):
            angle = u[i] * horner(_P, u[i] * u[i])
            total[i] = fma(sign[i], fma(b, angle, a), total[i])
            partial[i] = fma(sign[i], fma(d, angle, c), partial[i])
        weights[ANGLE] += whole
        weights[ANGLE + half] += part
        if with_steps:
            total, partial = sums[STEP], sums[STEP + half]
            for i in range(n):
                total[i] += whole * (q[t, i] - q[t - 1, i])
                partial[i] += part * (q[t, i] - q[t - 1, i])
            weights[STEP] += whole
            weights[STEP + half] += part
        if turn % _SURVEY == 1 or turn == turns:
            weights[MEAN] += 1.0
            _survey(q[t - 1], before, now, centre, sums[MEAN], sums[REACH], sums[FASTEST])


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
