"""xtrack beam elements, each with a C kernel."""

from ._cavity import MHCavity
from ._lens import MHLens
from ._rotation import MHRotation
from ._round_lens import MHRoundLens

_CLASSES = (MHCavity, MHLens, MHRotation, MHRoundLens)

__all__ = ["MHCavity", "MHLens", "MHRotation", "MHRoundLens"]
