"""The closed orbit and linear optics at a lens, measured by tracking with all lenses off."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from .._checks import Array
from ..elements import MHLens
from . import _xtrack

COORDINATES = ("x", "px", "y", "py", "delta", "zeta")
UNRECORDED = -100  # monitors in the line ignore negative turns

_STEPS = np.array([1e-5, 1e-6, 1e-5, 1e-6, 1e-6])
_STENCIL = {1: 2 / 3, -1: -2 / 3, 2: -1 / 12, -2: 1 / 12}  # fourth order
_CLOSED = 1e-11  # metres and radians


class Optics(NamedTuple):
    """Orbits and matrices over (x, px, y, py, delta), with the RF off."""

    start: Array  # the closed orbit at the line's start
    orbit: Array  # and at the lens's entrance
    to_lens: Array  # from the start to the lens
    turn: Array  # once round, from the lens

    @property
    def dispersion(self) -> Any:
        return np.linalg.lstsq(np.eye(4) - self.turn[:4, :4], self.turn[:4, 4], rcond=1e-9)[0]


def lenses(line: xt.Line) -> list[tuple[int, str, MHLens]]:
    """The index, name and element of each lens that the beam passes."""
    stored = _xtrack.stored_elements(line)
    placed = (stored[name] for name in line.element_names)
    placed = (e.resolve(stored) if isinstance(e, xt.Replica) else e for e in placed)
    return [(i, line.element_names[i], e) for i, e in enumerate(placed) if isinstance(e, MHLens)]


@contextmanager
def lenses_off(line: xt.Line) -> Iterator[None]:
    before = [(lens, lens.strength) for *_, lens in lenses(line)]
    try:
        for lens, _ in before:
            lens.strength = 0.0
        yield
    finally:
        for lens, strength in before:
            lens.strength = strength


def make_particles(line: xt.Line, z: Array) -> xt.Particles:
    """Particles of the line's species, from rows in the order of ``COORDINATES``."""
    species = ("mass0", "q0", "p0c", "chi", "charge_ratio", "anomalous_magnetic_moment")
    reference = {name: np.ravel(getattr(line.particle_ref, name))[0] for name in species}
    coordinates = dict(zip(COORDINATES, z, strict=False))
    return xt.Particles(_context=_xtrack.context_of(line), **reference, **coordinates)


def read_particles(particles: Any) -> Array:
    """Rows of ``COORDINATES``, in the order of particle_id, with NaN for the lost."""
    used = np.flatnonzero(particles.state > xt.particles.LAST_INVALID_STATE)
    order = used[np.argsort(particles.particle_id[used], kind="stable")]
    z = np.array([getattr(particles, name)[order] for name in COORDINATES])
    return np.where(particles.state[order] > 0, z, np.nan)


def measure(line: xt.Line, index: int, delta: float = 0.0) -> Optics:
    """Find the closed orbit by Newton's method, and differentiate the tracking about it."""
    start = np.array([0, 0, 0, 0, delta])
    with lenses_off(line), _xtrack.cavities(line, on=False):
        for _ in range(20):
            end, turn = _linearise(line, start)
            gap = (end - start)[:4]
            step = np.linalg.lstsq(np.eye(4) - turn[:4, :4], gap, rcond=1e-9)[0]
            start[:4] += step
            if abs(step).max() < _CLOSED:
                break
        if not abs(gap).max() < 10 * _CLOSED:
            qx, qy = (tune_of(turn[i : i + 2, i : i + 2]) for i in (0, 2))
            raise ValueError(
                f"the ring has no closed orbit at delta = {delta:g}: its fractional tunes are "
                f"{qx:.4f} and {qy:.4f}"
            )
        orbit, to_lens = _linearise(line, start, index)
    return Optics(start, orbit, to_lens, to_lens @ turn @ np.linalg.inv(to_lens))


def synchronous(line: xt.Line) -> tuple[float, float]:
    """delta and zeta of the closed orbit at the line's start, with the RF on."""
    try:
        with lenses_off(line), _xtrack.cavities(line, on=True):
            twiss = line.twiss(method="6d", reverse=False, chrom=False)
    except (ValueError, AssertionError, xt.twiss.ClosedOrbitSearchError) as error:
        raise ValueError(
            f"rf=True needs a stable RF bucket, and the 6d twiss failed: {error}"
        ) from error
    return float(twiss.delta[0]), float(twiss.zeta[0])


def tune_of(matrix: Array) -> float:
    """The fractional tune of a 2 x 2 matrix; 0 or 1/2 if it is unstable."""
    tune = np.arccos(np.clip(np.trace(matrix) / 2, -1, 1)) / (2 * np.pi)
    return float(tune if matrix[0, 1] >= 0 else 1 - tune)


def _linearise(line: xt.Line, start: Array, stop: int | None = None) -> tuple[Array, Array]:
    """Where ``start`` goes, to element ``stop`` or once round, and the Jacobian."""
    if stop == 0:
        return start.copy(), np.eye(5)
    probes = np.hstack([np.zeros((5, 1)), *(k * np.diag(_STEPS) for k in _STENCIL)])
    particles = make_particles(line, start[:, None] + probes)
    particles.at_turn[:] = UNRECORDED
    line.track(particles, ele_stop=stop)
    z = read_particles(particles)[:5]
    if np.isnan(z).any():
        where = line.element_names[particles.at_element[particles.state.argmin()]]
        raise ValueError(
            f"no closed orbit was found at delta = {start[4]:g}: particles are lost at {where!r}. "
            "Is the tune an integer, or the ring unstable?"
        )
    weights = np.array(list(_STENCIL.values()))
    return z[:, 0], np.einsum("k,ikj->ij", weights, z[:, 1:].reshape(5, 4, 5)) / _STEPS
