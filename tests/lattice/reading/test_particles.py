import numpy as np
import pytest
import xtrack as xt

from mhlens.lattice.reading import COORDINATES, make_particles


@pytest.mark.parametrize(
    "species", [{}, {"q0": -1, "mass0": 511e3}, {"charge_ratio": 1.05, "mass_ratio": 0.9}]
)
def test_particles_are_xtracks_own_to_the_last_bit(species):
    reference = xt.Particles(p0c=7e8, delta=0, **species)
    for z in np.random.default_rng(0).normal(0, 1e-2, (2, 6, 5)):
        theirs = xt.Particles(p0c=7e8, **species, **dict(zip(COORDINATES, z, strict=True)))
        np.testing.assert_equal(make_particles(reference, z).to_dict(), theirs.to_dict())
