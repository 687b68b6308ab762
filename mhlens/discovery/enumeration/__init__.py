"""Enumerate classes of forces, screen them, and name those that are known."""

from ._names import primitive
from ._screen import screen
from ._search import search
