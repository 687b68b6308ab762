"""The lens as a two-dimensional vacuum field."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import xtrack as xt
from hypothesis import given
from hypothesis import strategies as st

import mhlens as mh

GENERAL = mh.Suris(lambda1=1.0, lambda2=0.3, lambda3=2.2, phi=0.4, psi=-1.1, period=5.0)
FORCES = [
    mh.Trapezoid(0.1),
    mh.Trapezoid(1e-4, phase=1, mean_slope=1, shift=0.3),
    mh.SquareWave(0.7),
    mh.Suris(3.0),
    mh.Suris(-0.4, branch="principal"),
    GENERAL,
    mh.McMillan(1.3),
    mh.Harmonics([0.3, 0, -0.1], [0.2, 0.05], period=3.0, mean_slope=0.5, shift=0.1),
]


def kicks(lens, x, y, **others):
    particles = xt.Particles(p0c=1e9, x=x, y=y, **others)
    lens.track(particles)
    particles.sort(interleave_lost_particles=True)
    return particles.px, particles.py, particles.state


def points(force, count=40):
    rng = np.random.default_rng(0)
    return rng.uniform(-9, 9, count), rng.uniform(-0.999, 0.999, count) * min(force.half_width, 1)


@pytest.mark.parametrize(
    ("force", "formula"),
    [
        (
            mh.Trapezoid(0.1),
            lambda w: (
                (mpmath.acos(0.9 * mpmath.cospi(w / 2)) - mpmath.asin(0.9 * mpmath.sinpi(w / 2)))
                / mpmath.pi
            ),
        ),
        (mh.SquareWave(0.7), lambda w: 4 / mpmath.pi * mpmath.atan(mpmath.sinpi(w / 2) / 0.7)),
        (
            mh.Suris(3.0),
            lambda w: 2 * w + 1j * mpmath.log((3 + mpmath.expj(w)) / (3 + mpmath.expj(-w))),
        ),
        (mh.McMillan(1.3), lambda w: 1.3 * w / (1 + w * w)),
        (mh.Harmonics([0.3], [0, 0.2]), lambda w: 0.3 * mpmath.sin(w) + 0.2 * mpmath.cos(2 * w)),
    ],
)
def test_the_field_is_the_formula_at_a_complex_point(force, formula):
    x, y = points(force)
    px, py, _ = kicks(mh.MHLens(force, vacuum=True), x, y)
    expected = [complex(formula(mpmath.mpc(*w))) for w in zip(x, y, strict=True)]
    np.testing.assert_allclose(px - 1j * py, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("force", FORCES)
def test_the_forces_own_complex_value_agrees(force):
    x, y = points(force)
    px, py, _ = kicks(mh.MHLens(force, vacuum=True), x, y)
    np.testing.assert_allclose(px - 1j * py, force._complex(x + 1j * y), rtol=0, atol=1e-11)
    assert force._singularities.imag.min(initial=math.inf) == pytest.approx(force.half_width)


@pytest.mark.parametrize("force", FORCES)
def test_on_the_midplane_it_is_the_plain_lens(force):
    fields = {"scale": 1e-3, "strength": 0.3, "offset": 2e-4, "centre": 0.7, "linear_slope": -0.4}
    x = points(force)[0] * 1e-3
    px, py, state = kicks(
        mh.MHLens(force, vacuum=True, **fields), x, 0 * x, chi=0.5, charge_ratio=1, delta=0
    )
    plain = kicks(mh.MHLens(force, **fields), x, 0 * x, chi=0.5, charge_ratio=1, delta=0)[0]
    np.testing.assert_allclose(px, plain, rtol=0, atol=5e-18)
    assert not py.any() and (state == 1).all()


@pytest.mark.parametrize("force", FORCES)
def test_it_is_symplectic_and_has_no_sources(force):
    lens, (x, y) = mh.MHLens(force, linear_slope=0.3, vacuum=True), points(force)
    h, y = 1e-5 * min(force.half_width, 1), 0.9 * y
    by_x, by_y = (
        (np.array(kicks(lens, x + a, y + b)) - kicks(lens, x - a, y - b)) / (2 * h)
        for a, b in [(h, 0), (0, h)]
    )
    np.testing.assert_allclose(by_y[0], by_x[1], atol=1e-7)
    np.testing.assert_allclose(by_x[0], -by_y[1], atol=1e-7)


@pytest.mark.parametrize("force", FORCES)
def test_the_vertical_kick_keeps_its_digits_near_the_midplane(force):
    x = points(force)[0]
    py = kicks(mh.MHLens(force, vacuum=True), x, 0 * x + 1e-30)[1]
    np.testing.assert_allclose(-py / 1e-30, force.slope(x), rtol=0, atol=1e-12)


@given(st.floats(-20, 20), st.floats(-0.29, 0.29))
def test_the_planes_trade_places_and_the_field_mirrors(u, v):
    own, other, _ = kicks(mh.MHLens(FORCES[0], offset=0.2, vacuum=True), [u], [v])
    px, py, _ = kicks(mh.MHLens(FORCES[0], "y", offset=0.2, vacuum=True), [-v], [u])
    assert (py, -px) == (own, other)


def test_half_widths():
    assert mh.Trapezoid(0.1).half_width == pytest.approx(2 / math.pi * math.acosh(1 / 0.9))
    assert mh.SquareWave(0.7).half_width == pytest.approx(2 / math.pi * math.asinh(0.7))
    assert mh.Suris(3.0).half_width == pytest.approx(math.log(3))
    assert mh.Trapezoid(1).half_width == mh.Harmonics([1]).half_width == math.inf
    # The Fourier coefficients of an analytic function fall as exp(-n k half_width).
    q = np.arange(256) / 256 * GENERAL.period
    terms = abs(np.fft.rfft(GENERAL(q) - GENERAL.mean_slope * q)) * np.arange(129)
    rate = -np.polyfit(np.arange(4, 22), np.log(terms[4:22]), 1)[0]
    assert rate * GENERAL.period / (2 * math.pi) == pytest.approx(GENERAL.half_width, rel=0.05)


def test_particles_outside_the_strip_are_lost_with_their_own_state():
    lens, lost = mh.MHLens(FORCES[0], scale=1e-3, vacuum=True), mh.MHLens.LOST_OUTSIDE_STRIP
    y = 1e-3 * FORCES[0].half_width * np.array([0.999, 1.001, -0.5, -1.001, np.nan])
    px, _, state = kicks(lens, 0 * y + 1e-3, y)
    assert state.tolist() == [1, lost, 1, lost, lost] and not px[state < 0].any()
    lens.strength = 0
    assert (kicks(lens, 0 * y[:4], y[:4])[2] == 1).all()
    assert kicks(mh.MHLens(mh.Harmonics([1]), vacuum=True), [1.0], [800.0])[2] == lost


@pytest.mark.parametrize(
    "force",
    [
        mh.Trapezoid(0),
        mh.SquareWave(0),
        mh.Suris(3.0, branch="principal"),
        mh.smooth(mh.catalog.get("G").force, 0.1),
    ],
)
def test_a_force_that_is_not_analytic_is_refused(force):
    with pytest.raises(ValueError, match="vacuum needs an analytic force"):
        mh.MHLens(force, vacuum=True)


def test_the_mode_is_stored_and_copied():
    lens, env = mh.MHLens(FORCES[0], vacuum=True), xt.Environment()
    env.new("lens", mh.MHLens, force=FORCES[0], vacuum=True)
    copies = [mh.MHLens.from_dict(lens.to_dict()), lens.copy(), pickle.loads(pickle.dumps(lens))]
    for copy in [*copies, env.get("lens")]:
        assert copy.vacuum is True
        assert kicks(copy, [0.3], [0.2]) == kicks(lens, [0.3], [0.2])
    with pytest.raises(TypeError, match="vacuum"):
        lens.vacuum = "no"


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_in_a_ring_its_midplane_is_on_the_closed_orbit():
    line, force = mh.demo_ring(), mh.Trapezoid(0.1)
    line["qd1"].ksl[0] = 1e-4
    ring = mh.insert_lens(line, force, "lens_place", scale=1e-3, vacuum=True)
    assert abs(ring.lens.shift_y) > 1e-4
    q = np.linspace(0.1, 0.6, 4)
    np.testing.assert_allclose(ring.track(q, q, 20), mh.Map(force).track(q, q, 20), atol=1e-3)
    assert ring.with_force(mh.Trapezoid(0.2)).lens.vacuum
