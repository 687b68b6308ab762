"""The nonlinear terms of drifts, bends and fringes, as a symplectic map near the identity.

It is a row of polynomial kicks at fixed phases of the two planes, each of which keeps the two
coordinates that it depends on (J. Irwin, SSC-228, 1989).
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...forces import fma
from ._block import PX, PY, X, Y, dot, push
from ._optics import SYMPLECTIC, is_uncoupled
from ._step import Four, Step, StepKernel, Two, floats, load

_PHASES = np.pi / 10 * np.outer(np.arange(10), [1, 3])  # no two of the terms look alike at these
_POWERS = np.array([(degree - k, k) for degree in (3, 4) for k in range(degree + 1)])
_NEGLIGIBLE = 1e-7  # of the amplitude


class Cube(NamedTuple):
    """The flow of ``-strength u^3 / 3``, with ``u = x + lean px``."""

    lean: float
    strength: float


class Mixed(NamedTuple):
    """The flow of ``-(row . (x, px)) v^2``, with ``v = y + lean py``."""

    lean: float
    row: Two


class Cubic(NamedTuple):
    """Any potential of the third degree that is even in y: all that a flat ring's bends have."""

    cubes: tuple[Cube, Cube, Cube, Cube]
    mixed: tuple[Mixed, Mixed, Mixed]


class Polynomial(NamedTuple):
    """The flow of minus a polynomial in commuting coordinates u and v, by falling powers of u."""

    u: Four
    v: Four
    cubic: Four
    quartic: tuple[float, float, float, float, float]


@StepKernel
def _cubic(s: Array, n: int, c: Array) -> None:
    """The first of each kind has no lean. Two passes wait less on their own results than one."""
    (first, second, third, fourth), (one, two, three) = load(Cubic, c)
    for i in range(n):
        x = s[X + i]
        px = fma(first.strength * x, x, s[PX + i])
        u = fma(second.lean, px, x)
        x, px = fma(-second.lean * second.strength, u * u, x), fma(second.strength, u * u, px)
        u = fma(third.lean, px, x)
        x, px = fma(-third.lean * third.strength, u * u, x), fma(third.strength, u * u, px)
        u = fma(fourth.lean, px, x)
        s[X + i] = fma(-fourth.lean * fourth.strength, u * u, x)
        s[PX + i] = fma(fourth.strength, u * u, px)
    for i in range(n):
        x, px, y, py = s[X + i], s[PX + i], s[Y + i], s[PY + i]
        py = fma(fma(2 * one.row[0], x, 2 * one.row[1] * px), y, py)
        x, px = fma(-one.row[1], y * y, x), fma(one.row[0], y * y, px)
        v = fma(two.lean, py, y)
        dpy = fma(2 * two.row[0], x, 2 * two.row[1] * px) * v
        x, px = fma(-two.row[1], v * v, x), fma(two.row[0], v * v, px)
        y, py = fma(-two.lean, dpy, y), py + dpy
        v = fma(three.lean, py, y)
        dpy = fma(2 * three.row[0], x, 2 * three.row[1] * px) * v
        s[X + i], s[PX + i] = fma(-three.row[1], v * v, x), fma(three.row[0], v * v, px)
        s[Y + i], s[PY + i] = fma(-three.lean, dpy, y), py + dpy


@StepKernel
def _polynomial(s: Array, n: int, c: Array) -> None:
    row_u, row_v, a, b = load(Polynomial, c)
    for i in range(n):
        u, v = dot(row_u, s, i), dot(row_v, s, i)
        uu, uv, vv = u * u, u * v, v * v
        by_u = uu * fma(4 * b[0], u, fma(3 * b[1], v, 3 * a[0]))
        by_u = fma(vv, fma(2 * b[2], u, fma(b[3], v, a[2])), fma(2 * a[1], uv, by_u))
        by_v = vv * fma(4 * b[4], v, fma(3 * b[3], u, 3 * a[3]))
        by_v = fma(uu, fma(2 * b[2], v, fma(b[1], u, a[1])), fma(2 * a[2], uv, by_v))
        push((-row_u[1], row_u[0], -row_u[3], row_u[2]), s, i, by_u)
        push((-row_v[1], row_v[0], -row_v[3], row_v[2]), s, i, by_v)


class Aberration:
    """Fits steps that move some points by given amounts.

    Args:
        points: In the block's coordinates, in shape (4, points).
        moves: What the steps should add to them.
        normal: Takes the block's coordinates to normalised ones.

    Attributes:
        size: The rms of the moves over that of the points, in normalised coordinates.
    """

    def __init__(self, points: Array, moves: Array, normal: Array) -> None:
        known = np.isfinite(moves).all(axis=0) & np.isfinite(points).all(axis=0)
        self.points, self.moves, self.normal = points[:, known], moves[:, known], normal
        self.amplitude = np.linalg.norm(normal @ self.points)
        enough = 4 * known.sum() > len(_PHASES) * len(_POWERS)
        self.size = np.linalg.norm(normal @ self.moves) / self.amplitude if enough else 0.0

    def cubic(self) -> list[Step]:
        """The terms of the second order, in one step. It serves uncoupled optics only."""
        if self.size < _NEGLIGIBLE or not is_uncoupled(self.normal):
            return []
        x, px, y, py = self.points
        leans_x, leans_y = _leans(self.normal[:2, :2], 4), _leans(self.normal[2:, 2:], 3)
        none = np.zeros_like(x)
        terms = [np.outer([-lean, 1, 0, 0], (x + lean * px) ** 2) for lean in leans_x]
        for lean in leans_y:
            v = y + lean * py
            terms.append(np.array([none, v * v, -2 * lean * x * v, 2 * x * v]))
            terms.append(np.array([-v * v, none, -2 * lean * px * v, 2 * px * v]))
        fit = self._fit(np.array(terms), self.moves)
        cubes = [Cube(*each) for each in zip(leans_x, fit[:4].tolist(), strict=True)]
        mixed = [Mixed(*each) for each in zip(leans_y, floats(fit[4:].reshape(3, 2)), strict=True)]
        return [Step(_cubic, Cubic(tuple(cubes), tuple(mixed)))]  # type: ignore[arg-type]

    def polynomial(self) -> list[Step]:
        """All terms of the second and third order, in ten steps."""
        if self.size < _NEGLIGIBLE:
            return []
        x, px, y, py = self.normal
        rows = [
            (np.cos(a) * x + np.sin(a) * px, np.cos(b) * y + np.sin(b) * py) for a, b in _PHASES
        ]
        terms = np.concatenate([_flows(u, v, self.points) for u, v in rows])
        strengths = np.zeros((len(rows), len(_POWERS)))
        for _ in range(3):  # since each kick moves the points on which the next one acts
            moved = self.points
            for (u, v), own in zip(rows, strengths, strict=True):
                moved = moved + np.tensordot(own, _flows(u, v, moved), 1)
            lacking = self.points + self.moves - moved
            strengths += self._fit(terms, lacking).reshape(strengths.shape)
        return [
            Step(_polynomial, Polynomial(floats(u), floats(v), floats(own[:4]), floats(own[4:])))
            for (u, v), own in zip(rows, strengths, strict=True)
        ]

    def _fit(self, terms: Array, moves: Array) -> Array:
        columns = (self.normal @ terms).reshape(len(terms), -1).T
        norms = np.linalg.norm(columns, axis=0)
        return (
            np.linalg.lstsq(columns / norms, (self.normal @ moves).ravel(), rcond=1e-8)[0] / norms
        )


def _leans(normal: Array, count: int) -> list[float]:
    """The t for which ``x + t px`` lie at evenly spread phases, from t = 0. None is infinite."""
    x, px = np.linalg.inv(normal)  # as rows in normalised coordinates
    start, end = (np.arctan2(row[1], row[0]) for row in (x, px))
    phases = np.pi * np.arange(count) / count
    crowded = abs(np.sin(start + phases - end)) < 0.1
    phases[1:] += 0.25 * crowded[1:]
    rows = np.column_stack([np.cos(start + phases), np.sin(start + phases)]) @ normal
    return [0.0, *(rows[1:, 1] / rows[1:, 0]).tolist()]


def _flows(row_u: Array, row_v: Array, points: Array) -> Array:
    """How each of ``_POWERS`` moves the points, in shape (powers, 4, points)."""
    u, v, (a, b) = row_u @ points, row_v @ points, _POWERS.T[..., None]
    by_u, by_v = a * u ** np.maximum(a - 1, 0) * v**b, b * u**a * v ** np.maximum(b - 1, 0)
    way_u, way_v = -SYMPLECTIC @ row_u, -SYMPLECTIC @ row_v
    return by_u[:, None] * way_u[:, None] + by_v[:, None] * way_v[:, None]
