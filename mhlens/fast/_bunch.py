"""Particles that a fast ring's kernels track: each alone, or as one bunch."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .._checks import Array, Mask
from ..maps import steps
from . import _driver
from ._coordinates import from_block, to_block
from ._driver import ROWS, SHARES, Program
from .steps import BLOCK, STRIDE, CollectiveStep, Station, Step

_RECORDED = 32_768  # particle-turns in a chunk, which then stays in the cache
_FULL = np.ones(1)
_NO_RECORD = np.empty((6, 0, 0))
_BLOCKS_A_THREAD = 8  # with fewer, waiting for each other costs more than threads gain


class FastBunch:
    """A ``Bunch`` of independent orbits.

    Args:
        z: Their ``COORDINATES``.
        program: One turn.
        start: Where it begins and ends.
        slips: Whether zeta moves.
        piped: Whether the ring has apertures.
        vouch: Is called before each run, with whether tunes will be taken from it.
    """

    def __init__(
        self,
        z: Array,
        program: Program,
        start: Station,
        slips: bool,
        piped: bool = False,
        vouch: Callable[[bool], None] | None = None,
    ) -> None:
        self.program, self.start, self.slips, self.piped = program, start, slips, piped
        self.vouch = vouch
        self.state = np.vstack([to_block(z, start), np.zeros(z.shape[1])])

    @property
    def turns_lived(self) -> Array:
        return self.state[-1]

    def advance(self, turns: int, ramps: Array = _FULL) -> None:
        """``ramps`` has a factor on the nonlinear kicks for each turn."""
        self._track(turns, ramps, _NO_RECORD)

    def record(self, turns: int) -> Iterator[Array]:
        count = self.state.shape[1]
        for step in steps(turns, max(8, _RECORDED // max(count, 1))):
            record = np.empty((6, step + 1, count))
            record[:, 0] = self.state[:6]
            self._track(step, _FULL, record)
            yield from_block(record, self.start)

    def read(self, at: Station | None = None) -> Array:
        return from_block(self.state[:6], at or self.start)

    def write(self, z: Array, chosen: Mask) -> None:
        self.state[:6, chosen] = to_block(z[:, chosen], self.start)

    def passed_limit(self) -> bool:
        return not self.piped and bool((np.isnan(self.state[0]) & (self.turns_lived > 0)).any())

    def _track(self, turns: int, ramps: Array, record: Array) -> None:
        if self.vouch:
            self.vouch(record is not _NO_RECORD)
            self.vouch = None
        passes, _, coefficients = self.program
        _driver.track(self.state, passes, coefficients, ramps, turns, self.slips, record)


class CollectiveBunch:
    """Particles that act on each other. The results do not depend on the number of threads.

    Args:
        z: Their ``COORDINATES``.
        turn: The steps. The last is a collective one that only looks, such as a monitor.
        start: Where the turn begins and ends.
        threads: At most.
    """

    def __init__(
        self, z: Array, turn: Sequence[Step | CollectiveStep], start: Station, threads: int
    ) -> None:
        if not isinstance(turn[-1], CollectiveStep) or turn[-1].apply:
            raise ValueError("a bunch's turn must end with a monitor")
        self.program, self.start, self.count = Program.of(turn), start, z.shape[1]
        blocks = -(-self.count // BLOCK)
        state = np.full((ROWS, blocks * BLOCK), np.nan)
        state[:, : self.count] = np.vstack([to_block(z, start), np.zeros(self.count)])
        self.blocks = np.zeros((blocks, ROWS, STRIDE))
        self.blocks[..., :BLOCK] = state.reshape(ROWS, blocks, BLOCK).transpose(1, 0, 2)
        self.threads = max(1, min(threads, SHARES, blocks // _BLOCKS_A_THREAD))

    def advance(self, turns: int) -> Array:
        """Track, and return the last step's sums, in a row for each turn."""
        sizes = self.program.stops[:, -1]
        record, shares = np.empty((turns, sizes[-1])), np.empty((2, SHARES, sizes.max()))
        arrived = np.zeros(1, np.int64)
        arguments = self.blocks, tuple(self.program), record, shares, arrived
        work = partial(_driver.track_together, *arguments)
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                others = [pool.submit(work, k, self.threads) for k in range(1, self.threads)]
                work(0, self.threads)
                for each in others:
                    each.result()
            finally:
                arrived += 2**62  # so that no thread waits for one that was never started
        return record

    def read(self) -> Array:
        """``COORDINATES``, with NaN for the lost."""
        state = self.blocks[:, :6, :BLOCK].transpose(1, 0, 2).reshape(6, -1)
        return from_block(np.ascontiguousarray(state[:, : self.count]), self.start)
