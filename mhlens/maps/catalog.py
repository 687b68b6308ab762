"""The maps of Zolkin, Kharkov and Nagaitsev (arXiv:2311.17616), and more families, by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from .. import _checks
from .._checks import Rational
from ..forces import PiecewiseLinear
from ._affine import added, read_conditions, written
from ._census import census
from ._map import Map

__all__ = ["census", "get", "names", "table"]

# slopes, lengths, and the shift of each configuration at m = 0
_Shape = tuple[Sequence[Any], Sequence[Any], Mapping[str | None, Any]]


class _Entry(NamedTuple):
    shape: Callable[..., _Shape]
    where: str = ""  # the range of a family
    integrable: bool = True
    extension: str = "quasiperiodic"
    torus: bool = False
    in_paper: bool = True


def _alpha3(l1: Any = 1) -> _Shape:
    return (0, -1, 1), (l1, 1, 1), {"cc": -2, "dc": l1}


def _f1(l1: Any = 1, l3: Any = 1) -> _Shape:
    return (0, -1, 0, 1), (l1, 1, l3, 1), {"cc": -2 - l3, "dc": l1}


def _a2(l: Any = 1) -> _Shape:  # noqa: E741
    return (0, 1, 2, 1), (1, l, 1, l), {None: -l}


def _e1(l4: Any = 1) -> _Shape:
    return (0, -2, -1), (1, 1, l4), {"cc": 4 + l4, "cn": 2, "dc": -l4}


def _b2(l2: Any = 1, l4: Any = None) -> _Shape:
    l4 = l2 if l4 is None else l4
    return (0, -1, -2, -1), (1, l2, 1, l4), {"cc": 4 + 2 * l2 + l4, "dc1": 2 + l2, "dc2": -l4}


def _one_piece(k0: Any = 1, L: Any = 1) -> _Shape:
    if k0 not in range(-2, 3) or L <= 0:
        raise _out_of_range("the paper's", "k0 = -2, -1, 0, 1 or 2, and L > 0")
    return (k0,), (L,), {None: 0}


def _out_of_range(whose: str, rule: str) -> ValueError:
    return ValueError(f"{whose} range is {rule}; PiecewiseLinear builds any other force")


def _like_a2(a: Any, b: Any, shift: Any) -> _Shape:
    return (0, 1, 2, 1), (1, a, 1, b), {None: shift}


def _n11(a: Any = 1, b: Any = 1) -> _Shape:
    return (-1, 0, -1, 0, 1, 0), (1, 1, 1, a, 2, b), {"cc1": 1 - b, "cc2": 6 + a}


def _n12(a: Any = 1, b: Any = 1) -> _Shape:
    return (-1, 0, -1, 1, 0, 1), (1, a, b, b, a, 1), {None: 1}


def _n13(a: Any = 2, b: Any = 2) -> _Shape:
    return (-1, 0, 1, -1, 0, 1), (1, a, b, b, a, 1), {None: 1}


def _n14(a: Any = 1, b: Any = 2) -> _Shape:
    return (-1, 0, 1, -1, 0, 1), (1, a, 1, 1, b, 1), {None: 3 + a}


_unlisted = partial(_Entry, in_paper=False)

_ENTRIES = {
    "a1": _Entry(lambda: ((0, 2), (1, 1), {None: 2})),
    "b1": _Entry(lambda: ((-2, 0), (1, 1), {"cc": 2, "cn": 4})),
    "d1": _Entry(lambda: ((0, -1), (1, 1), {None: 2}), extension="periodic"),
    # With a1, b1 and d1, these are the six of two equal pieces that are proven on the torus.
    "T1": _Entry(lambda: ((0, 1), (1, 1), {None: 0}), torus=True),
    "T2": _Entry(lambda: ((0, 1), (1, 1), {None: 1}), torus=True),
    "T3": _Entry(lambda: ((1, 2), (1, 1), {None: 0}), torus=True),
    "G": _Entry(lambda: ((1, 2, 0), (2, 1, 1), {None: 0})),
    "alpha3": _Entry(_alpha3, "l1 >= 1"),
    "F1": _Entry(_f1, "l1 >= 1 and l3 > 0"),
    "a2": _Entry(_a2, "l > 0"),
    "E1": _Entry(_e1, "l4 > 0"),
    "b2": _Entry(_b2, "l4 >= l2 > 0"),
    "one_piece": _Entry(_one_piece, torus=True),
    "brown_knuth": _Entry(lambda: ((-1, 1), (1, 1), {None: 3}), extension="linear"),
    "chaos_in_cell": _Entry(lambda: ((-2, 1), (1, 2), {None: 1}), integrable=False),
    "chaotic_diffusion": _Entry(
        lambda: ((1, 0, -1, 0), (1, 2, 1, 1), {None: Fraction(1, 2)}), integrable=False
    ),
    "N1": _unlisted(lambda a=3, b=1: _like_a2(a, b, Fraction(a + 3, 2)), "a >= 3 and b >= 1"),
    "N2": _unlisted(lambda a=6, b=1: _like_a2(a, b, Fraction(a + 4, 2)), "a >= 2*b + 4 and b >= 0"),
    "N3": _unlisted(lambda b=3: _like_a2(2, b, 2), "b >= 2"),
    "N4": _unlisted(lambda a=1: _like_a2(a, a + 2, 0), "a >= 0"),
    "N5": _unlisted(lambda a=1: _like_a2(a, a + 5, -1), "a >= 0"),
    "N6": _unlisted(lambda a=3: _like_a2(a, a + 1, -a), "a >= 2"),
    "N7": _unlisted(lambda a=4: _like_a2(a, a + 2, -a), "a >= 3"),
    "N8": _unlisted(lambda a=6: _like_a2(a, a + 3, -a), "a >= 5"),
    "N9": _unlisted(lambda a=4: _like_a2(a, Fraction(3 * a + 1, 2), -a), "a >= 2"),
    "N10": _unlisted(lambda a=3: _like_a2(a, 2 * a, -a), "a >= 2"),
    "N11": _unlisted(_n11, "a >= 1 and b >= 1"),
    "N12": _unlisted(_n12, "a >= 1 and a >= b > 0"),
    "N13": _unlisted(_n13, "a >= 1 and a >= b > 0"),
    "N14": _unlisted(_n14, "a >= 1 and b >= 1"),
}
_ALIASES = {"F1'": "F1", "E1'": "E1", "α3": "alpha3", "dc": "dc1"}


def names() -> list[str]:
    """List the catalogue.

    Returns:
        The names that `get` knows: the paper's, and N1 to N14 for families that it lacks. T1 to
        T3 are probably its torus maps c, e and f, in an unknown order: its text gives no forces.
    """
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
            degenerate cell ("dc"; b2 has "dc1" and "dc2", and N11 has "cc1" and "cc2").
        m: Moves the picture by m periods along the diagonal.
        extension: Quasiperiodic by default, but periodic for d1 and linear for Brown-Knuth.
        torus: False by default, but True for T1 to T3 and for "one_piece", ``k0 q mod L``.
        parameters: The map's own, as ``table()`` lists them. For the paper's maps each is 1 by
            default. A value outside the range in ``table()`` is refused.

    Returns:
        The map.

    Example:
        >>> mh.catalog.get("a2", l="7/3").force.notation
        '[{0,1},{1,7/3},{2,1},{1,7/3};-7/3]'
    """
    name, entry = _entry(name)
    known = inspect.signature(entry.shape).parameters
    for key in parameters:
        if key not in known:
            raise ValueError(f"{name} has no parameter {key}; it has {', '.join(known) or 'none'}")
    given = {key: _checks.rational(key, value) for key, value in parameters.items()}
    slopes, lengths, shifts = entry.shape(**given)
    if entry.where:
        values = {key: parameter.default for key, parameter in known.items()} | given
        point = [values["l2"] if value is None else value for value in values.values()]  # b2's l4
        if not all(rule.holds(point) for rule in read_conditions(entry.where, list(known))):
            raise _out_of_range("the paper's" if entry.in_paper else "the proven", entry.where)
    configuration = _configuration(name, configuration, shifts)
    slopes, lengths = zip(*((k, x) for k, x in zip(slopes, lengths, strict=True) if x), strict=True)
    step = sum((2 - k) * size for k, size in zip(slopes, lengths, strict=True))
    shift = shifts[configuration] + _checks.integer("m", m, low=-1e12) * step
    force = PiecewiseLinear(
        slopes, lengths, shift, entry.extension if extension is None else extension
    )
    return Map(force, entry.torus if torus is None else torus)


def table() -> pd.DataFrame:
    """Describe the catalogue.

    Returns:
        A row for each map and configuration: name, configuration, parameters, force (at their
        defaults), extension, torus, integrable, global_tune, where (the range of a family, which
        `mhlens.certify_family` proves) and in_paper.
    """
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
                    "where": entry.where,
                    "in_paper": entry.in_paper,
                }
            )
    return pd.DataFrame(rows)


def _entry(name: Any) -> tuple[str, _Entry]:
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    return name, _ENTRIES[_checks.choice("name", name, _ENTRIES)]


def _configuration(name: str, chosen: str | None, shifts: Mapping[str | None, Any]) -> str | None:
    if chosen is None:
        return next(iter(shifts))
    if None in shifts:
        raise ValueError(f"{name} has one configuration only, so give none")
    if chosen == "dc" and "dc1" in shifts:
        return _ALIASES[chosen]
    return _checks.choice("configuration", chosen, shifts)


def _lengths(name: str) -> dict[str, int]:
    """Return a family's parameters with their defaults; a single map has none."""
    entry = _entry(name)[1]
    parameters = inspect.signature(entry.shape).parameters if entry.where else {}
    return {key: parameter.default or 1 for key, parameter in parameters.items()}


def _family(label: str, configuration: str | None = None) -> tuple[str, str]:
    """Return the notation and the range of a family, given a label such as "E1" or "E1 cn"."""
    name, _, suffix = label.strip().partition(" ")
    name, entry = _entry(name)
    if not entry.where:
        raise ValueError(f"{name} has no range of lengths: use certify for one map")
    if suffix and configuration is not None:
        raise ValueError(f"{label!r:.60} names its configuration already")
    keys = list(inspect.signature(entry.shape).parameters)
    slopes, _, shifts = entry.shape()
    chosen = _configuration(name, suffix.strip() or configuration, shifts)

    def numbers(raised: str | None) -> tuple[Fraction, ...]:
        _, lengths, shifts = entry.shape(*(Fraction(key == raised) for key in keys))
        return tuple(map(Fraction, (*lengths, shifts[chosen])))

    base = numbers(None)
    rates = [added(numbers(key), base, -1) for key in keys]
    *lengths, shift = (written(form, keys) for form in zip(base, *rates, strict=True))
    pieces = ",".join(f"{{{k},{length}}}" for k, length in zip(slopes, lengths, strict=True))
    return f"[{pieces};{shift}]", entry.where
