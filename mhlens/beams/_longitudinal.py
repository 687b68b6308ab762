"""A bunch in thermal equilibrium, in whatever bucket a ring's tracking shows."""

import numpy as np
from scipy import special

from .. import _checks
from .._checks import Array
from ..lattice.reading import DELTA, ZETA, Model, synchronous
from ..rf import CutGaussian, Potential, Shapes

_CELLS = 2048


class Thermal:
    """``exp(-H/H0)`` within the bucket, for a given rms of zeta or of delta."""

    def __init__(self, model: Model, sigma_z: float | None, sigma_delta: float | None) -> None:
        if sigma_z is not None and sigma_delta is not None:
            raise ValueError("give sigma_z or sigma_delta, not both")
        what = "sigma_delta" if sigma_z is None else "sigma_z"
        wanted = _checks.length(what, sigma_delta if sigma_z is None else sigma_z)
        self.bucket = synchronous(model)
        step = self._around(model, np.array([[1e-6, -1e-6], [0, 0]]))[ZETA]
        self.slip = (step[0] - step[1]) / 2e-6
        per_delta = abs(self.slip) / (2 * np.pi * self.bucket.qs)  # the ratio of sizes, if small
        guess = wanted * per_delta if sigma_z is None else wanted
        self.zeta, self.potential = self._well(model, 10 * guess)
        well = Potential(
            lambda zeta: np.asarray(np.interp(zeta, self.zeta, self.potential)),
            np.array([self.zeta[0], 0.0, self.zeta[-1]]),
        )

        def size(rms_zeta: float, rms_step: float) -> float:
            return rms_step / abs(self.slip) if sigma_z is None else rms_zeta

        shapes = Shapes(well, CutGaussian(), size)
        shapes.require(what, wanted)
        self.shape = shapes.nearest(wanted)

    def draw(self, normal: Array) -> Array:
        """delta and zeta from the synchronous particle, for two rows of unit Gaussians."""
        zeta, step = self.shape.draw(special.ndtr(normal))
        return np.array([step / self.slip, zeta])

    def centres(self, offsets: Array) -> Array:
        """``COORDINATES`` with no betatron motion, at these offsets of delta and zeta.

        Where a cavity has dispersion, x follows its voltage, which is not linear in zeta.
        """
        force, middle = np.gradient(self.potential, self.zeta), abs(self.zeta).argmin()
        as_if = np.interp(offsets[1], self.zeta, force) / np.gradient(force, self.zeta)[middle]
        return self.bucket.orbit[:, None] + np.vstack(
            [self.bucket.follows @ [offsets[0], as_if], offsets]
        )

    def _around(self, model: Model, offsets: Array) -> Array:
        """The change in one turn of the synchrotron mode's particles at these delta and zeta."""
        z = self.bucket.orbit[:, None] + np.vstack([self.bucket.follows @ offsets, offsets])
        return model._pass(z, None, rf=True, lenses=False) - z

    def _well(self, model: Model, reach: float) -> tuple[Array, Array]:
        """zeta and the potential, out to ``reach`` or to where that first falls again."""
        outward = np.linspace(0, reach, _CELLS)
        sides = []
        for zeta in (-outward, outward):
            force = self.slip * self._around(model, np.array([0 * zeta, zeta]))[DELTA]
            rises = -(force[1:] + force[:-1]) / 2 * np.diff(zeta)
            end = 1 + np.argmin(np.append(rises > 0, False))
            sides.append(np.array([zeta, np.append(0, rises.cumsum())])[:, :end])
        zeta, potential = np.hstack([sides[0][:, :0:-1], sides[1]])
        return zeta, potential
