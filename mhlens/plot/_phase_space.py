"""Forces, phase portraits and chaos maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import _checks
from ..analysis import ChaoticVolume, sorted_orbits
from ..discovery import certify, is_provable
from ..forces import Force, require_force
from ..maps import Map, System, as_system
from . import _style
from ._tessellation import tessellation


def force(
    force: Force, interval: tuple[float, float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw f(q), with jumps left open and one period shaded.

    Args:
        force: Any force.
        interval: The least and greatest q; by default from -L to 2L, with L the period.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    size = Map(require_force(force))._size
    q = np.linspace(
        *_checks.interval("interval", (-size, 2 * size) if interval is None else interval), 3001
    )
    ax = _style.axes(ax)
    ax.plot(q, _style.open_jumps(force, q), color=_style.FORCE, lw=1.8)
    if force.period:
        ax.axvspan(0, size, color=_style.CELL, alpha=0.08, lw=0)
    ax.set(xlabel="q", ylabel="f(q)", xlim=q[[0, -1]])
    ax.grid(alpha=0.25)
    return ax


def portrait(
    system: System,
    periods: float = 1.5,
    *,
    samples: int = 72,
    turns: int = 3000,
    exact: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a phase portrait in the paper's colours.

    Separatrices are red, orbits whose tune varies blue, locked ones black and chaotic ones
    grey. Symmetry lines are green, the first dashed.

    Args:
        system: A map or a ring.
        periods: How far to draw on each side of the fixed point. A torus is drawn whole.
        samples: How many orbits to track.
        turns: How long to follow each.
        exact: Draw the polygons of ``tessellation`` instead, if ``certify`` proves the map.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Example:
        >>> mh.plot.portrait(mh.catalog.get("G")).figure.savefig("portrait.png")
    """
    system = as_system(system)
    reach = _checks.positive("periods", periods) * system._size
    samples = _checks.integer("samples", samples, low=2, high=10_000)
    if exact and isinstance(system, Map) and is_provable(system):
        certificate = certify(system, budget=3000)
        if certificate.verdict == "integrable":
            return tessellation(certificate, periods, ax=ax)
    centre = system.fixed_point or 0.0
    window = (0.0, system._size) if system.torus else (centre - reach, centre + reach)
    colours = _style.CHAOTIC, _style.LOCKED, _style.NONLINEAR, _style.SEPARATRIX
    orbits = sorted_orbits(system, window, samples, turns)
    ax = _style.axes(ax, (6.0, 6.0))
    for (q, p), colour in zip(orbits.values(), colours, strict=True):
        ax.plot(q.ravel(), p.ravel(), ".", color=colour, ms=1.1, mew=0, rasterized=True)
    q, p = (x[:, :200] for x in orbits["locked"])  # a periodic orbit is only a few dots
    periodic = (np.hypot(q - q[:, :1], p - p[:, :1])[:, 1:] < 1e-6 * reach).any(axis=1)
    ax.plot(q[periodic].ravel(), p[periodic].ravel(), ".", color=_style.LOCKED, ms=3, mew=0)
    _style.frame(ax, system, window)
    return ax


def chaos_map(result: ChaoticVolume | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw where orbits start: regular ones pale, chaotic ones by their Lyapunov exponent.

    Args:
        result: From ``chaotic_volume`` or ``chaos_indicator``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    table = result.orbits if isinstance(result, ChaoticVolume) else result
    _style.require_columns(table, "chaos_indicator", "q", "p", "lyapunov", "verdict")
    ax = _style.axes(ax, (6.4, 5.6))
    area = float(np.clip(6e4 / max(len(table), 1), 0.5, 30))
    dots: dict[str, Any] = {"s": area, "lw": 0, "rasterized": True}
    colours = {"regular": "#d9dcf5", "undecided": _style.UNDECIDED, "escaped": "k", "lost": "k"}
    for verdict, colour in colours.items():
        if len(rows := table[table["verdict"] == verdict]):
            ax.scatter(rows["q"], rows["p"], color=colour, label=verdict, **dots)
    if len(rows := table[table["verdict"] == "chaotic"]):
        drawn = ax.scatter(
            rows["q"], rows["p"], c=rows["lyapunov"], cmap=_style.EXPONENT, vmin=0, **dots
        )
        label = "chaotic: Lyapunov exponent per turn"
        ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)
    if ax.get_legend_handles_labels()[0]:
        scale = (30 / area) ** 0.5
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.1),
            ncols=3,
            frameon=False,
            markerscale=scale,
        )
    if isinstance(result, ChaoticVolume):
        blind = ", jumps unseen" if result.discontinuous else ""
        ax.set_title(f"{result.chaotic:.1%} chaotic in {result.turns:,} turns{blind}")
        ax.set(xlim=result.region[0], ylim=result.region[1])
    ax.set(xlabel="q", ylabel="p")
    ax.set_box_aspect(1)
    return ax
