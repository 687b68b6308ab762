"""xtrack beam elements, each with a C kernel."""

from .lens import MHLens
from .rotation import MHRotation

_CLASSES = (MHLens, MHRotation)

__all__ = ["MHLens", "MHRotation"]
