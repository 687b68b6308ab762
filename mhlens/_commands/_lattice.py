"""The lattice that a command reads."""

import argparse
import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import xtrack as xt

from .. import _checks
from ..files import _tables


def add_lattice_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that ``load_line`` reads."""
    add = parser.add_argument_group("lattice").add_argument
    add(
        "--lattice",
        type=Path,
        action="append",
        metavar="FILE",
        help="xtrack JSON or MAD-X; repeat it for a sequence and its strengths",
    )
    add("--line", metavar="NAME", help="which line, if the file holds several")
    add("--p0c", type=float, metavar="EV", help="reference momentum (default: the file's)")
    add("--particle", metavar="NAME", help="its species (default: the file's, or proton)")


def load_line(args: argparse.Namespace) -> xt.Line | None:
    """The line that ``add_lattice_arguments``'s arguments describe; None without --lattice."""
    if not args.lattice:
        if args.line or args.p0c is not None or args.particle:
            raise ValueError("--line, --p0c and --particle need --lattice")
        return None
    for path in args.lattice:
        if not path.is_file():
            raise FileNotFoundError(f"the lattice {path} is no file")
        if path.suffix == ".py":  # xtrack would run it
            raise ValueError(f"{path} is a program: save its line with line.to_json, and give that")
    loaded = _load(args.lattice)
    if isinstance(loaded, xt.Environment) and len(loaded.lines):
        names = list(loaded.lines)
        if args.line not in names and (args.line or len(names) != 1):
            raise ValueError(f"choose --line from the lattice's lines: {names!r:.300}")
        loaded = loaded.lines[args.line or names[0]]
    if not isinstance(loaded, xt.Line):
        raise ValueError(f"{args.lattice[0]} holds no line")
    if missing := [name for name in loaded.element_names if name not in loaded.element_dict]:
        raise ValueError(f"the line in {args.lattice[0]} has no element {missing[0]!r:.60}")
    _set_reference(loaded, args.particle, args.p0c)
    return loaded


def _set_reference(line: xt.Line, particle: str | None, p0c: float | None) -> None:
    """Change only what is given, and print the outcome."""
    if p0c is not None and _checks.real("--p0c", p0c) < 1e3:
        raise ValueError(f"--p0c is in eV, as in 2e9, and {p0c:g} is too low")
    if line.particle_ref is None and p0c is None:
        raise ValueError("give --p0c, the reference particle's momentum in eV")
    if particle or line.particle_ref is None:
        line.set_particle_ref(particle or "proton", p0c=p0c or line.particle_ref.p0c[0])
    elif p0c:
        line.particle_ref.p0c = p0c
    used = line.particle_ref
    print(f"particle: mass {used.mass0:.6g} eV, charge {used.q0:g}, p0c {used.p0c[0]:.6g} eV")


def _load(paths: list[Path]) -> Any:
    quiet = io.StringIO()
    try:
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.redirect_stdout(quiet),
            contextlib.redirect_stderr(quiet),
        ):
            files = [str(_as_utf8(path, Path(scratch, str(i)))) for i, path in enumerate(paths)]
            loaded = xt.load(files if len(files) > 1 else files[0])
    except Exception as error:  # its parsers raise every kind
        names = ", ".join(map(str, paths))
        raise ValueError(
            f"xtrack cannot load {names}: {type(error).__name__}: {error!s:.200}"
        ) from error
    if notes := re.findall("^Warning: (.{1,100})", quiet.getvalue(), re.MULTILINE):
        message = f"xtrack passed over {len(notes)} of the lattice's statements. {notes[0]}"
        _checks.warn(message)
    return loaded


def _as_utf8(path: Path, folder: Path) -> Path:
    """A copy that xtrack can read, which takes no byte-order mark and no other encoding."""
    if path.suffix == ".gz":
        return path
    folder.mkdir()
    copy = folder / path.name
    copy.write_text(_tables.decode(path.read_bytes(), None)[0], "utf-8")
    return copy
