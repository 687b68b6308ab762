"""Chaotic volume under three rules for rounding a polygon's corners, over the paper's maps.

Writes smoothing_rules.csv and smoothing_rules.png, and prints tables of the cause of Δ's chaos,
the rules at equal corner width, and the rules at equal highest harmonic. It takes a few minutes.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mhlens as mh

Array = NDArray[np.float64]
POLYGONS = {"Δ": mh.parse_force("[{0,1},{1,1},{0,1},{-1,1};0]")} | {
    name: mh.catalog.get(name).force for name in ("G", "a1", "a2", "b1", "b2", "E1", "alpha3")
}
COLOURS = {"Δ's formula": "#d40000", "local": "#f0a000", "logistic": "#1010d8"}


def one_period(f: mh.Force) -> Array:
    return np.linspace(0, f.period, 2**14, endpoint=False)


def tilted(f: mh.Force, factor: float, values: Array | None = None) -> mh.Force:
    """The force, or these values of it over `one_period`, with its wave scaled by the factor."""
    q = one_period(f)
    wave = (f(q) if values is None else values) - f.mean_slope * q
    scaled = f.mean_slope * q + wave.mean() + factor * (wave - wave.mean())
    return mh.PiecewisePolynomial.from_samples(q, scaled, period=f.period, rise=f.rise)


def like_delta(polygon: mh.Force, width: float) -> mh.Force:
    """Δ's formula for any polygon. For Δ's own it is `Trapezoid(width**2)`.

    With k = 1 - ε, each corner |r| becomes (2/πk) arccos(k cos(πr/2)) within 1 of it, less a
    constant that joins it on. Then the whole wave shrinks by k.
    """
    q, k = one_period(polygon), 1 - width**2
    values = polygon(q)
    for corner in polygon.kinks:
        kink = polygon.slope(corner + 1e-6) - polygon.slope(corner - 1e-6)
        for lap in (-1, 0, 1):
            r = np.minimum(abs(q - corner - lap * polygon.period), 1)
            values += kink / 2 * (1 - r - 2 / (np.pi * k) * np.arcsin(k * np.cos(np.pi * r / 2)))
    return tilted(polygon, k, values)


def truncated(f: mh.Force, harmonics: int) -> mh.Force:
    """The force's first harmonics, as a fine spline, which is quicker to iterate than their sum."""
    q = one_period(f)
    c = np.fft.rfft(f(q) - f.mean_slope * q)[: harmonics + 1] * 2 / len(q)
    return mh.Harmonics(-c.imag[1:], c.real[1:], f.period, f.mean_slope, c.real[0] / 2).sample(4096)


RULES: dict[str, Callable[[mh.Force, float], mh.Force]] = {
    "Δ's formula": like_delta,
    "local": mh.smooth,
    "logistic": partial(mh.smooth, rule="logistic"),
}


def cases(quick: bool) -> Iterator[tuple[str, str, str, float, int, mh.Force]]:
    """The study, map, rule, width, highest harmonic (0 for all) and force of each run."""
    widths = (0.3, 0.1) if quick else (0.3, 0.1, 0.03, 0.01)
    for width in widths:
        tilt, delta = 1 - 2 * width**2, mh.Trapezoid(width**2)
        rounded = {rule: RULES[rule](POLYGONS["Δ"], width) for rule in ("local", "logistic")}
        yield "cause", "Δ", "Δ", width, 0, delta
        yield "cause", "Δ", "Δ, tilt undone", width, 0, tilted(delta, 1 / tilt)
        for rule, force in rounded.items():
            yield "cause", "Δ", rule, width, 0, force
            yield "cause", "Δ", f"{rule}, tilted", width, 0, tilted(force, tilt)
    for name, polygon in list(POLYGONS.items())[: 2 if quick else None]:
        for rule, build in RULES.items():
            for width in widths:
                yield "width", name, rule, width, 0, build(polygon, width)
            for harmonics in (16,) if quick else (16, 32):
                for width in (0.5, 0.3, 0.15):
                    force = truncated(build(polygon, width), harmonics)
                    yield "harmonics", name, rule, width, harmonics, force


def measure(force: mh.Force, samples: int, turns: int) -> dict[str, float]:
    """Shares of the torus in per cent, and the range of tunes that is left in the central cell."""
    volume = mh.chaotic_volume(mh.Map(force, torus=True), samples, turns)
    tunes = mh.spectrum(mh.Map(force), samples=128, turns=2000).tune
    shares = "chaotic", "chaotic_low", "chaotic_high", "undecided"
    spread = tunes.max() - tunes.min()
    return {name: 100 * getattr(volume, name) for name in shares} | {"tune_spread": spread}


def draw(by_width: pd.DataFrame, best: pd.DataFrame, least: float) -> plt.Figure:
    """Shares of zero are drawn on the axis, below which one orbit of the samples would lie."""
    names = list(by_width["map"].unique())
    figure = plt.figure(figsize=(11, 7.5), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(2, 1))
    panels = top.subplots(2, -(-len(names) // 2), sharex=True, sharey=True, squeeze=False).ravel()
    bars = bottom.subplots(1, best["harmonics"].nunique(), sharey=True, squeeze=False)[0]

    def points(ax: plt.Axes, x: Array, rows: pd.DataFrame, rule: str, style: str) -> None:
        errors = [rows.chaotic - rows.chaotic_low, rows.chaotic_high - rows.chaotic]
        ax.errorbar(x, rows.chaotic, errors, fmt=style, ms=4, color=COLOURS[rule], label=rule)
        ax.set_yscale("symlog", linthresh=least, linscale=0.4)
        ax.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
        ax.set_ylim(-least / 4, 100)
        ax.grid(alpha=0.25)

    for ax, name in zip(panels, names, strict=False):
        for rule, rows in by_width[by_width["map"] == name].groupby("rule", sort=False):
            points(ax, rows.width, rows, rule, "o-")
        ax.set(xscale="log", title="Δ's polygon" if name == "Δ" else name)
    for ax, (harmonics, group) in zip(bars, best.groupby("harmonics"), strict=True):
        for shift, rule in enumerate(RULES, start=-1):
            rows = group[group.rule == rule].set_index("map").loc[names]
            points(ax, np.arange(len(names)) + 0.2 * shift, rows, rule, "o")
        ax.set_xticks(range(len(names)), names)
        ax.set_title(f"{harmonics} harmonics, each rule at its best width")
    top.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    top.supxlabel("corner width", fontsize="medium")
    figure.supylabel("chaotic share of the torus, %", fontsize="medium")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two maps, and few short orbits")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder to write to")
    args = parser.parse_args()
    samples, turns = (128, 2000) if args.quick else (2048, 100_000)
    labels = "study", "map", "rule", "width", "harmonics"
    table = pd.DataFrame(
        dict(zip(labels, case, strict=True)) | measure(force, samples, turns)
        for *case, force in cases(args.quick)
    )
    cause, by_width, cut = (table[table.study == each] for each in table.study.unique())
    best = cut.loc[cut.groupby(["map", "rule", "harmonics"], sort=False).chaotic.idxmin()]
    args.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(args.out / "smoothing_rules.csv", index=False)
    draw(by_width, best, 100 / samples).savefig(args.out / "smoothing_rules.png", dpi=100)

    print(f"Chaotic share of the torus in %: {samples} orbits of {turns:,} turns, seed 0")
    for rows, index, columns in (
        (cause, "rule", "width"),
        (by_width, ["width", "rule"], "map"),
        (best, ["harmonics", "rule"], "map"),
    ):
        shares = rows.pivot_table("chaotic", index, columns, sort=False).sort_index()
        print(shares.assign(mean=shares.mean(axis=1)).round(2), end="\n\n")
    print("The mean over the maps, with the range of tunes that is left; 0 harmonics means all")
    means = table[table.study != "cause"].groupby(["harmonics", "width", "rule"])
    print(means[["chaotic", "tune_spread"]].mean().unstack().round(3))


if __name__ == "__main__":
    main()
