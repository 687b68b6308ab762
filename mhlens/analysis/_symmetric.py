"""Starts of periodic orbits, as roots along the symmetry lines.

An orbit is the sequence of its q. It is symmetric if it reads the same backwards, about a turn or
about the gap between two turns. It then meets a line of one kind, and half a period later another.
For an odd force, reading backwards may also change the sign about the fixed point, which gives two
more lines. Only these meet the orbits that drift round a torus.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..maps import Map

_BISECTIONS = 52
_SECTIONS = 32


class _Line(NamedTuple):
    point: Callable[[Array], tuple[Array, Array]]  # at each amplitude s
    offset: Callable[[Array, Array], Array]  # zero on the line


def gap(m: Map, difference: Array) -> Array:
    """A difference of positions, the shortest way round if the map is on a torus."""
    return difference - m._size * np.rint(difference / m._size) if m.torus else difference


def symmetric_starts(m: Map, period: int, samples: int) -> Array:
    """Rows (q, p) of the symmetric orbits whose period divides this one."""
    centre, size = m.fixed_point or 0.0, m._size
    even = 2 * (np.arange(samples) + 0.382) / samples - 1
    if m.force.period:
        s = size * even * (1.01 if m.torus else 2)
    else:  # there is no cell to search, so the steps grow, out to 100 times the force's size
        s = size * 0.1 * np.sinh(7.6 * even)
    halves = (0.0, size / 2) if m.torus else (0.0,)
    pairs = [([_line_2(m, centre, half) for half in halves], _line_1(centre))]
    if is_odd(m):
        pairs.append(([_vertical(centre + half) for half in halves], _antidiagonal(centre)))
    found = [
        _roots(m, start, end, turns, s)
        for on_turn, in_gap in pairs
        for start, end, turns in _half_periods(on_turn, in_gap, period)
    ]
    return np.concatenate(found)


def drifting_starts(m: Map, laps: int, period: int, samples: int) -> Array:
    """Rows (q, p) of orbits that go ``laps`` times round a torus whose mean slope is 2.

    They are exact for an odd force. For another they are seeds for Newton's method: on lines of
    fixed q, the starts that return to that q.
    """
    plane, size, centre = Map(m.force._unwrapped()), m._size, m.fixed_point or 0.0
    q = np.linspace(0, size, 256)
    reach = abs(plane.force(q) - 2 * q).max() + size / 100
    s = size * laps / period + reach * np.linspace(-1, 1, samples)
    if is_odd(m):
        searches = [
            search
            for c in (centre, centre + size / 2)
            for search in _half_periods([_vertical(c)], _antidiagonal(c), period)
        ]
        target = laps * size
    else:
        lines = map(_vertical, size * np.arange(_SECTIONS) * 0.618034 % size)
        searches, target = [(line, line, period) for line in lines], 2 * laps * size
    return np.concatenate([_roots(plane, *search, s, target) for search in searches])


def is_odd(m: Map) -> bool:
    """Whether the force is odd about the fixed point."""
    if (centre := m.fixed_point) is None:
        return False
    u = m._size * (np.arange(1, 33) * 0.618034 % 1)
    excess = gap(m, m.force(centre + u) + m.force(centre - u) - 4 * centre)
    return bool((abs(excess) < 1e-9 * m._size).all())


def _line_1(centre: float) -> _Line:
    return _Line(lambda s: (centre + s, centre + s), lambda q, p: p - q)


def _line_2(m: Map, centre: float, shift: float) -> _Line:
    f = m.force._unwrapped() if m.torus else m.force
    return _Line(lambda s: (centre + s, f(centre + s) / 2 + shift), lambda q, p: 2 * p - f(q))


def _vertical(centre: float) -> _Line:
    return _Line(lambda s: (np.full_like(s, centre), centre + s), lambda q, p: 2 * (q - centre))


def _antidiagonal(centre: float) -> _Line:
    """Its s is p - q, as the vertical's is, so one period of s covers half of it on a torus."""
    return _Line(lambda s: (centre - s / 2, centre + s / 2), lambda q, p: q + p - 2 * centre)


def _half_periods(
    on_turn: list[_Line], in_gap: _Line, period: int
) -> Iterator[tuple[_Line, _Line, int]]:
    """Where a symmetric orbit may start, where it is half a period later, and after what turns."""
    yield from ((line, in_gap if period % 2 else line, period // 2) for line in on_turn)
    if not period % 2:
        yield in_gap, in_gap, period // 2


def _roots(m: Map, start: _Line, end: _Line, turns: int, s: Array, target: float = 0.0) -> Array:
    """Rows (q, p) on ``start`` whose offset from ``end``, ``turns`` later, is ``target``."""
    miss = partial(_miss, m, start, end, turns, target)
    values = miss(s)
    crossed = np.sign(values[:-1]) * np.sign(values[1:]) <= 0
    if m.torus:  # the offset also changes sign where it wraps
        crossed &= abs(np.diff(values)) < m._size / 2
    low, high, sign = s[:-1][crossed], s[1:][crossed], np.sign(values[:-1][crossed])
    for _ in range(_BISECTIONS if len(low) else 0):
        middle = (low + high) / 2
        beyond = np.sign(miss(middle)) == sign
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return np.column_stack(start.point(low[abs(miss(low)) < 1e-6 * m._size]))


def _miss(m: Map, start: _Line, end: _Line, turns: int, target: float, s: Array) -> Array:
    return gap(m, end.offset(*m.track(*start.point(s), turns)) - target)
