"""Design a lens for a tune spread (--spread), or for the most Landau damping (--kind).

The ring is a lattice (--lattice, --at), or for a spread its optics at the lens (--tune, --beta).
The results are the line with the lens, the ranking of families, tables, and a one-page figure.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xtrack as xt

from .. import _checks
from ..design import (
    KINDS,
    DampingDesign,
    Design,
    Optics,
    best_damping,
    find_lens,
    geometric_emittance,
    largest_errors,
    tolerances,
)
from ..lattice import save_line
from ..plot import design_page
from . import _inputs, _lattice, _output

_OPTICS = ("tune", "beta", "dispersion", "chromaticity", "rigidity", "other_tune", "other_beta")
_BOTH = "at", "knobs", "sigmas", "families", "samples", "turns", "seed"
_FOR_SPREAD = "plane", "retune", "window", "max_chaos", "max_kick", "vacuum", "half_gap"
_FOR_DAMPING = "delta", "aperture", "tune_range", "max_current", "length", "voltage", "max_field"
_SCANS = "tolerances.csv", "largest_errors.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--spread", type=float, help="the tune spread wanted across the beam")
    goal("--kind", choices=list(KINDS), help="the kind of lens with which to damp the most")
    size = parser.add_mutually_exclusive_group(required=True).add_argument
    size("--emittance", type=float, metavar="M", help="geometric rms, in m rad")
    size("--nemitt", type=float, metavar="M", help="normalised rms, in m rad; needs --lattice")
    add("--sigmas", type=float, metavar="N", help="the beam's edge (default: 3, or 6 with --kind)")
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
    add(
        "--vacuum",
        action="store_true",
        default=None,
        help="make the lens a magnet's field, in two planes",
    )
    add("--half-gap", type=float, metavar="M", help="the least half-width of that field's strip")
    add("--families", nargs="+", metavar="NAME", help="such as suris pi G (default: all)")
    add(
        "--samples",
        type=float,
        metavar="N",
        help="orbits (default: 2048); with --kind, trials (64)",
    )
    add("--turns", type=float, metavar="N", help="horizon (default: 1e4, or 1e5 with --kind)")
    add("--seed", type=int, default=0, help="default: 0")
    add("--no-tolerances", action="store_true", help="skip the scans of errors")
    add("--folder", "--keep", type=Path, metavar="DIR", help="store each point here, and resume")

    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--xtrack",
        action="store_true",
        help="with --spread: track in xtrack, and scan errors on the map",
    )
    add("--fast", action="store_true", help="use a fast ring that passes its check (the default)")

    add = parser.add_argument_group("with --kind").add_argument
    add("--delta", type=float, help="the synchrotron amplitude (default: 1e-3)")
    add("--aperture", type=float, metavar="N", help="at the lens, in sigmas (default: 12)")
    add("--tune-range", type=float, metavar="DQ", help="how far the tunes may move (default: 0.1)")
    add("--max-current", type=float, metavar="A", help="of an electron lens (default: 2)")
    add("--length", type=float, metavar="M", help="of the device (default: 0.7; 1.8 for an insert)")
    add("--voltage", type=float, metavar="V", help="of its gun (default: 5e3)")
    add("--max-field", type=float, metavar="TM", help="of a magnet, at the aperture (default: 0.1)")
    _output.add_output_arguments(parser, "mhlens-design")


def run(args: argparse.Namespace) -> None:
    foreign = (*_FOR_SPREAD, *_OPTICS) if args.kind else _FOR_DAMPING
    for name in _given(args, foreign):
        flag = "keep-tune" if name == "retune" else name.replace("_", "-")
        raise ValueError(f"--{flag} goes with {'--spread' if args.kind else '--kind'}")
    if args.kind and (not args.lattice or args.at is None):
        raise ValueError("--kind needs --lattice and --at")
    ring, emittance = _ring(args)
    tables = [
        "ranking",
        *(("footprint", "dynamic_aperture") if args.kind else ("curve", "octupoles")),
    ]
    names = ["line.json", "design.txt", "design.png", *_SCANS, *(f"{name}.csv" for name in tables)]
    names += ["diagram.csv"] if args.kind else []
    paths, kept = dict(zip(names, _output.claim(args, *names), strict=True)), args.folder
    design: Design | DampingDesign
    if args.kind:
        options = _given(args, (*_BOTH, *_FOR_DAMPING))
        design = best_damping(ring, emittance, kind=args.kind, folder=kept, **options)
        curves = pd.concat(
            {plane: each.curve for plane, each in design.diagrams.items()}, names=["plane"]
        )
        _output.write_csv(curves.reset_index("plane"), paths["diagram.csv"])
        samples, kept = min(128, 2 * int(args.samples or 64)), kept and kept / "tolerances"
    else:
        options = _given(args, (*_BOTH, *_FOR_SPREAD))
        design = find_lens(ring, args.spread, emittance, fast=not args.xtrack, **options)
        samples = max(1, design.samples // 4)
    ranking = design.ranking.drop(columns="force", errors="ignore")  # too wide to print
    report = [
        str(design),
        _tracking(design),
        ranking.to_string(index=False, float_format="{:.5g}".format),
    ]
    print(*report, sep="\n\n", flush=True)
    save_line(design.line, paths["line.json"])
    for name in tables:
        _output.write_csv(getattr(design, name), paths[f"{name}.csv"])

    scan = None
    if args.no_tolerances:
        for name in _SCANS:  # with --overwrite, they would be another design's
            paths[name].unlink(missing_ok=True)
    else:
        turns = min(design.turns, 10_000) if args.kind else design.turns
        # The map of a ring that is given by its optics is exact, and quicker than any tracking.
        fast = _is_fast(design) and bool(args.lattice or args.fast)
        scan = tolerances(design, None, samples, turns, args.seed, fast=fast, folder=kept)
        largest = largest_errors(scan)
        report.append(largest.to_string(index=False, float_format="{:.3g}".format))
        print(f"\n{report[-1]}")
        _output.write_csv(scan, paths["tolerances.csv"])
        _output.write_csv(largest, paths["largest_errors.csv"])
    paths["design.txt"].write_text("\n\n".join(report) + "\n")
    _output.write_figure(design_page(design, scan), paths["design.png"])
    print(f"\nresults are in {args.out}")


def _is_fast(design: Design | DampingDesign) -> bool:
    return isinstance(design, DampingDesign) or design.tracked_by != "xtrack"


def _tracking(design: Design | DampingDesign) -> str:
    """Which model gave the figures."""
    if isinstance(design, DampingDesign):
        verdict = "passed" if design.fast.passed else "failed"
        return (
            f"Searched on fast rings. The winner's {verdict} its check, and xtrack tracked it too."
        )
    if _is_fast(design):
        return (
            "Tracked as a fast ring, which passed its check against xtrack; --xtrack keeps xtrack."
        )
    return "Tracked by xtrack."


def _ring(args: argparse.Namespace) -> tuple[xt.Line | Optics, float | tuple[float, float]]:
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
    return line, geometric_emittance(line, _checks.positive("--nemitt", args.nemitt))


def _given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
