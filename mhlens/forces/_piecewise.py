"""The paper's piecewise-linear forces, kept in exact fractions."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction
from itertools import accumulate, islice, pairwise

from .. import _checks
from .._checks import Rational
from ._force import Force
from ._polynomial import PiecewisePolynomial

EXTENSIONS = ("quasiperiodic", "periodic", "linear")
MAX_SEGMENTS = 10_000


class PiecewiseLinear(Force):
    """The force ``[{k1,l1},...,{kn,ln};d]``: segments laid from q = 0, with ``f(0) = d``.

    Numbers may be integers, fractions, strings such as ``"1/3"``, or floats, which stand for
    their shortest decimals.

    ``closed`` matters on the plane, where a flat piece lies on a multiple of L: the central
    heptagon of the catalogue's d1 has period 7 with "right", and 28 with "left".

    Args:
        slopes: The slope k of each segment.
        lengths: The length l of each; L is their sum.
        shift: d.
        extension: How it goes on past ``[0, L)``. "quasiperiodic": ``f(q + L) = f(q) + F``.
            "periodic": ``f(q mod L) mod L``, which may jump. "linear": the two outer
            segments are extended without end.
        closed: The end that the periodic extension's values include: "right" for ``(0, L]``,
            as in the paper, or "left" for ``[0, L)``.
        mirrored: Stand for ``-f(-q)``. ``twin`` sets it where no plain notation gives that.

    Example:
        >>> f = mh.PiecewiseLinear(slopes=[1, 2, 0], lengths=[2, 1, 1])
        >>> print(f.notation, f.exact("7/3"))
        [{1,2},{2,1},{0,1};0] 8/3
    """

    slopes: tuple[Fraction, ...]
    lengths: tuple[Fraction, ...]
    shift: Fraction
    extension: str
    closed: str
    mirrored: bool
    _edges: tuple[Fraction, ...]
    _values: tuple[Fraction, ...]

    def __init__(
        self,
        slopes: Iterable[Rational],
        lengths: Iterable[Rational],
        shift: Rational = 0,
        extension: str = "quasiperiodic",
        closed: str = "right",
        mirrored: bool = False,
    ) -> None:
        k, sizes = _fractions("slopes", slopes), _fractions("lengths", lengths)
        if len(k) != len(sizes):
            raise ValueError(f"slopes and lengths differ in number: {len(k)} and {len(sizes)}")
        if min(sizes) <= 0:
            raise ValueError(f"lengths must be positive, not {min(sizes)}")
        d = _checks.rational("shift", shift)
        _checks.choice("extension", extension, EXTENSIONS)
        _checks.choice("closed", closed, ("right", "left"))
        mirrored = _checks.flag("mirrored", mirrored)
        if mirrored and extension == "quasiperiodic":
            k, sizes, d, mirrored = k[::-1], sizes[::-1], -d, False
        self._set(slopes=k, lengths=sizes, shift=d, extension=extension, mirrored=mirrored)
        self._set(
            closed=closed if extension == "periodic" else "right",
            _edges=tuple(accumulate(sizes, initial=Fraction(0))),
            _values=tuple(accumulate((a * b for a, b in zip(k, sizes, strict=True)), initial=d)),
        )
        self._use(self._in_floats())

    @property
    def notation(self) -> str:
        """The paper's notation, which leaves out the extension."""
        pairs = zip(self.slopes, self.lengths, strict=True)
        return "[" + ",".join(f"{{{k},{size}}}" for k, size in pairs) + f";{self.shift}]"

    def exact(self, q: Rational) -> Fraction:
        """Evaluate the force without rounding.

        Args:
            q: An integer, a fraction, text such as "1/3", or a float for its shortest decimal.

        Returns:
            f(q) as a fraction.
        """
        q = q if isinstance(q, Fraction) else _checks.rational("q", q)
        return -self._unmirrored(-q) if self.mirrored else self._unmirrored(q)

    def twin(self) -> "PiecewiseLinear":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        return PiecewiseLinear(
            self.slopes, self.lengths, self.shift, self.extension, self.closed, not self.mirrored
        )

    def _unwrapped(self) -> Force:
        if self.extension != "periodic":
            return self
        return PiecewiseLinear(self.slopes, self.lengths, self.shift, mirrored=self.mirrored)

    def _unmirrored(self, q: Fraction) -> Fraction:
        length = self._edges[-1]
        cells, q = (0, q) if self.extension == "linear" else divmod(q, length)
        i = bisect_right(self._edges, q, 1, len(self.slopes)) - 1
        value = self._values[i] + self.slopes[i] * (q - self._edges[i])
        if self.extension == "periodic":
            return value % length if self.closed == "left" else length - (-value) % length
        return value + cells * (self._values[-1] - self.shift)

    def _exact_edges(self) -> list[Fraction]:
        """The ends of the linear pieces over one period, where the outer mod cuts too."""
        length, edges = self._edges[-1], set(self._edges)
        if self.extension == "periodic":
            for i, k in enumerate(self.slopes):
                low, high = sorted(value / length for value in self._values[i : i + 2])
                if len(edges) + high - low > 2 * MAX_SEGMENTS:
                    raise ValueError(f"slopes this steep give more than {MAX_SEGMENTS:,} jumps")
                crossed = range(math.floor(low) + 1, math.ceil(high))
                edges.update(self._edges[i] + (j * length - self._values[i]) / k for j in crossed)
        if self.mirrored:
            edges = {(0 if self.extension == "linear" else length) - edge for edge in edges}
        return sorted(edges)

    def _in_floats(self) -> PiecewisePolynomial:
        edges = self._exact_edges()
        if any(float(a) == float(b) for a, b in pairwise(edges)):
            raise ValueError("lengths differ too much for floating point to tell the knots apart")
        rows = []
        for a, b in pairwise(edges):
            first, second = self.exact((2 * a + b) / 3), self.exact((a + 2 * b) / 3)
            rows.append([float(2 * first - second), float(3 * (second - first) / (b - a))])
        knots = [float(edge) for edge in edges[:-1]]
        if self.extension == "linear":
            return PiecewisePolynomial(knots, rows)
        rise = float(self.exact(self._edges[-1]) - self.exact(Fraction(0)))
        values = [float(self.exact(edge)) for edge in edges[:-1]]
        return PiecewisePolynomial(knots, rows, float(self._edges[-1]), rise, values)


def _fractions(name: str, values: Iterable[Rational]) -> tuple[Fraction, ...]:
    if isinstance(values, str | dict | set) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list of numbers, not {values!r:.60}")
    exact = tuple(_checks.rational(name, value) for value in islice(values, MAX_SEGMENTS + 1))
    if not 1 <= len(exact) <= MAX_SEGMENTS:
        raise ValueError(f"{name} must hold 1 to {MAX_SEGMENTS:,} numbers")
    common = 1
    for value in exact:  # sums of many unlike fractions would grow without bound
        common = math.lcm(common, value.denominator)
        if common >= 10**_checks.MAX_DIGITS:
            raise ValueError(f"{name} need a denominator of over {_checks.MAX_DIGITS} digits")
    return exact
