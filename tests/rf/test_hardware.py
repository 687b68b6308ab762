import numpy as np
import pytest
from pytest import approx

import mhlens as mh
from mhlens import rf

LOPSIDED = mh.Harmonics([1, 0.2], [0.3, -0.1], period=3)


def test_truncation_gives_the_fourier_series():
    force, n = rf.suris(0.15), np.arange(1, 21)
    series = rf.truncate(force, 20)
    assert series.sin == approx(2 * (-1.0) ** n / (n * force.lambda3**n), abs=1e-10)
    assert not len(series.cos) and series.shift == 0
    saw = rf.truncate(rf.sawtooth(peak=np.pi, flyback=0), 20)
    assert saw.sin == approx(2 * (-1.0) ** n / n, abs=1e-9)
    linear = rf.truncate(mh.Harmonics(mean_slope=1, period=3), 20, window=5)  # all fly-back
    assert linear.sin == approx(saw.sin, abs=1e-9)


@pytest.mark.parametrize("qs, needed", [(0.05, 2), (0.1, 3), (0.15, 9), (0.16, 22)])
def test_the_harmonics_that_suris_needs_for_one_percent(qs, needed):
    error = rf.truncation_cost(rf.suris(qs), [needed - 1, needed], samples=16, turns=300)[
        "voltage_error"
    ]
    assert error[needed] < 0.01 < error[needed - 1] and error["all"] == 0


def test_truncation_can_be_worse_than_a_sine():
    table = rf.truncation_cost(rf.suris(0.15), [3, 10], samples=1024, turns=10_000)
    assert table["chaotic"].tolist() == approx([0.64, 0.29, 0], abs=0.02)
    assert table["area"].is_monotonic_increasing


@pytest.mark.parametrize("rate", [{"harmonic": 2}, {"frequency": 3e6, "absolute_time": True}])
@pytest.mark.parametrize("waveform", [rf.suris(0.1), LOPSIDED, rf.from_waveform(LOPSIDED)])
def test_ordinary_cavities_give_the_same_voltage(volts, waveform, rate):
    cavity = mh.MHCavity(waveform, -1e5, phase=0.8, **rate)
    np.testing.assert_allclose(volts(*rf.to_cavities(cavity, 20)), volts(cavity), atol=1e-3)


def test_cavities_leave_out_empty_harmonics_and_the_mean():
    with pytest.warns(mh.PhysicsWarning, match="mean of 500 V"):
        cavities = rf.to_cavities(mh.MHCavity(mh.Trapezoid(0.1), 1e3, harmonic=2), 6)
    assert [cavity.harmonic for cavity in cavities] == [2, 6, 10]


def test_a_voltage_shape_given_for_a_map_warns():
    with pytest.warns(mh.PhysicsWarning, match="from_waveform"):
        mh.rf.truncate(mh.Harmonics([1, -0.25]), 2)
