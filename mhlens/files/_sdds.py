"""Read the columns of an SDDS file, as elegant and the SDDS toolkit write them.

The layout is that of "Definition of SDDS Protocol" in the toolkit's manual. The ``sdds`` package,
which serves for CERN's files of arrays, reads no columns, and pysdds 0.6 fails on
``field_length``, ``lines_per_row`` and ``additional_header_lines``.
"""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._text import ROWS_AT_ONCE, check_room, decode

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
_MAX_HEADER = 10_000_000  # characters
_HEADER_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|"|![^\n]*|&\w+|=|(?:[^\s,="&!\\]|\\.)++', re.S)
_CELL = re.compile(r'\s*("(?:[^"\\]|\\.)*+"?|(?:[^\s!\\]|\\.?)++)')
_BEFORE_COMMENT = re.compile(r'(?:"(?:[^"\\]|\\.)*+"?|[^"!\\]|\\.?)*+')
_ESCAPE = re.compile(r"\\([0-7]{1,3}|.)")
_LETTERS = {"n": "\n", "t": "\t", "b": "\b", "r": "\r", "f": "\f", "v": "\v", "a": "\a"}


class _Block(NamedTuple):
    """The rows of a page, or some of them."""

    page: int
    parameters: dict[str, Any]
    columns: dict[str, Any]


@dataclass
class _Header:
    parameters: dict[str, str]  # the type of each that is stored on every page
    arrays: list[tuple[str, int, int]]  # the type, the number of dimensions and the field_length
    columns: dict[str, str]
    widths: list[int]  # each column's field_length: 0 if it is free, negative if it is padded
    data: dict[str, str]  # the fields of &data
    remarks: set[str]

    def count(self, field: str) -> int:
        return int(self.data.get(field, 0))


def is_sdds(head: bytes) -> bool:
    """Whether a file begins as SDDS does, even if an editor has saved it in its own encoding."""
    return bool(re.match(rb"[\xef\xbb\xbf\xfe\xff\s]*SDDS\d\s", head[:100].replace(b"\0", b"")))


def read_sdds(data: bytes, turn: re.Pattern[str] | None = None) -> pd.DataFrame:
    """Return the rows of all pages, with their ``PAGE``.

    A parameter whose name matches ``turn`` becomes a column too. ``attrs["turns"]`` is then one
    more than its greatest value, which may be that of a page with no rows.
    """
    if is_sdds(data) and not re.match(rb"SDDS\d[^\r\n]*\r?\n", data):  # an editor has saved it
        data = decode(data, None)[0].lstrip().encode("latin-1", "replace")
    header, start = _read_header(data)
    if not header.columns:
        raise ValueError("this SDDS file has no columns")
    mode = header.data.get("mode", "binary").lower()
    if mode not in ("ascii", "binary"):
        raise ValueError(f"its SDDS header has the unknown mode {mode!r:.20}")
    blocks = (_Binary if mode == "binary" else _Ascii)(data, start, header).blocks()
    counters = [
        name
        for name, kind in header.parameters.items()
        if turn and turn.fullmatch(name) and name not in header.columns and not _is_text(kind)
    ]
    frames, last_turn = [], 0.0
    while batch := [*islice(blocks, 1000)]:  # a file may have a page for each row
        table = {
            key: np.concatenate([each.columns[key] for each in batch]) for key in header.columns
        }
        sizes = [len(next(iter(each.columns.values()))) for each in batch]
        table[PAGE] = np.repeat([each.page for each in batch], sizes)
        for name in counters:
            values = np.array([each.parameters[name] for each in batch])
            table[name] = np.repeat(values, sizes)
            last_turn = max(last_turn, np.nan_to_num(values).clip(0, 2**53).max())
        frames.append(pd.DataFrame(table, copy=False))
    if not frames:
        raise ValueError("this SDDS file has no pages")
    frame = pd.concat(frames)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    if counters:
        frame.attrs["turns"] = int(last_turn) + 1
    return frame


def _read_header(data: bytes) -> tuple[_Header, int]:
    """Return it, and where the pages begin. A quoted string may span lines."""
    header, text = _Header({}, [], {}, [], {}, set()), data[:_MAX_HEADER].decode("latin-1")
    words: list[str] = []
    for token in _HEADER_TOKEN.finditer(text, text.find("\n") + 1):
        word = token[0]
        try:
            if word == '"':
                raise ValueError("its SDDS header has a string that does not end")
            if word.startswith("&") and word != "&end" and words:
                raise ValueError(f"its SDDS header has no &end before this {word:.20}")
            if word == "&end" and words and _define(header, words):
                return header, text.find("\n", token.end()) + 1 or len(text)
        except ValueError as error:
            line = text.count("\n", 0, token.start()) + 1
            raise ValueError(f"line {line}: {error}") from None
        if word.startswith("!#"):
            header.remarks.add(word[2:].strip())
        elif word == "&end":
            words = []
        elif word.startswith("&") or (words and not word.startswith("!")):
            words.append(word)
    raise ValueError("its SDDS header does not end with &data")


def _define(header: _Header, words: list[str]) -> bool:
    """Take in one command of the header, and tell whether it is the last."""
    triples = zip(words, words[1:], words[2:], strict=False)
    fields = {key.lower(): _unquoted(value) for key, sign, value in triples if sign == "="}
    command, name, kind = words[0], fields.get("name"), fields.get("type", "").lower()
    width = int(fields.get("field_length", 0))
    if command == "&data":
        header.data = fields
    elif command == "&include":
        raise ValueError("its SDDS header includes another file: merge them with sddsconvert")
    elif command in ("&parameter", "&array", "&column"):
        if not name or kind not in (*_TYPES, "string"):
            raise ValueError(f"its SDDS header has a {command} {name!s:.40} of type {kind!r:.20}")
        if command == "&array":
            header.arrays.append((kind, int(fields.get("dimensions", 1)), width))
        elif command == "&column":
            if name in header.columns:
                raise ValueError(f"its SDDS header defines {name:.40} twice")
            header.columns[name] = kind
            header.widths.append(width)
        elif "fixed_value" not in fields:
            header.parameters[name] = kind
    elif command not in ("&description", "&associate"):
        raise ValueError(f"its SDDS header has the unknown command {command:.20}")
    return command == "&data"


def _is_text(kind: str) -> bool:
    return kind in ("string", "character")


def _unquoted(cell: str) -> str:
    def meaning(found: re.Match[str]) -> str:
        return (
            chr(int(found[1], 8)) if found[1][0] in "01234567" else _LETTERS.get(found[1], found[1])
        )

    if cell.startswith('"'):
        cell = cell[1:].removesuffix('"')
    return _ESCAPE.sub(meaning, cell) if "\\" in cell else cell


class _Ascii:
    """A cursor over the pages of a text file."""

    def __init__(self, data: bytes, start: int, header: _Header) -> None:
        self.header, self.file = header, io.BytesIO(data)
        self.file.seek(start)
        self.number = data.count(b"\n", 0, start)  # of the line that was read last
        self.end = len(data) - len(re.search(rb"[\s\x1a]*\Z", data[-1000:])[0])  # type: ignore[index]
        self.lines_per_row = int(header.data.get("lines_per_row", 1))  # 0 for any layout
        self.rest = ""  # of that line
        self.unquoted = lru_cache(10_000)(_unquoted)  # so that equal names share their memory
        check_room(len(data), data.count(b"\n") // max(1, self.lines_per_row), len(header.columns))

    def line(self) -> str | None:
        """The next one that is not a comment, without any comment at its end."""
        while self.file.tell() < self.end:
            self.number += 1
            line = self.file.readline().decode("latin-1").rstrip("\r\n\x1a")
            if "!" not in line:
                return line
            line = _BEFORE_COMMENT.match(line)[0]  # type: ignore[index]
            if line.strip():
                return line
        return None

    def goes_on(self, *, past_blanks: bool) -> bool:
        """Whether there is another line. If so, it is left to be read."""
        while True:
            position, number = self.file.tell(), self.number
            if (line := self.line()) is None:
                return False
            if line.strip() or not past_blanks:
                self.file.seek(position)
                self.number = number
                return True

    def blocks(self) -> Iterator[_Block]:
        header, page = self.header, 0
        for _ in range(min(header.count("additional_header_lines"), self.end)):
            self.line()
        # A blank line may be the value of a first parameter that is a string.
        while self.goes_on(past_blanks="string" not in [*header.parameters.values()][:1]):
            page += 1
            parameters = {name: self.parameter(kind) for name, kind in header.parameters.items()}
            for _, dimensions, width in header.arrays:
                size = math.prod(self.count() for _ in range(dimensions))
                for _ in range(size):
                    self.cell(width)
                self.rest = ""
            rows = self.rows()
            while True:
                block = [*islice(rows, ROWS_AT_ONCE)]
                yield _Block(page, parameters, self.columns(block))
                if len(block) < ROWS_AT_ONCE:
                    break

    def parameter(self, kind: str) -> str | float:
        if kind == "string":
            return self.line() or ""
        cell, self.rest = self.cell(), ""
        return cell if _is_text(kind) else _number(cell, self.number)

    def count(self) -> int:
        if not (cell := self.cell()).isdecimal():
            raise ValueError(f"line {self.number}: {cell!r:.40} is not a count of rows or values")
        return int(cell)

    def cell(self, width: int = 0) -> str:
        while not (self.rest if width else self.rest.strip()):
            if (line := self.line()) is None:
                raise ValueError(f"line {self.number}: this SDDS file is cut short")
            self.rest = line
        if width:
            cell, self.rest = self.rest[: abs(width)], self.rest[abs(width) :]
            return cell.strip() if width < 0 else cell
        found = _CELL.match(self.rest)
        assert found is not None
        self.rest = self.rest[found.end() :]
        return found[1]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row of the page, after the number of its line."""
        header, done = self.header, 0
        announced = None if header.count("no_row_counts") else self.count()
        self.rest = ""
        while done != announced:
            if not self.rest.strip():
                line = self.line()
                if line is None and announced and "fixed-rowcount" not in header.remarks:
                    raise ValueError(
                        f"line {self.number}: it is cut short, at {done} of {announced} rows"
                    )
                if line is None or (announced is None and not line.strip()):
                    break  # without counts, a blank line ends the page
                if not line.strip():
                    continue
                self.rest = line
            yield self.number, self.row()
            done += 1
        self.rest = ""

    def row(self) -> list[str]:
        """As in the toolkit, what follows a row's last cell on its line is passed over."""
        widths, first = self.header.widths, self.number
        if self.lines_per_row == 1 and not (any(widths) or '"' in self.rest or "\\" in self.rest):
            cells = self.rest.split()[: len(widths)]
        else:
            cells = [self.cell(width) for width in widths]
        if len(cells) < len(widths) or (self.lines_per_row == 1 and self.number > first):
            raise ValueError(f"line {first} does not fill a row of {len(widths)} columns")
        if self.lines_per_row:
            self.rest = ""
        return cells

    def columns(self, rows: list[tuple[int, list[str]]]) -> dict[str, Any]:
        columns = {}
        for k, (name, kind) in enumerate(self.header.columns.items()):
            if _is_text(kind):
                columns[name] = np.array([self.unquoted(row[k]) for _, row in rows], dtype=object)
            else:
                columns[name] = np.array([_number(row[k], line) for line, row in rows], dtype=float)
        return columns


def _number(cell: str, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        try:
            return float(cell.strip('"').lower().replace("d", "e"))  # as Fortran writes it
        except ValueError:
            raise ValueError(f"line {line}: {cell!r:.40} is not a number") from None


class _Binary:
    """A cursor over the pages of a binary file."""

    def __init__(self, data: bytes, start: int, header: _Header) -> None:
        self.data, self.header, self.at = data, header, start
        big = "big-endian" in header.remarks or header.data.get("endian") == "big"
        self.order = ">" if big else "<"

    def blocks(self) -> Iterator[_Block]:
        header, page = self.header, 0
        least = sum(np.dtype(_TYPES.get(kind, "i4")).itemsize for kind in header.columns.values())
        strings = 8 * [*header.columns.values()].count("string")  # each takes the room of 8 numbers
        held = 0
        while self.at < len(self.data):
            page, rows = page + 1, self.integer()
            if rows == -(2**31):  # a count too large for 32 bits follows
                rows = int(self.values("long64", 1)[0])
            held += min(rows, (len(self.data) - self.at) // least)
            if page % 1000 == 0 or rows > ROWS_AT_ONCE:
                check_room(len(self.data), held, len(header.columns) + strings)
            parameters = {name: self.values(kind, 1)[0] for name, kind in header.parameters.items()}
            for kind, dimensions, _ in header.arrays:
                self.values(kind, math.prod(map(int, self.values("long", dimensions))))
            yield _Block(page, parameters, self.table(rows))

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
