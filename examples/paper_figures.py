"""Draw our version of each computed figure of arXiv:2311.17616, as PNG files.

python paper_figures.py [NAME ...] [--out DIR]      without names, all of them
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.path import Path as Outline

import mhlens as mh
from mhlens import plot

get = mh.catalog.get
RED, BLUE, BROWN = "#d40000", "#1010d8", "#8a4b00"
FIGURES: dict[str, Callable[[], Figure]] = {}


def figure(draw: Callable[[], Figure]) -> Callable[[], Figure]:
    FIGURES[draw.__name__] = draw
    return draw


def panels(rows: int, columns: int, height: float = 4.1) -> tuple[Figure, Any]:
    size = 4 * columns, height * rows
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)


def portraits(maps: dict[str, mh.Map], periods: float = 1.5, columns: int = 3) -> Figure:
    """Exact tilings where the map is proven integrable, and tracked orbits elsewhere."""
    fig, axes = panels(len(maps) // columns, columns, height=3.3)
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
    maps = {
        "b1 on the torus": get("b1", "cn", torus=True),
        "periodic, with jumps": get("b1", "cn", extension="periodic"),
        "quasiperiodic, central cell": get("b1", "cc"),
        "quasiperiodic, central node": get("b1", "cn"),
    }
    return portraits(maps, columns=2)


@figure
def dynamics() -> Figure:
    kinds = {
        "torus": {"torus": True},
        "quasiperiodic": {"extension": "quasiperiodic"},
        "periodic": {"extension": "periodic"},
    }
    maps = {f"{n}, {kind}": get(n, **how) for n in ("d1", "a1") for kind, how in kinds.items()}
    fig = portraits(maps)
    near, far = (0.6, 0.7**0.5), (2.6, 0.7**0.5)  # a start with few decimals would be periodic
    starts = [near, None, far, near, far, near]
    for ax, m, start in zip(fig.axes, maps.values(), starts, strict=False):
        if start:
            q, p = m.orbits(*start, turns=28)
            ax.plot(q[0], p[0], "o-", color="darkorange", ms=4, lw=0.5)
    return fig


@figure
def torus_maps() -> Figure:
    """The paper's text gives no forces for c, e and f. A search proves these three, and no more."""
    maps = {name: get(name, torus=True) for name in ("a1", "b1", "d1", "T1", "T2", "T3")}
    return portraits({f"{name}: {m.force.notation}": m for name, m in maps.items()})


@figure
def global_locking() -> Figure:
    """Tiles of one colour form a chain of islands, and arrows give the order of the visits."""
    cases = ("a2", None), ("E1", "cc"), ("F1", "cc"), ("b1", "cn"), ("E1", "cn"), ("F1", "dc")
    centres = {None: "cell", "cc": "cell", "cn": "node", "dc": "degenerate cell"}
    fig, axes = panels(2, 3)
    for ax, (name, configuration) in zip(axes.flat, cases, strict=True):
        proof = mh.certify(m := get(name, configuration))
        plot.tessellation(proof, 2.6, levels=0, inset=False, ax=ax)
        ax.set_title(f"{name}: tune 1/{round(1 / m.global_tune)} about a {centres[configuration]}")
        tile = max(proof.separatrices, key=lambda polygon: np.ptp(polygon, axis=0).sum())
        for n, chain in enumerate(chains(m, tile)):
            ax.add_collection(PolyCollection(chain, color=f"C{n + 1}", alpha=0.4, lw=0))
            middles = chain[:, :-1].mean(axis=1)
            if n < 2:
                steps = np.roll(middles, -1, axis=0) - middles
                arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.005}
                ax.quiver(*middles.T, *steps.T, zorder=4, **arrows)
    return fig


def chains(m: mh.Map, tile: np.ndarray, count: int = 4) -> Iterator[np.ndarray]:
    """The chains of this tile's copies that are nearest to the fixed point, in visiting order."""
    copies = tile + m.force.period * np.array(list(product(range(-5, 6), repeat=2)))[:, None]
    middles, outlines = copies[:, :-1].mean(axis=1), [Outline(copy) for copy in copies]
    seen: set[int] = set()
    for first in np.argsort(np.hypot(*(middles - m.fixed_point).T), kind="stable"):
        if first not in seen and count:
            q, p = m.orbits(*middles[first], turns=round(1 / m.global_tune) - 1)
            points = np.column_stack([q[0], p[0]])
            chain = np.argmax([outline.contains_points(points) for outline in outlines], axis=0)
            seen.update(chain)
            if len(set(chain)) > 1:
                count -= 1
                yield copies[chain]


@figure
def diffusion() -> Figure:
    cases = {
        "integrable diffusion": get("a1", extension="periodic"),
        "chaotic diffusion": get("chaotic_diffusion"),
    }
    fig, axes = panels(2, 3)
    for row, (title, m) in zip(axes, cases.items(), strict=True):
        start, size = typical_start(m), m.force.period
        for ax, turns in zip(row, (2000, 10_000, 100_000), strict=True):
            plot.walk(*m.orbits(*start, turns), ax=ax).set_title(f"{title}, {turns:,} turns")
            corner = [m.fixed_point - size] * 2
            ax.add_patch(Rectangle(corner, 2 * size, 2 * size, fill=False, color=BROWN))
            ax.set_aspect("equal", adjustable="datalim")
    return fig


def typical_start(m: mh.Map) -> np.ndarray:
    """Of the seeded orbits that leave their cell, the one whose reach is the median.

    A start with few decimals will not do: it is periodic on the torus, and may fly on the plane.
    """
    size = m.force.period
    starts = m.fixed_point + size * np.random.default_rng(0).uniform(-0.5, 0.5, (101, 2))
    reach = np.array([abs(m.orbits(*start, 100_000)[0] - start[0]).max() for start in starts])
    spreading = [n for n in np.argsort(reach) if reach[n] > 2 * size]
    return starts[spreading[len(spreading) // 2]]


@figure
def three_spectra() -> Figure:
    """Red marks what bounds the chaos, and magenta the chains of islands within it."""
    cell, sea = get("chaos_in_cell"), get("chaotic_diffusion")
    maps = {"integrable": get("b2", "cc", m=-1), "chaos in cell": cell, "chaotic diffusion": sea}
    fig = spectra(maps)
    in_cell, in_sea = fig.axes[3], fig.axes[6]
    for ax in in_cell, in_sea:  # the tracked separatrices give way to exact ones
        for line in ax.lines:
            line.set_visible(line.get_color() != RED)

    net = [(-2, 1), (0, 2), (1, 1), (2, 0), (1, -2), (0, -1), (-2, -2), (-1, 0), (-2, 1)]
    sides = np.linspace(net[:-1], net[1:], 9).reshape(-1, 2)
    assert all(cell.period(q, p) == 4 for q, p in sides)
    repeat(in_cell, cell, np.array(net, dtype=float))
    islands(in_cell, cell, {(1, 2): "k", (1, 3): "magenta"})

    # The second kind of tile is the central one of the same force, lifted by a period.
    lifted = mh.Map(mh.PiecewiseLinear(sea.force.slopes, sea.force.lengths, sea.force.shift + 5))
    for m in sea, lifted:
        curve = mh.last_invariant_curve(m, turns=20_000)
        repeat(in_sea, sea, np.column_stack([curve.q, curve.p]))
    islands(in_sea, sea, {(2, 9): "magenta"})
    return fig


def repeat(ax: Axes, m: mh.Map, outline: np.ndarray) -> None:
    """Draw a separatrix in every cell."""
    copies = outline + m.force.period * np.array(list(product(range(-3, 4), repeat=2)))[:, None]
    ax.add_collection(LineCollection(copies, colors=RED, lw=1.2, zorder=3), autolim=False)


def islands(ax: Axes, m: mh.Map, colours: dict[tuple[int, int], str]) -> None:
    """Draw the segments of periodic points with these tunes, which lie along symmetry lines."""
    for row in mh.mode_locking(m).itertuples():
        if colour := colours.get((row.numerator, row.denominator)):
            ends = m.symmetry_line(np.linspace(row.s_min, row.s_max, 50), row.line)
            ax.plot(*m.orbits(*ends, row.denominator - 1), color=colour, lw=2, zorder=4)


@figure
def exact_spectra() -> Figure:
    return spectra({"G": get("G"), "a2, l = 1": get("a2"), "F1 cc": get("F1")})


@figure
def catalogue() -> Figure:
    names = "a1", "b1", "d1", "G", "alpha3", "F1", "a2", "E1", "b2"
    return portraits({name: get(name) for name in names}, 1.1)


@figure
def families() -> Figure:
    """Each family's tiles as one length changes, and its tunes on both symmetry lines."""
    short, long = ("1/4", 1, 2, 5), (1, "3/2", 2, 5)
    cases = [("alpha3", "l1", long), ("F1", "l3", short), ("a2", "l", short)]
    cases += [("E1", "l4", short), ("b2", "l4", long)]
    grid = {"width_ratios": [3.4, 1, 1]}
    fig, axes = plt.subplots(5, 3, figsize=(13, 11), layout="constrained", **grid)
    for (tiles, *curves), (name, key, values) in zip(axes, cases, strict=True):
        proofs = {f"{key} = {x}": mh.certify(get(name, **{key: x})) for x in values}
        plot.tile_family(proofs, ax=tiles).set_ylabel(name, size="x-large")
        for line, ax in enumerate(curves, start=1):
            for label, proof in proofs.items():
                rows = proof.spectrum(line).drop(columns="status").astype(float)
                s = np.linspace(rows.s_min, rows.s_max, 30, axis=1).T
                a0, a1, b0, b1 = rows[["a0", "a1", "b0", "b1"]].to_numpy().T
                tunes, size = (a0 + a1 * s) / (b0 + b1 * s), proof.map.force.period
                ax.plot(s.T.ravel() / size, tunes.T.ravel(), lw=1.2, label=label)
            ax.set(xlabel=f"s / L on line {line}", ylabel="tune" if line == 1 else "")
        curves[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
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
    """Level sets of the invariant, and orbits that lie on them.

    At δ = 1 the map is linear, and permutes q, p and p - q up to sign. So it also keeps the
    greatest of their distances from a whole period, whose level sets are polygons.
    """
    fig, axes = panels(1, 3)
    span = -2 * np.pi, 2 * np.pi
    q, p = np.meshgrid(*[np.linspace(*span, 401)] * 2)
    s, style = np.linspace(0.3, 2.7, 5), {"linestyles": "solid", "linewidths": 0.7}
    for ax, delta in zip(axes.flat, (0.8, 1, 1.2), strict=True):
        force = mh.Suris(delta)
        if delta == 1:
            level = abs((np.array([q, p, p - q]) + np.pi) % (2 * np.pi) - np.pi).max(axis=0)
            ax.contour(q, p, level, s, colors="k", **style)
            ax.plot(*map(np.ravel, mh.Map(force).orbits(s, s / 3, 6)), "k.", ms=3)
        else:
            levels = np.union1d(force.invariant(s, -s / 2).round(9), np.linspace(-3, 0, 7))
            ax.contour(q, p, force.invariant(q, p), levels, colors=BLUE, **style)
            saddles = np.sort([-2 + delta, -delta]) + 1e-9
            ax.contour(q, p, force.invariant(q, p), saddles, colors=RED, **style)
            ax.plot(*map(np.ravel, mh.Map(force).orbits(s, -s / 2, 30)), "k.", ms=3)
        net = {"color": RED, "lw": 1.1} if delta == 1 else {"color": BROWN, "lw": 0.7, "ls": "--"}
        for offset in np.pi * np.array([-3, -1, 1, 3]):
            for point, slope in ((0, offset), 0), ((offset, 0), np.inf), ((0, offset), 1):
                ax.axline(point, slope=slope, **net)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(FIGURES)}")
    parser.add_argument("--quick", action="store_true", help="without names, two figures, not all")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    args = parser.parse_args()
    if unknown := set(args.names) - set(FIGURES):
        parser.error(f"no figure is named {unknown.pop()}: choose from {', '.join(FIGURES)}")
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.names or (["extensions", "torus_maps"] if args.quick else FIGURES):
        FIGURES[name]().savefig(path := args.out / f"{name}.png", dpi=100)
        plt.close()
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
