"""Turn MAD-X elements into xtrack's. Each attribute is carried over, idle, or named as left out."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt
from scipy.constants import c, mu_0

from ...lattice.xsuite import value_of
from ._apertures import APERTURE, aperture_for

Attributes = dict[str, Any]


class Element(NamedTuple):
    """A MAD-X element, with what it inherits."""

    kind: str
    attributes: Attributes
    where: str = ""  # the file and the line of its definition


def _words(text: str) -> set[str]:
    return set(text.split())


# Bookkeeping, and settings for slicing, for orbit correction and for other codes.
_IDLE = _words(
    "at from type comments slot_id assembly_id mech_sep v_pos kmin kmax calib polarity magnet "
    "aper_tol model method exact nst slice thick slice_straight lrad chflag cvflag entrance "
    "frngmax fringe betrf pg shunt tfill n_bessel no_cavity_totalpath noisemax closed_orbit"
)
_LISTS = _words("knl ksl pnl psl aperture aper_offset aper_vx aper_vy current xma yma l_phy l_int")
_MISALIGNMENT = {
    "dx": "shift_x",
    "dy": "shift_y",
    "ds": "shift_s",
    "dphi": "rot_x_rad",
    "dtheta": "rot_y_rad",
    "dpsi": "rot_s_rad_no_frame",
}
_PASSIVE = _words(
    "drift collimator rcollimator ecollimator instrument placeholder monitor hmonitor vmonitor "
    "imonitor"
)
_BEND = "l tilt angle k0 k1 k2 e1 e2 fint fintx hgap knl ksl"
# The attributes that xtrack's loader gets right.
_CARRIED = {kind: {"l"} for kind in _PASSIVE} | {
    "marker": set(),
    "sbend": _words(_BEND),
    "rbend": _words(_BEND),
    "dipedge": _words("tilt e1 h"),
    "quadrupole": _words("l tilt k1 k1s knl ksl"),
    "sextupole": _words("l tilt k2 k2s knl ksl"),
    "octupole": _words("l tilt k3 k3s knl ksl"),
    "multipole": _words("lrad tilt angle knl ksl"),
    "solenoid": _words("l tilt ks knl ksl"),
    "hkicker": _words("l lrad tilt kick"),
    "vkicker": _words("l lrad tilt kick"),
    "kicker": _words("l lrad tilt hkick vkick"),
    "tkicker": _words("l lrad tilt hkick vkick"),
    "rfcavity": _words("l tilt volt lag freq harmon"),
    "crabcavity": _words("l tilt volt lag freq"),
    "srotation": {"angle"},
    "xrotation": {"angle"},
    "yrotation": {"angle"},
    "translation": _words("dx dy ds"),
}
# Kinds that xtrack lacks, with the attributes that switch them on. When off, they are drifts.
_FOREIGN: dict[str, dict[str, float]] = {
    "beambeam": {"charge": 1.0},
    "elseparator": {"ex": 0, "ey": 0, "ex_l": 0, "ey_l": 0},
    "twcavity": {"volt": 0},
    "hacdipole": {"volt": 0},
    "vacdipole": {"volt": 0},
    "thinwire": {"ilnorm": 0},
    "changeref": {"patch_ang": 0, "patch_trans": 0},
    "changerefp0": {"p0": 0},
    "sixmarker": {},
    "slmonitor": {},
    "blmonitor": {},
}
KINDS = {*_CARRIED, *_FOREIGN, "nllens", "wire", "matrix", "rfmultipole"}


_BARE = {"fint": 0.5, "fintx": 0.0, "tilt": 0.0}  # what MAD-X takes a name with no value for


@dataclass
class Recipe:
    """How to build one element: by xtrack's loader, and then by setting what that leaves out."""

    kind: str  # for the loader
    given: Attributes  # to the loader
    fields: Attributes  # of the xtrack element
    left_out: Attributes
    replacement: type | None = None  # the element's class, if the loader has none for it
    kept: list[str] = field(default_factory=list)  # attributes that MAD-X itself would ignore


@dataclass(frozen=True)
class Setting:
    """What an element's meaning depends on."""

    particle: xt.Particles
    functions: Any  # that take expressions
    in_line: bool  # and not in a sequence
    rbarc: bool
    bborbit: bool


def physical(attributes: Attributes) -> Attributes:
    """Those that may affect tracking."""
    return {key: attributes[key] for key in attributes if key not in _IDLE or key == "lrad"}


def with_bare_values(attributes: Attributes) -> Attributes:
    """Give `fint` and the like the value that they have when written alone."""
    return attributes | {key: _BARE[key] for key in _BARE if attributes.get(key) is True}


def default_of(element: Element, key: str) -> float | None:
    """MAD-X's value of an attribute that is not set; None if we do not know it."""
    kind = element.kind
    if key == "freq" and "harmon" in element.attributes:  # MAD-X works it out
        return None
    if key == "fintx":
        return -1.0 if kind in ("sbend", "rbend") else None
    if kind == "matrix" and re.fullmatch(r"rm[1-6]{2}|kick[1-6]", key):
        return float(key.startswith("rm") and key[2] == key[3])
    usual = {"l", "lrad", "tilt", *_MISALIGNMENT, *_CARRIED.get(kind, ())} - _LISTS
    return 0.0 if key in usual or kind == "beta0" else None


def is_thick(element: Element) -> bool:
    """Whether its `l` takes up room."""
    return "l" in _CARRIED.get(element.kind, "l")


def _is_set(value: Any) -> bool:
    return bool(np.any(value_of(value)))


def recipe_for(name: str, element: Element, setting: Setting) -> Recipe:
    """Sort the element's attributes, and mend those that xtrack's loader drops or misreads."""
    kind, rest = element.kind, dict(element.attributes)
    rest |= {key: [rest[key]] for key in _LISTS & rest.keys() if not isinstance(rest[key], list)}
    if kind not in KINDS:
        raise ValueError(f"the element {name} is of the unknown kind {kind}")
    if any(_is_set(rest.get(key, default)) for key, default in _FOREIGN.get(kind, {}).items()):
        raise ValueError(
            f"the element {name} is a {kind}, which mhlens cannot take from MAD-X: remove it, "
            "or add xtrack's own element to the line and give that as JSON"
        )
    loaded = kind if kind in _CARRIED else "placeholder"
    given = {key: rest.pop(key) for key in [*rest] if key in _CARRIED[loaded]}
    if bare := [key for key, value in given.items() if value is True]:
        raise ValueError(f"{bare[0]} of {name} has no value")
    recipe = Recipe(loaded, given, {}, rest)
    _add_aperture(recipe, element)
    if kind != "multipole":
        recipe.kept += [key for key in ("knl", "ksl") if _is_set(given.get(key, 0))]
    if setting.in_line and kind != "translation":
        recipe.kept += [f"{key}, in a line," for key in _MISALIGNMENT if _is_set(rest.get(key, 0))]
    if kind in _MENDS:
        _MENDS[kind](recipe, setting)
    if kind in _PASSIVE or kind == "marker":  # moving one moves only its aperture
        idle = {"tilt", "kill_ent_fringe", "kill_exi_fringe", *_MISALIGNMENT}
        rest = {key: value for key, value in rest.items() if key not in idle}
    elif kind in _FOREIGN:
        rest = {}
    elif recipe.replacement or loaded != "placeholder":
        moves = _MISALIGNMENT | {"tilt": "rot_s_rad"}
        if not kind.endswith(("rotation", "translation")):
            recipe.fields |= {moves[key]: rest.pop(key) for key in [*rest] if key in moves}
    recipe.left_out = {
        key: value
        for key, value in rest.items()
        if key not in _IDLE and _is_set(value) and (key, value_of(value)) != ("fintx", -1)
    }
    return recipe


def _add_aperture(recipe: Recipe, element: Element) -> None:
    rest, attributes = recipe.left_out, element.attributes
    shape = {key: rest.pop(key) for key in APERTURE if key in rest}
    moved = {} if element.kind == "translation" else attributes
    aperture, understood = aperture_for(shape, moved)
    recipe.given |= aperture
    if not understood:
        rest["aperture"] = True
    if aperture:
        rest["the aperture's misalignment"] = [
            moved.get(key, 0) for key in ("dphi", "dtheta", "ds")
        ]
        if _is_set(shape.get("aper_tilt", 0)):
            recipe.kept.append("aper_tilt")


def _mend_bend(recipe: Recipe, setting: Setting) -> None:
    given, rest = recipe.given, recipe.left_out
    if value_of(given.get("fintx", 0)) < 0:
        del given["fintx"]
    if not _is_set(given.get("k0", 0)):
        given.pop("k0", None)
    if recipe.kind == "rbend" and not setting.rbarc:  # then `l` is the arc, and not the chord
        given["l"] = given.get("l", 0.0) * setting.functions["sinc"](given.get("angle", 0.0) / 2)
    for flag, edge in (("kill_ent_fringe", "entry"), ("kill_exi_fringe", "exit")):
        # xtrack's default, a linear edge, lacks the fringe's share of the chromaticity.
        recipe.fields[f"edge_{edge}_model"] = "full"
        if value_of(rest.pop(flag, False)):
            recipe.fields[f"edge_{edge}_active"] = 0


def _mend_dipedge(recipe: Recipe, setting: Setting) -> None:
    recipe.fields |= {key: recipe.left_out.pop(key, 0.0) for key in ("fint", "hgap")}


def _mend_multipole(recipe: Recipe, setting: Setting) -> None:
    if not _is_set(recipe.given.get("angle", 0)):
        recipe.given.pop("angle", None)
    recipe.left_out["the turn of the reference orbit by ksl[0]"] = recipe.given.get("ksl", [])[:1]


def _mend_kicker(recipe: Recipe, setting: Setting) -> None:
    """Add the kicks of an orbit correction."""
    given, rest = recipe.given, recipe.left_out
    for plane in "hv":
        single = recipe.kind == f"{plane}kicker"
        if single and not _is_set(given.get("kick", 0)) and f"{plane}kick" in rest:
            given["kick"] = rest.pop(f"{plane}kick")
        key = "kick" if single else f"{plane}kick"
        if key in _CARRIED[recipe.kind] and f"c{plane}kick" in rest:
            given[key] = given.get(key, 0.0) + rest.pop(f"c{plane}kick")
    if not _is_set(given.get("l", 0)):
        given.pop("l", None)


def _mend_cavity(recipe: Recipe, setting: Setting) -> None:
    """MAD-X's ``volt`` is the whole particle's energy gain, and xtrack's is per unit charge."""
    given = recipe.given
    if "volt" in given and abs(setting.particle.q0) != 1:
        given["volt"] = given["volt"] / abs(setting.particle.q0)
    if _is_set(given.get("harmon", 0)):  # xtrack would add the two
        given.pop("freq", None)


def _mend_solenoid(recipe: Recipe, setting: Setting) -> None:
    """xtrack has no thin solenoid, but this is its map: a round lens, then a rotation."""
    given, rest = recipe.given, recipe.left_out
    integral = rest.pop("ksi", 0.0)
    if not _is_set(integral):
        return
    if _is_set(given.get("l", 0)):
        if not _is_set(given.get("ks", 0)):
            given["ks"] = integral / given["l"]
        return
    cos, sin = (setting.functions[name](integral / 2) for name in ("cos", "sin"))
    focusing = -integral * given.get("ks", 0.0) / 4
    matrix = np.eye(6).astype(object)
    for (row, column), turn in np.ndenumerate(np.array([[cos, sin], [-sin, cos]], dtype=object)):
        matrix[2 * row, 2 * column] = matrix[2 * row + 1, 2 * column + 1] = turn
        matrix[2 * row + 1, 2 * column] = turn * focusing
    recipe.replacement, recipe.fields["m1"] = xt.FirstOrderTaylorMap, matrix
    rest |= {key: given[key] for key in ("knl", "ksl") if key in given}
    rest["the chromatic effect of ksi"] = integral


def _make_nllens(recipe: Recipe, setting: Setting) -> None:
    rest = recipe.left_out
    if _is_set(rest.get("cnll", 0)) and not _is_set(recipe.given.get("l", 0)):
        recipe.replacement = xt.NonLinearLens
        recipe.fields |= {key: rest.pop(key, 0.0) for key in ("knll", "cnll")}


def _make_matrix(recipe: Recipe, setting: Setting) -> None:
    rest, matrix = recipe.left_out, np.eye(6).astype(object)
    for row, column in product(range(6), repeat=2):
        matrix[row, column] = rest.pop(f"rm{row + 1}{column + 1}", matrix[row, column])
    kicks = [rest.pop(f"kick{row + 1}", 0.0) for row in range(6)]
    recipe.replacement = xt.FirstOrderTaylorMap
    recipe.fields |= {"length": recipe.given.get("l", 0.0), "m0": kicks, "m1": matrix}


def _make_wire(recipe: Recipe, setting: Setting) -> None:
    rest = recipe.left_out
    fields = ("current", "xma", "yma", "L_phy", "L_int")
    lists = {key: rest.get(key.lower(), [0.0]) for key in fields}
    if len(lists["current"]) > 1 or _is_set(recipe.given.get("l", 0)):
        recipe.left_out.clear()
        recipe.left_out["current"] = lists["current"]
        return
    wire = {key: each[0] for key, each in lists.items()}
    for key in fields:
        rest.pop(key.lower(), None)
    squared = wire["xma"] ** 2 + wire["yma"] ** 2
    if not _is_set(squared):
        rest["current"] = wire["current"]
        return
    recipe.replacement, recipe.fields = xt.Wire, dict(wire)
    if not setting.bborbit:  # MAD-X then takes away the kick on the reference orbit
        rigidity = setting.particle.p0c[0] / (setting.particle.q0 * c)
        lengths = wire["L_int"] + wire["L_phy"], wire["L_int"] - wire["L_phy"]
        far, near = ((length**2 + 4 * squared) ** 0.5 for length in lengths)
        kick = wire["current"] * (far - near) / squared * float(mu_0 / (4 * math.pi * rigidity))
        recipe.fields["post_subtract_px"] = kick * wire["xma"]
        recipe.fields["post_subtract_py"] = kick * wire["yma"]


def _make_rfmultipole(recipe: Recipe, setting: Setting) -> None:
    rest = recipe.left_out
    if _is_set(recipe.given.get("l", 0)) or _is_set(rest.get("harmon", 0)):
        return
    series = {key: rest.pop(key, []) for key in ("knl", "ksl", "pnl", "psl")}
    size = max(1, *map(len, series.values()))
    series = {key: terms + [0.0] * (size - len(terms)) for key, terms in series.items()}
    recipe.replacement = xt.RFMultipole
    recipe.fields |= {
        "voltage": rest.pop("volt", 0.0) * (1e6 / abs(setting.particle.q0)),
        "frequency": rest.pop("freq", 0.0) * 1e6,
        "phase": rest.pop("lag", 0.0) * math.tau,
        "knl": series["knl"],
        "ksl": series["ksl"],
        "phase_n": [turns * math.tau for turns in series["pnl"]],
        "phase_s": [turns * math.tau for turns in series["psl"]],
    }


_MENDS: dict[str, Callable[[Recipe, Setting], None]] = {
    "sbend": _mend_bend,
    "rbend": _mend_bend,
    "dipedge": _mend_dipedge,
    "multipole": _mend_multipole,
    "solenoid": _mend_solenoid,
    "rfcavity": _mend_cavity,
    "crabcavity": _mend_cavity,
    "nllens": _make_nllens,
    "matrix": _make_matrix,
    "wire": _make_wire,
    "rfmultipole": _make_rfmultipole,
} | dict.fromkeys(("hkicker", "vkicker", "kicker", "tkicker"), _mend_kicker)
