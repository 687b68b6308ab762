"""Read the TFS tables of MAD-X, PTC and MAD-NG.

tfs-pandas takes the ``#segment`` lines of a tracking table for comments, and only they say where
each row was observed.
"""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pandas as pd

from ._text import ROWS_AT_ONCE, check_room

SEGMENT = "#segment"  # the column of the places that those lines name
_TYPES_ROW = re.compile(rb"[\r\n][ \t]*\$[ \t]*%[-+\d.]*[a-z_]+\s", re.I)
_QUOTED = re.compile(r""""[^"]*"|(?<!\S)'([^']*)'(?!\S)""")
_NO_NUMBER = ["nil", "nan", "-nan", "NaN", "-NaN", "NAN", "NA", "N/A", "null", "None"]


class _Row(NamedTuple):
    text: str
    line: int
    place: str


def is_tfs(head: bytes) -> bool:
    """Whether the start of a file, in any encoding, holds a TFS table's row of types."""
    return bool(_TYPES_ROW.search(head.replace(b"\0", b"")))


def read_tfs(text: str) -> pd.DataFrame:
    """Return the table, indexed by line. ``attrs["turns"]`` is how many turns it announces."""
    reader = _Reader()
    rows, blocks = reader.rows(text), []
    while block := [*islice(rows, ROWS_AT_ONCE)]:
        blocks.append(reader.parsed(block))
    if not blocks:
        raise ValueError("this TFS table lacks its names, its types or its rows")
    table = pd.concat(blocks)
    if not table[SEGMENT].iloc[-1]:
        del table[SEGMENT]
    table.attrs["turns"] = reader.announced
    return table


class _Reader:
    """Keeps what the lines between the rows say."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.types: list[str] = []
        self.announced = 0

    def rows(self, text: str) -> Iterator[_Row]:
        place, has_rows = "", False
        for number, found in enumerate(re.finditer(r".*\n|.+", text), 1):
            line = found[0].strip()
            mark = line[:1]
            if mark in ("*", "$"):
                if has_rows:
                    raise ValueError(f"line {number} begins a second table: give one at a time")
                (self.names if mark == "*" else self.types)[:] = line[1:].split()
            elif mark == "#" and (words := line.split())[0] == SEGMENT:
                if len(words) < 6 or not words[2].isdecimal():
                    raise ValueError(f"line {number} is a damaged {SEGMENT} line")
                place, self.announced = words[5], self.announced or int(words[2])
            elif mark not in ("", "@", "#", "!"):
                if not has_rows:
                    if not self.names or len(self.names) != len(self.types):
                        raise ValueError(f"line {number} comes before a name and a type per column")
                    check_room(len(text), text.count("\n"), len(self.names))
                has_rows = True
                yield _Row(self.checked(line, number), number, place)

    def checked(self, row: str, number: int) -> str:
        """The row with double quotes only, once it is known to have a cell for each column."""
        cells = _QUOTED.sub("_", row) if '"' in row or "'" in row else row
        if len(cells.split()) != len(self.names) or '"' in cells:
            raise ValueError(f"line {number} does not fit a table of {len(self.names)} columns")
        return _QUOTED.sub(_in_double_quotes, row) if "'" in row else row

    def parsed(self, rows: list[_Row]) -> pd.DataFrame:
        kinds = zip(self.names, self.types, strict=True)
        numeric = [name for name, kind in kinds if kind[-1].lower() not in "sbz"]
        table = pd.read_csv(
            io.StringIO("\n".join(row.text for row in rows)),
            sep=r"\s+",
            names=self.names,
            dtype={name: str for name in self.names if name not in numeric},
            keep_default_na=False,  # a monitor may be called NA
            na_values=dict.fromkeys(numeric, _NO_NUMBER),
            low_memory=False,
        )
        table.index = [row.line for row in rows]
        for name in numeric:
            cells = table[name]
            if cells.dtype.kind not in "fiu":
                cells = cells.astype(str).str.replace(r"(?<=[\d.])[dD]", "e", regex=True)  # Fortran
            numbers = pd.to_numeric(cells, errors="coerce")
            if (bad := numbers.isna() & table[name].notna()).any():
                line = bad.idxmax()
                raise ValueError(f"line {line}: {table[name][line]!r:.40} is not a number")
            table[name] = numbers.astype(float)
        return table.assign(**{SEGMENT: [row.place for row in rows]})


def _in_double_quotes(found: re.Match[str]) -> str:
    return found[0] if found[1] is None else '"' + found[1].replace('"', '""') + '"'
