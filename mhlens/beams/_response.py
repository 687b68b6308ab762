"""The linear response of a stationary beam's centroid to a kick, from unkicked orbits.

A small kick to p changes the density psi by ``-d psi / dp``. So n turns later the centroid is at
``G[n] = <p[n] s[0]>``, with the score ``s = -d ln psi / dp``. Unlike the difference of two kicked
beams, this has noise that does not grow with n. And psi need not be known: for any function f,
``<s f> = <df/dp>``, which gives s in a basis by least squares (Hyvärinen's score matching).
"""

from itertools import combinations_with_replacement

import numpy as np

from .._checks import Array
from ..lattice.reading import Unstable
from ..maps import Tick, run_blocks
from ._beam import RingBeam

_ORIGINS = 16  # successive turns that each serve as turn 0, which averages over the phase
_WIDTH = 12.0  # the squared amplitude at which the basis stops growing as a polynomial
_POWERS = [each for degree in (1, 2, 3) for each in combinations_with_replacement(range(4), degree)]
_FITTED = 32_768  # points at most
FINE, LINEAR = range(2)  # the two scores: in the whole basis, and that of a Gaussian


class Response:
    """G in both planes, for independent groups of orbits, as far as they have been tracked.

    p is the normalised momentum of the beam's own rms ellipse, so where the line starts does not
    matter.

    Args:
        beam: The ring.
        z: ``COORDINATES`` of a stationary beam, in shape (6, groups, orbits); NaN for the lost.
    """

    def __init__(self, beam: RingBeam, z: Array) -> None:
        self.beam, self.state = beam, beam.to_map(z)
        chunks = [
            np.array(chunk[:4])[:, 1:] for chunk in beam._trace(self.state.reshape(6, -1), _ORIGINS)
        ]
        record = np.concatenate(chunks, axis=1)
        self.kept = np.isfinite(record).all(axis=(0, 1))
        if self.kept.sum() < 32:
            raise Unstable("nearly all of the beam is lost")
        points = record[..., self.kept].reshape(4, -1)
        self.centre, self.whiten = points.mean(axis=1), np.zeros((4, 4))
        for k in (slice(0, 2), slice(2, 4)):
            self.whiten[k, k] = np.linalg.inv(np.linalg.cholesky(np.cov(points[k])))
        points = self.whiten @ (points - self.centre[:, None])
        scores = np.zeros((2, 2, *record.shape[1:]))  # by plane, kind, origin and orbit
        scores[..., self.kept] = _scores(points).reshape(2, 2, _ORIGINS, -1)
        self.scores = scores.reshape(2, 2 * _ORIGINS, *z.shape[1:])
        self.sizes = self.kept.reshape(z.shape[1:]).sum(axis=1)
        self.sums: list[list[Array]] = [[] for _ in self.sizes]  # by plane, turn, kind and origin
        self.turns = -_ORIGINS

    @property
    def lost(self) -> float:
        return float(1 - np.isfinite(self.state).all(axis=0).mean())

    def track_to(self, turns: int) -> None:
        more, (groups, size) = turns - self.turns, self.state.shape[1:]

        def job(rows: slice, tick: Tick) -> None:
            for group in range(rows.start, rows.stop):
                scores = self.scores[:, :, group].transpose(0, 2, 1)
                for chunk in self.beam._trace(self.state[:, group].copy(), more):
                    self.sums[group].append(
                        np.array([self._momenta(chunk, k) @ scores[k] for k in (0, 1)])
                    )
                    tick((len(chunk[0]) - 1) * size)
                self.state[:, group] = [row[-1] for row in chunk]

        self.beam._announce(more * groups * size)
        run_blocks(job, groups, more * size, block=1, threaded=self.beam._threaded)
        self.turns = turns

    def by_group(self, plane: int) -> Array:
        """G[0] to G[turns], in shape (2 kinds, groups, turns + 1), times each group's size."""
        sums = np.array([np.concatenate([part[plane] for part in group]) for group in self.sums])
        sums = sums.reshape(len(sums), -1, 2, _ORIGINS)
        lagged = [sums[:, m : m + self.turns + 1, :, m] for m in range(_ORIGINS)]
        return np.moveaxis(np.mean(lagged, axis=0), -1, 0)

    def _momenta(self, chunk: list[Array], plane: int) -> Array:
        """p after each of the chunk's turns, and 0 for the lost."""
        x, px = 2 * plane, 2 * plane + 1
        a, b = self.whiten[px, x], self.whiten[px, px]
        p = a * chunk[x][1:] + (b * chunk[px][1:] - (a * self.centre[x] + b * self.centre[px]))
        p[np.isnan(p)] = 0
        return p


def _scores(points: Array) -> Array:
    """At these points, by plane and kind."""
    fitted, scores = (
        points[:, :: 1 + points.shape[1] // _FITTED | 1],
        np.empty((2, 2, points.shape[1])),
    )
    values, everywhere = _basis(fitted), _basis(points)
    gram = values @ values.T / fitted.shape[1]
    for plane in range(2):
        step = 1e-6 * np.eye(4)[:, [2 * plane + 1]]
        slopes = (_basis(fitted + step) - values).mean(axis=1) / 1e-6
        scores[plane, FINE] = np.linalg.lstsq(gram, slopes, rcond=1e-9)[0] @ everywhere
        scores[plane, LINEAR] = np.linalg.solve(np.cov(points), step[:, 0] / 1e-6) @ points
    return scores - scores.mean(axis=-1, keepdims=True)


def _basis(points: Array) -> Array:
    """The coordinates themselves, and their products up to cubes, tamed at large amplitudes."""
    products = {(): 1 / (1 + (points**2).sum(axis=0) / _WIDTH)}
    for powers in _POWERS:
        products[powers] = products[powers[:-1]] * points[powers[-1]]  # type: ignore[index]
    return np.array([*points, *products.values()])
