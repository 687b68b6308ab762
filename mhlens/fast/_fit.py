"""Fit what a fast ring's kicks and linear optics leave out."""

import math
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..lattice.reading import (
    ZETA,
    Model,
    Unstable,
    closed_orbit,
    measure_optics,
    to_pzeta,
)
from ._frame import BeamFrame
from ._original import record_of
from ._skeleton import Skeleton
from .steps import Aberration, Detuning, Stretch

_REACHES = 2e-3, 5e-4, 1.25e-4  # of delta
_POINTS = 0.0, -1.0, -0.5, 0.5, 1.0, 0.25  # within a reach; the last tests the fit
_TURNS = 96
_NEGLIGIBLE = 1e-9  # of a tune
_AMPLITUDE = 5.0  # in rms sizes, at which aberrations are measured
_PAIRS = 24


class OffMomentum(NamedTuple):
    """A ring without its lenses, at one momentum."""

    orbit: Array
    turn: Array  # in normalised coordinates
    slip: float  # of zeta in a turn


def off_momentum(model: Model, frame: BeamFrame, delta: float) -> OffMomentum:
    if (key := ("off momentum", delta)) not in model._measured:
        around = partial(model._pass, stop=None, rf=False, lenses=False, slip=True)
        guess = frame.starts(np.zeros((2, 1)), np.zeros((2, 1)), np.array([delta]))
        start, turn, *_ = closed_orbit(around, guess[:, 0], 4, measure_optics(model).steps)
        own = frame.basis @ turn[:4, :4] @ np.linalg.inv(frame.basis)
        model._measured[key] = OffMomentum(start, own, float(around(start[:, None])[ZETA, 0]))
    return model._measured[key]


def chromatic_terms(fast: Model, exact: Model, frame: BeamFrame) -> Array:
    """What the fast ring lacks of qx, qy and the slip (rows), in powers of pzeta from 0 to 4.

    They are fitted over the widest of a few ranges on which they predict a point between.
    """
    beta0 = exact._reference.beta0[0]

    def lacking(delta: float) -> Array:
        ours, theirs = (off_momentum(model, frame, delta) for model in (fast, exact))
        rest = theirs.turn @ np.linalg.inv(ours.turn)
        sines = rest[[0, 2], [1, 3]] - rest[[1, 3], [0, 2]]
        cosines = rest.diagonal().reshape(2, 2).sum(1)
        return np.append(np.arctan2(sines, cosines) / (2 * math.pi), theirs.slip - ours.slip)

    terms = np.vstack([lacking(0.0), np.zeros((4, 3))])
    for reach in _REACHES:
        deltas = reach * np.array(_POINTS)
        powers = np.vander(to_pzeta(deltas, beta0) / reach, 5, increasing=True)
        with suppress(Unstable):
            found = np.array([lacking(delta) for delta in deltas.tolist()])
            fit = np.linalg.solve(powers[:-1], found[:-1])
            if abs(powers[-1] @ fit - found[-1]).max() < 1e-6:
                fit[abs(fit) < _NEGLIGIBLE] = 0
                return fit.T / reach ** np.arange(5)
    return terms.T


def orbit_terms(exact: Model, frame: BeamFrame) -> Array:
    """The closed orbit in powers of delta. Unlike the skeleton's, it has the sextupoles' part."""
    for reach in _REACHES:
        with suppress(Unstable):
            orbits = [off_momentum(exact, frame, reach * k).orbit[:4] for k in _POINTS[:-1]]
            fit = np.linalg.solve(np.vander(_POINTS[:-1], increasing=True), orbits)
            return fit / reach ** np.arange(5)[:, None]
    return frame.orbit.copy()


def detuning(fast: Model, exact: Model, frame: BeamFrame) -> Detuning:
    """What it lacks of the tunes' change with the actions.

    Drifts, bends and fringes give that. Eight phases of each amplitude average resonances out.
    """
    amplitudes = np.repeat([[3.0, 1.0, 2.2], [1.0, 3.0, 2.2]], 8, axis=1)
    phases = np.tile([np.arange(8) / 8, np.arange(8) * 3 / 8 + 1 / 16], 3)
    z = frame.starts(amplitudes, phases, np.zeros(24))
    for model in fast, exact:
        if "detuned" not in model._measured:
            model._measured["detuned"] = frame.tunes(record_of(model, z, _TURNS, rf=False))
    lacking = (exact._measured["detuned"] - fast._measured["detuned"]).ravel()
    (jx, jy), none = amplitudes**2 / 2 * frame.emittances[:, None], np.zeros(24)
    terms, known = np.block([[jx, none], [jy, jx], [none, jy]]).T, np.isfinite(lacking)
    if known.sum() < 12 or abs(lacking[known]).max() < _NEGLIGIBLE:
        return Detuning()
    return Detuning(*np.linalg.lstsq(terms[known], lacking[known], rcond=None)[0].tolist())


def probe_orbits(skeleton: Skeleton, frame: BeamFrame) -> Array:
    """Mirrored betatron orbits along the skeleton, in shape (positions, 4, orbits)."""
    random = np.random.default_rng(0)
    angles, phases = np.pi / 2 * (np.arange(_PAIRS) + 0.5) / _PAIRS, random.random((2, _PAIRS))
    amplitudes = _AMPLITUDE * np.array([np.cos(angles), np.sin(angles)])
    z = frame.starts(np.hstack([amplitudes, -amplitudes]), np.tile(phases, 2), np.zeros(2 * _PAIRS))
    return skeleton.lattice.along(z)[:4].transpose(1, 0, 2) - skeleton.orbit[:, 0, :4, None]


def aberrations(skeleton: Skeleton, stretches: list[Stretch], orbits: Array) -> list[Aberration]:
    """What each stretch does to ``probe_orbits`` beyond its matrix, as seen at its start."""
    found = []
    for stretch, (start, stop) in zip(stretches, pairwise(skeleton.cuts), strict=True):
        moves = skeleton.beyond_linear(orbits, start, stop)
        normal = stretch.normal @ np.linalg.inv(stretch.basis)
        found.append(Aberration(stretch.basis @ orbits[start], stretch.basis @ moves, normal))
    return found
