import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from force_cases import G
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import mhlens as mh
from mhlens import rf
from mhlens.cli import main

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


def volts(*cavities):
    particles = xt.Particles(p0c=1e9, zeta=np.linspace(-50, 50, 401))
    xt.Line([xt.Drift(length=100), *cavities]).track(particles)
    return particles.ptau * 1e9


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
def test_a_waveform_comes_back_from_its_force(waveform):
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
        (lambda: rf.truncate(G, 0), "n must"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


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
    error = rf.truncation_cost(rf.suris(qs), [needed - 1, needed], samples=16, turns=300)["error"]
    assert error[needed] < 0.01 < error[needed - 1] and error["all"] == 0


def test_truncation_can_be_worse_than_a_sine():
    table = rf.truncation_cost(rf.suris(0.15), [3, 5, 10, 20], samples=1024, turns=10_000)
    assert table["chaotic"].tolist() == approx([0.64, 0.50, 0.29, 0.02, 0], abs=0.02)
    assert table["area"].is_monotonic_increasing


@pytest.mark.parametrize("rate", [{"harmonic": 2}, {"frequency": 3e6, "absolute_time": True}])
@pytest.mark.parametrize("waveform", [rf.suris(0.1), LOPSIDED, rf.from_waveform(LOPSIDED)])
def test_ordinary_cavities_give_the_same_voltage(waveform, rate):
    cavity = mh.MHCavity(waveform, -1e5, phase=0.8, **rate)
    np.testing.assert_allclose(volts(*rf.to_cavities(cavity, 20)), volts(cavity), atol=1e-3)


def test_cavities_leave_out_empty_harmonics_and_the_mean():
    with pytest.warns(mh.PhysicsWarning, match="mean of 500 V"):
        cavities = rf.to_cavities(mh.MHCavity(mh.Trapezoid(0.1), 1e3, harmonic=2), 6)
    assert [cavity.harmonic for cavity in cavities] == [2, 6, 10]


def test_a_waveform_with_no_bucket_is_flagged():
    table = rf.compare({"offset": mh.Harmonics([0.1], mean_slope=2, shift=0.2)})
    assert table["status"].tolist() == ["no_bucket"] and table["area"].isna().all()


def test_a_flyback_is_flagged_as_a_jump():
    with pytest.warns(mh.PhysicsWarning, match="jumps"):
        table = rf.compare({"G": G}, samples=256, turns=500, window=7)
    assert table["discontinuous"]["G"] and table["status"]["G"] == "ok"


def test_the_command_reproduces_the_reference_table(tmp_path, capsys):
    assert main(["bucket", "--samples", "2048", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv", index_col=["equal", "waveform", "sine_qs"])
    rows = table.sort_index().loc["qs"].loc[["sine", "Suris"]]
    assert rows["area"].tolist() == approx([5.0, 12.4, 5.17, 21.6], rel=0.02)
    assert rows["peak"].tolist() == approx([0.098, 0.824, 0.103, 1.554], abs=5e-4)
    assert rows["chaotic"].tolist() == approx([0, 0.19, 0, 0], abs=0.01)
    assert table.loc["peak"].groupby("sine_qs")["peak"].std().max() < 1e-9
    assert "by tracking" in capsys.readouterr().out and (tmp_path / "comparison.png").exists()


@pytest.mark.parametrize("options", [[], ["--harmonic", "20", "--qs", "0.0127"]])
def test_the_command_speaks_in_a_rings_units(ring, tmp_path, options):
    line = ring((1, xt.Cavity(voltage=1e5, harmonic=20)))
    line.to_json(tmp_path / "ring.json")
    files = ["--lattice", tmp_path / "ring.json", "--out", tmp_path]
    assert main(["bucket", "--samples", "256", *map(str, files), *options]) == 0
    sine, bucket = pd.read_csv(tmp_path / "comparison.csv").iloc[0], rf.Bucket.from_line(line)
    assert sine["voltage"] == approx(1e5 * (sine["qs"] / bucket.qs) ** 2, rel=1e-3)
    assert sine["area_ev_s"] == approx(bucket.area_ev_s * sine["qs"] / bucket.qs, rel=0.04)
    assert (tmp_path / "ring.png").exists() == (not options)


def test_the_picture_of_a_bucket():
    bucket = rf.Bucket(circumference=100, slip_factor=-0.3, p0c=1e9, voltage=1e4, harmonic=1)
    dots, curve, *_ = mh.plot.bucket(bucket, bunch := bucket.matched_bunch(50, 5)).lines
    np.testing.assert_array_equal(dots.get_xdata(), bunch.zeta)
    assert curve.get_ydata().max() == approx(bucket.height, rel=0.01)
