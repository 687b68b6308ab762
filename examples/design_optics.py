"""From a wanted tune spread to a saved line and a one-page figure.

    python design_optics.py
    python design_optics.py line_and_particle.json --at 0 --knobs kkf kkd    # the PS Booster

Without a lattice it uses a small ring built in code. It writes designed_line.json and
design_optics.png into the folder --out.
"""

import argparse
from pathlib import Path

import xtrack as xt

import mhlens as mh

SPREAD = 0.03  # within 3 sigma
EMITTANCE = 2e-6  # geometric rms, m rad

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="xtrack JSON or MAD-X")
parser.add_argument("--at", type=float, default=0.0, help="the lens's position in it, in metres")
parser.add_argument("--knobs", nargs="+", help="its tune knobs; without them it keeps its tune")
parser.add_argument("--quick", action="store_true", help="one family, few orbits and errors")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for its files")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
if args.lattice:
    line, at, knobs = mh.files.read_lattice(args.lattice), args.at, args.knobs
else:
    line, at, knobs = mh.demo_ring(qx=2.21, qy=2.38), "lens_place", ["kf", "kd"]

effort = {"families": "pi", "samples": 16, "turns": 400} if args.quick else {}
design = mh.design.find_lens(line, SPREAD, EMITTANCE, at=at, knobs=knobs, max_kick=2e-3, **effort)
ranking = design.ranking.drop(columns="force")
print(design, ranking.to_string(float_format="{:.4g}".format), sep="\n\n")
design.line.to_json(path := args.out / "designed_line.json")

# Check the file, as its user would see it.
saved = mh.design.assess(xt.load(path), EMITTANCE, samples=128, turns=1000)
print(f"\nThe saved line tracks to a spread of {saved.spread:.5f}, for a request of {SPREAD}.")
print(f"{saved.stable:.1%} of its 10 sigma window is stable over 1000 turns.\n")

errors = {"strength": [-0.2, -0.02, 0.02, 0.2]} if args.quick else None
scan = mh.design.tolerances(design, errors, min(design.samples, 512), design.turns)
print(mh.design.largest_errors(scan).to_string(index=False))
mh.plot.design_page(design, scan).savefig(args.out / "design_optics.png", dpi=110)
