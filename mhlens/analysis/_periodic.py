"""Periodic orbits and their stability, by Newton's method from seeds and symmetry lines."""

from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array, Mask, Rational
from ..maps import Map, as_map
from ._sampling import MAX_SAMPLES, seeds, sobol_points
from ._symmetric import drifting_starts, gap, symmetric_starts
from ._winding import is_ordered, rotation_numbers

MAX_PERIOD, MAX_POINTS = 1000, 20_000_000
_MONODROMY = ["m11", "m12", "m21", "m22"]
_NEWTON_STEPS = 80
_EPS = float(np.finfo(float).eps)
_ON_KNOT, _SAME, _SAME_PARABOLIC = 1e-9, 1e-7, 1e-4  # distances, in units of L
_MOST_BLUR = 0.02  # in units of L / period, the spacing of a chain's islands
_VAGUE = 0.01  # of the trace: the largest error that is "ok"
_PER_TURN = 64  # the fewest samples of a symmetry line, for each turn of the period


def periodic_orbits(
    m: Map,
    period: int | None = None,
    q: ArrayLike | None = None,
    p: ArrayLike | None = None,
    *,
    rotation: Rational | None = None,
    samples: int = 4096,
    seed: int = 0,
) -> pd.DataFrame:
    """The periodic orbits of one least period, or of one rotation number, each once.

    Symmetric orbits are roots along the symmetry lines: within 2L of the fixed point, or 100 times
    the force's size if it has no period. Given a period alone, Newton's method also starts from
    Sobol points, and so finds orbits of no symmetry. An orbit that nothing leads to is missed, and
    so is one that magnifies an error over 1e9 times in a period.

    In a piecewise-linear map whole lines and cells are periodic, with trace 2. One orbit stands
    for all that pass through the same pieces in the same order. A smooth integrable map has
    periodic curves: each distinct orbit found on one is a "parabolic" row.

    Raise ``samples`` until the count stops growing. Points closer than 1e-7 L count as one, or 1e-4
    L where the trace is within 1e-3 of 2. "parabolic" says that rounding cannot tell the trace from
    ±2.

    Args:
        m: A map. On the torus, orbits close modulo L.
        period: The least period, at most 1000. By default the denominator of ``rotation``.
        q: Seeds for Newton's method, in place of the lines and the Sobol points.
        p: Their momenta, which are the next positions, in map units.
        rotation: A fraction such as "144/233": the orbits' tune, as ``tune`` would measure it. Of
            those that drift round a torus it gives the ones in the order of a rigid rotation,
            which Greene's criterion needs. If none is found, a warning says so.
        samples: How many Sobol points, and the fewest points of each line.
        seed: Of the Sobol points, which fill one cell about the fixed point.

    Returns:
        A row per orbit: its leftmost point q, p; period; the trace of its monodromy; Greene's
        residue ``(2 - trace) / 4``; stability ("elliptic", "hyperbolic" or "parabolic"); status;
        rotation, a fraction (None if it neither circles a fixed point nor drifts evenly); motion
        ("rotation" or "drift"); residue_error, from rounding; and m11, m12, m21, m22, the monodromy
        at (q, p). An orbit through a kink or a jump has none, and the status "on_knot". One
        whose trace is not known to 1% is "unconverged".

    Example:
        >>> standard = mh.Map(mh.Harmonics([0.971635406], mean_slope=2), torus=True)
        >>> sorted(mh.periodic_orbits(standard, rotation="144/233").residue.round(3))
        [-0.255, 0.25]
    """
    m = as_map(m)
    period, fraction = _period_and_rotation(period, rotation)
    samples = _checks.integer("samples", samples, low=1, high=MAX_SAMPLES)
    given = q is not None or p is not None
    if not given and samples * period > MAX_POINTS:
        raise ValueError(f"seeds times period may be at most {MAX_POINTS:,}: use fewer seeds")
    with np.errstate(all="ignore"):
        if given:
            points = np.column_stack(seeds(m, q, p, samples, seed))
        else:
            points = _default_starts(m, period, fraction, samples, seed)
        if given and len(points) * period > MAX_POINTS:
            raise ValueError(f"seeds times period may be at most {MAX_POINTS:,}: use fewer seeds")
        batches = np.array_split(points, 1 + len(points) * period // MAX_POINTS)
        points = np.concatenate([closed_orbits(m, batch, period) for batch in batches])
    table = _table(m, points, period, fraction)
    if fraction is not None:
        _say_what_is_missing(m, table, period, fraction, searched=not given)
    return table


def _say_what_is_missing(
    m: Map, table: pd.DataFrame, period: int, rotation: Fraction, searched: bool
) -> None:
    paired = searched and period == rotation.denominator and not _is_linear(m)
    if table.empty:
        drifts = m.force.mean_slope == 2 and not m.torus
        hint = "; one that drifts closes only on the torus, so give torus=True" if drifts else ""
        _checks.warn(
            f"no orbit of rotation {rotation} and period {period} was found: there is none, or it "
            f"is too unstable to follow in floating point{hint}"
        )
    elif paired and (table["motion"] == "drift").sum() == 1:
        _checks.warn(f"one of the two orbits that drift by {rotation} was too unstable to find")


def _period_and_rotation(
    period: int | None, rotation: Rational | None
) -> tuple[int, Fraction | None]:
    if rotation is None:
        if period is None:
            raise ValueError("give a period, or a rotation such as '2/9'")
        return _checks.integer("period", period, low=1, high=MAX_PERIOD), None
    fraction = _checks.rational("rotation", rotation)
    if not 0 <= fraction < 1 or fraction.denominator > MAX_PERIOD:
        raise ValueError(
            f"rotation must be a fraction from 0 to below 1 with a denominator of at most "
            f"{MAX_PERIOD}, such as '1/3', not {rotation!r:.40}"
        )
    period = fraction.denominator if period is None else period
    period = _checks.integer("period", period, low=1, high=MAX_PERIOD)
    if period % fraction.denominator:
        raise ValueError(f"an orbit of rotation {fraction} cannot have the period {period}")
    return period, fraction


def _default_starts(
    m: Map, period: int, rotation: Fraction | None, samples: int, seed: int
) -> Array:
    """Rows (q, p) for Newton's method."""
    along = max(samples, _PER_TURN * period)
    if rotation is None:
        if m.force.period:
            cloud = np.column_stack(seeds(m, None, None, samples, seed))
        else:
            centre = m.fixed_point or 0.0
            side = centre - 2 * m._size, centre + 2 * m._size
            seed = _checks.integer("seed", seed, high=2.0**64)
            cloud = np.column_stack(sobol_points((side, side), samples, seed))
        if _is_linear(m):  # its symmetry lines hold many orbits on knots, which have no monodromy
            return cloud
        return np.concatenate([symmetric_starts(m, period, along), cloud])
    found = [symmetric_starts(m, period, along)]
    if m.torus and m.force._unwrapped().mean_slope == 2:
        found.insert(0, drifting_starts(m, int(rotation * period), period, along))
    return np.concatenate(found)


def _table(m: Map, points: Array, period: int, rotation: Fraction | None) -> pd.DataFrame:
    """A row for each distinct orbit through these points, with this least period and rotation."""
    numbers, motion = rotation_numbers(m, points, period)
    if rotation is not None:
        wanted = numbers == rotation
        points, numbers, motion = points[wanted], numbers[wanted], motion[wanted]
    orbits, jacobians = follow(m, points, period)
    trace = np.trace(jacobians, axis1=1, axis2=2)
    codes = _itineraries(m, orbits)
    trace[(codes[:, :, 0] % 2).any(axis=1)] = np.nan
    near = m._size * np.where(abs(trace - 2) < 1e-3, _SAME_PARABOLIC, _SAME)
    blur, trace_error = _uncertainty(m, orbits, jacobians)
    kept = ~_returns_sooner(m, orbits, near)
    if rotation is not None and period == rotation.denominator and m.force.mean_slope != -2:
        kept &= (motion != "drift") | is_ordered(orbits[:, :-1, 0], rotation)
    rows = _distinct(m, orbits[:, :-1], codes, np.maximum(near, blur), np.flatnonzero(kept))
    orbits, trace = _from_leftmost(m, orbits[rows, :-1]), trace[rows]
    kinds = [abs(abs(trace) - 2) <= trace_error[rows], abs(trace) < 2, abs(trace) > 2]
    on_knot = np.isnan(trace)
    table = pd.DataFrame({"q": orbits[:, 0, 0], "p": orbits[:, 0, 1], "period": period})
    table["trace"], table["residue"] = trace, (2 - trace) / 4
    table["stability"] = np.select(kinds, ["parabolic", "elliptic", "hyperbolic"], "")
    vague = trace_error[rows] > _VAGUE * np.maximum(abs(trace), 2)
    table["status"] = np.select([on_knot, vague], ["on_knot", "unconverged"], "ok")
    table["rotation"], table["motion"] = numbers[rows], motion[rows]
    table["residue_error"] = np.where(on_knot, np.nan, trace_error[rows] / 4)
    monodromy = _monodromy(m, orbits).reshape(-1, 4)
    table[_MONODROMY] = np.where(on_knot[:, None], np.nan, monodromy)
    return table.sort_values(["q", "p"], ignore_index=True)


def _returns_sooner(m: Map, orbits: Array, near: Array) -> Mask:
    period = orbits.shape[1] - 1
    divisors = [n for n in range(1, period) if period % n == 0]
    distance = abs(gap(m, orbits[:, divisors] - orbits[:, :1])).max(axis=2)
    return np.asarray((distance <= near[:, None]).any(axis=1))


def _from_leftmost(m: Map, orbits: Array) -> Array:
    """The orbits, each turned to begin at its leftmost point."""
    if m.torus:
        orbits = np.where(orbits > m._size * (1 - 1e-12), 0.0, orbits)
    rounded, period = np.round(orbits / m._size, 8), orbits.shape[1]
    first = np.lexsort((rounded[:, :, 1], rounded[:, :, 0]), axis=1)[:, :1]
    return orbits[np.arange(len(orbits))[:, None], (first + np.arange(period)) % period]


def follow(m: Map, points: Array, period: int) -> tuple[Array, Array]:
    """The orbits, in shape (orbits, period + 1, 2), and their Jacobians."""
    orbits = np.stack(m.orbits(points[:, 0], points[:, 1], period), axis=-1)
    return orbits, _monodromy(m, orbits[:, :-1])


def _monodromy(m: Map, orbits: Array) -> Array:
    top, bottom = np.tile(np.eye(2)[:, :, None], (1, 1, len(orbits)))
    for slope in m.force.slope(orbits[:, :, 1].T):
        top, bottom = bottom, slope * bottom - top
    return np.stack([top.T, bottom.T], axis=1)


def closed_orbits(m: Map, points: Array, period: int) -> Array:
    """The seeds that converge, after Newton steps. A singular step is taken by least squares."""
    found = [points[:0]]
    for remaining in range(_NEWTON_STEPS, -1, -1):
        orbits, jacobians = follow(m, points, period)
        stretch, reach = abs(jacobians).max(axis=(1, 2)), abs(orbits).max(axis=(1, 2))
        sane = (stretch < 1e12) & (reach < 1e6 * max(m._size, abs(m.fixed_point or 0.0)))
        points, jacobians = orbits[sane, 0], jacobians[sane]
        miss = gap(m, orbits[sane, -1] - points)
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
    images, stiffness, directions = np.linalg.svd(jacobians - np.eye(2))
    blur = noise / np.maximum(stiffness[:, 1], noise * period / (_MOST_BLUR * m._size))
    across = directions[:, 0] / np.maximum(stiffness[:, :1], 1)
    along = orbits[:, 0] + blur[:, None] * directions[:, 1]
    for _ in range(3):  # the chain is curved, so step back onto it
        miss = gap(m, np.column_stack(m.track(along[:, 0], along[:, 1], period)) - along)
        along -= across * (images[:, :, 0] * miss).sum(axis=1, keepdims=True)
    changes = (
        abs(np.trace(follow(m, moved, period)[1] - jacobians, axis1=1, axis2=2))
        for moved in (along, orbits[:, 0] + noise[:, None] * across)
    )
    return 2 * blur, 4 * sum(changes) + noise / m._size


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
