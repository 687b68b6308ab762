"""The tune of an orbit, by the weighted Birkhoff average of its angle steps."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..maps import System
from ..maps._blocks import Tick
from ..maps._kernels import aligned
from ..maps._map import as_system
from ..maps._system import starts
from ._birkhoff import ANGLE, FASTEST, MEAN, REACH, ROWS, STEP, accumulate

MIN_TURNS = 16

_BATCH = 65_536  # orbits whose sums are held at a time
_EPS = float(np.finfo(float).eps)


def tune(
    system: System, q: ArrayLike, p: ArrayLike, turns: int = 10_000, *, tolerance: float = 1e-6
) -> pd.DataFrame:
    """The tune of each orbit: clockwise revolutions about the fixed point per turn.

    The angle step, taken in (-pi/2, 3pi/2), is averaged with the weight ``exp(-1/(t(1-t)))``
    (Das, Sander, Saiki and Yorke), which on a smooth regular orbit converges faster than any
    power of ``turns``. The error is how far the averages of the run's two halves lie from it.
    An orbit that drifts round the torus gets its winding number, the mean of ``(p - q)/L`` mod 1.

    Args:
        system: A map or a ring.
        q: Initial points, in map units. Arrays are broadcast with p and flattened.
        p: As q.
        turns: How long to follow them. Memory does not grow with it.
        tolerance: The largest error that is "ok".

    Returns:
        A row per orbit: q, p, tune, error, motion ("rotation" or "drift") and status. The
        status is "ok", "unconverged" (the value is kept), or why the tune is NaN: "escaped",
        "lost", "zero_amplitude", "not_circling", "no_fixed_point" or "invalid_start".
    """
    system = as_system(system)
    turns = _checks.integer("turns", turns, low=MIN_TURNS)
    tolerance = _checks.positive("tolerance", tolerance)
    q, p = starts(q, p)
    values = np.full((2, len(q)), np.nan)
    labels = np.empty((2, len(q)), object)
    labels[0], labels[1] = "invalid_start", ""
    finite = np.flatnonzero(np.isfinite(q) & np.isfinite(p))
    for valid in np.split(finite, range(_BATCH, len(finite), _BATCH)):
        for lift, rows, q0, p0 in system._lifts(q[valid], p[valid]):
            values[:, valid[rows]], labels[:, valid[rows]] = _about_its_centre(lift, q0, p0, turns)
    status, motion = labels
    status[(status == "ok") & (values[1] > tolerance)] = "unconverged"
    table = {"q": q, "p": p, "tune": values[0], "error": values[1]}
    return pd.DataFrame(table | {"status": status, "motion": motion})


def _about_its_centre(system: System, q: Array, p: Array, turns: int) -> tuple[Array, Any]:
    """Measure about the main fixed point. An orbit that misses it may circle another."""
    centre = np.full(len(q), system.fixed_point or 0.0)
    values, labels, mean = _measure(system, q, p, centre, turns)
    missed = np.flatnonzero(labels[0] == "not_circling")
    other = system._centre_near(mean[missed])
    retry = np.isfinite(other) & (other != centre[missed])
    rows = missed[retry]
    values[:, rows], labels[:, rows], _ = _measure(system, q[rows], p[rows], other[retry], turns)
    return values, labels


def _measure(
    system: System, q: Array, p: Array, centre: Array, turns: int
) -> tuple[Array, Any, Array]:
    """(tune, error), (status, motion) and the mean q of each orbit."""
    period = system.force.period or 0.0
    can_drift = system.torus and round(system.force.mean_slope or 0) == 2
    sums = np.zeros((ROWS, len(q)))

    def job(rows: slice, tick: Tick) -> None:
        space, weights, done = aligned(ROWS + 1, rows.stop - rows.start), np.zeros(REACH), 0
        block, origin = space[:ROWS], space[ROWS]
        origin[:] = centre[rows]
        for chunk_q, chunk_p in system._chunks(q[rows], p[rows], turns):
            accumulate(chunk_q, chunk_p, origin, done, turns, can_drift, block, weights)
            done += len(chunk_q) - 1
            tick(len(chunk_q) - 1)
        block[:REACH] /= np.where(weights, weights, 1)[:, None]
        sums[:, rows] = block

    system._run(job, len(q), turns)
    reach = sums[REACH]
    drifts = can_drift & (reach > 1.5 * period)
    with np.errstate(all="ignore"):
        angle, step = 0.25 + sums[ANGLE:STEP], sums[STEP:MEAN] / period
        averages = np.where(drifts, step, angle)
        noise = _EPS * (abs(centre) + period)
        rounding = _EPS * math.sqrt(turns) + np.where(drifts, 0, noise / reach)
        value, error = averages[0], abs(averages[1:] - averages[0]).max(axis=0) + rounding
        value = np.where(drifts, np.maximum((value + rounding) % 1 - rounding, 0), value)

    still = sums[FASTEST] <= 4 * _EPS * (abs(q) + abs(centre))  # a fixed point, but no centre
    value[still], error[still] = 0.0, _EPS
    far = ~(reach <= system._escape_radius(q, p))
    reasons = [
        (reach <= 1e3 * noise + system._resolution) & (system.fixed_point is not None),
        (far | np.isnan(value)) & (not system.torus),
        ~drifts & (system.fixed_point is None),
        ~drifts & ~still & (far | ~(abs(value) * turns >= 2)),
    ]
    names = np.array(["zero_amplitude", system._gone, "no_fixed_point", "not_circling", "ok"], "O")
    status = names[np.select(reasons, range(4), 4)]  # rows share these strings
    motion = np.array(["", "drift", "rotation"], "O")[
        np.select([status != "ok", drifts], [0, 1], 2)
    ]
    values = np.where(status == "ok", [value, error], np.nan)
    return values, np.array([status, motion], object), centre + sums[MEAN]
