"""Tasks that other processes can import, and a scan that the tests run as a program."""

import importlib.util
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

IDENTITY = {"kind": "noise", "seed": 5}
POINTS = [{"n": n} for n in range(12)]


def noise(point):
    """Seeded rows: none to two a point, and 20 kB of them at point 7."""
    n = point["n"]
    values = np.random.default_rng([IDENTITY["seed"], n]).normal(size=n % 3)
    return [{"n": n, "value": value, "text": "x" * (20_000 if n == 7 else 1)} for value in values]


def logged(log, point, *, hold_from=None, die_at=None):
    """Leave a mark in `log`. From point `hold_from` on, wait there for a file named go."""
    Path(log, f"{point['n']}.{os.getpid()}").touch()
    if point["n"] == die_at:
        os.kill(os.getpid(), signal.SIGKILL)
    if hold_from is not None and point["n"] >= hold_from:
        while not Path(log, "go").exists():
            time.sleep(0.01)
    return noise(point)


def settled(log, task, point):
    """Wait for the mark that this worker's start is complete."""
    while not Path(log, f"up{os.getpid()}").exists():
        time.sleep(0.01)
    return task(point)


def started(log):
    return sorted(int(path.stem) for path in Path(log).glob("*.*"))


def die_once(log, point):
    return logged(log, point, die_at=None if 4 in started(log) else 4)


def track(line, point):
    particles = line.build_particles(x=point["x"], px=0.0)
    line.track(particles, num_turns=point["turns"])
    return [{"x": particles.x[0], "px": particles.px[0]}]


def build_and_track(line_dict, point):
    import xtrack as xt

    return track(xt.Line.from_dict(line_dict), point)


def main(folder, log, workers=0, max_bytes=None, **options):
    # The runner alone: the package's __init__ would import xtrack and numba, which takes seconds.
    sys.modules["mhlens"] = importlib.util.module_from_spec(importlib.util.find_spec("mhlens"))
    from mhlens.scans import run_scan

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    if max_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))
    task = partial(logged, log, **options)
    scan = partial(run_scan, task, POINTS, identity=IDENTITY, folder=folder)
    if workers:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            table = scan(executor=pool)
    else:
        table = scan()
    print(json.dumps(table.to_dict("list")))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
