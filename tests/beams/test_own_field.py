"""Stability diagrams with space charge, against a closed form and plain tracking."""

import math

import numpy as np
import pytest
import xtrack as xt
from following import BETA, EMITTANCE, SIGMA_Z, centroids, ring
from scipy.special import expi

import mhlens as mh


def test_the_beams_own_field_damps_nothing():
    diagram = mh.stability_diagram(ring(-0.03, 0.0), EMITTANCE, samples=256)
    assert diagram.status == "no_spread" and diagram.held == 0


def test_space_charge_takes_away_a_weak_lenss_damping():
    """Tracked, an anti-damper of gain 0.002 makes this beam grow at its full rate."""
    diagram = mh.stability_diagram(ring(-0.03, 0.01), EMITTANCE, samples=2048)
    assert diagram.status == "ok" and diagram.gain < 0.001
    assert diagram.damps(1j * math.log1p(0.002) / (4 * math.pi)) is False


def test_linear_space_charge_moves_the_diagram_by_its_shift():
    a, shift, wider = 2e-3, -5e-3, 100
    line = ring(shift * wider**2, 0.0)
    for element in line.elements[1::2]:
        element.sigma_x = element.sigma_y = wider * element.sigma_x
    line.append("detuning", xt.LineSegmentMap(betx=BETA, bety=BETA, det_xx=a / EMITTANCE))
    diagram, q = mh.stability_diagram(line, EMITTANCE), np.linspace(-20, 20, 4000)
    weight = q * np.exp(-q)
    exact = shift + a / (-1 + weight * expi(q) - 1j * np.pi * weight * (q > 0))
    curve = diagram.curve[diagram.curve["real"].abs() < 10 * a]
    wanted = np.interp(curve["real"], exact.real, exact.imag)
    assert (abs(curve["imag"] - wanted) < 3 * curve["error"]).all()
    assert diagram.held == pytest.approx(np.interp(0, exact.real, exact.imag), rel=0.05)


def test_space_charge_that_cannot_be_vouched_for_is_flagged():
    with pytest.warns(mh.PhysicsWarning, match="head-tail modes"):
        bunch = mh.stability_diagram(ring(-0.03, -0.02, 0.01), EMITTANCE, samples=512, sigma_z=1.0)
    with pytest.warns(mh.PhysicsWarning, match="leave out|is left out, and it can remove"):
        live = mh.stability_diagram(ring(-0.03, 0.01, update_on_track=True), EMITTANCE, samples=256)
    assert bunch.status == live.status == "space_charge" and live.damps(1e-5j) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "space_charge, lens, qs, real, turns",
    [(-0.005, -0.02, 0, 0, 800), (-0.01, 0.02, 0.01, -3e-3, 1500)],
)
def test_tracking_turns_unstable_at_the_curve(space_charge, lens, qs, real, turns):
    fast = mh.fast_ring(ring(space_charge, lens, qs), EMITTANCE)
    size = {"sigma_z": SIGMA_Z} if qs else {}
    curve = mh.stability_diagram(fast, EMITTANCE, **size).curve
    particles = mh.matched_beam(fast, EMITTANCE, 8192, **size)
    height = curve["imag"][(curve["real"] - real).abs().idxmin()]
    below, above = (
        centroids(particles, space_charge, lens, qs, complex(real, factor * height), turns).max()
        for factor in (0.7, 1.35)
    )
    assert below < 0.05 and above > 0.5
