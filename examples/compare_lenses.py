"""Round and vacuum lenses, an octupole and xtrack's NonLinearLens, at equal tune spread.

    python compare_lenses.py
    python compare_lenses.py line_and_particle.json --at 0    # with a lattice's betas there

Each goes into a linear ring and is set to the same spread in y, the plane in which a
NonLinearLens has no singularity. xtrack then tracks it with x at rest, and in both planes, and a
fast ring finds its dynamic aperture. At a flat place the other plane's beta is 20 times
smaller. It writes compare_lenses.csv and compare_lenses.png into the folder --out.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xtrack as xt
from scipy.optimize import brentq

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="an xtrack line, as JSON; by default betas are 10 m")
parser.add_argument("--at", type=float, default=0.0, help="the lens's position in it, in metres")
parser.add_argument("--quick", action="store_true", help="one lens, with few orbits and turns")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for its files")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
OTHER_BETA = BETA = 10.0
if args.lattice:
    lattice = xt.load(args.lattice)
    lattice.insert("lens_here", xt.Marker(), at=args.at)
    twiss = lattice.twiss(method="4d")
    OTHER_BETA, BETA = twiss["betx", "lens_here"], twiss["bety", "lens_here"]

SPREAD, EMITTANCE = 0.03, 2e-6
SIGMA = math.sqrt(EMITTANCE * BETA)
OTHER_TUNES = (0.11, 0.38)  # a lens that leaves the x tune free takes the better of these
FLAT = 0.05  # the ratio of the betas at a flat place
LONG = 200 if args.quick else 100_000  # turns
EFFORT = {"samples": 16, "turns": 200} if args.quick else {"samples": 512, "turns": 1000}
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
    other_tune: float | None = None
    other_beta: float = OTHER_BETA
    slices: int = 1

    def line(self, phase: float = 0.0, gain: float = 1.0, offset: float = 0.0) -> xt.Line:
        elements, other_tune = [], self.other_tune or OTHER_TUNES[-1]
        for _ in range(self.slices):
            lens = self.lens(gain / self.slices)
            lens.shift_y = offset
            elements += [lens, mh.MHRotation(other_tune / self.slices, self.other_beta)]
            elements += [mh.MHRotation(self.tune / self.slices, BETA, plane="y")]
        elements += [mh.MHRotation(phase, BETA, plane="y")]
        return xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))


def assess(line: xt.Line, **options: Any) -> mh.design.Assessment:
    return mh.design.assess(line, EMITTANCE, "y", **EFFORT | options)


def at_spread(model: Callable[[float], Model], low: float, high: float) -> Model:
    """The model whose one parameter, within this range, gives the spread."""

    def excess(value: float) -> float:
        return assess(model(value).line(), samples=1, turns=400).spread - SPREAD

    return model(brentq(excess, low, high, rtol=2e-3))


def electron_lens(force: Callable[[float], mh.Force], size: float, tune: float) -> Model:
    """An electron beam of this size in sigmas, at equal tunes and betas, with no linear term."""

    def model(a: float) -> Model:
        return Model(
            lambda gain: mh.MHRoundLens(force(a), size * SIGMA, gain / BETA), tune, tune, BETA
        )

    return at_spread(model, 0.05, 1.0)


def at_flat_place(force: mh.Force, vacuum: bool) -> Model:
    """A force whose global tune is 1/4, round or in vacuum. Its scale gives the spread."""

    def lens(scale: float, gain: float) -> xt.BeamElement:
        if vacuum:
            return mh.MHLens(force, "y", scale, gain / BETA, vacuum=True)
        return mh.MHRoundLens(force, scale, gain / BETA)

    def model(scale: float) -> Model:
        return Model(partial(lens, scale), 0.25, other_beta=FLAT * BETA)

    return at_spread(model, 1.5 * SIGMA, 8 * SIGMA)


def designed(design: mh.design.Design) -> Model:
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

    return at_spread(model, SIGMA, 16 * SIGMA)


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


def rivals() -> dict[str, Model]:
    optics = mh.design.Optics(tune=0.25, beta=BETA, other_beta=OTHER_BETA)
    request = {"plane": "y", "vacuum": True, "families": "suris", "verify": False}
    weakest, wide = (
        mh.design.find_lens(optics, SPREAD, EMITTANCE, half_gap=gap, **request)
        for gap in (0.0, 2.5 * SIGMA)
    )
    print(weakest, wide, sep="\n\n", end="\n\n")
    same, best = octupole(weakest.octupoles[:2]), octupole(weakest.octupoles)
    papers = {
        "Suris": wide.force,
        "Π": mh.SquareWave(2.5),
        "Δ": mh.Trapezoid(0.3, phase=1.5, shift=-0.5),  # odd about its fixed point
    }
    return {
        "round Gaussian": electron_lens(mh.GaussianBeam, 1.2, 0.25),
        "round Gaussian at 0.24": electron_lens(mh.GaussianBeam, 1.2, 0.24),
        **{
            f"{geometry} {name}, flat": at_flat_place(force, geometry == "vacuum")
            for geometry in ("round", "vacuum")
            for name, force in papers.items()
        },
        "vacuum Suris, weakest": designed(weakest),
        "vacuum Suris, wide gap": designed(wide),
        f"octupole at {same.tune:.2f}": same,
        f"octupole at {best.tune:.2f}, its best": best,
        "NonLinearLens, one": replace(
            danilov_nagaitsev(0.25, 0.2, other_tune=0.19), other_tune=None
        ),
        # As it is meant to be used: a long insert, with equal tunes and betas.
        "NonLinearLens, 10 slices": danilov_nagaitsev(
            0.3, 0.4, other_tune=0.3, other_beta=BETA, slices=10
        ),
    }


models = {"round McMillan": electron_lens(mh.McMillan, 2.0, 0.25)}
if not args.quick:
    models |= rivals()

rows, apertures = [], {}
for name, model in models.items():
    if model.other_tune is None:
        model = max((replace(model, other_tune=tune) for tune in OTHER_TUNES), key=rough_area)
    rows.append(row(name, "20 sigma", model.line(), False, window=20))
    rows.append(row(name, "3 sigma", model.line(), True, window=3))
    rays = mh.design.dynamic_aperture(mh.fast_ring(model.line(), EMITTANCE), EMITTANCE, turns=LONG)
    apertures[name] = rays["aperture"].min()
    for both in (False, True):
        rows.append(row(name, "nominal", model.line(), both))
        rows += [row(name, case, model.line(**error), both) for case, error in ERRORS.items()]
    print(f"tracked {name}, at the x tune {model.other_tune}", flush=True)
table = pd.DataFrame(rows)
table.to_csv(args.out / "compare_lenses.csv", index=False)

print("\nStable area is in units of pi * emittance: a window of n sigma has n^2.")
figure, panels = plt.subplots(1, 4, figsize=(13, 5), sharey=True, layout="constrained")
views = [(1, "nominal", 10), (1, "20 sigma", 20), (2, "nominal", 10), (2, "3 sigma", 3)]
colour = {"round": "C0", "vacuum": "C1"}
for ax, (planes, case, window) in zip(panels, views, strict=True):
    title = f"{('one plane', 'two planes')[planes - 1]}, within {window} sigma"
    part = table[(table["planes"] == planes) & (table["case"] == case)].set_index("lens")
    print(f"\n{title}\n{part.iloc[:, 2:].to_string(float_format='{:.3f}'.format)}")
    colours = [colour.get(name.split()[0], "0.6") for name in part.index]
    ax.bar_label(ax.barh(part.index, part["area"], color=colours), fmt="%.3g", padding=2)
    ax.set(title=title, xlabel="stable area / (π emittance)", xlim=(0, 1.2 * window**2))
panels[0].invert_yaxis()
figure.savefig(args.out / "compare_lenses.png", dpi=110)

print(f"\nThe least dynamic aperture over {LONG:,} turns, in sigma; the scan ends at 20")
print(pd.Series(apertures).to_string(float_format="{:.1f}".format))

for column in ("spread", "area"):
    by_case = table.pivot_table(column, ["planes", "lens"], "case", sort=False)
    print(f"\n{column} under errors")
    print(by_case[["nominal", *ERRORS]].to_string(float_format="{:.3g}".format))
