"""What all chaos indicators share: reading the starts, following tangent vectors, the verdict."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array, Mask
from ..forces import Force
from ..maps import ORBIT_BYTES, Dynamics, Launch, Stretch, Tick, as_system, launch, starts

Labels = NDArray[np.object_]


class Tracks(Protocol):
    """An ``xt.Line`` or a fast ring, neither of which this package may name."""

    track: Callable[..., object]


Moving = Dynamics | Force | Tracks


class Indicator(NamedTuple):
    """How many tangent vectors to follow, and what to make of them.

    ``log`` gives the log of something that grows at most like N on a regular orbit, and
    exponentially on a chaotic one.
    """

    vectors: int
    log: Callable[[Stretch], Array]


GROWTH = Indicator(1, lambda stretch: stretch.lengths[0])


def read_starts(
    system: Moving, q: ArrayLike | None, p: ArrayLike | None, state: ArrayLike | None
) -> Launch:
    """A user's starts, given as q and p or as a state."""
    if (q is None, p is None) != (state is not None,) * 2:
        raise TypeError("give the starts as both q and p, or else as state=")
    if q is not None and p is not None:
        if hasattr(system, "twiss"):
            raise TypeError(
                "a line has no q and p: give state=, or use the ring that insert_lens returns"
            )
        return launch(as_system(system), starts(q, p))
    z = _checks.floats("state", state)  # type: ignore[arg-type]
    if z.ndim not in (1, 2):
        raise ValueError(f"state must have the shape (dimensions, orbits), not {z.shape}")
    _checks.memory(f"a state of shape {z.shape}", ORBIT_BYTES * z.size / 2)
    return launch(system, z if z.ndim == 2 else z[:, None])


def warn_of_jumps(discontinuous: bool) -> None:
    if discontinuous:
        _checks.warn(
            "the force jumps, and tangent growth cannot see a jump: 'regular' may hide orbits "
            "that are cut apart. Look at the spectrum, or use certify"
        )


def verdicts(
    system: Dynamics, state: Array, turns: int, indicator: Indicator = GROWTH
) -> tuple[Labels, Array]:
    """The verdict on each orbit, by the rule of ``chaos_indicator``, and the indicator's log."""
    valid = np.asarray(np.isfinite(state).all(axis=0))
    gone, log = np.zeros(len(valid), bool), np.full(len(valid), np.nan)
    gone[valid], log[valid] = _measure(system, state[:, valid], turns, indicator)
    power = log / math.log(turns)
    chaotic = power > 2
    if len(marginal := np.flatnonzero(chaotic & (power < 3))):
        later = _measure(system, state[:, marginal], 4 * turns, indicator)[1]
        chaotic[marginal[later < 3 * math.log(turns)]] = False
    names = np.array(["invalid_start", system._gone, "chaotic", "regular", "undecided"], object)
    return names[np.select([~valid, gone, chaotic, power < 1.5], range(4), 4)], log


def _measure(
    system: Dynamics, state: Array, turns: int, indicator: Indicator
) -> tuple[Mask, Array]:
    """Which orbits are gone, and the indicator's log for the others."""
    ends, log = np.empty_like(state), np.empty(state.shape[1])

    def job(rows: slice, tick: Tick) -> None:
        stretch = system._stretch(state[:, rows], turns, tick, indicator.vectors)
        with np.errstate(all="ignore"):
            ends[:, rows], log[rows] = stretch.ends, indicator.log(stretch)

    system._announce((1 + indicator.vectors) * len(log) * turns)  # a ring tracks companions too
    system._run(job, len(log), turns)
    gone = ~(abs(ends).max(axis=0) <= system._escape_radius(state))
    return gone, np.where(gone | ~np.isfinite(log), np.nan, log)
