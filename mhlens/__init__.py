"""McMillan-Hénon lenses for xtrack, and the tools to study them."""

from importlib.metadata import version as _version

from ._checks import PhysicsWarning
from .analysis import (
    ChaoticVolume,
    chaos_indicator,
    chaotic_volume,
    load_scan,
    mode_locking,
    run_scan,
    smoothing_scan,
    spectrum,
    tune,
)
from .forces import (
    Custom,
    Force,
    Harmonics,
    PiecewiseLinear,
    PiecewisePolynomial,
    SquareWave,
    Suris,
    Trapezoid,
    parse_force,
    smooth,
)
from .maps import Map, System, catalog, set_threads

__version__ = _version("mhlens")

__all__ = [
    "ChaoticVolume",
    "Custom",
    "Force",
    "Harmonics",
    "Map",
    "PhysicsWarning",
    "PiecewiseLinear",
    "PiecewisePolynomial",
    "SquareWave",
    "Suris",
    "System",
    "Trapezoid",
    "catalog",
    "chaos_indicator",
    "chaotic_volume",
    "load_scan",
    "mode_locking",
    "parse_force",
    "run_scan",
    "set_threads",
    "smooth",
    "smoothing_scan",
    "spectrum",
    "tune",
]
