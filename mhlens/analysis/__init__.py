"""Tune, mode locking and chaos of a map or a ring; and the scan runner."""

from ..scans import load_scan, run_scan
from ._birkhoff import accumulate_phase
from ._chaos import ChaoticVolume, chaos_indicator, chaotic_volume
from ._diffusion import cell_order, displacement, escape_times
from ._indicator import verdicts
from ._last_curve import InvariantCurve, last_invariant_curve
from ._locking import amplitudes, mode_locking, spectrum
from ._manifolds import manifolds
from ._parameter_map import parameter_map
from ._periodic import periodic_orbits
from ._planes import MAX_RECORD, Tunes, moving, plane_tunes
from ._portrait import Orbits, judged_orbits, sorted_orbits, tunes_on_lines
from ._rotation import tune
from ._sali import sali
from ._sampling import (
    MAX_SAMPLES,
    MIN_TURNS,
    Region,
    checked_sampling,
    gaussian,
    sobol,
    sobol_points,
    wilson_interval,
)
from ._smoothing import smoothing_scan
from ._survival import exits, horizons
from .measured import MIN_RECORD, tune_from_data

__all__ = [
    "ChaoticVolume",
    "InvariantCurve",
    "cell_order",
    "chaos_indicator",
    "chaotic_volume",
    "displacement",
    "escape_times",
    "last_invariant_curve",
    "load_scan",
    "manifolds",
    "mode_locking",
    "parameter_map",
    "periodic_orbits",
    "run_scan",
    "sali",
    "smoothing_scan",
    "spectrum",
    "tune",
    "tune_from_data",
]
