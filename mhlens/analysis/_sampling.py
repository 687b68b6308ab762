"""Seeded samples of a region of phase space, and how far a share of them can be trusted."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..maps import ORBIT_BYTES, System, starts

Region = tuple[tuple[float, float], tuple[float, float]]

MIN_TURNS = 100  # for a verdict on chaos
MAX_SAMPLES = 2**26
_Z95 = 1.959963984540054


def checked_sampling(samples: int, turns: int, seed: int) -> tuple[int, int, int]:
    return (
        _checks.integer("samples", samples, low=1, high=MAX_SAMPLES),
        _checks.integer("turns", turns, low=MIN_TURNS),
        _checks.integer("seed", seed, high=2.0**64),
    )


def checked_region(system: System, region: Any) -> Region:
    if region is not None:
        sides = _checks.floats("region", region)
        if sides.shape != (2, 2):
            raise ValueError(f"region must be ((q_min, q_max), (p_min, p_max)), not {region!r:.60}")
        return _checks.interval("region", sides[0]), _checks.interval("region", sides[1])
    period = system.force.period
    if period is None:
        raise ValueError("this force has no period, and so no cell: give a region")
    start = 0.0 if system.torus or system.fixed_point is None else system.fixed_point - period / 2
    return (start, start + period), (start, start + period)


def sobol(samples: int, dimensions: int, seed: int | np.random.Generator, bits: int = 30) -> Array:
    """Scrambled Sobol points of the unit cube, a row per dimension, in multiples of 2^-bits."""
    from scipy.stats import qmc  # which is slow to import

    sequence = qmc.Sobol(dimensions, bits=bits, rng=seed)
    return sequence.random_base2(math.ceil(math.log2(samples)))[:samples].T


def sobol_points(region: Region, samples: int, seed: int) -> tuple[Array, Array]:
    _checks.memory(f"{samples:,} samples", ORBIT_BYTES * samples)
    unit = sobol(samples, 2, seed, bits=52).T
    low, high = np.transpose(region)
    q, p = (low + unit * (high - low)).T
    return q, p


def gaussian(samples: int, dimensions: int, seed: int | np.random.Generator) -> Array:
    """Sobol points of a unit Gaussian, a row per dimension. Pairs are even in action and angle."""
    actions, angles = np.split(sobol(samples, dimensions, seed), 2)
    pairs = np.sqrt(-2 * np.log1p(-actions)) * np.exp(2j * math.pi * angles)
    return np.stack([pairs.real, pairs.imag], axis=1).reshape(dimensions, samples)


def seeds(
    system: System, q: ArrayLike | None, p: ArrayLike | None, samples: int, seed: int
) -> tuple[Array, Array]:
    """The given points, or else Sobol points in one cell."""
    if q is not None and p is not None:
        q, p = starts(q, p)
        return q, p
    if q is not None or p is not None:
        raise ValueError("give both q and p, or neither")
    if system.force.period is None:
        raise ValueError("this force has no period, and so no cell: give q and p")
    samples = _checks.integer("samples", samples, low=1, high=MAX_SAMPLES)
    seed = _checks.integer("seed", seed, high=2.0**64)
    return sobol_points(checked_region(system, None), samples, seed)


def wilson_interval(fraction: float, samples: int) -> tuple[float, float]:
    spread = _Z95**2 / samples
    middle = (fraction + spread / 2) / (1 + spread)
    half = math.sqrt(fraction * (1 - fraction) * spread + spread**2 / 4) / (1 + spread)
    return (middle - half if fraction else 0.0), (middle + half if fraction < 1 else 1.0)
