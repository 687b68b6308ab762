import numpy as np
import pytest
from oracles import quadratic_map, standard_map
from scipy.integrate import quad

import mhlens as mh

QUICK = {"samples": 64, "turns": 10_000}


@pytest.fixture(scope="module")
def edge():
    return mh.last_invariant_curve(quadratic_map(0.6), samples=128)


def test_henons_edge_lies_inside_its_outer_islands(edge):
    m = quadratic_map(0.6)
    assert edge.status == "ok" and edge.s == pytest.approx(0.755, abs=5e-4) and edge.error < 5e-4
    s = edge.s + edge.error
    assert not np.isfinite(m.track(s, s, 100_000)[0])
    inside = np.linspace(0.7, edge.s, 32)
    assert np.isfinite(m.track(inside, inside, 2_000_000)[0]).all()
    beyond = mh.mode_locking(m, np.linspace(edge.s, 1, 60)).query("line == 1")
    assert len(beyond) and 1 / 6 < edge.tune < 2 / 11
    assert "0.755" in str(edge)


def test_a_shorter_search_agrees_within_its_error(edge):
    short = mh.last_invariant_curve(quadratic_map(0.6), **QUICK)
    assert abs(short.s - edge.s) <= short.error
    polygon = abs(np.dot(edge.q[1:] + edge.q[:-1], np.diff(edge.p))) / 2
    assert polygon == pytest.approx(edge.area, rel=1e-4)


def test_the_edge_of_g_is_its_tile():
    curve = mh.last_invariant_curve(mh.catalog.get("G"), samples=64)
    assert curve.s < 2 <= curve.s + curve.error < 2.04
    assert curve.tune == pytest.approx(1 / (4 + curve.s), abs=1e-9)
    assert curve.area == pytest.approx(16, rel=0.02)


@pytest.mark.parametrize("torus", [False, True])
def test_the_edge_of_a_suris_bucket_is_its_separatrix(torus):
    curve = mh.last_invariant_curve(mh.Map(mh.Suris(2), torus), **QUICK)
    assert curve.s < np.pi <= curve.s + curve.error and curve.status == "ok"
    # cos q + cos p + 2 cos(p - q) = 0, solved for p - q at each mean of q and p
    step = lambda x: 2 * np.arccos((np.sqrt(np.cos(x) ** 2 + 8) - np.cos(x)) / 4)  # noqa: E731
    assert curve.area == pytest.approx(4 * quad(step, 0, np.pi)[0], rel=1e-3)


def test_a_chaotic_sea_that_nothing_escapes_from_is_an_edge():
    m = standard_map(2.0)
    curve = mh.last_invariant_curve(m, **QUICK)
    q, _ = m.orbits(*m.symmetry_line([curve.s, curve.s + curve.error]), 100_000)
    assert np.ptp(q[0]) < 5 and np.ptp(q[1]) > 1.05 * np.ptp(q[0])


@pytest.mark.parametrize(
    "m, status",
    [
        (quadratic_map(-1), "no_curve"),  # the centre is unstable on the third-order resonance
        (mh.Harmonics(mean_slope=3), "no_curve"),
        (mh.McMillan(1.0), "no_edge"),
        (mh.Harmonics(mean_slope=1), "no_edge"),
        (mh.Harmonics(mean_slope=0.7), "no_edge"),
        (mh.PiecewisePolynomial([0], [[1, 2, 1]]), "no_fixed_point"),
    ],
)
def test_a_map_without_an_edge_says_why(m, status):
    with pytest.warns(mh.PhysicsWarning, match="not known"):
        curve = mh.last_invariant_curve(m, samples=32, turns=5000)
    assert curve.status == status and np.isnan([curve.s, curve.error, curve.tune, curve.area]).all()


def test_a_torus_that_jumps_is_refused():
    with pytest.raises(ValueError, match="on the plane"):
        mh.last_invariant_curve(mh.catalog.get("T1"))
