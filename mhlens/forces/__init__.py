"""Forces: small immutable values that maps iterate and elements apply."""

from .custom import Custom
from .force import Force
from .harmonics import Harmonics
from .notation import parse_force
from .piecewise import PiecewiseLinear
from .polynomial import PiecewisePolynomial
from .smoothing import smooth
from .suris import SquareWave, Suris
from .trapezoid import Trapezoid
from .waveform import read_waveform

__all__ = [
    "Custom",
    "Force",
    "Harmonics",
    "PiecewiseLinear",
    "PiecewisePolynomial",
    "SquareWave",
    "Suris",
    "Trapezoid",
    "parse_force",
    "read_waveform",
    "smooth",
]
