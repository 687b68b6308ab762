"""A waveform as ordinary cavities, and what leaving out harmonics costs."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from ..elements import MHCavity, peak_of
from ..forces import Force, Harmonics, fourier
from ._compare import compare
from ._framing import in_radians
from ._wave import TURN, Wave, map_kick, played, tabulate

MAX_HARMONICS = 1000
_NOTHING = 1e-9  # a smaller share of the wave's peak is the table's error


def _spectrum(wave: Wave, count: int) -> Any:
    """c[0] to c[count], with ``wave(x) = Re sum(c[k] exp(i k x))``."""
    count = _checks.integer("harmonics", count, low=1, high=MAX_HARMONICS)
    knots = tabulate([wave], -math.pi, math.pi).x
    c = fourier(wave, knots, TURN, count)
    largest = abs(wave((knots[1:] + knots[:-1]) / 2)).max()
    for part in (c.real, c.imag):
        part[abs(part) <= _NOTHING * largest] = 0
    return c


def truncate(force: Force, harmonics: int, *, window: float | None = None) -> Harmonics:
    """Keep the mean and the first few harmonics of a map's kick, as real cavities would.

    The coefficients are the Fourier integrals of ``f - 2q`` over one RF period.

    Args:
        force: The map's force, such as ``rf.trapezoid(qs=0.05)``.
        harmonics: How many to keep, from 1 to 1000.
        window: The span of q in one RF period. By default the force's period if its mean slope is
            2, and otherwise two periods.

    Returns:
        The truncated force, with q as the RF phase in radians.
    """
    c = _spectrum(map_kick(in_radians(force, window), 0.0, TURN), harmonics)
    return Harmonics(-c.imag[1:], c.real[1:], mean_slope=2, shift=c.real[0])


def to_cavities(cavity: MHCavity, harmonics: int) -> list[xt.Cavity]:
    """Thin ``xt.Cavity``s for this cavity's first harmonics, whose sum is its voltage.

    A harmonic of no amplitude is left out. So is a mean voltage, with a ``PhysicsWarning``.

    Args:
        cavity: The one to replace. It is left as it is.
        harmonics: How many to keep, from 1 to 1000.

    Returns:
        A cavity for each harmonic, the lowest first.
    """
    if not isinstance(cavity, MHCavity):
        hint = ": pass its .cavity" if hasattr(cavity, "cavity") else ""
        raise TypeError(f"cavity must be an MHCavity, not {type(cavity).__name__}{hint}")
    c = _spectrum(played(cavity, 1 / TURN), harmonics)  # in x = -(theta - phase)
    if c[0]:
        _checks.warn(
            f"the waveform has a mean of {c[0].real:.4g} V, which no resonant cavity gives"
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
    harmonics: Iterable[int] = (1, 2, 3, 5, 10, 20),
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    *,
    window: float | None = None,
) -> pd.DataFrame:
    """Measure what a bucket loses if only a waveform's first harmonics are played.

    Args:
        force: The map's force.
        harmonics: The numbers of harmonics to try, each from 1 to 1000.
        samples: Orbits for the area, and as many for the chaotic share.
        turns: The horizon. By default 5000, or ten synchrotron periods if they are longer.
        seed: Of the scrambled Sobol points.
        window: The span of q in one RF period. By default the force's period if its mean slope is
            2, and otherwise two periods.

    Returns:
        The table of ``compare``, with a row for each number and one for "all". Its first column,
        ``voltage_error``, is the largest error of the voltage over the peak.
    """
    whole = in_radians(force, window)
    counts: Any = harmonics if np.iterable(harmonics) else [harmonics]
    forces: dict[Any, Force] = {k: truncate(whole, k) for k in counts}
    forces["all"] = whole
    table = compare(forces, samples, turns, seed).rename_axis("harmonics")
    q = tabulate([map_kick(whole, 0.0, TURN)], -math.pi, math.pi, cells=16 * MAX_HARMONICS).x
    errors = [abs(each(q) - whole(q)).max() for each in forces.values()]
    table.insert(0, "voltage_error", np.array(errors) / peak_of(whole, 0.0, TURN, 2.0))
    return table
