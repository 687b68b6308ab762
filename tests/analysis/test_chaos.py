from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from force_cases import G
from oracles import INTEGRABLE
from scipy.stats import binomtest

import mhlens as mh


def assert_within_sampling_error(found, expected, samples):
    """Three standard deviations of the difference from a 4096-point reference."""
    sigma = np.sqrt(expected * (1 - expected) * (1 / samples + 1 / 4096))
    assert abs(found - expected) <= 3 * sigma


def test_the_exponent_of_the_cat_map():
    row = mh.chaos_indicator(mh.Map(mh.PiecewiseLinear([3], [1]), True), 0.1, 0.2, 10_001).iloc[0]
    exponent = np.log((3 + 5**0.5) / 2)
    assert row.lyapunov == pytest.approx(exponent, abs=1e-4) and row.verdict == "chaotic"
    assert row.growth == pytest.approx(row.lyapunov * 10_001 / np.log(10))


def test_growth_is_that_of_a_finite_difference():
    m, step = mh.Map(mh.Trapezoid(0.2, 1, 1)), 1e-7 * np.array([np.cos(1), np.sin(1)])
    q, p = np.random.default_rng(0).uniform(0, 4, (2, 20))
    apart = np.subtract(
        m.track(q + step[0], p + step[1], 101), m.track(q - step[0], p - step[1], 101)
    )
    growth = mh.chaos_indicator(m, q, p, 101).growth
    np.testing.assert_allclose(10**growth, np.hypot(*apart) / 2e-7, rtol=1e-5)


@pytest.mark.parametrize("name, configuration, parameters", INTEGRABLE)
def test_the_integrable_catalogue_shows_no_chaos(name, configuration, parameters):
    volume = mh.chaotic_volume(mh.catalog.get(name, configuration, **parameters), 512, 20_000)
    assert volume.fraction == volume.low == volume.undecided == volume.escaped == 0


@pytest.mark.parametrize(
    "force", [*map(mh.SquareWave, [0.1, 0.01, 0.001]), *map(mh.Suris, [0.9, 1.1, 3])], ids=repr
)
def test_suris_forces_show_no_chaos(force):
    volume = mh.chaotic_volume(mh.Map(force, True), 4096, 10_000)
    assert volume.fraction == 0 and volume.undecided < 0.01


def test_delta_against_the_reference_table():
    table = mh.smoothing_scan(mh.Trapezoid, [0.3, 0.1, 0.01, 0.001, 0], turns=10_000)
    for found, expected in zip(table.fraction, [0, 0.006, 0.033, 0.059, 0], strict=True):
        assert_within_sampling_error(found, expected, 4096)
    assert (table.turns == 10_000).all() and (table.status == "ok").all()
    longer = mh.smoothing_scan(mh.Trapezoid, [0.001], samples=1024).fraction[0]
    assert_within_sampling_error(longer, 0.108, 1024)
    a2 = mh.smoothing_scan(mh.Trapezoid(0, phase=1, mean_slope=1), [0.001], samples=1024)
    assert_within_sampling_error(a2.fraction[0], 0.012, 1024)


@pytest.mark.parametrize("k, fraction, exponent", [(0.971635, 0.46, 0.044), (5, 0.98, 0.957)])
def test_the_standard_map(k, fraction, exponent):
    volume = mh.chaotic_volume(mh.Map(mh.Harmonics([k], mean_slope=2), True), 2048, 10_000)
    assert_within_sampling_error(volume.fraction, fraction, 2048)
    assert abs(volume.lyapunov - exponent) < 3 * volume.orbits.lyapunov.sem() + 0.0005
    interval = binomtest(round(volume.fraction * 2048), 2048).proportion_ci(method="wilson")
    assert (volume.low, volume.high) == pytest.approx(interval)


@pytest.mark.parametrize("name, fraction", [("chaos_in_cell", 0.995), ("chaotic_diffusion", 0.43)])
def test_the_chaotic_catalogue(name, fraction):
    volume = mh.chaotic_volume(mh.catalog.get(name), 1024, 20_000)
    assert_within_sampling_error(volume.fraction, fraction, 1024)


def test_an_escape_is_not_chaos():
    m = mh.Map(mh.PiecewisePolynomial([0], [[0, 0, 1]]))
    table = mh.chaos_indicator(m, [10, 0.1, np.nan], [10, 0.1, 0], 1000)
    assert table.verdict.tolist() == ["escaped", "regular", "invalid_start"]
    assert table.growth.isna().tolist() == [True, False, True]
    assert mh.chaotic_volume(m, 100, 1000, region=((5, 6), (5, 6))).escaped == 1
    assert mh.chaos_indicator(m, [], []).empty
    with pytest.raises(ValueError, match="give a region"):
        mh.chaotic_volume(m)


def test_a_jump_is_reported_unless_the_torus_heals_it():
    with pytest.warns(mh.PhysicsWarning, match="jump"):
        assert mh.chaotic_volume(mh.catalog.get("d1"), 16, 100).discontinuous
    healed = mh.Map(mh.Suris(2, branch="principal"), torus=True)
    assert not mh.chaotic_volume(healed, 16, 100).discontinuous


def test_the_seed_fixes_the_points():
    first, again, other = (mh.chaotic_volume(G, 50, 100, seed).orbits for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert len(first) == 50 and not np.isin(first.q, other.q).any()


def test_a_scan_smooths_any_piecewise_map_and_resumes(tmp_path):
    m, options = mh.Map(G, True), {"samples": 256, "turns": 5000}
    with ThreadPoolExecutor(2) as pool:
        table = mh.smoothing_scan(m, [0, 0.2], **options, executor=pool, folder=tmp_path)
    direct = mh.chaotic_volume(mh.Map(mh.smooth(G, 0.2), True), **options)
    assert table.fraction.tolist() == [0, direct.fraction] and direct.fraction > 0
    pd.testing.assert_frame_equal(mh.smoothing_scan(m, [0, 0.2], **options, folder=tmp_path), table)
    with pytest.raises(ValueError, match=r"another scan \('systems'\[0\]\['force'\] is"):
        mh.smoothing_scan(m.twin(), [0, 0.2], **options, folder=tmp_path)


@pytest.mark.parametrize(
    "call, name",
    [
        (lambda: mh.chaotic_volume(G, samples=0), "samples"),
        (lambda: mh.chaotic_volume(G, turns=10), "turns"),
        (lambda: mh.chaotic_volume(G, seed=-1), "seed"),
        (lambda: mh.chaotic_volume(G, region=(0, 1)), "region"),
        (lambda: mh.chaotic_volume("G"), "system"),
        (lambda: mh.smoothing_scan(mh.Trapezoid, [0.1, -1]), "eps"),
        (lambda: mh.smoothing_scan(3), "family"),
    ],
)
def test_errors_name_the_argument(call, name):
    with pytest.raises((ValueError, TypeError), match=name):
        call()


def test_smoothing_a_jump_that_the_torus_hides_is_warned_of():
    with pytest.warns(mh.PhysicsWarning, match="jumps by a whole period"):
        mh.smoothing_scan(mh.catalog.get("a1", extension="periodic", torus=True), [0.1], 4, 100)


def test_one_cell_is_not_taken_for_a_plane_whose_cells_differ():
    f = mh.parse_force("[{0,2},{1,1};2]")
    with pytest.warns(mh.PhysicsWarning, match="larger region"):
        assert mh.chaotic_volume(f, 256, 2000).fraction == 0
    assert mh.chaotic_volume(f, 256, 2000, region=((-11, 13),) * 2).fraction > 0.5
