import warnings

import nafflib
import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rotation(tune, turns, phase=0.4):
    """x and px of a clockwise rotation."""
    angle = 2 * np.pi * np.multiply.outer(tune, np.arange(turns)) + phase
    return np.cos(angle), -np.sin(angle)


@pytest.mark.parametrize("turns", [100, 1000])
@pytest.mark.parametrize("tune", [0.001, 0.3, 0.499, 0.5, 0.7, 0.999])
def test_tunes_are_unfolded_with_px_and_folded_without(tune, turns):
    x, px = rotation(tune, turns)
    both = mh.tune_from_data(1e-3 * x + 5e-3, (px - 3 * x) / 1e5).iloc[0]  # a thin, tilted ellipse
    assert (both.status, both.folded) == ("ok", False)
    assert both.tune == pytest.approx(tune, abs=1e-12)
    alone = mh.tune_from_data(x + 5).iloc[0]
    assert (alone.status, alone.folded) == ("ok", True)
    assert alone.tune == pytest.approx(min(tune, 1 - tune), abs=1e-12)


def test_a_px_that_shows_no_direction_leaves_the_tune_folded():
    x, _ = rotation(0.7, 300)
    noise = np.random.default_rng(0).normal(size=300)
    table = mh.tune_from_data([x, x, x], [0 * x, 2 * x, noise])
    assert table.folded.all()
    np.testing.assert_allclose(table.tune, 0.3, atol=1e-12)


def test_a_noisy_half_integer_tune_is_found():
    x = rotation(0.5, 500)[0] + np.random.default_rng(1).normal(0, 0.01, (30, 500))
    table = mh.tune_from_data(x)
    assert ((0.5 - table.tune) < 3e-4).all()


@pytest.mark.parametrize("turns", [64, 1000])
def test_decaying_records_also_as_integers(turns):
    n = np.arange(turns)
    x = np.exp(-5 * n / turns) * np.sin(2 * np.pi * 0.21 * n)
    assert mh.tune_from_data(x).tune[0] == pytest.approx(0.21, abs=1e-14)
    table = mh.tune_from_data(np.outer([20, 100, 30_000], x).astype(np.int16))
    assert (table.status == "ok").all()
    assert (np.abs(table.tune - 0.21) < 3 * table.error).all()
    assert (table.error < 0.05 / turns).all()


CASES = {
    "short": {"turns": 32, "noise": 0.01},
    "noisy": {"turns": 512, "noise": 0.3},
    "decaying": {"turns": 512, "noise": 0.02, "envelope": lambda t: np.exp(-5 * t)},
    "decohering": {"turns": 512, "noise": 0.02, "envelope": lambda t: np.exp(-25 * t**2)},
    "late kick": {
        "turns": 512,
        "noise": 0.01,
        "envelope": lambda t: (t > 0.3) * 0.01 ** (4 * t - 1.2),
    },
    "offset": {"turns": 128, "noise": 0.01, "offset": 5},
    "harmonics": {"turns": 1000, "harmonic": 0.1},
    "harmonics and noise": {"turns": 256, "noise": 1e-3, "harmonic": 0.1},
}


def records(turns, noise=0.0, envelope=np.ones_like, offset=0.0, harmonic=0.0):
    rng = np.random.default_rng(2)
    tunes = rng.uniform(0.1, 0.4, 100)
    z = np.exp(2j * np.pi * (np.outer(tunes, np.arange(turns)) + rng.random((100, 1))))
    z = (z + harmonic * (z**-2 + z**3 / 2)) * envelope(np.arange(turns) / turns) + offset
    z += noise * (rng.normal(size=z.shape) + 1j * rng.normal(size=z.shape))
    return tunes, z.real, -z.imag


@pytest.mark.parametrize("with_px", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_as_accurate_as_nafflib_and_with_an_honest_error(case, with_px):
    tunes, x, px = records(**CASES[case])
    table = mh.tune_from_data(x, px if with_px else None)
    miss = np.abs(table.tune - tunes)
    with warnings.catch_warnings(action="ignore"):  # nafflib is given the records without offset
        theirs = [
            nafflib.tune(a - a.mean(), b - b.mean() if with_px else None)
            for a, b in zip(x, px, strict=True)
        ]
    # With harmonics both use the same window, and so differ only by chance.
    allowed = 1.5 if "harmonic" in CASES[case] else 1
    assert np.median(miss) <= allowed * np.nanmedian(np.abs(theirs - tunes))
    assert (table.status == "ok").mean() >= 0.97
    assert (miss <= 3 * table.error).mean() >= 0.95
    if "noise" in CASES[case]:
        assert np.median(table.error) < 10 * np.median(miss)


def test_white_noise_reaches_the_cramer_rao_bound():
    tunes, x, _ = records(turns=400, noise=0.1)
    bound = 0.1 * np.sqrt(24 / 400**3) / (2 * np.pi)
    table = mh.tune_from_data(x)
    assert np.std(table.tune - tunes) == pytest.approx(bound, rel=0.25)
    assert table.error.median() == pytest.approx(bound, rel=0.35)


def test_orbits_of_a_map_give_its_rotation_number():
    m = mh.catalog.get("G")
    start = m.fixed_point + np.linspace(1.05, 1.95, 12)
    table = mh.tune_from_data(*m.orbits(start, start, turns=10_000))
    np.testing.assert_allclose(table.tune, mh.tune(m, start, start, turns=10**5).tune, atol=1e-8)
    assert (table.status == "ok").all()


def test_short_orbits_full_of_harmonics_are_not_taken_for_noisy_ones():
    m = mh.catalog.get("G")
    start = m.fixed_point + np.linspace(1.05, 1.95, 60)
    true, (q, p) = mh.tune(m, start, start, turns=10**5).tune, m.orbits(start, start, turns=100)
    theirs = [nafflib.tune(a - a.mean(), b - b.mean()) for a, b in zip(q, p, strict=True)]
    assert (mh.tune_from_data(q, p).tune - true).abs().median() < 1.5 * (
        theirs - true
    ).abs().median()


def test_a_drift_does_not_hide_the_oscillation():
    t = np.linspace(0, 1, 500)
    row = mh.tune_from_data(rotation(0.31, 500)[0] + 30 * t**1.5).iloc[0]
    assert row.status == "ok"
    assert row.tune == pytest.approx(0.31, abs=1e-8)


def test_a_band_picks_the_weaker_line():
    x, px = 5 * np.array(rotation(0.02, 800)) + rotation(0.69, 800)
    assert mh.tune_from_data(x, px).tune[0] == pytest.approx(0.02, abs=1e-9)
    assert mh.tune_from_data(x, px, band=(0.6, 0.8)).tune[0] == pytest.approx(0.69, abs=1e-9)
    assert mh.tune_from_data(x, px, band=(0.1, 0.2)).status[0] == "no_oscillation"


def test_a_wandering_tune_is_not_ok():
    n = np.arange(1000)
    assert mh.tune_from_data(np.cos(2 * np.pi * (0.2 + 2e-6 * n) * n)).status[0] != "ok"


@pytest.mark.parametrize("turns", [16, 100, 1000])
def test_no_tune_is_invented(turns):
    noise = np.random.default_rng(3).normal(size=(100, turns))
    t = np.linspace(0, 1, turns)
    shapes = [t, t**2, t**3, np.sqrt(t), np.exp(-3 * t), np.exp(9 * t), t > 0.4, t == 0, t == t[5]]
    for table in (
        mh.tune_from_data(noise),
        mh.tune_from_data(noise, noise[::-1]),
        mh.tune_from_data(shapes),
    ):
        assert table.tune.isna().all()
        assert not table.status.isin(["ok", "unconverged"]).any()
    assert not (mh.tune_from_data(noise.cumsum(axis=1)).status == "ok").any()


def test_faulty_rows_are_flagged_and_the_others_kept_in_order():
    x = rotation(np.linspace(0.11, 0.41, 7), 200)[0]
    x[1], x[2], x[3, 50], x[4, 0], x[5, 120:] = 0, 0.1, np.nan, np.inf, 0
    names = pd.Index(list("gfedcba"), name="bpm")
    table = mh.tune_from_data(pd.DataFrame(x, index=names))
    assert list(table.columns) == ["tune", "error", "status", "folded"]
    assert table.index.equals(names)
    faults = ["zero_amplitude", "zero_amplitude", "not_finite", "not_finite", "lost"]
    assert table.status.tolist() == ["ok", *faults, "ok"]
    np.testing.assert_allclose(table.tune, [0.11, *[np.nan] * 5, 0.41])


def test_masked_and_missing_values_are_flagged():
    x = rotation(0.2, 50)[0]
    assert mh.tune_from_data(np.ma.masked_greater(x, 0.5)).status[0] == "not_finite"
    frame = pd.DataFrame([x, x], dtype="Float64")
    frame.iloc[0, 3] = pd.NA
    assert mh.tune_from_data(frame).status.tolist() == ["not_finite", "ok"]


@pytest.mark.parametrize("nothing", [[], np.empty((0, 100)), pd.DataFrame()])
def test_no_particles_give_an_empty_table(nothing):
    assert mh.tune_from_data(nothing).shape == (0, 4)


def test_named_momenta_are_matched_by_name():
    x, px = (pd.DataFrame(part, index=["a", "b"]) for part in rotation([0.2, 0.9], 64))
    np.testing.assert_allclose(mh.tune_from_data(x, px[::-1]).tune, [0.2, 0.9])
    with pytest.raises(ValueError, match="row names"):
        mh.tune_from_data(x, px.rename(index={"a": "c"}))


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        ((np.ones((500, 2)),), {}, "transpose"),
        ((np.ones((2, 2, 50)),), {}, "shape"),
        ((np.ones(50), np.ones(51)), {}, "equal shapes"),
        ((np.ones(50) * 1j,), {}, "real numbers"),
        ((np.ones(50),), {"plane": "y"}, "plane"),
        ((np.ones(50),), {"band": (0.3, 0.2)}, "band"),
    ],
)
def test_bad_arguments_are_named(args, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mh.tune_from_data(*args, **options)


@pytest.fixture(scope="module")
def line():
    ring = xt.LineSegmentMap(qx=0.31, qy=0.72, betx=10, bety=5, alfx=2, qs=0.02, bets=100)
    line = xt.Line(elements=[ring, xt.LimitRect(min_x=-0.01, max_x=0.01, min_y=-1, max_y=1)])
    line.particle_ref = xt.Particles(p0c=1e9)
    return line


def test_a_monitor_with_particles_lost_mid_run(line):
    particles = line.build_particles(x=[1e-3] * 4, y=1e-3, zeta=1e-3)
    monitor = xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=300, num_particles=4)
    line.track(particles, num_turns=120, turn_by_turn_monitor=monitor)
    particles.px[1::2] = 0.01  # into the aperture
    line.track(particles, num_turns=180, turn_by_turn_monitor=monitor)
    assert monitor.state.sum(axis=1).tolist() == [300, 121, 300, 121]
    for plane, tune in {"x": 0.31, "y": 0.72, "zeta": 0.02}.items():
        table = mh.tune_from_data(monitor, plane=plane)
        assert table.status.tolist() == ["ok", "lost", "ok", "lost"]
        np.testing.assert_allclose(table.tune, [tune, np.nan] * 2, atol=1e-6)
    assert mh.tune_from_data(monitor.x, monitor.px).status.tolist() == ["ok", "lost"] * 2


def test_a_monitor_of_some_particles_and_turns(line):
    monitor = xt.ParticlesMonitor(start_at_turn=10, stop_at_turn=60, particle_id_range=(1, 3))
    with pytest.raises(ValueError, match="empty"):
        mh.tune_from_data(monitor)
    line.track(line.build_particles(x=[1e-3] * 4), num_turns=40, turn_by_turn_monitor=monitor)
    with pytest.warns(mh.PhysicsWarning, match="after 30 turns"):
        assert (mh.tune_from_data(monitor).status == "lost").all()
    line.track(line.build_particles(x=[1e-3] * 4), num_turns=70, turn_by_turn_monitor=monitor)
    assert mh.tune_from_data(monitor).tune.round(6).to_dict() == {1: 0.31, 2: 0.31}


def test_sps_monitors(shared):
    turn_by_turn = pytest.importorskip("turn_by_turn")
    data = turn_by_turn.read_tbt(shared / "turn_by_turn/sps_200turns.sdds", datatype="sps")
    for frame, count, tune in (data.matrices[0].X, 113, 0.1200), (data.matrices[0].Y, 114, 0.1701):
        table = mh.tune_from_data(frame)
        assert table.index.equals(frame.index) and len(table) == count
        assert table.tune.median() == pytest.approx(tune, abs=5e-5)
        assert (table.status == "not_finite").sum() == 2
        assert (table.status == "ok").sum() >= count - 8
        assert ((table.tune - table.tune.median()).abs() < 3 * table.error).mean() > 0.9


@given(st.floats(0.01, 0.99), st.integers(20, 300), st.floats(-200, 200), st.floats(0, 7))
def test_any_clean_rotation(tune, turns, exponent, phase):
    x, px = rotation(tune, turns, phase)
    row = mh.tune_from_data(10**exponent * (x + 3), px).iloc[0]
    assert row.status == "ok"
    assert abs(row.tune - tune) <= 3 * row.error + 1e-13


@given(arrays(float, st.tuples(st.just(2), st.just(3), st.integers(12, 40))))
def test_any_numbers_give_a_tune_or_a_reason(data):
    table = mh.tune_from_data(*data)
    valued = table.status.isin(["ok", "unconverged"])
    assert (table.tune.between(0, 1, inclusive="left") == valued).all()
    assert ((table.error > 0) == valued).all()


@pytest.mark.parametrize("turns", [2000, 8000])
def test_a_synchrotron_sideband_is_not_given_as_the_tune(turns):
    n, depth = np.arange(turns), np.array([[0], [0.5], [2], [4], [8]])
    angle = 2 * np.pi * 0.31 * n + depth * np.sin(2 * np.pi * 0.0017 * n)
    table = mh.tune_from_data(np.cos(angle), -np.sin(angle))
    assert table.status[0] == "ok" and set(table.status[2:]) == {"unconverged"}
    assert (abs(table.tune - 0.31) <= 0.0017 * depth.ravel() + 1e-9).all()
    assert (abs(table.tune[table.status == "ok"] - 0.31) < 1e-5).all()


def test_a_kick_from_a_record_of_zeros_to_an_offset():
    row = mh.tune_from_data(np.append(np.zeros(200), 5 + rotation(0.31, 300)[0])).iloc[0]
    assert (row.status, row.tune) == ("ok", pytest.approx(0.31, abs=1e-12))


@pytest.mark.parametrize("weak", [0.1, 1e-3])
def test_a_band_finds_a_line_beside_stronger_ones(weak):
    x = np.array([1, 0.5, weak]) @ rotation([0.27, 0.29, 0.28], 2000)[0]
    row = mh.tune_from_data(x, band=(0.275, 0.285)).iloc[0]
    assert (row.status, row.tune) == ("ok", pytest.approx(0.28, abs=1e-6))
    assert mh.tune_from_data(x, band=(0.3, 0.32)).status[0] == "no_oscillation"


@pytest.mark.parametrize(
    "turns, noise, decay, apart",  # the second line's distance, in Fourier bins
    [
        (12, 0.01, 0, None),
        (16, 0.2, 0, None),
        (24, 0.1, 2, None),
        (128, 0.1, 8, None),
        (128, 0, 0, (0.2, 1)),
        (32, 0.01, 0, (0.6, 4)),
        (128, 0.1, 0, (0.6, 4)),
        (128, 0.01, 3, (1.5, 6)),
        (9000, 0.01, 0, (0.6, 2)),
    ],
)
def test_99_in_100_tunes_lie_within_three_errors(turns, noise, decay, apart):
    rng, count = np.random.default_rng(5), 600 if turns < 1000 else 20
    tunes, n = rng.uniform(0.1, 0.4, count), np.arange(turns)
    x = rotation(tunes, turns, rng.uniform(0, 7, (count, 1)))[0]
    if apart:
        others = tunes + rng.choice([-1, 1], count) * rng.uniform(*apart, count) / turns
        second = rotation(others, turns, rng.uniform(0, 7, (count, 1)))[0]
        x += rng.uniform(0.02, 0.6, (count, 1)) * second
    table = mh.tune_from_data(x * np.exp(-decay * n / turns) + rng.normal(0, noise, x.shape))
    ok = table.status == "ok"
    assert ok.mean() > 0.2
    assert (abs(table.tune - tunes) <= 3 * table.error)[ok].mean() >= 0.99
