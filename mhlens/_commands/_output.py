"""Where commands write: nothing is overwritten unasked, and text stays text."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import pandas as pd


def add_output_arguments(parser: argparse.ArgumentParser, default: str | None) -> None:
    """Add ``--out`` and ``--overwrite``."""
    where = f"default: {default}" if default else "default: write nothing"
    parser.add_argument(
        "--out", type=Path, default=default, metavar="DIR", help=f"folder for results ({where})"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def claim(args: argparse.Namespace, *names: str) -> list[Path]:
    """Return the paths of the named results. Call it before the work, so it fails early."""
    paths = [args.out / name for name in names]
    for path in paths:
        if path.exists() and not args.overwrite:
            raise FileExistsError(f"{path} exists: give another --out, or --overwrite")
    args.made = [folder for folder in (args.out, *args.out.parents) if not folder.exists()]
    args.out.mkdir(parents=True, exist_ok=True)
    return paths


def release(args: argparse.Namespace) -> None:
    """Remove the folders that ``claim`` made, if nothing was written to them."""
    for folder in getattr(args, "made", []):
        with contextlib.suppress(OSError):
            folder.rmdir()


def write_csv(table: pd.DataFrame, path: Path, *, index: bool = False) -> None:
    """Write a table, with a quote before any text that a spreadsheet would run as a formula."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{cell}" if risky else cell

    table.map(inert).rename(index=inert, columns=inert).to_csv(path, index=index)


def write_figure(drawn: Any, path: Path) -> None:
    """Save and close a figure, given it or one of its axes."""
    import matplotlib.pyplot as plt

    drawn.figure.savefig(path, dpi=150)
    plt.close(drawn.figure)
