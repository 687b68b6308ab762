"""Longitudinal dynamics: RF waveforms, their buckets, and matched bunches."""

from ._bucket import Bucket
from ._compare import compare
from ._framing import in_radians
from ._hardware import to_cavities, truncate, truncation_cost
from ._install import install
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
    "Bucket",
    "RFRing",
    "TrackedBucket",
    "barrier",
    "compare",
    "from_waveform",
    "harmonics",
    "install",
    "sawtooth",
    "sine",
    "square",
    "suris",
    "to_cavities",
    "trapezoid",
    "truncate",
    "truncation_cost",
]
