"""Tune against amplitude, and chaotic volume against smoothing."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..scans import with_new_names
from . import _style

_GONE = "lost"


def spectrum(
    table: pd.DataFrame, plateaus: pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the table of ``spectrum``, with those ``mode_locking`` plateaus that are on its line.

    Tunes whose status is not "ok" are grey, and lie above the plateaus' bars. Lost orbits are
    marked along the bottom.

    Args:
        table: From ``spectrum``, or from a bucket's ``synchrotron_tune``.
        plateaus: From ``mode_locking``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    along = "amplitude" if "amplitude" in getattr(table, "columns", ()) else "s"
    _style.require_columns(table, "spectrum", along, "tune", "status")
    ax, line, s = _style.axes(ax), table.attrs.get("line"), table[along]
    ok, branch = table["status"] == "ok", table.attrs.get("branch", 0)
    ax.plot(s[ok], table["tune"][ok], ".", ms=3.5, color=_style.NONLINEAR)
    if len(rows := table[~ok].dropna(subset="tune")):
        label = " or ".join(rows["status"].unique())
        dots: dict[str, Any] = {"ms": 3.5, "mec": "white", "mew": 0.3, "zorder": 3}
        ax.plot(rows[along], rows["tune"], "o", color=_style.CHAOTIC, label=label, **dots)
    if len(gone := s[table["status"].isin(["escaped", "lost"])]):
        rug: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "color": _style.LOST,
            "label": _GONE,
        }
        ax.plot(gone, np.full(len(gone), 0.02), "|", **rug)
    if plateaus is not None:
        _style.require_columns(plateaus, "mode_locking", "line", "s_min", "s_max", "tune")
        here = (plateaus["line"] == (line or 1)) & (plateaus.get("branch", 0) == branch)
        for row in plateaus[here].itertuples():
            low, high = np.clip([row.s_min, row.s_max], s.min(), s.max())
            if low < high:
                ax.plot(
                    [low, high], [row.tune] * 2, color=_style.LOCKED, lw=2.8, solid_capstyle="butt"
                )
            if high - low > 0.03 * np.ptp(s):
                at = (low + high) / 2, row.tune
                text = str(Fraction(row.numerator, row.denominator))
                ax.annotate(text, at, (0, 5), textcoords="offset points", ha="center")
    if ax.get_legend_handles_labels()[0]:
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(frameon=False, fontsize="small", handletextpad=0, **above)  # clear of the labels
    name = "amplitude s" if along == "s" else along
    place = f" on symmetry line {line}{', second branch' if branch else ''}" if line else ""
    ax.set(xlabel=name + place, ylabel="tune")
    ax.margins(y=0.12)
    if np.ptp(ax.get_ylim()) < 1e-4:  # one tune: do not magnify its rounding
        ax.set_ylim(np.mean(ax.get_ylim()) + np.array([-0.01, 0.01]))
    ax.ticklabel_format(useOffset=False)
    ax.grid(alpha=0.25)
    return ax


def smoothing_scan(
    table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the table of ``smoothing_scan``: chaotic shares with their 95% intervals.

    A pale bar reaches as far as the undecided share could add, and crosses give the share that
    was lost. The point at eps = 0 stands apart, since the limit is singular.

    Args:
        table: From ``smoothing_scan``.
        label: The scan's name in the legend, which also gives its horizon.
        ax: Where to draw; by default a new figure. Draw into it again to compare scans.

    Returns:
        The axes.
    """
    if isinstance(table, pd.DataFrame) and "chaotic" not in table:  # as release 0.1.0 wrote it
        table = with_new_names(table)
    shares = "chaotic", "chaotic_low", "chaotic_high", "undecided"
    _style.require_columns(table, "smoothing_scan", "eps", *shares, "turns")
    ax, rows = _style.axes(ax), table.dropna(subset="chaotic").sort_values("eps")
    if rows.empty:
        raise ValueError("the scan has no finished point to draw")
    smooth = rows[rows["eps"] > 0]
    horizon = f"{int(rows['turns'].iloc[0]):,} turns"
    name = f"{label}, {horizon}" if label else horizon
    (curve,) = ax.plot(smooth["eps"], smooth["chaotic"], "-", lw=1.2, label=name)
    colour, share = curve.get_color(), rows["chaotic"]
    ax.vlines(rows["eps"], share, share + rows["undecided"], color=colour, alpha=0.25, lw=7)
    bars = [share - rows["chaotic_low"], rows["chaotic_high"] - share]
    ax.errorbar(rows["eps"], share, bars, fmt="o", color=colour, ms=4, capsize=3, clip_on=False)
    if "lost" in rows and len(gone := rows[rows["lost"] > 0]):
        name = f"{label}: {_GONE}" if label else _GONE
        ax.plot(gone["eps"], gone["lost"], "x", color=colour, label=name, clip_on=False)
    drawn = np.concatenate([line.get_xdata(orig=False) for line in ax.lines])
    if (drawn > 0).all():
        ax.set_xscale("log")
    elif drawn.any():
        least = 10 ** np.floor(np.log10(drawn[drawn > 0].min()))
        ax.set_xscale("symlog", linthresh=least, linscale=0.6)
        ax.set_xlim(-0.3 * least, 1.6 * drawn.max())
    ax.autoscale(axis="y")
    ax.set(xlabel="smoothing ε", ylabel="chaotic share", ylim=(0, None))
    handles = ax.get_legend_handles_labels()[0]
    if any(str(each.get_label()).endswith(_GONE) for each in ax.lines):
        ax.set_ylabel("share chaotic (dots) or lost (crosses)")
    undecided = Patch(color=_style.CHAOTIC, alpha=0.25, lw=0, label="undecided")
    ax.legend(handles=[*handles, undecided], frameon=False)
    ax.grid(alpha=0.25)
    return ax
