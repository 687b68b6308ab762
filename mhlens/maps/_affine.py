"""Affine forms in named parameters, and conditions on them: read from text, and written back."""

import ast
import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from .. import _checks

Affine = tuple[Fraction, ...]  # the constant, then a coefficient for each parameter
Values = Sequence[Fraction]

MAX_TEXT, _MAX_BITS = 5000, 8000
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*", re.ASCII)
_SPELLING = str.maketrans({"−": "-", "≥": ">=", "≤": "<=", "∞": "inf", "^": "**", "\n": " "})
_WORDS = {"and", "or", "not", "inf"}


class Condition(NamedTuple):
    """``form > 0`` if strict, and ``form >= 0`` otherwise."""

    form: Affine
    strict: bool = False

    def holds(self, values: Values) -> bool:
        """Return whether the parameters' values satisfy it."""
        margin = value(self.form, values)
        return margin > 0 if self.strict else margin >= 0

    def opposite(self) -> "Condition":
        """Return the condition that holds where this one fails."""
        return Condition(scaled(self.form, -1), not self.strict)


def value(form: Affine, values: Values) -> Fraction:
    """Return a form's value."""
    return form[0] + sum(c * x for c, x in zip(form[1:], values, strict=True))


def scaled(form: Affine, factor: int | Fraction) -> Affine:
    """Return a multiple of a form."""
    return tuple(c * factor for c in form)


def added(a: Affine, b: Affine, factor: int | Fraction = 1) -> Affine:
    """Return ``a + factor * b``."""
    return tuple(x + factor * y for x, y in zip(a, b, strict=True))


def written(form: Affine, names: Sequence[str]) -> str:
    """Return text such as ``2*a-b+1/2``."""
    terms = [
        f"+{c}*{name}".replace("+1*", "+").replace("+-1*", "-")
        for c, name in zip(form[1:], names, strict=True)
        if c
    ]
    if form[0] or not terms:
        terms.append(f"+{form[0]}")
    return "".join(terms).replace("+-", "-").removeprefix("+")


def names_in(text: str) -> set[str]:
    """Return the names of the parameters that a text uses."""
    return set(_NAME.findall(text)) - _WORDS


def read_form(text: str, names: Sequence[str]) -> Affine:
    """Read an affine expression, such as ``4 + 2*a + b``."""
    return _form(*_tree(text), names)


def read_conditions(text: str, names: Sequence[str]) -> list[Condition]:
    """Read comparisons, which may be chained, and joined by "and" or by commas."""
    text = re.sub(r"(?<![<>=!])=(?!=)", "==", text.replace(",", " and "))
    tree, text = _tree(re.sub(r"&&?|\band\s+and\b", " and ", text))
    parts, conditions = [tree], []
    for part in parts:
        if isinstance(part, ast.BoolOp) and isinstance(part.op, ast.And):
            parts += part.values
        elif isinstance(part, ast.Compare):
            sides = pairwise([part.left, *part.comparators])
            for operator, (left, right) in zip(part.ops, sides, strict=True):
                conditions += _compared(left, operator, right, text, names)
        else:
            raise ValueError(
                f"{_source(part, text)!r:.60} is no range: give comparisons joined by 'and', "
                "such as 'b >= a > 0 and b < 5'"
            )
    return conditions


def _compared(
    low: ast.expr, operator: ast.cmpop, high: ast.expr, text: str, names: Sequence[str]
) -> list[Condition]:
    if not isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE | ast.Eq):
        raise ValueError(f"a range may use <, <=, ==, >= and > only, unlike {text!r:.60}")
    if isinstance(operator, ast.Gt | ast.GtE):
        low, high = high, low
    unbounded = _source(low, text) == "-inf" or _source(high, text) == "inf"
    if unbounded and not isinstance(operator, ast.Eq):
        return []
    margin = added(_form(high, text, names), _form(low, text, names), -1)
    if isinstance(operator, ast.Eq):
        return [Condition(margin), Condition(scaled(margin, -1))]
    return [Condition(margin, isinstance(operator, ast.Lt | ast.Gt))]


def _tree(text: str) -> tuple[ast.expr, str]:
    """Parse text, which is never run, and return it too as it was parsed."""
    if len(text) > MAX_TEXT:
        raise ValueError(f"an expression may have {MAX_TEXT} characters, not {len(text)}")
    text = text.translate(_SPELLING).strip()
    # Python's parser would skip what follows a "#", and only warn of "2and".
    if re.fullmatch(r"[\w\s.+\-*/()<>=!]+", text, re.ASCII) and not re.search(
        r"(?<!\w)[\d.]+(?![eE][-+]?\d)[A-Za-z]", text
    ):
        try:
            tree = ast.parse(text, mode="eval").body
            if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) <= 300:
                return tree, text
        except (SyntaxError, RecursionError, MemoryError):
            pass
    raise ValueError(f"cannot read {text!r:.60}: write affine expressions such as 4 + 2*a - b/3")


def _source(node: ast.expr, text: str) -> str:
    return ast.get_source_segment(text, node) or text


def _form(node: ast.expr, text: str, names: Sequence[str]) -> Affine:
    form: Affine | None = None
    if isinstance(node, ast.Constant) and type(node.value) is int:
        form = (Fraction(node.value), *(Fraction(0) for _ in names))
    elif isinstance(node, ast.Constant) and type(node.value) is float:
        form = (_checks.rational("a number", _source(node, text)), *(Fraction(0) for _ in names))
    elif isinstance(node, ast.Name):
        if node.id not in names:
            known = ", ".join(names) or "none"
            raise ValueError(f"{node.id:.40} is no parameter of this family, which has {known}")
        form = (Fraction(0), *(Fraction(name == node.id) for name in names))
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        form = scaled(_form(node.operand, text, names), -1 if isinstance(node.op, ast.USub) else 1)
    elif isinstance(node, ast.BinOp):
        left, right = _form(node.left, text, names), _form(node.right, text, names)
        try:
            form = _combined(left, node.op, right)
        except ZeroDivisionError:
            raise ValueError(f"{_source(node, text)!r:.60} divides by zero") from None
    if form is None:
        raise ValueError(
            f"{_source(node, text)!r:.60} is not affine: parameters may only be added, and "
            "multiplied or divided by numbers"
        )
    if any((c.numerator * c.denominator).bit_length() > _MAX_BITS for c in form):
        raise ValueError(f"{_source(node, text)!r:.60} has too many digits")
    return form


def _combined(left: Affine, operator: ast.operator, right: Affine) -> Affine | None:
    """Return the result of one operation, or None if it is not affine."""
    left_varies, right_varies = any(left[1:]), any(right[1:])
    match operator:
        case ast.Add():
            return added(left, right)
        case ast.Sub():
            return added(left, right, -1)
        case ast.Mult() if not left_varies:
            return scaled(right, left[0])
        case ast.Mult() if not right_varies:
            return scaled(left, right[0])
        case ast.Div() if not right_varies:
            return scaled(left, 1 / right[0])
        case ast.Pow() if not (left_varies or right_varies) and right[0] in range(-99, 100):
            return (left[0] ** int(right[0]), *left[1:])
    return None
