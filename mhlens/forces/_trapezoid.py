"""The paper's smoothed trapezoid, Delta."""

import math
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array, Rational
from ._elementary import arcsine, complex_sincos, complex_sqrt, fma, horner, terms
from ._force import Force
from ._kernel import Kernel
from ._piecewise import PiecewiseLinear

_CORNERS = PiecewiseLinear([0, 1, 0, -1], [1, 1, 1, 1])

# Delta is even about q = 1/2, and Delta - 1/2 is odd about q = 3/2. That folds it onto the corner
# |r| <= 1/2, where, with k = 1 - eps,
#
#     Delta[1 + r] = arcsin(k sin(pi r/2)) / pi + arccos(k cos(pi r/2)) / pi = r A + sqrt(B).
#
# However sharp the corner, A and B are smooth functions of r^2, so short polynomials give them to
# rounding. The slope is dA + r dB / sqrt(B), with dA = d(r A)/dr and dB = dB/d(r^2).
#
# packed: code, eps, phase, mean slope, shift; then A, B, dA and dB, highest power first
_A, _B = 13, 10  # their numbers of terms
_AT_A, _AT_B, _AT_DA, _AT_DB = accumulate([5, _A, _B, _A])
_DB = _B - 1


def _corner(eps: float) -> Array:
    """A, B, dA and dB. The derivatives, in which nothing cancels, are interpolated."""
    k, gap = 1 - eps, eps * (2 - eps)

    def fit(count: int, function: Callable[[Array, Array, Array], Array]) -> Any:
        r = np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) / 2  # Chebyshev's nodes in r^2
        values = function(r, k * np.sin(np.pi / 2 * r), k * np.cos(np.pi / 2 * r))
        return np.linalg.solve(np.vander(r * r), values)

    def arccos(s: Any, c: Any) -> Any:
        return np.arctan2(np.sqrt(gap + s * s), c) / np.pi

    da = fit(_A, lambda r, s, c: c / np.sqrt(gap + c * c) / 2)
    db = fit(_DB, lambda r, s, c: arccos(s, c) * s / np.sqrt(gap + s * s) / (2 * r))
    a, b = da / np.arange(2 * _A - 1, 0, -2), np.polyint(db, k=arccos(0.0, k) ** 2)
    return np.concatenate([a, b, da, db])


def _trapezoid(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    # work: r, then B or its root. Until the last pass, df is the distance from the nearest minimum.
    phase, mean_slope, middle = packed[2] - 0.5, packed[3], packed[4] + 0.5
    a, b = terms(packed, _AT_A, _A), terms(packed, _AT_B, _B)
    for i in range(n):
        t = q[i] + phase
        t = fma(-4.0, np.rint(0.25 * t), t)
        r = 0.5 - abs(abs(t) - 1.0)
        df[i], work[i], work[n + i] = t, r, horner(b, r * r)
    for i in range(n):
        r, root = work[i], math.sqrt(work[n + i])
        swing = 0.5 - fma(r, horner(a, r * r), root)
        work[n + i] = root
        f[i] = fma(mean_slope, q[i], middle + math.copysign(swing, abs(df[i]) - 1.0))
    if with_slope:
        da, db = terms(packed, _AT_DA, _A), terms(packed, _AT_DB, _DB)
        for i in range(n):
            r = work[i]
            slope = fma(r / work[n + i], horner(db, r * r), horner(da, r * r))
            df[i] = mean_slope + math.copysign(slope, df[i])


def _trapezoid_complex(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, _: int) -> None:
    # arccos is pi/2 less arcsin. work: k sin, then k cos, as real and imaginary parts
    k, phase, mean_slope, middle = 1.0 - packed[1], packed[2], packed[3], packed[4] + 0.5
    for i in range(n):
        s, c = complex_sincos(q[i] + phase, df[i])
        work[i], work[n + i], work[2 * n + i], work[3 * n + i] = s.real, s.imag, c.real, c.imag
    for i in range(n):
        f[i], df[i] = fma(mean_slope, q[i], middle), mean_slope * df[i]
    for at in (0, 2 * n):
        for i in range(n):
            z = complex(k * work[at + i], k * work[at + n + i])
            angle = arcsine(z, complex_sqrt((1.0 - z) * (1.0 + z)))
            f[i] -= angle.real / math.pi
            df[i] -= angle.imag / math.pi


class Trapezoid(Force):
    """The paper's smoothed trapezoid, Delta, of period 4.

    The force is ``Delta[q + phase] + mean_slope*q + shift``, with
    ``Delta[q] = (arccos((1 - eps) cos(pi q/2)) - arcsin((1 - eps) sin(pi q/2))) / pi``.

    At eps = 0, Delta is ``[{0,1},{1,1},{0,1},{-1,1};0]``, a shifted F1, and ``Delta[q + 1] + q``
    is a shifted a2. Corners are rounded over about ``sqrt(eps)``, and the sides are tilted to
    a slope of ``1 - 2 eps``, which adds chaos: ``smooth(Trapezoid(0), width, "logistic")`` has far
    less. Commands and ``find_lens`` know it as "delta" or "trapezoid". For a cavity,
    ``rf.trapezoid`` centres it on zero.

    The paper is Zolkin, Kharkov and Nagaitsev, arXiv:2311.17616.

    Args:
        eps: The smoothing, from 0 to 1.
        phase: Moves the wave to the left, in q.
        mean_slope: The slope of a line that is added.
        shift: A constant that is added. With ``phase=1.5, shift=-0.5`` the force is odd.

    Example:
        >>> print(mh.Trapezoid(0)([0.5, 1.5, 2.5, 3.5]))
        [0.  0.5 1.  0.5]
    """

    eps: float
    phase: float
    shift: float
    _mean_slope: float
    _linear: PiecewiseLinear | None = None
    _kernel = Kernel(_trapezoid, code=1)
    _complex_kernel = Kernel(_trapezoid_complex)

    def __init__(
        self, eps: float, phase: float = 0.0, mean_slope: float = 0.0, shift: float = 0.0
    ) -> None:
        eps = _checks.smoothing(eps, high=1)
        phase, shift = _checks.real("phase", phase), _checks.real("shift", shift)
        mean_slope = _checks.real("mean_slope", mean_slope)
        self._set(eps=eps, phase=phase, shift=shift, _mean_slope=mean_slope)
        self._set(period=4.0, rise=4 * mean_slope)
        if eps:
            self._set(_packed=np.append([1, eps, phase, mean_slope, shift], _corner(eps)))
        else:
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
        """Evaluate the force without rounding, at eps = 0 only.

        Args:
            q: An integer, a fraction, text such as "1/3", or a float for its shortest decimal.

        Returns:
            f(q) as a fraction.
        """
        return super().exact(q) if self._linear is None else self._linear.exact(q)

    def twin(self) -> "Trapezoid":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        return Trapezoid(self.eps, 3 - self.phase, self._mean_slope, -self.shift - 1)

    def _with_own_eps(self, eps: float) -> Force:
        return Trapezoid(eps, self.phase, self._mean_slope, self.shift)

    @property
    def _singularities(self) -> Any:
        if math.isinf(self.half_width):
            return super()._singularities
        return np.arange(4) - self.phase + 1j * self.half_width

    def _with_corners(self) -> PiecewiseLinear:
        phase, k0 = _checks.rational("phase", self.phase), _checks.rational("k0", self._mean_slope)
        edges = sorted({Fraction(0), Fraction(4), *((j - phase) % 4 for j in range(4))})
        slopes = [k0 + _CORNERS.slopes[math.floor(a + phase) % 4] for a in edges[:-1]]
        shift = _CORNERS.exact(phase) + _checks.rational("shift", self.shift)
        return PiecewiseLinear(slopes, [b - a for a, b in pairwise(edges)], shift)
