"""The maps of Zolkin, Kharkov and Nagaitsev (arXiv:2311.17616), by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import pandas as pd

from .. import _checks
from .._checks import Rational
from ..forces import PiecewiseLinear
from ._census import census
from ._map import Map

__all__ = ["census", "get", "names", "table"]

# slopes, lengths, and the shift of each configuration at m = 0
_Shape = tuple[Sequence[Any], Sequence[Any], Mapping[str | None, Any]]


class _Entry(NamedTuple):
    shape: Callable[..., _Shape]
    integrable: bool = True
    extension: str = "quasiperiodic"
    torus: bool = False


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise ValueError(f"the paper's range is {rule}; PiecewiseLinear builds any other force")


def _alpha3(l1: Any = 1) -> _Shape:
    _require(l1 >= 1, "l1 >= 1")
    return (0, -1, 1), (l1, 1, 1), {"cc": -2, "dc": l1}


def _f1(l1: Any = 1, l3: Any = 1) -> _Shape:
    _require(l1 >= 1 and l3 > 0, "l1 >= 1 and l3 > 0")
    return (0, -1, 0, 1), (l1, 1, l3, 1), {"cc": -2 - l3, "dc": l1}


def _a2(l: Any = 1) -> _Shape:  # noqa: E741
    _require(l > 0, "l > 0")
    return (0, 1, 2, 1), (1, l, 1, l), {None: -l}


def _e1(l4: Any = 1) -> _Shape:
    _require(l4 > 0, "l4 > 0")
    return (0, -2, -1), (1, 1, l4), {"cc": 4 + l4, "cn": 2, "dc": -l4}


def _b2(l2: Any = 1, l4: Any = None) -> _Shape:
    l4 = l2 if l4 is None else l4
    _require(l4 >= l2 > 0, "l4 >= l2 > 0")
    return (0, -1, -2, -1), (1, l2, 1, l4), {"cc": 4 + 2 * l2 + l4, "dc1": 2 + l2, "dc2": -l4}


def _one_piece(k0: Any = 1, L: Any = 1) -> _Shape:
    _require(k0 in range(-2, 3) and L > 0, "k0 = -2, -1, 0, 1 or 2, and L > 0")
    return (k0,), (L,), {None: 0}


_ENTRIES = {
    "a1": _Entry(lambda: ((0, 2), (1, 1), {None: 2})),
    "b1": _Entry(lambda: ((-2, 0), (1, 1), {"cc": 2, "cn": 4})),
    "d1": _Entry(lambda: ((0, -1), (1, 1), {None: 2}), extension="periodic"),
    "G": _Entry(lambda: ((1, 2, 0), (2, 1, 1), {None: 0})),
    "alpha3": _Entry(_alpha3),
    "F1": _Entry(_f1),
    "a2": _Entry(_a2),
    "E1": _Entry(_e1),
    "b2": _Entry(_b2),
    "one_piece": _Entry(_one_piece, torus=True),
    "brown_knuth": _Entry(lambda: ((-1, 1), (1, 1), {None: 3}), extension="linear"),
    "chaos_in_cell": _Entry(lambda: ((-2, 1), (1, 2), {None: 1}), integrable=False),
    "chaotic_diffusion": _Entry(
        lambda: ((1, 0, -1, 0), (1, 2, 1, 1), {None: Fraction(1, 2)}), integrable=False
    ),
}
_ALIASES = {"F1'": "F1", "E1'": "E1", "α3": "alpha3", "dc": "dc1"}


def names() -> list[str]:
    """The names that ``get`` knows."""
    return list(_ENTRIES)


def get(
    name: str,
    configuration: str | None = None,
    *,
    m: int = 0,
    extension: str | None = None,
    torus: bool | None = None,
    **parameters: Rational,
) -> Map:
    """A map of the catalogue, such as ``get("a2", l=2)`` or ``get("E1", "cn", l4="1/2")``.

    Args:
        name: One of ``names()``.
        configuration: What lies at the centre: a cell ("cc", the default), a node ("cn") or a
            degenerate cell ("dc"; b2 has "dc1" and "dc2").
        m: Moves the picture by m periods along the diagonal.
        extension: Quasiperiodic by default, but periodic for d1 and linear for Brown-Knuth.
        torus: False by default, but True for "one_piece", which is ``k0 q mod L``.
        parameters: The map's own, as ``table()`` lists them. Each is 1 by default.
    """
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    entry = _ENTRIES[_checks.choice("name", name, _ENTRIES)]
    known = inspect.signature(entry.shape).parameters
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key}; it has {', '.join(known) or 'none'}")
    slopes, lengths, shifts = entry.shape(
        **{key: _checks.rational(key, value) for key, value in parameters.items()}
    )
    if configuration is None:
        configuration = next(iter(shifts))
    elif None in shifts:
        raise ValueError(f"{name} has one configuration only, so give none")
    elif configuration != "dc" or "dc1" not in shifts:
        _checks.choice("configuration", configuration, shifts)
    else:
        configuration = _ALIASES[configuration]
    step = sum((2 - k) * size for k, size in zip(slopes, lengths, strict=True))
    shift = shifts[configuration] + _checks.integer("m", m, low=-1e12) * step
    force = PiecewiseLinear(
        slopes, lengths, shift, entry.extension if extension is None else extension
    )
    return Map(force, entry.torus if torus is None else torus)


def table() -> pd.DataFrame:
    """A row for each map and configuration, at the default parameters."""
    rows = []
    for name, entry in _ENTRIES.items():
        for configuration in entry.shape()[2]:
            system = get(name, configuration)
            assert isinstance(system.force, PiecewiseLinear)
            rows.append(
                {
                    "name": name,
                    "configuration": configuration or "",
                    "parameters": ", ".join(inspect.signature(entry.shape).parameters),
                    "force": system.force.notation,
                    "extension": entry.extension,
                    "torus": entry.torus,
                    "integrable": entry.integrable,
                    "global_tune": system.global_tune,
                }
            )
    return pd.DataFrame(rows)
