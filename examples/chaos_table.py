"""Chaotic volume against smoothing, at two horizons. Writes chaos_table.csv and .png."""

import argparse
import math
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="few orbits")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
samples = 32 if args.quick else 4096

EPS = 0.3, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 0
SCANS = [
    ("Δ[q]", mh.Trapezoid, 10_000, EPS),
    ("Δ[q]", mh.Trapezoid, 100_000, EPS),
    ("Δ[q + 1] + q", partial(mh.Trapezoid, phase=1, mean_slope=1), 100_000, EPS),
    ("Π[q]", mh.SquareWave, 100_000, EPS[:-1]),  # integrable: the control for false chaos
]

_, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
tables = []
for name, family, turns, eps in SCANS:
    table = mh.smoothing_scan(family, eps, samples, turns)
    mh.plot.smoothing_scan(table, label=name, ax=ax)
    tables.append(table.assign(force=name))
ax.figure.savefig(args.out / "chaos_table.png", dpi=120)
table = pd.concat(tables).set_index(["force", "turns", "eps"])
table.to_csv(args.out / "chaos_table.csv")
shown = ["chaotic", "chaotic_low", "chaotic_high", "undecided", "lyapunov"]
print(table[shown].to_string(float_format="%.2g"))

for k in 0.971635, 5:
    standard = mh.Map(mh.Harmonics(sin=[k], period=2 * math.pi, mean_slope=2), torus=True)
    volume = mh.chaotic_volume(standard, samples, turns=10_000)
    print(f"standard map, K = {k}: chaotic {volume.chaotic:.3f}, exponent {volume.lyapunov:.3f}")
