"""The linear optics between two kicks, with their chromaticity."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._checks import Array
from ...forces import fma, inline
from ._block import PX, PY, ZETA, ZETA_MOVES, P, X, Y, dot, push
from ._step import Four, Step, StepKernel, Two, floats, load

SYMPLECTIC = np.kron(np.eye(2), [[0.0, 1.0], [-1.0, 0.0]])

_PLANES = slice(0, 2), slice(2, 4)
_NOTHING = 1e-7  # radians per unit of p, below which a stretch has no chromaticity
_MOST = 32.0  # and above which its shears are split, since they only approach a rotation


class Plane(NamedTuple):
    """The flows of ``p drift px^2`` and of ``p focus x^2``, and then a matrix."""

    drift: float
    focus: float
    matrix: tuple[Two, Two]


class Section(NamedTuple):
    """Uncoupled optics."""

    x: Plane
    y: Plane


class Matrix(NamedTuple):
    """Coupled optics, on momentum."""

    rows: tuple[Four, Four, Four, Four]


class Shear(NamedTuple):
    """The flow of ``sign p (row . u)^2 / 2``, where u is (x, px, y, py)."""

    row: Four
    sign: float


@inline
def _through(k: Plane, x: float, px: float, zeta: float, twice_p: float) -> tuple[float, ...]:
    drift = k.drift * px
    x, zeta = fma(twice_p, drift, x), fma(drift, px, zeta)
    focus = k.focus * x
    px, zeta = fma(-twice_p, focus, px), fma(focus, x, zeta)
    (a, b), (c, d) = k.matrix
    return fma(b, px, a * x), fma(d, px, c * x), zeta


@inline
def across(k: Section, s: Array, i: int) -> float:
    """Move orbit i, but for its zeta, which is returned."""
    twice_p = s[P + i] + s[P + i]
    x, px, zeta = _through(k.x, s[X + i], s[PX + i], s[ZETA + i], twice_p)
    y, py, zeta = _through(k.y, s[Y + i], s[PY + i], zeta, twice_p)
    s[X + i], s[PX + i], s[Y + i], s[PY + i] = x, px, y, py
    return zeta


@StepKernel
def _section(s: Array, n: int, c: Array) -> None:
    k = load(Section, c)
    if s[ZETA_MOVES]:
        for i in range(n):
            s[ZETA + i] = across(k, s, i)
    else:
        for i in range(n):
            across(k, s, i)


@StepKernel
def _matrix(s: Array, n: int, c: Array) -> None:
    x, px, y, py = load(Matrix, c).rows
    for i in range(n):
        new = dot(x, s, i), dot(px, s, i), dot(y, s, i), dot(py, s, i)
        s[X + i], s[PX + i], s[Y + i], s[PY + i] = new


@StepKernel
def _shear(s: Array, n: int, c: Array) -> None:
    row, sign = load(Shear, c)
    for i in range(n):
        t = dot(row, s, i)
        push((row[1], -row[0], row[3], -row[2]), s, i, sign * t * s[P + i])
        s[ZETA + i] = fma(0.5 * sign * t, t, s[ZETA + i])


class Stretch:
    """Linear optics ``matrix @ exp(p J S)``, as steps that start from coordinates which suit them.

    In each plane of an uncoupled stretch, S is a sum of two squares. With those as coordinates, or
    at least with x kept where a kick needs it, each is one shear.

    Args:
        matrix: 4 x 4, in x, px, y and py.
        chromatic: S.
        normal: Takes those to normalised coordinates at the start.
        at_kick: Whether x and y must stay as they are. If not, the coordinates are normalised.

    Attributes:
        basis: Takes x, px, y and py at the start to the steps' coordinates.
    """

    def __init__(self, matrix: Array, chromatic: Array, normal: Array, at_kick: bool) -> None:
        self.matrix, self.normal = matrix, normal
        self.own = _congruent(chromatic, normal)
        self.own[abs(self.own) < _NOTHING] = 0
        self.repeats = max(1, math.ceil(abs(np.linalg.eigvalsh(self.own)).max() / _MOST))
        self.basis, self.shears = (np.eye(4) if at_kick else normal), None
        if all(map(is_uncoupled, (matrix, self.own, normal))):
            x, y = (_squares(self.own[k, k], normal[k, k], at_kick) for k in _PLANES)
            if x and y:
                self.basis = block_diag(x[0], y[0])
                self.shears = np.array([x[1], y[1]]) / (2 * self.repeats)

    def steps(self, following: Array) -> list[Step]:
        """The steps, which end in the coordinates of the ``following`` basis."""
        inverse = np.linalg.inv(self.basis)
        matrix = _symplectic(following @ self.matrix @ inverse)
        if self.shears is not None and is_uncoupled(matrix):
            if not self.shears.any() and abs(matrix - np.eye(4)).max() < 1e-14:
                return []
            shears = self.shears.tolist()

            def plane(k: int, matrix: Array) -> Plane:
                return Plane(shears[k][0], shears[k][1], floats(matrix[_PLANES[k], _PLANES[k]]))

            matrices = [np.eye(4)] * (self.repeats - 1) + [matrix]
            return [Step(_section, Section(plane(0, m), plane(1, m))) for m in matrices]
        values, vectors = np.linalg.eigh(self.own / self.repeats)
        rows = (vectors * np.sqrt(abs(values))).T @ self.normal @ inverse
        shears = [
            Step(_shear, Shear(floats(row), float(np.sign(value))))
            for row, value in zip(rows, values, strict=True)
            if value
        ]
        return [*shears * self.repeats, Step(_matrix, Matrix(floats(matrix)))]


def rotation(tunes: Iterable[float]) -> Array:
    """Turns of the normalised planes."""
    angles = [2 * math.pi * tune for tune in tunes]
    return block_diag(*([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles))


def is_uncoupled(matrix: Array) -> bool:
    """Whether it keeps the planes apart."""
    return not (matrix[:2, 2:].any() or matrix[2:, :2].any())


def _squares(own: Array, normal: Array, at_kick: bool) -> tuple[Array, Two] | None:
    """One plane's basis, and the factors of px^2 and x^2 in it; None if they would be large."""
    if not at_kick:
        (x, px), vectors = np.linalg.eigh(own)
        vectors[:, 1] *= np.sign(np.linalg.det(vectors))
        return vectors.T @ normal, (px, x)
    (a, c), (_, b) = normal.T @ own @ normal
    if c * c > 100 * abs(a * b):
        return None
    lean = c / b if c else 0.0
    return np.array([[1, 0], [lean, 1]]), (b, a - c * lean)


def _congruent(form: Array, basis: Array) -> Array:
    inverse = np.linalg.inv(basis)
    form = inverse.T @ form @ inverse
    return (form + form.T) / 2


def _symplectic(matrix: Array) -> Array:
    """Newton's steps to the nearest symplectic matrix, so that no rounding piles up over turns."""
    for _ in range(2):
        matrix = matrix @ (3 * np.eye(4) + SYMPLECTIC @ matrix.T @ SYMPLECTIC @ matrix) / 2
    return matrix
