"""Design the weakest lens that gives a tune spread, and find its tolerances.

The ring is a lattice (--lattice, --at), or its optics at the lens (--tune, --beta). The results
are the line with the lens, the ranking of families, the tune against amplitude, octupoles of the
same spread, the tolerances and a one-page figure.
"""

import argparse
from pathlib import Path
from typing import Any

from .. import _checks
from ..design import Optics, find_lens, largest_errors, tolerances
from ..plot import design_page
from . import _inputs, _lattice, _output

_OPTICS = ("tune", "beta", "dispersion", "chromaticity", "rigidity", "other_tune", "other_beta")
_OPTIONS = "at plane knobs retune sigmas window max_chaos max_kick vacuum half_gap families"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--spread", type=float, required=True, help="the tune spread wanted across the beam")
    size = parser.add_mutually_exclusive_group(required=True).add_argument
    size("--emittance", type=float, metavar="M", help="geometric rms, in m rad")
    size("--nemitt", type=float, metavar="M", help="normalised rms, in m rad; needs --lattice")
    add("--sigmas", type=float, metavar="N", help="the beam's edge (default: 3)")
    add("--window", type=float, metavar="N", help="sigmas within which to judge (default: 10)")
    add("--plane", choices=("x", "y"), help="default: x")
    _lattice.add_lattice_arguments(parser)

    add = parser.add_argument_group("ring").add_argument
    add("--at", type=_inputs.place, metavar="S", help="the lens's position in metres, or a name")
    add("--knobs", nargs="+", metavar="NAME", help="the lattice's variables that set its tunes")
    add("--keep-tune", dest="retune", action="store_false", default=None, help="do not retune")
    add("--tune", type=float, help="without --lattice: the ring's tune")
    add("--beta", type=float, metavar="M", help="and its beta at the lens")
    add("--dispersion", type=float, metavar="M", help="default: 0")
    add("--chromaticity", type=float, metavar="DQ", help="default: 0")
    add("--rigidity", type=float, metavar="TM", help="in T m, for the integrated field")
    add("--other-tune", type=float, metavar="Q", help="of the other plane (default: 0.38)")
    add("--other-beta", type=float, metavar="M", help="default: --beta")

    add = parser.add_argument_group("limits and search").add_argument
    add("--max-chaos", type=float, metavar="SHARE", help="of the window (default: 0.01)")
    add("--max-kick", type=float, metavar="RAD", help="in the window (default: no limit)")
    add("--vacuum", action="store_true", help="make the lens a magnet's field, in two planes")
    add("--half-gap", type=float, metavar="M", help="the least half-width of that field's strip")
    add("--families", nargs="+", metavar="NAME", help="such as suris pi G (default: all)")
    add("--samples", type=float, default=2048, metavar="N", help="orbits (default: 2048)")
    add("--turns", type=float, default=10_000, metavar="N", help="horizon (default: 1e4)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--no-tolerances", action="store_true", help="skip the scans of errors")
    add("--keep", type=Path, metavar="DIR", help="store each point of those scans here, and resume")
    _output.add_output_arguments(parser, "mhlens-design")


def run(args: argparse.Namespace) -> None:
    names = ["line.json", "ranking.csv", "curve.csv", "octupoles.csv", "design.txt", "design.png"]
    scans = ["tolerances.csv", "largest_errors.csv"]
    ring, emittance = _ring(args)
    paths = dict(zip(names + scans, _output.claim(args, *names, *scans), strict=True))
    sampling = {"turns": args.turns, "seed": args.seed}
    options = _given(args, _OPTIONS.split()) | sampling
    design = find_lens(ring, args.spread, emittance, samples=args.samples, **options)
    report = [str(design), design.ranking.to_string(index=False, float_format="{:.4g}".format)]
    print(*report, sep="\n\n", flush=True)
    design.ring.line.to_json(paths["line.json"])
    for name in ("ranking", "curve", "octupoles"):
        _output.write_csv(getattr(design, name), paths[f"{name}.csv"])

    scan = None
    if args.no_tolerances:
        for name in scans:  # with --overwrite, they would be another design's
            paths[name].unlink(missing_ok=True)
    else:
        scan = tolerances(design, samples=max(1, design.samples // 4), folder=args.keep, **sampling)
        largest = largest_errors(scan)
        report.append(largest.to_string(index=False, float_format="{:.3g}".format))
        print(f"\n{report[-1]}")
        _output.write_csv(scan, paths["tolerances.csv"])
        _output.write_csv(largest, paths["largest_errors.csv"])
    paths["design.txt"].write_text("\n\n".join(report) + "\n")
    _output.write_figure(design_page(design, scan), paths["design.png"])
    print(f"\nresults are in {args.out}")


def _ring(args: argparse.Namespace) -> tuple[Any, float]:
    """The line or the optics, and the geometric emittance."""
    optics = _given(args, _OPTICS)
    if args.lattice and optics:
        raise ValueError(f"give --lattice or --{next(iter(optics)).replace('_', '-')}, not both")
    if (line := _lattice.load_line(args)) is None:
        if args.tune is None or args.beta is None:
            raise ValueError("give the ring: --lattice and --at, or --tune and --beta")
        if args.nemitt is not None:
            raise ValueError("--nemitt needs the momentum of a --lattice: give --emittance")
        return Optics(**optics), args.emittance
    if args.nemitt is None:
        return line, args.emittance
    beta_gamma = line.particle_ref.beta0[0] * line.particle_ref.gamma0[0]
    return line, _checks.positive("--nemitt", args.nemitt) / beta_gamma


def _given(args: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
