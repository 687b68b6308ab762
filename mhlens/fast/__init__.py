"""The fast ring: a line's reduction, its check against xtrack, its steps and their driver."""

from ._kicks import sines
from ._ring import FastRing, ThoroughRing, fast_ring
from ._ring_steps import rotation
from ._skeleton import with_quick_bends
from ._view import FastView
