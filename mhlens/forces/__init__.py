"""Forces: small immutable values that maps iterate and elements apply."""

from ._custom import Custom
from ._force import Force
from ._harmonics import Harmonics
from ._notation import parse_force
from ._piecewise import PiecewiseLinear
from ._polynomial import PiecewisePolynomial
from ._smoothing import smooth
from ._suris import SquareWave, Suris
from ._trapezoid import Trapezoid
from ._waveform import read_waveform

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
