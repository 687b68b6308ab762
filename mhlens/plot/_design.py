"""Pictures of a lens's design."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from .. import _checks
from ..design import DampingDesign, Design, largest_errors
from . import _style
from ._damping import fill_page

_ERRORS = {
    "tune": "tune error",
    "strength": "relative strength error",
    "offset": "orbit offset (m)",
    "delta": "momentum offset",
    "beta_beat": "β beat",
    "tune_split": "error of qx - qy",
    "ripple": "relative current ripple",
}


def detuning(design: Design, *, ax: Axes | None = None) -> Axes:
    """Draw a design's tune against amplitude: the map's range over phases, and xtrack's.

    Args:
        design: From ``design.find_lens``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    curve, ax = _require(design).curve, _style.axes(ax)
    amplitude, colour = curve["amplitude"], _style.NONLINEAR
    ax.fill_between(amplitude, curve["low"], curve["high"], color=colour, alpha=0.15, lw=0)
    ax.plot(amplitude, curve["tune"], color=colour, label="map: mean and range over phases")
    if curve["tracked"].notna().any():
        ax.plot(
            amplitude, curve["tracked"], "o", color=_style.SEPARATRIX, ms=4, label=design.tracked_by
        )
    ax.axvline(design.sigmas, color=_style.CELL, ls="--", label="the beam's edge")
    ax.set(xlabel="amplitude (σ)", ylabel="tune", xlim=(0, None))
    ax.legend(fontsize="small")
    return ax


def tolerance(table: pd.DataFrame, error: str, *, ax: Axes | None = None) -> Axes:
    """Draw ``held`` and loss, or else spread, stable area and chaos, against the size of one error.

    The sizes within ``design.largest_errors``'s default budget are shaded.

    Args:
        table: From ``design.tolerances``.
        error: Which of its errors to draw, such as "tune" or "offset".
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "design.tolerances", "error", "size", "spread", "stable_area")
    scan = table[table["error"] == _checks.choice("error", error, list(table["error"].unique()))]
    largest, ax = largest_errors(scan)["largest"][0], _style.axes(ax)
    size, nominal = scan["size"], scan[scan["size"] == 0].iloc[0]
    damping = "held" in scan
    figures = ["held"] if damping else ["spread", "stable_area"]
    for name, colour in zip(figures, (_style.NONLINEAR, _style.SYMMETRY), strict=False):
        label = f"{name.replace('_', ' ')} / nominal"
        ax.plot(size, scan[name] / nominal[name], ".-", color=colour, label=label)
    wild = scan["lost"] if damping else scan["chaotic"] + scan["lost"]
    label = "lost share" if damping else "chaotic or lost share"
    ax.plot(size, wild, ".-", color=_style.SEPARATRIX, label=label)
    ax.axvspan(
        max(-largest, size.min()),
        largest,
        color=_style.CELL,
        alpha=0.15,
        lw=0,
        label="within budget",
    )
    _style.both_signs(ax, np.asarray(size))
    ax.set(xlabel=_ERRORS[error], ylim=(-0.05, 1.6))
    ax.legend(fontsize="x-small", loc="center", bbox_to_anchor=(0.5, 0.3))
    return ax


def design_page(design: Design | DampingDesign, tolerances: pd.DataFrame | None = None) -> Figure:
    """Draw a design on one page, under its summary.

    Args:
        design: From ``design.find_lens``, for its kick, detuning, phase space and ranking; or from
            ``design.best_damping``, for its diagram, footprint, aperture and hardware.
        tolerances: A table of ``design.tolerances``, for a panel per error. By default the
            design's own, if it has one.

    Returns:
        The figure.
    """
    import matplotlib.pyplot as plt

    own = None if isinstance(design, DampingDesign) else _require(design).tolerances
    if (tolerances := own if tolerances is None else tolerances) is not None:
        _style.require_columns(tolerances, "design.tolerances", "error")
    errors = [] if tolerances is None else list(tolerances["error"].unique())
    rows = 2 + math.ceil(len(errors) / 2)
    height = 2.4 * rows + 2.09  # A4 with four errors; the summary takes the top 2.09 inches
    figure = plt.figure(figsize=(8.27, height))
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - 2.09 / height))
    figure.text(0.04, 1 - 0.1 / height, str(design), family="monospace", fontsize=8.5, va="top")
    grid = figure.add_gridspec(rows, 2)
    panels = [figure.add_subplot(grid[k // 2, k % 2]) for k in range(4)]
    if isinstance(design, DampingDesign):
        fill_page(design, panels)
    else:
        _kick(design, panels[0])
        detuning(design, ax=panels[1])
        _portrait(design, panels[2])
        _ranking(design, panels[3])
    for k, error in enumerate(errors):
        ax = tolerance(tolerances, error, ax=figure.add_subplot(grid[2 + k // 2, k % 2]))
        if k and (legend := ax.get_legend()):
            legend.remove()
    return figure


def _require(design: Any) -> Design:
    if not isinstance(design, Design):
        raise TypeError(f"pass what design.find_lens returns, not {type(design).__name__}")
    return design


def _kick(design: Design, ax: Axes) -> None:
    position, kick = design._kicks()
    ax.plot(1e3 * position, 1e3 * kick, color=_style.FORCE)
    edge = 1e3 * position[-1] * design.sigmas / design.window
    ax.axvspan(-edge, edge, color=_style.CELL, alpha=0.15, lw=0, label="beam")
    ax.set(xlabel=f"{design.ring.plane} (mm)", ylabel="kick (mrad)")
    ax.legend(fontsize="small")


def _portrait(design: Design, ax: Axes) -> None:
    (x, px), reach = design._portrait(), design.window
    ax.plot(x.ravel(), px.ravel(), ",", color=_style.NONLINEAR, rasterized=True)
    for radius, line in [(design.sigmas, "-"), (reach, "--")]:
        ax.add_patch(Circle((0, 0), radius, fill=False, color=_style.SEPARATRIX, ls=line, zorder=3))
    side, plane = (-1.05 * reach, 1.05 * reach), design.ring.plane
    ax.set(xlim=side, ylim=side, xlabel=f"{plane} (σ)", ylabel=f"p{plane} (σ)", aspect="equal")
    ax.set_title("beam and window", fontsize="small")


def _ranking(design: Design, ax: Axes) -> None:
    ranking = design.ranking.dropna(subset="peak_kick")[::-1]
    met = ranking["status"] == "ok"
    colours = np.where(met, _style.NONLINEAR, _style.CHAOTIC)
    ax.barh(ranking["family"], ranking["peak_kick"] * 1e3, color=colours)
    ax.set(xlabel="peak kick (mrad)")
    ax.set_title("each family's best" + ("" if met.all() else "; grey misses the request"), size=8)
