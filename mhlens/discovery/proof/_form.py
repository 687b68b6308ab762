"""A piecewise-linear force in exact numbers."""

from fractions import Fraction
from typing import NamedTuple

Number = int | Fraction
Numbers = tuple[Number, ...]


class Form(NamedTuple):
    """The force ``[{k1,l1},...,{kn,ln};d]``."""

    slopes: Numbers
    lengths: Numbers
    shift: Number

    @property
    def mean_slope(self) -> Fraction:
        """k0 = F / L."""
        return Fraction(rise(self.slopes, self.lengths), sum(self.lengths))

    def force(self, q: Fraction) -> Fraction:
        """Return f(q), with the quasiperiodic extension."""
        periods, rest = divmod(q, sum(self.lengths))
        total = self.shift + periods * rise(self.slopes, self.lengths)
        for k, length in zip(self.slopes, self.lengths, strict=True):
            total, rest = total + k * min(rest, length), max(rest - length, Fraction(0))
        return Fraction(total)


def rise(slopes: Numbers, lengths: Numbers) -> Number:
    """Return F, by which the force rises over one period."""
    return sum(k * length for k, length in zip(slopes, lengths, strict=True))


def linear_summary(slope: Number) -> str:
    """Return what to say of a linear map on the plane, which no certificate proves."""
    polygons = "certify draws no polygons" if slope in range(-2, 3) else "it has no polygons"
    return (
        f"integrable, but {polygons}: the map is linear, with the slope k = {slope}, and keeps "
        "q^2 - k q p + p^2 - f(0) (q + p)."
    )
