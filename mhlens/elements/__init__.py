"""xtrack beam elements, each with a C kernel."""

from ._cavity import MHCavity
from ._lens import MHLens
from ._rotation import MHRotation

_CLASSES = (MHCavity, MHLens, MHRotation)

__all__ = ["MHCavity", "MHLens", "MHRotation"]
