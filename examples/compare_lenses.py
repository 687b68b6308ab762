"""Our lens against an octupole and xtrack's NonLinearLens, at equal tune spread.

    python compare_lenses.py

Each goes into a linear ring and is set to the same spread in y, the plane in which a
NonLinearLens has no singularity. xtrack then tracks it with x at rest, and in both planes. It
writes compare_lenses.csv and compare_lenses.png into the current folder.
"""

import math
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
import xtrack as xt

import mhlens as mh

SPREAD, EMITTANCE, BETA = 0.03, 2e-6, 10.0
SIGMA = math.sqrt(EMITTANCE * BETA)
TUNES = (0.05, 0.08, 0.12, 0.26, 0.30, 0.34)  # the octupole takes the best of these
OTHER_TUNES = (0.11, 0.19, 0.31, 0.38)  # and every single lens the best of these, in x
ERRORS = {
    "tune +0.01": {"phase": 0.01},
    "tune -0.01": {"phase": -0.01},
    "strength +10%": {"gain": 1.1},
    "offset 0.5 sigma": {"offset": SIGMA / 2},
}


def ring(lens, tune, other_tune=0.38, slices=1, phase=0.0, gain=1.0, offset=0.0):
    """``lens(gain)``, in equal slices at equal steps of phase; then the tune's error."""
    elements = []
    for _ in range(slices):
        elements += [mh.MHRotation(other_tune / slices, BETA), lens(gain / slices)]
        elements[-1].shift_y = offset
        elements += [mh.MHRotation(tune / slices, BETA, plane="y")]
    elements += [mh.MHRotation(phase, BETA, plane="y")]
    return xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))


def assess(line, samples=512, turns=1000, **options):
    return mh.design.assess(line, EMITTANCE, "y", samples=samples, turns=turns, **options)


def with_spread(build, setting):
    """The ring ``build(setting)`` whose spread, which is about proportional to it, is SPREAD."""
    for _ in range(20):
        ratio = SPREAD / assess(build(setting)(), samples=1, turns=400).spread
        if abs(ratio - 1) < 0.005:
            return build(setting)
        setting *= ratio
    raise RuntimeError("the spread did not converge")


def ours(**limits):
    optics = mh.design.Optics(tune=0.25, beta=BETA)
    design = mh.design.find_lens(
        optics, SPREAD, EMITTANCE, plane="y", vacuum=True, families=["suris", "pi"], **limits
    )
    stored = design.ring.lens.to_dict()

    def lens(gain):
        return mh.MHLens.from_dict(stored | {"strength": gain * stored["strength"]})

    return design, partial(ring, lens, design.optics.tune)


def octupole(tune):
    """Its tune rises with amplitude. A falling one is the same at 1/2 less the tune."""

    def build(k3l):
        return partial(ring, lambda gain: xt.Multipole(knl=[0, 0, 0, gain * k3l]), tune)

    return with_spread(build, 32 * math.pi * SPREAD / (9 * EMITTANCE * BETA**2))


def danilov_nagaitsev(tune, t, **options):
    """The strength t is fixed, and the distance c to the singularities gives the spread."""

    def build(setting):
        c = SIGMA / math.sqrt(setting)
        knll = -t * c**2 * 2 * math.pi * tune / BETA
        return partial(
            ring, lambda gain: xt.NonLinearLens(knll=gain * knll, cnll=c), tune, **options
        )

    return with_spread(build, 0.02)


def row(name, case, line, both, **options):
    found = assess(line, both=both, **options)
    figures = ("spread", "other_spread", "chaotic_share", "lost_share", "undecided_share")
    return (
        {"lens": name, "planes": 1 + both, "case": case}
        | {figure: getattr(found, figure) for figure in figures}
        | {"area": found.stable_area / (math.pi * EMITTANCE), "status": found.status}
    )


design, weakest = ours()
octupoles = {tune: octupole(tune) for tune in TUNES}
best = max(TUNES, key=lambda tune: assess(octupoles[tune](), window=20).stable_area)
rings = {
    "mhlens, weakest": weakest,
    "mhlens, 3 sigma gap": ours(half_gap=3 * SIGMA)[1],
    f"octupole at {design.tune:.2f}": octupole(design.tune),
    f"octupole at {best:.2f}, its best": octupoles[best],
    "NonLinearLens, one": danilov_nagaitsev(0.25, 0.15),
    # As it is meant to be used: a long insert with equal tunes, at IOTA's strength.
    "NonLinearLens, 10 slices": danilov_nagaitsev(0.3, 0.4, other_tune=0.3, slices=10),
}

rows = []
for name, build in rings.items():
    if "other_tune" not in build.keywords:
        areas = {q: assess(build(other_tune=q), 256, both=True).stable_area for q in OTHER_TUNES}
        build = partial(build, other_tune=max(areas, key=areas.get))
    rows.append(row(name, "20 sigma", build(), False, window=20))
    for both in (False, True):
        rows.append(row(name, "nominal", build(), both))
        rows += [row(name, case, build(**error), both) for case, error in ERRORS.items()]
    print(f"tracked {name}, with x tune {build.keywords['other_tune']}", flush=True)
table = pd.DataFrame(rows)
table.to_csv("compare_lenses.csv", index=False)

print("\nStable area is in units of pi * emittance: the 10 sigma window has 100.")
for (planes, case), part in table[~table["case"].isin(ERRORS)].groupby(["planes", "case"]):
    print(f"\n{planes} plane(s), {case}")
    print(
        part.drop(columns=["planes", "case"]).to_string(index=False, float_format="{:.3f}".format)
    )
by_case = table[table["case"] != "20 sigma"].set_index(["planes", "lens", "case"])
for figure in ("spread", "area"):
    print(f"\n{figure} under errors")
    print(by_case[figure].unstack(sort=False).to_string(float_format="{:.3g}".format))

figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
views = [(1, "nominal", 10), (1, "20 sigma", 20), (2, "nominal", 10)]
for ax, (planes, case, window) in zip(panels, views, strict=True):
    part = table[(table["planes"] == planes) & (table["case"] == case)][::-1]
    colours = ["C0" if name.startswith("mhlens") else "0.6" for name in part["lens"]]
    ax.bar_label(ax.barh(part["lens"], part["area"], color=colours), fmt="%.0f", padding=2)
    ax.set(xlabel="stable area / (π emittance)", xlim=(0, 1.12 * window**2))
    ax.set_title(f"{('one plane', 'two planes')[planes - 1]}, within {window} σ")
figure.savefig("compare_lenses.png", dpi=110)
