"""The kick of a round Gaussian beam."""

from typing import Any

import numpy as np

from .. import _checks
from ._elementary import exp_and_secant
from ._force import Force
from ._kernel import Kernel


def _gaussian(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    # packed: code, a
    a = packed[1]
    for i in range(n):
        x = q[i]
        density, ratio = exp_and_secant(0.5 * x * x)
        f[i] = a * ratio * x
        if with_slope:
            df[i] = a * (2.0 * density - ratio)


class GaussianBeam(Force):
    """``f(q) = 2 a (1 - exp(-q^2 / 2)) / q``: the kick of a round Gaussian beam of rms size 1.

    Args:
        a: The slope at 0.

    Example:
        >>> f = mh.GaussianBeam(0.5)
        >>> print(f.slope(0), f(100.0).round(12))
        0.5 0.01
    """

    a: float
    period = rise = None
    _kernel = Kernel(_gaussian, code=5)

    def __init__(self, a: float) -> None:
        a = _checks.real("a", a)
        self._set(a=a, _packed=np.array([self._kernel.code, a]))

    def twin(self) -> "GaussianBeam":
        """Turn the force's graph by half a turn.

        Returns:
            ``-f(-q)``, which is this force, since it is odd.
        """
        return self
