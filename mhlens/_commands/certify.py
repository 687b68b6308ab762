"""Prove or disprove that a piecewise-linear map is integrable, or verify a saved certificate.

MAP is a name of the catalogue, or a force such as '[{1,2},{2,1},{0,1};0]'. With --out, writes
certificate.json and, for a proof, tessellation.png.
"""

import argparse
from pathlib import Path
from typing import Any

from .. import _checks
from ..discovery import Certificate, certify, regime
from ..discovery._prover import BUDGET
from ..forces import parse_force
from ..forces.piecewise import EXTENSIONS
from ..maps import Map, catalog
from . import _output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("map", nargs="?", metavar="MAP")
    source.add_argument("--check", type=Path, metavar="FILE", help="verify a saved certificate")
    add("--configuration", metavar="NAME", help="of a catalogue map, such as cc or dc")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter, as l=7/3")
    add("--extension", choices=EXTENSIONS, help="default: quasiperiodic, or the catalogue's")
    add("--torus", action="store_true", default=None, help="take the map on the torus")
    add("--budget", type=int, metavar="CELLS", help=f"when to give up (default: {BUDGET})")
    add("--regime", action="store_true", help="also name the regime, by tracking")
    _output.add_output_arguments(parser, None)


def run(args: argparse.Namespace) -> None:
    choices = args.configuration, args.set, args.extension, args.torus, args.budget
    if args.check and any(choices):
        raise ValueError("--check takes the map from the file, so give no options that choose one")
    loaded = Certificate.load(args.check) if args.check else None
    m = loaded.map if loaded else _chosen_map(args)
    paths = _output.claim(args, "certificate.json", "tessellation.png") if args.out else []
    certificate = loaded or certify(m, BUDGET if args.budget is None else args.budget)
    force = certificate._force
    kind = f"{force.extension}, mirrored" if force.mirrored else force.extension
    print(f"{force.notation}, {kind}, on the {'torus' if m.torus else 'plane'}\n{certificate}")
    if certificate.verdict == "integrable":
        print(certificate.layers.reset_index().to_string(index=False))
    if args.regime:
        found = regime(m)
        print(
            f"regime: {found.name} ({found.chaotic:.1%} chaotic, {found.spreading:.1%} spreading "
            f"in {found.turns:,} turns)"
        )
    if paths:
        certificate.save(paths[0])
        paths[1].unlink(missing_ok=True)  # an earlier map's picture must not outlive its proof
        if certificate.verdict == "integrable":
            from ..plot.tessellation import tessellation

            _output.write_figure(tessellation(certificate), paths[1])


def _chosen_map(args: argparse.Namespace) -> Map:
    if "[" in args.map or "{" in args.map:
        if args.set or args.configuration:
            raise ValueError("--set and --configuration apply to a catalogue name only")
        return Map(parse_force(args.map, args.extension or "quasiperiodic"), bool(args.torus))
    parameters: dict[str, Any] = {}
    for setting in args.set:
        name, equals, value = setting.partition("=")
        if not equals or name in ("name", "configuration", "extension", "torus"):
            raise ValueError(f"--set takes a parameter's NAME=VALUE, not {setting!r:.40}")
        parameters[name] = float(_checks.rational("m", value)) if name == "m" else value
    options = {"extension": args.extension, "torus": args.torus, **parameters}
    return catalog.get(args.map, args.configuration, **options)
