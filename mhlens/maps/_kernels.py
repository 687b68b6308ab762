"""Compiled loops that advance a block of orbits: turns outside, orbits inside.

Each takes the address of a force's kernel and its packed description. ``wrap`` is the
torus's side, or 0 on the plane.
"""

import numpy as np

from .._checks import Array
from ..forces import WORK, call, cell, fma, inline, jit

RESCALE_BITS = 300  # tangent vectors shrink by this power of two, which is exact


@inline
def _step(before: Array, f: Array, after: Array, wrap: float) -> None:
    if wrap == 0.0:
        for i in range(len(f)):
            after[i] = f[i] - before[i]
    else:
        inverse = 1.0 / wrap
        for i in range(len(f)):
            x = f[i] - before[i]
            x -= wrap * cell(x, wrap, inverse)
            after[i] = 0.0 if x >= wrap else x


@jit
def aligned(rows: int, n: int) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    spare = np.zeros(rows * n + 7)
    start = 7 - (np.intp(spare.ctypes.data) // 8 + 7) % 8
    return spare[start : start + rows * n].reshape(rows, n)


@inline
def _scratch(n: int) -> tuple[Array, Array, Array]:
    space = aligned(2 + WORK, n)
    return space[0], space[1], space[2:].ravel()


@jit
def advance(address: int, packed: Array, wrap: float, q: Array, p: Array, turns: int) -> None:
    """Move q and p on, in place."""
    f, df, work = _scratch(len(q))
    for _ in range(turns // 2):
        call(address, packed, p, f, df, work, 0)
        _step(q, f, q, wrap)
        call(address, packed, q, f, df, work, 0)
        _step(p, f, p, wrap)
    if turns % 2:
        call(address, packed, p, f, df, work, 0)
        _step(q, f, f, wrap)
        for i in range(len(q)):
            q[i], p[i] = p[i], f[i]


@jit
def record(address: int, packed: Array, wrap: float, x: Array) -> None:
    """Fill ``x[2:]`` from its first two rows; turn t is ``(q, p) = (x[t], x[t + 1])``."""
    f, df, work = _scratch(x.shape[1])
    for t in range(2, len(x)):
        call(address, packed, x[t - 1], f, df, work, 0)
        _step(x[t - 2], f, x[t], wrap)


@jit
def unwrap(
    address: int, packed: Array, wrap: float, slope: float, gap: float, x: Array, cells: Array
) -> None:
    """Lift the torus orbit ``x`` to the plane, in place, given the cells of its first two rows.

    The lifted force is ``f(q mod L) + L (slope floor(q/L) - gap)``. The cells of the last two
    rows are left in ``cells``.
    """
    f, df, work = _scratch(x.shape[1])
    for t in range(len(x) - 2):
        call(address, packed, x[t + 1], f, df, work, 0)
        for i in range(len(f)):
            wraps = np.rint((f[i] - x[t, i] - x[t + 2, i]) / wrap)
            x[t, i] += wrap * cells[0, i]
            cells[0, i], cells[1, i] = cells[1, i], slope * cells[1, i] - cells[0, i] + wraps - gap
    for t in range(2):
        for i in range(len(f)):
            x[len(x) - 2 + t, i] += wrap * cells[t, i]


@inline
def _shear(before: Array, df: Array, now: Array) -> None:
    for i in range(len(df)):
        before[i] = fma(df[i], now[i], -before[i])


@jit
def stretch(address: int, packed: Array, wrap: float, state: Array, turns: int) -> None:
    """Move on the rows q and p, and each tangent vector's dq, dp and count of rescalings."""
    q, p = state[0], state[1]
    f, df, work = _scratch(len(q))
    for turn in range(turns // 2):
        call(address, packed, p, f, df, work, 1)
        _step(q, f, q, wrap)
        for k in range(2, len(state), 3):
            _shear(state[k], df, state[k + 1])
        call(address, packed, q, f, df, work, 1)
        _step(p, f, p, wrap)
        for k in range(2, len(state), 3):
            dq, dp, count = state[k], state[k + 1], state[k + 2]
            _shear(dp, df, dq)
            if turn % 4 == 3:
                for i in range(len(q)):
                    long = abs(dq[i]) + abs(dp[i]) > 2.0**RESCALE_BITS
                    factor = 2.0**-RESCALE_BITS if long else 1.0
                    dq[i], dp[i] = dq[i] * factor, dp[i] * factor
                    count[i] += 1.0 if long else 0.0
    if turns % 2:
        call(address, packed, p, f, df, work, 1)
        _step(q, f, f, wrap)
        for i in range(len(q)):
            q[i], p[i] = p[i], f[i]
            for k in range(2, len(state), 3):
                old_dq, old_dp = state[k, i], state[k + 1, i]
                state[k, i], state[k + 1, i] = old_dp, fma(df[i], old_dp, -old_dq)
