"""Slices of a bunch, and the sums over them from which collective steps are made."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._checks import Array
from ...forces import inline, select
from ._block import X, true_zeta
from ._step import Four

CELL = 4  # floats for each slice: its count, two sums, and a spare one


class Slices(NamedTuple):
    """Equal slices of zeta. One more, after the last, takes what is outside or lost."""

    low: float
    high: float
    number: float

    @property
    def size(self) -> int:
        """Floats for their sums."""
        return CELL * (int(self.number) + 1)


@inline
def place(slices: Slices, dispersion: Four, s: Array, i: int) -> float:
    """Where orbit i is, in slices from the low end; NaN if it is lost."""
    per_metre = slices.number / (slices.high - slices.low)
    return (true_zeta(dispersion, s, i) - slices.low) * per_metre + 0.0 * s[X + i]


@inline
def cell(slices: Slices, dispersion: Four, s: Array, i: int) -> float:
    """The index of the sums of orbit i's slice."""
    k = np.floor(place(slices, dispersion, s, i))
    return CELL * select((k >= 0.0) & (k < slices.number), k, slices.number)


@intrinsic
def deposit(_: Any, sums: Any, index: Any, weight: Any, a: Any, b: Any) -> Any:
    """Add ``weight`` times (1, a, b) to the cell at an index, in one vector operation."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind, lane = ir.VectorType(ir.DoubleType(), CELL), ir.IntType(32)
        values, weights = kind([1.0, 0.0, 0.0, 0.0]), kind(None)
        for k in range(CELL):
            weights = builder.insert_element(weights, args[2], lane(k))
        for k in (1, 2):
            values = builder.insert_element(values, args[2 + k], lane(k))
        where = builder.bitcast(builder.gep(args[0], [args[1]]), kind.as_pointer())
        total = builder.fadd(builder.load(where, align=8, typ=kind), builder.fmul(weights, values))
        builder.store(total, where, align=8)

    return types.void(sums, types.intp, *[types.float64] * 3), emit
