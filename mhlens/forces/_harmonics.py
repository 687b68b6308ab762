"""Forces given by a Fourier series."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._elementary import complex_sincos, fma, sincos
from ._force import Force
from ._fourier import fourier
from ._kernel import Kernel

MAX_HARMONICS = 10_000


def _harmonics(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    # packed: code, harmonics, period, mean slope, shift, then (sin, cos) of each harmonic.
    # work: the fundamental's sine and cosine, then those of the harmonic in hand.
    period, mean_slope, shift = packed[2], packed[3], packed[4]
    quarters = 4.0 / period
    for i in range(n):
        work[i], work[n + i] = sincos(q[i] * quarters)
    for i in range(n):
        work[2 * n + i], work[3 * n + i] = work[i], work[n + i]
    for i in range(n):
        f[i], df[i] = fma(mean_slope, q[i], shift), mean_slope
    for j in range(int(packed[1])):
        if j:
            for i in range(n):
                s, c = work[2 * n + i], work[3 * n + i]
                work[2 * n + i] = fma(s, work[n + i], c * work[i])
                work[3 * n + i] = fma(c, work[n + i], -s * work[i])
        a, b, rate = packed[5 + 2 * j], packed[6 + 2 * j], 2 * math.pi * (j + 1) / period
        for i in range(n):
            s, c = work[2 * n + i], work[3 * n + i]
            f[i] += fma(a, s, b * c)
            df[i] = fma(rate, fma(a, c, -b * s), df[i])


def _harmonics_complex(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, _: int) -> None:
    period, mean_slope, shift = packed[2], packed[3], packed[4]
    for i in range(n):
        work[i], f[i], df[i] = df[i], fma(mean_slope, q[i], shift), mean_slope * df[i]
    for j in range(int(packed[1])):
        a, b, quarters = packed[5 + 2 * j], packed[6 + 2 * j], 4.0 * (j + 1) / period
        for i in range(n):
            s, c = complex_sincos(q[i] * quarters, work[i] * quarters)
            f[i] += a * s.real + b * c.real
            df[i] += a * s.imag + b * c.imag


class Harmonics(Force):
    """``shift + mean_slope*q + sum(sin[n-1] sin(n k q) + cos[n-1] cos(n k q))``, n = 1, 2, ...

    with ``k = 2 pi / period``. The standard map is ``Harmonics(sin=[K], mean_slope=2)``.

    Args:
        sin: The amplitudes of the sines, from the fundamental up.
        cos: Those of the cosines.
        period: The fundamental's, in q.
        mean_slope: The slope of a line that is added.
        shift: A constant that is added.

    Example:
        >>> print(mh.Harmonics([1, 0, 0.5], period=4)(1.0))
        0.5
    """

    period: float
    sin: Array
    cos: Array
    shift: float
    _mean_slope: float
    _kernel = Kernel(_harmonics, code=3)
    _complex_kernel = Kernel(_harmonics_complex)

    def __init__(
        self,
        sin: ArrayLike = (),
        cos: ArrayLike = (),
        period: float = 2 * math.pi,
        mean_slope: float = 0.0,
        shift: float = 0.0,
    ) -> None:
        sin, cos = _amplitudes("sin", sin), _amplitudes("cos", cos)
        period, shift = _checks.length("period", period), _checks.real("shift", shift)
        mean_slope = _checks.real("mean_slope", mean_slope)
        terms = np.zeros((max(len(sin), len(cos)), 2))
        terms[: len(sin), 0], terms[: len(cos), 1] = sin, cos
        self._set(sin=sin, cos=cos, period=period, shift=shift)
        self._set(_mean_slope=mean_slope, rise=mean_slope * period)
        self._set(_packed=np.append([3, len(terms), period, mean_slope, shift], terms))

    @property
    def mean_slope(self) -> float:
        """k0 = rise / period."""
        return self._mean_slope

    @property
    def half_width(self) -> float:
        """Infinite: f is analytic everywhere, though it grows as ``cosh(n k Im q)``."""
        return math.inf

    def twin(self) -> "Harmonics":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        return Harmonics(self.sin, -self.cos, self.period, self.mean_slope, -self.shift)

    @property
    def _waves(self) -> tuple[Any, Any]:
        """Wave numbers k and amplitudes c: the periodic part is ``Re sum(c exp(i k q))``."""
        count = max(len(self.sin), len(self.cos))
        sin, cos = (np.pad(each, (0, count - len(each))) for each in (self.sin, self.cos))
        return np.arange(1, count + 1) * (2 * math.pi / self.period), cos - 1j * sin


def series(force: Force, mean_slope: float, count: int) -> Harmonics:
    """The first ``count`` harmonics of a periodic force made of pieces, with this mean slope."""
    assert force.period
    c = fourier(lambda q: force(q) - mean_slope * q, force._knots, force.period, count)
    return Harmonics(-c.imag[1:], c.real[1:], force.period, mean_slope, c.real[0])


def _amplitudes(name: str, values: ArrayLike) -> Array:
    amplitudes = _checks.finite_array(name, values)
    if len(amplitudes) > MAX_HARMONICS:
        raise ValueError(f"{name} may hold at most {MAX_HARMONICS:,} harmonics")
    return np.trim_zeros(amplitudes, "b")
