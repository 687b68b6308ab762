"""The electron beam of a round lens, against Gauss's law and xtrack's Elens."""

import math

import numpy as np
import pytest
import xtrack as xt
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import quad

import mhlens as mh
from mhlens.design._electron_beam import beam_for

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")

SCALE = 2e-3
PROTON = xt.Particles(p0c=1e9)
ELECTRON = xt.Particles(p0c=150e6, mass0=xt.ELECTRON_MASS_EV, q0=-1)
ION = xt.Particles(p0c=2e10, mass0=12 * xt.PROTON_MASS_EV, q0=6)


def line_of(force, reference=PROTON, strength=-0.02, **options):
    return xt.Line([mh.MHRoundLens(force, SCALE, strength, **options)], particle_ref=reference)


def fitted(force, tune):
    mu = 2 * math.pi * tune
    return mh.MHRoundLens(force, SCALE, 1 / (100 * math.sin(mu)), 2 * math.cos(mu))


def kick(element, reference, r):
    particles = xt.Particles(p0c=reference.p0c[0], mass0=reference.mass0, q0=reference.q0, x=r)
    element.track(particles)
    return particles.px


@pytest.mark.parametrize("counter", [True, False])
@pytest.mark.parametrize("reference", [PROTON, ELECTRON, ION], ids=["proton", "electron", "ion"])
def test_the_density_gives_the_kick_by_gauss_and_ampere(reference, counter):
    line = line_of(
        mh.GaussianBeam(0.7), reference, -0.01 * np.sign(reference.q0), linear_slope=-0.1
    )
    beam = mh.design.electron_beam(line, 1.3, 8e3, counter=counter)
    speed = constants.c * math.sqrt(1 - (1 + 8e3 / 510998.95) ** -2)
    own, r = reference.beta0[0] * constants.c, 1.7 * SCALE
    current = quad(lambda s: 2 * math.pi * s * beam.density(s), 0, r)[0]
    electric = current / speed / (2 * math.pi * constants.epsilon_0 * r)
    magnetic = constants.mu_0 * current / (2 * math.pi * r) * (1 if counter else -1)
    impulse = -reference.q0 * (electric + own * magnetic) * 1.3 / own
    expected = impulse * constants.c / reference.p0c[0]
    assert kick(line[0], reference, r)[0] == pytest.approx(expected, rel=1e-7)
    assert beam.current_within(r) == pytest.approx(current, rel=1e-9)
    assert beam.radius == 5 * SCALE and "within 10 mm" in str(beam)
    assert beam.current == beam.current_within(5 * SCALE) and beam.density(6 * SCALE) == 0


def test_a_hollow_beam_is_xtracks_elens():
    line = line_of(mh.HollowBeam(1.0, 0.5))
    beam = mh.design.electron_beam(line, 2.0, 1e4)
    sizes = {"inner_radius": SCALE / 2, "outer_radius": SCALE, "elens_length": 2.0}
    elens = xt.Elens(current=beam.current, voltage=1e4, **sizes)
    r = SCALE * np.array([0.3, 0.7, 0.95, 3.0])
    np.testing.assert_allclose(kick(elens, PROTON, r), kick(line[0], PROTON, r), rtol=1e-6)
    uniform = beam.current / (0.75 * math.pi * SCALE**2)
    np.testing.assert_allclose(beam.density(r), [0, uniform, uniform, 0], atol=1e-9 * uniform)
    assert beam.status == "ok" and beam.peak_density == pytest.approx(uniform)


def test_mcmillans_beam_has_its_closed_form_whatever_holds_the_lens():
    line = mh.demo_ring()
    line.insert("e", line_of(mh.McMillan(1.0), linear_slope=1e-8)[0], at=1.0)
    beam, r = mh.design.electron_beam(line), np.linspace(0, 9 * SCALE, 10)
    peak = beam.current / (math.pi * SCALE**2)
    np.testing.assert_allclose(beam.density(r), peak / (1 + (r / SCALE) ** 2) ** 2, rtol=1e-10)
    assert beam.radius == math.inf and "in all" in str(beam)
    assert mh.design.electron_beam(line, radius=SCALE).current == pytest.approx(beam.current / 2)
    assert mh.design.electron_beam(mh.fast_ring(line, 1e-9)).current == beam.current
    line.insert("twin", line["e"].copy(), at=12.0)
    assert mh.design.electron_beam(line, name="twin").current == beam.current
    with pytest.raises(ValueError, match="name the lens"):
        mh.design.electron_beam(line)


@pytest.mark.parametrize(
    "force, options, status, text",
    [
        (
            mh.McMillan(1.0),
            {"strength": 0.02},
            "wrong_sign",
            "attract.*the other sign.*from 0.5 to 0.75",
        ),
        (mh.McMillan(1.0), {"linear_slope": 0.25}, "changes_sign", "at about 2 mm"),
        (mh.McMillan(1.0), {"strength": -0.3}, "beyond_gun", "current, 2.63 A.*2.12 A"),
        (mh.HollowBeam(1.0, 0.999), {}, "beyond_gun", "density"),
    ],
)
def test_a_beam_that_cannot_be_built_says_why(force, options, status, text):
    with pytest.warns(mh.PhysicsWarning, match=text):
        beam = mh.design.electron_beam(line_of(force, **options))
    assert beam.status == status and status in str(beam)
    assert status.replace("_", " ") in mh.plot.electron_beam(beam).get_title()


def test_a_jump_is_a_sheet_of_current():
    force = mh.PiecewisePolynomial([-2, -1, 1], [[-1.0], [0.0], [1.0]])
    beam = beam_for(mh.MHRoundLens(force, SCALE, -0.001), PROTON)
    assert beam.peak_density == math.inf and beam.status == "beyond_gun"


@given(st.floats(0.01, 0.99).filter(lambda q: abs(q - 0.5) > 0.01), st.booleans())
def test_the_advised_tunes_are_those_that_work(tune, protons):
    """McMillan(1) has the central tune 1/6, and no linear term at 1/4 and 3/4."""
    ranges = [(0, 1 / 6), (0.5, 0.75)] if protons else [(0.25, 0.5), (5 / 6, 1)]
    if min(abs(tune - end) for pair in ranges for end in pair) > 1e-3:
        beam = beam_for(fitted(mh.McMillan(1.0), tune), PROTON if protons else ELECTRON)
        works = any(low < tune < high for low, high in ranges)
        assert works == (beam.status in ("ok", "beyond_gun"))
        advice = "0 to 0.1667 or from 0.5 to 0.7" if protons else "to 0.5 or from 0.8333 to 1"
        assert works or advice in str(beam)


def test_bad_input():
    line = line_of(mh.McMillan(1.0))
    for options in {"length": 0}, {"voltage": -5e3}, {"radius": -1}, {"name": "nothing"}:
        with pytest.raises(ValueError, match=next(iter(options))):
            mh.design.electron_beam(line, **options)
    for field in "strength", "scale", "linear_slope":
        setattr((broken := line_of(mh.McMillan(1.0)))[0], field, math.nan)
        with pytest.raises(ValueError, match=f"{field} (= nan, which is not|must be) finite"):
            mh.design.electron_beam(broken)
    with pytest.raises(ValueError, match="no MHRoundLens"):
        mh.design.electron_beam(mh.one_turn_line(mh.McMillan(1.0)))
    with pytest.raises(ValueError, match="distance from the axis"):
        mh.design.electron_beam(line).density(-1e-3)
    with pytest.raises(TypeError, match="electron_beam returns"):
        mh.plot.electron_beam(line)


def test_a_long_lens_gives_its_own_length():
    options = {"at": 2.5, "scale": 2e-3, "geometry": "round", "length": 2.0}
    with pytest.warns(mh.PhysicsWarning, match="dispersion"):
        ring = mh.insert_lens(mh.demo_ring(2.75, 2.75), mh.McMillan(0.4), **options)
    beam = mh.design.electron_beam(ring)
    assert beam.length == pytest.approx(2.0)
    assert mh.design.electron_beam(ring, 1.0).current == pytest.approx(2 * beam.current)
