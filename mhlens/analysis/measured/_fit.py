"""Fit one damped line to each of many records, with its error and its height above the noise.

Signals have shape (records, channels, turns); the channels are x and, if known, px. Each channel
is ``c + exp(-g n) (a cos(w n) + b sin(w n))`` with its own a, b, c and a common w and g. So an
offset, the mirror line at -w, a decay and a tilted ellipse are all in the model and bias nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Array
from ._pull import neighbours_pull

EDGE = 0.002  # the closest that a fit comes to tune 0 or 1/2, in Fourier bins of 1/turns
_MAX_DAMPING = 0.25  # per turn; a faster decay is a spike
_NEIGHBOURS = 16  # bins on each side of the line that give the noise level
_TINY = 1e-32  # squared rounding error of a signal scaled to order 1

Band = tuple[float, float]


class Line(NamedTuple):
    """A fitted line; each field has one entry per record."""

    tune: Array  # in (0, 1/2)
    damping: Array  # g, per turn
    error: Array  # of the tune, from all that the fit leaves unexplained
    noise_error: Array  # the part of it that the noise floor accounts for
    pull: Array  # what a second line too close to resolve may add to the error
    lifetime: Array  # effective number of turns that carry the line
    height: Array  # power of the line over the noise level beside it
    prominence: Array  # and over the level between it and tune 0
    rival: Array  # power of the strongest other line in the band, over this one's
    sense: Array  # area swept clockwise in (x, px), in standard errors


def strongest_line(signal: Array, low: float, high: float) -> Line:
    """Find and fit the strongest line with a tune between ``low`` and ``high``.

    Equal weights are best against noise; a sin^4 window is best against other lines. Both fits are
    made, and the first is kept where it is the more precise and the second does not contradict it.
    """
    turns = signal.shape[-1]
    band = low, high
    flat = _fit(signal, np.ones((len(signal), turns)), *_first_guess(signal, *band), band)
    span = _span(flat.damping, turns)  # the window ends where the signal does
    taper = np.sin(np.pi * np.minimum((np.arange(turns) + 0.5) / span[:, None], 1)) ** 2
    windowed = _fit(signal, taper, flat.tune, flat.damping, band)

    agree = np.abs(flat.tune - windowed.tune) < 3 * windowed.noise_error
    keep = (agree & (flat.error < windowed.noise_error)) | (5 * flat.error < windowed.error)
    return flat._replace(
        tune=np.where(keep, flat.tune, windowed.tune),
        error=np.where(keep, flat.error, windowed.error),
        pull=np.where(keep, flat.pull, windowed.pull),
        sense=np.where(keep, flat.sense, windowed.sense),
    )


def without_line(signal: Array, line: Line) -> Array:
    """What is left of the records when that line is taken out."""
    _, _, residual, _ = _linearise(signal, np.ones_like(signal[:, 0]), line.tune, line.damping)
    return residual


def _span(damping: Array, turns: int) -> Array:
    """The turns until the line has died away, or the record ends."""
    return 6 / np.maximum(damping, 6 / turns)


def _wave(tune: Array, damping: Array, turns: int) -> Any:
    """exp((2 pi i tune - g) n) as an outer product: 2 sqrt(turns) exponentials, not `turns`."""
    rate = (2j * np.pi * tune - damping)[:, None, None]
    k = np.arange(int(turns**0.5) + 1)
    return (np.exp(rate * (k * len(k))[:, None]) * np.exp(rate * k)).reshape(len(tune), -1)[
        :, :turns
    ]


def _first_guess(signal: Array, low: float, high: float) -> tuple[Array, Array]:
    """Tune and damping at the highest peak of the whole record, its first quarter, and so on."""
    turns = length = signal.shape[-1]
    best, tune, damping = np.zeros((3, len(signal)))
    while length == turns or length >= 16:
        size = fft.next_fast_len(max(4 * length, 256), real=True)
        power = (np.abs(fft.rfft(signal[..., :length], size)) ** 2).sum(axis=1) / length
        grid = fft.rfftfreq(size)
        power[:, (grid < low - 0.5 / size) | (grid > high + 0.5 / size)] = 0
        better = power.max(axis=1) > best
        best = np.maximum(best, power.max(axis=1))
        margin = 0.25 / length
        tune[better] = np.clip(grid[power.argmax(axis=1)], margin, 0.5 - margin)[better]
        damping[better] = 0 if length == turns else 1 / length
        length //= 4
    return tune, damping


def _lifetime(damping: Array, turns: int) -> Array:
    """(sum e^2)^2 / sum e^4 of the envelope e: ``turns`` for a steady line, 1/g for a brief one."""
    rate = np.maximum(np.abs(damping), 1e-9 / turns)
    return np.tanh(rate * turns) / np.tanh(rate)


def _solve(gram: Array, right: Array) -> Array:
    """Solve normal equations that may be singular."""
    ridge = np.eye(gram.shape[-1]) * (1e-15 * gram + 1e-200)
    return np.asarray(np.linalg.solve(gram + ridge, right), dtype=float)


def _linearise(signal: Array, taper: Array, tune: Array, damping: Array) -> tuple[Array, ...]:
    """Solve for a, b, c at a given tune and damping, and linearise what remains.

    Returns (a, b), the Gram matrix of their two waves, the tapered residual, and the gain: the
    Gauss-Newton step of (tune, damping) is ``gain @ residual``, with the channels end to end.
    """
    records, channels, turns = signal.shape
    wave = _wave(tune, damping, turns)
    waves = np.stack([wave.real, wave.imag], axis=1) * taper[:, None]
    unit = (taper / np.linalg.norm(taper, axis=1, keepdims=True))[:, None]

    rest = np.concatenate([waves, waves * np.arange(turns), signal * taper[:, None]], axis=1)
    rest -= (rest @ unit.mT) * unit
    waves, rest = rest[:, :2], rest[:, 2:]
    gram = waves @ waves.mT
    shares = _solve(gram, waves @ rest.mT).mT
    rest -= shares @ waves
    ramps, residual, amplitudes = rest[:, :2], rest[:, 2:], shares[:, 2:]

    a, b = amplitudes[..., 0], amplitudes[..., 1]
    slopes = np.stack([2 * np.pi * np.stack([b, -a], axis=-1), -amplitudes], axis=1)
    # Weigh each channel by its own scatter, so that a noisy px does not spoil a clean x.
    weighted = slopes / (np.vecdot(residual, residual) + turns * _TINY)[:, None, :, None]
    normal = np.einsum("rpci,rij,rqcj->rpq", weighted, ramps @ ramps.mT, slopes)
    # Near tune 1/2 a decay looks like a beat: let the damping move only as far as the data insist.
    normal[:, 1, 1] += _lifetime(damping, turns) ** 2 / turns
    mix = _solve(normal, weighted.reshape(records, 2, -1)).reshape(records, -1, 2)
    return amplitudes, gram, residual, (mix @ ramps).reshape(records, 2, channels * turns)


def _fit(signal: Array, taper: Array, tune: Array, damping: Array, band: Band) -> Line:
    """Least squares with weights ``taper**2``, by variable projection from a first guess."""
    turns = signal.shape[-1]
    lowest, highest = (EDGE / turns, -min(20 / turns, 0.25)), (0.5 - EDGE / turns, _MAX_DAMPING)
    trial, rows = np.column_stack([tune, damping]), np.arange(len(signal))
    best, least = trial.copy(), np.full(len(signal), np.inf)
    for _ in range(25):
        *_, residual, gain = _linearise(signal[rows], taper[rows], *trial[rows].T)
        cost = np.log(np.vecdot(residual, residual) + turns * _TINY).sum(axis=1)
        better = cost < least[rows] + 1e-9
        best[rows[better]], least[rows[better]] = trial[rows[better]], cost[better]

        old = best[rows]
        width = 1 / _lifetime(old[:, 1:], turns)
        step = np.vecdot(gain, residual.reshape(len(rows), 1, -1))
        new = old + np.clip(step, -width * (0.25, 1), width * (0.25, 1))
        new[:, 0] = np.clip(new[:, 0], old[:, 0] / 4, 0.5 - (0.5 - old[:, 0]) / 4)  # never cross
        trial[rows] = np.where(better[:, None], new, (old + trial[rows]) / 2).clip(lowest, highest)
        done = (np.abs(trial[rows] - old) < width * (1e-7, 1e-4)).all(axis=1)
        best[rows[done]] = trial[rows[done]]
        rows = rows[~done]
        if not len(rows):
            break
    return _assess(signal, taper, band, *best.T)


def _assess(signal: Array, taper: Array, band: Band, tune: Array, damping: Array) -> Line:
    """Judge a fit by its residual."""
    turns = signal.shape[-1]
    amplitudes, gram, residual, gain = _linearise(signal, taper, tune, damping)
    gain = gain[:, 0].reshape(signal.shape)
    lifetime = _lifetime(damping, turns)

    # The residual's variance per turn near the line: the median spectrum on its louder side.
    # That counts other lines too; the floor of noise shows in the quietest quarter of the spectrum.
    spectrum = _spectrum(residual) / np.vecdot(taper, taper)[:, None, None]
    offsets = np.arange(1, min(_NEIGHBOURS, turns // 2) + 1) / lifetime[:, None]
    sides = [np.median(_at(spectrum, tune[:, None] + k * offsets), axis=-1) for k in (1, -1)]
    level = np.maximum(*sides) / np.log(2) + _TINY
    floor = np.quantile(spectrum, 0.25, axis=-1) / np.log(4 / 3)
    tapered = gain * taper[:, None]
    sensitivity = np.vecdot(tapered, tapered)
    noise_error = np.sqrt(np.vecdot(np.minimum(level, 2 * floor), sensitivity))

    # The pulls of the turns on the tune sum to zero. Their spectrum a few bins from zero shows how
    # large that sum might have been, be the cause noise, another line or a wandering phase.
    pulls = (gain * residual).sum(axis=1, keepdims=True)
    nearby = np.arange(1, 4.1, 0.5) / lifetime[:, None]
    scatter = 2 * _at(_spectrum(pulls), nearby).mean(axis=(1, 2))

    power = np.vecdot(amplitudes @ gram, amplitudes)
    sense = np.zeros(len(signal))
    if signal.shape[1] == 2:
        area = -np.linalg.det(amplitudes) * np.sqrt(np.abs(np.linalg.det(gram)))
        sense = 2 * area / np.sqrt(np.vecdot(power + _TINY, level[:, ::-1] + 1e-24))
    error = np.sqrt(np.maximum(np.vecdot(level, sensitivity), scatter)) + np.finfo(float).eps
    gap = 0.5 - tune  # the data fix only its square, which matters where it is small
    unresolved = (gap < 2 * error) | (gap < 1.01 * EDGE / turns)
    error = np.where(unresolved, np.sqrt(gap * (gap + 2 * error)), error)
    below = np.median(_at(spectrum, tune[:, None] * np.linspace(0.1, 0.9, 33)), axis=-1) + _TINY
    grid = np.linspace(0, 0.5, spectrum.shape[-1])
    others = spectrum[:, 0, (grid >= band[0]) & (grid <= band[1])].max(axis=-1, initial=0)
    heights = (power / level).max(axis=1), (power / below).max(axis=1)
    rival = 2 * others / (power[:, 0] + _TINY)
    pull = _pull(residual, taper, tune, damping, amplitudes, level)
    return Line(tune, damping, error, noise_error, pull, lifetime, *heights, rival, sense)


def _pull(
    residual: Array, taper: Array, tune: Array, damping: Array, amplitudes: Array, level: Array
) -> Array:
    """Demodulate the residual, with each channel weighed by its noise, and look for a neighbour."""
    turns = taper.shape[-1]
    wave = _wave(tune, damping, turns) * taper
    conjugates = amplitudes[..., 0] + 1j * amplitudes[..., 1]
    strength = (np.abs(conjugates) ** 2 / level).sum(axis=1, keepdims=True) + _TINY
    mixed = ((conjugates / level)[..., None] * residual).sum(axis=1)
    weight = wave.real**2 + wave.imag**2
    beat, variance = 2 * mixed * wave.conj() / strength, 4 * weight * taper**2 / strength
    with np.errstate(all="ignore"):  # a record with no line has no weights
        pull = neighbours_pull(beat, weight, variance, _span(damping, turns), damping * turns > 1)
    return np.nan_to_num(pull)


def _spectrum(series: Array) -> Array:
    """Squared Fourier sums at tunes from 0 to 1/2, at most half a bin apart."""
    return np.abs(fft.rfft(series, 2 * fft.next_fast_len(series.shape[-1], real=True))) ** 2


def _at(spectrum: Array, tunes: Array) -> Array:
    """Look up each channel's spectrum at its record's ``tunes``, folded."""
    size = 2 * (spectrum.shape[-1] - 1)
    bins = np.rint(tunes * size).astype(int) % size
    return np.take_along_axis(spectrum, np.minimum(bins, size - bins)[:, None], axis=-1)
