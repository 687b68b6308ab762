"""The exact rotation number of a periodic orbit, counted over one period."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Mask
from ..maps import Map

_CLOSED = 1e-4  # of L: an orbit that closes on the torus misses by whole periods, or not at all


def rotation_numbers(m: Map, points: Array, period: int) -> tuple[NDArray, NDArray]:
    """For the orbit of each row (q, p), a fraction or None, and "rotation", "drift" or "".

    As in ``tune``, a torus's orbit is taken on the plane that keeps it closest to a centre.
    """
    count = len(points)
    laps, closest = np.full(count, np.nan), np.full(count, np.inf)
    drift = np.full(count, np.nan)
    for plane, images, _ in m._lifts(*points.T) if count else []:
        centre = plane.fixed_point
        for image in np.moveaxis(images, 1, 0):
            q, p = plane.orbits(image[0], image[1], period)
            moved = np.array([q[:, -1] - q[:, 0], p[:, -1] - p[:, 0]]) / m._size
            if m.torus:
                drift = _drift(m, q, p)
            if centre is not None:
                circles = _circles(q, np.full(count, centre))
                other = plane._centre_near(q.mean(axis=1))
                circles = np.where(circles == 0, _circles(q, other), circles)
                reach = abs(q - centre).max(axis=1)
                counts = (abs(moved).max(axis=0) < _CLOSED) & ((circles > 0) | (period == 1))
                better = counts & (reach < closest)
                laps[better], closest[better] = circles[better], reach[better]
    drifts = np.isnan(laps) & (drift > 0)
    laps[drifts] = drift[drifts]
    numbers = [None if np.isnan(n) else Fraction(round(n), period) for n in laps]
    motion = np.select([drifts, ~np.isnan(laps)], ["drift", "rotation"], "")
    return np.array(numbers, object), motion


def is_ordered(q: Array, rotation: Fraction) -> Mask:
    """Whether the q of each orbit on a torus lie in the order of the rigid rotation's."""
    place = q.argsort(axis=1).argsort(axis=1)
    return np.asarray((np.diff(place) % rotation.denominator == rotation.numerator).all(axis=1))


def _circles(q: Array, centre: Array) -> Array:
    """Every crossing of ``q = centre`` is clockwise, so two of them make a revolution."""
    side = q[:, :-1] > centre[:, None]
    return np.count_nonzero(side != np.roll(side, 1, axis=1), axis=1) / 2


def _drift(m: Map, q: Array, p: Array) -> Array:
    """The laps of the torus in a period, from unwrapped orbits; NaN if they do not drift evenly."""
    slope, period = m.force._unwrapped().mean_slope, q.shape[1] - 1
    if slope not in (2, -2):
        return np.full(len(q), np.nan)
    sign = slope / 2  # with the slope -2, q changes sign each turn
    steps = sign ** np.arange(period + 1) * (p - sign * q) / m._size
    laps = steps[:, :-1].sum(axis=1)
    even = (abs(steps[:, -1] - steps[:, 0]) < _CLOSED) & (abs(laps - np.rint(laps)) < _CLOSED)
    return np.where(even, np.rint(laps) % period, np.nan)
