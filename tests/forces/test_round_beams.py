"""The forces of round electron beams."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from force_cases import FORCES
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import mhlens as mh

ULP = np.finfo(float).eps
Q = np.concatenate([np.geomspace(1e-200, 1e100, 301), np.linspace(0.01, 12, 600)])
NAMES = "mcmillan", "gaussian", "hollow", "disc", "profile"
every_beam = pytest.mark.parametrize("f", [FORCES[name] for name in NAMES], ids=NAMES)


@pytest.mark.parametrize(
    "f, formula, slope",
    [
        (mh.McMillan(1), lambda q: q / (1 + q * q), lambda q: (1 - q * q) / (1 + q * q) ** 2),
        (
            mh.GaussianBeam(1),
            lambda q: -2 * mpmath.expm1(-q * q / 2) / q,
            lambda q: 2 * mpmath.exp(-q * q / 2) + 2 * mpmath.expm1(-q * q / 2) / q**2,
        ),
        (mh.HollowBeam(1, 0), lambda q: min(q, 1 / q), lambda q: 1 if q < 1 else -1 / q**2),
    ],
)
def test_the_formula_holds_to_rounding_at_any_size(f, formula, slope):
    with mpmath.workdps(40):
        values, slopes = ([float(each(mpmath.mpf(q))) for q in Q] for each in (formula, slope))
    np.testing.assert_allclose(f(Q), values, rtol=4 * ULP)
    np.testing.assert_allclose(f.slope(Q), slopes, rtol=8 * ULP, atol=4 * ULP)


@every_beam
def test_it_is_odd_and_its_map_turns_about_the_origin(f):
    np.testing.assert_allclose(f(-Q), -f(Q), rtol=ULP)
    assert f(0) == 0 and mh.Map(f).fixed_points.tolist() == [0]
    tune = mh.tune(mh.Map(f), 1e-5, 1e-5).tune[0]
    assert tune == pytest.approx(np.arccos(f.slope(0) / 2) / (2 * np.pi), abs=1e-9)


def test_a_strong_mcmillan_lens_splits_its_fixed_point():
    assert mh.Map(mh.McMillan(3)).fixed_points == pytest.approx([0.5**0.5, -(0.5**0.5), 0])


@given(st.floats(-1.9, 1.9), st.lists(st.floats(-3, 3), min_size=4, max_size=4))
def test_mcmillans_invariants_are_kept(a, start):
    f, r, p = mh.McMillan(a), np.array(start[:2]), np.array(start[2:])
    assert f.invariant(*mh.Map(f).track(*r, 100)) == pytest.approx(f.invariant(*r), abs=1e-9)
    after = f.round_invariants(p, a * p / (1 + p @ p) - r)
    assert after == pytest.approx(f.round_invariants(r, p), abs=1e-11)
    assert f.round_invariants([r[0], 0], [p[0], 0]) == pytest.approx((0, f.invariant(r[0], p[0])))


def test_a_hollow_beam_has_kinks_at_its_edges():
    f = mh.HollowBeam(3, 0.5)
    assert f([0.3, 0.75, 2]) == pytest.approx([0, 3 * (0.75**2 - 0.25) / 0.75 / 0.75, 1.5])
    assert f.kinks.tolist() == [-1, -0.5, 0.5, 1] and not len(f.jumps)
    assert f.slope(f.kinks) == pytest.approx(f.slope(f.kinks + 1e-9), abs=1e-6)
    assert f._breaks.kink == pytest.approx(f.slope(f.kinks) - f.slope(f.kinks - 1e-9))


@given(st.lists(st.tuples(st.floats(0.01, 2), st.floats(0.01, 9)), min_size=2, max_size=6))
def test_a_profile_obeys_gausss_law(rows):
    r, density = np.cumsum([step for step, _ in rows]), [value for _, value in rows]

    def current(q):
        return quad(lambda s: np.interp(s, r, density) * s, 0, q, points=r[r < q])[0]

    f = mh.RadialProfile(r, density, a=-2)
    for q in r[-1] * np.array([1e-9, 0.3, 0.9]):
        assert f(q) == pytest.approx(-2 * current(q) / current(r[-1]) / q, rel=1e-10)
    np.testing.assert_array_equal(f(r[-1] + Q), -2 / (r[-1] + Q))


def test_a_table_of_a_gaussian_is_the_gaussian_beam():
    table = pd.DataFrame({"r": np.linspace(0, 9, 4001)}).eval("j = 7 * exp(-r**2 / 2)")
    f = mh.RadialProfile(table["r"], table["j"], a=2)
    np.testing.assert_allclose(f(Q), mh.GaussianBeam(1)(Q), rtol=2e-6)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: mh.McMillan(np.nan), "a must be finite"),
        (lambda: mh.McMillan(1).round_invariants([1, 2, 3], [1, 2]), r"r must be \(x, y\)"),
        (lambda: mh.GaussianBeam("1"), "a must be a number"),
        (lambda: mh.HollowBeam(1, 1), "inner must be"),
        (lambda: mh.RadialProfile([0, 1], [1]), "differ in length"),
        (lambda: mh.RadialProfile([1], [1]), "2 to"),
        (lambda: mh.RadialProfile([-1, 0, 1], [0, 1, 0]), "give one side"),
        (lambda: mh.RadialProfile([0, 2, 1], [1, 1, 1]), "1 follows 2"),
        (lambda: mh.RadialProfile([0, 1], [1, -0.1]), "-0.1 at r = 1"),
        (lambda: mh.RadialProfile([0, 1], [0, 0]), "zero everywhere"),
        (lambda: mh.RadialProfile([0, 1], [1, np.nan]), "density must be finite"),
        (lambda: mh.RadialProfile(["r", "1"], [1, 1]), "r must hold real numbers"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
