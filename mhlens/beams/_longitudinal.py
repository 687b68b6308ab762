"""A bunch in thermal equilibrium, in whatever bucket a ring's tracking shows."""

import numpy as np
from scipy import optimize, special

from .. import _checks
from .._checks import Array
from ..lattice.reading import DELTA, ZETA, Model, synchronous

_FILL = 0.95  # of the bucket's depth, where the distribution is cut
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
        self.top = _FILL * min(self.potential[0], self.potential[-1])

        def excess(log: float) -> float:
            rms_zeta, rms_delta = self._sizes(np.exp(log))
            return (rms_delta if sigma_z is None else rms_zeta) / wanted - 1

        low, high = np.log(self.top * 1e-4), np.log(self.top)
        if excess(high) < 0:
            raise ValueError(
                f"{what} = {wanted:g} does not fit in the bucket, which takes up to "
                f"{wanted * (1 + excess(high)):.3g}"
            )
        self.h0 = float(np.exp(optimize.brentq(excess, low, high)))

    def draw(self, normal: Array) -> Array:
        """delta and zeta from the synchronous particle, for two rows of unit Gaussians."""
        uniform, weights = special.ndtr(normal), self._weights(self.h0)
        zeta = np.interp(uniform[0], (weights.cumsum() - weights / 2) / weights.sum(), self.zeta)
        room = np.maximum(self.top - np.interp(zeta, self.zeta, self.potential), 0) / self.h0
        speed = np.sqrt(2 * self.h0) * special.erfinv((2 * uniform[1] - 1) * special.erf(room**0.5))
        return np.array([speed / self.slip, zeta])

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

    def _weights(self, h0: float) -> Array:
        room = np.maximum(self.top - self.potential, 0) / h0
        return np.exp(-self.potential / h0) * special.gammainc(0.5, room)

    def _sizes(self, h0: float) -> tuple[float, float]:
        weights, room = self._weights(h0), np.maximum(self.top - self.potential, 0) / h0
        squares = h0 * np.exp(-self.potential / h0) @ special.gammainc(1.5, room) / weights.sum()
        return float(np.sqrt(np.cov(self.zeta, aweights=weights, ddof=0))), squares**0.5 / abs(
            self.slip
        )
