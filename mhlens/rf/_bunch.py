"""Bunches that are stationary under the one-kick map, in RF phase x and its step v."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..analysis import sobol
from ..forces import Force, PiecewisePolynomial
from ..maps import Map
from ._equilibrium import Equilibria, NoEquilibrium, Temperature, holding, of_area, of_size
from ._impedance import Impedance
from ._potential import Potential
from ._shape import Distribution, Shape, Shapes, Size
from ._wave import TURN, Wave, as_force
from ._well import Well

_PILOT = 8192
_SETTLE_ABOVE = 0.02  # the tune below which the smooth Hamiltonian matches to 0.1%
_SETTLE_PERIODS = 5
_CLOSE = 3e-4  # a smaller change of the size needs no further match
_BLOCK = 16_384


class Load(NamedTuple):
    """An impedance, and the number of particles that drive it."""

    impedance: Impedance
    intensity: float


class Matcher:
    """Draws bunches of one size, halfway through the kick of the map itself.

    v is shrunk as a linear map's ellipse is. Under strong RF each particle is then tracked for a
    random number of turns, which leaves a stationary distribution whatever the orbits' shape.
    """

    def __init__(self, well: Well, distribution: Distribution, load: Load | None) -> None:
        self.well, self.distribution, self.load = well, distribution, load
        strong = well.strength > _SETTLE_ABOVE
        self.turns = math.ceil(_SETTLE_PERIODS / well.strength) if strong else 0
        self._force = self._map_force([]) if strong else None

    def of_area(self, area: float) -> Shape:
        """The binomial shape whose outermost orbit encloses this area."""
        well, h0, span = holding(self.well, area)
        if self.load:
            well, h0 = self._loaded(well, of_area(area), span, self.load)
        return Shape(well, self.distribution, h0)

    def of_size(
        self,
        size: Size,
        what: str,
        wanted: float,
        seen: Callable[[Array, Array], tuple[Array, Array]],
    ) -> Shape:
        """The shape whose ``size`` is ``wanted``, as ``seen`` from the line's start."""
        bare = shapes = Shapes(self.well, self.distribution, size).in_one_lobe(wanted)
        pilot, ratio = sobol(_PILOT, 3, 0), 1.0
        for last in (False, False, True):
            shape = bare.nearest(wanted / ratio)
            if self.load:
                temperature = of_size(self.distribution, size, wanted / ratio)
                span = shape.start.min(), (shape.start + shape.width).max()
                well, h0 = self._loaded(bare.well, temperature, span, self.load)
                shape = Shape(well, self.distribution, h0)
            if last:
                break
            x, v = shape.draw(pilot)  # what settling and the way to the start do to the size
            later = seen(*(each.ravel() for each in self._orbits(shape, x, v)[1:]))
            found = size(later[0].std(), later[1].std()) / size(x.std(), v.std())
            if abs(found / ratio - 1) < _CLOSE:
                break
            ratio = found
        if self.load:
            shapes = Shapes(shape.well, self.distribution, size)
        shapes.require(what, wanted, ratio)
        return shape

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

    def _loaded(
        self, bare: Potential, temperature: Temperature, span: tuple[float, float], load: Load
    ) -> tuple[Potential, float]:
        """The distorted well and H0. From now on, particles settle in the induced voltage too."""
        equilibria = Equilibria(bare, load.impedance, self.distribution, temperature, span, 2.0)
        try:
            bunch = equilibria.at(load.intensity)
        except NoEquilibrium as error:
            raise NoEquilibrium(
                f"there is no equilibrium of this size with {load.intensity:.4g} particles: {error}"
            ) from None
        if self.turns:
            knots, middle = bunch.x[:-1], float(bunch.x.mean())
            kick = -bunch.induced(bunch.x, 1)
            rows = np.column_stack([kick[:-1] + 2 * knots, np.diff(kick) / np.diff(bunch.x) + 2])
            force = PiecewisePolynomial(knots, rows, TURN, 2 * TURN)
            self._force = self._map_force([Wave(1.0, middle / TURN, 1 / TURN, force, True, middle)])
        return bunch.well, bunch.h0

    def _map_force(self, induced: list[Wave]) -> Force:
        return as_force([*self.well.waves, *induced], sum(self.well.walls) / 2)

    def _orbits(self, shape: Shape, x: Array, v: Array) -> tuple[int, Array, Array]:
        """How many stay while they settle, and their x and v, a row a turn."""
        rms_x, rms_v = shape.moments()
        v = v * math.sqrt(max(1 - (rms_v / rms_x) ** 2 / 4, 0.01))
        if (force := self._force) is None:
            return len(x), x[None], v[None]
        q, p = Map(force).orbits(force(x) / 2 - v, x, self.turns + 1)
        kept = (p.min(axis=1) > shape.well.walls[0]) & (p.max(axis=1) < shape.well.walls[1])
        if len(x) >= _PILOT and kept.mean() < 0.1:
            raise ValueError("the RF is so strong that the bunch leaves its bucket at once")
        return int(kept.sum()), p[kept, :-1].T, (p[kept, 1:] - q[kept, :-1]).T / 2
