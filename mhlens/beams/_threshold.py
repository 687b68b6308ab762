"""From a response to the tune shifts at the threshold of instability, and to their errors.

A feedback that adds k times the centroid to each amplitude shifts a rigid beam's tune by dQ, where
``1 + k = exp(2 pi i conj(dQ))``. It is at its threshold where ``1 + k = R / (R - 1)`` for a real Q,
with ``R = sum(G[n] exp(-2 pi i Q n))``.

Noise in R grows with the length of that sum. So R starts from as many turns as resolve the tune
spread, and each doubling adds its detail only at the tunes where that stands out from the noise.
"""

import math

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from .._checks import Array, Mask
from ._beam import Complex
from ._response import Response
from ._score import FINE, LINEAR

RESOLVED = 3.0  # turns times the rms tune spread, at which that is resolved
REACH = 12.0  # of the curve, in units of held

_LONGER = 10  # the run for which the error answers, over the one that was made
_SIGNIFICANT = 3.5  # standard errors
_STEADY = 0.02  # the change of held, on doubling the turns, at which they are enough
_FLOOR = 0.01  # of held: the least error
_ROWS = 2000  # of a curve, about, at most


class Threshold:
    """One plane's.

    Args:
        response: As far as it has been tracked.
        plane: 0 or 1.
        spread: The rms of the tunes.

    Attributes:
        held: The least growth rate at the threshold, at no real shift.
        error: From sampling, the run's length and the model of the density.
        scale: What that error is to be compared with: ``held``, unless space charge removes that.
        steady: Whether more turns would change little.
        cause: The error's largest part, in words.
    """

    def __init__(self, response: Response, plane: int, spread: float) -> None:
        self.sums, self.plane = response.sums[response.planes.index(plane)], plane
        self.turns, self.own_field = response.turns, response.own_field
        self.size = fft.next_fast_len(6 * self.turns)
        lengths = _lengths(max(RESOLVED / max(spread, 1e-12), 128), self.turns)
        self._lengths, self._spread = lengths, spread
        self._choose_tunes(response, lengths[0], spread)

        spectra = self._spectra(_taper(lengths[0]))
        shorter = finer = spectra
        if len(lengths) == 1:
            shorter = self._spectra(_taper(self.turns // 2))
        below = spectra
        for length in lengths[1:]:
            above = self._spectra(_taper(length))
            shorter, finer = spectra, above if length == lengths[1] else finer
            spectra = spectra + (above - below) * self._kept(above - below, length)
            below = above

        self.whole = self._mean(spectra)
        self.shifts = self._shifts(self.whole[:, FINE])
        # The same with each group left out, without the last doubling, with all of the first
        # doubling's detail, with a Gaussian's score, and with a rougher model of space charge.
        self._others = [self._shifts(self._mean(spectra, k)[:, FINE]) for k in range(len(spectra))]
        self._shorter, self._finer = (
            self._shifts(self._mean(s)[:, FINE]) for s in (shorter, finer)
        )
        self._linear = self._shifts(self.whole[:, LINEAR])
        self._rough = self._shifts(self.whole[:, FINE], rough=True)
        self._judge()

    def curve(self) -> pd.DataFrame:
        """A row for each coherent tune, out to real shifts of ``REACH`` times ``held``."""
        shifts, lobe = self.shifts, 2 * self.size // self._lengths[0] + 1
        length = ndimage.maximum_filter1d(abs(shifts - self._shorter), lobe // 2 + 1)
        squares = _jackknife(np.array(self._others)) ** 2
        squares = np.clip(self._pooled_variance(), squares, 4 * squares)
        squares += length**2 + abs(shifts - self._linear) ** 2 / 9 + (_FLOOR * self.scale) ** 2
        squares += abs(shifts - self._rough) ** 2
        if len(self._lengths) > 1:
            squares += ndimage.maximum_filter1d(abs(shifts - self._finer), lobe // 2 + 1) ** 2 / 4
        reach = REACH * max(self.held, self._spread * (1 if self.own_field else 0.3))
        near = abs(shifts.real) <= reach
        first, last = np.flatnonzero(near)[[0, -1]] if near.any() else (0, len(near))
        rows = np.arange(max(first - 1, 0), min(last + 2, len(near)))
        # Where the curve is straight, few rows serve.
        path = np.minimum(abs(np.diff(shifts[rows], prepend=0)), 0.1 * reach).cumsum()
        rows = rows[np.diff(np.floor(_ROWS * path / path[-1]), prepend=-1) > 0]
        columns = self.tunes, shifts.real, shifts.imag, np.sqrt(squares)
        names = "tune", "real", "imag", "error"
        return pd.DataFrame({n: column[rows] for n, column in zip(names, columns, strict=True)})

    def _judge(self) -> None:
        least = self._held(self.shifts)
        self.held = self.scale = max(least, 0.0)
        if self.own_field:
            self.scale = max(self.held, self.own_field.outer_spreads[self.plane] / 2)
        with np.errstate(invalid="ignore"):
            sampling = float(_jackknife(np.array([self._held(each) for each in self._others])))
        nearest = abs(self.shifts - 1j * least).argmin()  # eight groups alone can be lucky
        sampling = max(sampling, min(math.sqrt(self._pooled_variance()[nearest] / 2), 2 * sampling))
        length = max(
            abs(least - self._held(self._shorter)), abs(least - self._held(self._finer)) / 2
        )
        (worst, _), (likely, tune) = self._extrapolated(least)
        model = abs(least - self._held(self._linear)) / 3
        field = abs(least - self._held(self._rough))
        self.error = math.hypot(sampling, max(length, likely), model, field, _FLOOR * self.scale)
        enough = max(_STEADY * self.scale, sampling)
        self.steady = max(abs(least - self._held(self._shorter)), worst) <= enough
        causes = {
            "the sample is too small, and more samples would help": sampling,
            "the response has not died away, and a longer run (min_turns) may help": length / 2,
            f"part of the beam has the one tune {tune:.4f}, and nothing damps that part, so held "
            "falls as the run grows": 2 * likely,
            "the matched beam is far from Gaussian, as when a resonance throws out a halo": model,
            "the model of space charge that follows the beam is too rough here": field,
        }
        self.cause = max(causes, key=causes.__getitem__)

    def _pooled_variance(self) -> Array:
        """Of the shifts by sampling, pooled over neighbouring tunes by its geometric mean."""
        logs = np.log(_jackknife(np.array(self._others)) ** 2 + 1e-300)
        return np.exp(ndimage.uniform_filter1d(logs, self.size // self._lengths[0] | 1))

    def _extrapolated(self, held: float) -> list[tuple[float, float]]:
        """By how much ``held`` would fall in a longer run, and at what tune.

        That is first if what still rings at the run's end never decays, and then if it goes on
        decaying as it has. Each such line of the spectrum adds a loop to R.
        """
        last = self._spectra(_late(self.turns))
        height, lobe = abs(last[:, :, FINE, 0, 0].sum(axis=0)), 2 * self.size // self.turns
        peaks = self._stands_out(last, self.turns)
        peaks &= height == ndimage.maximum_filter1d(height, lobe + 1)
        if not peaks.any():
            return [(0.0, math.nan)] * 2
        before = self._spectra(_late(self.turns // 2))
        rows = np.flatnonzero(peaks)[np.argsort(-height[peaks])[:32]]
        decay = np.minimum(height[rows] / abs(before[:, rows, FINE, 0, 0].sum(axis=0)), 1)
        lines, angle = self._mean(last)[rows, FINE], np.linspace(-math.pi, math.pi, 33)
        lines = lines * np.exp(-1j * np.angle(lines[:, :1, :1]))  # as at the line's very tune
        loop = (1 + np.cos(angle)) / 2 + 0.72j * np.sin(angle)  # that of the taper, nearly
        doublings = np.arange(1, 5)
        added = 0.75 * self.turns * np.diff(np.minimum(2 ** np.arange(5), _LONGER))
        found = []
        for ratios in np.ones(len(rows)), decay:
            falls = [(0.0, math.nan)]
            for row, line, ratio in zip(rows, lines, ratios, strict=True):
                path = self.whole[row, FINE] + loop[:, None, None] * line * (
                    added @ ratio**doublings
                )
                shifts = self._shifts(path, np.full(len(loop), self.tunes[row]))
                lowest = self._crossings(shifts).min(initial=math.inf)
                falls.append((max(held, 0) - max(lowest, 0), float(self.tunes[row] % 1)))
            found.append(max(falls, key=lambda each: each[0]))
        return found

    def _choose_tunes(self, response: Response, length: int, spread: float) -> None:
        """The rows of the spectrum that the curve needs."""
        total = self.sums[:, :length, FINE, 0, 0].sum(axis=0)
        linear = response.beam.linear_tunes[self.plane]
        rows = round(linear * self.size) + np.arange(self.size) - self.size // 2
        spectrum = fft.fft(total / total[0] * _taper(length), self.size)[rows % self.size]
        height = 2 * math.pi * abs(spectrum - 0.5)  # about 1 / |dQ|
        scale = max(spread, 1.5 / height.max())
        strong = np.flatnonzero(height * 1.25 * REACH * scale > 1)
        rows = rows[strong[0] : strong[-1] + 1]
        self.rows, self.tunes = rows % self.size, rows / self.size

    def _spectra(self, window: Array) -> Complex:
        """By group, tune, kind, mode and source."""
        spectra = []
        for sums in self.sums:  # single precision is far below the noise, and twice as fast
            padded = np.zeros((*sums.shape[1:], self.size), np.complex64)
            padded[..., : len(window)] = np.moveaxis(sums[: len(window)], 0, -1) * window
            spectra.append(np.moveaxis(fft.fft(padded, overwrite_x=True)[..., self.rows], -1, 0))
        return np.array(spectra, complex)

    def _mean(self, spectra: Complex, without: int | None = None) -> Complex:
        """Over the groups, so that G[0] is 1."""
        total, start = spectra.sum(axis=0), self.sums[:, 0, :, :1, :1].sum(axis=0)
        if without is None:
            return total / start
        return (total - spectra[without]) / (start - self.sums[without, 0, :, :1, :1])

    def _stands_out(self, spectra: Complex, length: int) -> Mask:
        own = spectra[:, :, FINE, 0, 0]
        variance = own.var(axis=0, ddof=1) / len(own)
        pooled = ndimage.uniform_filter1d(variance, 8 * self.size // length + 1)
        # Each doubling has twice as many tunes at which noise may stand out by chance.
        needed = _SIGNIFICANT**2 + 3 * math.log2(length / self._lengths[0])
        return abs(own.mean(axis=0)) ** 2 > needed * np.maximum(pooled, variance / 2)

    def _kept(self, detail: Complex, length: int) -> Array:
        """1 near the tunes where a detail stands out, falling smoothly to 0."""
        step = self.size // length
        near = ndimage.maximum_filter1d(1.0 * self._stands_out(detail, length), 6 * step + 1)
        return ndimage.uniform_filter1d(near, 2 * step + 1)[:, None, None, None]

    def _shifts(
        self, spectrum: Complex, tunes: Array | None = None, rough: bool = False
    ) -> Complex:
        """dQ, from R by tune, mode and source."""
        if self.own_field:
            tunes = self.tunes if tunes is None else tunes
            factor = self.own_field.feedback(spectrum, tunes, self.plane, rough)
        else:
            factor = spectrum[:, 0, 0] / (spectrum[:, 0, 0] - 1)
        return 1j * np.log(factor).conj() / (2 * math.pi)

    def _crossings(self, shifts: Complex) -> Array:
        """The imaginary shifts where the real one passes 0, other than by way of infinity."""
        before, after = shifts[:-1], shifts[1:]
        passes = (before.real * after.real <= 0) & (abs(after.real - before.real) < 0.5)
        before, after = before[passes], after[passes]
        share = abs(before.real) / (abs(before.real) + abs(after.real) + 1e-300)
        heights = before.imag + share * (after.imag - before.imag)
        # With space charge the curve can lie on the real axis, and noise can take it below.
        return heights[
            heights > (-self.own_field.outer_spreads[self.plane] if self.own_field else 0)
        ]

    def _held(self, shifts: Complex) -> float:
        return float(self._crossings(shifts).min(initial=math.inf))


def _lengths(shortest: float, turns: int) -> list[int]:
    """From about ``shortest`` to ``turns``, by doublings."""
    return [turns >> k for k in range(max(int(math.log2(turns / shortest) + 0.25), 0), -1, -1)]


def _taper(length: int) -> Array:
    """1 over the first half, and then falling smoothly to 0."""
    return np.sin(np.pi * np.minimum(1 - np.arange(length) / length, 0.5)) ** 2


def _late(length: int) -> Array:
    """A smooth mean over the second half."""
    window = np.sin(2 * np.pi * np.maximum(np.arange(length) / length, 0.5)) ** 2
    return window / window.sum()


def _jackknife(others: Array | Complex) -> Array:
    """The standard error, from the values with each group left out in turn."""
    return np.std(others, axis=0) * math.sqrt(len(others) - 1)
