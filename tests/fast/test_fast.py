"""Fast rings, against xtrack, the map, and the symplectic form."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xcoll as xc
import xtrack as xt
from force_cases import G
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import tune_of_g
from step_cases import EMITTANCE, KICKS, SIZES, ends, fringed, ring

import mhlens as mh
from mhlens.design import assess, dynamic_aperture, frequency_map
from mhlens.fast._ring import ThoroughRing
from mhlens.lattice.reading._particles import read_particles, to_delta, to_pzeta

pytestmark = pytest.mark.filterwarnings("ignore:the (force has|dispersion|ring has x-y)")


@pytest.fixture(scope="module")
def everything():
    names = "moved multipole", "lens", "vacuum Suris", "round lens", "NonLinearLens", "our cavity"
    apart = [each for name in names for each in (KICKS[name](), xt.Drift(length=0.1))]
    rings = [mh.fast_ring(ring(*extra), EMITTANCE) for extra in (apart, [KICKS["sextupole"]()])]
    return [*rings, ThoroughRing(ring(KICKS["combined bend"](), KICKS["lens"]()), EMITTANCE)]


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(0, 2))
def test_it_is_symplectic_in_six_dimensions(everything, seed, which):
    fast = everything[which]
    beta0, units = fast._reference.beta0[0], SIZES[[0, 1, 2, 3, 5, 4]]
    start = 2 * np.random.default_rng(seed).normal(size=(6, 1))
    *u, zeta, p = units * (start + 1e-4 * np.hstack([np.eye(6), -np.eye(6)]))
    *u, delta, zeta = fast._pass(
        np.array([*u, to_delta(p, beta0), zeta]), None, rf=True, lenses=True
    )
    end = np.array([*u, zeta, to_pzeta(delta, beta0)])
    jacobian, form = (
        (end[:, :6] - end[:, 6:]) / (2e-4 * units.T),
        np.kron(np.eye(3), [[0, 1], [-1, 0]]),
    )
    defect = (jacobian.T @ form @ jacobian - form) * units * units.T
    assert abs(defect).max() < 1e-7 * EMITTANCE


def test_the_henon_map_is_exact():
    turns = [mh.MHRotation(0.28, 2.0, 0.4), mh.MHRotation(0.31, 3.0, plane="y")]
    line = xt.Line([xt.Multipole(knl=[0, 0, 300.0]), *turns], particle_ref=xt.Particles(p0c=1e9))
    ours, theirs = map(read_particles, ends(line, 200))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "make",
    [lambda: mh.Ring(mh.one_turn_line(G)), lambda: mh.insert_lens(ring(), G, 7.0, "y", 1e-5)],
)
def test_g_is_exact(make):
    fast, s = make().fast(), np.array([-1.77, 0.61, 1.13, 1.37, 3.3])
    np.testing.assert_allclose(mh.spectrum(fast, 1, s, turns=20_000).tune, tune_of_g(s), atol=1e-9)
    assert mh.tune(fast.model, 0.5, 0.5).tune[0] == pytest.approx(1 / 5, abs=1e-9)
    assert mh.chaotic_volume(fast, 64, 500).fraction == 0


def test_a_fast_ring_finds_the_maps_chaos_and_takes_other_forces(monkeypatch):
    fast, force = (
        mh.insert_lens(ring(), G, 7.0, "y", 1e-5).fast(),
        mh.Harmonics([2.5], mean_slope=0.5),
    )
    monkeypatch.setattr("mhlens.fast._ring.choose", None)
    ours, maps = (
        mh.chaotic_volume(each, 64, 2000).orbits for each in (fast.with_force(force), mh.Map(force))
    )
    assert (ours.verdict == maps.verdict).mean() >= 62 / 64 and "chaotic" in set(maps.verdict)
    fast.lens.strength = 0
    with pytest.warns(mh.PhysicsWarning, match="no longer fits"):
        assert mh.tune(fast, 1, 1, 1000).tune[0] == pytest.approx(ring().twiss().qy % 1, abs=1e-7)


def test_lens_and_tunes_change_with_no_new_reduction(monkeypatch):
    line = ring(KICKS["sextupole"](), KICKS["Gaussian lens"]())
    fast = mh.fast_ring(line, EMITTANCE)
    monkeypatch.setattr("mhlens.fast._ring.choose", None)
    line["extra1"].strength, line["extra1"].scale = 0.01, 3e-4
    ours, theirs = map(read_particles, ends(line, 5, fast.with_lens(strength=0.01, scale=3e-4)))
    assert abs((ours - theirs) / SIZES).max() < 2e-3
    moved = fast.with_lens(strength=0).with_tunes(0.21, 2.38)
    row = frequency_map(moved, EMITTANCE, 0.01, 0.01, 256).iloc[0]
    assert [row.qx, row.qy] == pytest.approx([0.21, 0.38], abs=1e-7) == moved.tunes
    with pytest.raises(ValueError, match="parameter"):
        fast.with_lens(strenght=1)


def test_analyses_agree_with_those_of_the_line():
    line = ring(xt.Multipole(knl=[0, 0, 8.0]), KICKS["Gaussian lens"]())
    fast = mh.fast_ring(line, EMITTANCE)
    assert fast.passed and (fast.check.status == "ok").all() and fast.check.rf.any()
    for options in {"delta": 5e-4}, {"delta": 2e-4, "rf": True}:
        ours, theirs = (
            frequency_map(each, EMITTANCE, [0.5, 3], [3, 1], 1024, **options)
            for each in (fast, line)
        )
        np.testing.assert_allclose(ours[["qx", "qy"]], theirs[["qx", "qy"]], atol=2e-5)
    ours, theirs = (dynamic_aperture(each, EMITTANCE, 100, 300, angles=4) for each in (fast, line))
    assert ours.aperture[-4:].mean() == pytest.approx(theirs.aperture[-4:].mean(), rel=0.05)
    ours, theirs = (
        assess(each, EMITTANCE, both=True, samples=32, turns=300) for each in (fast, line)
    )
    assert ours.spread == pytest.approx(theirs.spread, rel=0.01) and ours.stable == pytest.approx(
        theirs.stable, abs=0.1
    )


def test_results_do_not_depend_on_threads_blocks_or_pickling(everything):
    fast, x = everything[0], np.linspace(0.1, 3, 700)
    before = mh.set_threads(1)
    alone = frequency_map(fast, EMITTANCE, x, 1, 1024)
    mh.set_threads(before)
    pd.testing.assert_frame_equal(
        frequency_map(pickle.loads(pickle.dumps(fast)), EMITTANCE, x, 1, 1024),
        alone,
        check_exact=True,
    )


def test_memory_does_not_grow_with_turns(everything):
    peaks = []
    for turns in 1000, 1000, 100_000:
        tracemalloc.start()
        dynamic_aperture(everything[1], EMITTANCE, 2, turns, radii=8, angles=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_what_it_cannot_model_is_named():
    hollow = xt.Elens(current=1e-3, outer_radius=6e-4, elens_length=1, voltage=1e4)
    hollow.residual_kick_x = 1e-9
    with pytest.warns(mh.PhysicsWarning, match="only the linear part of 'extra0'"):
        fast = mh.fast_ring(ring(hollow), EMITTANCE)
    assert not fast.passed and fast.linearised == ["extra0"]
    strong = xt.SecondOrderTaylorMap(R=np.eye(6), T=np.zeros((6, 6, 6)))
    strong.T[1, 0, 0], strong.T[1, 2, 2], strong.T[3, 0, 2] = -6, 6, 12
    with pytest.warns(mh.PhysicsWarning, match="from xtrack's within 3 sigma.*'extra0'"):
        mh.fast_ring(ring(strong), EMITTANCE)
    with pytest.warns(mh.PhysicsWarning, match="holds zeta at 0 in 'extra0'"):
        fast = mh.fast_ring(ring(xt.CrabCavity(crab_voltage=1e2, frequency=4e8)), EMITTANCE)
    with pytest.raises(ValueError, match="'extra0' with RF"):
        frequency_map(fast, EMITTANCE, 1, 1, rf=True)


def test_an_unknown_element_that_loses_particles_is_named():
    with pytest.warns(mh.PhysicsWarning, match="linear part of 'extra0'.*no loss"):
        assert not mh.fast_ring(ring(xc.BlackAbsorber(length=0.1, jaw=0.02)), EMITTANCE).passed


def test_sextupoles_feed_down_on_a_distorted_orbit():
    line = ring(
        xt.Multipole(knl=[1e-3, 0, 0.5], ksl=[1e-3]), xt.Drift(length=1), KICKS["sextupole"]()
    )
    fast, twiss = mh.fast_ring(line, EMITTANCE), line.twiss()
    particle = twiss.particle_on_co.copy()
    fast.track(particle, 100)
    assert fast.passed and abs(twiss.y[0]) > 1e-3
    assert [particle.x[0], particle.y[0]] == pytest.approx([twiss.x[0], twiss.y[0]], abs=2e-6)


def test_it_knows_how_far_off_momentum_it_holds():
    line = ring(xt.Multipole(knl=[0, 0, 1.0]))
    fast = mh.fast_ring(line, EMITTANCE)
    for delta in -fast.max_delta, fast.max_delta:
        row = frequency_map(fast, EMITTANCE, 0.01, 0.01, 128, delta=delta).iloc[0]
        assert row.qx == pytest.approx(line.twiss(method="4d", delta0=delta).qx % 1, abs=1.2e-4)
    with pytest.warns(mh.PhysicsWarning, match="start beyond that"):
        fast.track(line.build_particles(delta=2 * fast.max_delta, mode="set"))


def test_particles_of_another_kind_are_refused(everything):
    with pytest.raises(ValueError, match="made for p0c = 500000000"):
        everything[1].track(xt.Particles(p0c=1e9))
    with pytest.raises(TypeError, match="fast ring has no elements"):
        mh.insert_lens(everything[1], G, 1.0)


def test_iota_with_a_lens(shared):
    line = mh.files.read_lattice(shared / "lattices/iota/t1_iota_8_4.madx")
    line.configure_bend_model(core="bend-kick-bend", integrator="uniform", num_multipole_kicks=1)
    line.insert("lens", mh.MHRoundLens(mh.McMillan(1.0), 5e-4, 0.5), at="ior")
    fast = mh.fast_ring(line, 1e-7)
    assert fast.passed
    for delta in 0, 5e-4:
        ours, theirs = (
            frequency_map(each, 1e-7, [0.5, 2.9, 0.4], [0.5, 0.4, 2.9], 1024, delta=delta)
            for each in (fast, line)
        )
        np.testing.assert_allclose(ours[["qx", "qy"]], theirs[["qx", "qy"]], atol=1e-4)


def test_a_strong_lens_gets_the_bends_own_terms(monkeypatch):
    line = fringed(mh.MHRoundLens(mh.McMillan(1.0), 6e-3, 1.0))
    fast = mh.fast_ring(line, 1e-5)
    monkeypatch.setattr("mhlens.fast._choice._LINEAR", np.inf)
    with pytest.warns(mh.PhysicsWarning, match="tunes are up to"):
        plain = mh.fast_ring(line, 1e-5)
    assert fast.passed and fast.check["distance"].max() < plain.check["distance"].max() / 5


def test_other_tunes_turn_the_planes_after_those_terms():
    fast = ThoroughRing(fringed(), 1e-6)
    z = np.vstack([3e-3 * np.random.default_rng(0).normal(size=(4, 5)), np.zeros((2, 5))])
    basis, actions = fast._reduction.start.basis, []
    for each in fast, fast.with_tunes(0.11, 0.43):
        end = basis @ each._pass(z, None, rf=False, lenses=True)[:4]
        actions.append(np.hypot(end[::2], end[1::2]))
    np.testing.assert_allclose(*actions, rtol=1e-10)
