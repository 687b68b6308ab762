"""Read the TFS tables of MAD-X, PTC and MAD-NG.

tfs-pandas takes the ``#segment`` lines of a tracking table for comments, and only they say where
each row was observed.
"""

import io
import re

import pandas as pd

SEGMENT = "#segment"  # the column of the places that those lines name
_TYPES_ROW = re.compile(rb"[\r\n] *\$[ \t]+%\d*(?:le|d|s)\s")


def is_tfs(head: bytes) -> bool:
    """Whether the start of a file, in any encoding, holds a TFS table's row of types."""
    return bool(_TYPES_ROW.search(head.replace(b"\0", b"")))


def read_tfs(text: str) -> pd.DataFrame:
    """Return the table, indexed by line. ``attrs["turns"]`` is how many turns it announces."""
    names: list[str] = []
    types: list[str] = []
    rows: list[str] = []
    lines, places = [], []
    place, announced = "", 0
    for number, line in enumerate(text.split("\n"), 1):
        mark = line.lstrip()[:1]
        if mark in ("*", "$"):
            if rows:
                raise ValueError(f"line {number} begins a second table: give one at a time")
            (names if mark == "*" else types)[:] = line.split()[1:]
        elif mark == "#" and (words := line.split())[0] == SEGMENT:
            if len(words) < 6 or not words[2].isdecimal():
                raise ValueError(f"line {number} is a damaged {SEGMENT} line")
            place, announced = words[5], announced or int(words[2])
        elif mark not in ("", "@", "#", "!"):
            rows.append(line)
            lines.append(number)
            places.append(place)
    if not rows or not names or len(names) != len(types):
        raise ValueError("this TFS table lacks its names, its types or its rows")
    table = _parse(rows, lines, names, types)
    if place:
        table[SEGMENT] = places
    table.attrs["turns"] = announced
    return table


def _parse(rows: list[str], lines: list[int], names: list[str], types: list[str]) -> pd.DataFrame:
    for number, row in zip(lines, rows, strict=True):
        cells = re.sub('"[^"]*"', "_", row) if '"' in row else row
        if len(cells.split()) != len(names) or '"' in cells:
            raise ValueError(f"line {number} does not fit a table of {len(names)} columns")
    texts = {name: str for name, kind in zip(names, types, strict=True) if kind[-1] in "sbz"}
    body = io.StringIO("\n".join(rows))
    table = pd.read_csv(body, sep=r"\s+", names=names, dtype=texts, low_memory=False)
    table.index = lines
    for name in table.columns.difference([*texts]):
        numbers = pd.to_numeric(table[name], errors="coerce")
        if (bad := numbers.isna() & table[name].notna()).any():
            line = bad.idxmax()
            raise ValueError(f"line {line}: {table[name][line]!r:.40} is not a number")
        table[name] = numbers.astype(float)
    return table
