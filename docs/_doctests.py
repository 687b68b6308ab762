"""Have the API reference show docstrings' examples as code."""

import re
from typing import Any

import griffe


class Doctests(griffe.Extension):
    """griffe reads doctests under "Examples:" only, and takes "Example:" for Markdown."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Rename the section in one object's docstring."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
