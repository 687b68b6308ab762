"""What analyses need of a ring, be it tracked by xtrack or by a fast ring's kernels."""

import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import xtrack as xt
from scipy.constants import c as LIGHT

from ..._checks import Array, Mask

COORDINATES = ("x", "px", "y", "py", "delta", "zeta")
X, PX, Y, PY, DELTA, ZETA = range(6)
ROW = {"x": X, "y": Y}  # of each plane's position; its momentum is in the next
OTHER = {"x": "y", "y": "x"}


class Bunch(Protocol):
    """Particles at the ring's start. Arrays have the rows ``COORDINATES``, and NaN for the lost."""

    def advance(self, turns: int) -> None:
        """Track whole turns."""

    def record(self, turns: int) -> Iterator[Array]:
        """Track, and yield chunks of shape (6, some turns + 1, particles)."""

    def read(self) -> Array:
        """Where the particles are."""

    def write(self, z: Array, chosen: Mask) -> None:
        """Move the chosen particles to their columns of z."""

    def passed_limit(self) -> bool:
        """Whether any was lost on the global limit, and not on an aperture."""


class Placed(NamedTuple):
    position: int  # among the line's elements
    name: str
    element: xt.BeamElement


class Model(ABC):
    """A ring for single particles. It never changes, so what is measured of it can be kept.

    Attributes:
        _reference: The reference particle.
        _limit: xtrack's global limit on x and y, in metres.
        _lenses: Each of our lenses, where the beam passes it.
        _measured: What ``_optics`` has found so far.
    """

    _reference: xt.Particles
    _limit: float
    _lenses: list[Placed]
    _measured: dict[Hashable, Any]

    _block = 1024  # particles tracked together
    _stride = 64  # turns between looks at Ctrl-C
    _threaded = False
    _orbit_doubt = 0.0  # metres by which its closed orbit may lie from the line's
    _advice = ""  # on what would be faster
    _live_space_charge: tuple[str, ...] = ()  # the line's that is collective, and so left out

    @abstractmethod
    def _launch(self, z: Array, rf: bool) -> Bunch:
        """Particles at the start. Without ``rf``, delta stays, and no kick depends on zeta."""

    @abstractmethod
    def _pass(
        self, z: Array, stop: int | None, *, rf: bool, lenses: bool, slip: bool = False
    ) -> Array:
        """Where z goes once round, or up to a lens's position, with no apertures.

        With ``slip``, zeta moves even where it would be held.
        """

    @abstractmethod
    def _trial(self, z: Array, rf: bool = False) -> Bunch:
        """The same as ``_launch``, with no apertures."""

    @abstractmethod
    def _require_steady_rf(self) -> None:
        """Refuse RF under which one turn differs from the next."""

    @property
    def _chi(self) -> float:
        """The factor on every magnetic kick: charge over mass, relative to the design's."""
        return float(np.ravel(self._reference.chi)[0])

    @property
    def _rigidity(self) -> float:
        """The T m that kick the reference particle by one radian."""
        return float(self._reference.p0c[0] / abs(self._reference.q0) / LIGHT / self._chi)

    @cached_property
    def _seconds_per_turn(self) -> float:
        """Of one particle, from a trial of a few milliseconds."""
        self._trial(np.zeros((6, 1))).advance(1)  # which may load or compile a kernel
        for count in (4**k for k in range(3, 10)):
            z = np.zeros((6, 64))
            bunch, start = self._trial(z), time.thread_time()
            bunch.advance(count // 64)
            if (spent := time.thread_time() - start) > 5e-3:
                break
        return spent / count
