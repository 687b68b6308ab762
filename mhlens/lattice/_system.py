"""What every line that stands in for a map shares: xtrack tracks, and a frame gives q and p."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import xtrack as xt
from numpy.typing import ArrayLike

from .._checks import Array
from ..maps import System
from ..maps._blocks import Tick
from ..maps._system import TANGENT, starts
from . import _tracking
from ._optics import read_particles
from ._tracking import View


class LineSystem(System):
    """A line, seen in a map's units."""

    line: xt.Line

    _block = 1024
    _threaded = False  # an OpenMP context threads the tracking itself
    _gone = "lost"

    def to_particles(self, q: ArrayLike, p: ArrayLike) -> xt.Particles:
        """Particles at the line's start, which follow the orbits through q and p."""
        return self._launch(*starts(q, p))[1]

    def from_particles(self, particles: xt.Particles) -> tuple[Array, Array]:
        """q and p of particles at the line's start, by particle_id, with NaN for the lost."""
        if not isinstance(particles, xt.Particles):
            raise TypeError(f"particles must be xt.Particles, not {type(particles).__name__}")
        if particles.at_element[particles.state > 0].any():
            raise ValueError("particles must be at the line's start: track whole turns")
        q, p = self._view().to_map(read_particles(particles))
        return q, p

    @property
    @abstractmethod
    def _rf_on(self) -> bool:
        """Whether the cavities kick."""

    @abstractmethod
    def _view(self) -> View:
        """How coordinates at the line's start give q and p."""

    @abstractmethod
    def _launch(self, q: Array, p: Array) -> tuple[View, xt.Particles]:
        """That view, and the particles that it sees at q and p."""

    def _check_losses(self, particles: xt.Particles) -> None:
        """Look at the particles after a run."""

    def _advance(self, q: Array, p: Array, turns: int, tick: Tick) -> None:
        view, particles = self._launch(q, p)
        most = _tracking.chunk_turns(particles)
        for done in range(0, turns, most):
            _tracking.advance(self.line, particles, step := min(most, turns - done), self._rf_on)
            tick(step)
        self._check_losses(particles)
        q[:], p[:] = view.to_map(read_particles(particles))

    def _chunks(self, q: Array, p: Array, turns: int) -> Iterator[tuple[Array, Array]]:
        view, particles = self._launch(q, p)
        for z in _tracking.recorded(self.line, particles, turns, self._rf_on):
            q, p = np.ascontiguousarray(view.to_map(z))
            yield q, p
        self._check_losses(particles)

    def _stretch(self, q: Array, p: Array, turns: int, tick: Tick) -> tuple[Array, Array, Array]:
        dq, dp = np.multiply(TANGENT, _tracking.APART)
        view, particles = self._launch(np.append(q, q + dq), np.append(p, p + dp))
        z, log = _tracking.separation(self.line, view, particles, turns, self._rf_on, tick)
        self._check_losses(particles)
        q, p = view.to_map(z)
        return q, p, log
