"""Our lens in one plane, plain or as a vacuum field."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...elements import MHLens
from ...forces import fma, select
from ._block import DF, RAMP, A, Axis, B, F, Q, apply_force, kick, position
from ._kinds import ElementKind, Station, roll_of
from ._step import ForceCall, Step, StepKernel, load


class Lens(NamedTuple):
    """The kick is ``strength (f(centre + u) - 2 centre - linear_slope u)`` along u."""

    axis: Axis
    cosine: float  # of u's direction
    sine: float
    per_metre: float  # units of q
    strength: float  # radians
    centre: float
    linear_slope: float
    strip: float  # the half-width in which a vacuum field exists, in units of q
    force: ForceCall


@StepKernel
def _plain(s: Array, n: int, c: Array) -> None:
    k = load(Lens, c)
    strength = s[RAMP] * k.strength
    for i in range(n):
        x, y = position(k.axis, s, i)
        s[A + i] = fma(k.cosine, x, k.sine * y) * k.per_metre
        s[Q + i] = k.centre + s[A + i]
    apply_force(k.force, s, n)
    for i in range(n):
        along = strength * fma(-k.linear_slope, s[A + i], s[F + i] - 2 * k.centre)
        kick(k.axis, s, i, k.cosine * along, k.sine * along)


@StepKernel
def _vacuum(s: Array, n: int, c: Array) -> None:
    k = load(Lens, c)
    strength, cosine, sine = s[RAMP] * k.strength, k.cosine, k.sine
    for i in range(n):
        x, y = position(k.axis, s, i)
        s[A + i] = fma(cosine, x, sine * y) * k.per_metre
        v = fma(cosine, y, -sine * x) * k.per_metre
        s[Q + i] = k.centre + s[A + i]
        s[B + i] = s[DF + i] = select(abs(v) < k.strip, v, np.nan)
    apply_force(k.force, s, n)
    for i in range(n):
        along = strength * fma(-k.linear_slope, s[A + i], s[F + i] - 2 * k.centre)
        across = strength * fma(k.linear_slope, s[B + i], -s[DF + i])
        kick(k.axis, s, i, cosine * along - sine * across, sine * along + cosine * across)


def _steps(lens: MHLens, at: Station) -> list[Step]:
    way = 1j if lens.plane == "y" else 1 + 0j
    offset, direction = lens.offset * way, roll_of(lens) * way
    coefficients = Lens(
        axis=at.axis(lens, offset.real, offset.imag),
        cosine=direction.real,
        sine=direction.imag,
        per_metre=1 / lens.scale,
        strength=at.reference.chi[0] * lens.strength * lens.scale,
        centre=lens.centre,
        linear_slope=lens.linear_slope,
        strip=lens._strip,
        force=ForceCall.of(lens.force, at_complex_points=bool(lens.vacuum)),
    )
    return [Step(_vacuum if lens.vacuum else _plain, coefficients)] if lens.strength else []


KINDS = [ElementKind(("MHLens",), _steps, "lens")]
