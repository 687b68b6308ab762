"""McMillan-Hénon lenses for xtrack, and the tools to study them."""

from importlib.metadata import version as _version

from . import design, plot, rf
from ._checks import PhysicsWarning
from .analysis import (
    ChaoticVolume,
    cell_order,
    chaos_indicator,
    chaotic_volume,
    displacement,
    escape_times,
    load_scan,
    mode_locking,
    periodic_orbits,
    run_scan,
    smoothing_scan,
    spectrum,
    tune,
    tune_from_data,
)
from .discovery import Certificate, Regime, certify, regime, screen, search
from .elements import MHCavity, MHLens, MHRotation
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
    read_waveform,
    smooth,
)
from .lattice import Ring, build_tracker, demo_ring, insert_lens, one_turn_line
from .maps import Map, System, catalog, set_threads

__version__ = _version("mhlens")

__all__ = [
    "Certificate",
    "ChaoticVolume",
    "Custom",
    "Force",
    "Harmonics",
    "MHCavity",
    "MHLens",
    "MHRotation",
    "Map",
    "PhysicsWarning",
    "PiecewiseLinear",
    "PiecewisePolynomial",
    "Regime",
    "Ring",
    "SquareWave",
    "Suris",
    "System",
    "Trapezoid",
    "build_tracker",
    "catalog",
    "cell_order",
    "certify",
    "chaos_indicator",
    "chaotic_volume",
    "demo_ring",
    "design",
    "displacement",
    "escape_times",
    "insert_lens",
    "load_scan",
    "mode_locking",
    "one_turn_line",
    "parse_force",
    "periodic_orbits",
    "plot",
    "read_waveform",
    "regime",
    "rf",
    "run_scan",
    "screen",
    "search",
    "set_threads",
    "smooth",
    "smoothing_scan",
    "spectrum",
    "tune",
    "tune_from_data",
]
