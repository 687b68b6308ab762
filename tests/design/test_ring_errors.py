"""Errors in a ring with a lens, against rings that are built with those errors."""

import math

import numpy as np
import pytest
import xtrack as xt

import mhlens as mh
from mhlens.design import largest_errors, tolerances
from mhlens.design._ring_errors import RingErrors
from mhlens.design._tolerances import _default_errors

EMITTANCE, BETA = 1e-7, 5.0
QUICK = {"samples": 16, "turns": 300, "emittance": EMITTANCE}


def ring(lens=None, qx=0.28, qy=0.19, betx=BETA, bety=BETA, pipe=0.1):
    """By default a Gaussian lens of the beam's size, with a central shift of 0.02."""
    size, strength = math.sqrt(EMITTANCE * BETA), -4 * math.pi * 0.02 / BETA
    elements = {
        "lens": lens or mh.MHRoundLens(mh.GaussianBeam(1.0), size, strength),
        "pipe": xt.LimitEllipse(a=pipe, b=pipe),
        "arc": xt.LineSegmentMap(qx=qx, qy=qy, betx=betx, bety=bety),
    }
    return xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))


def tunes(line):
    table = mh.frequency_map(line, EMITTANCE, [0.5, 2.5], [2.0, 0.5], 256)
    return table[["qx", "qy"]].to_numpy()


def test_a_line_is_judged_on_held_and_loss():
    table = tolerances(ring(), {"strength": [-0.5, -0.01], "tune": [0.215]}, **QUICK)
    # A Gaussian lens of the beam's size holds 0.136 of its central shift, by quadrature.
    np.testing.assert_allclose(table.held[:3], 0.136 * 0.02 * (1 + table["size"][:3]), rtol=0.15)
    assert (table.held_error[:3] < 0.15 * table.held[:3]).all()
    largest = largest_errors(table)
    assert largest.binding.tolist() == ["held", "unstable"] and largest.largest[0] == 0.01


@pytest.mark.parametrize(
    "error, size, built",
    [
        ("beta_beat", 0.2, {"betx": 1.2 * BETA, "bety": BETA / 1.2}),
        ("tune_split", 0.02, {"qx": 0.29, "qy": 0.18}),
    ],
)
def test_a_faulty_ring_has_the_tunes_of_one_that_is_built_so(error, size, built):
    faulty = RingErrors.of(ring(), EMITTANCE)._faulty(error, size)
    np.testing.assert_allclose(tunes(faulty), tunes(ring(**built)), atol=1e-7)
    assert abs(tunes(faulty) - tunes(ring())).max() > 5e-4


def test_a_ripple_at_twice_the_tune_drives_the_parametric_resonance():
    """A gradient that shifts the tune by D cos(4 pi Q n) makes amplitudes grow by pi D a turn."""
    wide = mh.MHRoundLens(mh.HollowBeam(1.0, 0.0), 1.0, -4 * math.pi * 0.02 / BETA)
    line = ring(wide, pipe=20 * math.sqrt(EMITTANCE * BETA))
    twice = 2 * line.twiss(method="4d").qx
    errors = RingErrors.of(line, EMITTANCE)._replace(ripple_period=1 / (1 - twice))
    z = np.zeros((6, 8))
    z[:2] = 1e-6 * np.array([np.cos(np.arange(8)), np.sin(np.arange(8)) / BETA])
    ends = [errors._track_rippled(z, 0.1, turns) for turns in (300, 900)]
    sizes = [np.hypot(end[0], BETA * end[1]).max() for end in ends]
    assert math.log(sizes[1] / sizes[0]) / 600 == pytest.approx(math.pi * 0.002, rel=0.2)
    lost = [
        tolerances(line, {"ripple": [0.2]}, **QUICK, window=5, ripple_period=period).lost.tolist()
        for period in (errors.ripple_period, 100)
    ]
    assert lost[0][0] == 0 and lost[0][1] > 0.5 and lost[1] == [0, 0]


def test_what_can_be_scanned():
    line, fast = ring(), mh.fast_ring(ring(), EMITTANCE)
    of_line, of_fast = (_default_errors(RingErrors.of(each, EMITTANCE)) for each in (line, fast))
    assert len(of_line) == 7 and set(of_line) - set(of_fast) == {"beta_beat"}
    assert of_line["offset"].max() == of_fast["offset"].max() == pytest.approx(3.2 * 7e-4)
    with pytest.raises(ValueError, match="beta_beat needs the line"):
        tolerances(fast, {"beta_beat": [0.1]})
    with pytest.raises(ValueError, match="above -1"):
        tolerances(line, {"beta_beat": [-1]}, **QUICK)
    with pytest.raises(ValueError, match="holds none"):
        tolerances(mh.demo_ring(), **QUICK)
