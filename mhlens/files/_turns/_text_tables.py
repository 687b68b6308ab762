"""Records from a table of text: a column or a row each, or a row per observation."""

import re

import numpy as np
import pandas as pd

from ... import _checks
from ..._checks import Array
from ...analysis import MIN_RECORD
from .._tables import Table
from ._names import PARTICLE, PLACE, TURN, by_plane, is_key, without_unit
from ._observations import find_column, from_observations
from ._records import Records


def from_table(table: Table, records: str | None) -> tuple[list[Records], str]:
    """Return the records, and a remark on the layout. ``records`` is "rows", "columns" or None."""
    table = _with_numeric_header(table.without_empty_columns())
    values, names, labels = table.values, table.names, table.labels
    if not values.size:
        raise ValueError("it holds no records")
    if (records or _layout(table)) == "columns":
        return _from_columns(table)
    index = labels
    if labels is None and len(values) > 1 and _counts(values[:, 0]):
        index, values, names = [f"{n:.0f}" for n in values[:, 0]], values[:, 1:], names[1:]
    turns = names if all(name.isdecimal() for name in names) else None
    return by_plane(pd.DataFrame(values, index=index, columns=turns)), "a row per record"


def _counts(values: Array) -> bool:
    """Whether these are whole numbers that rise by one."""
    whole = len(values) > 1 and float(values[0]).is_integer()
    return whole and bool((values == values[0] + np.arange(len(values))).all())


def _is_index(values: Array) -> bool:
    """Whether these are whole numbers that rise, mostly by one."""
    if len(values) < 2 or not (np.abs(values) < 2**53).all() or (values % 1).any():
        return False
    steps = np.diff(values)
    return bool(steps.min() > 0 and np.median(steps) == 1)


def _is_repeating_index(values: Array) -> bool:
    """Whether these are the turn numbers of several records: 0 0 1 1 2 2, or 0 1 2 0 1 2."""
    turns, counts = np.unique(values, return_counts=True)
    if len(turns) < MIN_RECORD or counts[1] < 2 or not _is_index(turns):
        return False
    steps = np.diff(values)
    return bool(steps.min() >= 0 or (steps == 1).mean() > 0.9)


def _is_turn(name: str) -> bool:
    return bool(TURN.fullmatch(without_unit(name)))


def _with_numeric_header(table: Table) -> Table:
    """A header of numbers, such as pandas' 0, 1, 2 or monitors 101 and 102, looks like data."""
    if any(table.names) or len(table.values) < 2:
        return table
    first = int(np.isnan(table.values[0, 0]))  # the cell over an index is empty
    top, rest = table.values[0, first:], table.values[1:, first:]
    if not len(top) or not np.isfinite(top).all() or len(set(top)) < len(top):
        return table
    if not (_counts(top) and top[0] in (0, 1)):
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        with np.errstate(invalid="ignore", over="ignore"):
            apart = (np.maximum(top - high, low - top) > high - low).all() and len(
                rest
            ) >= MIN_RECORD
            whole = not (top % 1).any() and top.min() > 1 and (rest % 1 != 0).mean() > 0.9
        numbers_turns = len(top) >= MIN_RECORD and _counts(top)
        if not (apart or numbers_turns or (whole and len(top) > 1)):
            return table
        if not (numbers_turns or (apart and whole)):
            _checks.warn(f"took line {table.lines[0]} for a header, as it is unlike the other rows")
    names = ["" if np.isnan(number) else f"{number:.15g}" for number in table.values[0]]
    return table.without_first_row(names)


def _layout(table: Table) -> str:
    """Go by the names, and else let the turns run along the longer side."""
    values, names, labels = table.values, table.names, table.labels
    if _is_turn(names[0]):
        return "columns"
    numbered = all(re.search(r"\d$", name) for name in names[1:])
    worded = any(names) and not numbered
    monitors = labels is not None and labels[0][:1].isalpha()  # and not time stamps
    by_name = monitors and not worded and len(names) >= MIN_RECORD
    records = "rows" if by_name or (len(names) > len(values) and not worded) else "columns"
    if min(values.shape) >= MIN_RECORD and not (worded or by_name):
        _checks.warn(f"took the {records} as records; if they are turns, give --records")
    return records


def _from_columns(table: Table) -> tuple[list[Records], str]:
    """Split a table with a row per turn into records, and check its turn numbers."""
    values, names, lines = table.values, table.names, table.lines
    named = [k for k, name in enumerate(names) if _is_turn(name)]
    for k in named or range(min(len(names), 4)):
        mostly_repeated = named and 3 * len(np.unique(values[:, k])) < 2 * len(values)
        if mostly_repeated or _is_repeating_index(values[:, k]):
            return _from_repeating_turns(table, k)

    counters = [k for k in range(len(names)) if k in named or _is_index(values[:, k])]
    for k in counters:
        if _counts(values[::-1, k]):
            values, lines = values[::-1], lines[::-1]
        if len(values) > 1 and not _counts(values[:, k]):
            row = np.argmax(values[1:, k] != values[:-1, k] + 1) + 1
            raise ValueError(
                f"line {lines[row]}: turn {values[row, k]:g} follows turn {values[row - 1, k]:g}, "
                "but the turns must rise by 1, with none skipped"
            )
    gaps = np.diff(lines)
    if not counters and len(set(gaps)) > 1:
        line = lines[np.argmax(gaps > gaps.min())] + 1
        _checks.warn(
            f"passed over line {line}, which has no numbers; if it is a turn, the tunes are off"
        )
    keys = [k for k, name in enumerate(names) if is_key(name) and np.ptp(values[:, k]) == 0]
    rest = [k for k in range(len(names)) if k not in counters and k not in keys]
    if not rest:
        raise ValueError("it holds turn numbers, but no records")
    first = int(values[0, (named or counters)[0]]) if counters and len(values) > 1 else 0
    index = [names[k] or str(n) for n, k in enumerate(rest)]
    records = pd.DataFrame(values[:, rest].T, index, range(first, first + len(values)))
    return by_plane(records), "a column per record"


def _from_repeating_turns(table: Table, turn: int) -> tuple[list[Records], str]:
    names = [name or f"column {k + 1}" for k, name in enumerate(table.names)]
    if len(set(names)) < len(names):
        raise ValueError("its turn numbers repeat, and so do the names of its columns")
    frame = pd.DataFrame(table.values, index=table.lines, columns=names)
    if not any(table.names):
        for name in names[:4]:  # one of them may number the particles
            if name != names[turn] and (frame[name] % 1 == 0).all() and frame[name].nunique() > 1:
                frame = frame.rename(columns={name: "id"})
                break
    places = [texts for texts in table.texts if 2 * len(set(texts)) <= len(texts)]
    if places and not any(PLACE.fullmatch(name) for name in names):
        frame["place"] = ["/".join(row) for row in zip(*places, strict=True)]
    elif _s_tells_places(frame, names[turn]):
        frame["place"] = [f"s={s:.15g}" for s in frame.pop("s")]
    return from_observations(frame, names[turn])


def _s_tells_places(frame: pd.DataFrame, turn: str) -> bool:
    """Whether only the column s says where a particle was, as in a table that cpymad saves."""
    if "s" not in frame or find_column(frame, PLACE):
        return False
    particle = find_column(frame, PARTICLE)
    most = frame.groupby([turn, particle] if particle else [turn])["s"].nunique().max()
    return bool(most > 1 and frame["s"].nunique() <= most + 1)  # and the launch has its own
