"""Where does another RF waveform beat the sine? Writes rf_waveforms.csv and rf_waveforms.png."""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two tunes, and few orbits")
parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="folder for results")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

shapes = {
    "sine": mh.rf.sine,
    "double harmonic": partial(mh.rf.harmonics, [1, -0.25]),
    "Suris": mh.rf.suris,
    "trapezoid": partial(mh.rf.trapezoid, eps=0.1),
}

tables = {}
for qs in (0.05, 0.15) if args.quick else (0.02, 0.05, 0.08, 0.11, 0.13, 0.15):
    peak = 2 - 2 * np.cos(2 * np.pi * qs)  # the sine's kick
    for equal, strength in {"Qs": {"qs": qs}, "peak voltage": {"peak": peak}}.items():
        forces = {name: shape(**strength) for name, shape in shapes.items()}
        tables[equal, qs] = mh.rf.compare(forces, samples=64 if args.quick else 4096)
table = pd.concat(tables, names=["equal", "sine_qs"])
table.to_csv(args.out / "rf_waveforms.csv")
print(table.query("sine_qs in (0.05, 0.15)")[["qs", "peak", "area", "chaotic"]].round(3))

figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
for (left, middle, right), (equal, rows) in zip(axes, table.groupby("equal"), strict=True):
    strength = {"qs": qs} if equal == "Qs" else {"peak": peak}
    mh.plot.waveforms({name: shape(**strength) for name, shape in shapes.items()}, ax=left)
    left.set_title(f"At equal {equal}; the sine has Qs = {qs}", loc="left", size="medium")
    wide = rows.droplevel("equal").unstack("waveform")
    gain = wide["area"].div(wide["area", "sine"], axis=0)
    style = {"marker": ".", "legend": False, "xlabel": "the sine's Qs"}
    gain[list(shapes)].plot(ax=middle, ylabel="tracked area / the sine's", **style)
    wide["chaotic"][list(shapes)].plot(ax=right, ylabel="chaotic share of the torus", **style)
figure.savefig(args.out / "rf_waveforms.png", dpi=100)
