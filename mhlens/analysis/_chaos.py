"""Chaos by the growth of a tangent vector, and the share of a region that is chaotic."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary, percent, sampled, with_interval
from ..maps import Dynamics, System, as_system
from ._indicator import Labels, Moving, read_starts, verdicts, warn_of_jumps
from ._sampling import (
    MIN_TURNS,
    Region,
    checked_region,
    checked_sampling,
    sobol_points,
    wilson_interval,
)


def chaos_indicator(
    system: Moving,
    q: ArrayLike | None = None,
    p: ArrayLike | None = None,
    turns: int = 100_000,
    *,
    state: ArrayLike | None = None,
) -> pd.DataFrame:
    """Tell chaotic orbits from regular ones by how much a tangent vector grows in N turns.

    It grows like N on a regular orbit and exponentially on a chaotic one. The verdict is
    "chaotic" above N^2, "regular" below N^1.5 and "undecided" between; or "escaped", "lost" or
    "invalid_start", with NaN values. Chaos too slow to show in N turns counts as regular.

    A regular orbit very near a separatrix can pass N^2 too. So one that has not passed N^3 is
    followed for 4N turns, and is "undecided" unless it has by then.

    This is the fast Lyapunov indicator of Froeschlé, Lega and Gonczi (1997).

    In a line, a companion particle that starts very near stands in for the tangent vector. A
    regular orbit's exponent is about ln(N)/N.

    Args:
        system: A map or a ring; or with ``state``, any line or fast ring too.
        q: The starts' positions, in map units. Arrays are broadcast with p.
        p: Their momenta, which are the next positions, in map units.
        turns: The horizon N.
        state: The starts in place of q and p, in shape (dimensions, orbits). The rows are xtrack's
            x, px, y, py, zeta and delta at the line's start: the first two, four or all six. The
            cavities are on only with all six. For a map or a ``Ring``, two rows are q and p.

    Returns:
        A row per orbit: its start, growth (the log10 of the factor), lyapunov (its natural log per
        turn), verdict, and discontinuous. That is True, with a warning, if the force jumps: a
        jump can cut an orbit apart unseen by any tangent vector.

    Example:
        >>> standard = mh.Map(mh.Harmonics([2.0], mean_slope=2), torus=True)
        >>> mh.chaos_indicator(standard, [3.0, 0.1], [3.0, 0.1], turns=1000).verdict.tolist()
        ['regular', 'chaotic']
    """
    system, state, columns = read_starts(system, q, p, state)
    turns = _checks.integer("turns", turns, low=MIN_TURNS)
    warn_of_jumps(system._discontinuous)
    return pd.DataFrame(columns | chaos_columns(system, turns, *verdicts(system, state, turns)))


def chaos_columns(
    system: Dynamics, turns: int, verdict: Labels, log: Array
) -> dict[str, NDArray[np.generic]]:
    """The columns of ``chaos_indicator`` that follow the start, from what ``verdicts`` gives."""
    return {
        "growth": log / math.log(10),
        "lyapunov": log / turns,
        "verdict": verdict,
        "discontinuous": np.full(len(log), system._discontinuous),
    }


@dataclass(frozen=True, repr=False)
class ChaoticVolume(Summary):
    """The chaotic share of a region, with what is needed to quote it.

    The shares are ``chaotic``, with its interval from ``chaotic_low`` to ``chaotic_high``,
    ``undecided`` and ``lost``.

    Attributes:
        fraction: An older name of ``chaotic``.
        low: An older name of ``chaotic_low``.
        high: An older name of ``chaotic_high``.
        undecided: The share that is undecided at this horizon.
        escaped: An older name of ``lost``.
        lyapunov: The mean exponent per turn of the samples that stayed, regular ones too.
        turns: The horizon N.
        samples: How many orbits.
        seed: Of the scrambled Sobol points.
        region: ``((q_min, q_max), (p_min, p_max))``.
        discontinuous: Whether the force jumps, which tangent growth cannot see.
        orbits: The table of ``chaos_indicator``.
    """

    fraction: float
    low: float
    high: float
    undecided: float
    escaped: float
    lyapunov: float
    turns: int
    samples: int
    seed: int
    region: Region
    discontinuous: bool
    orbits: pd.DataFrame = field(repr=False, compare=False)

    @property
    def chaotic(self) -> float:
        """The share of all samples that stay and are chaotic."""
        return self.fraction

    @property
    def chaotic_low(self) -> float:
        """The lower end of its 95% Wilson interval, which covers sampling, not the horizon."""
        return self.low

    @property
    def chaotic_high(self) -> float:
        """The upper end of that interval."""
        return self.high

    @property
    def lost(self) -> float:
        """The share that left: it escaped from a map, or was lost in a ring."""
        return self.escaped

    def _rows(self) -> Rows:
        (left, right), (bottom, top) = self.region
        rows = {
            "chaotic": with_interval(self.chaotic, self.chaotic_low, self.chaotic_high),
            "undecided": percent(self.undecided),
            "lost": percent(self.lost),
            "lyapunov": f"{self.lyapunov:.3g} per turn, the mean of those that stay",
            "region": f"q from {left:.6g} to {right:.6g}, p from {bottom:.6g} to {top:.6g}",
            "samples": sampled(self.samples, self.turns, self.seed),
        }
        if self.discontinuous:
            rows["caution"] = "the force jumps, which the test for chaos cannot see"
        return rows


def chaotic_volume(
    system: System,
    samples: int = 4096,
    turns: int = 100_000,
    seed: int = 0,
    *,
    region: Region | None = None,
) -> ChaoticVolume:
    """Measure the share of a region that is chaotic.

    Each of a seeded set of Sobol points is judged by ``chaos_indicator``. The share belongs to its
    horizon, since slower chaos counts as regular: quote it with ``turns``.

    Args:
        system: A map or a ring.
        samples: How many orbits; at most 2^26.
        turns: The horizon of each.
        seed: Of the scrambled Sobol points.
        region: ``((q_min, q_max), (p_min, p_max))``, in map units. By default one cell: the whole
            torus, or on the plane the square of side L about the fixed point.

    Returns:
        The shares that are chaotic, undecided and lost, with a row for each orbit.

    Example:
        >>> volume = mh.chaotic_volume(mh.catalog.get("G"), samples=256, turns=1000)
        >>> volume.chaotic, round(volume.chaotic_high, 3)
        (0.0, 0.015)
    """
    system = as_system(system)
    samples, turns, seed = checked_sampling(samples, turns, seed)
    slope = system.force.mean_slope or 0.0
    if region is None and not system.torus and abs(slope - round(slope)) > 1e-9:
        _checks.warn(
            f"the mean slope, {slope:.6g}, is no integer, so the cells of the plane differ: this "
            "is the central one's share, and chaos may begin beyond it. Give a larger region"
        )
    region = checked_region(system, region)
    q, p = sobol_points(region, samples, seed)
    orbits = chaos_indicator(system, q, p, turns)
    shares = orbits["verdict"].value_counts(normalize=True)
    fraction = float(shares.get("chaotic", 0))
    low, high = wilson_interval(fraction, samples)
    return ChaoticVolume(
        fraction=fraction,
        low=low,
        high=high,
        undecided=float(shares.get("undecided", 0)),
        escaped=float(shares.get(system._gone, 0)),
        lyapunov=float(orbits["lyapunov"].mean()),
        turns=turns,
        samples=samples,
        seed=seed,
        region=region,
        discontinuous=system._discontinuous,
        orbits=orbits,
    )
