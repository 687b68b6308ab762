"""Branch-free elementary functions, good to a few ulp. Calls to libm would stop vectorisation.

The coefficients are Chebyshev fits, highest power first. NaN and inf give NaN.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ._kernel import inline

# sin(pi r/2)/r and (cos(pi r/2) - 1)/r^2 in r^2, for |r| <= 1/2
_SIN = (
    5.633933781537854e-08,
    -3.59864335298231e-06,
    0.0001604411507421909,
    -0.004681754132340976,
    0.07969262624604301,
    -0.6459640975062443,
    1.5707963267948966,
)
_COS = (
    -6.329396344967424e-09,
    4.710678405505227e-07,
    -2.5202039028029178e-05,
    0.0009192602745468447,
    -0.020863480763340773,
    0.2536695079010478,
    -1.2337005501361697,
)
# (atan(t)/t - 1)/t^2 in t^2, for |t| <= tan(pi/8)
_ATAN = (
    -0.01917688711906226,
    0.03923165829558719,
    -0.0508544973794026,
    0.0585814891280221,
    -0.06664511447381948,
    0.07692183190826087,
    -0.09090904578123903,
    0.11111111015256361,
    -0.14285714284666542,
    0.1999999999999552,
    -0.3333333333333333,
)
_TAN_EIGHTH = math.sqrt(2) - 1
# (exp(r) - 1)/r by its Taylor series, for |r| <= ln(2)/2
_EXPM1 = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LN2 = math.log(2)
# 2 atanh(t)/t in t^2, for |t| <= 0.172
_ATANH = tuple(2 / k for k in range(21, 0, -2))


def _muladd(builder: Any, *values: Any) -> Any:
    double = ir.DoubleType()
    kind = ir.FunctionType(double, [double] * 3)
    return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), values)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a*b + c``, fused where the processor can, and alike in vector and scalar code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _muladd(builder, *args)

    return types.float64(*[types.float64] * 3), emit


@intrinsic
def select(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """``a if condition else b``, as one instruction; chained branches compile to slower masks."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return types.float64(types.boolean, types.float64, types.float64), emit


@intrinsic
def horner(_: Any, coefficients: Any, z: Any) -> Any:
    """A polynomial, as two chains in z^2, since one would wait twice as long on its results."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        terms = [builder.extract_value(args[0], i) for i in range(len(coefficients))]
        square = builder.fmul(args[1], args[1])
        for i in range(2, len(terms)):
            terms[i] = _muladd(builder, terms[i - 2], square, terms[i])
        return _muladd(builder, terms[-2], args[1], terms[-1])

    return types.float64(coefficients, types.float64), emit


@intrinsic(prefer_literal=True)
def terms(_: Any, packed: Any, start: Any, count: Any) -> Any:
    """``packed[start : start + count]`` as a tuple, for ``horner``; count must be a constant."""
    kind = types.UniTuple(types.float64, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.gep(args[0], [args[1]])
        places = (builder.gep(first, [args[1].type(i)]) for i in range(len(kind)))
        return context.make_tuple(builder, kind, [builder.load(place) for place in places])

    return kind(packed, types.intp, count), emit


@intrinsic
def _power_of_two(_: Any, n: Any) -> Any:
    """``2**n`` for a whole float n from -1022 to 1023, by moving its bits into the exponent."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double, integer = ir.DoubleType(), ir.IntType(64)
        biased = builder.bitcast(builder.fadd(args[0], double(2.0**52 + 1023)), integer)
        return builder.bitcast(builder.shl(biased, integer(52)), double)

    return types.float64(types.float64), emit


@intrinsic
def _split(_: Any, x: Any) -> Any:
    """m and n with ``x = m 2**n`` and m from sqrt(1/2) to sqrt(2), for a normal x above zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double, integer = ir.DoubleType(), ir.IntType(64)
        root, one, whole = (int(np.float64(each).view(np.int64)) for each in (0.5**0.5, 1, 2**52))
        bits = builder.add(builder.bitcast(args[0], integer), integer(one - root))
        mantissa = builder.add(builder.and_(bits, integer(2**52 - 1)), integer(root))
        biased = builder.bitcast(
            builder.or_(builder.lshr(bits, integer(52)), integer(whole)), double
        )
        parts = builder.bitcast(mantissa, double), builder.fsub(biased, double(2.0**52 + 1023))
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 2)(types.float64), emit


@inline
def exp_and_secant(z: float) -> tuple[float, float]:
    """``exp(-z)`` and ``(1 - exp(-z)) / z``, for z >= 0.

    The second is good to a few ulp, down to z = 0. The first is good to 1e-16 of 1, and stays at
    1e-304 beyond z = 700.
    """
    capped = select(z > 700.0, 700.0, z)
    n = np.rint(capped * (1 / _LN2))
    r = fma(n, _LN2, -capped)
    series, power = horner(_EXPM1, r), _power_of_two(-n)
    rest = power * r * series
    return power + rest, select(n == 0.0, series, (1.0 - power - rest) / z)


@inline
def small_sincos(t: float) -> tuple[float, float]:
    """Sine and cosine of ``t`` quarter turns, for ``|t| <= 1/2``."""
    z = t * t
    return t * horner(_SIN, z), fma(z, horner(_COS, z), 1.0)


@inline
def sincos(t: float) -> tuple[float, float]:
    """Sine and cosine of ``t`` quarter turns."""
    n = np.rint(t)
    s, c = small_sincos(t - n)
    quadrant = n - 4.0 * np.rint(0.25 * n)  # -2 to 2
    even = 1.0 - abs(quadrant)
    odd = even == 0.0
    return (quadrant * c if odd else even * s), (-quadrant * s if odd else even * c)


@inline
def atan2(y: float, x: float) -> float:
    """The angle of ``(x, y)``; NaN at the origin."""
    steep = abs(y) > abs(x)
    small = abs(x) if steep else abs(y)
    large = abs(y) if steep else abs(x)
    wide = small > _TAN_EIGHTH * large
    t = (small - large if wide else small) / (small + large if wide else large)
    z = t * t
    angle = fma(t * z, horner(_ATAN, z), t) + (math.pi / 4 if wide else 0.0)
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(math.pi - angle if x < 0.0 else angle, y)


@inline
def cell(q: float, period: float, inverse: float) -> float:
    """``floor(q / period)``, decided at the nearest border so that rounding cannot miss a cell."""
    border = np.rint(q * inverse)
    return border - (1.0 if q < border * period else 0.0)


@inline
def log(x: float) -> float:
    """The natural logarithm of a normal x above zero."""
    m, n = _split(x)
    t = (m - 1.0) / (m + 1.0)
    return fma(n, _LN2, t * horner(_ATANH, t * t)) + 0.0 * x


@inline
def complex_log(z: complex) -> complex:
    return complex(0.5 * log(fma(z.real, z.real, z.imag * z.imag)), atan2(z.imag, z.real))


@inline
def complex_sqrt(z: complex) -> complex:
    larger = math.sqrt(0.5 * (math.sqrt(fma(z.real, z.real, z.imag * z.imag)) + abs(z.real)))
    smaller, right = 0.5 * abs(z.imag) / larger, z.real >= 0.0
    return complex(
        select(right, larger, smaller), math.copysign(select(right, smaller, larger), z.imag)
    )


@inline
def reciprocal(z: complex) -> complex:
    inverse = 1.0 / fma(z.real, z.real, z.imag * z.imag)
    return complex(z.real * inverse, -z.imag * inverse)


@inline
def arcsine(z: complex, cosine: complex) -> complex:
    """``arcsin z``, given ``cosine = sqrt(1 - z^2)``, in a form that does not cancel."""
    side = math.copysign(1.0, z.imag)
    w = complex_log(complex(cosine.real + side * z.imag, cosine.imag - side * z.real))
    return complex(-side * w.imag, side * w.real)


@inline
def complex_sincos(t: float, u: float) -> tuple[complex, complex]:
    """Sine and cosine of ``t + iu`` quarter turns."""
    s, c = sincos(t)
    y = u * (math.pi / 2)
    small, secant = exp_and_secant(abs(y))
    mean = 0.5 * (1.0 / small + 1.0)
    sinh, cosh = y * secant * mean, 0.5 * (1.0 / small + small)
    return complex(s * cosh, c * sinh), complex(c * cosh, -s * sinh)
