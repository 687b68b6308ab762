"""What an octupole does in the lens's place: a map with a cubic force."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..beams import MapBeam, measure, spread_of
from ..forces import PiecewisePolynomial
from ..maps import Map

if TYPE_CHECKING:
    from ._design import Design

# With both signs these cover the half-integer: the other sign at 1/2 less the tune is the same.
_TUNES = np.arange(5, 25, 2) / 100
_SHARES = ("chaotic", "lost", "undecided", "stable", "stable_area")


def octupoles(design: "Design") -> pd.DataFrame:
    """Both signs at the design's central tune, and then at each of ``_TUNES``."""
    tunes = [design.tune, *_TUNES.tolist()]
    return pd.DataFrame([_row(design, tune, sign) for tune in tunes for sign in (-1, 1)])


def _row(design: "Design", tune: float, sign: int) -> dict[str, float | str]:
    """The force is ``2 cos(mu) q + sign q^3``, and the beam's size in its map sets the strength."""
    mu, beta, sigmas = 2 * math.pi * tune, design.optics.beta, design.sigmas
    system = Map(PiecewisePolynomial([0], [[0, 2 * math.cos(mu), 0, sign]]))
    first_order = abs(math.sin(mu)) * math.sqrt(16 * math.pi * design.spread / 3) / sigmas
    sigma = _size_for(system, design.spread, sigmas, first_order)
    sampling = max(1, design.samples // 2), design.turns, design.seed
    merit = measure(
        MapBeam(system, sigma), (0,), design.emittance, sigmas, design.window, *sampling
    )
    m12 = beta * math.sin(mu)
    k3l = -6 * sign * sigma**2 / (design.emittance * m12 * abs(m12))
    kick = abs(k3l) / 6 * (design.window * math.sqrt(design.emittance * beta)) ** 3
    status = merit.status
    if status != "beam_loss":
        stronger, state = spread_of(MapBeam(system, sigma * math.sqrt(1.04)), sigmas, 1000)
        if state == "beam_loss" or abs(stronger / merit.spread - 1.04) > 0.1:
            status = "resonant"
        elif merit.spread < 0.95 * design.spread:
            status = "short"
    return (
        {"tune": tune, "k3l": k3l, "spread": merit.spread, "peak_kick": kick}
        | {name: getattr(merit, name) for name in _SHARES}
        | {"status": status}
    )


def _size_for(system: Map, wanted: float, sigmas: float, sigma: float) -> float:
    """The beam's size that gives the spread, or else the largest found that gives less.

    The spread goes as the size squared, but jumps at resonances and ends where the beam is lost.
    """
    low, high = 0.0, 2 * sigma
    for _ in range(10):
        spread, status = spread_of(MapBeam(system, sigma), sigmas, 1000)
        ratio = math.inf if status == "beam_loss" else max(spread / wanted, 1e-9)
        if abs(ratio - 1) < 2e-3:
            return sigma
        low, high = (low, sigma) if ratio > 1 else (sigma, high)
        guess = sigma / math.sqrt(ratio)
        sigma = guess if low < guess < high else (low + high) / 2
    return low or high
