"""Read turn-by-turn records from text, NumPy and accelerator files."""

import logging
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from ..analysis._data import MIN_TURNS
from ._tables import Table, read_table
from ._text import MAX_BINARY_BYTES, checked_file

ACCELERATOR_FORMATS = (
    *("lhc", "sps", "psb", "doros", "doros_oscillations", "iota"),
    *("superkekb", "ptc", "trackone", "madng", "ascii"),
)
FORMATS = ("text", "numpy", *ACCELERATOR_FORMATS)


class Records(NamedTuple):
    """The records of one plane, a row each."""

    plane: str  # "x", "y", or "" if the file does not say
    x: pd.DataFrame
    px: Array | None = None


def read_records(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    records: str | None = None,
    **text_options: str | None,
) -> list[Records]:
    """Read a file in one of ``FORMATS``, by default the one that its first bytes show.

    ``records`` says whether a record is one of the "rows" or of the "columns" of a table or array.
    ``text_options`` are those of ``read_table``.
    """
    path = checked_file(path, MAX_BINARY_BYTES)
    format = _checks.choice("format", format or _detect(path), FORMATS)
    if records is not None:
        _checks.choice("records", records, ("rows", "columns"))
    if format in ACCELERATOR_FORMATS:
        return _read_accelerator(path, format)
    table = read_table(path, **text_options) if format == "text" else None
    try:
        return _read_numpy(path, records) if table is None else _from_table(table, records)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _detect(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"\x93NUMPY") or path.suffix.lower() in (".npy", ".npz"):
        return "numpy"
    if head.startswith(b"#SDDSASCIIFORMAT"):
        return "ascii"
    if head.startswith(b"SDDS"):
        return "sps" if b"MonNames" in head else "lhc"
    if head.startswith((b"\x89HDF", b"@ ")):
        raise ValueError(f"{path}: give its format, one of {', '.join(ACCELERATOR_FORMATS)}")
    return "text"


@contextmanager
def _foreign_reader(what: str) -> Iterator[None]:
    """Turn whatever another package's reader raises on a damaged file into a ValueError."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"cannot read {what} ({type(error).__name__}: {error!s:.200})") from error


def _read_accelerator(path: Path, format: str) -> list[Records]:
    try:
        import turn_by_turn
    except ImportError:
        raise ImportError(f"the {format} format needs: pip install 'mhlens[tbt]'") from None
    logging.getLogger("turn_by_turn").addHandler(logging.NullHandler())
    with _foreign_reader(f"{path} in the {format} format"):
        data = turn_by_turn.read_tbt(path, datatype=format)
        found = []
        for plane in "xy":
            frames = [bunch[plane.upper()] for bunch in data.matrices]
            if len(frames) > 1:
                bunches = zip(frames, data.bunch_ids, strict=True)
                frames = [frame.add_suffix(f"/{n}", axis=0) for frame, n in bunches]
            found.append(Records(plane, pd.concat(frames).astype(float)))
    if not any(len(plane.x) for plane in found):
        raise ValueError(f"{path} holds no records in the {format} format")
    return found


def _read_array(file: IO[bytes]) -> Array:
    """Read one .npy stream, after checking what its header promises."""
    npy = np.lib.format
    with _foreign_reader("it as a NumPy array"):
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.kind not in "iuf" or len(shape) not in (1, 2):
        raise ValueError(
            f"expected real numbers in 1 or 2 dimensions, not {dtype} of shape {shape}"
        )
    if 8 * math.prod(max(size, 1) for size in shape) > MAX_BINARY_BYTES:
        raise ValueError(f"an array of shape {shape} is past the limit of 1000 MB")
    with _foreign_reader("it as a NumPy array"):
        file.seek(0)
        return npy.read_array(file, allow_pickle=False).astype(float)


def _read_numpy(path: Path, records: str | None) -> list[Records]:
    arrays = {}
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            arrays[""] = _read_array(file)
        else:
            with _foreign_reader("it as a NumPy archive"), zipfile.ZipFile(file) as archive:
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                known = [key for key in members if key.lower() in ("x", "px", "y", "py")]
                for key in known or (members if len(members) == 1 else ()):
                    with archive.open(members[key]) as member:
                        arrays[key.lower() if known else ""] = _read_array(member)
            if not arrays.keys() & {"", "x", "y"}:
                raise ValueError(f"expected one array, or x or y, but found {[*members]!s:.200}")
    for key, array in arrays.items():
        if records is None and array.ndim == 2 and len(array) > array.shape[1]:
            _checks.warn(f"read {array.shape} as (orbits, turns); if not, give --records columns")
        arrays[key] = np.atleast_2d(array.T if records == "columns" else array)
    planes = [plane for plane in ("", "x", "y") if plane in arrays]
    return [
        Records(plane, pd.DataFrame(arrays[plane]), arrays.get("p" + plane)) for plane in planes
    ]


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


def _key(name: str) -> str:
    """A column's name without its unit and case: "X [mm]" is "x"."""
    return re.sub("([xy])[p'′]", r"p\1", re.split(r"[\[(/]", name)[0].strip().lower())


def _from_table(table: Table, records: str | None) -> list[Records]:
    values, names, labels, lines = table.values, table.names, table.labels, table.lines
    keep = [k for k, name in enumerate(names) if name or not np.isnan(values[:, k]).all()]
    values, names = values[:, keep], [names[k] for k in keep]
    # A header of numbers, as pandas writes for an array, looks like a row of data.
    top = values[0, int(np.isnan(values[0, 0])) :]
    if not any(names) and len(values) > 1 and _counts(top) and top[0] in (0, 1):
        names = ["" if np.isnan(number) else f"{number:.0f}" for number in values[0]]
        values, labels, lines = values[1:], labels and labels[1:], lines[1:]
    if not values.size:
        raise ValueError("it holds no records")

    if records is None:
        numbered = all(re.search(r"\d$", name) for name in names[1:])
        worded = any(names) and not numbered
        monitors = labels is not None and labels[0][:1].isalpha()  # and not time stamps
        by_name = monitors and not worded and len(names) >= MIN_TURNS
        records = "rows" if by_name or (len(names) > len(values) and not worded) else "columns"
        counted = _key(names[0]).startswith("turn")
        if counted:
            records = "columns"
        elif min(values.shape) >= MIN_TURNS and not (worded or by_name):
            _checks.warn(f"took the {records} as records; if they are turns, give --records")
    if records == "columns":
        return _from_columns(values, names, lines)
    index: Any = labels
    if labels is None and len(values) > 1 and _counts(values[:, 0]):
        index, values = values[:, 0].astype(int), values[:, 1:]
    return [Records("", pd.DataFrame(values, index=index))]


def _from_columns(values: Array, names: list[str], lines: list[int]) -> list[Records]:
    """Split a table with a row per turn into records, and check its turn numbers."""
    keys = [_key(name) for name in names]
    counters = [
        k
        for k, key in enumerate(keys)
        if re.fullmatch(r"(at.?)?turns?(.?(no\.?|number))?", key) or _is_index(values[:, k])
    ]
    for k in counters:
        if _counts(values[::-1, k]):
            values, lines = values[::-1], lines[::-1]
        if len(values) > 1 and not _counts(values[:, k]):
            row = np.argmax(values[1:, k] != values[:-1, k] + 1) + 1
            raise ValueError(
                f"line {lines[row]}: turn {values[row, k]:g} follows turn {values[row - 1, k]:g}, "
                "but the turns must rise by 1"
            )
    gaps = np.diff(lines)
    if not counters and len(set(gaps)) > 1:
        line = lines[np.argmax(gaps > gaps.min())] + 1
        _checks.warn(
            f"passed over line {line}, which has no numbers; if it is a turn, the tunes are off"
        )

    found, rest = [], [k for k in range(len(keys)) if k not in counters]
    for plane in "xy":
        if keys.count(plane) == 1 and keys.count("p" + plane) <= 1:
            pair = [keys.index(key) for key in (plane, "p" + plane) if key in keys]
            x = pd.DataFrame(values[:, pair[:1]].T, index=[names[pair[0]]])
            found.append(Records(plane, x, values[:, pair[1:]].T if pair[1:] else None))
            rest = [k for k in rest if k not in pair]
    if rest:
        index = [names[k] or str(n) for n, k in enumerate(rest)]
        found.append(Records("", pd.DataFrame(values[:, rest].T, index=index)))
    if not found:
        raise ValueError("it holds turn numbers, but no records")
    return found
