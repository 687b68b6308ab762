"""Open a window with a map's portrait and spectrum, which follow sliders.

A family such as henon or delta:0.1 gets a slider for its parameter. A map of the catalogue gets one
for each length, and any force made of pieces one for the smoothing eps. A click adds an orbit.
"""

import argparse
from collections.abc import Callable

from .. import _checks
from ..maps import Map, catalog
from . import _inputs

Ranges = dict[str, tuple[float, ...]]

_EPS = "eps", 0.0, 0.5, 0.1
_SLIDERS = {  # a family's parameter, with its ends and its start
    "suris": ("delta", 0.1, 4.0, 2.0),
    "standard": ("K", 0.0, 4.0, 0.9),
    "henon": ("a", -2.0, 2.0, 0.6),
    "mcmillan": ("a", -4.0, 4.0, 1.0),
    "gaussian": ("a", -4.0, 4.0, 1.0),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_map_arguments(parser, default="henon")
    add = parser.add_argument
    add("--slider", action="append", default=[], metavar="NAME=LOW:HIGH", help="a slider's range")
    add("--periods", type=float, default=1.5, metavar="N", help="of L to each side (default: 1.5)")
    add("--samples", type=float, default=64, metavar="N", help="orbits (default: 64)")
    add("--turns", type=float, default=1000, metavar="N", help="of each (default: 1000)")
    parser.set_defaults(opens_window=True)


def run(args: argparse.Namespace) -> None:
    import matplotlib.pyplot as plt

    from .. import plot

    family, ranges = _family(args)
    for text in args.slider:
        name, _, ends = text.partition("=")
        if ends.count(":") != 1:
            raise ValueError(f"--slider takes NAME=LOW:HIGH, not {text!r:.40}")
        low, high = (float(_checks.rational(name, end)) for end in ends.split(":"))
        if name not in ranges and not isinstance(family, Map):
            raise ValueError(f"there is no slider {name!r:.40}: there is {', '.join(ranges)}")
        start = ranges[name][2:] if name in ranges else ()
        ranges[name] = (low, high, *(min(max(x, low), high) for x in start))
    if not plot.has_display():
        raise RuntimeError(f"{plot.NO_DISPLAY}. For still pictures, use mhlens study")
    plot.Explorer(family, ranges, args.periods, args.samples, args.turns)
    plt.show()


def _family(args: argparse.Namespace) -> tuple[Callable[..., Map] | Map, Ranges]:
    """What the sliders vary, and their default ranges."""

    def changed(**given: object) -> Map:
        return _inputs.read_map(argparse.Namespace(**vars(args) | given))

    name, _, value = args.force.strip().partition(":")
    if name.lower() in _inputs._FAMILIES:
        key, low, high, start = _SLIDERS.get(name.lower(), _EPS)
        start = float(_checks.rational(name, value)) if value else start
        changed(force=f"{name}:{start}")

        def member(eps: float = 0.0, **values: float) -> Map:
            return changed(force=f"{name}:{values.get(key, eps)}")

        return member, {key: (min(low, start), max(high, start), start)}
    system = _inputs.read_map(args)
    ranges: Ranges = {"eps": (0.0, system._size / 8, 0.0)} if system.force._pieces else {}
    lengths = catalog._lengths(name) if _inputs._in_catalog(name) else {}
    if not lengths:
        return system, ranges
    given = dict(item.split("=", 1) for item in args.set)
    for key, default in lengths.items():
        start = float(_checks.rational(key, given.get(key, default)))
        ranges[key] = start / 4, 4 * start, start
    return lambda **values: changed(set=[f"{k}={x}" for k, x in (given | values).items()]), ranges
