"""Hold a fast ring against xtrack: fit what it leaves out, and measure what still differs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._checks import Array
from ..analysis._birkhoff import accumulate_phase
from . import _optics
from ._model import DELTA, Model
from ._particles import to_pzeta

TRUSTED = 1e-4  # the largest difference of a tune that passes
REFUSED = 1e-2

_DELTAS = np.array([-1e-3, -5e-4, 5e-4, 1e-3])
_FIT_TURNS, _CHECK_TURNS = 96, 192
_NEGLIGIBLE = 1e-9  # of a tune
_OFF_MOMENTUM = 5e-4
_RF_SHARE = 0.02  # of the synchrotron amplitude, by which delta may differ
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


def chromatic_terms(fast: Model, exact: Model, gauge: Gauge) -> tuple[Array, Array]:
    """What the fast ring lacks of each tune: on momentum, and by three powers of pzeta."""
    inverse, beta0, rows = np.linalg.inv(gauge.basis), exact._reference.beta0[0], {}
    for delta in (0.0, *_DELTAS.tolist()):
        try:
            ours, theirs = (
                _optics.measure(each, delta=delta).turn[:4, :4] for each in (fast, exact)
            )
        except _optics.Unstable:
            continue
        rest = gauge.basis @ theirs @ np.linalg.solve(ours, inverse)
        rows[to_pzeta(delta, beta0)] = (rest[[0, 2], [1, 3]] - rest[[1, 3], [0, 2]]) / (4 * math.pi)
    p, lacking = np.array(list(rows)) / _DELTAS[-1], np.array(list(rows.values()))
    terms = np.zeros((4, 2))
    terms[0] = lacking[0]
    if degree := min(3, len(p) - 1):
        powers = p[1:, None] ** np.arange(1, degree + 1)
        terms[1 : degree + 1] = np.linalg.lstsq(powers, lacking[1:] - lacking[0], rcond=None)[0]
    terms[abs(terms) < _NEGLIGIBLE] = 0
    return terms[0], (terms[1:] / _DELTAS[-1] ** np.arange(1, 4)[:, None]).T.ravel()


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
        delta, zeta, _ = _optics.synchronous(fast)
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


def complaints(check: pd.DataFrame, suspects: str) -> Iterator[str]:
    differing = check[check["status"] == "differs"]
    if worst(check) > TRUSTED:
        yield (
            f"the fast ring's tunes are up to {worst(check):.1e} from xtrack's within 3 sigma. "
            f"{suspects}"
        )
    elif len(differing):
        what = "synchrotron motion" if (differing["ddelta"] > _RF_SHARE).any() else "losses"
        yield f"the fast ring and xtrack differ in their {what} within 3 sigma. {suspects}"
    elif not (check["status"] == "ok").any():
        yield "the fast ring could not be checked: every orbit tried is lost or chaotic"
