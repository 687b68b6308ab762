"""The one reader of users' lines, and the optics that are measured on what it gives."""

from . import _phase_space  # which tells maps.launch of lines and rings
from ._inventory import APERTURES
from ._lattice import LENSES, Lattice, listed, read
from ._lines import (
    LENGTH_NOTE,
    build_tracker,
    composed,
    copy_line,
    digest,
    editing,
    fingerprint,
    free_name,
    insert_at,
    insert_thin,
    one_turn_line,
    require_line,
    save_line,
    switch_off,
)
from ._model import COORDINATES, DELTA, OTHER, ROW, ZETA, Bunch, Model, Placed
from ._optics import (
    Optics,
    Unstable,
    closed_orbit,
    coupling,
    linearise,
    measure_optics,
    normal_modes,
    synchronous,
    tune_of,
    warn_of_coupling,
)
from ._particles import make_particles, read_particles, to_delta, to_pzeta
from ._system import LineSystem, Tracked
