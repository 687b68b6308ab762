"""Which lens gives Fermilab's IOTA ring the most Landau damping?

    python iota_damping.py t1_iota_8_4.madx
    python iota_damping.py t1_iota_8_4.madx --no-sextupoles --lenses channel nonlinear Gaussian
    python iota_damping.py booster.json --emittance 2e-6 --at 20.3 --knobs kkf kkd

IOTA's file is in github.com/radiasoft/ioptics. Each kind of lens gets the same place, freedom of
tunes and aperture. It prints a table and writes damping.png, in some minutes for each lens.
"""

import argparse
from pathlib import Path

import pandas as pd
import xtrack as xt

import mhlens as mh

LENSES = {
    "octupole": {"kind": "octupole"},
    "channel": {"kind": "octupole_channel"},
    "nonlinear": {"kind": "nonlinear_lens"},
    "Gaussian": {"families": ["gaussian"]},
    "McMillan": {"families": ["mcmillan"]},
    "round": {"families": ["pi", "delta", "a2"]},  # the paper's forces, as are the next
    "vacuum": {"kind": "vacuum"},
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="without it, a small ring that is built in code")
parser.add_argument("--emittance", type=float, default=1e-7, help="geometric rms, in m rad")
parser.add_argument("--at", type=float, help='metres; by default IOTA\'s marker "ior"')
parser.add_argument("--knobs", nargs="*", default=[f"kq{k:02d}" for k in range(1, 21)])
parser.add_argument("--no-sextupoles", action="store_true", help="switch the ring's own off")
parser.add_argument("--lenses", nargs="+", choices=LENSES, default=list(LENSES))
parser.add_argument("--samples", type=int, default=64, help="trials of each family")
parser.add_argument("--turns", type=int, default=100_000, help="for which the beam must stay")
parser.add_argument("--quick", action="store_true", help="a token search for one lens")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
args = parser.parse_args()

options = {"samples": args.samples, "turns": args.turns}
if args.quick:
    options, args.lenses = {"samples": 2, "turns": 200, "verify": False}, ["Gaussian"]
if args.lattice:
    line = mh.files.read_lattice(args.lattice)
    options |= {"at": "ior" if args.at is None else args.at, "knobs": args.knobs}
    if args.at is None:
        line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
else:
    line = mh.demo_ring(2.28, 2.31)
    line.append("rf", xt.Cavity(voltage=2e4, harmonic=8))
    options |= {"at": "lens_place", "knobs": ["kf", "kd"], "delta": 2e-4}
if args.no_sextupoles:
    for name in line.element_names:
        if isinstance(line.element_dict[name], xt.Sextupole):
            line[name].k2 = 0.0

rows, diagrams = {}, {}
for name in args.lenses:
    design = mh.design.best_damping(line, args.emittance, **options, **LENSES[name])
    print(f"{name}: {design}\n", flush=True)
    rows[name] = {
        "held": design.held,
        "error": design.error,
        "in xtrack": design.tracked_held,
        "lost": design.lost,
        "current, A": design.electron_beam.current if design.electron_beam else None,
        "field, T m": design.integrated_field,
        "status": design.status,
    }
    diagrams[name] = min(design.diagrams.values(), key=lambda each: each.held)

print(pd.DataFrame(rows).T.infer_objects().to_string(float_format="{:.2g}".format, na_rep=""))
args.out.mkdir(parents=True, exist_ok=True)
mh.plot.stability_diagram(diagrams).figure.savefig(args.out / "damping.png", dpi=120)
