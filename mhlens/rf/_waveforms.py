"""Named RF waveforms, each as the force ``f = 2q + kick`` of its map, with q the RF phase."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..elements import peak_of
from ..forces import (
    Force,
    Harmonics,
    PiecewisePolynomial,
    SquareWave,
    Suris,
    Trapezoid,
    require_force,
    smooth,
)
from ._wave import SINE, TURN, Wave, as_force
from ._well import Well


class NoTuneError(ValueError):
    """The shape has no small-amplitude tune by which to set its strength."""


def from_waveform(waveform: Force, qs: float | None = None, *, peak: float | None = None) -> Force:
    """The force ``2q + K w(-q)`` of a voltage w that repeats in time, stretched to the period 2 pi.

    Its bucket is where w rises through zero. Harmonics and pieces are kept exactly, and any
    other w becomes cubics that are true to 1e-10.

    Args:
        waveform: w, for instance from ``read_waveform``.
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it
            is 1, which serves where only the shape counts, as in ``MHCavity``.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    period = require_force(waveform, "waveform").period
    if period is None or waveform.rise != 0:
        raise ValueError(f"waveform must repeat, and {waveform!r} does not: is it a map's force?")
    size = peak_of(waveform, 0.0, period, 0.0)
    if not size:
        raise ValueError("waveform is zero everywhere")
    wave = Wave(1 / size, 0.0, 1 / TURN, waveform, window=period)
    if _by_tune(qs, peak):
        well = Well([wave._replace(gain=1e-12 / size)])  # so weak that its tune is defined
        well.warn_of_ripple()
        if not well.qs > 0:
            raise NoTuneError(
                "this waveform has no small-amplitude tune, since it is flat, kinked or jumps at "
                "its centre: give peak, not qs"
            )
        slope = float(waveform.slope(-well.bottom * period / TURN)) * period / TURN
        gain = _stiffness(qs, 0.5) / slope
    else:
        gain = (1.0 if peak is None else _checks.length("peak", peak)) / size

    if isinstance(waveform, Harmonics):
        shift = gain * waveform.shift
        return Harmonics(-gain * waveform.sin, gain * waveform.cos, mean_slope=2, shift=shift)
    if waveform._pieces is None:
        return as_force([wave._replace(gain=gain)])
    twin = waveform._pieces.twin()  # -w(-q)
    knots, rows = (
        twin.knots * (TURN / period),
        -gain * twin._cubics * (period / TURN) ** np.arange(4),
    )
    rows[:, 0] += 2 * knots
    rows[:, 1] += 2
    return PiecewisePolynomial(knots, rows, TURN, 2 * TURN)


def _by_tune(qs: float | None, peak: float | None) -> bool:
    if qs is not None and peak is not None:
        raise ValueError("give qs or peak, not both")
    return qs is not None


def _stiffness(qs: float | None, limit: float) -> float:
    """K = 2 - 2 cos(2 pi qs)."""
    tune = _checks.real("qs", qs)
    if not 1e-5 <= tune < limit:
        raise ValueError(f"qs must be at least 1e-5 and below 1/{1 / limit:.0f}, not {tune:g}")
    return 4 * math.sin(math.pi * tune) ** 2


def sine(qs: float | None = None, *, peak: float | None = None) -> Force:
    """The ordinary cavity: ``2q - K sin q``, with ``K = 2 - 2 cos(2 pi qs)``.

    Args:
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it is
            1, which serves where only the shape counts, as in ``MHCavity``.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.

    Example:
        >>> print(mh.tune(mh.Map(mh.rf.sine(qs=0.1)), 1e-4, 1e-4).tune[0].round(6))
        0.1
    """
    return from_waveform(SINE, qs, peak=peak)


def harmonics(
    amplitudes: ArrayLike, qs: float | None = None, *, peak: float | None = None
) -> Force:
    """A sum of sines at 1, 2, ... times the RF frequency.

    Args:
        amplitudes: Their ratios. ``[1, -0.5]`` has a flat centre, and so needs peak, not qs.
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it is
            1, which serves where only the shape counts, as in ``MHCavity``.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    return from_waveform(Harmonics(_checks.finite_array("amplitudes", amplitudes)), qs, peak=peak)


def suris(qs: float | None = None, *, peak: float | None = None) -> Suris:
    """The exactly integrable waveform of Suris (1989): ``2q - 2 atan2(sin q, delta + cos q)``.

    Its shape goes with its strength: ``2 - 2 cos(2 pi qs) = 2 / (1 + delta)``, and the peak is
    ``2 arcsin(1 / delta)``. So one of them must be given.

    Args:
        qs: The synchrotron tune at small amplitude, below 1/6.
        peak: In its place, the largest kick, in radians of phase step per turn; below pi.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    if _by_tune(qs, peak):
        return Suris(2 / _stiffness(qs, 1 / 6) - 1)
    if peak is None:
        raise ValueError("the Suris waveform's shape depends on its strength: give qs or peak")
    return Suris(1 / math.sin(_checks.real("peak", peak, low=1e-9, high=math.pi - 1e-6) / 2))


def trapezoid(qs: float | None = None, *, peak: float | None = None, eps: float = 0.1) -> Force:
    """The shape of Delta, ``Trapezoid(eps)``: a quarter period each of rise, top, fall and foot.

    Args:
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it is
            1, which serves where only the shape counts, as in ``MHCavity``.
        eps: The smoothing, from 0 for sharp corners to below 1.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    return from_waveform(Trapezoid(eps, phase=1.5, shift=-0.5), qs, peak=peak)


def square(qs: float | None = None, *, peak: float | None = None, eps: float = 0.1) -> Force:
    """The shape of Pi, ``SquareWave(eps)``. Scaled and added to 2q, it is not integrable.

    Args:
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it is
            1, which serves where only the shape counts, as in ``MHCavity``.
        eps: The smoothing of ``SquareWave``; 0 gives sharp edges.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    return from_waveform(SquareWave(eps), qs, peak=peak)


def sawtooth(
    qs: float | None = None, *, peak: float | None = None, flyback: float = 0.1, eps: float = 0.0
) -> Force:
    """A linear rise, and a faster fall.

    Args:
        qs: The synchrotron tune at small amplitude, below 1/2.
        peak: In its place, the largest kick, in radians of phase step per turn. With neither it is
            1, which serves where only the shape counts, as in ``MHCavity``.
        flyback: The share of the period that the fall takes, from 0 to 0.99.
        eps: Rounds the corners over so many radians to either side, as ``smooth`` does.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    top = math.pi * (1 - _checks.real("flyback", flyback, low=0, high=0.99))
    knots, rows = [-top, top], [[-1, 1 / top], [1, -1 / max(math.pi - top, 1e-300)]]
    count = 2 if top < math.pi else 1
    shape = PiecewisePolynomial(knots[:count], rows[:count], TURN)
    return from_waveform(smooth(shape, eps), qs, peak=peak)


def barrier(
    *, peak: float | None = None, width: float = 0.1, gap: float = 0.5, eps: float = 0.0
) -> Force:
    """Two opposite rectangular pulses, which hold a bunch between them.

    Args:
        peak: Their kick, in radians of phase step per turn; by default 1.
        width: The share of the period that each pulse takes.
        gap: The share that lies between them, with no voltage.
        eps: Rounds their edges over so many radians to either side, as ``smooth`` does.

    Returns:
        The force ``2q + kick`` of its map, with q the RF phase in radians.
    """
    width, gap = _checks.positive("width", width), _checks.positive("gap", gap)
    if gap + 2 * width > 1 + 1e-12:
        raise ValueError(f"gap + 2 width must be at most 1, not {gap + 2 * width:g}")
    knots = TURN * np.array([-gap / 2 - width, -gap / 2, gap / 2, gap / 2 + width])
    count = 4 if gap + 2 * width < 1 - 1e-12 else 3
    shape = PiecewisePolynomial(knots[:count], [[-1], [0], [1], [0]][:count], TURN)
    return from_waveform(smooth(shape, eps), peak=peak)
