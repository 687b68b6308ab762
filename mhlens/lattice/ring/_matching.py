"""The optics that a lens needs at its place: checking them, and setting them with knobs."""

import inspect
import math
from collections.abc import Sequence

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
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
from ._knobs import Knobs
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

    def needs(optics: dict[str, float]) -> list[float]:
        misses = [optics[q] - tunes[q] for q in moved]
        return [*misses, math.log(optics["betx"] / optics["bety"]) / 10] if is_round else misses

    def wishes(optics: dict[str, float]) -> list[float]:
        weights = _WISHES if is_round else _WISHES | {f"q{OTHER[plane]}": 300}
        growth = optics["betx"] * optics["bety"] / (was["betx"] * was["bety"])
        return [math.log(growth), *(w * (optics[key] - was[key]) for key, w in weights.items())]

    if (values := knobs.match(needs, wishes)) is None:
        wanted = " and ".join(f"{q} = {value:.6g}" for q, value in tunes.items())
        present = ", ".join(f"{key} = {was[key]:.6g}" for key in ("qx", "qy", "betx", "bety"))
        if is_round:
            wanted += f" with equal beta at {at!r}"
        raise ValueError(
            f"the knobs {listed(knobs.names)} cannot reach {wanted}, from {present}: give more "
            "knobs, another place or a nearer tune"
        )
    return _polished(knobs, values, tunes["qx"]) if is_round else values


def _natural_tunes(lens: MHLens | MHRoundLens) -> list[float]:
    """Those at which the kick has no linear term."""
    if not abs(slope := far_slope(lens)) < 2:
        raise ValueError(f"no stable tune takes the slope {slope:g} out of this kick: give a tune")
    tune = math.acos(slope / 2) / (2 * math.pi)
    return [tune, 1 - tune]


def _polished(knobs: Knobs, values: dict[str, float], tune: float) -> dict[str, float]:
    """Newton's last steps, on the optics to which the lens is fitted.

    A match to 1e-8 by twiss would leave the angular momentum constant to about 1e-6 only.
    """
    lattice, measure = knobs.lattice, inspect.unwrap(measure_optics)  # afresh each time
    position, trace = lattice.inventory.names.index(knobs.marker), 2 * math.cos(2 * math.pi * tune)

    def misses(trial: Array) -> Array:
        for name, value in zip(values, trial.tolist(), strict=True):
            lattice.line[name] = value
        optics = measure(lattice, position)
        x, y = optics.block("x"), optics.block("y")
        return np.array([np.trace(x) - trace, np.trace(y) - trace, x[0, 1] / y[0, 1] - 1])

    best = np.array(list(values.values()))
    steps = 1e-7 * np.diag(np.maximum(abs(best), 0.1 * abs(best).max()))
    miss = misses(best)
    slopes = np.transpose([misses(best + step) - miss for step in steps])
    for _ in range(3):
        trial = best - np.linalg.lstsq(slopes, miss, rcond=1e-4)[0] @ steps
        if np.linalg.norm(after := misses(trial)) < np.linalg.norm(miss):
            best, miss = trial, after
    return dict(zip(values, best.tolist(), strict=True))
