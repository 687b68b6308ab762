import numpy as np
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.constants import c
from scipy.signal import detrend
from scipy.special import ellipe, ellipk
from xpart.longitudinal.generate_longitudinal import get_bucket

import mhlens as mh
from mhlens.rf import Bucket

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")

PLAIN = {"circumference": 100, "slip_factor": -0.3, "p0c": 1e9, "voltage": 1e4, "harmonic": 1}
METRES = 100 / (2 * np.pi)


def plain(**changes):
    return Bucket(**PLAIN | changes)


def pendulum(circumference, slip_factor, p0c, voltage, harmonic, mass0=xt.PROTON_MASS_EV, q0=1):
    """The textbook area, height and tune."""
    energy = np.hypot(p0c, mass0)
    beta, gain, eta = p0c / energy, abs(q0) * voltage, abs(slip_factor)
    height = np.sqrt(2 * gain / (np.pi * harmonic * eta * beta**2 * energy))
    area = 4 / np.pi * circumference / harmonic * height * p0c / c
    return area, height, harmonic * eta * height / 2


def assert_is_the_closed_orbit(bucket, line):
    twiss = line.twiss(method="6d")
    assert bucket.centre == approx(twiss.zeta[0], abs=2e-5 * bucket.length)
    assert bucket.centre_delta == approx(twiss.delta[0], abs=1e-4 * bucket.height)
    assert bucket.qs == approx(twiss.qs, rel=1e-3)


@settings(max_examples=15)
@given(
    slip_factor=st.floats(0.01, 0.9),
    above=st.booleans(),
    p0c=st.floats(5e8, 1e12),
    harmonic=st.integers(1, 50),
    q0=st.sampled_from([1, -1, 3]),
)
def test_a_sine_is_a_pendulum(slip_factor, above, p0c, harmonic, q0):
    ring = PLAIN | {"p0c": p0c, "harmonic": harmonic, "q0": q0, "voltage": 1e3}
    ring["slip_factor"] = slip_factor if above else -slip_factor
    bucket = Bucket(**ring, phase=np.pi * above)
    assert (bucket.area_ev_s, bucket.height, bucket.qs) == approx(pendulum(**ring), rel=1e-3)
    assert bucket.centre == approx(0, abs=1e-8) and bucket.method == "smooth"
    assert bucket.unstable_points == approx(np.array([-50, 50]) / harmonic)


def test_tune_and_area_against_amplitude_are_the_elliptic_integrals():
    bucket, phase = plain(), np.array([1e-3, 0.1, -1, 2, 3, 3.14])
    table, m = bucket.synchrotron_tune(phase * METRES), np.sin(phase / 2) ** 2
    area, _, qs = pendulum(**PLAIN)
    assert table["tune"].to_numpy() == approx(qs * np.pi / (2 * ellipk(m)), rel=1e-6)
    assert table["area_ev_s"].to_numpy() == approx(area * (ellipe(m) - (1 - m) * ellipk(m)), 1e-6)
    assert set(table["status"]) == {"ok"} and set(table["method"]) == {"smooth"}
    tracked = bucket.synchrotron_tune(phase[:4] * METRES, method="tracking", turns=100_000)
    assert tracked["tune"].to_numpy() == approx(table["tune"][:4], rel=1e-5)


@pytest.mark.parametrize("method", ["smooth", "tracking"])
def test_amplitudes_with_no_tune_are_flagged(method):
    table = plain().synchrotron_tune([0, 51, -1e9], method=method)
    assert table["status"].tolist() == ["zero_amplitude", "outside", "outside"]
    assert table["tune"].isna().all() and plain().synchrotron_tune([], method=method).empty


@pytest.mark.parametrize("degrees, factor", [(10, 0.6964), (30, 0.3334), (-30, 0.3334)])
@pytest.mark.parametrize("above", [False, True])
def test_moving_buckets(degrees, factor, above):
    angle, sign = np.radians(degrees), -1 if above else 1
    bucket = plain(slip_factor=-0.3 * sign, phase=np.pi * above, energy_gain=1e4 * np.sin(angle))
    area, height, qs = pendulum(**PLAIN)
    assert bucket.area_ev_s / area == approx(factor, abs=1e-4)
    tilt = abs(angle)
    assert bucket.height / height == approx(
        np.sqrt(np.cos(tilt) - (np.pi / 2 - tilt) * np.sin(tilt)), rel=1e-4
    )
    assert bucket.qs == approx(qs * np.sqrt(np.cos(angle)), rel=1e-4)
    assert bucket.centre == approx(-sign * angle * METRES)
    assert bucket.unstable_points == approx([-sign * np.sign(angle) * (np.pi - tilt) * METRES])


@pytest.mark.parametrize("ratio", [0.5, -0.5, -0.9])
def test_two_harmonics_give_the_outer_separatrix(ring, ratio):
    line = ring(
        (1, xt.Cavity(voltage=1e4, harmonic=1, phase=0.5)),
        (33, mh.MHCavity(voltage=ratio * 1e4, harmonic=2, phase=1.0)),
    )
    bucket, metres = Bucket.from_line(line), 80 / (2 * np.pi)
    phase = np.linspace(-np.pi, np.pi, 100_001)
    u = 1 - np.cos(phase) + ratio / 2 * (1 - np.cos(2 * phase))
    area, height, _ = pendulum(80, bucket.slip_factor, 1e9, 1e4, 1)
    assert bucket.centre == approx(0.5 * metres, abs=1e-3) and bucket.length == approx(80, 1e-3)
    assert bucket.height == approx(height * np.sqrt(np.ptp(u) / 2), rel=1e-4)
    assert bucket.area_ev_s == approx(area * np.trapezoid(np.sqrt(2 * (2 - u).clip(0)), phase) / 8)
    wells = np.arccos(-0.5 / ratio) * np.array([-1, 1]) if ratio < -0.5 else np.zeros(1)
    assert bucket.stable_points == approx((0.5 + wells) * metres, abs=1e-3)
    assert (bucket.qs == 0) == (ratio == -0.5)


def test_one_well_of_two():
    double = {"voltage": [1e4, -1e4], "harmonic": [1, 2]}
    both, left = plain(**double), plain(**double, near=-5, outer=False)
    assert both.unstable_points == approx([-50, 0, 50], abs=1e-8)
    assert left.centre == approx(-np.pi / 3 * METRES) and left.length == approx(25)
    assert left.height == approx(both.height / 3, rel=1e-4)
    inside = both.synchrotron_tune(left.centre + np.array([0.01, -20]))["tune"]
    assert inside[0] == approx(left.qs, rel=1e-4) and inside[1] < left.qs


def test_a_barrier_bucket():
    bucket = plain(waveform=mh.rf.barrier(width=0.1, gap=0.5))
    area, height, _ = pendulum(**PLAIN)
    speed = np.sqrt(2 * 0.2 * np.pi)  # in units in which the pendulum's is 2
    assert bucket.height == approx(height * speed / 2, rel=1e-4)
    assert bucket.area_ev_s == approx(area / 16 * 2 * speed * (np.pi + 0.8 * np.pi / 3), rel=1e-5)
    assert bucket.centre == approx(0, abs=1e-8) and bucket.qs == 0
    assert bucket.length == approx(70) and not bucket.contains(40, 0)
    assert np.isnan(plain(waveform=mh.rf.square(eps=0)).qs)


@pytest.mark.parametrize("p0c, q0", [(5.4e8, -1), (6e9, 2)])
def test_a_line_gives_what_its_6d_twiss_does(ring, p0c, q0):
    line = ring(
        (1, xt.Cavity(voltage=2e4, harmonic=2, phase=0.3)),
        (41, mh.MHCavity(mh.rf.suris(0.1), 1e4, harmonic=2, phase=-0.9)),
        p0c=p0c,
        q0=q0,
    )
    bucket = Bucket.from_line(line)
    line.twiss_default["co_guess"] = {"zeta": bucket.centre + 0.5}
    assert_is_the_closed_orbit(bucket, line)


@pytest.mark.parametrize("kind", [xt.Cavity, mh.MHCavity])
@pytest.mark.parametrize("absolute_time", [False, True])
def test_a_cavity_moved_along_the_ring_moves_the_bucket(ring, kind, absolute_time):
    frequency = 2 * xt.Particles(p0c=1e9).beta0[0] * c / 80
    cavity = kind(voltage=1e5, frequency=frequency, shift_s=2, absolute_time=absolute_time)
    line = ring((1, cavity))
    bunch = Bucket.from_line(line).matched_bunch(10, sigma_z=1e-3)
    line.track(bunch, num_turns=300, turn_by_turn_monitor=True)
    assert np.ptp(line.record_last_track.zeta) < 0.01


def test_a_ramp_must_be_held_still(ring):
    line = ring((1, xt.Cavity(voltage=1e4, harmonic=1)))
    line.enable_time_dependent_vars = True
    with pytest.raises(ValueError, match="t_turn_s"):
        Bucket.from_line(line)


def test_the_ripple_of_two_sines_is_not_called_noise():
    stiffness = plain().qs ** 2 * (0.01 + 10)
    assert plain(voltage=[100, 1e4], harmonic=[1, 10]).qs == approx(stiffness**0.5, rel=1e-3)


def test_the_error_of_a_tracked_area_is_binomial():
    """The sine's bucket fills 2/pi of its bounding box, which is sampled with a margin of 15%."""
    found, share = plain(voltage=1e6).tracked(samples=1024), 2 / np.pi / 1.15
    assert found.area_error / found.area == approx(np.sqrt((1 / share - 1) / 1024), rel=0.05)


def test_the_lines_twiss_defaults_change_nothing(ring):
    lines = [ring((1, xt.Cavity(voltage=1e4, harmonic=1, phase=0.2))) for _ in range(2)]
    lines[0].twiss_default.clear()
    lines[1].twiss_default.update(method="4d", reverse=True)
    first, second = map(Bucket.from_line, lines)
    np.testing.assert_array_equal(first.separatrix(), second.separatrix())
    assert lines[1].twiss_default == {"method": "4d", "reverse": True}


def test_a_time_delay_moves_the_momentum(ring):
    line = ring((0, xt.TimeDelay(shift_zeta=0.1)), (51, xt.Cavity(voltage=1e4, frequency=2.8e6)))
    bucket = Bucket.from_line(line)
    assert bucket.centre_delta > 3e-3
    assert_is_the_closed_orbit(bucket, line)


@pytest.mark.parametrize("kind", [xt.Cavity, mh.MHCavity])
def test_a_frequency_off_the_harmonic_in_absolute_time(ring, kind):
    frequency = 2.002 * xt.Particles(p0c=1e9).beta0[0] * c / 80
    line = ring((31, kind(voltage=1e5, frequency=frequency, absolute_time=True)))
    bucket = Bucket.from_line(line)
    assert bucket.centre_delta == approx(-1e-3 / bucket.slip_factor, rel=0.02)
    bunch = bucket.matched_bunch(10, sigma_z=1e-3)
    line.track(bunch, num_turns=150, turn_by_turn_monitor=True)
    assert abs(line.record_last_track.delta - bucket.centre_delta).max() < 1e-3 * bucket.height
    line.track(bunch, num_turns=200)
    assert abs(bunch.zeta.mean() - bucket.centre) > bucket.length / 2
    assert bucket.contains(bunch).all()


def test_the_slip_factor_off_momentum_is_the_twisss(ring):
    frequency = 2.01 * xt.Particles(p0c=1e9).beta0[0] * c / 80
    line = ring((31, xt.Cavity(voltage=1e4, frequency=frequency, absolute_time=True)))
    bucket = Bucket.from_line(line)
    assert bucket.centre_delta > 0.01
    delta, zeta = bucket.centre_delta + np.array([-1e-5, 1e-5]), []
    for each in delta:
        twiss = ring().twiss(delta0=each)
        zeta.append(twiss.zeta[-1] - twiss.zeta[0])
    assert bucket.slip_factor == approx(-np.diff(zeta)[0] / 2e-5 / 80, rel=1e-4)


def test_the_lines_own_acceleration_counts(ring):
    beta = xt.Particles(p0c=1e9).beta0[0]
    ramp = xt.ReferenceEnergyIncrease(Delta_p0c=5e3 / beta)
    cavity = xt.Cavity(voltage=1e4, harmonic=1, phase=np.pi / 6)
    line = ring((11, cavity), (61, ramp))
    bucket, still = Bucket.from_line(line), Bucket.from_line(ring((11, cavity.copy())))
    assert bucket.area_ev_s / still.area_ev_s == approx(0.3334, abs=1e-4)
    given = Bucket.from_line(ring((11, cavity.copy())), energy_gain=5e3)
    assert given.area_ev_s == approx(bucket.area_ev_s, rel=1e-4)
    centre = line.build_particles(zeta=bucket.centre, delta=bucket.centre_delta)
    line.track(centre, num_turns=500, turn_by_turn_monitor=True)
    # As the speed rises so does the gain, and the centre creeps: but it does not oscillate.
    assert abs(detrend(line.record_last_track.zeta[0])).max() < 2e-3


def test_an_energy_program_counts(ring):
    line = ring((11, xt.Cavity(voltage=1e4, harmonic=1)))
    still = Bucket.from_line(line)
    line.energy_program = xt.EnergyProgram(t_s=[0, 0.01], p0c=[1e9, 1e9 + 0.01 * 5e3 * c / 80])
    assert Bucket.from_line(line).area_ev_s / still.area_ev_s == approx(0.3334, abs=2e-4)


def test_slices_and_replicas_add_up(ring):
    whole = Bucket.from_line(ring((1, xt.Cavity(voltage=1e4, harmonic=1))))
    line = ring()
    line.env.new("cavity", xt.Cavity, voltage=5e3, harmonic=1, length=0.4)
    line.env.new("twin", "cavity", mode="replica")
    line.insert([line.env.place("cavity", at=3.5), line.env.place("twin", at=13.5)])
    assert Bucket.from_line(line).area_ev_s == approx(whole.area_ev_s, rel=1e-6)
    strategies = [xt.Strategy(None), xt.Strategy(xt.Teapot(3), name="cavity")]
    line.slice_thick_elements(strategies)
    assert Bucket.from_line(line).area_ev_s == approx(whole.area_ev_s, rel=1e-6)


def test_negative_compaction_and_a_segments_own_rf(segments):
    line = segments(compaction=-0.01, p0c=1e10, voltage_rf=1e5, frequency_rf=3e7, phase_rf=0.2)
    bucket = Bucket.from_line(line)
    beta, gamma = line.particle_ref.beta0[0], line.particle_ref.gamma0[0]
    expected = pendulum(100, -0.01 - gamma**-2, 1e10, 1e5, 3e9 / (beta * c))
    assert (bucket.area_ev_s, bucket.height, bucket.qs) == approx(expected, rel=1e-4)
    assert_is_the_closed_orbit(bucket, line)


def test_the_separatrix_parts_what_stays_from_what_leaves(ring):
    line = ring((66, xt.Cavity(voltage=2e4, harmonic=40)))
    bucket = Bucket.from_line(line)
    zeta, delta = bucket.separatrix(40)
    assert (zeta[0], delta[0]) == (zeta[-1], delta[-1])
    assert np.ptp(delta) / 2 == approx(bucket.height, rel=1e-3)
    for factor, inside in (0.99, True), (1.01, False):
        chosen = abs(zeta) < 0.8
        particles = line.build_particles(zeta=factor * zeta[chosen], delta=factor * delta[chosen])
        assert (bucket.contains(factor * zeta, factor * delta) == inside).all()
        assert (bucket.contains(particles) == inside).all()
        line.track(particles, num_turns=1000)
        assert ((abs(particles.zeta) < 1) == inside).all()
    assert not bucket.contains([np.nan, 0, 0, np.inf, 2], [0, -2, np.inf, 0, 0]).any()


@pytest.mark.parametrize("factor", [1, 1 - 1e-3])
def test_a_ring_at_transition_is_refused(ring, factor):
    gamma = ring().twiss().momentum_compaction_factor ** -0.5 * factor
    p0c = xt.PROTON_MASS_EV * np.sqrt(gamma**2 - 1)
    with pytest.raises(ValueError, match="slip factor"):
        Bucket.from_line(ring((1, xt.Cavity(voltage=1e5, harmonic=1)), p0c=p0c))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"slip_factor": 0}, "slip factor is 0"),
        ({"voltage": 0}, "no RF"),
        ({"harmonic": 0}, "no RF"),
        ({"voltage": [1e4, -1e4]}, "no bucket"),
        ({"energy_gain": 1.01e4}, "no bucket"),
        ({"voltage": 1e9}, "no momentum"),
        ({"voltage": [1, 2, 3], "phase": [0, 1]}, "equal lengths"),
        ({"p0c": -1}, "p0c"),
        ({"q0": 0}, "q0"),
        ({"phase": np.nan}, "phase"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises(ValueError, match=message):
        plain(**changes)


def test_lines_with_no_bucket(ring):
    with pytest.raises(ValueError, match="no RF"):
        Bucket.from_line(ring())
    with pytest.raises(ValueError, match="linearly"):
        Bucket.from_line(ring((1, mh.MHRotation(0.01, plane="zeta"))))
    with pytest.raises(ValueError, match="no length"):
        Bucket.from_line(mh.one_turn_line(mh.rf.sine()))


def test_strong_rf_warns_and_is_tracked():
    ring = PLAIN | {"harmonic": 1000, "voltage": 1.0}
    voltage = (np.sin(0.15 * np.pi) / np.pi / pendulum(**ring)[2]) ** 2
    bucket = plain(harmonic=1000, voltage=voltage)
    with pytest.warns(mh.PhysicsWarning, match="smooth Hamiltonian"):
        smooth = bucket.area_ev_s
    tracked = bucket.tracked(samples=2048)
    assert bucket.qs == approx(0.15) and tracked.method == "tracking"
    assert tracked.area == approx(12.4, rel=0.02) and tracked.chaotic == approx(0.19, abs=0.015)
    assert tracked.area_ev_s / smooth == approx(tracked.area / (16 * np.sqrt(0.82443)), rel=1e-4)
    table = bucket.synchrotron_tune([1e-5, 0.0499])
    assert table["tune"][0] == approx(0.15, abs=1e-6) and table["status"][1] == "outside"
    assert set(table["method"]) == {"tracking"}


def test_weak_rf_tracks_to_its_smooth_area():
    bucket = plain(voltage=1e6, phase=1, energy_gain=5e5)
    assert bucket.tracked(turns=2000).area_ev_s == approx(bucket.area_ev_s, rel=0.01)
    with pytest.warns(mh.PhysicsWarning, match="too few"):
        bucket.tracked(samples=16, turns=100)


@pytest.mark.parametrize(
    "name, voltage, harmonic",
    [("booster", 8e3, 1), pytest.param("sps", 3e6, 4620, marks=pytest.mark.slow)],
)
def test_real_rings_agree_with_the_pendulum_and_xpart(request, name, voltage, harmonic):
    line = request.getfixturevalue(name)
    bucket, twiss, p0c = Bucket.from_line(line), line.twiss(), line.particle_ref.p0c[0]
    expected = pendulum(line.get_length(), twiss.slip_factor, p0c, voltage, harmonic)
    assert (bucket.area_ev_s, bucket.height, bucket.qs) == approx(expected, rel=1e-3)
    assert_is_the_closed_orbit(bucket, line)
    theirs = get_bucket(line)
    assert bucket.area_ev_s == approx(theirs.emittance_single_particle(), rel=0.01)
    assert bucket.height == approx(theirs.separatrix(0.0), rel=0.01)


@pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")
@pytest.mark.parametrize("taper", [{"phase_taper": 0.3}, {"lag_taper": 20}])
def test_a_taper_is_ignored_with_radiation_off_as_xtrack_ignores_it(segments, taper):
    line = segments(xt.Cavity(voltage=1e6, harmonic=5, phase=np.pi, **taper))
    particle = line.build_particles(zeta=0)
    line.track(particle)
    assert abs(particle.delta[0]) < 1e-15
    assert Bucket.from_line(line).centre == approx(0, abs=1e-8)
