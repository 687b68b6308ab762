"""The fastest-growing mode in the record of a head-tail monitor.

For one mode, the spectra of two windows that lie some turns apart differ by the factor
``exp(2 pi i Q turns)``, whatever the window's shape. That gives its complex tune Q. A third window
shows whether it is one mode, and the difference of the bunch's two halves shows the noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Record = NDArray[np.complex64]

LEAST_TURNS = 20
UNSEEN = 3.0  # the e-folds that a mode can gain in a run, and still hide in the noise

_WINDOW, _APART = 0.5, 0.15  # of a span: a window's length, and the distance to the next
_BAND = 0.2  # about the ring's tune, in which modes are looked for
_FAINTEST = 1e-4  # of the strongest peak's power
_CLEAR = 6.0  # the amplitude over the noise from which a peak is a mode
_BURST = 5.0  # the power over the noise's, beyond what a mode that is just damped gathers
_SATURATING = 0.025  # in rms sizes: dipole moments below this are not stopped by a lens
_ROUGH = 0.25  # e-folds, by which the envelope's gain is in doubt
_SURE = 5.0  # a growth over its error, from which it is believed
_GAIN = 0.8  # or else the e-folds that it must gain from the first window to the last


class Mode(NamedTuple):
    """Its tune less the ring's, and the imaginary part; in tune units."""

    shift: float  # NaN if no mode stands out of the noise
    growth: float
    error: float  # of the growth


def fastest_mode(record: Record, tune: float, qs: float, cut_short: bool = False) -> Mode:
    """``record`` has the slices' dipole moments in shape (turns, 2 halves, slices).

    ``cut_short`` says that it ends because they became large. Where the spectra miss growth that
    the envelope shows, it is the envelope's.
    """
    signal, noise = record[:, 0] + record[:, 1], record[:, 0] - record[:, 1]
    mode, burst = _by_spectra(signal, noise, tune, qs), _burst(signal, noise, tune, cut_short)
    if burst and (mode.growth < 2 * mode.error or mode.growth < burst.growth - 2 * burst.error):
        return burst
    return mode


def _burst(signal: Record, noise: Record, tune: float, cut_short: bool) -> Mode | None:
    """The first rise to a large amplitude. A lens's beam may then blow up, and be stable again."""
    width = max(1, len(signal) // 100)
    total, floor = (
        ndimage.uniform_filter1d((abs(each - each.mean(axis=0)) ** 2).sum(axis=1), width)
        for each in (signal, noise)
    )
    power = total - floor
    top = int(np.argmax(power > power.max() / 2))
    least = max(float(power[0]), float(np.median(floor[: top + 1])))
    if not cut_short and power.max() < max(_BURST * least, _SATURATING**2):
        return None
    least = min(max(least, power[top] / 25), power[top] / 2)
    below = np.flatnonzero(power[:top] <= least)
    foot = int(below[-1]) if len(below) else 0
    e_folds, turns = math.log(power[top] / least) / 2, max(top - foot, 1)
    step = np.vdot(signal[foot:top], signal[foot + 1 : top + 1]) * np.exp(-2j * math.pi * tune)
    growth = e_folds / (2 * math.pi * turns)
    return Mode(float(np.angle(step)) / (2 * math.pi), growth, growth * _ROUGH / e_folds)


def _by_spectra(signal: Record, noise: Record, tune: float, qs: float) -> Mode:
    """If no mode surely grows, it is the strongest, with an error that covers those in doubt.

    A mode that grew and then saturated counts with its early growth, so shorter spans are tried
    too, down to a few synchrotron periods.
    """
    span, peaks = len(signal), list(_modes(signal, noise, tune))
    unseen = Mode(math.nan, 0.0, UNSEEN / (2 * math.pi * span))
    strongest = next(iter(peaks), unseen)
    if 0 < strongest.growth < 2 * strongest.error:
        strongest = Mode(strongest.shift, 0.0, strongest.growth + strongest.error)
    growing = [m for m in peaks if m.growth > _SURE * m.error or _has_grown(m, span)]
    while (span := int(0.7 * span)) > max(4 / qs, 10 * LEAST_TURNS):
        growing += [m for m in _modes(signal[:span], noise[:span], tune) if _has_grown(m, span)]
    best = max(growing, key=lambda mode: mode.growth - 2 * mode.error, default=strongest)
    hidden = max((mode.growth - mode.error - best.growth for mode in peaks), default=0.0)
    return best._replace(error=max(best.error, hidden))


def _has_grown(mode: Mode, span: int) -> bool:
    """Whether it gained more between the windows than two close modes do by beating."""
    return 2 * math.pi * (mode.growth - 2 * mode.error) * 2 * _APART * span > _GAIN


def _modes(signal: Record, noise: Record, tune: float) -> Iterator[Mode]:
    """The peaks that stand out of the noise, from the strongest down."""
    length, apart = int(_WINDOW * len(signal)), int(_APART * len(signal))
    taper, size = np.hanning(length + 2)[1:-1, None].astype(np.float32), fft.next_fast_len(length)

    def spectrum(values: Record, back: int) -> Record:
        window = values[len(values) - length - back : len(values) - back]
        return fft.fft(taper * (window - window.mean(axis=0)), size, axis=0)

    windows = [spectrum(signal, back) for back in (2 * apart, apart, 0)]
    backgrounds = [spectrum(noise, back) for back in (2 * apart, 0)]  # a quiet start's noise grows
    power = (abs(windows[-1]) ** 2).sum(axis=1)
    tunes = fft.fftfreq(size)
    shifts = (tunes - tune + 0.5) % 1 - 0.5
    nearer = abs(shifts) <= abs((tunes + tune + 0.5) % 1 - 0.5) + 2 / size  # than to its mirror
    power[~((abs(shifts) < _BAND) & nearer & (abs(tunes) > min(0.005, abs(tune) / 2)))] = 0
    peaks = power == ndimage.maximum_filter1d(power, 7, mode="wrap")
    peaks = np.flatnonzero(peaks & (power > _FAINTEST * power.max()))
    for k in peaks[np.argsort(-power[peaks])][:24]:
        shape = windows[-1][k].conj() / math.sqrt(power[k])
        first, middle, last = (complex(each[k] @ shape) for each in windows)
        near = np.array([each[np.arange(k - 8, k + 9) % size] @ shape for each in backgrounds])
        levels = np.sqrt((abs(near) ** 2).mean(axis=1))
        if not (noisy := (levels / abs(np.array([first, last]))).max()) < 1 / _CLEAR:
            continue
        turned = np.exp(-2j * math.pi * tunes[k] * apart)
        early, late = np.log(np.array([middle / first, last / middle]) * turned)
        mixed = np.linalg.norm(windows[0][k] - first * shape.conj()) / abs(first)
        doubt = math.hypot(abs(late - early) / 2, noisy / 2, mixed**2 / 4)
        mean, per_turn = (early + late) / 2, 1 / (2 * math.pi * apart)
        yield Mode(
            float(shifts[k] + mean.imag * per_turn), float(mean.real * per_turn), doubt * per_turn
        )
