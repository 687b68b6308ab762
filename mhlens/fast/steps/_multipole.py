"""A magnet's field beyond the quadrupole."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xtrack as xt
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ..._checks import Array
from ...forces import fma, inline
from ._block import DF, PX, PY, RAMP, ZETA, ZETA_MOVES, A, Axis, B, F, P, X, Y, kick, position
from ._kinds import ElementKind, Station, roll_of, shift_of
from ._optics import Section, across
from ._step import AnyStep, Step, StepKernel, Table, load

Field = NDArray[np.complex128]  # the kick of ``px - i py``, in powers of ``x + i y``


class Sextupole(NamedTuple):
    """An upright one on the orbit, in a ring with no vertical dispersion."""

    dispersion: float
    second_order: float  # of the dispersion
    strength: float


class ToSextupole(NamedTuple):
    """A section and the sextupole at its end, in one pass."""

    section: Section
    sextupole: Sextupole


class Multipole(NamedTuple):
    """The real and imaginary part of each term of a ``Field``, from the top down to the square."""

    axis: Axis
    number: float
    terms: Table


@inline
def _sextupole_kick(k: Sextupole, strength: float, s: Array, i: int) -> float:
    p, y = s[P + i], s[Y + i]
    x = fma(p, fma(p, k.second_order, k.dispersion), s[X + i])
    square = fma(x, x, -y * y)
    s[PX + i] = fma(strength, square, s[PX + i])
    s[PY + i] = fma(-2 * strength, x * y, s[PY + i])
    return square


@StepKernel
def _sextupole(s: Array, n: int, c: Array) -> None:
    k = load(Sextupole, c)
    strength = s[RAMP] * k.strength
    if s[ZETA_MOVES]:
        first, second = -strength * k.dispersion, -2 * strength * k.second_order
        for i in range(n):
            square = _sextupole_kick(k, strength, s, i)
            s[ZETA + i] = fma(square, fma(s[P + i], second, first), s[ZETA + i])
    else:
        for i in range(n):
            _sextupole_kick(k, strength, s, i)


@StepKernel
def _to_sextupole(s: Array, n: int, c: Array) -> None:
    section, k = load(ToSextupole, c)
    strength = s[RAMP] * k.strength
    if s[ZETA_MOVES]:
        first, second = -strength * k.dispersion, -2 * strength * k.second_order
        for i in range(n):
            zeta, square = across(section, s, i), _sextupole_kick(k, strength, s, i)
            s[ZETA + i] = fma(square, fma(s[P + i], second, first), zeta)
    else:
        for i in range(n):
            across(section, s, i)
            _sextupole_kick(k, strength, s, i)


def fused(steps: Sequence[AnyStep]) -> list[AnyStep]:
    """With each sextupole in the pass of the section before it, which spares loads and stores."""
    joined: list[AnyStep] = []
    for step in steps:
        before, own = joined[-1].coefficients if joined else None, step.coefficients
        if isinstance(before, Section) and isinstance(own, Sextupole):
            joined[-1] = Step(_to_sextupole, ToSextupole(before, own))
        else:
            joined.append(step)
    return joined


@StepKernel
def _multipole(s: Array, n: int, c: Array) -> None:
    axis, count, terms = load(Multipole, c)
    ramp, top = s[RAMP], complex(terms[0], terms[1])
    for i in range(n):
        s[A + i], s[B + i] = position(axis, s, i)
        s[F + i], s[DF + i] = top.real, top.imag
    for k in range(1, int(count)):
        term = complex(terms[2 * k], terms[2 * k + 1])
        for i in range(n):
            value = complex(s[F + i], s[DF + i]) * complex(s[A + i], s[B + i]) + term
            s[F + i], s[DF + i] = value.real, value.imag
    for i in range(n):
        w = complex(s[A + i], s[B + i])
        value = complex(s[F + i], s[DF + i]) * (w * w)
        kick(axis, s, i, ramp * value.real, -ramp * value.imag)


def multipole(axis: Axis, field: Field) -> list[Step]:
    """The steps of a field about this axis, less its first two terms."""
    terms = np.trim_zeros(np.asarray(field, complex)[2:], "b")
    if len(terms) == 1 and not terms.imag.any() and not (any(axis.y) or axis.x[0]):
        return [Step(_sextupole, Sextupole(axis.x[1], axis.x[2], terms[0].real))]
    pairs = Table(np.column_stack([terms.real, terms.imag])[::-1])
    return [Step(_multipole, Multipole(axis, len(terms), pairs))] if len(terms) else []


def field_of(magnet: xt.BeamElement, share: float = 1.0) -> Field:
    """A share of a magnet's field beyond its own quadrupole, about the ring's axis."""
    normal, skew = magnet.get_total_knl_ksl()
    own = -share * (normal + 1j * skew) / [math.factorial(k) for k in range(len(normal))]
    own[:2], back = 0, roll_of(magnet).conjugate()
    moved = Polynomial(own)(Polynomial([-shift_of(magnet) * back, back]))
    return back * moved.coef.astype(complex)


def as_multipole(field: Field) -> xt.Multipole:
    """xtrack's element for a field."""
    strengths = -field * [math.factorial(k) for k in range(len(field))]
    return xt.Multipole(knl=strengths.real.tolist(), ksl=strengths.imag.tolist())


def _steps(magnet: xt.Multipole, at: Station) -> list[Step]:
    """Of a thin magnet that takes a lens's place, so that no feed-down is in the optics."""
    shift = shift_of(magnet)
    field = Polynomial(field_of(magnet))(Polynomial([shift, 1])).coef
    return multipole(at.axis(magnet), at.reference.chi[0] * field)


KINDS = [ElementKind(("Multipole",), _steps, "field")]
