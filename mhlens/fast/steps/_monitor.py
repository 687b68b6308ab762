"""A head-tail monitor at the end of the turn, where the coordinates are normalised."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._checks import Array
from ._block import PX, STRIDE, C, X
from ._kinds import Station
from ._slices import CELL, Slices, cell, deposit, place
from ._step import BunchKernel, CollectiveStep, Four, load


class Monitor(NamedTuple):
    """It sums two halves of the bunch apart, so that their difference shows the noise."""

    dispersion: Four
    slices: Slices
    plane: float  # 0 for x, 1 for y
    tilt_x: float  # of the bunch at rest, per slice from the middle
    tilt_px: float


@BunchKernel
def _sum_amplitudes(s: Array, n: int, c: Array, sums: Array) -> None:
    k = load(Monitor, c)
    rows, second = 2 * STRIDE * int(k.plane), CELL * (int(k.slices.number) + 1)
    for i in range(n):
        s[C + i] = cell(k.slices, k.dispersion, s, i)
    for i in range(n):
        index = int(s[C + i]) + second * ((i >> 1) & 1)  # neighbours are mirror images
        along = place(k.slices, k.dispersion, s, i) - 0.5 * k.slices.number
        x, px = s[X + rows + i] - k.tilt_x * along, s[PX + rows + i] - k.tilt_px * along
        deposit(sums, index, 1.0, x, px)


def monitor(at: Station, slices: Slices, plane: int, tilt: complex = 0) -> CollectiveStep:
    """The step that ends a bunch's turn. It takes off a ``tilt``: x + i px per metre of zeta."""
    tilt *= (slices.high - slices.low) / slices.number
    coefficients = Monitor(at.dispersion, slices, plane, tilt.real, tilt.imag)
    return CollectiveStep(_sum_amplitudes, None, None, coefficients, 2 * slices.size)


def readings(record: Array) -> tuple[Array, NDArray[np.complex128]]:
    """The counts, and the sums of ``x - i px``, each in shape (turns, 2 halves, slices)."""
    cells = record.reshape(len(record), 2, -1, CELL)[:, :, :-1]
    return cells[..., 0], cells[..., 1] - 1j * cells[..., 2]
