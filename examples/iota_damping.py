"""Which lens gives Fermilab's IOTA ring the most Landau damping?

    python iota_damping.py t1_iota_8_4.madx
    python iota_damping.py booster.json --emittance 2e-6 --at 20.3 --knobs kkf kkd

IOTA's file is in github.com/radiasoft/ioptics. Each kind of lens gets the same place, freedom of
tunes and aperture. It prints a table and writes damping.png, in about ten minutes on two cores.
"""

import argparse

import pandas as pd

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice")
parser.add_argument("--emittance", type=float, default=1e-7, help="geometric rms, in m rad")
parser.add_argument("--at", type=float, help='metres; by default IOTA\'s marker "ior"')
parser.add_argument("--knobs", nargs="+", default=[f"kq{k:02d}" for k in range(1, 21)])
args = parser.parse_args()

line = mh.files.read_lattice(args.lattice)
if args.at is None:
    line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
place = {"at": "ior" if args.at is None else args.at, "knobs": args.knobs}

LENSES = {
    "octupole": {"kind": "octupole"},
    "Gaussian": {"families": ["gaussian"]},
    "McMillan": {"families": ["mcmillan"]},
    "the paper's, round": {"families": ["pi", "delta", "a2"]},
    "the paper's, in vacuum": {"kind": "vacuum"},
}
rows, diagrams = {}, {}
for name, choice in LENSES.items():
    design = mh.design.best_damping(line, args.emittance, **place, **choice)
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
mh.plot.stability_diagram(diagrams).figure.savefig("damping.png", dpi=120)
