"""The fast ring: a line's reduction, its check against xtrack, its steps and their driver.

``FastRing._together`` tracks a bunch with the collective steps that are listed here.
"""

from ._bunch import CollectiveBunch
from ._check import Cell, Check, Finding
from ._reduction import AnySteps
from ._ring import FastRing, ThoroughRing, fast_ring
from ._skeleton import with_quick_bends
from ._view import FastView
from .steps import (
    Slices,
    Station,
    WakeTerm,
    centroids,
    damper,
    monitor,
    readings,
    rotation,
    sines,
    space_charge,
    space_charge_strength,
    wake,
)
