import math
import struct
from concurrent.futures import Future, ThreadPoolExecutor
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhlens.scans import _runner as runner
from mhlens.scans import load_scan, run_scan

same = partial(pd.testing.assert_frame_equal, check_exact=True)
POINTS = [{"x": x} for x in range(4)]
scan = partial(run_scan, identity={"kind": "test", "seed": 0})

scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4)
cells = st.recursive(
    scalars,
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


def echo(point):
    return point["rows"]


def square(point):
    return [{**point, "y": point["x"] ** 2}]


def every_way(task, points, folder):
    """Return the table without a folder, with one, resumed, and loaded."""
    return [scan(task, points, folder=f) for f in (None, folder, folder)] + [load_scan(folder)]


def test_rows_follow_the_points_and_keep_their_own_status():
    points = [
        {"rows": [{"a": 2}, {"a": 1, "status": "escaped"}]},
        {"rows": []},
        {"rows": [{"a": 3}]},
    ]
    table = scan(echo, points)
    same(table, pd.DataFrame({"a": [2, 1, 3], "status": ["ok", "escaped", "ok"]}))
    assert table.attrs["complete"]


def test_order_does_not_depend_on_which_point_ends_first():
    class Backwards:
        jobs = []

        def submit(self, job):
            self.jobs.append((Future(), job))
            if len(self.jobs) == len(POINTS):
                for future, job in reversed(self.jobs):
                    future.set_result(job())
            return self.jobs[-1][0]

    assert list(scan(square, POINTS, executor=Backwards()).y) == [0, 1, 4, 9]


def test_more_points_than_are_handed_out_at_once(monkeypatch):
    monkeypatch.setattr(runner, "_MAX_PENDING", 3)
    with ThreadPoolExecutor(2) as pool:
        table = scan(square, ({"x": x} for x in range(50)), executor=pool)
    assert list(table.y) == [x * x for x in range(50)]


def test_empty_scan(tmp_path):
    for table in every_way(square, [], tmp_path):
        assert table.empty and list(table.columns) == ["status"] and table.attrs["complete"]


def test_floats_come_back_bit_for_bit(tmp_path):
    noise = np.random.default_rng(0).integers(2**64, size=2000, dtype=np.uint64).view(float)
    payload = struct.unpack(">d", bytes.fromhex("fff8000000000123"))[0]
    values = np.r_[noise, math.nan, -math.nan, payload, math.inf, -math.inf, -0.0, 5e-324]
    for table in every_way(lambda _: [{"v": v} for v in values], [{}], tmp_path):
        assert table.v.to_numpy().tobytes() == values.tobytes()


def test_numpy_values_become_pythons(tmp_path):
    row = {"f": np.float32(0.1), "i": np.int8(3), "b": np.True_, "s": np.str_("NaN")}
    row |= {"array": np.eye(2), "tuple": (1, 2)}
    plain = {"f": float(row["f"]), "i": 3, "b": True, "s": "NaN"}
    plain |= {"array": [[1.0, 0.0], [0.0, 1.0]], "tuple": [1, 2], "status": "ok"}
    for table in every_way(lambda _: [row], [{"x": np.int64(1)}], tmp_path):
        same(table, pd.DataFrame([plain]))


@pytest.mark.parametrize("other", [None, 0.5, -1])
@pytest.mark.parametrize("seed", [2**53 + 1, 2**63 + 1, 10**400])
def test_large_integers_are_not_rounded(seed, other):
    table = scan(echo, [{"rows": [{"seed": seed}, {"seed": other}]}])
    assert table.seed.tolist() == [seed, other]


@given(st.lists(st.lists(st.dictionaries(st.sampled_from("abc"), cells), max_size=3), max_size=3))
def test_table_does_not_depend_on_the_folder(tmp_path_factory, pieces):
    points = [{"rows": rows} for rows in pieces]
    first, *others = every_way(echo, points, tmp_path_factory.mktemp("scan"))
    assert len(first) == sum(map(len, pieces))
    for table in others:
        assert repr(table.to_dict()) == repr(first.to_dict())
        assert list(table.dtypes) == list(first.dtypes)


def test_failed_point_is_flagged_and_tried_again(tmp_path, capsys):
    def fragile(point):
        return [{"y": 1 / point.pop("x")}]

    points = [{"x": 0, "name": "a", "knots": [1, 2]}, {"x": 2}]
    with pytest.warns(UserWarning, match="1 of 2 points failed, first point 0: ZeroDivision"):
        table = scan(fragile, points, folder=tmp_path)
    assert list(table.columns) == ["y", "status", "x", "name", "message"]
    assert table.iloc[0, 1:].tolist() == ["failed", 0, "a", "ZeroDivisionError: division by zero"]
    assert not table.attrs["complete"]
    with pytest.warns(UserWarning, match="0 are missing and 1 failed"):
        same(load_scan(tmp_path), table)
    mended = scan(lambda _: [{"y": 7.0}], points, folder=tmp_path)
    assert "recomputing 1 that had failed" in capsys.readouterr().err
    same(mended, pd.DataFrame({"y": [7.0, 0.5], "status": "ok"}))
    assert load_scan(tmp_path).attrs == {"complete": True, "identity": {"kind": "test", "seed": 0}}


def test_error_without_text_gives_its_place():
    def mute(point):
        raise LookupError

    with pytest.warns(UserWarning, match=r"LookupError: in mute \(test_runner.py:\d+\)"):
        scan(mute, POINTS)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "must return a list of dicts, not a NoneType"),
        ({"a": 1}, "must return a list of dicts, not a dict"),
        ([1], "a row must be a dict"),
        ([{"a": Fraction(1, 3)}], "not a Fraction"),
        ([{"a": np.complex128(1j)}], "not a complex128"),
        ([{1: 1}], "needs text keys"),
        ([{"a": {"$float": "0" * 16}}], "needs text keys"),
        ([{"a": 10**1000}], "more than 1000 digits"),
    ],
)
def test_result_that_cannot_be_stored_fails_even_without_a_folder(result, message):
    with pytest.warns(UserWarning, match=message):
        assert list(scan(lambda _: result, [{}]).status) == ["failed"]


def test_ctrl_c_keeps_points_that_had_ended_and_cancels_the_rest(tmp_path):
    futures = []

    class Interrupted:
        def submit(self, job):
            if len(futures) == 3:
                futures[1][0].set_result(futures[1][1]())
                raise KeyboardInterrupt
            futures.append((Future(), job))
            return futures[-1][0]

    with pytest.raises(KeyboardInterrupt):
        scan(square, POINTS, executor=Interrupted(), folder=tmp_path)
    assert [future.cancelled() for future, _ in futures] == [True, False, True]
    with pytest.warns(UserWarning, match="3 are missing"):
        assert list(load_scan(tmp_path).x) == [1]


def test_other_versions_give_a_warning(tmp_path, monkeypatch):
    def upgraded(point):
        if point["x"] == 1:
            newer = {**runner.versions(), "numba": "99"}
            monkeypatch.setattr(runner, "versions", lambda: newer)
        return square(point)

    with pytest.warns(UserWarning, match=r"workers .* numba \S+ \(not 99\)"):
        scan(upgraded, POINTS, folder=tmp_path)
    monkeypatch.undo()
    for again in (partial(scan, square, POINTS), load_scan):
        with pytest.warns(UserWarning, match=r"other versions: numba 99 \(not"):
            assert list(again(folder=tmp_path).y) == [0, 1, 4, 9]


def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "MAX_POINTS", 4)
    loop = {}
    loop["loop"] = loop
    good = {"task": square, "points": POINTS, "identity": {}, "folder": tmp_path}
    for change, error, message in [
        ({"task": 1}, TypeError, "task must be a function"),
        ({"points": {"x": [1]}}, TypeError, "points must be a list of dicts"),
        ({"points": [{}, 0.1]}, TypeError, "point 1 must be a dict"),
        ({"points": iter(dict, None)}, ValueError, "at most 4 points"),
        ({"identity": "a"}, TypeError, "identity must be a dict"),
        ({"identity": {"f": square}}, TypeError, "identity may hold .* not a function"),
        ({"identity": loop}, ValueError, "nested more than 32 deep"),
        ({"executor": 4}, TypeError, "executor must be"),
        ({"executor": ThreadPoolExecutor}, TypeError, "executor must be"),
        ({"folder": True}, TypeError, "folder must be a path"),
    ]:
        with pytest.raises(error, match=message):
            run_scan(**good | change)
    assert not list(tmp_path.iterdir())
