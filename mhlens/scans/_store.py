"""The folder of a scan: ``scan.json`` says which scan it is, ``pieces/`` has a file per point.

Points that later calls bring are listed in ``added/``, a file per call, and numbered on.
Files are strict JSON with a checksum, and appear whole or not at all. There is no lock that
a killed run could leave behind: two runs of one scan write equal pieces.
"""

import functools
import hashlib
import json
import math
import os
import platform
import re
import struct
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import format_version

FORMAT_VERSION = 1
MAX_POINTS = 10**6
MAX_BYTES = 2**27
MAX_DEPTH = 32
MAX_DIGITS = 1000

_TOO_LARGE = 10**MAX_DIGITS
_PACKAGES = ("mhlens", "numpy", "scipy", "numba", "xtrack", "xobjects", "xpart")
_FLOAT = "$float"  # JSON has no NaN or inf, so {"$float": "7ff0000000000000"} gives their bits

_ABSENT = object()

Record = dict[str, Any]


class _Damaged(ValueError):
    """A file is not as it was written."""


@functools.cache
def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that results depend on."""
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found


def encode(value: Any, name: str, depth: int = 0) -> Any:
    """Return a copy that strict JSON holds exactly. Tuples and arrays become lists."""
    if depth > MAX_DEPTH:
        raise ValueError(f"{name} is nested more than {MAX_DEPTH} deep")
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufUO":
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int):
        if abs(value) >= _TOO_LARGE:
            raise ValueError(f"{name} holds an integer of more than {MAX_DIGITS} digits")
        return int(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {_FLOAT: struct.pack(">d", value).hex()}
    if isinstance(value, list | tuple):
        return [encode(item, name, depth + 1) for item in value]
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str) or key == _FLOAT:
                raise TypeError(f"{name} needs text keys other than {_FLOAT!r}, not {key!r:.40}")
        return {str.__str__(key): encode(item, name, depth + 1) for key, item in value.items()}
    raise TypeError(
        f"{name} may hold numbers, text, None, lists and dicts, but not a {type(value).__name__}"
    )


def decode(value: Any, depth: int = 0) -> Any:
    """Undo `encode`."""
    if isinstance(value, dict) and _FLOAT in value:
        bits = value[_FLOAT]
        if len(value) > 1 or not isinstance(bits, str) or not re.fullmatch("[0-9a-f]{16}", bits):
            raise ValueError(f"{_FLOAT} needs 16 hexadecimal digits")
        return struct.unpack(">d", bytes.fromhex(bits))[0]
    if depth > MAX_DEPTH + 1:  # a file adds one level
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
    if isinstance(value, list):
        return [decode(item, depth + 1) for item in value]
    if isinstance(value, dict):
        return {key: decode(item, depth + 1) for key, item in value.items()}
    return value


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), allow_nan=False)


def _checksum(content: Record) -> str:
    return hashlib.sha256(_canonical(content).encode()).hexdigest()


def _integer(text: str) -> int:
    if len(text.lstrip("-")) > MAX_DIGITS:
        raise ValueError(f"it holds an integer of more than {MAX_DIGITS} digits")
    return int(text)


def _read(path: Path, **fields: type) -> Record:
    """Return a file's checked content, still encoded. Its lists must be lists of dicts."""
    if not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES} bytes")
    try:
        content = json.loads(path.read_bytes(), parse_int=_integer)
        if not isinstance(content, dict):
            raise ValueError("it is not a JSON object")
        version = content.get("format_version")
        if type(version) is not int or version <= FORMAT_VERSION:
            format_version("file", version, FORMAT_VERSION)
            decode(content)
            if content.pop("sha256", None) != _checksum(content):
                raise ValueError("its content does not match its checksum")
            for key, kind in fields.items():
                value = content.get(key)
                items = value if isinstance(value, list) else [value] if kind is dict else []
                if type(value) is not kind or any(type(decode(i)) is not dict for i in items):
                    raise ValueError(f"its field {key!r} is missing or malformed")
    except RecursionError:
        raise _Damaged(f"{path} is damaged: it is nested more than {MAX_DEPTH} deep") from None
    except ValueError as error:
        raise _Damaged(f"{path} is damaged: {error}") from None
    format_version(f"scan file ({path})", version, FORMAT_VERSION)  # newer is not damaged
    return content


def _write(path: Path, content: Record, *, replace: bool) -> None:
    """Write a file atomically: under a hidden name, flushed to disk, and then renamed."""
    content = {"format_version": FORMAT_VERSION, **content}
    data = json.dumps({**content, "sha256": _checksum(content)}).encode() + b"\n"
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path} would be larger than the limit of {MAX_BYTES} bytes")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            os.replace(draft, path)
        else:
            try:
                os.link(draft, path)  # of two runs that start at once, only one succeeds
            except OSError:
                if not path.exists():  # a file system without hard links
                    os.replace(draft, path)
    except OSError as error:
        raise OSError(
            error.errno,
            f"cannot write {path}: {error.strerror}. Stored points are kept: mend this, and run "
            "the scan again",
        ) from error
    finally:
        if os.path.exists(draft):
            draft.unlink()


def _difference(stored: Any, asked: Any, place: str = "") -> str | None:
    """Say where two identities first differ."""
    there, here = ("absent" if each is _ABSENT else _canonical(each) for each in (stored, asked))
    if there == here:
        return None
    if type(stored) is type(asked) is list and len(stored) == len(asked):
        stored, asked = dict(enumerate(stored)), dict(enumerate(asked))
    if type(stored) is type(asked) is dict and _FLOAT not in stored | asked:
        for key in asked | stored:
            inner = f"{place}[{key!r:.40}]" if place else f"{key!r:.40}"
            if found := _difference(stored.get(key, _ABSENT), asked.get(key, _ABSENT), inner):
                return found
    return f"{place} is {there:.80} there and {here:.80} here"


def _addition(folder: Path, number: int) -> Path:
    return folder / "added" / f"{number:06d}.json"


@dataclass(frozen=True)
class Store:
    """A scan's folder. Identity, points and pieces are in encoded form."""

    folder: Path
    identity: Record
    points: list[Record]
    additions: int  # the files in ``added/``

    @classmethod
    def open(cls, folder: Path) -> "Store":
        """Open the scan that a folder holds."""
        if not (folder / "scan.json").exists():
            raise FileNotFoundError(f"{folder} is not the folder of a scan: it has no scan.json")
        content = _read(folder / "scan.json", identity=dict, points=list)
        identity, points = content["identity"], content["points"]
        for additions in count():
            if len(points) > MAX_POINTS:
                raise ValueError(f"the scan in {folder} has more than {MAX_POINTS} points")
            if not (path := _addition(folder, additions)).exists():
                break
            added = _read(path, identity=dict, points=list)
            if difference := _difference(added["identity"], identity):
                raise ValueError(f"{path} is of another scan ({difference}): remove it")
            points += added["points"]
        return cls(folder, identity, points, additions)

    @classmethod
    def claim(
        cls, folder: Path, identity: Record, points: list[Record]
    ) -> tuple["Store", list[int]]:
        """Open a folder that is new, empty, or of this identity, and add the points that it lacks.

        Returns the store, and the number of each point in it.
        """
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file, not a folder")
        names = sorted(os.listdir(folder)) if folder.exists() else []
        if not (folder / "scan.json").exists():
            if others := [name for name in names if not name.startswith(".")]:
                raise ValueError(
                    f"{folder} holds other files ({others[0]}) and no scan: give a new folder"
                )
            content = {"identity": identity, "versions": versions(), "points": points}
            _write(folder / "scan.json", content, replace=False)
        while True:  # another run may add its own points first
            store = cls.open(folder)
            if difference := _difference(store.identity, identity):
                raise ValueError(f"{folder} holds another scan ({difference}): give a new folder")
            numbers, new = store._find(points)
            if not new:
                return store, numbers
            if len(store.points) + len(new) > MAX_POINTS:
                raise ValueError(f"{folder} would hold over {MAX_POINTS} points: give a new folder")
            content = {"identity": identity, "points": new}
            _write(_addition(folder, store.additions), content, replace=False)

    def _find(self, points: list[Record]) -> tuple[list[int], list[Record]]:
        """The numbers of the points that are listed, and the others. A repeat counts anew."""
        listed: defaultdict[str, list[int]] = defaultdict(list)
        for number, point in reversed(list(enumerate(self.points))):
            listed[_canonical(point)].append(number)
        numbers, new = [], []
        for point in points:
            if equal := listed.get(_canonical(point)):
                numbers.append(equal.pop())
            else:
                new.append(point)
        return numbers, new

    def _path(self, index: int) -> Path:
        return self.folder / "pieces" / f"{index:06d}.json"

    def save(self, index: int, piece: Record) -> None:
        """Store one point's ``rows``, ``failed`` and ``versions``."""
        content = {"identity": self.identity, "point": self.points[index], **piece}
        _write(self._path(index), content, replace=True)

    def pieces(self, numbers: Iterable[int]) -> dict[int, Record]:
        """Return the stored pieces of these points, by their place in ``numbers``.

        Damaged ones count as missing, with a warning.
        """
        pieces, damage = {}, []
        for index, number in enumerate(numbers):
            path, point = self._path(number), self.points[number]
            if not path.exists():
                continue
            try:
                piece = _read(
                    path, identity=dict, point=dict, versions=dict, failed=bool, rows=list
                )
            except _Damaged as error:
                damage.append(str(error))
                continue
            difference = _difference(piece.pop("identity"), self.identity)
            if difference := difference or _difference(piece.pop("point"), point):
                raise ValueError(f"{path} is of another scan or point ({difference}): remove it")
            pieces[index] = piece
        if damage:
            warnings.warn(f"{len(damage)} piece(s) count as missing. {damage[0]}", stacklevel=3)
        return pieces
