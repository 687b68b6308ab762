"""Chaos by how closely two tangent vectors align."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..maps import Stretch
from ._indicator import Indicator, Moving, read_starts, verdicts, warn_of_jumps
from ._sampling import MIN_TURNS


def sali(
    system: Moving,
    q: ArrayLike | None = None,
    p: ArrayLike | None = None,
    turns: int = 100_000,
    *,
    state: ArrayLike | None = None,
) -> pd.DataFrame:
    """The smaller alignment index of Skokos (2001): a second opinion on chaos, in any dimension.

    Two tangent vectors begin at right angles. With u and v their directions after N turns, the
    index is the smaller of ``|u + v|`` and ``|u - v|``. On a regular orbit it levels off, or in one
    plane falls like N^-2. On a chaotic one it falls like ``exp(-(l1 - l2) N)``, with the two
    largest Lyapunov exponents, so it misses chaos in which those are equal.

    The verdict is that of ``chaos_indicator``, with the index's inverse for the growth: "regular"
    above N^-1.5, and "chaotic" below N^-3, or below N^-2 if 4N turns take it below N^-3. In one
    plane these powers are doubled. There the map keeps area, which ties the index to the vectors'
    growth, so the second opinion is independent only in four dimensions or more.

    Args:
        system: A map or a ring; or with ``state``, any line or fast ring too.
        q: The starts' positions, in map units. Arrays are broadcast with p.
        p: Their momenta, which are the next positions, in map units.
        turns: The horizon N.
        state: The starts in place of q and p, in shape (dimensions, orbits). The rows are the first
            two, four or six of x, px, y, py, zeta and delta, as for ``chaos_indicator``.

    Returns:
        A row per orbit: its start, sali, log10_sali, verdict and discontinuous. The logarithm comes
        from the area that the vectors span, so it does not stop at rounding, or underflow.

    Example:
        >>> standard = mh.Map(mh.Harmonics([2.0], mean_slope=2), torus=True)
        >>> mh.sali(standard, [3.0, 0.1], [3.0, 0.1], turns=1000).verdict.tolist()
        ['regular', 'chaotic']
    """
    system, state, columns = read_starts(system, q, p, state)
    turns = _checks.integer("turns", turns, low=MIN_TURNS)
    warn_of_jumps(system._discontinuous)
    power = 2 if len(columns) == 2 else 1
    indicator = Indicator(2, lambda stretch: -_log_sali(stretch) / power)
    verdict, log = verdicts(system, state, turns, indicator)
    index = {"sali": np.exp(-power * log), "log10_sali": -power * log / math.log(10)}
    return pd.DataFrame(columns | index).assign(
        verdict=verdict, discontinuous=system._discontinuous
    )


def _log_sali(stretch: Stretch) -> Array:
    """The index is ``2 sin(a/2)``, with a the acute angle between the vectors."""
    log_sine = np.minimum(stretch.heights[1] - stretch.lengths[1], 0.0)
    cosine = np.sqrt(-np.expm1(2 * log_sine))
    return log_sine - np.log((1 + cosine) / 2) / 2
