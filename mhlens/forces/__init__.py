"""Forces: small immutable values that maps iterate and elements apply."""

from importlib import import_module
from typing import Any

from ._custom import Custom
from ._force import Force
from ._gaussian import GaussianBeam
from ._harmonics import Harmonics
from ._mcmillan import McMillan
from ._notation import parse_force
from ._piecewise import PiecewiseLinear
from ._polynomial import PiecewisePolynomial
from ._radial import HollowBeam, RadialProfile
from ._smoothing import smooth
from ._suris import SquareWave, Suris
from ._trapezoid import Trapezoid

__all__ = [
    "Custom",
    "Force",
    "GaussianBeam",
    "Harmonics",
    "HollowBeam",
    "McMillan",
    "PiecewiseLinear",
    "PiecewisePolynomial",
    "RadialProfile",
    "SquareWave",
    "Suris",
    "Trapezoid",
    "parse_force",
    "read_waveform",
    "smooth",
]


def __getattr__(name: str) -> Any:
    """``read_waveform`` lives in ``mhlens.files``, which imports this package."""
    if name == "read_waveform":
        return import_module("mhlens.files").read_waveform
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
