"""Search piecewise-linear forces for integrable maps.

Screens and certifies one force of each class. Prints the counts and the proven maps; --out writes
every class to search.csv.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from fractions import Fraction
from multiprocessing import get_context
from pathlib import Path

from .. import _checks
from ..discovery import BUDGET, search
from . import _output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--pieces", type=int, required=True, metavar="N", help="linear pieces in a period")
    add(
        "--slopes",
        type=int,
        nargs=2,
        default=(-3, 3),
        metavar=("LOW", "HIGH"),
        help="default: -3 3",
    )
    add("--denominator", type=int, default=1, metavar="N", help="take slopes in steps of 1/N")
    add("--max-length", type=int, default=3, metavar="N", help="lengths are 1 to N (default: 3)")
    add("--extension", choices=("quasiperiodic", "periodic"), default="quasiperiodic")
    add("--torus", action="store_true", help="take the maps on the torus")
    add("--integer-mean", action="store_true", help="only forces whose mean slope is an integer")
    add("--no-screen", action="store_true", help="skip the paper's screen, which is the slow part")
    add("--budget", type=int, default=BUDGET, metavar="CELLS", help="when to give up on one map")
    add("--workers", type=int, default=1, metavar="N", help="processes to use (default: 1)")
    add("--folder", "--keep", type=Path, metavar="DIR", help="store each batch here, and resume")
    _output.add_output_arguments(parser, None)


def run(args: argparse.Namespace) -> None:
    (low, high), step = args.slopes, _checks.integer("--denominator", args.denominator, low=1)
    workers = _checks.integer("--workers", args.workers, low=1, high=1024)
    if low > high:
        raise ValueError(f"--slopes must be LOW HIGH, not {low} {high}")
    paths = _output.claim(args, "search.csv") if args.out else []
    pool = ProcessPoolExecutor(workers, get_context("spawn")) if workers > 1 else nullcontext()
    with pool as executor:
        table = search(
            args.pieces,
            (Fraction(n, step) for n in range(low * step, high * step + 1)),
            args.max_length,
            extension=args.extension,
            torus=args.torus,
            integer_mean=args.integer_mean,
            screen=not args.no_screen,
            budget=args.budget,
            executor=executor,
            folder=args.folder,
        )
    for path in paths:  # the force column holds the slopes, the lengths and the shift
        _output.write_csv(table.drop(columns=["slopes", "lengths", "shift"]), path)
    print(f"{len(table):,} classes")
    for (verdict, ground), count in table.value_counts(["verdict", "ground"]).sort_index().items():
        print(f"{count:9,} {verdict} ({ground})")
    hopeful = (table["verdict"] == "undecided") & (table["screen"] == "candidate")
    shown = table[(table["verdict"] == "integrable") | hopeful]
    if len(shown):
        columns = ["force", *([] if args.no_screen else ["jitter"]), "verdict", "name"]
        print(shown[columns].to_string(index=False, float_format="{:.0f}".format, max_rows=200))
    if not table.attrs["complete"]:
        raise RuntimeError("some batches failed, so the table is incomplete")
