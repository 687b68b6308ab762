"""Round the corners of a piecewise force with the logistic curve.

A kink ``max(r, 0)`` becomes ``b log(1 + exp(r/b))``. With integer slopes the map is then rational
in ``exp(q/b)``, and the polygon map is its limit for small b. The identities among maxima that
close the polygons mostly hold among those sums too, which is why so little chaos is left.
"""

import math

import numpy as np

from .._checks import Array
from ._polynomial import MAX_PIECES, PiecewisePolynomial

_SCALE = 1 / (math.pi * math.sqrt(2))  # b over eps, at which the rms width is a local corner's
_REACH = 37  # in b; beyond it, the curve is its asymptote to rounding
_KNOTS = 16  # in b, so that the cubics follow the curve to 1e-8 of b
_MOST_EVEN = 2**15  # knots; even ones are quicker to look up, but are wasted on straight parts
_MOST_TERMS = 50_000_000


def rounded(f: PiecewisePolynomial, eps: float) -> PiecewisePolynomial:
    """Cubics through the values and slopes of the rounded force."""
    position, jump, kink = f._breaks
    scales = _SCALE * eps * _relative_widths(f)
    q = _grid(f, scales)
    value, slope = f._taylor(np.maximum(np.searchsorted(f.knots, q, "right") - 1, 0), q).T[:2]
    laps = math.ceil(_REACH * scales.max() / f.period) if f.period else 0
    for shift in np.arange(-laps, laps + 1) * (f.period or 0.0):
        for corner, step, bend, b in zip(position + shift, jump, kink, scales, strict=True):
            near = slice(*np.searchsorted(q, [corner - _REACH * b, corner + _REACH * b]))
            side = np.where(q[near] < corner, 1.0, -1.0)
            tail = np.exp(-abs(q[near] - corner) / b)
            share = tail / (1 + tail)
            value[near] += bend * b * np.log1p(tail) + step * side * share
            slope[near] += bend * side * share + step * share * (1 - share) / b
    if f.period and f.rise is not None:
        q = np.append(q, q[0] + f.period)
        value, slope = np.append(value, value[0] + f.rise), np.append(slope, slope[0])
    width = np.diff(q)
    before, chord, after = slope[:-1], np.diff(value) / width, slope[1:]
    curved = [(3 * chord - 2 * before - after) / width, (before + after - 2 * chord) / width**2]
    rows = np.column_stack([value[:-1], before, *curved])
    if f.period:
        return PiecewisePolynomial(q[:-1], rows, f.period, f.rise)
    rows[0] = f._taylor(np.zeros(1, int), q[:1])[0]  # the outer pieces go on for ever: no rounding
    return PiecewisePolynomial(q, np.vstack([rows, f._taylor(np.array([-1]), q[-1:])]))


def _relative_widths(f: PiecewisePolynomial) -> Array:
    """1 at a corner between two even slopes, and 2 at the others; 1 if all are alike.

    Between the slopes 0 and 2 the factor ``1 + z^2`` then stands for ``(1 + z)^2``. That it keeps
    the map G regular, and would spoil a corner between -1 and 1, was found by measurement.
    """
    position, _, kink = f._breaks
    after = f._cubics[np.searchsorted(f.knots, position), 1]
    halves = np.array([after, after - kink]) / 2
    even = (abs(halves - np.rint(halves)) < 1e-9).all(axis=0) & (kink != 0)
    return np.where(even | ~even.any(), 1.0, 2.0)


def _grid(f: PiecewisePolynomial, scales: Array) -> Array:
    """Even knots, of which only those near a corner are kept if they would be many."""
    step, reach = scales.min() / _KNOTS, _REACH * scales.max()
    origin, count = 0.0, math.inf
    if f.period:
        origin, count = f.knots[0], math.ceil(f.period / step)
        step = f.period / count
    position, half = f._breaks.position, math.ceil(reach / step) + 2
    if len(position) * half > (_MOST_TERMS if count <= _MOST_EVEN else MAX_PIECES / 2):
        raise ValueError(f"{len(position):,} corners are too many for this rule: use rule='local'")
    if count <= _MOST_EVEN:
        index = np.arange(count, dtype=float)
    else:
        index = np.rint((position - origin) / step)[:, None] + np.arange(-half, half + 1)
        index = np.unique(np.append(index % count, 0.0) if f.period else index)
    q = origin + step * index
    if f._cubics[:, 2:].any():  # curved pieces have knots of their own, where no corner is
        apart = abs(q - f.knots[np.searchsorted((f.knots[1:] + f.knots[:-1]) / 2, q)]) > step / 4
        q = np.union1d(q[apart], f.knots)
    return q
