"""The longitudinal motion of a one-turn map: a ``LineSegmentMap``'s, or an ``MHRotation``'s."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xtrack as xt
from scipy import constants

from ..._checks import Array
from ...elements import MHRotation
from ...forces import fma
from ._block import ZETA, P, gain, true_zeta
from ._cavity import sine, waves
from ._kinds import ElementKind, Station
from ._slip import slip
from ._step import Four, Step, StepKernel, Two, floats, load

_TURN = 2 * math.pi


class Rotation(NamedTuple):
    """A matrix on (zeta, p), about the centre of the nearest bucket."""

    dispersion: Four
    matrix: tuple[Two, Two]
    bucket_length: float = 0.0  # in metres; 0 if there is one bucket only


@StepKernel
def _rotation(s: Array, n: int, c: Array) -> None:
    dispersion, (to_zeta, to_p), length = load(Rotation, c)
    per_metre = 1 / length if length else 0.0
    for i in range(n):
        zeta, p = true_zeta(dispersion, s, i), s[P + i]
        zeta -= length * np.floor(fma(zeta, per_metre, 0.5))
        s[ZETA + i] += fma(to_zeta[0], zeta, to_zeta[1] * p) - zeta
        gain(dispersion, s, i, fma(to_p[0], zeta, to_p[1] * p) - p)


def _turned(tune: float, beta: float, alpha: float) -> tuple[Two, Two]:
    c, s = math.cos(_TURN * tune), math.sin(_TURN * tune)
    return (c + alpha * s, beta * s), (-(1 + alpha**2) * s / beta, c - alpha * s)


def _rotation_steps(element: MHRotation, at: Station) -> list[Step]:
    matrix = _turned(element.phase_advance, element.beta, element.alpha)
    return [Step(_rotation, Rotation(at.dispersion, matrix))]


def _segment_steps(segment: xt.LineSegmentMap, at: Station) -> list[Step]:
    """They act at the segment's end, with its own dispersion taken out."""
    reference, own = at.reference, [getattr(segment, d)[1] for d in ("dx", "dpx", "dy", "dpy")]
    dispersion = floats(at.dispersion - at.basis @ own)
    beta, gamma = reference.beta0[0], reference.gamma0[0]
    slippage = (segment.momentum_compaction_factor - gamma**-2) * segment.slippage_length
    if segment.longitudinal_mode == "nonlinear":
        half = -slippage / 2 * np.array([0, 1, -0.5 * gamma**-2])
        kicks = map(sine, waves(segment, at, dispersion, at.s + segment.length / 2))
        return [*slip(-half), *kicks, *slip(half)]
    if segment.longitudinal_mode == "linear_fixed_rf":
        frequency = segment.frequency_rf[0]
        stiffness = reference.q0 * segment.voltage_rf[0] * frequency * abs(slippage)
        qs = math.sqrt(stiffness / (_TURN * beta**3 * reference.energy0[0] * constants.c))
        bets, seconds = slippage / (_TURN * qs), 1 / frequency
    else:
        qs, bets, seconds = segment.qs, segment.bets, max(segment.bucket_length, 0.0)
    length = seconds * beta * constants.c
    return [Step(_rotation, Rotation(dispersion, _turned(qs, -bets, 0.0), length))]


KINDS = [
    ElementKind(("MHRotation",), _rotation_steps, "rf", lambda turn: turn.plane == "zeta"),
    ElementKind(
        ("LineSegmentMap",), _segment_steps, "rf", lambda each: each.longitudinal_mode != "frozen"
    ),
]
