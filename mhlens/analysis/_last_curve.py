"""The outermost invariant curve about the fixed point."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..maps import Map, as_map
from ._chaos import chaos_indicator
from ._rotation import tune
from ._survival import exits

_TOLERANCE = 1e-9  # of a converged tune
_MAX_ISLANDS = 2000  # in a chain; about 0.2% of all tunes are within the tolerance of one
_ROUNDS = 3
_CONFIRMED, _LONGER = 32, 10  # how many curves are followed again, and how much longer
_ASTRAY = 1.1  # times the curve's reach
_SETTLED = 0.02  # of s: the largest error that is "ok"
_POINTS = 2000


@dataclass(frozen=True, repr=False)
class InvariantCurve(Summary):
    """The last invariant curve about a fixed point, or why there is none.

    Attributes:
        status: "ok", or "unconverged" if the error is over 2% of s. Otherwise all numbers are NaN:
            curves go on as far as was searched ("no_edge"), or there is "no_curve" or
            "no_fixed_point".
        reason: That status in words.
        turns: The horizon of the search.
        s: Where the curve crosses symmetry line 1, at ``q = p = q* + s``.
        error: How much farther the edge may be. The orbit from ``s + error`` gets away.
        tune: The curve's tune.
        area: The area inside it, in (q, p).
        q: Points of the curve, in order along it; the last repeats the first.
        p: Their momenta, which are the next positions.
    """

    status: str
    reason: str
    turns: int
    s: float = math.nan
    error: float = math.nan
    tune: float = math.nan
    area: float = math.nan
    q: Array = field(default_factory=lambda: np.empty(0), compare=False)
    p: Array = field(default_factory=lambda: np.empty(0), compare=False)

    def _rows(self) -> Rows:
        rows = {"status": f"{self.status}: {self.reason}"}
        if not math.isnan(self.s):
            rows["s"] = f"{self.s:.6g} on line 1, or up to {self.error:.2g} farther"
            rows |= {"tune": f"{self.tune:.9f}", "area": f"{self.area:.6g}"}
        return rows | {"turns": f"{self.turns:,}"}


def last_invariant_curve(
    m: Map, *, s_max: float | None = None, samples: int = 256, turns: int = 100_000
) -> InvariantCurve:
    """Find the outermost invariant curve about the fixed point. No orbit inside it can leave.

    Orbits start on symmetry line 1. One lies on a curve if it is regular, and its tune converges
    to 1e-9 and is no fraction with a denominator up to 2000. So islands beyond the edge do not
    count, and nor does a curve of periodic points. The outermost must pass again over ten times
    the turns. An orbit that escapes shows that no curve lies beyond it, which gives the error. If
    none escapes, the first that is on no curve and gets a tenth farther out stands in for it.

    If no orbit escapes, a thin band of curves beyond a wide chaotic layer may be missed.

    Args:
        m: A map. A torus is unwrapped, so curves that drift round it do not count: for those, use
            the residues of ``periodic_orbits``.
        s_max: How far to search. By default 100 times the period, or the force's size.
        samples: How many orbits in each of the four passes, which close in on the edge.
        turns: How long to follow each.

    Returns:
        The curve, with s, error, tune and area. If there is none, they are NaN, and a warning and
        the status say why.

    Example:
        >>> henon = mh.Map(mh.PiecewisePolynomial([0], [[0, 0.6, 1]]))
        >>> round(mh.last_invariant_curve(henon, turns=20_000).s, 3)
        0.755
    """
    m = _unwrapped(as_map(m))
    s_max = 100 * m._size if s_max is None else _checks.length("s_max", s_max)
    samples = _checks.integer("samples", samples, low=32, high=1e6)
    turns = _checks.integer("turns", turns, low=1000, high=1e9)
    if m.fixed_point is None:
        curve = InvariantCurve("no_fixed_point", "the map has no fixed point to circle", turns)
    else:
        with _checks.collecting():  # a jump spoils the tune, so it needs no warning here
            curve = _search(m, s_max, samples, turns)
    if curve.status != "ok":
        _checks.warn(f"the last invariant curve is not known: {curve.reason}")
    return curve


def _unwrapped(m: Map) -> Map:
    if m.torus and m._discontinuous:
        raise ValueError("this torus map jumps, which cuts curves: give the map on the plane")
    return Map(m.force._unwrapped()) if m.torus else m


def _search(m: Map, s_max: float, samples: int, turns: int) -> InvariantCurve:
    s_min = 1e-6 * s_max
    orbits = _classified(m, np.geomspace(s_min, s_max, samples), turns)
    spread = (np.arange(samples // 2) + 0.618) / (samples // 2)
    for step in range(_ROUNDS):
        if not len(curves := _curves(orbits)):
            break
        s = curves["s"].iloc[-1]
        outer = min(_first_escape(orbits), 2 * s, s_max)
        close = min(_first_astray(m, orbits, s, turns), outer) if step else min(1.1 * s, outer)
        more = np.append(s + (outer - s) * spread, s + (close - s) * spread**2)
        orbits = pd.concat([orbits, _classified(m, more, turns)]).sort_values("s")
    searched = f"from s = {s_min:.3g} to {s_max:.3g}"
    if orbits["kind"].eq("locked").all() and np.ptp(orbits["tune"]) < _TOLERANCE:
        reason = f"all orbits {searched} are regular, with one tune"
        return InvariantCurve("no_edge", reason, turns)
    last = _last_confirmed(m, _curves(orbits)["s"].to_numpy(), turns)
    if last is None:
        reason = f"no orbit {searched} lies on a curve about the fixed point with irrational tune"
        if m.force._pieces is not None and len(m.force.kinks):
            reason += "; a polygon of periodic points may still confine them"
        return InvariantCurve("no_curve", reason, turns)
    edge = _first_astray(m, orbits, last["s"], turns)
    if math.isinf(edge):
        reason = f"curves reach s = {last['s']:.3g}, and no orbit up to s_max = {s_max:.3g} leaves"
        return InvariantCurve("no_edge", reason, turns)
    s, error = float(last["s"]), float(edge - last["s"])
    status, reason = "ok", f"the orbit from s = {edge:.6g} gets away"
    if error > _SETTLED * s:
        status, reason = "unconverged", f"no orbit from s = {s:.6g} to {edge:.6g} gets away"
    q, p = _in_order(m, s, last["tune"], min(turns, 100_000))
    area = abs(np.dot(q - q.mean(), np.roll(p, -1) - np.roll(p, 1))) / 2
    shown = np.append(np.arange(0, len(q), max(1, len(q) // _POINTS)), 0)
    numbers = {"s": s, "error": error, "tune": float(last["tune"]), "area": float(area)}
    return InvariantCurve(status, reason, turns, **numbers, q=q[shown], p=p[shown])


def _classified(m: Map, s: Array, turns: int) -> pd.DataFrame:
    """s, tune and kind: "curve", "locked", "escaped", "chaotic", "elsewhere" or "undecided"."""
    q, p = m.symmetry_line(s)
    table = tune(m, q, p, turns, tolerance=_TOLERANCE)
    status, verdict = table["status"].to_numpy(), np.full(len(s), "escaped", object)
    stays = status != "escaped"
    verdict[stays] = chaos_indicator(m, q[stays], p[stays], turns)["verdict"].to_numpy()
    converged = status == "ok"
    locked = converged & [_is_fraction(value) for value in table["tune"].fillna(0)]
    kinds = {
        "escaped": verdict == "escaped",
        "chaotic": verdict == "chaotic",
        "elsewhere": (table["centre"] != m.fixed_point) & (status != "zero_amplitude"),
        "locked": locked,
        "curve": converged & (verdict == "regular"),
    }
    kind = np.select(list(kinds.values()), list(kinds), "undecided")
    return pd.DataFrame({"s": s, "tune": table["tune"], "kind": kind})


def _is_fraction(value: float) -> bool:
    return abs(Fraction(value).limit_denominator(_MAX_ISLANDS) - value) <= _TOLERANCE


def _first_escape(orbits: pd.DataFrame) -> float:
    return float(min(orbits["s"][orbits["kind"] == "escaped"], default=math.inf))


def _curves(orbits: pd.DataFrame) -> pd.DataFrame:
    return orbits[(orbits["kind"] == "curve") & (orbits["s"] < _first_escape(orbits))]


def _last_confirmed(m: Map, s: Array, turns: int) -> pd.Series | None:
    """The outermost of these orbits that is still on a curve after many more turns."""
    for end in range(len(s), 0, -_CONFIRMED):
        curves = _curves(_classified(m, s[max(0, end - _CONFIRMED) : end], _LONGER * turns))
        if len(curves):
            return curves.iloc[-1]
    return None


def _first_astray(m: Map, orbits: pd.DataFrame, s: float, turns: int) -> float:
    """The first amplitude beyond the curve at s whose orbit gets away; inf if none does."""
    if math.isfinite(escape := _first_escape(orbits)):
        return escape
    centre = m._require_fixed_point()
    reach = _ASTRAY * abs(m.orbits(*m.symmetry_line(s), min(turns, 10_000))[0] - centre).max()
    others = orbits["s"][(orbits["s"] > s) & ~orbits["kind"].isin(["curve", "undecided"])]
    for batch in np.array_split(others.to_numpy(), 1 + len(others) // 64):
        state = np.array(m.symmetry_line(batch))
        left = exits(m, state, turns, lambda chunk: abs(chunk[0] - centre) < reach).turn
        if np.isfinite(left).any():
            return float(batch[np.isfinite(left)][0])
    return math.inf


def _in_order(m: Map, s: float, tune: float, turns: int) -> tuple[Array, Array]:
    """The orbit's points, sorted by their phase, which orders a curve of any shape."""
    (q,), (p,) = m.orbits(*m.symmetry_line(s), turns)
    order = np.argsort(np.arange(turns + 1) * tune % 1)
    return q[order], p[order]
