"""Read MAD-X statements in order, each as MAD-X would take it."""

import graphlib
import math
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import lark
import xtrack as xt
from xtrack.mad_parser import loader, parse

from ...lattice.xsuite import value_of, variables_in
from ._beam import QUANTITIES, Beam
from ._elements import KINDS, Attributes, Element, physical, with_bare_values
from ._sequences import edit
from ._source import Layout, Member, Source, is_beam
from ._statements import FOLLOWED, NAME, Statement, read_statements

# Commands that compute, print or write, and leave the lattice as it is.
_HARMLESS = re.compile(
    "title|set|show|value|printf?|help|assign|system|(remove|rename|copy)file|(de)?select|twiss|"
    "survey|emit|aperture|ibs|touschek|sodd|dynap|(set|res)?plot|save(beta|_state)?|write|create|"
    "fill|shrink|delete|read(my)?table|dumpsequ|sixtrack|sxfwrite|sdds(in|out)|coguess|e(option|"
    "print|save|table)|(end)?track|start|run|observe|ptc_.*|macro|flatten|beta0|"
    "vary|g?weight|constraint|global|lmdif|migrad|simplex|siman|jacobian|endmatch"
)
_CONSTANTS = {"amu0": 4e-7 * math.pi}  # beside xtrack's
_EDITS = ("flatten", "install", "remove", "cycle", "move", "replace", "reflect")
_CHANGING = (*_EDITS, "ealign", "efcomp", "seterr", "correct", "makethin", "match", "exec")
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
        graphlib.TopologicalSorter(reader.source.depends).prepare()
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
    text = re.sub(
        rf"^({FOLLOWED}) (?=[-\w])",
        r"\1, ",
        text,
        flags=re.I,
    )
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
        env.vars.update(_CONSTANTS)
        self.constants = {*loader.CONSTANTS, *_CONSTANTS}
        self.opened: Layout | None = None  # the one being defined
        self.edited: str | None = None

    def read(self, statement: Statement) -> None:
        source, command, text = self.source, statement.command, statement.text
        self.statement = statement
        if command == "endsequence":
            self.opened = None
        elif command == "endedit":
            self.edited = None
        elif command == "option":
            self._set_options(text.lower())
        elif command in ("use", "seqedit", "resbeam") or (
            command in _EDITS and self.edited is not None
        ):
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
            self.source.assign(name, math.nan, defined=False)
            self.source.first_use[name] = self.statement.where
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
                if name == "rbarc" and enabled != self.source.options[name]:
                    rbends = (
                        key for key, old in self.source.elements.items() if old.kind == "rbend"
                    )
                    self.source.older_rbends |= dict.fromkeys(rbends, self.statement.where)
                self.source.options[name] = enabled
                for owner in self.source.arrows.keys() & self.source.elements.keys():
                    self.source.follow(owner)
            elif (name, enabled) in _OTHER_PHYSICS:
                self._pass_over(f"option, {name}")

    def _define(self, name: str, parent: str, attributes: Attributes) -> None:
        base = self.source.elements.get(parent, Element(parent, {}))
        attributes = base.attributes | with_bare_values(attributes)
        self.source.elements[name] = Element(base.kind, attributes, self.statement.where)
        self.source.follow(name)

    def _define_once(self, name: str, parent: str, attributes: Attributes) -> None:
        """Inside a sequence, MAD-X keeps an element's first definition."""
        if name not in self.source.elements and name != parent:
            self._define(name, parent, attributes)
            return
        old = self.source.elements.get(name, Element(name, {}))
        base = self.source.elements.get(parent, Element(parent, {}))
        new = physical(base.attributes | with_bare_values(attributes))
        if old.kind != base.kind or repr(physical(old.attributes)) != repr(new):
            self._pass_over(f"redefining {name}")

    def _place(self, name: str, attributes: Attributes) -> None:
        assert self.opened is not None
        if isinstance(attributes.get("at"), bool | str | list | None):
            raise ValueError(f"{name} has no position: give `at`")
        member = Member(name, self.statement.where, attributes["at"], attributes.get("from"))
        self.opened.members.append(member)

    def _pass_over(self, what: str) -> None:
        self.source.passed_over.append(self.statement._replace(command=what))

    def _remark(self, text: str) -> None:
        self.source.remarks.append(f"{self.statement.where}: {text}")

    # The rest are the grammar's callbacks.

    def name_atom(self, token: str) -> Any:
        name = token.lower()
        if name in ("true", "false"):
            return name == "true"
        if name not in self.vars:
            self.source.assign(name, 0.0, defined=False)
            self.source.first_use[name] = self.statement.where
        return self.vars[name]

    def function(self, token: str) -> Any:
        if token.lower() not in _FUNCTIONS:
            raise ValueError(f"the function {token} is not supported")
        return self._frac if token.lower() == "frac" else self.functions[token.lower()]

    def _frac(self, x: Any) -> Any:
        """MAD-X's keeps the sign, and xtrack's does not."""
        frac, size = self.functions["frac"], self.functions["abs"]
        return frac((size(x) + x) / 2) - frac((size(x) - x) / 2)

    def op_arrow(self, owner: str, attribute: str) -> Any:
        """A variable, so that the expression follows a later definition or change."""
        owner, attribute, source = owner.lower(), attribute.lower(), self.source
        name = f"{owner}->{attribute}"
        if attribute not in source.arrows.setdefault(owner, set()):
            source.arrows[owner].add(attribute)
            source.first_use[name] = self.statement.where
            source.follow(owner)
        return self.vars[name]

    def assign_value(self, name: str, expression: Any) -> tuple[str, Any]:
        if not self.source.beams:
            arrows = (each for each in variables_in(expression) if "->" in each)
            self.source.before_beam |= {each for each in arrows if is_beam(each.split("->")[0])}
        return name.lower(), self.source.evaluated(expression)

    def set_var(self, assignment: tuple[str, Any]) -> None:
        name, value = assignment
        qualifiers = re.split(":?=", self.statement.text.lower())[0].split()[:-1]
        if name in self.constants:  # MAD-X keeps them, even pi and e
            if not math.isclose(value_of(value), self.vars.val[name], rel_tol=1e-6):
                self._pass_over(f"setting {name}")
            return
        if "int" in qualifiers:
            value = (
                value - self._frac(value) if variables_in(value) else float(int(value_of(value)))
            )
        if "const" in qualifiers:
            self.constants.add(name)
            value = self.source.evaluated(value)
        self.source.assign(name, value)

    def top_level_beam(self, command: lark.Tree) -> None:
        given: Attributes = dict(command.children[0])  # type: ignore[arg-type]
        sequence = given.pop("sequence", None)
        for name in QUANTITIES:
            if missing := self.source.undefined_in(given.get(name)):
                raise ValueError(f"{min(missing)} is not defined")
        old = self.source.beams.get(sequence, Beam())
        new = self.source.beams[sequence] = old.updated(given)
        if "particle" not in given and given.keys() & {"mass", "charge"}:
            meant = value_of(given.get("charge", old.charge))
            if new.charge != meant and abs(meant) != 1:
                self._remark(
                    f"the charge is {new.charge:g} and not {meant:g}, as in MAD-X: give "
                    "`particle=ion`, `mass` and `charge` together"
                )
        self.source.follow_beams()

    def top_level_sequence(self, sequence: tuple[str, Attributes]) -> None:
        name, attributes = sequence
        self.opened = Layout("sequence", attributes, self.statement.where)
        self.source.layouts[name] = self.opened
        self.source.follow(name)

    def line_element(self, modifiers: parse.Modifiers, item: str | Attributes) -> Member:
        name, group = (item.lower(), ()) if isinstance(item, str) else ("", (*item["elements"],))
        return Member(
            name,
            self.statement.where,
            repeat=modifiers.repeat,
            backwards=modifiers.invert,
            group=group,
        )

    def top_level_line(self, line: tuple[str, Attributes]) -> None:
        name, body = line
        self.source.layouts[name] = Layout("line", {}, self.statement.where, body["elements"])

    def top_level_clone(self, clone: tuple[str, Attributes]) -> None:
        name, attributes = clone
        parent = attributes.pop("parent")
        if self.opened is not None:
            self._place(name, attributes)
            self._define_once(name, parent, attributes)
            return
        if parent in _CHANGING:  # a command with a label
            self._pass_over(parent)
        self._define(name, parent, attributes)

    def top_level_command(self, command: tuple[str, Attributes]) -> None:
        (name, attributes), word, source = command, self.statement.command, self.source
        if word == "use":
            source.used = attributes.get("sequence") or attributes.get("period") or min(attributes)
            if attributes.get("range", "#s/#e") != "#s/#e":
                self._pass_over("use, range")
        elif word == "resbeam":
            if (sequence := attributes.get("sequence")) is None:
                source.beams.pop(None, None)
            elif sequence in source.beams:
                source.beams[sequence] = Beam()
            source.follow_beams()
        elif word == "seqedit":
            if (sequence := attributes.get("sequence")) not in source.layouts:
                raise ValueError(f"the sequence {sequence} is not defined")
            self.edited = sequence
        elif word in _EDITS and self.edited is not None:
            if word == "install" and "class" in attributes:
                self._define_once(attributes["element"], attributes["class"], {})
            edit(source, self.edited, word, attributes, self.statement.where)
        elif self.opened is not None:
            self._place(name, attributes)
            if attributes.keys() - {"at", "from"}:
                self._define_once(name, name, attributes)
        elif name in source.elements:
            source.elements[name].attributes.update(with_bare_values(attributes))
            source.follow(name)
        else:
            self._pass_over(name)

    def ignored_beta0(self, name: str, attributes: list[tuple[str, Any]]) -> None:
        self._define(name.lower(), "beta0", dict(attributes))
