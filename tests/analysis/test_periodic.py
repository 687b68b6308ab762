from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import quadratic_map, standard_map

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


GREENE = 0.971635406


@pytest.mark.parametrize("how", [{"rotation": "144/233"}, {"period": 233, "samples": 16}])
def test_both_orbits_of_a_golden_convergent(how):
    table = mh.periodic_orbits(standard_map(GREENE), **how)
    pair = table[table.rotation == Fraction(144, 233)].sort_values("residue")
    assert pair.stability.tolist() == ["hyperbolic", "elliptic"] and set(pair.motion) == {"drift"}
    np.testing.assert_allclose(pair.residue, [-0.2552, 0.2499], atol=1e-4)


@pytest.mark.parametrize("k, grows", [(0.9715, False), (0.9718, True)])
def test_residues_turn_from_falling_to_growing_at_greenes_k(k, grows):
    short, long = (
        mh.periodic_orbits(standard_map(k), rotation=r).residue.max() for r in ("55/89", "233/377")
    )
    assert (long > 1.02 * short) if grows else (long < short / 1.02)


def test_the_orbits_of_one_half_have_their_closed_forms():
    table = mh.periodic_orbits(standard_map(0.9), rotation=0.5)
    assert len(table) == 2 and table.residue[0] == pytest.approx(0.9**2 / 4)
    monodromy = table.loc[0, ["m11", "m12", "m21", "m22"]].to_numpy(float).reshape(2, 2)
    np.testing.assert_allclose(monodromy, np.dot([[0, 1], [-1, 2.9]], [[0, 1], [-1, 1.1]]))


@settings(max_examples=12)
@given(
    rotation=st.fractions("1/10", "9/10", max_denominator=12),
    cos=st.sampled_from([0, 0.1]),
    k=st.floats(0.5, 1.0),
)
def test_every_drift_has_a_pair_whether_or_not_the_force_is_odd(rotation, cos, k):
    m = mh.Map(mh.Harmonics([k], [0, cos], mean_slope=2), torus=True)
    table = mh.periodic_orbits(m, rotation=rotation, samples=256).query("motion == 'drift'")
    assert sorted(np.sign(table.residue)) == [-1, 1]
    start = table.q, table.q + (table.p - table.q) % (2 * np.pi)
    q, _ = mh.Map(m.force).track(*start, rotation.denominator)
    np.testing.assert_allclose(q - table.q, 2 * np.pi * rotation.numerator, atol=1e-7)


@pytest.mark.parametrize(
    "m, rotation, count",
    [
        (quadratic_map(0.6), "3/16", 2),
        (quadratic_map(0.6), "1/5", 2),
        (mh.Map(mh.PiecewisePolynomial([0], [[0, 0.7, 0, -1]])), "1/5", 4),  # odd, so two chains
        (standard_map(1.5), "1/6", 4),  # two circle the centre, and two drift
        (mh.Map(mh.Harmonics([0.6], mean_slope=-2), True), "1/4", 2),
    ],
)
def test_the_rotation_is_the_tune_and_the_monodromy_the_derivative(m, rotation, count):
    table = mh.periodic_orbits(m, rotation=rotation)
    assert len(table) == count and (table.residue > 0).sum() == count // 2
    centres = table.query("stability == 'elliptic'")
    np.testing.assert_allclose(mh.tune(m, centres.q, centres.p).tune, float(Fraction(rotation)))
    steps = 1e-7 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    for row in table.itertuples():
        ends = np.array(mh.Map(m.force).track(row.q + steps[0], row.p + steps[1], row.period))
        derivative = (ends[:, ::2] - ends[:, 1::2]) / 2e-7
        np.testing.assert_allclose(derivative, [[row.m11, row.m12], [row.m21, row.m22]], atol=1e-4)


def test_a_force_without_a_period_needs_no_seeds():
    assert mh.periodic_orbits(quadratic_map(0.6), 5).rotation.tolist() == [Fraction(1, 5)] * 2


def test_an_orbit_that_is_absent_or_out_of_reach_is_named():
    for m, rotation, cause in [
        (quadratic_map(0.6), "1/3", "there is none"),
        (standard_map(2), "34/55", "too unstable"),
        (mh.Map(standard_map(0.5).force), "2/5", "torus=True"),
    ]:
        with pytest.warns(mh.PhysicsWarning, match=cause):
            assert mh.periodic_orbits(m, rotation=rotation).empty


@pytest.mark.parametrize(
    "how, fault",
    [
        ({}, "give a period"),
        ({"rotation": 1 / 3}, "such as '1/3'"),
        ({"rotation": "5/3"}, "below 1"),
        ({"rotation": "1/3", "period": 4}, "cannot have the period 4"),
    ],
)
def test_bad_rotations(how, fault):
    with pytest.raises(ValueError, match=fault):
        mh.periodic_orbits(standard_map(1), **how)
