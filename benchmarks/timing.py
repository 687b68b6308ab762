"""Time rivals in turn, so that a change in the machine's load falls on all of them."""

import contextlib
import sys
from collections.abc import Callable, Iterable
from statistics import median
from timeit import timeit
from typing import Any, NamedTuple


class Row(NamedTuple):
    work: str
    against: str
    ours: str
    theirs: str
    result: str


def race(*jobs: Callable[[], Any], rounds: int = 15) -> tuple[list[float], list[Any]]:
    """Each job's median time in seconds, after a run to warm it, and its answer."""
    answers, times = [job() for job in jobs], []
    for _ in range(rounds):
        times.append([timeit(job, number=1) for job in jobs])
    return [median(each) for each in zip(*times, strict=True)], answers


def speedup(work: str, peer: str, ours: float, theirs: float) -> Row:
    """A row from seconds per orbit and turn."""
    return Row(work, peer, _short(ours), _short(theirs), f"{theirs / ours:.1f}×")


def _short(seconds: float) -> str:
    return f"{seconds * 1e9:.3g} ns" if seconds < 9.99e-7 else f"{seconds * 1e6:.3g} µs"


def agree(holds: Any, what: str) -> None:
    if not holds:
        raise SystemExit(f"the answers differ: {what}")


def print_table(rows: Iterable[Row]) -> None:
    """In Markdown. What the work prints meanwhile goes to stderr."""
    print("| " + " | ".join(Row._fields) + " |\n" + "|---" * len(Row._fields) + "|")
    table = sys.stdout
    with contextlib.redirect_stdout(sys.stderr):
        for row in rows:
            print("| " + " | ".join(row) + " |", file=table, flush=True)
