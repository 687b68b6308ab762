"""Fast rings against xtrack, on one core: their speed, their tunes and their aperture.

python benchmarks/rings.py --iota t1_iota_8_4.madx --booster line.json --sps sps.seq lhc_q20.str
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from functools import partial
from time import perf_counter

import numpy as np
import xtrack as xt
from timing import Row, agree, print_table, race, speedup

import mhlens as mh
from mhlens.design import dynamic_aperture, frequency_map

DELTA, ORBITS = 5e-4, 7 * 40  # the rays and radii of dynamic_aperture


def iota(path: str, strong: bool) -> xt.Line:
    """With a round McMillan lens that shifts the tune by 0.03; or by 0.1, at tunes of 1/4."""
    line = quickened(mh.files.read_lattice(path))
    line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
    if not strong:
        line.insert("lens", mh.MHRoundLens(mh.McMillan(1.0), 5.1e-4, 0.58), at="ior")
        return line
    options = {"geometry": "round", "scale": 5.1e-4, "knobs": [f"kq{k:02d}" for k in range(1, 21)]}
    return mh.insert_lens(line, mh.McMillan(2 * math.sin(0.2 * math.pi)), "ior", **options).line


def sps(paths: list[str]) -> xt.Line:
    line = mh.files.read_lattice(paths, "sps", "proton", 26e9)
    line.set("actcse.31632", voltage=3e6, harmonic=4620, phase=math.pi)
    return quickened(line)


def quickened(line: xt.Line) -> xt.Line:
    """xtrack's fastest bend model that leaves the tunes and chromaticities as they are."""
    before = line.twiss(method="4d")
    line.configure_bend_model(core="bend-kick-bend", integrator="uniform", num_multipole_kicks=1)
    after = line.twiss(method="4d")
    limits = {"qx": 1e-5, "qy": 1e-5, "dqx": 0.01, "dqy": 0.01}
    agree(all(abs(after[k] - before[k]) < most for k, most in limits.items()), "the bend models")
    return line


def compare(name: str, line: xt.Line, emittance: float, turns: int) -> Iterator[Row]:
    """xtrack tracks ``turns`` for its time. No orbit is lost there, so the work is known."""
    (seconds,), (fast,) = race(lambda: mh.fast_ring(line, emittance), rounds=1)
    yield Row(
        f"{name}: reduction", "", f"{seconds:.1f} s", "", "passed" if fast.passed else "failed"
    )

    def core(model: object, turns: int) -> None:
        found = dynamic_aperture(model, emittance, 3.0, turns, delta=DELTA, rf=True)
        agree((found["status"] == "beyond_scan").all(), "orbits were lost within 3 sigma")

    def in_xtrack(tracked: xt.Line, turns: int) -> None:
        tracked.track(line.build_particles(x_norm=np.zeros(ORBITS)), num_turns=turns)

    kept = [n for n in line.element_names if isinstance(line.get(n), mh.MHRoundLens)]
    maps = line.get_line_with_second_order_maps(split_at=kept)
    lengths = 20_000, turns, 2000
    jobs = partial(core, fast), partial(core, line), partial(in_xtrack, maps)
    times = race(*map(partial, jobs, lengths), rounds=3)[0]
    ours, exact, second = np.divide(times, lengths) / ORBITS
    yield speedup(f"{name}: `dynamic_aperture`", "xtrack", ours, exact)
    yield speedup("the same", "its second-order maps, bare tracking", ours, second)

    x, y = [0.7, 2.9, 0.8, 2.12, 1.5], [0.7, 0.8, 2.9, 2.12, 1.0]
    for delta in 0, DELTA:
        a, b = (frequency_map(each, emittance, x, y, 1024, delta=delta) for each in (fast, line))
        worst = (a[["qx", "qy"]] - b[["qx", "qy"]]).abs().to_numpy(float).max()
        yield Row(f"{name}: tunes to 3σ at δ = {delta:g}", "xtrack", "", "", f"within {worst:.0e}")


def aperture(name: str, line: xt.Line, emittance: float, window: float) -> Row:
    means, times = [], []
    for model in mh.fast_ring(line, emittance), line:
        start = perf_counter()
        table = dynamic_aperture(model, emittance, window, 10_000, delta=DELTA, rf=True)
        times.append(perf_counter() - start)
        last = table[table["turns"] == 10_000]
        agree((last["status"] == "ok").all(), "the aperture is outside the window")
        means.append(last["aperture"].mean())
    cells = (f"{mean:.2f}σ in {time:.2g} s" for mean, time in zip(means, times, strict=True))
    return Row(f"{name}: aperture, 1e4 turns", "xtrack", *cells, f"{means[0] / means[1] - 1:+.1%}")


def rows(args: argparse.Namespace) -> Iterator[Row]:
    for name in ("IOTA", "IOTA, strong lens") if args.iota else ():
        line = iota(args.iota, strong="strong" in name)
        yield from compare(name, line, 1e-7, 500)
        yield aperture(name, line, 1e-7, 30.0)
    if args.booster:
        yield from compare("Booster", mh.files.read_lattice(args.booster), 2e-6, 1000)
    if args.sps:
        yield from compare("SPS", sps(args.sps), 1e-7, 50)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iota", help="from github.com/radiasoft/ioptics")
    parser.add_argument("--booster", help="psb_injection in xtrack's test_data")
    parser.add_argument("--sps", nargs=2, help="the sequence and strengths, in sps_thick there")
    warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    print_table(rows(parser.parse_args()))
