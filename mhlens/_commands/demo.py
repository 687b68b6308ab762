"""Run the main job with no input: a lens in a small ring, and chaos against smoothing."""

import argparse
import warnings

from .._checks import PhysicsWarning
from ..analysis import chaotic_volume, tune
from ..forces import Trapezoid
from ..lattice import demo_ring, insert_lens
from ..maps import Map, catalog
from . import _output, scan, study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _output.add_output_arguments(parser, "mhlens-demo")


def run(args: argparse.Namespace) -> None:
    from .. import plot

    names = *study.FILES, *scan.FILES, "tessellation.png", "chaos_delta.png"
    paths = dict(zip(names, _output.claim(args, *names), strict=True))
    g = catalog.get("G")

    print("1. The paper's map G as a lens in an 80 m FODO ring, tracked by xtrack")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the force has a kink", PhysicsWarning)  # no twiss here
        ring = insert_lens(demo_ring(), g.force, at="lens_place", plane="y", scale=1e-3)
    tracked = study.report(ring, paths, samples=256, turns=4000, seed=0).query("status == 'ok'")
    expected = tune(g, tracked["q"], tracked["p"], turns=100_000)["tune"].to_numpy()
    print(f"the ring's tunes are within {abs(tracked['tune'] - expected).max():.0e} of the map's")
    _output.write_figure(plot.portrait(g), paths["tessellation.png"])

    print("\n2. The smoothed trapezoid, Delta: its chaos spreads, and slows, as eps shrinks")
    scan.report(Trapezoid, scan.EPS, [paths[name] for name in scan.FILES])
    volume = chaotic_volume(Map(Trapezoid(0.01), torus=True), samples=65_536, turns=10_000)
    _output.write_figure(plot.chaos_map(volume), paths["chaos_delta.png"])
    print(f"\nresults are in {args.out}")
