import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import quadratic_map, standard_map

import mhlens as mh


def branches(table):
    return [rows for _, rows in table.groupby("branch")]


@settings(max_examples=6)
@given(a=st.floats(2.05, 30), sign=st.sampled_from([1, -1]))
def test_mcmillans_branches_are_the_level_of_its_saddle(a, sign):
    table = mh.manifolds(mh.McMillan(sign * a), 0.01, 0, length=100, spacing=0.05)
    q, p = table.q, table.p
    np.testing.assert_allclose(q * q * p * p + q * q + p * p - sign * a * q * p, 0, atol=1e-9 * a)
    assert set(table.status) == {"joined"}
    for rows in branches(table):  # once round a lobe, and no more
        turned = np.diff(np.arctan(rows.p / rows.q)[np.hypot(rows.q, rows.p) > 1e-3])
        assert (turned * np.sign(turned.sum()) > -1e-8).all()
        assert np.hypot(rows.q.iloc[-1], rows.p.iloc[-1]) < 1e-4


@pytest.mark.parametrize(
    "m, rotation", [(quadratic_map(0.6), 0), (quadratic_map(0.6), "1/6"), (standard_map(1), "1/2")]
)
def test_branches_are_smooth_and_lead_to_their_saddle(m, rotation):
    saddle = mh.periodic_orbits(m, rotation=rotation).query("residue < 0").iloc[0]
    table = mh.manifolds(m, saddle.q + 1e-3, saddle.p, saddle.period, length=6, spacing=0.01)
    assert [rows.kind.iloc[0] for rows in branches(table)] == ["unstable"] * 2 + ["stable"] * 2
    for rows in branches(table):
        q, p = (np.unwrap(x) for x in (rows.q, rows.p))
        steps = np.diff(q + 1j * p)
        assert abs(steps).max() <= 0.01 and abs(steps).sum() == pytest.approx(6, abs=0.01)
        np.testing.assert_allclose(abs(steps).cumsum(), rows.length[1:], atol=1e-12)
        resolved = np.maximum(abs(steps[1:]), abs(steps[:-1])) > 1e-6  # a fold's tip may be finer
        assert abs(np.angle(steps[1:] / steps[:-1]))[resolved].max() < 0.11
        assert set(rows.status) == {"ok"}
        forward = rows.kind.iloc[0] == "stable"
        there = (rows.q, rows.p) if forward else (rows.p, rows.q)  # the mirror image runs backwards
        goal = (saddle.q, saddle.p) if forward else (saddle.p, saddle.q)
        orbits = np.array(m.orbits(*there, 40 * saddle.period))[:, :, :: saddle.period]
        distance = np.nan_to_num(abs(orbits - np.reshape(goal, (2, 1, 1))).max(axis=0), nan=1)
        assert distance.min(axis=1).max() < 1e-4


def test_the_cat_maps_branches_wind_straight_round_the_torus():
    table = mh.manifolds(mh.Map(mh.PiecewiseLinear([3], [1]), torus=True), 0, 0, length=20)
    golden = (3 + 5**0.5) / 2
    for rows, slope in zip(branches(table), [golden] * 2 + [1 / golden] * 2, strict=True):
        q, p = (np.unwrap(x, period=1) for x in (rows.q, rows.p))
        np.testing.assert_allclose(p, slope * q, atol=1e-8)
        assert np.hypot(q[-1], p[-1]) == pytest.approx(20, abs=0.01)


def test_a_chain_has_four_branches_at_each_point():
    m = quadratic_map(0.6)
    saddle = mh.periodic_orbits(m, rotation="1/5").query("residue < 0").iloc[0]
    table = mh.manifolds(m, saddle.q, saddle.p, 5, length=0.05, spacing=0.01, chain=True)
    firsts = table.groupby("branch").q.first()
    np.testing.assert_allclose(firsts, np.repeat(m.orbits(saddle.q, saddle.p, 4)[0], 4), atol=1e-9)


def test_a_jump_ends_a_branch():
    table = mh.manifolds(mh.Map(mh.parse_force("[{5/2,1};0]"), True), 2 / 7, 6 / 7, period=3)
    assert set(table.status) == {"cut"} and table.length.max() < 2


@pytest.mark.parametrize(
    "m, arguments, cause",
    [
        (quadratic_map(0.6), (0, 0), "is elliptic, with the trace 0.6"),
        (quadratic_map(0.6), (9, 9), "no orbit of period 1 passes near"),
        (quadratic_map(0.6), (1.4, 1.4, 2), "shorter period"),
        (quadratic_map(0.6), (1.4, 1.4, 1, 1e9), "lower length"),
        (quadratic_map(0.6), (np.nan, 0), "q must be finite"),
        (mh.catalog.get("G"), (0, 0), "kink"),
    ],
)
def test_what_is_no_saddle_is_named(m, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        mh.manifolds(m, *arguments)
