"""Run mhlens and its peers on the same work, check that they agree, and print the ratios.

    pip install ".[benchmarks]" && python benchmarks/run.py [--lattice BOOSTER.json]

Times are per orbit and turn. Run it on an otherwise idle machine.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import lines
import maps
from timing import Row, print_table

import mhlens as mh


def rows(lattice: Path | None) -> Iterator[Row]:
    yield maps.chaos()
    yield maps.sali()
    yield from maps.parameter_map()
    yield maps.tracking()
    yield maps.tune()
    yield lines.one_turn_line()
    if lattice:
        yield from lines.lens_in_a_ring(lattice)
    yield from maps.threads()
    yield from maps.scaling()
    g = "mh.catalog.get('G')"
    yield lines.fresh_process("a first spectrum", f"mh.spectrum({g})")
    yield lines.fresh_process("a first chaotic volume", f"mh.chaotic_volume({g}, 1024, 10_000)")
    if lattice:
        ring = f"mh.insert_lens(xt.load({str(lattice)!r}), {g}.force, at=20.3)"
        yield lines.fresh_process("load, insert and track", f"{ring}.track(1, 1, 10)")
    million = "np.linspace(0, 4, 1_000_000), 0.3, 1000"
    yield lines.fresh_process("tunes of a million orbits", f"mh.tune({g}, {million})")
    yield lines.fresh_process("chaos of a million orbits", f"mh.chaos_indicator({g}, {million})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lattice", type=Path, help="an xtrack JSON line, for the rows on a ring")
    lattice = parser.parse_args().lattice
    warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    print_table(rows(lattice))


if __name__ == "__main__":
    main()
