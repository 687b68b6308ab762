"""Between xtrack's ``COORDINATES`` and the first six rows of a block."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._checks import Array
from ..forces import fma, jit
from ..lattice.reading import DELTA, ZETA, to_pzeta
from .steps import Station


def to_block(z: Array, at: Station) -> Array:
    """In shape (6, orbits). An orbit with a NaN anywhere gets one as its x."""
    with np.errstate(invalid="ignore", over="ignore"):
        p = to_pzeta(z[DELTA], at.reference.beta0[0])
        x, px, y, py = betatron = z[:4] - polyval(p, at.orbit[:, :4])
        dx, dpx, dy, dpy = at.orbit[1, :4, None] + 2 * at.orbit[2, :4, None] * p
        zeta = z[ZETA] - (dx * px - dpx * x + dy * py - dpy * y)
        own = sum(np.outer(column, row) for column, row in zip(at.basis.T, betatron, strict=True))
        return np.vstack([own, zeta, p]) + 0 * zeta


def from_block(state: Array, at: Station) -> Array:
    """The way back, for any shape after the six rows."""
    z, inverse, orbit = np.empty(state.shape), np.linalg.inv(at.basis), at.orbit.copy()
    _to_physical(state.reshape(6, -1), inverse, orbit, at.reference.beta0[0], z.reshape(6, -1))
    return z


@jit
def _to_physical(u: Array, matrix: Array, orbit: Array, beta0: float, z: Array) -> None:
    x, px, y, py, zeta, p = u[0], u[1], u[2], u[3], u[4], u[5]
    delta, true_zeta = z[DELTA], z[ZETA]
    for i in range(len(p)):
        gain = p[i] * fma(beta0 * beta0, p[i], 2.0) + 0.0 * (x[i] + px[i] + y[i] + py[i])
        delta[i] = gain / (1.0 + math.sqrt(1.0 + gain))
    for i in range(len(p)):
        true_zeta[i] = zeta[i] + 0.0 * delta[i]
    for k in range(4):
        (a, b, c, d), out, (o0, o1, o2) = matrix[k], z[k], orbit[:, k]
        sign = 1.0 if k % 2 else -1.0
        d1, d2 = sign * orbit[1, k ^ 1], 2 * sign * orbit[2, k ^ 1]
        for i in range(len(p)):
            out[i] = fma(a, x[i], b * px[i]) + fma(c, y[i], d * py[i])
        for i in range(len(p)):
            true_zeta[i] += out[i] * fma(d2, p[i], d1)
            out[i] += fma(p[i], fma(p[i], o2, o1), o0) + 0.0 * delta[i]
