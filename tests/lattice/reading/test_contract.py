"""Each function that takes a line, on each kind of line: the right value, and no change."""

import copy
import inspect
import pickle
import re
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xfields as xf
from awkward import LINES, resonator, small_ring
from force_cases import G
from ring_tasks import tunes_of

import mhlens as mh
from mhlens.lattice import xsuite
from mhlens.lattice.reading import editing, insert_at

pytestmark = pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")

EMITTANCE = 1e-9
TUNES = pytest.approx(
    [small_ring().twiss(method="4d")[name] % 1 for name in ("qx", "qy")], abs=1e-7
)


def insert_lens(line):
    ring = mh.insert_lens(line, G, 1.0, "y", scale=1e-5)
    table = mh.tune(ring, [0.5, 1.3], [0.5, 1.3], 1500)
    assert table.tune.tolist() == pytest.approx([1 / 5, 1 / 5.3], abs=1e-6)
    assert (mh.chaos_indicator(ring.with_force(G), 1.3, 1.3, 100).verdict != "chaotic").all()


def frequency_map(line):
    for rf in False, True:
        row = mh.design.frequency_map(line, EMITTANCE, 1, 1, 256, rf=rf).iloc[0]
        if not rf:
            assert [row.qx, row.qy] == TUNES and row.status == "ok"
        assert row.qy == pytest.approx(0.344040, abs=2e-4)


def footprint(line):
    table = mh.design.footprint(line, EMITTANCE, 1, 128, radii=2, angles=2)
    assert table[["qx", "qy"]].mean().tolist() == TUNES


def dynamic_aperture(line):
    table = mh.design.dynamic_aperture(line, EMITTANCE, turns=50, radii=2, angles=1)
    assert (table.status == "beyond_scan").all()


def assess(line):
    found = mh.design.assess(line, EMITTANCE, "y", samples=4, turns=100)
    assert found.spread < 1e-6 and found.stable == 1


def fast_ring(line):
    row = mh.design.frequency_map(mh.fast_ring(line, EMITTANCE), EMITTANCE, 1, 1, 256).iloc[0]
    assert [row.qx, row.qy] == TUNES


def find_lens(line):
    options = {"at": 1.0, "plane": "y", "families": "pi", "samples": 4, "turns": 100}
    design = mh.design.find_lens(line, 0.05, EMITTANCE, verify=False, **options)
    assert design.optics.tune % 1 == pytest.approx(0.344040, abs=2e-6)
    row = mh.design.frequency_map(design.ring, EMITTANCE, 0, 0.001, 128).iloc[0]
    assert row.qy == pytest.approx(design.tune, abs=1e-5)


def geometric_emittance(line):
    reference = line.particle_ref
    expected = 1e-6 * reference.mass0 / reference.p0c[0]
    assert mh.design.geometric_emittance(line, 1e-6) == pytest.approx(expected)


def matched_beam(line):
    particles = mh.matched_beam(line, EMITTANCE, 256)
    expected = np.sqrt(EMITTANCE * small_ring().twiss(method="4d").bety[0])
    assert particles.y.std() == pytest.approx(expected, rel=0.1)


def stability_diagram(line):
    diagram = mh.stability_diagram(line, EMITTANCE, "y")
    follows = any(isinstance(each, xf.SpaceChargeBiGaussian) for each in line.elements)
    assert (diagram.held, diagram.status) == (0, "space_charge" if follows else "no_spread")


def best_damping(line):
    """Only as far as the ring that the search is given, since a search takes seconds."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(StopIteration) as stopped:

        def stop(trial, *args):
            raise StopIteration(trial.ring.tunes)

        patch.setattr("mhlens.design._damping.search", stop)
        mh.design.best_damping(line, EMITTANCE, at=1.0, delta=1e-5)
    assert list(stopped.value.value) == TUNES


def electron_lens(line):
    ring = mh.electron_lens(line, at=1.0, current=1e-4, size=1e-3, length=0.1, slices=1)
    assert mh.design.electron_beam(ring).current == pytest.approx(1e-4)
    row = mh.frequency_map(ring, EMITTANCE, 1, 1, 256).iloc[0]
    assert 0 < abs(row.qy - TUNES.expected[1]) < 1e-3


def from_line(line):
    """Against the pendulum's tune, which acceleration and losses change by little here."""
    bucket, cavity, reference = mh.rf.Bucket.from_line(line), line.env["rf"], line.particle_ref
    plain = small_ring(p0c=reference.p0c[0], mass0=reference.mass0).twiss(method="4d")
    stiffness = cavity.harmonic * cavity.voltage / (reference.beta0[0] * reference.p0c[0])
    expected = np.sqrt(stiffness * abs(plain.slip_factor) / (2 * np.pi))
    assert bucket.qs == pytest.approx(expected, rel=0.05)


def install(line):
    ring = mh.rf.install(line, mh.rf.suris(qs=0.004), at=1.0, harmonic=400)
    expected = mh.tune(mh.Map(ring.force), 0.5, 0.5, 2000).tune[0]
    assert mh.tune(ring, 0.5, 0.5, 2000).tune[0] == pytest.approx(expected, rel=0.01)


CALLS = [
    insert_lens,
    frequency_map,
    footprint,
    dynamic_aperture,
    assess,
    fast_ring,
    find_lens,
    best_damping,
    geometric_emittance,
    matched_beam,
    stability_diagram,
    electron_lens,
    from_line,
    install,
]


# The cavity tilts the radiating rings' bunches by more than half of this size.
BUNCH = {"emittance": 5e-7, "sigma_z": 0.1, "num_particles": 1024, "turns": 2000}


def coherent_growth(line, growth):
    row = mh.coherent_growth(line, intensity=1.0, **BUNCH).iloc[0]
    assert abs(row.growth - growth) < 2 * row.error < 0.1 * growth and row.status == "ok"


def intensity_limit(line, growth):
    with pytest.raises(ValueError) as refused:
        mh.intensity_limit(line, between=(1, 2), **BUNCH)
    if "unstable at the least intensity" not in str(refused.value):
        raise refused.value
    assert float(re.search("= (.*?):", str(refused.value))[1]) == pytest.approx(growth, rel=0.1)


OF_A_BUNCH = [coherent_growth, intensity_limit]


def snapshot(line):
    variables = line.vars.get_table().name.tolist() if xsuite.has_variables(line) else None
    flags = line.tracker and dict(line.tracker.track_flags.flags)
    settings = dict(line.config), dict(line.twiss_default), variables, flags
    return xsuite.state_of(line), line.tracker, settings, sorted(xsuite.stored_elements(line))


@pytest.fixture(scope="module", params=LINES)
def case(request):
    make, warning = LINES[request.param]
    return make(), warning


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_the_right_value_and_the_line_as_it_was(case, call):
    line, warning = case
    before = snapshot(line)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        call(line)
    assert snapshot(line) == before
    left_out = [str(each.message) for each in told if "leave out" in str(each.message)]
    if warning is None or call is geometric_emittance:
        assert not left_out
    elif call is not from_line:  # to which radiation and acceleration matter
        assert re.search(warning, left_out[0])


@pytest.mark.parametrize("kind", LINES)
def test_an_anti_damper_gives_its_growth_and_the_line_is_as_it_was(kind):
    make, warning = LINES[kind]
    per_turn, other = 1.005, 0.9 if kind == "wake and damper" else 1
    gain = 1 - per_turn / other
    driving = xf.TransverseDamper(gain, 0, zeta_range=(-50, 50), num_slices=1)
    wake = resonator("dipolar_x", zeta_range=(-10, 10), num_slices=40)
    with editing(line := make(), inplace=True):
        insert_at(line, "driving", driving, len(line.element_names) - 1)
        insert_at(line, "wake", wake, 0)
    before, refusal = (
        snapshot(line),
        pytest.raises(ValueError, match="cannot track 'extra0' with RF"),
    )
    for call in OF_A_BUNCH:
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            with refusal if kind == "crab cavity" else nullcontext():
                call(line, np.log(per_turn) / (4 * np.pi))
        assert snapshot(line) == before
        left_out = [str(each.message) for each in told if "leave out" in str(each.message)]
        if warning is None or kind in ("wake and damper", "space charge"):  # which are tracked
            assert not left_out
        else:
            assert re.search(warning, left_out[0])


def test_every_function_that_takes_a_line_is_tried():
    public = [getattr(part, name) for part in (mh, mh.design, mh.rf) for name in part.__all__]
    functions = [*filter(inspect.isfunction, public), mh.rf.Bucket.from_line]
    taking = {
        f.__name__ for f in functions if next(iter(inspect.signature(f).parameters), "") == "line"
    }
    assert taking - {"build_tracker", "save_line"} == {f.__name__ for f in CALLS + OF_A_BUNCH}


@pytest.fixture(scope="module")
def ring(case):
    with warnings.catch_warnings(action="ignore", category=mh.PhysicsWarning):
        return mh.insert_lens(case[0], G, 1.0, "y", scale=1e-5)


def test_an_exception_leaves_the_line_as_it_was(ring, monkeypatch):
    before = snapshot(ring.line)

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("mhlens.lattice.reading._lattice.read_particles", interrupt)
        with pytest.raises(KeyboardInterrupt):
            mh.tune(ring.with_options(delta=1e-6), 0.5, 0.5, 100)
    assert snapshot(ring.line) == before
    assert mh.tune(ring, 0.5, 0.5, 1000).tune[0] == pytest.approx(1 / 5, abs=1e-6)


@pytest.fixture(scope="module")
def executors():
    from distributed import Client

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(1, get_context("spawn")) as processes,
        Client(n_workers=1, threads_per_worker=2, processes=False, **loopback) as dask,
    ):
        yield threads, processes, dask


def test_workers_give_the_serial_table(ring, executors):
    points = [{"s": s} for s in (0.5, 2.4)]
    scan = partial(mh.run_scan, points=points, identity={})
    serial = scan(partial(tunes_of, ring))
    assert serial.attrs["complete"]
    for executor in executors:
        pd.testing.assert_frame_equal(scan(partial(tunes_of, ring), executor=executor), serial)
    for twin in copy.deepcopy(ring), pickle.loads(pickle.dumps(ring)):
        pd.testing.assert_frame_equal(scan(partial(tunes_of, twin)), serial)
    assert ring.lens.strength
    on_fast_ring = partial(tunes_of, ring.fast())
    for executor in executors:
        np.testing.assert_allclose(
            scan(on_fast_ring, executor=executor).tune, serial.tune, atol=1e-6
        )
