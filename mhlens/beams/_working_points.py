"""A few working points close about the ring's own, which tell islands from true lines.

Orbits in a resonance's islands share one tune, so a smooth model of the density gives the response
a line there that rings for ever. A stationary beam has no such line: its density is flat across an
island. A core whose tunes do not spread has a line too, and that one is real. When the working
point moves, all that is real moves with it, and the islands stay at their tunes. So the responses
at the offsets h are fitted, turn by turn, as ``G exp(2 pi i h n) + a + b h``, where the last two
are the islands' part.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._checks import Array
from ..fast import FastRing, rotation
from ..lattice.reading import Model, Unstable, measure_optics, normal_modes
from ._beam import Complex, RingBeam

COUNT = 8

_WIDTH = 0.2  # the largest offset, over the rms tune spread
_PATTERN = np.array([-1, -0.7634, -0.4142, -0.1803, 0.2361, 0.4495, 0.7321, 0.9402])  # uneven
_TILT = _PATTERN / _PATTERN.std()


class WorkingPoints:
    """Both tunes move alike, so a coupling resonance stays as it is.

    Args:
        beam: The ring.
        spread: The rms of its tunes.

    Attributes:
        batches: Slices of the working points, each of which is tracked as one bunch.
    """

    def __init__(self, beam: RingBeam, spread: float) -> None:
        self.beam, (qx, qy) = beam, beam.linear_tunes
        to_stopband = min(abs(each - round(each)) / 2 for each in (2 * qx, 2 * qy, qx + qy))
        self.offsets = _PATTERN * min(_WIDTH * spread, max(to_stopband / 4, 1e-4 * spread))
        self.moves = np.array([self.offsets, self.offsets])  # of small orbits' tunes, by plane
        self.batches = [slice(COUNT)]
        self._rings: list[FastRing] = []
        if isinstance(beam.model, FastRing):
            with suppress(Unstable):  # as it may be with its lenses off
                self._move(beam.model)

    def record(self, z: Array, batch: slice, turns: int) -> Iterator[Array]:
        """Track z in place, and yield chunks of it by turn. Its second axis is the batch."""
        if self._rings:
            bunch = self._rings[batch.start]._launch(z.reshape(6, -1), self.beam.rf)
            for chunk in bunch.record(turns):
                yield chunk[:, 1:].reshape(6, -1, *z.shape[1:])
        else:
            bunch = self.beam.model._launch(z.reshape(6, -1), self.beam.rf)
            matrices = np.array([rotation([each, each]) for each in self.offsets[batch]])
            for _ in range(turns):
                bunch.advance(1)
                state = self.beam.to_map(bunch.read()).reshape(z.shape)
                state[:4] = np.einsum("oij,jo...->io...", matrices, state[:4])
                moved = self.beam.from_map(state.reshape(6, -1))
                bunch.write(moved, np.isfinite(moved.sum(axis=0)))
                yield moved.reshape(6, 1, *z.shape[1:])
        z[:] = bunch.read().reshape(z.shape)

    def factors(self, plane: int, turns: Array) -> Complex:
        """By turn and working point: the sum of the responses times these is G."""
        phases = np.exp(-2j * math.pi * np.outer(turns, self.moves[plane]))
        # In the first turns the parts cannot be told apart, and no island has yet shown.
        level, tilt = phases.mean(axis=1, keepdims=True), (phases @ _TILT / COUNT)[:, None]
        dephased = 2 * math.pi * self.moves[plane].std() * turns[:, None]
        of_level = 1 - abs(level) ** 8
        of_tilt = (1 - (abs(level) ** 2 + abs(tilt) ** 2) ** 4) * -np.expm1(-((dephased / 2) ** 4))
        islands = of_level * level + of_tilt * tilt * _TILT
        return (phases - islands) / (1 - of_level * abs(level) ** 2 - of_tilt * abs(tilt) ** 2)

    def _move(self, ring: FastRing) -> None:
        qx, qy = ring.tunes
        rings = [ring.with_tunes(qx + each, qy + each) for each in self.offsets]
        change = self._linear_tunes(rings[0]) - self.beam.linear_tunes
        self.moves = np.outer(change / _PATTERN[0], _PATTERN)
        self.batches, self._rings = [slice(k, k + 1) for k in range(COUNT)], rings

    def _linear_tunes(self, ring: Model) -> Array:
        return np.array(
            normal_modes(measure_optics(ring, delta=self.beam.delta, lenses=True).turn).tunes
        )
