"""The lattice that a command reads."""

import argparse
from pathlib import Path

import xtrack as xt

from ..files import read_lattice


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
    add(
        "--particle",
        metavar="NAME",
        help="such as electron, H- or Pb54+ (default: the file's, or proton)",
    )


def load_line(args: argparse.Namespace) -> xt.Line | None:
    """The line that ``add_lattice_arguments``'s arguments describe; None without --lattice."""
    if not args.lattice:
        if args.line or args.p0c is not None or args.particle:
            raise ValueError("--line, --p0c and --particle need --lattice")
        return None
    return read_lattice(args.lattice, args.line, args.particle, args.p0c, verbose=True)
