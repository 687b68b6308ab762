"""Compile a user's function with the helpers that it calls, once for as long as none changes."""

import inspect
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from ._elementary import terms
from ._kernel import Kernel

Function = Callable[..., float]

_LIBRARIES = "numpy", "numba", "scipy", "math", "cmath"  # numba knows their functions by identity
_STEP = 6e-6  # of central differences, which balances their error with rounding
_FAULTS = numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError, TypeError


@dataclass(frozen=True)
class Code:
    """A function of q and of named numbers. Two are equal if they compile to the same."""

    function: FunctionType = field(compare=False)
    arguments: tuple[float, ...] = field(compare=False)  # those after q, in the function's order
    key: Hashable


class Compiled(NamedTuple):
    kernel: Kernel  # packed: -1, the sign (-1 for the twin), the force's size, the arguments
    exact: bool  # whether the slope is, and does not come from differences


def read_code(name: str, function: Function, parameters: dict[str, float]) -> Code:
    """Check that the function takes q and these parameters, and note all that it depends on."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of q, not {function!r:.60}")
    if isinstance(function, partial):
        raise TypeError(f"{name} cannot be a partial: give its numbers as parameters=")
    plain: Any = getattr(function, "py_func", function)
    if not isinstance(plain, FunctionType):  # np.sin, math.cos
        plain = lambda q: function(q)  # noqa: E731
    signature = inspect.signature(plain, follow_wrapped=False)
    try:
        given = signature.bind(0.0, **parameters)
    except TypeError as error:
        raise TypeError(
            f"{name} must take q and then the names in parameters, {list(parameters)}: {error}"
        ) from None
    if not set(parameters) <= set(signature.parameters):
        raise TypeError(f"{name} must name each of its parameters, and not take them by **")
    names = list(signature.parameters)[1:]
    given.apply_defaults()
    while names and names[-1] not in parameters and type(given.arguments[names[-1]]) is not float:
        names.pop()  # such a default is compiled in
    if not all(isinstance(given.arguments[each], int | float) for each in names):
        raise TypeError(f"{name} must take its parameters before any argument that is no number")
    constants = tuple(given.arguments.values())[1 + len(names) :]
    key = len(names), _frozen(constants, (), ()), _body(plain, ())
    return Code(plain, tuple(float(given.arguments[each]) for each in names), key)


@lru_cache(maxsize=64)
def compiled(function: Code, slope: Code | None) -> Compiled:
    """The kernel of a force. Without a slope, dual numbers give it, or failing that differences."""
    value, count = _typed("function", function), len(function.arguments)
    derivative = _typed("slope", slope) if slope else _by_dual_numbers(value, count)
    exact, derivative = derivative is not None, derivative or value
    # Each takes the tuple that begins before its own arguments, since ``terms`` gives no empty one.
    own_count = 1 + count
    slope_at, slope_count = (2 + count, 1 + len(slope.arguments)) if slope else (2, own_count)

    def custom(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, sloped: int) -> None:
        sign, size = packed[1], packed[2]
        own, others = terms(packed, 2, own_count)[1:], terms(packed, slope_at, slope_count)[1:]
        if not sloped:
            for i in range(n):
                f[i] = sign * value(sign * q[i], *own)
        elif exact:
            for i in range(n):
                x = sign * q[i]
                f[i], df[i] = sign * value(x, *own), derivative(x, *others)
        else:
            for i in range(n):
                x, step = sign * q[i], _STEP * size + 1e-9 * abs(q[i])
                f[i], low, high = sign * value(x, *own), x - step, x + step
                df[i] = (value(high, *own) - value(low, *own)) / (high - low)

    return Compiled(Kernel(custom), exact)


def _typed(name: str, code: Code) -> Function:
    dispatcher = _with_helpers(code.function, (), {})
    call = numba.njit(error_model="numpy")(lambda q, *rest: 1.0 * dispatcher(q, *rest))
    try:
        call.get_call_template(_floats(1 + len(code.arguments)), {})
    except _FAULTS as error:
        lines = [line for line in str(error).splitlines() if not line.startswith("Failed in")]
        reason = " ".join(" ".join(lines).split()[:40])
        raise TypeError(f"numba cannot compile {name} as a function of floats: {reason}") from None
    if (kind := call.nopython_signatures[0].return_type) != numba.float64:
        raise TypeError(f"{name} must return one real number, not {kind}")
    return call


def _floats(count: int) -> tuple[Any, ...]:
    return (numba.float64,) * count


def _by_dual_numbers(value: Function, count: int) -> Function | None:
    from ._dual import as_dual, dual  # only now, since it lengthens every later compilation

    slope = numba.njit(error_model="numpy")(
        lambda q, *rest: as_dual(value(dual(q, 1.0), *rest)).slope
    )
    try:
        slope.get_call_template(_floats(1 + count), {})
    except (*_FAULTS, NotImplementedError):
        return None
    return slope


def _is_users(value: object) -> bool:
    if not isinstance(value, FunctionType | ModuleType):
        return False
    home = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return (home or "").partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that this code, and that within it, may read."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _used(space: dict[str, object], names: tuple[str, ...]) -> dict[str, object]:
    return {name: space[name] for name in names if name in space}


def _body(function: FunctionType, within: tuple[object, ...]) -> Hashable:
    names = tuple(_names(function.__code__))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    reads = (*_used(function.__globals__, names).values(), *cells)
    return function.__code__, _frozen(reads, names, (*within, function))


def _frozen(value: object, names: tuple[str, ...], within: tuple[object, ...]) -> Hashable:
    """What numba would compile in for this value, of which the attributes ``names`` are read."""
    if any(value is each for each in within):
        return None
    if isinstance(value, FunctionType) and _is_users(value):
        defaults = (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values())
        return _body(value, within), _frozen(defaults, (), within)
    if isinstance(value, ModuleType) and _is_users(value):
        return _frozen(tuple(_used(vars(value), names).values()), names, (*within, value))
    if isinstance(value, tuple):
        return tuple(_frozen(each, names, within) for each in value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    return (type(value), value) if isinstance(value, Hashable) else id(value)


def _with_helpers(value: Any, names: tuple[str, ...], done: dict[int, Any]) -> Any:
    """A copy in which each of the user's functions is compiled. The user's own stay as they are."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if not _is_users(value):
        return value
    if isinstance(value, ModuleType):
        key = hash((id(value), names))
        if key not in done:
            done[key] = module = ModuleType(value.__name__)
            for name, each in _used(vars(value), names).items():
                setattr(module, name, _with_helpers(each, names, done))
        return done[key]
    if id(value) not in done:
        code, names = value.__code__, tuple(_names(value.__code__))
        space, cells = {"__name__": value.__module__}, tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, space, value.__name__, value.__defaults__, cells)
        copy.__kwdefaults__ = value.__kwdefaults__
        done[id(value)] = numba.njit(error_model="numpy")(copy)
        for name, each in _used(value.__globals__, names).items():
            space[name] = _with_helpers(each, names, done)
        for cell, original in zip(cells, value.__closure__ or (), strict=True):
            cell.cell_contents = _with_helpers(original.cell_contents, names, done)
    return done[id(value)]
