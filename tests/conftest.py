import os
from pathlib import Path

import matplotlib
import pytest
import xtrack as xt
from hypothesis import settings

import mhlens as mh

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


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
def one_kernel():
    """Compile once, for every class that the tests put beside our elements."""
    kinds = "Bend Cavity DipoleEdge LimitRect LineSegmentMap Multipole Quadrupole TimeDelay"
    kinds += " LimitEllipse NonLinearLens ReferenceEnergyIncrease UniformSolenoid"
    others = [getattr(xt, kind)() for kind in kinds.split()]
    monitor = xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=1, num_particles=1)
    mh.build_tracker(xt.Line([mh.MHCavity(), monitor, *others]))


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
