"""The compiled form of a force: a function that evaluates a block of points.

A kernel is ``kernel(packed, q, f, df, work, n, with_slope)``. It fills ``f[:n]``, and
``df[:n]`` if ``with_slope``, from ``q[:n]``; ``work`` holds ``WORK * n`` spare floats. Its loops
have no branch or call, so they vectorise. Drivers call kernels by address and so compile once
for all forces.

An analytic force has a second kernel, for complex points. It takes their imaginary parts in ``df``,
and leaves the value's real part in ``f`` and its imaginary part in ``df``.
"""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.caching import FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

WORK = 4
_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.void(*[_POINTER] * 5, types.intp, types.intp)
_COMPILING = threading.Lock()

inline = numba.njit(inline="always", error_model="numpy")


def jit(function: Callable[..., Any]) -> Any:
    """``numba.njit``, without the GIL, and kept in numba's cache if that can be written."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = _cache_of(function)
    return compiled


class _Cache(FunctionCache):
    """numba's cache, except that a full disk or a damaged file costs only a compilation."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except (OSError, EOFError, UnpicklingError):
            self._forget()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except (OSError, EOFError, UnpicklingError):
            self._forget()

    def _forget(self) -> None:
        """The index is written first, so it may now point to the code of an older source."""
        with suppress(OSError):
            os.remove(self._cache_file._index_path)


def _cache_of(function: Callable[..., Any]) -> FunctionCache | NullCache:
    try:
        return _Cache(function)
    except (RuntimeError, OSError):  # no folder to write to
        return NullCache()


class Kernel:
    """A kernel, compiled at its first use.

    A built-in kind has a ``code``, which is ``packed[0]``, and a C twin ``mh_<name>`` in
    ``elements/headers/forces/<name>.h``.
    """

    signature = _SIGNATURE
    built_in: dict[int, "Kernel"] = {}

    def __init__(self, function: Callable[..., None], code: int | None = None) -> None:
        self.function = function
        self.name = function.__name__.lstrip("_")
        self.code = code
        self._compiled: CFunc | None = None
        if code is not None:
            holder = self.built_in.get(code, self)
            if _origin(holder.function) != _origin(function):  # a module may be loaded again
                raise ValueError(
                    f"code {code} is taken by the {holder.name} kernel: the next free one is "
                    f"{max(self.built_in) + 1}"
                )
            self.built_in[code] = self

    @property
    def compiled(self) -> CFunc:
        with _COMPILING:
            if self._compiled is None:
                signature = self.signature.args, self.signature.return_type
                compiled = CFunc(self.function, signature, {}, {"error_model": "numpy"})
                if not self.function.__closure__:  # one over the user's functions cannot be cached
                    compiled._cache = _cache_of(self.function)
                compiled.compile()
                self._compiled = compiled
        return self._compiled


def _origin(function: Callable[..., None]) -> tuple[str, str]:
    return function.__module__, function.__qualname__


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
