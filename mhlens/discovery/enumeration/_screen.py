"""The paper's screen: fixed point, seeds, stability, tune, jitter and selection."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._checks import Array
from ...analysis import tune
from ...forces import PiecewiseLinear, jit
from ...maps import Map, as_map


class Screening(NamedTuple):
    """What the screen made of a map: "candidate", "jittery", "unstable" or "no_fixed_point"."""

    result: str
    jitter: float


def screen(m: Map, samples: int | None = None, turns: int = 4000) -> Screening:
    """Run the paper's steps 1 to 6 on one map. A "candidate" is not yet proven.

    Seeds lie on both symmetry lines, within L of the fixed point, or 4L if the mean slope is not
    an integer. An orbit that gets four times as far makes the map "unstable". The jitter counts
    how often the tune reverses along a line by more than its error, and a candidate has at most
    two more reversals than the force has pieces. A force that jumps is screened on the torus,
    where the lines go round twice and twice as many are allowed.

    The paper is arXiv:2311.17616. On the plane the screen keeps every map of the census, and 10 of
    the 10,258 other classes of 3 pieces and lengths to 3. On the torus it keeps 11 of 588 two-piece
    maps with a saddle, and can lose proven maps, such as those without a fixed point.

    Args:
        m: A map whose force has a period.
        samples: Seeds on each line: by default 64, or 256 on the torus.
        turns: How long to follow them.

    Returns:
        The ``result``, which is "candidate", "jittery", "unstable" or "no_fixed_point", and the
        ``jitter``.
    """
    m = as_map(m)
    if m.force.period is None:
        raise ValueError("the screen needs a force with a period")
    turns = _checks.integer("turns", turns, low=100)
    if m.force.jumps.size:
        m = Map(m.force, torus=True)
    default = 256 if m.torus else 64
    samples = _checks.integer(
        "samples", default if samples is None else samples, low=8, high=10_000
    )
    centre = _lone_fixed_point(m)
    if centre is None and (centre := m.fixed_point) is None:
        return Screening("no_fixed_point", math.nan)
    k0 = m.force.mean_slope or 0.0
    window = m._size * (1 if m.torus or abs(k0 - round(k0)) < 1e-12 else 4)
    s = window * (2 * (np.arange(samples) + 0.382) / samples - 1)  # off the separatrices
    if m.torus:
        q, p = np.concatenate([m.symmetry_line(s, line) for line in (1, 2)], axis=1)
        tunes = tune(m, q, p, turns)["tune"].to_numpy()
        if np.isnan(tunes).mean() > 0.5:  # too few circle or drift to show any jitter
            return Screening("unstable", math.nan)
    else:
        q = np.tile(centre + s, 2)
        p = np.append(centre + s, m.force(centre + s) / 2)
        tunes = _counted_tunes(m, q, p, centre, 4 * window, turns)
        if tunes is None:
            return Screening("unstable", math.nan)
    count = max(reversals(line, 2 / turns) for line in np.split(tunes, 2))
    pieces = len(m.force.slopes) if isinstance(m.force, PiecewiseLinear) else 4
    allowed = (pieces + 2) * (2 if m.torus else 1)
    return Screening("candidate" if count <= allowed else "jittery", count)


def reversals(values: Array, noise: float) -> int:
    """Count the turning points of a sequence, ignoring NaN and swings of at most ``noise``."""
    count, heading, low, high = 0, 0, math.inf, -math.inf
    for value in values[~np.isnan(values)].tolist():
        low, high = min(low, value), max(high, value)
        rises, falls = value - low > noise and heading <= 0, high - value > noise and heading >= 0
        if rises or falls:
            count, heading, low, high = count + (heading != 0), 1 if rises else -1, value, value
    return count


def _counted_tunes(
    m: Map, q: Array, p: Array, centre: float, radius: float, turns: int
) -> Array | None:
    """Return the paper's plain average of the angle, or None if an orbit passes ``radius``.

    An orbit crosses ``q = q*`` twice a revolution, so counting gives the average, to 1/turns.
    """
    crossings, outside = np.zeros((2, len(q)))
    for qs, ps in m._trace(np.array([q, p]), turns):
        _count(qs, ps, centre, radius, crossings, outside)
        if outside.any():
            return None
    return crossings / (2 * turns)


@jit
def _count(
    q: Array, p: Array, centre: float, radius: float, crossings: Array, outside: Array
) -> None:
    for t in range(len(q) - 1):
        qs, ps = q[t], p[t]
        for i in range(len(qs)):
            x, y = qs[i] - centre, ps[i] - centre  # p is the next turn's q
            crossings[i] += 1.0 if (x > 0) != (y > 0) else 0.0
            outside[i] += 0.0 if x * x + y * y <= radius * radius else 1.0


def _lone_fixed_point(m: Map) -> float | None:
    """Solve ``f(q) = 2q`` directly where it has one root: far quicker than `Map.fixed_point`."""
    force = m.force
    if m.torus or not isinstance(force, PiecewiseLinear) or force.extension != "quasiperiodic":
        return None
    pieces = list(zip(force.slopes, force.lengths, strict=True))
    fall = sum(((2 - k) * length for k, length in pieces), Fraction(0))
    if fall <= 0:
        return None
    roots, left, excess = set(), Fraction(0), force.shift
    for k, length in pieces:
        after = excess + (k - 2) * length
        for n in range(math.ceil(min(excess, after) / fall), max(excess, after) // fall + 1):
            if k == 2:
                return None
            roots.add(left + (excess - n * fall) / (2 - k) + n * sum(force.lengths))
        left, excess = left + length, after
    return float(roots.pop()) if len(roots) == 1 else None
