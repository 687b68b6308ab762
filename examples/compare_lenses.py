"""Our lens against an octupole and xtrack's NonLinearLens, at equal tune spread.

    python compare_lenses.py
    python compare_lenses.py line_and_particle.json --at 0    # with a lattice's betas there

Each goes into a linear ring and is set to the same spread in y, the plane in which a
NonLinearLens has no singularity. xtrack then tracks it with x at rest, and in both planes. It
writes compare_lenses.csv and compare_lenses.png into the current folder.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xtrack as xt
from scipy.optimize import brentq

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="an xtrack line, as JSON; by default betas are 10 m")
parser.add_argument("--at", type=float, default=0.0, help="the lens's position in it, in metres")
args = parser.parse_args()
OTHER_BETA = BETA = 10.0
if args.lattice:
    lattice = xt.load(args.lattice)
    lattice.insert("lens_here", xt.Marker(), at=args.at)
    twiss = lattice.twiss(method="4d")
    OTHER_BETA, BETA = twiss["betx", "lens_here"], twiss["bety", "lens_here"]

SPREAD, EMITTANCE = 0.03, 2e-6
SIGMA = math.sqrt(EMITTANCE * BETA)
OTHER_TUNES = (0.11, 0.38)  # every single lens takes the better of these, in x
ERRORS = {
    "tune +0.01": {"phase": 0.01},
    "strength +10%": {"gain": 1.1},
    "offset 0.5 sigma": {"offset": SIGMA / 2},
}


@dataclass(frozen=True)
class Model:
    """A linear ring with ``lens(gain)``, in equal slices at equal steps of phase."""

    lens: Callable[[float], xt.BeamElement]
    tune: float
    other_tune: float = 0.38
    other_beta: float = OTHER_BETA
    slices: int = 1

    def line(self, phase: float = 0.0, gain: float = 1.0, offset: float = 0.0) -> xt.Line:
        elements = []
        for _ in range(self.slices):
            lens = self.lens(gain / self.slices)
            lens.shift_y = offset
            elements += [lens, mh.MHRotation(self.other_tune / self.slices, self.other_beta)]
            elements += [mh.MHRotation(self.tune / self.slices, BETA, plane="y")]
        elements += [mh.MHRotation(phase, BETA, plane="y")]
        return xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))


def assess(line: xt.Line, **options: Any) -> mh.design.Assessment:
    return mh.design.assess(line, EMITTANCE, "y", **{"samples": 512, "turns": 1000} | options)


def ours(design: mh.design.Design) -> Model:
    stored = design.ring.lens.to_dict()
    return Model(
        lambda gain: mh.MHLens.from_dict(stored | {"strength": gain * stored["strength"]}),
        design.optics.tune,
    )


def octupole(candidates: pd.DataFrame) -> Model:
    """The most stable of these rows of ``Design.octupoles``."""
    best = candidates[candidates["status"] == "ok"].sort_values("stable_area").iloc[-1]
    return Model(lambda gain: xt.Multipole(knl=[0, 0, 0, gain * best["k3l"]]), best["tune"])


def danilov_nagaitsev(tune: float, t: float, **options: Any) -> Model:
    """The strength t is fixed, and the distance c to the singularities gives the spread.

    With t > 0 the y tune falls and the x tune rises, which narrows the beam between them.
    """

    def model(c: float) -> Model:
        knll = t * c**2 * 2 * math.pi * tune / BETA
        return Model(lambda gain: xt.NonLinearLens(knll=gain * knll, cnll=c), tune, **options)

    def excess(c: float) -> float:
        return assess(model(c).line(), samples=1, turns=400).spread - SPREAD

    return model(brentq(excess, SIGMA, 16 * SIGMA, rtol=2e-3))


def rough_area(model: Model) -> float:
    try:
        return assess(model.line(), samples=256, turns=200, both=True).stable_area
    except ValueError:  # the lens makes the x plane unstable at this tune
        return 0.0


def row(name: str, case: str, line: xt.Line, both: bool, **options: Any) -> dict[str, Any]:
    found = assess(line, both=both, **options)
    figures = ("spread", "other_spread", "chaotic", "lost", "undecided")
    return (
        {"lens": name, "planes": 1 + both, "case": case}
        | {figure: getattr(found, figure) for figure in figures}
        | {"area": found.stable_area / (math.pi * EMITTANCE), "status": found.status}
    )


warnings.filterwarnings("ignore", "the field's strip ends")  # the tables show what that costs
optics = mh.design.Optics(tune=0.25, beta=BETA, other_beta=OTHER_BETA)
request = {"plane": "y", "vacuum": True, "families": "suris", "verify": False}
weakest, wide = (
    mh.design.find_lens(optics, SPREAD, EMITTANCE, half_gap=gap, **request)
    for gap in (0.0, 2.5 * SIGMA)
)
print(weakest, wide, sep="\n\n", end="\n\n")
same, best = octupole(weakest.octupoles[:2]), octupole(weakest.octupoles)
models = {
    "mhlens, weakest": ours(weakest),
    "mhlens, wide gap": ours(wide),
    f"octupole at {same.tune:.2f}": same,
    f"octupole at {best.tune:.2f}, its best": best,
    "NonLinearLens, one": danilov_nagaitsev(0.25, 0.2, other_tune=0.19),
    # As it is meant to be used: a long insert, with equal tunes and betas.
    "NonLinearLens, 10 slices": danilov_nagaitsev(
        0.3, 0.4, other_tune=0.3, other_beta=BETA, slices=10
    ),
}

rows = []
for name, model in models.items():
    if model.slices == 1:
        model = max((replace(model, other_tune=tune) for tune in OTHER_TUNES), key=rough_area)
    rows.append(row(name, "20 sigma", model.line(), False, window=20))
    rows.append(row(name, "3 sigma", model.line(), True, window=3))
    for both in (False, True):
        rows.append(row(name, "nominal", model.line(), both))
        rows += [row(name, case, model.line(**error), both) for case, error in ERRORS.items()]
    print(f"tracked {name}, at the x tune {model.other_tune}", flush=True)
table = pd.DataFrame(rows)
table.to_csv("compare_lenses.csv", index=False)

print("\nStable area is in units of pi * emittance: a window of n sigma has n^2.")
figure, panels = plt.subplots(1, 4, figsize=(13, 3.2), sharey=True, layout="constrained")
views = [(1, "nominal", 10), (1, "20 sigma", 20), (2, "nominal", 10), (2, "3 sigma", 3)]
for ax, (planes, case, window) in zip(panels, views, strict=True):
    title = f"{('one plane', 'two planes')[planes - 1]}, within {window} sigma"
    part = table[(table["planes"] == planes) & (table["case"] == case)].set_index("lens")
    print(f"\n{title}\n{part.iloc[:, 2:].to_string(float_format='{:.3f}'.format)}")
    colours = ["C0" if name.startswith("mhlens") else "0.6" for name in part.index]
    ax.bar_label(ax.barh(part.index, part["area"], color=colours), fmt="%.3g", padding=2)
    ax.set(title=title, xlabel="stable area / (π emittance)", xlim=(0, 1.2 * window**2))
panels[0].invert_yaxis()
figure.savefig("compare_lenses.png", dpi=110)

for column in ("spread", "area"):
    by_case = table.pivot_table(column, ["planes", "lens"], "case", sort=False)
    print(f"\n{column} under errors")
    print(by_case[["nominal", *ERRORS]].to_string(float_format="{:.3g}".format))
