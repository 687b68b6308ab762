"""Argument checks whose errors name the argument, and the package's warning class."""

import math
import numbers
import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Rational = int | float | Fraction | str

MAX_DIGITS = 100
_HOME = os.path.dirname(__file__) + os.sep
_findings: ContextVar[list[str] | None] = ContextVar("findings", default=None)


class PhysicsWarning(UserWarning):
    """The result is computed as asked, but may not mean what it seems to."""


def warn(*messages: str) -> None:
    """Give each as a ``PhysicsWarning``, at the caller's line outside this package.

    One call from outside gives a message once, however many runs it makes.
    """
    if (findings := _findings.get()) is not None:
        findings.extend(messages)
        return
    frames = enumerate(traceback.walk_stack(sys._getframe()), start=1)
    outside = (n for n, (frame, _) in frames if not frame.f_code.co_filename.startswith(_HOME))
    level = next(outside, 2)
    for message in messages:
        if is_news(message):
            warnings.warn(message, PhysicsWarning, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Within this, ``warn`` adds to the list and says nothing. Other threads are not affected."""
    findings: list[str] = []
    token = _findings.set(findings)
    try:
        yield findings
    finally:
        _findings.reset(token)


def is_news(topic: Any) -> bool:
    """Whether the present call from outside this package has not yet raised the topic."""
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    entry = next(frame for frame in reversed(frames) if frame.f_code.co_filename.startswith(_HOME))
    raised = entry.f_locals.setdefault("<topics>", set())  # which ends with that call
    fresh = topic not in raised
    raised.add(topic)
    return fresh


def memory(what: str, size: float) -> None:
    """Refuse work that needs more bytes than the machine, the job or the process may have."""
    if size > 2**28 and size > (most := _memory_limit()):
        raise ValueError(
            f"{what} would need about {size / 1e9:,.1f} GB, and there are {most / 1e9:,.1f} GB: "
            "ask for fewer at a time"
        )


def _memory_limit() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits += [
            resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    for cgroup in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", cgroup).read_text()))
    return min(limit for limit in limits if limit > 0)


def real(name: str, value: Any, *, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number in ``[low, high]`` as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r:.60}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if not low <= number <= high:
        least, most, given = map(_shown, (low, high, number))
        bounds = f"at least {least}" if high == math.inf else f"between {least} and {most}"
        raise ValueError(f"{name} must be {bounds}, not {given}")
    return number


def _shown(number: float) -> str:
    """Whole numbers in full, and others with the digits that tell them from a bound."""
    return (
        f"{number:,.0f}" if float(number).is_integer() and abs(number) < 1e15 else f"{number:.12g}"
    )


def positive(name: str, value: Any) -> float:
    """Return a finite number above zero as a float."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def length(name: str, value: Any) -> float:
    """Return a positive number whose square and inverse are ordinary floats."""
    return real(name, positive(name, value), low=1e-100, high=1e100)


def smoothing(eps: Any, *, high: float) -> float:
    """Return an eps that is zero, or large enough to be squared."""
    eps = real("eps", eps, low=0, high=high)
    if 0 < eps < 1e-100:
        raise ValueError(f"eps must be 0 or at least 1e-100, not {eps:g}")
    return eps


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def emittances(emittance: Any) -> tuple[float, float]:
    """Return the horizontal and vertical emittance, from one number or a pair."""
    pair = [emittance] * 2 if np.ndim(emittance) == 0 else list(emittance)
    if len(pair) != 2:
        raise ValueError(f"emittance must be one number or two, not {emittance!r:.60}")
    ex, ey = (length("emittance", each) for each in pair)
    if max(ex, ey) > 1e-2:
        raise ValueError(f"emittance is in m rad, so {max(ex, ey):g} is too large: 1 um is 1e-6")
    return ex, ey


def interval(name: str, ends: Any) -> tuple[float, float]:
    """Return a pair of finite numbers, the lower first."""
    pair = finite_array(name, ends)
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise ValueError(f"{name} must be (low, high) with low < high, not {ends!r:.60}")
    return float(pair[0]), float(pair[1])


def integer(name: str, value: Any, *, low: float = 0, high: float = 10**12) -> int:
    """Return a whole number in ``[low, high]``; ``1e5`` counts as one."""
    number = real(name, value, low=low, high=high)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    return int(value)


def rational(name: str, value: Any) -> Fraction:
    """Return an exact fraction. A float stands for its shortest decimal: 0.1 is 1/10."""
    if isinstance(value, str):
        exponent = value.lower().partition("e")[2].strip().lstrip("+-")
        if len(value) > 2 * MAX_DIGITS + 2 or (exponent.isdigit() and len(exponent) > 2):
            raise ValueError(f"{name} has more than {MAX_DIGITS} digits")
        try:
            exact = Fraction(value)
        except (ValueError, ZeroDivisionError):
            raise ValueError(f"{name} must be a number or a fraction, not {value!r}") from None
    elif isinstance(value, numbers.Rational) and not isinstance(value, bool):
        exact = Fraction(int(value.numerator), int(value.denominator))
    else:
        exact = Fraction(repr(real(name, value)))
    if max(abs(exact.numerator), exact.denominator) >= 10**MAX_DIGITS:
        raise ValueError(f"{name} has more than {MAX_DIGITS} digits")
    return exact


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str | numbers.Number) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, not {value!r:.60}")
    return value


def floats(name: str, values: ArrayLike) -> Array:
    """Return an array of floats, in which NaN and inf may occur."""
    try:
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must hold real numbers, not {values!r:.60}") from None


def finite_array(name: str, values: ArrayLike, *, ndim: int = 1) -> Array:
    """Return a read-only copy of finite floats with ``ndim`` dimensions."""
    array = np.array(floats(name, values), ndmin=1)
    if array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), not shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or inf")
    array.flags.writeable = False
    return array


def points(q: ArrayLike, p: ArrayLike) -> tuple[Array, Array]:
    """Return q and p broadcast to one shape."""
    q, p = floats("q", q), floats("p", p)
    try:
        q, p = np.broadcast_arrays(q, p)
    except ValueError:
        raise ValueError(f"q and p must have equal shapes, not {q.shape} and {p.shape}") from None
    memory(f"{q.size:,} points", 16.0 * q.size)
    return q, p


def format_version(what: str, found: Any, known: int) -> None:
    """Refuse stored data whose format version is missing or newer than ``known``."""
    if type(found) is not int or found < 1:
        raise ValueError(f"this {what} has no valid format version (found {found!r:.20})")
    if found > known:
        raise ValueError(
            f"this {what} has format version {found}, but this mhlens reads versions up to "
            f"{known}: upgrade mhlens"
        )
