"""Pictures. Each function draws into ``ax``, or into a new figure, and returns the axes."""

from .bucket import bucket, bucket_areas, waveforms
from .curves import smoothing_scan, spectrum
from .phase_space import chaos_map, force, portrait
from .tessellation import tessellation, tile_family
from .transport import displacement, survival, walk

__all__ = [
    "bucket",
    "bucket_areas",
    "chaos_map",
    "displacement",
    "force",
    "portrait",
    "smoothing_scan",
    "spectrum",
    "survival",
    "tessellation",
    "tile_family",
    "walk",
    "waveforms",
]
