"""The linear change between particle coordinates and the map's (q, p)."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...elements import MHLens, MHRoundLens
from ..reading import OTHER, ROW, Optics, tune_of
from ._lenses import kick_shape

_RESONANT = 1e-4  # in tune; nearer to 0 or 1/2, position on two turns does not fix the angle


class Seat(NamedTuple):
    """A lens of any geometry, where it is in a model, and the plane that is seen as (q, p)."""

    lens: MHLens | MHRoundLens
    plane: str
    positions: list[int]  # of its slices; a thin lens has one

    @property
    def position(self) -> int:
        """That of its middle."""
        return self.positions[len(self.positions) // 2]

    @property
    def is_round(self) -> bool:
        return isinstance(self.lens, MHRoundLens)

    @property
    def strength(self) -> float:
        """Of all the slices together."""
        return float(self.lens.strength) * len(self.positions)

    @property
    def planes(self) -> tuple[str, ...]:
        """Those in which its axis must lie on the closed orbit."""
        return (self.plane, OTHER[self.plane]) if self.is_round else (self.plane,)

    def axis(self, plane: str) -> float:
        """Where its axis is in one of ``planes``, in metres."""
        offset = getattr(self.lens, f"offset_{plane}" if self.is_round else "offset")
        return float(offset + getattr(self.lens, f"shift_{plane}"))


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
    off_axis: float  # the bare closed orbit's distance from the lens's axis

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


def frame(optics: Optics, seat: Seat, chi: float) -> Frame:
    lens, plane = seat.lens, seat.plane
    own, other, block = ROW[plane], ROW[OTHER[plane]], own_block(optics, plane)
    now, before = optics.to_lens, np.linalg.inv(optics.turn) @ optics.to_lens
    (a, b), (_, d) = optics.block(OTHER[plane])
    sine = np.sqrt(max(1 - (a + d) ** 2 / 4, 0))
    angle = (
        ((a - d) / 2 * now[other] + b * now[other + 1]) / sine if sine > 1e-4 else now[other + 1]
    )
    matrix = np.array([before[own], now[own], now[other], angle]) / lens.scale
    dispersion = np.linalg.solve(optics.to_lens, np.append(optics.dispersion, 1))[:4]
    matrix[2:, 4] = -matrix[2:, :4] @ dispersion
    apart = [(optics.orbit[ROW[each]] - seat.axis(each)) / lens.scale for each in seat.planes]
    bare = lens.centre + apart[0]
    gain, trace = block[0, 1] * seat.strength * chi, np.trace(block)
    resolution = 1e-10 + 100 * optics.accuracy / lens.scale
    fixed_point = _fixed(seat, gain, trace, bare, 4 * resolution)
    origin = np.array([bare, bare, 0, 0])
    return Frame(
        optics.start, origin, matrix, fixed_point, gain, trace, resolution, math.hypot(*apart)
    )


def _fixed(seat: Seat, gain: float, trace: float, bare: float, tolerance: float) -> float | None:
    """The closed orbit with the lens on that is nearest its centre, given the one without."""
    from scipy.optimize import brentq

    lens = seat.lens
    force, centre = lens.force, float(lens.centre)

    def excess(q: Any) -> Any:
        return gain * kick_shape(lens, q - centre) - (2 - trace) * (q - bare)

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
