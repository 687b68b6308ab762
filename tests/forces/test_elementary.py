import mpmath
import numpy as np
import pytest

from mhlens.forces._elementary import (
    arcsine,
    atan2,
    cell,
    complex_sincos,
    complex_sqrt,
    log,
    sincos,
)

ULP = np.finfo(float).eps


def test_sine_and_cosine_are_good_to_two_ulp():
    rng = np.random.default_rng(0)
    for t in [*rng.uniform(-9, 9, 500), *rng.uniform(-1e9, 1e9, 50), 1e-200, 0.5, 1, -2, 3, 1e15]:
        with mpmath.workdps(40):
            half = mpmath.mpf(t) / 2
            expected = float(mpmath.sinpi(half)), float(mpmath.cospi(half))
        assert sincos(float(t)) == pytest.approx(expected, rel=2 * ULP, abs=0)


def test_atan2_is_good_to_three_ulp():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(2000, 2)) * 10.0 ** rng.integers(-3, 3, (2000, 2))
    for y, x in [*points, (0.0, 1.0), (0.0, -1.0), (-0.0, -1.0), (1.0, 0.0), (-1.0, -1.0)]:
        assert atan2(y, x) == pytest.approx(np.arctan2(y, x), rel=3 * ULP, abs=0)


def test_nan_and_inf_stay_visible():
    assert np.isnan(
        [sincos(np.nan), sincos(np.inf), (atan2(np.nan, 1.0), atan2(1.0, np.nan))]
    ).all()


@pytest.mark.parametrize("period", [3.0, 7.0, 49.0, 2.5])
def test_a_multiple_of_the_period_opens_its_cell(period):
    for n in range(-300, 300):
        assert cell(n * period, period, 1 / period) == n
        assert cell(np.nextafter(n * period, -np.inf), period, 1 / period) == n - 1


def test_the_logarithm_and_the_complex_functions_are_numpys():
    rng = np.random.default_rng(2)
    for x in [*10.0 ** rng.uniform(-300, 300, 200), *rng.uniform(0.5, 2, 200), 1 + 1e-12]:
        assert log(x) == pytest.approx(np.log(x), rel=3 * ULP, abs=0)
    for z in rng.normal(size=(300, 2)) @ [2, 2j]:
        assert complex_sqrt(z) == pytest.approx(np.sqrt(z), rel=4 * ULP)
        assert arcsine(z, np.sqrt(1 - z * z)) == pytest.approx(np.arcsin(z), abs=8 * ULP)
        angle = z * np.pi / 2
        assert complex_sincos(z.real, z.imag) == pytest.approx(
            (np.sin(angle), np.cos(angle)), rel=1e-14
        )
