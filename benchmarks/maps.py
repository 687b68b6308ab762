"""Our map kernels against peers, on one core unless said."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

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


def _peer(mapping: Callable[..., Array], jacobian: Callable[..., Array]) -> Any:
    from pynamicalsys import DiscreteDynamicalSystem

    return DiscreteDynamicalSystem(
        mapping=mapping, jacobian=jacobian, system_dimension=2, number_of_parameters=1
    )


def chaos() -> Row:
    peer = _peer(_delta_map, _delta_jacobian)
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


def sali() -> Row:
    """Nearly all of these orbits are regular, so the peer seldom stops early at its tolerance."""
    peer = _peer(_delta_map, _delta_jacobian)
    m, turns, few = mh.Map(mh.Trapezoid(EPS)), 20_000, 32
    (ours, theirs), (table, found) = race(
        lambda: mh.sali(m, Q, P, turns),
        lambda: [peer.SALI([q, p], turns, EPS) for q, p in zip(Q[:few], P, strict=False)],
        rounds=7,
    )
    agree(np.median(abs(np.log10(found) - table.log10_sali[:few])) < 1, "SALI")
    return speedup("SALI, Δ", "pynamicalsys `SALI`", ours / len(Q) / turns, theirs / few / turns)


@numba.njit
def _henon_map(u: Array, parameters: Array) -> Array:
    return np.array([u[1], parameters[0] * u[1] + u[1] * u[1] - u[0]])


@numba.njit
def _henon_jacobian(u: Array, parameters: Array, *args: object) -> Array:
    jacobian = np.zeros((2, 2))
    jacobian[0, 1], jacobian[1, 0], jacobian[1, 1] = 1.0, -1.0, parameters[0] + 2 * u[1]
    return jacobian


def parameter_map(size: int = 500) -> list[Row]:
    """We give tune and chaos on the whole grid; the peer gives exponents, on a sample of it.

    The peer follows an escaped orbit to the end. In the second row it is spared those.
    """
    peer, turns = _peer(_henon_map, _henon_jacobian), 10_000
    values, s = np.linspace(-2, 2, size), np.linspace(-1, 1, size)

    def henon(a: float) -> mh.Force:
        return mh.Custom(lambda q, a: a * q + q * q, parameters={"a": a})

    table = mh.parameter_map(henon, values, s, turns=turns)
    stays = table.verdict != "escaped"
    samples = [rows.sample(128, random_state=0) for rows in (table[stays], table[~stays])]

    def theirs(rows: Any, method: str, exponents: int) -> Array:
        options = {"method": method, "num_exponents": exponents}
        starts = rows[["q", "p", "parameter"]].to_numpy()
        return np.array([np.max(peer.lyapunov([q, p], turns, a, **options)) for q, p, a in starts])

    methods = [("ER", 2), ("QR", 2), ("QR", 1)]
    times, answers = race(*(partial(theirs, samples[0], *each) for each in methods), rounds=1)
    best = int(np.argmin(times))
    agree(np.median(abs(answers[best] - samples[0].lyapunov)) * turns < 2, "Lyapunov exponents")
    (ours, bounded, escaping), _ = race(
        lambda: mh.parameter_map(henon, values, s, turns=turns),
        *(partial(theirs, rows, *methods[best]) for rows in samples),
        rounds=3,
    )
    ours, spared = ours / len(table) / turns, bounded * stays.mean() / 128 / turns
    whole = spared + escaping * (1 - stays.mean()) / 128 / turns
    work = f"parameter map of Hénon, {size} by {size}"
    name = f"pynamicalsys `lyapunov` ({methods[best][0]})"
    return [
        speedup(work, name, ours, whole),
        speedup(work, "the same, told which orbits escape", ours, spared),
    ]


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
