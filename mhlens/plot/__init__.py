"""Pictures. Each function draws into ``ax``, or into a new figure, and returns the axes."""

from .bucket import bucket, bucket_areas, waveforms
from .curves import smoothing_scan, spectrum
from .design import design_page, detuning, tolerance
from .footprint import dynamic_aperture, footprint, frequency_map, resonance_lines
from .phase_space import chaos_map, force, portrait
from .tessellation import tessellation, tile_family
from .transport import displacement, survival, walk

__all__ = [
    "bucket",
    "bucket_areas",
    "chaos_map",
    "design_page",
    "detuning",
    "displacement",
    "dynamic_aperture",
    "footprint",
    "force",
    "frequency_map",
    "portrait",
    "resonance_lines",
    "smoothing_scan",
    "spectrum",
    "survival",
    "tessellation",
    "tile_family",
    "tolerance",
    "walk",
    "waveforms",
]
