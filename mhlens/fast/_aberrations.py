"""Fit what a fast ring lacks of the second and third order, on the way to a lens and after it.

Bends and fringes have such terms. They hardly move the bare ring's tunes, but a strong lens turns
a small error of amplitude into one of tune.
"""

import numpy as np

from .._checks import Array
from ..lattice.reading import Model
from . import _ring_jolts
from ._check import Gauge
from ._ring_steps import rotation


class Aberrations:
    """Where xtrack takes some orbits within 3 sigma: at the first lens, and after a turn."""

    def __init__(self, exact: Model, gauge: Gauge, lens: int | None) -> None:
        self.gauge, self.lens, random = gauge, lens, np.random.default_rng(0)
        amplitudes, phases = 3.2 * np.sqrt(random.random((2, 96))), random.random((2, 96))
        self.z = gauge.starts(amplitudes, phases, np.zeros(96))
        self.true = {stop: self._onward(exact, self.z, stop) for stop in {lens, None}}

    def before(self, fast: Model) -> Array:
        """The strengths to add to the jolts at the start."""
        if self.lens is None:
            return np.zeros(_ring_jolts.SHAPE)
        nudges = 1e-6 * np.linalg.inv(self.gauge.matrix)
        moved = [self.z + np.r_[each, 0, 0][:, None] for each in nudges.T]
        ours, *beside = (self._onward(fast, z, self.lens) for z in (self.z, *moved))
        slopes = (np.array(beside) - ours).T / 1e-6
        known = np.isfinite(slopes).all(axis=(1, 2))
        lacking = np.linalg.solve(slopes[known], (self.true[self.lens] - ours).T[known, :, None])
        return self._strengths(self.z[:4, known], lacking[..., 0].T.astype(float), np.eye(4))

    def after(self, fast: Model, shift: Array) -> Array:
        """Those to add at the end, where the planes have been turned by ``shift``."""
        ours, back = self._onward(fast, self.z, None), rotation(-shift)
        lacking = back @ self.gauge.matrix @ (self.true[None] - ours)
        return self._strengths(ours, lacking, back)

    def _onward(self, model: Model, z: Array, stop: int | None) -> Array:
        return model._pass(z, stop, rf=False, lenses=False)[:4]

    def _strengths(self, points: Array, lacking: Array, back: Array) -> Array:
        known, sizes = np.isfinite(lacking).all(axis=0), np.repeat(self.gauge.emittances, 2) ** 0.5
        normal = back @ self.gauge.basis @ (points - self.gauge.orbit[0, :, None])
        effects = _ring_jolts.effects(normal[:, known]).reshape(4, known.sum(), -1)
        terms = np.concatenate(effects / sizes[:, None, None])
        norms = np.linalg.norm(terms, axis=0)
        fit = np.linalg.lstsq(terms / norms, lacking[:, known].ravel(), rcond=1e-8)[0]
        return (fit / norms).reshape(_ring_jolts.SHAPE)
