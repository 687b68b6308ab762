"""What holds for every element, as it does for xtrack's own."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xobjects as xo
import xtrack as xt
from element_cases import CASES

import mhlens as mh

NAMES = "x", "px", "y", "py", "zeta", "pzeta"
START = np.random.default_rng(8).uniform(-2e-3, 2e-3, (6, 50))
every_element = pytest.mark.parametrize("kind, arguments", CASES.values(), ids=CASES)


def beam(z=START, context=None):
    return xt.Particles(p0c=6e8, _context=context, **dict(zip(NAMES, z, strict=True)))


def coordinates(particles):
    particles = particles.copy(_context=xo.context_default)
    particles.sort(interleave_lost_particles=True)
    return np.array([getattr(particles, name) for name in NAMES])


def tracked(thing, z=START, context=None, **options):
    particles = beam(z, context)
    thing.track(particles, **options)
    return coordinates(particles)


def line_of(*elements):
    line = xt.Line([xt.Drift(length=1), *elements, xt.Drift(length=2)])
    line.particle_ref = xt.Particles(p0c=6e8)
    return line


def line_of_all():
    return line_of(*(kind(**arguments) for kind, arguments in CASES.values()))


def test_every_class_has_a_case():
    assert {kind for kind, _ in CASES.values()} == set(mh.elements._CLASSES)
    ours = {c for c in xt.BeamElement.__subclasses__() if c.__module__.startswith("mhlens")}
    assert ours == set(mh.elements._CLASSES)


@every_element
def test_acts_and_backtracks(kind, arguments):
    line = line_of(kind(**arguments))
    there = tracked(line)
    assert abs(there - tracked(line_of())).max() > 1e-8
    np.testing.assert_allclose(tracked(line, there, backtrack=True), START, rtol=0, atol=1e-13)


@every_element
def test_is_symplectic(kind, arguments):
    line, steps = line_of(kind(**arguments)), 1e-8 * np.eye(6)
    point = START[:, :1] / 10
    jacobian = (tracked(line, point + steps) - tracked(line, point - steps)) / 2e-8
    form = np.kron(np.eye(3), [[0, 1], [-1, 0]])
    np.testing.assert_allclose(jacobian.T @ form @ jacobian, form, atol=1e-6)


@every_element
def test_copies_track_alike(kind, arguments):
    element = kind(**arguments, shift_x=1e-5, rot_s_rad=0.01)
    element.name_associated_aperture, element.extra, element.prototype = "pipe", {"a": [1]}, "base"
    stored = json.loads(json.dumps(element.to_dict()))
    for copy in element.copy(), kind.from_dict(stored), pickle.loads(pickle.dumps(element)):
        np.testing.assert_array_equal(tracked(line_of(copy)), tracked(line_of(element)))
        assert copy.to_dict() == stored and repr(copy) == repr(element)


@every_element
def test_newer_and_damaged_forms_are_refused(kind, arguments):
    stored = kind(**arguments).to_dict()
    with pytest.raises(ValueError, match="format version 3.*upgrade mhlens"):
        kind.from_dict(stored | {"format": 3})
    with pytest.raises(ValueError, match="unknown 'strenght'"):
        kind.from_dict(stored | {"strenght": 2})
    stored.pop(kind._arguments[0])
    with pytest.raises(ValueError, match="lacks"):
        kind.from_dict(stored)


@every_element
def test_misalignment_moves_it(kind, arguments):
    shift = np.array([[1e-4], [0], [-2e-5], [0], [0], [0]])
    moved = line_of(kind(**arguments, shift_x=1e-4, shift_y=-2e-5))
    expected = tracked(line_of(kind(**arguments)), START - shift) + shift
    np.testing.assert_allclose(tracked(moved), expected, rtol=0, atol=1e-14)


@every_element
def test_lost_particles_stay_put(kind, arguments):
    particles, line = beam(), line_of(kind(**arguments))
    particles.state[::2] = 0
    line.track(particles)
    np.testing.assert_array_equal(coordinates(particles)[:, ::2], coordinates(beam())[:, ::2])
    np.testing.assert_array_equal(coordinates(particles)[:, 1::2], tracked(line)[:, 1::2])


@every_element
def test_environments_build_clone_and_import_it(kind, arguments):
    env = xt.Environment()
    env.new("by_class", kind, **arguments)
    env.new("by_name", kind.__name__, **arguments)
    env.new("clone", "by_class")
    env.new("replica", "by_class", mode="replica")
    expected = tracked(line_of(kind(**arguments)))
    for name in "by_class", "by_name", "clone", "replica":
        line = env.new_line(name=f"with_{name}", components=[env.place(name, at=1)], length=3)
        np.testing.assert_array_equal(tracked(line), expected)
    other = xt.Environment()
    other.import_line(env["with_clone"], line_name="imported")
    for line in other["imported"], env.copy()["with_by_name"], env["with_clone"].clone("again"):
        np.testing.assert_array_equal(tracked(line), expected)
    assert line.survey().Z[-1] == 3


def test_a_new_process_loads_what_was_saved(tmp_path):
    line = line_of_all()
    line["knob"] = 0.1
    line[line.element_names[1]].strength = "2 * knob"
    line.env.lines["ring"] = line
    line.to_json(tmp_path / "line.json")
    line.env.to_json(tmp_path / "env.json")
    line["knob"] = 0.4
    expected = tracked(line, num_turns=3)
    line["knob"] = 0.1
    (tmp_path / "line.pickle").write_bytes(pickle.dumps(line))
    np.save(tmp_path / "start.npy", START)
    script = f"""
import pickle, numpy as np, xtrack as xt
import mhlens
ends = []
unpickled = pickle.load(open("line.pickle", "rb"))
for line in xt.load("line.json"), xt.load("env.json")["ring"], unpickled:
    line["knob"] = 0.4
    particles = xt.Particles(p0c=6e8, **dict(zip({NAMES}, np.load("start.npy"))))
    line.track(particles, num_turns=3)
    particles.sort(interleave_lost_particles=True)
    ends.append([getattr(particles, name) for name in {NAMES}])
np.save("ends.npy", ends)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "ends.npy"), [expected] * 3)


def test_elements_stored_in_format_1_open(fixtures):
    line = xt.load(fixtures / "line_v1.json")
    assert {"MHLens", "MHRotation"} <= set(line.get_table().element_type)
    line["knob"] = 0.4
    expected = np.loadtxt(fixtures / "line_v1_tracked.txt")
    np.testing.assert_allclose(tracked(line, START[:, :3]), expected, rtol=0, atol=1e-13)


def test_an_element_tracks_alone():
    for kind, arguments in CASES.values():
        if "harmonic" not in arguments:  # which needs a line's length
            alone = kind(**arguments)
            np.testing.assert_array_equal(tracked(alone), tracked(xt.Line([alone.copy()])))


def test_openmp_agrees():
    context, line = xo.ContextCpu(omp_num_threads=2), line_of_all()
    mh.build_tracker(line, context)
    assert line.tracker._context is context
    np.testing.assert_array_equal(tracked(line, context=context), tracked(line_of_all()))


def test_opencl_agrees():
    pyopencl = pytest.importorskip("pyopencl", reason="pyopencl is not installed")
    try:
        pyopencl.get_platforms()
    except pyopencl.Error:
        pytest.skip("there is no OpenCL platform: install pocl-opencl-icd")
    from force_cases import FORCES

    def line():
        lenses = [mh.MHLens(f, scale=1e-3, strength=0.01) for f in FORCES.values()]
        return line_of(*(kind(**arguments) for kind, arguments in CASES.values()), *lenses)

    context, on_device = xo.ContextPyopencl(), line()
    mh.build_tracker(on_device, context)
    np.testing.assert_allclose(tracked(on_device, context=context), tracked(line()), atol=1e-12)
    assert on_device.elements[1].force == CASES["lens_x"][1]["force"]
