"""Match a lens to a ring's optics, and say where the ring will depart from the map."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
import xobjects as xo
import xtrack as xt

from .._checks import PhysicsWarning
from ..elements import MHLens
from ..forces import Force
from ..forces.force import require_force
from ..maps import Map
from . import _lines, _optics, _xtrack
from ._frame import ORBIT_ACCURACY, own_block
from .ring import Ring


def insert_lens(
    line: xt.Line,
    force: Force,
    at: float | str,
    plane: str = "x",
    scale: float = 1e-4,
    *,
    name: str | None = None,
    vacuum: bool = False,
    delta: float = 0.0,
    rf: bool = False,
    other_amplitude: float = 0.0,
) -> Ring:
    """Copy a ring, and add the lens that makes its motion in one plane follow the map of f.

    With the phase advance mu and beta at the lens, and ``x = scale (q - q*)`` from the closed
    orbit, the kick is ``scale (f(q) - 2 q* - 2 cos(mu) (q - q*)) / (beta sin(mu))``. It is
    bounded where ``2 cos(mu)`` is the force's mean slope, and otherwise holds a quadrupole
    term. The optics are those on momentum with the RF and all lenses off. A ``PhysicsWarning``
    tells of dispersion, coupling, and a kink or jump on the closed orbit.

    Args:
        line: A ring with a reference particle. It is left as it is.
        force: f.
        at: A position s in metres, or the name of the element that the lens goes in front of.
        plane: "x" or "y".
        scale: Metres per unit of q.
        name: The lens's; by default "mh_lens", or "mh_lens_2" and so on.
        vacuum: Whether the lens is a magnet's field, which kicks in both planes; see ``MHLens``.
            Its midplane is put on the closed orbit.
        delta: As in ``Ring``.
        rf: As in ``Ring``.
        other_amplitude: As in ``Ring``.

    Returns:
        The ring, which analyses take in place of a map. Its ``line`` is the copy.
    """
    _lines.require_line(line)
    system = Map(require_force(force))
    lens = MHLens(
        force, plane, scale, strength=0.0, centre=system.fixed_point or 0.0, vacuum=vacuum
    )
    limit = line.config.get("XTRACK_GLOBAL_XY_LIMIT") or math.inf
    if scale * system._size / 2 >= limit:
        raise ValueError(
            f"scale = {scale:g} m makes one cell of the map {scale * system._size:g} m wide, and "
            f"xtrack loses particles beyond {limit:g} m: scale is in metres per unit of q"
        )
    name, context = _lines.free_name(line, name, "mh_lens"), _xtrack.context_of(line)
    line = _lines.copy_line(line)
    index = _lines.insert_thin(line, name, lens, at)
    ring = Ring(line, name, delta=delta, rf=rf, other_amplitude=other_amplitude)
    line.build_tracker(_context=context if isinstance(context, xo.ContextCpu) else None)

    optics = _optics.measure(line, index)
    block = own_block(optics, plane)
    lens.strength = 1 / block[0, 1]
    lens.linear_slope = np.trace(block)
    lens.offset = optics.orbit["x y".index(plane)]
    other = "y" if plane == "x" else "x"
    if vacuum and abs(midplane := optics.orbit["x y".index(other)]) > ORBIT_ACCURACY:
        setattr(lens, f"shift_{other}", midplane)
    for message in (*_lattice_departures(ring, optics), *_centre_departures(system)):
        warnings.warn(message, PhysicsWarning, stacklevel=2)
    return ring


def _lattice_departures(ring: Ring, optics: _optics.Optics) -> Iterator[str]:
    lens, i = ring.lens, "x y".index(ring.plane)
    dispersion = optics.dispersion[i]
    shift = (2 - lens.linear_slope) * dispersion / ring.scale
    if abs(shift) * 1e-3 > 1e-4 * ring._size:
        yield (
            f"the dispersion at the lens is {dispersion:.3g} m, so the map holds on momentum "
            f"only: delta = 1e-5 shifts the force by {shift * 1e-5:.2g}"
        )
    # The cross terms, made dimensionless by the square root of the betas' size.
    size = math.sqrt(abs(1 / lens.strength))
    units = np.array([size, 1 / size] * 2)
    turn = optics.turn[:4, :4] * units / units[:, None]
    if (cross := max(abs(turn[:2, 2:]).max(), abs(turn[2:, :2]).max())) > 1e-5:
        yield (
            f"the ring has x-y coupling (cross terms of {cross:.1g} in its one-turn matrix), "
            "so its motion is not exactly the map's"
        )
    others = [
        name
        for _, name, other in _optics.lenses(ring.line)
        if name != ring.name and other.plane == ring.plane and other.strength
    ]
    if others:
        yield f"{others[0]!r} acts in {ring.plane} too: each lens gives its map only when alone"


def _centre_departures(system: Map) -> Iterator[str]:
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
