"""Forces: small immutable values that maps iterate and elements apply."""

from importlib import import_module
from typing import Any

from ._custom import Custom
from ._elementary import (
    arcsine,
    atan2,
    cell,
    complex_sqrt,
    exp_and_secant,
    fma,
    horner,
    log,
    reciprocal,
    select,
    sincos,
    small_sincos,
)
from ._force import Force, require_force
from ._fourier import fourier
from ._gaussian import GaussianBeam
from ._harmonics import MAX_HARMONICS, Harmonics, series
from ._kernel import WORK, Kernel, call, inline, jit
from ._mcmillan import McMillan
from ._notation import parse_force
from ._oddness import advice, is_odd, linear_radius, require_odd
from ._piecewise import EXTENSIONS, PiecewiseLinear
from ._polynomial import MAX_PIECES, PiecewisePolynomial
from ._radial import HollowBeam, RadialProfile
from ._smoothing import Smoothed, smooth, with_eps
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
