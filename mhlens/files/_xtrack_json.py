"""Load xtrack's JSON as data: xtrack hands the expressions in it to Python's ``eval``."""

import ast
import json
import re
from typing import Any

import xtrack as xt

from .. import _checks
from ..lattice import xsuite

_BYTES_PER_CHARACTER = 15  # of the file, once it is parsed and its elements are built
_CONTAINERS = ("vars", "element_refs", "particles", "f", "nan", "inf", "abs", "round")
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Subscript, ast.Tuple, ast.Load),
    *(ast.operator, ast.unaryop, ast.cmpop),
)


def load_json(text: str) -> xt.Line | xt.Environment:
    """Return the line or environment, once each of its expressions is known to be arithmetic."""
    _checks.memory("this file", _BYTES_PER_CHARACTER * len(text))
    versions: set[str] = set()

    def check(stored: dict[str, Any]) -> dict[str, Any]:
        _check_expressions(stored)
        if "xtrack_version" in stored:  # of which xtrack would print a warning
            versions.add(str(stored.pop("xtrack_version")))
        return stored

    stored = json.loads(text, object_hook=check)
    if (newest := max([xt.__version__, *versions], key=_release)) != xt.__version__:
        _checks.warn(
            f"the lattice was saved by xtrack {newest:.20}, and is read by {xt.__version__}, which "
            "may not know all that it holds: update Xsuite"
        )
    kind = stored.pop("__class__", "Environment" if "lines" in stored else "Line")
    if kind == "Environment":
        return xt.Environment.from_dict(stored, with_progress=False)
    stored = stored.get("line", stored)
    if kind != "Line" or not stored.keys() & {"element_names", "composer"}:
        raise ValueError("it holds no line")
    return xt.Line.from_dict(stored, with_progress=False, verbose=False)


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def _check_expressions(stored: dict[str, Any]) -> None:
    for expression in xsuite.stored_expressions(stored):
        if not all(map(_is_arithmetic, ast.walk(ast.parse(expression, mode="eval")))):
            raise ValueError(f"its expression {expression!r:.80} is more than arithmetic")


def _is_arithmetic(node: ast.AST) -> bool:
    """Numbers, operators, and references to variables, fields and xtrack's functions."""
    if isinstance(node, ast.Name):
        return node.id in _CONTAINERS
    if isinstance(node, ast.Attribute):  # a reference's own attributes all begin with "_"
        return _is_reference(node) and not node.attr.startswith("_")
    if isinstance(node, ast.Call):
        function = node.func.value if isinstance(node.func, ast.Attribute | ast.Subscript) else None
        named = function or node.func
        return isinstance(named, ast.Name) and named.id in (
            ("f",) if function else ("abs", "round")
        )
    if isinstance(node, ast.BinOp):  # Python would work out 9**9**9, or "a" * 10**10
        return any(map(_is_float_or_reference, (node.left, node.right)))
    return isinstance(node, (ast.Constant, *_ARITHMETIC))


def _is_float_or_reference(node: ast.expr) -> bool:
    if isinstance(node, ast.Constant):
        return isinstance(node.value, float)
    if isinstance(node, ast.Attribute | ast.Subscript):
        return _is_reference(node)
    operands = (each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr))
    return any(map(_is_float_or_reference, operands))


def _is_reference(node: ast.expr) -> bool:
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return isinstance(node, ast.Name) and node.id in ("vars", "element_refs", "particles", "f")
