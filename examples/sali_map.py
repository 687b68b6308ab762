"""SALI and tangent growth in four dimensions, for a ring with one sextupole and no lens."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xtrack as xt

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a coarse grid, and short orbits")
parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
size, turns = (12, 500) if args.quick else (160, 10_000)

line = xt.Line(
    [xt.Multipole(knl=[0, 0, -20]), xt.LineSegmentMap(qx=0.168, qy=0.201, betx=10, bety=10)]
)
line.particle_ref = xt.Particles(p0c=1e9)
fast = mh.fast_ring(line, 1e-8)

x, y = np.meshgrid(np.linspace(-6e-3, 8e-3, size), np.linspace(2e-5, 7e-3, size))
state = np.array([x, 0 * x, y, 0 * y]).reshape(4, -1)
first, second = (each(fast, state=state, turns=turns) for each in (mh.chaos_indicator, mh.sali))
print(pd.crosstab(first.verdict.rename("growth"), second.verdict.rename("SALI")))

figure, axes = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained", sharey=True)
for ax, values, label in (
    (axes[0], -second.log10_sali, "-log₁₀ SALI"),
    (axes[1], first.growth, "log₁₀ of a tangent vector's growth"),
):
    shown = values.to_numpy().reshape(x.shape)
    mesh = ax.pcolormesh(1e3 * x, 1e3 * y, shown, cmap="viridis", vmin=0, vmax=16)
    figure.colorbar(mesh, label=label, extend="max")
    ax.set_xlabel("x, mm")
axes[0].set_ylabel("y, mm")
figure.suptitle(f"One sextupole at the tunes 0.168 and 0.201, {turns:,} turns; white is lost")
figure.savefig(args.out / "sali_map.png", dpi=100)
