"""What several commands read: a force, as a map or as a lens in a ring."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import _checks
from ..analysis import MAX_SAMPLES, MIN_TURNS, Region
from ..forces import (
    EXTENSIONS,
    Force,
    GaussianBeam,
    Harmonics,
    HollowBeam,
    McMillan,
    PiecewisePolynomial,
    SquareWave,
    Suris,
    Trapezoid,
    parse_force,
)
from ..lattice import Ring, insert_lens
from ..lattice.ring import GEOMETRIES
from ..maps import Map, System, catalog
from ._lattice import add_lattice_arguments, load_line

MAX_FORCE_FILE = 256 * 2**20

_FAMILIES: dict[str, Callable[[float], Force]] = {
    "delta": Trapezoid,
    "delta_a2": lambda eps: Trapezoid(eps, phase=1, mean_slope=1),
    "pi": SquareWave,
    "trapezoid": Trapezoid,
    "square": SquareWave,
    "squarewave": SquareWave,
    "suris": Suris,
    "standard": lambda k: Harmonics([k], mean_slope=2),
    "henon": lambda a: PiecewisePolynomial([0], [[0, a, 1]]),
    "mcmillan": McMillan,
    "gaussian": GaussianBeam,
}
# Examples, for the families that have no default.
_WITHOUT_DEFAULT = {"suris": "2", "standard": "2", "henon": "0.6", "mcmillan": "1", "gaussian": "1"}
_FORMS = (
    "a catalogue name such as G; the notation '[{1,2},{2,1},{0,1};0]'; delta:EPS or "
    "trapezoid:EPS, delta_a2:EPS, pi:EPS or square:EPS, suris:DELTA, standard:K, henon:A, "
    "mcmillan:A, gaussian:A or hollow:A,INNER; or a force's JSON file"
)


def add_map_arguments(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add FORCE and the options that ``read_map`` reads."""
    add = parser.add_argument
    forms = _FORMS + (f" (default: {default})" if default else "")
    add(
        "force",
        nargs=None if default is None else "?",
        default=default,
        metavar="FORCE",
        help=forms,
    )
    add("--configuration", metavar="NAME", help="of a catalogue map, such as cc or dc")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter, as l=7/3")
    add("--extension", choices=EXTENSIONS, help="default: quasiperiodic, or the catalogue's")
    add("--torus", action="store_true", default=None, help="take the map on the torus")


def read_map(args: argparse.Namespace) -> Map:
    """The map that ``add_map_arguments``'s arguments describe."""
    text = args.force.strip()
    if _in_catalog(text):
        if bare := [item for item in args.set if "=" not in item]:
            raise ValueError(f"--set takes a parameter's NAME=VALUE, not {bare[0]!r:.40}")
        parameters = dict(item.partition("=")[::2] for item in args.set)
        m = _checks.rational("m", parameters.pop("m", 0))
        if reserved := {"name", "configuration", "extension", "torus"} & set(parameters):
            raise ValueError(f"--set takes a map's parameters, not {reserved.pop()}")
        options = {"m": m, "extension": args.extension, "torus": args.torus}
        return catalog.get(text, args.configuration, **options, **parameters)
    if args.configuration or args.set:
        raise ValueError("--configuration and --set are for maps of the catalogue")
    force = parse_force(text, args.extension) if args.extension else read_force(text)
    return Map(force, bool(args.torus))


def read_force(text: str) -> Force:
    """A force in any of the forms that the commands accept."""
    name, _, value = text.partition(":")
    if name.lower() == "hollow":
        if len(numbers := value.split(",")) != 2:
            raise ValueError(f"{name} needs its kick and its inner radius, as in {name}:1,0.5")
        return HollowBeam(*(float(_checks.rational(name, each)) for each in numbers))
    if name.lower() in _FAMILIES:
        if not value and (example := _WITHOUT_DEFAULT.get(name.lower())):
            raise ValueError(f"{name} needs its parameter, as in {name}:{example}")
        return _FAMILIES[name.lower()](float(_checks.rational(name, value or 0)))
    if _in_catalog(text):
        return catalog.get(text).force
    if text.lower().endswith(".json"):
        return _force_file(Path(text))
    if "{" in text or "[" in text:
        return parse_force(text)
    raise ValueError(f"{text!r:.60} is no force: give {_FORMS}")


def _in_catalog(text: str) -> bool:
    return catalog._ALIASES.get(text, text) in catalog.names()


def _force_file(path: Path) -> Force:
    if path.stat().st_size > MAX_FORCE_FILE:
        raise ValueError(f"{path} is larger than {MAX_FORCE_FILE >> 20} MiB")
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    return Force.from_dict(stored)


def place(text: str) -> float | str:
    """A position in metres, or else an element's name."""
    try:
        return float(text)
    except ValueError:
        return text


def add_ring_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a lattice and the place of a lens in it, which ``read_system`` reads."""
    add_lattice_arguments(parser)
    add = parser.add_argument_group("lens").add_argument
    add("--at", type=place, metavar="S", help="its position in metres, or an element's name")
    add("--plane", choices=("x", "y"), help="default: x")
    add("--scale", type=float, metavar="M", help="metres per unit of q (default: 1e-4)")
    add("--geometry", choices=GEOMETRIES, help="round is an electron lens (default: plain)")
    add("--delta", type=float, help="momentum offset (default: 0)")
    add("--rf", action="store_true", default=None, help="leave the cavities on")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--fast", action="store_true", help="track a fast ring even if it fails its check")
    add("--xtrack", action="store_true", help="track in xtrack even if a fast ring would do")


def tracked(args: argparse.Namespace, system: Map | Ring) -> System:
    """What the analyses run on: a map, a ring's fast ring if that passes its check, or the ring."""
    if not isinstance(system, Ring):
        if args.fast or args.xtrack:
            raise ValueError(f"--{'fast' if args.fast else 'xtrack'} needs --lattice")
        return system
    if args.xtrack:
        return system
    if args.fast:
        print((forced := system.fast())._model)
        return forced
    fast, cause = quickest(system)
    if fast is None:
        print(f"Tracking in xtrack, since {cause}")
        return system
    print("Tracking a fast ring, which passed its check against xtrack; --xtrack keeps xtrack.")
    print(fast._model)
    return fast


def quickest(ring: Ring) -> tuple[Ring | None, str]:
    """Its fast ring, or else why that will not do."""
    with _checks.collecting() as told:
        try:
            fast = ring.fast()
        except ValueError as error:
            return None, str(error)
    if not fast.model.passed:  # type: ignore[attr-defined]
        return None, told[-1]
    _checks.warn(*told)
    return fast, ""


def read_system(args: argparse.Namespace) -> Map | Ring:
    """The map, or with --lattice its lens in that ring."""
    system = read_map(args)
    names = "at", "plane", "scale", "geometry", "delta", "rf"
    given = {name: getattr(args, name) for name in names}
    given = {name: value for name, value in given.items() if value is not None}
    if given and not args.lattice:
        raise ValueError(f"--{next(iter(given))} needs --lattice")
    if args.lattice and (args.at is None or args.torus):
        raise ValueError(
            "a ring is no torus" if args.torus else "--lattice needs --at, the lens's place"
        )
    line = load_line(args)
    return system if line is None else insert_lens(line, system.force, **given)


def add_text_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that ``text_options`` reads."""
    add = parser.add_argument
    add("--encoding", help="of a text file (default: detect)")
    add("--separator", metavar="CHAR", help="between the cells of a text file (default: detect)")
    add("--decimal", metavar="CHAR", help="decimal mark, '.' or ',' (default: detect)")


def text_options(args: argparse.Namespace) -> dict[str, Any]:
    """How to read a table of text."""
    return {name: getattr(args, name) for name in ("encoding", "separator", "decimal")}


def add_sampling_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that ``sampling`` reads."""
    add = parser.add_argument
    add("--samples", type=float, metavar="N", help="orbits (default: 4096, or 256 in a ring)")
    add("--turns", type=float, metavar="N", help="horizon (default: 1e5, or 4000 in a ring)")
    add("--seed", type=int, default=0, help="of the Sobol points (default: 0)")


def sampling(args: argparse.Namespace, system: System) -> dict[str, int]:
    """samples, turns and seed. A ring is a thousand times slower than a map, so it gets fewer."""
    samples, turns = (4096, 100_000) if isinstance(system, Map) else (256, 4000)
    if args.samples is not None:
        samples = _checks.integer("--samples", args.samples, low=1, high=MAX_SAMPLES)
    if args.turns is not None:
        turns = _checks.integer("--turns", args.turns, low=MIN_TURNS)
    return {"samples": samples, "turns": turns, "seed": args.seed}


def region(system: System) -> Region | None:
    """Where to look for chaos: the cell, or without one a square about the fixed point."""
    centre = system.fixed_point or 0.0
    side = centre - system._size, centre + system._size
    return None if system.force.period else (side, side)
