"""MAD-X lattices: xtrack's grammar reads each statement, and its loader builds the elements.

This package does what those two leave out or get wrong. It follows ``call``, keeps the statements
in order, and mends or names each attribute. It runs no commands, conditions, loops or macros.
"""

from ._beam import Beam
from ._layout import build_line
from ._reader import read_source

__all__ = ["Beam", "build_line", "read_source"]
