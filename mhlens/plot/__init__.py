"""mhlens."""

from .tessellation import tessellation, tile_family
from .transport import displacement, survival, walk

__all__ = ["displacement", "survival", "tessellation", "tile_family", "walk"]
