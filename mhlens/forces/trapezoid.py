"""The paper's smoothed trapezoid, Delta."""

import math
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Rational
from ._elementary import fma, sincos, small_atan
from ._kernel import Kernel
from .force import Force
from .piecewise import PiecewiseLinear

_CORNERS = PiecewiseLinear([0, 1, 0, -1], [1, 1, 1, 1])


def _trapezoid(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    # With s, c = (1 - eps) (sin, cos)(pi q/2), Delta is 1/2 - (arcsin s + arcsin c)/pi. That sum
    # is twice the angle of the point (x, s + c), where x^2 = 1 + gap + 2 root, and
    # root^2 = (1 - s^2)(1 - c^2) = gap + (s c)^2. Nothing cancels at small eps.
    eps, phase, mean_slope, middle = packed[1], packed[2], packed[3], packed[4] + 0.5
    gap = eps * (2.0 - eps)
    for i in range(n):
        f[i], df[i] = sincos(q[i] + phase)
    for i in range(n):
        s, c = (1.0 - eps) * f[i], (1.0 - eps) * df[i]
        root = math.sqrt(fma(s * c, s * c, gap))
        x = math.sqrt(fma(2.0, root, 1.0 + gap))
        f[i], work[i] = s + c, x
        if with_slope:
            df[i] = fma(0.5 * (s - c), (root - s * c + gap) / (root * x), mean_slope)
    for i in range(n):
        y, x = f[i], work[i]
        f[i] = y / (x + math.sqrt(fma(x, x, y * y)))  # the tangent of half that angle
    for i in range(n):
        f[i] = fma(mean_slope, q[i], fma(small_atan(f[i]), -4 / math.pi, middle))


class Trapezoid(Force):
    """``Delta[q + phase] + mean_slope*q + shift``, of period 4, with

    ``Delta[q] = (arccos((1 - eps) cos(pi q/2)) - arcsin((1 - eps) sin(pi q/2))) / pi``.

    At eps = 0, Delta is ``[{0,1},{1,1},{0,1},{-1,1};0]``, a shifted F1, and ``Delta[q + 1] + q``
    is a shifted a2. Corners are rounded over about ``sqrt(eps)``; eps is at most 1.
    """

    eps: float
    phase: float
    shift: float
    _mean_slope: float
    _linear: PiecewiseLinear | None = None
    _kernel = Kernel(_trapezoid, code=1)

    def __init__(
        self, eps: float, phase: float = 0.0, mean_slope: float = 0.0, shift: float = 0.0
    ) -> None:
        eps = _checks.smoothing(eps, high=1)
        phase, shift = _checks.real("phase", phase), _checks.real("shift", shift)
        mean_slope = _checks.real("mean_slope", mean_slope)
        self._set(eps=eps, phase=phase, shift=shift, _mean_slope=mean_slope)
        self._set(period=4.0, rise=4 * mean_slope)
        self._set(_packed=np.array([1, eps, phase, mean_slope, shift]))
        if eps == 0:
            linear = self._with_corners()
            assert linear._pieces is not None
            self._set(_linear=linear)
            self._use(linear._pieces)

    @property
    def half_width(self) -> float:
        """f is analytic for ``|Im q|`` below this: ``(2/pi) arccosh(1 / (1 - eps))``."""
        if self.eps == 1:
            return math.inf
        return 2 / math.pi * math.asinh(math.sqrt(self.eps * (2 - self.eps)) / (1 - self.eps))

    def exact(self, q: Rational) -> Fraction:
        return super().exact(q) if self._linear is None else self._linear.exact(q)

    def twin(self) -> "Trapezoid":
        return Trapezoid(self.eps, 3 - self.phase, self._mean_slope, -self.shift - 1)

    def _with_eps(self, eps: float) -> Force:
        return Trapezoid(eps, self.phase, self._mean_slope, self.shift)

    def _with_corners(self) -> PiecewiseLinear:
        phase, k0 = _checks.rational("phase", self.phase), _checks.rational("k0", self._mean_slope)
        edges = sorted({Fraction(0), Fraction(4), *((j - phase) % 4 for j in range(4))})
        slopes = [k0 + _CORNERS.slopes[math.floor(a + phase) % 4] for a in edges[:-1]]
        shift = _CORNERS.exact(phase) + _checks.rational("shift", self.shift)
        return PiecewiseLinear(slopes, [b - a for a, b in pairwise(edges)], shift)
