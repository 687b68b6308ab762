"""Round lenses in rings, against McMillan's invariants and the map in one plane."""

import copy
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from force_cases import G
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens._commands._inputs import read_force
from mhlens.cli import main

pytestmark = pytest.mark.filterwarnings(
    "error::mhlens.PhysicsWarning", "ignore:.*gains the linear term", "ignore:.*on the resonance"
)

F, SCALE = mh.McMillan(0.9), 1e-3
ODD = mh.Trapezoid(0.1, 1.5, 1.0, -0.5)
Q, P = np.random.default_rng(3).uniform(-2, 2, (2, 12))
KNOBS = ["kf", "kd", "k1", "k2"]


def straight(qx=0.25, qy=0.25, betx=3.0, bety=3.0, **particle):
    """A linear ring with a drift of 2 m, whose middle has these betas and unequal alphas."""
    ends = {}
    for plane, beta, alpha in ("x", betx, 0.7), ("y", bety, -1.3):
        gamma = (1 + alpha**2) / beta
        betas = [beta - 2 * alpha * s + gamma for s in (1, -1)]
        ends |= {f"bet{plane}": betas, f"alf{plane}": [alpha - gamma * s for s in (1, -1)]}
        in_drift = sum(math.atan2(1, beta - alpha * s) for s in (1, -1)) / (2 * math.pi)
        ends[f"q{plane}"] = {"x": qx, "y": qy}[plane] - in_drift
    elements = {"drift": xt.Drift(length=2.0), "arc": xt.LineSegmentMap(**ends)}
    return xt.Line(elements, particle_ref=xt.Particles(p0c=1e9, **particle))


def fodo(qx=2.22, qy=2.29):
    """No bends, so no dispersion; two of its quadrupoles have knobs of their own."""
    line = mh.demo_ring(qx, qy)
    for k in range(16):
        line[f"b{k + 1}"].knl[0] = line[f"b{k + 1}"].hxl = 0
    for knob, name in ("k1", "qd4"), ("k2", "qf6"):
        line[knob] = 0.0
        line.ref[name].knl[1] += line.ref[knob]
    return line


def insert(line, force=F, at=1.0, **options):
    return mh.insert_lens(line, force, at, **{"scale": SCALE, "geometry": "round"} | options)


def record(ring, turns=1000):
    x, px, y, py = np.random.default_rng(1).normal(size=(4, 6)) * SCALE
    particles = ring.line.build_particles(x=x, px=px / 3, y=y, py=py / 3, mode="set")
    ring.line.track(particles, num_turns=turns, turn_by_turn_monitor=True)
    return ring.line.record_last_track, particles


def drift(ring, turns=1000):
    return ring.invariants(record(ring, turns)[0]).drift


def assert_follows_the_map(ring, atol=1e-7):
    expected = mh.Map(ring.force).orbits(Q, P, 30)
    np.testing.assert_allclose(ring.orbits(Q, P, 30), expected, atol=atol)


@pytest.mark.parametrize("tune", [0.25, 0.75, 0.31, 0.62])
@pytest.mark.parametrize("plane", ["x", "y"])
def test_both_invariants_are_kept_for_ten_thousand_turns(tune, plane):
    ring = insert(straight(tune, tune), plane=plane)
    assert drift(ring, 10_000).max() < 1e-9
    assert_follows_the_map(ring)
    assert ring.lens.strength == pytest.approx(1 / (3 * math.sin(2 * math.pi * tune)))


def test_the_invariants_are_those_of_the_positions_at_the_lens():
    line = straight(0.31, 0.31)
    line.append("corrector", xt.Multipole(knl=[1e-4], ksl=[2e-4]))
    with pytest.warns(mh.PhysicsWarning, match="dispersion"):
        ring = insert(line)
    monitor, particles = record(ring, 50)
    found = ring.invariants(monitor)
    at_lens = np.array([monitor.x + monitor.px, monitor.y + monitor.py])  # 1 m on
    axis = np.array([ring.lens.offset_x, ring.lens.offset_y])
    (x, y), (u, v) = ((at_lens[..., k] - axis[:, None]) / SCALE for k in (7, 8))
    radial = x * x + y * y + u * u + v * v - 0.9 * (x * u + y * v) + (x * u + y * v) ** 2
    assert abs(axis).min() > 1e-5
    for turn in 0, 49:
        np.testing.assert_allclose(np.array(found)[..., turn], [x * v - y * u, radial], rtol=1e-8)
    particles.state[2] = 0
    last = ring.invariants(particles)
    np.testing.assert_allclose(last.radial, np.where(np.arange(6) == 2, np.nan, radial), rtol=1e-8)
    with pytest.raises(ValueError, match="several turns"):
        _ = last.drift


def test_invariants_refuse_what_has_none_and_flag_the_lost():
    ring = insert(straight())
    ring.line.discard_tracker()
    ring.line.append("pipe", xt.LimitRect(min_x=-2e-3, max_x=2e-3, min_y=-1, max_y=1))
    monitor, particles = record(ring)
    lost = particles.state[np.argsort(particles.particle_id)] <= 0
    assert 0 < lost.sum() < 6 and (np.isnan(ring.invariants(monitor).drift) == lost).all()
    for other in ring.with_force(mh.GaussianBeam(1.0)), mh.insert_lens(straight(), F, 1.0):
        with pytest.raises(ValueError, match="only a round McMillan lens"):
            other.invariants(monitor)
    with pytest.raises(TypeError, match="round_invariants"):
        ring.invariants(np.zeros((2, 9)))
    ring.line.track(particles, ele_stop=1)
    with pytest.raises(ValueError, match="line's start"):
        ring.invariants(particles)


@settings(max_examples=8)
@given(st.floats(0, 2 * math.pi), st.sampled_from([F, ODD, mh.GaussianBeam(-0.7)]))
def test_an_orbit_with_no_angular_momentum_follows_the_map(angle, force):
    ring = insert(straight(0.71, 0.71), force)
    direction = np.array([math.cos(angle), math.sin(angle)])
    along_x, along_y = ring.to_particles(Q, P), ring.with_options(plane="y").to_particles(Q, P)
    x, px = direction[0] * np.array([along_x.x, along_x.px])
    y, py = direction[1] * np.array([along_y.y, along_y.py])
    particles = ring.line.build_particles(x=x, px=px, y=y, py=py, mode="set")
    ring.line.track(particles, num_turns=20)
    at_lens = np.array([particles.x + particles.px, particles.y + particles.py]) / SCALE
    expected = np.outer(direction, mh.Map(force).track(Q, P, 20)[1])
    np.testing.assert_allclose(at_lens, expected, atol=1e-7)


@pytest.mark.parametrize(
    "optics, said, unsaid",
    [
        ({"bety": 0.3}, r"beta sin\(mu\) is 3 m in x and 0.3 m in y, 900% apart", "traces"),
        ({"qy": 0.75}, "3 m in x and -3 m in y", "traces"),
        ({"qy": 0.25001}, "0.000126 apart.*0.25 in x and 0.25001 in y", "beta"),
    ],
)
def test_unequal_planes_are_named_and_one_plane_still_follows_the_map(optics, said, unsaid):
    with pytest.warns(mh.PhysicsWarning, match=said) as told:
        ring = insert(straight(**optics), mh.McMillan(0.1), plane="y")
    assert len(told) == 1 and unsaid not in str(told[0].message)
    assert_follows_the_map(ring)
    assert mh.Ring(ring.line).plane == "y" and drift(ring).max() > 1e-5


@pytest.mark.parametrize(
    "tunes, force, tune, reached",
    [
        ((2.22, 2.29), F, None, (2.25, 2.25)),
        ((1.7, 2.8), F, None, (1.75, 2.75)),
        ((2.22, 2.29), F, 5.28, (2.28, 2.28)),
        ((2.22, 2.19), ODD, None, (2 + 1 / 6, 2 + 1 / 6)),
    ],
)
def test_knobs_make_the_planes_equal(tunes, force, tune, reached):
    line = fodo(*tunes)
    ring = insert(line, force, 2.2, knobs=KNOBS, tune=tune)
    assert line["k1"] == 0 and ring.knobs == {name: ring.line[name] for name in KNOBS}
    assert ring.fast().with_force(F).with_options(delta=1e-6).knobs == ring.knobs
    line.vars.update(ring.knobs)
    line.insert("here", xt.Marker(), at=2.2)
    twiss = line.twiss()
    assert (twiss.qx, twiss.qy) == pytest.approx(reached, abs=1e-9)
    assert twiss["betx", "here"] == pytest.approx(twiss["bety", "here"], rel=1e-8)
    assert drift(ring.with_force(F), 10_000).max() < 1e-9


def test_knobs_bring_a_plain_lens_to_its_tune_and_keep_the_other():
    with warnings.catch_warnings(action="ignore"):
        ring = mh.insert_lens(fodo(), G, 1.0, "y", knobs=["kf", "kd"])
    ring.lens.strength = 0
    twiss = ring.line.twiss()
    assert twiss.qy == pytest.approx(2 + 1 / 6, abs=1e-7) and abs(twiss.qx - 2.22) < 1e-4


@pytest.mark.parametrize(
    "options, text",
    [
        ({"force": mh.Trapezoid(0.1)}, "needs an odd force"),
        ({"knobs": ["kf"]}, "cannot reach qx = 2.25 and qy = 2.25 with equal beta at 1.0"),
        ({"knobs": ["kf", "nothing"]}, "distinct variables"),
        ({"knobs": KNOBS, "tune": 2.5}, "no lens works"),
        ({"knobs": KNOBS, "force": mh.Harmonics([0.5], mean_slope=2)}, "give a tune"),
        ({"tune": 0.25}, "tune needs knobs"),
        ({"at": 5.2, "length": 0.7}, "must lie in a drift"),
        ({"at": 0.2, "length": 0.7}, "past an end"),
        ({"length": -1}, "length"),
        ({"length": 0.7, "slices": 1e6}, "slices"),
        ({"length": 0.7, "geometry": "plain"}, "can have a length"),
        ({"vacuum": True}, "no vacuum field"),
        ({"geometry": "oval"}, "geometry must be"),
        ({"plane": "z"}, "plane must be"),
    ],
)
def test_a_refusal_leaves_the_line_as_it_was(options, text):
    line = fodo()
    names, kf = list(line.element_names), line["kf"]
    with pytest.raises(ValueError, match=text):
        insert(line, inplace=True, **options)
    assert (list(line.element_names), line["kf"]) == (names, kf)


def test_a_coupled_or_rolled_place_is_refused():
    skewed, rolled = fodo(), straight()
    skewed["qf3"].ksl[1] = 1e-3
    rolled.insert("roll", xt.Rotation(rot_s_rad=0.3), at=0.5)
    rolled.insert("unroll", xt.Rotation(rot_s_rad=-0.3), at=1.5)
    for line, knobs in (skewed, KNOBS), (rolled, None):
        with pytest.raises(ValueError, match="at 1.0 the ring is coupled or rolled"):
            insert(line, at=np.float64(1), knobs=knobs)


def told_by(line, *args, **options):
    with mh._checks.collecting() as told:
        insert(line, *args, **options)
    return " ".join(told)


def test_a_linear_term_and_a_resonance_are_told():
    assert not told_by(straight())
    assert f"linear term {-2 * math.cos(0.6 * math.pi):+.3g} q" in told_by(straight(0.3, 0.3))
    knobs = {"at": 2.5, "knobs": ["kf", "kd"]}
    assert "on the resonance 3/4" in told_by(fodo(2.72, 2.78), **knobs)
    assert "on the resonance 1/6" in told_by(fodo(), G, geometry="plain", **knobs)
    assert not told_by(line := fodo(), **knobs, tune=0.25)
    line = mh.demo_ring(2.25, 2.25)
    line.append("rf", xt.Cavity(voltage=2e4, harmonic=8))
    assert "on the resonance 1/4" in told_by(line, at=2.5)


def test_a_long_lens_at_a_thick_elements_entrance_is_told():
    line = straight()
    line.insert("cel", xt.Drift(length=0.6), at=1.3)
    assert "half of it lies in front: at=1.3 " in told_by(line, at="cel", length=0.6)
    assert not told_by(line, at="cel")


def test_vacuum_has_two_spellings():
    lenses = [
        mh.insert_lens(straight(), F, 1.0, **how).lens
        for how in ({"vacuum": True}, {"geometry": "vacuum"})
    ]
    assert lenses[0].vacuum and lenses[0].to_dict() == lenses[1].to_dict()


def test_a_long_lens_departs_from_the_thin_one_in_proportion_to_its_length():
    thin, rings = insert(straight()), [insert(straight(), length=L, slices=4) for L in (0.02, 0.04)]
    table = rings[1].line.get_table()
    places = table.s[table.element_type == "MHRoundLens"]
    np.testing.assert_allclose(places, 1 + 0.008 * np.arange(-2, 3))
    assert 5 * rings[1].lens.strength == pytest.approx(thin.lens.strength)
    gaps = [abs(np.subtract(r.track(Q, P), thin.track(Q, P))).max() for r in rings]
    assert 1e-4 < gaps[0] < 1e-2 and gaps[1] / gaps[0] == pytest.approx(2, rel=0.1)
    assert (drift(rings[1]) > 1e-4).all()
    beams = [
        mh.design.electron_beam(insert(straight(0.75, 0.75), mh.McMillan(0.2), length=L))
        for L in (0, 0.7)
    ]
    assert beams[0].current == pytest.approx(beams[1].current) and beams[0].status == "ok"


def test_an_orbit_at_an_angle_to_a_long_lens_is_told():
    line = straight()
    line.append("corrector", xt.Multipole(ksl=[2e-4]))
    with pytest.warns(
        mh.PhysicsWarning,
    ) as told:
        insert(line, length=0.7)
    assert any("at an angle" in str(each.message) for each in told)


@pytest.fixture(scope="module", params=[0.0, 0.7], ids=["thin", "long"])
def ring(request):
    return insert(fodo(), at=2.2, plane="y", knobs=KNOBS, length=request.param)


def test_every_form_of_a_ring_tracks_alike(ring, tmp_path):
    ring.line.to_json(tmp_path / "ring.json")
    saved = mh.Ring(xt.load(tmp_path / "ring.json"), plane="y")
    fast = ring.fast()
    forms = [saved, copy.deepcopy(ring), fast, mh.fast_ring(ring, 1e-9)]
    forms += [pickle.loads(pickle.dumps(each)) for each in (ring, fast)]
    s = np.array([0.3, 1.0, 2.0])
    expected = mh.tune(ring, s, s, 1000).tune
    np.testing.assert_allclose(expected, mh.tune(mh.Map(F), s, s, 1000).tune, atol=3e-3)
    for form in forms[:3] + forms[4:]:
        assert form.plane == "y" and "round McMillan" in repr(form)
        np.testing.assert_allclose(mh.tune(form, s, s, 1000).tune, expected, atol=1e-8)
    np.testing.assert_allclose(mh.tune(forms[3], s, s, 1000).tune, expected, atol=1e-3)
    np.testing.assert_allclose(
        fast.with_force(ODD).track(Q, P, 9), ring.with_force(ODD).track(Q, P, 9), atol=1e-7
    )
    monitor = record(ring, 10)[0]
    np.testing.assert_allclose(fast.invariants(monitor), ring.invariants(monitor), rtol=1e-8)
    assert (mh.chaos_indicator(ring, s, s, 2000).verdict == "regular").all()
    spectra = [mh.spectrum(each, s=s, turns=1000) for each in (ring, fast)]
    pd.testing.assert_series_equal(spectra[0].tune, spectra[1].tune, atol=1e-8)
    assert ring._identity() != ring.with_options(plane="x")._identity()


@pytest.mark.parametrize("field", ["strength", "linear_slope", "offset_x", "offset_y"])
def test_a_misfit_is_told_and_mended(ring, field):
    for twin in ring.with_force(F), ring.fast():
        setattr(twin.lens, field, getattr(twin.lens, field) + 1e-4)
        with pytest.warns(mh.PhysicsWarning, match=f"no longer fits.*{field.split('_')[0]}"):
            twin.track(Q, P)
        twin.refit()
        np.testing.assert_allclose(twin.track(Q, P, 9), ring.track(Q, P, 9), atol=1e-7)


def test_another_species_and_the_line_itself():
    assert drift(insert(straight(chi=0.8, charge_ratio=0.8))).max() < 1e-9
    line = fodo()
    ring = insert(line, at=2.2, knobs=KNOBS, length=0.7, inplace=True)
    assert ring.line is line and line["k1"] == ring.knobs["k1"] != 0
    assert list(line.element_names).count("mh_lens") == 11
    line.vars["gain"] = 0.0
    line.ref["mh_lens"].strength = line.ref["gain"]
    assert line.twiss().qx == pytest.approx(2.25)


def test_a_lens_in_two_drifts_is_no_long_lens():
    ring = insert(fodo(2.25, 2.25), at=2.5)
    ring.line.insert("mh_lens", at=12.5)
    with pytest.warns(mh.PhysicsWarning, match="placed more than once"):
        ring.track(Q, P)


def test_the_command_takes_a_round_lens(tmp_path, capsys):
    assert read_force("gaussian:1/2") == mh.GaussianBeam(0.5)
    assert read_force("hollow:1,0.5") == mh.HollowBeam(1, 0.5)
    for text in "mcmillan", "hollow:1":
        with pytest.raises(ValueError, match="needs its"):
            read_force(text)
    fodo(2.25, 2.25).to_json(path := tmp_path / "ring.json")
    options = f"--lattice {path} --at 2.5 --geometry round --turns 500 --samples 8"
    assert not main(["study", "mcmillan:1", *options.split(), "--out", str(tmp_path / "study")])
    assert "round McMillan(a=1.0)" in capsys.readouterr().out


@pytest.mark.slow
def test_iota_is_matched_with_its_dispersion_kept(shared):
    with warnings.catch_warnings(action="ignore"):
        line = mh.files.read_lattice(shared / "lattices/iota/t1_iota_8_4.madx")
    knobs = [f"kq{k:02d}" for k in range(1, 21)]
    ring = insert(line, at="ior", knobs=knobs, length=0.7)
    assert mh.design.electron_beam(ring).status == "ok"
    ring.lens.strength = 0
    twiss = ring.line.twiss(method="4d")
    assert (twiss.qx, twiss.qy) == pytest.approx((5.25, 5.25), abs=1e-8)
    assert (twiss["betx", "ior"], twiss["bety", "ior"]) == pytest.approx((0.654, 0.654), abs=1e-3)
    assert abs(twiss["dx", "ior"]) < 1e-5


def test_invariants_of_particles_at_another_momentum_are_warned_of():
    line = mh.demo_ring(2.25, 2.25)
    with pytest.warns(mh.PhysicsWarning, match="dispersion"):
        ring = mh.insert_lens(line, mh.McMillan(-0.5), at=2.5, scale=1e-3, geometry="round")
    with pytest.warns(mh.PhysicsWarning, match="ring's delta = 0, which not all"):
        ring.invariants(line.build_particles(x=1e-3, delta=1e-3))
