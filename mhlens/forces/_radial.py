"""The kicks of round beams whose density is linear in pieces: hollow ones and measured ones."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._elementary import fma
from ._force import Breaks, Force
from ._kernel import Kernel

MAX_RADII = 100_000
_SMALLEST, _LARGEST = 1e-30, 1e30  # radii whose cubes are ordinary floats, with room to spare

# packed: code, rings, each ring's inner radius, from 0; then for each ring the enclosed current,
# as a cubic in the distance from that radius. The last ring is empty, and has no end.
_HEAD = 2


def _radial(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    rings = int(packed[1])
    for i in range(n):
        r, ring, span = abs(q[i]), 0, rings
        while span > 1:
            half = span // 2
            edge = packed[_HEAD + ring + half]
            ring += half if (r > edge) | (q[i] == edge) else 0  # an edge belongs to its right
            span -= half
        at, t = _HEAD + rings + 4 * ring, r - packed[_HEAD + ring]
        c0, c1, c2, c3 = packed[at], packed[at + 1], packed[at + 2], packed[at + 3]
        if ring == 0:  # c0 and c1 are 0, and r divides out
            f[i], df[i] = fma(c3, r, c2) * q[i], fma(2.0 * c3, r, c2)
        else:
            current = fma(fma(fma(c3, t, c2), t, c1), t, c0)
            f[i] = current / q[i]
            df[i] = (fma(fma(3.0 * c3, t, 2.0 * c2), t, c1) - current / r) / r


_KERNEL = Kernel(_radial, code=6)


class _Rings:
    """A mixin, before ``Force``: ``f(q) = a I(|q|) / q``, with I the share of current within."""

    period: float | None = None
    rise: float | None = None
    _kernel = _KERNEL
    _edges: Array
    _steps: Array  # of the slope, outward over each edge but the first

    @staticmethod
    def _tabulate(a: float, edges: Array, inner: Array, outer: Array) -> dict[str, Any]:
        """The attributes for rings between ``edges``, with these densities at their two sides."""
        start, width = edges[:-1], np.diff(edges)
        gradient = (outer - inner) / width
        c1, c2, c3 = inner * start, (inner + gradient * start) / 2, gradient / 3
        within = np.append(0, np.cumsum(width * (c1 + width * (c2 + width * c3))))
        rows = np.column_stack([within, *(np.append(c, 0) for c in (c1, c2, c3))])
        steps = (np.append(inner[1:], 0) - outer) / within[-1]
        if max(abs(rows / within[-1]).max(), abs(steps).max()) > 1e300 / max(abs(a), 1):
            raise ValueError(f"a = {a:g} is too large for so narrow a beam")
        cubics = a * (rows / within[-1])
        packed = np.concatenate([[_KERNEL.code or 0, len(edges)], edges, cubics.ravel()])
        return {"_packed": packed, "_edges": edges, "_steps": a * steps}

    def twin(self) -> Any:
        """Turn the force's graph by half a turn.

        Returns:
            ``-f(-q)``, which is this force, since it is odd.
        """
        return self

    @property
    def _knots(self) -> Array:
        return np.append(-self._edges[:0:-1], self._edges)

    @cached_property
    def _breaks(self) -> Breaks:
        radii, steps = self._edges[1:][self._steps != 0], self._steps[self._steps != 0]
        position = np.append(-radii[::-1], radii)
        return Breaks(position, np.zeros(len(position)), np.append(-steps[::-1], steps))


class HollowBeam(_Rings, Force):
    """The kick of a beam that is uniform between the radii ``inner`` and 1.

    It is 0 in the hole, ``a (q^2 - inner^2) / ((1 - inner^2) q)`` in the beam, and ``a / q``
    outside, as Gauss's law gives.

    Args:
        a: The kick at the outer edge.
        inner: The hole's radius over the outer one, below 1. With 0 the beam is a uniform disc.

    Example:
        >>> print(mh.HollowBeam(2.0, inner=0.5)([0.25, 1.0, 4.0]))
        [0.  2.  0.5]
    """

    a: float
    inner: float

    def __init__(self, a: float, inner: float) -> None:
        a, inner = _checks.real("a", a), _checks.real("inner", inner, low=0, high=1)
        if inner == 1 or 0 < inner < _SMALLEST:
            raise ValueError(f"inner must be 0, or from {_SMALLEST:g} to below 1, not {inner:g}")
        edges = np.unique([0.0, inner, 1.0])
        density = np.array([0.0, 1.0] if inner else [1.0])
        self._set(a=a, inner=inner, **self._tabulate(a, edges, density, density))


class RadialProfile(_Rings, Force):
    """The kick of a round beam of measured density: ``a / q`` times the share of current within q.

    The density is linear between the radii, keeps its first value in to the axis, and is zero
    beyond the last radius, where f is exactly ``a / q``. Its integral is exact.

    The density may not be negative. ``smooth`` does not round this beam's edge, or
    ``HollowBeam``'s.

    Args:
        r: Increasing radii, from 0 or above, as an array or a table's column. q is in their
            unit, so radii in mm go with a lens whose scale is 1e-3 m.
        density: The current per area at each radius, in any unit.
        a: ``q f(q)`` outside the beam.

    Example:
        >>> cone = mh.RadialProfile([0, 2], [1, 0], a=3.0)
        >>> print(cone([1.0, 2.0, 6.0]).round(12))
        [1.5 1.5 0.5]
    """

    r: Array
    density: Array
    a: float

    def __init__(self, r: ArrayLike, density: ArrayLike, a: float = 1.0) -> None:
        r, density = _checks.finite_array("r", r), _checks.finite_array("density", density)
        a = _checks.real("a", a)
        _check_table(r, density)
        edges, values = r, density / density.max()
        if r[0] > 0:
            edges, values = np.append(0, edges), np.append(values[0], values)
        self._set(r=r, density=density, a=a, **self._tabulate(a, edges, values[:-1], values[1:]))

    def __repr__(self) -> str:
        return f"RadialProfile({len(self.r)} radii up to {self.r[-1]:g}, a={self.a!r})"


def _check_table(r: Array, density: Array) -> None:
    if len(r) != len(density):
        raise ValueError(f"r and density differ in length: {len(r)} and {len(density)}")
    if not 2 <= len(r) <= MAX_RADII:
        raise ValueError(f"r must hold 2 to {MAX_RADII:,} radii, not {len(r):,}")
    if r.min() < 0:
        raise ValueError(
            f"r holds {r.min():g}, and a radius is not negative: of a cut through the whole "
            "beam, give one side, or the mean of the two"
        )
    if len(back := np.flatnonzero(np.diff(r) <= 0)):
        raise ValueError(f"r must increase, but {r[back[0] + 1]:g} follows {r[back[0]]:g}")
    if r[r > 0][0] < _SMALLEST or r[-1] > _LARGEST:
        raise ValueError(f"r must be 0, or between {_SMALLEST:g} and {_LARGEST:g}")
    if density.min() < 0:
        raise ValueError(
            f"density is {density.min():g} at r = {r[density.argmin()]:g}, and must not be "
            "negative: clip noise at 0, and put the current's sign into a"
        )
    if not density.any():
        raise ValueError("density is zero everywhere")
