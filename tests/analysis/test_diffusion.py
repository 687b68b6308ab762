import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mhlens as mh

SHEAR = mh.Map(mh.PiecewiseLinear([2], [1]))  # q and p both move by p - q a turn
SADDLE = mh.Map(mh.PiecewiseLinear([3], [1]))
CHAOTIC = mh.catalog.get("chaotic_diffusion")


def test_flight_has_the_closed_form():
    speed = np.linspace(0, 1, 301)
    table = mh.displacement(SHEAR, 0, speed, 5000, quantiles=[0.5, 1])
    turns = table["turns"].to_numpy()
    assert turns[0] == 1 and turns[-1] == 5000 and (np.diff(turns) > 0).all()
    np.testing.assert_allclose(table["mean_square"], 2 * np.mean(speed**2) * turns**2)
    np.testing.assert_allclose(table[["50%", "100%"]], np.sqrt(2) * np.outer(turns, [0.5, 1]))
    np.testing.assert_allclose(table["exponent"], np.where(turns >= 10, 2, np.nan))


def test_chaotic_diffusion_is_normal():
    last = mh.displacement(CHAOTIC, turns=20_000, samples=4096).iloc[-1]
    assert last["mean_square"] / last["turns"] == pytest.approx(0.08, rel=0.12)
    assert last["exponent"] == pytest.approx(1, abs=0.08)


def test_chaos_in_a_cell_stays():
    last = mh.displacement(mh.catalog.get("chaos_in_cell"), turns=20_000, samples=256).iloc[-1]
    assert abs(last["exponent"]) < 0.2 and last["99%"] < 4 * 3


def test_integrable_diffusion_keeps_its_invariant_and_has_no_exponent():
    m = mh.catalog.get("a1", extension="periodic")
    q, p = np.random.default_rng(0).uniform(0, 2, (2, 512))
    last = mh.displacement(m, q, p, 20_000).iloc[-1]
    assert last["99%"] > 100 and last["99%"] > 10 * last["50%"]
    invariant = mh.certify(m).invariant
    np.testing.assert_allclose(invariant(*m.track(q, p, 20_000)), invariant(q, p), atol=1e-8)
    with pytest.warns(mh.PhysicsWarning):
        assert mh.chaos_indicator(m, q, p, 20_000)["lyapunov"].max() < 1e-3


def test_escaped_orbits_are_flagged_and_left_out():
    last = mh.displacement(SADDLE, [0, 1], [0, 1], 3000).iloc[-1]
    assert (last["status"], last["orbits"], last["mean_square"]) == ("escaped", 1, 0)
    assert np.isnan(last["exponent"])
    assert np.isnan(mh.displacement(SADDLE, 1, 1, 3000)["mean_square"].iloc[-1])


@given(seed=st.integers(0, 1000), radius=st.floats(0.5, 12))
def test_escape_times_match_stored_orbits(seed, radius):
    q, p = np.random.default_rng(seed).uniform(-2, 3, (2, 8))
    qs, ps = np.array(CHAOTIC.orbits(q, p, 2500)) - CHAOTIC.fixed_point
    outside = np.hypot(qs, ps) > radius
    table = mh.escape_times(CHAOTIC, q, p, 2500, radius=radius)
    np.testing.assert_equal(
        table["turn"].to_numpy(), np.where(outside.any(axis=1), outside.argmax(axis=1), np.nan)
    )
    assert list(table["status"]) == list(np.where(outside.any(axis=1), "ok", "confined"))


def test_escape_times_flag_bad_starts():
    table = mh.escape_times(SADDLE, [np.nan, 1, 0], [0, 1, 0], 5000)
    assert list(table["status"]) == ["invalid_start", "ok", "confined"]
    assert table["turn"][1] == 2  # (1, 1), (1, 2), (2, 5)


def test_cell_order():
    table = mh.cell_order(mh.catalog.get("G"), 4.2, 0.1, 6)
    hexagon = [[1, 0], [0, -1], [-1, -1], [-1, 0], [0, 1], [1, 1], [1, 0]]
    assert table[["i", "j"]].to_numpy().tolist() == hexagon
    assert len(mh.cell_order(mh.catalog.get("G"), 0.2, 0.1)) == 1
    last = mh.cell_order(SADDLE, 1, 1).iloc[-1]
    assert last["status"] == "escaped" and np.isnan(last["i"])


def test_no_orbits_give_empty_tables():
    assert mh.displacement(SHEAR, [], []).empty and mh.escape_times(SHEAR, [], []).empty


def test_bad_arguments():
    with pytest.raises(ValueError, match="torus"):
        mh.displacement(mh.catalog.get("G", torus=True))
    with pytest.raises(ValueError, match="both q and p"):
        mh.displacement(SHEAR, q=[1])
    with pytest.raises(ValueError, match="finite"):
        mh.displacement(SHEAR, np.nan, 0)
    with pytest.raises(ValueError, match="quantiles"):
        mh.displacement(SHEAR, quantiles=[90])
    with pytest.raises(ValueError, match="no period"):
        mh.displacement(mh.catalog.get("brown_knuth"))
    with pytest.raises(ValueError, match="radius"):
        mh.escape_times(SHEAR, 0, 0, radius=0)
