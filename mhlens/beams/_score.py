"""The score ``-d ln psi`` of a beam's density psi, from points of the beam alone.

For any function f, ``<s f> = <df>``, which gives the score s in a basis by least squares
(Hyvärinen's score matching).
"""

from itertools import combinations_with_replacement

import numpy as np

from .._checks import Array

FINE, LINEAR = range(2)  # the two scores: in the whole basis, and that of a Gaussian

_WIDTH = 12.0  # the squared amplitude at which the basis stops growing as a polynomial
_STEP = 1e-6
_BLOCK = 16_384


class Score:
    """A fit to weighted points.

    Args:
        points: A row for x, px, y and py, and for delta and zeta if they vary, all in rms sizes.
        weights: Of the points.
    """

    def __init__(self, points: Array, weights: Array) -> None:
        weights, values, count = weights / weights.sum(), _basis(points), len(points)
        gram = (values * weights) @ values.T
        slopes = np.column_stack(
            [
                (_basis(points + _STEP * step[:, None]) - values) @ weights
                for step in np.eye(count)[:4]
            ]
        )
        self.coefficients = np.zeros((2, *slopes.shape))
        self.coefficients[FINE] = np.linalg.lstsq(gram, slopes / _STEP, rcond=1e-9)[0]
        self.coefficients[LINEAR, :count] = np.linalg.inv(gram[:count, :count])[:, :4]

    def __call__(self, points: Array) -> Array:
        """By kind, coordinate (x, px, y, py) and point."""
        blocks = np.array_split(points, 1 + points.shape[1] // _BLOCK, axis=1)
        by_row = self.coefficients.transpose(0, 2, 1)
        return np.concatenate([by_row @ _basis(block) for block in blocks], axis=-1)


def _basis(points: Array) -> Array:
    """The coordinates themselves, and their products up to cubes, tamed at large amplitudes."""
    products: dict[tuple[int, ...], Array] = {(): 1 / (1 + (points[:4] ** 2).sum(axis=0) / _WIDTH)}
    for degree in 1, 2, 3:
        for powers in combinations_with_replacement(range(len(points)), degree):
            products[powers] = products[powers[:-1]] * points[powers[-1]]
    return np.array([*points, np.ones(points.shape[1]), *products.values()])
