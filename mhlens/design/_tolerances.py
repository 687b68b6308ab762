"""How a design stands up to errors.

In a linear ring each error leaves a McMillan-Hénon map, of the force ``a f(q) + b q + c``, so
the scans run in numba.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from ..analysis._sampling import checked_sampling
from ..beams._beam import MapBeam
from ..beams._merit import Assessment, measure
from ..forces import Force, PiecewisePolynomial
from ..lattice._optics import Unstable
from ..maps import Map
from ..scans import run_scan
from ._design import Design
from ._site import Optics

_ERRORS = ("tune", "strength", "offset", "delta")
_SERIES = np.append(np.outer([1, 10, 100], [1, 1.6, 2.5, 4, 6.3]), 1000)
_FIELDS = [each.name for each in fields(Assessment) if each.name not in ("other_spread", "orbits")]


class _Nominal(NamedTuple):
    """What a worker needs of a design."""

    force: Force
    scale: float
    optics: Optics
    emittance: float
    sigmas: float
    window: float


def tolerances(
    design: Design,
    errors: Mapping[str, ArrayLike] | None = None,
    samples: int = 512,
    turns: int = 10_000,
    seed: int = 0,
    *,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """A design's tune spread, chaotic share and stable area under one error at a time.

    The ring is taken as linear, with a fixed beta, and the other plane at rest. The beam is
    matched afresh to each faulty ring. Errors are static.

    Args:
        design: What ``find_lens`` returned.
        errors: The sizes to try, by name: "tune" (the ring's phase advance), "strength" (relative),
            "offset" (of the closed orbit from the lens, in metres) and "delta" (which
            acts through dispersion and chromaticity). By default, five sizes a decade in both
            signs, up to 0.1, 1, ten beam sizes and 0.01. Size 0 is always added.
        samples: Orbits in the window.
        turns: The horizon.
        seed: Of the Sobol points, which are the same in each row.
        executor: As in ``run_scan``.
        folder: As in ``run_scan``: keep each point there, and resume from it.

    Returns:
        A row per error and size, with the figures of ``Assessment``. They are NaN, with the
        status "unstable", if the ring has no stable closed orbit.
    """
    if not isinstance(design, Design):
        raise TypeError(f"design must be what find_lens returns, not {type(design).__name__}")
    sampling = checked_sampling(samples, turns, seed)
    nominal = _Nominal(*(getattr(design, name) for name in _Nominal._fields))
    if errors is None:
        size = float(f"{math.sqrt(design.emittance * design.optics.beta):.1g}")
        units = dict(zip(_ERRORS, (1e-4, 1e-3, size / 100, 1e-5), strict=True))
        errors = {
            k: np.outer([-unit, unit], _SERIES).ravel().round(15) for k, unit in units.items()
        }
    if not isinstance(errors, Mapping):
        raise TypeError(f"errors must be a dict of sizes by name, not {errors!r:.60}")
    points = [
        {"error": _checks.choice("an error's name", name, _ERRORS), "size": size}
        for name, sizes in errors.items()
        for size in np.union1d(_checks.finite_array(name, sizes), 0).tolist()
    ]
    identity = nominal._asdict() | {"force": design.force.to_dict(), "scan": "tolerances"}
    identity |= {"optics": asdict(design.optics), "sampling": sampling}
    task = partial(_point, nominal, sampling)
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    columns = ["error", "size", *_FIELDS]
    return table.reindex(columns=columns + [name for name in table if name not in columns])


def _point(
    nominal: _Nominal, sampling: tuple[int, int, int], point: dict[str, Any]
) -> list[dict[str, Any]]:
    try:
        beam = _faulty_beam(nominal, **{point["error"]: point["size"]})
    except Unstable:
        return [point | {"status": "unstable"}]
    merit = measure(beam, (0,), nominal.emittance, nominal.sigmas, nominal.window, *sampling)
    return [point | {name: getattr(merit, name) for name in _FIELDS}]


def _faulty_beam(
    nominal: _Nominal, tune: float = 0, strength: float = 0, offset: float = 0, delta: float = 0
) -> MapBeam:
    """The beam in the map of the faulty ring. A smooth force goes through a fine spline."""
    force, optics = nominal.force, nominal.optics
    centre = MapBeam(Map(force)).centre
    mu = 2 * math.pi * (optics.tune + tune + optics.chromaticity * delta)
    if abs(math.sin(mu)) < 1e-6:
        raise Unstable("the ring is on a resonance")
    trace, m12 = 2 * math.cos(mu), optics.beta * math.sin(mu)
    orbit = centre + (offset + optics.dispersion * delta) / nominal.scale
    # gain * (f(q) - 2 centre - nominal trace * (q - centre)) + trace * (q - orbit) + 2 orbit
    gain = (1 + strength) * m12 / optics._m12
    slope = trace - gain * optics._trace
    shift = (2 - trace) * orbit - gain * (2 - optics._trace) * centre

    pieces = force._pieces or force.sample(1024)
    rows = gain * pieces._taylor(np.arange(len(pieces.knots)), pieces.knots)
    rows[:, 0] += slope * pieces.knots + shift
    rows[:, 1] += slope
    rise = gain * (pieces.rise or 0.0) + slope * (pieces.period or 0.0)
    system = Map(PiecewisePolynomial(pieces.knots, rows, pieces.period, rise))
    return MapBeam(system, math.sqrt(nominal.emittance * abs(m12)) / nominal.scale)
