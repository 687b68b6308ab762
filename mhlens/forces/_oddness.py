"""Whether a force is odd about a point, as a round lens needs, and what would make it so."""

import functools

import numpy as np

from .._checks import Array
from ._force import Force
from ._smoothing import Smoothed
from ._trapezoid import Trapezoid

_TOLERANCE = 1e-6  # of the even part, over the odd part's peak
_ROUNDING = 4 * np.finfo(float).eps
_WITHIN = np.array([0.1127, 0.3821, 0.6679, 0.8873])  # four points pin a cubic down
_MAX_CANDIDATES = 64


@functools.lru_cache(maxsize=256)
def is_odd(force: Force, centre: float) -> bool:
    """Whether ``f(centre + r) - f(centre)`` is odd in r, tried on every piece."""
    radii = abs(force._knots - centre)
    if force.period:
        reach, radii = force.period, np.append(radii % force.period, -radii % force.period)
    else:
        reach = 1.25 * radii.max(initial=0) or 4.0
    edges = np.union1d(radii, np.linspace(0, reach, 257))
    wide = np.diff(edges) > 1e-9 * reach  # a jump and its mirror image may differ by rounding
    r = (edges[:-1, None] + np.diff(edges)[:, None] * _WITHIN)[wide]
    right, left = force(centre + r) - force(centre), force(centre - r) - force(centre)
    allowed = _TOLERANCE * abs(right).max() + 16 * _rounding(force, centre)
    return bool(abs(right + left).max() <= allowed)


def require_odd(force: Force, centre: float) -> None:
    """Refuse a force that is not odd about ``centre``."""
    if not is_odd(force, centre):
        raise ValueError(
            f"a round lens needs an odd force, and {force!r:.80} is not odd about "
            f"q = {centre:.12g}. {advice(force)}"
        )


def advice(force: Force) -> str:
    """Say what would make the force odd about its map's fixed point."""
    if isinstance(force, Trapezoid):
        odd = Trapezoid(force.eps, 1.5, force.mean_slope or 0.0, -0.5)
        return (
            f"{odd!r} is odd about its fixed point, 0, and rises there; with phase=3.5 it falls. "
            f"This one is odd about centre={(1.5 - force.phase) % 2:.12g}"
        )
    for centre in _candidates(force).tolist():
        if is_odd(force, centre):
            found = f"It is odd about centre={centre:.12g}"
            if abs(excess := 2 * centre - force(centre)) > 16 * _rounding(force, centre):
                return f"{found}, which adding {excess:.12g} to its shift makes a fixed point"
            return found
    return "No point was found about which it is odd: its slope must be the same to either side"


def linear_radius(force: Force, centre: float) -> float:
    """Within this distance of ``centre``, f and its tangent differ by rounding only.

    There the slope is a better ``(f(centre + r) - f(centre)) / r`` than that quotient itself.
    """
    slope, r = force.slope(centre), np.geomspace(1e-20, 1e-4, 161) * (force.period or 1.0)
    error = abs(force(centre + r) - force(centre) - slope * r)
    linear = error <= _rounding(force, centre) + _ROUNDING * abs(slope) * r
    return float(r[np.logical_and.accumulate(linear)].max(initial=0))


def _rounding(force: Force, centre: float) -> float:
    """The error of f near the centre. Pieces are measured from their knots."""
    size = force.period or 0.0
    origin = 0.0 if force._pieces is None else size + abs(force._knots).max()
    steepness = 1 + abs(force.slope(centre))
    return float(_ROUNDING * (abs(force(centre)) + size + steepness * (abs(centre) + origin)))


def _candidates(force: Force) -> Array:
    """A force with corners can be odd only about one of them, or midway between two."""
    corners = (force.force if isinstance(force, Smoothed) else force)._breaks.position
    if force.period:
        corners = np.append(corners, corners[:1] + force.period)
    found = np.concatenate(
        [[0, (force.period or 0) / 2], (corners[1:] + corners[:-1]) / 2, corners]
    )
    return found[:_MAX_CANDIDATES]
