"""Beams in a ring: matching, frequency maps, aperture and Landau damping."""

from ._beam import MapBeam, RingBeam, Setting, geometric_emittance, setting
from ._diagram import StabilityDiagram
from ._matched import Matcher, matched_beam, ramp
from ._merit import (
    CORE,
    PLANES,
    Assessment,
    assess,
    checked_extent,
    judge_window,
    measure,
    spread_of,
    tunes_on_circles,
)
from ._stability import diagrams, stability_diagram
from ._two_planes import dynamic_aperture, footprint, frequency_map
from .intensity import IntensityLimit, add_space_charge, coherent_growth, intensity_limit

__all__ = [
    "Assessment",
    "IntensityLimit",
    "StabilityDiagram",
    "assess",
    "coherent_growth",
    "dynamic_aperture",
    "footprint",
    "frequency_map",
    "intensity_limit",
    "matched_beam",
    "stability_diagram",
]
