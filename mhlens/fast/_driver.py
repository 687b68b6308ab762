"""The compiled loops that run a turn's steps: for independent orbits, and for a whole bunch.

They call each step's kernel by its address, so they are compiled once for all rings.
"""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._checks import Array
from ..forces import inline, jit
from ..maps import aligned
from .steps import (
    AGE,
    BLOCK,
    HELD_ZETA,
    RAMP,
    SIZE,
    SKIP,
    STRIDE,
    ZETA,
    ZETA_MOVES,
    CollectiveStep,
    Step,
    flattened,
)

Integers = NDArray[np.int64]

ROWS = AGE // STRIDE + 1  # of a state: four coordinates, zeta, pzeta and the turns lived
SHARES = 16  # parts of a bunch that are summed apart, and so the most threads

_LANES = 8
_REGROUP = 256  # turns after which the survivors close ranks
_yield = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.intc()
)


class Program(NamedTuple):
    """Steps, as the drivers take them. Addresses hold in this process only.

    Attributes:
        passes: For each ``Step``, its kernel's address, and where its coefficients begin.
        stops: For each ``CollectiveStep``, the number of passes before it, the addresses of its
            three kernels or 0, where its coefficients begin, and its size.
        coefficients: Those of all.
    """

    passes: Integers
    stops: Integers
    coefficients: Array

    @classmethod
    def of(cls, steps: Iterable[Step | CollectiveStep]) -> "Program":
        passes: list[tuple[int, int]] = []
        stops, numbers = [], [0.0]
        for step in steps:
            if isinstance(step, Step):
                passes.append((step.kernel.compiled.address, len(numbers)))
            elif isinstance(step, CollectiveStep):
                kernels = step.deposit, step.solve, step.apply
                addresses = [each.compiled.address if each else 0 for each in kernels]
                stops.append((len(passes), *addresses, len(numbers), step.size))
            else:
                raise TypeError(f"a fast ring cannot run {step!r:.60}, which is no step")
            numbers += flattened(step.coefficients)
        tables = np.array(passes, np.int64).reshape(-1, 2), np.array(stops, np.int64).reshape(-1, 6)
        return cls(*tables, np.array(numbers, float))


@intrinsic
def _call(_: Any, address: Any, arguments: Any) -> Any:
    """Run the kernel at an address. Arrays among the arguments are passed as pointers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = []
        for k, kind in enumerate(signature.args[1]):
            value = builder.extract_value(args[1], k)
            is_array = isinstance(kind, types.Array)
            values.append(
                context.make_array(kind)(context, builder, value).data if is_array else value
            )
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.void(types.intp, arguments), emit


@intrinsic
def _address(_: Any, array: Any, index: Any) -> Any:
    """A pointer to an item, which unlike a slice counts no references."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def _add_atomically(_: Any, pointer: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", args[0], args[1], "seq_cst")

    return types.int64(pointer, types.int64), emit


@inline
def _run(s: Array, n: int, passes: Integers, first: int, last: int, c: Array) -> None:
    k = first
    while k < last:
        s[SKIP] = 0.0
        _call(passes[k, 0], (_address(s, 0), n, _address(c, passes[k, 1])))
        k += 1 + int(s[SKIP])


@inline
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@jit
def track(
    state: Array, passes: Integers, c: Array, ramps: Array, turns: int, slips: bool, record: Array
) -> None:
    """Move on the ``ROWS`` of ``state``, in place.

    ``ramps`` has the factor on the kicks for each turn, or one for all. Unless it ``slips``, zeta
    stays. If ``record`` has room, it gets the first six rows after each turn, in shape
    (6, 1 + turns, orbits).
    """
    s = aligned(1, SIZE)[0]
    s[ZETA_MOVES] = slips
    recording, chosen = record.shape[1] > 0, np.empty(BLOCK, np.intp)
    kept = np.arange(ROWS) * STRIDE
    kept[ZETA // STRIDE] = ZETA if slips else HELD_ZETA
    for done in range(0, turns, _REGROUP):
        following = 0
        while following < state.shape[1]:
            first, count = following, 0
            while following < state.shape[1] and count < BLOCK:
                chosen[count] = following
                count += recording or state[0, following] == state[0, following]
                following += 1
            n = -(-count // _LANES) * _LANES
            for row in range(ROWS):
                for i in range(n):
                    s[row * STRIDE + i] = state[row, chosen[i]] if i < count else np.nan
            _copy(_address(s, ZETA), _address(s, HELD_ZETA), n)
            for turn in range(done, min(done + _REGROUP, turns) if count else 0):
                s[RAMP] = ramps[min(turn, len(ramps) - 1)]
                _run(s, n, passes, 0, len(passes), c)
                for row in range(6 if recording else 0):
                    start = (row * record.shape[1] + turn + 1) * record.shape[2] + first
                    _copy(_address(s, kept[row]), _address(record, start), count)
            for row in range(ROWS):
                for i in range(count):
                    state[row, chosen[i]] = s[kept[row] + i]


@jit
def track_together(
    blocks: Array,
    program: tuple[Integers, Integers, Array],
    record: Array,
    shares: Array,
    arrived: Integers,
    thread: int,
    threads: int,
) -> None:
    """Move on a bunch in shape (blocks, ``ROWS``, ``STRIDE``). Each of the threads calls this.

    The program ends with a collective step, whose sums fill a row of ``record`` on each turn. Sums
    are taken in the same order on any number of threads, in ``shares`` of shape (2, ``SHARES``,
    the largest size). ``arrived`` starts as [0]; adding a huge number frees all threads that wait.
    """
    passes, stops, c = program
    s, field = aligned(1, SIZE)[0], aligned(3, shares.shape[2]).ravel()
    s[ZETA_MOVES] = s[RAMP] = 1.0
    block, own, legs = _address(s, 0), _address(field, 0), 0
    for turn in range(len(record)):
        for k in range(len(stops)):
            last, deposit, solve, _, at, size = stops[k]
            first, _, _, apply, before, _ = stops[k - 1]
            sums = shares[legs % 2]  # the other half may still be read by a slower thread
            for share in range(thread, SHARES, threads):
                sums[share, :size] = 0.0
                for b in range(share, len(blocks), SHARES):
                    _copy(_address(blocks, b * ROWS * STRIDE), block, ROWS * STRIDE)
                    if apply:
                        _call(apply, (block, BLOCK, _address(c, before), own))
                    _run(s, BLOCK, passes, first if k else 0, last, c)
                    _call(deposit, (block, BLOCK, _address(c, at), sums[share]))
                    _copy(block, _address(blocks, b * ROWS * STRIDE), ROWS * STRIDE)
            legs += 1
            count = _add_atomically(_address(arrived, 0), 1) + 1
            while count < legs * threads:
                _yield()
                count = _add_atomically(_address(arrived, 0), 0)
            field[:size] = 0.0
            for share in range(SHARES):
                for j in range(size):
                    field[j] += sums[share, j]
            if solve:
                _call(solve, (block, BLOCK, _address(c, at), own))
        if thread == 0:
            record[turn] = field[: record.shape[1]]
