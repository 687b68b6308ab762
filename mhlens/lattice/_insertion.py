"""Put a lens into a ring."""

import math
from typing import Any

import xtrack as xt

from .. import _checks
from ..elements import MHLens
from ..forces import Force
from ..forces._force import require_force
from ..maps import Map
from . import _lines
from ._ring import Ring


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
    inplace: bool = False,
) -> Ring:
    """Copy a ring, and add the lens that makes its motion in one plane follow the map of f.

    With the phase advance mu and beta at the lens, and ``x = scale (q - q*)`` from the closed
    orbit, the kick is ``scale (f(q) - 2 q* - 2 cos(mu) (q - q*)) / (beta sin(mu))``. It is
    bounded where ``2 cos(mu)`` is the force's mean slope, and otherwise holds a quadrupole
    term. The optics are those on momentum with the RF and all lenses off. A ``PhysicsWarning``
    tells of dispersion, coupling, a large beat of beta, and a closed orbit that defeats twiss.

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
        inplace: Put the lens into ``line`` itself, for a line with wakes, particle-in-cell space
            charge or the like, which cannot be copied.

    Returns:
        The ring, which analyses take in place of a map. Its ``line`` is the copy.
    """
    line = _lines.require_line(line)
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
    name = _lines.free_name(line, name, "mh_lens")
    options = {"delta": delta, "rf": rf, "other_amplitude": other_amplitude}
    inplace = _checks.flag("inplace", inplace)

    def fitted(**how: Any) -> Ring:
        with _lines.editing(line, **how) as edited:
            _lines.insert_thin(edited, name, lens.copy(), at)
        ring = Ring(edited, name, **options)  # type: ignore[arg-type]
        ring.refit()
        return ring

    if inplace:  # a trial on a copy, so that an error leaves the line as it was
        fitted(tracking_only=True)
    return fitted(inplace=inplace, advice="With inplace=True the lens goes into the line itself")
