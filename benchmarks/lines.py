"""Our xtrack elements against xtrack's own, and the cost of starting."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import xtrack as xt
from timing import Row, agree, race, speedup

import mhlens as mh

G = mh.catalog.get("G").force
X, PX = np.random.default_rng(0).uniform(-1, 1, (2, 1000))


def _track(line: xt.Line, size: float, turns: int) -> xt.Particles:
    particles = line.build_particles(x=size * X, px=size * PX / 5, mode="set")
    line.track(particles, num_turns=turns)
    agree((particles.state > 0).all(), "particles were lost")
    return particles


def one_turn_line() -> Row:
    """Both lines are the Hénon map when we give f = q^2; the time is taken with G."""
    turns, sextupole = 3000, xt.Multipole(knl=[0, 0, -2])
    peer = xt.Line([xt.LineSegmentMap(qx=0.25, qy=0), sextupole], particle_ref=xt.Particles())
    henon = mh.one_turn_line(mh.PiecewisePolynomial([0], [[0, 0, 1]]))
    ours = mh.one_turn_line(G)
    times, (_, theirs) = race(lambda: _track(ours, 4, turns), lambda: _track(peer, 0.05, turns))
    agree(np.allclose(_track(henon, 0.05, turns).x, theirs.x, rtol=0, atol=1e-9), "the Hénon map")
    per_turn = np.divide(times, len(X) * turns)
    return speedup("`one_turn_line` of G", "`LineSegmentMap` and a sextupole", *per_turn)


def lens_in_a_ring(lattice: Path) -> list[Row]:
    alike, prebuilt, turns = xt.load(lattice), xt.load(lattice), 20
    ring = mh.insert_lens(alike, G, at=20.3)
    _track(ring.line, 1e-4, 1)  # which loads its kernel
    alike.build_tracker(track_kernel=dict(ring.line.tracker.track_kernel))
    lines = ring.line, alike, prebuilt
    times, _ = race(*(partial(_track, line, 1e-4, turns) for line in lines), rounds=60)
    ours, *others = np.divide(times, len(X) * turns)
    ring.lens.strength = 0
    ends = [_track(line, 1e-4, turns).x for line in lines]
    agree(np.ptp(ends, axis=0).max() < 1e-13, "the ring with its lens off")
    peers = "the bare ring, same kernel", "the bare ring, xtrack's prebuilt kernel"
    return [
        speedup("a lens in the ring", peer, ours, theirs)._replace(
            result=f"{ours / theirs - 1:+.1%} time"
        )
        for peer, theirs in zip(peers, others, strict=True)
    ]


def fresh_process(work: str, code: str) -> Row:
    """Seconds after import, and peak memory (Linux only), in the second of two new processes."""
    script = f"""
import pathlib, re, time, numpy as np, xtrack as xt, mhlens as mh
start = time.perf_counter()
{code}
print(f"\\n{{time.perf_counter() - start:.1f}} s", end="")
if (status := pathlib.Path("/proc/self/status")).exists():  # ru_maxrss would be the parent's
    print(f", {{int(re.search('VmHWM:(.*)kB', status.read_text())[1]) * 1.024e-3:.0f}} MB")
"""
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        )
    return Row(work, "", "", "", done.stdout.splitlines()[-1])
