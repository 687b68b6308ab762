"""Coherent growth against intensity."""

import math

import pandas as pd
from matplotlib.axes import Axes

from ..beams import IntensityLimit
from . import _style


def coherent_growth(
    result: pd.DataFrame | IntensityLimit, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the fastest mode's growth against the intensity, with its errors.

    Open markers are rows that are not "ok". Crosses on the axis are those that have no growth,
    since the bunch is lost or has no stable optics.

    Args:
        result: The table of ``coherent_growth``; or an ``intensity_limit``, whose limit and rate
            are marked too.
        label: For the legend, if you draw several into one axes.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    table = result.table if isinstance(result, IntensityLimit) else result
    _style.require_columns(table, "coherent_growth", "intensity", "growth", "error", "status")
    ax, table = _style.axes(ax), table.sort_values("intensity")
    colour = ax.plot(table["intensity"], table["growth"], lw=1, label=label)[0].get_color()
    for ok, rows in table.groupby(table["status"] == "ok"):
        columns = rows["intensity"], rows["growth"], rows["error"]
        ax.errorbar(*columns, fmt="o", ms=4, color=colour, mfc=colour if ok else "white")
    for status, rows in table[table["growth"].isna()].groupby("status"):
        ax.plot(rows["intensity"], 0 * rows["intensity"], "x", color=colour, label=status)
    if isinstance(result, IntensityLimit):
        ax.axhline(result.growth, color=_style.CHAOTIC, lw=1, ls="--")
        if not math.isnan(result.intensity):
            low, high = result.intensity - result.error, result.intensity + result.error
            limit = f"limit, {result.intensity:.3g}"
            ax.axvspan(low, high, color=colour, alpha=0.2, lw=0, label=None if label else limit)
    if table["intensity"].max() > 30 * table["intensity"].min() > 0:
        ax.set_xscale("log")
    ax.set(xlabel="particles in the bunch", ylabel="growth, Im ΔQ")
    ax.ticklabel_format(axis="y", scilimits=(-2, 2))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax
