"""Nothing is lost, and nothing depends on the workers: shown with real processes."""

import contextlib
import importlib
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mhlens.scans import load_scan, run_scan

same = partial(pd.testing.assert_frame_equal, check_exact=True)
SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(scope="module")
def tasks():
    """The module scan_tasks. Workers inherit the search path that finds it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent)
        yield importlib.import_module("scan_tasks")


@pytest.fixture(scope="module")
def client(tasks, tmp_path_factory, forkserver):
    """A Dask cluster of two worker processes, on loopback only."""
    distributed = pytest.importorskip("distributed")
    with (
        pytest.importorskip("dask").config.set(
            {"distributed.worker.multiprocessing-method": "forkserver"}
        ),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "scan"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").mkdir()
    return tmp_path / "log"


@pytest.fixture
def scan(tasks):
    return partial(run_scan, points=tasks.POINTS, identity=tasks.IDENTITY)


@pytest.fixture
def expected(tasks):
    rows = [row for point in tasks.POINTS for row in tasks.noise(point)]
    return pd.DataFrame(rows).assign(status="ok")


@pytest.fixture
def start(tasks, folder, log):
    """Start the scan as a program in its own process group, which ends with the test."""
    children = []

    def start(**options):
        arguments = json.dumps({"folder": str(folder), "log": str(log), **options})
        command = [sys.executable, "-B", tasks.__file__, arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        children.append(subprocess.Popen(command, text=True, start_new_session=True, **pipes))
        return children[-1]

    yield start
    for child in children:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.communicate()


@pytest.fixture
def resume(tasks, scan, folder, expected, tmp_path):
    """Run the scan again, check its table, and return the points that it had to compute."""

    def resume():
        (tmp_path / "again").mkdir()
        same(scan(partial(tasks.logged, tmp_path / "again"), folder=folder), expected)
        same(load_scan(folder), expected)
        return tasks.started(tmp_path / "again")

    return resume


def wait_for(condition):
    limit = time.monotonic() + 120  # only so that a fault cannot hang the tests
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


def stored(folder):
    return sorted(int(path.stem) for path in folder.glob("pieces/*.json"))


@pytest.mark.parametrize(("kind", "workers"), [("threads", 5), ("spawn", 1), ("forkserver", 3)])
def test_any_number_of_workers_gives_the_same_table(
    kind, workers, forkserver, tasks, scan, folder, expected
):
    processes = partial(ProcessPoolExecutor, mp_context=SPAWN if kind == "spawn" else forkserver)
    with (ThreadPoolExecutor if kind == "threads" else processes)(workers) as executor:
        same(scan(tasks.noise, executor=executor), expected)
        same(scan(tasks.noise, executor=executor, folder=folder), expected)


@pytest.mark.parametrize("workers", [0, 2])
def test_ctrl_c(workers, tasks, start, folder, log, resume):
    child = start(workers=workers, hold_from=5)
    running = list(range(5 + max(workers, 1)))
    wait_for(lambda: len(stored(folder)) == 5 and tasks.started(log) == running)
    os.killpg(child.pid, signal.SIGINT)  # as a terminal does
    assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
    assert tasks.started(log) == running
    assert resume() == list(range(5, 12))


@pytest.mark.parametrize("workers", [0, 2])
def test_kill_9_even_if_workers_live_on(workers, start, folder, resume):
    child = start(workers=workers, hold_from=5)
    wait_for(lambda: len(stored(folder)) == 5)
    child.kill()
    assert child.wait() == -signal.SIGKILL
    with pytest.warns(UserWarning, match="of 12 points, 7 are missing"):
        assert not load_scan(folder).attrs["complete"]
    assert resume() == list(range(5, 12))


def test_dead_worker(tasks, scan, folder, log, expected, resume, forkserver):
    with ProcessPoolExecutor(1, forkserver) as pool:
        with pytest.warns(UserWarning, match="first point 4: BrokenProcessPool"):
            table = scan(partial(tasks.logged, log, die_at=4), executor=pool, folder=folder)
        with pytest.warns(UserWarning, match="first point 0: BrokenProcessPool"):
            assert set(scan(tasks.noise, executor=pool).status) == {"failed"}
    same(table[table.status == "ok"][expected.columns], expected[expected.n < 4])
    assert list(table.n[table.status == "failed"]) == list(range(4, 12))
    assert resume() == list(range(4, 12))


@pytest.mark.parametrize(
    ("workers", "max_bytes", "kept"), [(0, 50, 0), (0, 10_000, 7), (1, 10_000, 7)]
)
def test_full_disk(workers, max_bytes, kept, start, folder, resume):
    child = start(workers=workers, max_bytes=max_bytes)
    assert "File too large. Stored points are kept" in child.communicate(timeout=120)[1]
    assert child.returncode == 1
    assert not list(folder.rglob("*.tmp"))
    assert stored(folder) == list(range(kept))
    assert resume() == list(range(kept, 12))


def test_two_runs_at_once(tasks, start, log, expected, resume):
    children = [start(hold_from=0), start(hold_from=0)]
    wait_for(lambda: tasks.started(log) == [0, 0])
    (log / "go").touch()
    for child in children:
        same(pd.DataFrame(json.loads(child.communicate(timeout=120)[0])), expected)
    assert resume() == []


def test_dask_with_one_and_two_workers(client, tasks, scan, folder, log, expected, resume):
    same(scan(partial(tasks.logged, log), executor=client, folder=folder), expected)
    assert f".{os.getpid()}" not in {path.suffix for path in log.iterdir()}
    assert resume() == []
    one = client.get_executor(workers=[next(iter(client.nthreads()))], pure=False)
    same(scan(lambda point: tasks.noise(point), executor=one), expected)


def test_dask_tracks_xtrack_lines(client, tasks):
    import xtrack as xt

    line = xt.Line([xt.Drift(length=1.0), xt.Multipole(knl=[0.0, 0.7])])
    line.particle_ref = xt.Particles(p0c=1e9)
    points = [{"x": 1e-3, "turns": turns} for turns in (1, 10, 100, 1000)]
    scan = partial(run_scan, points=points, identity={"kind": "ring"})
    table = scan(partial(tasks.build_and_track, line.to_dict()), executor=client)
    turn = np.array([[1, 0], [-0.7, 1]]) @ np.array([[1, 1], [0, 1]])
    exact = [np.linalg.matrix_power(turn, point["turns"]) @ [1e-3, 0] for point in points]
    np.testing.assert_allclose(table[["x", "px"]], exact, rtol=0, atol=1e-14)
    same(scan(partial(tasks.track, line), executor=client), table)
    same(scan(partial(tasks.track, line)), table)
    same(scan(partial(tasks.track, line), executor=client), table)  # now with its tracker


def test_dask_scans_a_ring_with_a_lens(client):
    import mhlens as mh

    ring = mh.insert_lens(mh.demo_ring(), mh.Trapezoid(0.1), at="lens_place", plane="y")
    scan = partial(mh.smoothing_scan, ring, [0.3, 0.03, 0.01], samples=16, turns=200)
    table = scan(executor=client)
    assert (table["status"] == "ok").all() and table["lyapunov"].nunique() == 3
    same(table, scan())


def test_dask_ctrl_c_cancels_what_is_pending(client, tasks, scan, folder, log, resume):
    def interrupt():
        wait_for(lambda: len(tasks.started(log)) == 2)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            scan(partial(tasks.logged, log, hold_from=0), executor=client, folder=folder)
        wait_for(lambda: not client.cluster.scheduler.tasks)
    finally:
        signal.signal(signal.SIGINT, previous)
        (log / "go").touch()
    assert resume() == list(range(12))


def test_dask_client_that_closes_flags_the_rest(client, tasks, scan, folder, log, resume):
    brief = type(client)(client.cluster, set_as_default=False)

    def close():
        wait_for(lambda: len(tasks.started(log)) == 2)
        brief.close()

    threading.Thread(target=close).start()
    try:
        with pytest.warns(UserWarning, match="12 of 12 points failed"):
            scan(partial(tasks.logged, log, hold_from=0), executor=brief, folder=folder)
    finally:
        (log / "go").touch()
    assert resume() == list(range(12))


def test_dask_with_no_workers_says_so_and_waits(client, tasks, scan, monkeypatch, capsys):
    asked, brief = [], type(client)(client.cluster, set_as_default=False)
    nobody = brief.get_executor(pure=False, workers=["late"])

    def nthreads():
        asked.append(True)
        if len(asked) == 3:
            brief.close()
        return {}

    monkeypatch.setattr("mhlens.scans._runner._PATIENCE", 0)
    monkeypatch.setattr(brief, "nthreads", nthreads)
    monkeypatch.setattr(brief, "get_executor", lambda pure: nobody)
    with pytest.warns(UserWarning, match="12 of 12 points failed"):
        scan(tasks.noise, executor=brief)
    assert len(asked) >= 3 and capsys.readouterr().err.count("has no workers") == 1


@pytest.fixture
def mortal(client, log):
    """A client that closes, and so ends its scan, rather than wait for ever for a worker.

    A worker gets tasks before its nanny knows that it has started, and its death then races with
    that start. So each is marked once its nanny knows, and `scan_tasks.settled` waits for that.
    """
    over, limit = threading.Event(), time.monotonic() + 120

    def watch():
        while not over.wait(0.02) and time.monotonic() < limit:
            for nanny in list(client.cluster.workers.values()):
                with contextlib.suppress(AttributeError):  # it is being replaced
                    pid = nanny.pid
                    if nanny.process.status.name == "running" and pid == nanny.pid:
                        (log / f"up{pid}").touch()
        brief.close()

    brief = type(client)(client.cluster, set_as_default=False)
    (watcher := threading.Thread(target=watch)).start()
    yield brief
    over.set()
    watcher.join()
    client.wait_for_workers(2, timeout=120)


def test_dask_replaces_a_dead_worker(mortal, tasks, scan, log, expected):
    task = partial(tasks.settled, log, partial(tasks.die_once, log))
    same(scan(task, executor=mortal), expected)
    assert tasks.started(log).count(4) == 2


def test_dask_flags_a_point_that_kills_every_worker(mortal, tasks, scan, folder, log, resume):
    task = partial(tasks.settled, log, partial(tasks.logged, log, die_at=11))
    with pytest.warns(UserWarning, match="KilledWorker"):
        table = scan(task, executor=mortal, folder=folder)
    failed = list(table.n[table.status == "failed"])
    assert 11 in failed
    assert resume() == failed
