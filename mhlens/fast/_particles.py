"""Take ``xt.Particles`` into a fast ring, and put them back."""

import numpy as np
import xobjects as xo
import xtrack as xt
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from ..lattice import xsuite
from ..lattice.reading import COORDINATES, DELTA

Slots = NDArray[np.intp]


def take(particles: xt.Particles, reference: xt.Particles) -> tuple[Slots, Array]:
    """The slots of the particles that are alive, and their ``COORDINATES``."""
    if not isinstance(particles, xt.Particles):
        raise TypeError(f"particles must be xt.Particles, not {type(particles).__name__}")
    if not isinstance(xsuite.context_of_particles(particles), xo.ContextCpu):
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


def put(particles: xt.Particles, slots: Slots, z: Array, turns_lived: NDArray[np.int64]) -> None:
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
