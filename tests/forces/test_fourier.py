import numpy as np
import pytest

import mhlens as mh
from mhlens.forces._harmonics import series


@pytest.mark.parametrize("count", [1, 7, 10_000])
def test_a_square_wave_has_its_closed_form_despite_its_jumps(count):
    square = mh.PiecewisePolynomial([-0.3, 1.2], [[1], [-1]], period=3)
    rates, amplitudes = series(square, 0.0, count)._waves
    n = np.arange(1, len(rates) + 1)
    expected = -4j / (np.pi * n) * (n % 2) * np.exp(0.3j * rates)
    np.testing.assert_allclose(amplitudes, expected, rtol=0, atol=1e-13)


def test_a_sampled_series_comes_back():
    f = mh.Harmonics([0.5, 0, -0.1], [0.2, 0.3], period=5, mean_slope=3, shift=0.1)
    found, q = series(f.sample(4096), 3.0, 5), np.linspace(-9, 9, 100)
    np.testing.assert_allclose(found(q), f(q), atol=1e-11)
