"""Piecewise polynomials: the kernel of every force that is made of pieces."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._elementary import cell, fma, select
from ._force import MAX_PIECES, Breaks, Force
from ._kernel import Kernel, inline

_ROUNDING = 1e-9  # a smaller step at a knot, relative to the force's size, is no kink or jump

# packed: code, pieces, period (0 for none), 1/period, rise, origin, shape,
# where each piece begins, from the origin; then each piece's knot and four coefficients
_HEAD = 7
_JOINED_LINES, _LINES, _CUBICS, _EVEN_SPLINE = range(4)


@inline
def _line(packed: Any, pieces: int, j: int) -> tuple[float, float, float]:
    """Start, intercept and slope of piece j; the last piece stands in for later ones."""
    j = min(j, pieces - 1)
    at = _HEAD + pieces + 5 * j
    return packed[_HEAD + j], packed[at + 1] - packed[at + 2] * packed[at], packed[at + 2]


@inline
def _few_lines(packed: Any, q: Any, f: Any, df: Any, n: int, three: bool, careful: bool) -> None:
    """Up to four linear pieces. The flags are constants, so what they leave out compiles away.

    Unless ``careful``, there is no slope, the origin is 0, and a point within rounding of a
    cell's border may count to either side.
    """
    pieces = int(packed[1])
    period, inverse, rise, origin = packed[2], packed[3], packed[4], packed[5]
    _, a0, k0 = _line(packed, pieces, 0)
    q1, a1, k1 = _line(packed, pieces, 1)
    q2, a2, k2 = _line(packed, pieces, 2)
    q3, a3, k3 = _line(packed, pieces, 3)
    for i in range(n):
        x = q[i] - origin if careful else q[i]
        c = cell(x, period, inverse) if careful else np.floor(x * inverse)
        r = x - c * period
        value = select(r >= q2, fma(k2, r, a2), select(r >= q1, fma(k1, r, a1), fma(k0, r, a0)))
        f[i] = fma(c, rise, value if three else select(r >= q3, fma(k3, r, a3), value))
        if careful:
            k = select(r >= q2, k2, select(r >= q1, k1, k0))
            df[i] = k if three else select(r >= q3, k3, k)


def _polynomial(packed: Any, q: Any, f: Any, df: Any, work: Any, n: int, with_slope: int) -> None:
    pieces, shape = int(packed[1]), packed[6]
    period, inverse, rise, origin = packed[2], packed[3], packed[4], packed[5]
    if pieces <= 4 and shape < _CUBICS:
        careful = with_slope or shape != _JOINED_LINES or origin != 0
        if pieces <= 3 and careful:
            _few_lines(packed, q, f, df, n, True, True)
        elif pieces <= 3:
            _few_lines(packed, q, f, df, n, True, False)
        elif careful:
            _few_lines(packed, q, f, df, n, False, True)
        else:
            _few_lines(packed, q, f, df, n, False, False)
        return

    for i in range(n):
        c = cell(q[i] - origin, period, inverse)
        work[i] = q[i] - origin - c * period
        f[i] = c * rise
        df[i] = 0.0  # the piece's index, until the last pass
    if shape == _EVEN_SPLINE:  # it has no corner, so either piece serves within rounding of a knot
        first, last = packed[_HEAD], pieces - 1.0
        density = last / (packed[_HEAD + pieces - 1] - first)
        for i in range(n):
            piece = (work[i] - first) * density
            df[i] = select(piece > 0.0, select(piece < last, piece, last), 0.0)
    elif pieces <= 32:
        for j in range(1, pieces):
            knot = packed[_HEAD + j]
            for i in range(n):
                df[i] += 1.0 if work[i] >= knot else 0.0
    else:
        span = pieces
        while span > 1:  # bisect all points in step
            half = span // 2
            for i in range(n):
                df[i] += half if work[i] >= packed[_HEAD + half + int(df[i])] else 0
            span -= half
    for i in range(n):
        at = _HEAD + pieces + 5 * int(df[i])
        t, c1, c2, c3 = work[i] - packed[at], packed[at + 2], packed[at + 3], packed[at + 4]
        f[i] += fma(fma(fma(c3, t, c2), t, c1), t, packed[at + 1])
        df[i] = fma(fma(3.0 * c3, t, 2.0 * c2), t, c1)


class PiecewisePolynomial(Force):
    """A force made of polynomial pieces of degree 3 or less.

    Args:
        knots: The left end of each piece, increasing.
        coefficients: A row for each piece, in rising powers of ``q - knot``.
        period: The force repeats from ``knots[0] + period``. Without one, the first and last
            pieces go on for ever.
        rise: The gain over one period.
        knot_values: The values exactly on the knots, if not those of the pieces to their right.

    Example:
        >>> henon = mh.PiecewisePolynomial([0], [[0, 0.5, 1]])  # q/2 + q^2
        >>> print(henon(2.0))
        5.0
    """

    knots: Array
    coefficients: Array
    knot_values: Array | None
    _kernel = Kernel(_polynomial, code=0)

    def __init__(
        self,
        knots: ArrayLike,
        coefficients: ArrayLike,
        period: float | None = None,
        rise: float | None = None,
        knot_values: ArrayLike | None = None,
    ) -> None:
        knots, period, rise = _domain("knots", knots, period, rise)
        coefficients = _checks.finite_array("coefficients", coefficients, ndim=2)
        if len(coefficients) != len(knots) or not 1 <= coefficients.shape[1] <= 4:
            raise ValueError(
                f"coefficients must have a row of 1 to 4 numbers for each of the {len(knots)} "
                f"knots, not shape {coefficients.shape}"
            )
        if knot_values is not None:
            knot_values = _checks.finite_array("knot_values", knot_values)
            if len(knot_values) != len(knots):
                raise ValueError("knot_values and knots must have equal lengths")
        self._set(knots=knots, coefficients=coefficients, period=period, rise=rise)
        self._set(knot_values=knot_values, _pieces=self)
        self._set(_packed=self._pack())

    @classmethod
    def from_samples(
        cls,
        q: ArrayLike,
        values: ArrayLike,
        *,
        period: float | None = None,
        rise: float = 0.0,
        interpolation: str = "cubic",
    ) -> "PiecewisePolynomial":
        """Interpolate samples of a force.

        Args:
            q: Increasing positions. With a period, they must span less than it.
            values: f at each.
            period: If given, the curve repeats, and closes on ``values[0] + rise``.
            rise: The gain over one period.
            interpolation: "cubic" for scipy's spline, periodic or not-a-knot; or "linear".

        Returns:
            The force through these points.
        """
        from scipy.interpolate import CubicSpline

        _checks.choice("interpolation", interpolation, ("cubic", "linear"))
        q, period, gain = _domain("q", q, period, rise or None)
        values = _checks.finite_array("values", values)
        if len(q) != len(values) or len(q) < 2:
            raise ValueError("q and values must have equal lengths, of at least 2")
        trend = 0.0
        if period is not None and gain is not None:
            trend = gain / period
            q, values = np.append(q, q[0] + period), values - trend * (q - q[0])
            values = np.append(values, values[0])
        if interpolation == "linear":
            rows = np.column_stack([values[:-1], np.diff(values) / np.diff(q)])
        else:
            rows = CubicSpline(q, values, bc_type="periodic" if period else "not-a-knot").c[::-1].T
        rows[:, 0] += trend * (q[:-1] - q[0])
        rows[:, 1] += trend
        return cls(q[:-1], rows, period, gain)

    def twin(self) -> "PiecewisePolynomial":
        """Turn the force's graph, and so its map, by half a turn.

        Returns:
            The force ``-f(-q)``.
        """
        ends, count = self._ends, len(self.knots)
        rows = self._taylor(np.arange(count), ends) * [-1, 1, -1, 1]
        on_knots = self.coefficients[:, 0] if self.knot_values is None else self.knot_values
        last = -rows[-1, 0] if self.rise is None else on_knots[0] + self.rise
        needed = len(self.jumps) or self.knot_values is not None
        values = -np.append(on_knots[1:], last)[::-1] if needed else None
        rows = rows[::-1, : self.coefficients.shape[1]]
        return PiecewisePolynomial(-ends[::-1], rows, self.period, self.rise, values)

    @property
    def _ends(self) -> Array:
        last = self.knots[-1] + 1 if self.period is None else self.knots[0] + self.period
        return np.append(self.knots[1:], last)

    def _taylor(self, piece: Any, q: Array) -> Array:
        """The four coefficients of each given piece, in powers of the distance from q."""
        c0, c1, c2, c3 = self._cubics[piece].T
        t = q - self.knots[piece]
        value = c0 + t * (c1 + t * (c2 + t * c3))
        return np.column_stack([value, c1 + t * (2 * c2 + 3 * t * c3), c2 + 3 * t * c3, c3])

    @property
    def _cubics(self) -> Array:
        return np.pad(self.coefficients, [(0, 0), (0, 4 - self.coefficients.shape[1])])

    @cached_property
    def _breaks(self) -> Breaks:
        after = self._cubics[:, :2]
        ends = self._taylor(np.arange(len(self.knots)), self._ends)[:, :2]
        before = np.vstack(
            [after[0] if self.rise is None else ends[-1] - [self.rise, 0], ends[:-1]]
        )
        steps = after - before
        steps[abs(steps) <= _ROUNDING * abs(np.vstack([after, ends])).max(axis=0)] = 0
        found = steps.any(axis=1)
        return Breaks(self.knots[found], *steps[found].T)

    def _pack(self) -> Array:
        origin = self.knots[0] if self.period else 0.0
        starts = self.knots - origin
        rows = np.column_stack([starts, self._cubics])
        if self.knot_values is not None:  # such a knot is a piece one float wide
            apart = np.flatnonzero(self.knot_values != rows[:, 1])
            apart = apart if self.period else apart[apart > 0]
            points = rows[apart]
            points[:, 1] = self.knot_values[apart]
            starts[apart] = np.nextafter(starts[apart], np.inf)
            starts, rows = np.insert(starts, apart, points[:, 0]), np.insert(rows, apart, points, 0)
        joined = len(starts) == len(self.knots) and not len(self.jumps)
        shape = _CUBICS if rows[:, 3:].any() else _JOINED_LINES if joined else _LINES
        if shape == _CUBICS and joined and len(starts) > 4 and not len(self.kinks):
            even, spacing = np.linspace(starts[0], starts[-1], len(starts), retstep=True)
            shape = _EVEN_SPLINE if abs(starts - even).max() < 1e-9 * spacing else shape
        period = self.period or 0.0
        head = [0, len(starts), period, period and 1 / period, self.rise or 0.0, origin, shape]
        return np.concatenate([head, starts, rows.ravel()])

    def __repr__(self) -> str:
        if len(self.knots) <= 4:
            return super().__repr__()
        repeat = f", period={self.period:g}, rise={self.rise:g}" if self.period else ""
        degree = self.coefficients.shape[1] - 1
        return f"PiecewisePolynomial({len(self.knots)} pieces of degree {degree}{repeat})"


def _domain(
    name: str, knots: ArrayLike, period: float | None, rise: float | None
) -> tuple[Array, float | None, float | None]:
    knots = _checks.finite_array(name, knots)
    if not 1 <= len(knots) <= MAX_PIECES:
        raise ValueError(f"{name} must hold 1 to {MAX_PIECES:,} numbers, not {len(knots):,}")
    if (np.diff(knots) <= 0).any():
        raise ValueError(f"{name} must increase")
    if period is None:
        if rise is not None:
            raise ValueError("a rise needs a period")
        return knots, None, None
    period = _checks.length("period", period)
    if knots[-1] >= knots[0] + period:
        raise ValueError(f"{name} must span less than the period, {period:g}")
    return knots, period, 0.0 if rise is None else _checks.real("rise", rise)
