"""Draw our version of each computed figure of arXiv:2311.17616, as PNG files in this folder.

python paper_figures.py [NAME ...]      without names, all of them
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import mhlens as mh
from mhlens import plot

get = mh.catalog.get
FIGURES: dict[str, Callable[[], Figure]] = {}


def figure(draw: Callable[[], Figure]) -> Callable[[], Figure]:
    FIGURES[draw.__name__] = draw
    return draw


def panels(rows: int, columns: int, height: float = 4.1) -> tuple[Figure, Any]:
    size = 4 * columns, height * rows
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)


def portraits(maps: dict[str, mh.Map], periods: float = 1.5) -> Figure:
    """Exact tilings where the map is proven integrable, and tracked orbits elsewhere."""
    fig, axes = panels(len(maps) // 3, 3)
    for ax, (title, m) in zip(axes.flat, maps.items(), strict=True):
        plot.portrait(m, periods, ax=ax).set(title=title, xlabel="", ylabel="")
    return fig


def spectra(maps: dict[str, mh.Map]) -> Figure:
    fig, axes = panels(len(maps), 3)
    for (left, *others), (title, m) in zip(axes, maps.items(), strict=True):
        plot.portrait(m, ax=left).set_title(title)
        plateaus = mh.mode_locking(m)
        for line, ax in enumerate(others, start=1):
            plot.spectrum(mh.spectrum(m, line, samples=1000), plateaus, ax=ax)
    return fig


@figure
def extensions() -> Figure:
    fig, axes = panels(1, 3, height=3)
    for ax, extension in zip(axes.flat, ("linear", "periodic", "quasiperiodic"), strict=True):
        force = mh.parse_force("[{1,1},{-1,1},{3,1};1/2]", extension)
        plot.force(force, ax=ax).set_title(extension)
    fig.suptitle(force.notation)
    return fig


@figure
def unwrappings() -> Figure:
    return portraits(
        {
            "b1 on the torus": get("b1", "cn", torus=True),
            "quasiperiodic, central cell": get("b1", "cc"),
            "quasiperiodic, central node": get("b1", "cn"),
        }
    )


@figure
def dynamics() -> Figure:
    kinds = {
        "torus": {"torus": True},
        "quasiperiodic": {"extension": "quasiperiodic"},
        "periodic": {"extension": "periodic"},
    }
    maps = {f"{n}, {kind}": get(n, **how) for n in ("d1", "a1") for kind, how in kinds.items()}
    fig = portraits(maps)
    starts = [(0.6, 0.9), None, (2.6, 0.9), (0.6, 0.9), (2.6, 0.9), (0.6, 0.9)]
    for ax, m, start in zip(fig.axes, maps.values(), starts, strict=False):
        if start:
            q, p = m.orbits(*start, turns=28)
            ax.plot(q[0], p[0], "o-", color="darkorange", ms=4, lw=0.5)
    return fig


@figure
def torus_maps() -> Figure:
    """The paper does not give these forces, so they come from a search."""
    found = mh.search(2, range(-2, 3), max_length=1, torus=True, screen=False)
    proven = found.query("verdict == 'integrable'")["force"].head(6)
    return portraits({text: mh.Map(mh.parse_force(text), torus=True) for text in proven})


@figure
def global_locking() -> Figure:
    maps = {"a2": get("a2"), "E1 cc": get("E1"), "F1 cc": get("F1")}
    fig, axes = panels(1, 3)
    for ax, (name, m) in zip(axes.flat, maps.items(), strict=True):
        period, size = round(1 / m.global_tune), m.force.period
        plot.tessellation(mh.certify(m), 2.6, levels=0, inset=False, ax=ax)
        ax.set_title(f"{name}: chains of {period} tiles")
        for cells, colour in ((1, 0), "C1"), ((2, 1) if period > 3 else (1, 1), "C4"):
            centre = m.fixed_point + size * np.array(cells)
            cloud = centre[:, None] + np.linspace(0, 0.3 * size, 40) * [[1], [0]]
            ax.plot(*map(np.ravel, m.orbits(*cloud, turns=600)), ".", ms=0.6, color=colour)
            q, p = (x[0] for x in m.orbits(*centre, turns=period))
            steps = q[:-1], p[:-1], np.diff(q), np.diff(p)
            ax.quiver(*steps, angles="xy", scale_units="xy", scale=1, width=0.005, zorder=4)
    return fig


@figure
def diffusion() -> Figure:
    cases = {
        "integrable diffusion": (get("a1", extension="periodic"), (0.2468, 0.01)),
        "chaotic diffusion": (get("chaotic_diffusion"), (0.7, 3.01)),
    }
    fig, axes = panels(2, 3)
    for row, (title, (m, start)) in zip(axes, cases.items(), strict=True):
        for ax, turns in zip(row, (2000, 10_000, 100_000), strict=True):
            plot.walk(*m.orbits(*start, turns), ax=ax).set_title(f"{title}, {turns:,} turns")
            ax.set_aspect("equal", adjustable="datalim")
    return fig


@figure
def three_spectra() -> Figure:
    return spectra(
        {
            "integrable": get("b2", "cc", m=-1),
            "chaos in cell": get("chaos_in_cell"),
            "chaotic diffusion": get("chaotic_diffusion"),
        }
    )


@figure
def exact_spectra() -> Figure:
    return spectra({"G": get("G"), "a2, l = 1": get("a2"), "F1 cc": get("F1")})


@figure
def catalogue() -> Figure:
    names = "a1", "b1", "d1", "G", "alpha3", "F1", "a2", "E1", "b2"
    return portraits({name: get(name) for name in names}, 1.1)


@figure
def families() -> Figure:
    fig, axes = plt.subplots(3, figsize=(10, 8), layout="constrained")
    for ax, (name, key) in zip(axes, [("a2", "l"), ("F1", "l3"), ("E1", "l4")], strict=True):
        maps = {f"{name}, {key} = {x}": get(name, **{key: x}) for x in ("1/4", 1, 2, 5)}
        plot.tile_family({label: mh.certify(m) for label, m in maps.items()}, ax=ax)
    return fig


@figure
def unlisted() -> Figure:
    """The families that the paper does not have, at their default parameters."""
    rows = mh.catalog.table().query("not in_paper")
    fig, axes = plt.subplots(3, 5, figsize=(13, 8.2), layout="constrained")
    for ax, row in zip(axes.flat, rows.itertuples(), strict=True):
        proof = mh.certify(get(row.name, row.configuration or None))
        plot.tessellation(proof, 0.7, levels=1, inset=False, ax=ax)
        ax.set(title=f"{row.name} {row.configuration}", xlabel="", ylabel="", xticks=[], yticks=[])
    return fig


@figure
def integrable_set() -> Figure:
    """Lines that are proven as wholes, over a grid of single maps."""
    family, top = "[{0,1},{1,a},{2,1},{1,b};-a]", 10
    lines = {  # b = slope * a + offset, from a = start on
        "a2": (1, 0, 0),
        "N6": (1, 1, 2),
        "N7": (1, 2, 3),
        "N8": (1, 3, 5),
        "N9": (1.5, 0.5, 2),
        "N10": (2, 0, 2),
        "N1": (2, 1, 1),
    }
    fig, ax = plt.subplots(figsize=(9.6, 6), layout="constrained")
    for name, (slope, offset, start) in lines.items():
        proof = mh.certify_family(family, f"b == {slope} * a + {offset} and a >= {start}")
        if proof.verdict != "integrable":
            raise RuntimeError(f"{name} is {proof}")
        a = np.array([start, top + 1])
        label = f"{name}: {proof.where}"
        (drawn,) = ax.plot(a, slope * a + offset, marker="o", ms=7, label=label)
        ax.plot(slope * a + offset, a, marker="o", ms=7, color=drawn.get_color())

    # Swapping a and b gives the twin map, so half of the grid is enough.
    points = defaultdict(list)
    for a, b in combinations_with_replacement([Fraction(n, 3) for n in range(3 * top + 1)], 2):
        pieces = [piece for piece in ((0, 1), (1, a), (2, 1), (1, b)) if piece[1]]
        force = mh.PiecewiseLinear(*zip(*pieces, strict=True), -a)
        points[mh.certify(force).verdict] += [(a, b), (b, a)]
    styles = {"integrable": ("k", 9), "not_integrable": ("0.75", 3), "undecided": ("red", 20)}
    for verdict, found in points.items():
        colour, size = styles[verdict]
        label = f"single map: {verdict.replace('_', ' ')}"
        ax.scatter(*np.array(found, dtype=float).T, s=size, c=colour, label=label, zorder=3)
    span = -0.2, top + 0.2
    ax.set(title=family, xlabel="a", ylabel="b", xlim=span, ylim=span, aspect="equal")
    fig.legend(loc="outside right center", frameon=False)
    return fig


@figure
def suris() -> Figure:
    """Level sets of the invariant, and orbits that lie on them."""
    fig, axes = panels(1, 3)
    span = -2 * np.pi, 2 * np.pi
    grid = np.meshgrid(*[np.linspace(*span, 400)] * 2)
    for ax, delta in zip(axes.flat, (0.8, 1, 1.2), strict=True):
        force, s = mh.Suris(delta), np.linspace(0.3, 2.7, 5)
        levels = np.union1d(force.invariant(s, -s / 2).round(9), np.linspace(-3, 0, 7))
        style = {"linestyles": "solid", "linewidths": 0.7}
        ax.contour(*grid, force.invariant(*grid), levels, colors="#1010d8", **style)
        ax.contour(*grid, force.invariant(*grid), [-2 + delta + 1e-9], colors="#d40000", **style)
        ax.plot(*map(np.ravel, mh.Map(force).orbits(s, -s / 2, 30)), "k.", ms=3)
        ax.set(title=f"Suris, δ = {delta}", aspect="equal", xlim=span, ylim=span)
    return fig


@figure
def smoothing() -> Figure:
    forces = {
        "Δ[q + 1] + q": mh.Trapezoid(0.1, phase=1, mean_slope=1),
        "Δ[q]": mh.Trapezoid(0.1),
        "Π[q]": mh.SquareWave(0.1),
    }
    return portraits({f"{name}, ε = 0.1": mh.Map(f) for name, f in forces.items()}, 1)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FIGURES):
        sys.exit(f"no figure is named {unknown.pop()}: choose from {', '.join(FIGURES)}")
    for name in sys.argv[1:] or FIGURES:
        FIGURES[name]().savefig(f"{name}.png", dpi=100)
        plt.close()
        print(f"wrote {name}.png")
