"""When orbits leave: are lost, escape, or pass a border."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from ..maps import Dynamics, Tick


class Exits(NamedTuple):
    turn: Array  # the first at which an orbit was seen to be out; inf if it stayed
    lost: Mask  # whether it was NaN by then, and not just past the border


def horizons(turns: int) -> list[int]:
    """1, 2, 5, 10, 20 and so on, and ``turns`` itself."""
    return [n for k in range(13) for n in (10**k, 2 * 10**k, 5 * 10**k) if n < turns] + [turns]


def exits(
    system: Dynamics,
    state: Array,
    turns: int,
    inside: Callable[[Sequence[Array]], Mask] | None = None,
) -> Exits:
    """Follow each orbit until it is out.

    ``inside`` judges every turn of a chunk, and must be False for NaN. Without it only loss
    counts, which lasts, so orbits are looked at on the ``horizons`` alone.
    """
    found = Exits(np.full(state.shape[1], np.inf), np.zeros(state.shape[1], bool))

    def at_horizons(rows: slice, tick: Tick) -> None:
        block, orbits, done = state[:, rows].copy(), np.arange(rows.start, rows.stop), 0
        for horizon in horizons(turns):
            system._advance(block, horizon - done, tick)
            kept, done = np.isfinite(block).all(axis=0), horizon
            found.turn[orbits[~kept]], found.lost[orbits[~kept]] = horizon, True
            block, orbits = block[:, kept], orbits[kept]
            if not len(orbits):
                break

    def on_every_turn(rows: slice, tick: Tick) -> None:
        assert inside is not None
        turn, lost, done = found.turn[rows], found.lost[rows], 0
        for chunk in system._trace(state[:, rows], turns):
            with np.errstate(over="ignore", invalid="ignore"):
                within = inside(chunk)
            leaving = np.flatnonzero(np.isinf(turn) & ~within.all(axis=0))
            when = within[:, leaving].argmin(axis=0)
            turn[leaving] = done + when
            lost[leaving] = np.isnan([each[when, leaving] for each in chunk]).any(axis=0)
            done += len(within) - 1
            tick(len(within) - 1)
            if np.isfinite(turn).all():
                break

    system._run(at_horizons if inside is None else on_every_turn, state.shape[1], turns)
    return found
