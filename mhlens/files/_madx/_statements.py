"""Cut MAD-X files into statements, following ``call`` and ``return``."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ... import _checks
from .._text import MAX_BYTES, read_text

MAX_FILES = 1000
MAX_DEPTH = 50
MAX_STATEMENT = 1_000_000  # characters
_BYTES_PER_CHARACTER = 100  # of a file, once its definitions are parsed

NAME = r"[a-z_.][\w.$%]*"
_TOKEN = re.compile(
    r"""(?P<comment>/\*.*?(?:\*/|\Z)|(?:!|//)[^\n]*)|"[^"\n]*"|'[^'\n]*'|[^"'/!{};]+|.""", re.S
)
_BLOCK = re.compile(
    rf"\s*(?:(if|elseif|while) ?\(|(else)\b|{NAME} ?(?:\([^()]*\))? ?: ?(macro)\b)", re.I
)
_COMMAND = re.compile(rf"({NAME})(?: ?,| [\w\"'-]|[\"']|$)", re.I)
FOLLOWED = "beam|resbeam|call|use|option|seqedit|install|remove|cycle"  # commands that are read
_LABEL = re.compile(rf"^{NAME} ?: ?(?=(?:{FOLLOWED})(?: ?,| \w|$))", re.I)
_CALLED = re.compile(r"""call[ ,]*(?:file ?= ?)?(?:"([^"]+)"|'([^']+)'|(\S+))""", re.I)


class Statement(NamedTuple):
    """One statement, without its comments, line breaks and semicolon."""

    text: str
    command: str  # its first word in lower case; "" for a definition or an assignment
    where: str  # the file and the line


def read_statements(path: Path) -> Iterator[Statement]:
    """Yield the statements of a file, with those of the files that it calls in their places."""
    callers = [(path, _split(path))]
    files, size = 1, 0
    while callers:
        statement = next(callers[-1][1], None)
        if statement is None or statement.text.lower() == "return":
            callers.pop()
        elif statement.text.lower() in ("stop", "exit", "quit"):
            return
        elif statement.command == "call":
            called = _find_called(statement, [Path(), path.parent, callers[-1][0].parent])
            files, size = files + 1, size + called.stat().st_size
            if any(called.samefile(caller) for caller, _ in callers):
                raise ValueError(f"{statement.where}: {called} calls itself")
            if files > MAX_FILES or size > MAX_BYTES or len(callers) > MAX_DEPTH:
                raise ValueError(
                    f"{statement.where}: the calls pass the limit of {MAX_FILES} files, "
                    f"{MAX_DEPTH} deep, or of {MAX_BYTES // 10**6} MB"
                )
            callers.append((called, _split(called)))
        else:
            yield statement


def _find_called(statement: Statement, folders: list[Path]) -> Path:
    found = _CALLED.fullmatch(statement.text)
    if not found:
        raise ValueError(f"{statement.where}: `call` names no file")
    name = next(filter(None, found.groups()))
    files = [folder / name for folder in folders if (folder / name).is_file()]
    if not files:
        raise ValueError(f"{statement.where}: it calls {name!r:.200}, which is no file")
    if other := next((each for each in files if not each.samefile(files[0])), None):
        _checks.warn(
            f"{statement.where}: took {files[0].resolve()} and not {other.resolve()}. MAD-X looks "
            "only in the working folder"
        )
    return files[0]


def _split(path: Path) -> Iterator[Statement]:
    """A statement ends at a semicolon, and a condition, loop or macro at its closing brace."""
    parts: list[str] = []
    line = start = 1
    begins = 0
    depth, block = 0, ""
    content = read_text(path)
    _checks.memory(str(path), _BYTES_PER_CHARACTER * len(content))
    for token in _TOKEN.finditer(content):
        piece = re.sub(r"\S+", "", token[0]) + " " if token["comment"] else token[0]
        if not parts and piece.strip():
            start = line + piece[: -len(piece.lstrip())].count("\n")
            begins = token.start()
        if parts and token.end() - begins > MAX_STATEMENT or len(piece.strip()) > MAX_STATEMENT:
            raise ValueError(
                f"{path}, line {start}: a statement has over {MAX_STATEMENT:,} characters"
            )
        line += piece.count("\n")
        if piece == "{" and depth == 0 and len(parts) < 100:
            opening = _BLOCK.match(_joined(parts))
            block = next(filter(None, opening.groups())).lower() if opening else ""
        depth += (piece == "{") - (piece == "}")
        if (piece == ";" and not block) or (piece == "}" and block and depth == 0):
            if text := _LABEL.sub("", _joined(parts)):
                command = _COMMAND.match(text)
                word = block or (command[1].lower() if command else "")
                yield Statement(text, word, f"{path}, line {start}")
            parts, depth, block = [], 0, ""
        elif parts or piece.strip():
            parts.append(piece)
    if _joined(parts).lower() not in ("", "return", "stop", "exit", "quit"):
        raise ValueError(f"{path}, line {start}: {_joined(parts)!r:.60} does not end: no `;`")


def _joined(parts: list[str]) -> str:
    text = re.sub(r"&[ \t]*\n", " ", "".join(parts))
    text = re.sub(r"(?<=[\d.][eE])\n(?=[-+]?\d)|(?<=[\d.][eE][-+])\n", "", text)  # as `save` wraps
    return " ".join(text.split())
