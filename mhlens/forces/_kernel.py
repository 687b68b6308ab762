"""The compiled form of a force: a function that evaluates a block of points.

A kernel is ``kernel(packed, q, f, df, work, n, with_slope)``. It fills ``f[:n]``, and
``df[:n]`` if ``with_slope``, from ``q[:n]``; ``work`` holds ``WORK * n`` spare floats. Its loops
have no branch or call, so they vectorise. Drivers call kernels by address and so compile once
for all forces.

An analytic force has a second kernel, for complex points. It takes their imaginary parts in ``df``,
and leaves the value's real part in ``f`` and its imaginary part in ``df``.
"""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WORK = 4
_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(*[_POINTER] * 5, types.intp, types.intp)
_COMPILING = threading.Lock()

inline = numba.njit(inline="always", error_model="numpy")


def jit(function: Callable[..., Any]) -> Any:
    """``numba.njit``, without the GIL, and kept in numba's cache if that can be written."""
    return _cached(partial(numba.njit, nogil=True, error_model="numpy"), function)


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return compiler(cache=True)(function)
    except (RuntimeError, OSError):  # no folder to write to, or no room in it
        return compiler()(function)


class Kernel:
    """A kernel, compiled at its first use.

    A built-in kind has a ``code``, which is ``packed[0]``, and a C twin ``mh_<name>`` in
    ``elements/headers/forces/<name>.h``.
    """

    built_in: dict[int, "Kernel"] = {}

    def __init__(self, function: Callable[..., None], code: int | None = None) -> None:
        self.function = function
        self.name = function.__name__.lstrip("_")
        self.code = code
        self._compiled: Any = None
        if code is not None:
            self.built_in[code] = self

    @property
    def compiled(self) -> Any:
        with _COMPILING:
            if self._compiled is None:
                compiler = partial(numba.cfunc, _SIGNATURE, error_model="numpy")
                if (
                    self.function.__closure__
                ):  # a closure over the user's functions cannot be cached
                    self._compiled = compiler()(self.function)
                else:
                    self._compiled = _cached(compiler, self.function)
        return self._compiled


@intrinsic
def call(
    _: Any, address: Any, packed: Any, q: Any, f: Any, df: Any, work: Any, with_slope: Any
) -> Any:
    """Run the kernel at ``address`` on contiguous arrays, for all of ``q``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:6], args[1:6], strict=True)
        ]
        values = [array.data for array in arrays] + [arrays[1].nitems, args[6]]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.void(types.intp, packed, q, f, df, work, types.intp), emit
