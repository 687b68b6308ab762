"""A long lens: thin kicks at even steps along one drift, or along one solenoid."""

import math
from contextlib import suppress

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from ...elements import MHRoundLens
from .. import xsuite
from ..reading import LENGTH_NOTE, Model, Placed, free_name, insert_at, insert_thin, measure_optics

MAX_SLICES = 201
_ALIKE = 1e-5  # two transfer matrices
_SLACK = 1e-9  # metres


def checked_place(at: float | str) -> float | str:
    """A plain name or number, as messages should show it."""
    return str(at) if isinstance(at, str) else _checks.real("at", at)


def checked_slices(slices: int) -> int:
    """An odd number, so that one slice is in the middle."""
    return 2 * (_checks.integer("slices", slices, low=1, high=MAX_SLICES) // 2) + 1


def middle_of(line: xt.Line, at: float | str) -> float | str:
    """The s of the middle of the thick element that ``at`` names. Any other place stays."""
    table = line.get_table()
    if not isinstance(at, str) or at not in (names := list(table.name[:-1])):
        return at
    start, end = table.s[names.index(at) :][:2]
    return float(start + end) / 2 if end > start else at


def insert_slices(
    line: xt.Line, slices: list[tuple[str, xt.BeamElement]], at: float | str, length: float
) -> float:
    """Place each named element in the middle of one of an odd number of equal parts of the length.

    Returns the s of the middle one. A single slice shows no length, so it keeps a note of it.
    """
    half = len(slices) // 2
    if length and not half:
        lens = slices[0][1]
        lens.extra = getattr(lens, "extra", {}) | {LENGTH_NOTE: length}
    index = insert_thin(line, *slices[half], at)
    s = line.get_table().s
    middle = float(s[index])
    if half and not length / 2 - _SLACK <= middle <= s[-1] - length / 2 + _SLACK:
        raise ValueError(
            f"a lens of {length:g} m at s = {middle:g} m would reach past an end of the line: "
            "start the line elsewhere, with line.cycle"
        )
    places = {
        k: middle + (k - half) * length / len(slices) for k in range(len(slices)) if k != half
    }
    if places:
        with suppress(AttributeError, AssertionError, NotImplementedError, ValueError):
            line.cut_at_s(list(places.values()), s_tol=_SLACK, with_progress=False)
        s = line.get_table().s
    for k, place in reversed(places.items()):  # from the back, so that the table stays true
        if len(here := np.flatnonzero(abs(s - place) <= _SLACK)):
            insert_at(line, *slices[k], int(here[0]))
        else:  # which says why it cannot be cut
            insert_thin(line, *slices[k], place)
    return middle


def insert_solenoid(
    line: xt.Line, stem: str, middle: float, length: float, ks: float, axis: tuple[float, float]
) -> None:
    """Turn each thick piece of this stretch into a solenoid about the axis (x, y)."""
    entrance, exit_ = (free_name(line, None, f"{stem}_{end}") for end in ("entry", "exit"))
    first = insert_thin(line, entrance, xt.Marker(), middle - length / 2)
    last = insert_thin(line, exit_, xt.Marker(), middle + length / 2)
    lengths = np.diff(line.get_table().s)
    for index in range(first, last):
        if lengths[index] > 0:
            piece = xt.UniformSolenoid(length=lengths[index], ks=ks, x0=axis[0], y0=axis[1])
            del line.element_names[index]
            insert_at(line, free_name(line, None, stem), piece, index)


def require_clear(line: xt.Line, middle: float, length: float) -> None:
    """Refuse a stretch in which something focuses, or a thick magnet or cavity lies."""
    s, stored = line.get_table().s, xsuite.stored_elements(line)
    inside = (s[1:] > middle - length / 2 + _SLACK) & (s[:-1] < middle + length / 2 - _SLACK)
    for index in np.flatnonzero(inside):
        element = stored[xsuite.resolved(stored, name := line.element_names[index])]
        if xsuite.is_slice(element):
            element = stored[xsuite.resolved(stored, name := element.parent_name)]
        is_magnet = hasattr(element, "get_total_knl_ksl")
        fields = np.array(element.get_total_knl_ksl() if is_magnet else [[0.0]])
        is_active = bool(fields.any()) or bool(getattr(element, "voltage", False))
        focuses = fields[:, 1:2].any() or isinstance(element, xt.LineSegmentMap)
        if focuses or (is_active and s[index + 1] > s[index]):
            raise ValueError(
                f"a lens with a length must lie in a drift, and {str(name)!r} is within "
                f"{length / 2:g} m of s = {middle:g} m: shorten the lens, or move it"
            )


def slices_of(model: Model, name: str) -> list[Placed]:
    """The slices of the named lens, in order. A thin lens has one."""
    places = [each for each in model._lenses if each.name == name]
    if not places:
        raise ValueError(f"the line no longer holds the lens {name!r}")
    may_be_long = len(places) > 1 and isinstance(places[0].element, MHRoundLens)
    return places if may_be_long and length_of(model, places) else places[:1]


def length_of(model: Model, slices: list[Placed]) -> float:
    """Of a long lens, in metres; 0 if the slices lie in no one drift or solenoid.

    Each slice stands in the middle of its share. A single one has the length that it was given.
    """
    if len(slices) == 1:
        return float(getattr(slices[0].element, "extra", {}).get(LENGTH_NOTE, 0.0))
    whole, gaps = _between(model, slices[0], slices[-1]), len(slices) - 1
    span, wavenumber = float(whole[0, 1]), 0.0
    if abs(whole - _solenoid(span, wavenumber)).max() > _ALIKE:
        step = _between(model, slices[0], slices[1])
        angle = math.atan(step[0, 2] / step[0, 0])
        gap = float(step[0, 1] / np.sinc(2 * angle / math.pi))
        span, wavenumber = gap * gaps, angle / gap if gap else 0.0
    fits = abs(whole - _solenoid(span, wavenumber)).max() <= _ALIKE
    return span * len(slices) / gaps if fits else 0.0


def _between(model: Model, first: Placed, last: Placed) -> Array:
    start, end = (measure_optics(model, each.position).to_lens[:4, :4] for each in (first, last))
    return end @ np.linalg.inv(start)


def _solenoid(length: float, wavenumber: float) -> Array:
    """The matrix of a solenoid with ``ks = 2 wavenumber``, which at 0 is a drift."""
    angle = wavenumber * length
    c, s = math.cos(angle), math.sin(angle)
    focusing = [[c, length * np.sinc(angle / math.pi)], [-wavenumber * s, c]]
    return np.kron([[c, s], [-s, c]], focusing).astype(float)
