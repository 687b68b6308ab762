"""Choose the orbits of a phase portrait, and sort them by their kind of motion."""

import numpy as np

from .. import _checks
from .._checks import Array
from ..maps import System
from ._chaos import chaos_indicator
from ._locking import mode_locking
from ._sampling import sobol_points

_BESIDE = 0.004  # of L: near enough to trace a separatrix, far enough to get round it


def sorted_orbits(
    system: System, window: tuple[float, float], samples: int, turns: int
) -> dict[str, tuple[Array, Array]]:
    """The "chaotic", "locked", "nonlinear" and "separatrix" orbits through a square window.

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
            seeds.append(system.symmetry_line(ends[(ends > s[0]) & (ends < s[-1])], row.line))
        q, p = np.concatenate(seeds, axis=1)
        edges = len(q) - int(np.count_nonzero(s))
        q, p = np.concatenate(
            [_gaps(system, window, q, p, samples, min(turns, 200)), [q, p]], axis=1
        )
    with _checks.collecting():  # a portrait shows what a jump does
        verdict = chaos_indicator(system, q, p, turns)["verdict"].to_numpy()
    qs, ps = system.orbits(q, p, turns)
    near_q, near_p = system.orbits(q + 1e-4 * step, p + 1e-4 * step, turns)
    apart, tenth = np.hypot(near_q - qs, near_p - ps), turns // 10
    linear = np.median(apart[:, -tenth:], axis=1) < 2 * np.median(apart[:, :tenth], axis=1)
    kinds = np.select(
        [verdict == "chaotic", np.arange(len(q)) >= len(q) - edges, linear],
        ["chaotic", "separatrix", "locked"],
        "nonlinear",
    )
    order = "chaotic", "locked", "nonlinear", "separatrix"
    return {kind: (qs[kinds == kind], ps[kinds == kind]) for kind in order}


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
