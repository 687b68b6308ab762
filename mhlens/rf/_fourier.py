"""The harmonics of a wave."""

import math
from typing import Any

import numpy as np

from .. import _checks
from ._wave import Wave, tabulate

MAX_HARMONICS = 1000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NOTHING = 1e-9  # a smaller share of the largest harmonic is the table's error


def fourier(wave: Wave, n: int) -> Any:
    """c[0] to c[n], with ``wave(x) = Re sum(c[k] exp(i k x))``, by Gauss's rule on each cubic."""
    n = _checks.integer("harmonics", n, low=1, high=MAX_HARMONICS)
    edges = tabulate([wave], -math.pi, math.pi, cells=8 * n).x
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    values = wave(x)
    terms, turn = values * (half * _WEIGHTS).ravel() / math.pi + 0j, np.exp(-1j * x)
    c = np.zeros(n + 1, complex)
    for k in range(n + 1):
        c[k] = terms.sum()
        terms *= turn
    c[0] /= 2
    for part in (c.real, c.imag):
        part[abs(part) <= _NOTHING * abs(values).max()] = 0
    return c
