import numpy as np
import pytest
from force_cases import G
from hypothesis import given
from hypothesis import strategies as st
from oracles import INTEGRABLE, tune_of_a2, tune_of_g
from scipy.special import ellipk

import mhlens as mh

S = np.random.default_rng(6).uniform(-4, 4, 96)


@pytest.mark.parametrize("line", [1, 2])
@pytest.mark.parametrize("torus", [False, True])
def test_g_gives_the_closed_form(line, torus):
    s = np.clip(S, -1.95, 1.95) if torus else S
    table = mh.spectrum(mh.catalog.get("G", m=1, torus=torus), line, s, turns=100_000)
    assert (table.status == "ok").all()
    np.testing.assert_allclose(table.tune, tune_of_g(s, line), rtol=0, atol=1e-7)


@pytest.mark.parametrize("line", [1, 2])
@pytest.mark.parametrize("length", [0.5, 2])
def test_a2_gives_the_closed_form(line, length):
    table = mh.spectrum(mh.catalog.get("a2", l=length), line, S, turns=100_000)
    assert (table.status == "ok").all()
    np.testing.assert_allclose(table.tune, tune_of_a2(S, length, line), rtol=0, atol=1e-7)


@pytest.mark.parametrize("turns", [24, 41])
def test_a_short_run_is_the_weighted_average_of_true_angles(turns):
    def average(steps):
        t = np.arange(1, steps.shape[1]) / steps.shape[1]
        return np.average(steps[:, 1:], axis=1, weights=np.exp(-1 / (t * (1 - t))))

    q, p = mh.Map(G).orbits(S, 0.3, turns)
    steps = (0.25 - np.diff(np.arctan2(p, q)) / (2 * np.pi)) % 1 - 0.25
    halves = [average(half) for half in np.split(steps, [turns // 2], axis=1)]
    table = mh.tune(mh.Map(G), S, 0.3, turns)
    atol = 1e-5  # how far the kernel's polynomial angle lies from the true one
    np.testing.assert_allclose(table.tune, average(steps), rtol=0, atol=atol)
    assert (table.error >= abs(halves - average(steps)).max(axis=0) - atol).all()


def test_the_error_covers_the_true_one():
    s = np.random.default_rng(7).uniform(1, 2, 1000)
    table = mh.spectrum(mh.Map(G), 1, s, turns=2000)
    missed = abs(table.tune - tune_of_g(s))
    assert (missed <= table.error).mean() > 0.95
    assert missed[table.status == "ok"].max() < 1e-5


@pytest.mark.parametrize("name, configuration, parameters", INTEGRABLE)
def test_the_catalogue_locks_outside_its_central_cell(name, configuration, parameters):
    m = mh.catalog.get(name, configuration, **parameters)
    expected = 1 / {"a1": 6, "G": 6, "a2": 6, "alpha3": 4, "F1": 4}.get(name, 3)
    assert m.global_tune == pytest.approx(expected)
    s = np.sign(S) * m.force.period * (1 + abs(S))
    for line in 1, 2:
        table = mh.spectrum(m, line, s, turns=100_000, tolerance=1e-7)
        slow = table.status == "unconverged"  # beside a separatrix
        tunes = [*table.tune[~slow], *mh.spectrum(m, line, s[slow], turns=1_000_000).tune]
        np.testing.assert_allclose(tunes, expected, rtol=0, atol=1e-7)


def test_plateaus_of_g():
    table = mh.mode_locking(mh.Map(G))
    assert table.attrs["global_tune"] == pytest.approx(1 / 6)
    assert table.line.tolist() == [1, 1, 1, 2, 2, 2] and (table.numerator == 1).all()
    assert table.denominator.tolist() == [6, 5, 6] * 2
    assert table.is_global.tolist() == [True, False, True] * 2
    expected = [[-7.98, -2], [-1, 1], [2, 7.98], [-7.98, -2], [-1, 2], [3, 7.98]]
    np.testing.assert_allclose(table[["s_min", "s_max"]], expected, atol=1e-4)


def test_an_irrational_tune_is_no_plateau():
    table = mh.mode_locking(mh.PiecewiseLinear([0.7], [1]), samples=20)
    assert table.empty and "s_min" in table


@given(st.floats(0.001, 0.499))
def test_a_linear_map_has_its_tune_even_near_0_and_a_half(tune):
    m = mh.Map(mh.Harmonics(mean_slope=2 * np.cos(2 * np.pi * tune), shift=0.3))
    table = mh.tune(m, *m.symmetry_line([1.0, -2.0]), turns=200_000)
    np.testing.assert_allclose(table.tune, tune, rtol=0, atol=1e-6)


def test_known_periods():
    assert mh.tune(mh.catalog.get("brown_knuth"), 4.3, -1.1).tune[0] == pytest.approx(2 / 9)
    heptagon = mh.tune(mh.catalog.get("d1", torus=True), [0.3, 1.1], [0.8, 1.4])
    np.testing.assert_allclose(heptagon.tune, 2 / 7)


@pytest.mark.parametrize("torus", [False, True])
def test_every_bucket_of_a_weak_standard_map_is_a_pendulum(torus):
    k, amplitude = 1e-4, np.array([0.5, 1.5, 2.8])
    q = np.pi * np.array([1, 3, -5]) + amplitude
    table = mh.tune(mh.Map(mh.Harmonics([k], mean_slope=2), torus), q, q, 100_000)
    np.testing.assert_allclose(
        table.tune, k**0.5 / 4 / ellipk(np.sin(amplitude / 2) ** 2), rtol=1e-4
    )
    assert (table.motion == "rotation").all()


def test_drift_gets_its_winding_number_on_the_torus_only():
    steps = np.array([0.001, 0.3, 0.5, 0.7, 0.999])
    table = mh.tune(mh.catalog.get("one_piece", k0=2, L=3), 0.4, 0.4 + 3 * steps)
    np.testing.assert_allclose(table.tune, steps, atol=1e-10)
    assert (table.motion == "drift").all()
    f = mh.Harmonics([0.3], mean_slope=2)
    q, p = mh.Map(f).track(0, 2.0, 10**6)
    assert mh.tune(mh.Map(f, True), 0, 2.0).tune[0] == pytest.approx(q / 2e6 / np.pi, abs=1e-6)
    assert mh.tune(mh.Map(f), 0, 2.0).status[0] == "not_circling"


def test_rows_without_a_tune_say_why():
    m = mh.Map(mh.Custom(lambda q: q * q, lambda q: 2 * q))
    table = mh.tune(m, [10, 1e-4, 0, np.nan, np.inf], [10, 1e-4, 0, 0, 0])
    assert table.status.tolist() == ["escaped", "ok", "zero_amplitude", *["invalid_start"] * 2]
    assert table.tune[1] == pytest.approx(0.25) and table.tune.drop(1).isna().all()
    assert mh.tune(mh.Harmonics(mean_slope=2, shift=1e-3), 0, 1).status[0] == "no_fixed_point"
    assert mh.tune(m, [], []).empty and mh.tune(mh.Map(G, True), [], []).empty


def test_a_chaotic_orbit_keeps_its_value_but_is_flagged():
    row = mh.tune(mh.catalog.get("chaos_in_cell"), 0.4123, 0.3771).iloc[0]
    assert row.status == "unconverged" and row.error > 1e-6 and 0 < row.tune < 0.5


@pytest.mark.parametrize("name", ["a1", "b1", "G", "alpha3", "F1", "a2", "E1", "b2"])
def test_on_the_torus_the_whole_central_cell_has_its_exact_tune(name):
    m = mh.catalog.get(name)
    q, p = m.fixed_point + m.force.period * np.random.default_rng(0).uniform(-0.6, 0.6, (2, 150))
    exact = mh.certify(m).tune(q, p)
    inside = abs(exact - m.global_tune) > 1e-3
    table = mh.tune(mh.catalog.get(name, torus=True), q[inside], p[inside], 100_000)
    np.testing.assert_allclose(table.tune, exact[inside], rtol=0, atol=1e-6)
    np.testing.assert_allclose(table.centre, m.fixed_point % m.force.period, atol=1e-12)


def test_only_a_segment_of_fixed_points_has_the_tune_zero():
    q = np.pi * np.array([3, 0, 3.1])  # a centre, a saddle, and an orbit about that centre
    table = mh.tune(mh.Harmonics([0.5], mean_slope=2), q, q)
    assert table.status.tolist() == ["zero_amplitude", "zero_amplitude", "ok"]
    assert table.centre[2] == pytest.approx(3 * np.pi)
    assert mh.tune(mh.catalog.get("a1"), [1.2, 2], [1.2, 2]).tune.tolist() == [0, 0]


def test_drift_to_and_fro_has_the_winding_number_of_its_standard_map():
    """If q obeys -2q + K sin q, then -(-1)^n q obeys 2q - K sin q."""
    q, p = np.array([[1, 0, 0.3], [2, 2, 1.7]])
    table = mh.tune(mh.Map(mh.Harmonics([0.5], mean_slope=-2), True), q, p)
    far = mh.Map(mh.Harmonics([-0.5], mean_slope=2)).track(-q, p, 10**6)[0]
    np.testing.assert_allclose(table.tune, far / 2e6 / np.pi, atol=1e-6)
    assert (table.motion == "drift").all()


@pytest.mark.parametrize("turns", [1000, 4000])
def test_the_true_end_of_a_plateau_lies_within_its_error(turns):
    table = mh.mode_locking(G, np.linspace(0.01, 3, 200), turns=turns)
    inner, outer = table.query("line == 1").itertuples()
    assert inner.s_max - 1e-4 < 1 < inner.s_max + inner.s_max_error < 1.001
    assert 1.95 < outer.s_min - outer.s_min_error < 2 < outer.s_min
    assert np.isnan([inner.s_min_error, outer.s_max_error]).all()
