"""Longitudinal impedances, as the potential that one particle leaves for the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.constants import c as LIGHT
from scipy.constants import e as CHARGE
from scipy.interpolate import PPoly

from .. import _checks
from .._checks import Array
from ._machine import Machine
from ._wave import TURN

if TYPE_CHECKING:
    from xwakes import Component, Wake

_SAMPLES = 16_384  # of a wake, at even steps and as many again in geometric progression
_BANDWIDTH = 0.8  # the share of a wake's |Im Z/n| that lies below its bandwidth


class Impedance(Protocol):
    """In RF phase x and its step v.

    Attributes:
        bandwidth: The wavenumber in x up to which it matters.
        sign: 1 if it pushes particles apart at every wavenumber, as an inductance does above
            transition; -1 if it draws them together; 0 for a wake, which may do both.
    """

    @property
    def bandwidth(self) -> float: ...

    @property
    def sign(self) -> int: ...

    def potential(self, distance: Array, cell: float) -> Array:
        """What a particle adds to U at this distance, as a grid of such cells should sample it."""


@dataclass(frozen=True)
class Inductance:
    """A constant Im Z/n up to a cutoff, which adds ``strength`` times the filtered line density."""

    strength: float
    bandwidth: float

    @property
    def sign(self) -> int:
        return 1 if self.strength > 0 else -1

    def potential(self, distance: Array, cell: float) -> Array:
        rate = self.bandwidth / math.pi
        return self.strength * rate * np.sinc(rate * distance)


class SampledWake:
    """A wake, from the kick of v that it gives at each distance in x."""

    sign = 0

    def __init__(self, distance: Array, kick: Array) -> None:
        linear = PPoly(np.array([np.diff(kick) / np.diff(distance), kick[:-1]]), distance)
        self._integral = linear.antiderivative(2)  # of minus the potential
        cell = TURN / _SAMPLES
        kicks = np.diff(linear.antiderivative()(np.arange(-_SAMPLES, _SAMPLES + 1) * cell))
        wavenumber = TURN * np.fft.rfftfreq(len(kicks), cell)[1:]
        centred = np.fft.rfft(np.fft.ifftshift(kicks))[1:] * np.exp(-0.5j * wavenumber * cell)
        below = np.cumsum(abs(centred.imag) / wavenumber)
        self.bandwidth = float(wavenumber[np.searchsorted(below, _BANDWIDTH * below[-1])])

    def potential(self, distance: Array, cell: float) -> Array:
        return (self._integral(distance - cell / 2) - self._integral(distance + cell / 2)) / cell


def impedance_of(
    machine: Machine,
    metres: float,
    z_over_n: float | None,
    cutoff: float | None,
    wake: "Wake | Component | None",
) -> Impedance:
    """From a user's arguments, for a ring with so many metres of zeta in a radian of x."""
    speed = machine["beta0"] * LIGHT
    seconds, turn = metres / speed, machine.circumference / speed
    charge = abs(machine["q0"]) * machine["charge_ratio"] * CHARGE
    gain = charge * machine.per_volt * machine.slip / metres  # the kick of v for 1 V/C
    if (z_over_n is None) == (wake is None):
        raise ValueError("give one of z_over_n (with its cutoff) and wake")
    if wake is not None:
        if cutoff is not None:
            raise ValueError("cutoff goes with z_over_n: a wake has its own bandwidth")
        outward = np.union1d(np.linspace(0, TURN, _SAMPLES), np.geomspace(1e-9, 1, _SAMPLES))[1:]
        distance = np.append(-outward[::-1], outward)
        return SampledWake(distance, -gain * _sampled(wake, -distance * seconds, turn))
    if not (ohms := _checks.real("z_over_n", z_over_n)):
        raise ValueError("z_over_n must not be 0: it is Im Z/n in ohms, positive if inductive")
    if cutoff is None:
        raise ValueError("z_over_n needs a cutoff, in Hz: without one the threshold is zero")
    bandwidth = TURN * seconds * _checks.length("cutoff", cutoff)
    if bandwidth < 0.1:
        raise ValueError(
            f"cutoff is in Hz, and {cutoff:g} is far below the RF's {1 / (TURN * seconds):.4g}"
        )
    return Inductance(-gain * ohms * turn / (TURN * seconds**2), bandwidth)


def _sampled(wake: "Wake | Component", times: Array, turn: float) -> Array:
    """The longitudinal wake in V/C, at these times after its source."""
    parts = [part for part in _components(wake) if _is_longitudinal(part)]
    if not parts:
        raise ValueError('the wake has no longitudinal part: give it kind="longitudinal"')

    def at(t: Array) -> Array:
        try:
            return sum((np.real(part.wake(t)) for part in parts), np.zeros_like(t))
        except (TypeError, NotImplementedError) as error:
            raise ValueError(f"the wake cannot be evaluated against time: {error}") from error

    values, span = at(times), times.max()
    if not (np.isfinite(values).all() and values.any()):
        raise ValueError("the longitudinal wake must be finite, and not zero all along the bucket")
    near, further = abs(at(np.array([1e-9, 1e-8]) * span))
    if near > 5 * further > 0:
        raise ValueError(
            "the wake diverges at its source, as a thick wall's does, so that its effect depends "
            "on the slicing: give its short-range form as an xwakes.WakeFromTable"
        )
    if abs(at(turn + np.linspace(0, span, 1024))).max() > 0.01 * abs(values).max():
        _checks.warn("the wake lasts longer than a turn, but only one passage of one bunch counts")
    return values


def _components(wake: "Wake | Component") -> Iterator["Component"]:
    if hasattr(wake, "components"):
        for part in wake.components:
            yield from _components(part)
    elif hasattr(wake, "function_vs_zeta"):
        yield wake
    else:
        raise TypeError(f"wake must be a wake of xwakes, not {wake!r:.60}")


def _is_longitudinal(part: "Component") -> bool:
    return part.plane == "z" and not any((*part.source_exponents, *part.test_exponents))
