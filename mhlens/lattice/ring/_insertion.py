"""Put a lens into a ring."""

import math
from collections.abc import Sequence
from typing import Any

import xtrack as xt

from ... import _checks
from ...elements import MHLens, MHRoundLens
from ...forces import Force, require_force
from ...maps import Map
from ..reading import ROW, editing, free_name, require_line
from . import _departures, _matching
from ._ring import Ring
from ._slices import checked_place, checked_slices, insert_slices, middle_of

GEOMETRIES = "plain", "vacuum", "round"


def insert_lens(
    line: xt.Line,
    force: Force,
    at: float | str,
    plane: str = "x",
    scale: float = 1e-4,
    *,
    name: str | None = None,
    geometry: str = "plain",
    vacuum: bool = False,
    knobs: Sequence[str] | None = None,
    tune: float | None = None,
    length: float = 0.0,
    slices: int = 11,
    delta: float = 0.0,
    rf: bool = False,
    other_amplitude: float = 0.0,
    inplace: bool = False,
) -> Ring:
    """Copy a ring, and add the lens that makes its motion follow the map of f.

    With the phase advance mu and beta at the lens, and ``x = scale (q - q*)`` from the closed
    orbit, the kick is ``scale (f(q) - 2 q* - 2 cos(mu) (q - q*)) / (beta sin(mu))``. It is
    bounded where ``2 cos(mu)`` is the force's mean slope, and otherwise holds a quadrupole
    term. The optics are those on momentum with the RF and all lenses off. A ``PhysicsWarning``
    tells of dispersion, coupling, a large beat of beta, and a closed orbit that defeats twiss.

    A round lens gives that kick along the radius ``r = scale (q - q*)``, and f must be odd. Where
    x and y have equal ``beta sin(mu)`` and equal ``2 cos(mu)``, the vector r then follows
    ``r[n+1] + r[n-1] = f(|r[n]|) r[n] / |r[n]|``, whatever the two alphas. Where they do not, a
    ``PhysicsWarning`` says by how much, and only motion in ``plane`` alone follows the map.
    Another tells of a linear term, which takes a second, uniform electron beam, and of a tune on
    a resonance. ``electron_lens`` adds a lens as it is, at any tune.

    xtrack loses orbits beyond 1 m, and an error or a warning then names the scale.

    Args:
        line: A ring with a reference particle. It is left as it is.
        force: f.
        at: A position s in metres, or the name of the element that the lens goes in front of.
        plane: "x" or "y": the one that is fitted, and seen as (q, p).
        scale: Metres per unit of q.
        name: The lens's; by default "mh_lens", or "mh_lens_2" and so on.
        geometry: "plain" kicks in one plane. "vacuum" is a magnet's field, which kicks in both,
            with its midplane on the closed orbit; see ``MHLens``. "round" is an electron lens; see
            ``MHRoundLens``.
        vacuum: True is the same as ``geometry="vacuum"``.
        knobs: Variables of the line that may change to bring ``plane`` to ``tune``. For a round
            lens they bring both planes to it, with equal beta. What freedom is left keeps the
            dispersion, the mean beta and alpha at the lens, and any other tune.
        tune: The fractional tune for the knobs to reach, without the lens; a whole part is ignored.
            By default the nearest at which the kick has no linear term: 1/4 or 3/4 for an electron
            beam's force, and for a periodic one its global tune or 1 minus that.
        length: Of a round lens, in metres. It is centred on ``at`` and must lie in a drift. It has
            the thin lens's strength in all, and follows the map only if it is short against beta.
        slices: How many thin kicks make up that length. An even number is raised by one, so that
            one is at ``at``. They are one element, placed that many times.
        delta: The momentum offset of analyses; with ``rf``, that of a synchrotron orbit's start.
        rf: Whether analyses leave the cavities on.
        other_amplitude: The betatron amplitude in the other plane, at the lens, in metres.
        inplace: Put the lens into ``line`` itself, for a line with wakes, particle-in-cell space
            charge or the like, which cannot be copied.

    Returns:
        The ring, which analyses take in place of a map. Its ``line`` is the copy, and its
        ``knobs`` are their new values.

    Raises:
        ValueError: If the knobs cannot make the match, or a round lens has a force that is not odd
            or a place that is coupled or rolled.

    Example:
        >>> f, knobs = mh.McMillan(1.0), ["kf", "kd"]
        >>> ring = mh.insert_lens(mh.demo_ring(), f, 2.5, scale=0.01, geometry="round", knobs=knobs)
        >>> twiss = ring.line.twiss()
        >>> print(round(twiss.qx, 4), round(twiss.qy, 4))
        2.1667 2.1667
    """
    line = require_line(line)
    system = Map(require_force(force))
    lens = _idle_lens(system, plane, scale, geometry, vacuum)
    is_round = isinstance(lens, MHRoundLens)
    length = _checks.real("length", length, low=0)
    at, slices = checked_place(at), checked_slices(slices)
    if length and not is_round:
        raise ValueError('only a lens with geometry="round" can have a length')
    slices = slices if length else 1
    limit = line.config.get("XTRACK_GLOBAL_XY_LIMIT") or math.inf
    if scale * system._size / 2 >= limit:
        raise ValueError(
            f"scale = {scale:g} m makes one cell of the map {scale * system._size:g} m wide, and "
            f"xtrack loses particles beyond {limit:g} m: scale is in metres per unit of q"
        )
    name = free_name(line, name, "mh_lens")
    options = {"delta": delta, "rf": rf, "other_amplitude": other_amplitude, "plane": plane}
    inplace = _checks.flag("inplace", inplace)
    if is_round:
        _matching.require_uncoupled(line, at)
    values = _matching.match(line, at, knobs, tune, lens, plane)

    def fitted(**how: Any) -> Ring:
        with editing(line, **how) as edited:
            for knob, value in values.items():
                edited[knob] = value
            insert_slices(edited, [(name, lens.copy())] * slices, at, length)
        ring = Ring(edited, name, **options)  # type: ignore[arg-type]
        if len(ring._seat(ring._model).positions) != slices:
            raise ValueError(
                f"a lens with a length must lie in a drift, and something focuses within "
                f"{length / 2:g} m of {at!r}: shorten the lens, or move it"
            )
        ring.knobs = values
        ring.refit()
        _checks.warn(
            *_departures.of_resonance(ring._model, ring.lens, bool(values) and tune is None)
        )
        return ring

    if length and (middle := middle_of(line, at)) != at:
        _checks.warn(
            f"the lens is centred on the entrance of {at!r}, so half of it lies in front: "
            f"at={middle:.9g} centres it on that element"
        )
    if inplace:  # a trial on a copy, so that an error leaves the line as it was
        fitted(tracking_only=True)
    return fitted(inplace=inplace, advice="With inplace=True the lens goes into the line itself")


def _idle_lens(
    system: Map, plane: str, scale: float, geometry: str, vacuum: bool
) -> MHLens | MHRoundLens:
    """The element, with no strength yet."""
    geometry, vacuum = (
        _checks.choice("geometry", geometry, GEOMETRIES),
        _checks.flag("vacuum", vacuum),
    )
    plane = _checks.choice("plane", plane, ROW)
    if geometry != "round":
        centre, vacuum = system.fixed_point or 0.0, vacuum or geometry == "vacuum"
        return MHLens(system.force, plane, scale, strength=0.0, centre=centre, vacuum=vacuum)
    if vacuum:
        raise ValueError('a round lens is no vacuum field: give geometry="round" or vacuum=True')
    return MHRoundLens(system.force, scale, strength=0.0)
