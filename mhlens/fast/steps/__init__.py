"""The steps of a fast ring, one kind to a file. docs/contributing.md tells how to add one."""

from ._aberration import Aberration
from ._aperture import global_limit, screened
from ._block import AGE, BLOCK, HELD_ZETA, RAMP, SIZE, SKIP, STRIDE, ZETA, ZETA_MOVES
from ._cavity import sines
from ._centroids import centroids
from ._damper import damper
from ._gaussian_beam import space_charge, space_charge_strength
from ._kinds import ElementKind, Role, Station, kind_of, steps_of, table
from ._monitor import monitor, readings
from ._multipole import as_multipole, field_of, fused, multipole
from ._optics import SYMPLECTIC, Stretch, rotation
from ._slices import Slices
from ._slip import slip
from ._step import CollectiveStep, Step, StepKernel, flattened, floats
from ._twist import Detuning, Twist, twist
from ._wake import WakeTerm, wake
