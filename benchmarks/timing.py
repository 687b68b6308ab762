"""Time rivals in turn, so that a change in the machine's load falls on all of them."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Row(NamedTuple):
    work: str
    against: str
    ours: str
    theirs: str
    result: str


def race(*jobs: Callable[[], Any], rounds: int = 5) -> tuple[list[float], list[Any]]:
    """Each job's best time in seconds, after a run to warm it, and its answer."""
    answers, best = [job() for job in jobs], [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - start)
    return best, answers


def speedup(work: str, peer: str, ours: float, theirs: float) -> Row:
    """A row from seconds per orbit and turn."""
    return Row(
        work, peer, f"{ours * 1e9:.3g} ns", f"{theirs * 1e9:.4g} ns", f"{theirs / ours:.1f}×"
    )


def agree(holds: Any, what: str) -> None:
    if not holds:
        raise SystemExit(f"the answers differ: {what}")
