"""The one protocol through which analyses see a map, a line or a fast ring."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ._blocks import Tick, run_blocks

ORBIT_BYTES = 200.0  # what an analysis and its table hold of one orbit
TANGENT = np.array([math.cos(1), math.sin(1), math.cos(2), math.sin(2)])  # along no polygon's side

_LONG = 20.0  # seconds of work that are announced


class Stretch(NamedTuple):
    """What a run makes of tangent vectors that began orthonormal.

    Attributes:
        ends: The orbits' last state.
        lengths: The log of each vector's length, in shape (vectors, orbits).
        heights: The log of each one's distance from the span of those before it. So the sum of the
            first k is the log of the volume that k vectors span.
    """

    ends: Array
    lengths: Array
    heights: Array


class Dynamics(ABC):
    """Something that advances states, of shape (dimensions, orbits), turn by turn.

    The abstract methods take one block of orbits. An orbit that is gone turns NaN or inf.
    """

    _block = 256  # orbits advanced together
    _threaded = True
    _gone = "escaped"  # the status of an orbit that turns NaN

    @abstractmethod
    def _advance(self, state: Array, turns: int, tick: Tick) -> None:
        """Move the state on, in place."""

    @abstractmethod
    def _trace(self, state: Array, turns: int) -> Iterator[Sequence[Array]]:
        """Yield chunks: for each dimension, a contiguous array of shape (some turns + 1, orbits).

        A chunk's first row repeats the last of the one before. It is valid until the next.
        """

    @abstractmethod
    def _stretch(self, state: Array, turns: int, tick: Tick, vectors: int = 1) -> Stretch:
        """Advance with tangent vectors, at most one for each dimension."""

    @property
    def _discontinuous(self) -> bool:
        """Whether a jump cuts the phase space, which no tangent vector can see."""
        return False

    def _escape_radius(self, state: Array) -> Array:
        """Beyond this an orbit from each of these starts has escaped."""
        return np.full(state.shape[1], sys.float_info.max)

    def _pace(self) -> tuple[float, str]:
        """The seconds that an orbit takes for a turn, if that is slow, and what would be faster."""
        return 0.0, ""

    def _announce(self, orbit_turns: float) -> None:
        """Say how long this much work will take, if it is long and the caller has not been told."""
        seconds, advice = self._pace() if orbit_turns else (0.0, "")
        work = f"{orbit_turns:.1e} particle-turns at {seconds * 1e6:.2g} microseconds"
        foretell(seconds * orbit_turns, f"less if orbits are lost ({work}). {advice}")

    def _run(
        self, job: Callable[[slice, Tick], None], orbits: int, turns: int, block: int | None = None
    ) -> None:
        """Call ``job(rows, tick)`` for each block, of at most ``block`` orbits."""
        self._announce(orbits * turns)
        block = min(self._block, block or self._block)
        run_blocks(job, orbits, turns, block=block, threaded=self._threaded)


def foretell(seconds: float, details: str) -> None:
    if seconds > _LONG and _checks.is_news("estimate"):
        message = f"mhlens: this will take about {_duration(seconds)}, {details}"
        print(message, file=sys.stderr, flush=True)


def steps(turns: int, most: int) -> Iterator[int]:
    """Split ``turns`` into runs; zero turns are one empty run."""
    return (min(most, turns - done) for done in range(0, max(turns, 1), most))


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
