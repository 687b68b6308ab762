"""A long round lens: one element, placed several times along one drift."""

import numpy as np
import xtrack as xt

from ..._checks import Array
from ...elements import MHRoundLens
from ..reading import Model, Placed, insert_thin, measure_optics


def insert_slices(
    line: xt.Line, name: str, lens: xt.BeamElement, at: float | str, length: float, slices: int
) -> None:
    """Place the lens in the middle of each of an odd number of equal parts of the length."""
    middle = insert_thin(line, name, lens, at)
    if slices == 1:
        return
    s = line.get_table().s
    if not length / 2 - 1e-9 <= s[middle] <= s[-1] - length / 2 + 1e-9:
        raise ValueError(
            f"a lens of {length:g} m at s = {s[middle]:g} m would reach past an end of the line: "
            "start the line elsewhere, with line.cycle"
        )
    for k in range(1, slices // 2 + 1):
        for side in (-1, 1):
            insert_thin(line, name, lens, s[middle] + side * k * length / slices)


def slices_of(model: Model, name: str) -> list[Placed]:
    """The slices of the named lens, in order. A thin lens has one."""
    places = [each for each in model._lenses if each.name == name]
    if not places:
        raise ValueError(f"the line no longer holds the lens {name!r}")
    first = places[0]
    is_long = len(places) > 1 and isinstance(first.element, MHRoundLens)
    return places if is_long and _drift_between(model, places[0], places[-1]) else [first]


def length_of(model: Model, slices: list[Placed]) -> float:
    """Of a long lens, in metres. Each slice stands in the middle of its share."""
    return float(_between(model, slices[0], slices[-1])[0, 1]) * len(slices) / (len(slices) - 1)


def _between(model: Model, first: Placed, last: Placed) -> Array:
    start, end = (measure_optics(model, each.position).to_lens[:4, :4] for each in (first, last))
    return end @ np.linalg.inv(start)


def _drift_between(model: Model, first: Placed, last: Placed) -> bool:
    between = _between(model, first, last)
    drift = np.kron(np.eye(2), [[1, between[0, 1]], [0, 1]])
    return bool(abs(between - drift).max() < 1e-5)
