"""Tune against amplitude, and chaotic volume against smoothing."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import _style


def spectrum(
    table: pd.DataFrame, plateaus: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the table of ``spectrum``, with those ``mode_locking`` plateaus that are on its line.

    Unconverged tunes are grey.
    """
    _style.require_columns(table, "spectrum", "s", "tune", "status")
    ax, line = _style.axes(ax), table.attrs.get("line")
    for status, colour in ("unconverged", _style.CHAOTIC), ("ok", _style.NONLINEAR):
        if len(rows := table[table["status"] == status]):
            label = None if status == "ok" else status
            ax.plot(rows["s"], rows["tune"], ".", ms=3.5, color=colour, label=label)
    if plateaus is not None:
        _style.require_columns(plateaus, "mode_locking", "line", "s_min", "s_max", "tune")
        for row in plateaus[plateaus["line"] == (line or 1)].itertuples():
            low, high = np.clip([row.s_min, row.s_max], table["s"].min(), table["s"].max())
            if low < high:
                ax.plot(
                    [low, high], [row.tune] * 2, color=_style.LOCKED, lw=2.8, solid_capstyle="butt"
                )
            if high - low > 0.03 * np.ptp(table["s"]):
                at = (low + high) / 2, row.tune
                text = str(Fraction(row.numerator, row.denominator))
                ax.annotate(text, at, (0, 5), textcoords="offset points", ha="center")
    if ax.get_legend_handles_labels()[0]:
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(frameon=False, fontsize="small", handletextpad=0, **above)  # clear of the labels
    ax.set(xlabel="amplitude s" + (f" on symmetry line {line}" if line else ""), ylabel="tune")
    ax.margins(y=0.12)
    if np.ptp(ax.get_ylim()) < 1e-4:  # one tune: do not magnify its rounding
        ax.set_ylim(np.mean(ax.get_ylim()) + np.array([-0.01, 0.01]))
    ax.ticklabel_format(useOffset=False)
    ax.grid(alpha=0.25)
    return ax


def smoothing_scan(
    table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the table of ``smoothing_scan``: fractions with their 95% intervals.

    A pale bar reaches as far as the undecided share could add. The point at eps = 0 stands
    apart, since the limit is singular. Draw into the same axes again to compare scans.
    """
    _style.require_columns(table, "smoothing_scan", "eps", "fraction", "low", "high", "turns")
    ax, rows = _style.axes(ax), table.dropna(subset="fraction").sort_values("eps")
    if rows.empty:
        raise ValueError("the scan has no finished point to draw")
    smooth = rows[rows["eps"] > 0]
    label = label or f"{int(rows['turns'].iloc[0]):,} turns"
    (curve,) = ax.plot(smooth["eps"], smooth["fraction"], "-", lw=1.2, label=label)
    colour, share = curve.get_color(), rows["fraction"]
    ax.vlines(rows["eps"], share, share + rows["undecided"], color=colour, alpha=0.25, lw=7)
    bars = [share - rows["low"], rows["high"] - share]
    ax.errorbar(rows["eps"], share, bars, fmt="o", color=colour, ms=4, capsize=3, clip_on=False)
    drawn = np.concatenate([line.get_xdata(orig=False) for line in ax.lines])
    if (drawn > 0).all():
        ax.set_xscale("log")
    elif drawn.any():
        least = 10 ** np.floor(np.log10(drawn[drawn > 0].min()))
        ax.set_xscale("symlog", linthresh=least, linscale=0.6)
        ax.set_xlim(-0.3 * least, 1.6 * drawn.max())
    ax.autoscale(axis="y")
    ax.set(xlabel="smoothing ε", ylabel="chaotic fraction", ylim=(0, None))
    ax.legend(frameon=False)
    ax.grid(alpha=0.25)
    return ax
