"""A round lens that is given as hardware."""

import xtrack as xt
from scipy.constants import c as LIGHT

from .. import _checks
from .._summary import percent
from ..elements import MHRoundLens
from ..forces import Force, GaussianBeam, HollowBeam, McMillan
from ..lattice import Ring
from ..lattice.reading import (
    ROW,
    Model,
    Unstable,
    editing,
    free_name,
    measure_optics,
    normal_modes,
    read,
    require_line,
)
from ..lattice.ring import (
    checked_place,
    checked_slices,
    insert_slices,
    insert_solenoid,
    middle_of,
    require_clear,
    slices_of,
)
from ._electron_beam import beam_for

PROFILES = {"gaussian": GaussianBeam(1.0), "mcmillan": McMillan(1.0), "uniform": HollowBeam(1.0, 0)}


def electron_lens(
    line: xt.Line,
    at: float | str,
    current: float,
    size: float,
    voltage: float = 5e3,
    length: float = 0.7,
    *,
    profile: str | Force = "gaussian",
    solenoid: float = 0.0,
    counter: bool = True,
    slices: int = 11,
    name: str | None = None,
    inplace: bool = False,
) -> Ring:
    """Copy a ring, and add an electron lens that is given as hardware, on the closed orbit.

    It is the inverse of ``design.electron_beam``, and takes the kick from the same laws of Gauss
    and Ampere. Nothing is matched: the ring keeps its own tunes, to which the lens adds its shift,
    and the kick has no linear term. So the motion is not that of the force's map, for which see
    ``insert_lens``.

    Args:
        line: A ring with a reference particle. It is left as it is.
        at: The lens's middle: a position s in metres, or the name of an element, on whose own
            middle it is centred.
        current: Of the whole electron beam, in A.
        size: Of that beam, in metres: a Gaussian's rms in x, a uniform beam's radius, or the
            ``size`` in McMillan's density ``1 / (1 + (r / size)^2)^2``.
        voltage: The electrons' kinetic energy, in eV.
        length: Over which the two beams overlap, in metres. It must lie in a drift or a solenoid.
        profile: "gaussian", "mcmillan" or "uniform"; or the force of a beam, such as a
            ``HollowBeam`` or a ``RadialProfile``, with ``size`` as its unit of q. Only its shape
            counts.
        solenoid: The field that guides the electrons, in T, along the stored beam. It fills the
            length, in place of any that is there. Nothing makes up for its focusing and coupling.
        counter: Whether the electrons move against the stored beam.
        slices: How many thin kicks make up the length. An even number is raised by one. With 1 the
            lens is thin, which tracks faster and is right where beta is far above the length.
        name: The lens's; by default "mh_lens", or "mh_lens_2" and so on.
        inplace: Put the lens into ``line`` itself, for a line that cannot be copied.

    Returns:
        The ring, whose ``line`` is an ordinary one. The ``strength`` of its ``lens`` is in
        proportion to the current. A ``PhysicsWarning`` tells of a beam that no gun gives, of
        linear motion that the lens makes unstable, and of the solenoid's coupling.

    Example:
        >>> ring = mh.electron_lens(mh.demo_ring(2.28, 2.19), at=2.5, current=0.1, size=1e-3)
        >>> print(round(ring.line.twiss().qx, 3), round(mh.design.electron_beam(ring).current, 9))
        2.293 0.1
    """
    line = require_line(line)
    at, name = middle_of(line, checked_place(at)), free_name(line, name, "mh_lens")
    current, size = _checks.real("current", current, low=0), _checks.length("size", size)
    solenoid, slices = _checks.real("solenoid", solenoid), checked_slices(slices)
    if size > 0.1:
        raise ValueError(f"size is in metres, so {size:g} is too large: 1 mm is 1e-3")
    if not isinstance(profile, Force):
        profile = PROFILES[_checks.choice("profile", profile, PROFILES)]
    lens, reference = MHRoundLens(profile, size), line.particle_ref
    per_strength = beam_for(lens, reference, length, voltage, counter=counter, slices=slices)
    if not per_strength.current:
        raise ValueError(f"the profile {profile!r:.60} is that of no current")
    lens.strength = current / per_strength.current
    ks = solenoid * LIGHT * float(reference.q0 / reference.p0c[0])

    def build(inplace: bool, tracking_only: bool = False) -> xt.Line:
        advice = "With inplace=True the lens goes into the line itself"
        with editing(line, inplace=inplace, tracking_only=tracking_only, advice=advice) as edited:
            middle = insert_slices(edited, [(name, lens.copy())] * slices, at, length)
            require_clear(edited, middle, length)
        placed = slices_of(model := read(edited), name)
        if len(placed) < slices:
            raise ValueError(f"the lens must lie in a drift, and something at {at!r} focuses")
        orbit = measure_optics(model, placed[slices // 2].position).orbit
        x, y = orbit[ROW["x"]], orbit[ROW["y"]]
        edited.element_dict[name].offset_x, edited.element_dict[name].offset_y = x, y
        if solenoid:
            with editing(edited, inplace=True):
                insert_solenoid(edited, f"{name}_solenoid", middle, length, ks, (x, y))
        return edited

    if _checks.flag("inplace", inplace):  # so that an error leaves the line as it was
        build(inplace=False, tracking_only=True)
    ring = Ring(build(inplace), name, plane="x")
    ring._is_fitted = False
    beam = beam_for(lens, reference, length, voltage, counter=counter, slices=slices)
    _checks.warn(*(fault for _, fault in beam._faults), *_upsets(ring._model, solenoid))
    return ring


def _upsets(model: Model, solenoid: float) -> list[str]:
    """What the lens does to the linear motion, if that is worth a warning."""
    try:
        modes = normal_modes(measure_optics(model, lenses=True).turn)
    except Unstable:
        cause = "the current or the solenoid's field" if solenoid else "the current"
        return [f"with the lens, small orbits are unstable: lower {cause}, or move the tunes"]
    if not solenoid:
        return []
    return [
        f"the solenoid couples x and y: each mode has {percent(modes.mixing)} of its action in the "
        "other plane, and their tunes are {:.4f} and {:.4f}".format(*modes.tunes)
    ]
