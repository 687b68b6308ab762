"""Hold a fast ring against xtrack: fit what it leaves out, and measure what still differs."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from ..analysis import accumulate_phase
from ..lattice.reading import (
    DELTA,
    ZETA,
    Model,
    Unstable,
    closed_orbit,
    measure_optics,
    synchronous,
    to_pzeta,
)

TRUSTED = 1e-4  # the largest difference of a tune that passes
REFUSED = 1e-2

_REACHES = 2e-3, 5e-4, 1.25e-4  # of delta
_FIT_TURNS, _CHECK_TURNS = 96, 192
_NEGLIGIBLE = 1e-9  # of a tune
_OFF_MOMENTUM = 5e-4
_RF_SHARE = 0.02  # of the synchrotron amplitude, by which delta may differ
_ORBIT = 0.02  # in rms sizes
_CLEAR = 0.05  # as in the tunes of two planes


class Gauge:
    """Orbits in rms sizes about the closed orbit of the ring without its lenses."""

    def __init__(
        self, orbit: Array, basis: Array, turn: Array, emittances: tuple[float, float]
    ) -> None:
        self.orbit, self.basis, self.emittances = orbit[:, :4], basis, np.array(emittances)
        self.matrix = basis / np.sqrt(np.repeat(emittances, 2))[:, None]
        own = basis @ turn @ np.linalg.inv(basis)
        self.near = [math.atan2(own[k, k + 1], own[k, k]) / (2 * math.pi) for k in (0, 2)]

    def starts(self, amplitudes: Array, phases: Array, delta: Array, zeta: float = 0.0) -> Array:
        """``COORDINATES``, from a row per plane of amplitudes and of phases in turns."""
        pairs = amplitudes * np.exp(2j * math.pi * phases)
        normal = np.stack([pairs.real, pairs.imag], axis=1).reshape(4, -1)
        z = np.linalg.solve(self.matrix, normal) + self._centre(delta)
        return np.vstack([z, delta, np.full(len(delta), zeta)])

    def track(self, model: Model, z: Array, turns: int, rf: bool = False) -> tuple[Array, Array]:
        """The normalised record, in shape (4, turns + 1, orbits), and that of delta."""
        chunks = list(model._trial(z, rf).record(turns))
        record = np.concatenate([chunks[0][:, :1], *(each[:, 1:] for each in chunks)], axis=1)
        return np.tensordot(self.matrix, record[:4] - self._centre(record[DELTA]), 1), record[DELTA]

    def tunes(self, record: Array) -> Array:
        """A row per plane; NaN where the orbit comes too near the plane's origin to have one."""
        found = [accumulate_phase(*record[2 * k : 2 * k + 2], self.near[k]) for k in range(2)]
        return np.array(
            [np.where(clear > _CLEAR, averages[0], np.nan) for averages, clear in found]
        )

    def _centre(self, delta: Array) -> Any:
        return np.polynomial.polynomial.polyval(delta, self.orbit)


def _off_momentum(model: Model, gauge: Gauge, delta: float) -> tuple[Array, Array, float]:
    """The closed orbit, its normalised matrix, and how far zeta slips in a turn."""
    if (key := ("off momentum", delta)) not in model._measured:
        around = partial(model._pass, stop=None, rf=False, lenses=False, slip=True)
        guess = gauge.starts(np.zeros((2, 1)), np.zeros((2, 1)), np.array([delta]))
        start, turn, *_ = closed_orbit(around, guess[:, 0], 4, measure_optics(model).steps)
        own = gauge.basis @ turn[:4, :4] @ np.linalg.inv(gauge.basis)
        model._measured[key] = start, own, float(around(start[:, None])[ZETA, 0])
    return model._measured[key]


def chromatic_terms(fast: Model, exact: Model, gauge: Gauge) -> Array:
    """What the fast ring lacks of qx, qy and the slip (rows), in powers of pzeta from 0 to 4.

    They are fitted over the widest of a few ranges on which they predict a point between.
    """
    beta0 = exact._reference.beta0[0]

    def lacking(delta: float) -> Array:
        (_, ours, slip), (_, theirs, true) = (_off_momentum(m, gauge, delta) for m in (fast, exact))
        rest = theirs @ np.linalg.inv(ours)
        sines, cosines = (
            rest[[0, 2], [1, 3]] - rest[[1, 3], [0, 2]],
            rest.diagonal().reshape(2, 2).sum(1),
        )
        return np.append(np.arctan2(sines, cosines) / (2 * math.pi), true - slip)

    terms = np.vstack([lacking(0.0), np.zeros((4, 3))])
    for reach in _REACHES:
        deltas = reach * np.array([0, -1, -0.5, 0.5, 1, 0.25])
        powers = np.vander(to_pzeta(deltas, beta0) / reach, 5, increasing=True)
        with suppress(Unstable):
            found = np.array([lacking(delta) for delta in deltas.tolist()])
            fit = np.linalg.solve(powers[:-1], found[:-1])
            if abs(powers[-1] @ fit - found[-1]).max() < 1e-6:
                fit[abs(fit) < _NEGLIGIBLE] = 0
                return fit.T / reach ** np.arange(5)
    return terms.T


def momentum_range(fast: Model, exact: Model, gauge: Gauge) -> float:
    """The largest |delta| up to which small orbits have xtrack's tunes, and its slip to 2%."""

    def excess(delta: float) -> float:
        try:
            found = [_off_momentum(model, gauge, delta) for model in (fast, exact)]
        except Unstable:
            return math.inf
        (_, ours, slip), (_, theirs, true), still = *found, _off_momentum(exact, gauge, 0.0)[2]
        tunes = [np.sort(abs(np.angle(np.linalg.eigvals(each)))) for each in (ours, theirs)]
        slipped = abs(slip - true) / (_RF_SHARE * abs(true - still) + 1e-10)
        return max(abs(tunes[0] - tunes[1]).max() / (2 * math.pi * TRUSTED), slipped)

    good = 0.0
    for delta in 1.25e-4 * 2.0 ** np.array([0, *range(2, 9)]):
        if (worse := max(excess(delta), excess(-delta))) > 1:
            return max(good, float(delta / worse**0.2))  # the first power that is not fitted
        good = float(delta)
    return good


def orbit_error(fast: Model, exact: Model, gauge: Gauge) -> float:
    """How far apart the closed orbits are at the start, in rms sizes."""
    ours, theirs = (_off_momentum(model, gauge, 0.0)[0][:4] for model in (fast, exact))
    return float(np.linalg.norm(gauge.matrix @ (ours - theirs)))


def detuning_terms(fast: Model, exact: Model, gauge: Gauge) -> Array:
    """What it lacks of their change with the actions: xx, xy and yy, in 1/m.

    Drifts, bends and fringes give that. Eight phases of each amplitude average resonances out.
    """
    amplitudes = np.repeat([[3.0, 1.0, 2.2], [1.0, 3.0, 2.2]], 8, axis=1)
    phases = np.tile([np.arange(8) / 8, np.arange(8) * 3 / 8 + 1 / 16], 3)
    z = gauge.starts(amplitudes, phases, np.zeros(24))
    ours, theirs = (gauge.tunes(gauge.track(each, z, _FIT_TURNS)[0]) for each in (fast, exact))
    (jx, jy), none = amplitudes**2 / 2 * gauge.emittances[:, None], np.zeros(24)
    terms, lacking = np.block([[jx, none], [jy, jx], [none, jy]]).T, (theirs - ours).ravel()
    known = np.isfinite(lacking)
    if known.sum() < 12 or abs(lacking[known]).max() < _NEGLIGIBLE:
        return np.zeros(3)
    return np.linalg.lstsq(terms[known], lacking[known], rcond=None)[0]


def differences(fast: Model, exact: Model, gauge: Gauge) -> pd.DataFrame:
    """The table that ``FastRing.check`` describes."""
    starts = np.array([[0.7, 2.9, 0.8, 2.12], [0.7, 0.8, 2.9, 2.12]])
    deltas = np.repeat([0.0, _OFF_MOMENTUM, -_OFF_MOMENTUM], starts.shape[1])
    tables = [_compare(fast, exact, gauge, np.tile(starts, 3), deltas, None)]
    try:
        delta, zeta = synchronous(fast).orbit[DELTA:]
    except ValueError:  # there is no RF to check
        return tables[0]
    tables.append(
        _compare(fast, exact, gauge, starts[:, :2], np.full(2, delta + _OFF_MOMENTUM), zeta)
    )
    return pd.concat(tables, ignore_index=True)


def _compare(
    fast: Model, exact: Model, gauge: Gauge, amplitudes: Array, delta: Array, zeta: float | None
) -> pd.DataFrame:
    rf, count = zeta is not None, len(delta)
    z = gauge.starts(amplitudes, 0 * amplitudes, delta, zeta or 0.0)
    beside = gauge.starts(amplitudes + 1e-7, 0 * amplitudes, delta, zeta or 0.0)
    theirs, their_delta = gauge.track(exact, z, _CHECK_TURNS, rf)
    both, both_deltas = gauge.track(fast, np.hstack([z, beside]), _CHECK_TURNS, rf)
    ours, neighbours = np.ascontiguousarray(both[..., :count]), both[..., count:]
    with np.errstate(invalid="ignore"):
        dqx, dqy = gauge.tunes(ours) - gauge.tunes(theirs)
        parted = np.linalg.norm(neighbours - ours, axis=0).max(axis=0) / 1e-7
        ddelta = abs(both_deltas[:, :count] - their_delta).max(axis=0) / _OFF_MOMENTUM
        distance = np.linalg.norm(ours[:, 1] - theirs[:, 1], axis=0)
        lost, lost_there = (~np.isfinite(each).all(axis=(0, 1)) for each in (ours, theirs))
        differs = (
            (np.fmax(abs(dqx), abs(dqy)) > TRUSTED) | (ddelta > _RF_SHARE) | (lost != lost_there)
        )
    faults = [lost & lost_there, parted > 5 * _CHECK_TURNS, differs]
    table = {"x": amplitudes[0], "y": amplitudes[1], "delta": delta, "rf": rf}
    table |= {"dqx": dqx, "dqy": dqy, "ddelta": ddelta, "distance": distance}
    return pd.DataFrame(table | {"status": np.select(faults, ["lost", "chaotic", "differs"], "ok")})


def worst(check: pd.DataFrame) -> float:
    """The largest difference of a tune, among regular orbits."""
    regular = check[check["status"].isin(["ok", "differs"])]
    return float(np.nan_to_num(regular[["dqx", "dqy"]].abs().to_numpy()).max(initial=0))


def complaints(check: pd.DataFrame, orbit_error: float, suspects: str) -> Iterator[str]:
    differing = check[check["status"] == "differs"]
    if worst(check) > TRUSTED:
        yield (
            f"the fast ring's tunes are up to {worst(check):.1e} from xtrack's within 3 sigma. "
            f"{suspects}"
        )
    elif len(differing):
        what = "synchrotron motion" if (differing["ddelta"] > _RF_SHARE).any() else "losses"
        yield f"the fast ring and xtrack differ in their {what} within 3 sigma. {suspects}"
    elif orbit_error > _ORBIT:
        yield f"the fast ring's closed orbit is {orbit_error:.1g} sigma from xtrack's. {suspects}"
    elif not (check["status"] == "ok").any():
        yield "the fast ring could not be checked: every orbit tried is lost or chaotic"
