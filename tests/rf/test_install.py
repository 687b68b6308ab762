import pickle

import numpy as np
import pytest
import xtrack as xt
from force_cases import FORCES, G
from pytest import approx

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")


@pytest.mark.parametrize(
    "force, compaction, q0",
    [(G, 0.5, 1), (mh.catalog.get("E1").force, -0.5, -3), (FORCES["suris_rf"], 0.5, -3)],
)
def test_zeta_obeys_the_map(segments, force, compaction, q0):
    line = segments(compaction=compaction, q0=q0)
    ring = mh.rf.install(line, force, at=0, harmonic=1000)
    centre = mh.Map(force).fixed_point
    particles = ring.line.build_particles(zeta=ring.scale * np.linspace(-0.7, 0.7, 9))
    ring.line.track(particles, num_turns=30, turn_by_turn_monitor=True)
    q = centre + ring.line.record_last_track.zeta / ring.scale
    np.testing.assert_allclose(q[:, 2:] + q[:, :-2], force(q[:, 1:-1]), atol=1e-8)


def test_the_voltage_is_the_formulas(segments):
    ring = mh.rf.install(line := segments(p0c=1e9), mh.rf.suris(0.1), "middle", harmonic=200)
    beta, eta = line.particle_ref.beta0[0], 0.01 - line.particle_ref.gamma0[0] ** -2
    delta = 2 / (2 - 2 * np.cos(0.2 * np.pi)) - 1
    assert ring.scale == approx(0.5 / (2 * np.pi))
    expected = ring.scale * 2 * np.arcsin(1 / delta) * beta * 1e9 / abs(eta * 100)
    assert ring.voltage == approx(expected, rel=1e-6)
    assert ring.line.twiss().qs == approx(0.1, abs=1e-6)
    assert ring.height == approx(mh.rf.Bucket.from_line(ring.line)._height, rel=0.05)


@pytest.mark.parametrize("qs", [1e-4, 1e-2])
def test_the_height_of_a_slow_bucket(segments, qs):
    ring = mh.rf.install(segments(), mh.rf.sine(qs), "middle", harmonic=200)
    assert ring.height == approx(mh.rf.Bucket.from_line(ring.line).height, rel=0.01)


def test_the_ring_stands_in_for_the_map(segments):
    ring = mh.rf.install(segments(compaction=0.5), G, "middle", harmonic=1000)
    m, s = mh.Map(G), np.array([0.3, 1.2, 1.7])
    q, p = m.symmetry_line(s)
    np.testing.assert_allclose(ring.from_particles(ring.to_particles(q, p)), (q, p), atol=1e-10)
    np.testing.assert_allclose(ring.track(q, p, 20), m.track(q, p, 20), atol=1e-7)
    np.testing.assert_allclose(ring.orbits(q, p, 20), m.orbits(q, p, 20), atol=1e-7)
    tunes = [mh.spectrum(each, s=s, turns=3000)["tune"].to_numpy() for each in (ring, m)]
    assert tunes[0] == approx(tunes[1], abs=1e-7)
    copy = pickle.loads(pickle.dumps(ring))
    assert copy._identity() == ring._identity() != ring.with_force(mh.smooth(G, 0.1))._identity()
    np.testing.assert_array_equal(copy.track(q, p, 5), ring.track(q, p, 5))


def test_chaos_is_the_maps(segments):
    ring = mh.rf.install(segments(compaction=0.5), mh.rf.suris(0.15), "middle", harmonic=1000)
    q = np.array([0.5, 3.1])
    for each, verdicts in (ring, "regular"), (ring.with_force(mh.rf.sine(0.15)), "chaotic"):
        assert mh.chaos_indicator(each, q, q, 400)["verdict"].tolist() == ["regular", verdicts]


def test_the_central_cell_survives_if_it_fits_between_flybacks(segments):
    q, p = mh.Map(G).symmetry_line(np.linspace(0.1, 1.9, 10))
    expected = mh.Map(G).orbits(q, p, 200)[0]
    reach = abs(expected - mh.Map(G).fixed_point).max()
    for window, fits in (2.01 * reach, True), (1.9 * reach, False):
        ring = mh.rf.install(segments(compaction=0.5), G, 0, harmonic=1000, window=window)
        assert np.allclose(ring.orbits(q, p, 200)[0], expected, atol=1e-5) == fits


def test_the_rings_own_cavities_are_turned_off_in_a_copy(segments):
    line = segments(xt.Cavity(harmonic=1), voltage_rf=1e6, frequency_rf=3e6)
    line["volts"] = 1e6
    line["rf0"].voltage = "volts"
    ring = mh.rf.install(line, mh.rf.sine(0.03), "rf0", harmonic=1000)
    assert ring.turned_off == ("second", "rf0") and ring.name not in line.element_names
    assert line["rf0"].voltage == line["second"].voltage_rf[0] == 1e6
    ring.line["volts"] = 2e6
    assert ring.line["rf0"].voltage == 0 and ring.line.twiss().qs == approx(0.03, abs=1e-7)


def test_an_orbit_off_momentum_is_the_centre(segments):
    line = segments(xt.TimeDelay(shift_zeta=1e-3))
    ring = mh.rf.install(line, mh.rf.suris(0.1), "middle", harmonic=1000)
    twiss = ring.line.twiss()
    assert twiss.zeta[0] == approx(0, abs=1e-8) and twiss.delta[0] == approx(-1e-3, rel=1e-3)
    assert np.ravel(ring.track(0, 0, 7)) == approx([0, 0], abs=1e-7)


def test_a_scale_that_takes_pzeta_to_order_one_is_named(segments):
    with pytest.raises(ValueError, match="scale = 12.5 m.*no momentum"):
        mh.rf.install(segments(), G, 0, harmonic=1)
    with pytest.warns(mh.PhysicsWarning, match=r"scale = 0.1 m.* V and reaches delta"):
        ring = mh.rf.install(segments(), G, 0, harmonic=100, scale=0.1)
    with pytest.warns(mh.PhysicsWarning, match="scale = 0.1 m.*order 1"):
        table = mh.tune(ring, [0.2, 50, 0.3], [0.2, -50, 0.3], turns=500)
    assert table["status"].tolist() == ["ok", "lost", "ok"]


def test_dispersion_is_warned_of(ring):
    with pytest.warns(mh.PhysicsWarning, match="dispersion at the cavity"):
        installed = mh.rf.install(ring(), mh.rf.suris(0.03), "lens_place", harmonic=1000)
    assert mh.tune(installed, 0.1, 0.1, turns=1000)["tune"][0] == approx(0.03, rel=0.01)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"harmonic": 0}, "harmonic"),
        ({"at": "nowhere"}, "nowhere"),
        ({"window": 4, "scale": 1}, "not both"),
        ({"force": mh.Harmonics([0.1], mean_slope=2, shift=1)}, "no bucket"),
        ({"force": mh.Harmonics(mean_slope=3)}, "no orbit"),
    ],
)
def test_bad_arguments(segments, options, message):
    with pytest.raises(ValueError, match=message):
        mh.rf.install(segments(), **{"force": G, "at": 0, "harmonic": 1000} | options)


@pytest.mark.parametrize("asked, found", [(0.05, 0.04999), (0.1, 0.09987), (0.15, 0.1457)])
def test_the_booster(booster, asked, found):
    with pytest.warns(mh.PhysicsWarning):
        ring = mh.rf.install(booster, mh.rf.suris(asked), "br.c02", harmonic=1)
    assert ring.line.twiss().qs == approx(found, rel=4e-4)
    assert asked != 0.1 or ring.voltage == approx(34e6, abs=0.5e6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_the_sps(sps):
    ring = mh.rf.install(sps, mh.rf.suris(0.01237), "actcse.31632", harmonic=4620)
    assert ring.voltage == approx(3e6, rel=5e-3) and ring.turned_off == ("actcse.31632",)
    tunes = [mh.tune(each, [0.1, 1], [0.1, 1], turns=1500)["tune"] for each in (ring, ring.force)]
    assert tunes[0].to_numpy() == approx(tunes[1], rel=1e-3)


def test_a_changed_voltage_warns(segments):
    installed = mh.rf.install(segments(), mh.rf.suris(qs=0.01), 0, harmonic=400)
    installed.cavity.voltage *= 2
    with pytest.warns(mh.PhysicsWarning, match="the map needs"):
        installed.to_particles(0.1, 0.1)
