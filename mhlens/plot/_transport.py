"""Transport: an orbit's walk, displacement against turns, and survival."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import _checks
from . import _style


def walk(q: ArrayLike, p: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the points of orbits, as from `Map.orbits`, coloured from early (dark) to late.

    Args:
        q: Positions in map units, with the turns along the last axis.
        p: Momenta, in the same shape.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    q, p = _checks.points(q, p)
    turn = np.broadcast_to(np.arange(np.atleast_1d(q).shape[-1]), np.atleast_1d(q).shape)
    ax = _style.axes(ax, (5.0, 5.0))
    size = float(np.clip(1e4 / max(q.size, 1), 0.5, 10))
    ax.scatter(q, p, c=turn.ravel(), s=size, linewidths=0, cmap="viridis", rasterized=True)
    ax.set(xlabel="q", ylabel="p", aspect="equal")
    return ax


def displacement(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the displacement's quantiles and root mean square against turns.

    Args:
        table: From ``displacement``.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "displacement", "turns", "mean_square")
    ax = _style.axes(ax)
    for name in table.columns[table.columns.str.endswith("%")]:
        ax.loglog(table["turns"], table[name].where(table[name] > 0), lw=1.2, label=name)
    rms = np.sqrt(table["mean_square"].where(table["mean_square"] > 0))
    ax.loglog(table["turns"], rms, color=_style.LOCKED, ls="--", label="rms")
    ax.set(xlabel="turns", ylabel="displacement")
    ax.legend(frameon=False)
    return ax


def survival(table: pd.DataFrame, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the share of orbits that have not yet escaped, against turns.

    Orbits that were lost, or never started, are left out.

    Args:
        table: From ``escape_times``.
        label: The curve's name in a legend; by default there is none.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "escape_times", "turn", "status")
    times = np.sort(table["turn"].dropna())
    total = len(times) + (table["status"] == "confined").sum()
    ax = _style.axes(ax)
    left = 1 - np.arange(len(times) + 1) / max(total, 1)
    ax.step(np.maximum([1, *times], 1), left, where="post", label=label)
    ax.set(xscale="log", ylim=(0, 1.02), xlabel="turns", ylabel="share inside")
    if label is not None:
        ax.legend(frameon=False)
    return ax
