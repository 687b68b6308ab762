"""Bunches that are stationary under the one-kick map, in RF phase x and its step v."""

import math
from collections.abc import Callable

import numpy as np

from .. import _checks
from .._checks import Array
from ..analysis import sobol
from ..forces import Force
from ..maps import Map
from ._shape import Shape, Shapes

_PILOT = 8192
_SETTLE_ABOVE = 0.02  # the tune below which the smooth Hamiltonian matches to 0.1%
_SETTLE_PERIODS = 5
_BLOCK = 16_384


class Matcher:
    """Draws bunches of one size, halfway through the kick of the map itself.

    v is shrunk as a linear map's ellipse is. Under strong RF each particle is then tracked for a
    random number of turns, which leaves a stationary distribution whatever the orbits' shape.
    """

    def __init__(self, tune: float, force: Callable[[], Force]) -> None:
        self.force = force
        self.turns = math.ceil(_SETTLE_PERIODS / tune) if tune > _SETTLE_ABOVE else 0

    def solve(
        self,
        shapes: Shapes,
        what: str,
        wanted: float,
        seen: Callable[[Array, Array], tuple[Array, Array]],
    ) -> Shape:
        """The shape whose size is ``wanted``, as ``seen`` from the line's start."""
        pilot, ratio = sobol(_PILOT, 3, 0), 1.0
        for _ in range(2):  # what settling and the way to the start do to the size
            shape = shapes.nearest(wanted / ratio)
            x, v = shape.draw(pilot)
            later = seen(*(each.ravel() for each in self._orbits(shape, x, v)[1:]))
            ratio = shapes.size(later[0].std(), later[1].std()) / shapes.size(x.std(), v.std())
        shapes.require(what, wanted, ratio)
        return shapes.nearest(wanted / ratio)

    def draw(self, shape: Shape, count: int, rng: np.random.Generator) -> Array:
        """Rows of x and v. Particles that leave while they settle are replaced."""
        if strays := shape.strays():
            _checks.warn(
                f"a bunch of this size does not fit in one of the bucket's wells: {strays:.1%} of "
                "it lies in another, which adds to its rms"
            )
        blocks, have, drawn = [], 0, 0
        while have < count:
            drawn += (number := min(count - have, _BLOCK))
            kept, x, v = self._orbits(shape, *shape.draw(rng.random((3, number))))
            turn = rng.integers(len(x), size=kept)
            blocks.append([x[turn, np.arange(kept)], v[turn, np.arange(kept)]])
            have += kept
        if drawn - count > 1e-3 * count:
            _checks.warn(
                f"{1 - count / drawn:.1%} of the bunch left the bucket within {self.turns} turns, "
                "and was drawn again: more may leave later"
            )
        return np.hstack(blocks)

    def _orbits(self, shape: Shape, x: Array, v: Array) -> tuple[int, Array, Array]:
        """How many stay while they settle, and their x and v, a row a turn."""
        rms_x, rms_v = shape.moments()
        v = v * math.sqrt(max(1 - (rms_v / rms_x) ** 2 / 4, 0.01))
        if not self.turns:
            return len(x), x[None], v[None]
        force = self.force()
        q, p = Map(force).orbits(force(x) / 2 - v, x, self.turns + 1)
        kept = (p.min(axis=1) > shape.well.walls[0]) & (p.max(axis=1) < shape.well.walls[1])
        if len(x) >= _PILOT and kept.mean() < 0.1:
            raise ValueError("the RF is so strong that the bunch leaves its bucket at once")
        return int(kept.sum()), p[kept, :-1].T, (p[kept, 1:] - q[kept, :-1]).T / 2
