"""Round the kinks and jumps of a piecewise force."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from . import _logistic
from ._force import Force, require_force
from ._polynomial import PiecewisePolynomial

_MAX_OVERLAPS = 5_000_000
_FINEST = 1e-9  # of the largest |knot|; floats could not place a narrower corner


def smooth(force: Force, eps: float, rule: str = "local") -> Force:
    """Round each kink and jump over about ``eps`` to either side, keeping period and rise.

    Take ``rule="logistic"`` to keep an integrable map regular. A kink ``max(r, 0)`` becomes
    ``b log(1 + exp(r/b))`` and a jump a tanh, with ``b = eps / (pi sqrt(2))``, held as cubics to
    1e-8 of b. If some corners lie between two even slopes, as one of G's does, the others are made
    twice as wide.

    The "local" rule leaves the force unchanged beyond eps of a corner. On linear pieces it is the
    convolution with a triangle of half-width eps, which has the same rms width: a kink becomes two
    cubics (C2), and a jump two parabolas (C1).

    Here eps is a length in q; ``Trapezoid``'s eps rounds over about its square root. A force that
    came from ``smooth`` is rounded afresh, from its corners.

    Args:
        force: A force made of pieces.
        eps: The half-width of the sharpest rounded corner, in q: 0, or from 1e-9 of the force's
            extent to half its period.
        rule: "local" or "logistic".

    Returns:
        The rounded force; with eps = 0, the one with corners.

    Example:
        >>> f = mh.smooth(mh.parse_force("[{1,2},{2,1},{0,1};0]"), 0.1)
        >>> print(f.slope([1.9, 2.0, 2.1]).round(9))
        [1.  1.5 2. ]
    """
    force = force.force if isinstance(force, Smoothed) else require_force(force)
    _checks.choice("rule", rule, _RULES)
    return Smoothed(force, eps, rule) if _checks.real("eps", eps, low=0) else force


def with_eps(force: Force, eps: float) -> Force:
    """The force at another smoothing: its own eps if it has one, else ``smooth``'s."""
    return force._with_own_eps(eps) or smooth(force, eps)


class Smoothed(Force):
    """What ``smooth`` returns. It remembers its ``force``, ``eps`` and ``rule``."""

    force: Force
    eps: float
    rule: str
    _unstored = ("rule",)  # unless it is not the default

    def __init__(self, force: Force, eps: float, rule: str = "local") -> None:
        pieces, eps = require_force(force)._pieces, _checks.positive("eps", eps)
        if pieces is None:
            raise TypeError(f"force must be piecewise to be smoothed, and {force!r} is not")
        self._set(force=force, eps=eps, rule=_checks.choice("rule", rule, _RULES))
        if len(pieces._breaks.position):
            _check_width(pieces, eps)
            pieces = _RULES[rule](pieces, eps)
        self._use(pieces)

    def twin(self) -> Force:
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        return Smoothed(self.force.twin(), self.eps, self.rule)

    def _with_own_eps(self, eps: float) -> Force:
        return smooth(self.force, eps, self.rule)

    @property
    def _format(self) -> int:
        return 1 if self.rule == "local" else 2

    def _parameters(self) -> dict[str, Any]:
        return super()._parameters() | ({} if self.rule == "local" else {"rule": self.rule})

    @classmethod
    def _restore(cls, fields: dict[str, Any], functions: Mapping[str, Any]) -> Force:
        inner = fields["force"]
        if isinstance(inner, Mapping) and inner.get("kind") == cls.__name__:
            raise ValueError("a stored smoothed force cannot hold another one")
        return cls(Force.from_dict(inner), fields["eps"], fields.get("rule", "local"))

    def __repr__(self) -> str:
        rule = "" if self.rule == "local" else f", rule={self.rule!r}"
        return f"smooth({self.force!r}, {self.eps!r}{rule})"


def _check_width(f: PiecewisePolynomial, eps: float) -> None:
    size = abs(f.knots).max() + (f.period or 0)
    if not max(_FINEST * size, 1e-50) <= eps <= (f.period / 2 if f.period else 1e50):
        largest = f" and half the period, {f.period / 2:g}" if f.period else " and 1e50"
        raise ValueError(f"eps must be 0, or between {_FINEST * size:g}{largest}, not {eps:g}")


def _locally_rounded(f: PiecewisePolynomial, eps: float) -> PiecewisePolynomial:
    position, jump, kink = f._breaks
    if f.period:
        position = np.concatenate([position - f.period, position, position + f.period])
        jump, kink = np.tile(jump, 3), np.tile(kink, 3)
        start, end = f.knots[0], f.knots[0] + f.period
    else:
        start, end = (
            min(f.knots[0], position[0] - 2 * eps),
            max(f.knots[-1], position[-1]) + 2 * eps,
        )
    knots = np.unique(np.concatenate([[start], f.knots, position - eps, position + eps]))
    knots = knots[(knots >= start) & (knots < end)]
    middles = (knots + np.append(knots[1:], end)) / 2
    rows = f._taylor(np.maximum(np.searchsorted(f.knots, knots, "right") - 1, 0), knots)

    first, last = np.searchsorted(position, [middles - eps, middles + eps])
    counts = last - first
    if counts.sum() > _MAX_OVERLAPS:
        raise ValueError(f"eps = {eps:g} spans too many knots of this force: sample it first")
    row = np.repeat(np.arange(len(knots)), counts)
    corner = np.arange(len(row)) + np.repeat(last - np.cumsum(counts), counts)
    side = np.where(knots[row] < position[corner], 1.0, -1.0)
    v = 1 + side * (knots[row] - position[corner]) / eps  # 0 at a corner's edge, 1 at its middle
    j, k = jump[corner] * side, kink[corner]
    changes = [
        j * v**2 / 2 + k * eps * v**3 / 6,
        side * (j * v / eps + k * v**2 / 2),
        j / (2 * eps**2) + k * v / (2 * eps),
        side * k / (6 * eps**2),
    ]
    np.add.at(rows, row, np.column_stack(changes))
    return PiecewisePolynomial(knots, rows, f.period, f.rise)


_RULES = {"local": _locally_rounded, "logistic": _logistic.rounded}
