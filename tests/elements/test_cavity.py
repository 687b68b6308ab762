import pickle

import numpy as np
import pytest
import xtrack as xt
from force_cases import FORCES, G
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import c

import mhlens as mh

ZETA = np.linspace(-130, 130, 41)


def kicked(*cavities, turns=1, zeta=ZETA, **species):
    line = xt.Line([xt.Drift(length=100), *cavities, xt.Cavity(), mh.MHCavity()])
    particles = xt.Particles(**{"p0c": 5e8} | species, zeta=zeta, delta=0, px=1e-4 * (turns > 1))
    line.track(particles, num_turns=turns)
    particles.sort(interleave_lost_particles=True)
    return particles


def volts(particles):
    return particles.ptau * particles.p0c


@settings(max_examples=15)
@given(
    rate=st.sampled_from([{"harmonic": 3}, {"frequency": 2.2e6}, {}]),
    phase=st.floats(-7, 7),
    absolute_time=st.booleans(),
    p0c=st.floats(1e8, 1e12),
    species=st.sampled_from([{}, {"q0": -1}, {"q0": 54, "chi": 0.7, "charge_ratio": 0.5}]),
)
def test_a_sine_is_xtracks_cavity(rate, phase, absolute_time, p0c, species):
    options = {"voltage": 1e4, "phase": phase, "absolute_time": absolute_time, **rate}
    ours, theirs = (
        kicked(kind(**options), turns=3, p0c=p0c, **species) for kind in (mh.MHCavity, xt.Cavity)
    )
    for name, size in {"pzeta": 3e4 / p0c * 54, "px": 1e-4, "zeta": 100}.items():
        expected = getattr(theirs, name)
        np.testing.assert_allclose(getattr(ours, name), expected, rtol=0, atol=1e-12 * size + 1e-15)


def test_a_sampled_sine_is_xtracks_cavity(tmp_path):
    t = np.linspace(0, 25e-9, 2001)
    np.savetxt(tmp_path / "sine.csv", np.c_[t, np.sin(2 * np.pi * t / 25e-9)], delimiter=",")
    options = {"voltage": 1e6, "harmonic": 2, "phase": 0.7}
    ours = kicked(mh.MHCavity(mh.read_waveform(tmp_path / "sine.csv"), **options))
    np.testing.assert_allclose(volts(ours), volts(kicked(xt.Cavity(**options))), atol=1e-5)


@pytest.mark.parametrize("force", FORCES.values(), ids=FORCES)
def test_any_force_is_played_in_time_or_as_a_map(force):
    zeta = np.linspace(-48.3, 49.1, 31)
    options = {"voltage": 1e5, "harmonic": 1, "centre": 0.3, "window": 5}
    wave = kicked(mh.MHCavity(force, as_map=False, **options), zeta=zeta + 300)
    np.testing.assert_allclose(volts(wave), 1e5 * force(0.3 - zeta / 20), atol=1e-5)

    q, fine = 0.3 + zeta / 20, np.linspace(-2.2, 2.8, 200_001)
    peak = abs(force(fine) - 2 * fine).max()
    wave = kicked(mh.MHCavity(force, as_map=True, **options), zeta=zeta - 100)
    np.testing.assert_allclose(volts(wave), 1e5 * (force(q) - 2 * q) / peak, rtol=1e-4, atol=1e-5)


def test_a_force_that_does_not_repeat_is_a_maps_with_voltage_as_its_peak():
    assert mh.MHCavity(G).as_map and not mh.MHCavity(mh.Trapezoid(0.1)).as_map
    ours = kicked(mh.MHCavity(mh.rf.sine(qs=0.01), 1e5, harmonic=2, phase=1))
    theirs = kicked(xt.Cavity(voltage=1e5, harmonic=2, phase=1))
    np.testing.assert_allclose(volts(ours), volts(theirs), atol=1e-6)


def test_a_particle_that_is_stopped_is_lost():
    particles = kicked(mh.MHCavity(voltage=2e8, harmonic=1), zeta=[-25, 0, 25, np.nan])
    assert particles.state.tolist() == [1, 1, -2, -2] and np.isfinite(particles.delta).all()


def test_a_4d_twiss_turns_it_off():
    line, cavity = mh.demo_ring(), mh.MHCavity(voltage=1e5, harmonic=4, phase=0.5)
    bare = line.twiss(delta0=1e-3)
    line.append("cavity", cavity)
    twiss = line.twiss(delta0=1e-3)
    assert twiss.delta[-1] == twiss.delta[0]
    assert twiss.slip_factor == pytest.approx(bare.slip_factor, rel=1e-7)


def test_a_cavity_stored_in_format_1_opens(fixtures):
    line = xt.load(fixtures / "cavity_v1.json")
    line["v"] = 3e4
    particles = xt.Particles(p0c=5e8, zeta=ZETA / 50)
    line.track(particles)
    theta, q = 0.25 - 2 * np.pi * 2e7 * ZETA / 50 / (particles.beta0 * c), 2 * np.pi * ZETA / 250
    sines = np.sin(theta) - 0.5 * np.sin(2 * theta)
    suris = -np.arctan2(np.sin(q), 3 + np.cos(q)) / np.arcsin(1 / 3)
    np.testing.assert_allclose(volts(particles), 6e4 * sines + 5e3 * suris, atol=1e-6)


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"frequency": 1e6, "harmonic": 1}, ValueError, "not both"),
        ({"harmonic": -1}, ValueError, "harmonic"),
        ({"voltage": np.nan}, ValueError, "voltage"),
        ({"window": 0}, ValueError, "window"),
        ({"lag": "180"}, TypeError, "lag"),
        ({"waveform": FORCES["parabola"]}, ValueError, "give window"),
        ({"waveform": np.sin}, TypeError, "Custom"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        mh.MHCavity(**arguments)


def test_what_cannot_change_says_so():
    cavity = mh.MHCavity(harmonic=1)
    for name, value in {"waveform": G, "window": 3, "centre": 1, "as_map": True}.items():
        with pytest.raises(AttributeError, match="fixed"):
            setattr(cavity, name, value)
    with pytest.raises(ValueError, match="set harmonic to 0"):
        cavity.frequency = 1e6
    with pytest.raises(RuntimeError, match="line's length"):
        cavity.track(xt.Particles(p0c=1e9))


def test_lag_adds_to_the_phase_and_is_stored_only_if_set(fixtures):
    options = {"voltage": 1e4, "frequency": 2e6}
    lagging = mh.MHCavity(**options, phase=0.4, lag=30)
    plain = mh.MHCavity(**options, phase=0.4 + np.pi / 6)
    stored = xt.load(fixtures / "cavity_v2.json").get("cavity")
    for cavity in lagging, stored:
        np.testing.assert_allclose(volts(kicked(cavity)), volts(kicked(plain.copy())), atol=1e-6)
    assert mh.rf.to_cavities(lagging, 1)[0].phase == pytest.approx(plain.phase)
    assert (lagging.to_dict()["format"], plain.to_dict()["format"]) == (2, 1)
    assert "lag" not in plain.to_dict()


def test_a_cavity_pickled_before_it_had_a_lag_opens(fixtures):
    old = pickle.loads((fixtures / "cavity_v1.pickle").read_bytes())
    new = mh.MHCavity(mh.Suris(3.0), 1e4, 2e6, phase=0.4, centre=0.1, shift_x=1e-3)
    assert old.to_dict() == new.to_dict()
    np.testing.assert_array_equal(volts(kicked(old)), volts(kicked(new)))


def test_xcolls_rf_sweep_moves_the_bucket_as_with_xtracks_cavity():
    xcoll = pytest.importorskip("xcoll")

    def swept(kind):
        turn = xt.LineSegmentMap(
            length=100, qx=0.31, qy=0.32, betx=500, bety=500, longitudinal_mode="frozen"
        )
        cavity = kind(voltage=2e5, harmonic=10)
        line = xt.Line({"turn": turn, "drift": xt.Drift(length=50), "cavity": cavity})
        line.particle_ref = xt.Particles(p0c=5e8)
        xcoll.RFSweep(line).prepare(sweep_per_turn=2)
        particles = line.build_particles(zeta=[0, 0.1])
        line.track(particles, num_turns=100)
        return particles.delta

    ours = swept(mh.MHCavity)
    assert ours[0] > 1e-5
    np.testing.assert_allclose(ours, swept(xt.Cavity), atol=1e-12)
