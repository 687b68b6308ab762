"""Frequency map, footprint, dynamic aperture and assess, on lines of xtrack's own elements."""

import math

import numpy as np
import pytest
import xtrack as xt

import mhlens as mh
from mhlens.design import assess, dynamic_aperture, footprint, frequency_map

EMITTANCE = 1e-6  # with beta = 1 m, a sigma is 1 mm


def ring(*elements, qx=0.28, qy=0.31, **optics):
    turn = xt.LineSegmentMap(qx=qx, qy=qy, **{"betx": 1.0, "bety": 1.0} | optics)
    return xt.Line([*elements, turn], particle_ref=xt.Particles(p0c=1e9))


def henon(**tunes):
    """In units of 100 sigma, ``px += x^2 - y^2`` and ``py -= 2 x y``."""
    return ring(xt.Multipole(knl=[0, 0, -20.0]), **tunes)


def octupole(k3l=2e4, **options):
    return ring(xt.Multipole(knl=[0, 0, 0, k3l]), **options)


def henon_in_one_plane(x, tune):
    """The same map in McMillan's form, and starts with px = 0 before the kick."""
    c, s = math.cos(2 * math.pi * tune), math.sin(2 * math.pi * tune)
    return mh.Map(mh.PiecewisePolynomial([0], [[0, 2 * c, s]])), c * x, x


def test_tunes_of_the_henon_map():
    x = np.linspace(5, 30, 6)
    table = frequency_map(henon(qx=0.205), EMITTANCE, x, 0)
    expected = mh.tune(*henon_in_one_plane(x / 100, 0.205))["tune"]
    np.testing.assert_allclose(table["qx"], expected, atol=1e-7)
    assert table["qy"].isna().all() and (table["status"] == "ok").all()
    assert table["drift"].max() < 1e-7
    island = frequency_map(henon(qx=0.205), EMITTANCE, 35, 0, turns=8192)
    assert island["qx"][0] == pytest.approx(1 / 5, abs=1e-8)


def test_dynamic_aperture_of_the_henon_map():
    table = dynamic_aperture(henon(), EMITTANCE, 120, 100, radii=30, angles=4)
    radii, angles = np.meshgrid(np.arange(1, 31) * 0.04, table["angle"].unique())
    zx, zy = radii * np.cos(angles) + 0j, radii * np.sin(angles) + 0j
    alive, expected = np.ones(zx.shape, bool), []
    with np.errstate(all="ignore"):
        for turn in range(1, 101):
            zx, zy = zx + 1j * (zx.real**2 - zy.real**2), zy - 2j * zx.real * zy.real
            zx, zy = zx * np.exp(-2j * np.pi * 0.28), zy * np.exp(-2j * np.pi * 0.31)
            if turn in (1, 2, 5, 10, 20, 50, 100):
                alive &= np.maximum(abs(zx.real), abs(zy.real)) <= 10
                expected += list(4 * alive.cumprod(axis=1).sum(axis=1))
    assert table["aperture"].tolist() == expected
    assert set(table["status"][:4]) == {"beyond_scan"} and set(table["status"][-4:]) == {"ok"}


def test_chaos_and_loss_in_the_henon_map():
    found = assess(henon(qx=0.205), EMITTANCE, sigmas=20, window=80, samples=128, turns=1000)
    c, s = math.cos(2 * math.pi * 0.205), math.sin(2 * math.pi * 0.205)
    x, px = found.orbits["x"] / 100, found.orbits["px"] / 100
    verdicts = mh.chaos_indicator(henon_in_one_plane(x, 0.205)[0], c * x - s * px, x, 1000)
    assert (verdicts["verdict"].replace("escaped", "lost") == found.orbits["verdict"]).mean() > 0.97
    assert {"regular", "chaotic", "lost"} <= set(found.orbits["verdict"])
    shares = found.chaotic, found.lost, found.undecided, found.stable
    assert sum(shares) == pytest.approx(1)


@pytest.mark.parametrize("rf", [False, True])
def test_strong_chaos_that_loses_nothing(rf):
    # The kick has no slope at the centre. Far out, a companion saturates between looks.
    force = mh.Harmonics([-2.5, 1.25])
    line = ring(mh.MHLens(force, scale=1e-3), qs=0.01, bets=100.0)
    found = assess(line, EMITTANCE, sigmas=0.1, samples=64, turns=200, window=5, rf=rf)
    c, s = math.cos(2 * math.pi * 0.28), math.sin(2 * math.pi * 0.28)
    system = mh.Map(mh.Harmonics([-2.5 * s, 1.25 * s], mean_slope=2 * c))
    x, px = found.orbits["x"], found.orbits["px"]
    expected = mh.chaos_indicator(system, c * x - s * px, x, 200)["verdict"]
    assert (expected == found.orbits["verdict"]).mean() > 0.9 and found.chaotic > 0.3


def test_the_footprint_of_an_octupole_is_xtracks_and_the_first_order_one():
    line = octupole(2e3, alfx=0.7, bety=2.0, qs=1e-3, bets=100.0)
    nemitt = EMITTANCE * line.particle_ref.beta0[0] * line.particle_ref.gamma0[0]
    theirs = line.get_footprint(nemitt_x=nemitt, nemitt_y=2 * nemitt, n_turns=1024)
    ours = footprint(line, (EMITTANCE, 2 * EMITTANCE))
    np.testing.assert_allclose(ours["x"], theirs.x_norm_2d.ravel())
    np.testing.assert_allclose(ours["qx"], theirs.qx.ravel(), atol=5e-6)  # its FFT's step is 4e-6
    np.testing.assert_allclose(ours["qy"], theirs.qy.ravel(), atol=5e-6)
    jx, jy = ours["x"] ** 2 * EMITTANCE / 2, ours["y"] ** 2 * EMITTANCE
    shift = 2e3 / (16 * math.pi) * (jx - 2 * 2.0 * jy)
    np.testing.assert_allclose(ours["qx"] - 0.28, shift, atol=0.06 * abs(shift).max())


def test_the_spread_of_an_octupole():
    line, options = octupole(2e3, qx=0.17, qy=0.38), {"samples": 1, "turns": 400}
    first_order = 2e3 / (16 * math.pi) * 9 * EMITTANCE / 2
    assert assess(line, EMITTANCE, **options).spread == pytest.approx(first_order, rel=0.01)
    both = assess(line, EMITTANCE, "y", both=True, **options)
    assert [both.spread, both.other_spread] == pytest.approx([3 * first_order] * 2, rel=0.01)


def test_stable_area_inside_a_round_pipe():
    line = ring(xt.LimitEllipse(a=5e-3, b=5e-3), qx=0.2817, qy=0.3943)
    for both in (False, True):
        found = assess(line, EMITTANCE, both=both, samples=1024, turns=400)
        assert found.stable_area == pytest.approx(25 * math.pi * EMITTANCE, rel=0.03)
        assert found.spread < 1e-9 and found.chaotic == 0 and found.status == "ok"
    assert assess(line, EMITTANCE, sigmas=6, samples=1, turns=100).status == "beam_loss"


def test_faults_are_flagged_in_input_order_across_blocks(monkeypatch):
    monkeypatch.setattr("mhlens.analysis._planes.MAX_RECORD", 3 * 256)
    x, y = [9, 1, np.nan, 0, 0, 2, 9], [1, 1, 1, 0, 2, 2, 0]
    table = frequency_map(ring(xt.LimitRect(max_x=5e-3), qx=0.7), EMITTANCE, x, y, 256)
    expected = ["lost", "ok", "invalid_start", "zero_amplitude", "ok", "ok", "lost"]
    assert table["status"].tolist() == expected
    np.testing.assert_allclose(table["qx"], [np.nan, 0.7, np.nan, np.nan, np.nan, 0.7, np.nan])
    assert frequency_map(ring(), EMITTANCE, [], []).empty


@pytest.mark.parametrize(("tune", "sign"), [(0.48, 1), (0.52, -1), (0.98, 1), (0.02, -1)])
def test_an_amplitude_scan_does_not_fold_or_wrap(tune, sign):
    line = ring(qx=tune, qy=tune, det_xx=sign * 2e3, det_yy=sign * 2e3)
    squares = np.array([1, 10, 19, 19.9, 20.1, 21, 40])
    table = frequency_map(line, EMITTANCE, squares**0.5, squares[::-1] ** 0.5, 512)
    np.testing.assert_allclose(table["qx"], tune + sign * 1e-3 * squares, atol=1e-7)
    np.testing.assert_allclose(table["qy"], table["qx"][::-1], atol=1e-7)
    assert (table["status"] == "ok").all() and table["drift"].max() < 1e-7
    found = assess(line, EMITTANCE, sigmas=6, samples=1, turns=400)
    assert found.spread == pytest.approx(0.036, rel=1e-4)


def test_an_orbit_on_the_integer_is_not_taken_for_one_at_rest():
    table = frequency_map(ring(qx=0.98, det_xx=2e3), EMITTANCE, 20**0.5, 1, 256)
    assert table["status"][0] == "no_oscillation" and math.isnan(table["qx"][0])


def test_a_chromatic_shift_across_the_half_integer_does_not_fold():
    table = frequency_map(ring(qx=0.49, dqx=10.0), EMITTANCE, 1, 1, 256, delta=2e-3)
    assert table["qx"][0] == pytest.approx(0.51) and table["qy"][0] == pytest.approx(0.31)


def test_with_rf_the_chromatic_shift_averages_out():
    line = ring(dqx=1.0, qs=0.0137, bets=100.0)
    on, off = (frequency_map(line, EMITTANCE, 1, 1, delta=1e-3, rf=rf) for rf in (True, False))
    assert on["qx"][0] == pytest.approx(0.28, abs=1e-6)
    assert off["qx"][0] == pytest.approx(0.281, abs=1e-6)


def test_the_line_and_its_monitors_are_left_alone():
    monitor = xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=5, num_particles=2)
    line = ring(monitor, xt.Multipole(knl=[0, 0, 1.0]))
    line.track(xt.Particles(p0c=1e9, x=[1e-3, 2e-3]), num_turns=5, turn_by_turn_monitor=True)
    before, record, config = monitor.x.copy(), line.record_last_track, dict(line.config)
    footprint(line, EMITTANCE, turns=64, radii=2, angles=2)
    dynamic_aperture(line, EMITTANCE, turns=300, radii=2, angles=[0.3])
    assess(line, EMITTANCE, samples=2, turns=100)
    assert before.all() and (monitor.x == before).all()
    assert line.record_last_track is record and dict(line.config) == config


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: footprint(ring(), 2.5), "emittance is in m rad"),
        (lambda: footprint(ring(), (1e-6,) * 3), "one number or two"),
        (lambda: footprint(ring(), EMITTANCE, radii=1e4, angles=1e4), "radii times angles"),
        (lambda: frequency_map(ring(), EMITTANCE, [1, 2], [1, 2, 3]), "equal shapes"),
        (lambda: dynamic_aperture(ring(), EMITTANCE, angles=[]), "angles"),
        (lambda: assess(ring(), EMITTANCE, window=2), "window"),
        (lambda: assess(ring(xt.Multipole(knl=[0, 9.0])), EMITTANCE), "stable linear motion"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_with_rf_a_stronger_sideband_is_not_the_tune():
    """The chromatic modulation has the index 2.4, at which the tune's own line vanishes."""
    rf = {"longitudinal_mode": "linear_fixed_qs", "qs": 0.005, "bets": 100.0}
    line = ring(dqx=12.0, dqy=12.0, dx=2.0, **rf)
    table = frequency_map(line, EMITTANCE, [0.01, 2], [1, 0], 8192, delta=1e-3, rf=True)
    assert (table.status == "ok").all() and math.isnan(table.qy[1])
    mean_delta = -1e-6 / (4 * line.particle_ref.gamma0[0] ** 2)  # it is pzeta that oscillates
    expected = np.array([0.28, 0.28, 0.31]) + 12 * mean_delta
    np.testing.assert_allclose([*table.qx, table.qy[0]], expected, atol=1e-8)
    assert assess(line, EMITTANCE, samples=4, delta=1e-3, rf=True).spread < 1e-6


def test_angles_in_degrees_are_refused():
    with pytest.raises(ValueError, match="radians"):
        dynamic_aperture(ring(), EMITTANCE, angles=[0, 45])


@pytest.mark.parametrize("rf", [False, True])
def test_a_line_that_the_other_plane_drives_is_not_the_tune(rf):
    """A sextupole makes x follow y^2, at 1 - 2 qy = 0.38, by more than x moves of itself."""
    line = ring(xt.Multipole(knl=[0, 0, 15.0]), **{"qs": 0.02, "bets": 10} if rf else {})
    table = frequency_map(line, EMITTANCE, [0.03, 0.03 * rf], 3, turns=1024, rf=rf)
    np.testing.assert_allclose(table["qx"], 0.28, atol=1e-3)
    found = assess(line, EMITTANCE, both=True, samples=1, turns=512, rf=rf)
    mesh = footprint(line, EMITTANCE, 3, 1024, rf=rf)
    assert found.spread == pytest.approx(np.ptp(mesh["qx"]), rel=0.1)


def test_a_tune_near_a_harmonic_of_the_other_is_kept():
    """qx = 0.179 is 0.001 from 3 qy - 1, but is the plane's own line: first-order detuning."""
    row = frequency_map(octupole(qx=0.19, qy=0.387), EMITTANCE, 0.26, 5.2, turns=256).iloc[0]
    jx, jy = EMITTANCE * np.array([0.26, 5.2]) ** 2 / 2
    assert row["qx"] == pytest.approx(0.19 + 2e4 / (16 * math.pi) * (jx - 2 * jy), abs=1e-3)
    assert row["status"] == "ok"
