"""Read the columns of an SDDS file, as elegant and the SDDS toolkit write them.

The layout is that of "Definition of SDDS Protocol" in the toolkit's manual. The ``sdds`` package,
which serves for CERN's files of arrays, reads no columns.
"""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

PAGE = "#page"  # the column of page numbers

_TYPES = {
    "double": "f8",
    "float": "f4",
    "long64": "i8",
    "ulong64": "u8",
    "llong": "i8",
    "long": "i4",
    "ulong": "u4",
    "short": "i2",
    "ushort": "u2",
    "character": "S1",
}
_HEADER_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"?|!.*|&\w+|=|[^\s,="&!]+')
_CELL = re.compile(r'"(?:[^"\\]|\\.)*"?|!.*|\S+')
_ESCAPE = re.compile(r'\\(.)|"')

Page = tuple[dict[str, Any], dict[str, Any]]  # its parameters and its columns


@dataclass
class _Header:
    parameters: dict[str, str]  # the type of each that is stored on every page
    arrays: list[tuple[str, int]]  # the type and the number of dimensions
    columns: dict[str, str]
    data: dict[str, str]  # the fields of &data
    remarks: set[str]

    def count(self, field: str) -> int:
        return int(self.data.get(field, 0))


def read_sdds(data: bytes, turn: re.Pattern[str] | None = None) -> pd.DataFrame:
    """Return the rows of all pages, with their ``PAGE``.

    A parameter whose name matches ``turn`` becomes a column too. ``attrs["turns"]`` is then one
    more than its greatest value, which may be that of a page with no rows.
    """
    file = io.BytesIO(data)
    header = _read_header(file)
    for _ in range(min(header.count("additional_header_lines"), len(data))):
        file.readline()
    if not header.columns:
        raise ValueError("this SDDS file has no columns")
    binary = header.data.get("mode", "binary") == "binary"
    pages = [*(_Binary(file.read(), header).pages() if binary else _ascii_pages(file, header))]
    if not pages:
        raise ValueError("this SDDS file has no pages")
    table = {name: np.concatenate([page[name] for _, page in pages]) for name in header.columns}
    sizes = [len(next(iter(columns.values()))) for _, columns in pages]
    table[PAGE] = np.repeat(np.arange(1, len(pages) + 1), sizes)
    frame = pd.DataFrame(table, index=pd.RangeIndex(1, sum(sizes) + 1, name="row"))
    for name, kind in header.parameters.items():
        if turn and turn.fullmatch(name) and name not in table and not _is_text(kind):
            values = np.array([parameters[name] for parameters, _ in pages])
            frame[name] = np.repeat(values, sizes)
            frame.attrs["turns"] = int(np.nan_to_num(values).clip(0, 2**53).max()) + 1
    return frame


def _read_header(file: io.BytesIO) -> _Header:
    header = _Header({}, [], {}, {}, set())
    file.readline()
    words: list[str] = []
    for line in file:
        text = line.decode("latin-1").strip()
        if text.startswith("!#"):
            header.remarks.add(text[2:].strip())
        if len(text) > 100_000:
            break
        for word in _HEADER_TOKEN.findall(text):
            if word == "&end" and words:
                if _define(header, words):
                    return header
                words = []
            elif not word.startswith("!"):
                words.append(word)
    raise ValueError("its SDDS header does not end with &data")


def _define(header: _Header, words: list[str]) -> bool:
    """Take in one command of the header, and tell whether it is the last."""
    triples = zip(words, words[1:], words[2:], strict=False)
    fields = {key: value.strip('"') for key, sign, value in triples if sign == "="}
    command, name, kind = words[0], fields.get("name"), fields.get("type", "")
    if command == "&data":
        header.data = fields
    elif command == "&include":
        raise ValueError("its SDDS header includes another file: merge them with sddsconvert")
    elif command in ("&parameter", "&array", "&column"):
        if not name or kind not in (*_TYPES, "string"):
            raise ValueError(f"its SDDS header has a {command} {name!s:.40} of type {kind!r:.20}")
        if command == "&array":
            header.arrays.append((kind, int(fields.get("dimensions", 1))))
        elif command == "&column":
            if name in header.columns:
                raise ValueError(f"its SDDS header defines {name:.40} twice")
            header.columns[name] = kind
        elif "fixed_value" not in fields:
            header.parameters[name] = kind
    return command == "&data"


def _is_text(kind: str) -> bool:
    return kind in ("string", "character")


def _typed(cells: list[str], kind: str) -> Any:
    if _is_text(kind):
        return np.array([_ESCAPE.sub(r"\1", cell) for cell in cells], dtype=object)
    return np.array(cells, dtype=float)


def _ascii_pages(file: io.BytesIO, header: _Header) -> Iterator[Page]:
    every = (line.decode("latin-1").strip() for line in file)
    lines = [line for line in every if not line.startswith("!")]
    while lines and not lines[-1]:
        lines.pop()
    lines.reverse()

    def cells_of(line: str) -> list[str]:
        if '"' not in line and "!" not in line:
            return line.split()
        return [cell for cell in _CELL.findall(line) if not cell.startswith("!")]

    def take(count: int, *, or_fewer: bool = False) -> list[str]:
        cells: list[str] = []
        while len(cells) < count and lines:
            cells += cells_of(lines.pop())
        if len(cells) > count or (len(cells) < count and not or_fewer):
            raise ValueError(f"an SDDS page has {len(cells)} values where it announces {count}")
        return cells

    width = len(header.columns)
    while lines:
        if not lines[-1] and "string" not in [*header.parameters.values()][:1]:
            lines.pop()
            continue
        parameters = {}
        for name, kind in header.parameters.items():
            whole_line = kind == "string" and lines
            parameters[name] = _typed([lines.pop()] if whole_line else take(1), kind)[0]
        for _, dimensions in header.arrays:
            take(math.prod(map(int, take(dimensions))))
        if header.count("no_row_counts"):  # a blank line ends the page
            cells = []
            while lines and (line := lines.pop()):
                cells += cells_of(line)
        else:
            cells = take(int(take(1)[0]) * width, or_fewer="fixed-rowcount" in header.remarks)
        if len(cells) % width:
            raise ValueError(f"an SDDS page does not fill rows of {width} columns")
        columns = enumerate(header.columns.items())
        yield parameters, {name: _typed(cells[k::width], kind) for k, (name, kind) in columns}


class _Binary:
    """A cursor over the pages of a binary file."""

    def __init__(self, data: bytes, header: _Header) -> None:
        self.data, self.header, self.at = data, header, 0
        big = "big-endian" in header.remarks or header.data.get("endian") == "big"
        self.order = ">" if big else "<"

    def pages(self) -> Iterator[Page]:
        header = self.header
        while self.at < len(self.data):
            rows = self.integer()
            if rows == -(2**31):  # a count too large for 32 bits follows
                rows = int(self.values("long64", 1)[0])
            parameters = {name: self.values(kind, 1)[0] for name, kind in header.parameters.items()}
            for kind, dimensions in header.arrays:
                self.values(kind, math.prod(map(int, self.values("long", dimensions))))
            yield parameters, self.table(rows)

    def table(self, rows: int) -> dict[str, Any]:
        kinds = self.header.columns
        if self.header.count("column_major_order"):
            return {name: self.values(kind, rows) for name, kind in kinds.items()}
        if "string" in kinds.values():
            self.check(rows, len(kinds))
            cells = [[self.values(kind, 1)[0] for kind in kinds.values()] for _ in range(rows)]
            return {
                name: np.array([row[k] for row in cells], object if _is_text(kind) else float)
                for k, (name, kind) in enumerate(kinds.items())
            }
        row = np.dtype([(name, self.order + _TYPES[kind]) for name, kind in kinds.items()])
        if "fixed-rowcount" in self.header.remarks:  # a running program overstates the count
            rows = min(rows, (len(self.data) - self.at) // row.itemsize)
        block = self.block(row, rows)
        return {name: self.native(block[name]) for name in kinds}

    def integer(self) -> int:
        return int(self.block(np.dtype(self.order + "i4"), 1)[0])

    def values(self, kind: str, count: int) -> Any:
        if kind != "string":
            return self.native(self.block(np.dtype(self.order + _TYPES[kind]), count))
        self.check(count, 4)
        texts = (self.block(np.dtype("u1"), self.integer()).tobytes() for _ in range(count))
        return np.array([text.decode("latin-1") for text in texts], dtype=object)

    def native(self, values: Any) -> Any:
        if values.dtype.kind == "S":
            return np.char.decode(values, "latin-1").astype(object)
        with np.errstate(invalid="ignore"):
            return values.astype(float)

    def block(self, dtype: np.dtype, count: int) -> Any:
        self.check(count, dtype.itemsize)
        start, self.at = self.at, self.at + count * dtype.itemsize
        return np.frombuffer(self.data, dtype, count, start)

    def check(self, count: int, size: int) -> None:
        if not 0 <= count * size <= len(self.data) - self.at:
            raise ValueError("this SDDS file is cut short or damaged")
