import numpy as np
import pytest
import xtrack as xt
from force_cases import FORCES, G

import mhlens as mh
from mhlens.forces._kernel import Kernel


def test_every_kernel_has_a_case():
    assert {f._kernel for f in FORCES.values()} == set(Kernel.built_in.values())


@pytest.mark.parametrize("f", FORCES.values(), ids=FORCES)
def test_c_and_numba_agree(f):
    knots = np.arange(-8.0, 8.0, 0.25) if f._pieces is None else f._pieces.knots
    knots = np.add.outer(knots, (f.period or 0) * np.array([-3, 0, 1, 49])).ravel()
    beside = [np.nextafter(knots, side) for side in (-np.inf, np.inf)]
    far = [-1e-20, 1e-20, 1e6 + 0.3, 1e15, -1e15, np.inf, -np.inf, np.nan]
    q = np.concatenate([np.random.default_rng(9).uniform(-20, 20, 2000), knots, *beside, far])
    particles = xt.Particles(x=q)
    mh.MHLens(f).track(particles)
    finite = np.isfinite(q)
    np.testing.assert_allclose(particles.px[finite], f(q[finite]), rtol=1e-12, atol=1e-12)
    assert not np.isfinite(particles.px[~finite]).any()


@pytest.mark.parametrize("plane, sign", [("x", 1), ("y", -1)])
def test_a_linear_lens_is_xtracks_quadrupole_for_any_chi_and_delta(plane, sign):
    lens = mh.MHLens(mh.PiecewiseLinear([3], [1], 1), plane, 1e-3, 0.2, 1e-4, 0.5, 0.5)
    k, at_centre = 0.2 * (3 - 0.5), 0.2 * 1e-3 * (3 * 0.5 + 1 - 2 * 0.5)
    dipole = at_centre - k * 1e-4
    magnet = xt.Multipole(knl=[-dipole * (sign > 0), -sign * k], ksl=[dipole * (sign < 0)])
    ours = xt.Particles(
        p0c=1e9, **{plane: [-2e-3, 3e-3]}, delta=[0, 0.1], chi=[1, 0.6], charge_ratio=1
    )
    theirs = ours.copy()
    lens.track(ours)
    magnet.track(theirs)
    np.testing.assert_allclose([ours.px, ours.py], [theirs.px, theirs.py], atol=1e-17)


@pytest.mark.parametrize("plane", ["x", "y"])
def test_a_rotation_is_xtracks_linear_map(plane):
    ours = xt.Particles(p0c=1e9, x=[1e-3, 0], px=[0, 1e-4], y=[2e-3, 0], py=[0, -1e-4])
    theirs = ours.copy()
    mh.MHRotation(1.31, 7, -0.4, plane).track(ours)
    xt.LineSegmentMap(**{f"q{plane}": 1.31, f"bet{plane}": 7, f"alf{plane}": -0.4}).track(theirs)
    for name in "x", "px", "y", "py":
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-16)


def test_a_longitudinal_rotation_turns_zeta_and_pzeta():
    particles = xt.Particles(p0c=5e8, zeta=[0.1, 5], pzeta=[1e-3, 0])
    xt.Line([mh.MHRotation(0.25, beta=2, plane="zeta")]).track(particles)
    assert (particles.zeta[0], particles.pzeta[0]) == pytest.approx((2e-3, -0.05))
    assert particles.delta[0] == pytest.approx(xt.Particles(p0c=5e8, pzeta=-0.05).delta[0])
    assert particles.state.tolist() == [1, -2]


@pytest.mark.parametrize("plane", ["x", "y"])
def test_one_turn_line_is_the_map(plane):
    q, p = np.random.default_rng(0).integers(-400, 400, (2, 100)) / 64
    particles = xt.Particles(**{plane: q, f"p{plane}": p})
    mh.one_turn_line(G, plane).track(particles, num_turns=1000)
    ends = getattr(particles, plane), getattr(particles, f"p{plane}")
    np.testing.assert_array_equal(ends, mh.Map(G).track(q, p, 1000))


@pytest.mark.parametrize("name", ["pi", "suris", "suris_principal", "suris_rf"])
def test_suris_forces_keep_their_invariants_in_xtrack(name):
    f, (q, p) = FORCES[name], np.random.default_rng(1).uniform(-1, 1, (2, 30))
    particles, line = xt.Particles(x=q, px=p), mh.one_turn_line(f)
    for _ in range(100):
        line.track(particles, num_turns=100)
        particles.x %= f.period  # a drifting orbit would lose digits to its own size
        particles.px %= f.period
        assert abs(f.invariant(particles.x, particles.px) - f.invariant(q, p)).max() < 1e-10


def test_twiss_knobs_and_match():
    line = mh.one_turn_line(mh.Harmonics([0.2]))
    line.append("vertical", mh.MHRotation(0.31, plane="y"))
    line.append("straight", xt.Drift(length=1e-9))
    line.twiss_default["method"] = "4d"
    line["knob"] = 1.0
    line["lens"].strength = "knob"
    assert line.twiss().qx == pytest.approx(np.arccos(0.1) / 2 / np.pi, abs=1e-7)
    line.match(vary=xt.Vary("knob", step=1e-6), targets=xt.Target("qx", 0.2, tol=1e-9))
    assert line["knob"] == pytest.approx(2 * np.cos(0.4 * np.pi) / 0.2, rel=1e-6)


def test_the_force_comes_back_and_is_fixed():
    env = xt.Environment()
    env["k"] = 0.5
    env.new("lens", mh.MHLens, force=G, plane="y", strength="2 * k")
    env["k"] = 2
    assert (env["lens"].force, env["lens"].plane, env["lens"].strength) == (G, "y", 4)
    with pytest.raises(AttributeError, match="make a new element"):
        env.new("other", "lens", force=G.twin())
    with pytest.raises(ValueError, match="already exists"):
        env.new("lens", mh.MHLens, force=G)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: mh.MHLens(mh.Custom(np.sin, np.cos, 2 * np.pi)), r"sample it.*force\.sample\(\)"),
        (lambda: mh.MHLens(), "force"),
        (lambda: mh.MHLens(G, "zeta"), "plane"),
        (lambda: mh.MHLens(G, scale=0), "scale"),
        (lambda: mh.MHLens(G, strength=np.nan), "strength"),
        (lambda: mh.MHRotation(beta=-1), "beta"),
        (lambda: mh.MHRotation(np.inf), "phase_advance"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
