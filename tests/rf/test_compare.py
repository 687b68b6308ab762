import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from force_cases import G
from pytest import approx

import mhlens as mh
from mhlens import rf
from mhlens.cli import main


def test_a_waveform_with_no_bucket_is_flagged():
    table = rf.compare({"offset": mh.Harmonics([0.1], mean_slope=2, shift=0.2)})
    assert table["status"].tolist() == ["no_bucket"] and table["area"].isna().all()


def test_a_flyback_is_flagged_as_a_jump():
    with pytest.warns(mh.PhysicsWarning, match="jumps"):
        table = rf.compare({"G": G}, samples=256, turns=500, window=7)
    assert table["discontinuous"]["G"] and table["status"]["G"] == "ok"


def test_the_reference_table():
    forces = {(shape, qs): shape(qs) for shape in (rf.sine, rf.suris) for qs in (0.05, 0.15)}
    table = rf.compare(forces, samples=2048)
    assert table["area"].tolist() == approx([5.0, 12.4, 5.17, 21.6], rel=0.02)
    assert table["peak"].tolist() == approx([0.098, 0.824, 0.103, 1.554], abs=5e-4)
    assert table["chaotic"].tolist() == approx([0, 0.19, 0, 0], abs=0.01)


def test_the_command_reproduces_the_reference_table(tmp_path, capsys):
    assert main(["bucket", "--samples", "2048", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "comparison.csv", index_col=["equal", "waveform", "sine_qs"])
    rows = table.sort_index().loc["qs"].loc[["sine", "Suris"]]
    assert rows["area"].tolist() == approx([5.0, 12.4, 5.17, 21.6], rel=0.02)
    assert rows["peak"].tolist() == approx([0.098, 0.824, 0.103, 1.554], abs=5e-4)
    assert rows["chaotic"].tolist() == approx([0, 0.19, 0, 0], abs=0.01)
    assert table.loc["peak"].groupby("sine_qs")["peak"].std().max() < 1e-9
    assert (
        "Tracking gives area" in capsys.readouterr().out and (tmp_path / "comparison.png").exists()
    )


@pytest.mark.parametrize("options", [[], ["--harmonic", "20", "--qs", "0.0127"]])
def test_the_command_speaks_in_a_rings_units(ring, tmp_path, options):
    line = ring((1, xt.Cavity(voltage=1e5, harmonic=20)))
    line.to_json(tmp_path / "ring.json")
    files = ["--lattice", tmp_path / "ring.json", "--out", tmp_path]
    assert main(["bucket", "--samples", "256", "--turns", "800", *map(str, files), *options]) == 0
    sine, bucket = pd.read_csv(tmp_path / "comparison.csv").iloc[0], rf.Bucket.from_line(line)
    assert sine["voltage"] == approx(1e5 * (sine["qs"] / bucket.qs) ** 2, rel=1e-3)
    assert sine["area_ev_s"] == approx(bucket.area_ev_s * sine["qs"] / bucket.qs, rel=0.04)
    assert (tmp_path / "ring.png").exists() == (not options)


def test_the_picture_of_a_bucket():
    bucket = rf.Bucket(circumference=100, slip_factor=-0.3, p0c=1e9, voltage=1e4, harmonic=1)
    dots, curve, *_ = mh.plot.bucket(bucket, bunch := bucket.matched_bunch(50, 5)).lines
    np.testing.assert_array_equal(dots.get_xdata(), bunch.zeta)
    assert curve.get_ydata().max() == approx(bucket.height, rel=0.01)


def test_the_command_compares_a_flat_bucket_and_a_file_where_it_can(tmp_path, capsys):
    angle = np.arange(64) * np.pi / 32
    np.savetxt(tmp_path / "w.csv", np.c_[angle, np.cos(3 * angle), np.sin(angle)], header="t a b")
    options = [
        "--ratio",
        "-0.5",
        "--qs",
        "0.05",
        "--samples",
        "64",
        "--turns",
        "300",
        "--truncate",
        "3",
    ]
    files = ["--waveform", str(tmp_path / "w.csv"), "--out", str(tmp_path)]
    assert (
        main(["bucket", *options, *files, "--columns", "0", "b", "--period", str(2 * np.pi)]) == 0
    )
    assert "double harmonic has no small-amplitude tune" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "comparison.csv", index_col=["equal", "waveform"])
    assert "double harmonic" not in table.loc["qs"].index
    assert table["qs"]["peak", "double harmonic"] == 0
    assert np.ptp(table["peak"]["peak"]) < 1e-9 and (tmp_path / "comparison.png").exists()
    assert table["smooth_area"]["qs", "w.csv"] == approx(16 * 2 * np.sin(0.05 * np.pi), rel=1e-5)


def test_a_rings_units_are_not_given_beyond_zero_momentum():
    ring = {"circumference": 157.08, "slip_factor": -0.6708, "p0c": 5.708e8, "harmonic": 1}
    forces = {"weak": rf.sine(0.01), "strong": rf.suris(0.15)}
    with pytest.warns(mh.PhysicsWarning, match="reach zero momentum"):
        table = rf.compare(forces, 256, 1000, bucket=rf.Bucket(**ring, voltage=1))
    assert table.loc["strong", ["area_ev_s", "height"]].isna().all()
    weak = rf.Bucket(**ring, voltage=table["voltage"]["weak"])
    assert (weak.qs, weak.height) == approx((0.01, table["height"]["weak"]))


def test_the_default_horizon_goes_with_the_slow_orbits():
    row = rf.compare({"sharp": rf.square(peak=1e-5, eps=1e-4)}, samples=64).iloc[0]
    period = 4 * np.sqrt(2 * np.pi / 1e-5)  # of the widest orbit, under a constant force
    assert row["qs"] * period > 50 and row["turns"] > 4 * period
    assert row["chaotic_low"] <= row["chaotic"] < row["chaotic_high"]
