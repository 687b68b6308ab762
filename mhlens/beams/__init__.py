"""Beams in a ring: matching, frequency maps, aperture and Landau damping."""

from ._matched import matched_beam
from ._merit import Assessment, assess
from ._stability import StabilityDiagram, stability_diagram
from ._two_planes import dynamic_aperture, footprint, frequency_map

__all__ = [
    "Assessment",
    "StabilityDiagram",
    "assess",
    "dynamic_aperture",
    "footprint",
    "frequency_map",
    "matched_beam",
    "stability_diagram",
]
