import runpy
from pathlib import Path

import numpy as np
import pytest

import mhlens as mh


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_figures.py"))


def test_the_orbit_of_integrable_diffusion_does_not_fly(script):
    m = mh.catalog.get("a1", extension="periodic")
    for start in script["typical_start"](m), (2**-0.5, 9.05**0.5):  # the second is the manual's
        assert 3 * m.force.period < np.hypot(*m.orbits(*start, 1_000_000)).max() < 50


@pytest.mark.parametrize("name, configuration", [("a2", None), ("b1", "cn"), ("F1", "dc")])
def test_a_chain_has_as_many_tiles_as_the_global_period(script, name, configuration):
    m = mh.catalog.get(name, configuration)
    tile = max(mh.certify(m).separatrices, key=lambda polygon: np.ptp(polygon, axis=0).sum())
    corners = np.concatenate([chain[:, 0] for chain in script["chains"](m, tile)])
    assert len(np.unique(corners, axis=0)) == 4 * round(1 / m.global_tune)
