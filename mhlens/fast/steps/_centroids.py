"""Find the centroid of each slice, on which the space charge that comes next is centred.

Each particle is shared between the two nearest borders of slices, and reads the centroid back from
them. With whole slices, particles near a border would see the head-tail motion as a step.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...forces import fma, inline, select
from ._block import CENTROID_X, CENTROID_Y, A, Axis, B, C, F, position
from ._kinds import Station
from ._slices import CELL, Slices, deposit, place
from ._step import BunchKernel, CollectiveStep, Four, load


class Centroids(NamedTuple):
    """The axis is the ring's."""

    axis: Axis
    dispersion: Four
    slices: Slices


@inline
def _border(k: Centroids, s: Array, i: int) -> tuple[float, float]:
    """The cell of the border below orbit i, and its share in the one above. NaN goes beyond."""
    where, last = place(k.slices, k.dispersion, s, i), k.slices.number
    within = select(where < 0.0, 0.0, select(where > last, last, where))
    below = select(within == within, np.floor(within), last + 2.0)
    return CELL * below, within - below


@BunchKernel
def _sum_positions(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Centroids, c)
    for i in range(n):
        s[A + i], s[B + i] = position(k.axis, s, i)
        s[C + i], s[F + i] = _border(k, s, i)
    for i in range(n):
        index, share, x, y = int(s[C + i]), s[F + i], s[A + i], s[B + i]
        deposit(sums, index, 1.0 - share, x, y)
        deposit(sums, index + CELL, share, x, y)


@BunchKernel
def _divide(s: Array, n: int, c: Array, sums: Array) -> None:
    for j in range(0, CELL * (int(load(Centroids, c).slices.number) + 2), CELL):
        inverse = 1.0 / sums[j] if sums[j] > 0.0 else 0.0
        sums[j + 1], sums[j + 2] = sums[j + 1] * inverse, sums[j + 2] * inverse


@BunchKernel
def _interpolate(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Centroids, c)
    for i in range(n):
        s[C + i], s[F + i] = _border(k, s, i)
    for i in range(n):
        j, share = int(s[C + i]), s[F + i]
        x, y = sums[j + 1], sums[j + 2]
        x, y = fma(share, sums[j + CELL + 1] - x, x), fma(share, sums[j + CELL + 2] - y, y)
        s[CENTROID_X + i], s[CENTROID_Y + i] = x, y


def centroids(at: Station, slices: Slices) -> CollectiveStep:
    """It fills the rows ``CENTROID_X`` and ``CENTROID_Y``."""
    coefficients = Centroids(at.axis(None), at.dispersion, slices)
    size = slices.size + 3 * CELL
    return CollectiveStep(_sum_positions, _divide, _interpolate, coefficients, size)
