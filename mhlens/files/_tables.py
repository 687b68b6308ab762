"""Read a table of numbers from text, as instruments and spreadsheets save it."""

import csv
import math
import re
import warnings
from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice, takewhile, zip_longest
from os import PathLike

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from ._sdds import PAGE, is_sdds, read_sdds
from ._text import MAX_BYTES, checked_file, decode, read_bytes
from ._tfs import is_tfs, read_tfs

MAX_LINES = 1_010_000
MAX_CELLS = 10_000_000
MAX_NUMBER_LENGTH = 100

_TEXT_COLUMNS = 4
_SEPARATORS = ("\t", ";", "|", ",", " ")  # " " stands for any run of white space
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ")
_ALMOST = re.compile(r"\s*[-+(]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?(?:[-)]| ?[^\d\s:/-]{1,4})?\s*$")
_UNIT = re.compile(
    r" *([\[(].*|[kmnuµμ]?(s|m|v|rad)|seconds?|volts?|sequence|deg|turns?|[-1°])? *", re.I
)
_TIMING = re.compile(r" *(Start *$|t0 *=)")
_MADX_PLACE = re.compile(r"#[se][,;\t]-?\d")  # how cpymad labels the ends of a ring
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]{3,9}[!?]")

Parser = Callable[[str], float | None]


@dataclass(frozen=True)
class Table:
    """The numeric columns of a file."""

    values: Array  # (rows, columns), NaN where a cell is empty
    names: list[str]  # of the columns; "" where there is no header
    labels: list[str] | None  # of the rows, if a column of text stands before the numbers
    texts: list[list[str]]  # the first few columns of text
    lines: list[int]  # the line of the file that holds each row, from 1
    header: list[list[str]]  # the cells of the lines above the numbers

    def without_empty_columns(self) -> "Table":
        """Drop those with neither a name nor a number, as a separator at each line's end makes."""
        filled = np.count_nonzero(~np.isnan(self.values), axis=0)
        keep = [k for k, name in enumerate(self.names) if name or filled[k]]
        return replace(self, values=self.values[:, keep], names=[self.names[k] for k in keep])

    def without_first_row(self, names: list[str]) -> "Table":
        """The table under a first row that has turned out to hold these names."""
        labels, texts = self.labels and self.labels[1:], [column[1:] for column in self.texts]
        return Table(self.values[1:], names, labels, texts, self.lines[1:], self.header)


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the block of numbers in a text file, passing over titles, comments and blank rows.

    What is not given is detected. A file that can be read in two ways, or that has text among its
    numbers, raises a ValueError that names the line. A TFS or SDDS table is read by its own rules.
    """
    if separator is not None:
        _checks.choice("separator", separator, _SEPARATORS)
    if decimal is not None:
        _checks.choice("decimal", decimal, (".", ","))
    path = checked_file(path, MAX_BYTES)
    try:
        data = read_bytes(path, MAX_BYTES)
        if is_sdds(data):
            return _from_frame(read_sdds(data).drop(columns=PAGE))
        text, guessed = decode(data, encoding)
        if is_tfs(data[:1_000_000]):
            return _from_frame(read_tfs(text))
        table = _parse(text, separator, decimal)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    if guessed and not "".join(table.names + (table.labels or [])).isascii():
        message = (
            f"{path} is not UTF-8: its names were read as cp1252; give encoding to change that"
        )
        warnings.warn(message, UnicodeWarning, stacklevel=3)
    return table


def _from_frame(frame: pd.DataFrame) -> Table:
    numeric = frame.select_dtypes("number")
    if numeric.empty:
        raise ValueError("it holds no table of numbers")
    return Table(numeric.to_numpy(float), [*numeric.columns], None, [], [*frame.index], [])


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = " ".join(line.split())
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _number_parser(decimal: str) -> Parser:
    """Return a function that gives a cell's number: NaN if it is empty, None if it is text."""
    mark, group = re.escape(decimal), "[,' ]" if decimal == "." else "[.' ]"
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{mark}\d+)?")
    plain = re.compile(rf"[-+]?(?:\d+(?:{mark}\d+)?|{mark}\d+)(?:[ed][-+]?\d+)?|[-+]?(?:nan|inf)")
    scientific = re.compile(r"[-+]?\d\.\d+e[-+]?\d+")  # keeps its point among decimal commas

    def parse(cell: str) -> float | None:
        if decimal == "." and len(cell) <= MAX_NUMBER_LENGTH and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = (cell if cell.isascii() else cell.translate(_PLAIN)).strip().lower()
        if cell in _MISSING:
            return math.nan
        if len(cell) > MAX_NUMBER_LENGTH:
            return None
        if plain.fullmatch(cell) or scientific.fullmatch(cell):
            return float(cell.replace(",", ".").replace("d", "e"))
        if grouped.fullmatch(cell):
            return float(re.sub(group, "", cell).replace(",", "."))
        return None

    return parse


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _dialect(
    sample: list[str], first: str, separator: str | None, decimal: str | None
) -> tuple[str, str]:
    """Choose the separator and decimal mark under which most digits lie in numbers."""

    def score(pair: tuple[str, str]) -> int:
        parse = _number_parser(pair[1])
        cells = (cell for line in sample for cell in _split(line[:2000], pair[0]))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_number(parse(cell)))

    present = [mark for mark in _SEPARATORS[:3] if 2 * sum(mark in s for s in sample) > len(sample)]
    marks = [separator] if separator else [*present, ",", " "]
    pairs = [(mark, point) for mark in marks for point in decimal or ".,"]
    if decimal is None and not any('"' in line for line in sample):
        pairs = [pair for pair in pairs if pair != (",", ",")]
    elif separator is None:
        pairs.sort(key=lambda pair: pair == (",", ","))
    best = max(pairs, key=score)  # the first of equals

    if best == (",", ".") and separator is None and decimal is None:
        # Is "1,5" one number or two?
        rows = [line.strip() for line in sample if re.fullmatch(r"[-+,\deE\s]+", line)]
        if 2 * len(rows) > len(sample) and all(row.count(",") <= 1 for row in rows):
            if any(re.search(r"^-0,|,0\d|,\d+[eE]-|^[^,]+$", row) for row in rows):
                return ";", ","
            headed = first.count(",") == 1 and not re.fullmatch(r"[-+,\deE\s]+", first)
            if not headed and all(re.fullmatch(r"-?\d+,\d+", row) for row in rows):
                starts = [float(row.partition(",")[0]) for row in rows]
                if starts != sorted(set(starts)):
                    raise ValueError(
                        f"{rows[0]!r:.40} may be one number or two: give decimal ',' or '.'"
                    )
    return best


def _refuse_thousands(rows: list[list[str]], separator: str) -> None:
    """Refuse a table in which every marked number may as well be a whole one, like 1,234."""
    cells = (cell.strip() for row in rows for cell in row)
    marked = [cell for cell in cells if re.fullmatch(r"[-+\d]*[.,][-+.,\deE]+", cell[:50])]
    doubtful = r"[-+]?[1-9]\d{0,2}" + ("[.,]" if separator == ";" else ",") + r"\d{3}"
    if marked and all(re.fullmatch(doubtful, cell) for cell in marked):
        raise ValueError(f"{marked[0]!r} may have decimals or thousands: give decimal ',' or '.'")


def _parse(text: str, separator: str | None, decimal: str | None) -> Table:
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"it has more than the limit of {MAX_LINES:,} lines")
    lines = dict(enumerate(text.split("\n"), 1))
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[1]):  # Excel's hint
        separator, lines[1] = separator or declared[1], ""
    if lines[1].startswith("LabVIEW Measurement"):  # its settings look like rows of data
        ends = [n for n, line in islice(lines.items(), 200) if line.startswith("***End_of_Header")]
        lines |= {n: "#" + lines[n] for n in range(1, max(ends[:2], default=0) + 1)}
    lines = {n: line for n, line in lines.items() if line.strip(" \t\xa0,;|")}
    body = [n for n, line in lines.items() if not _is_comment(line)]
    if not body:
        raise ValueError("it holds no numbers")
    sample = [lines[n] for n in body[:: len(body) // 200 + 1]]
    mark, point = _dialect(sample, lines[body[0]], separator, decimal)
    marks = sum(map(text.count, " \t" if mark == " " else mark))
    if len(body) + marks > MAX_CELLS and (mark != " " or _words(text) > MAX_CELLS):
        raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells")
    rows = [_split(line, mark) for line in sample]
    if decimal is None:
        _refuse_thousands(rows, mark)
    parse = _number_parser(point)
    columns, width = _numeric_columns(rows, parse)
    if len(body) * width > MAX_CELLS:
        raise ValueError(f"it has more than the limit of {MAX_CELLS:,} cells")

    values, numeric = array("d"), set(columns)
    taken: list[int] = []
    others = (k for k in range(width) if k not in numeric)
    texts: dict[int, list[str]] = {k: [] for k in islice(others, _TEXT_COLUMNS)}
    above: list[list[str]] = []
    comments: set[int] = set()  # among those above
    interruption: str | None = None
    damaged_first: str | None = None
    for n, line in lines.items():
        if _is_comment(line):
            if not taken:
                comments.add(len(above))
                above.append(_split(line.lstrip(" \t#%!/*"), mark))
            continue
        cells = _split(line, mark)
        if mark != " " and (len(cells) > 1 or parse(cells[0]) is not None):
            cells += [""] * (width - len(cells))
        row = [parse(cells[k]) if k < len(cells) else None for k in columns]
        if None not in row and (taken or any(map(_is_number, row))):
            if fault := interruption or damaged_first:
                raise ValueError(fault)
            if any(_is_number(parse(cell)) for cell in cells[width:]):
                raise ValueError(f"line {n} has {len(cells)} cells, but most have {width}")
            if len(cells) < width:
                raise ValueError(f"line {n} does not fit a table of {width} columns")
            values.extend(row)  # type: ignore[arg-type]
            taken.append(n)
            for k, column in texts.items():
                column.append(cells[k].strip())
        elif taken or (None in row and _is_number(row[0]) and len(cells) == width):
            interruption = interruption or _complaint(n, cells, columns, row)
            if _is_number(row[0]):  # a damaged row of data, not a footer
                raise ValueError(interruption)
        elif len(above) < 10_000:
            headed = bool(above) and _is_header(above[-1], width, parse)
            damaged = len(cells) == width and _is_damaged([cells[k] for k in columns], row, headed)
            damaged_first = _complaint(n, cells, columns, row) if damaged else None
            above.append(cells)
        else:
            raise ValueError("it has more than the limit of 10,000 lines before its numbers")
    if not taken:
        raise ValueError("it holds no table of numbers")
    worded = {k: column for k, column in texts.items() if None in map(parse, column)}
    names = _names(_without_disabled_rows(above, comments, width, parse), columns, width)
    numbers = np.reshape(values, (len(taken), -1))
    return Table(numbers, names, worded.get(0), [*worded.values()], taken, above)


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    marked = start.startswith(("#", "%", "!", "//"))
    return marked and not (_SPREADSHEET_ERROR.match(start) or _MADX_PLACE.match(start))


def _without_disabled_rows(
    above: list[list[str]], comments: set[int], width: int, parse: Parser
) -> list[list[str]]:
    """Leave out rows of data that were made comments, between the names and the other rows."""
    end = len(above)
    while end - 1 in comments and any(_is_number(parse(cell)) for cell in above[end - 1][-2:]):
        end -= 1
    if not 0 < end < len(above) or len(above[end - 1]) != width:
        return above
    numbers = [value for row in above[end:] for cell in row if (value := parse(cell))]
    # Under a title, whole numbers may be the names of monitors.
    is_data = end - 1 not in comments or any(value % 1 for value in numbers)
    return above[:end] if is_data else above


def _is_header(cells: list[str], width: int, parse: Parser) -> bool:
    return len(cells) == width and all(parse(cell) is None for cell in cells)


def _is_damaged(cells: list[str], row: list[float | None], headed: bool) -> bool:
    """Whether a row of text and numbers is data with a bad cell, and not a setting or a header."""
    texts = [cell.strip() for cell, value in zip(cells, row, strict=True) if value is None]
    return any(map(_is_number, row)) and any(
        _SPREADSHEET_ERROR.match(text) or (headed and re.search(r"\d", text)) for text in texts
    )


def _words(text: str) -> int:
    return sum(len(text[k : k + 10**6].split()) for k in range(0, len(text), 10**6))


def _numeric_columns(rows: list[list[str]], parse: Parser) -> tuple[list[int], int]:
    """Return the columns that are meant to hold numbers, and the table's width."""
    rows = [row for row in rows if any(_is_number(parse(cell)) for cell in row)]
    if not rows:
        raise ValueError("it holds no numbers (units and other text must stay out of the cells)")
    width = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])[0]
    columns: list[int] = []
    for k, cells in zip(range(width), zip_longest(*rows, fillvalue=""), strict=False):
        values = [*map(parse, cells)]
        numbers = sum(map(_is_number, values))
        texts = [cell for cell, value in zip(cells, values, strict=True) if value is None]
        # Misspelt numbers must end in an error, not turn their column into one of text.
        misspelt = sum(bool(_ALMOST.match(cell)) for cell in texts) if columns or numbers else 0
        if columns and len(texts) <= 1 or numbers + misspelt > len(texts) - misspelt:
            columns.append(k)
        # Some oscilloscopes list their settings beside the first rows of data.
        if columns == [k] and k and 2 * (numbers + misspelt) < len(rows) and k + 2 < width:
            columns.clear()
    if not columns:
        raise ValueError("it holds no column of numbers")
    return columns, width


def _complaint(n: int, cells: list[str], columns: list[int], row: list[float | None]) -> str:
    k = columns[row.index(None)]
    if k >= len(cells):
        return f"line {n} has {len(cells)} cell(s), too few for the table"
    return f"line {n}, column {k + 1}: {cells[k].strip()!r:.40} is not a number"


def _without_timing(row: list[str]) -> list[str]:
    """Rigol's oscilloscopes end the row of names with "Start, Increment" or "t0 = 0, tInc = 1"."""
    return [*takewhile(lambda cell: not _TIMING.match(cell), row)] or row


def _names(above: list[list[str]], columns: list[int], width: int) -> list[str]:
    """Take the names from the row above the numbers, or from the one above a row of units."""
    rows = [_without_timing(row) for row in above[-2:]]
    if len(rows) > 1 and len(rows[0]) < len(above[-2]):
        rows[1] = rows[1][: len(rows[0])]  # the timing's values stand under its names
        rows = [row + [""] * (width - len(row)) for row in rows]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) and all(map(_UNIT.fullmatch, rows[1])):
        rows.pop()
    header = rows[-1] if rows else []
    if len(header) <= columns[-1] - (width > 2) or any(header[width + 2 :]):
        header = []  # a title
    header = [""] * (width - len(header)) + header  # R leaves out the name of the first column
    return [header[k].strip() for k in columns]
