"""Find the solutions of f(q) = 2q, on the plane or modulo the period."""

from fractions import Fraction

import numpy as np

from .._checks import Array, Mask
from ..forces import WORK, Force, call, jit

_GRID = 2048  # points a period
_MAX_CELLS = 64
_OUTWARD = np.geomspace(1e-9, 1e9, 4 * _GRID)  # the grid beyond the knots, in units of their span


def fixed_points(force: Force, torus: bool) -> Array:
    """The fixed points, best first: stable ones, then those nearer the middle of the search.

    A segment of fixed points is given by its middle. Where they repeat with the period, one
    period's are given. A smooth force that only touches 2q between grid points is missed.
    """
    period = force.period
    if torus and period:
        force = force._unwrapped()
        grid = _periodic_grid(force, -1, 2)
        levels = np.unique(np.rint((force(grid) - 2 * grid) / period))
        levels = levels[np.argsort(abs(levels), kind="stable")][:_MAX_CELLS]
        found = np.concatenate([_roots(force, grid, level * period) for level in levels])
        found, middle = found[(found >= 0) & (found < period)], 0.0
    elif period and force.mean_slope is not None and abs(force.mean_slope - 2) < 1e-12:
        found, middle = _roots(force, _periodic_grid(force, -2, 2), 0.0), 0.0
        found = found[(found > -period / 2) & (found <= period / 2)]
    elif period and force.mean_slope is not None:
        grid = _periodic_grid(force, 0, 1)
        reach = (force(grid) - force.mean_slope * grid) / (2 - force.mean_slope)
        middle = (reach.min() + reach.max()) / 2
        half = min(np.ptp(reach) / 2, _MAX_CELLS * period / 2)
        first, last = np.floor((middle + np.array([-half, half])) / period)
        found = _roots(force, _periodic_grid(force, first - 1, last + 2), 0.0)
    else:
        knots = force._knots if len(force._knots) else np.zeros(1)
        outward = _OUTWARD * (np.ptp(knots) or 1.0)
        inside = np.linspace(knots[0], knots[-1], _GRID)
        grid = np.concatenate([knots[0] - outward, inside, knots, knots[-1] + outward])
        found, middle = _roots(force, _with_neighbours(grid, force._breaks.position), 0.0), 0.0
    return found[np.lexsort((-found, abs(found - middle), ~is_stable(force, found)))]


def is_stable(force: Force, q: Array) -> Mask:
    """Whether the slope on both sides of q is within [-2, 2]."""
    step = 1e-9 * (force.period or 1.0) + 8 * np.spacing(abs(q))
    return np.maximum(abs(force.slope(q - step)), abs(force.slope(q + step))) <= 2


def _periodic_grid(force: Force, first: float, stop: float) -> Array:
    assert force.period
    cells = np.arange(first, stop)[:, None] * force.period
    even = cells + np.linspace(0, force.period, _GRID, endpoint=False)
    breaks = force._breaks.position[: 8 * _GRID] % force.period
    return _with_neighbours(np.append(even, stop * force.period), (cells + breaks).ravel())


def _with_neighbours(grid: Array, breaks: Array) -> Array:
    sides = [np.nextafter(breaks, -np.inf), breaks, np.nextafter(breaks, np.inf)]
    return np.unique(np.concatenate([grid, *sides]))


def _roots(force: Force, grid: Array, level: float) -> Array:
    def excess(q: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return force(q) - 2 * q - level

    def signs(q: Array) -> Array:
        """Those of the excess, with 0 where it is within rounding."""
        return _signs(q, *force._evaluate(q, with_slope=True), level, force.period or 0.0)

    sign = signs(grid)
    edges = np.flatnonzero(np.diff(sign == 0, prepend=False, append=False))
    on_grid = (grid[edges[::2]] + grid[edges[1::2] - 1]) / 2

    crossing = np.flatnonzero(sign[:-1] * sign[1:] < 0)
    low, high = grid[crossing], grid[crossing + 1]
    _bisect(force._kernel.compiled.address, force._packed, level, low, high, sign[crossing])
    best = np.where(abs(excess(low)) < abs(excess(high)), low, high)
    crossed = best[
        (signs(best) == 0) | (abs(excess(best)) < 1e-12 * abs(grid[crossing]))
    ]  # no jump
    roots = np.array([_snapped(force, q, level) for q in np.append(on_grid, crossed)])
    return roots[~np.isnan(roots)]


@jit
def _signs(q: Array, f: Array, df: Array, level: float, period: float) -> Array:
    signs, least = np.empty(len(q)), np.spacing(period + abs(level))
    for i in range(len(q)):
        excess, steepness = f[i] - 2 * q[i] - level, 2 + (abs(df[i]) if np.isfinite(df[i]) else 0.0)
        near = abs(excess) <= 1e-14 * steepness * abs(q[i]) + 16 * least + 1e-300  # a quick look
        vanishes = near and abs(excess) <= 8 * (steepness * np.spacing(abs(q[i])) + least)
        signs[i] = 0.0 if vanishes else np.sign(excess)
    return signs


@jit
def _bisect(
    address: int, packed: Array, level: float, low: Array, high: Array, sign: Array
) -> None:
    """Close each bracket of ``f(q) - 2q = level``, in place. ``sign`` is the excess's at low."""
    f, df, work = np.empty(len(low)), np.empty(len(low)), np.empty(WORK * len(low))
    for _ in range(64):
        middle = (low + high) / 2
        call(address, packed, middle, f, df, work, 0)
        for i in range(len(low)):
            if (f[i] - 2 * middle[i] - level) * sign[i] > 0:
                low[i] = middle[i]
            else:
                high[i] = middle[i]


def _snapped(force: Force, q: float, level: float) -> float:
    """The simple fraction next to q, if it solves the equation at least as well.

    It is NaN if f jumps there, so that q solves the equation only as a limit.
    """
    simple = float(Fraction(q).limit_denominator(10_000))
    near = abs(simple - q) <= 1e-13 * max(abs(q), force.period or 0.0) + 1e-300
    here, there = (abs(force(x) - 2 * x - level) for x in (q, simple))
    if near and there - here > 1e-6 * (force.period or 1.0) and len(force.jumps):
        return np.nan
    return simple if near and there <= here + 4 * np.spacing(abs(q) + abs(level)) else q
