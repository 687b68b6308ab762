"""A ring or a map, seen in the normalised coordinates of a beam that is matched to it.

Starts have the rows x, px, y and py, in units of the rms beam size, about the closed orbit. The
optics are the linear ones with every lens on.
"""

import copy
import math
from typing import NamedTuple, TypeAlias

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from ..analysis import Tunes, accumulate_phase, chaos_indicator, moving, plane_tunes, tune, verdicts
from ..fast import FastRing
from ..forces import jit
from ..lattice.reading import (
    DELTA,
    LineSystem,
    Model,
    Tracked,
    Unstable,
    measure_optics,
    normal_modes,
    read,
    require_line,
    synchronous,
    warn_of_coupling,
)
from ..maps import TANGENT, Map

Complex = NDArray[np.complex128]
Emittance = float | tuple[float, float]


class MapBeam:
    """A beam in a map, whose 1 sigma ellipse has the area ``pi sigma^2`` in (q, p)."""

    def __init__(self, system: Map, sigma: float = 1.0) -> None:
        self.system, self.sigma = system, sigma
        centre = system.fixed_point
        if centre is None or not abs(slope := float(system.force.slope(centre))) < 2:
            raise Unstable("the map has no stable fixed point")
        self.centre: float = centre
        self.slope, self.phase = slope, math.acos(slope / 2)
        self.linear_tunes = (self.phase / (2 * math.pi),)

    @property
    def size(self) -> float:
        """The rms of q."""
        return self.sigma / math.sqrt(math.sin(self.phase))

    def tunes(self, starts: Array, turns: int, plane: int = 0) -> tuple[Array, Array]:
        """Each orbit's tune and its error; NaN if it has none."""
        table = tune(self.system, *self.points(starts), turns)
        return table["tune"].to_numpy(), table["error"].to_numpy()

    def verdicts(self, starts: Array, turns: int) -> NDArray[np.object_]:
        found = chaos_indicator(self.system, *self.points(starts), turns)["verdict"]
        return found.replace("escaped", "lost").to_numpy()

    def points(self, starts: Array) -> tuple[Array, Array]:
        x, px = starts[:2] * self.size
        return self.centre + x, self.centre + x * math.cos(self.phase) + px * math.sin(self.phase)


Ringlike: TypeAlias = xt.Line | LineSystem | Model  # a line, a ``Ring`` or a fast ring


class Setting(NamedTuple):
    """What to track, at which momentum offset, and whether with RF."""

    model: Model
    delta: float
    rf: bool


def setting(line: Ringlike, delta: float | None = None, rf: bool | None = None) -> Setting:
    """From a line, a fast ring, or a ring, whose own delta and rf stand where none are given."""
    own_delta, own_rf = 0.0, False
    if isinstance(line, LineSystem):
        model, own_delta, own_rf = line._model, getattr(line, "delta", 0.0), line._rf_on
    else:
        model = line if isinstance(line, Model) else read(line)
    delta = own_delta if delta is None else _checks.real("delta", delta, low=-0.5, high=0.5)
    return Setting(model, delta, own_rf if rf is None else _checks.flag("rf", rf))


class RingBeam(Tracked):
    """A beam in a ring: a system whose six dimensions are a start's four, delta and zeta.

    ``lenses=False`` matches it to the ring without its lenses, which still act.
    """

    _stride = 32  # which understates a large exponent, but changes no verdict

    def __init__(self, setting: Setting, emittance: Emittance, lenses: bool = True) -> None:
        self.model, self.delta, self.rf = setting
        self.emittances = _checks.emittances(emittance)
        matched, self.zeta, self.qs = self.delta, 0.0, 0.0
        if self.rf:
            bucket = synchronous(self.model, lenses)
            (matched, self.zeta), self.qs = bucket.orbit[DELTA:], bucket.qs
            self.delta += matched
        optics = measure_optics(self.model, delta=matched, lenses=lenses)
        warn_of_coupling(modes := normal_modes(optics.turn))
        self.linear_tunes, self.orbit, self.dispersion = (
            modes.tunes,
            optics.start,
            optics.dispersion,
        )
        self.matrix = modes.matrix / np.sqrt(np.repeat(self.emittances, 2))[:, None]

    def unchecked(self) -> "RingBeam":
        """With a fast ring that does not ask xtrack about the orbits that it is given."""
        twin = copy.copy(self)
        if isinstance(self.model, FastRing):
            twin.model = self.model._unchecked()
        return twin

    def state(self, starts: Array) -> Array:
        """Starts, at the beam's delta and zeta."""
        return np.vstack([starts, np.outer([self.delta, self.zeta], np.ones(starts.shape[1]))])

    def both_tunes(self, starts: Array, turns: int) -> Tunes:
        return plane_tunes(self, self.state(starts), turns, self.linear_tunes, self.qs)

    def mean_advances(self, state: Array, turns: int) -> Array:
        """Rough tunes, a row per plane: the mean phase steps, whether or not they converge."""
        chunks = [np.array(chunk[:4])[:, 1:] for chunk in self._trace(state, turns)]
        record = np.concatenate(chunks, axis=1).reshape(2, 2, turns, -1)
        pairs = zip(record, self.linear_tunes, strict=True)
        return np.array([accumulate_phase(*pair, near)[0][0] for pair, near in pairs])

    def tunes(self, starts: Array, turns: int, plane: int = 0) -> tuple[Array, Array]:
        """Each orbit's tune in a plane, within 1/2 of the linear one, and its error."""
        found = self.both_tunes(starts, turns)
        return found.averages[plane, 0], found.error[plane]

    def verdicts(self, starts: Array, turns: int) -> NDArray[np.object_]:
        return verdicts(self, self.state(starts), turns)[0]

    def to_map(self, z: Array, rows: int = 6) -> Array:
        """xtrack applies its global limit after thick elements only, so thin lines need it here."""
        w = np.empty((6, *z.shape[1:]))
        w[DELTA:] = z[DELTA:]
        _to_normal(
            np.ascontiguousarray(z).reshape(6, -1),
            self.orbit,
            self.dispersion,
            self.matrix,
            self.model._limit,
            w.reshape(6, -1),
        )
        return w[:rows]

    def from_map(self, state: Array) -> Array:
        """``COORDINATES`` at the line's start."""
        z, inverse = state.copy(), np.linalg.inv(self.matrix)
        z[:4] = self.orbit[:4, None] + np.outer(self.dispersion, state[DELTA] - self.orbit[DELTA])
        for column, row in zip(inverse.T, state, strict=False):  # BLAS would round by block size
            z[:4] += np.outer(column, row)
        return z

    @property
    def _model(self) -> Model:
        return self.model

    @property
    def _rf_on(self) -> bool:
        return self.rf

    def _place(self, state: Array) -> tuple["RingBeam", Array]:
        with np.errstate(invalid="ignore"):
            return self, self.from_map(state)

    def _tangent(self, state: Array) -> Array:
        """A plane at rest stays so."""
        along = TANGENT[:, None] * (moving(state) | ~state[:4].any(axis=0))
        return np.vstack([along / np.linalg.norm(along, axis=0), np.zeros_like(state[DELTA:])])


@jit
def _to_normal(
    z: Array, orbit: Array, dispersion: Array, matrix: Array, limit: float, w: Array
) -> None:
    for k in range(4):
        a, b, c, d = matrix[k]
        e = -(a * dispersion[0] + b * dispersion[1] + c * dispersion[2] + d * dispersion[3])
        x0, px0, y0, py0, delta0 = orbit
        x, px, y, py, delta, out = z[0], z[1], z[2], z[3], z[DELTA], w[k]
        for i in range(len(out)):
            value = a * (x[i] - x0) + b * (px[i] - px0) + c * (y[i] - y0) + d * (py[i] - py0)
            inside = (abs(x[i]) <= limit) & (abs(y[i]) <= limit)
            out[i] = value + e * (delta[i] - delta0) if inside else np.nan


def geometric_emittance(line: Ringlike, nemitt: Emittance) -> Emittance:
    """Turn a normalised emittance into the geometric one that our functions take.

    Args:
        line: A line, a ``Ring`` or a fast ring, for its reference particle.
        nemitt: Normalised rms, in m rad: one number, or (x, y).

    Returns:
        That over beta gamma, in m rad: one number, or (x, y).

    Example:
        >>> print(f"{mh.design.geometric_emittance(mh.demo_ring(), 1e-6):.4g}")
        9.383e-07
    """
    model = getattr(line, "model", line)
    reference = model._reference if isinstance(model, Model) else require_line(line).particle_ref
    x, y = (
        each / float(reference.beta0[0] * reference.gamma0[0])
        for each in _checks.emittances(nemitt)
    )
    return (x, y) if np.ndim(nemitt) else x
