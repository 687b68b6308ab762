"""Beams in a ring: frequency maps, aperture, and the figures by which lenses are compared."""

from ._merit import Assessment, assess
from ._two_planes import dynamic_aperture, footprint, frequency_map

__all__ = ["Assessment", "assess", "dynamic_aperture", "footprint", "frequency_map"]
