"""Study one force, as a map or as a lens in a ring: portrait, spectrum, plateaus and chaos."""

import argparse
import math
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis import amplitudes, chaotic_volume, mode_locking, spectrum
from ..lattice import save_line
from ..maps import Map, System
from . import _inputs, _output

_OF_TUNES = "spectrum.png", "spectrum.csv", "plateaus.csv"
FILES = "force.png", "portrait.png", "chaos.png", "chaos.csv", *_OF_TUNES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_map_arguments(parser)
    _inputs.add_sampling_arguments(parser)
    _inputs.add_ring_arguments(parser)
    _output.add_output_arguments(parser, "mhlens-study")


def run(args: argparse.Namespace) -> None:
    saved, *paths = _output.claim(args, "line.json", *FILES)
    system = _inputs.read_system(args)
    report(
        _inputs.tracked(args, system),
        dict(zip(FILES, paths, strict=True)),
        **_inputs.sampling(args, system),
    )
    saved.unlink(missing_ok=True)  # an earlier study's
    if not isinstance(system, Map):
        save_line(system.line, saved)
    print(f"results are in {args.out}")


def report(
    system: System, paths: dict[str, Path], *, samples: int, turns: int, seed: int
) -> pd.DataFrame:
    """Write ``FILES``, print a summary, and return the spectra."""
    from .. import plot

    print(system)
    region = _inputs.region(system)
    tunes = min(samples, 600 if isinstance(system, Map) else 120), min(turns, 10_000)
    drawn: dict[str, Any] = {"samples": max(2, min(samples, 72)), "turns": min(turns, 3000)}
    # Each of the four spectra has its bisections, and the portrait several passes.
    system._announce(2 * samples * turns + 6 * math.prod(tunes) + 12 * math.prod(drawn.values()))
    volume = chaotic_volume(system, samples, turns, seed, region=region)
    _output.write_figure(plot.force(system.force), paths["force.png"])
    _output.write_figure(plot.portrait(system, **drawn), paths["portrait.png"])
    _output.write_figure(plot.chaos_map(volume), paths["chaos.png"])
    _output.write_csv(volume.orbits, paths["chaos.csv"])
    blind = "; the force jumps, which this cannot see" if volume.discontinuous else ""
    low, high = volume.region[0]
    print(f"sampled q and p from {low:.6g} to {high:.6g}")
    print(
        f"chaotic share {volume.chaotic:.4f} "
        f"(95%: {volume.chaotic_low:.4f} to {volume.chaotic_high:.4f}) at {turns:,} turns; "
        f"undecided {volume.undecided:.4f}, lost {volume.lost:.4f}{blind}"
    )
    if system.fixed_point is None:
        print("there is no fixed point, and so no spectrum")
        for name in _OF_TUNES:
            paths[name].unlink(missing_ok=True)  # an earlier study's
        return pd.DataFrame()
    return _tunes(system, paths, *tunes)


def _tunes(system: System, paths: dict[str, Path], samples: int, turns: int) -> pd.DataFrame:
    import matplotlib.pyplot as plt

    from .. import plot

    s = amplitudes(system, 1.5, max(samples, 4))
    spectra = {line: spectrum(system, line, s, turns=turns) for line in (1, 2)}
    plateaus = mode_locking(system, s, turns=turns)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, table in zip(axes, spectra.values(), strict=True):
        plot.spectrum(table, plateaus, ax=ax)
    _output.write_figure(figure, paths["spectrum.png"])
    both = pd.concat(spectra, names=["line"]).reset_index("line")
    _output.write_csv(both, paths["spectrum.csv"])
    _output.write_csv(plateaus, paths["plateaus.csv"])
    counts = ", ".join(f"{n} {status}" for status, n in both["status"].value_counts().items())
    print(f"fixed point q* = {system.fixed_point:.9g}; tunes at {turns:,} turns: {counts}")
    for row in plateaus.groupby("line").head(8).itertuples():
        fraction = f"{row.numerator}/{row.denominator}{' (global)' if row.is_global else ''}"
        low, high = _end(row.s_min, row.s_min_error), _end(row.s_max, row.s_max_error)
        line = f"{row.line}{', second branch,' if row.branch else ''}"
        print(f"  line {line} locks to {fraction} from s = {low} to {high}")
    return both


def _end(s: float, error: float) -> str:
    if math.isnan(error):
        return f"{s:.3f} (or beyond)"
    return f"{s:.3f} (or up to {error:.3f} farther)" if error >= 1e-3 else f"{s:.3f}"
