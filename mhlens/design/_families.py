"""The one table of the families from which a design is chosen, with their parameters' ranges."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from .. import _checks
from ..forces import Force, GaussianBeam, McMillan, SquareWave, Suris, Trapezoid, smooth
from ..maps import catalog

Ranges = dict[str, tuple[float, float]]  # searched on a log scale if both ends have one sign

SPREAD = "spread"  # the use of a family by find_lens; every other is a kind of best_damping
_SPELLINGS = {"trapezoid": "delta", "square": "pi", "squarewave": "pi"}  # after the forces' classes


class Family(NamedTuple):
    """Lenses that differ in a few parameters.

    Attributes:
        ranges: Of those parameters, for each use that the family has.
        force: Gives a member from those that shape it. xtrack's own magnets have none.
        global_tune: The ring's tune at which its kick is bounded.
        analytic: Whether it has a vacuum field.
        integrable: Whether its map is, at every value of the parameters.
        centred: The same wave about the point where it is odd, if ``force`` is not.
    """

    ranges: dict[str, Ranges]
    force: Callable[..., Force] | None = None
    global_tune: float = 1 / 4
    analytic: bool = False
    integrable: bool = False
    centred: Callable[..., Force] | None = None

    def member(self, odd: bool = False, **shape: float) -> Force:
        build = self.centred if odd and self.centred else self.force
        if build is None:
            raise TypeError("this family of magnets has no force")
        return build(**shape)


def parameters_at(ranges: Ranges, unit: Iterable[float], digits: int = 4) -> dict[str, float]:
    """The parameters at a point of the unit cube."""
    values = (
        low * (high / low) ** t if low * high > 0 else low + (high - low) * t
        for t, (low, high) in zip(unit, ranges.values(), strict=True)
    )
    return {name: float(f"{v:.{digits}g}") for name, v in zip(ranges, values, strict=True)}


def chosen(families: Iterable[str] | None, use: str, analytic: bool = False) -> list[str]:
    """The names asked for; by default all that have this use."""
    known = [
        name
        for name, family in FAMILIES.items()
        if use in family.ranges and (family.analytic or not analytic)
    ]
    given = known if families is None else [families] if isinstance(families, str) else families
    given = [_SPELLINGS.get(str(name).lower(), name) for name in given]
    what = "families of a vacuum lens" if analytic else "families"
    if not (names := list(dict.fromkeys(_checks.choice(what, name, known) for name in given))):
        raise ValueError("families must name at least one")
    return names


def _suris(slope: float, skew: float) -> Force:
    """``2 arctan(a sin q / (1 + skew cos q))``, with this slope at the centre."""
    a = slope * (1 + skew) / 2
    return Suris(lambda2=round((skew - a) / 2, 12), lambda3=round((skew + a) / 2, 12))


def _smoothed(name: str, eps: float, **lengths: Any) -> Force:
    return smooth(catalog.get(name, **lengths).force, eps, rule="logistic")


def _polygon(
    name: str, global_tune: float, lengths: Ranges | None = None, **other_uses: Ranges
) -> Family:
    ranges = {SPREAD: {"eps": (0.02, 1.2), **(lengths or {})}, **other_uses}
    return Family(ranges, partial(_smoothed, name), global_tune)


# A round lens's "size" is its scale over the beam's rms size. A magnet's "gap" is the distance to
# its field's nearest singularity, over the beam's edge.
CHOICES = "sign", "plane"  # parameters of which only the sign counts
_EITHER = (-1.0, 1.0)
_VACUUM = {"gap": (1.05, 4.0), "sign": _EITHER, "plane": _EITHER}
FAMILIES = {
    "mcmillan": Family({"round": {"size": (0.6, 8.0)}}, partial(McMillan, 1.0)),
    "gaussian": Family({"round": {"size": (0.4, 6.0)}}, partial(GaussianBeam, 1.0)),
    "suris": Family(
        {SPREAD: {"slope": (0.012, 1.9), "skew": (-0.8, 0.8)}},
        _suris,
        analytic=True,
        integrable=True,
    ),
    "pi": Family(
        {
            SPREAD: {"eps": (1.06, 160.0)},
            "round": {"size": (3.0, 24.0), "eps": (0.1, 2.0)},
            "vacuum": _VACUUM | {"eps": (0.1, 20.0)},
        },
        SquareWave,
        analytic=True,
        integrable=True,
    ),
    "delta": Family(
        {
            SPREAD: {"eps": (0.01, 0.95)},
            "round": {"size": (2.0, 24.0), "eps": (0.02, 0.95)},
            "vacuum": _VACUUM | {"eps": (0.02, 0.95)},
        },
        Trapezoid,
        analytic=True,
        centred=partial(Trapezoid, phase=1.5, shift=-0.5),
    ),
    "delta_a2": Family(
        {SPREAD: {"eps": (0.01, 0.95)}},
        partial(Trapezoid, phase=1, mean_slope=1),
        1 / 6,
        analytic=True,
    ),
    "G": _polygon("G", 1 / 6),
    "a2": _polygon("a2", 1 / 6, {"l": (0.25, 4.0)}, round={"size": (1.5, 16.0), "eps": (0.1, 1.2)}),
    "alpha3": _polygon("alpha3", 1 / 4, {"l1": (1.0, 4.0)}),
    "F1": _polygon("F1", 1 / 4, {"l1": (1.0, 4.0)}),
    "E1": _polygon("E1", 1 / 3, {"l4": (0.5, 4.0)}),
    "b2": _polygon("b2", 1 / 3, {"l2": (0.25, 4.0)}),
    "octupole": Family({"octupole": {"sign": _EITHER}}),
    "octupole_channel": Family({"octupole_channel": {"sign": _EITHER}}),
    "nonlinear_lens": Family({"nonlinear_lens": {"gap": (1.2, 5.0), "sign": _EITHER}}),
}


def spread_ranges(name: str, tune: float) -> Ranges:
    """Suris's slope gets the sign that leaves the beam on the ring's side of 1/4."""
    ranges = FAMILIES[name].ranges[SPREAD]
    if name == "suris" and math.cos(2 * math.pi * tune) < -1e-6:
        low, high = ranges["slope"]
        return ranges | {"slope": (-low, -high)}
    return ranges
