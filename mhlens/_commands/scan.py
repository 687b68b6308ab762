"""Measure the chaotic volume of a force, or of its lens in a ring, against the smoothing eps.

Delta and Pi vary their own eps; any other piecewise force has its corners rounded, as they do with
--rule. With --folder, an interrupted scan goes on where it stopped, and a later one may add other
eps.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

from .._checks import PhysicsWarning
from ..analysis import smoothing_scan
from ..maps import Map
from . import _inputs, _output

FILES = "volume.csv", "volume.png"
EPS = 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_map_arguments(parser, default="delta")
    add = parser.add_argument
    add("--eps", type=float, nargs="+", default=EPS, help=f"default: {' '.join(map(str, EPS))}")
    add("--rule", choices=("local", "logistic"), help="round the corners so; logistic is best")
    add("--folder", "--keep", type=Path, metavar="DIR", help="store each point here, and resume")
    _inputs.add_sampling_arguments(parser)
    _inputs.add_ring_arguments(parser)
    _output.add_output_arguments(parser, "mhlens-scan")


def run(args: argparse.Namespace) -> None:
    paths = _output.claim(args, *FILES)
    with warnings.catch_warnings():  # these speak of twiss, and of a force that is not yet smoothed
        warnings.filterwarnings("ignore", "the force has .* on the closed orbit", PhysicsWarning)
        system = _inputs.tracked(args, _inputs.read_system(args))
    family = system.force if isinstance(system, Map) and not system.torus else system
    options = {"region": _inputs.region(system), "folder": args.folder, "rule": args.rule}
    report(family, args.eps, paths, **_inputs.sampling(args, system), **options)
    print(f"results are in {args.out}")


def report(family: Any, eps: Any, paths: list[Path], **options: Any) -> None:
    """Scan, write ``FILES`` and print the table."""
    from .. import plot

    table = smoothing_scan(family, eps, **options)
    _output.write_csv(table, paths[0])
    failed = table[table["status"] == "failed"]
    if len(failed):
        raise RuntimeError(
            f"{len(failed)} points failed, see {paths[0]}: {failed['message'].iloc[0]}"
        )
    _output.write_figure(plot.smoothing_scan(table), paths[1])
    print(f"chaotic volume from {table['samples'][0]:,} orbits of {table['turns'][0]:,} turns")
    shares = "chaotic", "chaotic_low", "chaotic_high", "undecided", "lost"
    shown = table[["eps", *shares, "lyapunov", "status"]]
    print(shown.to_string(index=False, float_format="{:.3g}".format))
    if worst := table["lost"].max():
        print(f"up to {100 * worst:.3g}% of the orbits left: 'chaotic' does not count those")
