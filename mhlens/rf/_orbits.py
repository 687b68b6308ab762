"""The orbits of a binomial bunch, as nodes for integrals over action and angle."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._checks import Array
from ._potential import Potential

_RIPPLE = 1e-3  # of the bunch's H: what lies below a lower barrier is left out
_MOST_FAMILIES = 64


class Orbits(NamedTuple):
    """A row for each orbit, and a column for each point of its half from left to right.

    Attributes:
        level: H over that of the bunch's edge. Within a family it rises.
        frequency: In radians a turn.
        weight: ``-F'(H)`` times the area that the orbit stands for; F has unit integral.
        x: The points.
        angle: The angle variable at them, from 0 to pi.
        dwell: The share of the time that is spent at each.
        middle: Halfway between the turning points.
        families: How many families of nested orbits there are: 1 in a single well.
    """

    level: Array
    frequency: Array
    weight: Array
    x: Array
    angle: Array
    dwell: Array
    middle: Array
    families: int


def orbits_of(well: Potential, top: float, exponent: float, count: int, points: int) -> Orbits:
    """For ``F = (1 - H/top)^exponent``, with ``count`` orbits if they are one family."""
    families = list(_families(well, 0.0, top, top))
    if len(families) > _MOST_FAMILIES:
        raise ValueError(
            "the bunch lies over dozens of wells, as in a noisy voltage: keep a trace's first "
            "harmonics only, with read_waveform(path, harmonics=10)"
        )
    # Gauss-Jacobi nodes take up what is singular at the edge: F', or F' over a tune's distance.
    power = exponent - 1 if exponent <= 1 else min(exponent - 2, 0)
    rows = []
    for part, floor, low, high in families:
        own = min(count, 8 * math.ceil(count * math.sqrt((high - low) / top) / 8))
        nodes, weights = _nodes(own, power if high == top else 0)
        energy = low + (high - low) * nodes
        left, right = (_turning(part, energy - floor, side) for side in (0, -1))
        rows.append([energy, (high - low) * weights, left, right])
    energy, step, left, right = np.concatenate(rows, axis=1)

    # With x = middle - half cos(a), the time is a smooth function of a.
    a, integral = _angles(points)
    middle, half = (left + right) / 2, (right - left)[:, None] / 2
    x = middle[:, None] - half * np.cos(a)
    kinetic = np.maximum(energy[:, None] - well.potential(x), 1e-14 * top)
    pace = half * np.sin(a) / np.sqrt(2 * kinetic)
    frequency = 1 / pace.mean(axis=1)
    dwell = pace * (frequency[:, None] / points)
    room, area = 1 - energy / top, step / frequency
    weight = exponent / top * room ** (exponent - 1) * area / (room**exponent @ area)
    return Orbits(energy / top, frequency, weight, x, dwell @ integral, dwell, middle, len(rows))


def _families(
    well: Potential, floor: float, high: float, top: float
) -> Iterator[tuple[Potential, float, float, float]]:
    """Each family's well, the H of that well's floor, and the H over which the family runs."""
    barrier = floor + well.levels[2:-2:2].max(initial=0.0)
    if high - barrier > _RIPPLE * top:
        yield well, floor, barrier, high
    if barrier - floor > _RIPPLE * top:
        for half in well.halves():
            own = floor + float(well.potential(half.bottom))
            if own < high:
                yield from _families(half, own, min(barrier, high), top)


def _turning(well: Potential, energy: Array, side: int) -> Array:
    """Where orbits turn, beside the first wall or the last, by inverse interpolation."""
    foot = 1 if side == 0 else -2
    start, base = well.points[foot], well.levels[foot]
    reach, wanted = well.points[side] - start, np.sqrt(np.maximum(energy - base, 0))
    guess, shares, roots = np.linspace(0, 1, 256), np.empty(0), np.empty(0)
    for _ in range(4):
        found = np.sqrt(np.maximum(well.potential(start + reach * guess) - base, 0))
        order = np.argsort(shares := np.append(shares, guess))
        shares, roots = shares[order], np.maximum.accumulate(np.append(roots, found)[order])
        guess = np.interp(wanted, roots, shares)
    return start + reach * guess


@lru_cache(maxsize=64)
def _nodes(count: int, power: float) -> tuple[Array, Array]:
    """A rule on [0, 1] for a smooth function times ``(1 - t)^power``."""
    nodes, weights = special.roots_jacobi(count, power, 0)
    return (nodes + 1) / 2, weights / (1 - nodes) ** power / 2


@lru_cache(maxsize=16)
def _angles(points: int) -> tuple[Array, Array]:
    """The midpoint rule's angles, and the matrix that integrates a cosine series up to each."""
    a, k = (np.arange(points) + 0.5) * (math.pi / points), np.arange(1, points)
    return a, a + 2 * (np.cos(np.outer(a, k)) / k) @ np.sin(np.outer(k, a))
