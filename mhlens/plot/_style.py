"""The paper's colours, axes on demand, and what several pictures draw alike."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from .._checks import Array
from ..forces import Force
from ..maps import System

SEPARATRIX = "#d40000"
NONLINEAR = "#1010d8"
LOCKED = "#000000"
CHAOTIC = "#8c8c8c"
SYMMETRY = "#4f9a1e"
FORCE = "#8a4b00"
CELL = "#4a8c8c"
UNDECIDED = "#f0a000"
LOST = "#f582d2"
UNSTABLE, STABLE = SEPARATRIX, NONLINEAR
TUNE = "turbo"
EXPONENT = LinearSegmentedColormap.from_list("exponent", ["#ff8a80", SEPARATRIX, "#400020"])


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    """Return ``ax``, or the axes of a new figure of ``size`` inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def both_signs(ax: Axes, sizes: Array) -> None:
    """A logarithmic x axis for sizes of both signs, and zero."""
    if sizes.any():
        ax.set_xscale(
            "symlog", linthresh=10 ** np.ceil(np.log10(abs(sizes[sizes != 0]).min()) + 0.5)
        )
    ax.tick_params(axis="x", labelsize="x-small")


def require_columns(table: Any, source: str, *columns: str) -> None:
    """Refuse anything but the table of the function ``source``."""
    if not set(columns) <= set(getattr(table, "columns", ())):
        raise TypeError(f"pass the table that {source} returns, with columns {', '.join(columns)}")


def open_jumps(force: Force, q: Array) -> Array:
    """``force(q)`` on an even grid, with NaN just after each jump, so that no line spans it."""
    values, jumps = force(q), force.jumps
    if force.period and len(jumps):
        laps = np.arange(q[0] // force.period - 1, q[-1] // force.period + 2)[: len(q)]
        jumps = (jumps % force.period + force.period * laps[:, None]).ravel()
    for nudge in (-1e-9, 1e-9):  # a grid point may be on the jump
        after = np.searchsorted(q, jumps + nudge * (q[-1] - q[0]))
        values[after[(after > 0) & (after < len(q))]] = np.nan
    return values


def second_line(system: System, window: tuple[float, float]) -> tuple[Array, Array]:
    """The points of ``p = f(q)/2``, and on a torus of both its branches, with NaN at each break."""
    q, size, centre = np.linspace(*window, 2001), system._size, system.fixed_point
    half = open_jumps(system.force, q) / 2
    if system.torus:
        half %= size / 2
        half[1:][abs(np.diff(half)) > size / 4] = np.nan
        return np.r_[q, np.nan, q], np.r_[half, np.nan, half + size / 2]
    if centre is not None:  # off momentum, f(q*) is not 2 q*
        half += centre - system.force(centre) / 2
    return q, half


def window(system: System, periods: float) -> tuple[float, float]:
    """The ends of a portrait's axes: a whole torus, or so many periods about the fixed point."""
    reach, centre = periods * system._size, system.fixed_point or 0.0
    return (0.0, system._size) if system.torus else (centre - reach, centre + reach)


def tune_range(tunes: Array) -> tuple[float, float]:
    """The ends of a scale of tunes. One tune alone is given room, so that rounding is not seen."""
    known = tunes[np.isfinite(tunes)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.5)
    return (low - 0.01, high + 0.01) if high - low < 1e-4 else (low, high)


def key(ax: Axes, colours: dict[str, str]) -> None:
    """A legend of colours below the axes, where it hides nothing."""
    dots = [Line2D([], [], ls="", marker="o", color=c, label=name) for name, c in colours.items()]
    if dots:
        ax.legend(
            handles=dots,
            loc="upper right",
            bbox_to_anchor=(1.02, -0.06),
            borderaxespad=0,
            ncols=len(dots),
            frameon=False,
            fontsize="small",
            handletextpad=0,
            columnspacing=0.5,
        )


def frame(ax: Axes, system: System, window: tuple[float, float]) -> None:
    """Finish a portrait: symmetry lines, the square of side 2L, limits and labels."""
    size, centre = system._size, system.fixed_point or 0.0
    if system.force.period and not system.torus:
        square = Rectangle((centre - size, centre - size), 2 * size, 2 * size, fill=False, zorder=3)
        ax.add_patch(square).set(color=CELL, lw=1.4, ls=(0, (7, 5)))
    ax.plot(*second_line(system, window), color=SYMMETRY, lw=1.4)
    ax.plot(window, window, color=SYMMETRY, lw=1.2, ls="--")
    ax.set(xlim=window, ylim=window, xlabel="q", ylabel="p", aspect="equal")
