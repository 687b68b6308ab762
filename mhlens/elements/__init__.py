"""xtrack beam elements, each with a C kernel."""

from .cavity import MHCavity
from .lens import MHLens
from .rotation import MHRotation

_CLASSES = (MHCavity, MHLens, MHRotation)

__all__ = ["MHCavity", "MHLens", "MHRotation"]
