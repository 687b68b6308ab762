"""The steps of a fast ring, as the numbers that ``_ring_kernels`` reads."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._checks import Array
from ..forces import Force
from . import _ring_kernels as kernels

SYMPLECTIC = np.kron(np.eye(2), [[0.0, 1.0], [-1.0, 0.0]])

_NOTHING = 1e-7  # radians per unit of p, below which a stretch has no chromaticity
_MOST = 32.0  # and above which its shears are split, since they only approach a rotation
_SQUARE = 1e-8  # the corner of a rectangle, as a share of its side


class Step(NamedTuple):
    kind: int
    numbers: Array
    force: Force | None = None  # whose packed form follows the numbers
    skips: int = 0  # of a screen: how many steps it stands before


class Program(NamedTuple):
    """Steps, as ``track`` takes them. Addresses hold in this process only."""

    steps: Any
    numbers: Array

    @classmethod
    def of(cls, steps: Iterable[Step]) -> "Program":
        rows, parts, at = [], [np.empty(0)], 0
        for kind, numbers, force, extra in steps:
            if force is not None:
                kernel = force._complex_kernel if kind == kernels.VACUUM else force._kernel
                numbers, extra = np.append(numbers, force._packed), kernel.compiled.address
            rows.append((kind, at, extra))
            parts.append(numbers)
            at += len(numbers)
        return cls(np.array(rows, np.int64).reshape(-1, 3), np.concatenate(parts))


def step(kind: int, *numbers: Any, force: Force | None = None) -> Step:
    return Step(kind, np.concatenate([np.ravel(each) for each in numbers], dtype=float), force)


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
        if all(map(_is_uncoupled, (matrix, self.own, normal))):
            planes = [_squares(self.own[k, k], normal[k, k], at_kick) for k in _PLANES]
            if all(planes):
                self.basis = block_diag(*(basis for basis, _ in planes))
                self.shears = np.array([shears for _, shears in planes]) / (2 * self.repeats)

    def steps(self, following: Array) -> list[Step]:
        """The steps, which end in the coordinates of the ``following`` basis."""
        inverse = np.linalg.inv(self.basis)
        matrix = _symplectic(following @ self.matrix @ inverse)
        if self.shears is not None and _is_uncoupled(matrix):
            if not self.shears.any() and abs(matrix - np.eye(4)).max() < 1e-14:
                return []
            blocks = [np.eye(4)] * (self.repeats - 1) + [matrix]
            return [
                step(kernels.SECTION, self.shears[0], each[:2, :2], self.shears[1], each[2:, 2:])
                for each in blocks
            ]
        values, vectors = np.linalg.eigh(self.own / self.repeats)
        rows = (vectors * np.sqrt(abs(values))).T @ self.normal @ inverse
        shears = [
            step(kernels.SHEAR, row, np.sign(v)) for row, v in zip(rows, values, strict=True) if v
        ]
        return [*shears * self.repeats, step(kernels.MATRIX, matrix)]


_PLANES = slice(0, 2), slice(2, 4)


def _squares(own: Array, normal: Array, at_kick: bool) -> Any:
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


def _is_uncoupled(matrix: Array) -> bool:
    return not (matrix[:2, 2:].any() or matrix[2:, :2].any())


def _symplectic(matrix: Array) -> Array:
    """Newton's steps to the nearest symplectic matrix, so that no rounding piles up over turns."""
    for _ in range(2):
        matrix = matrix @ (3 * np.eye(4) + SYMPLECTIC @ matrix.T @ SYMPLECTIC @ matrix) / 2
    return matrix


def slip(terms: Array) -> Step:
    """zeta gains this polynomial in p, of up to the fourth power."""
    return step(kernels.SLIP, terms, np.zeros(5 - len(terms)))


def rotation(tunes: Iterable[float]) -> Array:
    """Turns of the normalised planes."""
    angles = [2 * math.pi * tune for tune in tunes]
    return block_diag(*([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles))


def multipole(orbit: Array, coefficients: Any) -> list[Step]:
    """The kick ``px - i py += sum(coefficients[k] (x + i y)^k)`` from k = 2.

    ``orbit`` has the closed orbit's x and y from the magnet's axis, in powers of p.
    """
    terms = np.trim_zeros(np.asarray(coefficients, complex)[2:], "b")
    if len(terms) == 1 and not terms.imag.any() and not (orbit[1].any() or orbit[0, 0]):
        return [step(kernels.SEXTUPOLE, orbit[0, 1:], terms.real)]
    pairs = np.column_stack([terms.real, terms.imag])[::-1]
    return [step(kernels.MULTIPOLE, orbit, len(terms), pairs)] if len(terms) else []


def pipe(rows: Array, flat: Array, corner: Array) -> tuple[Step, Array, Array]:
    """A rectangle of half-sides ``flat + corner`` with elliptic corners, and a diamond within it.

    ``rows`` give the two distances from its centre, by the coordinates, p and 1.
    """
    sides, corner = flat + corner, np.where(corner > 0, corner, _SQUARE * flat)
    return step(kernels.PIPE, rows / corner[:, None], sides / corner - 1), rows, sides


def polygon(rows: Array, vertices: Array) -> tuple[Step, Array, Array]:
    """The same of an outline, whose diamond is about the origin and may be empty."""
    from matplotlib.path import Path

    closed = np.vstack([vertices, vertices[:1]])
    start, edge = closed[:-1], np.diff(closed, axis=0)
    along = np.clip(-(start * edge).sum(axis=1) / ((edge**2).sum(axis=1) + 1e-300), 0, 1)
    radius = np.hypot(*(start + along[:, None] * edge).T).min()
    radius = radius if Path(closed).contains_point((0, 0)) else 1e-30
    return step(kernels.POLYGON, rows, len(vertices), closed), rows, np.full(2, radius)


def screened(apertures: list[tuple[Step, Array, Array]]) -> list[Step]:
    """The apertures that matter, behind one quick test that lets small orbits pass them all."""
    steps: list[Step] = []
    for each, *_ in apertures:
        if not (steps and _is_within(steps[-1], each)):
            while steps and _is_within(each, steps[-1]):
                steps.pop()
            steps.append(each)
    if len(steps) < 3:
        return steps
    weights = np.max([(abs(rows) / half[:, None]).sum(axis=0) for _, rows, half in apertures], 0)
    screen = step(kernels.SCREEN, weights[:5], 1 - weights[5])
    return [screen._replace(skips=len(steps)), *steps]


def _is_within(inner: Step, outer: Step) -> bool:
    """Whether they are pipes of one shape at one place, and the first is no wider."""
    if not inner.kind == outer.kind == kernels.PIPE:
        return False
    (a, flat_a), (b, flat_b) = (
        (each.numbers[:12].reshape(2, 6), each.numbers[12:]) for each in (inner, outer)
    )
    ratio = (abs(b).max(axis=1) / abs(a).max(axis=1))[:, None]
    alike = np.allclose(flat_a, flat_b) and np.allclose(a * ratio, b, 1e-9, 1e-9 * abs(b).max())
    return bool(alike and (ratio <= 1 + 1e-9).all())
