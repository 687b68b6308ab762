"""The error of a tune, from its averages over a whole run and over the two halves.

Their differences bound the error while the run covers every beat of the motion. Beside a resonance
it covers only a share u of the slowest. If that beat swings the tune by A, the halves differ by
about ``pi u A`` and their mean differs from the whole by ``u^2 A``, so A is the error there.
"""

import math

import numpy as np

from .._checks import Array
from ..forces import inline, jit

_ORDER = 6  # of the resonances between two planes that count
_LEAST_SHARE = 0.05  # of a beat: a smaller one cannot be told from a locked orbit's rounding


@inline
def _swing(whole: float, first: float, second: float, share: float) -> float:
    slope, bend = (second - first) / (math.pi * share), ((first + second) / 2 - whole) / share**2
    return 2 * math.hypot(slope, bend)  # twice, since a beat is seldom a pure sine


@jit
def error_in_one_plane(averages: Array, turns: int) -> Array:
    """From the rows whole, first and second. The beats are those with the tune's convergents.

    An orbit cannot cross a fraction, so the swing is at most a few times its distance from it.
    """
    errors = np.empty(averages.shape[1])
    for i in range(len(errors)):
        whole, first, second = averages[0, i], averages[1, i], averages[2, i]
        error = plain = np.maximum(abs(first - whole), abs(second - whole))
        rest, denominator, before = whole % 1, 1.0, 0.0
        while denominator <= turns and rest == rest:
            beat = abs(denominator * whole - np.rint(denominator * whole))
            if 0 < beat * turns < 1.5:
                swing = _swing(whole, first, second, beat * turns)
                error = max(error, min(swing, plain + 3 * beat / denominator))
            quotient, rest = divmod(1 / rest, 1.0)
            denominator, before = quotient * denominator + before, denominator
        errors[i] = error
    return errors


@jit
def error_in_two_planes(averages: Array, other: Array, slow: float, turns: int) -> Array:
    """The same, given the other plane's tunes (NaN at rest) and a ``slow`` tune that modulates."""
    errors = error_in_one_plane(averages, turns)
    for i in range(len(errors)):
        whole, beat = averages[0, i], slow if slow else 1.0
        for n in range(1, _ORDER + 1):
            for m in range(n - _ORDER, _ORDER - n + 1):
                phase = m * whole + n * other[i]
                distance = abs(phase - np.rint(phase))
                beat = distance if distance < beat else beat
        if beat * turns < 1:
            share = max(beat * turns, min(_LEAST_SHARE, slow * turns if slow else 1.0))
            errors[i] = max(errors[i], _swing(whole, averages[1, i], averages[2, i], share))
    return errors
