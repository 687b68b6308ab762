"""McMillan's force, which is integrable in one plane and, as a round lens, in two."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._elementary import fma, reciprocal
from ._force import Force
from ._kernel import Kernel


def _mcmillan(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    # packed: code, a
    a = packed[1]
    for i in range(n):
        x = q[i]
        w = 1.0 / fma(x, x, 1.0)
        f[i] = a * w * x
        if with_slope:
            df[i] = a * w * fma(2.0, w, -1.0)


def _mcmillan_complex(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, _: int) -> None:
    a = packed[1]
    for i in range(n):
        w = complex(q[i], df[i])
        value = w * reciprocal(1.0 + w * w)
        f[i], df[i] = a * value.real, a * value.imag


class McMillan(Force):
    """``f(q) = a q / (1 + q^2)``: the kick of an electron beam of density ``1 / (1 + r^2)^2``.

    Its map is integrable, and so is that of its round lens, in four dimensions (Zolkin,
    Nagaitsev and Morozov, "Dynamics of McMillan mappings II", arXiv:2405.05657).

    Args:
        a: The slope at 0. For ``|a| < 2`` the origin is stable, with the tune
            ``arccos(a/2) / 2 pi``.

    Example:
        >>> f = mh.McMillan(1.0)
        >>> q, p = mh.Map(f).track(1.0, 2.0, turns=1000)
        >>> print(f.invariant(1.0, 2.0), f.invariant(q, p).round(9))
        7.0 7.0
    """

    a: float
    period = rise = None
    _kernel = Kernel(_mcmillan, code=4)
    _complex_kernel = Kernel(_mcmillan_complex)

    def __init__(self, a: float) -> None:
        a = _checks.real("a", a)
        self._set(a=a, _packed=np.array([self._kernel.code, a]))

    def invariant(self, q: ArrayLike, p: ArrayLike) -> Any:
        """What the map in one plane keeps.

        Args:
            q: The position on one turn.
            p: The position on the next.

        Returns:
            ``q^2 + p^2 - a q p + q^2 p^2``.
        """
        q, p = _checks.points(q, p)
        return q * q + p * p - self.a * q * p + (q * p) ** 2

    def round_invariants(self, r: ArrayLike, p: ArrayLike) -> tuple[Any, Any]:
        """What the round map ``r[n+1] + r[n-1] = a r[n] / (1 + |r[n]|^2)`` keeps.

        Args:
            r: (x, y) at the lens on one turn, from its axis and over its scale; shape (2, ...).
            p: The same on the next turn.

        Returns:
            The angular momentum ``r x p``, and ``r^2 + p^2 - a r.p + (r.p)^2``.

        Example:
            >>> print(*mh.McMillan(1.0).round_invariants([1, 0], [2, 3]))
            3.0 16.0
        """
        (x, y), (next_x, next_y) = _vector("r", r), _vector("p", p)
        (x, next_x), (y, next_y) = _checks.points(x, next_x), _checks.points(y, next_y)
        dot = x * next_x + y * next_y
        squares = x * x + y * y + next_x * next_x + next_y * next_y
        return x * next_y - y * next_x, squares - self.a * dot + dot * dot

    @property
    def half_width(self) -> float:
        """f is analytic for ``|Im q|`` below 1, where its poles are."""
        return 1.0

    def twin(self) -> "McMillan":
        """Turn the force's graph by half a turn.

        Returns:
            ``-f(-q)``, which is this force, since it is odd.
        """
        return self

    @property
    def _singularities(self) -> Any:
        return np.array([1j])


def _vector(name: str, values: ArrayLike) -> Array:
    vector = _checks.floats(name, values)
    if vector.shape[:1] != (2,):
        raise ValueError(f"{name} must be (x, y), of shape (2, ...), not of shape {vector.shape}")
    return vector
