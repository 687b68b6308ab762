"""Tunes of measured or tracked turn-by-turn records."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _checks
from ..._checks import Array
from ._fit import EDGE, Line, strongest_line, without_line

MIN_RECORD = 12
_BLOCK = 2**15  # samples fitted at once: bounds the memory and stays in cache
_MAX_ERROR = 0.05  # in line widths; past it a row is "unconverged"
_MAX_PULL = 0.5  # likewise, for the share of the error that an unresolved line may cause
_MAX_REMOVED = 3  # stronger lines outside the band
_MAX_RIVAL = 0.6  # sidebands come in equal pairs, so one that beats its main line has a rival


def tune_from_data(
    x: Any, px: Any = None, *, plane: str | None = None, band: tuple[float, float] = (0.0, 0.5)
) -> pd.DataFrame:
    """Return the tune of each turn-by-turn record: the frequency of its strongest line.

    An offset and an exponentially damped oscillation are fitted by least squares, with equal
    weights where noise limits the result and a sin^4 window where other lines do. The error comes
    from the residual's spectrum near the line, and from any sign in it of a second line too close
    to resolve.

    If that fit fails, it is tried without a slow drift, from the turn of a kick, or without
    stronger lines outside the band. A record needs 12 turns. One that misses a turn, or jumps to a
    constant and stays there, is "lost". Noise, a drift, a step or a spike is "no_oscillation",
    although about 1 in 1000 records of white noise get a tune, and 2 in 100 short ones of coloured
    noise. A second line with 60% of the power makes a row "unconverged".

    Noise can hide a second line within 0.6/turns, or 1.5/turns if damped; then up to a third of the
    tunes lie past three errors. With chromaticity and RF the strongest line may be a synchrotron
    sideband. With dispersion it may be the synchrotron tune itself, which is "ok": give ``band``. A
    tune that cannot be told from 1/2 is given as 0.5, with a far larger error. A chaotic orbit may
    have a sharp line too.

    Args:
        x: One record; an array or DataFrame with a row per orbit and a column per turn; an
            xtrack ``ParticlesMonitor``; or what ``mh.files.read_turn_by_turn`` returns. Any unit.
        px: The momenta, shaped like ``x``, in any unit and with any optics. They tell a tune
            from 1 minus it; clockwise in (x, px) is positive. A monitor brings its own.
        plane: For a monitor, "x" (the default), "y" or "zeta". "zeta" uses no momentum, so it
            gives the synchrotron tune on both sides of transition. For a file, "x" or "y".
        band: Look for the line only between these tunes, such as ``(0.2, 0.4)`` to pass over a
            synchrotron line. It stands for its mirror image about 1/2 as well.

    Returns:
        A row per record in input order, with a DataFrame's index or a monitor's particle ids.
        ``tune`` lies in [0, 1), or in [0, 1/2] where ``folded`` says that the data cannot tell it
        from 1 minus it. ``error`` is a cautious standard error. ``status`` is "ok"; "unconverged"
        (the line is weak or broad, or another is nearly as strong; the value is kept); or the
        reason for a NaN: "lost", "not_finite", "zero_amplitude" or "no_oscillation".

    Example:
        >>> angle = 2 * np.pi * 0.7 * np.arange(100)
        >>> table = mh.tune_from_data(np.cos(angle), -np.sin(angle))
        >>> print(table["tune"][0].round(9), table["status"][0])
        0.7 ok
    """
    if callable(getattr(type(x), "tunes", None)) and px is None:  # what a file's reader returns
        return x.tunes(plane, band=band)
    low, high = _folded_band(band)
    lost = None
    if hasattr(x, "start_at_turn") and hasattr(x, "part_id_start"):
        if px is not None:
            raise TypeError("a monitor brings its own px: leave px out, and choose with plane=")
        x, px, lost = _from_monitor(x, "x" if plane is None else plane)
    elif plane is not None:
        raise TypeError("plane applies only to an xtrack ParticlesMonitor")
    index = x.index if isinstance(x, pd.DataFrame) else None
    channels = [_records("x", x)]
    if px is not None:
        channels.append(_records("px", _aligned(px, index)))
        if channels[0].shape != channels[1].shape:
            shapes = " and ".join(str(channel.shape) for channel in channels)
            raise ValueError(f"x and px must have equal shapes, not {shapes}")
    count, turns = channels[0].shape
    if count and turns < MIN_RECORD:
        hint = "; a row is one record, so transpose it" if count >= MIN_RECORD else ""
        raise ValueError(f"x has {turns} turns, but a tune needs at least {MIN_RECORD}{hint}")

    tune, error = np.full((2, count), np.nan)
    status = np.full(count, "", dtype="U16")
    folded = np.full(count, px is None)
    size = max(1, _BLOCK // max(turns, 1))
    for start in range(0, count, size):
        rows = np.arange(start, min(start + size, count))
        signal, status[rows] = _screen(np.stack([channel[rows] for channel in channels], axis=1))
        if lost is not None:
            status[rows[lost[rows]]] = "lost"
        signal, rows = signal[status[rows] == ""], rows[status[rows] == ""]
        if len(rows):
            tune[rows], error[rows], status[rows], folded[rows] = _measure_in_band(
                signal, low, high
            )
    columns = {"tune": tune, "error": error, "status": status, "folded": folded}
    return pd.DataFrame(columns, index=index)


def _folded_band(band: Any) -> tuple[float, float]:
    ends = _checks.finite_array("band", band)
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise ValueError(f"band must be two increasing tunes between 0 and 1, not {band!r:.60}")
    folded = np.minimum(ends, 1 - ends)
    return folded.min(), 0.5 if ends[0] < 0.5 < ends[1] else folded.max()


def _from_monitor(monitor: Any, plane: str) -> tuple[pd.DataFrame, Any, NDArray[np.bool_]]:
    """Positions, momenta and the mask of particles with a turn missing."""
    _checks.choice("plane", plane, ("x", "y", "zeta"))
    alive = np.asarray(monitor.state) > 0
    if getattr(monitor, "ebe_mode", 0):
        raise ValueError("this monitor holds one turn element by element, not turn by turn")
    if alive.ndim != 2:
        raise ValueError(
            "this monitor has several frames: pass one, as monitor.x[0], monitor.px[0]"
        )
    if alive.size and not alive.any():
        raise ValueError("this monitor is empty: track with it first")
    first = alive.any(axis=0).argmax() if alive.size else 0  # tracking may start on a later turn
    if len(alive) > 1 and not alive[:, -1].any() and (alive == alive[0]).all():
        _checks.warn(
            f"all records end after {alive[0].sum()} turns, so they count as lost; if tracking "
            "ended there, pass those columns of monitor.x and monitor.px"
        )
    ids = pd.Index(int(monitor.part_id_start) + np.arange(len(alive)), name="particle_id")
    x = pd.DataFrame(np.asarray(getattr(monitor, plane))[:, first:], index=ids)
    px = None if plane == "zeta" else np.asarray(getattr(monitor, "p" + plane))[:, first:]
    return x, px, ~np.asarray(alive[:, first:].all(axis=1))


def _aligned(px: Any, index: pd.Index | None) -> Any:
    """Put the rows of px in the order of x, if both have names."""
    if index is None or not isinstance(px, pd.DataFrame) or px.index.equals(index):
        return px
    if not px.index.is_unique or set(px.index) != set(index):
        raise ValueError("x and px must have the same row names; pass px.to_numpy() to go by order")
    return px.loc[index]


def _records(name: str, values: Any) -> Array:
    """Return floats of shape (records, turns), with NaN for masked and missing values."""
    if isinstance(values, pd.DataFrame):
        named = len(values.columns) and all(
            isinstance(label, str) and not label.isdigit() for label in values.columns
        )
        if named and isinstance(values.index, pd.RangeIndex) and len(values) > values.shape[1]:
            message = f"{name} is read with a column per turn; if its rows are turns, pass {name}.T"
            _checks.warn(message)
    if isinstance(values, pd.DataFrame | pd.Series):
        values = values.astype(object).fillna(np.nan) if values.isna().any(axis=None) else values
    elif isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = _checks.floats(name, values)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have shape (orbits, turns) or (turns,), not {array.shape}")
    return array.reshape(0, 0) if array.shape == (0,) else np.atleast_2d(array)


def _screen(signal: Array) -> tuple[Array, NDArray[np.str_]]:
    """Centre and scale each channel, and name the fault of each record that cannot be fitted."""
    finite = np.asarray(np.isfinite(signal).all(axis=(1, 2)))
    signal = np.where(finite[:, None, None], signal, 0.0)
    signal = np.ldexp(signal, -np.frexp(np.abs(signal).max(axis=-1, keepdims=True))[1])
    moves = np.ptp(signal, axis=-1, keepdims=True) > 64 * np.finfo(float).eps
    faults = [~finite, ~moves.any(axis=(1, 2)), _stops_dead(signal[:, 0])]
    status = np.select(faults, ["not_finite", "zero_amplitude", "lost"], "")
    signal -= signal.mean(axis=-1, keepdims=True)
    signal /= np.where(moves, signal.std(axis=-1, keepdims=True), np.inf)
    # A channel that stands still tells nothing: let the other stand in for it.
    return np.where(moves, signal, signal[:, ::-1]), status


def _stops_dead(x: Array) -> NDArray[np.bool_]:
    """Find records padded with a constant, as trackers pad those of lost particles.

    A digitised signal that dies away also ends on a constant, but gets there in small steps.
    """
    stops = (x[:, -4:] == x[:, -1:]).all(axis=1) & (x != x[:, -1:]).any(axis=1)
    for row in np.flatnonzero(stops):
        steps = np.abs(np.diff(x[row]))
        stops[row] = steps[steps > 0][-1] > 4.5 * np.diff(np.unique(x[row])).min()
    return stops


def _measure(
    signal: Array, low: float, high: float, *, seek_kick: bool = True
) -> tuple[NDArray[Any], ...]:
    """Return the tune, error, status and folding of screened records."""
    turns = signal.shape[-1]
    line = strongest_line(_without_drift(signal) if low * turns >= 8 else signal, low, high)
    found = _is_oscillation(line, turns)

    # A drifting orbit may hide a weaker oscillation.
    again = np.flatnonzero(~found & (line.tune * line.lifetime < 3))
    if len(again) and low < 8 / turns < high:
        second = strongest_line(_without_drift(signal[again]), 3 / turns, high)
        found[again] = _is_oscillation(second, turns) & (second.tune * turns >= 8)
        for field, values in zip(line, second, strict=True):
            field[again] = values
    found &= (line.tune >= low - line.error) & (line.tune <= high + line.error)

    half = 0.5 - line.tune <= line.error
    tune = np.where(half, 0.5, line.tune)
    # A short record gives only a rough estimate of its own noise, as in Student's t.
    error = np.hypot(line.error * (1 + (MIN_RECORD / turns) ** 2 * 1.5), line.pull)
    directed = ~half & (np.abs(line.sense) > 4)
    tune = np.where(directed & (line.sense < 0), 1 - tune, tune)
    folded = ~directed & ~(half & (signal.shape[1] == 2))

    narrow = (line.error * line.lifetime < _MAX_ERROR) & (line.pull * line.lifetime < _MAX_PULL)
    sharp = narrow & (line.rival < _MAX_RIVAL) & _is_tall(line, turns)
    status = np.select([~found, ~sharp], ["no_oscillation", "unconverged"], "ok")
    result = np.where(found, tune, np.nan), np.where(found, error, np.nan), status, folded

    # The beam may have been kicked some way into the record.
    for row in np.flatnonzero(status != "ok") if seek_kick else ():
        if start := _kick(signal[row, 0]):
            after = _measure(_screen(signal[row, None, :, start:])[0], low, high, seek_kick=False)
            if after[2][0] == "ok":
                for column, value in zip(result, after, strict=True):
                    column[row] = value[0]
    return result


def _measure_in_band(signal: Array, low: float, high: float) -> tuple[NDArray[Any], ...]:
    """Measure, and where a stronger line outside the band drowns all else, take it out first."""
    result = _measure(signal, low, high)
    if (low, high) == (0, 0.5):
        return result
    rows = np.flatnonzero(result[2] != "ok")
    signal = signal[rows]
    for _ in range(_MAX_REMOVED):
        if not len(rows):
            break
        line = strongest_line(signal, 0, 0.5)
        outside = ((line.tune < low) | (line.tune > high)) & _is_tall(line, signal.shape[-1])
        signal, status = _screen(without_line(signal, line))
        signal, rows = signal[outside & (status == "")], rows[outside & (status == "")]
        if len(rows):
            after = _measure(signal, low, high, seek_kick=False)
            ok = after[2] == "ok"
            for column, values in zip(result, after, strict=True):
                column[rows[ok]] = values[ok]
            signal, rows = signal[~ok], rows[~ok]
    return result


def _kick(x: Array) -> int:
    """Return the turn on which a quiet record jumps into motion, or 0."""
    swing = np.abs(x - x[0])
    start = int(np.argmax(swing > swing.max() / 2))
    if not 0 < start <= len(x) - 2 * MIN_RECORD:
        return 0
    return start if x[start : start + MIN_RECORD].std() > 3 * x[:start].std() else 0


def _without_drift(signal: Array) -> Array:
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, signal.shape[-1]), 4)
    basis = np.linalg.qr(powers).Q
    rest = signal - (signal @ basis) @ basis.T
    return np.where(np.abs(rest).max(axis=-1, keepdims=True) > 1e-12, rest, 0.0)


def _is_tall(line: Line, turns: int) -> NDArray[np.bool_]:
    """The least height is set so that under one record of white noise in 1000 passes."""
    return line.height > 45 + 2 * np.log(turns) + 2e4 / turns**2


def _is_oscillation(line: Line, turns: int) -> NDArray[np.bool_]:
    """Tell a line from a peak of noise, and a slow oscillation from a drift.

    Any smooth drift resembles part of an oscillation, so the fewer its cycles, the better it has to
    fit. A line among its sidebands is not tall, but stands far above the tunes below them.
    """
    cycles = line.tune * line.lifetime
    tall = _is_tall(line, turns) | ((line.prominence > 1e3) & (cycles >= 20))
    resolved = line.error < line.tune * 0.02 * np.minimum(cycles, 1) ** 4
    return tall & ((cycles >= 3) | resolved) & (line.tune * turns > 2 * EDGE)
