"""The kick of a straight wire of finite length, parallel to the beam."""

from __future__ import annotations

import math
from typing import NamedTuple

import xtrack as xt
from scipy.constants import mu_0, speed_of_light

from ..._checks import Array
from ._block import RAMP, Axis, kick, position
from ._kinds import ElementKind, Station, roll_of
from ._step import Step, StepKernel, load

_CORE = 1e-60  # m², so that a particle on the wire itself does not divide by zero


class WireKick(NamedTuple):
    """A radial kick about the wire, less a constant one."""

    axis: Axis
    strength: float
    near: float  # squared distances along s, from an end of the wire to the ends of its reach
    far: float
    subtract_x: float  # along the ring's own x and y
    subtract_y: float


@StepKernel
def _wire_kick(s: Array, n: int, c: Array) -> None:
    k = load(WireKick, c)
    ramp = s[RAMP]
    for i in range(n):
        x, y = position(k.axis, s, i)
        r2 = x * x + y * y + _CORE
        # The field integrates to the difference of these roots; their sum loses no digits.
        pull = k.strength / (r2 * (math.sqrt(k.far + r2) + math.sqrt(k.near + r2)))
        kick(k.axis, s, i, -ramp * (pull * x + k.subtract_x), -ramp * (pull * y + k.subtract_y))


def _steps(element: xt.BeamElement, at: Station) -> list[Step]:
    # xtrack's wire does not heed chi.
    rigidity = at.reference.p0c[0] / (speed_of_light * at.reference.q0)
    length, reach = element.L_phy, element.L_int
    subtract = roll_of(element) * complex(element.post_subtract_px, element.post_subtract_py)
    coefficients = WireKick(
        axis=at.axis(element, element.xma, element.yma),
        strength=mu_0 * element.current * length * reach / (2 * math.pi * rigidity),
        near=((reach - length) / 2) ** 2,
        far=((reach + length) / 2) ** 2,
        subtract_x=subtract.real,
        subtract_y=subtract.imag,
    )
    return [Step(_wire_kick, coefficients)]


KINDS = [ElementKind(("Wire",), _steps)]
