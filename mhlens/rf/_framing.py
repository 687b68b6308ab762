"""The part of a map's force that a cavity plays in one RF period."""

import math

from .. import _checks
from ..elements import MHCavity, peak_of
from ..forces import Force, require_force
from ..maps import Map
from ._wave import TURN, as_force, map_kick
from ._well import Well


def is_rf(force: Force) -> bool:
    """Whether ``f - 2q`` repeats, and so needs no fly-back."""
    return math.isclose(force.mean_slope or 0.0, 2.0, rel_tol=1e-12)


def framed(force: Force, window: float | None) -> tuple[float, float]:
    """The q at the bucket's centre, and the span of q in one RF period."""
    if window is not None:
        window = _checks.length("window", window)
    if is_rf(require_force(force)) and force.period:
        bottom = Well([map_kick(force, 0.0, force.period)]).centre * force.period / TURN
        return (bottom if abs(bottom) > 1e-10 * force.period else 0.0), window or force.period
    period = force.period
    if period and force.rise == 0 and peak_of(force, 0.0, period, 0.0) > 100 * period:
        raise ValueError(
            f"{force!r} is far larger than its period, like a voltage against time: for a map's "
            "force, pass it through from_waveform"
        )
    if force.rise == 0 and window is None:
        _checks.warn(
            f"{force!r} is taken as a map's force, so the voltage is f - 2q with a fly-back. If it "
            "is the voltage's own shape, pass it through from_waveform; if not, give window"
        )
    m = Map(force)
    if m.fixed_point is None:
        raise ValueError(f"the map of {force!r} has no fixed point for a bucket to form about")
    return m.fixed_point, window or 2 * m._size


def in_radians(force: Force, window: float | None = None) -> Force:
    """The map that a cavity plays, fly-back included, with q as the RF phase."""
    if window is None and is_rf(require_force(force)) and force.period == TURN:
        return force
    return as_force([map_kick(force, *framed(force, window))])


def map_cavity(force: Force, window: float | None, harmonic: float) -> MHCavity:
    """The cavity that plays the map, with no voltage yet."""
    centre, window = framed(force, window)
    return MHCavity(force, harmonic=harmonic, as_map=True, centre=centre, window=window)
