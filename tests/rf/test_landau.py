import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
import xtrack as xt
import xwakes
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.constants import c, e

import mhlens as mh
from mhlens import cli
from mhlens.rf import Bucket, best_waveform, landau_limit
from mhlens.rf._limit import case_of
from mhlens.rf._threshold import Damping

LENGTH, HARMONIC, VOLTS = 6911.5, 4620, 7e6
RING = {"circumference": LENGTH, "slip_factor": 3.1e-3, "p0c": 450e9, "harmonic": HARMONIC}
RF = HARMONIC * c / LENGTH
SINE = Bucket(**RING, voltage=-VOLTS)
BUNCH = {"area_ev_s": SINE.area_ev_s * 3 / 16, "z_over_n": 1.0, "cutoff": 20 * RF}
PER_ZETA = VOLTS / (e * HARMONIC * 2 * np.pi * RF)  # particles at q N h^2 w0 (Z/n) / V0 = 1

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")


def playing(*amplitudes, **options):
    return Bucket(**RING, voltage=-VOLTS, waveform=mh.rf.harmonics(amplitudes), **options)


def resonator(r=2e4, f_r=1.3e9):
    return xwakes.WakeResonator(kind="longitudinal", r=r, q=1, f_r=f_r)


@pytest.fixture(scope="module")
def sine():
    return landau_limit(SINE, **BUNCH)


def test_a_sine_has_the_threshold_of_lebedevs_equation_in_plane_waves(sine):
    assert sine.intensity / PER_ZETA == approx(1.21e-3, rel=0.005)
    assert (sine.status, sine.criterion) == ("ok", "threshold")
    assert 0 < sine.error < 0.005 * sine.intensity
    assert sine.tune == approx(sine.band[1]) and sine.tune == approx(SINE.qs, rel=0.005)


@pytest.mark.parametrize("exponent, waves", [(2, 20), (1.5, 30), (3, 40)])
def test_the_published_estimate_takes_the_trace_for_the_largest_eigenvalue(exponent, waves):
    half = 0.1  # of the bunch, in RF phase: the estimate is for short ones
    area, cutoff = SINE.area_ev_s * np.pi * half**2 / 16, waves / half * RF
    chi = waves * (1 - float(mpmath.hyper([0.5, 0.5], [1.5, 2, exponent], -(waves**2))))
    estimate = PER_ZETA * np.pi * half**5 / (32 * exponent * (exponent + 1) * chi)
    damping = Damping(case_of(SINE, area, 1.0, cutoff, None, exponent))
    trace = np.trace(damping.bare.matrix(damping.bare.band.max()))
    assert 1 / trace == approx(estimate, rel=0.005)
    assert 1 < damping.limit().intensity / estimate < 1.5


def test_a_parabolic_bunch_has_a_threshold_though_its_edge_rings_long(sine):
    limit = landau_limit(SINE, **BUNCH, exponent=0.5)
    assert limit.criterion == "threshold" and limit.intensity > sine.intensity
    assert limit.residue(0) > 0.1


def test_the_mode_is_a_dipole_at_the_centre_of_a_normalised_bunch(sine):
    zeta, density, volts, change = sine.mode.to_numpy().T
    assert np.trapezoid(density, zeta) == approx(1, rel=1e-4)
    assert change == approx(-change[::-1], abs=1e-3) and abs(change).max() == 1
    assert abs(zeta[change.argmax()]) < sine.sigma_z
    inductive = e * sine.intensity * LENGTH * c / (2 * np.pi) * np.gradient(density, zeta)
    assert volts == approx(inductive, abs=0.03 * abs(inductive).max())  # -L dI/dt


def test_the_residue_is_that_of_tracking(sine):
    """The values are BLonD's, from benchmarks/landau_rf.py --residues."""
    assert sine.residue(8 * sine.intensity) == approx(0.340, abs=0.01)
    assert sine.residue(20 * sine.intensity) == approx(0.715, abs=0.015)
    assert sine.residue(0) < sine.residue() < 0.02
    assert pickle.loads(pickle.dumps(sine)).residue() == sine.residue()


@settings(max_examples=8)
@given(
    p0c=st.floats(5e8, 5e11),
    q0=st.sampled_from([-1, 1, 5]),
    ohms=st.floats(0.01, 1e3),
    side=st.sampled_from([-1, 1]),
)
def test_only_the_strength_in_rf_units_counts(p0c, q0, ohms, side):
    """Space charge below transition is an inductance above it."""
    volts, speed = 1e-6 * p0c, c * p0c / np.hypot(p0c, xt.PROTON_MASS_EV)
    ring = {"circumference": 200, "slip_factor": 0.05 * side, "p0c": p0c, "q0": q0}
    bucket = Bucket(**ring, voltage=-side * volts, harmonic=8)
    impedance = {"z_over_n": side * ohms, "cutoff": 20 * 8 * speed / 200}
    limit = landau_limit(bucket, bucket.area_ev_s * 3 / 16, **impedance)
    strength = abs(q0) * e * limit.intensity * 64 * 2 * np.pi * speed / 200 * ohms / volts
    assert strength == approx(1.21e-3, rel=0.005)


def test_with_the_other_sign_the_mode_leaves_at_the_bottom(sine):
    limit = landau_limit(SINE, **BUNCH | {"z_over_n": -1.0})
    assert limit.status == "ok" and limit.tune == approx(limit.band[0])
    assert limit.residue(0.5 * limit.intensity) < 0.1 < limit.residue(1.2 * limit.intensity)


def test_acceleration_and_deceleration_are_mirror_images(sine):
    rising, falling = (landau_limit(playing(1, energy_gain=g), **BUNCH) for g in (2e6, -2e6))
    assert rising.status == "ok" and rising.intensity == approx(falling.intensity, rel=2e-3)
    assert rising.intensity > 1.1 * sine.intensity  # its tunes spread more
    slight = landau_limit(playing(1, energy_gain=2e4), **BUNCH)
    assert slight.intensity == approx(sine.intensity, rel=2e-3)


def test_the_wake_of_an_inductance_with_a_cutoff_gives_the_same_limit(sine):
    t, top = np.linspace(-1, 1, 20_000) / RF, 2 * np.pi * BUNCH["cutoff"]
    values = LENGTH / (2 * np.pi**2 * c) * (top * t * np.cos(top * t) - np.sin(top * t)) / t**2
    wake = xwakes.WakeFromTable(pd.DataFrame({"time": t, "longitudinal": values}))
    limit = landau_limit(SINE, BUNCH["area_ev_s"], wake=wake)
    assert limit.intensity == approx(sine.intensity, rel=0.01)


def test_with_no_gap_the_limit_is_where_a_tenth_of_a_kick_remains():
    limit = landau_limit(playing(1, -0.5), **BUNCH | {"cutoff": 8 * RF})
    assert (limit.criterion, limit.status) == ("residue", "ok")
    assert limit.residue() == approx(0.1, abs=0.005) and 3 * limit.band[0] < limit.band[1]


def test_a_kick_does_not_echo_where_the_tunes_fall_steeply():
    bucket = Bucket(**RING, voltage=-VOLTS, waveform=mh.rf.square(eps=0.1))
    damping = Damping(case_of(bucket, *BUNCH.values(), None, 2))
    assert damping.after_kick(0.28 * PER_ZETA).strength < 0.005  # 0.24 with half the orbits


def test_tunes_that_turn_round_at_the_top_have_no_threshold():
    limit = landau_limit(playing(1, 0, 0, 0, -0.12), **BUNCH | {"cutoff": 6 * RF}, turns=60_000)
    assert limit.criterion == "residue" and limit.tune == approx(limit.band[1], rel=0.01)


def test_a_linear_voltage_damps_nothing():
    bucket = Bucket(**RING, voltage=-VOLTS, waveform=mh.rf.sawtooth())
    with pytest.warns(mh.PhysicsWarning, match="keeps 100% of a phase kick"):
        limit = landau_limit(bucket, **BUNCH, turns=10_000)
    assert (limit.intensity, limit.status) == (0, "undamped")


def test_a_bunch_that_outgrows_its_bucket_first_says_so():
    with pytest.warns(mh.PhysicsWarning, match="no equilibrium"):
        limit = landau_limit(SINE, 0.995 * SINE.area_ev_s, z_over_n=1.0, cutoff=3 * RF)
    assert limit.status == "no_equilibrium"


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"area_ev_s": 3.0}, "takes from .* to 2.37"),
        ({"z_over_n": 0}, "must not be 0"),
        ({"z_over_n": None}, "one of"),
        ({"cutoff": None}, "needs a cutoff"),
        ({"cutoff": 4}, "in Hz"),
        ({"cutoff": 1e12}, "lower the cutoff"),
        ({"exponent": 0}, "exponent"),
        ({"turns": 5}, "turns"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(ValueError, match=message):
        landau_limit(SINE, **BUNCH | changes)


def test_wakes_that_cannot_serve():
    dipolar = xwakes.WakeResonator(kind="dipolar_x", r=1, q=1, f_r=1e9)
    wall = xwakes.WakeThickResistiveWall(kind="longitudinal", radius=0.02, resistivity=1e-6)
    for wake, message in (dipolar, "no longitudinal part"), (wall, "diverges"):
        with pytest.raises(ValueError, match=message):
            landau_limit(SINE, 0.4, wake=wake)
    with pytest.raises(TypeError, match="wake of xwakes"):
        landau_limit(SINE, 0.4, wake="resonator")


def test_a_parabolic_bunch_in_an_inductance_has_the_closed_form():
    """Its induced voltage is linear, so the slope of the total is known."""
    sigma_z, intensity, metres = 0.02, 1e10, c / RF / (2 * np.pi)
    load = {"intensity": intensity, "z_over_n": 1.0, "cutoff": 500 * RF}
    half = np.sqrt(5) * sigma_z / metres
    slope = 1 - 1.5 * intensity / PER_ZETA / half**3
    bare, loaded = (
        SINE.matched_bunch(4000, sigma_z, distribution="parabolic", **options)
        for options in ({}, load)
    )
    assert loaded.delta.std() / bare.delta.std() == approx(np.sqrt(slope), rel=0.005)
    assert slope < 0.75 and loaded.zeta.std() == approx(sigma_z, rel=0.03)


@pytest.mark.parametrize(
    "volts, intensity", [(7e7, 6e12), pytest.param(2.5e8, 2e13, marks=pytest.mark.slow)]
)
def test_a_bunch_in_its_own_wake_is_stationary_in_xtrack(volts, intensity):
    segment = xt.LineSegmentMap(
        length=LENGTH / 2,
        longitudinal_mode="nonlinear",
        momentum_compaction_factor=3.1e-3,
        voltage_rf=0,
        frequency_rf=0,
        qx=0.15,
        qy=0.16,
    )
    cavity = xt.Cavity(voltage=volts, frequency=RF, phase=np.pi)
    reference = xt.Particles(p0c=450e9)
    bucket = Bucket.from_line(xt.Line([segment, cavity, segment], particle_ref=reference))
    (wake := resonator()).configure_for_tracking((-0.7, 0.7), 400)
    line = xt.Line([segment, cavity, wake, segment], particle_ref=reference)

    def swings(**load):
        bunch, moments = bucket.matched_bunch(10_000, 0.1, intensity=intensity, **load), []
        for _ in range(20):
            moments.append([bunch.zeta.mean(), bunch.zeta.std()])
            line.track(bunch, num_turns=round(0.05 / bucket.qs))
        return np.ptp(moments, axis=0) / 0.1

    assert (swings(wake=wake) < [0.03, 0.015]).all() and (swings() > [0.07, 0.04]).all()


def test_where_there_is_no_equilibrium_it_says_so():
    with pytest.raises(ValueError, match="no equilibrium of this size with 1e\\+14"):
        SINE.matched_bunch(10, 0.1, intensity=1e14, wake=resonator())
    with pytest.raises(ValueError, match="needs its intensity"):
        SINE.matched_bunch(10, 0.1, wake=resonator())


def test_a_bunch_by_its_full_area(sine):
    options = {"distribution": "binomial", "exponent": 2, "intensity": sine.intensity}
    bunch = SINE.matched_bunch(20_000, **BUNCH, **options)
    assert bunch.zeta.std() == approx(sine.sigma_z, rel=0.015)


def test_the_best_waveform_plays_in_ordinary_cavities(segments):
    line = segments(xt.Cavity(voltage=1e6, harmonic=50, phase=np.pi - 0.4))
    given = Bucket.from_line(line)
    bunch = {"area_ev_s": given.area_ev_s / 5, "z_over_n": 1.0, "cutoff": 1e9}
    best = best_waveform(given, **bunch, harmonics=2)
    assert best.status == "ok" and best.intensity > 5 * landau_limit(given, **bunch).intensity
    assert best.intensity == approx(best.rivals.intensity.max(), rel=2e-3)

    def limit(error):
        rows = best.harmonics[["harmonic", "voltage", "phase"]].to_dict("records")
        rows[1]["phase"] += error
        bucket = Bucket.from_line(segments(*(xt.Cavity(**row) for row in rows)))
        return bucket, landau_limit(bucket, **bunch).intensity

    for bucket in limit(0)[0], Bucket.from_line(segments(best.cavity)), best.bucket:
        assert bucket.peak_voltage == approx(1e6) and bucket.area_ev_s >= given.area_ev_s
        assert bucket.centre == approx(given.centre, abs=1e-6)
        assert landau_limit(bucket, **bunch).intensity == approx(best.intensity, rel=2e-3)
    assert 0.75 < limit(best.harmonics.tolerance[1])[1] / best.intensity < 0.93


@pytest.mark.slow
def test_five_harmonics_beat_the_sine_and_every_pair(sine):
    best = best_waveform(SINE, **BUNCH, harmonics=5)
    assert best.intensity > 125 * sine.intensity
    assert best.intensity > 1.4 * best.rivals.intensity.drop("best").max()


def test_the_command_takes_an_impedance(segments, tmp_path, capsys):
    line = segments(xt.Cavity(voltage=1e8, harmonic=500, phase=np.pi))
    line.to_json(tmp_path / "ring.json")
    bucket = Bucket.from_line(line)
    area = bucket.area_ev_s / 6
    options = f"--area {area} --z-over-n 0.5 --cutoff 1e10 --samples 16 --ratio 0.25".split()
    cli.main(["bucket", "--lattice", f"{tmp_path}/ring.json", *options, "--out", f"{tmp_path}/o"])
    expected = landau_limit(bucket, area, z_over_n=0.5, cutoff=1e10).intensity
    table = pd.read_csv(tmp_path / "o/comparison.csv")
    assert table.query("waveform == 'sine'").limit.tolist() == approx([expected] * 2, rel=2e-3)
    assert f"{expected:.4g}" in capsys.readouterr().out
