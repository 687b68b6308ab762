"""Apertures, as MAD-X's ``track`` applies them: at an element's entrance, and in its frame."""

import math
from typing import Any

from ...lattice.xsuite import value_of

APERTURE = ("apertype", "aperture", "aper_offset", "aper_tilt", "aper_vx", "aper_vy")

_NO_LIMIT = 1e3  # in metres, in place of a size of zero
_SIZES = {"circle": 1, "ellipse": 2, "rectangle": 2, "rectcircle": 3, "lhcscreen": 3}
_SIZES |= {"rectellipse": 4, "racetrack": 4, "octagon": 4}


def aperture_for(shape: dict[str, Any], element: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the attributes for xtrack's loader, and whether they hold all of the shape.

    Args:
        shape: Those of the element's attributes that are in ``APERTURE``.
        element: All its attributes, whose tilt and misalignment move the aperture too.
    """
    sizes = shape.get("aperture", [])
    has_sizes = any(value_of(sizes))
    if len(shape.get("aper_vx", [])) > 2:
        outline = {key: shape.get(key, []) for key in ("aper_vx", "aper_vy")}
        return outline | _placement(shape, element), not has_sizes
    kind = shape.get("apertype", "circle")
    if kind not in _SIZES:  # the name of a file
        return {}, kind in ("", "none") and not has_sizes
    if not has_sizes:
        return {}, True
    kind, sizes = _outline(kind, [*sizes, 0.0, 0.0, 0.0][: _SIZES[kind]])
    return {"apertype": kind, "aperture": sizes} | _placement(shape, element), True


def _outline(kind: str, sizes: list[Any]) -> tuple[str, list[Any]]:
    if len(sizes) == 3:
        kind, sizes = "rectellipse", [*sizes, sizes[2]]
    if kind == "racetrack" and not all(value_of(sizes[2:])):  # its corners are square
        kind, sizes = "rectangle", sizes[:2]
    lengths = sizes[:2] if kind == "octagon" else sizes
    lengths = [each if value_of(each) else _NO_LIMIT for each in lengths]
    if kind != "octagon":
        return kind, lengths
    # xtrack refuses a polygon in which two corners coincide.
    first = sizes[2] if value_of(sizes[2]) else 1e-9
    second = sizes[3] if value_of(sizes[3]) < math.pi / 2 - 1e-9 else math.pi / 2 - 1e-9
    return kind, [*lengths, first, second]


def _placement(shape: dict[str, Any], element: dict[str, Any]) -> dict[str, Any]:
    tilt = element.get("tilt", 0.0) + element.get("dpsi", 0.0)
    x, y = [*shape.get("aper_offset", []), 0.0, 0.0][:2]
    if (angle := value_of(tilt)) and any(value_of([x, y])):
        x, y = x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)
    return {
        "aper_offset": [x + element.get("dx", 0.0), y + element.get("dy", 0.0)],
        "aper_tilt": tilt + shape.get("aper_tilt", 0.0),
    }
