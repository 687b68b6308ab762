"""Tune, mode locking and chaos of a map or a ring; and the scan runner."""

from .chaos import ChaoticVolume, chaos_indicator, chaotic_volume
from .locking import mode_locking, spectrum
from .rotation import tune
from .runner import load_scan, run_scan
from .smoothing import smoothing_scan

__all__ = [
    "ChaoticVolume",
    "chaos_indicator",
    "chaotic_volume",
    "load_scan",
    "mode_locking",
    "run_scan",
    "smoothing_scan",
    "spectrum",
    "tune",
]
