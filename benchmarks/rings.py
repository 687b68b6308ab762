"""Fast rings against xtrack, on one core: their speed, their tunes and their losses.

python benchmarks/rings.py --iota t1_iota_8_4.madx --booster line.json --sps sps.seq lhc_q20.str
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import xfields as xf
import xtrack as xt
from timing import Row, agree, print_table, race, speedup

import mhlens as mh
from mhlens import dynamic_aperture, frequency_map

DELTA, ORBITS = 5e-4, 7 * 40  # the rays and radii of dynamic_aperture
BOOSTER_LENGTH = 15.0  # rms, in metres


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


def booster(path: str, shift: float = 0.0, kicks: int = 120) -> xt.Line:
    """At tunes of 4.40 and 4.45, with frozen space charge whose larger tune shift is this."""
    line = mh.files.read_lattice(path)
    knobs, targets = (
        xt.VaryList(["kkf", "kkd"], step=1e-6),
        xt.TargetSet(qx=4.40, qy=4.45, tol=1e-6),
    )
    line.match(method="4d", vary=knobs, targets=targets, verbose=False)
    if shift:
        profile = xf.LongitudinalProfileQGaussian(number_of_particles=1e10, sigma_z=BOOSTER_LENGTH)
        beam = {"gemitt_x": 2e-6, "gemitt_y": 2e-6, "sigma_z": BOOSTER_LENGTH, "delta_rms": 1.2e-3}
        xf.install_spacecharge_frozen(
            line, longitudinal_profile=profile, num_spacecharge_interactions=kicks, **beam
        )
        twiss = line.twiss4d()
        particles = 1e10 * shift / max(4.40 - twiss.qx, 4.45 - twiss.qy)
        for name in line.get_table().rows["spacecharge_.*"].name:
            line.get(name).longitudinal_profile.number_of_particles = particles
    return line


def quickened(line: xt.Line) -> xt.Line:
    """xtrack's fastest bend model that leaves the tunes and chromaticities as they are."""
    before = line.twiss(method="4d")
    sextupoles = [each for each in line.elements if isinstance(each, xt.Sextupole)]
    kicks = [(each, each.integrator, each.num_multipole_kicks) for each in sextupoles]
    line.configure_bend_model(core="bend-kick-bend", integrator="uniform", num_multipole_kicks=1)
    for each, integrator, count in kicks:  # which that call sets too
        if count > 1:
            each.integrator, each.num_multipole_kicks = integrator, count
    after = line.twiss(method="4d")
    limits = {"qx": 1e-5, "qy": 1e-5, "dqx": 0.01, "dqy": 0.01}
    agree(all(abs(after[k] - before[k]) < most for k, most in limits.items()), "the bend models")
    return line


def speed(name: str, line: xt.Line, fast: mh.FastRing, turns: int, ours: int) -> Row:
    """xtrack tracks ``turns`` for its time. No orbit is lost there, so the work is known."""

    def core(model: object, turns: int) -> None:
        found = dynamic_aperture(model, fast.emittance, 3.0, turns, delta=DELTA, rf=True)
        agree((found["status"] == "beyond_scan").all(), "orbits were lost within 3 sigma")

    times = race(partial(core, fast, ours), partial(core, line, turns), rounds=3)[0]
    return speedup(
        f"{name}: `dynamic_aperture`", "xtrack", *np.divide(times, [ours, turns]) / ORBITS
    )


def tunes(name: str, line: xt.Line, fast: mh.FastRing, sigmas: float) -> Iterator[Row]:
    """On the regular orbits: those whose tunes drift by less than 1e-4 in xtrack."""
    radius, angle = np.meshgrid(np.linspace(0.25, 1, 6) * sigmas, np.linspace(0.15, 1.42, 5))
    x, y = (radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()
    for delta in 0, DELTA:
        a, b = (frequency_map(m, fast.emittance, x, y, 2048, delta=delta) for m in (fast, line))
        apart = (a[["qx", "qy"]] - b[["qx", "qy"]]).abs().max(axis=1)[b["drift"] < 1e-4]
        result = f"within {apart.max():.0e}, median {apart.median():.0e}"
        work = f"{name}: tunes to {sigmas:g}σ at δ = {delta:g}, {len(apart)} of {len(x)} orbits"
        yield Row(work, "xtrack", "", "", result)


def compare(
    name: str, line: xt.Line, emittance: float, *turns: int, sigmas: float = 3
) -> Iterator[Row]:
    (seconds,), (fast,) = race(lambda: mh.fast_ring(line, emittance), rounds=1)
    verdict = "passed" if fast.passed else "failed"
    yield Row(f"{name}: reduction", "", f"{seconds:.1f} s", "", verdict)
    yield speed(name, line, fast, *turns)
    yield from tunes(name, line, fast, sigmas)


def losses(name: str, line: xt.Line, emittance: float, count: int) -> Row:
    """Of starts from 5 to 14 sigma, with RF. The error is that of the orbits whose fates differ."""
    random = np.random.default_rng(0)
    radius, angle = random.uniform(5, 14, count), random.uniform(0, np.pi / 2, count)
    nemitt = emittance * line.particle_ref.beta0[0] * line.particle_ref.gamma0[0]
    starts = {"x_norm": radius * np.cos(angle), "y_norm": radius * np.sin(angle), "delta": DELTA}
    lost = []
    for model in mh.fast_ring(line, emittance), line:
        particles = line.build_particles(**starts, nemitt_x=nemitt, nemitt_y=nemitt, method="4d")
        model.track(particles, num_turns=10_000)
        lost.append(particles.state[np.argsort(particles.particle_id)] <= 0)
    ours, theirs = (int(each.sum()) for each in lost)
    result = f"{ours / theirs - 1:+.1%} ± {math.sqrt((lost[0] != lost[1]).sum()) / theirs:.1%}"
    return Row(f"{name}: lost of {count} in 1e4 turns", "xtrack", str(ours), str(theirs), result)


def rows(args: argparse.Namespace) -> Iterator[Row]:
    if args.iota:
        yield from compare("IOTA", line := iota(args.iota, False), 1e-7, 300, 100_000, sigmas=8)
        yield from [losses("IOTA", line, 1e-7, args.starts)] if args.starts else []
        yield from compare("IOTA, strong lens", iota(args.iota, True), 1e-7, 300, 100_000)
    if args.booster:
        yield from compare("Booster", booster(args.booster), 2e-6, 500, 100_000)
        charged = booster(args.booster, shift=0.2)
        yield from compare("Booster, space charge", charged, 2e-6, 200, 5000)
    if args.sps:
        yield from compare("SPS", sps(args.sps), 1e-7, 20, 10_000)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iota", help="from github.com/radiasoft/ioptics")
    parser.add_argument("--booster", help="psb_injection in xtrack's test_data")
    parser.add_argument("--sps", nargs=2, help="the sequence and strengths, in sps_thick there")
    parser.add_argument("--starts", type=int, default=1000, help="for IOTA's losses; 0 for none")
    warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    print_table(rows(parser.parse_args()))
