"""How a design stands up to errors.

In a linear ring each error leaves a McMillan-Hénon map, of the force ``a f(q) + b q + c``, so
a design for a tune spread is scanned on the map. ``_faults`` scans whole rings.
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
from ..analysis import checked_sampling
from ..beams import Assessment, MapBeam, measure
from ..forces import Force, PiecewisePolynomial
from ..lattice.reading import Unstable
from ..maps import Map
from ..scans import run_scan
from ._design import Design
from ._faults import Faulty
from ._site import Optics

_ERRORS = ("tune", "strength", "offset", "delta")
_SERIES = np.append(np.outer([1, 10, 100], [1, 1.6, 2.5, 4, 6.3]), 1000)
_COARSE = (10, 32, 100, 320)
_FIELDS = [each.name for each in fields(Assessment) if each.name not in ("other_spread", "orbits")]


class _Nominal(NamedTuple):
    """What a worker needs of a design."""

    force: Force
    scale: float
    optics: Optics
    emittance: float
    sigmas: float
    window: float

    @property
    def size(self) -> float:
        return math.sqrt(self.emittance * self.optics.beta)

    def identity(self) -> dict[str, Any]:
        return self._asdict() | {"force": self.force.to_dict(), "optics": asdict(self.optics)}

    def figures(
        self, sampling: tuple[int, int, int], **error: float
    ) -> tuple[Assessment, dict[str, float]]:
        beam = _faulty_beam(self, **error)
        return measure(beam, (0,), self.emittance, self.sigmas, self.window, *sampling), {}


def tolerances(
    design: Any,
    errors: Mapping[str, ArrayLike] | None = None,
    samples: int = 512,
    turns: int = 10_000,
    seed: int = 0,
    *,
    fast: bool = False,
    emittance: float | tuple[float, float] | None = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """A design's tune spread, chaotic share and stable area under one error at a time.

    The beam is matched afresh to each faulty ring. Errors are static. A design of ``find_lens`` is
    scanned on its map, for which the ring is linear and the other plane at rest. Anything else is
    scanned on a ``fast_ring``, in both planes if the lens acts in both.

    Args:
        design: What ``find_lens`` or ``best_damping`` returned; or a line, ``Ring`` or fast ring
            with one lens, which is judged as by ``assess``.
        errors: The sizes to try, by name: "tune" (the ring's phase advance), "strength" (relative),
            "offset" (of the closed orbit from the lens, in metres) and "delta" (which
            acts through dispersion and chromaticity). By default, five sizes a decade in both
            signs, up to 0.1, 1, ten beam sizes and 0.01; on a fast ring, two a decade, from a
            hundredth to a third of those. Size 0 is always added.
        samples: Orbits in the window.
        turns: The horizon.
        seed: Of the Sobol points, which are the same in each row.
        fast: Whether to scan a design of ``find_lens`` on its fast ring too, not on the map.
        emittance: For a line or a ring: geometric rms, in m rad. A fast ring has its own.
        executor: A pool of threads or processes, or a Dask client, to compute the points.
        folder: Keep each point there, and resume from it.

    Returns:
        A row per error and size, with the figures of ``Assessment``. They are NaN, with the
        status "unstable", if the ring has no stable closed orbit. For ``best_damping``, the window
        is the beam's own edge, with its ``delta`` and RF, and a rough ``held`` is added.
    """
    sampling = checked_sampling(samples, turns, seed)
    subject: _Nominal | Faulty
    if isinstance(design, Design) and not _checks.flag("fast", fast):
        subject = _Nominal(*(getattr(design, name) for name in _Nominal._fields))
    else:
        subject = Faulty.of(design, emittance)
    if errors is None:
        size = float(f"{subject.size:.1g}")
        units = dict(zip(_ERRORS, (1e-4, 1e-3, size / 100, 1e-5), strict=True))
        series = _SERIES if isinstance(subject, _Nominal) else _COARSE
        errors = {k: np.outer([-unit, unit], series).ravel().round(15) for k, unit in units.items()}
    if not isinstance(errors, Mapping):
        raise TypeError(f"errors must be a dict of sizes by name, not {errors!r:.60}")
    points = [
        {"error": _checks.choice("an error's name", name, _ERRORS), "size": size}
        for name, sizes in errors.items()
        for size in np.union1d(_checks.finite_array(name, sizes), 0).tolist()
    ]
    identity = subject.identity() | {"scan": "tolerances", "sampling": sampling}
    task = partial(_point, subject, sampling)
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    columns = ["error", "size", *_FIELDS]
    return table.reindex(columns=columns + [name for name in table if name not in columns])


def _point(
    subject: _Nominal | Faulty, sampling: tuple[int, int, int], point: dict[str, Any]
) -> list[dict[str, Any]]:
    try:
        merit, more = subject.figures(sampling, **{point["error"]: point["size"]})
    except Unstable:
        return [point | {"status": "unstable"}]
    return [point | {name: getattr(merit, name) for name in _FIELDS} | more]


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
