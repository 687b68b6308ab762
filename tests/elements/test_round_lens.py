import numpy as np
import pytest
import xtrack as xt
from force_cases import FORCES, G
from scipy import constants

import mhlens as mh

ODD = {
    **{name: FORCES[name] for name in ("mcmillan", "gaussian", "hollow", "disc", "profile")},
    **{name: FORCES[name] for name in ("pi", "suris", "suris_rf", "standard")},
    "sharp_pi": mh.SquareWave(1e-7),
    "delta": mh.Trapezoid(0.1, phase=1.5, shift=-0.5),
    "delta_0": mh.Trapezoid(0, phase=1.5, shift=-0.5),
    "a1": mh.catalog.get("a1").force,
    "smooth_a2": mh.smooth(mh.catalog.get("a2").force, 0.2),
}
every_odd_force = pytest.mark.parametrize("f", ODD.values(), ids=ODD)


def kicks(element, x, y, **others):
    particles = xt.Particles(**{"p0c": 1e9} | others, x=x, y=y)
    element.track(particles)
    return np.array([particles.px, particles.py])


def ring(lens, tune=0.25, alphas=(0.0, 0.0)):
    turns = [mh.MHRotation(tune, 2.0, a, plane) for a, plane in zip(alphas, "xy", strict=True)]
    return xt.Line([lens, *turns])


def positions(line, start, turns):
    """x and y at the lens, of shape (2, orbits, turns)."""
    particles = xt.Particles(**dict(zip(("x", "px", "y", "py"), start, strict=True)))
    line.track(particles, num_turns=turns, turn_by_turn_monitor=True)
    return np.array([line.record_last_track.x, line.record_last_track.y])


@pytest.mark.parametrize("tune", [0.25, 0.31])
def test_mcmillans_lens_keeps_both_invariants(tune):
    f, mu = mh.McMillan(1.2), 2 * np.pi * tune
    lens = mh.MHRoundLens(f, 2e-3, 1 / (2 * np.sin(mu)), linear_slope=2 * np.cos(mu))
    start = np.random.default_rng(0).normal(0, 2e-3, (4, 20))
    r = positions(ring(lens, tune, alphas=(0.7, -0.3)), start, 10_001) / 2e-3
    for invariant in f.round_invariants(r[..., :-1], r[..., 1:]):
        assert np.ptp(invariant, axis=1).max() < 1e-9 and np.ptp(invariant) > 1


@every_odd_force
def test_orbits_without_angular_momentum_follow_the_one_plane_map(f):
    lens, along = mh.MHRoundLens(f, scale=1e-3, strength=0.5), np.array([0.6, -0.8])
    u, pu = np.random.default_rng(1).uniform(-2e-3, 2e-3, (2, 30))
    r = positions(ring(lens), [0.6 * u, 0.6 * pu, -0.8 * u, -0.8 * pu], 6) / 1e-3
    q = lens.centre + np.tensordot(along, r, 1)
    np.testing.assert_allclose(mh.Map(f)(q[:, :-2], q[:, 1:-1])[1], q[:, 2:], atol=1e-9)


@every_odd_force
def test_near_the_axis_it_is_linear(f):
    lens, r = mh.MHRoundLens(f), np.append(0, np.geomspace(1e-300, 1e-12, 200))
    expected = f.slope(lens.centre) * np.array([0.6 * r, 0.8 * r])
    np.testing.assert_allclose(kicks(lens, 0.6 * r, 0.8 * r), expected, rtol=1e-9)
    r = np.geomspace(1e-12, 1, 200)
    expected = f(lens.centre + r) - f(lens.centre)
    np.testing.assert_allclose(kicks(lens, 0 * r, r)[1], expected, rtol=1e-12, atol=1e-13)


def test_a_jump_on_the_axis_kicks_all_but_the_axis():
    found = kicks(mh.MHRoundLens(mh.SquareWave(0)), [0, 3e-30], [0, -4e-30])
    np.testing.assert_allclose(found, [[0, 1.2], [0, -1.6]])


def test_a_hollow_beam_is_xtracks_electron_lens():
    elens = xt.Elens(
        inner_radius=1e-3, outer_radius=2.5e-3, current=3, elens_length=0.7, voltage=5e3
    )
    beta, gamma_e = xt.Particles(p0c=1e9).beta0[0], 1 + 5e3 / 510998.928
    beta_e, rigidity = np.sqrt(1 - gamma_e**-2), 1e9 / constants.c
    kick_by_r = constants.mu_0 * 3 * 0.7 * (1 + beta_e * beta) / (2 * np.pi * rigidity)
    strength = -kick_by_r / (beta_e * beta * 2.5e-3**2)
    lens = mh.MHRoundLens(mh.HollowBeam(1, 0.4), 2.5e-3, strength)
    x, y = np.random.default_rng(2).normal(0, 2e-3, (2, 200))
    np.testing.assert_allclose(kicks(lens, x, y), kicks(elens, x, y), rtol=1e-8)


def test_the_kick_follows_chi_and_the_offsets_but_not_delta():
    lens = mh.MHRoundLens(mh.McMillan(1), 5e-3, 0.2, 0.25, offset_x=1e-3, offset_y=-2e-3)
    found = kicks(lens, 4e-3, 2e-3, delta=[0, 0.1, 0], chi=[1, 1, 0.6], charge_ratio=1)
    np.testing.assert_allclose(found, np.outer([1.5e-4, 2e-4], [1, 1, 0.6]))


def test_twiss_and_knobs():
    env = xt.Environment()
    env["k"] = 0.1
    env.new("lens", mh.MHRoundLens, force=FORCES["delta"], centre=1.5, scale=1e-2, strength="k")
    line = env.new_line(components=["lens"])
    for plane in "xy":
        line.append(plane, mh.MHRotation(beta=2, plane=plane))
    line.append("straight", xt.Drift(length=1e-9))
    line.particle_ref = xt.Particles(p0c=1e9)
    env["k"] = 0.5
    twiss, tune = line.twiss4d(), np.arccos(FORCES["delta"].slope(1.5) / 2) / (2 * np.pi)
    assert (twiss.qx, twiss.qy) == pytest.approx((tune, tune), abs=1e-7)


def test_a_lens_stored_in_format_1_opens(fixtures):
    line = xt.load(fixtures / "round_lens_v1.json")
    line["k"] = 0.2
    np.testing.assert_allclose(kicks(line, 4e-3, 2e-3), [[1.5e-4], [2e-4]])


def test_the_centre_is_the_fixed_point_about_which_the_force_is_odd():
    assert mh.MHRoundLens(ODD["a1"]).centre == 1.5
    assert mh.MHRoundLens(mh.McMillan(3)).centre == 0  # though the other two are the stable ones


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"force": FORCES["delta"]}, r"Trapezoid\(eps=0.1, phase=1.5, shift=-0.5\) is odd"),
        ({"force": FORCES["delta_a2"], "centre": 0}, "odd about centre=0.5"),
        ({"force": mh.parse_force("[{0,1},{1,1};0]")}, "centre=0.5, which adding 1 to its shift"),
        ({"force": G}, "No point was found"),
        ({"force": mh.parse_force("[{1,1},{5,0.0001},{1,3};0]"), "centre": 0}, "not odd"),
        ({"force": mh.Custom(np.sin, np.cos)}, "sample it"),
        ({"force": mh.McMillan(1), "scale": 0}, "scale"),
        ({"force": mh.McMillan(1), "offset_y": np.nan}, "offset_y"),
        ({}, "force"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mh.MHRoundLens(**arguments)


def test_a_centre_that_is_not_odd_is_refused_later_too():
    lens = mh.MHRoundLens(FORCES["delta"], centre=1.5)
    with pytest.raises(ValueError, match="not odd about q = 1"):
        lens.centre = 1
    lens.centre = 3.5
    assert kicks(lens, 1e-20, 0)[0] == pytest.approx(FORCES["delta"].slope(3.5) * 1e-20, abs=0)
