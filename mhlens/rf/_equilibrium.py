"""A bunch in its own induced voltage: the well that it distorts, found by iteration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize
from scipy.interpolate import CubicSpline

from .._checks import Array
from ._impedance import Impedance
from ._potential import Potential, Values
from ._shape import Distribution, Size

_CELLS = 768
_MOST_CELLS = 2**17
_PHASE_STEP = 0.2  # radians of the impedance's bandwidth in a cell
_TOLERANCE = 1e-6  # of the induced potential, over its own span
_ITERATIONS = 80
_MEMORY = 12  # iterations that Anderson's mixing combines

# H0, from the grid, the potential on it, and the well's depth. Where the bunch does not fit, the
# largest H0 that does.
Temperature = Callable[[Array, Array, float], float]


class NoEquilibrium(ValueError):
    """No stationary bunch of this size and intensity was found."""


class Equilibrium(NamedTuple):
    """A stationary bunch.

    Attributes:
        well: The cavities' potential and the induced one together.
        h0: The distribution's scale of H.
        induced: The induced potential.
        x: A grid over the bunch.
        density: The line density on it, of unit area.
    """

    well: Potential
    h0: float
    induced: CubicSpline
    x: Array
    density: Array


def of_area(area: float) -> Temperature:
    """For a binomial bunch whose outermost orbit encloses this area."""

    def temperature(x: Array, u: Array, depth: float) -> float:
        def excess(h0: float) -> float:
            return 2 * (x[1] - x[0]) * np.sqrt(2 * np.maximum(h0 - u, 0)).sum() - area

        return optimize.brentq(excess, 0, depth, xtol=1e-12 * depth) if excess(depth) > 0 else depth

    return temperature


def of_size(distribution: Distribution, size: Size, wanted: float) -> Temperature:
    """For a bunch whose rms x and v give this size."""

    def temperature(x: Array, u: Array, depth: float) -> float:
        def excess(log: float) -> float:
            top = distribution.top(h0 := depth * math.exp(log), depth)
            density, v2 = distribution.density(u.clip(0, top), h0, top)
            weight = density / density.sum()
            x2 = weight @ (x - weight @ x) ** 2
            return size(math.sqrt(x2), math.sqrt(v2.sum() / density.sum())) - wanted

        low = math.log(max(1e-6, 2 * u.min() / depth))  # so that the lowest cell is filled
        high = math.log(distribution.hottest)
        if excess(high) <= 0:
            return depth * distribution.hottest
        return depth * math.exp(optimize.brentq(excess, low, high) if excess(low) < 0 else low)

    return temperature


class Equilibria:
    """One bunch at any intensity. Its size stays, and its shape follows the induced voltage.

    The line density makes a potential, which makes a line density. That iteration is sped up by
    Anderson's mixing, and starts from the nearest intensity that has been solved.

    Args:
        bare: The cavities' well.
        impedance: What the bunch drives.
        distribution: Its density, as a function of H.
        temperature: What sets its size.
        span: The least and greatest x of the bunch at no intensity.
        resolution: Multiplies the number of cells.
    """

    def __init__(
        self,
        bare: Potential,
        impedance: Impedance,
        distribution: Distribution,
        temperature: Temperature,
        span: tuple[float, float],
        resolution: float = 1.0,
    ) -> None:
        self.bare, self.impedance, self.distribution = bare, impedance, distribution
        self._temperature, self._resolution = temperature, resolution
        self._lay_grid(*span)

    def at(self, intensity: float) -> Equilibrium:
        """The bunch of so many particles, or ``NoEquilibrium``."""
        while True:
            try:
                return self._approach(intensity)
            except NoEquilibrium:
                if (self.x[0], self.x[-1]) == self.bare.walls:
                    raise
                self._lay_grid(self.x[0], self.x[-1])

    def _lay_grid(self, low: float, high: float) -> None:
        """Over twice this span, within the walls."""
        low, high = np.clip([1.5 * low - high / 2, 1.5 * high - low / 2], *self.bare.walls)
        cells = self._resolution * max(
            _CELLS, (high - low) * self.impedance.bandwidth / _PHASE_STEP
        )
        count = fft.next_fast_len(int(min(cells, _MOST_CELLS)), real=True)
        self.x, self._cell = np.linspace(low, high, count, retstep=True)
        self._u = self.bare.potential(self.x)
        distances = self._cell * fft.fftfreq(2 * count, 1 / (2 * count))
        self._kernel = self._cell * fft.rfft(self.impedance.potential(distances, self._cell))
        self._solved = {0.0: self._induced_by(self._fill(self._u)[2])}  # for one particle

    def _approach(self, intensity: float, halvings: int = 2) -> Equilibrium:
        nearest = min(self._solved, key=lambda each: abs(each - intensity))
        try:
            return self._solve(intensity, self._solved[nearest])
        except NoEquilibrium:
            if not halvings or intensity < 1.05 * nearest:
                raise
        self._approach((nearest + intensity) / 2, halvings - 1)
        return self._approach(intensity, halvings - 1)

    def _solve(self, intensity: float, induced: Array) -> Equilibrium:
        tried: list[Array] = []
        residuals: list[Array] = []
        for _ in range(_ITERATIONS):
            inside, h0, density, fits = self._fill(u := self._u + intensity * induced)
            residual = self._induced_by(density) - induced
            if abs(residual).max() <= _TOLERANCE * np.ptp(induced):
                break
            tried, residuals = [*tried[-_MEMORY:], induced], [*residuals[-_MEMORY:], residual]
            induced = _mixed(np.array(tried), np.array(residuals))
        else:
            raise NoEquilibrium("no line density agrees with the voltage that it induces")
        if not fits:
            raise NoEquilibrium("the bunch does not fit in the bucket that its own voltage leaves")
        self._solved[intensity] = induced
        spline, bare = CubicSpline(self.x, intensity * induced), self.bare

        def total(x: Values) -> Array:
            return bare.potential(x) + spline(x)

        well = Potential.on_grid(total, self.x[inside], u[inside])
        return Equilibrium(well, h0, spline, self.x, density)

    def _fill(self, u: Array) -> tuple[slice, float, Array, bool]:
        """The well's cells, H0, the line density, and whether the bunch has its size."""
        rim = np.minimum(np.maximum.accumulate(u), np.maximum.accumulate(u[::-1])[::-1])
        bottom = int((rim - u).argmax())
        if not (depth := float(rim[bottom] - u[bottom])) > 0:
            raise NoEquilibrium("the induced voltage leaves no bucket")
        inside = slice(int(u[:bottom].argmax()), bottom + int(u[bottom:].argmax()) + 1)
        # The floor lies between cells, on the parabola through the lowest three.
        left, middle, right = u[bottom - 1 : bottom + 2]
        sag = (right - left) ** 2 / (8 * (left + right - 2 * middle) or math.inf)
        levels, depth = u[inside] - middle + sag, depth + sag
        h0 = self._temperature(self.x[inside], levels, depth)
        top, density = self.distribution.top(h0, depth), np.zeros_like(u)
        density[inside] = self.distribution.density(levels.clip(0, top), h0, top)[0]
        fits = h0 < depth * self.distribution.hottest
        return inside, h0, density / (density.sum() * self._cell), fits

    def _induced_by(self, density: Array) -> Array:
        count = len(density)
        return fft.irfft(self._kernel * fft.rfft(density, 2 * count))[:count]


def _mixed(tried: Array, residuals: Array) -> Array:
    """Anderson's next trial: the step from that mix of past trials which has the least residual."""
    changes, steps = np.diff(residuals, axis=0), np.diff(tried, axis=0)
    scale = np.linalg.norm(changes, axis=1, keepdims=True).clip(1e-300)
    changes, steps = changes / scale, steps / scale
    mix = np.linalg.solve(changes @ changes.T + 1e-10 * np.eye(len(scale)), changes @ residuals[-1])
    return tried[-1] + residuals[-1] - mix @ (steps + changes)


def holding(well: Potential, area: float) -> tuple[Potential, float, tuple[float, float]]:
    """The well that a bunch of this area lies in, in one piece if it can; its H0; its span."""
    while len(well.points) > 3:
        inner = well.lower_half()
        if _level(well, area)[0] > well.levels[2:-2:2].max() or not _fits(inner, area):
            break
        well = inner
    return well, *_level(well, area)


def _fits(well: Potential, area: float) -> bool:
    return _level(well, area)[0] < well.depth


def _level(well: Potential, area: float) -> tuple[float, tuple[float, float]]:
    """H on the orbit that encloses the area, and that orbit's span, on ever finer grids."""
    span, cells = well.walls, 1024
    while True:
        x = np.linspace(*span, cells)
        level = of_area(area)(x, (u := well.potential(x)) - u.min(), well.depth - u.min()) + u.min()
        first, last = np.flatnonzero(u <= level)[[0, -1]]
        span = float(x[max(first - 1, 0)]), float(x[min(last + 1, cells - 1)])
        if last - first > cells // 16:
            return level, span
