"""Parameter maps: Hénon's on both symmetry lines, and Δ's against ε beside a logistic rounding."""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse grid, and short orbits")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
size, turns = (24, 1000) if args.quick else (400, 10_000)


def henon(a: float) -> mh.Force:
    return mh.Custom(lambda q, a: a * q + q * q, parameters={"a": a})


figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.2), layout="constrained")
for ax, line, values, s, title in (
    (left, 1, (-2.1, 2), (-0.8, 1.3), "isochronous"),
    (right, 2, (-2.6, 2), (-1.1, 1.6), "period-doubling"),
):
    table = mh.parameter_map(henon, np.linspace(*values, size), np.linspace(*s, size), line, turns)
    mh.plot.parameter_map(table, label="a", ax=ax).set_title(f"a q + q²: {title} diagram", pad=24)
figure.savefig(args.out / "parameter_map_henon.png", dpi=100)

figure, (left, right) = plt.subplots(1, 2, figsize=(14, 5.2), layout="constrained", sharey=True)
eps, s = np.geomspace(1e-4, 0.5, size), np.linspace(0.005, 2.1, size)
logistic = partial(mh.smooth, mh.Trapezoid(0), rule="logistic")
for ax, family, title in (
    (left, mh.Trapezoid, "Δ"),
    (right, lambda eps: logistic(eps**0.5), "its polygon, with logistic corners of width √ε"),
):
    table = mh.parameter_map(family, eps, s, turns=turns)
    mh.plot.parameter_map(table, label="ε", ax=ax).set_title(title, pad=24)
    print(f"{title}: {(table.verdict == 'chaotic').mean():.2%} of the grid is chaotic")
figure.savefig(args.out / "parameter_map_delta.png", dpi=100)
