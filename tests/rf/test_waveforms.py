import numpy as np
import pytest
from force_cases import G
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import mhlens as mh
from mhlens import rf

Q = np.linspace(-np.pi, np.pi, 20_001)[1:-1]
LOPSIDED = mh.Harmonics([1, 0.2], [0.3, -0.1], period=3)
SHAPES = {
    "sine": rf.sine,
    "suris": rf.suris,
    "trapezoid": rf.trapezoid,
    "square": rf.square,
    "sawtooth": rf.sawtooth,
    "harmonics": lambda *qs, **peak: rf.harmonics([1, -0.25], *qs, **peak),
    "lopsided": lambda *qs, **peak: rf.from_waveform(LOPSIDED, *qs, **peak),
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_each_has_the_tune_or_the_peak_asked_for(shape):
    m = mh.Map(shape(0.07))
    q = m.fixed_point + 1e-5
    assert mh.tune(m, q, q)["tune"][0] == approx(0.07, abs=1e-7)
    force = shape(peak=0.4)
    assert abs(force(Q) - 2 * Q).max() == approx(0.4, rel=1e-3)
    assert (force.period, force.mean_slope) == (2 * np.pi, 2) and not len(force.jumps)


@given(st.floats(0.001, 0.166))
def test_suris_is_its_closed_form(qs):
    delta = 2 / (2 - 2 * np.cos(2 * np.pi * qs)) - 1
    kick = -2 * np.arctan2(np.sin(Q), delta + np.cos(Q))
    np.testing.assert_allclose(rf.suris(qs)(Q) - 2 * Q, kick, atol=1e-12)


@pytest.mark.parametrize("waveform", [LOPSIDED, LOPSIDED.sample(16), mh.Trapezoid(1e-4, 0.3)])
def test_a_waveform_comes_back_from_its_force(volts, waveform):
    direct = volts(mh.MHCavity(waveform, 1e5, harmonic=1))
    again = volts(mh.MHCavity(rf.from_waveform(waveform), 1e5, harmonic=1))
    size = abs(waveform(Q)).max()
    np.testing.assert_allclose(again * size, direct, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: rf.suris(0.17), "below 1/6"),
        (lambda: rf.suris(), "give qs or peak"),
        (lambda: rf.sine(0.5), "below 1/2"),
        (lambda: rf.sine(0.1, peak=1), "not both"),
        (lambda: rf.harmonics([1, -0.5], 0.1), "give peak"),
        (lambda: rf.square(0.1, eps=0), "give peak"),
        (lambda: rf.harmonics([0]), "zero everywhere"),
        (lambda: rf.barrier(width=0.3), "at most 1"),
        (lambda: rf.from_waveform(G), "must repeat"),
        (lambda: rf.truncate(G, 0), "harmonics must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def trace(path, noise, samples=1000):
    """A sine of 8 kV as an oscilloscope saves it, triggered at some time before its zero."""
    t = (np.arange(samples) / samples - 0.37) * 1e-6
    v = np.sin(2e6 * np.pi * t) + noise * np.random.default_rng(0).standard_normal(samples)
    np.savetxt(path, np.c_[t, 8e3 * v], delimiter=",", header="time,volts")
    return mh.read_waveform(path, period=1e-6)


@pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")
@pytest.mark.parametrize("noise, samples", [(0.01, 1000), (0.01, 100), (0.001, 5000)])
def test_the_slope_of_noise_is_not_taken_for_a_tune(tmp_path, noise, samples):
    w, ring = trace(tmp_path / "w.csv", noise, samples), {"circumference": 100, "p0c": 1e9}
    ring |= {"slip_factor": -0.3, "harmonic": 1}
    noisy, clean = rf.Bucket(**ring, voltage=1, waveform=w), rf.Bucket(**ring, voltage=8e3)
    assert noisy.area_ev_s == approx(clean.area_ev_s, rel=0.01)
    for call in lambda: noisy.qs, lambda: rf.from_waveform(w, 0.05):
        with pytest.raises(mh.PhysicsWarning, match="noisy.*harmonics="):
            call()
    filtered = rf.from_waveform(
        mh.read_waveform(tmp_path / "w.csv", period=1e-6, harmonics=2), 0.05
    )
    np.testing.assert_allclose(filtered(Q), rf.sine(0.05)(Q), atol=1e-3)


@pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")
def test_a_clean_trace_or_a_sharp_shape_is_not_called_noisy(tmp_path):
    w = trace(tmp_path / "w.csv", 0)
    np.testing.assert_allclose(rf.from_waveform(w, 0.05)(Q), rf.sine(0.05)(Q), atol=1e-8)
    for force in rf.square(0.05, eps=0.01), rf.trapezoid(0.05, eps=1e-3), rf.sawtooth(0.05):
        assert force.slope(0) == approx(2 * np.cos(0.1 * np.pi))
    with pytest.raises(ValueError, match="voltage against time.*from_waveform"):
        rf.truncate(w, 3)


@pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")
def test_the_chaos_of_rounded_samples_is_not_taken_for_the_shapes(tmp_path):
    path, angle = tmp_path / "w.csv", np.arange(1000) * np.pi / 500
    np.savetxt(path, np.c_[np.arange(1000), 8e3 * np.sin(angle)], fmt="%.2E")

    def chaotic(**options):
        force = rf.from_waveform(mh.read_waveform(path, period=1000, **options), 0.02)
        return rf.compare({"trace": force}, samples=64)["chaotic"].item()

    assert chaotic(harmonics=10) == 0
    with pytest.warns(mh.PhysicsWarning, match="coarsely rounded"):
        assert chaotic() > 0.2
