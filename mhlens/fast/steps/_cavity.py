"""RF cavities: xtrack's sine, and our waveform."""

import math
from typing import NamedTuple

import numpy as np
import xtrack as xt
from scipy import constants

from ..._checks import Array
from ...elements import MHCavity
from ...forces import fma, horner
from ...lattice import xsuite
from ._block import A, F, Q, apply_force, gain, true_zeta
from ._kinds import ElementKind, Station
from ._step import ForceCall, Four, Step, StepKernel, load

_TURN = 2 * math.pi
# sin(2 pi t) / t in t^2, from the highest power down; exact to rounding for |t| <= 1/4
_SINE = tuple(
    (-1) ** k * _TURN ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)


class Wave(NamedTuple):
    """p gains ``amplitude`` times the waveform at ``phase - rate zeta``, which is in periods."""

    dispersion: Four
    amplitude: float
    phase: float
    rate: float


class Waveform(NamedTuple):
    """The waveform is ``f(q) - slope q``, where one period spans a window of q about the centre."""

    wave: Wave
    centre: float
    window: float
    slope: float
    force: ForceCall


@StepKernel
def _sine(s: Array, n: int, c: Array) -> None:
    k = load(Wave, c)
    for i in range(n):
        periods = fma(-k.rate, true_zeta(k.dispersion, s, i), k.phase)
        half = np.rint(2 * periods)  # the nearest zero, about which the sine is odd
        s[A + i] = fma(-0.5, half, periods) * fma(
            -2.0, abs(fma(-2.0, np.rint(0.5 * half), half)), 1.0
        )
    for i in range(n):
        gain(k.dispersion, s, i, k.amplitude * s[A + i] * horner(_SINE, s[A + i] * s[A + i]))


@StepKernel
def _waveform(s: Array, n: int, c: Array) -> None:
    wave, centre, window, slope, force = load(Waveform, c)
    for i in range(n):
        periods = fma(-wave.rate, true_zeta(wave.dispersion, s, i), wave.phase)
        s[Q + i] = fma(window, periods - np.floor(periods + 0.5), centre)
    apply_force(force, s, n)
    for i in range(n):
        gain(wave.dispersion, s, i, wave.amplitude * fma(-slope, s[Q + i], s[F + i]))


def sines(element: xt.BeamElement, length: float, speed: float) -> list[tuple[float, float, float]]:
    """A cavity's or a segment's voltages: volts, the phase in periods, and periods per metre."""
    if isinstance(element, xt.LineSegmentMap):
        if element.longitudinal_mode != "nonlinear":
            return []
        fields = (element.voltage_rf, element.frequency_rf, element.phase_rf, element.lag_rf)
        rows = zip(*(xsuite.on_host(element, each) for each in fields), strict=True)
        return [(v, phase / _TURN + lag / 360, f / speed) for v, f, phase, lag in rows if f]
    rate = getattr(element, "harmonic", 0) / length + element.frequency / speed
    phase = element.phase + getattr(element, "phase_taper", 0.0)
    lag = element.lag + getattr(element, "lag_taper", 0.0)
    return [(element.voltage, phase / _TURN + lag / 360, rate)]


def waves(element: xt.BeamElement, at: Station, dispersion: Four, s: float) -> list[Wave]:
    """Those voltages as kicks, for an element whose clock is read at the position s."""
    beta = at.reference.beta0[0]
    per_volt = abs(at.reference.q0) * at.reference.chi[0] / (beta * at.reference.p0c[0])
    ahead = getattr(element, "shift_s", 0.0)
    if getattr(element, "absolute_time", 0):
        ahead += s + beta * constants.c * at.time_s
    return [
        Wave(dispersion, at.share * volts * per_volt, phase + math.remainder(rate * ahead, 1), rate)
        for volts, phase, rate in sines(element, at.circumference, beta * constants.c)
    ]


def sine(wave: Wave) -> Step:
    """The step of an ordinary cavity."""
    return Step(_sine, wave)


def _sine_steps(cavity: xt.Cavity, at: Station) -> list[Step]:
    return [sine(wave) for wave in waves(cavity, at, at.dispersion, at.s)]


def _waveform_steps(cavity: MHCavity, at: Station) -> list[Step]:
    ((dispersion, amplitude, phase, rate),) = waves(cavity, at, at.dispersion, at.s)
    way, slope = (-1, 2.0) if cavity.as_map else (1, 0.0)
    wave = Wave(dispersion, amplitude / cavity._unit, way * phase, way * rate)
    force = ForceCall.of(cavity.waveform)
    return [Step(_waveform, Waveform(wave, cavity.centre, cavity.window, slope, force))]


def _is_on(cavity: xt.Cavity | MHCavity) -> bool:
    return bool(cavity.voltage)


KINDS = [
    ElementKind(("Cavity",), _sine_steps, "rf", accepts=_is_on),
    ElementKind(("MHCavity",), _waveform_steps, "rf", accepts=_is_on),
]
