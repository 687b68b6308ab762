"""A force given by the user's own functions."""

import hashlib
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import cloudpickle
import numpy as np

from .. import _checks
from .._checks import Array
from ._force import Force
from ._user_code import Code, Function, compiled, read_code

# Irregular points, which are unlikely to fall on a knot.
_PROBES = (np.arange(1, 33) * (5**0.5 - 1) / 2 + 0.0123) % 1


class Custom(Force):
    """A force from a plain function of q that numba can compile. It may call your other functions.

    The slope is found exactly, by dual numbers, through arithmetic, branches, loops and the
    elementary functions of ``math`` and numpy. Through anything else it comes from central
    differences, with a warning.

    The function is compiled once for all values of its ``parameters``. Any other number that it
    reads from outside is compiled in, as it is now. Maps and analyses take the force as it is; for
    an xtrack element, ``sample`` it. It is taken to be continuous.

    Args:
        function: ``f(q, **parameters)``.
        slope: Its derivative, with the same arguments, if you want to give it. It is checked
            against differences of f.
        period: L, if ``f(q + L) - f(q)`` is constant. This is checked too.
        parameters: Numbers by name, which the function gets as floats.
        mirrored: Stand for ``-f(-q)``, as ``twin`` does.

    Example:
        >>> henon = mh.Custom(lambda q, a: a * q + q * q, parameters={"a": 0.5})
        >>> print(henon(2.0), henon.slope(2.0))
        5.0 4.5
    """

    parameters: Mapping[str, float]
    mirrored: bool
    _functions: tuple[Function, Function | None]
    _codes: tuple[Code, Code | None]
    _unstored = ("parameters", "mirrored")  # unless they are used

    def __init__(
        self,
        function: Function,
        slope: Function | None = None,
        period: float | None = None,
        parameters: Mapping[str, float] | None = None,
        mirrored: bool = False,
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            raise TypeError(f"parameters must be a dict of numbers by name, not {parameters!r:.60}")
        values = {name: _checks.real(name, value) for name, value in (parameters or {}).items()}
        period = None if period is None else _checks.length("period", period)
        mirrored = _checks.flag("mirrored", mirrored)
        own = read_code("function", function, values)
        derivative = None if slope is None else read_code("slope", slope, values)
        kernel, exact = compiled(own, derivative)
        head = [-1.0, -1.0 if mirrored else 1.0, period or 1.0]
        packed = np.array([*head, *own.arguments, *(derivative.arguments if derivative else ())])
        self._set(_functions=(function, slope), _codes=(own, derivative))
        self._set(_kernel=kernel, _packed=packed, period=period, rise=None, mirrored=mirrored)
        self._set(parameters=MappingProxyType(values))
        q = (2 * _PROBES - 1) * (period or 1.0)
        with np.errstate(invalid="ignore"):
            if slope is not None:
                self._check_slope(q)
            if period is not None:
                self._set(rise=self._checked_rise(q, period))
        if not exact:
            _checks.warn(
                "function uses something whose derivative mhlens does not know, so its slope comes "
                f"from differences over {1e-5 * (period or 1.0):.1g} in q. If f has finer detail, "
                "give the slope"
            )

    def twin(self) -> "Custom":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        packed = self._packed.copy()
        packed[1] *= -1
        twin = object.__new__(Custom)  # it shares the kernel, whatever the function reads by now
        twin._set(**{name: value for name, value in vars(self).items() if name != "_key"})
        twin._set(_packed=packed, mirrored=not self.mirrored)
        return twin

    @property
    def _numbers(self) -> dict[str, float]:
        return dict(self.parameters)

    def _with_numbers(self, values: Mapping[str, float]) -> "Custom":
        return Custom(*self._functions, self.period, {**self.parameters, **values}, self.mirrored)

    def _check_slope(self, q: Array) -> None:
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

    def _checked_rise(self, q: Array, period: float) -> float:
        gains = self(q + period) - self(q)
        rounding = 1e-9 * abs(self(q)).max()
        if not np.ptp(gains) <= rounding:
            raise ValueError(f"period = {period:g} is wrong: f(q + period) - f(q) is not constant")
        rise = float(np.median(gains))
        whole = round(rise / period) * period
        return whole if abs(rise - whole) <= rounding else rise

    @property
    def _format(self) -> int:
        return 2 if self.parameters or self.mirrored or self._codes[1] is None else 1

    def _parameters(self) -> dict[str, Any]:
        function, slope = (f and getattr(f, "__name__", "function") for f in self._functions)
        optional = {"parameters": dict(self.parameters), "mirrored": self.mirrored}
        fields = {"function": function, "slope": slope, "period": self.period}
        return fields | {name: value for name, value in optional.items() if value}

    @classmethod
    def _restore(cls, fields: dict[str, Any], functions: Mapping[str, Any]) -> Force:
        names = {key: fields[key] for key in ("function", "slope") if fields[key] is not None}
        if not all(isinstance(name, str) and name in functions for name in names.values()):
            raise ValueError(
                "Custom stores no code: pass functions={name: function} for "
                f"{list(names.values())!r:.99}"
            )
        return cls(**fields | {key: functions[name] for key, name in names.items()})

    @cached_property
    def _key(self) -> Hashable:
        return self._codes, tuple(self._packed), self.period

    def _fingerprint(self) -> str:
        """Names do not tell two functions apart, so values stand in."""
        q = np.outer([-10, -1, 1, 10], _PROBES) * (self.period or 1.0)
        with np.errstate(over="ignore"):
            values = self(q).astype(np.float32).tobytes()
        named = repr(sorted(self.parameters.items())) if self.parameters else ""
        return hashlib.sha256(values + named.encode()).hexdigest()

    def __repr__(self) -> str:
        fields = self._parameters()
        names = [name for name in (fields.pop("function"), fields.pop("slope")) if name]
        options = [f"{name}={value}" for name, value in fields.items() if value is not None]
        return f"Custom({', '.join(names + options)})"

    def __reduce__(self) -> tuple[Callable[..., "Custom"], tuple[object, ...]]:
        """The functions are pickled with their code, so that a lambda too reaches a worker."""
        options = self.period, dict(self.parameters), self.mirrored
        return _unpickled, (cloudpickle.dumps(self._functions), *options)


def _unpickled(
    functions: bytes, period: float | None, parameters: dict[str, float], mirrored: bool
) -> Custom:
    function, slope = cloudpickle.loads(functions)
    return Custom(function, slope, period, parameters, mirrored)
