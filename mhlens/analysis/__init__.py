"""Tune, mode locking and chaos of a map or a ring; and the scan runner."""

from ..scans import load_scan, run_scan
from ._chaos import ChaoticVolume, chaos_indicator, chaotic_volume
from ._data import tune_from_data
from ._diffusion import cell_order, displacement, escape_times
from ._locking import mode_locking, spectrum
from ._periodic import periodic_orbits
from ._rotation import tune
from ._smoothing import smoothing_scan

__all__ = [
    "ChaoticVolume",
    "cell_order",
    "chaos_indicator",
    "chaotic_volume",
    "displacement",
    "escape_times",
    "load_scan",
    "mode_locking",
    "periodic_orbits",
    "run_scan",
    "smoothing_scan",
    "spectrum",
    "tune",
    "tune_from_data",
]
