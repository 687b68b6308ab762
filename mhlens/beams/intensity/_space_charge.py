"""Space-charge kicks of the sizes that a bunch has, in the optics with its lenses and itself."""

import math
from functools import partial

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from ...fast import FastRing, space_charge_strength
from ...lattice.reading import (
    DELTA,
    ZETA,
    Unstable,
    editing,
    free_name,
    insert_thin,
    linearise,
    measure_optics,
    normal_modes,
)


def add_space_charge(line: xt.Line, kicks: int) -> xt.Line:
    """A copy with evenly spread elements of xfields, whose sizes ``coherent_growth`` sets."""
    import xfields as xf

    kicks = _checks.integer("the number of space-charge kicks", kicks, low=1, high=2000)
    profile, length = (
        xf.LongitudinalProfileQGaussian(number_of_particles=0, sigma_z=1),
        line.get_length(),
    )
    options = {"longitudinal_profile": profile, "sigma_x": 1.0, "sigma_y": 1.0}
    with editing(line) as own:
        for s in length * (np.arange(kicks) + 0.5) / kicks:
            element = xf.SpaceChargeBiGaussian(length=length / kicks, **options)
            insert_thin(own, free_name(own, None, "space_charge"), element, float(s))
    return own


class Envelope:
    """The linear optics between the places of the kicks.

    Args:
        ring: With a stop at each place, and no space charge yet.
        lengths: The metres that each kick stands for, by its position in the line.
    """

    def __init__(self, ring: FastRing, lengths: dict[int, float]) -> None:
        self.lengths, self.start, self.emittance = lengths, ring._start, ring.emittance
        optics = measure_optics(ring, lenses=True)
        passes = (partial(ring._pass, stop=each, rf=False, lenses=True) for each in lengths)
        found = [linearise(each, np.r_[optics.start, 0], optics.steps) for each in passes]
        self.centres = np.array([orbit[0:4:2] for orbit, _ in found])
        reached = np.array([np.eye(ZETA), *(each[:ZETA, :ZETA] for _, each in found), optics.turn])
        self.matrices = reached[1:] @ np.linalg.inv(reached[:-1])

    def kicks(
        self, intensity: float, sigma_z: float, sigma_delta: float, zeta: float
    ) -> list[xt.BeamElement]:
        """xfields' elements for a Gaussian bunch about this zeta, centred on the closed orbit."""
        import xfields as xf

        sizes = self.sizes(intensity / (math.sqrt(2 * math.pi) * sigma_z), sigma_delta)
        profile = xf.LongitudinalProfileQGaussian(
            number_of_particles=intensity, sigma_z=sigma_z, z0=zeta
        )
        return [
            xf.SpaceChargeBiGaussian(
                length=length,
                longitudinal_profile=profile,
                mean_x=x,
                mean_y=y,
                sigma_x=a,
                sigma_y=b,
            )
            for length, (x, y), (a, b) in zip(
                self.lengths.values(), self.centres, sizes, strict=True
            )
        ]

    def sizes(self, density: float, sigma_delta: float) -> Array:
        """The rms of x and y at each kick, by the optics of small orbits at the bunch's centre."""
        lengths = np.array(list(self.lengths.values()))
        strengths = space_charge_strength(self.start) * density * lengths[:, None]
        gradients = np.zeros((len(lengths), 2))
        for _ in range(200):
            sizes = self._matched(gradients, sigma_delta)
            wanted = strengths / (sizes * sizes.sum(axis=1, keepdims=True))
            if np.allclose(wanted, gradients, rtol=1e-4, atol=0):
                return sizes
            gradients += (wanted - gradients) / 2
        raise Unstable("no beam sizes agree with the optics that their space charge gives")

    def _matched(self, gradients: Array, sigma_delta: float) -> Array:
        reached = [self.matrices[0]]
        for (gx, gy), onward in zip(gradients, self.matrices[1:], strict=True):
            kicked = reached[-1].copy()
            kicked[1] += gx * kicked[0]
            kicked[3] += gy * kicked[2]
            reached.append(onward @ kicked)
        turn, rows = reached[-1], np.array(reached[:-1])[:, 0:4:2]
        betatron = np.linalg.inv(normal_modes(turn).matrix) * np.sqrt(np.repeat(self.emittance, 2))
        dispersion = np.r_[np.linalg.solve(np.eye(4) - turn[:4, :4], turn[:4, DELTA]), 1]
        variances = ((rows[..., :4] @ betatron) ** 2).sum(axis=-1)
        return np.sqrt(variances + (rows @ dispersion * sigma_delta) ** 2)
