"""A waveform as ordinary cavities, and what leaving out harmonics costs."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from .._checks import PhysicsWarning
from ..elements import MHCavity
from ..elements.cavity import peak
from ..forces import Force, Harmonics
from ._trapping import compare, in_radians
from ._wave import TURN, Wave, map_kick, played, tabulate

MAX_HARMONICS = 1000

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NOTHING = 1e-9  # a smaller share of the largest harmonic is the table's error


def _fourier(wave: Wave, n: int) -> Any:
    """c[0] to c[n], with ``wave(x) = Re sum(c[k] exp(i k x))``, by Gauss's rule on each cubic."""
    n = _checks.integer("n", n, low=1, high=MAX_HARMONICS)
    edges = tabulate([wave], -math.pi, math.pi, cells=8 * n).x
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + _NODES)).ravel()
    values = wave(x)
    terms, turn = values * (half * _WEIGHTS).ravel() / math.pi + 0j, np.exp(-1j * x)
    c = np.zeros(n + 1, complex)
    for k in range(n + 1):
        c[k] = terms.sum()
        terms *= turn
    c[0] /= 2
    for part in (c.real, c.imag):
        part[abs(part) <= _NOTHING * abs(values).max()] = 0
    return c


def truncate(force: Force, n: int, *, window: float | None = None) -> Harmonics:
    """A map's force with the mean and first n harmonics of its kick, and q as the RF phase.

    ``window`` is as in ``install``.
    """
    c = _fourier(map_kick(in_radians(force, window), 0.0, TURN), n)
    return Harmonics(-c.imag[1:], c.real[1:], mean_slope=2, shift=c.real[0])


def to_cavities(cavity: MHCavity, n: int) -> list[xt.Cavity]:
    """Thin ``xt.Cavity``s at up to n times this cavity's frequency, whose sum is its voltage.

    A harmonic of no amplitude is left out. So is a mean voltage, with a ``PhysicsWarning``.
    """
    if not isinstance(cavity, MHCavity):
        hint = ": pass its .cavity" if hasattr(cavity, "cavity") else ""
        raise TypeError(f"cavity must be an MHCavity, not {type(cavity).__name__}{hint}")
    c = _fourier(played(cavity, 1 / TURN), n)  # in x = -(theta - phase)
    if c[0]:
        warnings.warn(
            f"the waveform has a mean of {c[0].real:.4g} V, which no resonant cavity gives",
            PhysicsWarning,
            stacklevel=2,
        )
    return [
        xt.Cavity(
            voltage=abs(c[k]),
            phase=np.angle(1j * c[k].conjugate() + 0.0),
            frequency=k * cavity.frequency,
            harmonic=k * cavity.harmonic,
            absolute_time=cavity.absolute_time,
        )
        for k in range(1, len(c))
        if c[k]
    ]


def truncation_cost(
    force: Force,
    n: Iterable[int] = (1, 2, 3, 5, 10, 20),
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    *,
    window: float | None = None,
) -> pd.DataFrame:
    """The table of ``compare`` for each number n of harmonics kept, and for "all".

    Its first column, ``error``, is the largest error of the voltage as a share of the peak.
    """
    whole = in_radians(force, window)
    forces: dict[Any, Force] = {k: truncate(whole, k) for k in (n if np.iterable(n) else [n])}  # type: ignore[misc]
    forces["all"] = whole
    table = compare(forces, samples, turns, seed).rename_axis("harmonics")
    q = tabulate([map_kick(whole, 0.0, TURN)], -math.pi, math.pi, cells=16 * MAX_HARMONICS).x
    errors = [abs(each(q) - whole(q)).max() for each in forces.values()]
    table.insert(0, "error", np.array(errors) / peak(whole, 0.0, TURN, 2.0))
    return table
