"""What the name of a column says: a plane, a momentum, the turn or the particle."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ._records import Records

TURN = re.compile(r"(at.?|[in].?)?(turns?|pass)(.?(no\.?|nr|num|number|index))?", re.I)
PARTICLE = re.compile(r"id|pid|number|(part(icle)?|bunch)(.?(id|no\.?|number))?", re.I)
PLACE = re.compile(r"name|place|(bpm|monitor|element).?(name|id|no\.?|index)?", re.I)

_UNIT = re.compile(r"\s*([\[(].*|[/_ ] ?[muµμn]?(m|rad))$")
_PLANES = {"x": "x", "h": "x", "hor": "x", "horizontal": "x"}
_PLANES |= {"y": "y", "v": "y", "ver": "y", "vert": "y", "vertical": "y"}
_AXIS = (
    r"(?P<p>p_?(?=[xy]))?(?P<axis>hor(?:izontal)?|ver(?:t|tical)?|[xyhv])(?P<prime>(?<=[xy])[p'′])?"
)
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<stem>c(?=[xy])|(?![hv]$)){_AXIS}",  # x, px, x', Cx; a lone V may well be volts
        rf"(?P<stem>.*[-_.:/ ]|.*\d(?=p?[xy])){_AXIS}",  # BPM1_x, BPM1.H, BPM1x
        rf"(?![hv][-_.:/ \d]){_AXIS}(?P<stem>[-_.:/ \d].*)",  # x_BPM1, x1
    )
]


class Coordinate(NamedTuple):
    stem: str  # what a position shares with its momentum
    plane: str  # "" if the name does not say
    is_momentum: bool


def without_unit(name: str) -> str:
    return _UNIT.sub("", name[:200].strip().lower())


def is_key(name: str) -> bool:
    """Whether a column says when, where or of whom the others were taken."""
    return any(pattern.fullmatch(without_unit(name)) for pattern in (TURN, PARTICLE, PLACE))


def coordinate_of(name: str) -> Coordinate:
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(without_unit(name)):
            is_momentum = bool(found["p"] or found["prime"])
            return Coordinate(found["stem"], _PLANES[found["axis"]], is_momentum)
    return Coordinate(name, "", False)


def pair_up(names: Sequence[str]) -> list[tuple[str, int, int | None]]:
    """Return the plane of each record, its place among the names, and that of its momentum.

    They come by plane: x, y, and those that name none.
    """
    coordinates = [coordinate_of(name) for name in names]
    counts = Counter(coordinates)
    places = {each: k for k, each in enumerate(coordinates) if counts[each] == 1}
    pairs: list[tuple[str, int, int | None]] = []
    for k, each in enumerate(coordinates):
        partner = places.get(each._replace(is_momentum=not each.is_momentum))
        if each not in places or partner is None:
            pairs.append((each.plane, k, None))
        elif not each.is_momentum:
            pairs.append((each.plane, k, partner))
    return sorted(pairs, key=lambda pair: (not pair[0], pair[0]))


def by_plane(table: pd.DataFrame) -> list[Records]:
    """Sort rows of records by what their names say, and pair positions with momenta."""
    groups = defaultdict(list)
    for plane, position, momentum in pair_up([*map(str, table.index)]):
        groups[plane, momentum is not None].append((position, momentum))
    found = []
    for (plane, paired), pairs in groups.items():
        positions, momenta = map(list, zip(*pairs, strict=True))
        x = table.iloc[positions]
        found.append(Records(plane, x, table.iloc[momenta].set_axis(x.index) if paired else None))
    return found
