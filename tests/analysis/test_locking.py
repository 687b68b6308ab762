import numpy as np
import pytest
from oracles import quadratic_map, standard_map

import mhlens as mh


def test_islands_that_drift_round_a_torus_are_found():
    m = standard_map(0.9)
    table = mh.mode_locking(m, np.linspace(-3.1, 3.1, 120))
    half = table.query("denominator == 2 and line == 2 and s_min < 0 < s_max")
    assert half.branch.tolist() == [1]
    np.testing.assert_allclose(m.symmetry_line(0.0, 2, branch=1), (np.pi, 2 * np.pi))
    centre = mh.periodic_orbits(m, rotation="1/3").query("residue > 0").iloc[0]
    q, p = (x[0] for x in m.orbits(centre.q, centre.p, 2))
    s = (p[abs(q - np.pi) < 1e-9].item() - np.pi) % (2 * np.pi)
    third = table.query("line == 3 and branch == 0 and numerator == 1 and denominator == 3")
    assert third.s_min.item() < s < third.s_max.item()
    assert mh.spectrum(m, 3, [s + 0.01]).tune[0] == pytest.approx(1 / 3)


def test_the_plane_has_no_further_lines():
    with pytest.raises(ValueError, match="second branch"):
        mh.spectrum(quadratic_map(0.6), 2, branch=1)
    with pytest.raises(ValueError, match="line must be one of 1, 2,"):
        mh.spectrum(quadratic_map(0.6), 3)


@pytest.mark.parametrize(
    "m, s",
    [
        (mh.McMillan(1.0), np.linspace(-0.1, 0.1, 400)),  # a flat extremum at 1/6
        (mh.McMillan(1.0), np.linspace(-0.005, 0.005, 40)),
        (mh.McMillan(0.5), np.linspace(0.5, 3, 40)),
        (mh.catalog.get("G"), np.linspace(1.5 - 1e-5, 1.5 + 1e-5, 40)),  # it passes through 2/11
        (mh.Harmonics(mean_slope=1 + 1e-6), np.linspace(1, 2, 10)),
    ],
)
def test_a_tune_that_only_touches_a_fraction_is_no_plateau(m, s):
    assert mh.mode_locking(m, s).query("line == 1").empty


def test_a_weak_chain_of_islands_is_a_plateau():
    table = mh.mode_locking(quadratic_map(0.6), np.linspace(0.1, 0.25, 50)).query("line == 1")
    assert table.denominator.tolist() == [5]
