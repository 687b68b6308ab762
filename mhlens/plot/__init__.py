"""Pictures. Each function draws into ``ax``, or into a new figure, and returns the axes."""

from ._bucket import bucket, bucket_areas, waveforms
from ._curves import smoothing_scan, spectrum
from ._damping import stability_diagram
from ._design import design_page, detuning, tolerance
from ._electron_beam import electron_beam
from ._explorer import NO_DISPLAY, Explorer, explore, has_display
from ._footprint import dynamic_aperture, footprint, frequency_map, resonance_lines
from ._intensity import coherent_growth
from ._parameter_map import parameter_map
from ._phase_space import chaos_map, force, manifolds, portrait
from ._tessellation import tessellation, tile_family
from ._transport import displacement, survival, walk

__all__ = [
    "Explorer",
    "bucket",
    "bucket_areas",
    "chaos_map",
    "coherent_growth",
    "design_page",
    "detuning",
    "displacement",
    "dynamic_aperture",
    "electron_beam",
    "explore",
    "footprint",
    "force",
    "frequency_map",
    "manifolds",
    "parameter_map",
    "portrait",
    "resonance_lines",
    "smoothing_scan",
    "spectrum",
    "stability_diagram",
    "survival",
    "tessellation",
    "tile_family",
    "tolerance",
    "walk",
    "waveforms",
]
