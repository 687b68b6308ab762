"""Choose the orbits of a phase portrait, and sort them by their kind of motion."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from ..maps import System
from ._chaos import chaos_indicator
from ._locking import mode_locking
from ._rotation import tune
from ._sampling import sobol_points

_BESIDE = 0.004  # of L: near enough to trace a separatrix, far enough to get round it
_FAR = 1e12  # of L: a lost orbit is drawn no farther


class Orbits(NamedTuple):
    """The points of a portrait, a row per orbit, and each orbit's kind."""

    q: Array
    p: Array
    kind: NDArray[np.str_]


def judged_orbits(system: System, q: Array, p: Array, turns: int) -> Orbits:
    """The orbits of these starts, as "lost", "chaotic" or "regular". A lost one ends in NaN."""
    with _checks.collecting():  # a portrait shows what a jump does
        verdict = chaos_indicator(system, q, p, turns)["verdict"].to_numpy()
    qs, ps = system.orbits(q, p, turns)
    lost = np.isin(verdict, ["escaped", "lost", "invalid_start"])
    far = ~(np.maximum(abs(qs[lost]), abs(ps[lost])) < _FAR * system._size)
    qs[lost], ps[lost] = np.where(far, np.nan, [qs[lost], ps[lost]])
    return Orbits(qs, ps, np.select([lost, verdict == "chaotic"], ["lost", "chaotic"], "regular"))


def tunes_on_lines(system: System, s: Array, turns: int) -> pd.DataFrame:
    """``spectrum`` on the first branch of every symmetry line at once, with a column "line"."""
    lines = [line for line, branch in system._symmetry_lines if not branch]
    q, p = np.concatenate([system.symmetry_line(s, line) for line in lines], axis=1)
    table = tune(system, q, p, turns, tolerance=0.1 / turns)
    return table.assign(s=np.tile(s, len(lines)), line=np.repeat(lines, len(s)))


def sorted_orbits(system: System, window: tuple[float, float], samples: int, turns: int) -> Orbits:
    """The "lost", "chaotic", "locked", "nonlinear" and "separatrix" orbits through a square window.

    They start on the symmetry lines, and in the gaps that those leave. An orbit is locked if its
    neighbour does not shear away. A separatrix is traced by an orbit just outside a plateau of
    ``mode_locking``.
    """
    step, centre = _BESIDE * system._size, system.fixed_point
    system._announce(12 * samples * turns)
    if centre is None:
        (q, p), edges = sobol_points((window, window), samples, 0), 0
    else:
        s = np.interp(np.arange(samples) + 0.618, [0, samples], window) - centre
        plateaus = mode_locking(system, s, turns=turns, max_denominator=16, tolerance=1e-5)
        seeds = [system.symmetry_line(s[s > 0], 1), system.symmetry_line(s[s < 0], 2)]
        for row in plateaus.itertuples():
            ends = np.array([row.s_min - step, row.s_max + step])
            ends = ends[(ends > s[0]) & (ends < s[-1])]
            seeds.append(system.symmetry_line(ends, row.line, row.branch))
        q, p = np.concatenate(seeds, axis=1)
        edges = len(q) - int(np.count_nonzero(s))
        q, p = np.concatenate(
            [_gaps(system, window, q, p, samples, min(turns, 200)), [q, p]], axis=1
        )
    qs, ps, kind = judged_orbits(system, q, p, turns)
    near_q, near_p = system.orbits(q + 1e-4 * step, p + 1e-4 * step, turns)
    with np.errstate(over="ignore", invalid="ignore"):  # a neighbour may be lost
        apart, tenth = np.hypot(near_q - qs, near_p - ps), turns // 10
        linear = np.median(apart[:, -tenth:], axis=1) < 2 * np.median(apart[:, :tenth], axis=1)
    cases = [kind != "regular", np.arange(len(q)) >= len(q) - edges, linear]
    return Orbits(qs, ps, np.select(cases, [kind, "separatrix", "locked"], "nonlinear"))


def _gaps(
    system: System, window: tuple[float, float], q: Array, p: Array, samples: int, turns: int
) -> Array:
    """Seeds, as rows q and p, each as far as can be from the orbits of all before it."""
    from scipy.spatial import KDTree

    def distance(visited: Array) -> Array:
        visited = visited.reshape(2, -1).T
        visited = visited[(abs(visited) < 1e100).all(axis=1)]
        return KDTree(visited).query(trials.T)[0]

    trials = np.array(sobol_points((window, window), min(512, 8 * samples), 0))
    orbits = np.array(system.orbits(trials[0], trials[1], turns))
    room, chosen = distance(np.array(system.orbits(q, p, turns))), list[int]()
    while len(chosen) < samples // 2 and room.max() > (window[1] - window[0]) / 40:
        chosen.append(int(room.argmax()))
        room = np.minimum(room, distance(orbits[:, chosen[-1]]))
        room[chosen] = 0
    return trials[:, chosen]
