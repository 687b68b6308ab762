"""Periodic orbits and their stability, by Newton's method from many seeds."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array
from ..maps import Map, as_map
from ._sampling import seeds

MAX_PERIOD, MAX_POINTS = 1000, 20_000_000
_NEWTON_STEPS = 80
_EPS = float(np.finfo(float).eps)
_ON_KNOT, _SAME, _SAME_PARABOLIC = 1e-9, 1e-7, 1e-4  # distances, in units of L
_MOST_BLUR = 0.02  # in units of L / period, the spacing of a chain's islands


def periodic_orbits(
    m: Map,
    period: int,
    q: ArrayLike | None = None,
    p: ArrayLike | None = None,
    *,
    samples: int = 4096,
    seed: int = 0,
) -> pd.DataFrame:
    """The orbits of one least period that Newton's method reaches from the seeds, each once.

    An orbit that no seed leads to is missed: long unstable ones need dense seeds. In a piecewise-
    linear map whole lines and cells are periodic, with trace 2. One orbit stands for all that
    pass through the same pieces in the same order. A smooth integrable map has periodic curves:
    each distinct orbit found on one is a "parabolic" row.

    Args:
        m: A map. On the torus, orbits close modulo L.
        period: The least period.
        q: Seeds. By default, Sobol points in one cell: the torus, or the square of side L about
            the fixed point.
        p: Their momenta, which are the next positions, in map units.
        samples: How many Sobol points.
        seed: Of the Sobol points.

    Returns:
        A row per orbit: its leftmost point q, p; period; the trace of its Jacobian; Greene's
        residue ``(2 - trace) / 4``; stability ("elliptic", "hyperbolic" or "parabolic") and
        status. An orbit through a kink or a jump has no Jacobian, and the status "on_knot".
    """
    m = as_map(m)
    period = _checks.integer("period", period, low=1, high=MAX_PERIOD)
    points = np.column_stack(seeds(m, q, p, samples, seed))
    if len(points) * period > MAX_POINTS:
        raise ValueError(f"seeds times period may be at most {MAX_POINTS:,}: use fewer seeds")
    with np.errstate(all="ignore"):
        points = _solve(m, points, period)
    orbits, jacobians = _follow(m, points, period)
    trace = np.trace(jacobians, axis1=1, axis2=2)
    codes = _itineraries(m, orbits)
    trace[(codes[:, :, 0] % 2).any(axis=1)] = np.nan
    near = m._size * np.where(abs(trace - 2) < 1e-3, _SAME_PARABOLIC, _SAME)
    blur, trace_error = _uncertainty(m, orbits, jacobians)
    returns = abs(_gap(m, orbits[:, 1:-1] - orbits[:, :1])).max(axis=2) <= near[:, None]
    shorter = (returns & (period % np.arange(1, period) == 0)).any(axis=1)
    rows = _distinct(m, orbits[:, :-1], codes, np.maximum(near, blur), np.flatnonzero(~shorter))
    orbits, trace = orbits[rows, :-1], trace[rows]
    if m.torus:
        orbits[orbits > m._size * (1 - 1e-12)] = 0.0
    rounded = np.round(orbits / m._size, 8)
    first = np.lexsort((rounded[:, :, 1], rounded[:, :, 0]), axis=1)[:, 0]
    q, p = orbits[np.arange(len(rows)), first].T
    kinds = [abs(abs(trace) - 2) <= trace_error[rows], abs(trace) < 2, abs(trace) > 2]
    table = pd.DataFrame({"q": q, "p": p, "period": period, "trace": trace})
    table["residue"] = (2 - trace) / 4
    table["stability"] = np.select(kinds, ["parabolic", "elliptic", "hyperbolic"], "")
    table["status"] = np.where(np.isnan(trace), "on_knot", "ok")
    return table.sort_values(["q", "p"], ignore_index=True)


def _follow(m: Map, points: Array, period: int) -> tuple[Array, Array]:
    """The orbits, in shape (orbits, period + 1, 2), and their Jacobians."""
    orbits = np.stack(m.orbits(points[:, 0], points[:, 1], period), axis=-1)
    top, bottom = np.tile(np.eye(2)[:, None], (1, len(points), 1))
    for slope in m.force.slope(orbits[:, :-1, 1]).T:
        top, bottom = bottom, slope[:, None] * bottom - top
    return orbits, np.stack([top, bottom], axis=1)


def _gap(m: Map, difference: Array) -> Array:
    return difference - m._size * np.rint(difference / m._size) if m.torus else difference


def _solve(m: Map, points: Array, period: int) -> Array:
    """The seeds that converge, after Newton steps. A singular step is taken by least squares."""
    found = [points[:0]]
    for remaining in range(_NEWTON_STEPS, -1, -1):
        orbits, jacobians = _follow(m, points, period)
        stretch, reach = abs(jacobians).max(axis=(1, 2)), abs(orbits).max(axis=(1, 2))
        sane = (stretch < 1e12) & (reach < 1e6 * max(m._size, abs(m.fixed_point or 0.0)))
        points, jacobians = orbits[sane, 0], jacobians[sane]
        miss = _gap(m, orbits[sane, -1] - points)
        noise = _noise(m, orbits[sane], jacobians)
        closed = abs(miss).max(axis=1) <= np.minimum(noise, _SAME * m._size)
        found.append(points[closed])
        inverse = np.linalg.pinv(jacobians[~closed] - np.eye(2), rcond=1e-13)
        step = np.einsum("nij,nj->ni", inverse, miss[~closed])
        length = abs(step).max(axis=1, keepdims=True)
        points = (points[~closed] - step * np.minimum(1, m._size / 2 / length))[length[:, 0] > 0]
        if not (remaining and len(points)):
            break
    return np.concatenate(found)


def _noise(m: Map, orbits: Array, jacobians: Array) -> Array:
    """By how much rounding may keep each orbit from closing."""
    reach, stretch = abs(orbits).max(axis=(1, 2)), abs(jacobians).max(axis=(1, 2))
    return 4 * _EPS * (orbits.shape[1] - 1) * (reach + m._size) * np.maximum(stretch, 1)


def _uncertainty(m: Map, orbits: Array, jacobians: Array) -> tuple[Array, Array]:
    """How far rounding may have moved each orbit, and its trace. A weak resonance pins it badly."""
    period, noise = orbits.shape[1] - 1, _noise(m, orbits, jacobians)
    if _is_linear(m):
        return np.zeros(len(orbits)), noise / m._size
    _, stiffness, directions = np.linalg.svd(jacobians - np.eye(2))
    blur = noise / np.maximum(stiffness[:, 1], noise * period / (_MOST_BLUR * m._size))
    moved = _follow(m, orbits[:, 0] + blur[:, None] * directions[:, 1], period)[1]
    return 2 * blur, 4 * abs(np.trace(moved - jacobians, axis1=1, axis2=2)) + noise / m._size


def _is_linear(m: Map) -> bool:
    pieces = m.force._pieces
    return pieces is not None and not pieces.coefficients[:, 2:].any()


def _itineraries(m: Map, orbits: Array) -> NDArray:
    """Per step, twice the count of knots below p, plus 1 on a knot; and the periods wrapped."""
    force, q, p = m.force, orbits[:, :-1, 0], orbits[:, :-1, 1]
    knots = force._breaks.position
    if force.period:
        seam = [0.0] if m.torus and m._discontinuous else []
        knots = np.unique(np.append(knots % force.period, seam))

    def count(x: Array) -> NDArray:
        cells, rest = np.divmod(x, force.period) if force.period else (0, x)
        return cells * len(knots) + np.searchsorted(knots, rest)

    codes = count(p - _ON_KNOT * m._size) + count(p + _ON_KNOT * m._size)
    wraps = np.rint((force(p) - q - orbits[:, 1:, 1]) / m._size)
    return np.stack([codes, wraps], axis=-1).astype(np.int64)


def _distinct(m: Map, orbits: Array, codes: NDArray, near: Array, rows: NDArray) -> list[int]:
    """One of ``rows`` for each orbit, or for each itinerary if the force is piecewise linear."""
    from scipy.spatial import KDTree

    linear = _is_linear(m)
    tree = KDTree(orbits[:, 0], boxsize=m._size if m.torus else None)
    taken, chosen = np.zeros(len(orbits), bool), []
    seen: set[bytes] = set()
    for row in rows:
        if taken[row] or (linear and codes[row].tobytes() in seen):
            continue
        chosen.append(row)
        for neighbours in tree.query_ball_point(orbits[row], near[row]):
            taken[neighbours] = True
        if linear:
            seen.update(np.roll(codes[row], n, axis=0).tobytes() for n in range(len(codes[row])))
    return chosen
