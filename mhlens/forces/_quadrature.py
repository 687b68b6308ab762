"""Integrals from zero to many points at once."""

from collections.abc import Callable

import numpy as np

from .._checks import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TOLERANCE = 1e-14
_MAX_SPLITS = 100_000


def integral_from_zero(f: Callable[[Array], Array], q: Array, knots: Array) -> Array:
    """Integrate ``f``, which is smooth between ``knots``, from 0 to each of ``q``."""
    edges = np.unique(np.concatenate([q, knots, [0.0]]))
    parts = _adaptive(f, edges[:-1], edges[1:])
    zero = np.searchsorted(edges, 0.0)
    below = -np.cumsum(parts[:zero][::-1])[::-1]
    return np.concatenate([below, [0.0], np.cumsum(parts[zero:])])[np.searchsorted(edges, q)]


def _gauss(f: Callable[[Array], Array], a: Array, b: Array) -> tuple[Array, Array]:
    half = (b - a) / 2
    values = f((a + half)[:, None] + half[:, None] * _NODES)
    return half * (values @ _WEIGHTS), half * (abs(values) @ _WEIGHTS)


def _adaptive(f: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """Halve each interval until the halves agree with the whole."""
    total = np.zeros(len(a))
    owner = np.arange(len(a))
    whole, size = _gauss(f, a, b)
    allowed = _TOLERANCE * np.maximum(size, (b - a) * 1e-3)
    while len(owner):
        if len(owner) > len(total) + _MAX_SPLITS:
            raise ValueError("the force varies too fast for its potential to converge")
        middle = (a + b) / 2
        left, right = _gauss(f, a, middle)[0], _gauss(f, middle, b)[0]
        again = (abs(left + right - whole) > allowed[owner]) & (a < middle) & (middle < b)
        np.add.at(total, owner[~again], (left + right)[~again])
        a, b = np.append(a[again], middle[again]), np.append(middle[again], b[again])
        whole, owner = np.append(left[again], right[again]), np.tile(owner[again], 2)
    return total
