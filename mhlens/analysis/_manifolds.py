"""The stable and unstable manifolds of a saddle, grown from a short piece of each."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array, Mask
from ..maps import Map, as_map
from ._periodic import MAX_PERIOD, closed_orbits, follow, periodic_orbits
from ._symmetric import gap

MAX_POINTS = 2_000_000

_NEAR = 0.05  # of L: how far the saddle may be from the point given
_FIRST = 1e-5  # of L: the most that is taken to be straight
_BEND = 0.1  # radians between neighbouring segments
_FINEST = 1e-4  # of the spacing: a corner is resolved no further
_NOISY = 200  # times the points that the spacing asks for: past that, the bends are rounding
_MAX_PIECES = 2000
_MAX_TURNS = 100_000  # in which distances from the saddle must double


def manifolds(
    m: Map,
    q: float,
    p: float,
    period: int = 1,
    length: float = 10.0,
    *,
    spacing: float | None = None,
    chain: bool = False,
) -> pd.DataFrame:
    """Trace the two unstable and two stable branches of a saddle.

    A branch is a short piece of the saddle's eigenvector, and the images of that piece. Points are
    added to the first piece until no image has a long or sharply bent segment. So every point is
    tracked from beside the saddle, and none is interpolated.

    Args:
        m: A map. On the torus, points are given modulo L.
        q: The saddle's position, as from ``periodic_orbits``. Newton's method refines it, so it
            may be off by L/20. If there is no saddle there, a ValueError says what there is.
        p: Its momentum, which is the next position.
        period: Its least period.
        length: How far to follow each branch, along the curve in (q, p).
        spacing: The most between neighbouring points. By default ``min(L, length) / 200``.
        chain: Whether to give the branches of all the orbit's points, and not of this one alone.

    Returns:
        A row per point, in order along each branch from the saddle: branch (0 to 3, and four more
        for each further point of a chain), kind ("unstable" or "stable"), q, p, length (from the
        saddle) and status. That is "ok" if the branch has the length asked for. Otherwise it says
        why it ends sooner: it has "joined" a saddle, as a separatrix does; it is "cut" by a jump
        of the force; or it is "unresolved" in floating point.

    Example:
        >>> henon = mh.Map(mh.PiecewisePolynomial([0], [[0, 0.6, 1]]))
        >>> table = mh.manifolds(henon, 1.4, 1.4, length=5)
        >>> table.groupby("branch").kind.first().tolist()
        ['unstable', 'unstable', 'stable', 'stable']
    """
    m = as_map(m)
    period = _checks.integer("period", period, low=1, high=MAX_PERIOD)
    length = _checks.length("length", length)
    scale = min(m._size, length)
    spacing = scale / 200 if spacing is None else _checks.length("spacing", spacing)
    count = period if _checks.flag("chain", chain) else 1
    if 4 * count * length / spacing > MAX_POINTS:
        raise ValueError(
            f"these branches need over {MAX_POINTS:,} points: lower length, or raise spacing"
        )
    point = np.array([_checks.real("q", q), _checks.real("p", p)])
    saddle, monodromy = _saddle(m, point, period)
    tables: list[pd.DataFrame] = []
    for _ in range(count):
        (a, b), (c, d) = monodromy
        ways = ("unstable", monodromy, period), ("stable", np.array([[d, -b], [-c, a]]), -period)
        for kind, matrix, turns in ways:
            direction, growth, turns = _leaving(matrix, turns)
            for sign in (1, -1):
                with np.errstate(all="ignore"):
                    piece = _first_piece(m, saddle, sign * direction, growth, turns, scale)
                    table = _branch(m, saddle, piece, turns, length, spacing)
                tables.append(table.assign(branch=len(tables), kind=kind))
        step = np.array([[0, 1], [-1, m.force.slope(saddle[1])]])
        saddle, monodromy = np.array(m(*saddle)), step @ monodromy @ np.linalg.inv(step)
    return pd.concat(tables, ignore_index=True)[["branch", "kind", "q", "p", "length", "status"]]


def _saddle(m: Map, point: Array, period: int) -> tuple[Array, Array]:
    """The periodic point beside this one, and its monodromy, if it is a saddle."""
    where = f"({point[0]:.6g}, {point[1]:.6g})"
    with np.errstate(all="ignore"):
        found = closed_orbits(m, point[None], period)
    if not len(found) or abs(gap(m, found[0] - point)).max() > _NEAR * m._size:
        raise ValueError(
            f"no orbit of period {period} passes near {where}: find a saddle with periodic_orbits"
        )
    table = periodic_orbits(m, period, *found[0])
    if table.empty:
        raise ValueError(f"the orbit of {where} has a shorter period than {period}: give the least")
    orbit = table.iloc[0]
    if orbit["status"] == "on_knot":
        raise ValueError(f"the orbit of {where} meets a kink or a jump, so it has no eigenvectors")
    if orbit["stability"] != "hyperbolic":
        raise ValueError(
            f"the orbit of {where} is {orbit['stability']}, with the trace {orbit['trace']:.6g}, "
            "and only a saddle has manifolds"
        )
    return found[0], follow(m, found, period)[1][0]


def _leaving(matrix: Array, turns: int) -> tuple[Array, float, int]:
    """The growing eigenvector, and a positive growth of at least 2 with the turns that it takes."""
    values, vectors = np.linalg.eig(matrix)
    k = abs(values).argmax()
    value, direction = float(values[k].real), vectors[:, k].real
    rate = math.log(abs(value))
    if rate * _MAX_TURNS < abs(turns):
        raise ValueError(f"this saddle is too weak to trace: its multiplier is {value:.12g}")
    repeats = math.ceil(math.log(2) / rate)
    repeats += value < 0 and repeats % 2
    return direction * math.copysign(1, direction[0]), value**repeats, turns * repeats


def _first_piece(
    m: Map, saddle: Array, direction: Array, growth: float, turns: int, scale: float
) -> Array:
    """A point of the eigenvector and its image, near enough for the map to be linear."""
    for size in _FIRST * scale * 0.1 ** np.arange(4):
        start = saddle + direction * size / growth
        reached = gap(m, np.array(m.track(start[0], start[1], turns)) - saddle)
        if np.hypot(*(reached - size * direction)) < 1e-2 * size:
            return np.array([start, saddle + reached])
    raise ValueError(f"this saddle is too strong to trace: distances grow {growth:.3g} times")


def _branch(
    m: Map, saddle: Array, piece: Array, turns: int, length: float, spacing: float
) -> pd.DataFrame:
    """The images of the first piece, joined end to end."""
    parts = [m._wrapped(np.array([saddle, piece[1]]))]
    done = first = float(_lengths(m, parts[0]).sum())
    shares = np.geomspace(np.hypot(*(piece[0] - saddle)), first, 33)  # even in time
    shares = (shares - shares[0]) / (shares[-1] - shares[0])

    def image(count: int, shares: Array) -> Array:
        """Rows of q, p, and whether the point is as near to a saddle as rounding allows."""
        starts = piece[0] + shares[:, None] * (piece[1] - piece[0])
        points = np.array(m.track(starts[:, 0], starts[:, 1], count * turns))
        stays = np.hypot(*gap(m, m.track(points[0], points[1], turns) - points)) < first / 4
        return np.column_stack([*points, stays])

    status = None
    for count in range(1, _MAX_PIECES):
        points, status = _resolved(m, partial(image, count), shares, length - done, spacing)
        parts.append(points[1:])
        done += _lengths(m, points).sum()
        if status:
            break
    points = np.concatenate(parts)
    along = np.append(0, _lengths(m, points).cumsum())
    columns = {"q": points[:, 0], "p": points[:, 1], "length": along}
    return pd.DataFrame(columns).assign(status=status or "unresolved")


def _resolved(
    m: Map, image: Callable[[Array], Array], shares: Array, length: float, spacing: float
) -> tuple[Array, str | None]:
    """Points of one image of the first piece, and the branch's status if it ends there."""
    rows = image(shares)
    while len(rows) < _NOISY * (100 + length / spacing):
        lengths = np.nan_to_num(_lengths(m, rows[:, :2]), nan=np.inf, posinf=np.inf)
        long, divisible = lengths > spacing, np.diff(shares) > 1e-13
        broken, whole, joined = long & ~divisible, lengths.cumsum() >= length, rows[1:, 2] > 0
        last = next(iter(np.flatnonzero(broken | whole | joined)), len(lengths) - 1)
        shares, rows, kept = shares[: last + 2], rows[: last + 2], slice(last + 1)
        bent = _bent(m, rows[:, :2]) & (lengths[kept] > _FINEST * spacing)
        split = np.flatnonzero((long[kept] | bent) & divisible[kept])
        if not len(split):
            if broken[last]:
                return rows[:-1, :2], "cut" if m._discontinuous else "unresolved"
            return rows[:, :2], "ok" if whole[last] else "joined" if joined[last] else None
        middles = (shares[split] + shares[split + 1]) / 2
        shares = np.insert(shares, split + 1, middles)
        rows = np.insert(rows, split + 1, image(middles), axis=0)
    return rows[:1, :2], "unresolved"


def _lengths(m: Map, points: Array) -> Array:
    return np.hypot(*gap(m, np.diff(points, axis=0)).T)


def _bent(m: Map, points: Array) -> Mask:
    """The segments that meet a neighbour at more than ``_BEND``."""
    steps = gap(m, np.diff(points, axis=0)) @ [1, 1j]
    sharp = abs(np.angle(steps[1:] * steps[:-1].conj())) > _BEND
    return np.append(sharp, False) | np.append(False, sharp)
