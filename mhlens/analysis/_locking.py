"""Tune against amplitude along the symmetry lines, and its plateaus."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, Mask
from ..maps import ORBIT_BYTES, Map, System, as_system
from ._rotation import MIN_TURNS, tune_table

_MIN_SAMPLES = 3
_BISECTIONS = 10
_ROUNDING = 2e-16  # of a tune, times the root of the turns


def spectrum(
    system: System,
    line: int = 1,
    s: ArrayLike | None = None,
    *,
    branch: int = 0,
    samples: int = 400,
    turns: int = 10_000,
    tolerance: float = 1e-6,
) -> pd.DataFrame:
    """``tune`` along a symmetry line, from ``q = q* + s``.

    Args:
        system: A map or a ring.
        line: 1 for ``p = q``, 2 for ``p = f(q)/2``; on a torus, 3 for ``q = q*, p = q* + s``.
        s: The amplitudes, in map units. By default ``samples`` even steps over ``|s| < L``.
        branch: On a torus, 1 for the second branch of line 2 or 3, which is L/2 away.
        samples: How many, if s is not given; at most 1e8.
        turns: How long to follow each orbit.
        tolerance: The largest error of a tune that is "ok".

    Returns:
        A row per amplitude: s, and then the columns of ``tune``.

    Example:
        >>> mh.spectrum(mh.catalog.get("G"), s=[0.5, 1.5]).tune.round(4).tolist()
        [0.2, 0.1818]
    """
    system = as_system(system)
    if np.ndim(line):
        raise ValueError("line is the symmetry line, 1 or 2: pass the amplitudes as s=")
    s = amplitudes(system, 1, samples) if s is None else _checks.floats("s", s).ravel()
    table = _along(system, line, branch, turns, tolerance, s).drop(columns="scatter")
    table.attrs.update(line=line, branch=branch)
    return table


def _along(
    system: System, line: int, branch: int, turns: int, tolerance: float, s: Array
) -> pd.DataFrame:
    table = tune_table(system, np.array(system.symmetry_line(s, line, branch)), turns, tolerance)
    table.insert(0, "s", s)
    return table


def mode_locking(
    system: System,
    s: ArrayLike | None = None,
    *,
    samples: int = 400,
    turns: int = 10_000,
    max_denominator: int = 64,
    tolerance: float = 1e-6,
) -> pd.DataFrame:
    """The stretches of the symmetry lines on which the tune stays at one fraction.

    A plateau is three or more neighbouring amplitudes within ``tolerance`` of a fraction, so
    narrower ones are missed. It is not broken by one orbit without a tune, nor by unconverged
    ones that agree with it. Its ends are then bisected. Orbits beside a separatrix converge slowly,
    so with few turns they fall short of the true ends.

    A tune that only passes the fraction, or touches it at a flat extremum, is no plateau: there
    most orbits miss the fraction by more than the halves of their runs differ.

    On a torus, line 2 has two branches. If orbits can drift, line 3 is searched too.

    Args:
        system: A map or a ring.
        s: The amplitudes, in map units. By default ``samples`` even steps over ``|s| < 2L``.
        samples: How many on each line, if s is not given.
        turns: How long to follow each orbit.
        max_denominator: The largest that counts as a fraction.
        tolerance: How near to it a tune must be.

    Returns:
        A row per plateau: line, s_min, s_max, numerator, denominator, s_min_error, s_max_error,
        branch (as in ``spectrum``), tune and is_global. The errors say how much farther it may go;
        NaN, to the end of s or more.
        ``attrs["global_tune"]`` is ``arccos(k0/2) / 2 pi``, or None.
    """
    system = as_system(system)
    max_denominator = _checks.integer("max_denominator", max_denominator, low=1, high=10_000)
    if _checks.positive("tolerance", tolerance) * max_denominator**2 > 0.1:
        raise ValueError("at this tolerance and max_denominator, any tune is near a fraction")
    s = amplitudes(system, 2, samples) if s is None else np.unique(_checks.finite_array("s", s))
    if len(s) < _MIN_SAMPLES:
        raise ValueError(f"a plateau needs {_MIN_SAMPLES} amplitudes or more in s, not {len(s)}")
    lines = system._symmetry_lines
    system._announce(len(lines) * len(s) * _checks.integer("turns", turns, low=MIN_TURNS))
    rows = []
    # A ring's lattice moves even a locked tune a little.
    noise = _ROUNDING * math.sqrt(turns) if isinstance(system, Map) else tolerance / 100
    for line, branch in lines:
        measure = partial(_along, system, line, branch, turns, tolerance)
        table = measure(s)
        runs = [
            (fraction, first, last)
            for fraction, first, last in _runs(table, max_denominator, tolerance)
            if not _slips(table[first : last + 1], fraction, noise)
        ]
        ends, errors = _ends(measure, table, runs, turns, tolerance)
        for (fraction, *_), pair, error in zip(runs, ends, errors, strict=True):
            rows.append((line, *pair, fraction.numerator, fraction.denominator, *error, branch))
    kinds = {"line": int, "s_min": float, "s_max": float, "numerator": int, "denominator": int}
    kinds |= {"s_min_error": float, "s_max_error": float, "branch": int}
    plateaus = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    plateaus["tune"] = plateaus["numerator"] / plateaus["denominator"]
    far = np.nan if system.global_tune is None else system.global_tune
    plateaus["is_global"] = abs(plateaus["tune"] - far) < 1e-12
    plateaus.attrs["global_tune"] = system.global_tune
    return plateaus


def _slips(rows: pd.DataFrame, fraction: Fraction, noise: float) -> bool:
    """Whether most of these orbits slip steadily past the fraction, however slowly."""
    miss = abs(rows["tune"] - float(fraction))
    return bool((miss > 3 * rows["scatter"] + noise).mean() > 0.5)


def _ends(
    measure: Callable[[Array], pd.DataFrame],
    table: pd.DataFrame,
    runs: list[tuple[Fraction, int, int]],
    turns: int,
    tolerance: float,
) -> tuple[Array, Array]:
    """Each plateau's last locked amplitudes, and their distances from ones that surely are not."""

    def unlocked(rows: pd.DataFrame, target: float | Array) -> Mask:
        steady = rows["scatter"] <= tolerance  # so it drifts past the fraction, at whatever rate
        allowed = np.where(steady, 3 * tolerance, max(3 * tolerance, 1 / turns))
        gone = rows["status"].isin(["escaped", "lost"]).to_numpy()
        return (abs(rows["tune"].to_numpy() - target) > allowed) | gone

    s, ends = table["s"].to_numpy(), np.array([end for _, *pair in runs for end in pair], int)
    target, outward = np.repeat([float(run[0]) for run in runs], 2), np.resize([-1, 1], len(ends))
    inside, outside = s[ends], s[np.clip(ends + outward, 0, len(s) - 1)]
    beyond = np.full(len(ends), np.nan)
    for k, (end, step) in enumerate(zip(ends, outward, strict=True)):
        beyond[k] = next(iter(s[end::step][unlocked(table, target[k])[end::step]]), np.nan)
    for _ in range(_BISECTIONS if runs else 0):
        found = measure(middle := (inside + outside) / 2)
        locked = abs(found["tune"].to_numpy() - target) <= tolerance
        inside, outside = np.where(locked, middle, inside), np.where(locked, outside, middle)
        beyond = np.where(unlocked(found, target), middle, beyond)
    return inside.reshape(-1, 2), abs(beyond - inside).reshape(-1, 2)


def _runs(
    table: pd.DataFrame, max_denominator: int, tolerance: float
) -> list[tuple[Fraction, int, int]]:
    """(fraction, first row, last row) of each plateau."""
    labels: list[Fraction | None] = []
    for value in table["tune"]:
        near = None if np.isnan(value) else Fraction(value).limit_denominator(max_denominator)
        labels.append(near if near is not None and abs(near - value) <= tolerance else None)
    known = [i for i, label in enumerate(labels) if label is not None]
    tunes, errors = table["tune"].to_numpy(), table["scatter"].to_numpy()
    for first, last in pairwise(known):
        gap, label = slice(first + 1, last), labels[first]
        if label is not None and label == labels[last] and not (errors[gap] <= tolerance).any():
            agree = abs(tunes[gap] - float(label)) <= 3 * errors[gap]
            if last - first == 2 or agree.all():
                labels[gap] = [label] * (last - first - 1)
    runs = []
    for label, group in groupby(range(len(labels)), labels.__getitem__):
        rows = list(group)
        if label is not None and len(rows) >= _MIN_SAMPLES:
            runs.append((label, rows[0], rows[-1]))
    return runs


def amplitudes(system: System, periods: float, samples: int) -> Array:
    """Midpoints of even steps, which avoid the fixed point and most separatrices."""
    samples = _checks.integer("samples", samples, low=1, high=1e8)
    _checks.memory(f"{samples:,} samples", ORBIT_BYTES * samples)
    return periods * system._size * (2 * (np.arange(samples) + 0.5) / samples - 1)
