"""The optics that a lens needs at its place: checking them, and setting them with knobs."""

import math
from collections.abc import Sequence

import xtrack as xt

from ... import _checks
from ...elements import MHLens, MHRoundLens
from ..reading import (
    OTHER,
    Lattice,
    copy_line,
    coupling,
    free_name,
    insert_thin,
    listed,
    measure_optics,
)
from ._frame import is_resonant
from ._knobs import Knobs, Twiss
from ._lenses import far_slope

_COUPLED = 1e-3  # smaller cross terms get a warning only
_WISHES = {"dx": 30, "dpx": 30, "dy": 30, "dpy": 30, "alfx": 0.3, "alfy": 0.3}  # weights


def require_uncoupled(line: xt.Line, at: float | str) -> None:
    """Refuse a place whose one-turn matrix mixes x and y."""
    marked = copy_line(line, tracking_only=True)
    position = insert_thin(marked, free_name(line, None, "mh_place"), xt.Marker(), at)
    if (cross := coupling(measure_optics(Lattice(marked), position).turn)) > _COUPLED:
        raise ValueError(
            f"a round lens needs x and y uncoupled, and at {at!r} the ring is coupled or rolled "
            f"(cross terms of {cross:.2g} in its one-turn matrix). To see what coupling does, "
            "switch it on after the lens is in"
        )


def match(
    line: xt.Line,
    at: float | str,
    names: Sequence[str] | None,
    tune: float | None,
    lens: MHLens | MHRoundLens,
    plane: str,
) -> dict[str, float]:
    """The knobs' values, as ``insert_lens`` describes them."""
    if names is None or not len(names):
        if tune is not None:
            raise ValueError("tune needs knobs, the variables of the line that may change")
        return {}
    fractions = _natural_tunes(lens) if tune is None else [_checks.real("tune", tune) % 1]
    if is_resonant(fractions[0]):
        raise ValueError(
            f"no lens works at the fractional tune {fractions[0]:g}: give another tune"
        )
    knobs, is_round = Knobs(line, at, names), isinstance(lens, MHRoundLens)
    was, moved = knobs.present, ["qx", "qy"] if is_round else [f"q{plane}"]
    choices = [{q: each + round(was[q] - each) for q in moved} for each in fractions]
    tunes = min(choices, key=lambda choice: sum((choice[q] - was[q]) ** 2 for q in moved))

    def wishes(tried: Twiss, present: Twiss) -> list[float]:
        weights = _WISHES if is_round else _WISHES | {f"q{OTHER[plane]}": 300}
        growth = tried["betx"] * tried["bety"] / (present["betx"] * present["bety"])
        return [math.log(growth), *(w * (tried[key] - present[key]) for key, w in weights.items())]

    if (found := knobs.match(tunes, wishes, equal_betas=is_round)) is None:
        wanted = " and ".join(f"{q} = {value:.6g}" for q, value in tunes.items())
        present = ", ".join(f"{key} = {was[key]:.6g}" for key in ("qx", "qy", "betx", "bety"))
        if is_round:
            wanted += f" with equal beta at {at!r}"
        raise ValueError(
            f"the knobs {listed(knobs.names)} cannot reach {wanted}, from {present}: give more "
            "knobs, another place or a nearer tune"
        )
    return found[0]


def _natural_tunes(lens: MHLens | MHRoundLens) -> list[float]:
    """Those at which the kick has no linear term."""
    if not abs(slope := far_slope(lens)) < 2:
        raise ValueError(f"no stable tune takes the slope {slope:g} out of this kick: give a tune")
    tune = math.acos(slope / 2) / (2 * math.pi)
    return [tune, 1 - tune]
