"""Particles that a fast ring's kernels track."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from .. import _checks
from .._checks import Array, Mask
from ..lattice.reading import COORDINATES, DELTA, ZETA, to_pzeta
from ..maps import steps
from . import _ring_kernels as kernels
from ._kicks import Station
from ._ring_steps import Program

_RECORDED = 32_768  # particle-turns in a chunk, which then stays in the cache
_FULL = np.ones(1)
_NO_RECORD = np.empty((6, 0, 0))


class FastBunch:
    """A ``Bunch``. Its rows are the kernels': four coordinates, zeta, pzeta and turns lived."""

    def __init__(
        self, z: Array, program: Program, start: Station, beta0: float, piped: bool
    ) -> None:
        self.program, self.start, self.beta0, self.piped = program, start, beta0, piped
        self.state = np.zeros((7, z.shape[1]))
        self.write(z, np.ones(z.shape[1], bool))

    @property
    def turns_lived(self) -> Array:
        return self.state[-1]

    def advance(self, turns: int, ramps: Array = _FULL) -> None:
        """``ramps`` has a factor on the nonlinear kicks for each turn."""
        kernels.track(self.state, *self.program, ramps, turns, _NO_RECORD)

    def record(self, turns: int) -> Iterator[Array]:
        count = self.state.shape[1]
        for step in steps(turns, max(8, _RECORDED // max(count, 1))):
            record = np.empty((6, step + 1, count))
            record[:, 0] = self.state[:6]
            kernels.track(self.state, *self.program, _FULL, step, record)
            yield self._physical(record, self.start)

    def read(self, at: Station | None = None) -> Array:
        return self._physical(self.state[:6], at or self.start)

    def write(self, z: Array, chosen: Mask) -> None:
        basis, orbit = self.start
        with np.errstate(invalid="ignore"):
            p = to_pzeta(z[DELTA, chosen], self.beta0)
            x, px, y, py = betatron = z[:4, chosen] - np.polynomial.polynomial.polyval(
                p, orbit[:, :4]
            )
            dx, dpx, dy, dpy = orbit[1, :4, None] + 2 * orbit[2, :4, None] * p
            zeta = z[ZETA, chosen] - (dx * px - dpx * x + dy * py - dpy * y)
            own = sum(np.outer(column, row) for column, row in zip(basis.T, betatron, strict=True))
            self.state[:6, chosen] = np.vstack([own, zeta, p]) + 0 * zeta  # NaN spreads to x

    def passed_limit(self) -> bool:
        return not self.piped and bool((np.isnan(self.state[0]) & (self.turns_lived > 0)).any())

    def _physical(self, state: Array, at: Station) -> Array:
        z, inverse = np.empty(state.shape), np.linalg.inv(at.basis)
        orbit = np.ascontiguousarray(at.orbit)
        kernels.to_physical(state.reshape(6, -1), inverse, orbit, self.beta0, z.reshape(6, -1))
        return z


def take(particles: xt.Particles, reference: xt.Particles) -> tuple[Any, Array]:
    """The slots of the particles that are alive, and their ``COORDINATES``."""
    if not isinstance(particles, xt.Particles):
        raise TypeError(f"particles must be xt.Particles, not {type(particles).__name__}")
    if not isinstance(particles._context, xo.ContextCpu):
        raise ValueError("a fast ring tracks particles on a CPU context")
    alive = np.flatnonzero(particles.state > 0)
    if particles.at_element[alive].any():
        raise ValueError("particles must be at the line's start")
    for name in ("p0c", "mass0", "q0", "chi", "charge_ratio"):
        given, own = getattr(particles, name), np.ravel(getattr(reference, name))[0]
        if not np.allclose(given[alive] if np.ndim(given) else given, own, rtol=1e-9, atol=0):
            raise ValueError(f"the fast ring was made for {name} = {own:.9g}, and no other")
    if any(getattr(particles, f"spin_{axis}").any() for axis in "xyz"):
        _checks.warn("a fast ring does not track spin")
    return alive, np.array([getattr(particles, name)[alive] for name in COORDINATES])


def put(particles: xt.Particles, slots: Any, z: Array, turns_lived: Any) -> None:
    """Move those particles to z, and mark the lost."""
    for name, values in zip(COORDINATES, z, strict=True):
        if name != "delta":
            getattr(particles, name)[slots] = values
    delta = np.full(len(particles.x), np.nan)  # NaN keeps a particle's own
    delta[slots] = z[DELTA]
    particles.update_delta(delta)
    particles.at_turn[slots] += turns_lived
    particles.state[slots[np.isnan(z[DELTA])]] = 0
    particles.reorganize()
