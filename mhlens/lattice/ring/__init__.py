"""A lens in a ring: insertion, matching, and the ring seen as the map."""

from ._demo import demo_ring
from ._departures import FIT, acts_in
from ._frame import is_resonant
from ._insertion import GEOMETRIES, insert_lens
from ._knobs import Knobs, Twiss
from ._lenses import changed, kick_shape
from ._ring import Ring
from ._slices import (
    checked_place,
    checked_slices,
    insert_slices,
    insert_solenoid,
    length_of,
    middle_of,
    require_clear,
    slices_of,
)
