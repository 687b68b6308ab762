"""Measure the tunes in a turn-by-turn file.

FILE is a text table, a NumPy file, a tracking table of MAD-X, PTC, MAD-NG or elegant or, with the
extra mhlens[tbt], HDF5 or an accelerator's own format. Prints how it was read, and a row per
record; --out writes the rows to tunes.csv.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from .. import _checks
from ..files import FORMATS, read_turn_by_turn
from . import _inputs, _output

_MAX_PRINTED = 2000  # rows
_SAME_TUNE = 0.002  # how far the monitors of one measurement may differ


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE")
    add("--format", choices=FORMATS, metavar="NAME", help=f"{', '.join(FORMATS)} (default: detect)")
    add("--records", choices=("rows", "columns"), help="what one record is in a table or array")
    add("--plane", choices=("x", "y"), help="only this plane")
    add("--skip", type=int, default=0, metavar="N", help="leave out the first N turns")
    add("--turns", type=int, metavar="N", help="use only N turns")
    add(
        "--band",
        type=float,
        nargs=2,
        default=(0.0, 0.5),
        metavar=("LOW", "HIGH"),
        help="look for the line only between these tunes",
    )
    _inputs.add_text_arguments(parser)
    _output.add_output_arguments(parser, None)


def run(args: argparse.Namespace) -> None:
    skip = _checks.integer("--skip", args.skip)
    turns = None if args.turns is None else _checks.integer("--turns", args.turns, low=1)
    paths = _output.claim(args, "tunes.csv") if args.out else []
    options = _inputs.text_options(args)
    data = read_turn_by_turn(args.file, format=args.format, records=args.records, **options)
    print(*map(_printable, repr(data).splitlines()[:_MAX_PRINTED]), sep="\n")
    table = data.tunes(args.plane, skip=skip, turns=turns, band=args.band)
    for path in paths:
        _output.write_csv(table, path)
    shown = table.assign(name=[_printable(str(name)[:80]) for name in table["name"]])
    formats = {"tune": "{:.10f}".format, "error": "{:.1e}".format}
    print(shown.to_string(index=False, formatters=formats, max_rows=_MAX_PRINTED))
    for plane, rows in table.groupby("plane", sort=False):
        print(f"{plane or 'records'}: {_summary(rows)}")


def _printable(text: str) -> str:
    """Keep a file's control characters, and those that it cannot show, from the terminal."""
    text = "".join(char if char.isprintable() else "?" for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _summary(table: pd.DataFrame) -> str:
    ok = table[table["status"] == "ok"]
    text = f"{len(ok)} of {len(table)} ok"
    if ok.empty:
        return text
    folded = ok["folded"].any()
    tunes = ok["tune"].where(ok["tune"] <= 0.5, 1 - ok["tune"]) if folded else ok["tune"]
    if _agree(tunes, ok["error"]):
        text += f", median tune {tunes.median():.6f}"
        return f"{text} (or 1 minus it)" if folded else text
    text += f", tunes from {tunes.min():.6f} to {tunes.max():.6f}"
    return f"{text} (or 1 minus them)" if folded else text


def _agree(tunes: pd.Series, errors: pd.Series) -> bool:
    """Whether the median is the tune of most records, and not a value between two groups."""
    distances = (tunes - tunes.median()).abs()
    return (distances < _SAME_TUNE).mean() > 0.5 and (distances < 3 * errors + 1e-6).any()
