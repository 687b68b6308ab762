"""Make pickles of lines whole, so that other processes track them as this one does."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import xobjects as xo
import xtrack as xt

from . import _collective

_PLAIN = str, int, float, np.generic, type(None)
_PART = "_dressed_"  # begins the attribute that holds a part, such as a longitudinal profile


def _plain_attributes(element: xo.HybridClass) -> dict[str, object]:
    """Numbers, text, and the dict of a user's notes."""
    attributes = vars(element).items()
    return {k: v for k, v in attributes if isinstance(v, _PLAIN) or k == "extra"}


def keep_attributes() -> None:
    """xobjects pickles an element's fields only, so a slice forgets its parent's name.

    The plain attributes go in a third item of the state, which xobjects itself passes over, and
    those of the element's parts in a fourth.
    """
    get_state, set_state = xt.BeamElement.__getstate__, xt.BeamElement.__setstate__

    def get_all(element: xt.BeamElement) -> tuple[object, ...]:
        parts = {
            name: _plain_attributes(part)
            for name, part in vars(element).items()
            if name.startswith(_PART) and not isinstance(part, xt.BeamElement | None)
        }
        return *get_state(element), _plain_attributes(element), parts

    def set_all(element: xt.BeamElement, state: tuple[dict, ...]) -> None:
        set_state(element, state)
        own, parts = (*state[2:], {}, {})[:2]
        vars(element).update(own)
        for name in parts.keys() & vars(element).keys():
            vars(getattr(element, name)).update(parts[name])

    xt.BeamElement.__getstate__, xt.BeamElement.__setstate__ = get_all, set_all


def keep_wakes() -> None:
    """xwakes may be imported after us, so look for it whenever a line is pickled."""

    def teaching(get_state: Callable[[object], object]) -> Callable[[object], object]:
        @functools.wraps(get_state)
        def taught(owner: object) -> object:
            _collective.teach_pickling()
            return get_state(owner)

        return taught

    _collective.teach_pickling()
    for kind in xt.Line, xt.Environment:
        kind.__getstate__ = teaching(kind.__getstate__)
