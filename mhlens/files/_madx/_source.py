"""What MAD-X files define: variables, elements, sequences, lines and beams."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from xtrack.mad_parser import loader

from ...lattice.xsuite import value_of, variables_in
from ._beam import Beam
from ._elements import Attributes, Element, default_of
from ._statements import Statement


class Member(NamedTuple):
    """An element or a layout, where a sequence or a line holds it."""

    name: str  # "" for a group in brackets
    where: str
    at: Any = None  # a number or an expression
    origin: str | None = None  # its `from`
    centred: bool = False  # whether `at` is its centre's, whatever the sequence's `refer`
    repeat: int = 1
    backwards: bool = False
    group: tuple["Member", ...] = ()


@dataclass
class Layout:
    """A sequence, whose members have positions, or a line, whose members follow each other."""

    kind: str
    attributes: Attributes
    where: str
    members: list[Member] = field(default_factory=list)


class Assumed(float):
    """A number that `=` has worked out from names that were not defined."""

    lacking: set[str]


@dataclass
class Source:
    """The definitions as the last statement leaves them. Expressions are those of ``builder``."""

    builder: loader.MadxLoader = field(
        default_factory=lambda: loader.MadxLoader(install_limits=False)
    )
    elements: dict[str, Element] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    beams: dict[str | None, Beam] = field(default_factory=dict)  # by sequence
    used: str | None = None
    options: dict[str, bool] = field(default_factory=lambda: {"rbarc": True, "bborbit": False})
    depends: dict[str, set[str]] = field(default_factory=dict)  # the variables that each one reads
    undefined: set[str] = field(default_factory=set)
    lacking: dict[str, set[str]] = field(default_factory=dict)  # of each variable that is Assumed
    first_use: dict[str, str] = field(default_factory=dict)  # of each name that was undefined then
    unplaced: dict[str, set[str]] = field(default_factory=dict)  # what `flatten` found undefined
    passed_over: list[Statement] = field(default_factory=list)
    older_rbends: dict[str, str] = field(default_factory=dict)  # where rbarc changed after each
    remarks: list[str] = field(default_factory=list)  # further warnings
    arrows: dict[str, set[str]] = field(default_factory=dict)  # each `owner->attribute` in use
    before_beam: set[str] = field(default_factory=set)  # those that an `=` took from no beam

    def assign(self, name: str, value: Any, *, defined: bool = True) -> None:
        """Set a variable to a number or an expression."""
        (self.undefined.discard if defined else self.undefined.add)(name)
        self.depends[name] = variables_in(value)
        self.lacking[name] = value.lacking if isinstance(value, Assumed) else set()
        self.builder.env.vars[name] = float(value) if isinstance(value, Assumed) else value

    def evaluated(self, expression: Any) -> Any:
        """The value that `=` takes, which remembers the undefined names in it."""
        if isinstance(expression, list):
            return [self.evaluated(each) for each in expression]
        value = value_of(expression)
        if isinstance(value, float) and (lacking := self.undefined_in(expression)):
            value = Assumed(value)
            value.lacking = lacking
        return value

    def undefined_in(self, value: Any) -> set[str]:
        """The undefined names on which a value depends, however indirectly."""
        if isinstance(value, list):
            return set().union(*map(self.undefined_in, value))
        if isinstance(value, Assumed):
            return value.lacking
        found, pending = set(), variables_in(value)
        while pending:
            found.add(name := pending.pop())
            pending |= self.depends.get(name, set()) - found
        return (found & self.undefined).union(*(self.lacking.get(name, ()) for name in found))

    def follow(self, owner: str) -> None:
        """Bring the variables that stand for an owner's attributes up to date."""
        for key in self.arrows.get(owner, ()):
            value = self.attribute(owner, key)
            if value is None:  # MAD-X takes it for 0, but has no usable value for the others
                value = math.nan if key == "at" or is_beam(owner) else 0.0
                self.assign(f"{owner}->{key}", value, defined=False)
            else:
                self.assign(f"{owner}->{key}", value)

    def follow_beams(self) -> None:
        """Likewise for ``beam`` and ``beam%sequence``, which falls back on it."""
        for owner in filter(is_beam, self.arrows):
            self.follow(owner)

    def attribute(self, owner: str, key: str) -> Any:
        """The number or expression ``owner->key``; None if it has none that we know."""
        if is_beam(owner):
            beam = self.beams.get(owner.partition("%")[2]) or self.beams.get(None, Beam())
            return None if math.isnan(number := beam.attribute(key)) else number
        if owner not in self.elements:
            is_length = owner in self.layouts and key == "l"
            return self.layouts[owner].attributes.get("l") if is_length else None
        element = self.elements[owner]
        value = element.attributes.get(key)
        if value is None:
            return default_of(element, key)
        if (element.kind, key) == ("rbend", "l") and self.options["rbarc"]:  # the arc
            sinc = self.builder.env.functions["sinc"]
            return value / sinc(element.attributes.get("angle", 0.0) / 2)
        return None if isinstance(value, list | str) else value

    def rings(self) -> list[str]:
        """The sequences and lines that no other one holds, flattened or not."""
        held = set()
        for name, layout in self.layouts.items():
            pending = list(layout.members)
            while pending:
                member = pending.pop()
                pending += member.group
                if member.name != f"{name}$start":
                    held.add(member.name.removesuffix("$start"))
        return [name for name in self.layouts if name not in held]


def is_beam(owner: str) -> bool:
    """Whether this is what stands before the arrow in `beam->pc` or `beam%ring->pc`."""
    return owner.partition("%")[0] == "beam"


def listed(names: Iterable[str], most: int = 5) -> str:
    """The first few names, for a message."""
    names = sorted(names)
    text = ", ".join(name[:300] for name in names[:most])
    return text if len(names) <= most else f"{text} and {len(names) - most} more"
