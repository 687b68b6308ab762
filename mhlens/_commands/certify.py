"""Prove or disprove that a piecewise-linear map is integrable, or verify a saved certificate.

A FORCE with parameters, such as '[{0,1},{1,l},{2,1},{1,l};-l]', is taken as a whole family. So is a
catalogue name with --family or --where. With --out, writes certificate.json and, for a proof of one
map, tessellation.png.
"""

import argparse
from pathlib import Path

from ..discovery import (
    BUDGET,
    MAX_BYTES,
    Certificate,
    FamilyCertificate,
    certify,
    certify_family,
    has_parameters,
    read_json,
    regime,
)
from . import _inputs, _output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_map_arguments(parser, default="")
    add = parser.add_argument
    add("--family", action="store_true", help="prove a catalogue family over all of its range")
    add("--where", metavar="RANGE", help="prove a family over this range, such as 'b >= a > 0'")
    add("--tune", type=int, choices=(1, 2), help="print a family's tune on this symmetry line")
    add("--check", type=Path, metavar="FILE", help="verify a saved certificate instead")
    add("--budget", type=int, metavar="CELLS", help=f"when to give up (default: {BUDGET})")
    add("--regime", action="store_true", help="also name the regime, by tracking")
    _output.add_output_arguments(parser, None)


def run(args: argparse.Namespace) -> None:
    choices = args.force, args.configuration, args.set, args.extension, args.torus, args.budget
    if not args.check and not args.force:
        raise ValueError("give a FORCE to certify, or --check FILE")
    is_family = args.family or args.where is not None or has_parameters(args.force)
    if args.check and (any(choices) or is_family):
        raise ValueError("--check takes the map from the file, so give nothing that chooses one")
    if args.check:
        is_family = read_json(args.check, MAX_BYTES).get("kind") == "family"
    if is_family:
        _run_family(args)
    else:
        _run_map(args)


def _run_family(args: argparse.Namespace) -> None:
    if args.set or args.regime:
        raise ValueError("--set and --regime are for one map: narrow a family with --where")
    paths = _output.claim(args, "certificate.json", "tessellation.png") if args.out else []
    if args.check:
        family = FamilyCertificate.load(args.check)
    else:
        family = certify_family(
            args.force,
            args.where,
            configuration=args.configuration,
            extension=args.extension,
            torus=bool(args.torus),
            budget=BUDGET if args.budget is None else args.budget,
        )
    surface = "torus" if family.torus else "plane"
    print(f"{family.notation} where {family.where}, {family.extension}, on the {surface}\n{family}")
    if paths:
        family.save(paths[0])
        paths[1].unlink(missing_ok=True)  # an earlier map's picture must not outlive its proof
    if args.tune:
        print(family.spectrum(args.tune).drop(columns="status").to_string(index=False))


def _run_map(args: argparse.Namespace) -> None:
    if args.tune:
        raise ValueError("--tune is for a family: add --family or --where")
    loaded = Certificate.load(args.check) if args.check else None
    m = loaded.map if loaded else _inputs.read_map(args)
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
            from ..plot import tessellation

            _output.write_figure(tessellation(certificate), paths[1])
