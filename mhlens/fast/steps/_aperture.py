"""Apertures. They need no cut of the ring: each looks ahead from the station before it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xtrack as xt

from ..._checks import Array
from ...forces import fma, inline, select
from ._block import AGE, PX, PY, SKIP, A, B, F, P, X, Y, dot
from ._kinds import ElementKind, Station, roll_of, shift_of
from ._step import Four, Step, StepKernel, Table, Two, floats, load

_SQUARE = 1e-8  # the corner of a rectangle, as a share of its side
_FAR = 100.0  # metres


class Sight(NamedTuple):
    """A distance further on, from the block's four coordinates, p and a constant."""

    row: Four
    by_p: float
    constant: float

    @staticmethod
    def of(row: Array) -> Sight:
        """From a row of all six."""
        return Sight(floats(row[:4]), *floats(row[4:]))


class Pipe(NamedTuple):
    """A rectangle with elliptic corners, in units of their half-axes; either part may vanish."""

    u: Sight
    v: Sight
    flat: Two


class Polygon(NamedTuple):
    """An outline, whose last vertex is its first again."""

    u: Sight
    v: Sight
    inner_radius: float  # of a circle about the origin that lies within it
    sides: float
    vertices: Table


class Screen(NamedTuple):
    """A diamond within the next few apertures. If it holds the block, they are skipped."""

    weights: Sight  # of the coordinates' sizes
    apertures: float


class Limit(NamedTuple):
    """xtrack's global limit on x and y, in metres."""

    x: Four
    y: Four
    limit: float


@inline
def _seen(sight: Sight, s: Array, i: int) -> float:
    return dot(sight.row, s, i) + fma(sight.by_p, s[P + i], sight.constant)


@StepKernel
def _pipe(s: Array, n: int, c: Array) -> None:
    u, v, (flat_u, flat_v) = load(Pipe, c)
    if u.row[2] or u.row[3] or v.row[0] or v.row[1] or v.by_p or flat_u or flat_v:
        for i in range(n):
            a, b = abs(_seen(u, s, i)) - flat_u, abs(_seen(v, s, i)) - flat_v
            a, b = select(a < 0.0, 0.0, a), select(b < 0.0, 0.0, b)
            s[X + i] = select(fma(a, a, b * b) <= 1.0, s[X + i], np.nan)
    else:
        for i in range(n):
            a = fma(u.row[0], s[X + i], fma(u.row[1], s[PX + i], fma(u.by_p, s[P + i], u.constant)))
            b = fma(v.row[2], s[Y + i], fma(v.row[3], s[PY + i], v.constant))
            s[X + i] = select(fma(a, a, b * b) <= 1.0, s[X + i], np.nan)


@StepKernel
def _polygon(s: Array, n: int, c: Array) -> None:
    """A point is inside if a ray to its right crosses the outline an odd number of times."""
    u, v, _, sides, vertices = load(Polygon, c)
    for i in range(n):
        s[A + i], s[B + i], s[F + i] = _seen(u, s, i), _seen(v, s, i), -1.0
    for k in range(0, 2 * int(sides), 2):
        x0, y0, x1, y1 = vertices[k], vertices[k + 1], vertices[k + 2], vertices[k + 3]
        lean = (x1 - x0) / (y1 - y0)
        for i in range(n):
            y = s[B + i]
            crosses = ((y0 > y) != (y1 > y)) & (s[A + i] < fma(lean, y - y0, x0))
            s[F + i] = select(crosses, -s[F + i], s[F + i])
    for i in range(n):
        s[X + i] = select(s[F + i] > 0.0, s[X + i], np.nan)


@StepKernel
def _screen(s: Array, n: int, c: Array) -> None:
    (w, by_p, constant), apertures = load(Screen, c)
    near = False
    for i in range(n):
        reach = fma(w[0], abs(s[X + i]), fma(w[1], abs(s[PX + i]), by_p * abs(s[P + i])))
        near |= fma(w[2], abs(s[Y + i]), fma(w[3], abs(s[PY + i]), reach)) >= 1 - constant
    s[SKIP] = 0.0 if near else apertures


@StepKernel
def _limit(s: Array, n: int, c: Array) -> None:
    """It also counts the turns of those that are left."""
    x, y, limit = load(Limit, c)
    for i in range(n):
        inside = (abs(dot(x, s, i)) < limit) & (abs(dot(y, s, i)) < limit)
        s[X + i] = select(inside, s[X + i], np.nan)
        s[AGE + i] += select(inside, 1.0, 0.0)


def global_limit(at: Station, limit: float) -> Step:
    """The step that ends each turn."""
    x, y = floats(at.positions[:, :4])
    return Step(_limit, Limit(x, y, limit))


def screened(apertures: list[Step]) -> list[Step]:
    """The apertures that matter, behind one quick test that lets small orbits pass them all."""
    steps: list[Step] = []
    for each in apertures:
        if not (steps and _is_within(steps[-1].coefficients, each.coefficients)):
            while steps and _is_within(each.coefficients, steps[-1].coefficients):
                steps.pop()
            steps.append(each)
    if len(steps) < 3:
        return steps
    weights = np.max([_diamond(each.coefficients) for each in steps], axis=0)
    return [Step(_screen, Screen(Sight.of(weights), len(steps))), *steps]


def _sights(shape: Pipe | Polygon) -> Array:
    return np.array([[*each.row, each.by_p, each.constant] for each in (shape.u, shape.v)])


def _diamond(shape: object) -> Array:
    assert isinstance(shape, Pipe | Polygon)
    half = np.add(shape.flat, 1) if isinstance(shape, Pipe) else np.full(2, shape.inner_radius)
    return (abs(_sights(shape)) / half[:, None]).sum(axis=0)


def _is_within(inner: object, outer: object) -> bool:
    """Whether they are pipes of one shape at one place, and the first is no wider."""
    if not (isinstance(inner, Pipe) and isinstance(outer, Pipe)):
        return False
    a, b = _sights(inner), _sights(outer)
    ratio = (abs(b).max(axis=1) / abs(a).max(axis=1))[:, None]
    alike = np.allclose(a * ratio, b, 1e-9, 1e-9 * abs(b).max())
    return bool(alike and np.allclose(inner.flat, outer.flat) and (ratio <= 1 + 1e-9).all())


def _own_positions(element: xt.BeamElement, at: Station) -> Array:
    shift, roll, rows = shift_of(element), roll_of(element), at.positions
    rows[:, -1] -= [shift.real, shift.imag]
    return np.array([[roll.real, roll.imag], [-roll.imag, roll.real]]) @ rows


def _pipe_step(rows: Array, flat: Array, corner: Array) -> Step:
    """Of half-sides ``flat + corner``, where the rows give the two distances from its centre."""
    sides, corner = flat + corner, np.where(corner > 0, corner, _SQUARE * flat)
    u, v = map(Sight.of, rows / corner[:, None])
    return Step(_pipe, Pipe(u, v, floats(sides / corner - 1)))


def _ellipse_steps(element: xt.BeamElement, at: Station) -> list[Step]:
    rows = _own_positions(element, at)
    steps = [_pipe_step(rows, np.zeros(2), np.sqrt([element.a_squ, element.b_squ]))]
    if isinstance(element, xt.LimitRectEllipse):
        steps.append(_pipe_step(rows, np.array([element.max_x, element.max_y]), np.zeros(2)))
    return steps


def _rectangle_steps(element: xt.BeamElement, at: Station) -> list[Step]:
    # A side that is left open lies at 1e10 m, which would round the other one away.
    sides = [[element.min_x, element.min_y], [element.max_x, element.max_y]]
    low, high = np.clip(sides, -_FAR, _FAR)
    corner = np.array([getattr(element, "a", 0.0), getattr(element, "b", 0.0)])
    rows = _own_positions(element, at)
    rows[:, -1] -= (low + high) / 2
    return [_pipe_step(rows, (high - low) / 2 - corner, corner)]


def _polygon_steps(element: xt.LimitPolygon, at: Station) -> list[Step]:
    from matplotlib.path import Path

    vertices = np.column_stack([element.x_vertices, element.y_vertices])
    closed = np.vstack([vertices, vertices[:1]])
    start, edge = closed[:-1], np.diff(closed, axis=0)
    along = np.clip(-(start * edge).sum(axis=1) / ((edge**2).sum(axis=1) + 1e-300), 0, 1)
    radius = np.hypot(*(start + along[:, None] * edge).T).min()
    radius = radius if Path(closed).contains_point((0, 0)) else 1e-30
    u, v = map(Sight.of, _own_positions(element, at))
    return [Step(_polygon, Polygon(u, v, radius, len(vertices), Table(closed)))]


KINDS = [
    ElementKind(("LimitEllipse", "LimitRectEllipse"), _ellipse_steps, "aperture"),
    ElementKind(("LimitRect", "LimitRacetrack"), _rectangle_steps, "aperture"),
    ElementKind(("LimitPolygon",), _polygon_steps, "aperture"),
]
