"""The exactly integrable McMillan-Suris forces, of which the paper's Pi is one."""

import cmath
import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Rational
from ._elementary import atan2, complex_log, complex_sincos, fma, sincos
from ._force import Breaks, Force
from ._kernel import Kernel, inline
from ._polynomial import PiecewisePolynomial

# packed: code, period, mean slope, offset, principal, then two factors z = x + iy, each as
# (x0, xc, xs, yc, ys) with x = x0 + xc cos + xs sin and y = yc cos + ys sin of 2 pi q/period.
# f = offset + mean slope * q + (period/pi) arg(z1 z2). Each x is positive, so the arg never wraps.
_ONE = (1.0, 0.0, 0.0, 0.0, 0.0)
_HEAD = 5  # numbers in front of the factors
_ON_CIRCLE = 1e-14


@inline
def _factor(z: Any, s: float, c: float) -> tuple[float, float, float]:
    """x, y and the derivative of arg z by the angle."""
    x, y = fma(z[1], c, fma(z[2], s, z[0])), fma(z[3], c, z[4] * s)
    dx, dy = fma(z[2], c, -z[1] * s), fma(z[4], c, -z[3] * s)
    return x, y, fma(x, dy, -y * dx) / fma(x, x, y * y)


def _suris(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    period, mean_slope, offset = packed[1], packed[2], packed[3]
    first = (packed[5], packed[6], packed[7], packed[8], packed[9])
    second = (packed[10], packed[11], packed[12], packed[13], packed[14])
    quarters, scale, inverse = 4.0 / period, period / math.pi, 1.0 / period
    for i in range(n):
        f[i], df[i] = sincos(q[i] * quarters)
    for i in range(n):
        x1, y1, rate1 = _factor(first, f[i], df[i])
        x2, y2, rate2 = _factor(second, f[i], df[i])
        f[i], work[i] = fma(x1, x2, -y1 * y2), fma(x1, y2, x2 * y1)
        if with_slope:
            df[i] = fma(2.0, rate1 + rate2, mean_slope)
    for i in range(n):
        f[i] = fma(scale, atan2(work[i], f[i]), offset)
    if packed[4]:
        for i in range(n):
            value = fma(mean_slope, q[i] - period * np.rint(q[i] * inverse), f[i])
            f[i] = value - period * np.rint(value * inverse)
    else:
        for i in range(n):
            f[i] = fma(mean_slope, q[i], f[i])


def _factors(packed: Any) -> Any:
    """The two rows (x0, xc, xs, yc, ys)."""
    return packed[_HEAD:].reshape(2, len(_ONE))


def _suris_complex(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, _: int) -> None:
    # A factor's arg continues to log((x + iy) / (x - iy)) / 2i. work: the sine and the cosine
    period, mean_slope, offset = packed[1], packed[2], packed[3]
    quarters, scale = 4.0 / period, period / (2 * math.pi)
    for i in range(n):
        s, c = complex_sincos(q[i] * quarters, df[i] * quarters)
        work[i], work[n + i], work[2 * n + i], work[3 * n + i] = s.real, s.imag, c.real, c.imag
    for i in range(n):
        f[i], df[i] = fma(mean_slope, q[i], offset), mean_slope * df[i]
    for at in (5, 10):
        x0, xc, xs, yc, ys = (
            packed[at],
            packed[at + 1],
            packed[at + 2],
            packed[at + 3],
            packed[at + 4],
        )
        for i in range(n if xc or xs or yc or ys else 0):
            s, c = complex(work[i], work[n + i]), complex(work[2 * n + i], work[3 * n + i])
            x, iy = x0 + xc * c + xs * s, 1j * (yc * c + ys * s)
            ratio = complex_log(x + iy) - complex_log(x - iy)
            f[i] += scale * ratio.imag
            df[i] -= scale * ratio.real


class Suris(Force):
    """``f(q) = 2 arctan(Im z / Re z)``, ``z = L1 exp(i phi) + L2 exp(i (psi - q)) + L3 exp(i q)``.

    ``Suris(delta)`` is ``2 arctan(delta sin q / (1 + delta cos q))``; above delta = 1 its
    continuous branch has mean slope 2 and is an RF waveform.

    The family is that of Suris (1989), and ``invariant`` gives what its map keeps.

    Args:
        delta: L3 / L1. Give it or ``lambda3``.
        lambda1: L1, the weight of the invariant's terms in q alone and in p alone.
        lambda2: L2, that of its term in p + q.
        lambda3: L3, that of its term in p - q.
        phi: The phase of L1's terms, in radians.
        psi: The phase of L2's term, in radians.
        branch: Of the arctan: "continuous" (quasiperiodic) or "principal" (periodic; it may
            jump by one period).
        period: q and f are both stretched by ``period / 2 pi``.

    Example:
        >>> f = mh.Suris(0.6)
        >>> q, p = mh.Map(f).track(0.0, 1.0, turns=1000)
        >>> print(np.isclose(f.invariant(q, p), f.invariant(0.0, 1.0)))
        True
    """

    period: float
    lambda1: float
    lambda2: float
    lambda3: float
    phi: float
    psi: float
    branch: str
    _kernel = Kernel(_suris, code=2)
    _complex_kernel = Kernel(_suris_complex)
    _unstored = ("delta",)

    def __init__(
        self,
        delta: float | None = None,
        *,
        lambda1: float = 1.0,
        lambda2: float = 0.0,
        lambda3: float | None = None,
        phi: float = 0.0,
        psi: float = 0.0,
        branch: str = "continuous",
        period: float = 2 * math.pi,
    ) -> None:
        if delta is not None and lambda3 is not None:
            raise ValueError("give delta or lambda3, not both")
        if delta is not None:
            lambda3 = _checks.real("delta", delta) * _checks.real("lambda1", lambda1)
        given = {"lambda1": lambda1, "lambda2": lambda2, "phi": phi, "psi": psi}
        given["lambda3"] = 0.0 if lambda3 is None else lambda3
        self._set(**{name: _checks.real(name, value) for name, value in given.items()})
        self._set(branch=_checks.choice("branch", branch, ("continuous", "principal")))
        self._set(period=_checks.length("period", period))
        if not (self.lambda1 or self.lambda2 or self.lambda3):
            raise ValueError("lambda1, lambda2 and lambda3 cannot all be zero")
        slope, angle, factors = self._factorise()
        at_zero = angle + sum(math.atan2(z[3], z[0] + z[1]) for z in factors)
        offset = self.period * (angle / math.pi - round(at_zero / math.pi))
        principal = branch == "principal"
        self._set(rise=0.0 if principal else slope * self.period)
        head = [2, self.period, slope, offset, principal]
        self._set(_packed=np.array([*head, *factors[0], *factors[1]], dtype=float))

    def invariant(self, q: ArrayLike, p: ArrayLike) -> Any:
        """What the map keeps, exactly.

        Args:
            q: The position on one turn.
            p: The position on the next.

        Returns:
            ``L1 (cos(p - phi) + cos(q - phi)) + L2 cos(p + q - psi) + L3 cos(p - q)``.
        """
        q, p = (x * (2 * math.pi / self.period) for x in _checks.points(q, p))
        single = self.lambda1 * (np.cos(p - self.phi) + np.cos(q - self.phi))
        return single + self.lambda2 * np.cos(p + q - self.psi) + self.lambda3 * np.cos(p - q)

    @property
    def half_width(self) -> float:
        """f is analytic for ``|Im q|`` below this: ``|ln delta|`` for ``Suris(delta)``."""
        if len(self.jumps):
            return 0.0
        nearest = max(math.hypot(z[1], z[2]) for z in _factors(self._packed))
        return -math.log(nearest) * self.period / (2 * math.pi) if nearest else math.inf

    def twin(self) -> "Suris":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        twin = self._changed(phi=-self.phi, psi=-self.psi)
        if self.branch == "continuous" and abs(twin(0) + self(0)) > self.period / 2:
            # f(0) lies midway between two branches, and -z picks the other.
            negated = {name: -getattr(self, name) for name in ("lambda1", "lambda2", "lambda3")}
            return twin._changed(**negated)
        return twin

    @property
    def _singularities(self) -> Any:
        roots = np.array([-complex(xc, xs) for _, xc, xs, _, _ in _factors(self._packed)])
        return -1j * np.log(roots[roots != 0]) * (self.period / (2 * math.pi))

    def _unwrapped(self) -> Force:
        return self._changed(branch="continuous")

    def _changed(self, **changes: Any) -> "Suris":
        return Suris(**self._parameters() | changes)

    def _factorise(self) -> tuple[int, float, list[tuple[float, ...]]]:
        """Split z, a quadratic in ``w = exp(iq)`` over w, into factors that do not wind.

        Returns f's mean slope, the constant part of arg z, and the factors.
        """
        terms = np.array(
            [self.lambda3, cmath.rect(self.lambda1, self.phi), cmath.rect(self.lambda2, self.psi)]
        )
        terms /= abs(terms).max()
        terms[abs(terms) < 1e-30] = 0
        slope, angle = -2, cmath.phase(terms[terms != 0][0])
        factors: list[tuple[float, ...]] = []
        for root in np.roots(terms):
            if abs(abs(root) - 1) <= _ON_CIRCLE:  # w - root = 2i sin(...) sqrt(w root)
                slope, angle = slope + 1, angle + (cmath.phase(root) + math.pi) / 2
            elif abs(root) < 1:  # w (1 - root/w)
                slope += 2
                factors.append((1.0, -root.real, -root.imag, -root.imag, root.real))
            else:  # -root (1 - w/root)
                u, angle = 1 / root, angle + cmath.phase(-root)
                factors.append((1.0, -u.real, u.imag, -u.imag, -u.real))
        return slope, angle, [*factors, _ONE, _ONE][:2]

    @cached_property
    def _breaks(self) -> Breaks:
        """The principal branch jumps where Re z changes sign."""
        level = self.lambda1 * math.cos(self.phi)
        size, peak = cmath.polar(self.lambda3 + cmath.rect(self.lambda2, self.psi))
        if self.branch == "continuous" or size < abs(level) or size == 0:
            return Breaks()
        angles = peak + np.array([-1, 1]) * math.acos(-level / size)
        q = np.unique(np.round(angles / (2 * math.pi), 15) % 1) * self.period
        step = 1e-9 * self.period
        jump = self.period * np.rint((self(q + step) - self(q - step)) / self.period)
        return Breaks(q[jump != 0], jump[jump != 0], 0 * q[jump != 0])

    def __repr__(self) -> str:
        text = super().__repr__()
        return text.replace("(lambda3=", "(delta=")  # first only when lambda1 is 1


class SquareWave(Force):
    """The paper's ``Pi[q] = (4/pi) arctan(sin(pi q/2) / eps)``, of period 4.

    It is a Suris force, so exactly integrable for every eps. At eps = 0 it is
    ``2 sign(sin(pi q/2))``.

    The paper is Zolkin, Kharkov and Nagaitsev, arXiv:2311.17616.

    Args:
        eps: The smoothing, from 0 up. The slope at q = 0 is 2 / eps.

    Example:
        >>> print(mh.SquareWave(1.0)(1.0).round(12))
        1.0
    """

    eps: float
    _kernel, _complex_kernel = Suris._kernel, Suris._complex_kernel

    def __init__(self, eps: float) -> None:
        eps = _checks.smoothing(eps, high=1e100)
        self._set(eps=eps, period=4.0, rise=0.0)
        self._set(_packed=np.array([2, 4, 0, 0, 0, eps, 0, 0, 0, 1, *_ONE]))
        if eps == 0:
            self._use(PiecewisePolynomial([0, 2], [[2], [-2]], 4, knot_values=[0, 0]))

    def invariant(self, q: ArrayLike, p: ArrayLike) -> Any:
        """What the map keeps, exactly.

        Args:
            q: The position on one turn.
            p: The position on the next.

        Returns:
            ``eps (cos hq + cos hp) + sin hq sin hp``, with ``h = pi/2``.
        """
        q, p = (x * (math.pi / 2) for x in _checks.points(q, p))
        return self.eps * (np.cos(q) + np.cos(p)) + np.sin(q) * np.sin(p)

    @property
    def half_width(self) -> float:
        """f is analytic for ``|Im q|`` below this: ``(2/pi) arcsinh(eps)``."""
        return 2 / math.pi * math.asinh(self.eps)

    def exact(self, q: Rational) -> Fraction:
        """Evaluate the force without rounding, at eps = 0 only.

        Args:
            q: An integer, a fraction, text such as "1/3", or a float for its shortest decimal.

        Returns:
            f(q) as a fraction.
        """
        if self.eps:
            return super().exact(q)
        rest = (q if isinstance(q, Fraction) else _checks.rational("q", q)) % 4
        return Fraction(0 if rest in (0, 2) else 2 if rest < 2 else -2)

    def twin(self) -> "SquareWave":
        """Turn the force's graph by half a turn.

        Returns:
            ``-f(-q)``, which is this force, since it is odd.
        """
        return self

    def _with_own_eps(self, eps: float) -> Force:
        return SquareWave(eps)

    @property
    def _singularities(self) -> Any:
        return np.array([0, 2]) + 1j * self.half_width
