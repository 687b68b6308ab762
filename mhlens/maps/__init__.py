"""The McMillan-Hénon map, its compiled kernels and the catalogue."""

from . import catalog
from ._blocks import set_threads
from ._map import Map
from ._system import System

__all__ = ["Map", "System", "catalog", "set_threads"]
