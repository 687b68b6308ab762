"""A family of forces whose lengths and shift are affine in its parameters, read from text."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from ...maps import (
    MAX_TEXT,
    Affine,
    Condition,
    Values,
    names_in,
    read_conditions,
    read_form,
    value,
    written,
)
from ..checker import MAX_PIECES, MAX_SLOPE
from ..family_checker import MAX_CONDITIONS
from ..proof import Form
from ._ranges import Range

MAX_DIGITS = 60
_PIECE = r"\{([^{},;]+)[,;]([^{},;]+)\}"
_NOTATION = re.compile(rf"\[\s*(?P<pieces>{_PIECE}(\s*,\s*{_PIECE})*)\s*(;(?P<shift>[^{{}};]+))?\]")


class Family(NamedTuple):
    """The forces ``[{k1,l1},...,{kn,ln};d]`` over a range of their parameters."""

    names: tuple[str, ...]
    slopes: tuple[Fraction, ...]
    lengths: tuple[Affine, ...]
    shift: Affine
    range: Range
    extension: str = "quasiperiodic"
    torus: bool = False

    @property
    def notation(self) -> str:
        """The text that `read_family` reads."""
        pieces = zip(self.slopes, self.lengths, strict=True)
        pairs = ",".join(f"{{{k},{written(length, self.names)}}}" for k, length in pieces)
        return f"[{pairs};{written(self.shift, self.names)}]"

    def member(self, values: Values) -> Form:
        """Return one force, without the pieces that have shrunk to nothing."""
        pieces = [(k, value(x, values)) for k, x in zip(self.slopes, self.lengths, strict=True)]
        slopes, lengths = zip(*(piece for piece in pieces if piece[1]), strict=True)
        return Form(slopes, lengths, value(self.shift, values))

    def naming(self, values: Values) -> str:
        """Return text such as ``a = 1, b = 5/2``."""
        return ", ".join(f"{name} = {x}" for name, x in zip(self.names, values, strict=True))


def has_parameters(text: str) -> bool:
    """Return whether text is a force's notation with names in it, other than LaTeX's."""
    return (
        _NOTATION.fullmatch(text.strip()[:MAX_TEXT]) is not None
        and "\\" not in text
        and bool(names_in(text))
    )


def read_family(text: str, where: str | None) -> Family:
    """Read a family and its range, which by default is where every length is positive."""
    found = _NOTATION.fullmatch(text.strip()) if len(text) <= MAX_TEXT else None
    if found is None:
        raise ValueError(
            f"cannot read {text!r:.60} as a family: give a catalogue name, or up to {MAX_TEXT} "
            "characters such as '[{0,1},{1,l},{2,1},{1,l};-l]'"
        )
    slope_texts, length_texts = zip(*re.findall(_PIECE, found["pieces"]), strict=True)
    if any(map(names_in, slope_texts)):
        raise ValueError(
            "slopes must be numbers: only lengths and shift may be affine in parameters"
        )
    names = tuple(sorted(names_in(text)))
    slopes = tuple(read_form(k, ())[0] for k in slope_texts)
    lengths = tuple(read_form(length, names) for length in length_texts)
    shift = read_form(found["shift"] or "0", names)
    if not names:
        raise ValueError(f"{text:.60} has no parameter: use certify for one map")
    if len(names) > 2:
        raise ValueError(f"a family may have one or two parameters, not {', '.join(names):.60}")
    if len(slopes) > MAX_PIECES or max(map(abs, slopes)) > MAX_SLOPE:
        raise ValueError(
            f"a family may have {MAX_PIECES} pieces, with slopes up to {MAX_SLOPE} in size"
        )
    if where is None:
        conditions = [Condition(length, strict=True) for length in lengths]
    else:
        conditions = read_conditions(where, names)
    if len(conditions) > MAX_CONDITIONS // 2 and where is not None:
        raise ValueError(f"a range may have {MAX_CONDITIONS // 2} conditions")
    for forms in ([slopes], [*lengths, shift], *([condition.form] for condition in conditions)):
        numbers = [abs(number) for form in forms for number in form]
        if (
            math.lcm(*(x.denominator for x in numbers)) * max(Fraction(1), *numbers)
            > 10**MAX_DIGITS
        ):
            raise ValueError(f"numbers may have {MAX_DIGITS} digits over their common denominator")
    allowed = Range(len(names), conditions)
    if allowed.sample is None:
        raise ValueError(f"the range is empty: nowhere is {where or 'every length positive':.80}")
    family = Family(names, slopes, lengths, shift, allowed.reduced())
    _check_lengths(family)
    return family


def _check_lengths(family: Family) -> None:
    for length in family.lengths:
        if point := family.range.cut(Condition(length).opposite()).sample:
            text = written(length, family.names)
            raise ValueError(
                f"the length {text} can be negative, as at {family.naming(point)}: narrow the "
                f"range, which replaces the default one, with 'and {text} > 0'"
            )
    size = tuple(sum(column, Fraction(0)) for column in zip(*family.lengths, strict=True))
    if point := family.range.cut(Condition(size, strict=True).opposite()).sample:
        raise ValueError(f"every length is zero at {family.naming(point)}: narrow the range")
