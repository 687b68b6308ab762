"""One name for one thing; the older names still work."""

import importlib.metadata
import runpy
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mhlens as mh
from mhlens import cli
from mhlens._commands._inputs import read_force

NEW = ["chaotic", "chaotic_low", "chaotic_high", "lost"]
OLD = ["fraction", "low", "high", "escaped"]
RING = {"circumference": 40, "slip_factor": -0.5, "p0c": 5e8, "harmonic": 4, "voltage": 1e3}


def test_the_package_lists_every_name_of_its_parts():
    parts = mh.analysis, mh.discovery, mh.elements, mh.forces, mh.lattice, mh.maps
    assert {name for part in parts for name in part.__all__} <= set(mh.__all__)


def test_a_checkout_without_metadata_has_a_version(monkeypatch):
    def missing(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "version", missing)
    assert runpy.run_path(mh._version.__file__)["VERSION"] == "0+unknown"


def test_a_volume_and_a_scan_give_their_shares_under_both_names():
    family = lambda k: mh.Map(mh.Harmonics([k], mean_slope=2), torus=True)  # noqa: E731
    volume = mh.chaotic_volume(family(2.0), 64, 1000)
    shares = [getattr(volume, name) for name in NEW]
    assert shares == [getattr(volume, name) for name in OLD]
    assert volume.chaotic_low < (volume.orbits.verdict == "chaotic").mean() == volume.chaotic
    assert volume.chaotic < volume.chaotic_high and volume.lost == 0
    row = mh.smoothing_scan(family, [2.0], 64, 1000).iloc[0]
    assert row[NEW].tolist() == row[OLD].tolist() == shares


@pytest.mark.filterwarnings("ignore:.*other versions")
def test_a_scan_of_release_0_1_has_the_new_names_and_plots(fixtures, tmp_path):
    table = mh.load_scan(shutil.copytree(fixtures / "smoothing_scan_v1", tmp_path / "scan"))
    assert table.lost[0] == table.escaped[0] == 0.953125 and table.attrs["complete"]
    for names in (NEW, OLD):
        ax = mh.plot.smoothing_scan(table.drop(columns=names))
        assert list(ax.lines[-1].get_ydata()) == [0.953125]
    plt.close("all")


@pytest.mark.parametrize(
    "command", ["scan", "search --pieces 3", "design --spread 0.04 --emittance 1e-6"]
)
@pytest.mark.parametrize("flag", ["--folder", "--keep"])
def test_the_folder_of_a_scan_has_both_flags(command, flag):
    assert cli._parser().parse_args([*command.split(), flag, "points"]).folder.name == "points"


@pytest.mark.parametrize(
    "paper, word, kind", [("Delta", "trapezoid", mh.Trapezoid), ("Pi", "square", mh.SquareWave)]
)
def test_each_spelling_of_a_force_works_or_points_to_the_other(paper, word, kind):
    for name in paper, word, kind.__name__:
        assert read_force(f"{name}:0.1") == kind(0.1)
    with pytest.raises(AttributeError, match=f"{paper} is mh.{kind.__name__}"):
        getattr(mh, paper)


def test_a_design_gives_both_tunes_and_its_ranking_the_forces():
    options = {"families": ["SquareWave", "suris"], "samples": 16, "turns": 400, "verify": False}
    design = mh.design.find_lens(mh.design.Optics(4.7, 6.0), 0.02, 1e-6, **options)
    assert design.whole_tune == 4 + design.tune and design.optics.fractional_tune == 0.75
    trace = np.trace(design.line.twiss().R_matrix[:2, :2])
    assert trace == pytest.approx(2 * np.cos(2 * np.pi * design.tune)) and 0.7 < design.tune < 0.75
    assert f"(fractional; whole {design.whole_tune:.6f})" in str(design)
    assert design.chaotic_low <= design.chaotic < design.chaotic_high
    assert set(design.ranking.family) == {"pi", "suris"} and design.ranking.force[0] == design.force
    for row in design.ranking.itertuples():
        assert 1 - np.arccos(row.force.slope(0.0) / 2) / (2 * np.pi) == pytest.approx(row.tune)


def test_a_waveform_of_one_sign_points_to_the_centred_one():
    with pytest.raises(ValueError, match=r"keeps one sign.*mh\.rf\.trapezoid"):
        mh.rf.Bucket(**RING, waveform=mh.Trapezoid(0.1))
    with pytest.raises(ValueError, match="energy gain per turn$"):
        mh.rf.Bucket(**RING, energy_gain=2e3)


def test_the_peak_voltage_is_shown():
    wave = mh.SquareWave(0.1)
    peak = 1e3 * abs(wave(np.linspace(0, wave.period, 100_001))).max()
    assert peak > 1500
    for waveform, expected in (wave, peak), (mh.rf.square(), 1e3):
        bucket = mh.rf.Bucket(**RING, waveform=waveform, energy_gain=100)
        assert bucket.peak_voltage == pytest.approx(expected)
        assert mh.MHCavity(waveform, -1e3).peak_voltage == pytest.approx(expected)
        assert f"{expected:.4g}" in repr(bucket)


def test_a_buckets_tunes_plot_as_a_spectrum():
    table = mh.rf.Bucket(**RING).synchrotron_tune([0.5, 1.0])
    drawn = pd.DataFrame(mh.plot.spectrum(table).lines[0].get_xydata())
    assert drawn.to_numpy().tolist() == table[["amplitude", "tune"]].to_numpy().tolist()
    plt.close("all")


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m: mh.spectrum(m, [0.1, 0.2]), "symmetry line, 1 or 2: pass the amplitudes as s="),
        (lambda m: mh.chaotic_volume(m, 2**26 + 1), "1 and 67,108,864, not 67,108,865"),
        (lambda m: mh.tune(m, 0.1, 0.1, 3), "between 16 and 1,000,000,000,000, not 3"),
        (lambda m: mh.spectrum(m, samples=10**9), "between 1 and 100,000,000,"),
        (lambda m: mh.rf.Bucket(**RING).matched_bunch(1e9, 0.1), "between 1 and 100,000,000,"),
        (lambda m: mh.rf.truncate(mh.rf.sine(), 1001), "between 1 and 1,000,"),
        (lambda m: mh.smooth(m.force, 1e-12), "between .*e-09 and half the period"),
    ],
)
def test_messages_give_the_cause_and_the_caps(call, message):
    with pytest.raises(ValueError, match=message):
        call(mh.catalog.get("G"))
