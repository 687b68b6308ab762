"""Measure the tunes in a turn-by-turn file.

FILE is a CSV or text table, a NumPy .npy or .npz file, or, with the extra mhlens[tbt], an
accelerator's own format. Prints a row per record; --out writes them to tunes.csv.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd

from .. import _checks
from ..analysis._data import tune_from_data
from ..files._records import FORMATS, read_records
from . import _inputs, _output

_MAX_PRINTED = 2000  # rows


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
    start = _checks.integer("--skip", args.skip)
    stop = None if args.turns is None else start + _checks.integer("--turns", args.turns, low=1)
    paths = _output.claim(args, "tunes.csv") if args.out else []
    options = _inputs.text_options(args)
    found = read_records(args.file, format=args.format, records=args.records, **options)
    tables, summaries = [], []
    for plane, x, px in found:
        if args.plane in (None, plane):
            x = x.iloc[:, start:stop]
            px = None if px is None else px[:, start:stop]
            table = tune_from_data(x.to_numpy(), px, band=args.band)
            table.insert(0, "name", x.index)
            table.insert(1, "plane", plane)
            tables.append(table)
            summaries.append(_summary(plane, table, x.shape[1]))
    if not tables:
        raise ValueError(f"{args.file} names no plane {args.plane}")
    table = pd.concat(tables, ignore_index=True)
    for path in paths:
        _output.write_csv(table, path)
    shown = table.assign(name=[_printable(str(name)) for name in table["name"]])
    formats = {"tune": "{:.10f}".format, "error": "{:.1e}".format}
    print(shown.to_string(index=False, formatters=formats, max_rows=_MAX_PRINTED))
    print(*summaries, sep="\n")


def _printable(text: str) -> str:
    """Keep a file's control characters, and those that it cannot show, from the terminal."""
    text = "".join(char if char.isprintable() else "?" for char in text[:80])
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _summary(plane: str, table: pd.DataFrame, turns: int) -> str:
    ok = table[table["status"] == "ok"]
    text = f"{plane or 'records'}: {len(ok)} of {len(table)} ok, {turns} turns"
    if len(ok):
        folded = ok["folded"].any()
        tunes = ok["tune"].where(ok["tune"] <= 0.5, 1 - ok["tune"]) if folded else ok["tune"]
        if (abs(tunes - tunes.median()) < 0.01).mean() > 0.5:
            text += f", median tune {tunes.median():.6f}" + " (or 1 minus it)" * bool(folded)
        else:  # the median might be no record's
            text += f", tunes from {tunes.min():.6f} to {tunes.max():.6f}"
            text += " (or 1 minus them)" * bool(folded)
    return text
