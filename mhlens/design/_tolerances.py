"""How a design stands up to errors.

In a linear ring each error leaves a McMillan-Hénon map, of the force ``a f(q) + b q + c``, so
a design for a tune spread is scanned on the map. ``_ring_errors`` scans whole rings.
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
from .._checks import Array
from ..analysis import checked_sampling
from ..beams import Assessment, MapBeam, measure
from ..forces import Force, PiecewisePolynomial
from ..lattice.reading import Unstable
from ..maps import Map
from ..scans import run_scan
from ._design import Design
from ._optics import Optics
from ._ring_errors import RingErrors, Sampling, Subject

# Each error's unit, of which the default sizes are multiples. That of an offset is in beam sizes.
_ON_MAP = {"tune": 1e-4, "strength": 1e-3, "offset": 1e-2, "delta": 1e-5}
_ERRORS = _ON_MAP | {"beta_beat": 1e-3, "tune_split": 1e-4, "ripple": 1e-4}
_SERIES = np.append(np.outer([1, 10, 100], [1, 1.6, 2.5, 4, 6.3]), 1000)
_COARSE = (10, 32, 100, 320)
_FIELDS = [each.name for each in fields(Assessment) if each.name not in ("other_spread", "orbits")]


class _MapErrors(NamedTuple):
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
        self, sampling: Sampling, error: str, size: float
    ) -> tuple[Assessment, dict[str, float]]:
        beam = _faulty_beam(self, **{error: size})
        return measure(beam, (0,), self.emittance, self.sigmas, self.window, *sampling), {}


def tolerances(
    design: Subject,
    errors: Mapping[str, ArrayLike] | None = None,
    samples: int = 512,
    turns: int = 10_000,
    seed: int = 0,
    *,
    fast: bool = False,
    emittance: float | tuple[float, float] | None = None,
    window: float | None = None,
    ripple_period: float = 100.0,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """A ring's damping, loss, tune spread and chaos under one error at a time.

    The beam is matched afresh to each faulty ring. A design of ``find_lens`` is scanned on its map,
    for which the ring is linear and the other plane at rest. Anything else is scanned on a
    ``fast_ring``, in both planes if the lens acts in both, and is judged on ``held`` and loss.

    Args:
        design: What ``find_lens`` or ``best_damping`` returned; a ``Ring``, for its own lens,
            delta and RF; or a line or fast ring, whose lenses get each error together. In a line,
            xtrack's ``Elens`` and ``NonLinearLens`` count as lenses.
        errors: The sizes to try, by name. "tune" is added to the ring's tunes, and "tune_split" to
            qx - qy. "strength" is relative. "offset" is of the closed orbit from the lens, in
            metres. "delta" acts through dispersion and chromaticity. "beta_beat" multiplies beta
            at the lens by 1 + size in x, or in the lens's own plane, and divides it in the other;
            it needs a line. "ripple" is the relative amplitude of a cosine on the lens's current.
            By default all, in both signs and at two sizes a decade: up to 0.03 in tunes and
            ripple, 0.3 in strength and beta, three beam sizes, and 0.003 in delta. A design of
            ``find_lens`` gets tune, strength, offset and delta, on its map at five sizes a decade
            and up to three times those. Size 0 is always added.
        samples: Orbits in the window. ``held`` takes eight times as many, and at least 2048.
        turns: The horizon.
        seed: Of the Sobol points, which are the same in each row.
        fast: Whether to scan a design of ``find_lens`` on its fast ring too, not on the map.
        emittance: For a line or a ring: geometric rms, in m rad. A fast ring has its own.
        window: The radius of the ball whose loss and chaos are counted, in rms sizes. By default
            that of ``find_lens``, the beam's edge for ``best_damping``, and otherwise 10.
        ripple_period: In turns, from 2 up: the revolution frequency over the ripple's.
        executor: A pool of threads or processes, or a Dask client, to compute the points.
        folder: Keep each point there, and resume from it.

    Returns:
        A row per error and size, with the figures of ``Assessment``. They are NaN, with the
        status "unstable", if the ring has no stable closed orbit. But for ``find_lens``, it also
        has a rough ``held`` in the weaker plane, and ``held_error``. Under a ripple the loss is
        tracked, and the other figures are those at its worse extreme.
    """
    sampling = checked_sampling(samples, turns, seed)
    subject: _MapErrors | RingErrors
    if isinstance(design, Design) and not _checks.flag("fast", fast):
        subject = _MapErrors(*(getattr(design, name) for name in _MapErrors._fields))
    else:
        period = _checks.real("ripple_period", ripple_period, low=2)
        subject = RingErrors.of(design, emittance)._replace(ripple_period=period)
    if window is not None:
        window = _checks.real("window", window, low=0.01, high=1000)
        subject = subject._replace(window=window, sigmas=min(subject.sigmas, window))
    if errors is None:
        errors = _default_errors(subject)
    if not isinstance(errors, Mapping):
        raise TypeError(f"errors must be a dict of sizes by name, not {errors!r:.60}")
    points = [
        {"error": name, "size": size}
        for name, sizes in errors.items()
        for size in _checked_sizes(subject, name, sizes)
    ]
    identity = subject.identity() | {"scan": "tolerances", "sampling": sampling}
    task = partial(_point, subject, sampling)
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    columns = ["error", "size", *_FIELDS]
    return table.reindex(columns=columns + [name for name in table if name not in columns])


def _default_errors(subject: _MapErrors | RingErrors) -> dict[str, Array]:
    units = dict(_ON_MAP)
    if isinstance(subject, RingErrors) and subject.damping:
        units = {name: unit for name, unit in _ERRORS.items() if not _obstacle(subject, name)}
    units["offset"] *= float(f"{subject.size:.1g}")
    series = _SERIES if isinstance(subject, _MapErrors) else _COARSE
    return {
        name: np.outer([unit] if name == "ripple" else [-unit, unit], series).ravel().round(15)
        for name, unit in units.items()
    }


def _obstacle(subject: _MapErrors | RingErrors, error: str) -> str:
    """Why this error cannot be scanned, if it cannot."""
    if isinstance(subject, _MapErrors):
        return "is no error of a map: pass fast=True" if error in ("tune_split", "ripple") else ""
    if error == "beta_beat" and subject.line is None:
        return "needs the line that this fast ring was made from"
    return ""


def _checked_sizes(subject: _MapErrors | RingErrors, error: str, sizes: ArrayLike) -> list[float]:
    if obstacle := _obstacle(subject, _checks.choice("an error's name", error, _ERRORS)):
        raise ValueError(f"{error} {obstacle}")
    sizes = np.union1d(_checks.finite_array(error, sizes), 0)
    if error == "beta_beat" and sizes[0] <= -1:
        raise ValueError(f"beta_beat is a relative change, so above -1, not {sizes[0]:g}")
    return sizes.tolist()


def _point(
    subject: _MapErrors | RingErrors, sampling: Sampling, point: dict[str, Any]
) -> list[dict[str, Any]]:
    try:
        merit, more = subject.figures(sampling, point["error"], point["size"])
    except Unstable:
        return [point | {"status": "unstable"}]
    return [point | {name: getattr(merit, name) for name in _FIELDS} | more]


def _faulty_beam(
    nominal: _MapErrors,
    tune: float = 0,
    strength: float = 0,
    offset: float = 0,
    delta: float = 0,
    beta_beat: float = 0,
) -> MapBeam:
    """The beam in the map of the faulty ring. A smooth force goes through a fine spline."""
    force, optics = nominal.force, nominal.optics
    centre = MapBeam(Map(force)).centre
    mu = 2 * math.pi * (optics.tune + tune + optics.chromaticity * delta)
    if abs(math.sin(mu)) < 1e-6:
        raise Unstable("the ring is on a resonance")
    trace, m12 = 2 * math.cos(mu), optics.beta * (1 + beta_beat) * math.sin(mu)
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
