"""Where the elements of a sequence or a line lie, and what ``seqedit`` does to them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, cmp_to_key
from typing import NamedTuple

from ... import _checks
from ...lattice.xsuite import value_of
from ._elements import KINDS, Attributes, Element, is_thick
from ._source import Member, Source

MAX_ELEMENTS = 1_000_000
MAX_NESTING = 50
TOLERANCE = 1e-6  # MAD-X's, in metres, for gaps and overlaps

_BYTES_PER_PLACE = 200
_TO_CENTRE = {"entry": 0.5, "centre": 0.0, "center": 0.0, "exit": -0.5}  # in lengths


class Place(NamedTuple):
    """An element, or the start or end of a sequence, and where it lies."""

    name: str
    centre: float
    length: float
    where: str


class Flat(NamedTuple):
    """A layout, with all that it holds at any depth."""

    places: list[Place]
    length: float


def contents(source: Source, name: str) -> tuple[dict[str, Element], list[str]]:
    """The elements and layouts that a layout uses, once it is known to be small enough."""
    elements: dict[str, Element] = {}
    sizes: dict[str, int] = {}

    def count(members: Sequence[Member], depth: int) -> int:
        if depth > MAX_NESTING:
            raise ValueError(f"{name} holds itself, or is nested over {MAX_NESTING} deep")
        total = 0
        for member in members:
            key, size = member.name, 1
            if member.group:
                size = count(member.group, depth + 1)
            elif key in source.layouts:
                if key not in sizes:
                    sizes[key] = max(1, count(source.layouts[key].members, depth + 1))
                size = sizes[key]
            elif key in source.elements or key in KINDS:
                elements[key] = source.elements.get(key) or Element(key, {}, member.where)
            elif not is_boundary(key):
                raise ValueError(f"{member.where}: {name} holds {key}, which is not defined")
            total += size * member.repeat
        if total > MAX_ELEMENTS:
            raise ValueError(f"{name} has more than the limit of {MAX_ELEMENTS:,} elements")
        return total

    count([Member(name, "")], 0)
    _checks.memory(name, _BYTES_PER_PLACE * sum(sizes.values()))
    return elements, [*sizes]


def is_boundary(name: str) -> bool:
    """Whether it is one of the markers that MAD-X puts at the ends of each sequence."""
    return name.endswith(("$start", "$end"))


def flattened(source: Source, name: str) -> Flat:
    """Work out the present positions. ``contents`` must have accepted the layout."""
    return _Survey(source).flat(name)


class _Survey:
    """Remembers each layout and element, since rings repeat them."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.done: dict[str, Flat] = {}

    def flat(self, name: str) -> Flat:
        if name not in self.done:
            layout = self.source.layouts.get(name)
            if layout is None:
                element = self.source.elements.get(name)
                thick = element is not None and is_thick(element)
                length = float(value_of(self.source.attribute(name, "l"))) if thick else 0.0
                self.done[name] = Flat([Place(name, length / 2, length, "")], length)
            elif layout.kind == "line":
                self.done[name] = self.in_a_row(layout.members)
            else:
                self.done[name] = _Sequence(self, name).flat()
        return self.done[name]

    def in_a_row(self, members: Sequence[Member]) -> Flat:
        places, end = [], 0.0
        for member in members:
            inner, length = self.in_a_row(member.group) if member.group else self.flat(member.name)
            if member.backwards:
                inner = [each._replace(centre=length - each.centre) for each in reversed(inner)]
            for _ in range(member.repeat):
                places += _moved(inner, end, member.where)
                end += length
        return Flat(places, end)


class _Sequence:
    """The positions in one sequence, which may count from each other."""

    def __init__(self, survey: _Survey, name: str) -> None:
        self.survey, self.name, self.layout = survey, name, survey.source.layouts[name]
        refer = self.layout.attributes.get("refer", "centre")
        self.to_centre = _TO_CENTRE[_checks.choice("refer", refer, _TO_CENTRE)]
        self.length = value_of(self.layout.attributes.get("l"))
        self.positions: dict[int, float | None] = {}  # None while it is being worked out

    def flat(self) -> Flat:
        layout, places = self.layout, []
        for index, member in enumerate(layout.members):
            places += _moved(self.survey.flat(member.name).places, self.start(index), member.where)
        places.sort(key=cmp_to_key(_order))
        length = self.length
        if length is None:
            length = max((each.centre + each.length / 2 for each in places), default=0.0)
        if not any(member.name == f"{self.name}$start" for member in layout.members):
            places.insert(0, Place(f"{self.name}$start", 0.0, 0.0, layout.where))
            places.append(Place(f"{self.name}$end", length, 0.0, layout.where))
        return Flat(places, length)

    def start(self, index: int) -> float:
        member = self.layout.members[index]
        inner, layout = self.survey.flat(member.name), self.survey.source.layouts.get(member.name)
        if not (layout and (pivot := layout.attributes.get("refpos"))):
            return self.centre(index) - inner.length / 2
        for place in inner.places:
            if place.name == pivot:
                return self.position(index) - place.centre
        raise ValueError(f"{layout.where}: refpos is {pivot}, which {member.name} does not hold")

    def centre(self, index: int) -> float:
        """What `from` counts from, whatever `refer` and `refpos` say."""
        member = self.layout.members[index]
        share = 0.0 if member.centred else self.to_centre
        return self.position(index) + share * self.survey.flat(member.name).length

    def position(self, index: int) -> float:
        member = self.layout.members[index]
        if index not in self.positions:
            self.positions[index] = None
            self.positions[index] = float(value_of(member.at)) + self.origin(member)
        if (position := self.positions[index]) is None:
            raise ValueError(f"{member.where}: the position of {member.name} counts from itself")
        return position

    def origin(self, member: Member) -> float:
        if member.origin is None:
            return 0.0
        found = re.fullmatch(r"(.+?) ?\[ ?(\d+) ?\]", member.origin)
        name, number = (found[1], int(found[2])) if found else (member.origin, 1)
        if 0 < number <= len(self.indices[name]):
            return self.centre(self.indices[name][number - 1])
        if name in ("#s", f"{self.name}$start"):
            return 0.0
        if name in ("#e", f"{self.name}$end") and self.length is not None:
            return self.length
        for index, other in enumerate(self.layout.members):
            if other.name in self.survey.source.layouts and number == 1:
                for place in self.survey.flat(other.name).places:
                    if place.name == name:
                        return self.start(index) + place.centre
        raise ValueError(
            f"{member.where}: {member.name} is placed from {member.origin}, which {self.name} "
            "does not hold"
        )

    @cached_property
    def indices(self) -> dict[str, list[int]]:
        indices = defaultdict(list)
        for index, member in enumerate(self.layout.members):
            indices[member.name].append(index)
        return indices


def _moved(places: list[Place], distance: float, where: str) -> list[Place]:
    return [
        Place(each.name, each.centre + distance, each.length, each.where or where)
        for each in places
    ]


def _order(first: Place, second: Place) -> int:
    """Elements at one position keep the order in which they were given."""
    ahead = first.centre - second.centre
    return 0 if abs(ahead) < TOLERANCE else 1 if ahead > 0 else -1


def edit(source: Source, name: str, command: str, attributes: Attributes, where: str) -> None:
    """Make one edit of ``seqedit`` to the sequence of this name."""
    layout, element = source.layouts[name], attributes.get("element")
    is_explicit = "selected" not in (element, attributes.get("from"))
    if layout.kind == "line" and command not in ("flatten", "cycle"):
        raise ValueError("let MAD-X edit a line, and give the sequence that it saves")
    if command in ("flatten", "cycle"):
        _flatten(source, name, attributes["start"] if command == "cycle" else None)
    elif command == "remove" and is_explicit:
        found = [k for k, member in enumerate(layout.members) if member.name == element]
        if len(found) > 1:
            raise ValueError(
                f"{element} is placed {len(found)} times, and MAD-X removes only one: let MAD-X "
                "make this edit, and give the sequence that it saves"
            )
        if found:
            del layout.members[found[0]]
        elif "[" in attributes["element"]:
            raise ValueError("let MAD-X make this edit, and give the sequence that it saves")
        elif element in contents(source, name)[0]:
            source.remarks.append(
                f"{where}: {element} stays, as in MAD-X, since {name} holds it only through "
                "another sequence: `flatten` first"
            )
    elif command == "install" and attributes.get("from") in ("#s", "#e"):
        raise ValueError("MAD-X installs nothing from #s or #e: count `at` from the start")
    elif command == "install" and is_explicit:
        at, origin = attributes.get("at", 0.0), attributes.get("from")
        layout.members.append(Member(attributes["element"], where, at, origin))
    else:
        raise ValueError("let MAD-X make this edit, and give the sequence that it saves")


def _flatten(source: Source, name: str, first: str | None) -> None:
    """Fix each centre where it is now, counted from the entrance of ``first`` if that is given."""
    layout = source.layouts[name]
    lacking = set().union(
        *(
            source.undefined_in(member.at)
            for inner in contents(source, name)[1]
            for member in source.layouts[inner].members
        )
    )
    source.unplaced.setdefault(name, set()).update(lacking)
    places, length = flattened(source, name)
    if first is not None:
        index = next((k for k, each in enumerate(places) if each.name == first), None)
        if index is None:
            raise ValueError(f"{name} cannot start at {first}, which it does not hold")
        start = places[index].centre - places[index].length / 2
        places = _moved(places[index:], -start, "") + _moved(places[:index], length - start, "")
    if layout.kind == "sequence":
        layout.attributes.setdefault("l", length)
    layout.members = [Member(each.name, each.where, each.centre, centred=True) for each in places]
