"""A long round lens: one element, placed several times along one drift."""

import numpy as np

from ..elements import MHRoundLens
from . import _optics
from ._model import Model, Placed


def slices_of(model: Model, name: str) -> list[Placed]:
    """The slices of the named lens, in order. A thin lens has one."""
    first = next((each for each in model._lenses if each.name == name), None)
    if first is None:
        raise ValueError(f"the line no longer holds the lens {name!r}")
    places = [each for each in model._lenses if each.element is first.element]
    is_long = len(places) > 1 and isinstance(first.element, MHRoundLens)
    return places if is_long and _drift_between(model, places[0], places[-1]) else [first]


def _drift_between(model: Model, first: Placed, last: Placed) -> bool:
    start, end = (_optics.measure(model, each.position).to_lens[:4, :4] for each in (first, last))
    between = end @ np.linalg.inv(start)
    drift = np.kron(np.eye(2), [[1, between[0, 1]], [0, 1]])
    return bool(abs(between - drift).max() < 1e-5)
