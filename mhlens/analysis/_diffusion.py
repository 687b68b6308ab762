"""How far orbits travel: displacement against turns, escape times, and the cells visited."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array, Mask
from ..maps import System, Tick, as_system, starts
from ._sampling import seeds
from ._survival import exits

_PER_DECADE = 8


def displacement(
    system: System,
    q: ArrayLike | None = None,
    p: ArrayLike | None = None,
    turns: int = 100_000,
    *,
    samples: int = 1024,
    seed: int = 0,
    quantiles: Sequence[float] = (0.5, 0.9, 0.99),
) -> pd.DataFrame:
    """How far an ensemble has moved from its starting points, at eight turn counts a decade.

    The displacement is ``sqrt(dq^2 + dp^2)``. It includes the rotation about the fixed point, so
    start near that. Memory does not grow with turns.

    Args:
        system: A map on the plane, or a ring.
        q: Initial points. By default, Sobol points in the square of side L about the fixed point.
        p: Their momenta, which are the next positions, in map units.
        turns: The last turn count.
        samples: How many Sobol points.
        seed: Of the Sobol points.
        quantiles: Which to report. Where tails are heavy, they are far steadier than the mean.

    Returns:
        A row per turn count: turns, mean_square, a column such as "90%" per quantile of the
        displacement, exponent, orbits and status. The exponent is the slope of log(mean_square)
        against log(turns) over the decade before: 0 if confined, 1 for normal diffusion, 2 for
        flight. Once an orbit is "escaped" or "lost" the status says so, and the row describes
        the ``orbits`` that are left.
    """
    system = _on_plane(system)
    turns = _checks.integer("turns", turns, low=1)
    shares = _checks.finite_array("quantiles", quantiles)
    if ((shares < 0) | (shares > 1)).any():
        raise ValueError(f"quantiles must lie between 0 and 1, not {quantiles!r:.60}")
    q0, p0 = seeds(system, q, p, samples, seed)
    if not (np.isfinite(q0) & np.isfinite(p0)).all():
        raise ValueError("q and p must be finite")
    marks = np.rint(10 ** np.arange(0, np.log10(turns) - 0.01, 1 / _PER_DECADE))
    marks = np.unique([*marks, turns]).astype(np.int64)[: None if len(q0) else 0]
    state, distance = np.array([q0, p0]), np.empty((len(marks), len(q0)))

    def job(rows: slice, tick: Tick) -> None:
        done = 0
        for qs, ps in system._trace(state[:, rows], turns):
            first, last = np.searchsorted(marks, (done, done + len(qs) - 1), side="right")
            at = marks[first:last] - done
            distance[first:last, rows] = np.hypot(qs[at] - q0[rows], ps[at] - p0[rows])
            done += len(qs) - 1
            tick(len(qs) - 1)

    system._run(job, len(q0), turns)
    kept = np.logical_and.accumulate(distance <= system._escape_radius(state))
    values = np.full((len(marks), 1 + len(shares)), np.nan)
    for row, (all_orbits, alive) in enumerate(zip(distance, kept, strict=True)):
        if alive.any():
            values[row] = np.mean(all_orbits[alive] ** 2), *np.quantile(all_orbits[alive], shares)
    table = pd.DataFrame(values, columns=["mean_square", *(f"{100 * x:g}%" for x in shares)])
    table.insert(0, "turns", marks)
    table["exponent"] = _exponents(marks, values[:, 0], (1e-9 * system._size) ** 2)
    table["orbits"] = kept.sum(axis=1)
    table["status"] = np.where(kept.all(axis=1), "ok", system._gone)
    return table


def _exponents(marks: NDArray, squares: Array, floor: float) -> Array:
    """Fit each decade. Turn counts at which every orbit is back at its start are left out."""
    slopes = np.full(len(marks), np.nan)
    for row, end in enumerate(marks):
        used = (marks >= end / 10.1) & (marks <= end) & (squares > floor)
        if end >= 10 and used.sum() > 2 and not np.isnan(squares[row]):
            slopes[row] = np.polyfit(np.log(marks[used]), np.log(squares[used]), 1)[0]
    return slopes


def escape_times(
    system: System, q: ArrayLike, p: ArrayLike, turns: int = 100_000, *, radius: float | None = None
) -> pd.DataFrame:
    """Find the first turn on which each orbit is farther than ``radius`` from the fixed point.

    Every turn is looked at. Without a fixed point the distance is from the origin.

    Args:
        system: A map on the plane, or a ring.
        q: The starts' positions, in map units. Arrays are broadcast with p.
        p: Their momenta, which are the next positions, in map units.
        turns: How long to follow them.
        radius: In (q, p), in map units. By default four periods, as in the paper's stability check.

    Returns:
        A row per orbit: q, p, turn and status. The status is "ok", or why the turn is NaN:
        "confined" for all ``turns``, "lost" inside the radius, or "invalid_start".
    """
    system = _on_plane(system)
    turns = _checks.integer("turns", turns, low=1)
    limit = 4 * system._size if radius is None else _checks.positive("radius", radius)
    state, centre = starts(q, p), system.fixed_point or 0.0

    def inside(chunk: Sequence[Array]) -> Mask:
        q, p = chunk
        return ((q - centre) / limit) ** 2 + ((p - centre) / limit) ** 2 <= 1

    turn, lost = exits(system, state, turns, inside)
    faults = [~np.isfinite(state).all(axis=0), lost, np.isinf(turn)]
    status = np.select(faults, ["invalid_start", "lost", "confined"], "ok").astype(object)
    table = {"q": state[0], "p": state[1], "turn": np.where(status == "ok", turn, np.nan)}
    return pd.DataFrame(table | {"status": status})


def cell_order(system: System, q: float, p: float, turns: int = 1000) -> pd.DataFrame:
    """List the cells that one orbit visits, in order.

    Cell (i, j) is the square of side L that lies i and j periods from the one centred on the
    fixed point. For the true polygon tiles of a proven map, see `Certificate.tile_order`.

    Args:
        system: A map on the plane, or a ring, whose force has a period L.
        q: The start's position, in map units.
        p: Its momentum, which is the next position.
        turns: How long to follow it; at most 1e7.

    Returns:
        A row per stay in a cell: the turn on which it begins, i, j and status. A last row with NaN
        cells marks an orbit that escaped or was lost.
    """
    system = _on_plane(system)
    if system.force.period is None:
        raise ValueError("this force has no period, and so no cells")
    turns = _checks.integer("turns", turns, high=10_000_000)
    start = np.array([[_checks.real("q", q)], [_checks.real("p", p)]])
    orbit = np.concatenate(system.orbits(start[0], start[1], turns))
    kept = np.logical_and.accumulate(abs(orbit).max(axis=0) <= system._escape_radius(start))
    cells = np.floor((orbit[:, kept] - (system.fixed_point or 0.0)) / system.force.period + 0.5)
    moves = np.flatnonzero(np.diff(cells, prepend=np.nan).any(axis=0))
    i, j = cells[:, moves].astype(np.int64)
    table = pd.DataFrame({"turn": moves, "i": i, "j": j, "status": "ok"})
    if not kept.all():
        table.loc[len(table)] = kept.sum(), np.nan, np.nan, system._gone
    return table


def _on_plane(system: System) -> System:
    system = as_system(system)
    if system.torus:
        raise ValueError("nothing travels far on a torus: use the map on the plane")
    return system
