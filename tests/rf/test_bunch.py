import re

import numpy as np
import pytest
import xtrack as xt
from pytest import approx
from scipy import stats
from scipy.constants import c

import mhlens as mh
from mhlens.rf import Bucket

PLAIN = {"circumference": 100, "slip_factor": -0.3, "p0c": 1e9, "voltage": 1e4, "harmonic": 1}


def assert_stationary(line, bucket, bunch, periods=10, tune=None):
    """Length, spread and centre stay within four standard errors of their first values."""
    count, turns = len(bunch.x), periods / (tune or bucket.qs)
    step, moments = max(1, int(turns / 31)), []
    for _ in range(int(turns / step) + 2):
        moments.append([bunch.zeta.std(), bunch.delta.std(), bunch.zeta.mean()])
        line.track(bunch, num_turns=step)
    length, spread, centre = np.transpose(moments)
    assert (bunch.state > 0).all()
    assert abs(length / length[0] - 1).max() < 4 / np.sqrt(count)
    assert abs(spread / spread[0] - 1).max() < 4 / np.sqrt(count)
    assert abs(centre - centre[0]).max() < 6 * length[0] / np.sqrt(count)


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
@pytest.mark.parametrize(
    "force, at, sigma_z",
    [
        (mh.rf.sine(0.019), 0, 0.012),
        (mh.rf.sine(0.1), 100, 0.01),
        (mh.rf.suris(0.15), "middle", 0.014),
    ],
)
def test_a_bunch_keeps_its_length_for_ten_periods(segments, force, at, sigma_z):
    line = mh.rf.install(segments(), force, at, harmonic=1000).line
    bucket = Bucket.from_line(line)
    bunch = bucket.matched_bunch(5000, sigma_z=sigma_z)
    assert bunch.zeta.std() == approx(sigma_z, rel=2 / np.sqrt(5000))
    assert_stationary(line, bucket, bunch)


@pytest.mark.parametrize(
    "p0c, q0, phase, distribution",
    [(5.4e8, -1, 0, "gaussian"), (6e9, 2, 0.5, "parabolic")],
)
def test_any_speed_charge_and_side_of_transition(ring, p0c, q0, phase, distribution):
    voltage = 1e4 if p0c < 1e9 else 6e5
    line = ring((21, xt.Cavity(voltage=voltage, harmonic=100, phase=phase)), p0c=p0c, q0=q0)
    bucket = Bucket.from_line(line)
    bunch = bucket.matched_bunch(1000, 0.08, distribution=distribution)
    assert bucket.contains(bunch).all() and bunch.q0 == q0 and bunch.p0c[0] == p0c
    assert bunch.zeta.mean() == approx(bucket.centre, abs=3 * 0.08 / np.sqrt(1000))
    assert_stationary(line, bucket, bunch, periods=2)


@pytest.mark.parametrize(
    "waveform, sigma_z",
    [
        (mh.Harmonics([1, -0.5]), 0.01),
        (mh.Harmonics([1, -0.9], [0, 0.2]), 0.015),
        (mh.rf.barrier(width=0.2, gap=0.4, eps=0.5), 0.016),
    ],
)
def test_flat_and_double_wells(segments, waveform, sigma_z):
    line = segments(mh.MHCavity(waveform, -1e9, harmonic=1000))
    bucket = Bucket.from_line(line)
    bunch = bucket.matched_bunch(5000, sigma_z)
    assert bunch.zeta.std() == approx(sigma_z, rel=0.02)
    assert_stationary(line, bucket, bunch, periods=3, tune=0.01)


@pytest.mark.parametrize(
    "options, profile",
    [
        ({}, stats.norm()),
        ({"distribution": "parabolic"}, stats.beta(2, 2, -np.sqrt(5), 2 * np.sqrt(5))),
        ({"distribution": "binomial", "exponent": 2.5}, stats.beta(4, 4, -3, 6)),
        ({"distribution": "binomial", "exponent": 0}, stats.semicircular(0, 2)),
    ],
)
def test_a_short_bunch_has_the_textbook_profile(options, profile):
    bucket = Bucket(**PLAIN)
    bunch = bucket.matched_bunch(20_000, 0.01, **options)
    sigma_delta = 0.01 * 2 * np.pi * bucket.qs / 30
    assert stats.kstest(bunch.zeta / 0.01, profile.cdf).pvalue > 1e-3
    assert stats.kstest(bunch.delta / sigma_delta, profile.cdf).pvalue > 1e-3


@pytest.mark.parametrize("distribution", ["gaussian", "parabolic"])
def test_by_emittance_in_a_moving_bucket(distribution):
    bucket = Bucket(**PLAIN, energy_gain=3e3)
    wanted = bucket.area_ev_s / 3
    bunch = bucket.matched_bunch(50_000, emittance_ev_s=wanted, distribution=distribution)
    time, energy = bunch.zeta / (bunch.beta0 * c), bunch.ptau * bunch.p0c
    assert 4 * np.pi * time.std() * energy.std() == approx(wanted, rel=0.015)
    assert bucket.contains(bunch).all()


def test_it_is_matched_transversely(ring):
    line = ring((21, xt.Cavity(voltage=1e4, harmonic=1)))
    options = {"nemitt_x": 2e-6, "nemitt_y": 1e-6, "intensity": 1e11}
    bunch = Bucket.from_line(line).matched_bunch(20_000, 2, **options)
    normal = line.twiss(method="6d").get_normalized_coordinates(bunch, 2e-6, 1e-6)
    names = "x_norm", "px_norm", "y_norm", "py_norm"
    np.testing.assert_allclose(np.cov([normal[name] for name in names]), np.eye(4), atol=0.03)
    assert abs(np.corrcoef(normal.x_norm, bunch.delta)[0, 1]) < 0.03
    assert bunch.weight.sum() == approx(1e11)


def test_betatron_motion_starts_no_synchrotron_motion_where_there_is_dispersion(ring):
    line = ring((21, xt.Cavity(voltage=1e4, harmonic=1))).cycle(name_first_element="lens_place")
    bunch = Bucket.from_line(line).matched_bunch(500, 1e-4, nemitt_x=1e-6)
    twiss = line.twiss(method="6d")
    synchrotron = twiss.get_normalized_coordinates(bunch).zeta_norm * abs(twiss.bets0) ** 0.5
    assert bunch.zeta.std() > 5e-4 and synchrotron.std() == approx(1e-4, rel=0.15)


def test_the_seed_fixes_the_bunch():
    first, again, other = (Bucket(**PLAIN).matched_bunch(5, 3, seed=s).zeta for s in (1, 1, 2))
    assert (first == again).all() and (first != other).all()


@pytest.mark.parametrize(
    "distribution, changes", [("gaussian", {}), ("parabolic", {"harmonic": 1000, "voltage": 1e5})]
)
def test_a_bunch_that_is_too_long_gives_the_longest(distribution, changes):
    bucket = Bucket(**PLAIN | changes)
    with pytest.raises(ValueError, match="sigma_z = 40 does not fit") as error:
        bucket.matched_bunch(10, 40, distribution=distribution)
    longest = float(re.findall(r"[\d.]+$", str(error.value))[0])
    bunch = bucket.matched_bunch(10_000, longest, distribution=distribution)
    assert bunch.zeta.std() == approx(longest, rel=0.02)
    with pytest.raises(ValueError, match="does not fit"):
        bucket.matched_bunch(10, 1.02 * longest, distribution=distribution)


FOUR_WELLS = {"circumference": 60.0, "slip_factor": 0.124, "p0c": 2e9, "voltage": [1e6, 5e5]}
FOUR_WELLS |= {"harmonic": [4, 5], "phase": [np.pi - 0.3, np.pi + 0.2]}
TWO_WELLS = PLAIN | {"waveform": mh.Harmonics([1, -0.9])}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distribution", ["gaussian", "parabolic"])
@pytest.mark.parametrize("ring, sigma_z", [(FOUR_WELLS, 0.8), (FOUR_WELLS, 2.0), (TWO_WELLS, 3.0)])
def test_a_bunch_that_fits_in_one_well_stays_in_it(ring, sigma_z, distribution):
    bucket = Bucket(**ring)
    zeta = bucket.matched_bunch(4000, sigma_z, distribution=distribution).zeta
    assert zeta.std() == approx(sigma_z, rel=0.03)
    assert len(set(np.searchsorted(bucket.unstable_points, zeta))) == 1


def test_a_bunch_that_spills_into_other_wells_says_so():
    with pytest.warns(mh.PhysicsWarning, match="does not fit in one of the bucket's wells"):
        Bucket(**FOUR_WELLS).matched_bunch(10, 5.0)


def test_a_barrier_bucket_has_a_shortest_bunch():
    with pytest.raises(ValueError, match="smallest is 14.5"):  # the gap over the root of 12
        Bucket(**PLAIN, waveform=mh.rf.barrier()).matched_bunch(10, 5)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sigma_z": None}, "one of"),
        ({"emittance_ev_s": 1}, "one of"),
        ({"sigma_z": -1}, "sigma_z"),
        ({"num_particles": 0}, "num_particles"),
        ({"distribution": "flat"}, "distribution"),
        ({"exponent": 2}, "binomial"),
        ({"nemitt_x": 1e-6}, "need a lattice"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        Bucket(**PLAIN).matched_bunch(**{"num_particles": 10, "sigma_z": 1} | options)


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
@pytest.mark.parametrize("force", [mh.rf.sine(0.02), mh.rf.suris(0.1)])
def test_a_bunch_keeps_its_length_in_the_booster(booster, force):
    booster.configure_bend_model(core="bend-kick-bend", num_multipole_kicks=1)  # the quickest
    line = mh.rf.install(booster, force, "br.c02", harmonic=50).line
    bucket = Bucket.from_line(line)
    assert_stationary(line, bucket, bucket.matched_bunch(2000, 0.3, nemitt_x=1e-7, nemitt_y=1e-7))
