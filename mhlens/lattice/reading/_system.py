"""A ring as a system: a model tracks, and a view turns its coordinates into the system's own."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import xtrack as xt
from numpy.typing import ArrayLike

from ..._checks import Array
from ...maps import TANGENT, Dynamics, System, Tick, starts, steps
from .. import xsuite
from ._model import Bunch, Model
from ._particles import make_particles, read_particles

APART = 1e-8  # a companion's distance in the system's units, well above a real lattice's rounding

_TOO_FAR = 1e-5


class View(Protocol):
    def to_map(self, z: Array, rows: int = 2) -> Array:
        """The system's first rows, from rows of ``COORDINATES`` at the line's start."""


class Tracked(Dynamics):
    """The protocol, for anything that a ``Model`` tracks."""

    _gone = "lost"
    _stride = 4  # turns between looks at a companion's distance

    @property
    @abstractmethod
    def _model(self) -> Model:
        """The ring, as it is now."""

    @property
    @abstractmethod
    def _rf_on(self) -> bool:
        """Whether the cavities kick."""

    @abstractmethod
    def _place(self, state: Array) -> tuple[View, Array]:
        """The view, and the coordinates at the line's start that it sees as this state."""

    def _tangent(self, state: Array) -> Array:
        """The unit vector from each orbit to its companion."""
        return TANGENT[:2, None]

    def _check_losses(self, bunch: Bunch) -> None:
        """Look at the particles after a run."""

    @property
    def _block(self) -> int:  # type: ignore[override]
        return self._model._block

    @property
    def _threaded(self) -> bool:  # type: ignore[override]
        return self._model._threaded

    def _pace(self) -> tuple[float, str]:
        return self._model._seconds_per_turn, self._model._advice

    def _launch(self, state: Array) -> tuple[View, Bunch]:
        view, z = self._place(state)
        return view, self._model._launch(z, self._rf_on)

    def _advance(self, state: Array, turns: int, tick: Tick) -> None:
        view, bunch = self._launch(state)
        for step in steps(turns, self._model._stride):
            bunch.advance(step)
            tick(step)
        self._check_losses(bunch)
        state[:] = view.to_map(bunch.read(), len(state))

    def _trace(self, state: Array, turns: int) -> Iterator[list[Array]]:
        view, bunch = self._launch(state)
        for z in bunch.record(turns):
            yield list(np.ascontiguousarray(view.to_map(z, len(state))))
        self._check_losses(bunch)

    def _stretch(self, state: Array, turns: int, tick: Tick) -> tuple[Array, Array]:
        """Benettin's method: a companion that strays is pulled back along the line to its orbit."""
        view, bunch = self._launch(np.hstack([state, state + APART * self._tangent(state)]))
        count = state.shape[1]

        def look() -> tuple[Array, Array]:
            z = bunch.read().reshape(6, 2, count)
            w = view.to_map(z, 4)
            return z, np.sqrt(((w[:, 1] - w[:, 0]) ** 2).sum(axis=0))

        with np.errstate(all="ignore"):
            z, distance = look()
            log = -np.log(distance)  # NaN, and so undecided, if only the companion is lost
            for step in steps(turns, self._stride):
                bunch.advance(step)
                z, distance = look()
                if (far := (distance > _TOO_FAR) & np.isfinite(distance)).any():
                    z[:, 1] = z[:, 0] + (z[:, 1] - z[:, 0]) * (APART / distance)
                    bunch.write(z.reshape(6, -1), np.append(np.zeros(count, bool), far))
                    log[far] += np.log(distance[far] / APART)
                    distance[far] = APART
                tick(step)
            self._check_losses(bunch)
            return view.to_map(z[:, 0], len(state)), log + np.log(distance)


class LineSystem(Tracked, System):
    """A line, seen in a map's units."""

    line: xt.Line

    def to_particles(self, q: ArrayLike, p: ArrayLike) -> xt.Particles:
        """Particles at the line's start, which follow the orbits through these points.

        Args:
            q: Positions, in map units. Arrays are broadcast with p and flattened.
            p: Their momenta, which are the next positions, in map units.

        Returns:
            One particle for each point, in their order.
        """
        z = self._place(starts(q, p))[1]
        return make_particles(self._model._reference, z, self._context)

    def from_particles(self, particles: xt.Particles) -> tuple[Array, Array]:
        """Where particles are in the map's plane.

        Args:
            particles: At the line's start.

        Returns:
            q and p in map units, by particle_id, with NaN for the lost.
        """
        if not isinstance(particles, xt.Particles):
            raise TypeError(f"particles must be xt.Particles, not {type(particles).__name__}")
        if particles.at_element[particles.state > 0].any():
            raise ValueError("particles must be at the line's start: track whole turns")
        q, p = self._view().to_map(read_particles(particles))
        return q, p

    @property
    def _context(self) -> Any:
        return xsuite.context_of(self.line)

    @abstractmethod
    def _view(self) -> View:
        """How coordinates at the line's start give q and p."""
