"""Load xtrack's JSON as data: xtrack hands the expressions in it to Python's ``eval``."""

import ast
import json
from typing import Any

import xtrack as xt

_CONTAINERS = ("vars", "element_refs", "particles", "f", "nan", "inf", "abs", "round")
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Subscript, ast.Tuple, ast.Load),
    *(ast.operator, ast.unaryop, ast.cmpop),
)


def load_json(text: str) -> Any:
    """Return the line or environment, once each of its expressions is known to be arithmetic."""
    json.loads(text, object_hook=_check_expressions)
    return xt.load(string=text, format="json", with_progress=False)


def _check_expressions(stored: dict[str, Any]) -> None:
    for pair in stored.get("_var_manager", ()):
        for expression in pair:
            nodes = ast.walk(ast.parse(expression, mode="eval"))
            if not all(map(_is_arithmetic, nodes)):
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
