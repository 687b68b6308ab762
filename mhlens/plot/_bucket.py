"""RF buckets, waveforms, and their comparison."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..forces import Force
from ..rf import Bucket, in_radians
from . import _style

_MOST_POINTS = 20_000


def bucket(bucket: Bucket, particles: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a bucket's separatrix and fixed points, in zeta and delta.

    Args:
        bucket: An ``rf.Bucket``.
        particles: ``xt.Particles``, of which the first 20,000 live ones are drawn too.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    if not isinstance(bucket, Bucket):
        raise TypeError(f"bucket must be a Bucket, not {type(bucket).__name__}")
    ax = _style.axes(ax)
    if particles is not None:
        live = particles.to_pandas().query("state > 0").head(_MOST_POINTS)
        ax.plot(live["zeta"], live["delta"], ".", ms=1, color=_style.NONLINEAR, rasterized=True)
    ax.plot(*bucket.separatrix(), color=_style.SEPARATRIX, lw=1.6)
    for points, marker in ((bucket.stable_points, "o"), (bucket.unstable_points, "x")):
        ax.plot(points, np.full(len(points), bucket.centre_delta), marker, color=_style.LOCKED)
    ax.set(xlabel="ζ [m]", ylabel="δ")
    return ax


def waveforms(forces: Mapping[Any, Force], *, ax: Axes | None = None) -> Axes:
    """Draw the kick ``f - 2q`` of each force, over one RF period.

    Args:
        forces: Maps' forces by name, as for ``rf.compare``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    ax, q = _style.axes(ax), np.linspace(-math.pi, math.pi, 2001)[1:-1]
    for name, force in forces.items():
        ax.plot(q, _style.open_jumps(in_radians(force), q) - 2 * q, label=str(name))
    ax.axhline(0, color=_style.CHAOTIC, lw=0.6)
    ax.set(xlabel="RF phase q [rad]", ylabel="kick [rad per turn]", xlim=(-math.pi, math.pi))
    ax.legend(fontsize="small")
    return ax


def bucket_areas(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each waveform's tracked area, beside the smooth Hamiltonian's.

    Args:
        table: From ``rf.compare`` or ``rf.truncation_cost``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "rf.compare", "area", "smooth_area", "chaotic")
    ax, rows = _style.axes(ax), np.arange(len(table))
    ax.barh(rows, table["area"], color=[f"C{row}" for row in rows], alpha=0.6)
    smooth = {"color": _style.LOCKED, "ms": 16, "mew": 2, "label": "smooth Hamiltonian"}
    ax.plot(table["smooth_area"], rows, "|", **smooth)  # type: ignore[arg-type]
    for row, share in zip(rows, table["chaotic"], strict=True):
        text = "no bucket" if math.isnan(share) else f"{share:.1%} of the torus chaotic"
        ax.annotate(text, (0, row), (4, 0), textcoords="offset points", va="center", size="small")
    ax.set_yticks(rows, [str(name) for name in table.index])
    ax.set(xlabel="tracked area [rad² per turn]", ylim=(len(rows) + 0.3, -0.6))
    ax.legend(fontsize="small", loc="lower right", markerscale=0.6)
    return ax
