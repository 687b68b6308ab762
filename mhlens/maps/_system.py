"""The two-dimensional systems: a map, or a ring seen in its (q, p)."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ..forces import Force
from ._blocks import Tick
from ._dynamics import ORBIT_BYTES, Dynamics

MAX_STORED = 500_000_000  # points that `orbits` returns: 8 GB
ESCAPE = 1e8


class System(Dynamics):
    """Something that advances points (q, p) turn by turn: a ``Map`` or a ``Ring``.

    Attributes:
        force: The force that it applies.
        torus: Whether q and p are taken modulo the force's period.
    """

    force: Force
    torus: bool = False

    _resolution = 0.0  # how well the fixed point is known, beyond rounding

    @property
    @abstractmethod
    def fixed_point(self) -> float | None:
        """q*, with ``f(q*) = 2 q*``, about which tunes are measured; None if there is none."""

    @abstractmethod
    def with_force(self, force: Force) -> "System":
        """The same system with another force.

        Args:
            force: The new force.

        Returns:
            A new system; this one is unchanged.
        """

    @property
    def global_tune(self) -> float | None:
        """``arccos(k0/2) / 2 pi``, the tune far from the centre; None unless ``|k0| <= 2``."""
        k0 = self._mean_slope
        return None if k0 is None or abs(k0) > 2 else math.acos(k0 / 2) / (2 * math.pi)

    def symmetry_line(self, s: ArrayLike, line: int = 1, branch: int = 0) -> tuple[Array, Array]:
        """Give points of a symmetry line, which every symmetric periodic orbit meets.

        Args:
            s: Their distances from the fixed point, in map units: in q, or on line 3 in p.
            line: 1 for ``p = q``, 2 for ``p = f(q)/2``. Most orbits that drift round a torus meet
                neither, so a torus has line 3, ``q = q*``. It is a symmetry line if f is odd.
            branch: On a torus, 1 for the second branch of line 2 or 3, which is L/2 away.

        Returns:
            q and p, in the shape of s.
        """
        _checks.choice("line", line, (1, 2, 3) if self.torus else (1, 2))
        if _checks.choice("branch", branch, (0, 1)) and not (self.torus and line > 1):
            raise ValueError("only lines 2 and 3 of a torus have a second branch")
        centre = self._require_fixed_point()
        q = centre + _checks.floats("s", s)
        if line == 1:
            return q, q.copy()
        start = centre + branch * self._size / 2
        if line == 3:
            return np.full_like(q, start)[()], q + (start - centre)
        f = self.force._unwrapped() if self.torus else self.force
        return q, start + (f(q) - f(centre)) / 2  # f(q*) is not 2 q* modulo L, or off momentum

    @property
    def _symmetry_lines(self) -> list[tuple[int, int]]:
        """The pairs (line, branch) that an island's centre may lie on."""
        lines = [(1, 0), (2, 0), (2, 1)] if self.torus else [(1, 0), (2, 0)]
        drifts = self.torus and self.force._unwrapped().mean_slope in (2, -2)
        return lines + [(3, 0), (3, 1)] if drifts else lines

    def track(self, q: ArrayLike, p: ArrayLike, turns: int = 1) -> tuple[Any, Any]:
        """Follow points, and keep only where they end.

        Args:
            q: The starts' positions, in map units. Arrays are broadcast with p.
            p: Their momenta, which are the next positions, in map units.
            turns: How many.

        Returns:
            q and p after those turns, in the shape given. A lost orbit ends as NaN or inf.
        """
        turns = _checks.integer("turns", turns)
        q, p = _checks.points(q, p)
        ends = np.array([q.ravel(), p.ravel()])

        def job(rows: slice, tick: Tick) -> None:
            self._advance(ends[:, rows], turns, tick)

        self._run(job, q.size, turns)
        return ends[0].reshape(q.shape)[()], ends[1].reshape(q.shape)[()]

    def orbits(self, q: ArrayLike, p: ArrayLike, turns: int = 1000) -> tuple[Array, Array]:
        """Follow points, and keep every turn.

        Args:
            q: The starts' positions, in map units. Arrays are broadcast with p.
            p: Their momenta, which are the next positions, in map units.
            turns: How many. Orbits times turns may be at most 500,000,000.

        Returns:
            q and p, the starts included, each in the shape ``(orbits, turns + 1)``.
        """
        turns = _checks.integer("turns", turns)
        state = starts(q, p)
        count = state.shape[1]
        if count * (turns + 1) > MAX_STORED:
            raise ValueError(
                f"{count:,} orbits of {turns:,} turns are more than {MAX_STORED:,} points: "
                "ask for fewer, or use track, which keeps only the ends"
            )
        _checks.memory(f"{count:,} orbits of {turns:,} turns", 16.0 * count * (turns + 1))
        qs, ps = np.empty((2, count, turns + 1))

        def job(rows: slice, tick: Tick) -> None:
            done = 0
            for chunk_q, chunk_p in self._trace(state[:, rows], turns):
                span = slice(done, done + len(chunk_q))
                qs[rows, span], ps[rows, span] = chunk_q.T, chunk_p.T
                done = span.stop - 1
                tick(len(chunk_q) - 1)

        self._run(job, count, turns)
        return qs, ps

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What tells this system from any other, as JSON types."""

    def _lifts(self, q: Array, p: Array) -> list[tuple["System", Array, Array]]:
        """The planes on which these orbits can circle a point.

        Each comes with the starts' images on it, in shape (2, images, orbits), and with how far
        from that point each image's orbit goes at least.
        """
        return [(self, np.array([[q], [p]]), np.zeros((1, len(q))))]

    def _centre_near(self, q: Array) -> Array:
        """The fixed point that an orbit with this mean q might circle, other than the main one."""
        return np.full(len(q), np.nan)

    def _escape_radius(self, state: Array) -> Array:
        """Beyond this an orbit has escaped: rounding there exceeds 1e-8 of where it began."""
        size = max(self._size, abs(self.fixed_point or 0.0))
        return ESCAPE * np.minimum(np.maximum(abs(state).max(axis=0), size), 1e140)

    @property
    def _mean_slope(self) -> float | None:
        return self.force.mean_slope

    @property
    def _size(self) -> float:
        """L: the period, or the span of the pieces, or 1."""
        force, pieces = self.force, self.force._pieces
        span = pieces._ends[-1] - pieces.knots[0] if pieces else abs(force._knots).max(initial=0)
        return force.period or float(span) or 1.0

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


def starts(q: ArrayLike, p: ArrayLike) -> Array:
    """Initial points as a state: the rows q and p."""
    q, p = _checks.points(q, p)
    _checks.memory(f"{q.size:,} orbits", ORBIT_BYTES * q.size)
    return np.array([q.ravel(), p.ravel()])
