"""The slip of zeta with the momentum."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...forces import fma
from ._block import ZETA, ZETA_MOVES, P
from ._step import Step, StepKernel, floats, load


class Slip(NamedTuple):
    """What zeta gains, in metres, by the powers of p from 0 to 4."""

    terms: tuple[float, float, float, float, float]


def slip(terms: Array) -> list[Step]:
    """The step for the first few of those terms, unless it does nothing."""
    return [Step(_slip, Slip(floats(np.pad(terms, (0, 5 - len(terms))))))] if terms.any() else []


@StepKernel
def _slip(s: Array, n: int, c: Array) -> None:
    k = load(Slip, c).terms
    for i in range(n if s[ZETA_MOVES] else 0):
        p = s[P + i]
        s[ZETA + i] += fma(p, fma(p, fma(p, fma(p, k[4], k[3]), k[2]), k[1]), k[0])
