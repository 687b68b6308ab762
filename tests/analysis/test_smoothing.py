"""Smoothing scans that are extended, or that lose orbits."""

import shutil
from functools import partial

import pandas as pd
import pytest

import mhlens as mh
from mhlens._commands import scan as command

pytestmark = pytest.mark.filterwarnings("ignore:.*other versions")
scan = partial(mh.smoothing_scan, samples=64, turns=1000)
WIDE = (-3, 3), (-3, 3)


def henon(eps):
    return mh.PiecewisePolynomial([0], [[0, eps, 1]])


def test_a_folder_takes_more_eps_of_its_own_family_only(tmp_path):
    scan(mh.Trapezoid, [0.1, 0], folder=tmp_path)
    for eps, reused in ([0.01, 0.1], 1), ([0, 0.01, 0.1], 3):
        table = scan(mh.Trapezoid, eps, folder=tmp_path)
        pd.testing.assert_frame_equal(table, scan(mh.Trapezoid, eps))
        assert table.attrs["reused"] == reused
    with pytest.raises(ValueError, match="another scan"):
        scan(mh.SquareWave, [0.3], folder=tmp_path)


def test_families_that_share_their_first_member_are_not_mixed_up(tmp_path):
    scan(mh.Trapezoid, [0], folder=tmp_path)
    scan(mh.Trapezoid, [0.1], folder=tmp_path)
    rounded = partial(mh.smooth, mh.Trapezoid(0))
    pd.testing.assert_frame_equal(scan(rounded, [0.1], folder=tmp_path), scan(rounded, [0.1]))


def test_a_folder_of_release_0_1_is_extended_and_its_losses_flagged(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "smoothing_scan_v1", tmp_path / "scan")
    table = scan(henon, [0.3, 0.1], region=WIDE, folder=folder)
    assert table.attrs["reused"] == 1 and (table.escaped > 0.5).all()
    assert table.status.tolist() == ["escaped", "escaped"]
    assert mh.load_scan(folder).status[1] == "escaped"


def test_the_command_prints_a_table_with_losses(tmp_path, capsys):
    paths = [tmp_path / name for name in command.FILES]
    command.report(henon, [0.1], paths, samples=64, turns=1000, region=WIDE)
    assert "% of the orbits left" in capsys.readouterr().out and paths[1].exists()
