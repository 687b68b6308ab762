"""The block of orbits on which every step works, and the pieces from which kernels are made.

A block is one flat array ``s`` whose rows are ``STRIDE`` apart, so orbit i has its x at
``s[X + i]``. With constant offsets the compiler can see that rows do not overlap, and vectorises.
The coordinates are the betatron motion about the closed orbit of each momentum, and the canonical
pair (zeta, p), where p is pzeta. Every step is the flow of a Hamiltonian, so whatever depends on p
has its partner term in zeta. A lost orbit has NaN as its x.
"""

from typing import NamedTuple

from numba import carray

from ..._checks import Array
from ...forces import WORK, call, fma, inline, select
from ._step import ForceCall, Four

BLOCK = 256  # orbits
STRIDE = BLOCK + 8  # so that rows do not fall on the same sets of the cache

# The state. AGE counts the turns lived.
X, PX, Y, PY, ZETA, P, AGE = (row * STRIDE for row in range(7))
# The zeta at which each orbit was launched, and the centroid of its slice of the bunch.
HELD_ZETA, CENTROID_X, CENTROID_Y = (row * STRIDE for row in range(7, 10))
# Scratch, which no step may expect to last. ``apply_force`` uses Q, F, DF and SPARE.
A, B, C, Q, F, DF, SPARE = (row * STRIDE for row in range(10, 17))
# Single numbers: the factor on the kicks, whether zeta moves, and how many steps to pass over.
RAMP, ZETA_MOVES, SKIP = (SPARE + WORK * STRIDE + k for k in range(3))
SIZE = SKIP + 1


class Axis(NamedTuple):
    """The closed orbit's x and y from an element's axis, each in powers of p from 0 to 2."""

    x: tuple[float, float, float]
    y: tuple[float, float, float]


@inline
def position(axis: Axis, s: Array, i: int) -> tuple[float, float]:
    """x and y of orbit i from the axis, in metres."""
    p = s[P + i]
    x = fma(p, fma(p, axis.x[2], axis.x[1]), s[X + i] + axis.x[0])
    return x, fma(p, fma(p, axis.y[2], axis.y[1]), s[Y + i] + axis.y[0])


@inline
def kick(axis: Axis, s: Array, i: int, dpx: float, dpy: float) -> None:
    """Add to px and py of orbit i. The kick must be the gradient of a function of ``position``."""
    p = s[P + i]
    s[PX + i] += dpx
    s[PY + i] += dpy
    dx, dy = fma(p, 2 * axis.x[2], axis.x[1]), fma(p, 2 * axis.y[2], axis.y[1])
    s[ZETA + i] -= fma(dpx, dx, dpy * dy)


@inline
def dot(row: Four, s: Array, i: int) -> float:
    """The row times x, px, y and py of orbit i."""
    return fma(row[0], s[X + i], row[1] * s[PX + i]) + fma(row[2], s[Y + i], row[3] * s[PY + i])


@inline
def push(way: Four, s: Array, i: int, by: float) -> None:
    """Move x, px, y and py of orbit i along a vector."""
    s[X + i], s[PX + i] = fma(by, way[0], s[X + i]), fma(by, way[1], s[PX + i])
    s[Y + i], s[PY + i] = fma(by, way[2], s[Y + i]), fma(by, way[3], s[PY + i])


@inline
def true_zeta(dispersion: Four, s: Array, i: int) -> float:
    """xtrack's zeta: where there is dispersion, betatron motion adds to ours."""
    d = dispersion
    return s[ZETA + i] + dot((-d[1], d[0], -d[3], d[2]), s, i)


@inline
def seen_zeta(dispersion: Four, s: Array, i: int) -> float:
    """The zeta on which a transverse kick depends. With the RF off, analyses hold it."""
    return select(s[ZETA_MOVES] != 0.0, true_zeta(dispersion, s, i), s[HELD_ZETA + i])


@inline
def gain(dispersion: Four, s: Array, i: int, change: float) -> None:
    """Change p, and with it the orbit from which betatron motion is measured."""
    s[P + i] += change
    push(dispersion, s, i, -change)


@inline
def apply_force(force: ForceCall, s: Array, n: int) -> None:
    """From the row Q to the rows F and DF."""
    block, packed = carray(s, SIZE), carray(force.packed, 1)
    call(int(force.address), packed, block[Q : Q + n], block[F:], block[DF:], block[SPARE:], 0)
