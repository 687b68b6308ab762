"""The tune of an orbit, by the weighted Birkhoff average of its angle steps."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, Mask
from ..maps import System, Tick, aligned, as_system, starts
from ._birkhoff import ANGLE, FASTEST, MEAN, REACH, ROWS, STEP, accumulate
from ._tune_error import error_in_one_plane

MIN_TURNS = 16

_BATCH = 16_384  # orbits whose sums are held at a time
_WINDS = 1.5  # periods from the centre, past which an orbit has gone round the torus
_EPS = float(np.finfo(float).eps)


def tune(
    system: System, q: ArrayLike, p: ArrayLike, turns: int = 10_000, *, tolerance: float = 1e-6
) -> pd.DataFrame:
    """The tune of each orbit: clockwise revolutions about the fixed point per turn.

    The angle step, taken in (-pi/2, 3pi/2), is averaged with the weight ``exp(-1/(t(1-t)))``
    (Das, Sander, Saiki and Yorke), which on a smooth regular orbit converges faster than any
    power of ``turns``. The error is how far the averages of the run's two halves lie from it,
    and more where the tune is so near a fraction that the run covers only part of their beat.
    An orbit that drifts round the torus gets its winding number, the mean of ``(p - q)/L`` mod 1;
    with a mean slope of -2, that of ``(-1)^n (p + q)/L``.

    On seeded cases, over 99% of "ok" tunes lie within three errors of the truth. In the worst
    subset, G within 1/3000 of a resonance at 300 turns, 97% do. An orbit has "escaped" once it has
    grown 1e8 times, and is "not_circling" if it goes round a fixed point less than twice.

    Args:
        system: A map or a ring.
        q: Initial points, in map units. Arrays are broadcast with p and flattened.
        p: Their momenta, which are the next positions, in map units.
        turns: How long to follow them. Memory does not grow with it.
        tolerance: The largest error that is "ok".

    Returns:
        A row per orbit: q, p, tune, error, status, motion ("rotation" or "drift") and centre, the
        q of the fixed point that it circles. The status is "ok", "unconverged" (the value is
        kept), or why the tune is NaN: "escaped", "lost", "zero_amplitude", "not_circling",
        "no_fixed_point" or "invalid_start".

    Example:
        >>> table = mh.tune(mh.catalog.get("G"), 1.5, 1.5)
        >>> print(round(11 * table.tune[0], 6), table.status[0])
        2.0 ok
    """
    return tune_table(as_system(system), starts(q, p), turns, tolerance).drop(columns="scatter")


def tune_table(system: System, state: Array, turns: int, tolerance: float) -> pd.DataFrame:
    """The table of ``tune``, and ``scatter``: how far the halves lie from the whole."""
    return pd.DataFrame(tune_columns(system, state, turns, tolerance))


def tune_columns(system: System, state: Array, turns: int, tolerance: float) -> dict[str, Array]:
    """The columns of ``tune_table``."""
    turns = _checks.integer("turns", turns, low=MIN_TURNS)
    tolerance = _checks.positive("tolerance", tolerance)
    q, p = state
    values = np.full((4, len(q)), np.nan)
    labels = np.empty((2, len(q)), object)
    labels[0], labels[1] = "invalid_start", ""
    finite = np.flatnonzero(np.isfinite(q) & np.isfinite(p))
    system._announce(len(finite) * turns)
    for rows in np.split(finite, range(_BATCH, len(finite), _BATCH)):
        values[:, rows], labels[:, rows] = _on_closest_lift(system, q[rows], p[rows], turns)
    status, motion = labels
    value, error, centre, scatter = values
    status[(status == "ok") & (error > tolerance)] = "unconverged"
    table = {"q": q, "p": p, "tune": value, "error": error, "status": status, "motion": motion}
    return table | {"centre": centre, "scatter": scatter}


def _on_closest_lift(system: System, q: Array, p: Array, turns: int) -> tuple[Array, Any]:
    """The values and labels of ``_Measured``, on the plane that keeps each orbit closest.

    On the others, a torus's orbit lies outside the central cell and has the global tune. Beside a
    separatrix a short trial cannot tell which is which, so all that could still win are run.
    """
    lifts = system._lifts(q, p)
    least = np.fmin([each for *_, each in lifts], 1e300)  # by lift, image and orbit
    order = np.arange(least.shape[0] * least.shape[1]).reshape(*least.shape[:2], 1)
    handicap = 1 + 1e-9 * order  # of equals, the main fixed point wins
    reach = np.full(least.shape, np.inf)
    values, labels = np.empty((4, *least.shape)), np.empty((2, *least.shape), object)

    def run(chosen: Mask) -> None:
        for k, (lift, images, _) in enumerate(lifts):
            if (rows := chosen[k]).any():
                found = _about_its_centre(lift, images[0, rows], images[1, rows], turns)
                values[:, k, rows], labels[:, k, rows] = found.values, found.labels
                reach[k, rows] = np.maximum(np.fmin(found.reach, 1e300), least[k, rows])

    def closest(distance: Array) -> Any:
        return (distance * handicap).reshape(order.size, len(q)).argmin(axis=0)

    run(first := order == closest(least))
    run(~first & (least < np.minimum(reach.min(axis=(0, 1)), _WINDS * system._size)))
    k, image = np.divmod(closest(reach), least.shape[1])
    return values[:, k, image, range(len(q))], labels[:, k, image, range(len(q))]


class _Measured(NamedTuple):
    values: Array  # tune, error, centre and scatter
    labels: Any  # status and motion
    mean: Array  # of q
    reach: Array  # the largest distance of q from the centre


def _about_its_centre(system: System, q: Array, p: Array, turns: int) -> _Measured:
    """Measure about the main fixed point. An orbit that misses it may circle another."""
    centre = np.full(len(q), system.fixed_point or 0.0)
    found = _measure(system, q, p, centre, turns)
    missed = np.flatnonzero(found.labels[0] == "not_circling")
    other = system._centre_near(found.mean[missed])
    retry = np.isfinite(other) & (other != centre[missed])
    if len(rows := missed[retry]):
        again = _measure(system, q[rows], p[rows], other[retry], turns)
        for whole, part in zip(found, again, strict=True):
            whole[..., rows] = part
    return found


def _measure(system: System, q: Array, p: Array, centre: Array, turns: int) -> _Measured:
    period = system.force.period or 0.0
    torus_slope = round(system.force.mean_slope or 0) if system.torus else 0
    drift = {2: 1, -2: -1}.get(torus_slope, 0)  # with the slope -2, q changes sign each turn
    state, sums = np.array([q, p]), np.zeros((ROWS, len(q)))

    def job(rows: slice, tick: Tick) -> None:
        space, weights, done = aligned(ROWS + 1, rows.stop - rows.start), np.zeros(REACH), 0
        block, origin = space[:ROWS], space[ROWS]
        origin[:] = centre[rows]
        for chunk_q, chunk_p in system._trace(state[:, rows], turns):
            accumulate(chunk_q, chunk_p, origin, done, turns, drift, block, weights)
            done += len(chunk_q) - 1
            tick(len(chunk_q) - 1)
        block[:REACH] /= np.where(weights, weights, 1)[:, None]
        sums[:, rows] = block

    system._run(job, len(q), turns)
    reach = sums[REACH]
    drifts = bool(drift) & (reach > _WINDS * period)
    with np.errstate(all="ignore"):
        angle, step = 0.25 + sums[ANGLE:STEP], sums[STEP:MEAN] / period
        averages = np.where(drifts, step, angle)
        noise = _EPS * (abs(centre) + period)
        rounding = _EPS * math.sqrt(turns) + np.where(drifts, 0, noise / reach)
        value, error = averages[0], error_in_one_plane(averages, turns) + rounding
        scatter = abs(averages[1:] - averages[0]).max(axis=0)
        value = np.where(drifts, np.maximum((value + rounding) % 1 - rounding, 0), value)

    # Another fixed point has no tune, unless it is one of a segment: those have the tune 0.
    still = sums[FASTEST] <= 4 * _EPS * (abs(q) + abs(centre))
    lone = still.copy()
    beside = q[still] + np.array([[-1e-9], [1e-9]]) * (period or 1.0)
    lone[still] = (abs(system.force.slope(beside) - 2) > 1e-12).all(axis=0)
    value[still], error[still] = 0.0, _EPS
    far = ~(reach <= system._escape_radius(state))
    reasons = [
        (lone | (reach <= 1e3 * noise + system._resolution)) & (system.fixed_point is not None),
        (far | np.isnan(value)) & (not system.torus),
        ~drifts & (system.fixed_point is None),
        ~drifts & ~still & (far | ~(abs(value) * turns >= 2)),
    ]
    names = np.array(["zero_amplitude", system._gone, "no_fixed_point", "not_circling", "ok"], "O")
    status = names[np.select(reasons, range(4), 4)]  # rows share these strings
    motion = np.array(["", "drift", "rotation"], "O")[
        np.select([status != "ok", drifts], [0, 1], 2)
    ]
    found = [value, error, np.where(drifts, np.nan, centre), np.minimum(scatter, error)]
    values = np.where(status == "ok", found, np.nan)
    return _Measured(values, np.array([status, motion], object), centre + sums[MEAN], reach)
