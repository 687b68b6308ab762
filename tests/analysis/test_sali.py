"""SALI, and both indicators in a line of two, four or six dimensions."""

import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh

DELTA = mh.Map(mh.Trapezoid(0.2, 1, 1))
SLOPE = 2 * np.cos(2 * np.pi * 0.205)
HENON = mh.Map(mh.PiecewisePolynomial([0], [[0, SLOPE, 1]]))


def line_of(*elements, **longitudinal):
    turn = xt.LineSegmentMap(qx=0.205, qy=0.31, betx=4, bety=9, alfx=0.7, **longitudinal)
    line = xt.Line([*elements, turn])
    line.particle_ref = xt.Particles(p0c=1e9)
    return line


@pytest.fixture(scope="module")
def sextupole():
    """Hénon's map in the plane y = 0, with x = q / 100."""
    return line_of(xt.Multipole(knl=[0, 0, -200 / (4 * np.sin(2 * np.pi * 0.205))]))


def in_the_line(q, p):
    mu = 2 * np.pi * 0.205
    return np.array([p, ((np.cos(mu) - 0.7 * np.sin(mu)) * p - q) / (4 * np.sin(mu))]) / 100


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0, 4), st.floats(0, 4), st.integers(100, 140))
def test_sali_is_its_definition(q, p, turns):
    vectors = np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
    for slope in DELTA.force.slope(DELTA.orbits(q, p, turns - 1)[1][0]):
        vectors = np.array([[0, 1], [-1, slope]]) @ vectors
    u, v = (vectors / np.linalg.norm(vectors, axis=0)).T
    expected = min(np.linalg.norm(u + v), np.linalg.norm(u - v))
    assert mh.sali(DELTA, q, p, turns).sali[0] == pytest.approx(expected, rel=1e-6, abs=1e-13)


def test_sali_of_the_cat_map_goes_on_below_rounding():
    row = mh.sali(mh.Map(mh.PiecewiseLinear([3], [1]), True), 0.1, 0.2, 10_000).iloc[0]
    assert row.log10_sali == pytest.approx(-20_000 * np.log10((3 + 5**0.5) / 2), abs=1)
    assert row.verdict == "chaotic" and row.sali == 0


def test_the_two_opinions_agree_on_the_standard_map():
    m = mh.Map(mh.Harmonics([0.97], mean_slope=2), True)
    state = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 512))
    first, second = (f(m, state=state, turns=5000) for f in (mh.chaos_indicator, mh.sali))
    pd.testing.assert_frame_equal(first, mh.chaos_indicator(m, *state, 5000))
    assert (first.verdict == second.verdict).mean() > 0.98
    assert 0.3 < (second.verdict == "chaotic").mean() < 0.6


@pytest.mark.parametrize("fast", [False, True])
def test_a_line_without_a_lens_is_henons_map(sextupole, fast):
    line = mh.fast_ring(sextupole, 1e-8) if fast else sextupole
    s = np.array([0.1, 0.3, 0.45, 3.0, np.nan])
    own, aligned = (f(HENON, s, s, 2000) for f in (mh.chaos_indicator, mh.sali))
    found = mh.chaos_indicator(line, state=in_the_line(s, s), turns=2000)
    assert list(found)[:3] == ["x", "px", "growth"]
    assert found.verdict.tolist() == own.verdict.replace("escaped", "lost").tolist()
    np.testing.assert_allclose(found.growth, own.growth, atol=1)  # other first vectors
    second = mh.sali(line, state=in_the_line(s, s), turns=2000)
    np.testing.assert_allclose(second.log10_sali, aligned.log10_sali, atol=1.5)


def test_companions_give_the_exact_tangent_map_in_four_dimensions():
    kick, turns = -1.2e4, 2400  # of an octupole
    line = line_of(xt.Multipole(knl=[0, 0, 0, kick]))
    z = np.array([[1e-3, 0, 1e-3, 0], [1.6e-3, 0, 1.9e-3, 0]]).T
    system, state, _ = mh.maps.launch(line, z)
    found = system._stretch(state, turns, lambda _: None, 4)
    first = np.hstack(mh.lattice.reading._system._frame(system._tangent(state), 4))[:4]
    turn, circle = line_of().twiss4d().R_matrix[:4, :4], system.matrix[:4, :4]
    for k, point in enumerate(z.T.copy()):
        vectors = np.linalg.solve(circle, first)
        for _ in range(turns):
            w = point[0] + 1j * point[2]
            push, rate = -kick * w**3 / 6, -kick * w**2 / 2
            point[1::2] += push.real, -push.imag
            vectors[1::2] += [[rate.real, -rate.imag], [-rate.imag, -rate.real]] @ vectors[::2]
            point, vectors = turn @ point, turn @ vectors
        exact = circle @ vectors
        heights = abs(np.linalg.qr(exact)[1].diagonal())
        lengths = np.linalg.norm(exact, axis=0)
        assert lengths.max() > (10, 100)[k]  # so the second is pulled back on the way
        np.testing.assert_allclose(found.lengths[:, k], np.log(lengths), atol=0.02)
        np.testing.assert_allclose(found.heights[:2, k], np.log(heights[:2]), atol=0.05)


@pytest.mark.parametrize("indicator", [mh.chaos_indicator, mh.sali])
def test_six_dimensions_see_chaos_in_the_bucket(indicator):
    """At a synchrotron tune of 1/6, the standard map's K is 1, and its separatrix is chaotic."""
    rf = {"voltage_rf": 1.09e7, "frequency_rf": 2.99792458e8 / 10, "phase_rf": 0.0}
    line = line_of(length=100, momentum_compaction_factor=0.0, longitudinal_mode="nonlinear", **rf)
    z = np.zeros((6, 2))
    z[0], z[4] = 1e-3, [0.5, 3.6]
    table = indicator(line, state=z, turns=1000)
    assert list(table)[:6] == ["x", "px", "y", "py", "zeta", "delta"]
    assert table.verdict.tolist() == ["regular", "chaotic"]


def test_a_linear_line_stretches_nothing():
    table = mh.chaos_indicator(line_of(), state=[1e-3, 0, 2e-3, 1e-4], turns=500)
    assert abs(table.growth[0]) < 1e-4 and table.verdict[0] == "regular"


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda line: mh.sali(line, state=np.zeros((3, 5))), "2, 4 or 6"),
        (lambda line: mh.sali(line, state=np.zeros((2, 2, 2))), "shape"),
        (lambda line: mh.sali(line, state=[0, 0, 0, 0, 0, -2]), "zeta comes before"),
        (lambda line: mh.sali(line, 0.1, 0.1), "give state="),
        (lambda line: mh.sali(DELTA, state=np.zeros((4, 5))), "two rows"),
        (lambda line: mh.sali(DELTA, 0.1), "both q and p"),
        (lambda line: mh.sali(DELTA, 0.1, 0.1, state=[0, 0]), "or else"),
        (lambda line: mh.sali("line", state=[0, 0]), "system"),
    ],
)
def test_errors_name_the_cause(sextupole, call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call(sextupole)
