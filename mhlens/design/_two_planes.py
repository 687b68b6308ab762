"""Frequency map, footprint and dynamic aperture of any xtrack line."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from ._beams import MAX_RECORD, LineBeam

MAX_ORBITS = 1_000_000


def frequency_map(
    line: xt.Line,
    emittance: float | tuple[float, float],
    x: ArrayLike,
    y: ArrayLike,
    turns: int = 2048,
    *,
    delta: float = 0.0,
    rf: bool = False,
) -> pd.DataFrame:
    """Both tunes of each orbit, and how far they drift (Laskar's frequency map).

    ``tune_from_data`` reads each half of the run in normalised coordinates; with ``rf``, the tune
    is the mean phase advance. A large drift marks resonances and chaos, but is no verdict:
    ``assess`` gives those.

    Args:
        line: A ring, with or without our elements. It is left as it is.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        x: Starts from the closed orbit, in rms sizes, with no normalised momentum. Arrays are
            broadcast with y and flattened.
        y: As x.
        turns: Both halves together, at most 2^20. Memory does not grow with the orbits' number.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
        rf: Whether the cavities are on.

    Returns:
        A row per orbit: x, y; qx and qy, the first half's fractional tunes, within 1/2 of the
        linear ones; drift, the distance to the second half's; and status. That is "ok",
        "unconverged" (the values are kept), or why a tune is NaN: "lost", "invalid_start",
        "no_oscillation" or "zero_amplitude". A plane at rest has NaN as its tune, and is "ok".
    """
    half = _checks.integer("turns", turns, low=32, high=MAX_RECORD) // 2
    try:
        x, y = np.broadcast_arrays(_checks.floats("x", x), _checks.floats("y", y))
    except ValueError:
        raise ValueError("x and y must have equal shapes: make a grid with np.meshgrid") from None
    _checks.integer("the number of orbits", x.size, high=MAX_ORBITS)
    x, y, beam = x.ravel(), y.ravel(), LineBeam(line, emittance, delta, rf)
    valid = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    tunes, status = np.full((2, 2, len(x)), np.nan), np.full((2, 2, len(x)), "invalid_start", "U16")
    for rows, record in beam.records(_starts(x[valid], y[valid]), 2 * half):
        for part, plane in np.ndindex(2, 2):
            found = beam.read(record[:, :, part * half : (part + 1) * half], plane)
            tunes[part, plane, valid[rows]] = found["tune"]
            status[part, plane, valid[rows]] = found["status"]
    resting = (status == "zero_amplitude").all(axis=0)
    change = np.where(resting & ~resting[::-1], 0.0, (tunes[1] - tunes[0] + 0.5) % 1 - 0.5)
    faults = ["invalid_start", "lost", "no_oscillation", "unconverged"]
    conditions = [resting.all(axis=0), *((status == name).any(axis=(0, 1)) for name in faults)]
    table = {"x": x, "y": y, "qx": tunes[0, 0], "qy": tunes[0, 1], "drift": np.hypot(*change)}
    return pd.DataFrame(
        table | {"status": np.select(conditions, ["zero_amplitude", *faults], "ok")}
    )


def footprint(
    line: xt.Line,
    emittance: float | tuple[float, float],
    sigmas: float = 6.0,
    turns: int = 512,
    *,
    radii: int = 10,
    angles: int = 10,
    delta: float = 0.0,
    rf: bool = False,
) -> pd.DataFrame:
    """``frequency_map`` on a polar grid, with the further columns radius and angle (radians).

    Radii run from ``sigmas / 60`` to ``sigmas``, and angles keep 0.05 from the axes; the default
    grid is that of xtrack's ``get_footprint``.
    """
    sigmas = _checks.length("sigmas", sigmas)
    radii, angles = _grid_size(radii, angles)
    radius, angle = _polar(np.linspace(sigmas / 60, sigmas, radii), _angles(angles))
    x, y = radius * np.cos(angle), radius * np.sin(angle)
    table = frequency_map(line, emittance, x, y, turns, delta=delta, rf=rf)
    return pd.concat([pd.DataFrame({"radius": radius, "angle": angle}), table], axis=1)


def dynamic_aperture(
    line: xt.Line,
    emittance: float | tuple[float, float],
    window: float = 20.0,
    turns: int = 10_000,
    *,
    radii: int = 40,
    angles: int | ArrayLike = 7,
    delta: float = 0.0,
    rf: bool = False,
) -> pd.DataFrame:
    """The amplitude within which every orbit survives, along rays in (x, y), against turns.

    An orbit is lost on the line's apertures, outside a vacuum lens's strip, or beyond xtrack's
    global limit of 1 m.

    Args:
        line: A ring, with or without our elements. It is left as it is.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        window: The largest amplitude tried, in rms sizes.
        turns: The last horizon. The others are 1, 2, 5, 10, 20 and so on.
        radii: Even steps along each ray; ``window / radii`` is the resolution.
        angles: How many rays, between 0.05 and ``pi/2 - 0.05``; or a list of angles in radians.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
        rf: Whether the cavities are on.

    Returns:
        A row per horizon and ray: turns, angle, aperture (the last amplitude before the first
        that is lost) and status. That is "ok", "below_scan" if the first step is lost, or
        "beyond_scan" if none is: the aperture is then only a lower bound.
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
    marks = [n for k in range(13) for n in (10**k, 2 * 10**k, 5 * 10**k) if n < turns] + [turns]
    starts = _starts(radius * np.cos(angle), radius * np.sin(angle))
    alive = LineBeam(line, emittance, delta, rf).survivors(starts, marks)
    steps = np.logical_and.accumulate(alive.reshape(-1, radii), axis=1).sum(axis=1)
    return pd.DataFrame(
        {
            "turns": np.repeat(marks, len(rays)),
            "angle": np.tile(rays, len(marks)),
            "aperture": steps * window / radii,
            "status": np.select([steps == radii, steps == 0], ["beyond_scan", "below_scan"], "ok"),
        }
    )


def _grid_size(radii: Any, angles: Any) -> tuple[int, int]:
    radii, angles = _checks.integer("radii", radii, low=2), _checks.integer("angles", angles, low=1)
    _checks.integer("radii times angles", radii * angles, high=MAX_ORBITS)
    return radii, angles


def _angles(count: int) -> Array:
    return np.linspace(0.05, math.pi / 2 - 0.05, count) if count > 1 else np.array([math.pi / 4])


def _polar(radii: Array, angles: Array) -> tuple[Array, Array]:
    return np.tile(radii, len(angles)), np.repeat(angles, len(radii))


def _starts(x: Array, y: Array) -> Array:
    return np.array([x, 0 * x, y, 0 * y])
