"""Matched beams and stability diagrams, against closed forms, xtrack's, and an anti-damper."""

import math

import numpy as np
import pytest
import xtrack as xt
from awkward import small_ring
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expi

import mhlens as mh
from mhlens.beams._matched import matcher_for

EMITTANCE = 1e-6  # with beta = 1 m, a sigma is 1 mm


def ring(*elements, qx=0.31, qy=0.18, **optics):
    turn = xt.LineSegmentMap(qx=qx, qy=qy, **{"betx": 1.0, "bety": 1.0} | optics)
    return xt.Line([*elements, turn], particle_ref=xt.Particles(p0c=1e9))


def octupole(a, **options):
    return ring(xt.Multipole(knl=[0, 0, 0, 16 * math.pi * a / EMITTANCE]), **options)


def round_lens(force, scale, shift):
    return mh.MHRoundLens(force, scale * 1e-3, -4 * math.pi * shift)


def mcmillan(shift, tune):
    """In two halves about the start, so that alpha is 0 there."""
    half = round_lens(mh.McMillan(1.0), 2, shift / 2)
    turns = [mh.MHRotation(tune, plane=plane) for plane in "xy"]
    return xt.Line([half, *turns, half.copy()], particle_ref=xt.Particles(p0c=1e9))


@pytest.fixture(scope="module")
def detuned():
    return mh.stability_diagram(ring(det_xx=1e3), EMITTANCE)


@pytest.mark.parametrize(
    "line, plane, held",
    [
        (ring(det_xx=1e3), "x", 0.9089e-3),
        (ring(det_yy=-2e3, qy=0.69, alfy=2.0), "y", 0.9089 * 2e-3),
        (octupole(2e-4), "x", 1.333 * 2e-4),
        (ring(round_lens(mh.GaussianBeam(1.0), 1, 0.004)), "x", 0.136 * 0.004),
    ],
)
def test_the_closed_forms(line, plane, held):
    diagram = mh.stability_diagram(line, EMITTANCE, plane)
    assert diagram.held == pytest.approx(held, rel=0.05) and diagram.status == "ok"
    assert abs(diagram.held - held) < 3 * diagram.error < 0.15 * held


def test_the_curve_of_a_weak_octupole_is_xtracks():
    """By default xtrack adds a tenth of the growth rate to its pole, which lifts its curve."""
    line, a = octupole(3e-4, qs=1e-3, bets=100.0), 3e-4
    nemitt = EMITTANCE * line.particle_ref.beta0[0] * line.particle_ref.gamma0[0]
    grid = {"mode": "uniform_action_grid", "x_norm_range": (0.01, 6), "y_norm_range": (0.01, 6)}
    footprint = line.get_footprint(nemitt, nemitt, n_x_norm=8, n_y_norm=8, n_turns=1024, **grid)
    theirs = footprint.get_stability_diagram(
        n_points_stability_diagram=100, n_points_interpolate=600, epsilon_factor=0
    )[0]
    theirs = theirs[np.argsort(theirs.real)]
    curve = mh.stability_diagram(line, EMITTANCE, samples=32_768).curve
    for real in -2 * a, 0, 2 * a:
        nearest = curve.iloc[(curve.real - real).abs().argmin()]
        assert nearest.imag == pytest.approx(
            abs(np.interp(real, theirs.real, theirs.imag)), rel=0.05
        )


@pytest.mark.parametrize("shift, tune", [(0.1, 0.25), (-0.05, 0.74)])
def test_an_anti_damper_in_xtrack_has_the_predicted_threshold(shift, tune):
    line = mcmillan(shift, tune)
    diagram, swings = mh.stability_diagram(line, EMITTANCE), []
    for factor in 0.8, 1.25:
        particles = mh.matched_beam(line, EMITTANCE, 10_000, seed=1)
        particles.px += 5e-6
        centroid = []
        for _ in range(round(6 / diagram.held)):
            line.track(particles)
            centroid.append(particles.px.mean())
            particles.px += factor * diagram.gain * centroid[-1]
        swings.append(abs(np.array(centroid[-50:])).max() / 1e-3)
    assert swings[0] < 0.15 and swings[1] > 1


def test_a_matched_beam_keeps_its_size_and_is_seeded():
    line = mcmillan(0.1, 0.25)
    particles, sizes = mh.matched_beam(line, EMITTANCE, seed=3), []
    np.testing.assert_array_equal(particles.x, mh.matched_beam(line, EMITTANCE, seed=3).x)
    growth = math.sqrt(np.linalg.det(np.cov(particles.x, particles.px))) / EMITTANCE - 1
    assert particles.matching.emittance_growth[0] == pytest.approx(growth, abs=1e-3)
    assert 0 < growth < 0.06 and particles.matching.lost == 0
    for _ in range(100):
        sizes.append([particles.x.std(), particles.y.std()])
        line.track(particles)
    assert abs(sizes / np.mean(sizes, axis=0) - 1).max() < 0.03


@pytest.mark.parametrize("size", [{"sigma_z": 0.15}, {"sigma_delta": 2e-4}])
def test_a_bunch_is_stationary_where_the_cavity_has_dispersion(size):
    line = small_ring(harmonic=40)
    particles, sizes = mh.matched_beam(line, 1e-8, 8000, **size), []
    for _ in range(30):
        sizes.append([getattr(particles, name).std() for name in ("zeta", "delta", "x", "px", "y")])
        line.track(particles, num_turns=2)
    assert abs(sizes / np.mean(sizes, axis=0) - 1).max() < 0.03
    assert np.mean(sizes, axis=0)[0 if "sigma_z" in size else 1] == pytest.approx(
        *size.values(), rel=0.03
    )
    assert abs(np.array(particles.matching.emittance_growth)).max() < 0.05
    with pytest.raises(ValueError, match="does not fit in the bucket"):
        mh.matched_beam(line, 1e-9, sigma_z=1.0)


def test_loss_is_reported_and_flagged():
    line = ring(xt.LimitRect(max_x=2.5e-3), det_xx=1e4)
    with pytest.warns(mh.PhysicsWarning, match="matching lost"):
        particles = mh.matched_beam(line, EMITTANCE, 4000)
    assert particles.matching.lost == pytest.approx(math.exp(-(2.5**2) / 2), rel=0.1)
    assert (particles.state > 0).sum() == 4000
    with pytest.warns(mh.PhysicsWarning, match="4% of the beam is lost"):
        assert mh.stability_diagram(line, EMITTANCE, samples=1024).status == "beam_loss"


def test_a_line_that_a_fast_ring_cannot_model_is_tracked_by_xtrack():
    stranger = xt.Elens(current=1e-5, outer_radius=6e-4, elens_length=1, voltage=1e4)
    stranger.residual_kick_x = 1e-9
    with pytest.warns(mh.PhysicsWarning, match="xtrack tracks this line.*linear part"):
        diagram = mh.stability_diagram(ring(stranger, det_xx=2e4), EMITTANCE, samples=2048)
    assert diagram.held == pytest.approx(0.9089 * 0.02, rel=0.1)


def test_with_no_chromaticity_a_bunch_holds_what_a_coasting_beam_does():
    line = ring(det_xx=5e3, qs=0.01, bets=100.0)
    assert mh.stability_diagram(line, EMITTANCE, sigma_delta=1e-4).held == pytest.approx(
        0.9089 * 5e-3, rel=0.05
    )


def test_the_whole_curve_is_the_closed_forms_within_its_error(detuned):
    curve, a = detuned.curve, 1e-3
    q = ((curve["tune"] - 0.31) / a).to_numpy() + 1e-12
    weight = q * np.exp(-q)
    exact = a / (-1 + weight * expi(q) - 1j * np.pi * weight * (q > 0))
    assert curve["real"].min() < -10 * detuned.held and curve["real"].max() > 10 * detuned.held
    assert (abs(curve["real"] + 1j * curve["imag"] - exact) < 3 * curve["error"]).all()
    assert curve["error"].max() < 0.2 * detuned.held


@given(st.floats(-20, 20), st.floats(-1, 3))
def test_damps_never_contradicts_the_closed_form(detuned, real, imag):
    q = np.linspace(-30, 30, 6000)
    weight = q * np.exp(-q)
    exact = 1 / (-1 + weight * expi(q) - 1j * np.pi * weight * (q > 0))
    margin = np.interp(real, exact.real, exact.imag) - imag
    answer = detuned.damps(1e-3 * complex(real, imag))
    assert answer is bool(margin >= 0) or (answer is None and abs(margin) < 0.4)


def test_damps_needs_a_number_and_a_spread(detuned):
    with pytest.raises(TypeError, match="dq must be a complex number"):
        detuned.damps("1j")
    with pytest.raises(ValueError, match="dq must be finite"):
        detuned.damps(math.nan)
    linear = mh.stability_diagram(ring(), EMITTANCE)
    assert linear.damps(1e-9j) is False and linear.damps(-1e-3) is True


def in_the_demo_ring(lens, at):
    line = mh.demo_ring(2.28, 2.19)
    line.insert("lens", lens, at=at)
    return line


def test_the_core_in_a_hollow_lens_is_flagged():
    line = in_the_demo_ring(mh.MHRoundLens(mh.HollowBeam(1.0, 0.3), 3.4414e-3, -0.05), 2.4)
    with pytest.warns(mh.PhysicsWarning, match="part of the beam has the one tune 0.280"):
        diagram = mh.stability_diagram(line, 1e-7, samples=4096)
    assert diagram.status == "unconverged" and diagram.damps(1e-4j) is None


def test_the_islands_of_a_bunch_do_not_ring_in_a_long_run():
    """7 Qx = 2 and its sidebands hold a tenth of this beam."""
    line = in_the_demo_ring(mh.MHRoundLens(mh.McMillan(1.0), 2e-3, -0.02), 1.5)
    line.insert("cavity", xt.Cavity(voltage=2e5, harmonic=4), at=44.0)
    short = mh.stability_diagram(line, 1e-7, sigma_delta=3e-4)
    long = mh.stability_diagram(line, 1e-7, sigma_delta=3e-4, min_turns=6000, seed=1)
    assert short.status == long.status == "ok" and short.turns < 2500 and long.turns >= 6000
    assert abs(short.held - long.held) < 3 * short.error
    with pytest.raises(ValueError, match="turns must be between 6,000 and"):
        mh.stability_diagram(line, 1e-7, turns=100, min_turns=6000)


@pytest.mark.slow
def test_an_anti_damper_in_xtrack_confirms_a_bunch_in_dispersion():
    line = in_the_demo_ring(mh.MHRoundLens(mh.McMillan(1.0), 2e-3, -0.02), 1.5)
    line.insert("cavity", xt.Cavity(voltage=2e5, harmonic=4), at=44.0)
    gain, swings = mh.stability_diagram(line, 1e-7, sigma_delta=3e-4).gain, []
    twiss = line.twiss(method="4d").rows[0]
    beta, alpha = twiss.betx[0], twiss.alfx[0]
    for factor in 0.8, 1.25:
        particles = mh.matched_beam(line, 1e-7, 8192, seed=1, sigma_delta=3e-4)
        particles.px += 0.05 * math.sqrt(1e-7 / beta)
        momenta = []
        for _ in range(600):
            line.track(particles)
            momenta.append(particles.px.mean() + alpha / beta * particles.x.mean())
            particles.px += factor * gain * momenta[-1]
        swings.append(np.ptp(momenta[-50:]) / 2 / math.sqrt(1e-7 / beta))
    assert swings[0] < 0.15 and swings[1] > 1


def test_a_mirrored_beam_has_its_centroid_at_rest():
    matcher = matcher_for(octupole(1e-3, qs=0.01, bets=100.0), EMITTANCE, None, 1e-4)
    first, second = np.split(matcher.draw(256, np.random.default_rng(0), mirrored=True), 2, axis=1)
    np.testing.assert_allclose(first[:4], -second[:4], atol=1e-10)
    np.testing.assert_allclose(first[4:], second[4:], atol=1e-10)


def test_a_rings_delta_is_the_beams():
    lens = {"force": mh.McMillan(-0.2), "at": 2.5, "scale": 2e-3, "geometry": "round"}
    with pytest.warns(mh.PhysicsWarning, match="dispersion"):
        off = mh.insert_lens(mh.demo_ring(2.25, 2.25), **lens, delta=2e-3)
    particles, twiss = mh.matched_beam(off, 1e-7, 2000), off.line.twiss(method="4d", delta0=2e-3)
    assert particles.delta == pytest.approx(2e-3)
    assert particles.x.mean() == pytest.approx(twiss.x[0], rel=0.01)
    with pytest.warns(mh.PhysicsWarning, match="rf=True is not used"):
        mh.matched_beam(off.with_options(rf=True), 1e-7, 10)


@pytest.mark.parametrize("sigmas, detuning", [(0.2, 1e3), (0.3, 1e3), (1, 0), (2, 0)])
def test_a_lost_beam_is_flagged_at_once(sigmas, detuning):
    line = ring(xt.LimitRect(min_x=-sigmas * 1e-3, max_x=sigmas * 1e-3), det_xx=detuning)
    with pytest.warns(mh.PhysicsWarning, match="of the beam is lost"):
        found = mh.stability_diagram(line, EMITTANCE)
    assert found.status == "beam_loss" and not found.held > 0
    assert found.lost == pytest.approx(math.exp(-(sigmas**2) / 2), abs=0.07)


def test_a_bunch_needs_a_bucket():
    with pytest.raises(ValueError, match="a bunch needs a stable RF bucket"):
        mh.matched_beam(ring(det_xx=1e3), EMITTANCE, sigma_z=0.1)


def test_a_coasting_beam_is_damped_by_its_chromaticity():
    line = ring(dqx=-5.0, length=40.0)
    assert mh.matched_beam(line, EMITTANCE, 512, sigma_delta=1e-3).delta.std() == pytest.approx(
        1e-3, rel=0.02
    )
    diagram = mh.stability_diagram(line, EMITTANCE, sigma_delta=1e-3)
    assert diagram.status == "ok"
    assert abs(diagram.held - math.sqrt(2 / math.pi) * 5e-3) < 3 * diagram.error


def test_a_rings_plane_is_the_default():
    in_y = mh.insert_lens(mh.demo_ring(), mh.SquareWave(5), "lens_place", "y", 5e-3)
    assert mh.stability_diagram(in_y, EMITTANCE, samples=1024).plane == "y"
