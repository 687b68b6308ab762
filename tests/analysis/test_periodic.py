import numpy as np
import pytest

import mhlens as mh

GRID = np.meshgrid(*[np.linspace(-2, 2, 81)] * 2)


def henon(a):
    return mh.Map(mh.PiecewisePolynomial([0], [[a, 0, -1]]))  # f = a - q^2


def test_dense_seeds_give_each_orbit_of_the_cat_map_once():
    cat = mh.Map(mh.PiecewiseLinear([3], [1]), torus=True)
    tables = {n: mh.periodic_orbits(cat, n) for n in range(1, 7)}
    for n, table in tables.items():
        trace = np.trace(np.linalg.matrix_power([[0, 1], [-1, 3]], n))
        assert sum(d * len(tables[d]) for d in tables if n % d == 0) == trace - 2
        assert (table["trace"] == trace).all() and (table["stability"] == "hyperbolic").all()


def test_a_full_horseshoe_has_one_orbit_for_each_binary_necklace():
    q, p = 2 * GRID[0], 2 * GRID[1]
    assert [len(mh.periodic_orbits(henon(7), n, q, p)) for n in range(1, 6)] == [2, 1, 2, 3, 6]


def test_fixed_points_of_the_henon_map():
    table = mh.periodic_orbits(henon(1), 1, *GRID)
    roots = -1 + np.sqrt(2) * np.array([-1, 1])
    expected = np.column_stack([roots, roots, -2 * roots, (1 + roots) / 2])
    np.testing.assert_allclose(table[["q", "p", "trace", "residue"]], expected, atol=1e-12)
    assert list(table["stability"]) == ["hyperbolic", "elliptic"]


def test_a_double_root_is_one_orbit():
    table = mh.periodic_orbits(henon(-1), 1, *GRID)
    assert list(table["stability"]) == ["parabolic"] and table["q"][0] == pytest.approx(-1)


@pytest.mark.parametrize("samples", [500, 20_000])
def test_the_saddle_that_the_certificate_finds(samples):
    m = mh.catalog.get("chaotic_diffusion", torus=True)
    table = mh.periodic_orbits(m, 2, samples=samples)
    np.testing.assert_allclose(table[["q", "p", "trace"]], [[0.7, 3.1, -3]])


def test_a_periodic_cell_is_one_row():
    m = mh.catalog.get("d1", torus=True)
    table = mh.periodic_orbits(m, 7).query("status == 'ok'")
    assert list(table["stability"]) == ["parabolic"]
    assert m.period(table["q"].item(), table["p"].item()) == 7


def test_an_orbit_on_a_kink_gets_no_trace():
    table = mh.periodic_orbits(mh.catalog.get("G"), 1)
    assert list(table["status"]) == ["on_knot"] and np.isnan(table["trace"][0])
    assert table["q"][0] == pytest.approx(0, abs=1e-12)


def test_nothing_found_is_an_empty_table():
    assert mh.periodic_orbits(henon(-2), 1, *GRID).empty
    assert mh.periodic_orbits(henon(1), 3, [np.nan, np.inf], 0).empty
    assert "stability" in mh.periodic_orbits(henon(1), 3, [], [])


def test_bad_arguments():
    with pytest.raises(ValueError, match="period"):
        mh.periodic_orbits(mh.catalog.get("G"), 0)
    with pytest.raises(ValueError, match="fewer seeds"):
        mh.periodic_orbits(mh.catalog.get("G"), 1000, samples=100_000)


@pytest.mark.parametrize("samples", [1024, 16_384])
def test_a_weak_resonance_has_one_centre_and_one_saddle(samples):
    """Poincaré and Birkhoff: a pair for each winding number in lowest terms."""
    m = mh.Map(mh.Harmonics([0.1], mean_slope=2), torus=True)
    assert len(mh.periodic_orbits(m, 8, samples=samples)) == 2 * 4
    kinds = mh.periodic_orbits(m, 7, samples=samples)["stability"].value_counts()
    assert kinds.to_dict() == {"elliptic": 6, "hyperbolic": 6}


def test_the_periodic_curves_of_an_integrable_map_are_parabolic():
    table = mh.periodic_orbits(mh.Map(mh.Suris(2), torus=True), 9, samples=256)
    assert set(table["stability"]) == {"parabolic"}
