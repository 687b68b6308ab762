"""Prove or disprove that a piecewise-linear map is integrable, or verify a saved certificate.

With --out, writes certificate.json and, for a proof, tessellation.png.
"""

import argparse
from pathlib import Path

from ..discovery import Certificate, certify, regime
from ..discovery._prover import BUDGET
from . import _inputs, _output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_map_arguments(parser, default="")
    add = parser.add_argument
    add("--check", type=Path, metavar="FILE", help="verify a saved certificate instead")
    add("--budget", type=int, metavar="CELLS", help=f"when to give up (default: {BUDGET})")
    add("--regime", action="store_true", help="also name the regime, by tracking")
    _output.add_output_arguments(parser, None)


def run(args: argparse.Namespace) -> None:
    choices = args.force, args.configuration, args.set, args.extension, args.torus, args.budget
    if not args.check and not args.force:
        raise ValueError("give a FORCE to certify, or --check FILE")
    if args.check and any(choices):
        raise ValueError("--check takes the map from the file, so give nothing that chooses one")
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
