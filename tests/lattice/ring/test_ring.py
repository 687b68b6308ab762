import pickle
import re
import tracemalloc
import warnings

import numpy as np
import pytest
import xtrack as xt
from force_cases import FORCES, G
from oracles import tune_of_g

import mhlens as mh

pytestmark = pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")

SMOOTH = mh.Trapezoid(0.1, 1, 1)
Q, P = np.random.default_rng(10).uniform(-2, 2, (2, 24))
S = np.array([-2.63, -1.77, -0.4, 0.61, 1.13, 1.37, 1.91, 3.3])


def assert_follows_the_map(ring, atol=1e-6):
    np.testing.assert_allclose(
        ring.orbits(Q, P, 30), mh.Map(ring.force).orbits(Q, P, 30), atol=atol
    )


def warnings_of(*args, **kwargs):
    with pytest.warns(mh.PhysicsWarning) as caught:
        mh.insert_lens(*args, **kwargs)
    return " ".join(str(each.message) for each in caught)


@pytest.fixture(scope="module")
def ring():
    return mh.insert_lens(mh.demo_ring(), SMOOTH, "lens_place", "y")


@pytest.mark.parametrize("plane", ["x", "y"])
@pytest.mark.parametrize("at", [0, 13.3, 80, "qd3"])
@pytest.mark.parametrize("tunes", [(2.25, 2.17), (1.7, 2.93)])
def test_the_ring_follows_the_map(plane, at, tunes):
    ring = mh.insert_lens(mh.demo_ring(*tunes), SMOOTH, at, plane)
    assert_follows_the_map(ring)
    assert ring.line.get_table()["s", "mh_lens"] == pytest.approx(25 if at == "qd3" else at)
    np.testing.assert_allclose(ring.track(Q, P, 30), mh.Map(SMOOTH).track(Q, P, 30), atol=1e-6)


def test_the_lens_and_the_coordinates_agree_with_twiss():
    line = mh.demo_ring(1.7, 2.2)
    line["b3"].knl[0] += 1e-4  # a closed orbit
    twiss = line.twiss()
    beta, alpha, x, px = (twiss[name, "qf1"] for name in ("betx", "alfx", "x", "px"))
    c, s = np.cos(2 * np.pi * twiss.qx), np.sin(2 * np.pi * twiss.qx)
    ring = mh.insert_lens(line, SMOOTH, 0)
    lens, centre = ring.lens, mh.Map(SMOOTH).fixed_point
    assert abs(x) > 1e-4 and ring.fixed_point == centre
    assert (lens.strength, lens.linear_slope, lens.offset) == pytest.approx(
        (1 / beta / s, 2 * c, x)
    )
    particles = ring.to_particles(Q, P)
    np.testing.assert_allclose(particles.x - x, 1e-4 * (P - centre), atol=1e-10)
    angle = ((c - alpha * s) * (P - centre) - (Q - centre)) / (beta * s)
    np.testing.assert_allclose(particles.px - px, 1e-4 * angle, atol=1e-10)
    ring.line.track(particles, num_turns=5)
    np.testing.assert_allclose(
        ring.from_particles(particles), mh.Map(SMOOTH).track(Q, P, 5), atol=1e-7
    )


def test_every_analysis_takes_a_ring():
    ring = mh.insert_lens(mh.demo_ring(), G, 7.0)
    for line in 1, 2:
        table = mh.spectrum(ring, line, S, turns=4000)
        np.testing.assert_allclose(table.tune, tune_of_g(S, line), atol=1e-6)
    plateaus = mh.mode_locking(ring, samples=32, turns=1500).query("line == 1")
    assert plateaus.denominator.tolist() == [6, 5, 6]
    assert mh.tune(ring, [0, np.nan], 0).status.tolist() == ["zero_amplitude", "invalid_start"]
    assert mh.tune(ring, [], []).empty
    options = {"eps": [0, 0.5], "samples": 64, "turns": 3000}
    in_ring, in_map = mh.smoothing_scan(ring, **options), mh.smoothing_scan(mh.Map(G), **options)
    assert in_ring.fraction[0] == 0 and in_ring.fraction[1] > 0
    assert abs(in_ring.fraction[1] - in_map.fraction[1]) <= 2 / 64
    assert ring.force == G


@pytest.mark.parametrize(
    "force", [mh.Harmonics([2.5], mean_slope=0.5), mh.SquareWave(0.3), G], ids=repr
)
def test_chaos_agrees_with_the_map(force):
    ring = mh.insert_lens(mh.demo_ring(), force, 7.0, "y", scale=1e-5)
    ours, maps = (mh.chaotic_volume(each, 64, 2000).orbits for each in (ring, mh.Map(force)))
    assert (ours.verdict == maps.verdict).mean() >= 62 / 64
    regular = maps.verdict == "regular"
    assert np.median(abs(ours.growth - maps.growth)[regular]) < 0.01
    assert ours.lyapunov.mean() == pytest.approx(maps.lyapunov.mean(), rel=0.1)


def test_the_dispersion_warning_gives_the_tracked_shift():
    line = mh.demo_ring(qx=2.17)
    (x,), _ = mh.insert_lens(line, G, "lens_place", scale=1e-6, delta=1e-7).orbits(0.5, 0.5, 2)
    warned = warnings_of(line, G, "lens_place", scale=1e-4)
    assert f"shifts the force by {x[0] + x[2] - G(x[1]):.2g}" in warned


def test_a_changed_ring_warns_until_its_lens_is_refitted():
    ring = mh.insert_lens(mh.demo_ring(), SMOOTH, "lens_place", "y")
    ring.line["kd"] *= 1.01
    ring.lens.offset = 1e-5
    with pytest.warns(mh.PhysicsWarning, match="its strength and linear_slope and offset") as told:
        far = mh.tune(ring, 300, 300, turns=1000).tune[0]
    assert told[0].filename == __file__
    assert ring.global_tune == pytest.approx(far, abs=1e-4) and abs(far - 1 / 6) > 0.01
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ring.refit()
        assert_follows_the_map(ring)
        mh.tune(ring.with_options(delta=1e-3), 1, 1, turns=100)
    assert ring.global_tune == mh.Map(SMOOTH).global_tune


def test_near_a_half_integer_the_warning_gives_the_swing():
    line, force = mh.demo_ring(qy=2.504), mh.PiecewiseLinear([1], [1])
    warned = warnings_of(line, force, "lens_place", "y")
    bare, lensed = line.twiss(), mh.insert_lens(line, force, "lens_place", "y").line.twiss()
    beats = [lensed["bety", name] / bare["bety", name] for name in bare.rows["q.*"].name]
    swing = np.sqrt(max(beats) * bare["bety", "lens_place"] / lensed["bety", "lens_place"])
    assert float(re.search(r"about (\d+) times", warned)[1]) == pytest.approx(swing, rel=0.05)


def test_a_centre_that_twiss_cannot_take_is_named():
    assert "slope 2 on the closed orbit" in warnings_of(
        mh.demo_ring(), mh.catalog.get("a2").force, "lens_place", "y"
    )


def test_dispersion_shifts_the_force():
    line = mh.demo_ring()
    ring = mh.insert_lens(
        line, G, "lens_place", scale=1e-6, delta=1e-7
    )  # too little for chromaticity
    shift = 2 * line.twiss()["dx", "lens_place"] * 1e-7 / 1e-6  # cos(mu) = 0
    shifted = mh.Map(mh.PiecewiseLinear([1, 2, 0], [2, 1, 1], shift))
    assert ring.fixed_point == pytest.approx(shifted.fixed_point, rel=1e-3)
    np.testing.assert_allclose(ring.track(Q, P, 3), shifted.track(Q, P, 3), atol=1e-4)
    assert ring.to_particles(0, 0).delta[0] == pytest.approx(1e-7)


def test_the_other_plane_gets_its_amplitude(ring):
    line = mh.demo_ring()
    twiss = line.twiss()
    particles = ring.with_options(other_amplitude=2e-3).to_particles(Q, P)
    normal = twiss.get_normalized_coordinates(particles)
    amplitude = np.hypot(normal.x_norm, normal.px_norm) * twiss["betx", "lens_place"] ** 0.5
    np.testing.assert_allclose(amplitude, 2e-3, rtol=1e-6)


def test_off_momentum_the_other_plane_rests_on_its_own_orbit(ring):
    particles = ring.with_options(delta=1e-3).to_particles(Q, P)
    orbit = mh.demo_ring().twiss(delta0=1e-3)
    np.testing.assert_allclose(particles.x, orbit.x[0], atol=1e-10)
    start = ring.with_options(delta=1e-3)._view().from_map([0, 0, 0, 0], 2e-3)
    np.testing.assert_allclose(start[0], mh.demo_ring().twiss(delta0=2e-3).x[0], rtol=1e-3)


def test_a_rolled_lens_is_warned_of():
    ring = mh.insert_lens(mh.demo_ring(), SMOOTH, "lens_place", "y")
    ring.lens.rot_s_rad = 0.1
    with pytest.warns(mh.PhysicsWarning, match="has a rot_s_rad"):
        ring.track(1, 1)


def test_a_vacuum_lens_that_upsets_the_other_plane_is_warned_of():
    line, options = mh.demo_ring(qx=2.25, qy=2.48), {"scale": 0.01, "vacuum": True}
    assert "other plane unstable" in warnings_of(line, mh.SquareWave(2.5), 1, **options)
    turn = mh.insert_lens(line, mh.SquareWave(2.5), 1, **options).line.get_R_matrix(
        line.build_particles()
    )["R_matrix"]
    assert abs(np.trace(turn[2:4, 2:4])) > 2
    assert "other plane" not in warnings_of(
        mh.demo_ring(2.25, 2.3), mh.SquareWave(2.5), 1, **options
    )


def test_lost_particles_are_flagged_in_order():
    line = mh.demo_ring()
    line.insert("jaw", xt.LimitRect(min_y=-3.5e-4, max_y=3.5e-4), at=1.0)
    ring = mh.insert_lens(line, G, 1.0, "y")
    s = np.array([4.3, 0.4, 5.1, 1.37, -4.6, -1.77])
    for table, column in (
        (mh.spectrum(ring, s=s, turns=2500), "status"),
        (mh.chaos_indicator(ring, s, s, 200), "verdict"),
    ):
        assert (table[column] == "lost").tolist() == [True, False] * 3
    tunes = mh.spectrum(ring, s=s, turns=2500).tune
    assert tunes[::2].isna().all()
    np.testing.assert_allclose(tunes[1::2], tune_of_g(s[1::2]), atol=1e-6)
    assert np.isnan(ring.track(s, s, 10)[0]).tolist() == [True, False] * 3
    assert mh.tune(ring, 9, 9).status[0] == "lost"


def test_a_scale_too_large_is_named():
    with pytest.raises(ValueError, match="scale = 1 m"):
        mh.insert_lens(mh.demo_ring(), G, 1.0, scale=1)
    ring = mh.insert_lens(mh.demo_ring(), G, 1.0, scale=0.1)
    with pytest.warns(mh.PhysicsWarning, match="scale = 0.1 m"):
        assert mh.tune(ring, 12, 12, 100).status[0] == "lost"


def test_monitors_knobs_and_settings_are_left_alone():
    line = mh.demo_ring()
    line.insert(
        "bpm", xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=4, num_particles=2), at=3.0
    )
    line.track(line.build_particles(x=[1e-3, 2e-3]), num_turns=4, turn_by_turn_monitor=True)
    filled, names, tracker, config = (
        line["bpm"].x.copy(),
        list(line.element_names),
        line.tracker,
        dict(line.config),
    )
    ring = mh.insert_lens(line, SMOOTH, 7.0)
    ring.line["gain"] = 1.0
    ring.line["mh_lens"].strength = ring.lens.strength * ring.line.ref["gain"]
    ring.line.twiss_default["delta0"] = 0.0
    mh.tune(ring, Q, P, 100), mh.chaos_indicator(ring, Q, P, 100)
    assert abs(filled).min() > 0
    np.testing.assert_array_equal([line["bpm"].x, ring.line["bpm"].x], [filled, filled])
    assert (list(line.element_names), line.tracker, dict(line.config)) == (names, tracker, config)
    assert line.twiss_default == {"method": "4d"}
    assert not ring.line.tracker.track_flags.XS_FLAG_KILL_CAVITY_KICK
    ring.line["gain"] = 0.0
    ring.line["kf"] *= 1.01
    assert mh.tune(ring, 1, 1, 2000).tune[0] == pytest.approx(ring.line.twiss().qx % 1, abs=1e-6)
    assert line["kf"] == mh.demo_ring()["kf"]


def test_a_lens_in_a_drift_survives_saving(ring, tmp_path):
    inside = mh.insert_lens(ring.line, G, 13.3)
    inside.line.to_json(tmp_path / "ring.json")
    loaded = xt.load(tmp_path / "ring.json")
    with pytest.raises(ValueError, match="name the lens.*mh_lens_2"):
        mh.Ring(loaded)
    for copy in mh.Ring(loaded, "mh_lens_2"), pickle.loads(pickle.dumps(inside)):
        np.testing.assert_array_equal(copy.track(Q, P, 50), inside.track(Q, P, 50))
        assert copy._identity() == inside._identity() != ring._identity()
    assert_follows_the_map(inside)
    assert_follows_the_map(mh.Ring(loaded, "mh_lens"))


def test_thick_elements_slicing_and_repeated_names():
    env = xt.Environment()
    env.new("qf", xt.Quadrupole, length=1, k1=0.2)
    env.new("qd", xt.Quadrupole, length=1, k1=-0.22)
    env.new("gap", xt.Drift, length=3)
    line = env.new_line(components=["qf", "gap", "qd", "gap"] * 2)
    line.particle_ref = xt.Particles(p0c=1e9)
    for at in "qd::1", 4.0, 4.4:
        ring = mh.insert_lens(line, SMOOTH, at)
        assert_follows_the_map(ring)
    with pytest.raises(ValueError, match="placed 2 times, so say 'qd::0'"):
        mh.insert_lens(line, SMOOTH, "qd")
    ring = mh.insert_lens(line, SMOOTH, "qd::1")
    strategies = [xt.Strategy(None), xt.Strategy(xt.Teapot(200), element_type=xt.Quadrupole)]
    ring.line.slice_thick_elements(strategies)
    assert_follows_the_map(ring, atol=0.01)


def test_one_turn_line_is_a_ring_too():
    ring = mh.Ring(mh.one_turn_line(FORCES["suris"]))
    assert_follows_the_map(ring, atol=1e-9)
    particles = ring.to_particles(Q, P)
    np.testing.assert_allclose([particles.x, particles.px], [Q, P], atol=1e-12)


def test_memory_is_bounded():
    ring, peaks = mh.Ring(mh.one_turn_line(G)), []
    for turns in 3000, 3000, 30_000:
        tracemalloc.start()
        mh.tune(ring, Q, P, turns)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_departures_from_the_map_are_warned_of(ring, recwarn):
    line = mh.demo_ring()
    assert "one-sided tunes 0.2500 and 0.1667" in warnings_of(line, G, 1.0, "y")
    assert "jump of 4" in warnings_of(line, mh.SquareWave(0), 1.0, "y")
    assert "no fixed point" in warnings_of(line, mh.Harmonics(mean_slope=2, shift=1), 1.0, "y")
    assert f"is {line.twiss()['dx', 'lens_place']:.3g} m" in warnings_of(line, SMOOTH, 1.0)
    assert "'mh_lens' acts in y too" in warnings_of(ring.line, SMOOTH, 3.0, "y")
    recwarn.clear()
    mh.insert_lens(line, SMOOTH, 1.0, "y")
    assert not [each for each in recwarn if each.category is mh.PhysicsWarning]
    line["qf2"].ksl[1] = 1e-3
    assert "coupling" in warnings_of(line, SMOOTH, 1.0, "y")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: mh.insert_lens(mh.demo_ring(2.0), G, 1.0), "x tune is an integer.*0.0000"),
        (lambda: mh.insert_lens(mh.demo_ring(qy=2.5), G, 1.0, "y"), "half-integer.*0.5000"),
        (lambda: mh.insert_lens(mh.demo_ring(), G, 81), "at = 81 m is outside.*80 m"),
        (lambda: mh.insert_lens(mh.demo_ring(), G, "nowhere"), "'nowhere'"),
        (lambda: mh.insert_lens(mh.demo_ring(), G, 1.0, name="qf1"), "name"),
        (lambda: mh.insert_lens(mh.demo_ring(), mh.Map(G), 1.0), r"\.force"),
        (lambda: mh.insert_lens(mh.demo_ring().env, G, 1.0), "choose one of its lines"),
        (lambda: mh.insert_lens(xt.Line([xt.Drift(length=2)]), G, 1.0), "reference particle"),
        (lambda: mh.insert_lens(mh.demo_ring(), G, 1.0, rf=True).track(0, 0), "stable RF bucket"),
        (lambda: mh.Ring(mh.demo_ring()), "no MHLens"),
        (lambda: mh.tune(mh.demo_ring(), 0, 0), "insert_lens"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.fixture(scope="module")
def booster(shared):
    return xt.load(shared / "lattices/psb_injection/line_and_particle.json")


@pytest.mark.parametrize("plane, at, accuracy", [("x", 20.3, 1e-6), ("y", "br.c02", 1e-5)])
def test_g_in_the_booster(booster, plane, at, accuracy):
    ring = mh.insert_lens(booster, G, at, plane)
    for line in 1, 2:
        table = mh.spectrum(ring, line, S, turns=4000)
        np.testing.assert_allclose(table.tune, tune_of_g(S, line), rtol=0, atol=accuracy)


def test_the_boosters_cavity_blurs_the_tune_and_keeps_a_bunch(booster):
    ring = mh.insert_lens(booster, G, 20.3, rf=True)
    missed = abs(
        mh.spectrum(ring, 1, [1.13, 1.37, 1.77], turns=4000).tune - tune_of_g([1.13, 1.37, 1.77])
    )
    assert 1e-5 < missed.max() < 2e-3
    half_period = round(0.5 / booster.twiss().qs)
    for rf, expected in (True, -1e-4), (False, 1e-4):
        view = ring.with_options(rf=rf, delta=1e-4)
        bunch = view._launch(np.zeros((2, 1)))[1]
        bunch.advance(half_period)
        assert bunch.particles.delta[0] == pytest.approx(expected, rel=0.02)
    assert (mh.chaos_indicator(ring, [0.3, 1.37], 0.2, 500).verdict != "lost").all()


@pytest.mark.slow
@pytest.mark.parametrize("plane", ["x", "y"])
def test_g_in_the_sps(shared, plane):
    folder = shared / "lattices/sps_thick"
    line = xt.load([str(folder / "sps.seq"), str(folder / "lhc_q20.str")])["sps"]
    line.set_particle_ref("proton", p0c=26e9)
    ring = mh.insert_lens(line, G, "actcse.31632", plane, scale=1e-5)
    table = mh.spectrum(ring, 1, S, turns=3000)
    np.testing.assert_allclose(table.tune, tune_of_g(S), rtol=0, atol=1e-5)
