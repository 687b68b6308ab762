"""Longitudinal dynamics: RF waveforms, their buckets, and matched bunches."""

from ._best import BestWaveform, best_waveform
from ._bucket import Bucket
from ._compare import compare
from ._framing import in_radians
from ._hardware import to_cavities, truncate, truncation_cost
from ._install import install
from ._limit import LandauLimit, landau_limit
from ._potential import Potential
from ._ring import RFRing
from ._shape import CutGaussian, Shapes
from ._trapping import TrackedBucket
from ._waveforms import (
    NoTuneError,
    barrier,
    from_waveform,
    harmonics,
    sawtooth,
    sine,
    square,
    suris,
    trapezoid,
)

__all__ = [
    "BestWaveform",
    "Bucket",
    "LandauLimit",
    "RFRing",
    "TrackedBucket",
    "barrier",
    "best_waveform",
    "compare",
    "from_waveform",
    "harmonics",
    "install",
    "landau_limit",
    "sawtooth",
    "sine",
    "square",
    "suris",
    "to_cavities",
    "trapezoid",
    "truncate",
    "truncation_cost",
]
