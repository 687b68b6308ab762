"""Give a ring the cavity that makes it follow a map."""

from typing import Any

import numpy as np
import xtrack as xt

from .. import _checks
from ..forces import Force
from ..lattice.reading import editing, free_name, insert_thin, require_line, switch_off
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
    inplace: bool = False,
) -> RFRing:
    """Copy a ring, turn its cavities off, and add the one that makes zeta follow the map of f.

    With ``zeta = scale (q - q*)`` the voltage is ``-scale (f(q) - 2q) beta0 p0c / (|q0| eta C)``,
    and flies back once in each RF period. It holds to first order in delta, and with no
    dispersion at the cavity; a ``PhysicsWarning`` tells where either fails.

    A ``window`` that holds a catalogue map's central cell leaves the motion there unchanged. Pass a
    plain shape through ``from_waveform`` first. In the PS Booster, a 6d twiss gives 0.04999 and
    0.09987 for Suris's 0.05 and 0.1, but 0.1457 for 0.15, which lies on a resonance with Qx.

    Args:
        line: A ring with a reference particle. It is left as it is.
        force: f, for instance ``suris(qs=0.1)`` or a catalogue map's.
        at: A position s in metres, or the name of the element that the cavity goes in front of.
        harmonic: The number of RF periods in a turn.
        window: The span of q in one RF period. By default the force's period if its mean slope is
            2, which needs no fly-back, and otherwise two periods.
        scale: In place of the window, the metres of zeta per unit of q.
        name: The cavity's; by default "mh_cavity", or "mh_cavity_2" and so on.
        inplace: Change ``line`` itself, as in ``insert_lens``.

    Returns:
        The ring, which analyses take in place of a map. Its ``line`` is the copy.

    Example:
        >>> ring = mh.rf.install(mh.demo_ring(), mh.rf.suris(qs=0.002), "lens_place", harmonic=40)
        >>> print(ring.name, ring.cavity.harmonic)
        mh_cavity 40.0
    """
    line = require_line(line)
    harmonic = _checks.positive("harmonic", harmonic)
    if scale is not None:
        if window is not None:
            raise ValueError("give window or scale, not both")
        window = line.get_length() / harmonic / _checks.length("scale", scale)
    cavity = map_cavity(force, window, harmonic)
    name, inplace = free_name(line, name, "mh_cavity"), _checks.flag("inplace", inplace)

    def installed(**how: Any) -> RFRing:
        with editing(line, **how) as edited:
            turned_off = _turn_off(edited)
            index = insert_thin(edited, name, cavity.copy(), at)
        return RFRing(edited, name, survey(edited, energy=False), index, turned_off)

    if inplace:  # a trial on a copy, so that an error leaves the line as it was
        installed(tracking_only=True)
    ring = installed(inplace=inplace, advice="With inplace=True the line itself is changed")
    _checks.warn(*ring._departures())
    return ring


def _turn_off(line: xt.Line) -> tuple[str, ...]:
    """Set every cavity's voltage to 0, and return the names of those that had one."""
    names = []
    for _, name, element, _ in placed(line):
        if isinstance(element, xt.LineSegmentMap):
            for item in np.flatnonzero(element.voltage_rf).tolist():
                names.append(name)
                switch_off(line, name, "voltage_rf", item)
        else:
            names += [name] if element.voltage else []
            switch_off(line, name, "voltage")
    return tuple(dict.fromkeys(names))
