"""Design a lens for a tune spread, find its tolerances, and judge any line in two planes."""

from ..beams import (
    Assessment,
    assess,
    dynamic_aperture,
    footprint,
    frequency_map,
    geometric_emittance,
)
from ._budget import largest_errors
from ._damping import best_damping
from ._damping_design import DampingDesign
from ._design import Design
from ._electron_beam import ElectronBeam, electron_beam
from ._electron_lens import electron_lens
from ._kinds import KINDS
from ._multipoles import Multipoles, multipoles
from ._optics import Optics
from ._spread import find_lens
from ._tolerances import tolerances

__all__ = [
    "Assessment",
    "DampingDesign",
    "Design",
    "ElectronBeam",
    "Multipoles",
    "Optics",
    "assess",
    "best_damping",
    "dynamic_aperture",
    "electron_beam",
    "electron_lens",
    "find_lens",
    "footprint",
    "frequency_map",
    "geometric_emittance",
    "largest_errors",
    "multipoles",
    "tolerances",
]
