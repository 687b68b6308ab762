"""Dual numbers for numba: a function of a float, called with one, gives its exact slope too.

A dual number is a value and its derivative. Each operation below applies the chain rule, and a
plain number stands for a dual one whose derivative is zero.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_cast,
    make_attribute_wrapper,
    models,
    overload,
    register_model,
)

_PLAIN = types.Float, types.Integer, types.Boolean


class _DualType(types.Type):
    def unify(self, context: object, other: types.Type) -> types.Type | None:
        """A variable may hold a plain number on one branch, and a dual one on another."""
        return self if isinstance(other, _PLAIN) else None


_DUAL = _DualType("Dual")


@register_model(_DualType)
class _DualModel(models.StructModel):
    def __init__(self, manager: object, kind: types.Type) -> None:
        super().__init__(manager, kind, [("value", types.float64), ("slope", types.float64)])


make_attribute_wrapper(_DualType, "value", "value")
make_attribute_wrapper(_DualType, "slope", "slope")


def _from_plain(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    value = context.cast(builder, number, source, types.float64)
    return cgutils.make_anonymous_struct(builder, [value, value.type(0.0)])


for _kind in (*_PLAIN, types.IntegerLiteral):
    lower_cast(_kind, _DualType)(_from_plain)


@intrinsic
def dual(_: Any, value: Any, slope: Any) -> Any:
    """The dual number with these parts."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, args)

    return _DUAL(types.float64, types.float64), emit


@intrinsic
def as_dual(_: Any, number: Any) -> Any:
    """A plain or a dual number as a dual one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.cast(builder, args[0], signature.args[0], _DUAL)

    return (_DUAL(number), emit) if isinstance(number, (_DualType, *_PLAIN)) else None


_compile = numba.njit(error_model="numpy")
_OPTIONS = {"jit_options": {"error_model": "numpy"}, "strict": False}


def _unary(rule: Callable[..., Any], *functions: Callable[..., Any]) -> None:
    """Let these functions take a dual number, to which they apply the rule."""
    for function in functions:
        overload(function, **_OPTIONS)(lambda x: rule if x is _DUAL else None)


def _binary(rule: Callable[..., Any], *functions: Callable[..., Any]) -> None:
    """The same for two numbers, of which one may be plain."""
    compiled = _compile(rule)

    def choose(x: types.Type, y: types.Type) -> Callable[..., Any] | None:
        if _DUAL in (x, y) and all(isinstance(each, (_DualType, *_PLAIN)) for each in (x, y)):
            return lambda x, y: compiled(as_dual(x), as_dual(y))
        return None

    for function in functions:
        overload(function, **_OPTIONS)(choose)


def _elementary(derivative: Callable[[float], float], *functions: Callable[..., Any]) -> None:
    """Functions of one float, which all give the first one's value."""
    value, slope = functions[0], _compile(derivative)
    _unary(lambda x: dual(value(x.value), slope(x.value) * x.slope if x.slope else 0.0), *functions)


def _stepwise(function: Callable[..., Any]) -> None:
    _unary(lambda x: function(x.value), function)


def _by_values(function: Callable[..., Any]) -> None:
    _binary(lambda x, y: function(x.value, y.value), function)


def _power(x: Any, y: Any) -> Any:
    value = x.value**y.value
    by_base = y.value * x.value ** (y.value - 1) * x.slope if y.value and x.slope else 0.0
    return dual(value, by_base + (value * np.log(x.value) * y.slope if y.slope and value else 0.0))


def _whole_power(x: types.Type, y: types.Type) -> Callable[..., Any] | None:
    """By multiplication, which unlike ``pow`` vectorises."""
    if x is _DUAL and isinstance(y, types.Integer):
        return lambda x, y: dual(x.value**y, y * x.value ** (y - 1) * x.slope if y else 0.0)
    return None


@overload(np.where, **_OPTIONS)
def _where(condition: types.Type, x: types.Type, y: types.Type) -> Callable[..., Any] | None:
    if _DUAL in (x, y):
        return lambda condition, x, y: as_dual(x) if condition else as_dual(y)
    return None


def _quotient(x: Any, y: Any) -> Any:
    value = x.value / y.value
    return dual(value, (x.slope - value * y.slope) / y.value)


def _remainder(x: Any, y: Any) -> Any:
    return dual(x.value % y.value, x.slope - x.value // y.value * y.slope)


def _angle(y: Any, x: Any) -> Any:
    turning = x.value * y.slope - y.value * x.slope
    return dual(np.arctan2(y.value, x.value), turning / (x.value**2 + y.value**2))


def _radius(x: Any, y: Any) -> Any:
    value = np.hypot(x.value, y.value)
    return dual(value, (x.value * x.slope + y.value * y.slope) / value)


_elementary(lambda x: np.cos(x), np.sin, math.sin)
_elementary(lambda x: -np.sin(x), np.cos, math.cos)
_elementary(lambda x: 1 / np.cos(x) ** 2, np.tan, math.tan)
_elementary(lambda x: 1 / np.sqrt(1 - x * x), np.arcsin, math.asin)
_elementary(lambda x: -1 / np.sqrt(1 - x * x), np.arccos, math.acos)
_elementary(lambda x: 1 / (1 + x * x), np.arctan, math.atan)
_elementary(lambda x: np.cosh(x), np.sinh, math.sinh)
_elementary(lambda x: np.sinh(x), np.cosh, math.cosh)
_elementary(lambda x: 1 / np.cosh(x) ** 2, np.tanh, math.tanh)
_elementary(lambda x: 1 / np.sqrt(x * x + 1), np.arcsinh, math.asinh)
_elementary(lambda x: 1 / np.sqrt(x * x - 1), np.arccosh, math.acosh)
_elementary(lambda x: 1 / (1 - x * x), np.arctanh, math.atanh)
_elementary(lambda x: np.exp(x), np.exp, math.exp)
_elementary(lambda x: np.exp(x), np.expm1, math.expm1)
_elementary(lambda x: 1 / x, np.log, math.log)
_elementary(lambda x: 1 / (1 + x), np.log1p, math.log1p)
_elementary(lambda x: 1 / (x * math.log(10)), np.log10, math.log10)
_elementary(lambda x: 0.5 / np.sqrt(x), np.sqrt, math.sqrt)
_elementary(lambda x: 2 * x, np.square)
_elementary(lambda x: 2 / math.sqrt(math.pi) * np.exp(-x * x), math.erf)
_elementary(lambda x: -2 / math.sqrt(math.pi) * np.exp(-x * x), math.erfc)
_elementary(lambda x: -1.0 if x < 0 else 1.0, abs, np.abs, np.fabs, math.fabs)
_unary(lambda x: dual(-x.value, -x.slope), operator.neg)
_unary(lambda x: x, operator.pos, float)
for _function in (math.floor, math.ceil, np.floor, np.ceil, np.rint, np.sign, round, bool):
    _stepwise(_function)

_binary(lambda x, y: dual(x.value + y.value, x.slope + y.slope), operator.add, operator.iadd)
_binary(lambda x, y: dual(x.value - y.value, x.slope - y.slope), operator.sub, operator.isub)
_binary(
    lambda x, y: dual(x.value * y.value, x.slope * y.value + x.value * y.slope),
    operator.mul,
    operator.imul,
)
_binary(_quotient, operator.truediv, operator.itruediv)
_binary(_remainder, operator.mod, operator.imod, np.mod)
overload(operator.pow, **_OPTIONS)(_whole_power)  # the first that fits is taken
_binary(_power, operator.pow, operator.ipow, np.power, math.pow)
_binary(_angle, np.arctan2, math.atan2)
_binary(_radius, np.hypot, math.hypot)
_binary(lambda x, y: x if x.value > y.value else y, max, np.maximum)
_binary(lambda x, y: x if x.value < y.value else y, min, np.minimum)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "floordiv"):
    _by_values(getattr(operator, _name))
