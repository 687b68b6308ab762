"""What one cavity plays, and sums of them as a table of cubics."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from .._checks import Array
from ..elements import MHCavity
from ..forces import Force, Harmonics, PiecewisePolynomial

TURN = 2 * math.pi
SINE = Harmonics([1.0])

_NODES = (1 - np.cos(np.linspace(0, math.pi, 9)[1:-1])) / 2  # four to fit, three to check
_FIT = np.linalg.inv(np.vander(_NODES[::2], 4))
_CHECK = np.vander(_NODES[1::2], 4)
_ACCURACY = 1e-10  # of the largest value
_NARROWEST = 1e-12  # of the table's span
_MAX_CELLS = 4_000_000


class Wave(NamedTuple):
    """``gain`` times the shape of ``MHCavity``, at the phase ``cycles - rate x``, in RF periods."""

    gain: float
    cycles: float
    rate: float
    force: Force = SINE
    as_map: bool = False
    centre: float = 0.0
    window: float = TURN

    def __call__(self, x: Any) -> Any:
        cycles = self._direction * (self.cycles - self.rate * np.asarray(x, float))
        q = self.centre + self.window * (cycles - np.floor(cycles + 0.5))
        return self.gain * (self.force(q) - (2 * q if self.as_map else 0))

    def knots(self, low: float, high: float) -> Array:
        """The x in ``[low, high]`` between which it is smooth."""
        force, start = self.force, self.centre - self.window / 2
        q = force._knots
        if force.period and len(q):
            q = _repeated(q, force.period, start, start + self.window)
        cycles = np.append((q[abs(q - self.centre) < self.window / 2] - start) / self.window, 0)
        if not self.rate:
            return np.empty(0)
        x = (self.cycles - self._direction * (cycles - 0.5)) / self.rate
        return _repeated(x, 1 / self.rate, low, high)

    @property
    def _direction(self) -> int:
        return -1 if self.as_map else 1


def _repeated(x: Array, period: float, low: float, high: float) -> Array:
    laps = math.ceil((high - low) / period)
    if laps * len(x) > _MAX_CELLS:
        raise ValueError(f"the voltage has more than {_MAX_CELLS:,} pieces: use a coarser waveform")
    x = (low + (x - low) % period + period * np.arange(laps)[:, None]).ravel()
    return x[x <= high]


def played(cavity: MHCavity, rate: float) -> Wave:
    """The cavity's voltage, with ``rate`` RF periods in a unit of x."""
    shape = cavity.waveform, cavity.as_map, cavity.centre, cavity.window
    cycles = cavity.phase / TURN + cavity.lag / 360
    return Wave(cavity.voltage / cavity._unit, cycles, rate, *shape)


def map_kick(force: Force, centre: float, window: float) -> Wave:
    """``f - 2q`` over the window, with x and the kick both in radians of RF phase."""
    return Wave(TURN / window, 0.0, 1 / TURN, force, True, centre, window)


def total(waves: Sequence[Wave], x: Any) -> Any:
    return sum(wave(x) for wave in waves)


def tabulate(waves: Sequence[Wave], low: float, high: float, cells: int = 0) -> PPoly:
    """The sum of the waves as cubics, halved until they are true to 1e-10 of its largest value."""
    cells = max(cells, math.ceil(64 * (high - low) * max(wave.rate for wave in waves)))
    if cells > _MAX_CELLS:
        raise ValueError("the cavities' frequencies differ by too large a factor")
    narrowest = _NARROWEST * (high - low)
    inner = [np.linspace(low, high, cells + 1), *(wave.knots(low, high) for wave in waves)]
    edges = np.unique(np.concatenate(inner))
    edges = edges[np.append(True, np.diff(edges) > narrowest)]
    start, width = edges[:-1], np.diff(np.append(edges[:-1], high))
    starts: list[Array] = []
    rows, size = [], 0.0
    while len(start):
        if len(start) + sum(map(len, starts)) > _MAX_CELLS:
            raise ValueError("the voltage varies too fast to be tabulated")
        values = total(waves, start[:, None] + width[:, None] * _NODES)
        size = max(size, abs(values).max())
        cubics = values[:, ::2] @ _FIT.T
        error = abs(cubics @ _CHECK.T - values[:, 1::2]).max(axis=1)
        allowed = _ACCURACY * size + rounding(waves)
        done = (error <= allowed) | (width < narrowest)
        # Join them up, except at jumps: the smallest step could hide a fixed point.
        gaps = total(waves, [start, start + width]) - [cubics[:, 3], cubics.sum(axis=1)]
        gaps[abs(gaps) > 10 * allowed] = 0
        cubics[:, 2:] += np.column_stack([gaps[1] - gaps[0], gaps[0]])
        starts.append(start[done])
        rows.append(cubics[done] / width[done, None] ** np.arange(3, -1, -1))
        start, width = start[~done], width[~done] / 2
        start, width = np.append(start, start + width), np.tile(width, 2)
    order = np.argsort(start := np.concatenate(starts))
    return PPoly(np.concatenate(rows)[order].T, np.append(start[order], high))


def rounding(waves: Sequence[Wave]) -> float:
    """What taking 2q from f loses."""
    return sum(1e-14 * abs(w.gain) * (abs(w.centre) + w.window) for w in waves if w.as_map)


def as_force(waves: Sequence[Wave], middle: float = 0.0) -> PiecewisePolynomial:
    """``2x`` plus the waves, repeated from the 2 pi about ``middle``."""
    table = tabulate(waves, middle - math.pi, middle + math.pi)
    knots, rows = table.x[:-1], table.c[::-1].T.copy()
    rows[:, 0] += 2 * knots
    rows[:, 1] += 2
    return PiecewisePolynomial(knots, rows, TURN, 2 * TURN)
