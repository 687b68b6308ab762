"""A small ring for demonstrations, built in code."""

import math

import xtrack as xt

from ... import _checks

_CELLS = 8
_HALF_CELL = 5.0  # metres


def demo_ring(qx: float = 2.25, qy: float = 2.17) -> xt.Line:
    """Build an 80 m ring of eight thin FODO cells, for 1 GeV/c protons, to try things on.

    The knobs "kf" and "kd" are the quadrupoles' integrated strengths, and the marker
    "lens_place" lies in a drift. It has horizontal dispersion, and no RF.

    Args:
        qx: The whole horizontal tune, from 0.1 to 3.9.
        qy: The whole vertical tune, in the same range.

    Returns:
        The line, whose twiss is 4d by default.

    Example:
        >>> print(round(mh.demo_ring(qx=2.3).twiss().qx, 6))
        2.3
    """
    tunes = {"qx": qx, "qy": qy}
    cx, cy = (
        math.cos(2 * math.pi * _checks.real(name, tune, low=0.1, high=3.9) / _CELLS)
        for name, tune in tunes.items()
    )
    # A cell has cos(mu) = 1 -+ d (kf + kd) + d^2 kf kd / 2 in x and y.
    mean, product = (cy - cx) / (4 * _HALF_CELL), (cx + cy - 2) / _HALF_CELL**2
    env = xt.Environment()
    env["kf"] = mean + math.sqrt(mean**2 - product)
    env["kd"] = mean - math.sqrt(mean**2 - product)
    places = [env.new("lens_place", xt.Marker, at=_HALF_CELL / 5)]
    angle = math.pi / _CELLS
    for half in range(2 * _CELLS):
        s, kind = half * _HALF_CELL, "fd"[half % 2]
        places += [
            env.new(f"q{kind}{half // 2 + 1}", xt.Multipole, knl=[0, f"k{kind}"], at=s),
            env.new(f"b{half + 1}", xt.Multipole, knl=[angle], hxl=angle, at=s + _HALF_CELL / 2),
        ]
    line = env.new_line(name="demo", components=places, length=2 * _CELLS * _HALF_CELL)
    line.particle_ref = xt.Particles(p0c=1e9)
    line.twiss_default["method"] = "4d"
    return line
