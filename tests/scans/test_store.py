"""Stored scans give the right table or a clear message, whatever has happened to their files."""

import errno
import hashlib
import json
import math
import os
import shutil
import warnings
from functools import partial

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhlens.scans import _store, load_scan, run_scan

pytestmark = pytest.mark.filterwarnings("ignore:.*other versions")

same = partial(pd.testing.assert_frame_equal, check_exact=True)
IDENTITY = {"kind": "inverse", "seed": 3}
POINTS = [{"x": 0.1}, {"x": 0.0}]
TABLE = pd.DataFrame({"x": [0.1, 0.0], "y": [10.0, math.inf], "name": "Δ", "status": "ok"})
FILES = ["scan.json", "pieces/000000.json", "pieces/000001.json"]
PIECE = FILES[1]

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=20),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "status", "$float", "numpy"]), inner)
    ),
    max_leaves=5,
)


def inverse(point):
    return [{**point, "y": 1 / point["x"] if point["x"] else math.inf, "name": "Δ"}]


def resume(folder, task=inverse, points=POINTS, identity=IDENTITY):
    return run_scan(task, points, identity=identity, folder=folder)


def rewrite(path, **changes):
    """Change fields, and renew the checksum as the manual defines it."""
    content = json.loads(path.read_text()) | changes
    del content["sha256"]
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    path.write_text(json.dumps(content | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def fresh(fixtures, tmp_path_factory):
    return lambda: shutil.copytree(fixtures / "scan_v1", tmp_path_factory.mktemp("copy") / "scan")


@pytest.fixture
def folder(fresh):
    return fresh()


def test_version_1_is_read_and_resumed(folder):
    same(load_scan(folder), TABLE)
    assert load_scan(folder).attrs == {"complete": True, "identity": IDENTITY}
    same(resume(folder, pytest.fail, identity={"seed": 3, "kind": "inverse"}), TABLE)


def test_every_piece_says_where_it_comes_from(tmp_path):
    resume(tmp_path)
    assert set(snapshot(tmp_path)) == {tmp_path / name for name in FILES}
    piece = json.loads((tmp_path / FILES[2]).read_text(), parse_constant=pytest.fail)
    assert (piece["format_version"], piece["identity"], piece["point"]) == (1, IDENTITY, POINTS[1])
    assert {"python", "mhlens", "numpy", "numba", "xtrack"} <= set(piece["versions"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"identity": {**IDENTITY, "seed": 4}}, "'seed' is 3 there and 4 here"),
        ({"identity": {**IDENTITY, "turns": None}}, "'turns' is absent there and null here"),
    ],
)
def test_another_scan_is_refused(folder, change, message):
    before = snapshot(folder)
    with pytest.raises(ValueError, match=f"holds another scan .{message}"):
        resume(folder, **change)
    assert snapshot(folder) == before


def test_points_may_be_added_dropped_repeated_and_reordered(folder, capsys):
    computed, before = [], snapshot(folder)

    def noted(point):
        computed.append(point["x"])
        return inverse(point)

    points = [{"x": x} for x in (4.0, 0.0, 4.0, 0.5)]
    table = resume(folder, noted, points)
    same(table, resume(None, points=points))
    assert computed == [4, 4, 0.5] and table.attrs["reused"] == 1
    assert f"reusing 1 of 4 points from {folder}; computing 3" in capsys.readouterr().err
    assert resume(folder, pytest.fail, points[::-1] + POINTS[:1]).y.tolist()[::2] == [
        2,
        math.inf,
        10,
    ]
    assert load_scan(folder).x.tolist() == [0.1, 0, 4, 4, 0.5]
    assert before.items() <= snapshot(folder).items()


def test_added_points_of_version_1_are_read(folder, fixtures):
    shutil.copytree(fixtures / "scan_v1_added", folder, dirs_exist_ok=True)
    assert load_scan(folder).y.tolist() == [10, math.inf, 0.25]
    rewrite(folder / "added/000000.json", identity={})
    with pytest.raises(ValueError, match="000000.json is of another scan"):
        resume(folder)


def test_two_runs_may_add_different_points_at_once(folder, monkeypatch):
    def another_run(_):
        monkeypatch.undo()
        resume(folder, points=[{"x": 2}])

    monkeypatch.setattr(os, "fsync", another_run)
    assert resume(folder, points=[{"x": 4}]).y.tolist() == [0.25]
    assert load_scan(folder).y.tolist() == [10, math.inf, 0.5, 0.25]


def test_of_two_scans_that_start_at_once_the_slower_is_refused(tmp_path, folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: shutil.copy(folder / "scan.json", tmp_path))
    with pytest.raises(ValueError, match="holds another scan"):
        resume(tmp_path, identity={"kind": "slower"})


def test_other_files_are_refused_unless_they_join_a_scan(tmp_path, folder):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(ValueError, match=r"other files \(notes.txt\)"):
        resume(tmp_path)
    with pytest.raises(ValueError, match="is a file, not a folder"):
        resume(tmp_path / "notes.txt")
    with pytest.raises(FileNotFoundError, match="has no scan.json"):
        load_scan(tmp_path)
    assert os.listdir(tmp_path) == ["notes.txt"]
    (folder / "notes.txt").touch()
    same(resume(folder), TABLE)


def test_draft_of_a_killed_run_is_ignored(tmp_path):
    (tmp_path / ".1234.tmp").write_text('{"format_ver')
    same(resume(tmp_path), TABLE)


def test_file_system_without_hard_links(tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", link)
    resume(tmp_path)
    same(load_scan(tmp_path), TABLE)


def test_misplaced_piece_is_refused(folder):
    shutil.copy(folder / FILES[2], folder / PIECE)
    with pytest.raises(ValueError, match="000000.json is of another scan or point"):
        resume(folder)


@pytest.mark.parametrize("name", FILES[:2])
def test_newer_format_is_refused_and_not_overwritten(folder, name):
    rewrite(folder / name, format_version=2)
    before = snapshot(folder)
    for read in (load_scan, resume):
        with pytest.raises(ValueError, match="format version 2.*upgrade mhlens"):
            read(folder)
    assert snapshot(folder) == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_again_by_an_editor(folder, encoding):
    for name in FILES:
        text = json.dumps(json.loads((folder / name).read_text()), indent=2, ensure_ascii=False)
        (folder / name).write_text(text, encoding=encoding, newline="\r\n")
    same(load_scan(folder), TABLE)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "Expecting value"),
        (lambda text: "[]", "not a JSON object"),
        (lambda text: "{}", "no valid format version"),
        (lambda text: text.replace("0.1", "0.2"), "does not match its checksum"),
        (lambda text: text.replace("0.1", "[" * 40 + "]" * 40), "nested more than 32 deep"),
        (lambda text: "[" * 10**6, "nested more than 32 deep"),
        (lambda text: "9" * 10**6, "more than 1000 digits"),
    ],
)
def test_damaged_piece_is_computed_again_and_damaged_scan_refused(folder, damage, message):
    (folder / PIECE).write_text(damage((folder / PIECE).read_text()))
    with pytest.warns(UserWarning, match=f"000000.json is damaged.*{message}"):
        same(resume(folder), TABLE)
    same(load_scan(folder), TABLE)
    (folder / "scan.json").write_text(damage((folder / "scan.json").read_text()))
    with pytest.raises(ValueError, match=f"scan.json is damaged.*{message}"):
        resume(folder)


def test_size_limits(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(_store, "MAX_POINTS", 1)
    with pytest.raises(ValueError, match="more than 1 points"):
        load_scan(folder)
    monkeypatch.setattr(_store, "MAX_BYTES", 100)
    for action in (partial(load_scan, folder), partial(resume, tmp_path)):
        with pytest.raises(ValueError, match="larger than the limit of 100 bytes"):
            action()


def test_whatever_is_deep_enough_to_be_written_can_be_read(tmp_path):
    value = math.inf
    for _ in range(30):
        value = [value]
    scan = partial(resume, tmp_path, points=[{"v": value}], identity={"v": [value]})
    scan(task=lambda point: [point])
    assert scan(task=pytest.fail).v[0] == value
    with pytest.raises(ValueError, match="nested more than 32 deep"):
        scan(points=[{"v": [value]}])


@pytest.mark.filterwarnings("ignore:.*missing")
@given(st.sampled_from(FILES), st.integers(0, 500), st.integers(0, 9), st.binary(max_size=4))
def test_changed_bytes_never_give_a_wrong_table(fresh, name, at, cut, insert):
    folder = fresh()
    data = (folder / name).read_bytes()
    at %= len(data)
    (folder / name).write_bytes(data[:at] + insert + data[at + cut :])
    try:
        table = load_scan(folder)
    except ValueError as error:
        assert name in str(error)
        assert name == "scan.json" or "upgrade" in str(error)
    else:
        kept = TABLE if table.attrs["complete"] else TABLE.drop(FILES.index(name) - 1)
        same(table, kept.reset_index(drop=True))
        same(resume(folder), TABLE)


@pytest.mark.parametrize(
    ("name", "field"),
    [("scan.json", field) for field in ("format_version", "identity", "points")]
    + [(PIECE, field) for field in ("identity", "point", "versions", "failed", "rows")],
)
@given(value=values)
def test_any_field_under_a_right_checksum_gives_a_table_or_a_clear_error(fresh, name, field, value):
    folder = fresh()
    rewrite(folder / name, **{field: value})
    with warnings.catch_warnings(action="ignore"):
        try:
            table = load_scan(folder)
        except ValueError as error:
            assert str(folder) in str(error)
        else:
            assert "status" in table
            if table.attrs["complete"] and field not in ("points", "rows"):
                same(table, TABLE)
