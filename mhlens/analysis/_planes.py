"""The tunes of orbits in two planes, whose first four dimensions are normalised x, px, y and py.

A tune is the weighted Birkhoff average of the phase steps, as in ``tune``. That is the frequency of
the plane's own line while the orbit keeps well clear of the plane's origin.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Mask
from ..maps import Dynamics, Tick
from ._birkhoff import accumulate_phase
from ._tune_error import error_in_two_planes
from .measured import tune_from_data

MAX_RECORD = 2**20  # turns of one orbit's record; and orbit-turns held at a time, 32 MB

_CLEAR = 0.15  # the least radius over the greatest, below which phase steps mislead
_DEGREE = 4  # of the terms by which one plane may drive the other
_SHARP = 0.1  # the largest error that is "ok", in Fourier bins of the run
_PLANES = slice(0, 2), slice(2, 4)


class Tunes(NamedTuple):
    """The first axis is the plane, and the last the orbit."""

    averages: Array  # over the whole run, its first half and its second; NaN without a tune
    error: Array  # of the first of these
    status: Any  # "ok", "unconverged", "lost", "zero_amplitude" or "no_oscillation"


def plane_tunes(
    system: Dynamics, state: Array, turns: int, near: tuple[float, float], slow: float = 0.0
) -> Tunes:
    """Each orbit's tunes, within 1/2 of ``near``.

    ``slow`` is the tune of a further motion, which all orbits share and which moves their centre.
    """
    count = state.shape[1]
    found = Tunes(np.empty((2, 3, count)), np.empty((2, count)), np.empty((2, count), object))

    def job(rows: slice, tick: Tick) -> None:
        record = _record(system, state[:, rows], turns, tick, centred=bool(slow))
        with np.errstate(invalid="ignore"):
            for whole, part in zip(found, _read(record, near, slow), strict=True):
                whole[..., rows] = part

    system._run(job, count, turns, block=max(1, MAX_RECORD // turns))
    return found


def moving(state: Array) -> Mask:
    """Which of the first four coordinates belong to a plane that does not start at rest."""
    return np.repeat(state[:4].reshape(2, 2, -1).any(axis=1), 2, axis=0)


def _record(system: Dynamics, state: Array, turns: int, tick: Tick, centred: bool) -> Array:
    """x, px, y and py in shape (4, turns + 1, orbits)."""
    starts = state
    if centred:
        starts = np.hstack([state, state[:, :1]])
        starts[:4, -1] = 0
    record, done = np.empty((4, turns + 1, state.shape[1])), 0
    for chunk in system._trace(starts, turns):
        span = slice(done, done + len(chunk[0]))
        for row, values in zip(record, chunk, strict=False):
            row[span] = values[:, :-1] - values[:, -1:] if centred else values
        done = span.stop - 1
        tick(len(chunk[0]) - 1)
    if centred:
        record *= moving(state)[:, None]
    return record


def _read(record: Array, near: tuple[float, float], slow: float) -> Tunes:
    turns, swings = record.shape[1] - 1, np.ptp(record, axis=1)
    lost = ~np.isfinite(swings).all(axis=0)
    still = swings[::2] <= 1e-9 * swings.max(axis=0) + 1e-9
    live = ~still & ~lost
    found = [_own_line(record[_PLANES[k]], live[k], near[k], slow) for k in range(2)]
    averages, error = (np.array(each) for each in zip(*found, strict=True))
    for own, other in ((0, 1), (1, 0)):
        # A plane with little amplitude may mostly follow the other, as a sextupole makes x follow
        # y^2. Its own line is then sought in what a polynomial in the other leaves.
        weak = swings[_PLANES[own]].max(axis=0) < swings[_PLANES[other]].max(axis=0) / 2
        slack = np.minimum(10 * (error[own] + _DEGREE * error[other]), 0.5 / turns)
        driven = _is_multiple(averages[own, 0], averages[other, 0], slack)
        driven |= ~(error[own] * turns < _SHARP)
        if len(rows := np.flatnonzero(live[own] & weak & driven)):
            rest = _unexplained(record[_PLANES[own]][..., rows], record[_PLANES[other]][..., rows])
            again, doubt = _own_line(rest, live[own, rows], near[own], slow)
            before = np.nan_to_num(abs(averages[own, 0, rows] - near[own]), nan=1.0)
            nearer = (before - abs(again[0] - near[own])) * turns
            sharper = 10 * doubt < error[own, rows]
            better = nearer > np.where(sharper, -0.5, 0.5)  # or the first line was its own
            averages[own][:, rows[better]] = again[:, better]
            error[own, rows[better]] = doubt[better]
    for own, other in ((0, 1), (1, 0)):
        spread = error_in_two_planes(averages[own], averages[other, 0], slow, turns)
        error[own] = np.maximum(error[own], spread) + np.finfo(float).eps * np.sqrt(turns)
    at_rest = still & (np.hypot(record[0::2, 0], record[1::2, 0]) <= 1e-4)
    faults = np.broadcast_arrays(lost, at_rest, np.isnan(error), error * turns > _SHARP)
    status = np.select(faults, ["lost", "zero_amplitude", "no_oscillation", "unconverged"], "ok")
    return Tunes(np.where(np.isnan(error)[:, None], np.nan, averages), error, status)


def _own_line(pair: Array, live: Mask, near: float, slow: float) -> tuple[Array, Array]:
    """The three averages of one plane, and a first estimate of the error."""
    turns = pair.shape[1] - 1
    averages, clearance = accumulate_phase(*pair, near)
    averages[:, ~live] = np.nan
    error = abs(averages[1:] - averages[0]).max(axis=0)
    circles_nothing = abs(averages[0] - np.rint(averages[0])) <= 3 * error + 1e-12
    if len(rows := np.flatnonzero(live & ((clearance < _CLEAR) | circles_nothing))):
        if slow:  # the strongest line may be a sideband, and the mean step lies between lines
            error[rows] = np.maximum(error[rows], 1 / turns)
        else:
            averages[:, rows], error[rows] = _strongest(pair[..., rows], near)
    return averages, error


def _is_multiple(tunes: Array, drivers: Array, slack: Array) -> Mask:
    """Whether each tune is a small multiple of its driver's.

    A line that is merely near one is the plane's own, and a fit would take that away too.
    """
    beats = np.array([tunes - k * drivers for k in range(-_DEGREE, _DEGREE + 1)])
    return (abs(beats - np.rint(beats)) <= slack).any(axis=0)


def _unexplained(signals: Array, drivers: Array) -> Array:
    """What is left of each orbit's two signals when the best polynomial in its drivers is taken."""
    rest = np.empty(signals.shape)
    powers = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]).T
    for k in range(signals.shape[-1]):
        x, px = (np.vander(each, _DEGREE + 1, True) for each in _unit(drivers[..., k]))
        terms, own = x[:, powers[0]] * px[:, powers[1]], signals[..., k].T
        weights = np.linalg.lstsq(terms.T @ terms, terms.T @ own, rcond=1e-4)[0]
        rest[..., k] = (own - terms @ weights).T
    return rest


def _unit(pair: Array) -> Array:
    return pair / np.hypot(*pair).max()


def _strongest(pair: Array, near: float) -> tuple[Array, Array]:
    """The three averages from the strongest line of each span, and the whole run's own error."""
    x, px = pair
    middle = len(x) // 2
    spans = slice(None), slice(middle), slice(middle, None)
    tables = [tune_from_data(x[span].T, px[span].T) for span in spans]
    tunes = np.array([table["tune"] for table in tables])
    error, sharp = tables[0]["error"].to_numpy(), tables[0]["status"].to_numpy() == "ok"
    return tunes - np.rint(tunes - near), np.where(sharp, error, np.maximum(error, 1 / len(x)))
