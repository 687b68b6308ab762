"""A lens in a ring: insertion, matching, and the ring seen as the map."""

from ._demo import demo_ring
from ._departures import FIT, acts_in
from ._frame import is_resonant
from ._insertion import GEOMETRIES, insert_lens
from ._knobs import Knobs
from ._lenses import changed
from ._ring import Ring
from ._slices import length_of, slices_of
