"""The coordinates in which a fast ring is fitted and checked."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._checks import Array
from ..analysis import accumulate_phase
from ..lattice.reading import DELTA
from .steps import Station

_CLEAR = 0.05  # as in the tunes of two planes


class BeamFrame:
    """Rms sizes about the closed orbit, by the optics of the ring without its lenses.

    Args:
        start: The line's.
        turn: Its one-turn matrix.
        emittances: In x and y.
        orbit: The closed orbit's x, px, y and py, in powers of delta; by default the station's.
    """

    def __init__(
        self,
        start: Station,
        turn: Array,
        emittances: tuple[float, float],
        orbit: Array | None = None,
    ) -> None:
        self.orbit, self.basis = start.orbit[:, :4] if orbit is None else orbit, start.basis
        self.emittances = np.array(emittances)
        self.matrix = self.basis / np.sqrt(np.repeat(emittances, 2))[:, None]
        own = self.basis @ turn @ np.linalg.inv(self.basis)
        self.near = [math.atan2(own[k, k + 1], own[k, k]) / (2 * math.pi) for k in (0, 2)]

    def starts(self, amplitudes: Array, phases: Array, delta: Array, zeta: float = 0.0) -> Array:
        """``COORDINATES``, from a row per plane of amplitudes and of phases in turns."""
        pairs = amplitudes * np.exp(2j * math.pi * phases)
        normal = np.stack([pairs.real, pairs.imag], axis=1).reshape(4, -1)
        z = np.linalg.solve(self.matrix, normal) + polyval(delta, self.orbit)
        return np.vstack([z, delta, np.full(len(delta), zeta)])

    def normalised(self, z: Array) -> Array:
        """The four transverse rows of ``COORDINATES``, with any shape after them."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.tensordot(self.matrix, z[:4] - polyval(z[DELTA], self.orbit), 1)

    def tunes(self, record: Array) -> Array:
        """A row per plane; NaN where the orbit comes too near the plane's origin to have one."""
        planes = self.normalised(record).reshape(2, 2, *record.shape[1:])
        found = [
            accumulate_phase(*pair, near) for pair, near in zip(planes, self.near, strict=True)
        ]
        return np.array([np.where(clear > _CLEAR, means[0], np.nan) for means, clear in found])
