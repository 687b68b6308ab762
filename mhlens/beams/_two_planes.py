"""Frequency map, footprint and dynamic aperture of any xtrack line."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Array, Mask
from ..analysis import MAX_RECORD, exits, horizons
from ..fast import Cell, Check, FastRing, Finding
from ._beam import RingBeam, Ringlike, setting

MAX_ORBITS = 1_000_000

_REPEATS = 6  # runs that give an aperture's error


def frequency_map(
    line: Ringlike,
    emittance: float | tuple[float, float],
    x: ArrayLike,
    y: ArrayLike,
    turns: int = 2048,
    *,
    delta: float | None = None,
    rf: bool | None = None,
) -> pd.DataFrame:
    """Both tunes of each orbit, and how far they drift (Laskar's frequency map).

    A tune is the weighted Birkhoff average of a mode's phase advance, over each half of the run.
    Where an orbit comes too near a plane's origin for that, it is the plane's strongest line, as in
    ``tune_from_data``. A large drift marks resonances and chaos, but is no verdict: ``assess``
    gives those.

    Amplitudes are in the linear optics with every lens on. Beside a resonance a tune converges
    slowly, and with RF it needs several synchrotron periods, so read ``error``. On the Hénon map
    the tunes agree with ``tune`` to 1e-7, and an octupole's footprint agrees with xtrack's to 5e-6.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        x: Starts from the closed orbit, in rms sizes, with no normalised momentum. Arrays are
            broadcast with y and flattened.
        y: The vertical starts, in rms sizes.
        turns: Both halves together, at most 2^20. Memory does not grow with the orbits' number.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
            By default a ``Ring``'s own, or 0.
        rf: Whether the cavities are on. By default as in a ``Ring``, or no.

    Returns:
        A row per orbit: x, y; qx and qy, the first half's fractional tunes, within 1/2 of the
        linear ones; drift, the distance to the second half's; status; and error, the larger of
        the two tunes'. The status is "ok", "unconverged" (the values are kept), or why a tune is
        NaN: "lost", "invalid_start", "no_oscillation" or "zero_amplitude". A plane at rest has NaN
        as its tune, and is "ok". A fast ring is held against xtrack at these amplitudes, and the
        difference is added to the error. Where it is over 1e-4, the status is "unchecked".

    Example:
        >>> table = mh.frequency_map(mh.demo_ring(2.28, 2.31), 1e-6, x=1, y=1, turns=256)
        >>> print(*table.loc[0, ["qx", "qy"]].astype(float).round(4))
        0.28 0.31
    """
    half = _checks.integer("turns", turns, low=32, high=MAX_RECORD) // 2
    try:
        x, y = np.broadcast_arrays(_checks.floats("x", x), _checks.floats("y", y))
    except ValueError:
        raise ValueError("x and y must have equal shapes: make a grid with np.meshgrid") from None
    _checks.integer("the number of orbits", x.size, high=MAX_ORBITS)
    x, y, beam = x.ravel(), y.ravel(), RingBeam(setting(line, delta, rf), emittance)
    valid = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    beam, check = _with_check(beam)
    found = beam.both_tunes(starts := _starts(x[valid], y[valid]), 2 * half)
    whole, first, second = found.averages.transpose(1, 0, 2)
    resting = found.status == "zero_amplitude"
    ignored = resting & ~resting[::-1]
    drift = np.hypot(*np.where(ignored, 0.0, second - first))
    error = np.where(ignored, 0.0, abs(first - whole) + found.error).max(axis=0)
    faults = ["lost", "no_oscillation", "unconverged"]
    conditions = [resting.all(axis=0), *((found.status == name).any(axis=0) for name in faults)]
    status = np.select(conditions, ["zero_amplitude", *faults], "ok")
    for rows, _, finding in _findings(beam, check, starts, status != "lost"):
        error[rows] += finding.tune
        if not finding.keeps_tunes or finding.lost:
            status = np.where(rows & np.isin(status, ["ok", "unconverged"]), "unchecked", status)
    columns = {"qx": first[0], "qy": first[1], "drift": drift, "status": status, "error": error}
    table = pd.DataFrame({"x": x, "y": y}).join(pd.DataFrame(columns, index=valid))
    return table.fillna({"status": "invalid_start"})


def footprint(
    line: Ringlike,
    emittance: float | tuple[float, float],
    sigmas: float = 6.0,
    turns: int = 512,
    *,
    radii: int = 10,
    angles: int = 10,
    delta: float | None = None,
    rf: bool | None = None,
) -> pd.DataFrame:
    """The tunes of a beam: ``frequency_map`` on a polar grid.

    The default grid is that of xtrack's ``get_footprint``.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        sigmas: The largest radius, in rms sizes. The least is a sixtieth of it.
        turns: Both halves together.
        radii: How many.
        angles: How many. They keep 0.05 radians from the axes.
        delta: The momentum offset, as in ``frequency_map``.
        rf: Whether the cavities are on, as in ``frequency_map``.

    Returns:
        The table of ``frequency_map``, with radius (in rms sizes) and angle (radians) in front.
    """
    sigmas = _checks.length("sigmas", sigmas)
    radii, angles = _grid_size(radii, angles)
    radius, angle = _polar(np.linspace(sigmas / 60, sigmas, radii), _angles(angles))
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    table = frequency_map(line, emittance, x, y, turns, delta=delta, rf=rf)
    return pd.concat([pd.DataFrame({"radius": radius, "angle": angle}), table], axis=1)


def dynamic_aperture(
    line: Ringlike,
    emittance: float | tuple[float, float],
    window: float = 20.0,
    turns: int = 10_000,
    *,
    radii: int = 40,
    angles: int | ArrayLike = 7,
    delta: float | None = None,
    rf: bool | None = None,
) -> pd.DataFrame:
    """The amplitude within which every orbit survives, along rays in (x, y), against turns.

    An orbit is lost on the line's apertures, outside a vacuum lens's strip, or beyond xtrack's
    global limit of 1 m.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        window: The largest amplitude tried, in rms sizes.
        turns: The last horizon. The others are 1, 2, 5, 10, 20 and so on.
        radii: Even steps along each ray; ``window / radii`` is the resolution.
        angles: How many rays, between 0.05 and ``pi/2 - 0.05``; or a list of angles in radians.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
            By default a ``Ring``'s own, or 0.
        rf: Whether the cavities are on. By default as in a ``Ring``, or no.

    Returns:
        A row per horizon and ray: turns, angle, aperture (the last amplitude before the first
        that is lost) and status. That is "ok", "below_scan" if the first step is lost, or
        "beyond_scan" if none is: the aperture is then only a lower bound. It is "unchecked" if a
        fast ring, held against xtrack out to that amplitude, differs from it. error is the rms
        difference from six more runs whose starts are moved by parts of a step, and at least half
        a step. They take about as long again.

    Example:
        >>> line = mh.demo_ring()
        >>> line.append("pipe", xt.LimitEllipse(a=0.02, b=0.02))
        >>> table = mh.dynamic_aperture(line, 1e-6, turns=100, angles=[0.0])
        >>> print(table["aperture"].iloc[-1])  # 20 mm, where a sigma is 4.1 mm
        4.5
    """
    window, turns = _checks.length("window", window), _checks.integer("turns", turns, low=1)
    if np.ndim(angles):
        rays = _checks.finite_array("angles", angles)
        if (abs(rays) > 2 * math.pi).any():
            raise ValueError(f"angles are in radians, and {abs(rays).max():g} is past 2 pi")
        radii, _ = _grid_size(radii, len(rays))
    else:
        radii, count = _grid_size(radii, angles)
        rays = _angles(count)
    radius, angle = _polar(np.linspace(window / radii, window, radii), rays)
    beam, check = _with_check(RingBeam(setting(line, delta, rf), emittance))
    marks, step = np.array(horizons(turns)), window / radii

    def survived(radius: Array, angle: Array) -> Mask:
        """For each horizon and start."""
        state = beam.state(_starts(radius * np.cos(angle), radius * np.sin(angle)))
        return exits(beam, state, turns).turn > marks[:, None]

    alive = survived(radius, angle).reshape(len(marks), len(rays), radii)
    steps = _unbroken(alive)
    status = np.select([steps == radii, steps == 0], ["beyond_scan", "below_scan"], "ok")
    index = np.tile(np.arange(radii), len(rays))
    decide = index <= np.repeat(steps[marks >= min(turns, 100)][0], radii)
    starts = _starts(radius * np.cos(angle), radius * np.sin(angle))
    for rows, _, finding in _findings(beam, check, starts, decide):
        if not finding.keeps_losses:
            first = np.where(rows, index, radii + 1).reshape(-1, radii).min(axis=1)
            status = np.where(first <= steps, "unchecked", status)

    # Nearly equal runs, from a little below each ray's last aperture.
    last = np.repeat(steps[-1], radii)
    again = (last < radii) & (index >= last - np.maximum(3, last // 4))
    nudges = step * (np.arange(_REPEATS)[:, None] + 0.5 - _REPEATS / 2) / _REPEATS
    others = np.repeat(alive.reshape(len(marks), 1, -1), _REPEATS, axis=1)
    if again.any():
        found = survived((radius[again] + nudges).ravel(), np.tile(angle[again], _REPEATS))
        others[..., again] = found.reshape(len(marks), _REPEATS, -1)
    apart = _unbroken(others.reshape(len(marks), _REPEATS, -1, radii)) - steps[:, None]
    error = step * np.sqrt((apart**2).mean(axis=1) + 0.5**2)
    return pd.DataFrame(
        {
            "turns": np.repeat(marks, len(rays)),
            "angle": np.tile(rays, len(marks)),
            "aperture": (steps * window / radii).ravel(),
            "status": status.ravel(),
            "error": np.where(steps < radii, error, np.nan).ravel(),
        }
    )


def _unbroken(alive: Mask) -> NDArray[np.int_]:
    """How many survive along the last axis, before the first that does not."""
    return np.logical_and.accumulate(alive, axis=-1).sum(axis=-1)


def _with_check(beam: RingBeam) -> tuple[RingBeam, Check | None]:
    """Take a fast ring's check from it, so that it flags rows and gives no warning."""
    if not (isinstance(ring := beam.model, FastRing) and ring._vouches):
        return beam, None
    beam.model = ring._unchecked()
    return beam, ring._check


def _findings(
    beam: RingBeam, check: Check | None, starts: Array, wanted: Mask
) -> Iterator[tuple[Mask, Cell, Finding]]:
    if check is not None:
        z = beam.from_map(beam.state(starts))
        yield from check.findings(np.where(wanted, z, np.nan), beam.rf)


def _grid_size(radii: int, angles: ArrayLike) -> tuple[int, int]:
    radii, angles = _checks.integer("radii", radii, low=2), _checks.integer("angles", angles, low=1)
    _checks.integer("radii times angles", radii * angles, high=MAX_ORBITS)
    return radii, angles


def _angles(count: int) -> Array:
    return np.linspace(0.05, math.pi / 2 - 0.05, count) if count > 1 else np.array([math.pi / 4])


def _polar(radii: Array, angles: Array) -> tuple[Array, Array]:
    return np.tile(radii, len(angles)), np.repeat(angles, len(radii))


def _starts(x: Array, y: Array) -> Array:
    return np.array([x, 0 * x, y, 0 * y])
