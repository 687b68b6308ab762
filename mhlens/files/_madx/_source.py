"""What MAD-X files define: variables, elements, sequences, lines and beams."""

import graphlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import lark
import xtrack as xt
from xdeps.refs import is_ref
from xtrack.mad_parser import loader, parse

from ._beam import QUANTITIES, Beam
from ._elements import KINDS, Attributes, Element, physical, value_of
from ._statements import NAME, Statement, read_statements

# Commands that compute, print or write, and leave the lattice as it is.
_HARMLESS = re.compile(
    "title|set|show|value|printf?|help|assign|system|(remove|rename|copy)file|(de)?select|twiss|"
    "survey|emit|aperture|ibs|touschek|sodd|dynap|(set|res)?plot|save(beta|_state)?|write|create|"
    "fill|shrink|delete|read(my)?table|dumpsequ|sixtrack|sxfwrite|sdds(in|out)|coguess|e(option|"
    "print|save|table)|(end)?track|start|run|observe|ptc_.*|macro|flatten|"
    "vary|g?weight|constraint|global|lmdif|migrad|simplex|siman|jacobian|endmatch"
)
_EDITS = ("install", "remove", "cycle", "move", "replace", "reflect")
_OTHER_PHYSICS = {("thin_cf", True), ("thin_foc", False), ("update_from_parent", True)}
_FUNCTIONS = re.findall(
    r"\w+",
    "sqrt log log10 exp sin cos tan asin acos atan atan2 sinh cosh tanh sinc abs erf erfc floor "
    "ceil round frac",
)
_WORD_VALUE = re.compile(
    r"""("[^"]*")|,\s?(type|comments|apertype|refer|refpos|from|particle|sequence|period|range|"""
    r"""element|class|start|next_sequ|[lt]file) ?:?= ?(?:"([^"]*)"|([^,]*))""",
    re.I,
)


@dataclass
class Layout:
    """A sequence, whose members have positions, or a line, whose members follow each other."""

    kind: str
    attributes: Attributes
    members: list[tuple[str, Attributes]] = field(default_factory=list)
    start: str | None = None  # the element that `cycle` put first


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
    undefined: set[str] = field(default_factory=set)
    spoilt_by: set[str] = field(default_factory=set)  # undefined when an `=` came out as NaN
    passed_over: list[Statement] = field(default_factory=list)
    arrows: dict[str, set[str]] = field(default_factory=dict)  # each `owner->attribute` in use
    before_beam: set[str] = field(default_factory=set)  # those that an `=` took from no beam

    def follow(self, owner: str) -> None:
        """Bring the variables that stand for an element's attributes up to date."""
        env = self.builder.env
        for key in self.arrows.get(owner, ()):
            definition = self.elements.get(owner) or self.layouts[owner]
            value = definition.attributes.get(key, 0.0)
            if (definition.kind, key) == ("rbend", "l") and self.options["rbarc"]:  # the arc
                value = value / env.functions["sinc"](definition.attributes.get("angle", 0.0) / 2)
            env.vars[f"{owner}->{key}"] = value

    def follow_beams(self) -> None:
        """Likewise for ``beam`` and ``beam%sequence``, which falls back on it."""
        for owner in filter(_is_beam, self.arrows):
            beam = self.beams.get(owner.partition("%")[2]) or self.beams.get(None, Beam())
            for key in self.arrows[owner]:
                self.builder.env.vars[f"{owner}->{key}"] = beam.attribute(key)

    def undefined_in(self, value: Any) -> set[str]:
        """The undefined names on which an expression depends, however indirectly."""
        variables = self.builder.env.ref.vars
        found, pending = set(), _names_in(value)
        while pending:
            found.add(name := pending.pop())
            pending |= _names_in(variables[name]._expr) - found
        return found & self.undefined

    def rings(self) -> list[str]:
        """The sequences and lines that no other one holds."""
        held = set()
        pending = [member for layout in self.layouts.values() for member in layout.members]
        while pending:
            name, attributes = pending.pop()
            held.add(name)
            pending += attributes.get("elements", [])
        return [name for name in self.layouts if name not in held]


def _is_beam(owner: str) -> bool:
    return owner.partition("%")[0] == "beam"


def _names_in(value: Any) -> set[str]:
    if isinstance(value, list):
        return set().union(*map(_names_in, value))
    references = value._get_dependencies() if is_ref(value) else ()
    return {each._key for each in references if str(each).startswith("vars[")}


def read_source(paths: Sequence[Path]) -> Source:
    """Read the files in order."""
    reader = _Reader()
    for path in paths:
        for statement in read_statements(path):
            try:
                reader.read(statement)
            except lark.LarkError:
                cause = "it is not a statement that xtrack's MAD-X grammar knows"
            except (ValueError, TypeError, KeyError, ArithmeticError, RecursionError) as error:
                cause = f"{error!s:.200}"
            else:
                continue
            raise ValueError(f"{statement.where}: cannot read {statement.text!r:.80}: {cause}")
    if reader.opened is not None:
        raise ValueError(f"{paths[-1]} ends inside a sequence: no `endsequence`")
    try:
        graphlib.TopologicalSorter(reader.depends).prepare()
    except graphlib.CycleError as error:
        circle = " and ".join(error.args[1][1:6])
        raise ValueError(f"the definition of {circle} is circular") from None
    return reader.source


@cache
def _grammar() -> lark.Lark:
    """xtrack's, with the `$` that MAD-X allows in names."""
    return lark.Lark(parse.grammar.replace(".%]*/", ".%$]*/"), parser="lalr")


def _normalised(text: str) -> str:
    """Respell what MAD-X accepts and xtrack's grammar does not, or reads otherwise."""

    def quoted(found: re.Match[str]) -> str:
        return found[1] or f', {found[2]}="{(found[3] or found[4] or "").strip()}"'

    text = re.sub(r"^((shared|const|real|int) (?=[a-z_.]))+", "", text, flags=re.I)
    text = re.sub(rf"^({NAME}) ?-> ?", r"\1, ", text, flags=re.I)
    text = re.sub(rf"^({NAME} ?: ?line) ?:=", r"\1=", text, flags=re.I)
    text = re.sub(r"^(beam|use|seqedit|option) (?=[-\w])", r"\1, ", text, flags=re.I)
    text = re.sub(r""""[^"]*"|'([^']*)'""", lambda m: m[0] if m[1] is None else f'"{m[1]}"', text)
    text = _WORD_VALUE.sub(quoted, text)
    text = re.sub(r"(?<![\w.$%])(\d+(?:\.\d*)?|\.\d+)[dD](?=[-+]?\d)", r"\1e", text)
    text = re.sub(r"(, ?)+(?=,|$)", "", text)
    if "^" in text:  # -a^2 is -(a^2)
        text = re.sub(r"(?<=[=({,]) ?-(?! ?[\w.]+ ?(,|$))", "0-", text)
    return text + ";"


@lark.v_args(inline=True)
class _Reader(parse.MadxTransformer):
    """Takes each statement as it comes. xtrack's own would sort them by kind first."""

    def __init__(self) -> None:
        self.source = Source()
        env: xt.Environment = self.source.builder.env
        super().__init__(env.vars, env.functions)
        self.constants = set(loader.CONSTANTS)
        self.depends: dict[str, set[str]] = {}
        self.opened: Layout | None = None  # the one being defined
        self.edited: Layout | None = None

    def read(self, statement: Statement) -> None:
        source, command, text = self.source, statement.command, statement.text
        self.statement = statement
        if command == "endsequence":
            self.opened = None
        elif command == "endedit":
            self.edited = None
        elif command == "resbeam":
            source.beams.clear()
            source.follow_beams()
        elif command == "option":
            self._set_options(text.lower())
        elif command in ("use", "seqedit") or (command in _EDITS and self.edited is not None):
            self._parse("command" + _normalised(text)[len(command) :])
        elif not command or command == "beam" or self._is_known(command) or self._is_typed(text):
            self._parse(_normalised(text))
        elif self.opened is not None and re.search(r", ?at ?:?=", text, re.I):
            self._parse(_normalised(text))  # it may be defined further on
        elif not _HARMLESS.fullmatch(command) or re.search(r"flag ?= ?error", text, re.I):
            source.passed_over.append(statement)

    def _is_known(self, name: str) -> bool:
        return name in self.source.elements or name in self.source.layouts or name in KINDS

    def _is_typed(self, text: str) -> bool:
        return text.lower().startswith(("shared ", "const ", "real ", "int "))

    def _parse(self, text: str) -> None:
        if result := re.match(rf"({NAME}) ?:?=.*\b(table|tabindex|t?gauss|ranf) ?\(", text, re.I):
            name = result[1].lower()  # random, or a result of a command that is not run
            self.vars[name] = math.nan
            self.source.undefined.add(name)
            return
        if re.match(rf"{NAME} ?: ?sequence\b", text, re.I):
            text += "endsequence;"
        try:
            self.transform(_grammar().parse(text))
        except lark.exceptions.VisitError as error:
            raise error.orig_exc from None

    def _set_options(self, text: str) -> None:
        for minus, name, value in re.findall(r"(-?) ?\b(\w+)(?: ?:?= ?(\w+))?", text):
            enabled = not minus and value not in ("false", "0")
            if name in self.source.options:
                self.source.options[name] = enabled
                for owner in self.source.arrows.keys() & self.source.elements.keys():
                    self.source.follow(owner)
            elif (name, enabled) in _OTHER_PHYSICS:
                self.source.passed_over.append(self.statement._replace(command=f"option, {name}"))

    def _edit(self, command: str, attributes: Attributes) -> None:
        layout, name = self.edited, attributes.pop("element", None)
        assert layout is not None
        places = [k for k, (member, _) in enumerate(layout.members) if member == name]
        if command == "cycle":
            layout.start = attributes["start"]
        elif command == "remove" and len(places) == 1:
            del layout.members[places[0]]
        elif command == "remove" and places:
            raise ValueError(
                f"{name} is placed {len(places)} times, and MAD-X removes only one: let MAD-X "
                "make this edit, and give the sequence that it saves"
            )
        elif command == "install" and attributes.get("from") in ("#s", "#e"):
            raise ValueError("MAD-X installs nothing from #s or #e: count `at` from the start")
        elif command == "install" and not layout.start and attributes.get("from") != "selected":
            if "class" in attributes:
                self._define(name, attributes.pop("class"), {})
            layout.members.append((name, attributes))
        else:
            raise ValueError("let MAD-X make this edit, and give the sequence that it saves")

    def _define(self, name: str, parent: str, attributes: Attributes) -> None:
        base = self.source.elements.get(parent, Element(parent, {}))
        self.source.elements[name] = Element(base.kind, base.attributes | attributes)
        self.source.follow(name)

    def _place(self, name: str, attributes: Attributes) -> None:
        assert self.opened is not None
        position: Attributes = {
            key: attributes.pop(key) for key in ("at", "from") if key in attributes
        }
        self.opened.members.append((name, position))

    # The rest are the grammar's callbacks.

    def name_atom(self, token: str) -> Any:
        name = token.lower()
        if name in ("true", "false"):
            return name == "true"
        if name not in self.vars:
            self.source.undefined.add(name)
            self.vars[name] = 0.0
        return self.vars[name]

    def function(self, token: str) -> Any:
        if token.lower() not in _FUNCTIONS:
            raise ValueError(f"the function {token} is not supported")
        if token.lower() == "frac":  # MAD-X's keeps the sign, and xtrack's does not
            frac, size = self.functions["frac"], self.functions["abs"]
            return lambda x: frac((size(x) + x) / 2) - frac((size(x) - x) / 2)
        return self.functions[token.lower()]

    def op_arrow(self, owner: str, attribute: str) -> Any:
        owner, attribute, source = owner.lower(), attribute.lower(), self.source
        if not (_is_beam(owner) or owner in source.elements or owner in source.layouts):
            raise ValueError(f"{owner} is not defined yet")
        # A variable, so that the expression follows later changes of the attribute.
        if attribute not in source.arrows.setdefault(owner, set()):
            source.arrows[owner].add(attribute)
            if _is_beam(owner):
                source.follow_beams()
            else:
                source.follow(owner)
        return self.vars[f"{owner}->{attribute}"]

    def assign_value(self, name: str, expression: Any) -> tuple[str, Any]:
        value = value_of(expression)
        if self.statement.command == "beam" and name.lower() in QUANTITIES:
            return name.lower(), expression  # so that its undefined names can be told
        if not self.source.beams:
            arrows = (each for each in _names_in(expression) if "->" in each)
            self.source.before_beam |= {each for each in arrows if _is_beam(each.split("->")[0])}
        numbers = value if isinstance(value, list) else [value]
        if any(isinstance(each, float) and not math.isfinite(each) for each in numbers):
            self.source.spoilt_by |= self.source.undefined_in(expression)
        return name.lower(), value

    def set_var(self, assignment: tuple[str, Any]) -> None:
        name, value = assignment
        qualifiers = re.split(":?=", self.statement.text.lower())[0].split()[:-1]
        if name in self.constants:  # MAD-X keeps them, even pi and e
            if not math.isclose(value_of(value), self.vars.val[name], rel_tol=1e-6):
                self.source.passed_over.append(self.statement._replace(command=f"setting {name}"))
            return
        if "const" in qualifiers:
            self.constants.add(name)
        if "int" in qualifiers:
            value = float(int(value_of(value)))
        self.source.undefined.discard(name)
        self.depends[name] = _names_in(value)
        self.vars[name] = value

    def top_level_beam(self, command: lark.Tree) -> None:
        given: Attributes = dict(command.children[0])  # type: ignore[arg-type]
        sequence = given.pop("sequence", None)
        for name in QUANTITIES:
            if missing := self.source.undefined_in(given.get(name)):
                raise ValueError(f"{min(missing)} is not defined")
        self.source.beams[sequence] = self.source.beams.get(sequence, Beam()).updated(given)
        self.source.follow_beams()

    def top_level_sequence(self, sequence: tuple[str, Attributes]) -> None:
        name, attributes = sequence
        self.opened = self.source.layouts[name] = Layout("sequence", attributes)
        self.source.follow(name)

    def top_level_line(self, line: tuple[str, Attributes]) -> None:
        name, body = line
        self.source.layouts[name] = Layout("line", {}, body["elements"])

    def top_level_clone(self, clone: tuple[str, Attributes]) -> None:
        name, attributes = clone
        parent = attributes.pop("parent")
        if self.opened is not None:
            self._place(name, attributes)
        if self.opened is None or name not in self.source.elements:
            self._define(name, parent, attributes)
        else:
            self._pass_over_redefinition(name, parent, attributes)

    def top_level_command(self, command: tuple[str, Attributes]) -> None:
        (name, attributes), word, source = command, self.statement.command, self.source
        if word == "use":
            source.used = attributes.get("sequence") or attributes.get("period") or min(attributes)
            if attributes.get("range", "#s/#e") != "#s/#e":
                source.passed_over.append(self.statement._replace(command="use, range"))
        elif word == "seqedit":
            self.edited = source.layouts[attributes["sequence"]]
        elif word in _EDITS and self.edited is not None:
            self._edit(word, attributes)
        elif self.opened is not None:
            self._place(name, attributes)
            if attributes:
                self._pass_over_redefinition(name, name, attributes)
        elif name in source.elements:
            source.elements[name].attributes.update(attributes)
            source.follow(name)
        else:
            source.passed_over.append(self.statement._replace(command=name))

    def _pass_over_redefinition(self, name: str, parent: str, attributes: Attributes) -> None:
        """Inside a sequence, MAD-X keeps an element's first definition."""
        old = self.source.elements.get(name, Element(name, {}))
        base = self.source.elements.get(parent, Element(parent, {}))
        new = physical(base.attributes | attributes)
        if old.kind != base.kind or repr(physical(old.attributes)) != repr(new):
            self.source.passed_over.append(self.statement._replace(command=f"redefining {name}"))

    def ignored_beta0(self, *_: Any) -> None:
        pass
