"""Track a block of particles in bounded memory: recorded turns, and companion particles."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import xtrack as xt

from .._checks import Array, Mask
from ..maps._blocks import Tick
from . import _xtrack
from ._optics import COORDINATES, UNRECORDED, read_particles

APART = 1e-8  # a companion's distance in map units, well above a real lattice's rounding

_TOO_FAR = 1e-5
_STRIDE = 4  # turns between looks at that distance
_RECORDED = 65_536  # particle-turns in a monitor: 20 MB


class View(Protocol):
    def to_map(self, z: Array, rows: int = 2) -> Array:
        """q, p and any further coordinates, from rows of ``COORDINATES`` at the line's start."""


def advance(line: xt.Line, particles: Any, turns: int, rf: bool, monitor: Any = None) -> None:
    """Track the survivors, over the turn numbers just before ``UNRECORDED``."""
    alive = particles.state > 0
    if turns and alive.any():
        particles.at_turn[alive] = UNRECORDED - turns if monitor is None else monitor.start_at_turn
        with _xtrack.cavities(line, on=rf):
            line.track(particles, num_turns=turns, turn_by_turn_monitor=monitor)


def chunk_turns(particles: Any) -> int:
    return max(1, min(1024, _RECORDED // len(particles.x)))


def recorded(line: xt.Line, particles: Any, turns: int, rf: bool) -> Iterator[Array]:
    """Yield ``COORDINATES`` in shape (6, some turns + 1, particles), NaN once lost."""
    most = max(1, min(turns, chunk_turns(particles)))
    monitor = xt.ParticlesMonitor(
        _context=_xtrack.context_of(line),
        start_at_turn=UNRECORDED - most,
        stop_at_turn=UNRECORDED,
        num_particles=len(particles.x),
    )
    for done in range(0, max(turns, 1), most):
        step = min(most, turns - done)
        monitor.state[:] = 0
        advance(line, particles, step, rf, monitor)
        z = np.array([getattr(monitor, name)[:, :step].T for name in COORDINATES])
        z[:, monitor.state[:, :step].T <= 0] = np.nan
        yield np.concatenate([z, read_particles(particles)[:, None]], axis=1)


def separation(
    line: xt.Line, view: View, particles: Any, turns: int, rf: bool, tick: Tick
) -> tuple[Array, Array]:
    """Track orbits and, in the second half of ``particles``, their companions.

    A companion that strays is pulled back along the line to its orbit (Benettin's method).
    Returns the orbits' last coordinates, and the log of the distance's growth.
    """
    z, distance = _pairs(view, particles)
    log = -np.log(distance)
    for done in range(0, turns, _STRIDE):
        advance(line, particles, step := min(_STRIDE, turns - done), rf)
        z, distance = _pairs(view, particles)
        far = distance > _TOO_FAR
        if far.any():
            pull_back(particles, z, APART / distance, far, rf)
            log[far] += np.log(distance[far] / APART)
            distance[far] = APART
        tick(step)
    with np.errstate(divide="ignore"):
        return z[:, 0], log + np.log(distance)


def pull_back(particles: Any, z: Array, factor: Array, chosen: Mask, rf: bool) -> None:
    """Scale the chosen companions' offsets from their orbits; z has shape (6, 2, orbits)."""
    count = len(chosen)
    pulled = (z[:, 0] + (z[:, 1] - z[:, 0]) * factor)[:, chosen]
    slots = np.argsort(particles.particle_id)[count:][chosen]
    for name, values in zip(COORDINATES, pulled, strict=True):
        if name != "delta":
            getattr(particles, name)[slots] = values
        elif rf:
            delta = np.full(2 * count, np.nan)  # NaN keeps a particle's own
            delta[slots] = values
            particles.update_delta(delta)


def _pairs(view: View, particles: Any) -> tuple[Array, Array]:
    z = read_particles(particles).reshape(6, 2, -1)
    w = view.to_map(z, rows=4)
    return z, np.sqrt(((w[:, 1] - w[:, 0]) ** 2).sum(axis=0))
