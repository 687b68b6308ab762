"""The linear response of a stationary beam's centroid to a kick, from unkicked orbits.

Let ``a = x - i p`` be a plane's amplitude on the beam's own rms ellipse. A small kick to a changes
the density psi by ``-d psi / da``. So n turns later the centroid is at ``G[n] = <a[n] s[0]>``, with
the score ``s = -d ln psi / da``. Unlike the difference of two kicked beams, this has noise that
does not grow with n.
"""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Array
from ..forces import jit
from ..lattice.reading import DELTA, ZETA, Unstable
from ..maps import Tick, foretell, run_blocks, threads
from ._beam import Complex
from ._matched import Sample
from ._own_field import OwnField
from ._score import Score
from ._working_points import COUNT, WorkingPoints

Number = TypeVar("Number", np.float64, np.complex128)

_BLOCK = 1024  # orbits tracked together
_STRETCH = 2048  # turns for which the working points' sums are held apart
_TIMED = 256  # turns
_FITTED = 4096  # orbits at most, to which the score is fitted
_FITTED_TURNS = 8


class Response:
    """G for independent groups of orbits, as far as they have been tracked.

    Args:
        points: The ring, and the working points at which it is tracked.
        sample: A stationary beam.
        planes: Those of which G is wanted.
        own_field: The ring's space charge, if it has any.

    Attributes:
        sums: By plane, group, turn, kind of score, mode and source: G times the group's weight.
            Without space charge there is one mode and one source; see ``OwnField`` for the others.
    """

    def __init__(
        self,
        points: WorkingPoints,
        sample: Sample,
        planes: Sequence[int],
        own_field: OwnField | None,
    ) -> None:
        self.beam, self.points, self.planes, self.own_field = (
            points.beam,
            points,
            list(planes),
            own_field,
        )
        self.z, (self.weights,) = _shared_out(sample.z), _shared_out(sample.weights[None])
        z = self.z.reshape(6, -1)
        alive = np.isfinite(z.sum(axis=0))
        weights = np.where(alive, self.weights.ravel(), 0)
        rows, origin, scores = self._fit(z, weights, alive)
        self._rows = np.array([rows[2 * k] - 1j * rows[2 * k + 1] for k in planes])
        self._origins = self._rows @ origin
        sources = np.array(
            [weights * (scores[:, 2 * k] + 1j * scores[:, 2 * k + 1]) for k in planes]
        )
        sources = sources.transpose(0, 2, 1)[..., None]  # by plane, orbit, kind and source
        if own_field:
            sources = sources * _shared_out(own_field.sources[self.planes]).reshape(
                *sources.shape[:2], 1, -1
            )
        self._sources = np.ascontiguousarray(sources).reshape(len(planes), *self.weights.shape, -1)
        self.sums: Complex = np.sum(
            [
                self._summed(self.z[:, None, batch, :, block], batch, block).sum(axis=1)
                for batch in points.batches
                for block in self._blocks(batch)
            ],
            axis=0,
        )

    @property
    def turns(self) -> int:
        return self.sums.shape[2] - 1

    @property
    def lost(self) -> float:
        alive = np.isfinite(self.beam.to_map(self.z)).all(axis=0)
        return float(self.weights[~alive].sum() / self.weights.sum())

    def track_to(self, turns: int) -> None:
        _checks.memory(f"a response of {turns:,} turns", 16 * turns * self.sums[:, :, 0].nbytes)
        self._announce(turns - self.turns)
        starts = range(self.turns, turns, _STRETCH)
        stretches = [self._stretch(start, min(_STRETCH, turns - start)) for start in starts]
        self.sums = np.concatenate([self.sums, *stretches], axis=2)

    def _stretch(self, done: int, turns: int) -> Complex:
        """The next turns of ``sums``."""
        batches, (planes, groups, _, *rest) = self.points.batches, self.sums.shape
        sums = np.zeros((planes, COUNT, groups, turns, *rest), complex)

        def job(rows: slice, tick: Tick) -> None:
            for batch in batches[rows]:
                for block in self._blocks(batch):
                    turn = 0
                    for chunk in self.points.record(self.z[:, batch, :, block], batch, turns):
                        end = turn + chunk.shape[1]
                        sums[:, batch, :, turn:end] += self._summed(chunk, batch, block)
                        turn = end
                        tick(chunk[0].size)

        work = turns * self.weights.size // len(batches)
        run_blocks(job, len(batches), work, block=1, threaded=self.beam._threaded)
        factors = [
            self.points.factors(k, np.arange(turns, dtype=float) + (done + 1)) for k in self.planes
        ]
        return np.einsum("pno,pogn...->pgn...", factors, sums)

    def _announce(self, turns: int) -> None:
        """Time a few turns of one block, since the sums can cost more than the tracking does."""
        orbit_turns, batch = turns * self.weights.size, self.points.batches[0]
        if orbit_turns * (self.beam._pace()[0] + 1e-7) < 2:
            return
        block = next(self._blocks(batch))
        times, z = [], self.z[:, batch, :, block].copy()
        for chunk in self.points.record(z, batch, _TIMED if self.beam._threaded else 4):
            self._summed(chunk, batch, block)
            times.append((time.thread_time(), chunk[0].size))
        clock, sizes = np.transpose(times)
        seconds = min(np.diff(clock) / sizes[1:], default=self.beam._pace()[0])  # once it is warm
        sharing = min(threads(), len(self.points.batches)) if self.beam._threaded else 1
        foretell(
            seconds * orbit_turns / sharing,
            f"for {turns:,} turns of {self.weights.size:,} orbits, and more if the response has "
            "not died away by then. Fewer samples or turns would be faster",
        )

    def _blocks(self, batch: slice) -> Iterator[slice]:
        step = _BLOCK // self.weights[batch, :, 0].size
        return (slice(start, start + step) for start in range(0, self.weights.shape[2], step))

    def _summed(self, chunk: Array, batch: slice, block: slice) -> Complex:
        """By plane, working point, and then as ``sums``; from ``COORDINATES`` by turn and as z."""
        amplitudes = np.empty((len(self.planes), *chunk.shape[1:]), complex)
        columns = [np.ascontiguousarray(each).reshape(-1) for each in chunk[:ZETA]]
        for row, origin, out in zip(self._rows, self._origins, amplitudes, strict=True):
            _amplitudes(*columns, row, origin, self.beam.model._limit, out.reshape(-1))
        by_mode = amplitudes[:, :, None]
        if self.own_field and self.own_field.modes > 1:
            by_mode = by_mode * self.own_field.shapes(chunk[ZETA]).swapaxes(0, 1)
        planes, turns, modes, *orbits = by_mode.shape
        matrices = np.moveaxis(by_mode.reshape(planes, -1, *orbits), 1, 3)
        sums = matrices @ self._sources[:, batch, :, block]
        return sums.reshape(planes, *orbits[:2], turns, modes, 2, -1).swapaxes(4, 5)

    def _fit(self, z: Array, weights: Array, alive: _checks.Mask) -> tuple[Array, Array, Array]:
        """The rows that take z less its mean to rms sizes, that mean, and each orbit's score."""
        size = self.weights.shape[2]
        chosen = alive & (np.arange(len(alive)) % size * len(alive) < _FITTED * size)
        record = np.concatenate(
            [
                chunk[:, 1:].copy()
                for chunk in self.beam.model._launch(z[:, chosen], self.beam.rf).record(
                    _FITTED_TURNS
                )
            ],
            axis=1,
        )
        kept = np.isfinite(self.beam.to_map(record)).all(axis=(0, 1))
        if kept.sum() < 32:
            raise Unstable("nearly all of the beam is lost")
        points = record[..., kept].reshape(6, -1)
        shares = np.tile(weights[chosen][kept], _FITTED_TURNS)
        origin = np.average(points, axis=1, weights=shares)
        points = points - origin[:, None]

        rows = np.eye(6)
        rows[:4, :4], rows[:4, DELTA] = self.beam.matrix, -self.beam.matrix @ self.beam.dispersion
        rows = rows[: 6 if self.beam.rf else 5 if np.ptp(points[DELTA]) > 1e-12 else 4]
        for k in (slice(0, 2), slice(2, 4), slice(4, 6))[: (len(rows) + 1) // 2]:
            moments = np.atleast_2d(np.cov(rows[k] @ points, aweights=shares))
            rows[k] = np.linalg.solve(np.linalg.cholesky(moments), rows[k])
        score = Score(rows @ points, shares)
        scores = score(rows @ np.where(alive, z - origin[:, None], 0))
        return rows, origin, scores - np.average(scores, axis=-1, weights=weights, keepdims=True)


def _shared_out(values: NDArray[Number]) -> NDArray[Number]:
    """From axes of group and orbit, after the first, to working point, group and orbit.

    Each working point gets a run of a group's Sobol points, which is even by itself.
    """
    rows, groups, _, *rest = values.shape
    return values.reshape(rows, groups, COUNT, -1, *rest).swapaxes(1, 2).copy()


@jit
def _amplitudes(
    x: Array,
    px: Array,
    y: Array,
    py: Array,
    delta: Array,
    row: Complex,
    origin: complex,
    limit: float,
    out: Complex,
) -> None:
    """``row @ z - origin`` with no zeta, and 0 for the lost."""
    (a, b, c, d, e, _), (f, g, h, j, k, _) = row.real, row.imag
    parts = out.view(np.float64)
    for i in range(len(out)):
        real = a * x[i] + b * px[i] + c * y[i] + d * py[i] + e * delta[i] - origin.real
        imag = f * x[i] + g * px[i] + h * y[i] + j * py[i] + k * delta[i] - origin.imag
        inside = (abs(x[i]) <= limit) & (abs(y[i]) <= limit) & (abs(real) < np.inf)
        parts[2 * i] = real if inside else 0.0
        parts[2 * i + 1] = imag if inside else 0.0
