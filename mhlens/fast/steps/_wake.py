"""A transverse wake within one bunch, sliced as xwakes slices it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...forces import fma
from ._block import A, Axis, B, C, kick, position
from ._kinds import Station
from ._slices import CELL, Slices, cell, deposit
from ._step import BunchKernel, CollectiveStep, Four, Table, load

_FIELD = 6  # for each slice and plane: a kick, and its slopes by the particle's own x and y


class WakeTerm(NamedTuple):
    """Each of these is 0 for x and 1 for y."""

    plane: int  # of the kick
    offset: int  # to which it is proportional
    quadrupolar: bool  # whether that offset is the kicked particle's, and not the source slice's


class Wake(NamedTuple):
    """A row of the table has a cell's moment, a place in the field, and the kick by distance."""

    axis: Axis
    dispersion: Four
    slices: Slices
    rows: float
    table: Table


@BunchKernel
def _sum_offsets(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Wake, c)
    for i in range(n):
        s[A + i], s[B + i] = position(k.axis, s, i)
        s[C + i] = cell(k.slices, k.dispersion, s, i)
    for i in range(n):
        deposit(sums, int(s[C + i]), 1.0, s[A + i], s[B + i])


@BunchKernel
def _convolve(s: Array, n: int, c: Array, sums: Array) -> None:
    """The field goes after the sums, as ``_FIELD`` rows over the slices."""
    k = load(Wake, c)
    count = int(k.slices.number)
    field = CELL * (count + 1)
    for j in range(_FIELD * (count + 1)):
        sums[field + j] = 0.0
    for row in range(0, int(k.rows) * (2 * count + 1), 2 * count + 1):
        moment, out = int(k.table[row]), field + int(k.table[row + 1]) * (count + 1)
        for source in range(count):
            strength, level = sums[CELL * source + moment], row + 1 + count - source
            for j in range(count):
                sums[out + j] = fma(strength, k.table[level + j], sums[out + j])


@BunchKernel
def _kick(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Wake, c)
    width = int(k.slices.number) + 1
    for i in range(n):
        s[A + i], s[B + i] = position(k.axis, s, i)
        s[C + i] = cell(k.slices, k.dispersion, s, i) / CELL
    for i in range(n):
        x, y, j = s[A + i], s[B + i], CELL * width + int(s[C + i])
        s[A + i] = fma(sums[j + width], x, fma(sums[j + 2 * width], y, sums[j]))
        s[B + i] = fma(sums[j + 4 * width], x, fma(sums[j + 5 * width], y, sums[j + 3 * width]))
    for i in range(n):
        kick(k.axis, s, i, s[A + i], s[B + i])


def wake(at: Station, slices: Slices, terms: Mapping[WakeTerm, Array]) -> CollectiveStep:
    """Offsets are measured from the closed orbit.

    Each term has the kick per metre of offset that one tracked particle gives, for the distances
    from ``1 - count`` to ``count - 1`` slices. Those behind the source are negative.
    """
    rows = []
    for (plane, offset, quadrupolar), kicks in terms.items():
        moment, place = (0, 1 + offset) if quadrupolar else (1 + offset, 0)
        rows.append([moment, 3 * plane + place, *kicks])
    axis = at.axis(None, *at.orbit[0, 0:4:2])
    coefficients = Wake(axis, at.dispersion, slices, len(rows), Table(np.array(rows)))
    return CollectiveStep(_sum_offsets, _convolve, _kick, coefficients, slices.size)
