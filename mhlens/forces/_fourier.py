"""The Fourier coefficients of a function that is made of cubics."""

import math
from typing import Any

import numpy as np

from .._checks import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_CELLS = 8  # to a wavelength of the highest harmonic
_ORDERS = 14  # of exp's series, which reaches rounding within half a cell


def fourier(function: Any, knots: Array, period: float, count: int) -> Any:
    """c[0] to c[count], with ``function(x) = Re sum(c[k] exp(2 pi i k x / period))``.

    The function repeats with the period, and is close to a cubic between ``knots``. Gauss's rule
    integrates each piece, so no jump or noise folds into a low harmonic. About the middles of
    even cells the exponential is a short series, each term of which is one FFT.
    """
    cells = _CELLS * count
    width = period / cells
    edges = np.union1d(np.arange(cells + 1), knots % period / width)  # in cells
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + _NODES)
    cell = np.minimum(edges[:-1].astype(int), cells - 1)
    terms, from_middle = function(x * width) * half * _WEIGHTS, x - (cell[:, None] + 0.5)
    rate = -2j * math.pi * np.arange(count + 1) / cells
    c = np.zeros(count + 1, complex)
    for order in range(_ORDERS):
        moments = np.bincount(cell, terms.sum(axis=1), cells)
        c += rate**order / math.factorial(order) * np.fft.rfft(moments)[: count + 1]
        terms *= from_middle
    c *= 2 / cells * np.exp(rate / 2)
    c[0] /= 2
    return c
