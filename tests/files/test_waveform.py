import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("error")
T = 1.37e-6


def wave(t, period=T, phase=0.3):
    angle = 2 * np.pi * t / period + phase
    return np.sin(angle) + 0.2 * np.sin(2 * angle)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("waveform") / "trace.csv"

    def read(*data, header="", fmt="%.17g", **options):
        if isinstance(data[0], str):
            path.write_text(data[0])
        else:
            np.savetxt(path, np.column_stack(data), fmt, ",", header=header, comments="")
        return mh.read_waveform(path, **options)

    return read


@pytest.mark.parametrize("endpoint", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_the_force_is_the_waveform_in_the_files_units(read, endpoint, order):
    t = np.linspace(-T / 2, T / 2, 200, endpoint=endpoint)[::order]
    f = read(t, 5e3 * wave(t), header="time,V")
    between = np.linspace(-3 * T, 3 * T, 1001)
    assert f.period == pytest.approx(T, rel=1e-13, abs=0)
    assert f.mean_slope == 0
    np.testing.assert_allclose(f(between), 5e3 * wave(between), atol=1e-3)


def test_a_sampled_sine_gives_the_standard_map(read):
    degrees = np.arange(361.0)
    f = read(degrees, np.sin(np.radians(degrees)), to_period=2 * np.pi, scale=-0.5, mean_slope=2)
    q = np.linspace(-20, 20, 333)
    np.testing.assert_allclose(f(q), 2 * q - 0.5 * np.sin(q), atol=1e-9)
    tune = mh.tune(mh.Map(f), 1e-4, 1e-4).tune[0]
    assert tune == pytest.approx(np.arccos(0.75) / (2 * np.pi), abs=1e-7)


def test_equal_ends_need_not_be_a_repeated_point(read):
    t = (np.arange(50) + 0.5) * T / 50
    assert read(t, np.cos(2 * np.pi * t / T)).period == pytest.approx(T, rel=1e-12, abs=0)


def test_a_repeated_point_may_differ_by_noise(read):
    t = np.linspace(0, T, 51)
    noisy = wave(t) + np.random.default_rng(0).normal(0, 1e-3, 51)
    assert read(t, noisy).period == pytest.approx(T, rel=1e-12, abs=0)


def test_rounded_times_and_rows_left_out(read):
    t = np.delete(np.arange(100) * T / 100, [20, 21, 60])
    assert read(t, wave(t), fmt="%.4e").period == pytest.approx(T, rel=1e-4, abs=0)


def test_flat_ends_need_a_round_period_or_a_given_one(read):
    phase = np.arange(100) / 100
    barrier = np.where(np.abs(phase - 0.5) < 0.2, np.sin(np.pi * (phase - 0.5) / 0.2), 0)
    assert read(2 * np.pi * phase, barrier).period == pytest.approx(2 * np.pi)
    with pytest.warns(mh.PhysicsWarning, match="give period"):
        read(T * phase, barrier)
    assert read(T * phase, barrier, period=T).period == T


@pytest.mark.parametrize(
    "t",
    [np.linspace(0, 0.71 * T, 60), np.arange(1, 36) * T / 36, np.arange(1000) * 1e-9],
    ids=["most of it", "one sample short", "a round window"],
)
def test_part_of_a_period_is_noticed(read, t):
    with pytest.warns(mh.PhysicsWarning, match="one whole period"):
        read(t, wave(t))


def test_uneven_steps(read):
    t = T * np.linspace(0, 1, 150) ** 1.3
    closed, given_period = read(t, wave(t)), read(t[:-1], wave(t[:-1]), period=T)
    between = np.linspace(0, T, 77)
    np.testing.assert_allclose(closed(between), wave(between), atol=1e-6)
    np.testing.assert_array_equal(closed(between), given_period(between))
    with pytest.raises(ValueError, match=r"uneven.*give period"):
        read(t[:-1], wave(t[:-1]))


def test_linear_pieces_do_not_ring(read):
    f = read(np.arange(8), [1, 1, 1, 1, -1, -1, -1, -1], period=8, interpolation="linear")
    assert f(np.array([2.5, 3.25, 7.5])).tolist() == [1, 0.5, 0]


def test_columns(read):
    t = np.arange(64) * T / 64
    v = wave(t)
    for f in (
        read(t, -v, v, header="t,CH1,CH2", columns=("t", "CH2")),
        read(v, -v, t, columns=(2, 0)),
        read(np.arange(64), t, v, header=",t,V"),
        read(v, t, header="V,time"),
        read(v, period=T),
    ):
        np.testing.assert_allclose(f(t + T), v, atol=1e-12)
    assert read(v).period == 2 * np.pi
    with pytest.raises(ValueError, match="3 columns .*'CH2'"):
        read(t, v, v, header="t,CH1,CH2")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0,0\n1,1.5\n2,0\n", {}, "3 row"),
        ("0,0\n1,1.5\n2,\n3,-1\n", {}, "line 3 has a missing"),
        ("0,0\n1,9.9e37\n2,0\n3,-1\n", {}, "line 2 .* out-of-range"),
        ("0,0\n1,1.5\n1,0\n3,-1\n", {}, "line 3: the time 1 repeats"),
        ("t,V\n0,\n1,\n2,\n3,\n", {}, "only one of its columns"),
        ("0 ns,0\n1 ns,1.5\n5 ns,0\n6 ns,-1\n", {}, "only one of its columns"),
        ("0,0\n1,1.5\n2,0\n3,-1\n", {"period": 2}, "more than period"),
        ("0,0\n1,1.5\n2,0\n3,-1\n", {"period": 360}, "check the unit"),
        ("0,0\n1,1.5\n2,0\n3,-1\n", {"period": -4}, "period must be positive"),
        ("0,0\n1,1.5\n2,0\n3,-1\n", {"columns": (0, "CH9")}, "CH9"),
    ],
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_million_samples_are_read_and_no_more(read):
    t = np.linspace(0, 1, 1_000_001)
    assert read(t, wave(t, 1))(0.3) == pytest.approx(wave(0.3, 1))
    with pytest.raises(ValueError, match="1,000,000"):
        read(np.arange(1_000_002), np.zeros(1_000_002), fmt="%.1f")


@settings(max_examples=150)
@given(st.integers(16, 200), st.floats(-9, 3), st.floats(0, 7), st.floats(-2, 2), st.booleans())
def test_any_smooth_period_is_found(read, count, exponent, phase, start, endpoint):
    period = 10**exponent
    t = period * (start + np.linspace(0, 1, count, endpoint=endpoint))
    with warnings.catch_warnings(record=True, action="always") as doubts:
        f = read(t, wave(t, period, phase))
    assert f.period == pytest.approx(period, rel=1e-12, abs=0) or (doubts and count < 32)


CELL = st.sampled_from(["0", "1", "-1", "2.5", "1e308", "1e-320", "", "nan", "x", "3", "0,5"])


@settings(max_examples=300)
@given(st.lists(CELL, min_size=4, max_size=14), st.sampled_from([1.0, 1e-320, 1e-9, 1e29, 0.0]))
def test_any_cells_give_a_force_through_them_or_a_value_error(read, cells, step):
    text = "".join(f"{k * step!r};{cell}\n" for k, cell in enumerate(cells))
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore", mh.PhysicsWarning)
        f = read(text)
        expected = [float(cell.replace(",", ".")) for cell in cells]
        assert f(step * np.arange(len(cells) - 1)) == pytest.approx(expected[:-1], abs=1e-9)


def test_the_first_harmonics_keep_the_files_units(read):
    t = (np.arange(500) / 500 - 0.37) * T
    f = read(t, 5e3 * (wave(t) + np.sin(14 * np.pi * t / T)) + 20, harmonics=2)
    np.testing.assert_allclose(f(3.1 * t), 5e3 * wave(3.1 * t) + 20, atol=1e-4)
    g = read(t, wave(t), harmonics=2, to_period=4, mean_slope=2)
    np.testing.assert_allclose(g(t / T * 40), wave(10 * t) + t / T * 80, atol=1e-8)
