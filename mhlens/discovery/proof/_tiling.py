"""Find points in a proof's rings, exactly or in floats, and follow them under the map."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ._cells import Point, Torus
from ._geometry import cross, minus
from ._rings import Ring


class Place(NamedTuple):
    """A point lies on ``side`` of the copy of ``ring`` moved by ``cell`` periods, at K = level."""

    ring: int
    side: int
    cell: tuple[int, int]
    level: Fraction


class Face(NamedTuple):
    """The trapezoid that one side of a ring sweeps, on which K = a q + b p + c."""

    ring: int
    side: int
    corners: list[Point]
    plane: tuple[Fraction, Fraction, Fraction]
    low: Point
    high: Point

    def level(self, point: Point) -> Fraction:
        """Return K, continued past the face if need be."""
        return self.plane[0] * point[0] + self.plane[1] * point[1] + self.plane[2]

    def edges(self) -> Iterator[tuple[Point, Point]]:
        """Yield the start and the vector of each edge, anticlockwise."""
        return ((a, minus(b, a)) for a, b in pairwise([self.corners[-1], *self.corners]))


class Tiling:
    """The rings of a proof, laid over the plane."""

    def __init__(self, torus: Torus, rings: list[Ring]) -> None:
        self.torus, self.rings = torus, rings
        self.size = Fraction(torus.size, torus.scale)
        self.faces = [
            _face(i, side, ring)
            for i, ring in enumerate(rings)
            for side in range(len(ring.low) - 1)
        ]

    def copies(self, face: Face, low: Point, high: Point) -> Iterator[tuple[int, int]]:
        """Yield the moves, in periods, that may bring a face into a box."""
        q, p = (
            range(-((face.high[n] - low[n]) // self.size), (high[n] - face.low[n]) // self.size + 1)
            for n in (0, 1)
        )
        return product(q, p)

    def locate(self, point: Point) -> Place:
        """Return where a point of the plane lies; on a border, the first ring that has it."""
        for face in self.faces:
            for i, j in self.copies(face, point, point):
                here = minus(point, (i * self.size, j * self.size))
                if all(cross(edge, minus(here, a)) >= 0 for a, edge in face.edges()):
                    return Place(face.ring, face.side, (i, j), face.level(here))
        raise AssertionError("checked rings cover the plane")

    def step(self, point: Point) -> Point:
        """Return a point's image on the torus."""
        torus = self.torus
        q, p = (x * torus.scale % torus.size for x in point)
        q, p = torus.branch(torus.strip(math.floor(p)), 0, q, p)
        return q / torus.scale, p / torus.scale % self.size

    def invariant(self, q: Array, p: Array) -> Array:
        """Return K in floats. A point takes the face that it lies deepest in, so none is missed."""
        finite = np.isfinite(q) & np.isfinite(p)
        size = float(self.size)
        x, y = q[finite] % size / size, p[finite] % size / size
        order = np.argsort(x)
        x, y = x[order], y[order]
        depth, values = np.full(x.size, -np.inf), np.full(x.size, np.nan)
        for (x0, x1, y0, y1), edges, (a, b, c) in self._float_faces:
            first, last = np.searchsorted(x, (x0, x1))
            near = first + np.flatnonzero((y[first:last] >= y0) & (y[first:last] <= y1))
            u, v = x[near], y[near]
            inside = np.min([n0 * u + n1 * v + n2 for n0, n1, n2 in edges], axis=0)
            deeper = inside > depth[near]
            depth[near[deeper]], values[near[deeper]] = inside[deeper], (a * u + b * v + c)[deeper]
        result = np.full(q.shape, np.nan)
        values[order] = values.copy()
        result[finite] = values
        return result

    @cached_property
    def _float_faces(self) -> list[tuple[Array, Array, Array]]:
        """The box, inward unit normals and K of each face in the square, in units of L."""
        size, zero, faces = self.size, Fraction(0), []
        for face in self.faces:
            for i, j in self.copies(face, (zero, zero), (size, size)):
                corners = [(q / size + i, p / size + j) for q, p in face.corners]
                edges = []
                for a, b in pairwise([corners[-1], *corners]):
                    row = np.array([a[1] - b[1], b[0] - a[0], cross(a, b)], dtype=float)
                    edges.append(row / np.hypot(row[0], row[1]))
                spots = np.array(corners, dtype=float)
                box = np.column_stack([spots.min(0) - 1e-9, spots.max(0) + 1e-9]).ravel()
                plane = (
                    face.plane[0] * size,
                    face.plane[1] * size,
                    face.level((-i * size, -j * size)),
                )
                faces.append((box, np.array(edges), np.array(plane, dtype=float)))
        return faces


def _face(index: int, side: int, ring: Ring) -> Face:
    quad = [ring.low[side], ring.low[side + 1], ring.high[side + 1], ring.high[side]]
    along = minus(quad[1], quad[0]) if quad[1] != quad[0] else minus(quad[2], quad[3])
    rate = (ring.levels[1] - ring.levels[0]) / cross(along, minus(quad[3], quad[0]))
    plane = -rate * along[1], rate * along[0], ring.levels[0] - rate * cross(along, quad[0])
    corners = [corner for i, corner in enumerate(quad) if corner != quad[i - 1]]
    q, p = zip(*quad, strict=True)
    return Face(index, side, corners, plane, (min(q), min(p)), (max(q), max(p)))
