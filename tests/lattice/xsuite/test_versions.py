"""What differs between the releases of xtrack that we accept, and what it says it will remove."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xtrack as xt
from awkward import small_ring
from scipy.constants import c as LIGHT

import mhlens as mh
from mhlens.lattice import xsuite
from mhlens.lattice.reading import copy_line, read, synchronous

DEPRECATED = ["XYShift", "SRotation", "XRotation", "YRotation", "ZetaShift", "Solenoid"]
RELEASE = tuple(int(part) for part in xt.__version__.split(".")[:2])
since_0_119 = pytest.mark.skipif(RELEASE < (0, 119), reason="new in xtrack 0.119")

PROTON = xt.Particles(p0c=1e9)
REVOLUTION = PROTON.beta0[0] * LIGHT / 100.0


def segment(*harmonics, absolute_time=True):
    rf = {
        "voltage_rf": [1e5 / k**2 for k in range(1, len(harmonics) + 1)],
        "frequency_rf": REVOLUTION * np.array(harmonics),
        "phase_rf": [0.4] * len(harmonics),
        "momentum_compaction_factor": 0.01,
        "absolute_time": absolute_time,
    }
    element = xt.LineSegmentMap(100.0, 0.31, 0.2, longitudinal_mode="nonlinear", **rf)
    return xt.Line([element], particle_ref=PROTON)


@since_0_119
@pytest.mark.parametrize("harmonics", [(5,), (5, 10)])
def test_a_segment_in_absolute_time_has_xtracks_bucket(harmonics):
    line = segment(*harmonics)
    centre = mh.rf.Bucket.from_line(line).centre
    line.track(particles := xt.Particles(p0c=1e9, zeta=centre), num_turns=200)
    assert particles.zeta[0] == pytest.approx(centre, abs=1e-7)
    assert abs(centre - mh.rf.Bucket.from_line(segment(*harmonics, absolute_time=False)).centre) > 1
    assert synchronous(read(line)).orbit[5] == pytest.approx(centre, abs=1e-7)
    for ring in line, mh.fast_ring(line, 1e-9):
        row = mh.frequency_map(ring, 1e-9, 1, 1, 256, delta=1e-4, rf=True).iloc[0]
        assert (row.qx, row.status) == (pytest.approx(0.31, abs=1e-8), "ok")
        assert synchronous(read(ring) if ring is line else ring).orbit[5] == pytest.approx(centre)


@since_0_119
def test_a_segment_out_of_step_is_refused_only_with_rf():
    line = segment(5, 10.25)
    assert mh.frequency_map(line, 1e-9, 1, 1, 256).qx[0] == pytest.approx(0.31, abs=1e-8)
    with pytest.raises(ValueError, match="absolute time at 10.25 periods a turn"):
        mh.frequency_map(line, 1e-9, 1, 1, 256, rf=True)


def rf_quadrupole(harmonic):
    frequency = harmonic * small_ring().particle_ref.beta0[0] * LIGHT / 80.0
    return small_ring(xt.RFMultipole(frequency=frequency, knl=[0, 1e-3], absolute_time=True))


@since_0_119
def test_deflections_that_are_out_of_step_are_left_out():
    """xtrack's switch for the RF leaves them on, and they would differ from turn to turn."""
    crab = xt.CrabCavity(crab_voltage=1e3, frequency=4e8, absolute_time=True)
    for line in rf_quadrupole(4.3), small_ring(crab):
        with pytest.warns(mh.PhysicsWarning, match="turn to turn .'extra0'"):
            inventory = read(line).inventory
        element = inventory.elements["extra0"]
        assert not np.any(getattr(element, "knl", 0)) and not getattr(element, "crab_voltage", 0)
    assert read(rf_quadrupole(4)).inventory.elements["extra0"].knl[1] == 1e-3


def test_an_older_xtrack_ignores_an_rf_multipoles_clock_and_so_do_we(monkeypatch):
    with monkeypatch.context() as patched:  # not for long, or the prebuilt kernel would not do
        patched.setattr(xt, "__version__", "0.118.4")
        assert xsuite.obeys_absolute_time(xt.Cavity())
        assert not xsuite.obeys_absolute_time(xt.RFMultipole())
    monkeypatch.setattr(xsuite, "obeys_absolute_time", lambda element: False)
    lattice = read(rf_quadrupole(4.2))
    assert not lattice.unsteady_rf() and not lattice.inventory.left_out


def test_a_copy_leaves_the_apertures_with_their_line():
    copy_line(line := small_ring())
    assert line.aperture._line_ref() is line and line.env.aperture._env_ref() is line.env


@pytest.fixture(scope="module")
def trees():
    source = Path(mh.__file__).parent
    return {path.relative_to(source): ast.parse(path.read_text()) for path in source.rglob("*.py")}


def test_no_source_names_a_class_that_xtrack_will_remove(trees):
    """`xsuite.classes` gives those that are still there."""
    named = {
        f"{path}: {node.attr}"
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in DEPRECATED
    }
    assert not named


def named_at_import(node, annotations):
    """The names after `xt.` that are looked up as the module is imported."""
    match node:
        case ast.Attribute(value=ast.Name(id="xt"), attr=name):
            return {name}
        case ast.FunctionDef():
            parts = [*node.decorator_list, *node.args.defaults, *node.args.kw_defaults]
            parts += [node.args, node.returns] if annotations else []
        case ast.AnnAssign() if not annotations:
            parts = [node.value]
        case ast.Lambda():
            parts = []
        case _:
            parts = ast.iter_child_nodes(node)
    return {name for part in parts if part for name in named_at_import(part, annotations)}


def test_the_import_names_only_the_classes_that_every_ring_has(trees):
    needed = {"BeamElement", "Cavity", "Multipole", "ParticlesMonitor"}
    named = {
        f"{path}: {name}"
        for path, tree in trees.items()
        for name in named_at_import(tree, "__future__" not in ast.unparse(tree.body[:2])) - needed
        if hasattr(getattr(xt, name), "_XoStruct") and name != "Particles"
    }
    assert not named


def test_it_imports_without_the_classes_that_xtrack_will_remove():
    program = f"import xtrack as xt\nfor name in {DEPRECATED}: vars(xt).pop(name, 0)\nimport mhlens"
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert child.returncode == 0 and "mhlens" not in child.stderr, child.stderr
