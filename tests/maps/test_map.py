import os
import signal
import threading
import tracemalloc
from fractions import Fraction as F

import numpy as np
import pytest
from force_cases import FORCES, G
from hypothesis import given
from hypothesis import strategies as st
from oracles import INTEGRABLE

import mhlens as mh

Q, P = np.random.default_rng(5).uniform(-3, 3, (2, 77))


@pytest.mark.parametrize("f", FORCES.values(), ids=FORCES)
def test_a_turn_its_inverse_and_the_twin(f):
    m = mh.Map(f)
    np.testing.assert_array_equal(m(Q, P), (P, f(P) - Q))
    np.testing.assert_allclose(m.inverse(*m(Q, P)), (Q, P), atol=1e-13)
    np.testing.assert_allclose(m.twin()(-Q, -P), np.negative(m(Q, P)), atol=1e-12)
    if m.fixed_point is not None:
        np.testing.assert_allclose(f(m.fixed_points), 2 * m.fixed_points, atol=1e-12)


@pytest.mark.parametrize("torus", [False, True])
@pytest.mark.parametrize("turns", [0, 1, 7, 2500])
def test_orbits_hold_every_turn_that_track_reaches(torus, turns):
    m = mh.Map(mh.Trapezoid(0.05), torus)
    q, p = m.orbits(Q, P, turns=turns)
    assert q.shape == p.shape == (77, turns + 1)
    np.testing.assert_array_equal((q[:, -1], p[:, -1]), m.track(Q, P, turns=turns))
    np.testing.assert_array_equal((q[:, 1:], p[:, 1:]), m(q[:, :-1], p[:, :-1]))
    assert not torus or ((q >= 0) & (q < 4)).all()


dyadic = st.integers(-200, 200).map(lambda n: F(n, 16))


@given(
    st.sampled_from(["G", "d1_right", "a1_left", "brown_knuth", "pi_0", "delta_0"]),
    dyadic,
    dyadic,
    st.booleans(),
)
def test_floats_follow_exact_fractions(name, q, p, torus):
    m = mh.Map(FORCES[name], torus and name != "brown_knuth")
    end = m.track_exact(q, p, 60)
    assert m.track(float(q), float(p), 60) == end
    assert m.track_exact(*end, -60) == m.track_exact(q, p, 0)


def test_d1_has_periods_7_and_3_on_the_torus():
    m = mh.catalog.get("d1", torus=True)
    points = [(F(i, 11) + F(1, 97), F(j, 11) + F(1, 53)) for i in range(22) for j in range(22)]
    assert all(m.period(q, p) == (3 if q + p > 3 else 7) for q, p in points)


@pytest.mark.parametrize("closed, heptagon", [("right", 7), ("left", 28)])
def test_the_closed_side_matters_on_the_plane(closed, heptagon):
    m = mh.Map(mh.parse_force("[{0,1},{-1,1};2]", "periodic", closed))
    assert (m.period("1/3", "4/5"), m.period("7/4", "5/3")) == (heptagon, 12)


def test_brown_knuth_has_period_9():
    assert mh.catalog.get("brown_knuth").period("7/3", -11) == 9
    assert mh.catalog.get("brown_knuth").period("7/3", -11, max_turns=8) is None


@pytest.mark.parametrize(
    "force, expected",
    [
        (mh.catalog.get("a1").force, 1.5),  # the middle of a segment
        (mh.catalog.get("a2", l=2, m=1).force, 3.5),
        (mh.catalog.get("G", m=250).force, 1000),  # on a kink
        (mh.catalog.get("alpha3").force, -4 / 3),
        (mh.Harmonics([0.5], mean_slope=2), np.pi),  # the stable one of two
        (mh.Suris(3), 0),
        (mh.parse_force("[{2,1};0]"), 0),  # the whole diagonal
        (mh.Harmonics([0.5], mean_slope=2, shift=0.6), None),
        (mh.PiecewisePolynomial([-1, 0], [[1], [-1]]), None),  # 2q passes through a jump
        (mh.PiecewisePolynomial([0], [[0.75, 0, 1]]), 0.5),
    ],
)
def test_fixed_point(force, expected):
    assert mh.Map(force).fixed_point == pytest.approx(expected, abs=1e-13)


def test_the_limit_at_a_jump_is_no_fixed_point():
    m = mh.Map(mh.parse_force("[{-5/2,3};3/2]", "periodic"))
    np.testing.assert_allclose(np.sort(m.fixed_points), [1 / 3, 1])


@pytest.mark.parametrize("line, swap", [(1, False), (2, True)])
def test_an_orbit_is_reversed_about_a_symmetry_line(line, swap):
    m = mh.Map(mh.Trapezoid(0.2, 1, 1))
    q, p = m.symmetry_line(Q, line)
    np.testing.assert_allclose(q - m.fixed_point, Q, atol=1e-15)
    ahead, behind = m.track(q, p, 5), m.track(q, p, -5)
    np.testing.assert_allclose(ahead[0], behind[0 if swap else 1], atol=1e-12)


@pytest.mark.parametrize(
    "force",
    [
        mh.SquareWave(0.1),
        mh.SquareWave(0.01),
        mh.Suris(0.8),
        mh.Suris(2, branch="principal"),
        FORCES["suris_rf"],
        FORCES["suris_general"],
    ],
    ids=repr,
)
def test_suris_forces_keep_their_invariants(force):
    q, p = mh.Map(force, torus=True).orbits(Q, P, turns=10_000)
    assert np.ptp(force.invariant(q, p), axis=1).max() < 1e-10


def test_catalogue():
    assert mh.catalog.get("G").force == G
    assert mh.catalog.get("b2", m=-1).force.notation == "[{0,1},{-1,1},{-2,1},{-1,1};-5]"
    assert mh.catalog.get("F1'", "dc", l1=2, l3="1/2", m=1).force.shift == 2 * 4.5 + 2
    assert mh.catalog.get("E1", "cn", l4=2, m=-1).force.shift == -12 + 2
    assert mh.catalog.get("one_piece", k0=-1).period("1/7", "2/5") == 3
    assert set(mh.catalog.table()["name"]) == set(mh.catalog.names())
    listed = mh.catalog.table().query(
        "in_paper and integrable and extension == 'quasiperiodic' and not torus"
    )
    assert set(zip(listed["name"], listed["configuration"], strict=True)) == {
        (name, configuration or "") for name, configuration, _ in INTEGRABLE
    }


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: mh.catalog.get("alpha3", l1=0.5), "l1 >= 1"),
        (lambda: mh.catalog.get("b2", l2=2, l4=1), "l4 >= l2"),
        (lambda: mh.catalog.get("a2", l=0), "l > 0"),
        (lambda: mh.catalog.get("a2", l1=1), "no parameter l1"),
        (lambda: mh.catalog.get("G", m=0.5), "m must be a whole"),
        (lambda: mh.catalog.get("G", "cc"), "one configuration"),
        (lambda: mh.catalog.get("E1", "xx"), "configuration must"),
        (lambda: mh.catalog.get("H"), "name must"),
        (lambda: mh.catalog.get("one_piece", k0=3), "k0"),
        (lambda: mh.Map("[{1,1};0]"), "parse_force"),
        (lambda: mh.Map(FORCES["parabola"], torus=True), "period"),
        (lambda: mh.Map(G).track([1, 2], [1, 2, 3]), "q and p"),
        (lambda: mh.Map(G).track(0, 0, 1.5), "turns"),
        (lambda: mh.Map(G).orbits(Q, P, 10**9), "use track"),
        (lambda: mh.Map(G).symmetry_line(1, 3), "line"),
        (lambda: mh.Map(mh.parse_force("[{1/3,1};0]")).track_exact(1, 2, 10**6), "bits"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("name", ["G", "delta_a2", "suris_general", "standard", "spline"])
def test_results_do_not_depend_on_threads_or_blocks(name, monkeypatch):
    m, q = mh.Map(FORCES[name]), np.linspace(-3, 3, 301)

    def results():
        return [
            *m.track(q, 0.3, 3000),
            mh.tune(m, q, 0.3, 3000).tune,
            mh.chaos_indicator(m, q, 0.3, 3000).growth,
        ]

    before = mh.set_threads(1)
    try:
        expected = results()
        mh.set_threads(3)
        monkeypatch.setattr(mh.Map, "_block", 7)
        np.testing.assert_array_equal(results(), expected)
    finally:
        mh.set_threads(before)


@pytest.mark.parametrize("analysis", [mh.Map.track, mh.tune, mh.chaos_indicator])
def test_memory_does_not_grow_with_turns(analysis):
    m, peaks = mh.Map(G), []
    for turns in 2000, 2000, 200_000:
        tracemalloc.start()
        analysis(m, Q[:30], P[:30], turns)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@pytest.mark.parametrize("analysis", [mh.Map.track, mh.tune, mh.chaos_indicator])
def test_ctrl_c_stops_a_run_that_would_take_days(analysis):
    analysis(mh.Map(G), Q, P, 100)
    threads = threading.active_count()
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            analysis(mh.Map(G), np.linspace(0, 1, 1000), 0, 10**11)
    finally:
        signal.signal(signal.SIGINT, before)
    timer.join()
    assert threading.active_count() <= threads
