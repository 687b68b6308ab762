"""McMillan-Hénon lenses for xtrack, and the tools to study them."""

import importlib
from typing import TYPE_CHECKING

from . import design, files, rf
from ._checks import PhysicsWarning
from ._version import VERSION as __version__  # noqa: F401
from .analysis import (
    ChaoticVolume,
    InvariantCurve,
    cell_order,
    chaos_indicator,
    chaotic_volume,
    displacement,
    escape_times,
    last_invariant_curve,
    load_scan,
    manifolds,
    mode_locking,
    parameter_map,
    periodic_orbits,
    run_scan,
    sali,
    smoothing_scan,
    spectrum,
    tune,
    tune_from_data,
)
from .beams import (
    IntensityLimit,
    StabilityDiagram,
    coherent_growth,
    dynamic_aperture,
    footprint,
    frequency_map,
    intensity_limit,
    matched_beam,
    stability_diagram,
)
from .design import electron_lens
from .discovery import (
    Certificate,
    FamilyCertificate,
    Regime,
    certify,
    certify_family,
    regime,
    screen,
    search,
)
from .elements import MHCavity, MHLens, MHRotation, MHRoundLens
from .fast import FastRing, fast_ring
from .files import read_waveform
from .forces import (
    Custom,
    Force,
    GaussianBeam,
    Harmonics,
    HollowBeam,
    McMillan,
    PiecewiseLinear,
    PiecewisePolynomial,
    RadialProfile,
    SquareWave,
    Suris,
    Trapezoid,
    parse_force,
    smooth,
)
from .lattice import Ring, build_tracker, demo_ring, insert_lens, one_turn_line, save_line
from .maps import Map, System, catalog, set_threads

__all__ = [
    "Certificate",
    "ChaoticVolume",
    "Custom",
    "FamilyCertificate",
    "FastRing",
    "Force",
    "GaussianBeam",
    "Harmonics",
    "HollowBeam",
    "IntensityLimit",
    "InvariantCurve",
    "MHCavity",
    "MHLens",
    "MHRotation",
    "MHRoundLens",
    "Map",
    "McMillan",
    "PhysicsWarning",
    "PiecewiseLinear",
    "PiecewisePolynomial",
    "RadialProfile",
    "Regime",
    "Ring",
    "SquareWave",
    "StabilityDiagram",
    "Suris",
    "System",
    "Trapezoid",
    "build_tracker",
    "catalog",
    "cell_order",
    "certify",
    "certify_family",
    "chaos_indicator",
    "chaotic_volume",
    "coherent_growth",
    "demo_ring",
    "design",
    "displacement",
    "dynamic_aperture",
    "electron_lens",
    "escape_times",
    "fast_ring",
    "files",
    "footprint",
    "frequency_map",
    "insert_lens",
    "intensity_limit",
    "last_invariant_curve",
    "load_scan",
    "manifolds",
    "matched_beam",
    "mode_locking",
    "one_turn_line",
    "parameter_map",
    "parse_force",
    "periodic_orbits",
    "plot",
    "read_waveform",
    "regime",
    "rf",
    "run_scan",
    "sali",
    "save_line",
    "screen",
    "search",
    "set_threads",
    "smooth",
    "smoothing_scan",
    "spectrum",
    "stability_diagram",
    "tune",
    "tune_from_data",
]

if TYPE_CHECKING:  # with a __getattr__, type checkers would accept any name
    from . import plot
else:

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

    def __getattr__(name: str) -> object:
        """Import ``plot`` at its first use, and point from the paper's names to our forces."""
        if name == "plot":  # matplotlib is slow to import, and a scan's workers draw nothing
            return importlib.import_module(".plot", __name__)
        meant = {"delta": "Trapezoid", "pi": "SquareWave"}.get(name.lower())
        hint = f": the paper's {name.title()} is mh.{meant}(eps)" if meant else ""
        raise AttributeError(f"module 'mhlens' has no attribute {name!r}{hint}")
