"""What all forces share: evaluation, equality and the stored form."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, Rational
from ._kernel import WORK, Kernel, call, jit
from ._quadrature import integral_from_zero

MAX_PIECES = 1_000_000
_FORMAT = 2  # which added a smoothing's rule, and a Custom force's parameters and missing slope
_BLOCK = 4096


class Breaks(NamedTuple):
    """Where, in one period, a force or its slope steps, and by how much."""

    position: Array = np.empty(0)
    jump: Array = np.empty(0)
    kink: Array = np.empty(0)


class Force:
    """A force ``f(q)``: a small immutable value that maps iterate and elements apply.

    Attributes:
        period: L, such that ``f(q + L) = f(q) + rise``; None if there is none.
        rise: F, the gain over one period; None without a period.

    Example:
        >>> f = mh.parse_force("[{1,2},{2,1},{0,1};0]")
        >>> print(f(2.5), f.slope(2.5), f.period, f.rise)
        3.0 2.0 4.0 4.0
    """

    period: float | None
    rise: float | None

    _kinds: ClassVar[dict[str, type["Force"]]] = {}
    _unstored: ClassVar[tuple[str, ...]] = ()  # arguments that others make redundant
    _kernel: Kernel
    _complex_kernel: Kernel  # if it has a half_width
    _packed: Array  # what the numba and C kernels read; [0] is the kernel's code
    _pieces: Any = None  # the PiecewisePolynomial that evaluates it, if one does

    def __init_subclass__(cls) -> None:
        Force._kinds.setdefault(cls.__name__, cls)

    def __call__(self, q: ArrayLike) -> Any:
        """Evaluate the force.

        Args:
            q: A number or an array; like f, it has no unit.

        Returns:
            f(q), in the shape of q.
        """
        return self._evaluate(q)[0]

    def slope(self, q: ArrayLike) -> Any:
        """Evaluate the derivative; on a knot, that of the piece to its right.

        Args:
            q: A number or an array.

        Returns:
            f'(q), in the shape of q.
        """
        return self._evaluate(q, with_slope=True)[1]

    def potential(self, q: ArrayLike) -> Any:
        """Integrate f from 0, by adaptive Gauss-Legendre quadrature between its knots.

        Args:
            q: The upper limit, a number or an array.

        Returns:
            The integral, in the shape of q; NaN where q is not finite.
        """
        q = _checks.floats("q", q)
        result = np.full(q.shape, np.nan)
        finite = np.isfinite(q)
        knots = self._knots
        if self.period is None or self.rise is None:
            result[finite] = integral_from_zero(self, q[finite], knots)
        else:
            cells, rest = np.divmod(q[finite], self.period)
            knots = np.append(knots % self.period, np.linspace(0, self.period, 17))
            parts = integral_from_zero(self, np.append(rest, self.period), knots)
            gained = self.rise * (rest + self.period * (cells - 1) / 2)
            result[finite] = parts[:-1] + cells * (parts[-1] + gained)
        return result[()]

    def exact(self, q: Rational) -> Fraction:
        """Evaluate a piecewise-linear force without rounding. Others raise ``TypeError``.

        Args:
            q: An integer, a fraction, text such as "1/3", or a float for its shortest decimal.

        Returns:
            f(q) as a fraction.
        """
        raise TypeError(f"exact arithmetic needs a piecewise-linear force, not {self!r}")

    def twin(self) -> "Force":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        raise NotImplementedError

    @property
    def mean_slope(self) -> float | None:
        """k0 = rise / period; None without a period."""
        return None if self.period is None or self.rise is None else self.rise / self.period

    @property
    def jumps(self) -> Array:
        """Where the value jumps, over one period."""
        return self._breaks.position[self._breaks.jump != 0]

    @property
    def kinks(self) -> Array:
        """Where the slope jumps and the value does not, over one period."""
        return self._breaks.position[self._breaks.jump == 0]

    def sample(self, samples: int = 1024, interval: tuple[float, float] | None = None) -> Any:
        """Replace the force by a cubic spline, which any element accepts.

        Args:
            samples: How many evenly spaced values the spline passes through.
            interval: (low, high) in q, beyond which its end pieces go on. By default one period.

        Returns:
            A ``PiecewisePolynomial``.
        """
        spline: Any = Force._kinds["PiecewisePolynomial"]
        samples = _checks.integer("samples", samples, low=4, high=MAX_PIECES)
        if interval is not None:
            q = np.linspace(*_checks.interval("interval", interval), samples)
            return spline.from_samples(q, self(q))
        if self.period is None or self.rise is None:
            raise ValueError("this force has no period: give the interval to sample")
        q = np.linspace(0, self.period, samples, endpoint=False)
        return spline.from_samples(q, self(q), period=self.period, rise=self.rise)

    def to_dict(self) -> dict[str, Any]:
        """Describe the force for storing.

        Returns:
            Its format version, kind and arguments, as JSON types.
        """
        return {"format": self._format, "kind": type(self).__name__, **self._parameters()}

    @staticmethod
    def from_dict(
        stored: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]] | None = None
    ) -> "Force":
        """Rebuild a stored force.

        Args:
            stored: What ``to_dict`` returned.
            functions: For a ``Custom`` force, its functions by name: code is never stored.

        Returns:
            A force equal to the stored one.
        """
        if not isinstance(stored, Mapping):
            raise TypeError(f"a stored force must be a dict, not {stored!r:.60}")
        fields = dict(stored)
        _checks.format_version("force", fields.pop("format", None), _FORMAT)
        kind = Force._kinds[_checks.choice("kind", fields.pop("kind", None), Force._kinds)]
        known = inspect.signature(kind).parameters
        missing = [name for name in known if name not in fields and name not in kind._unstored]
        unknown = [name for name in fields if name not in known]
        if missing or unknown:
            fault = f"lacks {missing[0]!r}" if missing else f"has the unknown {unknown[0]!r:.40}"
            raise ValueError(f"this stored {kind.__name__} {fault}")
        return kind._restore(fields, functions or {})

    @classmethod
    def _restore(cls, fields: dict[str, Any], functions: Mapping[str, Any]) -> "Force":
        return cls(**fields)

    @property
    def _format(self) -> int:
        """The oldest format that holds this force, so that its digest outlasts a release."""
        return 1

    def _parameters(self) -> dict[str, Any]:
        """The constructor's arguments, as JSON types."""
        names = [n for n in inspect.signature(type(self)).parameters if n not in self._unstored]
        return {name: _plain(getattr(self, name)) for name in names}

    @property
    def _numbers(self) -> dict[str, float]:
        """The parameters that are single numbers, which ``_with_numbers`` can change."""
        return {name: x for name, x in self._parameters().items() if type(x) in (int, float)}

    def _with_numbers(self, values: Mapping[str, float]) -> "Force":
        return Force.from_dict({**self.to_dict(), **values})

    def _with_own_eps(self, eps: float) -> "Force | None":
        """This force at another eps, if it has a smoothing of its own."""
        return None

    def _complex(self, w: Any) -> Any:
        """f at complex points, if it has a ``half_width``. Cuts run away from the real axis."""
        w = np.asarray(w, complex)
        re, im = self._run(self._complex_kernel, w.real, w.imag.flatten(), False)
        return (re + 1j * im).reshape(w.shape)[()]

    @property
    def _singularities(self) -> Any:
        """The poles and branch points of ``_complex`` above the real axis, in one period."""
        return np.zeros(0, complex)

    def _unwrapped(self) -> "Force":
        """The same force modulo its period, without the jumps that an outer mod adds."""
        return self

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def _use(self, pieces: Any) -> None:
        """Be evaluated as these pieces."""
        self._set(_pieces=pieces, _kernel=pieces._kernel, _packed=pieces._packed)
        self._set(period=pieces.period, rise=pieces.rise)

    @property
    def _knots(self) -> Array:
        """The points, in one period, between which f is smooth."""
        return self._breaks.position if self._pieces is None else self._pieces.knots

    @cached_property
    def _breaks(self) -> Breaks:
        return Breaks() if self._pieces is None else self._pieces._breaks

    def _evaluate(self, q: ArrayLike, with_slope: bool = False) -> tuple[Any, Any]:
        q = _checks.floats("q", q)
        f, df = self._run(self._kernel, q, np.empty(q.size), with_slope)
        df[np.isnan(f)] = np.nan
        return f.reshape(q.shape)[()], df.reshape(q.shape)[()]

    def _run(self, kernel: Kernel, q: Array, df: Array, with_slope: bool) -> tuple[Array, Array]:
        f = np.empty(q.size)
        _in_blocks(kernel.compiled.address, self._packed, q.flatten(), f, df, int(with_slope))
        return f, df

    @cached_property
    def _key(self) -> Any:
        return json.dumps(self.to_dict())

    def _fingerprint(self) -> str:
        """A digest that names this force in any process."""
        return hashlib.sha256(self._key.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Force) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        signature = inspect.signature(type(self)).parameters
        shown = (
            f"{name}={value!r}"
            for name, value in self._parameters().items()
            if value != _plain(signature[name].default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a force is immutable: make a new one to change {name}")

    def __reduce__(self) -> Any:
        return Force.from_dict, (self.to_dict(),)


@jit
def _in_blocks(address: int, packed: Array, q: Array, f: Array, df: Array, sloped: int) -> None:
    work = np.empty(WORK * min(len(q), _BLOCK))
    for i in range(0, len(q), _BLOCK):
        rows = slice(i, i + _BLOCK)
        call(address, packed, q[rows], f[rows], df[rows], work, sloped)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return (value + 0.0).tolist()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Fraction):
        return value.numerator if value.denominator == 1 else str(value)
    if isinstance(value, Force):
        return value.to_dict()
    return value + 0.0 if isinstance(value, float) else value  # -0.0 is 0.0


def require_force(force: Any, name: str = "force") -> Force:
    """Return ``force``, or say what to pass instead."""
    if isinstance(force, Force):
        return force
    hint = ""
    if isinstance(force, str):
        hint = ": read the notation with mhlens.parse_force"
    elif hasattr(force, "force"):
        hint = ": pass its .force"
    elif callable(force) and not isinstance(force, type):
        hint = ": wrap a function in mhlens.Custom"
    raise TypeError(f"{name} must be an mhlens force, not {force!r:.60}{hint}")
