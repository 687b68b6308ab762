"""Where a ring will depart from the map, or its twiss from the tracking."""

import math
from collections.abc import Iterator

import numpy as np

from ..elements import MHLens, MHRoundLens
from ..maps import Map
from . import _optics
from ._frame import Frame
from ._model import OTHER, ROW, Model, Placed

FIT = 1e-6  # a smaller misfit of the lens is that of the measured optics
_MISALIGNMENTS = "rot_s_rad", "rot_s_rad_no_frame", "rot_x_rad", "rot_y_rad", "shift_s"


def of_fit(lens: MHLens, frame: Frame) -> Iterator[str]:
    """Given the frame on momentum."""
    off_axis = abs(frame.origin[0] - lens.centre) - 4 * frame.resolution
    misfits = {
        "strength": abs(frame.gain - 1),
        "linear_slope": abs(frame.trace - lens.linear_slope),
        "offset": off_axis / Map(lens.force)._size,
    }
    if wrong := [name for name, misfit in misfits.items() if misfit > FIT]:
        yield (
            f"the lens no longer fits the ring in its {' and '.join(wrong)}: results are those of "
            "the ring as it is, not of the map. ring.refit() fits it again"
        )
    if turned := [name for name in _MISALIGNMENTS if getattr(lens, name)]:
        yield f"the lens has a {turned[0]}: results are those of the ring as it is, not of the map"


def of_lattice(model: Model, lens: MHLens, optics: _optics.Optics) -> Iterator[str]:
    system, trace = Map(lens.force), lens.linear_slope
    # The map's ellipse for a slope k, measured with the bare ring's.
    slope = lens.force.mean_slope
    k = np.clip(lens.force.slope(lens.centre) if slope is None else slope, -2, 2)
    if (swing := math.sqrt(max((2 + k) / (2 + trace), (2 - k) / (2 - trace)))) > 3:
        tune = _optics.tune_of(optics.block(lens.plane))
        yield (
            f"the ring's fractional tune, {tune:.4f}, is far from the map's and near a resonance: "
            f"the lens makes orbits elsewhere in the ring about {swing:.0f} times as wide as beta "
            "suggests. Move the tune, or mind the aperture"
        )
    dispersion = optics.dispersion[ROW[lens.plane]]
    shift = (2 - trace) * dispersion / lens.scale
    if abs(shift) * 1e-3 > 1e-4 * system._size:
        yield (
            f"the dispersion at the lens is {dispersion:.3g} m, so the map holds on momentum "
            f"only: each 1e-5 of delta shifts the force by {shift * 1e-5:.2g}"
        )
    if (cross := _optics.coupling(optics.turn)) > 1e-5:
        yield (
            f"the ring has x-y coupling (cross terms of {cross:.1g} in its one-turn matrix), "
            "so its motion is not exactly the map's"
        )
    other_plane = optics.block(OTHER[lens.plane])
    gradient = model._chi * lens.strength * (lens.force.slope(lens.centre) - trace)
    if lens.vacuum and abs(np.trace(other_plane) - other_plane[0, 1] * gradient) > 2 + FIT:
        yield (
            "the vacuum lens's gradient makes the other plane unstable: twiss will fail, and any "
            "particle off the midplane is lost. Move that plane's tune"
        )


def of_company(model: Model, placed: Placed, plane: str) -> Iterator[str]:
    """Of other lenses that act in the plane, and of this one if the beam passes it again."""
    for position, name, other in model._lenses:
        if position != placed.position and other.strength and acts_in(other, plane):
            again = (
                "is placed more than once" if other is placed.element else f"acts in {plane} too"
            )
            yield f"{name!r} {again}: each lens gives its map only when alone"
            return


def acts_in(lens: MHLens | MHRoundLens, plane: str) -> bool:
    return isinstance(lens, MHRoundLens) or lens.vacuum or lens.plane == plane


def of_centre(system: Map) -> Iterator[str]:
    force, centre = system.force, system.fixed_point
    position, jump, _ = force._breaks
    distance = position - (centre or 0.0)
    if force.period:
        distance -= force.period * np.rint(distance / force.period)
    step = 1e-9 * system._size
    here = abs(distance) < step
    if jump[here].any():
        yield (
            f"the force has a jump of {jump[here][0]:g} on the closed orbit: the ring has no "
            "linear optics there, and twiss will fail"
        )
    elif centre is None:
        yield "the map has no fixed point, so the ring has no closed orbit with this lens"
    elif here.any():
        slopes = force.slope([centre - step, centre + step]).round(7)
        left, right = (
            f"{math.acos(k / 2) / 2 / math.pi:.4f}" if abs(k) <= 2 else "unstable" for k in slopes
        )
        yield (
            f"the force has a kink on the closed orbit, with one-sided tunes {left} and {right}: "
            "twiss gives that of the mean slope, which no particle has"
        )
    elif abs(slope := force.slope(centre)) >= 2:
        yield (
            f"the force has the slope {slope:g} on the closed orbit, so the linear motion there is "
            "not stable: tracking is right, but twiss will fail, and so will all that needs it"
        )
