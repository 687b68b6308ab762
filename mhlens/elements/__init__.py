"""xtrack beam elements, each with a C kernel."""

from ._base import force_source
from ._cavity import MHCavity, peak_of
from ._lens import MHLens
from ._rotation import MHRotation
from ._round_lens import MHRoundLens, default_centre

_CLASSES = (MHCavity, MHLens, MHRotation, MHRoundLens)

__all__ = ["MHCavity", "MHLens", "MHRotation", "MHRoundLens"]
