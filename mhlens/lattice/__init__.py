"""Lines that hold our elements: building them, inserting a lens, and the kernel cache."""

from typing import Any

from . import xsuite
from .reading import build_tracker, one_turn_line, save_line
from .ring import Ring, demo_ring, insert_lens

xsuite.install()

__all__ = [
    "FastRing",
    "Ring",
    "build_tracker",
    "demo_ring",
    "fast_ring",
    "insert_lens",
    "one_turn_line",
    "save_line",
]


def __getattr__(name: str) -> Any:
    """The fast ring lives in ``mhlens.fast``, which imports this package."""
    if name in ("FastRing", "fast_ring"):
        from .. import fast

        return getattr(fast, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
