import pandas as pd
import pytest

import mhlens as mh
from mhlens.cli import main


def test_certify_writes_and_checks(tmp_path, capsys):
    command = ["certify", "a2", "--set", "l=7/3", "--out", str(tmp_path)]
    assert main(command) == 0
    file = tmp_path / "certificate.json"
    assert mh.Certificate.load(file).map == mh.catalog.get("a2", l="7/3")
    assert (tmp_path / "tessellation.png").stat().st_size > 10_000
    made = capsys.readouterr().out
    assert main(["certify", "--check", str(file)]) == 0
    assert capsys.readouterr().out == made and "integrable: it keeps" in made
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    file.write_text(file.read_text().replace('"-7/3"', '"-4/3"'))
    assert main(["certify", "--check", str(file)]) == 1
    assert "invalid certificate" in capsys.readouterr().err


def test_certify_gives_the_witness_and_the_regime(capsys):
    assert main(["certify", "[{-2,1},{1,2};1]", "--regime"]) == 0
    out = capsys.readouterr().out
    assert "(2/5, 2/5) is a saddle" in out and "regime: chaos in cell" in out


def test_certify_proves_and_checks_a_family(tmp_path, capsys):
    text, file = "[{0,1},{1,l},{2,1},{1,l};-l]", str(tmp_path / "certificate.json")
    assert main(["certify", text, "--where", "l > 0", "--out", str(tmp_path)]) == 0
    made = capsys.readouterr().out
    assert "integrable: proven for every real value with l > 0" in made
    for command in (["--check", file], [text], ["a2", "--family"]):
        assert main(["certify", *command]) == 0
        assert capsys.readouterr().out == made
    assert main(["certify", "--check", file, "--tune", "2"]) == 0
    assert "(2*s-1)/(8*s+4*l)" in capsys.readouterr().out
    assert main(["certify", "alpha3", "--configuration", "dc", "--where", "l1 > 1/2"]) == 0
    assert "not_integrable: at l1 = 2/3" in capsys.readouterr().out


def test_certify_takes_the_trapezoid_with_corners(capsys):
    assert main(["certify", "delta:0"]) == 0
    assert "[{0,1},{1,1},{0,1},{-1,1};0]" in capsys.readouterr().out


@pytest.mark.parametrize("workers", ["1", "2"])
def test_search(tmp_path, capsys, workers):
    command = ["search", "--pieces", "2", "--slopes", "-2", "2", "--max-length", "2"]
    assert main([*command, "--workers", workers, "--out", str(tmp_path)]) == 0
    assert "3 integrable (invariant)" in capsys.readouterr().out
    table, expected = pd.read_csv(tmp_path / "search.csv"), mh.search(2, range(-2, 3), 2)
    pd.testing.assert_frame_equal(table[["force", "jitter"]], expected[["force", "jitter"]])


@pytest.mark.parametrize(
    ("command", "fault"),
    [
        (["certify"], "give a FORCE"),
        (["certify", "delta:0.1"], "needs a PiecewiseLinear"),
        (["certify", "H"], "is no force"),
        (["certify", "[{1,2}"], "cannot read"),
        (["certify", "a2", "--set", "l"], "NAME=VALUE"),
        (["certify", "a2", "--set", "m=x"], "m must be"),
        (["certify", "[{1,2};0]", "--set", "l=2"], "maps of the catalogue"),
        (["certify", "--check", "absent.json"], "absent.json"),
        (["certify", "--check", "absent.json", "--torus"], "from the file"),
        (["certify", "--check", "absent.json", "--where", "l > 0"], "from the file"),
        (["certify", "a2", "--where", "l > -1"], "can be negative"),
        (["certify", "a2", "--family", "--set", "l=2"], "for one map"),
        (["certify", "a2", "--tune", "1"], "for a family"),
        (["search", "--pieces", "2", "--slopes", "3", "1"], "LOW HIGH"),
        (["search", "--pieces", "2", "--denominator", "1000000000"], "slopes must hold"),
    ],
)
def test_errors_are_one_line(capsys, command, fault):
    assert main(command) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert fault in line
