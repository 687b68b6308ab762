"""A ring as a system: a model tracks, and a view turns its coordinates into the system's own."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import xtrack as xt
from numpy.typing import ArrayLike

from ..._checks import Array
from ...maps import TANGENT, Dynamics, Stretch, System, Tick, starts, steps
from .. import xsuite
from ._companions import Companions
from ._model import Bunch, Model
from ._particles import make_particles, read_particles

# A companion's distance in the system's units, well above a real lattice's rounding. Several must
# stay apart from each other too, by more than the curvature at ``_TOO_FAR``.
APART, _APART_IF_SEVERAL = 1e-8, 1e-7
_TOO_FAR = 1e-5


class View(Protocol):
    def to_map(self, z: Array, rows: int = 2) -> Array:
        """The system's first rows, from rows of ``COORDINATES`` at the line's start."""


class Tracked(Dynamics):
    """The protocol, for anything that a ``Model`` tracks."""

    _gone = "lost"
    _stride = 4  # turns between looks at a companion's distance
    _seen = 4  # rows of the view in which that distance is measured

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
        """The unit vector from each orbit to its first companion. Others move the same rows."""
        return TANGENT[:2, None]

    def _unit(self, state: Array) -> Array:
        """The size of the motion, against which each orbit's companions are near."""
        return np.ones(state.shape[1])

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

    def _stretch(self, state: Array, turns: int, tick: Tick, vectors: int = 1) -> Stretch:
        """Benettin's method: companions that stray are pulled back, and set at right angles."""
        unit = self._unit(state)
        apart = (APART if vectors == 1 else _APART_IF_SEVERAL) * unit
        beside = (state + apart * each for each in _frame(self._tangent(state), vectors))
        view, bunch = self._launch(np.hstack([state, *beside]))

        def look() -> tuple[Array, Array]:
            z = bunch.read().reshape(6, 1 + vectors, -1)
            w = view.to_map(z, self._seen)
            return z, w[:, 1:] - w[:, :1]

        with np.errstate(all="ignore"):  # NaN, and so undecided, if only a companion is lost
            z, offsets = look()
            companions = Companions(offsets, apart)
            for step in steps(turns, self._stride):
                bunch.advance(step)
                z, offsets = look()
                distance = np.sqrt((offsets**2).sum(axis=0).max(axis=0))
                if (far := (distance > _TOO_FAR * unit) & np.isfinite(distance)).any():
                    companions.pull_back(z, offsets, far)
                    moved = np.append(np.zeros_like(far), np.tile(far, vectors))
                    bunch.write(z.reshape(6, -1), moved)
                tick(step)
            self._check_losses(bunch)
            companions.pull_back(z, offsets, np.ones_like(far))
            ends = view.to_map(z[:, 0], len(state))
        return Stretch(ends, companions.lengths, companions.heights)


def _frame(first: Array, vectors: int) -> list[Array]:
    """Orthonormal vectors in the rows that the first one moves, along no special direction."""
    frame = [first]
    for k in range(1, vectors):
        vector = np.sin(k * np.arange(2, len(first) + 2) ** 2)[:, None] * (first != 0)
        for before in frame:
            vector = vector - before * (before * vector).sum(axis=0)
        frame.append(vector / np.linalg.norm(vector, axis=0))
    return frame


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
