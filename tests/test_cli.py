import json

import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from oracles import tune_of_g

import mhlens as mh
from mhlens._commands import _output
from mhlens.cli import main

QUICK = ["--samples", "32", "--turns", "1e3"]
MADX = """
qf: multipole, knl={0, 0.21};
qd: multipole, knl={0, -0.2};
cell: sequence, l=10;
qf, at=0; qd, at=5;
endsequence;
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_demo(tmp_path, capsys):
    assert main(["demo", "--out", "out"]) == 0
    assert "locks to 1/5 from s = -1.000 to 1.000" in capsys.readouterr().out
    tunes = pd.read_csv("out/spectrum.csv").query("line == 1 and status == 'ok'")
    np.testing.assert_allclose(tunes.tune, tune_of_g(tunes.s), atol=1e-6)
    volume = pd.read_csv("out/volume.csv", index_col="eps")
    assert volume.fraction[0] == 0 and volume.low[0.01] < 0.044 < volume.high[0.01]
    assert len(list(tmp_path.glob("out/*.png"))) == 7 and len(list(tmp_path.iterdir())) == 1


def test_study_overwrites_nothing_unasked(tmp_path, capsys):
    arguments = ["study", "a2", "--set", "l=1/2", "--set", "m=1", *QUICK]
    assert main(arguments) == 0
    assert (
        pd.read_csv("mhlens-study/plateaus.csv").query("is_global").denominator.tolist() == [6] * 4
    )
    (tmp_path / "mhlens-study/chaos.csv").write_text("mine")
    assert main(arguments) == 1 and "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "mhlens-study/chaos.csv").read_text() == "mine"


def test_study_of_a_madx_ring(tmp_path, capsys):
    (tmp_path / "cell.madx").write_text(MADX + "select, flag=error;")
    ring = ["--lattice", "cell.madx", "--p0c", "1e9", "--at", "2.5", "--plane", "y"]
    assert main(["study", "[{1;2}, {2;1}, {0;1}; 0]", *ring, *QUICK]) == 0
    warned = capsys.readouterr().err
    assert "mhlens: warning: the force has a kink" in warned and "passed over 1 of" in warned
    tunes = pd.read_csv("mhlens-study/spectrum.csv").query("line == 2 and status == 'ok'")
    np.testing.assert_allclose(tunes.tune, tune_of_g(tunes.s, 2), atol=1e-5)
    assert mh.Ring(xt.load("mhlens-study/line.json")).plane == "y"
    assert main(["scan", "G", *ring, *QUICK, "--eps", "0", "0.3"]) == 0
    assert pd.read_csv("mhlens-scan/volume.csv").eps.tolist() == [0, 0.3]


def test_a_force_file_with_no_period_or_fixed_point(tmp_path, capsys):
    force = mh.PiecewisePolynomial([0], [[2, 0, 1]])
    (tmp_path / "force.json").write_text(json.dumps(force.to_dict()), encoding="utf-8-sig")
    assert main(["study", "force.json", *QUICK]) == 0
    printed = capsys.readouterr().out
    assert "lost 1.0000" in printed and "no fixed point" in printed


def test_scan_gives_the_librarys_numbers():
    assert (
        main(["scan", "--eps", "0.01", "--samples", "512", "--turns", "5000", "--keep", "kept"])
        == 0
    )
    expected = mh.smoothing_scan(mh.Trapezoid, [0.01], 512, 5000).fraction[0]
    assert pd.read_csv("mhlens-scan/volume.csv").fraction[0] == expected > 0
    assert mh.load_scan("kept").fraction[0] == expected


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("study H", "'H' is no force"),
        ("study [{1,0};0]", "lengths must be positive"),
        ("study delta:-1", "eps"),
        ("study suris", "needs its parameter"),
        ("study absent.json", "absent.json"),
        ("study G --at 3", "--at needs --lattice"),
        ("study G --lattice absent.json --at 3", "no file"),
        ("study G --lattice junk.madx", "needs --at"),
        ("study G --lattice junk.madx --at 3", "cannot load junk.madx"),
        ("study G --lattice program.py --at 3", "is a program"),
        ("study G --lattice cell.madx --at 3", "--p0c"),
        ("study G --lattice cell.madx --at 3 --line ring", "choose --line"),
        ("study G --lattice cell.madx --at 30 --p0c 1e9", "outside the line"),
        ("study G --lattice cell.madx --at 3 --p0c 2", "in eV"),
        ("study a2 --set l", "NAME=VALUE"),
        ("study a2 --set l=x", "l must be a number"),
        ("scan suris:2", "piecewise"),
        ("scan --eps -1", "eps"),
        ("scan --turns 1e30", "--turns"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(arguments, message, tmp_path, capsys):
    for name, text in {"cell.madx": MADX, "junk.madx": "a: b, c=;;(", "program.py": ""}.items():
        (tmp_path / name).write_text(text)
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("mhlens: error:") and message in line
    assert len(list(tmp_path.iterdir())) == 3


def test_text_stays_text_in_a_csv(tmp_path):
    _output.write_csv(
        pd.DataFrame({"=a": ["=1+1", "@x", "bpm"], "b": [-1, 2, 3]}), tmp_path / "t.csv"
    )
    assert (tmp_path / "t.csv").read_text().split() == ["'=a,b", "'=1+1,-1", "'@x,2", "bpm,3"]


@pytest.mark.parametrize("flag", [[], ["--fast"], ["--xtrack"]])
def test_samples_and_turns_bound_a_study(flag, tmp_path, monkeypatch, capsys):
    mh.demo_ring().to_json(tmp_path / "ring.json")
    runs, run_blocks = [], mh.maps._dynamics.run_blocks

    def counted(job, orbits, turns, **options):
        runs.append((orbits, turns))
        run_blocks(job, orbits, turns, **options)

    monkeypatch.setattr("mhlens.maps._dynamics.run_blocks", counted)
    ring = ["--lattice", str(tmp_path / "ring.json"), "--at", "1", "--plane", "y", *flag]
    assert (
        main(
            [
                "study",
                "G",
                *ring,
                "--samples",
                "16",
                "--turns",
                "100",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    assert sum(orbits * turns for orbits, turns in runs) < 50 * 16 * 100
    assert ("passed, with tunes within" in capsys.readouterr().out) == (flag != ["--xtrack"])
