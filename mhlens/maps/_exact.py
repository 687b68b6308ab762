"""Iterate a piecewise-linear map in exact fractions."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice

from .. import _checks
from .._checks import Rational
from ..forces import Force, PiecewiseLinear

Point = tuple[Fraction, Fraction]

MAX_TURNS = 10_000_000
MAX_BITS = 4_000


def track(force: Force, torus: bool, q: Rational, p: Rational, turns: int) -> Point:
    turns = _checks.integer("turns", turns, low=-MAX_TURNS, high=MAX_TURNS)
    if turns < 0:
        return track(force, torus, p, q, -turns)[::-1]
    return next(islice(_orbit(force, torus, q, p), turns, None))


def period(force: Force, torus: bool, q: Rational, p: Rational, max_turns: int) -> int | None:
    max_turns = _checks.integer("max_turns", max_turns, low=1, high=MAX_TURNS)
    orbit = _orbit(force, torus, q, p)
    start = next(orbit)
    return next((n for n, point in enumerate(islice(orbit, max_turns), 1) if point == start), None)


def _orbit(force: Force, torus: bool, q0: Rational, p0: Rational) -> Iterator[Point]:
    q, p = (x if isinstance(x, Fraction) else _checks.rational("q and p", x) for x in (q0, p0))
    force.exact(p)  # refuses a force that has no exact values
    side = None
    if torus:
        side = (
            sum(force.lengths)
            if isinstance(force, PiecewiseLinear)
            else Fraction(force.period or 0)
        )
        q, p = q % side, p % side
    while True:
        yield q, p
        q, p = p, force.exact(p) - q
        p = p % side if side else p
        if max(p.numerator.bit_length(), p.denominator.bit_length()) > MAX_BITS:
            raise ValueError(
                f"the orbit's fractions passed {MAX_BITS:,} bits: it escapes, or a slope is no "
                "integer; use fewer turns"
            )
