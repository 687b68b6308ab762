"""The families of maps from which a design is chosen, and the ranges of their parameters."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from .. import _checks
from ..forces import Force, SquareWave, Suris, Trapezoid, smooth
from ..maps import catalog

Ranges = dict[str, tuple[float, float]]  # searched on a log scale if both ends have one sign
_SPELLINGS = {"trapezoid": "delta", "square": "pi", "squarewave": "pi"}  # after the forces' classes


class Family(NamedTuple):
    build: Callable[..., Force]
    ranges: Ranges
    global_tune: float
    analytic: bool = False  # so it has a vacuum field
    integrable: bool = False  # at every value of its parameters


def parameters_at(ranges: Ranges, unit: Iterable[float], digits: int = 4) -> dict[str, float]:
    """The parameters at a point of the unit cube."""
    values = (
        low * (high / low) ** t if low * high > 0 else low + (high - low) * t
        for t, (low, high) in zip(unit, ranges.values(), strict=True)
    )
    return {name: float(f"{v:.{digits}g}") for name, v in zip(ranges, values, strict=True)}


def chosen(families: Any, known: list[str], what: str = "families") -> list[str]:
    """The names asked for; by default all."""
    given = known if families is None else [families] if isinstance(families, str) else families
    given = [_SPELLINGS.get(str(name).lower(), name) for name in given]
    if not (names := list(dict.fromkeys(_checks.choice(what, name, known) for name in given))):
        raise ValueError("families must name at least one")
    return names


def _suris(slope: float, skew: float) -> Force:
    """``2 arctan(a sin q / (1 + skew cos q))``, with this slope at the centre."""
    a = slope * (1 + skew) / 2
    return Suris(lambda2=round((skew - a) / 2, 12), lambda3=round((skew + a) / 2, 12))


def _smoothed(name: str, eps: float, **lengths: Any) -> Force:
    return smooth(catalog.get(name, **lengths).force, eps)


def _rounded(name: str, global_tune: float, **ranges: tuple[float, float]) -> Family:
    return Family(partial(_smoothed, name), {"eps": (0.02, 1.2), **ranges}, global_tune)


_DELTA = {"eps": (0.01, 0.95)}
FAMILIES = {
    "suris": Family(_suris, {"slope": (0.012, 1.9), "skew": (-0.8, 0.8)}, 1 / 4, True, True),
    "pi": Family(SquareWave, {"eps": (1.06, 160.0)}, 1 / 4, True, True),
    "delta": Family(Trapezoid, _DELTA, 1 / 4, True),
    "delta_a2": Family(partial(Trapezoid, phase=1, mean_slope=1), _DELTA, 1 / 6, True),
    "G": _rounded("G", 1 / 6),
    "a2": _rounded("a2", 1 / 6, l=(0.25, 4.0)),
    "alpha3": _rounded("alpha3", 1 / 4, l1=(1.0, 4.0)),
    "F1": _rounded("F1", 1 / 4, l1=(1.0, 4.0)),
    "E1": _rounded("E1", 1 / 3, l4=(0.5, 4.0)),
    "b2": _rounded("b2", 1 / 3, l2=(0.25, 4.0)),
}


def family_for(name: str, tune: float) -> Family:
    """A family; Suris's slope gets the sign that leaves the beam on the ring's side of 1/4."""
    family = FAMILIES[name]
    if name == "suris" and math.cos(2 * math.pi * tune) < -1e-6:
        low, high = family.ranges["slope"]
        return family._replace(ranges=family.ranges | {"slope": (-low, -high)})
    return family
