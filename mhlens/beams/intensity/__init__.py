"""A bunch with its wakes and space charge: how fast it grows, and from which intensity on."""

from ._limit import IntensityLimit, coherent_growth, intensity_limit
from ._space_charge import add_space_charge
