"""Space charge that moves with the beam, as a correction to the response under frozen kicks.

Frozen, space charge turns an orbit's amplitude by ``exp(i w)`` in a turn, and without it the ring
would turn it by ``e``. The true field is centred on the centroid c(zeta), so a small change of the
amplitude follows ``da' = exp(i w) da - d c(zeta) + e k <c>``, where ``d = exp(i w) - e``, and k is
the feedback. Expand c in polynomials of zeta, ``c = 1 + sum(c_n phi_n)``. With ``R_m[f]`` the
response of phi_m to a kick in proportion to f, and ``Z = exp(2 pi i Q)``, each m gives

    (1 + k) R_m[e] - Z R_m[1] - sum(c_n R_m[d phi_n]) = Z c_m,  with c_0 = 0.

A rigid beam in a linear ring solves this exactly, whatever the noise in R, so the beam's own field
damps nothing. In a coasting beam there is one mode, and this is the dispersion relation in which
space charge is subtracted from the coherent shift, orbit by orbit.
"""

import math

import numpy as np
import xtrack as xt
from numpy.polynomial import legendre

from .._checks import Array
from ..fast import FastRing
from ..lattice.reading import DELTA, ZETA, Lattice, Model, Unstable
from ._beam import Complex, RingBeam, Setting
from ._matched import Sample

_MODES = 6  # of a bunch's centroid, along zeta
_TURNS = 128  # for an orbit's tune
_BLOCK = 1024
_ONE, _OUTER, _OWN = range(3)  # the sources: 1, e, and from there on d phi_n


class OwnField:
    """What a line's space charge does to each orbit of a sample.

    Args:
        beam: The ring, with its space charge frozen.
        without: The same ring without it.
        sample: A stationary beam.

    Attributes:
        modes: How many polynomials of zeta describe the centroid.
        outer_spreads: The rms of the tunes in each plane that is not due to space charge, nor in a
            bunch to chromaticity.
        outer_shares: Its square, over the sum of that and the square for space charge.
        sources: By plane, group, orbit and source.
    """

    def __init__(self, beam: RingBeam, without: Model, sample: Sample) -> None:
        z = sample.z.reshape(6, -1)
        try:
            frozen, outer = (_tunes(beam, model, z) for model in (beam.model, without))
        except Unstable as error:
            raise Unstable(f"without its space charge, {error}") from None
        outer += np.rint(frozen - outer)
        known = np.isfinite(frozen + outer).all(axis=0)
        weights = sample.weights.ravel()[known] / sample.weights.ravel()[known].sum()
        self.modes = _MODES if beam.rf else 1
        if beam.rf:
            self._centre = float(weights @ z[ZETA, known])
            self._length = math.sqrt(weights @ (z[ZETA, known] - self._centre) ** 2)
            raw = self._polynomials(z[ZETA, known])
            self._orthonormal = np.linalg.inv(np.linalg.cholesky((raw * weights) @ raw.T))

        delta = z[DELTA, known]
        powers = np.vander(delta / (delta.std() or 1), 4 if beam.rf else 1)
        self.outer_spreads = _spreads(outer[:, known], powers, weights)
        own_spreads = _spreads((frozen - outer)[:, known], powers[:, -1:], weights)
        self.outer_shares = (self.outer_spreads / np.hypot(self.outer_spreads, own_spreads)) ** 2

        turned, e = (
            np.exp(2j * math.pi * np.where(known, each, (each[:, known] @ weights)[:, None]))
            for each in (frozen, outer)
        )
        shapes = self.shapes(z[ZETA]) if beam.rf else np.ones((1, z.shape[1]))
        sources = np.stack([np.ones_like(e), e, *((turned - e) * each for each in shapes)], axis=-1)
        self.sources: Complex = sources.reshape(2, *sample.weights.shape, -1)

    def shapes(self, zeta: Array) -> Array:
        """The polynomials phi along a new first axis. They are orthonormal, and the first is 1."""
        return np.tensordot(self._orthonormal, self._polynomials(zeta), 1)

    def feedback(self, spectrum: Complex, tunes: Array, plane: int, rough: bool = False) -> Complex:
        """1 + k at the threshold, from R by tune, mode and source.

        ``R_m[e]`` is known in two ways: as tracked, which is exact where space charge is all the
        spread, and as ``R_m[exp(i w)] - R_m[d]``, which is exact where there is none. They are
        mixed in that proportion. A ``rough`` answer has another mixture and fewer modes, and
        differs by about the error of this model.
        """
        share, modes = self.outer_shares[plane], self.modes
        if rough:
            share, modes = share * (2 - share), max(modes - 2, 1)
        r, turn = spectrum[:, :modes], np.exp(2j * math.pi * tunes)[:, None]
        by_difference = turn * (r[..., _ONE] - np.eye(modes)[0]) - r[..., _OWN]
        matrix = -r[..., _OWN : _OWN + modes] - turn[..., None] * np.eye(modes)
        matrix[..., 0] = (1 - share) * r[..., _OUTER] + share * by_difference
        return np.linalg.solve(matrix, (turn * r[..., _ONE])[..., None])[:, 0, 0]

    def _polynomials(self, zeta: Array) -> Array:
        """Of a function that levels off in the tails, as the modes of strong space charge do."""
        level = np.tanh(0.6 * (np.nan_to_num(zeta, nan=self._centre) - self._centre) / self._length)
        return np.moveaxis(np.asarray(legendre.legvander(level, self.modes - 1), float), -1, 0)


def without_space_charge(model: Model) -> Model | None:
    """None if the ring has none."""
    if isinstance(model, FastRing):
        parts = {part.name: part.element for part in model._reduction.parts("kick")}
        return model._with_elements(off) if (off := _switched_off(parts)) else None
    assert isinstance(model, Lattice)
    return model.edited(off) if (off := _switched_off(model.inventory.elements)) else None


def _switched_off(elements: dict[str, xt.BeamElement]) -> dict[str, xt.BeamElement]:
    copies = {
        name: each.copy()
        for name, each in elements.items()
        if type(each).__name__ == "SpaceChargeBiGaussian"
        and each.length * each.longitudinal_profile.number_of_particles
    }
    for each in copies.values():
        each.length = 0.0
    return copies


def _tunes(beam: RingBeam, model: Model, z: Array) -> Array:
    """By plane and orbit, with delta and zeta held where they are."""
    held = RingBeam(Setting(model, beam.delta, False), beam.emittances)
    blocks = np.array_split(z, 1 + z.shape[1] // _BLOCK, axis=1)
    return np.hstack([held.mean_advances(held.to_map(each), _TURNS) for each in blocks])


def _spreads(tunes: Array, trends: Array, weights: Array) -> Array:
    """The rms in each plane about the best fit by the columns of ``trends``."""
    root = np.sqrt(weights)[:, None]
    fit = np.linalg.lstsq(trends * root, tunes.T * root)[0]
    return np.sqrt(weights @ (tunes.T - trends @ fit) ** 2) + 1e-15
