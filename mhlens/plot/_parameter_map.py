"""Tune and chaos over a parameter and an amplitude."""

from fractions import Fraction

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from .._checks import Array
from . import _style

_DENOMINATOR = 32  # the largest whose tongue is shown
_NEAR, _ROUNDING = 2e-5, 1e-11  # the most and the least by which a locked tune may miss
_LABELLED = 2e-3  # the least share of the bounded orbits in a tongue that gets a label
_TONGUE, _CHAOS, _NO_TUNE = "#00000073", "#ff2d9b", "#c8c8c8"


def parameter_map(table: pd.DataFrame, *, label: str = "parameter", ax: Axes | None = None) -> Axes:
    """Draw the table of ``parameter_map``: the tune in colour, darkened where it is locked.

    A tongue of mode locking is where neighbouring amplitudes share a fraction, and the largest are
    labelled. Chaotic orbits are pink, those that escape are white, and any others that are
    undecided or have no tune are grey. Values in geometric steps get a logarithmic axis.

    Args:
        table: From ``parameter_map``.
        label: The parameter's name, for its axis.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "parameter_map", "parameter", "s", "tune", "error", "verdict")
    rows = table.dropna(subset="s").drop_duplicates(["parameter", "s"])
    grid = rows.pivot(index="s", columns="parameter", values=["tune", "error", "verdict"])
    tune, verdict = grid["tune"].to_numpy(float), grid["verdict"].to_numpy()
    values, s = grid["tune"].columns.to_numpy(float), grid.index.to_numpy(float)
    if min(tune.shape) < 2:
        raise ValueError("the picture needs at least two values and two amplitudes")
    ax, edges = _style.axes(ax, (8.0, 5.5)), _edges(values)
    if len(values) > 2 and values[0] > 0 and np.ptp(np.diff(np.log(values))) < 1e-9:
        ax.set_xscale("log")
        edges = np.exp(_edges(np.log(values)))

    tune = np.where(verdict == "regular", tune, np.nan)
    fractions = _locked_fractions(tune, grid["error"].to_numpy(float))
    mesh = ax.pcolormesh(edges, _edges(s), tune, cmap="turbo", rasterized=True)
    unknown = np.isin(verdict, ["regular", "undecided"]) & np.isnan(tune)
    layers = {
        "mode-locked": (_TONGUE, np.isfinite(fractions)),
        "chaotic": (_CHAOS, verdict == "chaotic"),
        "undecided, or no tune": (
            _NO_TUNE,
            unknown,
        ),
        "no fixed point": (_style.CHAOTIC, verdict == "no_fixed_point"),
    }
    handles = []
    for name, (colour, where) in layers.items():
        if where.any():
            shown, flat = np.where(where, 1.0, np.nan), ListedColormap([colour])
            ax.pcolormesh(edges, _edges(s), shown, cmap=flat, rasterized=True)
            handles.append(Patch(color=colour, lw=0, label=name))
    for name in ("escaped", "lost"):
        if (verdict == name).any():
            handles.append(Patch(facecolor="white", edgecolor="black", lw=0.5, label=name))
    _label_tongues(ax, values, s, fractions, _LABELLED * np.isfinite(tune).sum())
    if np.isfinite(tune).any():
        ax.figure.colorbar(mesh, ax=ax, label="tune", pad=0.02)
    if handles:
        ax.legend(
            handles=handles,
            ncols=len(handles),
            frameon=False,
            fontsize="small",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
        )
    line = table.attrs.get("line") or table.attrs.get("identity", {}).get("line")
    ax.set(xlabel=label, ylabel=f"amplitude s on symmetry line {line}" if line else "amplitude s")
    return ax


def _edges(middles: Array) -> Array:
    between = (middles[1:] + middles[:-1]) / 2
    return np.concatenate([[2 * middles[0] - between[0]], between, [2 * middles[-1] - between[-1]]])


def _locked_fractions(tune: Array, error: Array) -> Array:
    """The fraction that an orbit shares with a neighbour in amplitude; NaN if there is none.

    It must lie within the tune's error, or a flat extremum beside a fraction would count.
    """
    fractions, slack = np.full(tune.shape, np.nan), np.clip(3 * error, _ROUNDING, _NEAR)
    for denominator in range(_DENOMINATOR, 0, -1):
        nearest = np.rint(tune * denominator) / denominator
        fractions = np.where(abs(tune - nearest) < slack, nearest, fractions)
    same = np.pad(fractions[1:] == fractions[:-1], [(1, 1), (0, 0)])
    return np.where(same[1:] | same[:-1], fractions, np.nan)


def _label_tongues(ax: Axes, values: Array, s: Array, fractions: Array, least: float) -> None:
    """Write each large tongue's fraction at its thickest place, unless a label is there."""
    from scipy.ndimage import distance_transform_edt

    found, counts = np.unique(fractions[np.isfinite(fractions)], return_counts=True)
    outline = [withStroke(linewidth=2, foreground="black")]
    taken: list[Array] = []
    for k in np.argsort(-counts, kind="stable")[: (counts > max(least, 4)).sum()]:
        depth = distance_transform_edt(np.pad(fractions == found[k], 1))[1:-1, 1:-1]
        row, column = divmod(int(depth.argmax()), depth.shape[1])
        place = np.array([row, column]) / depth.shape
        if all(abs(place - other).max() > 0.05 for other in taken):
            taken.append(place)
            text = str(Fraction(found[k]).limit_denominator(_DENOMINATOR))
            note = ax.text(values[column], s[row], text, ha="center", va="center", color="white")
            note.set(fontsize="small", path_effects=outline)
