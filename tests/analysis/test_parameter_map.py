import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mhlens as mh

VALUES, S = [-0.1, 0.6, 1.0], np.linspace(-0.9, 1.2, 43) + 0.001


def henon(a):
    return mh.PiecewisePolynomial([0], [[0, a, 1]])


@pytest.fixture(scope="module")
def table():
    return mh.parameter_map(henon, VALUES, S, line=2, turns=2000)


def test_each_row_is_that_of_the_single_analyses(table):
    assert table.parameter.tolist() == np.repeat(VALUES, len(S)).tolist()
    assert {"ok", "escaped"} <= set(table.status)
    for a, rows in table.groupby("parameter"):
        tunes = mh.spectrum(henon(a), 2, S, turns=2000)[["s", "tune", "error", "status"]]
        expected = tunes.join(mh.chaos_indicator(henon(a), rows.q, rows.p, 2000))
        pd.testing.assert_frame_equal(rows[expected.columns].reset_index(drop=True), expected)


def test_small_orbits_have_the_linear_tune_and_period_two_begins_at_minus_two():
    a = np.array([-1.5, 0.3, 1.9])
    small = mh.parameter_map(henon, a, [1e-5])
    np.testing.assert_allclose(small.tune, np.arccos(a / 2) / (2 * np.pi), atol=1e-8)
    # The orbit of period two solves q^2 + (a + 2) q + 2 (a + 2) = 0, and lies on line 2.
    doubled = mh.parameter_map(henon, [-2.1], np.roots([1, -0.1, -0.2]) + 0.01, line=2)
    np.testing.assert_allclose(doubled.tune, 0.5, atol=1e-9)
    assert (doubled.verdict == "regular").all()


def test_it_spreads_resumes_and_refuses_another_family(table, tmp_path):
    options = {"line": 2, "turns": 2000, "folder": tmp_path}
    with ThreadPoolExecutor(2) as pool:
        mh.parameter_map(henon, VALUES[1:], S, executor=pool, **options)
    resumed = mh.parameter_map(henon, VALUES, S, **options)
    assert resumed.attrs["reused"] == 2 and len(mh.load_scan(tmp_path)) == len(table)
    pd.testing.assert_frame_equal(resumed, table)
    with pytest.raises(ValueError, match="another scan"):
        mh.parameter_map(lambda a: henon(a).twin(), VALUES, S, **options)


def test_a_lambda_reaches_a_worker():
    cut = mh.analysis._parameter_map._Cut(lambda a: henon(a), np.array([1e-5]), 1, 1000, 1e-6)
    (row,) = pickle.loads(pickle.dumps(cut.rows))({"parameter": 0.0})
    assert row["tune"] == pytest.approx(0.25)


def test_no_fixed_point_and_a_jump_are_said():
    table = mh.parameter_map(lambda d: mh.PiecewisePolynomial([0], [[d, 2, 1]]), [-0.1, 1], [0.01])
    assert table.status.tolist() == ["ok", "no_fixed_point"] and np.isnan(table.tune[1])
    with pytest.warns(mh.PhysicsWarning, match="jump"):
        mh.parameter_map(lambda _: mh.catalog.get("d1"), [0], [0.1], turns=100)


def test_the_picture_labels_the_tongues(table):
    ax = mh.plot.parameter_map(table, label="a")
    assert "1/4" in [each.get_text() for each in ax.texts]
    assert ax.get_xlabel() == "a" and "line 2" in ax.get_ylabel()
    plt.close(ax.figure)


@pytest.mark.parametrize(
    "arguments, name",
    [
        ((mh.Map(henon(0)), [1], [1]), "family"),
        ((henon, [], [1]), "values"),
        ((henon, [np.nan], [1]), "values"),
        ((henon, [1], [[1, 2]]), "s must"),
        ((henon, [1], [1], 3), "line"),
        ((henon, np.zeros(10**6), np.zeros(10**6)), "GB"),
        ((lambda a: a, [1], [1]), "Map"),
    ],
)
def test_errors_name_the_argument(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        mh.parameter_map(*arguments)
