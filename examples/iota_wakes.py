"""Which lens lets a bunch in IOTA withstand the strongest wake, with and without space charge?

    python iota_wakes.py t1_iota_8_4.madx --folder kept

Each kind of lens is designed at no intensity and near three working points, as strong as a 6 sigma
beam survives. The wake is then scaled at a fixed space charge, until Im dQ reaches 2e-4. The ring's
sextupoles are off, which suits the magnets best. It prints a table and writes wakes.png, in about
half an hour on two cores.
"""

import argparse
import math
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xfields as xf
import xtrack as xt
import xwakes as xw

import mhlens as mh

LENSES = {
    "no lens": None,
    "Gaussian electron lens": {"families": ["gaussian"]},
    "octupole channel": {"kind": "octupole_channel"},
    "NonLinearLens": {"kind": "nonlinear_lens"},
}
TUNES = (5.30, 5.30), (5.41, 5.41), (5.19, 5.19)
KNOBS = [f"kq{k:02d}" for k in range(1, 21)]
EMITTANCE, SIGMA_Z, VOLTAGE = 1e-7, 0.05, 1e5
IMPEDANCE, FREQUENCY = 1e6, 1e9  # of a resonator with Q = 1, in ohm/m and Hz

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="IOTA's file; without it, a small ring in code")
parser.add_argument("--shifts", type=float, nargs="+", default=[0, 0.03, 0.1], help="space charge")
parser.add_argument("--kicks", type=int, default=16, help="of space charge")
parser.add_argument("--particles", type=int, default=8192, help="tracked")
parser.add_argument("--lenses", nargs="+", choices=LENSES, default=list(LENSES))
parser.add_argument("--points", type=int, nargs="+", default=[0, 1, 2], help="which working points")
parser.add_argument("--folder", type=Path, help="keep the designs and the runs here, and resume")
parser.add_argument("--quick", action="store_true", help="one token limit")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
args = parser.parse_args()
warnings.simplefilter("once", mh.PhysicsWarning)


def ring_at(qx: float, qy: float) -> xt.Line:
    """IOTA at these tunes, with the optics at the lens as they were."""
    if not args.lattice:
        line = mh.demo_ring(qx - 3, qy - 3)
        line.append("rf", xt.Cavity(voltage=10 * VOLTAGE, harmonic=80))
        return line
    line = mh.files.read_lattice(args.lattice)
    line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
    line.vars.update({f"sk{k}": 0.0 for k in range(1, 7)})
    line["rfc"].voltage = VOLTAGE
    kept = line.twiss4d().rows["ior"]
    optics = {name: kept[name][0] for name in ("betx", "bety", "alfx", "alfy", "dx", "dpx")}
    knobs = xt.VaryList(KNOBS, step=1e-5)
    targets = [xt.TargetSet(qx=qx, qy=qy, tol=1e-4), xt.TargetSet(**optics, at="ior", tol=1e-3)]
    line.match(method="4d", vary=knobs, targets=targets, verbose=False)
    return line


def designed(line: xt.Line, lens: str, stem: str) -> xt.Line:
    if LENSES[lens] is None:
        return line
    if args.folder and (kept := args.folder / f"{stem}.json").exists():
        return xt.load(kept)
    options = {"at": "ior", "knobs": KNOBS, "tune_range": 0.05, "samples": 24, "turns": 10_000}
    design = mh.design.best_damping(line, EMITTANCE, verify=False, **options, **LENSES[lens])
    print(design, flush=True)
    if args.folder:
        args.folder.mkdir(parents=True, exist_ok=True)
        mh.save_line(design.line, kept)
    return design.line


def with_wake_and_space_charge(line: xt.Line, kicks: int) -> xt.Line:
    line, length = line.copy(), line.get_length()
    profile = xf.LongitudinalProfileQGaussian(number_of_particles=1, sigma_z=SIGMA_Z)
    for k in range(kicks):  # the analysis sets their sizes and intensity
        line.env.elements[f"kick{k}"] = xf.SpaceChargeBiGaussian(
            length=length / kicks, longitudinal_profile=profile, sigma_x=1, sigma_y=1
        )
    if kicks:
        places = [line.env.place(f"kick{k}", at=length * (k + 0.3) / kicks) for k in range(kicks)]
        line.insert(places)
    wake = xw.WakeResonator(kind="dipolar_y", r=IMPEDANCE, q=1, f_r=FREQUENCY)
    wake.configure_for_tracking(zeta_range=(-4 * SIGMA_Z, 4 * SIGMA_Z), num_slices=40)
    line.append("wake", wake)
    return line


def particles_per_shift(line: xt.Line) -> float:
    """The intensity that shifts the vertical tune of the bare ring by 1, to first order."""
    twiss, particle = line.twiss(), line.particle_ref
    sigma_x = np.sqrt(twiss.betx * EMITTANCE + (twiss.dx * SIGMA_Z / twiss.bets0) ** 2)
    sigma_y = np.sqrt(twiss.bety * EMITTANCE)
    around = np.trapezoid(twiss.bety / (sigma_y * (sigma_x + sigma_y)), twiss.s)
    radius = particle.get_classical_particle_radius0() / particle.beta0[0] ** 2
    return (2 * math.pi) ** 1.5 * SIGMA_Z * particle.gamma0[0] ** 3 / (radius * around)


search = {"plane": "y", "growth": 2e-4, "num_particles": args.particles, "between": (2.5e9, 1e12)}
if args.quick:
    args.lenses, args.shifts, args.points = ["no lens"], [0], [0]
    search |= {"growth": 5e-3, "num_particles": 1024, "turns": 200, "between": None}

rows = []
for qx, qy in (TUNES[k] for k in args.points):
    bare = ring_at(qx, qy)
    for lens in args.lenses:
        if LENSES[lens] is None and (qx, qy) != TUNES[0]:  # which hardly depends on the tunes
            continue
        stem = f"{lens.replace(' ', '_')}_{qx}_{qy}"
        line = designed(bare, lens, stem)
        for shift in args.shifts:
            row = {"lens": lens, "tunes": (qx, qy), "shift": shift}
            try:
                limit = mh.intensity_limit(
                    with_wake_and_space_charge(line, args.kicks if shift else 0),
                    EMITTANCE,
                    SIGMA_Z,
                    space_charge_at=shift * particles_per_shift(bare),
                    folder=args.folder and args.folder / f"{stem}_{shift}_{args.kicks}",
                    **search,
                )
                row |= {"status": limit.status, "limit": limit.intensity, "error": limit.error}
            except ValueError as error:  # such as a bunch that its space charge alone loses
                row |= {"status": str(error)[:24], "limit": math.nan, "error": math.nan}
            rows.append(row)
            print(rows[-1], flush=True)

table = pd.DataFrame(rows)
print(table.to_string(index=False, float_format="{:.3g}".format))
best = table.pivot_table("limit", "lens", "shift", "max").reindex(args.lenses)
print(f"\nThe best working point's limit, as particles at {IMPEDANCE:g} ohm/m:")
print(best.to_string(float_format="{:.2g}".format))

figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
best.T.plot.bar(ax=ax, rot=0)
ax.set(xlabel="space-charge tune shift", ylabel="strongest wake, as particles at 1 MΩ/m")
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "wakes.png", dpi=120)
