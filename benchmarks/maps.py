"""Our map kernels against peers, on one core unless said."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numba
import numpy as np
from numpy.typing import NDArray
from timing import Row, agree, race, speedup

import mhlens as mh

Array = NDArray[np.float64]
G = mh.catalog.get("G")
EPS, LONG = 0.1, 50_000
Q, P = np.random.default_rng(0).uniform(0, 4, (2, 2048))


@numba.njit
def _delta_map(u: Array, parameters: Array) -> Array:
    angle, a = math.pi / 2 * u[1], 1 - parameters[0]
    f = (math.acos(a * math.cos(angle)) - math.asin(a * math.sin(angle))) / math.pi
    return np.array([u[1], f - u[0]])


@numba.njit
def _delta_jacobian(u: Array, parameters: Array, *args: object) -> Array:
    angle, a = math.pi / 2 * u[1], 1 - parameters[0]
    s, c = a * math.sin(angle), a * math.cos(angle)
    jacobian = np.zeros((2, 2))
    jacobian[0, 1], jacobian[1, 0] = 1.0, -1.0
    jacobian[1, 1] = (s / math.sqrt(1 - c * c) - c / math.sqrt(1 - s * s)) / 2
    return jacobian


def chaos() -> Row:
    from pynamicalsys import DiscreteDynamicalSystem

    peer = DiscreteDynamicalSystem(
        mapping=_delta_map, jacobian=_delta_jacobian, system_dimension=2, number_of_parameters=1
    )
    m, turns, few = mh.Map(mh.Trapezoid(EPS)), 20_000, 32

    def theirs(method: str, exponents: int) -> Array:
        options = {"parameters": EPS, "method": method, "num_exponents": exponents}
        found = (peer.lyapunov([q, p], turns, **options) for q, p in zip(Q[:few], P, strict=False))
        return np.array([np.max(each) for each in found])

    methods = [("ER", 2), ("QR", 2), ("QR", 1)]
    jobs = [lambda each=each: theirs(*each) for each in methods]
    (ours, *times), (table, *answers) = race(
        lambda: mh.chaos_indicator(m, Q, P, turns), *jobs, rounds=7
    )
    best = int(np.argmin(times))
    # The first tangent vectors differ, which changes a regular orbit's growth by a factor.
    agree(np.median(abs(answers[best] - table.lyapunov[:few])) * turns < 2, "Lyapunov exponents")
    name = f"pynamicalsys `lyapunov` ({methods[best][0]})"
    return speedup("chaos indicator, Δ", name, ours / len(Q) / turns, times[best] / few / turns)


@numba.njit
def _plain_loop(qs: Array, ps: Array, turns: int) -> Array:
    ends = np.empty((2, len(qs)))
    for i in range(len(qs)):
        q, p = qs[i], ps[i]
        for _ in range(turns):
            cell = 4.0 * np.floor(p / 4.0)
            r = p - cell
            q, p = p, cell + (r if r < 2.0 else 2.0 * r - 2.0 if r < 3.0 else 4.0) - q
        ends[0, i], ends[1, i] = q, p
    return ends


def tracking() -> Row:
    turns = 10_000
    times, ends = race(lambda: G.track(Q, P, turns), lambda: _plain_loop(Q, P, turns))
    agree(np.allclose(*ends, rtol=0, atol=1e-8), "end points")
    return speedup("tracking G", "a plain numba loop", *np.divide(times, len(Q) * turns))


def tune() -> Row:
    import nafflib

    s, turns, few = 1 + Q / 4, 10_000, 64
    q, p = G.orbits(s[:few], s[:few], turns - 1)
    (ours, theirs), (table, found) = race(
        lambda: mh.tune(G, s, s, turns),
        lambda: np.array([nafflib.tune(*signal) for signal in zip(q, p, strict=True)]),
    )
    errors = [np.median(abs(each - 1 / (4 + s[:few]))) for each in (table.tune[:few], found)]
    agree(max(errors) < 1e-11 and errors[0] < 10 * errors[1], f"median errors {errors}")
    work = f"tune of G with tracking (median error {errors[0]:.0e})"
    peer = f"nafflib on stored signals ({errors[1]:.0e})"
    return speedup(work, peer, ours / len(s) / turns, theirs / few / turns)


def _growth(threads: int, rows: slice = slice(None)) -> Array:
    mh.set_threads(threads)
    m = mh.Map(mh.Trapezoid(EPS))
    return mh.chaos_indicator(m, Q[rows], P[rows], LONG).growth.to_numpy()


def threads() -> list[Row]:
    """Two processes share nothing, so they show what the machine's second core can give."""
    halves = slice(len(Q) // 2), slice(len(Q) // 2, None)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        times, growth = race(
            lambda: _growth(2),
            lambda: np.concatenate(list(pool.map(_growth, (1, 1), halves))),
            lambda: _growth(1),
        )
    agree((np.array(growth) == growth[0]).all(), "one thread and two")
    *two, one = np.divide(times, len(Q) * LONG)
    return [
        speedup("two threads", "one", two[0], one),
        speedup("two processes", "one", two[1], one),
    ]


def scaling() -> list[Row]:
    """Ten times the job."""
    smooth = mh.Trapezoid(EPS)
    coarse, fine = (mh.Map(smooth.sample(n)) for n in (1000, 10_000))
    many = np.tile(Q, 10), np.tile(P, 10)
    pairs = {
        "orbits": (lambda: mh.tune(G, *many, 2000), lambda: mh.tune(G, Q, P, 2000)),
        "turns": (lambda: mh.tune(G, Q, P, 20_000), lambda: mh.tune(G, Q, P, 2000)),
        "knots": (lambda: fine.track(Q, P, 2000), lambda: coarse.track(Q, P, 2000)),
    }
    rows = []
    for name, jobs in pairs.items():
        (large, small), _ = race(*jobs)
        times = f"{large * 1e3:.0f} ms", f"{small * 1e3:.0f} ms"
        rows.append(
            Row(f"10 times the {name}", "the usual", *times, f"{large / small:.1f}× the time")
        )
    return rows
