"""The McMillan-Hénon map."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, singledispatch
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array, Rational
from .._summary import Rows, Summary
from ..forces import Force, require_force
from . import _exact, _kernels
from ._blocks import Tick
from ._dynamics import TANGENT, Dynamics, Stretch, steps
from ._fixed_points import fixed_points, is_stable
from ._system import System

_CHUNK = 512  # turns stored at a time
_STRIDE = 16_384  # turns between looks at Ctrl-C when nothing is stored
_TRIAL_TURNS = 64
_MAX_CENTRES = 8


@dataclass(frozen=True)
class Map(System, Summary):
    """The McMillan-Hénon map ``q' = p, p' = -q + f(p)``.

    It is a linear ring with one thin lens: q and p are the positions at the lens on two turns
    running. Every analysis takes it, or a ``Ring`` in its place.

    The form is that of McMillan (1971), as used in arXiv:2311.17616.

    Args:
        force: f.
        torus: Whether q and p are taken modulo the force's period, and not on the plane.

    Example:
        >>> m = mh.Map(mh.parse_force("[{1,2},{2,1},{0,1};0]"))
        >>> print(*m.track(0.5, 0.5, turns=5))
        0.5 0.5
    """

    force: Force
    torus: bool = False

    def __post_init__(self) -> None:
        require_force(self.force)
        if _checks.flag("torus", self.torus) and self.force.period is None:
            raise ValueError(f"torus needs a force with a period, and {self.force!r} has none")

    def __call__(self, q: ArrayLike, p: ArrayLike) -> tuple[Any, Any]:
        """Go one turn forward.

        Args:
            q: The starts' positions, in map units. Arrays are broadcast with p.
            p: Their momenta, which are the next positions, in map units.

        Returns:
            q and p a turn later, in the shape given.
        """
        return self.track(q, p)

    def inverse(self, q: ArrayLike, p: ArrayLike) -> tuple[Any, Any]:
        """Go one turn back.

        Args:
            q: The starts' positions, in map units. Arrays are broadcast with p.
            p: Their momenta, which are the next positions, in map units.

        Returns:
            q and p a turn earlier, in the shape given.
        """
        return self.track(q, p, -1)

    def track(self, q: ArrayLike, p: ArrayLike, turns: int = 1) -> tuple[Any, Any]:
        """Follow points, and keep only where they end.

        Args:
            q: The starts' positions, in map units. Arrays are broadcast with p.
            p: Their momenta, which are the next positions, in map units.
            turns: How many; backward if negative.

        Returns:
            q and p after those turns, in the shape given. An overflow ends as NaN or inf.
        """
        if _checks.real("turns", turns) < 0:
            q, p = _checks.points(q, p)
            return super().track(p, q, -turns)[::-1]
        return super().track(q, p, turns)

    def track_exact(self, q: Rational, p: Rational, turns: int = 1) -> tuple[Fraction, Fraction]:
        """Follow one point without rounding. The force must be piecewise linear.

        Args:
            q: The position: an integer, a fraction, text such as "1/3", or a float for its shortest
                decimal.
            p: The momentum, which is the next position, in the same forms.
            turns: How many.

        Returns:
            q and p after those turns, as fractions.
        """
        return _exact.track(self.force, self.torus, q, p, turns)

    def period(self, q: Rational, p: Rational, max_turns: int = 10_000) -> int | None:
        """Find when a point returns, in exact fractions. The force must be piecewise linear.

        Args:
            q: The position: an integer, a fraction, text such as "1/3", or a float for its shortest
                decimal.
            p: The momentum, which is the next position, in the same forms.
            max_turns: How long to wait for it.

        Returns:
            The least period in turns; None if there is none within ``max_turns``.
        """
        return _exact.period(self.force, self.torus, q, p, max_turns)

    def twin(self) -> "Map":
        """Turn the map by half a turn.

        Returns:
            The map of ``-f(-q)``.
        """
        return Map(self.force.twin(), self.torus)

    def with_force(self, force: Force) -> "Map":
        """The map of another force, on the plane or the torus as this one is.

        Args:
            force: The new force.

        Returns:
            A new map; this one is unchanged.
        """
        return Map(force, self.torus)

    @cached_property
    def fixed_points(self) -> Array:
        """Every q with ``f(q) = 2q``, stable ones first; a segment counts once, by its middle."""
        found = fixed_points(self.force, self.torus)
        if self.torus and len(found):  # the plane's centre stays the centre
            plane = Map(self.force._unwrapped()).fixed_point
            if plane is not None:
                distance = abs((found - plane + self._wrap / 2) % self._wrap - self._wrap / 2)
                main = (distance < 1e-9 * self._wrap) & is_stable(self.force, found)
                found = found[np.argsort(~main, kind="stable")]
        found.flags.writeable = False
        return found

    @property
    def fixed_point(self) -> float | None:
        return float(self.fixed_points[0]) if len(self.fixed_points) else None

    @property
    def _wrap(self) -> float:
        return (self.force.period or 0.0) if self.torus else 0.0

    @property
    def _compiled(self) -> tuple[int, Array, float]:
        return self.force._kernel.compiled.address, self.force._packed, self._wrap

    def _wrapped(self, x: Array) -> Array:
        if not self.torus:
            return x
        with np.errstate(invalid="ignore"):
            return x % self._wrap % self._wrap  # the first gives L for a tiny negative x

    def _advance(self, state: Array, turns: int, tick: Tick) -> None:
        block = _kernels.aligned(*state.shape)
        block[:] = self._wrapped(state)
        for step in steps(turns, self._stride):
            _kernels.advance(*self._compiled, *block, step)
            tick(step)
        state[:] = block

    def _trace(self, state: Array, turns: int) -> Iterator[tuple[Array, Array]]:
        for x in self._records(state, turns):
            yield x[:-1], x[1:]

    def _records(self, state: Array, turns: int) -> Iterator[Array]:
        buffer, compiled = _kernels.aligned(min(turns, _CHUNK) + 2, state.shape[1]), self._compiled
        ends = self._wrapped(state)
        for step in steps(turns, _CHUNK):
            x = buffer[: step + 2]
            x[:2] = ends
            _kernels.record(*compiled, x)
            ends = x[-2:].copy()
            yield x

    def _stretch(self, state: Array, turns: int, tick: Tick, vectors: int = 1) -> Stretch:
        """The map keeps area, which gives the second vector's height without cancellation."""
        block = _kernels.aligned(2 + 3 * vectors, state.shape[1])
        dq, dp, rescalings = block[2::3], block[3::3], block[4::3]
        cosine, sine = TANGENT[:2]
        block[:2] = self._wrapped(state)
        dq[:], dp[:] = np.array([[cosine, -sine], [sine, cosine]])[:, :vectors, None]
        for step in steps(turns, self._stride):
            _kernels.stretch(*self._compiled, block, step)
            tick(step)
        with np.errstate(divide="ignore"):
            lengths = np.log(np.hypot(dq, dp)) + rescalings * _kernels.RESCALE_BITS * math.log(2)
        return Stretch(block[:2], lengths, np.array([lengths[0], -lengths[0]])[:vectors])

    @property
    def _stride(self) -> int:
        return _STRIDE if len(self.force._packed) < 200 else _CHUNK // 2  # many terms are slow

    def _lifts(self, q: Array, p: Array) -> list[tuple[System, Array, Array]]:
        """On the torus, a plane for each stable point, with the four images that surround it."""
        if not self.torus:
            return super()._lifts(q, p)
        start, down = self._wrapped(np.array([[q], [p]])), np.indices((2, 2)).reshape(2, 4, 1)
        lifts: list[tuple[System, Array, Array]] = []
        force = self.force._unwrapped()
        for centre in self._stable_points[:_MAX_CENTRES].tolist() or [self.fixed_point]:
            lift = _Lift(force, True, centre)
            images = start + self._wrap * ((start < (centre or 0.0)) - down)
            lifts.append((lift, images, lift._reach(*images.reshape(2, -1)).reshape(4, -1)))
        return lifts

    @property
    def _stable_points(self) -> Array:
        return self.fixed_points[is_stable(self.force, self.fixed_points)]

    def _centre_near(self, q: Array) -> Array:
        centres, period = self._stable_points, self.force.period
        if not len(centres):
            return super()._centre_near(q)
        nearest = np.broadcast_to(centres, (len(q), len(centres)))
        if period and self.force.mean_slope == 2:
            nearest = centres + period * np.rint((q[:, None] - centres) / period)
        return nearest[np.arange(len(q)), abs(nearest - q[:, None]).argmin(axis=1)]

    def _identity(self) -> dict[str, Any]:
        return {"force": self.force._fingerprint(), "torus": bool(self.torus)}

    def _rows(self) -> Rows:
        period, far = self.force.period, self.global_tune
        return {
            "force": repr(self.force),
            "period": "none" if period is None else f"{period:.6g}",
            "space": "the torus" if self.torus else "the plane",
            "global_tune": "none" if far is None else f"{far:.6g}",
        }


@dataclass(frozen=True)
class _Lift(Map):
    """A torus map's orbits, unwrapped on a plane on which ``centre`` is a fixed point."""

    centre: float | None = None

    @property
    def fixed_point(self) -> float | None:
        return self.centre

    @property
    def _stable_points(self) -> Array:
        return np.array([] if self.centre is None else [self.centre])

    def _trace(self, state: Array, turns: int) -> Iterator[tuple[Array, Array]]:
        centre, slope = self.centre or 0.0, float(round(self.force.mean_slope or 0))
        gap = float(round((self.force(centre) - 2 * centre) / self._wrap))
        cells = np.ascontiguousarray(np.rint((state - self._wrapped(state)) / self._wrap))
        for x in self._records(state, turns):
            _kernels.unwrap(*self._compiled, slope, gap, x, cells)
            yield x[:-1], x[1:]

    def _reach(self, q: Array, p: Array) -> Array:
        radius = np.empty(len(q))

        def job(rows: slice, tick: Tick) -> None:
            x, _ = next(self._trace(np.array([q[rows], p[rows]]), _TRIAL_TURNS))
            radius[rows] = abs(x - (self.centre or 0.0)).max(axis=0)
            tick(_TRIAL_TURNS)

        self._run(job, len(q), _TRIAL_TURNS)
        return radius


@singledispatch
def as_system(system: Any) -> System:
    """A map or a ring as it is, and a force as its map on the plane."""
    if isinstance(system, Force):
        return Map(system)
    if not isinstance(system, System):
        hint = ": use the ring that insert_lens returns" if hasattr(system, "twiss") else ""
        raise TypeError(f"system must be a Map or a Ring, not {type(system).__name__}{hint}")
    return system


class Launch(NamedTuple):
    """Starts that are ready to run."""

    system: Dynamics
    state: Array  # in the system's own coordinates
    columns: dict[str, Array]  # as the user gave them, by name


@singledispatch
def launch(system: object, state: Array) -> Launch:
    """Read a user's state of shape (dimensions, orbits). A line or a ring has its own rule."""
    system = as_system(system)
    if len(state) != 2:
        raise ValueError(f"a map's state has the two rows q and p, not {len(state)}")
    return Launch(system, state, {"q": state[0], "p": state[1]})


def as_map(m: Any) -> Map:
    """A map as it is, and a force as its map on the plane. A ring is refused."""
    m = as_system(m)
    if not isinstance(m, Map):
        raise TypeError("m must be a Map: for a ring, pass Map(ring.force)")
    return m
