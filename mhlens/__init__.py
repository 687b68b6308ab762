"""McMillan-Hénon lenses for xtrack, and the tools to study them."""

from importlib.metadata import version as _version

from . import analysis, design, discovery, elements, files, forces, lattice, maps, plot, rf
from ._checks import PhysicsWarning
from .analysis import *
from .beams import StabilityDiagram, matched_beam, stability_diagram
from .discovery import *
from .elements import *
from .forces import *
from .lattice import *
from .maps import *

__version__ = _version("mhlens")

__all__ = [
    "PhysicsWarning",
    "StabilityDiagram",
    "design",
    "files",
    "matched_beam",
    "plot",
    "rf",
    "stability_diagram",
]
__all__ += analysis.__all__
__all__ += discovery.__all__
__all__ += elements.__all__
__all__ += forces.__all__
__all__ += lattice.__all__
__all__ += maps.__all__
