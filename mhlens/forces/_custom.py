"""A force given by the user's own functions."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numba
import numpy as np

from .. import _checks
from ._force import Force
from ._kernel import Kernel

Function = Callable[[float], float]

# Irregular points, which are unlikely to fall on a knot.
_PROBES = (np.arange(1, 33) * (5**0.5 - 1) / 2 + 0.0123) % 1


class Custom(Force):
    """A force from plain functions of one float that numba can compile.

    Maps and analyses take it as it is; for an xtrack element, ``sample`` it. It is taken to
    be continuous.

    Args:
        function: ``f(q)``.
        slope: Its derivative, which is checked against differences of f.
        period: L, if ``f(q + L) - f(q)`` is constant. This is checked too.

    Example:
        >>> henon = mh.Custom(lambda q: q / 2 + q * q, lambda q: 0.5 + 2 * q)
        >>> print(henon(2.0))
        5.0
    """

    _functions: tuple[Function, Function]

    def __init__(self, function: Function, slope: Function, period: float | None = None) -> None:
        value, derivative = _compiled("function", function), _compiled("slope", slope)

        def custom(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, sloped: int) -> None:
            for i in range(n):
                f[i] = value(q[i])
                if sloped:
                    df[i] = derivative(q[i])

        period = None if period is None else _checks.length("period", period)
        self._set(_functions=(function, slope), _kernel=Kernel(custom), _packed=np.array([-1.0]))
        self._set(period=period, rise=None)
        q = (2 * _PROBES - 1) * (period or 1.0)
        with np.errstate(invalid="ignore"):
            self._check_slope(q)
            if period is not None:
                self._set(rise=self._checked_rise(q, period))

    def twin(self) -> "Custom":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        value, derivative = (_compiled("function", function) for function in self._functions)
        return Custom(lambda q: -value(-q), lambda q: derivative(-q), self.period)

    def _check_slope(self, q: Any) -> None:
        given, size = self.slope(q), self.period or 1.0
        wrong = np.isfinite(given)
        for step in size * np.array([1e-4, 1e-6, 1e-8]):
            measured = (self(q + step) - self(q - step)) / (2 * step)
            wrong &= abs(measured - given) > 1e-4 * abs(given) + 1e-9 * abs(self(q)) / size
        if wrong.sum() > 1:
            at = q[wrong][0]
            measured = (self(at + 1e-6 * size) - self(at - 1e-6 * size)) / (2e-6 * size)
            raise ValueError(
                f"slope is not the derivative of function: at q = {at:.6g} it gives "
                f"{self.slope(at):.6g}, and differences give {measured:.6g}"
            )

    def _checked_rise(self, q: Any, period: float) -> float:
        gains = self(q + period) - self(q)
        rounding = 1e-9 * abs(self(q)).max()
        if not np.ptp(gains) <= rounding:
            raise ValueError(f"period = {period:g} is wrong: f(q + period) - f(q) is not constant")
        rise = float(np.median(gains))
        whole = round(rise / period) * period
        return whole if abs(rise - whole) <= rounding else rise

    def _parameters(self) -> dict[str, Any]:
        function, slope = (getattr(f, "__name__", "function") for f in self._functions)
        return {"function": function, "slope": slope, "period": self.period}

    @classmethod
    def _restore(cls, fields: dict[str, Any], functions: Mapping[str, Any]) -> Force:
        names = [fields["function"], fields["slope"]]
        if not all(isinstance(name, str) and name in functions for name in names):
            raise ValueError(
                f"Custom stores no code: pass functions={{name: function}} for {names!r:.99}"
            )
        return cls(functions[names[0]], functions[names[1]], fields["period"])

    @cached_property
    def _key(self) -> Any:
        return self._functions, self.period

    def _fingerprint(self) -> str:
        """Names do not tell two functions apart, so values stand in."""
        q = np.outer([-10, -1, 1, 10], _PROBES) * (self.period or 1.0)
        return hashlib.sha256(self(q).astype(np.float32).tobytes()).hexdigest()

    def __repr__(self) -> str:
        function, slope, period = self._parameters().values()
        return f"Custom({function}, {slope}, period={period})"

    def __reduce__(self) -> Any:
        return Custom, (*self._functions, self.period)


def _compiled(name: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"{name} must be a function of q, not {function!r:.60}")
    plain = getattr(function, "py_func", function)
    if not hasattr(plain, "__code__"):  # np.sin, math.cos
        plain = lambda q: function(q)  # noqa: E731
    try:
        return numba.njit("float64(float64)", error_model="numpy")(plain)
    except (numba.core.errors.NumbaError, TypeError) as error:
        reason = " ".join(str(error).split()[:40])
        raise TypeError(
            f"numba cannot compile {name} as a function of one float: {reason}"
        ) from None
