"""A step is a kernel and its named coefficients.

The coefficients are a ``NamedTuple``. Python fills it, the driver stores it as a row of floats, and
the kernel gets it back by ``load``. Its fields may be floats, tuples of a fixed length, and other
such ``NamedTuple``s. The last may be a ``Table`` of any length, or a ``ForceCall``.
"""

import typing
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from ..._checks import Array
from ...forces import Force, Kernel

Two = tuple[float, float]
Four = tuple[float, float, float, float]
Table = typing.NewType("Table", Array)

_POINTER = types.CPointer(types.float64)


class StepKernel(Kernel):
    """Decorates ``kernel(s, n, c)``, which moves the first n orbits of the block s.

    c has the coefficients. Its loops over the orbits should have no branch or call, so that they
    vectorise. It is compiled at its first use.
    """

    signature = types.void(_POINTER, types.intp, _POINTER)

    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        self.__module__ = function.__module__

    def __reduce__(self) -> str:
        return self.function.__name__


class BunchKernel(StepKernel):
    """Decorates ``kernel(s, n, c, sums)``: one of the three parts of a ``CollectiveStep``."""

    signature = types.void(_POINTER, types.intp, _POINTER, _POINTER)


class Step(NamedTuple):
    """One pass over a block of orbits."""

    kernel: StepKernel
    coefficients: tuple[object, ...]


class CollectiveStep(NamedTuple):
    """A step that sees the whole bunch between two passes.

    Attributes:
        deposit: Adds what it needs of a block to ``sums``, which start as ``size`` zeros.
        solve: Once all blocks are summed, turns the sums into a field, in place. It may use twice
            as many floats after them.
        apply: Moves a block by that field.
    """

    deposit: BunchKernel
    solve: BunchKernel | None
    apply: BunchKernel | None
    coefficients: tuple[object, ...]
    size: int


AnyStep = Step | CollectiveStep


class ForceCall(NamedTuple):
    """A force, as its kernel's address and packed form. ``of`` makes it."""

    address: float
    packed: Table

    @staticmethod
    def of(force: Force, at_complex_points: bool = False) -> "ForceCall":
        """Addresses hold in one process only, so it is looked up when the step is run."""
        return typing.cast(ForceCall, _LateCall(force, at_complex_points))


class _LateCall(NamedTuple):
    force: Force
    at_complex_points: bool


def floats(values: ArrayLike) -> Any:
    """An array as a tuple for a field, with rows as tuples too."""
    array = np.asarray(values, float)
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(floats, array))


def flattened(value: object) -> Iterator[float]:
    """The row of floats that ``load`` reads."""
    if isinstance(value, _LateCall):
        force = value.force
        kernel = force._complex_kernel if value.at_complex_points else force._kernel
        yield from flattened(ForceCall(kernel.compiled.address, Table(force._packed)))
    elif isinstance(value, np.ndarray):
        yield from value.ravel().tolist()
    elif isinstance(value, tuple):
        for each in value:
            yield from flattened(each)
    else:
        yield typing.cast(float, value)


def _numba_type(annotation: Any) -> types.Type:
    if annotation is float:
        return types.float64
    if annotation is Table:
        return _POINTER
    if parts := typing.get_args(annotation):
        return types.BaseTuple.from_types([_numba_type(each) for each in parts])
    parts = tuple(typing.get_type_hints(annotation).values())
    return types.BaseTuple.from_types([_numba_type(each) for each in parts], annotation)


@intrinsic
def load(_: Any, coefficients: Any, c: Any) -> Any:
    """In a kernel, ``load(Class, c)`` gives the step's coefficients. Call it before the loops."""
    whole = _numba_type(coefficients.instance_class)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = (builder.gep(args[1], [context.get_constant(types.intp, k)]) for k in count())

        def read(kind: types.Type) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(each) for each in kind])
            return next(places) if kind == _POINTER else builder.load(next(places))

        return read(whole)

    return whole(coefficients, c), emit
