import gc
import multiprocessing.forkserver
import os
from pathlib import Path

import matplotlib
import pytest
import xfields as xf
import xobjects as xo
import xtrack as xt
from hypothesis import settings

import mhlens as mh
from mhlens.lattice.xsuite import _cache, _hooks

# A line that holds one of our elements needs a kernel of its classes, which takes 5 to 15 s to
# compile. Put a class that a new test needs in one of these lists, and it compiles none of its own.
COMMON = """Bend Cavity Device DipoleEdge LimitEllipse LimitRect LineSegmentMap Multipole
NonLinearLens Octupole ParticlesMonitor Quadrupole ReferenceEnergyIncrease Sextupole TimeDelay
UniformSolenoid"""
RARE = """BeamBeamBiGaussian2D Cavity CrabCavity Elens LimitEllipse LimitPolygon LimitRacetrack
LimitRect LimitRectEllipse LineSegmentMap Multipole RFMultipole Rotation SimpleThinBend
SimpleThinQuadrupole SpaceChargeBiGaussian Wire"""
WITH_ZETA_HELD = """BeamBeamBiGaussian3D Cavity CrabCavity LimitEllipse Multipole RFMultipole
SpaceChargeBiGaussian"""

# For the workers and what they start: idle BLAS threads spin, and take the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports leave a million objects, which each full collection of garbage would visit."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `lattices/` and `turn_by_turn/`."""
    folder = os.environ.get("MHLENS_TEST_DATA")
    if not folder:
        pytest.skip("MHLENS_TEST_DATA is unset, so there is no real data to test with")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"


@pytest.fixture(scope="session")
def forkserver():
    """For pools of processes that know nothing of this one, and need not import mhlens again."""
    multiprocessing.set_forkserver_preload(["mhlens", "distributed"])
    multiprocessing.forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def structs(names):
    return {(getattr(xt, name, None) or getattr(xf, name))._XoStruct for name in names.split()}


@pytest.fixture(scope="session", autouse=True)
def few_kernels():
    """A line whose classes are all in one of the lists gets the kernel of that whole list."""
    kernels, with_slices = _hooks._kernels, xt.tracker._expand_element_classes_with_slice_classes
    always = _hooks._OURS | structs("Drift Marker MultiElementMonitor")

    def shared_kernels(context, config, classes, headers=()):
        settings = {name: value for name, value in config.items() if value is not False}
        if any(name.startswith("FREEZE_VAR") for name in settings):
            lists = [WITH_ZETA_HELD]
        elif settings == usual and not (context.openmp_enabled or headers):
            lists = [COMMON, RARE]
        else:
            lists = []
        serving = (each for each in map(structs, lists) if {*classes} <= with_slices(each | always))
        return kernels(context, config, next(serving, classes), headers)

    def compile_quickly(context, config, classes, *args):
        """Only the common kernel tracks enough to repay -O3, which takes three times as long."""
        with pytest.MonkeyPatch.context() as patch:
            if not structs(COMMON) <= classes:
                patch.setattr(_cache, "flags", lambda: ["-O1", "-g0", "-w"])
            compile_kernel(context, config, classes, *args)

    usual, compile_kernel = dict(xt.Line().config), _hooks._compile
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_hooks, "_compile", compile_quickly)
        patch.setattr(_hooks, "_kernels", shared_kernels)
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_xtrack_kernels():
    """The kernels that xtrack compiles for itself track a few particles, so they need no -O3."""
    compile_kernel = xo.ContextCpu.compile_kernel

    def quickly(context, module, descriptions, cdefs, source, flags, *args, **options):
        flags = (*flags, "-O0", "-g0")
        return compile_kernel(context, module, descriptions, cdefs, source, flags, *args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(xo.ContextCpu, "compile_kernel", quickly)
        yield


@pytest.fixture(scope="session")
def one_kernel(few_kernels):
    """Compile the common kernel now, so that other processes find it too."""
    mh.build_tracker(xt.Line([mh.MHCavity()]))


@pytest.fixture(autouse=True, scope="module")
def kernel_for_lines(request):
    tracking = {"elements", "lattice", "fast", "rf", "design", "beams"}
    top, *below = request.path.relative_to(Path(__file__).parent).parts
    if top in tracking or not below or request.path.stem == "test_runner_processes":
        request.getfixturevalue("one_kernel")


@pytest.fixture
def quick_compiler(tmp_path_factory, monkeypatch):
    """A compiler that does not optimise, for tests that must compile a kernel of their own."""
    script = tmp_path_factory.mktemp("compiler") / "cc"
    script.write_text(f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@" -O0\n')
    script.chmod(0o700)
    monkeypatch.setenv("CC", str(script))
