import math

import numpy as np
import pytest
import xtrack as xt

import mhlens as mh
from mhlens.design import multipoles

FORCES = [
    mh.Trapezoid(0.3, phase=0.4, mean_slope=1),
    mh.SquareWave(2.0),
    mh.Suris(3.0),
    mh.Suris(lambda2=0.3, lambda3=2.2, phi=0.4, psi=-1.1, period=5.0),
    mh.Harmonics([0.3, 0, -0.1], [0.2], period=3.0, mean_slope=0.5, shift=0.1),
]


def kick(element, z):
    particles = xt.Particles(p0c=1e9, x=z.real, y=z.imag)
    element.track(particles)
    particles.sort(interleave_lost_particles=True)
    return np.where(particles.state > 0, particles.px - 1j * particles.py, np.nan)


@pytest.mark.parametrize("plane", ["x", "y"])
@pytest.mark.parametrize("force", FORCES)
def test_xtracks_multipole_gives_the_kick_within_the_radius_only(force, plane):
    lens = mh.MHLens(force, plane, 5e-3, 0.2, centre=0.3, linear_slope=0.4, vacuum=True)
    found = multipoles(lens, order=9, tolerance=1e-4)
    magnet = xt.Multipole(knl=found.knl, ksl=found.ksl)

    def error(radius):
        z = radius * np.exp(2j * np.pi * np.arange(64) / 64)
        return np.nanmax(abs(kick(magnet, z) - kick(lens, z))) / np.nanmax(abs(kick(lens, z)))

    assert error(found.radius) < 1.05e-4 < error(1.1 * found.radius)
    assert 0 < found.radius < found.convergence


def test_closed_forms():
    # The kick of Suris(3) is the sum of 2 (-1)^n sin(n q) / (n 3^n).
    found = multipoles(mh.MHLens(mh.Suris(3.0), linear_slope=2), order=3)
    n = np.arange(1, 80)
    terms = 2 * (-1 / 3) ** n
    np.testing.assert_allclose(found.knl, [0, -terms.sum(), 0, terms @ n**2], atol=1e-14)
    assert not found.ksl.any()
    assert found.convergence == pytest.approx(math.hypot(math.pi, math.log(3)))
    corner = multipoles(mh.MHLens(mh.Trapezoid(0.1), scale=2.0, centre=0.5)).convergence
    assert corner == pytest.approx(2 * math.hypot(0.5, 0.2974), rel=1e-4)
    assert multipoles(mh.MHLens(mh.Harmonics([1]))).convergence == math.inf


@pytest.mark.parametrize("force", FORCES[:4])
def test_the_coefficients_grow_as_the_radius_of_convergence_says(force):
    found = multipoles(mh.MHLens(force, centre=0.3), order=30)
    n = np.arange(31)
    terms = abs(found.knl) / [float(math.factorial(k)) for k in n] * found.convergence**n * n
    assert 0.5 < terms[23:].max() / terms[8:16].max() < 1.3


def test_bad_input():
    with pytest.raises(ValueError, match="analytic"):
        multipoles(mh.MHLens(mh.Trapezoid(0)))
    with pytest.raises(TypeError, match="MHLens"):
        multipoles(mh.Trapezoid(0.1))
    with pytest.raises(ValueError, match="order"):
        multipoles(mh.MHLens(mh.Trapezoid(0.1)), order=31)
