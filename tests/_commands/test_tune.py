import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhlens.cli import main
from mhlens.files import read_turn_by_turn

TUNES = [0.12, 0.31, 0.7]
FOLDED = [0.12, 0.31, 0.3]
ANGLE = 2 * np.pi * np.outer(TUNES, np.arange(60))
X, PX = np.cos(ANGLE), -np.sin(ANGLE)
NAMES = ["BPM.A", "BPM.B", "BPM.C"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tunes(*args):
    assert main(["tune", *map(str, args), "--out", "out", "--overwrite"]) == 0
    return pd.read_csv("out/tunes.csv")


def failure(capsys, *args):
    assert main(["tune", *args]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("names", [None, NAMES])
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("header", [False, True])
def test_every_table_that_pandas_writes(names, transpose, index, header):
    frame = pd.DataFrame(X, index=names)
    (frame.T if transpose else frame).to_csv("data.csv", index=index, header=header)
    table = tunes("data.csv")
    np.testing.assert_allclose(table.tune, FOLDED)
    if names and (header if transpose else index):
        assert table.name.tolist() == NAMES


def test_planes_are_paired_with_their_momenta(capsys):
    columns = {"Turn": range(1, 61), "x [mm]": X[2], "px": PX[2], "y": X[0]}
    pd.DataFrame(columns).to_csv("data.csv", index=False, sep=";", decimal=",")
    table = tunes("data.csv")
    assert table.plane.tolist() == ["x", "y"] and table.folded.tolist() == [False, True]
    np.testing.assert_allclose(table.tune, [0.7, 0.12])
    assert "median tune 0.120000 (or 1 minus it)" in capsys.readouterr().out
    assert tunes("data.csv", "--plane", "y").name.tolist() == ["y"]


def test_a_missing_turn_is_refused_or_warned_of(capsys):
    pd.DataFrame({"x": X[0]}).drop(30).to_csv("data.csv")
    assert "line 32: turn 31 follows turn 29" in failure(capsys, "data.csv")
    with open("data.csv", "w") as file:
        file.writelines("\n" if n == 30 else f"{x}\n" for n, x in enumerate(X[0]))
    tunes("data.csv")
    assert "line 31" in capsys.readouterr().err


def test_numpy_files():
    np.save("rows.npy", X)
    np.save("columns.npy", X.T)
    np.savez("one.npz", X[0])
    np.savez_compressed("both.npz", x=X, px=PX, note=np.array([None]))
    np.testing.assert_allclose(tunes("rows.npy").tune, FOLDED)
    np.testing.assert_allclose(tunes("columns.npy", "--records", "columns").tune, FOLDED)
    np.testing.assert_allclose(tunes("one.npz").tune, [0.12])
    np.testing.assert_allclose(tunes("both.npz").tune, TUNES)


def test_turns_and_band():
    np.save("data.npy", np.concatenate([X[0], 3 * X[1] + X[0], X[2]]))
    part = ("data.npy", "--skip", 60, "--turns", 60)
    assert tunes(*part).tune[0] == pytest.approx(0.31, abs=1e-4)
    assert tunes(*part, "--band", 0.1, 0.2).tune[0] == pytest.approx(0.12, abs=1e-4)


def test_bad_numpy_files(capsys):
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    assert "not object" in failure(capsys, "objects.npy")
    np.savez("two.npz", a=X, b=X)
    assert "['a', 'b']" in failure(capsys, "two.npz")
    with open("huge.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "limit" in failure(capsys, "huge.npy")
    assert "absent.npy" in failure(capsys, "absent.npy")


@pytest.mark.parametrize("format", ["lhc", "sps", "ascii"])
def test_accelerator_formats_are_detected(format, capsys):
    tbt = pytest.importorskip("turn_by_turn")
    x, y = pd.DataFrame(X, index=NAMES), pd.DataFrame(X[::-1], index=NAMES)
    data = tbt.TbtData([tbt.TransverseData(X=x, Y=y)], nturns=60, bunch_ids=[0])
    tbt.write_tbt("data.sdds", data, datatype=format)
    (path,) = Path().glob("data*")  # the ASCII writer chooses its own name
    table = tunes(path)
    assert table.name.tolist() == NAMES * 2 and table.plane.tolist() == list("xxxyyy")
    np.testing.assert_allclose(table.tune, FOLDED + FOLDED[::-1], atol=1e-7)
    assert "iota format" in failure(capsys, path.name, "--format", "iota")


def test_the_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "turn_by_turn", None)
    with open("data.sdds", "w") as file:
        file.write("SDDS1\n")
    assert "mhlens[tbt]" in failure(capsys, "data.sdds")


def test_sps_file(shared):
    pytest.importorskip("turn_by_turn")
    planes = tunes(shared / "turn_by_turn/sps_200turns.sdds").groupby("plane")
    assert planes.size().tolist() == [113, 114]
    assert planes.tune.median().round(4).tolist() == [0.1200, 0.1701]


def test_names_stay_text_and_nothing_is_overwritten(capsys):
    pd.DataFrame(X.T, columns=["=1+1", "@SUM(A1)", "a\x1b[2Jb"]).to_csv("data.csv", index=False)
    assert tunes("data.csv").name.tolist()[:2] == ["'=1+1", "'@SUM(A1)"]
    assert "\x1b" not in capsys.readouterr().out
    assert "--overwrite" in failure(capsys, "data.csv", "--out", "out")


def _sample_files():
    array, archive = io.BytesIO(), io.BytesIO()
    np.save(array, X[0, :20])
    np.savez_compressed(archive, x=X[0, :20])
    columns = pd.DataFrame({"x": X[0, :20]}).round(3).to_csv(index_label="turn")
    rows = pd.DataFrame(X[:, :20], index=NAMES).round(3).to_csv()
    files = {"a.npy": array.getvalue(), "a.npz": archive.getvalue()}
    return {**files, "columns.csv": columns.encode(), "rows.csv": rows.encode()}


FILES = _sample_files()


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400)
@given(
    name=st.sampled_from(sorted(FILES)),
    at=st.integers(0, 300),
    cut=st.sampled_from([0, 1, 5, 1000]),
    patch=st.binary(max_size=3) | st.text('019.,;-e\n"', max_size=3).map(str.encode),
)
def test_damaged_files_give_records_or_a_value_error(tmp_path_factory, name, at, cut, patch):
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(FILES[name][:at] + patch + FILES[name][at + cut :])
    try:
        found = read_turn_by_turn(path)
    except ValueError as error:
        assert name in str(error)
        return
    if all(group.x.shape[1] >= 12 for group in found.records):
        table = found.tunes()
        assert (table.tune.notna() == table.status.isin(["ok", "unconverged"])).all()


def test_primes_are_momenta_and_unlike_tunes_have_no_median(capsys):
    columns = {"X [mm]": X[2], "X' [mrad]": PX[2], "BPH": X[0], "BPV": X[1]}
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    np.testing.assert_allclose(tunes("data.csv").tune, [0.7, 0.12, 0.31])
    assert "tunes from 0.120000 to 0.310000" in capsys.readouterr().out


@pytest.mark.parametrize("second", [0.32, 0.3101])
def test_two_tunes_have_no_median(second, capsys):
    x = np.cos(2 * np.pi * np.outer(np.arange(129), [0.31, second]))
    pd.DataFrame(x, columns=["H", "V"]).to_csv("data.csv", index=False)
    tunes("data.csv")
    printed = capsys.readouterr().out
    assert f"tunes from 0.310000 to {second:.6f}" in printed
    assert "format: text" in printed and "2 record(s), 129 turns: H, V" in printed


@pytest.mark.parametrize(
    "name",
    ["track.obs0001.p0001", "trackone_end", "trackone_ptc", "trackone_bend", "watch.sdds"],
)
def test_files_of_tracking_codes(name, shared):
    table = tunes(shared / "inputs" / name)
    np.testing.assert_allclose(table.tune, table.plane.map({"x": 0.31, "y": 0.32}), atol=1e-8)
    assert set(table.plane) == {"x", "y"}
