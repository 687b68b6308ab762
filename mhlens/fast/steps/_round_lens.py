"""A radial kick: our round lens, and xtrack's hollow electron lens."""

from __future__ import annotations

import math
from typing import NamedTuple

import xtrack as xt
from scipy import constants

from ..._checks import Array
from ...elements import MHRoundLens
from ...forces import HollowBeam, fma, select
from ._block import RAMP, A, Axis, B, C, F, Q, apply_force, kick, position
from ._kinds import ElementKind, Station, shift_of
from ._step import ForceCall, Step, StepKernel, load


class RoundLens(NamedTuple):
    """The kick is ``strength ((f(centre + r) - level) / r - linear_slope)`` times (x, y)."""

    axis: Axis
    per_metre: float  # units of r
    strength: float  # 1/m
    centre: float
    level: float
    linear_slope: float
    central_slope: float  # which stands for the quotient near the axis
    linear_radius: float  # up to here
    force: ForceCall


@StepKernel
def _round(s: Array, n: int, c: Array) -> None:
    k = load(RoundLens, c)
    strength = s[RAMP] * k.strength
    for i in range(n):
        x, y = s[A + i], s[B + i] = position(k.axis, s, i)
        r = math.sqrt(fma(x, x, y * y)) * k.per_metre
        s[C + i], s[Q + i] = r, k.centre + r
    apply_force(k.force, s, n)
    for i in range(n):
        r = s[C + i]
        slope = select(r <= k.linear_radius, k.central_slope, (s[F + i] - k.level) / r)
        weight = strength * (slope - k.linear_slope)
        kick(k.axis, s, i, weight * s[A + i], weight * s[B + i])


def _steps(lens: MHRoundLens, at: Station) -> list[Step]:
    coefficients = RoundLens(
        axis=at.axis(lens, lens.offset_x, lens.offset_y),
        per_metre=1 / lens.scale,
        strength=at.reference.chi[0] * lens.strength,
        centre=lens.centre,
        level=lens.force(float(lens.centre)),
        linear_slope=lens.linear_slope,
        central_slope=lens._central_slope,
        linear_radius=lens._linear_radius,
        force=ForceCall.of(lens.force),
    )
    return [Step(_round, coefficients)] if lens.strength else []


def _elens_steps(lens: xt.Elens, at: Station) -> list[Step]:
    """Its kick on momentum, by xtrack's formula."""
    reference, outer = at.reference, lens.outer_radius
    beta, beta_e = reference.beta0[0], math.sqrt(1 - (1 + lens.voltage / xt.ELECTRON_MASS_EV) ** -2)
    rigidity = reference.p0c[0] / (reference.q0 * constants.c)
    field = constants.mu_0 * lens.current * lens.elens_length / (2 * math.pi * outer)
    angle = -field * (1 + beta_e * beta) / (rigidity * beta_e * beta) / reference.chi[0] ** 2
    force, shift = HollowBeam(1.0, lens.inner_radius / outer), shift_of(lens)
    return _steps(MHRoundLens(force, outer, angle / outer, 0.0, shift.real, shift.imag), at)


def _is_uniform(lens: xt.Elens) -> bool:
    return not (lens.polynomial_order or lens.residual_kick_x or lens.residual_kick_y)


KINDS = [
    ElementKind(("MHRoundLens",), _steps, "lens"),
    ElementKind(("Elens",), _elens_steps, "lens", accepts=_is_uniform),
]
