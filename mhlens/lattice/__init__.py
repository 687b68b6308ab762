"""Lines that hold our elements: building them, inserting a lens, and the kernel cache."""

from . import _hooks, _xtrack
from ._demo import demo_ring
from ._fast import FastRing, fast_ring
from ._insertion import insert_lens
from ._lines import build_tracker, one_turn_line
from ._ring import Ring

_hooks.install()
_xtrack.keep_attributes_in_pickles()

__all__ = [
    "FastRing",
    "Ring",
    "build_tracker",
    "demo_ring",
    "fast_ring",
    "insert_lens",
    "one_turn_line",
]
