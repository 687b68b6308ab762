"""A bunch with a wake, against xtrack with xwakes and xfields on the same particles, on one core.

python benchmarks/intensity.py --iota t1_iota_8_4.madx --booster line_and_particle.json

Our time is a whole call of ``coherent_growth``: the reduction, the matching, the run, its repeat
with a quarter of the particles, and the fit. xtrack's is its time for a few turns, scaled to the
run's. The rows of growth track the whole run in xtrack too.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from time import perf_counter

import numpy as np
import pandas as pd
import xfields as xf
import xtrack as xt
import xwakes as xw
from rings import booster, iota
from timing import Row, agree, print_table, race, speedup

import mhlens as mh

PARTICLES = 32_768


def with_wake(line: xt.Line, impedance: float, frequency: float, sigma_z: float) -> xt.Line:
    wake = xw.WakeResonator(kind="dipolar_x", r=impedance, q=1, f_r=frequency)
    wake.configure_for_tracking(zeta_range=(-4 * sigma_z, 4 * sigma_z), num_slices=40)
    line = line.copy()
    line.append("wake", wake)
    return line


def speed(
    name: str,
    bare: xt.Line,
    line: xt.Line,
    beam: tuple[float, float, float],
    count: int,
    turns: int,
) -> Row:
    """``beam`` has the emittance, the intensity and sigma_z."""
    emittance, intensity, sigma_z = beam
    mh.coherent_growth(line, *beam, num_particles=1024, turns=100)  # which compiles
    start, table = perf_counter(), mh.coherent_growth(line, *beam, num_particles=count, turns=turns)
    seconds = perf_counter() - start
    agree(table["status"][0] != "lost", "the bunch is lost")
    particles = mh.matched_beam(bare, emittance, count, sigma_z=sigma_z)
    particles.weight[:] = intensity / count
    (theirs,), _ = race(lambda: line.track(particles, num_turns=2), rounds=2)
    per_turn = seconds / table["turns"][0] / count, theirs / 2 / count
    return speedup(f"{name}: {count:,} particles, {table['turns'][0]:,} turns", "xwakes", *per_turn)


def growth(name: str, chromaticity: float, shift: float, intensity: float) -> Row:
    """In a linear ring like the SPS, with a Gaussian lens of this central tune shift."""
    optics = {"qx": 0.13, "qy": 0.18, "betx": 50, "bety": 50, "qs": 0.012, "bets": 165}
    force, size = mh.GaussianBeam(1.0), math.sqrt(50 * 1e-7)
    lens = mh.MHRoundLens(force, size, -4 * math.pi * shift / 50 / force.slope(0.0))
    elements = [xt.LineSegmentMap(length=6911, dqx=chromaticity, **optics), lens]
    bare = xt.Line(elements, particle_ref=xt.Particles(p0c=26e9))
    line = with_wake(bare, 1e7, 1.3e9, 0.23)
    row = mh.coherent_growth(line, 1e-7, intensity, 0.23).iloc[0]
    return against(name, "xwakes", row, growth_in_xtrack(line, bare, 1e-7, 50, intensity, 0.23))


def with_pic(intensity: float) -> Row:
    """In a linear ring of eight cells with a lens, against xfields' particle-in-cell kicks."""
    optics = {"qx": 1.41 / 8, "qy": 1.37 / 8, "betx": 5, "bety": 5, "qs": 0.001, "bets": 1000}
    particle, size, force = xt.Particles(kinetic_energy0=160e6), 5e-6**0.5, mh.GaussianBeam(1.0)
    lens = mh.MHRoundLens(force, size, -4 * math.pi * 0.01 / 5 / force.slope(0.0))

    def ring(kick: xt.BeamElement) -> xt.Line:
        cell = xt.LineSegmentMap(**optics, dqx=-5 / 8, length=157 / 8)
        elements = {"cell": cell, "kick": kick, "lens": lens.copy()}
        return xt.Line(elements, [*["cell", "kick"] * 8, "lens"], particle_ref=particle.copy())

    profile = xf.LongitudinalProfileQGaussian(number_of_particles=intensity, sigma_z=1.0)
    beam = {"longitudinal_profile": profile, "sigma_x": size, "sigma_y": size}
    frozen = ring(xf.SpaceChargeBiGaussian(length=157 / 8, **beam))
    row = mh.coherent_growth(with_wake(frozen, 5e8, 3e7, 1.0), 1e-6, intensity, 1.0).iloc[0]
    mesh = {"x_range": (-8 * size, 8 * size), "y_range": (-8 * size, 8 * size), "z_range": (-5, 5)}
    mesh |= {"nx": 48, "ny": 48, "nz": 24, "solver": "FFTSolver2p5D", "gamma0": particle.gamma0[0]}
    line = ring(xf.SpaceCharge3D(length=157 / 8, apply_z_kick=False, **mesh))
    line.append("wake", with_wake(frozen, 5e8, 3e7, 1.0).get("wake"))
    theirs = growth_in_xtrack(line, frozen, 1e-6, 5, intensity, 1.0)
    return against("with a lens and a space-charge shift of 0.05", "xfields' PIC", row, theirs)


def growth_in_xtrack(
    line: xt.Line, bare: xt.Line, emittance: float, beta: float, intensity: float, sigma_z: float
) -> float:
    """Of mirrored pairs that are matched to ``bare``, over the last two e-folds."""
    half, size = mh.matched_beam(bare, emittance, PARTICLES // 2, sigma_z=sigma_z), beta * emittance
    signs = {"x": -1, "px": -1, "y": -1, "py": -1, "zeta": 1, "delta": 1}
    pairs = {name: np.outer([1, sign], getattr(half, name)).ravel() for name, sign in signs.items()}
    particles = xt.Particles(p0c=half.p0c[0], weight=intensity / PARTICLES, **pairs)
    particles.x += 1e-3 * size**0.5 * (1 + particles.zeta / sigma_z)
    sizes: list[float] = []
    while len(sizes) < 12_000 and not (sizes and sizes[-1] > 0.3):
        line.track(particles)
        offsets = (particles.x - 1j * beta * particles.px) / size**0.5
        sizes.append(
            np.hypot(abs(offsets.mean()), abs((offsets * particles.zeta).mean()) / sigma_z)
        )
    late = np.log(sizes)[np.flatnonzero(np.array(sizes) < sizes[-1] / 7)[-1] :]
    return np.polyfit(np.arange(len(late)), late, 1)[0] / (2 * math.pi)


def against(name: str, peer: str, row: pd.Series, theirs: float) -> Row:
    cells = f"{row['growth']:.3g} ± {row['error']:.1g}", f"{theirs:.3g}"
    return Row(f"Im ΔQ, {name}", peer, *cells, f"{row['growth'] / theirs - 1:+.1%}")


def rows(args: argparse.Namespace) -> Iterator[Row]:
    if args.iota:
        bare = iota(args.iota, strong=False)
        yield speed(
            "IOTA", bare, with_wake(bare, 1e5, 1.3e9, 0.1), (1e-7, 1e9, 0.1), PARTICLES, 21_600
        )
    if args.booster:
        line = with_wake(charged := booster(args.booster, 0.2), 1e5, 5e6, 15.0)
        kicks = [each for each in line.elements if isinstance(each, xf.SpaceChargeBiGaussian)]
        intensity = kicks[0].longitudinal_profile.number_of_particles
        yield speed(
            "Booster, 120 kicks of space charge",
            charged,
            line,
            (2e-6, intensity, 15.0),
            2048,
            16_000,
        )
    if args.growth:
        yield growth("head-tail", -3, 0, 3e10)
        yield growth("head-tail, with a lens", -3, 0.003, 3e10)
        yield growth("head-tail, with a stronger lens", -3, 0.007, 3e10)
        yield growth("mode coupling", 0, 0, 3e11)
        yield growth("mode coupling, with a lens", 0, 0.007, 3e11)
    if args.pic:
        yield with_pic(3e9)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--iota", help="from github.com/radiasoft/ioptics")
    parser.add_argument("--booster", help="psb_injection in xtrack's test_data")
    parser.add_argument("--growth", action="store_true", help="compare growth rates too")
    parser.add_argument("--pic", action="store_true", help="and one with xfields' PIC")
    warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    print_table(rows(parser.parse_args()))
