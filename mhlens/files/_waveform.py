"""One period of a sampled waveform, read from a file, as a force."""

import math
from collections.abc import Sequence
from os import PathLike

import numpy as np

from .. import _checks
from .._checks import Array
from ..forces import MAX_HARMONICS, MAX_PIECES, Harmonics, PiecewisePolynomial, series
from ._tables import Table, read_table
from ._timing import find_timing

MIN_SAMPLES = 4
_ROW_NUMBERS = ("", "index", "#", "no", "nr", "sample")  # as pandas, R and oscilloscopes name them


def read_waveform(
    path: str | PathLike[str],
    *,
    columns: Sequence[int | str] | None = None,
    period: float | None = None,
    to_period: float | None = None,
    scale: float = 1.0,
    mean_slope: float = 0.0,
    interpolation: str = "cubic",
    harmonics: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    verbose: bool = False,
) -> PiecewisePolynomial | Harmonics:
    """Read one period of a waveform w from a CSV or text file, and return it as a force.

    By default the force is the waveform itself, repeated for ever and in the file's own units:
    ``f(t)`` is the file's value at the time or phase t. An RF cavity takes it as it is. For a map,
    ``read_waveform(path, to_period=2 * pi, scale=s, mean_slope=2)`` gives ``f = 2 q + s w``.

    A file does not say whether its last sample repeats its first. So with even steps and no
    ``period``, the period is the span or one step more, whichever joins the ends smoothly. If the
    ends are flat, noisy or on a jump, it is the round one of the two, or else the span if they are
    equal, with a warning. With uneven steps it is the span, and the ends must be equal. A warning
    also tells if the fundamental is absent, or if the ends join roughly; for a sawtooth, give
    ``period``. Write a jump as two samples close together. There must be 4 samples or more, within
    the sizes that ``files.read_turn_by_turn`` gives for a text table.

    Args:
        path: A file with a column of times or phases and a column of values, of up to a million
            samples; also TFS or SDDS. Sample numbers become seconds if an oscilloscope's header
            gives their interval. A lone column is spread evenly over ``period``, else over that
            interval's steps, else over 2 pi.
        columns: The time's and the value's column, or the value's alone. Needed if there are more
            than two. An integer is a place among the numeric columns, from 0. A text is a name or,
            if no column has that name, a place.
        period: In the file's unit. If not given, it is the span of the times where the last
            sample repeats the first, else one step more; a warning tells if that is in doubt.
        to_period: Stretch the axis about 0 so that the force has this period.
        scale: A factor on the values.
        mean_slope: Adds ``mean_slope * q``, after the stretching and the scaling.
        interpolation: "cubic" for a periodic spline, or "linear", which does not ring at an edge.
        harmonics: Keep only the mean and so many harmonics, which rids a measured trace of noise.
        encoding: The file's encoding, if it should not be detected.
        separator: One of ``, ; |``, a tab or a space, likewise.
        decimal: "." or ",", likewise.
        verbose: Print what was understood: the columns taken, the samples and the period.

    Returns:
        The force: a ``PiecewisePolynomial``, or with ``harmonics`` a ``Harmonics``.

    Example:
        >>> t = np.linspace(0, 25e-9, 101)
        >>> np.savetxt("trace.txt", np.c_[t, 2e3 * np.sin(2 * np.pi * t / 25e-9)])
        >>> w = mh.read_waveform("trace.txt")
        >>> print(f"{w.period:g} s, {w(6.25e-9):g} V")
        2.5e-08 s, 2000 V
    """
    period = None if period is None else _checks.positive("period", period)
    to_period = None if to_period is None else _checks.positive("to_period", to_period)
    scale, mean_slope = _checks.real("scale", scale), _checks.real("mean_slope", mean_slope)
    _checks.choice("interpolation", interpolation, ("cubic", "linear"))
    if harmonics is not None:
        harmonics = _checks.integer("harmonics", harmonics, low=1, high=MAX_HARMONICS)
    table = read_table(path, encoding=encoding, separator=separator, decimal=decimal)
    try:
        data, understood = _trace(table, columns, period)
        t, values = _samples(data, table.lines, period or math.tau)
        period = period or _find_period(t, values)
        t, values = _one_period(t, values, period)
        _check_fundamental(t, values, period)
        to_period = to_period or period
        q = t * (to_period / period)
        force = PiecewisePolynomial.from_samples(
            q,
            scale * values + mean_slope * q,
            period=to_period,
            rise=mean_slope * to_period,
            interpolation=interpolation,
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if verbose:
        print(f"waveform: {understood}; {len(t)} samples in a period of {period:.9g}")
    return force if harmonics is None else series(force, mean_slope, harmonics)


def _trace(
    table: Table, columns: Sequence[int | str] | None, period: float | None
) -> tuple[Array, str]:
    """Return the times and values, or the values alone, and say where they come from."""
    timing = find_timing(table.header)
    places = _choose(table, columns, timed=timing is not None)
    names = " against ".join(repr(table.names[k] or k)[:40] for k in reversed(places))
    data = table.values[:, places]
    if timing and len(places) == 1 and period is None:
        first = table.values[:, 0]
        if _is_numbering(first):
            data = np.column_stack([first, data])
        elif places == [0] or not _is_ordered(first):
            data = np.column_stack([np.arange(len(data)), data])
    if timing and period and abs(period - len(data)) < abs(period - len(data) * timing.step):
        timing = None  # the period is given in samples
    if timing and data.shape[1] == 2 and _is_numbering(data[:, 0]):
        data[:, 0] = timing.start + data[:, 0] * timing.step
        names += f", at the header's steps of {timing.step:g} s"
    return data, f"column {names}"


def _is_numbering(column: Array) -> bool:
    return bool((np.diff(column) == 1).all() and float(column[0]).is_integer())


def _choose(table: Table, columns: Sequence[int | str] | None, timed: bool) -> list[int]:
    """Return the places of the time and the value, or of the value alone."""
    used = [k for k, column in enumerate(table.values.T) if not np.isnan(column).all()]
    listed = ", ".join(f"{n}: {table.names[k]!r:.30}" for n, k in enumerate(used[:12]))
    if columns is None:
        ordered = [_is_ordered(table.values[:, k]) for k in used[:3]]
        if len(used) == 3 and ordered == [True, True, False]:
            numbered = _is_numbering(table.values[:, used[0]])
            if numbered and table.names[used[0]].lower() in _ROW_NUMBERS:
                return used[1:]
        if timed and len(used) > 1 and not any(ordered):
            raise ValueError(f"it has {len(used)} channels ({listed}): give columns=(value,)")
        doubtful = table.texts or any(ordered) or sum(map(bool, table.names)) > 1
        if len(used) == 1 and doubtful and not timed:
            raise ValueError(
                f"only one of its columns ({listed}) holds numbers; if they are the values, at "
                "even steps, give columns=(0,)"
            )
        if len(used) > 2:
            raise ValueError(f"it has {len(used)} columns ({listed}): give columns=(time, value)")
        swapped = ordered == [False, True] and (timed or _is_time(table.names[used[1]]))
        return used[::-1] if swapped else used
    if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) not in (1, 2):
        raise TypeError(f"columns must be (time, value) or (value,), not {columns!r:.60}")
    places = []
    for column in columns:
        named = [k for k in used if table.names[k] == str(column)]
        placed = [k for n, k in enumerate(used) if str(n) == str(column)]
        found = (named or placed) if isinstance(column, str) else placed
        if len(found) == 1 and named and named != found:
            _checks.warn(
                f"took {column} for a place, that of column {table.names[found[0]]!r:.30}; for the "
                f"column of that name, give '{column}'"
            )
        if len(found) != 1:
            raise ValueError(f"{column!r:.40} is not just one of its columns ({listed})")
        places += found
    return places


def _is_ordered(column: Array) -> bool:
    return bool((column[1:] > column[:-1]).all() or (column[1:] < column[:-1]).all())


def _is_time(name: str) -> bool:
    return name.lower().startswith(("t", "ph", "angle", "q", "zeta"))


def _samples(data: Array, lines: list[int], span: float) -> tuple[Array, Array]:
    """Return increasing times and their values."""
    if not MIN_SAMPLES <= len(data) <= MAX_PIECES + 1:
        raise ValueError(
            f"it has {len(data):,} row(s) of samples, not {MIN_SAMPLES} to {MAX_PIECES:,}"
        )
    bad = ~(np.abs(data) < 1e30).all(axis=1)  # oscilloscopes write 9.9e37 for "out of range"
    if bad.any():
        raise ValueError(f"line {lines[bad.argmax()]} has a missing or out-of-range value")
    if data.shape[1] == 1:
        values = data[:, 0]
        closed, sure = _is_closed(values)
        if not sure:
            message = (
                f"the waveform's last sample was taken as {'' if closed else 'not '}repeating its "
                "first, which its ends do not show; a column of times and period would settle it"
            )
            _checks.warn(message)
        return np.arange(len(values), dtype=np.float64) * (span / (len(values) - closed)), values
    direction = 1 if 2 * (np.diff(data[:, 0]) >= 0).sum() >= len(data) - 1 else -1
    stalls = direction * np.diff(data[:, 0]) <= 0
    if stalls.any():
        row = stalls.argmax() + 1
        raise ValueError(
            f"line {lines[row]}: the time {data[row, 0]:g} repeats or turns back; the first "
            "column must be a time or phase, in order and with enough digits"
        )
    return data[::direction, 0], data[::direction, 1]


def _ends_meet(values: Array) -> bool:
    return bool(abs(values[-1] - values[0]) <= 1e-6 * np.ptp(values))


def _roughness(values: Array, rows: slice = slice(None)) -> tuple[Array, float]:
    """The high differences of these rows of even samples, and the largest across their ends."""
    order, cycle = 4 if len(values) >= 12 else 2, values[rows]
    seam = np.concatenate([cycle[-order:], cycle[:order]])
    inside, across = (np.abs(np.diff(each, order)) for each in (cycle, seam))
    return inside + 1e-12 * np.ptp(cycle), across.max()


def _is_closed(values: Array) -> tuple[bool, bool]:
    """Tell whether the last of evenly spaced samples repeats the first, and whether that is sure.

    Equal ends suggest it. The test is which reading joins the ends more smoothly.
    """
    inside, across = _roughness(values)
    usual = np.quantile(inside, 0.9)
    as_open = max(usual, across)
    as_closed = max(usual, *(_roughness(values, rows)[1] for rows in (slice(-1), slice(1, None))))
    closed = _ends_meet(values)
    own, other = (as_closed, as_open) if closed else (as_open, as_closed)
    if 5 * other < own:
        return not closed, True
    return closed, 1.5 * own < other


def _is_round(period: float) -> bool:
    """Whether it is 2 pi or a full circle in degrees, or it or its frequency has a single digit."""
    targets = [math.tau, 360, float(f"{period:.0e}"), 1 / float(f"{1 / period:.0e}")]
    return any(math.isclose(period, target, rel_tol=1e-6) for target in targets)


def _find_period(t: Array, values: Array) -> float:
    steps, span = np.diff(t), t[-1] - t[0]
    if not span > 1e-30:
        raise ValueError(f"its times span only {span:g}")
    # Even steps, but for the rounding of the times and for rows left out?
    usual = np.quantile(steps, 0.5, method="lower")
    counts = np.maximum(np.rint(steps / usual), 1)
    step = span / counts.sum()
    if np.abs(t - t[0] - step * np.append(0, counts.cumsum())).max() > 0.06 * step:
        if _ends_meet(values):
            return span
        raise ValueError("its steps are uneven and its last value is not its first: give period")

    closed, sure = _is_closed(values)
    if not sure and _is_round(span) != _is_round(span + step) and not _is_count(t):
        closed, sure = _is_round(span), True
    period = span if closed else span + step
    inside, across = _roughness(values, slice(len(values) - closed))
    if across > 5 * inside.max():
        _checks.warn(
            f"the waveform's end does not join its start smoothly; took the period as "
            f"{period:.9g}. Check that it is one whole period, and give period"
        )
    elif not sure:
        _checks.warn(
            f"the waveform's ends do not show whether its period is {span:.9g} or "
            f"{span + step:.9g}; took {period:.9g}. Check that it is one whole period, and give "
            "period"
        )
    return period


def _is_count(t: Array) -> bool:
    """Whether the times are sample numbers other than those of 360 degrees."""
    return bool((np.diff(t) == 1).all()) and len(t) not in (360, 361)


def _one_period(t: Array, values: Array, period: float) -> tuple[Array, Array]:
    """Drop a repeated end point, and check that the rest fills the period."""
    steps, span = np.diff(t), t[-1] - t[0]
    if abs(span - period) < 0.1 * steps[-1]:
        return t[:-1], values[:-1]
    if span > period:
        raise ValueError(f"it spans {span:.9g}, more than period={period:.9g}: cut it to one")
    if period - span > max(3 * steps.max(), 0.1 * period):
        raise ValueError(f"it spans {span:.9g}, far less than period={period:.9g}: check the unit")
    return t, values


def _check_fundamental(t: Array, values: Array, period: float) -> None:
    """Warn of a capture of several periods, which would act as RF of a higher harmonic."""
    even = np.interp(np.arange(len(t)) * (period / len(t)), t - t[0], values, period=period)
    power = np.abs(np.fft.rfft(even - even.mean())) ** 2
    strongest = int(power.argmax())
    if strongest < 2 or np.ptp(values) == 0:
        return
    counts = [count for count in range(2, min(strongest, 1000) + 1) if strongest % count == 0]
    repeats = [count for count in counts if power[::count].sum() > 0.95 * power.sum()]
    if repeats or power[1] < 1e-3 * power[strongest]:
        _checks.warn(
            f"the waveform's fundamental is absent: the file seems to hold "
            f"{max(repeats, default=strongest)} periods, and all count as one. Cut it to one"
        )
