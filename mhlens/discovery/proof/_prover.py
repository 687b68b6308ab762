"""Interleave proof and disproof on ever finer cells."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...forces import PiecewiseLinear, Trapezoid
from ...maps import Map, as_map
from ..checker import MAX_PIECES, MAX_SIDES, MAX_SLOPE
from ._cells import Torus, directions, refinements
from ._form import Form, rise
from ._long_saddles import LongSaddle, saddle_by_leaps
from ._rings import Ring, thread
from ._saddles import Saddle, saddle_in_cells, saddle_on_grid
from ._strips import cut

Evidence = list[Ring] | Saddle | LongSaddle | None

BUDGET = 50_000
MAX_SIZE = 10**30  # L, in units that make the lengths and the shift whole
VERDICTS = {
    "invariant": "integrable",
    "saddle": "not_integrable",
    "mean_slope": "not_integrable",
    "budget": "undecided",
    "rational_slopes": "undecided",
    "linear_extension": "undecided",
}


def piecewise_map(m: Any) -> tuple[Map, PiecewiseLinear]:
    """Return a map and its force, or say why no certificate can be made of it."""
    m = _in_pieces(as_map(m))
    if not isinstance(m.force, PiecewiseLinear):
        raise TypeError(
            f"a certificate needs a PiecewiseLinear force, not a {type(m.force).__name__}: "
            "use regime or chaotic_volume for other forces"
        )
    if fault := beyond_limits(form_of(m.force)):
        raise ValueError(f"a certificate allows {fault}")
    return m, m.force


def is_provable(m: Map) -> bool:
    """Return whether `certify` takes this map."""
    force = _in_pieces(m).force
    return isinstance(force, PiecewiseLinear) and not beyond_limits(form_of(force))


def _in_pieces(m: Map) -> Map:
    """Delta at eps = 0 is piecewise linear."""
    linear = m.force._linear if isinstance(m.force, Trapezoid) else None
    return m if linear is None else m.with_force(linear)


def beyond_limits(form: Form) -> str:
    """Return the limit that a force passes, if any."""
    if len(form.slopes) > MAX_PIECES or any(k * k > MAX_SLOPE**2 for k in form.slopes):
        return f"at most {MAX_PIECES} pieces, with slopes of at most {MAX_SLOPE} in size"
    scale = math.lcm(*(x.denominator for x in (*form.lengths, form.shift)))
    if scale * max(sum(form.lengths), form.shift, -form.shift, 1) > MAX_SIZE:
        return "at most 30 digits in L and the shift, over their common denominator"
    return ""


def form_of(force: PiecewiseLinear) -> Form:
    """Return the pieces from q = 0; for a mirrored force, those that equal it modulo L."""
    if force.mirrored:
        shift = -force.shift - rise(force.slopes, force.lengths)
        return Form(force.slopes[::-1], force.lengths[::-1], shift)
    return Form(force.slopes, force.lengths, force.shift)


def centre_of(m: Map) -> Fraction:
    """Return the map's fixed point as an exact fraction: the torus's, or 0, if it has none."""
    assert isinstance(m.force, PiecewiseLinear)
    found = m.fixed_point if m.fixed_point is not None else Map(m.force, True).fixed_point
    if found is None:
        return Fraction(0)
    torus = Torus(form_of(m.force))
    q = Fraction(found) * torus.scale
    k = torus.slopes[torus.strip(math.floor(q)) % len(torus.slopes)]
    if k == 2:  # the middle of a segment of fixed points
        return Fraction(round(2 * q), 2 * torus.scale)
    excess = m.force.exact(q / torus.scale) * torus.scale - 2 * q
    return (q + (excess - round(excess / torus.size) * torus.size) / (2 - k)) / torus.scale


def obstacle(form: Form, extension: str, torus: bool) -> str | None:
    """Return the ground of a verdict that needs no cells."""
    if extension == "linear":
        return "linear_extension"
    if extension == "quasiperiodic" and not torus and form.mean_slope.denominator != 1:
        return "mean_slope"
    return None


def decide(
    torus: Torus, centre: Callable[[], Fraction], budget: int, rigid: bool = False
) -> tuple[str, Evidence]:
    """Return the rings of an invariant or a shortest saddle, if ``budget`` cells suffice.

    Failing that, about as much work again goes to a hunt for longer saddles. Slopes that are
    no integers get the search of the cells for a saddle, and nothing else. ``rigid`` is as in
    `cut`.
    """
    left = budget
    for steps, (cells, links) in enumerate(pairwise(refinements(torus)), start=1):
        left -= len(links)
        if left < 0:
            break
        if saddle := saddle_in_cells(torus, links, steps):
            return "saddle", saddle
        if torus.is_whole and (covectors := directions(torus, cells, links)):
            if strips := cut(torus, cells, links, covectors, rigid):
                rings = thread(torus, *strips, (origin := centre(), origin))
                if sum(len(ring.low) - 1 for ring in rings) > MAX_SIDES:
                    break
                return "invariant", rings
            left -= 10 * len(cells)  # a failed attempt costs about ten refinements
    if not torus.is_whole:
        return "rational_slopes", None
    found = saddle_on_grid(torus, 20 * budget) or saddle_by_leaps(torus, links, 20 * budget)
    return ("saddle", found) if found else ("budget", None)
