"""Where a ring will depart from the map, or its twiss from the tracking."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...elements import MHLens, MHRoundLens
from ...forces import Force
from ...maps import Map
from ..reading import OTHER, ROW, Model, Optics, coupling, measure_optics, synchronous, tune_of
from ._frame import Frame, Seat
from ._lenses import far_slope, kick_shape

FIT = 1e-6  # a smaller misfit of the lens is that of the measured optics
_MISALIGNMENTS = "rot_s_rad", "rot_s_rad_no_frame", "rot_x_rad", "rot_y_rad", "shift_s"


def of_fit(lens: MHLens | MHRoundLens, frame: Frame, model: Model) -> Iterator[str]:
    """Given the frame on momentum."""
    off_axis = frame.off_axis - 4 * frame.resolution - model._orbit_doubt / lens.scale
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


def of_lattice(model: Model, seat: Seat, optics: Optics) -> Iterator[str]:
    lens = seat.lens
    system, trace = Map(lens.force), lens.linear_slope
    # The map's ellipse for a slope k, measured with the bare ring's.
    slope = lens.force.mean_slope
    k = np.clip(lens.force.slope(lens.centre) if slope is None else slope, -2, 2)
    if (swing := math.sqrt(max((2 + k) / (2 + trace), (2 - k) / (2 - trace)))) > 3:
        tune = tune_of(optics.block(seat.plane))
        yield (
            f"the ring's fractional tune, {tune:.4f}, is far from the map's and near a resonance: "
            f"the lens makes orbits elsewhere in the ring about {swing:.0f} times as wide as beta "
            "suggests. Move the tune, or mind the aperture"
        )
    dispersion = max((optics.dispersion[ROW[plane]] for plane in seat.planes), key=abs)
    shift = (2 - trace) * dispersion / lens.scale
    if abs(shift) * 1e-3 > 1e-4 * system._size:
        yield (
            f"the dispersion at the lens is {dispersion:.3g} m, so the map holds on momentum "
            f"only: each 1e-5 of delta shifts the force by {shift * 1e-5:.2g}"
        )
    if (cross := coupling(optics.turn)) > 1e-5:
        yield (
            f"the ring has x-y coupling (cross terms of {cross:.1g} in its one-turn matrix), "
            "so its motion is not exactly the map's"
        )
    other_plane = optics.block(OTHER[seat.plane])
    gradient = model._chi * seat.strength * (lens.force.slope(lens.centre) - trace)
    kind, gradient = ("round", gradient) if seat.is_round else ("vacuum", -gradient)
    unstable = abs(np.trace(other_plane) + other_plane[0, 1] * gradient) > 2 + FIT
    if unstable and acts_in(lens, OTHER[seat.plane]):
        fate = "swings far out" if seat.is_round else "is lost"
        yield (
            f"the {kind} lens's gradient makes the other plane unstable: twiss will fail, and any "
            f"particle off the midplane {fate}. Move that plane's tune"
        )
    if seat.is_round:
        yield from _of_linear_term(lens)
        yield from _of_roundness(optics, seat.plane)
        yield from _of_slices(model, seat, optics)


def _of_linear_term(lens: MHLens | MHRoundLens) -> Iterator[str]:
    """One that changes the current within five scales by more than about 5%."""
    u, term = np.linspace(0.1, 5, 50), far_slope(lens) - lens.linear_slope
    if abs(term) > 2e-3 * abs(kick_shape(lens, u) / u - term).max():
        yield (
            f"to follow the map at this tune, the round lens's kick gains the linear term "
            f"{term:+.3g} q. That takes a uniform electron beam beside the force's own, and often "
            "far more current: mh.electron_lens adds the force's own beam alone"
        )


def of_resonance(model: Model, lens: MHLens | MHRoundLens, chosen_for_it: bool) -> Iterator[str]:
    """Of a ring at the tune where the kick is bounded, if that is a resonance of low order.

    It is told if the knobs went there unasked, or if a bunch will meet a round lens there.
    """
    tune = math.acos(np.clip(lens.linear_slope / 2, -1, 1)) / (2 * math.pi)
    nearest = Fraction(tune).limit_denominator(6)
    if abs(tune - nearest) > 1e-3:
        return
    if chosen_for_it or (isinstance(lens, MHRoundLens) and _has_bucket(model)):
        yield (
            f"the ring's tune is on the resonance {nearest if lens.strength > 0 else 1 - nearest}, "
            "and so are large orbits: synchrotron motion can carry much of a bunch out along it. "
            "Track with RF, or take another tune, as mh.electron_lens and best_damping do"
        )


def _has_bucket(model: Model) -> bool:
    try:
        synchronous(model)
    except ValueError:
        return False
    return True


def _of_roundness(optics: Optics, plane: str) -> Iterator[str]:
    x, y = optics.block("x"), optics.block("y")
    differences = []
    if abs(share := (x[0, 1] - y[0, 1]) / optics.block(plane)[0, 1]) > FIT:
        differences.append(
            f"beta sin(mu) is {x[0, 1]:.6g} m in x and {y[0, 1]:.6g} m in y, "
            f"{100 * abs(share):.3g}% apart"
        )
    if (apart := abs(np.trace(x) - np.trace(y))) > FIT:
        differences.append(
            f"the traces 2 cos(mu) are {apart:.3g} apart, at the fractional tunes "
            f"{tune_of(x):.6g} in x and {tune_of(y):.6g} in y"
        )
    if differences:
        yield (
            f"the two planes differ at the round lens: {'; '.join(differences)}. So only motion in "
            f"{plane} alone follows the map. Given knobs, insert_lens makes the planes equal"
        )


def _of_slices(model: Model, seat: Seat, optics: Optics) -> Iterator[str]:
    ends = (measure_optics(model, seat.positions[k]).orbit for k in (0, -1))
    apart = max(math.hypot(*(end - optics.orbit)[list(ROW.values())]) for end in ends)
    if apart > FIT * seat.lens.scale + 400 * optics.accuracy:
        yield (
            "the closed orbit crosses the long lens at an angle, and is "
            f"{apart:.2g} m off its axis at an end"
        )


def of_company(model: Model, seat: Seat) -> Iterator[str]:
    """Of other lenses that act in the plane, and of this one if the beam passes it again."""
    for position, name, other in model._lenses:
        shared = [plane for plane in seat.planes if acts_in(other, plane)]
        if position not in seat.positions and other.strength and shared:
            again = "is placed more than once" if other is seat.lens else f"acts in {shared[0]} too"
            yield f"{name!r} {again}: each lens gives its map only when alone"
            return


def acts_in(lens: MHLens | MHRoundLens, plane: str) -> bool:
    return isinstance(lens, MHRoundLens) or lens.vacuum or lens.plane == plane


def of_centre(force: Force, centre: float | None) -> Iterator[str]:
    """Of the force at the q of the closed orbit, if there is one."""
    position, jump, _ = force._breaks
    distance = position - (centre or 0.0)
    if force.period:
        distance -= force.period * np.rint(distance / force.period)
    step = 1e-9 * Map(force)._size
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
