import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mhlens as mh

Q = np.random.default_rng(4).uniform(-12, 12, 500)
H = np.pi / 2


@pytest.mark.parametrize("eps", [1, 0.3, 0.01, 1e-5])
def test_delta_and_pi_are_the_papers(eps):
    delta = (np.arccos((1 - eps) * np.cos(H * Q)) - np.arcsin((1 - eps) * np.sin(H * Q))) / np.pi
    np.testing.assert_allclose(mh.Trapezoid(eps)(Q), delta, atol=1e-13)
    np.testing.assert_allclose(mh.Trapezoid(eps, 1, 1)(Q - 1), delta + Q - 1, atol=1e-13)
    pi = 4 / np.pi * np.arctan(np.sin(H * Q) / eps)
    np.testing.assert_allclose(mh.SquareWave(eps)(Q), pi, atol=1e-12)


@given(
    st.floats(1e-3, 1) | st.floats(-30, 0).map(lambda power: 10**power),
    st.lists(st.integers(-(2**32), 2**32).map(lambda n: n / 2**30), min_size=8, max_size=8),
)
def test_delta_and_its_slope_are_true_to_rounding_however_sharp_the_corner(eps, points):
    f = mh.Trapezoid(eps)
    for q in [*points, 0, 0.5, 1 + 2**-40, 1.5, 2 - 2**-20, 3]:
        with mpmath.workdps(60):
            k, half = 1 - mpmath.mpf(eps), mpmath.mpf(q) / 2
            s, c = k * mpmath.sinpi(half), k * mpmath.cospi(half)
            value = (mpmath.acos(c) - mpmath.asin(s)) / mpmath.pi
            slope = (s / mpmath.sqrt(1 - c * c) - c / mpmath.sqrt(1 - s * s)) / 2
        assert f(q) == pytest.approx(float(value), rel=0, abs=4e-16)
        assert f.slope(q) == pytest.approx(float(slope), rel=0, abs=1e-15)


def test_the_limits_at_eps_zero():
    np.testing.assert_array_equal(
        mh.Trapezoid(0)(Q), mh.parse_force("[{0,1},{1,1},{0,1},{-1,1};0]")(Q)
    )
    np.testing.assert_allclose(
        mh.Trapezoid(0, 0.3, 1, 2)(Q), mh.Trapezoid(1e-20, 0.3, 1, 2)(Q), atol=1e-12
    )
    np.testing.assert_array_equal(mh.SquareWave(0)(Q), 2 * np.sign(np.sin(H * Q)))
    assert mh.SquareWave(0)([-2, 0, 2, 4]).tolist() == [0, 0, 0, 0]
    assert [mh.SquareWave(0).exact(q) for q in (0, 1, 2, "7/2")] == [0, 2, 0, -2]


tenths = st.integers(-30, 30).map(lambda n: n / 10 + 0.013)


@given(tenths, tenths, tenths, tenths, tenths)
def test_suris_on_both_branches(l1, l2, l3, phi, psi):
    q = np.linspace(0, 13, 20_001)
    z = l1 * np.exp(1j * phi) + l2 * np.exp(1j * (psi - q)) + l3 * np.exp(1j * q)
    if abs(z).min() < 0.01:  # unwrapping could not follow it
        return
    principal = 2 * np.arctan(z.imag / z.real)
    given = {"lambda1": l1, "lambda2": l2, "lambda3": l3, "phi": phi, "psi": psi}
    np.testing.assert_allclose(mh.Suris(**given, branch="principal")(q), principal, atol=1e-10)
    np.testing.assert_allclose(mh.Suris(**given)(q), np.unwrap(principal), atol=1e-10)


def test_suris_by_delta():
    np.testing.assert_allclose(mh.Suris(1)(Q), Q, atol=1e-14)
    kick = -2 * np.arctan2(np.sin(Q), 3 + np.cos(Q))
    np.testing.assert_allclose(mh.Suris(3)(Q) - 2 * Q, kick, atol=1e-13)
    assert [mh.Suris(delta).mean_slope for delta in (0.5, 1, 3)] == [0, 1, 2]
    np.testing.assert_allclose(mh.Suris(-1).twin()(Q), -mh.Suris(-1)(-Q), atol=1e-13)
    assert repr(mh.Suris(3)) == "Suris(delta=3.0)"


def test_harmonics():
    f, k = mh.Harmonics([1, 0, 0.5], [0, 2], period=3, mean_slope=-1, shift=4), 2 * np.pi / 3
    expected = 4 - Q + np.sin(k * Q) + 0.5 * np.sin(3 * k * Q) + 2 * np.cos(2 * k * Q)
    np.testing.assert_allclose(f(Q), expected, atol=1e-13)


def kicked(q):
    return 2 * q + 0.9 * math.sin(q)


def kicked_slope(q):
    return 2 + 0.9 * math.cos(q)


def test_custom():
    f, same = mh.Custom(kicked, kicked_slope, 2 * np.pi), mh.Harmonics([0.9], mean_slope=2)
    for method in "__call__", "slope", "potential":
        np.testing.assert_allclose(getattr(f, method)(Q), getattr(same, method)(Q), atol=1e-12)
    np.testing.assert_allclose(f.twin()(Q), -f(-Q))
    assert f.mean_slope == 2
    assert mh.Force.from_dict(f.to_dict(), {"kicked": kicked, "kicked_slope": kicked_slope}) == f
    with pytest.raises(ValueError, match="stores no code"):
        mh.Force.from_dict(f.to_dict())
    sine = mh.Custom(np.sin, np.cos)
    assert sine.sample(interval=(-2, 2))(1.0) == pytest.approx(math.sin(1), abs=1e-11)
    assert sine.potential(np.pi) == pytest.approx(2, abs=1e-13)


@pytest.mark.parametrize(
    "make, name",
    [
        (lambda: mh.Trapezoid(-0.1), "eps"),
        (lambda: mh.Trapezoid(1.1), "eps"),
        (lambda: mh.Trapezoid(0.1, phase=np.nan), "phase"),
        (lambda: mh.SquareWave(np.nan), "eps"),
        (lambda: mh.SquareWave(-1), "eps"),
        (lambda: mh.Suris(2, lambda3=1), "delta or lambda3"),
        (lambda: mh.Suris(2, branch="upper"), "branch"),
        (lambda: mh.Suris(lambda1=0), "lambda1"),
        (lambda: mh.Harmonics([np.nan]), "sin"),
        (lambda: mh.Harmonics([1], period=0), "period"),
        (lambda: mh.Custom(kicked, np.cos), "slope is not the derivative"),
        (lambda: mh.Custom(kicked, kicked_slope, period=3), "period = 3 is wrong"),
        (lambda: mh.Custom(lambda q: str(q).split(), np.cos), "numba cannot compile function"),
        (lambda: mh.Custom(1, 2), "function"),
        (lambda: mh.Suris(2).exact(1), "piecewise-linear"),
    ],
)
def test_errors_name_the_argument(make, name):
    with pytest.raises((ValueError, TypeError), match=name):
        make()
