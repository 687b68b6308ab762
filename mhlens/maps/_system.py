"""The one protocol through which analyses see a map or a lens in a ring."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..forces import Force
from ._blocks import Tick, run_blocks

MAX_STORED = 500_000_000  # points that `orbits` returns: 8 GB
ESCAPE = 1e8
TANGENT = math.cos(1), math.sin(1)  # along no side of any polygon


class System(ABC):
    """Something that advances points (q, p) turn by turn: a ``Map`` or a ``Ring``.

    Attributes:
        force: The force that it applies.
        torus: Whether q and p are taken modulo the force's period.
    """

    force: Force
    torus: bool = False

    _block = 256  # orbits advanced together
    _threaded = True
    _gone = "escaped"  # the status of an orbit that turns NaN
    _resolution = 0.0  # how well the fixed point is known, beyond rounding

    @property
    @abstractmethod
    def fixed_point(self) -> float | None:
        """q*, with ``f(q*) = 2 q*``, about which tunes are measured; None if there is none."""

    @abstractmethod
    def with_force(self, force: Force) -> "System":
        """The same system with another force."""

    @property
    def global_tune(self) -> float | None:
        """``arccos(k0/2) / 2 pi``, the tune far from the centre; None unless ``|k0| <= 2``."""
        k0 = self._mean_slope
        return None if k0 is None or abs(k0) > 2 else math.acos(k0 / 2) / (2 * math.pi)

    def symmetry_line(self, s: ArrayLike, line: int = 1) -> tuple[Array, Array]:
        """The points with ``q = q* + s`` on line 1, ``p = q``, or line 2, ``p = f(q)/2``."""
        _checks.choice("line", line, (1, 2))
        centre = self._require_fixed_point()
        q = centre + _checks.floats("s", s)
        if line == 1:
            return q, q.copy()
        f = self.force._unwrapped() if self.torus else self.force
        return q, centre + (f(q) - f(centre)) / 2  # f(q*) is not 2 q* modulo L, or off momentum

    def track(self, q: ArrayLike, p: ArrayLike, turns: int = 1) -> tuple[Any, Any]:
        """The points after ``turns``, in the shape given. A lost orbit ends as NaN or inf."""
        turns = _checks.integer("turns", turns)
        q, p = _checks.points(q, p)
        ends = np.array([q.ravel(), p.ravel()])

        def job(rows: slice, tick: Tick) -> None:
            self._advance(ends[0, rows], ends[1, rows], turns, tick)

        self._run(job, q.size, turns)
        return ends[0].reshape(q.shape)[()], ends[1].reshape(q.shape)[()]

    def orbits(self, q: ArrayLike, p: ArrayLike, turns: int = 1000) -> tuple[Array, Array]:
        """Every point of each orbit, the start included, in shape ``(orbits, turns + 1)``."""
        turns = _checks.integer("turns", turns)
        q0, p0 = starts(q, p)
        if len(q0) * (turns + 1) > MAX_STORED:
            raise ValueError(
                f"{len(q0):,} orbits of {turns:,} turns are more than {MAX_STORED:,} points: "
                "ask for fewer, or use track, which keeps only the ends"
            )
        qs, ps = np.empty((2, len(q0), turns + 1))

        def job(rows: slice, tick: Tick) -> None:
            done = 0
            for chunk_q, chunk_p in self._chunks(q0[rows], p0[rows], turns):
                span = slice(done, done + len(chunk_q))
                qs[rows, span], ps[rows, span] = chunk_q.T, chunk_p.T
                done = span.stop - 1
                tick(len(chunk_q) - 1)

        self._run(job, len(q0), turns)
        return qs, ps

    @abstractmethod
    def _chunks(self, q: Array, p: Array, turns: int) -> Iterator[tuple[Array, Array]]:
        """Yield one block's orbits as contiguous arrays of shape (some turns + 1, orbits).

        A chunk's first row repeats the last of the one before. It is valid until the next.
        """

    @abstractmethod
    def _stretch(self, q: Array, p: Array, turns: int, tick: Tick) -> tuple[Array, Array, Array]:
        """Advance one block with ``TANGENT``: the end points, and the log of its growth."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What tells this system from any other, as JSON types."""

    def _advance(self, q: Array, p: Array, turns: int, tick: Tick) -> None:
        """Move one block on, in place."""
        for chunk_q, chunk_p in self._chunks(q.copy(), p.copy(), turns):
            q[:], p[:] = chunk_q[-1], chunk_p[-1]
            tick(len(chunk_q) - 1)

    def _lifts(self, q: Array, p: Array) -> list[tuple["System", Array, Array]]:
        """The planes on which these orbits can circle a point.

        Each comes with the starts' images on it, in shape (2, images, orbits), and with how far
        from that point each image's orbit goes at least.
        """
        return [(self, np.array([[q], [p]]), np.zeros((1, len(q))))]

    def _centre_near(self, q: Array) -> Array:
        """The fixed point that an orbit with this mean q might circle, other than the main one."""
        return np.full(len(q), np.nan)

    def _run(self, job: Callable[[slice, Tick], None], orbits: int, turns: int) -> None:
        run_blocks(job, orbits, turns, block=self._block, threaded=self._threaded)

    def _escape_radius(self, q: Array, p: Array) -> Array:
        """Beyond this an orbit has escaped: rounding there exceeds 1e-8 of where it began."""
        size = max(self._size, abs(self.fixed_point or 0.0))
        return ESCAPE * np.minimum(np.maximum(np.maximum(abs(q), abs(p)), size), 1e140)

    @property
    def _mean_slope(self) -> float | None:
        return self.force.mean_slope

    @property
    def _size(self) -> float:
        """L: the period, or the span of the pieces, or 1."""
        pieces = self.force._pieces
        return self.force.period or (float(pieces._ends[-1] - pieces.knots[0]) if pieces else 1.0)

    def _require_fixed_point(self) -> float:
        if self.fixed_point is None:
            raise ValueError(f"the map of {self.force!r} has no fixed point to measure s from")
        return self.fixed_point

    @property
    def _discontinuous(self) -> bool:
        """Whether the map cuts the phase space, which no tangent vector can see."""
        steps = self.force._breaks.jump
        if self.torus and self.force.period and self.force.rise is not None:
            laps = np.append(steps, self.force.rise) / self.force.period
            return bool((abs(laps - np.rint(laps)) > 1e-9).any())
        return bool(steps.any())


def starts(q: ArrayLike, p: ArrayLike) -> tuple[Array, Array]:
    """Initial points as two flat arrays."""
    q, p = _checks.points(q, p)
    return q.flatten(), p.flatten()
