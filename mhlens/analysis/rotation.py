"""The tune of an orbit, by the weighted Birkhoff average of its angle steps."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..forces._elementary import atan2, fma
from ..forces._kernel import inline, jit
from ..maps import System
from ..maps._blocks import Tick
from ..maps.map import as_system
from ..maps.system import starts

MIN_TURNS = 16

# Rows of the sums. Each average has three: the whole run, its first half and its second.
_ANGLE, _STEP, _MEAN, _REACH, _FASTEST, _ROWS = 0, 3, 6, 7, 8, 9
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
    values, labels = np.full((2, len(q)), np.nan), np.full((2, len(q)), "", object)
    labels[0] = "invalid_start"
    valid = np.flatnonzero(np.isfinite(q) & np.isfinite(p))
    for lift, rows, q0, p0 in system._lifts(q[valid], p[valid]):
        rows = valid[rows]
        centre = np.full(len(rows), lift.fixed_point or 0.0)
        values[:, rows], labels[:, rows], mean = _measure(lift, q0, p0, centre, turns)
        # An orbit that misses the main fixed point may circle another.
        missed = np.flatnonzero(labels[0, rows] == "not_circling")
        other = lift._centre_near(mean[missed])
        retry = np.isfinite(other) & (other != centre[missed])
        missed, other = missed[retry], other[retry]
        found = _measure(lift, q0[missed], p0[missed], other, turns)
        values[:, rows[missed]], labels[:, rows[missed]] = found[:2]
    status, motion = labels
    status[(status == "ok") & (values[1] > tolerance)] = "unconverged"
    table = {"q": q, "p": p, "tune": values[0], "error": values[1]}
    return pd.DataFrame(table | {"status": status, "motion": motion})


def _measure(
    system: System, q: Array, p: Array, centre: Array, turns: int
) -> tuple[Array, Any, Array]:
    """(tune, error), (status, motion) and the mean q of each orbit."""
    period = system.force.period or 0.0
    can_drift = system.torus and round(system.force.mean_slope or 0) == 2
    sums = np.zeros((_ROWS, len(q)))

    def job(rows: slice, tick: Tick) -> None:
        block, weights, done = np.zeros((_ROWS, rows.stop - rows.start)), np.zeros(3), 0
        for chunk_q, chunk_p in system._chunks(q[rows], p[rows], turns):
            _accumulate(chunk_q, chunk_p, centre[rows], done, turns, can_drift, block, weights)
            done += len(chunk_q) - 1
            tick(len(chunk_q) - 1)
        block[:_REACH] /= np.tile(weights, 3)[:_REACH, None]
        sums[:, rows] = block

    system._run(job, len(q), turns)
    reach = sums[_REACH]
    drifts = can_drift & (reach > 1.5 * period)
    with np.errstate(all="ignore"):
        angle, step = 0.25 + sums[_ANGLE:_STEP] / (2 * math.pi), sums[_STEP:_MEAN] / period
        averages = np.where(drifts, step, angle)
        noise = _EPS * (abs(centre) + period)
        rounding = _EPS * math.sqrt(turns) + np.where(drifts, 0, noise / reach)
        value, error = averages[0], abs(averages[1:] - averages[0]).max(axis=0) + rounding
        value = np.where(drifts, np.maximum((value + rounding) % 1 - rounding, 0), value)

    still = sums[_FASTEST] <= 4 * _EPS * (abs(q) + abs(centre))  # a fixed point, but no centre
    value[still], error[still] = 0.0, _EPS
    far = ~(reach <= system._escape_radius(q, p))
    reasons = [
        (reach <= 1e3 * noise + system._resolution) & (system.fixed_point is not None),
        (far | np.isnan(value)) & (not system.torus),
        ~drifts & (system.fixed_point is None),
        ~drifts & ~still & (far | ~(abs(value) * turns >= 2)),
    ]
    names = ["zero_amplitude", system._gone, "no_fixed_point", "not_circling"]
    status = np.select(reasons, names, "ok").astype(object)
    motion = np.select([status != "ok", drifts], ["", "drift"], "rotation")
    values = np.where(status == "ok", [value, error], np.nan)
    return values, np.array([status, motion], object), centre + sums[_MEAN]


@inline
def _bump(index: int, count: int) -> float:
    t = (index + 0.5) / count
    return math.exp(4.0 - 1.0 / (t * (1.0 - t)))


@jit
def _accumulate(
    q: Array,
    p: Array,
    centre: Array,
    done: int,
    turns: int,
    with_steps: bool,
    sums: Array,
    weights: Array,
) -> None:
    """Add one chunk, which starts after ``done`` turns, to the sums and their weights."""
    n, middle = len(centre), turns // 2
    x, y = np.empty(n), np.empty(n)
    for t in range(len(q) - 1):
        turn = done + t
        half = 1 if turn < middle else 2
        whole = _bump(turn, turns)
        part = _bump(turn, middle) if half == 1 else _bump(turn - middle, turns - middle)
        weights[0] += whole
        weights[half] += part
        q0, p0, q1, p1 = q[t], p[t], q[t + 1], p[t + 1]
        for i in range(n):  # the step less a quarter turn, so that atan2's branch is the map's
            a, b = q0[i] - centre[i], p0[i] - centre[i]
            c, d = q1[i] - centre[i], p1[i] - centre[i]
            x[i], y[i] = fma(b, c, -a * d), -fma(a, c, b * d)
        total, partial = sums[_ANGLE], sums[_ANGLE + half]
        for i in range(n):
            angle = atan2(y[i], x[i])
            total[i], partial[i] = fma(whole, angle, total[i]), fma(part, angle, partial[i])
        mean, reach, fastest = sums[_MEAN], sums[_REACH], sums[_FASTEST]
        for i in range(n):
            offset, speed = q1[i] - centre[i], abs(q1[i] - q0[i])
            mean[i] = fma(whole, offset, mean[i])
            reach[i] = reach[i] if abs(offset) <= reach[i] else abs(offset)
            fastest[i] = fastest[i] if speed <= fastest[i] else speed
        if with_steps:
            total, partial = sums[_STEP], sums[_STEP + half]
            for i in range(n):
                total[i] += whole * (q1[i] - q0[i])
                partial[i] += part * (q1[i] - q0[i])
