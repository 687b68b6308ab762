"""The contract of the steps: each is held to xtrack, and none lacks a case."""

import functools
import importlib
import pkgutil

import numpy as np
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import wofz
from step_cases import APERTURES, EMITTANCE, KICKS, ONE_TURN_MAPS, SIZES, beam, ends, fringed, ring

import mhlens as mh
from mhlens.fast import steps
from mhlens.fast._driver import Program
from mhlens.fast._reduction import Switches
from mhlens.fast.steps._gaussian_beam import _expansion
from mhlens.lattice.reading import read_particles, to_delta, to_pzeta

pytestmark = pytest.mark.filterwarnings("ignore:the (force has|dispersion|ring has x-y)")

PIPES = {f"{type(each).__name__} {k}": [each] for k, each in enumerate(APERTURES)}
PIPES["all"] = APERTURES
SKEW = xt.Multipole(ksl=[0, 0.02])
BENDS = {"flat": fringed, "coupled": lambda: fringed(SKEW.copy())}


@functools.cache
def case(name):
    """The line and its fast ring."""
    if name in KICKS:
        line = ring(KICKS[name]())
    elif name in PIPES:
        line = ring(*(each for pipe in PIPES[name] for each in (pipe.copy(), xt.Drift(length=0.1))))
    elif name in BENDS:
        return (line := BENDS[name]()), mh.fast_ring(line, 4e-6)
    else:
        line = xt.Line(ONE_TURN_MAPS[name](), particle_ref=xt.Particles(p0c=1e9))
    return line, mh.fast_ring(line, EMITTANCE)


@functools.cache
def without(length):
    line = ring(xt.Drift(length=length))
    line.track(particles := beam(line), num_turns=5)
    return read_particles(particles)


@pytest.mark.parametrize("name", KICKS)
def test_each_kick_is_xtracks(name):
    """To a share of what the element itself does to the particles."""
    line, fast = case(name)
    ours, theirs = map(read_particles, ends(line, 5, fast))
    effect = abs((theirs - without(round(line.get_length() - 80, 9))) / SIZES).max()
    assert abs((ours - theirs) / SIZES).max() < 2e-4 + 3e-3 * effect and effect > 5e-3
    assert fast.linearised == []


@pytest.mark.parametrize("name", KICKS)
def test_each_kick_is_symplectic(name):
    """In six dimensions; or as in xfields, at each zeta."""
    fast, rf = case(name)[1], "space charge" not in name
    beta0, units, size = fast._reference.beta0[0], SIZES[[0, 1, 2, 3, 5, 4]], 6 if rf else 4
    start = np.array([[1.1, -0.6, 0.9, 1.4, 0.5, -1.2]]).T
    *u, zeta, p = units * (start + 1e-4 * np.hstack([np.eye(6), -np.eye(6)]))
    z = np.array([*u, to_delta(p, beta0), zeta])
    if not rf:  # or the fast ring's own zeta would differ between the probes
        z[5] = 0.03
    *u, delta, zeta = fast._pass(z, None, rf=rf, lenses=True)
    end = np.array([*u, zeta, to_pzeta(delta, beta0)])
    jacobian = ((end[:, :6] - end[:, 6:]) / (2e-4 * units.T))[:size, :size]
    form = np.kron(np.eye(size // 2), [[0, 1], [-1, 0]])
    defect = (jacobian.T @ form @ jacobian - form) * (units * units.T)[:size, :size]
    assert abs(defect).max() < (1e-7 if rf else 1e-5) * EMITTANCE


@pytest.mark.parametrize("name", PIPES)
def test_apertures_lose_xtracks_particles_on_its_turns(name):
    line, fast = case(name)
    ours, theirs = ends(line, 30, fast, count=600, size=0.55)
    for particles in ours, theirs:
        particles.sort(interleave_lost_particles=True)
    assert 0.05 < (theirs.state <= 0).mean() < 0.9 and fast.passed
    assert ((ours.state == theirs.state) & (ours.at_turn == theirs.at_turn)).mean() > 0.99


@pytest.mark.parametrize("name", ONE_TURN_MAPS)
def test_a_one_turn_map_with_detuning_chromaticity_and_rf(name):
    line, fast = case(name)
    ours, theirs = map(read_particles, ends(line, 20, fast))
    assert abs((ours - theirs) / SIZES).max() < 0.01


@pytest.mark.parametrize("name", BENDS)
def test_the_bends_own_terms_are_xtracks(name):
    """To a share of what they add to linear motion."""
    line, fast = case(name)
    z = np.vstack([4e-3 * np.random.default_rng(0).normal(size=(4, 20)), np.zeros((2, 20))])
    exact = mh.lattice.reading.read(line)
    ours, theirs, small = (
        model._pass(size * z, None, rf=False, lenses=True)[:4] / size
        for model, size in [(fast, 1), (exact, 1), (exact, 1e-2)]
    )
    assert abs(ours - theirs).max() < 0.03 * abs(theirs - small).max()


def test_every_step_has_a_case():
    """A new element needs a line in ``KICKS``. Collective steps are in test_collective.py."""
    cases = [case(name) for name in (*KICKS, *PIPES, *ONE_TURN_MAPS, *BENDS)]
    tried = {type(line.get(name)).__name__ for line, _ in cases for name in line.element_names}
    assert set(steps.table()) - tried == set()
    run = {step.kernel for _, fast in cases for step in fast._reduction.steps(Switches(rf=True))}
    files = [f"{steps.__name__}.{each.name}" for each in pkgutil.iter_modules(steps.__path__)]
    things = [each for file in files for each in vars(importlib.import_module(file)).values()]
    assert [k.name for k in things if type(k) is steps.StepKernel and k not in run] == []


def test_what_is_no_step_is_an_error():
    with pytest.raises(TypeError, match="no step"):
        Program.of([("sextupole", 1.0)])
    with pytest.raises(ValueError, match="no step for this Quadrupole"):
        case("lens")[1]._with_element("extra0", xt.Quadrupole())


@settings(max_examples=25)
@given(st.floats(1.05, 300), st.sampled_from([1.5, 10, 25]), st.floats(0.02, 1.55))
def test_a_gaussian_beams_field_is_bassetti_and_erskines(ratio, core, angle):
    radius = np.array([0.3, 1, 2, 3, 5, 8, 20, 100])
    x, y = radius * ratio * np.cos(angle), radius * np.sin(angle)
    width = np.sqrt(2 * (ratio**2 - 1))
    inner = np.exp(-(radius**2) / 2) * wofz((x / ratio + 1j * y * ratio) / width)
    exact = 1j * (np.sqrt(np.pi) / width * (wofz((x + 1j * y) / width) - inner)).conj()
    a, b, weights, far_weight, sharpness = _expansion(ratio, core)
    terms = weights * np.exp(-np.outer(x**2, a) - np.outer(y**2, b))
    far = far_weight / (1 + sharpness * (x**2 + y**2))
    ours = x * (terms @ a + far) + 1j * y * (terms @ b + far)
    assert (abs(ours / exact - 1) < np.minimum(1e-4 * (1 + (radius / core) ** 2), 0.08)).all()
