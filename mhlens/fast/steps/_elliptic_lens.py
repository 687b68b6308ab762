"""Danilov and Nagaitsev's lens, of the potential Re ``z asin(z) / sqrt(1 - z^2)``."""

from __future__ import annotations

from typing import NamedTuple

import xtrack as xt

from ..._checks import Array
from ...forces import arcsine, complex_sqrt, reciprocal
from ._block import DF, RAMP, SPARE, A, Axis, B, F, Q, kick, position
from ._kinds import ElementKind, Station, roll_of
from ._step import Step, StepKernel, load


class EllipticLens(NamedTuple):
    """z is ``x + i y`` in the lens's frame, in units of its half-gap."""

    axis: Axis
    cosine: float  # of its roll
    sine: float
    per_metre: float
    strength: float  # radians


@StepKernel
def _elliptic(s: Array, n: int, c: Array) -> None:
    k = load(EllipticLens, c)
    inward = complex(k.cosine, -k.sine) * k.per_metre
    outward = complex(k.cosine, -k.sine) * (s[RAMP] * k.strength)
    for i in range(n):
        x, y = position(k.axis, s, i)
        z = complex(x, y) * inward
        root = complex_sqrt((1.0 - z) * (1.0 + z))
        s[A + i], s[B + i], s[F + i], s[DF + i] = z.real, z.imag, root.real, root.imag
    for i in range(n):
        angle = arcsine(complex(s[A + i], s[B + i]), complex(s[F + i], s[DF + i]))
        s[Q + i], s[SPARE + i] = angle.real, angle.imag
    for i in range(n):
        over = reciprocal(complex(s[F + i], s[DF + i]))
        slope = (complex(s[A + i], s[B + i]) + complex(s[Q + i], s[SPARE + i]) * over) * over * over
        kick(k.axis, s, i, (slope * outward).real, -(slope * outward).imag)


def _steps(lens: xt.NonLinearLens, at: Station) -> list[Step]:
    """xtrack's element takes no account of chi."""
    if not lens.knll:
        return []
    roll = roll_of(lens)
    coefficients = at.axis(lens), roll.real, roll.imag, 1 / lens.cnll, -lens.knll / lens.cnll
    return [Step(_elliptic, EllipticLens(*coefficients))]


KINDS = [ElementKind(("NonLinearLens",), _steps, "lens")]
