"""From a MAD-X file to a tune plot. Writes tunes.png and with_lens.json."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few orbits and turns")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for both files")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
orbits, turns = (10, 200) if args.quick else (60, 2000)

line = mh.files.read_lattice(Path(__file__).with_name("fodo.madx"), particle="proton", p0c=2e9)
line.configure_bend_model(core="bend-kick-bend", num_multipole_kicks=1)  # exact for pure bends

m = mh.catalog.get("alpha3", l1=2)
ring = mh.insert_lens(line, m.force, at=1.0, plane="y", scale=1e-4, knobs=["kf", "kd"], tune=0.22)
ring.line.to_json(args.out / "with_lens.json")

s = np.linspace(0.1, 3, orbits)
tracked = mh.spectrum(ring, s=s, turns=turns)
proof = mh.certify(m)
exact = proof.tune(tracked["q"], tracked["p"])
print(f"median distance from the exact tune: {np.median(abs(tracked['tune'] - exact)):.0e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
mh.plot.tessellation(proof, 1.1, ax=left).set_title("The map alpha3 and its invariant polygons")
mh.plot.spectrum(tracked, ax=right).set_title("In a ring: xtrack (dots) and exact (line)")
right.plot(s, exact, color="0.6", lw=1, zorder=0)
right.legend(loc="upper right")
figure.savefig(args.out / "tunes.png", dpi=100)
