"""The McMillan-Hénon map, its compiled kernels and the catalogue."""

from . import catalog
from ._blocks import set_threads
from .map import Map
from .system import System

__all__ = ["Map", "System", "catalog", "set_threads"]
