"""``xt.Particles`` from and to arrays, and a block of them that xtrack tracks in bounded memory."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np
import xobjects as xo
import xtrack as xt

from ..._checks import Array, Mask
from ...maps import steps
from .. import xsuite
from ._model import COORDINATES, DELTA, ZETA

_PAST_GLOBAL_LIMIT = -1  # a particle's state
_RECORDED = 65_536  # particle-turns in a monitor: 20 MB
_SMALL_BUNCH = 1024  # particles: 0.3 MB
_SPECIES = "mass0", "q0", "p0c", "chi", "charge_ratio", "anomalous_magnetic_moment", "pdg_id"


def make_particles(
    reference: xt.Particles, z: Array, context: xsuite.Context | None = None
) -> xt.Particles:
    """Particles of the reference's species, from rows in the order of ``COORDINATES``."""
    species = {name: np.ravel(getattr(reference, name))[0] for name in _SPECIES}
    valid = np.isfinite(z).all(axis=0)  # the others start as lost
    on_cpu = context is None or isinstance(context, xo.ContextCpu)
    if on_cpu and valid.all() and 0 < z.shape[1] <= _SMALL_BUNCH:
        particles = _on_axis(z.shape[1], context, **species).copy()
        particles.x, particles.px, particles.y, particles.py = z[:DELTA]
        particles.zeta = z[ZETA]
        particles.update_delta(z[DELTA])
        return particles
    coordinates = dict(zip(COORDINATES, np.where(valid, z, 0.0), strict=True))
    return xt.Particles(_context=context, **species, **coordinates, state=valid.astype(int))


@functools.lru_cache(maxsize=32)
def _on_axis(count: int, context: xsuite.Context | None, **species: float) -> xt.Particles:
    """To copy from: xtrack takes longer to make a few particles than to track them."""
    return xt.Particles(_context=context, **species, x=np.zeros(count), delta=np.zeros(count))


def read_particles(particles: xt.Particles) -> Array:
    """Rows of ``COORDINATES``, in the order of particle_id, with NaN for the lost."""
    used = np.flatnonzero(particles.state > xt.particles.LAST_INVALID_STATE)
    order = used[np.argsort(particles.particle_id[used], kind="stable")]
    z = np.array([getattr(particles, name)[order] for name in COORDINATES])
    return np.where(particles.state[order] > 0, z, np.nan)


def to_pzeta(delta: Array | float, beta0: float) -> Array:
    gain = delta * (2 + delta)
    return gain / (1 + np.sqrt(1 + beta0**2 * gain))


def to_delta(pzeta: Array | float, beta0: float) -> Array:
    gain = pzeta * (2 + beta0**2 * pzeta)
    return gain / (1 + np.sqrt(1 + gain))


class XtrackBunch:
    """A ``Bunch`` of particles, and the function that tracks them."""

    def __init__(self, particles: xt.Particles, track: Callable[..., None]) -> None:
        self.particles, self.track = particles, track
        self.most = max(1, min(1024, _RECORDED // max(len(particles.x), 1)))

    def advance(self, turns: int, monitor: xt.ParticlesMonitor | None = None) -> None:
        alive = self.particles.state > 0
        if turns and alive.any():
            self.particles.at_turn[alive] = 0
            self.track(self.particles, num_turns=turns, turn_by_turn_monitor=monitor)

    def record(self, turns: int) -> Iterator[Array]:
        monitor = xt.ParticlesMonitor(
            _context=xsuite.context_of_particles(self.particles),
            start_at_turn=0,
            stop_at_turn=max(1, min(turns, self.most)),
            num_particles=len(self.particles.x),
        )
        for step in steps(turns, self.most):
            monitor.state[:] = 0
            self.advance(step, monitor)
            z = np.array([getattr(monitor, name)[:, :step].T for name in COORDINATES])
            z[:, monitor.state[:, :step].T <= 0] = np.nan
            yield np.concatenate([z, self.read()[:, None]], axis=1)

    def read(self) -> Array:
        return read_particles(self.particles)

    def write(self, z: Array, chosen: Mask) -> None:
        slots = np.argsort(self.particles.particle_id)[chosen]
        for name, values in zip(COORDINATES, z[:, chosen], strict=True):
            if name != "delta":
                getattr(self.particles, name)[slots] = values
        if (self.particles.delta[slots] != z[DELTA, chosen]).any():
            delta = np.full(len(chosen), np.nan)  # NaN keeps a particle's own
            delta[slots] = z[DELTA, chosen]
            self.particles.update_delta(delta)

    def passed_limit(self) -> bool:
        return bool((self.particles.state == _PAST_GLOBAL_LIMIT).any())
