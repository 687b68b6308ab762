"""The linear change between particle coordinates and the map's (q, p)."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..elements import MHLens
from ._model import OTHER, ROW
from ._optics import Optics, tune_of

_RESONANT = 1e-4  # in tune; nearer to 0 or 1/2, position on two turns does not fix the angle


class Frame(NamedTuple):
    """``w = origin + matrix @ (z - orbit)``, with z = (x, px, y, py, delta) at the line's start.

    w is q, p and the other plane's two normalised coordinates, all in units of the scale.
    A lens that fits has a ``gain`` of 1, and the bare ring's ``trace`` as its linear slope.
    """

    orbit: Array
    origin: Array
    matrix: Array
    fixed_point: float | None
    gain: float
    trace: float
    resolution: float  # of the fixed point

    def to_map(self, z: Any, rows: int = 2) -> Array:
        """The first ``rows`` of w, from arrays of any shape."""
        moved = [z[k] - self.orbit[k] for k in range(5)]
        return np.array([self.origin[i] + _dot(self.matrix[i], moved) for i in range(rows)])

    def from_map(self, w: Any, delta: float) -> Array:
        """x, px, y and py."""
        start = self.origin + self.matrix[:, 4] * (delta - self.orbit[4])
        moved, inverse = [w[k] - start[k] for k in range(4)], np.linalg.inv(self.matrix[:, :4])
        return np.array([self.orbit[i] + _dot(inverse[i], moved) for i in range(4)])


def _dot(row: Array, arrays: list[Array]) -> Any:
    """A sum in a fixed order; BLAS would round differently for different numbers of orbits."""
    return sum(weight * array for weight, array in zip(row, arrays, strict=True))


def is_resonant(tune: float) -> bool:
    """Whether the tune is so near an integer or a half-integer that no lens can work."""
    return abs(tune - round(2 * tune) / 2) < _RESONANT


def own_block(optics: Optics, plane: str) -> Array:
    """The plane's one-turn matrix at the lens. A tune at which no lens can work is refused."""
    block = optics.block(plane)
    tune = tune_of(block)
    if is_resonant(tune):
        kind = "a half-integer" if round(2 * tune) == 1 else "an integer"
        raise ValueError(
            f"the ring's {plane} tune is {kind}, or in its stop band (fractional tune "
            f"{round(tune, 4) % 1:.4f}): no lens can make it follow the map, so move the tune"
        )
    return block


def frame(optics: Optics, lens: MHLens, chi: float) -> Frame:
    own, other, block = ROW[lens.plane], ROW[OTHER[lens.plane]], own_block(optics, lens.plane)
    now, before = optics.to_lens, np.linalg.inv(optics.turn) @ optics.to_lens
    (a, b), (_, d) = optics.block(OTHER[lens.plane])
    sine = np.sqrt(max(1 - (a + d) ** 2 / 4, 0))
    angle = (
        ((a - d) / 2 * now[other] + b * now[other + 1]) / sine if sine > 1e-4 else now[other + 1]
    )
    matrix = np.array([before[own], now[own], now[other], angle]) / lens.scale
    dispersion = np.linalg.solve(optics.to_lens, np.append(optics.dispersion, 1))[:4]
    matrix[2:, 4] = -matrix[2:, :4] @ dispersion
    axis = lens.offset + getattr(lens, f"shift_{lens.plane}")
    bare = lens.centre + (optics.orbit[own] - axis) / lens.scale
    gain, trace = block[0, 1] * lens.strength * chi, np.trace(block)
    resolution = 1e-10 + 100 * optics.accuracy / lens.scale
    fixed_point = _fixed(lens, gain, trace, bare, 4 * resolution)
    origin = np.array([bare, bare, 0, 0])
    return Frame(optics.start, origin, matrix, fixed_point, gain, trace, resolution)


def _fixed(lens: MHLens, gain: float, trace: float, bare: float, tolerance: float) -> float | None:
    """The closed orbit with the lens on that is nearest its centre, given the one without."""
    from scipy.optimize import brentq

    force, centre = lens.force, float(lens.centre)

    def excess(q: Any) -> Any:
        kick = force(q) - 2 * centre - lens.linear_slope * (q - centre)
        return gain * kick - (2 - trace) * (q - bare)

    if abs(excess(centre)) <= tolerance:
        return centre
    outward = np.geomspace(1e-12, 1e4, 1600) * (force.period or 1.0)
    grid = centre + np.concatenate([-outward[::-1], outward])
    crossings = np.flatnonzero(np.diff(np.sign(excess(grid))))
    for k in crossings[np.argsort(abs(grid[crossings] - centre))][:16]:
        root = brentq(excess, grid[k], grid[k + 1], xtol=1e-15)
        if abs(excess(root)) <= tolerance + 1e-9 * abs(root):  # and so no jump
            return float(root)
    return None
