"""Tell a turn-by-turn file's format from its content, and read it."""

import re
from os import PathLike
from pathlib import Path

from ... import _checks
from .._sdds import PAGE, is_sdds, read_sdds
from .._tables import read_table
from .._text import MAX_BINARY_BYTES, checked_file, decode, read_bytes, read_head
from .._tfs import is_tfs, read_tfs
from ._arrays import read_numpy
from ._machines import MACHINES, hdf5_format, read_hdf5, read_machine
from ._names import TURN
from ._observations import find_column, from_observations, from_turn_rows
from ._records import Records, TurnByTurn
from ._text_tables import from_table

_TFS = ("tfs", "trackone", "ptc", "madng")  # one reader serves them all
FORMATS = ("text", "numpy", "hdf5", "sdds", *_TFS, *MACHINES)


def read_turn_by_turn(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    records: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> TurnByTurn:
    """Read the turn-by-turn records of a measurement or of a tracking code.

    The content tells the format: a text table, NumPy, HDF5, the tracking tables of MAD-X, PTC and
    MAD-NG, elegant's SDDS, or the files of the LHC, SPS, PS Booster, DOROS, IOTA and SuperKEKB.
    HDF5 and the machines' files need the extra ``mhlens[tbt]``.

    A text table has a column or a row for each record, or where turn numbers repeat, a row per
    turn, monitor and particle. Names such as ``x``, ``Cx``, ``BPM1_x`` or ``BPM1.H`` tell the
    plane, and ``px``, ``xp`` or ``x'`` the momentum. Where names do not show the layout, the turns
    run along the longer side, with a warning if both could be turns. Arrays have the shape (orbits,
    turns), or are one record.

    A tracking table gives a record per place and particle, such as ``bpm1/3``. A particle that ends
    early is "lost", although MAD-X's file for a single particle cannot show that. A machine's file
    gives a record per monitor, and with several bunches the names end in ``/BUNCH``.

    Skipped turns, pickled arrays and workbooks are refused. A text table may have 100 MB, 1,010,000
    lines (10,000 before the numbers), 10,000,000 cells and 100 characters a number. Other files may
    have 1000 MB.

    Args:
        path: The file. Text, TFS and elegant's files may be packed with gzip or xz.
        format: In place of the detected one: "text", "numpy", "hdf5", "sdds", "tfs", "lhc", "sps",
            "psb", "ascii" (the text form of CERN's SDDS), "superkekb", "iota",
            "doros_oscillations" or "doros_positions".
        records: Whether a record is one of the "rows" or of the "columns" of a text table or an
            array, where its names do not show it.
        encoding: A text file's encoding, if it should not be detected.
        separator: One of ``, ; |``, a tab or a space, likewise.
        decimal: "." or ",", likewise.

    Returns:
        The records. Print them to see what was understood, and call ``tunes()`` for their tunes.

    Example:
        >>> angles = 2 * np.pi * np.outer(np.arange(100), [0.31, 0.32])
        >>> np.savetxt("bpm.csv", np.cos(angles), delimiter=",", header="BPM1_x,BPM1_y")
        >>> data = mh.files.read_turn_by_turn("bpm.csv")
        >>> data
        format: text (a column per record)
        1 record(s) of x, 100 turns: BPM1_x
        1 record(s) of y, 100 turns: BPM1_y
        >>> data.tunes()["tune"].round(6).tolist()
        [0.31, 0.32]
    """
    path = checked_file(path, MAX_BINARY_BYTES)
    if format is not None:
        _checks.choice("format", format, FORMATS)
    if records is not None:
        _checks.choice("records", records, ("rows", "columns"))
    try:
        if format in (None, "text"):  # as plain text, the other formats' tables would be misread
            format = _detect(path)
        if format == "text":
            table = read_table(path, encoding=encoding, separator=separator, decimal=decimal)
            found, remark = from_table(table, records)
        else:
            found, remark = _read(path, format, records, encoding)
        if not any(len(group.x) for group in found):
            raise ValueError(f"it holds no records in the {format} format")
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    return TurnByTurn(format, tuple(found), remark)


def _detect(path: Path) -> str:
    head = read_head(path)
    if head.startswith(b"\x93NUMPY") or (head.startswith(b"PK") and b".npy" in head[:1000]):
        return "numpy"
    if path.suffix.lower() in (".npy", ".npz"):
        return "numpy"
    if b"\x89HDF\r\n" in (head[:6], head[512:518]):  # MATLAB puts a block of its own first
        return hdf5_format(path)
    if head.startswith(b"#SDDSASCIIFORMAT"):
        return "ascii"
    if re.match(rb"SDDS\d", head):
        header = head.partition(b"&data")[0]
        if b"MonNames" in header:
            return "sps"
        if b"&column" in header and b"bpmNames" not in header:
            return "sdds"
        return "psb" if b"acqStampMilli" in header else "lhc"
    if is_sdds(head):
        return "sdds"
    if re.search(rb'\("\w+"->\{\{', re.sub(rb"[\s\\]", b"", head[:100_000])):
        return "superkekb"
    return "tfs" if is_tfs(head) else "text"


def _read(
    path: Path, format: str, records: str | None, encoding: str | None
) -> tuple[list[Records], str]:
    if format == "numpy":
        return read_numpy(path, records), ""
    if format == "hdf5":
        return read_hdf5(path, records), ""
    if format in MACHINES:
        return read_machine(path, format)
    data = read_bytes(path, MAX_BINARY_BYTES)
    table = read_sdds(data, TURN) if format == "sdds" else read_tfs(decode(data, encoding)[0])
    if turn := find_column(table, TURN):
        return from_observations(table, turn)
    if format != "sdds" or table[PAGE].nunique() > 1 or "ElementName" in table:
        raise ValueError(f"it has no column of turns, only {[*table.columns]!s:.200}")
    return from_turn_rows(table), "a row per turn"
