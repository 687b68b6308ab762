"""Run a job over blocks of orbits: on threads, with a progress bar, and stopping at Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context

import numba
from tqdm import tqdm

from .. import _checks

Tick = Callable[[int], None]

LANES = 32  # the widest unrolled vector loop
_SMALL = 500_000  # orbit-turns that are done before a thread has started
_threads: int = numba.config.NUMBA_NUM_THREADS


def set_threads(threads: int) -> int:
    """Set how many threads iterate maps. Results do not depend on it.

    Args:
        threads: From 1 to 4096. Until it is set, it is ``NUMBA_NUM_THREADS``, or else every core.

    Returns:
        The number before.
    """
    global _threads
    before, _threads = _threads, _checks.integer("threads", threads, low=1, high=4096)
    return before


def threads() -> int:
    """As ``set_threads`` left it."""
    return _threads


def run_blocks(
    job: Callable[[slice, Tick], None], orbits: int, turns: int, *, block: int, threaded: bool
) -> None:
    """Call ``job(rows, tick)`` for each block. The job calls ``tick(turns)`` as it advances."""
    threads = _threads if threaded and orbits * turns > _SMALL else 1
    block = min(block, LANES * max(1, -(-orbits // (LANES * threads))))
    starts = iter(range(0, orbits, block))
    stop, counting = threading.Event(), threading.Lock()
    options = {"unit": "turn", "unit_scale": True, "delay": 2, "leave": False, "disable": None}

    def work() -> None:
        for start in starts:
            rows = slice(start, min(start + block, orbits))

            def tick(done: int, width: int = rows.stop - start) -> None:
                if stop.is_set():
                    raise CancelledError
                with counting:
                    bar.update(done * width)

            job(rows, tick)

    with tqdm(total=orbits * turns, **options) as bar, ThreadPoolExecutor(threads) as pool:
        try:
            others = range(min(threads, -(-orbits // block)) - 1)
            helpers = [pool.submit(copy_context().run, work) for _ in others]
            work()
            for helper in helpers:
                helper.result()
        finally:
            stop.set()
