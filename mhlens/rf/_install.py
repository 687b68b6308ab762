"""Give a ring the cavity that makes it follow a map."""

import numpy as np
import xobjects as xo
import xtrack as xt

from .. import _checks
from ..forces import Force
from ..lattice import _lines, _xtrack
from ._framing import map_cavity
from ._ring import RFRing
from ._survey import placed, survey


def install(
    line: xt.Line,
    force: Force,
    at: float | str,
    harmonic: float,
    *,
    window: float | None = None,
    scale: float | None = None,
    name: str | None = None,
) -> RFRing:
    """Copy a ring, turn its cavities off, and add the one that makes zeta follow the map of f.

    With ``zeta = scale (q - q*)`` the voltage is ``-scale (f(q) - 2q) beta0 p0c / (|q0| eta C)``,
    and flies back once in each RF period. It holds to first order in delta, and with no
    dispersion at the cavity; a ``PhysicsWarning`` tells where either fails.

    Args:
        line: A ring with a reference particle. It is left as it is.
        force: f, for instance ``suris(qs=0.1)`` or a catalogue map's.
        at: A position s in metres, or the name of the element that the cavity goes in front of.
        harmonic: The number of RF periods in a turn.
        window: The span of q in one RF period. By default the force's period if its mean slope is
            2, which needs no fly-back, and otherwise two periods.
        scale: In place of the window, the metres of zeta per unit of q.
        name: The cavity's; by default "mh_cavity", or "mh_cavity_2" and so on.

    Returns:
        The ring, which analyses take in place of a map. Its ``line`` is the copy.
    """
    _lines.require_line(line)
    harmonic = _checks.positive("harmonic", harmonic)
    if scale is not None:
        if window is not None:
            raise ValueError("give window or scale, not both")
        window = line.get_length() / harmonic / _checks.length("scale", scale)
    cavity = map_cavity(force, window, harmonic)
    name, context = _lines.free_name(line, name, "mh_cavity"), _xtrack.context_of(line)
    line = _lines.copy_line(line)
    turned_off = []
    for _, other, element, _ in placed(line):
        if isinstance(element, xt.LineSegmentMap):
            for i in np.flatnonzero(element.voltage_rf):
                line.ref[other].voltage_rf[int(i)] = 0.0
                turned_off.append(other)
        else:
            turned_off += [other] * bool(element.voltage)
            line.ref[other].voltage = 0.0  # which also cuts it from its knobs
    index = _lines.insert_thin(line, name, cavity, at)
    line.build_tracker(_context=context if isinstance(context, xo.ContextCpu) else None)
    ring = RFRing(line, name, survey(line), index, tuple(dict.fromkeys(turned_off)))
    for message in ring._departures():
        _checks.warn(message)
    return ring
