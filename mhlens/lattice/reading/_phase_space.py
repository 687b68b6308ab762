"""Any line or fast ring as a system of two, four or six dimensions. It needs no lens."""

import math
from functools import partial

import numpy as np
import xtrack as xt

from ..._checks import Array
from ...maps import Launch, System, launch
from ._lattice import read
from ._model import COORDINATES, DELTA, ZETA, Model, X, Y
from ._optics import Unstable, linearise, measure_optics
from ._system import LineSystem, Tracked

_GIVEN = "x", "px", "y", "py", "zeta", "delta"  # xtrack's order
_LEAST_AMPLITUDE = 1e-4  # in square roots of metres; companions any nearer would drown in rounding
_STEPS = np.array([1e-9, 1e-9, 1e-9, 1e-9, 1e-7, 1e-4])


class PhaseSpace(Tracked):
    """``COORDINATES`` about the closed orbit, with each plane's ellipse made a circle.

    That gives lengths one unit, the square root of a metre. Any other measure would change a
    vector's growth by a bounded factor only, so coupling and dispersion are left in, and a ring
    with no stable orbit is measured as it is.
    """

    _stride = 8

    def __init__(self, model: Model, dimensions: int, delta: float) -> None:
        self.model, self.dimensions = model, dimensions
        self._seen = max(dimensions, 4)
        self.orbit: Array = np.zeros(6)
        self.matrix: Array = np.eye(6)
        self.bunched = False
        try:
            optics = measure_optics(model, delta=delta, lenses=True)
        except Unstable:
            pass
        else:
            self.orbit[:ZETA] = optics.start
            self.matrix[:2, :2] = _to_circle(optics.block("x"))
            self.matrix[2:4, 2:4] = _to_circle(optics.block("y"))
        if self._rf_on:
            model._require_steady_rf()
            around = partial(model._pass, stop=None, rf=True, lenses=True)
            turn = np.nan_to_num(linearise(around, self.orbit, _STEPS)[1])
            slip, focusing = abs(turn[ZETA, DELTA]), abs(turn[DELTA, ZETA])
            self.bunched = slip * focusing > 1e-12
            beta = math.sqrt(slip / focusing) if self.bunched else max(slip, 1.0)
            self.matrix[DELTA, DELTA], self.matrix[ZETA, ZETA] = beta**0.5, beta**-0.5

    def to_map(self, z: Array, rows: int = 6) -> Array:
        """xtrack applies its global limit after thick elements only, so thin lines need it here."""
        inside = np.maximum(abs(z[X]), abs(z[Y])) <= self.model._limit
        return np.where(inside, self.normalised(z)[:rows], np.nan)

    def normalised(self, z: Array) -> Array:
        """The state at these ``COORDINATES``."""
        return _by_planes(self.matrix, (z.T - self.orbit).T)

    @property
    def _model(self) -> Model:
        return self.model

    @property
    def _rf_on(self) -> bool:
        return self.dimensions == 6

    @property
    def _discontinuous(self) -> bool:
        return any(len(each.element.force.jumps) for each in self.model._lenses)

    def _place(self, state: Array) -> tuple["PhaseSpace", Array]:
        return self, _by_planes(np.linalg.inv(self.matrix).astype(float), state) + self.orbit[
            :, None
        ]

    def _tangent(self, state: Array) -> Array:
        along = np.cos(np.arange(1, 7) ** 2 + 1) * (np.arange(6) < self.dimensions)
        return along[:, None] / np.linalg.norm(along)

    def _unit(self, state: Array) -> Array:
        amplitude = np.linalg.norm(state if self.bunched else state[:4], axis=0)
        return np.maximum(amplitude, _LEAST_AMPLITUDE)


def _to_circle(turn: Array) -> Array:
    """Courant and Snyder's matrix for a plane; the identity if it does not turn."""
    square = np.linalg.det(turn) - np.trace(turn) ** 2 / 4
    if not square > 1e-12:
        return np.eye(2)
    sine = math.copysign(math.sqrt(square), turn[0, 1])
    beta, alpha = turn[0, 1] / sine, (turn[0, 0] - turn[1, 1]) / (2 * sine)
    return np.array([[1, 0], [alpha, beta]]) / math.sqrt(beta)


def _by_planes(matrix: Array, z: Array) -> Array:
    """The product with a matrix of lower triangular blocks. BLAS would round by block size."""
    with np.errstate(invalid="ignore"):
        w = (z.T * matrix.diagonal()).T
        w[1] += matrix[1, 0] * z[0]
        w[3] += matrix[3, 2] * z[2]
    return w


@launch.register(Model)
def _in_a_model(model: Model, state: Array, delta: float = 0.0) -> Launch:
    if len(state) not in (2, 4, 6):
        raise ValueError(
            f"state must have the first 2, 4 or 6 of the rows {', '.join(_GIVEN)}, and a column "
            f"for each orbit, not shape {state.shape}"
        )
    columns = dict(zip(_GIVEN, state, strict=False))
    z = np.zeros((6, state.shape[1]))
    z[DELTA] = delta
    for name, values in columns.items():
        z[COORDINATES.index(name)] = values
    if (z[DELTA] <= -1).any():
        raise ValueError("state's last row is delta, which must be above -1; zeta comes before it")
    system = PhaseSpace(model, len(state), delta)
    return Launch(system, system.normalised(z), columns)


@launch.register(xt.Line)
def _in_a_line(line: xt.Line, state: Array) -> Launch:
    return _in_a_model(read(line), state)


@launch.register(LineSystem)
def _in_a_ring(ring: LineSystem, state: Array) -> Launch:
    if len(state) == 2:
        return launch.dispatch(System)(ring, state)
    return _in_a_model(ring._model, state, getattr(ring, "delta", 0.0))
