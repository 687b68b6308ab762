"""Pictures of motion in two planes."""

import math
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm

from .. import _checks
from . import _style

_DRIFT, _LOST = (1e-9, 1e-2), "0.85"


def footprint(table: pd.DataFrame, *, order: int = 4, ax: Axes | None = None) -> Axes:
    """Draw the tunes against each other, with the resonance lines.

    Args:
        table: From ``design.footprint``, which is drawn as a mesh; or from
            ``frequency_map``, as points coloured by their drift.
        order: The highest order of resonance lines, at most 12.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "design.footprint or frequency_map", "qx", "qy", "drift")
    ax = _style.axes(ax, (5.5, 5.0))
    if "radius" in table:
        for name in ("radius", "angle"):
            for _, mesh in table.groupby(name):
                ax.plot(mesh["qx"], mesh["qy"], ".-", color=_style.NONLINEAR, lw=0.8, ms=2)
    else:
        _by_drift(ax, table, "qx", "qy", s=4)
    ax.margins(0.15)
    for (low, high), limit in (ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim):
        if high - low < 1e-5:  # one tune: do not magnify its rounding
            limit(low - 0.005, high + 0.005)
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel="horizontal tune", ylabel="vertical tune")
    return resonance_lines(order=order, ax=ax)


def resonance_lines(*, order: int = 4, ax: Axes | None = None) -> Axes:
    """Draw the lines ``m qx + n qy = k`` that cross the axes' present view.

    Lower orders are heavier, and skew resonances (odd n) are dashed.

    Args:
        order: The largest ``|m| + |n|``, at most 12.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    order, ax = _checks.integer("order", order, high=12), _style.axes(ax, (5.0, 5.0))
    (left, right), (low, high) = view = ax.get_xlim(), ax.get_ylim()
    if max(abs(right - left), abs(high - low)) > 5:
        raise ValueError("the view spans more than 5 units of tune: set the axes' limits first")
    for m, n in product(range(order + 1), range(-order, order + 1)):
        if m + abs(n) > order or (m, n) <= (0, 0):
            continue
        corners = [m * x + n * y for x, y in product(*view)]
        for k in range(math.ceil(min(corners)), math.floor(max(corners)) + 1):
            if math.gcd(m, n, k) == 1:
                x = np.array([left, right] if n else [k / m, k / m])
                y = (k - m * x) / n if n else [low, high]
                (line,) = ax.plot(x, y, "--" if n % 2 else "-", lw=2.4 / (m + abs(n)), zorder=0)
                line.set(color=_style.CHAOTIC, gid=f"resonance {m} {n} {k}")
    ax.set(xlim=view[0], ylim=view[1])
    return ax


def frequency_map(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each orbit's start, coloured by its tunes' drift; lost ones are grey.

    Args:
        table: From ``frequency_map``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "frequency_map", "x", "y", "drift", "status")
    ax, lost = _style.axes(ax, (6.0, 5.0)), table[table["status"] == "lost"]
    places = table[["x", "y"]]
    sides = places.nunique()
    if sides.min() > 1 and sides.prod() == len(places.drop_duplicates()) == len(table):
        _as_cells(ax, table)
    else:
        size = float(np.clip(5e4 / max(len(table), 1), 1, 60))
        ax.scatter(lost["x"], lost["y"], s=size, marker="s", color=_LOST, lw=0)
        _by_drift(ax, table, "x", "y", s=size)
    ax.set(xlabel="x (σ)", ylabel="y (σ)")
    return ax


def dynamic_aperture(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the dynamic aperture's mean and range over rays, against turns.

    Args:
        table: From ``dynamic_aperture``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "dynamic_aperture", "turns", "aperture", "status")
    ax, colour = _style.axes(ax), _style.NONLINEAR
    rays = table.groupby("turns")["aperture"].agg(["mean", "min", "max"])
    ax.fill_between(rays.index, rays["min"], rays["max"], color=colour, alpha=0.15, lw=0)
    ax.plot(rays.index, rays["mean"], ".-", color=colour, label="mean and range over rays")
    if len(bound := table.loc[table["status"] == "beyond_scan", "turns"].unique()):
        label = "a lower bound: some rays lose nothing"
        ax.plot(bound, rays["mean"][bound], "^", color=_style.SEPARATRIX, label=label)
    if len(doubted := table.loc[table["status"] == "unchecked", "turns"].unique()):
        label = "unchecked: the fast ring differs from xtrack"
        ax.plot(doubted, rays["mean"][doubted], "x", color=_style.UNDECIDED, label=label)
    ax.set(xscale="log", xlabel="turns", ylabel="dynamic aperture (σ)", ylim=(0, None))
    ax.legend(fontsize="small")
    return ax


def _as_cells(ax: Axes, table: pd.DataFrame) -> None:
    grid = table.pivot(index="y", columns="x")
    axes, lost = (grid["drift"].columns, grid.index), grid["status"] == "lost"
    ax.pcolormesh(*axes, np.where(lost, 1, np.nan), cmap=ListedColormap([_LOST]), rasterized=True)
    drift = grid["drift"].astype(float).clip(*_DRIFT)
    cells = ax.pcolormesh(*axes, drift, cmap="turbo", norm=LogNorm(*_DRIFT), rasterized=True)
    ax.figure.colorbar(cells, ax=ax, label="tune drift")


def _by_drift(ax: Axes, table: pd.DataFrame, x: str, y: str, s: float) -> None:
    known = table.dropna(subset="drift")
    drift, norm = known["drift"].clip(*_DRIFT), LogNorm(*_DRIFT)
    dots = ax.scatter(known[x], known[y], s, drift, marker="s", cmap="turbo", norm=norm, lw=0)
    ax.figure.colorbar(dots, ax=ax, label="tune drift")
