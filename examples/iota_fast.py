"""IOTA with a round McMillan lens: its frequency map, and its aperture to a million turns.

    python iota_fast.py t1_iota_8_4.madx

The file is in github.com/radiasoft/ioptics. It writes iota_fast.png, in about a minute.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xtrack as xt

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="IOTA's file; without it, a small ring in code")
parser.add_argument("--quick", action="store_true", help="a few orbits and turns")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
args = parser.parse_args()

EMITTANCE, WINDOW = 1e-7, 20.0
turns, side = (100, 4) if args.quick else (1_000_000, 100)

if args.lattice:
    line, place = mh.files.read_lattice(args.lattice), "ior"
    line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
else:
    line, place = mh.demo_ring(2.30, 2.30), "lens_place"
    line.append("rf", xt.Cavity(voltage=2e4, harmonic=8))
strength = 0.58 if args.lattice else 0.02
line.insert("lens", mh.MHRoundLens(mh.McMillan(1.0), scale=5e-4, strength=strength), at=place)
fast = mh.fast_ring(line, EMITTANCE)
print(fast)
fast = fast.with_tunes(5.31, 5.22)  # at equal tunes the planes have no tunes of their own

x, y = np.meshgrid(*2 * [np.linspace(0.1, WINDOW, side)])
tunes = mh.frequency_map(fast, EMITTANCE, x, y, 1024)
aperture = mh.dynamic_aperture(fast, EMITTANCE, WINDOW, turns, angles=11, delta=1e-3, rf=True)
print(aperture.groupby("turns")["aperture"].agg(["min", "mean"]).round(1).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
mh.plot.frequency_map(tunes, ax=left).set_title("On momentum")
mh.plot.dynamic_aperture(aperture, ax=right).set_title("With RF, at δ = 0.001")
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "iota_fast.png", dpi=120)
