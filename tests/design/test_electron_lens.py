"""A lens given as hardware, against xtrack's Elens and the closed form of its tune shift."""

import math
import pickle

import numpy as np
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import mhlens as mh
from mhlens.lattice.reading import fingerprint

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")

BETA = 30.0


def straight(*elements, **particle):
    """A linear ring with 2 m of drift, at whose ends beta is BETA."""
    arc = xt.LineSegmentMap(qx=0.28, qy=0.19, betx=BETA, bety=BETA)
    named = {"front": xt.Drift(length=0.5), "cel": xt.Drift(length=1.0)}
    named |= {"back": xt.Drift(length=0.5), "arc": arc}
    named |= {f"e{k}": each for k, each in enumerate(elements)}
    line = xt.Line(named, particle_ref=xt.Particles(**{"p0c": 1e9} | particle))
    line.twiss_default["method"] = "4d"
    return line


@pytest.mark.parametrize("q0", [1, -1])
def test_the_tune_shift_is_the_closed_form(q0):
    line = straight(q0=q0)
    ring, bare = mh.electron_lens(line, "cel", current=1e-3, size=1e-3), line.twiss()
    own, electrons = line.particle_ref.beta0[0], math.sqrt(1 - (1 + 5e3 / 510998.95) ** -2)
    radius = constants.e / (4 * math.pi * constants.epsilon_0 * xt.PROTON_MASS_EV)
    density = 1e-3 / (2 * math.pi * 1e-6 * constants.e * electrons * constants.c)
    beta = (bare["betx", "cel"] + bare["betx", "back"]) / 2
    shift = q0 * beta * 0.7 * radius * density * (1 + own * electrons) / 2
    shift /= line.particle_ref.gamma0[0] * own**2
    assert ring.line.twiss().qx - bare.qx == pytest.approx(shift, rel=2e-3)
    table = ring.line.get_table()
    assert table.s[table.element_type == "MHRoundLens"].mean() == pytest.approx(1.0)
    assert ring.lens.linear_slope == 0 and "mh_lens" not in line.element_names
    assert mh.tune(ring, 1e-3, 1e-3, 200).tune[0] == pytest.approx(bare.qx + shift, abs=1e-5)


def test_a_hollow_lens_is_xtracks_elens():
    hollow = {"profile": mh.HollowBeam(-3.0, 0.5), "slices": 1}
    ring = mh.electron_lens(straight(), 1.0, 0.05, 2e-3, 1e4, 1.5, **hollow)
    sizes = {"inner_radius": 1e-3, "outer_radius": 2e-3, "elens_length": 1.5}
    ours, theirs = (xt.Particles(p0c=1e9, x=[5e-4, 1.5e-3, 6e-3]) for _ in range(2))
    ring.lens.copy().track(ours)
    xt.Elens(current=0.05, voltage=1e4, **sizes).track(theirs)
    np.testing.assert_allclose(ours.px, theirs.px, rtol=1e-6)


@settings(max_examples=5)
@given(
    st.sampled_from(["gaussian", "mcmillan", "uniform", mh.RadialProfile([0, 2], [1, 0])]),
    st.floats(1e-4, 0.02),
    st.floats(0.2, 1.5),
    st.booleans(),
)
def test_it_is_the_inverse_of_electron_beam(profile, current, length, counter):
    options = {"profile": profile, "counter": counter, "slices": 3}
    ring = mh.electron_lens(straight(), 1.0, current, 2e-3, 8e3, length, **options)
    beam = mh.design.electron_beam(ring.line, voltage=8e3, counter=counter)
    assert (beam.current, beam.length) == pytest.approx((current, length), rel=1e-6)


def test_a_lens_of_one_slice_keeps_its_length(tmp_path):
    ring = mh.electron_lens(mh.demo_ring(2.28, 2.19), 2.5, 0.01, 2e-3, length=0.1, slices=1)
    mh.save_line(ring.line, tmp_path / "line.json")
    twins = [ring, ring.with_force(ring.force), pickle.loads(pickle.dumps(ring.line))]
    for twin in *twins, xt.load(tmp_path / "line.json"), mh.fast_ring(ring.line, 1e-9):
        beam = mh.design.electron_beam(twin)
        assert (beam.current, beam.length) == pytest.approx((0.01, 0.1))
    noted = fingerprint(ring.line)
    del ring.lens.extra
    assert fingerprint(ring.line) == noted


def test_the_solenoid_is_xtracks_and_the_lens_stays_one():
    line = straight(q0=-1)
    with pytest.warns(mh.PhysicsWarning, match="couples x and y"):
        ring = mh.electron_lens(line, "cel", 0.01, 2e-3, length=1.0, solenoid=0.1, slices=3)
    beam = mh.design.electron_beam(ring)
    assert (beam.current, beam.length) == pytest.approx((0.01, 1.0), rel=1e-6)
    ring.lens.strength = 0
    line.discard_tracker()
    line.element_dict["cel"] = xt.UniformSolenoid(length=1.0, ks=-0.1 / 3.335641)
    np.testing.assert_allclose(ring.line.twiss().R_matrix, line.twiss().R_matrix, atol=1e-6)


def test_it_sits_on_the_closed_orbit():
    line = straight(xt.Multipole(knl=[1e-4], ksl=[2e-4]))
    bare = line.twiss()
    twiss = mh.electron_lens(line, "cel", 0.02, 1e-3, slices=1).line.twiss()
    assert abs(bare.y[0]) > 1e-3
    assert (twiss.x[0], twiss.y[0]) == pytest.approx((bare.x[0], bare.y[0]), abs=1e-10)


def test_what_cannot_work_is_told():
    with pytest.warns(mh.PhysicsWarning) as told:
        mh.electron_lens(straight(), "cel", 3.0, 1e-3, slices=1)
    assert "beyond the 2.12 A" in str(told[0].message) and "unstable" in str(told[-1].message)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"current": -1}, "current"),
        ({"size": 0.25}, "in metres"),
        ({"voltage": math.nan}, "voltage"),
        ({"profile": "square"}, "profile"),
        ({"profile": mh.GaussianBeam(0)}, "no current"),
        ({"at": "nowhere"}, "names no single element"),
        ({"at": 4.8}, "'qd1' is within 0.35 m"),
        ({"at": "qd1", "slices": 1}, "'qd1' is within"),
    ],
)
def test_a_refusal_leaves_the_line_as_it_was(options, message):
    line = mh.demo_ring()
    names = list(line.element_names)
    with pytest.raises(ValueError, match=message):
        mh.electron_lens(line, **{"at": 1.0, "current": 0.01, "size": 1e-3} | options, inplace=True)
    assert list(line.element_names) == names


def test_reading_a_long_lens_leaves_its_fast_ring_alone():
    ring = mh.electron_lens(straight(), "cel", 0.02, 1e-3, slices=3)
    fast = mh.fast_ring(ring, 1e-8)
    mh.design.electron_beam(ring, name="mh_lens")
    mh.tune(ring.with_options(delta=1e-5), 0.1, 0.1, 16)
    ends = [xt.Particles(p0c=1e9, x=1e-3) for _ in range(3)]
    for each, particles in zip((ring.line, fast, fast.with_lens(offset_x=0.0)), ends, strict=True):
        each.track(particles, num_turns=10)
    assert [each.x[0] for each in ends[1:]] == pytest.approx([ends[0].x[0]] * 2, rel=1e-4)
