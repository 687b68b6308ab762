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
