"""A damper, or an anti-damper, that kicks the whole bunch by its mean momentum."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...forces import fma, select
from ._block import A, B, C, P, X, dot, push
from ._kinds import Station
from ._slices import CELL, deposit
from ._step import BunchKernel, CollectiveStep, Four, Two, floats, load


class Damper(NamedTuple):
    """The rows give px and py from the block's coordinates and p, and the kicks are vectors."""

    px: Four
    py: Four
    by_p: Two
    kick_x: Four
    kick_y: Four


@BunchKernel
def _sum_momenta(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Damper, c)
    for i in range(n):
        px = fma(k.by_p[0], s[P + i], dot(k.px, s, i))
        py = fma(k.by_p[1], s[P + i], dot(k.py, s, i))
        alive = abs(px + py + s[X + i]) < np.inf
        s[A + i], s[B + i] = select(alive, px, 0.0), select(alive, py, 0.0)
        s[C + i] = select(alive, 1.0, 0.0)
    for i in range(n):
        deposit(sums, CELL * (i & 3), s[C + i], s[A + i], s[B + i])  # four sums wait less than one


@BunchKernel
def _damp(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Damper, c)
    count = px = py = 0.0
    for j in range(0, 4 * CELL, CELL):
        count, px, py = count + sums[j], px + sums[j + 1], py + sums[j + 2]
    for i in range(n):
        push(k.kick_x, s, i, px / count)
        push(k.kick_y, s, i, py / count)


def damper(at: Station, gain_x: float, gain_y: float) -> CollectiveStep:
    """``px -= gain_x <px>`` and alike in y, from the closed orbit. A negative gain excites."""
    px, py = floats(np.linalg.inv(at.basis)[1::2])
    kicks = floats((at.basis[:, 1::2] * [-gain_x, -gain_y]).T)
    coefficients = Damper(px, py, floats(at.orbit[1, 1:4:2]), *kicks)
    return CollectiveStep(_sum_momenta, None, _damp, coefficients, 4 * CELL)
