"""The private names behind xtrack's deferred expressions and the drifts of its sequences."""

from typing import Any

import xtrack as xt
from xdeps.refs import BaseRef, is_ref


def value_of(expression: Any) -> Any:
    """The present value of a number, an expression or a list of them."""
    if isinstance(expression, list):
        return [value_of(each) for each in expression]
    return expression._get_value() if is_ref(expression) else expression


def definition_of(reference: BaseRef) -> BaseRef | float:
    """The expression that sets a variable or a field, or its value if it has none."""
    expression = reference._expr
    return reference._get_value() if expression is None else expression


def variables_in(expression: object) -> set[str]:
    """The names of the variables that an expression, or a list of them, reads directly."""
    if isinstance(expression, list):
        return set().union(*map(variables_in, expression))
    references = expression._get_dependencies() if isinstance(expression, BaseRef) else ()
    return {each._key for each in references if str(each).startswith("vars[")}


def stored_expressions(stored: dict[str, Any]) -> list[str]:
    """The texts in one object of xtrack's JSON that it hands to Python's ``eval``."""
    return [text for pair in stored.get("_var_manager", ()) for text in pair]


def shared_drift(env: xt.Environment, length: float) -> str:
    """The name of the drift with which xtrack fills each gap of this length in a sequence."""
    return env._get_drift(length)
