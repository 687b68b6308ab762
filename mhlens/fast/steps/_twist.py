"""Turn the normalised planes by angles that depend on the momentum and on the actions."""

import math
from typing import NamedTuple

from ..._checks import Array
from ...forces import fma, inline, select, sincos
from ._block import PX, PY, ZETA, A, B, P, X, Y
from ._step import Four, Step, StepKernel, load

_TURN = 2 * math.pi
_SMALL = 1 / 16  # radians, up to which the short series are exact to rounding


class Detuning(NamedTuple):
    """The change of the tunes with the actions, in 1/m."""

    xx: float = 0.0
    xy: float = 0.0
    yy: float = 0.0


class Twist(NamedTuple):
    """Tunes, by the powers of p from 1 to 4, and by the actions."""

    qx: Four = (0.0, 0.0, 0.0, 0.0)
    qy: Four = (0.0, 0.0, 0.0, 0.0)
    detuning: Detuning = Detuning()


def twist(terms: Twist) -> list[Step]:
    """The step, unless it does nothing."""
    return [Step(_twist, terms)] if any(map(any, terms)) else []


@inline
def _in_radians(k: Four) -> Four:
    return _TURN * k[0], _TURN * k[1], _TURN * k[2], _TURN * k[3]


@inline
def _phase(k: Four, p: float) -> tuple[float, float]:
    """The polynomial and its slope."""
    slope = fma(p, fma(p, fma(p, 4 * k[3], 3 * k[2]), 2 * k[1]), k[0])
    return p * fma(p, fma(p, fma(p, k[3], k[2]), k[1]), k[0]), slope


@inline
def _small_sincos(angle: float) -> tuple[float, float]:
    z = angle * angle
    sine = fma(angle * z, fma(z, fma(z, -1 / 5040, 1 / 120), -1 / 6), angle)
    return sine, fma(z, fma(z, fma(z, fma(z, 1 / 40320, -1 / 720), 1 / 24), -0.5), 1.0)


@inline
def _turn(s: Array, x: int, px: int, sine: float, cosine: float) -> None:
    u, v = s[x], s[px]
    s[x], s[px] = fma(cosine, u, sine * v), fma(cosine, v, -sine * u)


@inline
def _turn_plane(s: Array, n: int, x: int, px: int, angle: int) -> None:
    """Both loops give the same bits for a small angle, so no orbit depends on its neighbours."""
    large = False
    for i in range(n):
        large |= abs(s[angle + i]) > _SMALL
    if large:
        for i in range(n):
            near, far = _small_sincos(s[angle + i]), sincos(s[angle + i] * (4 / _TURN))
            wide = abs(s[angle + i]) > _SMALL
            _turn(s, x + i, px + i, select(wide, far[0], near[0]), select(wide, far[1], near[1]))
    else:
        for i in range(n):
            sine, cosine = _small_sincos(s[angle + i])
            _turn(s, x + i, px + i, sine, cosine)


@StepKernel
def _twist(s: Array, n: int, c: Array) -> None:
    k = load(Twist, c)
    kx, ky = _in_radians(k.qx), _in_radians(k.qy)
    xx, xy, yy = math.pi * k.detuning.xx, math.pi * k.detuning.xy, math.pi * k.detuning.yy
    for i in range(n):
        twice_jx = fma(s[X + i], s[X + i], s[PX + i] * s[PX + i])
        twice_jy = fma(s[Y + i], s[Y + i], s[PY + i] * s[PY + i])
        (a, slope_x), (b, slope_y) = _phase(kx, s[P + i]), _phase(ky, s[P + i])
        s[A + i] = fma(xx, twice_jx, fma(xy, twice_jy, a))
        s[B + i] = fma(xy, twice_jx, fma(yy, twice_jy, b))
        s[ZETA + i] = fma(0.5, fma(twice_jx, slope_x, twice_jy * slope_y), s[ZETA + i])
    _turn_plane(s, n, X, PX, A)
    _turn_plane(s, n, Y, PY, B)
