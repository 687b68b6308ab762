"""Draw the gallery's pictures of smooth maps: tunes, periodic orbits, manifolds, the last curve.

python phase_space.py [--quick] [--out DIR]
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import mhlens as mh

GREENE = 0.971635406
FIBONACCI = 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233


def henon(a: float) -> mh.Map:
    return mh.Map(mh.PiecewisePolynomial([0], [[0, a, 1]]))


def standard(k: float) -> mh.Map:
    return mh.Map(mh.Harmonics([k], mean_slope=2), torus=True)


def by_tune(left: Axes, right: Axes, effort: float) -> None:
    drawn = {"color": "tune", "samples": round(110 * effort), "turns": round(3000 * effort)}
    mh.plot.portrait(henon(0.6), 1.15, ax=left, **drawn).set_title("Hénon's map, a = 0.6")
    mh.plot.portrait(standard(0.9), ax=right, **drawn).set_title("The standard map, K = 0.9")


def periodic(left: Axes, right: Axes, effort: float) -> None:
    m = henon(0.6)
    for n, rotation in enumerate(["1/5", "3/16", "2/11", "1/6"]):
        for orbit in mh.periodic_orbits(m, rotation=rotation).itertuples():
            elliptic = orbit.residue > 0
            style = {"marker": "o", "label": rotation} if elliptic else {"marker": "x"}
            q, p = m.orbits(orbit.q, orbit.p, orbit.period)
            left.plot(q[0], p[0], ls="", color=f"C{n}", ms=5, **style)
    s = np.linspace(0.03, 0.75, round(30 * effort))
    left.plot(*map(np.ravel, m.orbits(s, s, 2000)), ",", color="0.75", zorder=0)
    left.set(title="Hénon's map: centres (●) and saddles (×)", xlabel="q", ylabel="p")
    left.set_aspect("equal")
    left.legend(title="rotation", loc="upper left", frameon=False, handletextpad=0)

    periods = FIBONACCI[1 : 1 + round(11 * effort)]
    for k in 0.99, GREENE, 0.95:
        rotations = [f"{a}/{b}" for a, b in zip(FIBONACCI, periods, strict=False)]
        residues = [mh.periodic_orbits(standard(k), rotation=r).residue.max() for r in rotations]
        right.loglog(periods, residues, "o-", label=f"K = {k:.6g}")
    right.axhline(0.25, color="0.6", lw=0.8, zorder=0)
    right.set(title="The standard map: residues towards the golden mean")
    right.set(xlabel="period", ylabel="residue")
    right.legend(frameon=False)


def edge(left: Axes, right: Axes, effort: float) -> None:
    m = henon(0.6)
    mh.plot.manifolds(mh.manifolds(m, 1.4, 1.4, length=60 * effort), ax=left)
    left.set(title="Manifolds of Hénon's fixed point", xlim=(-1.5, 2), ylim=(-1.5, 2))

    curve = mh.last_invariant_curve(m, turns=round(100_000 * effort))
    print(curve)
    saddle = mh.periodic_orbits(m, rotation="1/6").query("residue < 0").iloc[0]
    chain = mh.manifolds(m, saddle.q, saddle.p, period=6, length=2.5 * effort, chain=True)
    mh.plot.manifolds(chain, ax=right)
    right.fill(curve.q, curve.p, color="0.88", ec="k", lw=1.2, zorder=6)
    text = f"s = {curve.s:.4f}\ntune {curve.tune:.4f}\narea {curve.area:.3f}"
    right.text(0.03, 0.03, text, ha="center", va="center", zorder=7)
    right.set(title="Its last invariant curve, and the manifolds of 1/6")
    right.set(xlim=(-1, 1.3), ylim=(-1, 1.3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="fewer orbits and turns")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name, draw in {"by_tune": by_tune, "periodic_orbits": periodic, "manifolds": edge}.items():
        figure, axes = plt.subplots(1, 2, figsize=(11, 5.1), layout="constrained")
        draw(*axes, 0.2 if args.quick else 1.0)
        figure.savefig(args.out / f"{name}.png", dpi=100)

    warnings.filterwarnings("ignore", "there is no display")
    explorer = mh.plot.explore(mh.Trapezoid, eps=(0, 0.5, 0.1), periods=0.75)
    explorer.add_orbit(1.2, 0.3)
    explorer.figure.savefig(args.out / "explorer.png", dpi=100)
    print(f"wrote four pictures in {args.out}")


if __name__ == "__main__":
    main()
