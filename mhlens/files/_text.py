"""Open a user's file: within a limit of size, unpacked, and in its own encoding."""

import codecs
import gzip
import lzma
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

from .. import _checks

MAX_BYTES = 100_000_000
MAX_BINARY_BYTES = 1_000_000_000
ROWS_AT_ONCE = 50_000  # of a text table, whose cells take far more room as strings

_BLOCK = 2**20
_PACKED = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def checked_file(path: str | PathLike[str], limit: int) -> Path:
    """Return the path of a regular file of at most ``limit`` bytes."""
    path = Path(path)
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    if size > limit:
        raise ValueError(f"{path} is larger than the limit of {limit // 10**6} MB")
    return path


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unpacked if it is packed."""
    data = _read_past(path, limit)
    if len(data) > limit:
        raise ValueError(f"unpacked, it is larger than the limit of {limit // 10**6} MB")
    return data


def read_head(path: Path) -> bytes:
    """Return enough of a file's content to tell its format."""
    return _read_past(path, 0)


def check_room(size: int, rows: int, columns: int) -> None:
    """Refuse a table that, with its file of ``size`` bytes, leaves no room to make records."""
    _checks.memory(f"its {rows:,} rows", 3 * size + rows * (32 * columns + 300))


def _read_past(path: Path, size: int) -> bytes:
    """Read whole blocks, up to the end or until there are more than ``size`` bytes."""
    with path.open("rb") as file:
        start = file.read(6)
    opener: Any = next((way for mark, way in _PACKED.items() if start.startswith(mark)), open)
    blocks: list[bytes] = []
    try:
        with opener(path, "rb") as file:
            while len(blocks) * _BLOCK <= size and (block := file.read(_BLOCK)):
                blocks.append(block)
    except (gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError):
        raise ValueError("this is a damaged archive") from None
    return b"".join(blocks)


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """Return a file's text, in whatever encoding it has."""
    checked_file(path, limit)
    try:
        return decode(read_bytes(path, limit), None)[0]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess. Numbers read alike in all of them."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text: save it as CSV")
    encoding = next((name for bom, name in _BOMS.items() if data.startswith(bom)), encoding)
    head = data[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"this is not {encoding} text: give its encoding") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("this is a binary file, not text")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), guessed
