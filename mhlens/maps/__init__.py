"""The McMillan-Hénon map, its compiled kernels and the catalogue."""

from . import catalog
from ._affine import (
    MAX_TEXT,
    Affine,
    Condition,
    Values,
    added,
    names_in,
    read_conditions,
    read_form,
    scaled,
    value,
    written,
)
from ._blocks import LANES, Tick, run_blocks, set_threads, threads
from ._census import FORMAT
from ._dynamics import ORBIT_BYTES, TANGENT, Dynamics, Stretch, foretell, steps
from ._kernels import aligned
from ._map import Launch, Map, as_map, as_system, launch
from ._system import System, starts

__all__ = ["Map", "System", "catalog", "set_threads"]
