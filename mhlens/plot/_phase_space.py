"""Forces, phase portraits, manifolds and chaos maps."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.typing import ColorType

from .. import _checks
from .._checks import Mask
from ..analysis import ChaoticVolume, Orbits, sorted_orbits, tune
from ..discovery import certify, is_provable
from ..forces import Force, require_force
from ..maps import Map, System, as_system
from . import _style
from ._tessellation import tessellation

_IRREGULAR = {"lost": _style.LOST, "chaotic": _style.CHAOTIC}
_REGULAR = {"locked": _style.LOCKED, "nonlinear": _style.NONLINEAR, "separatrix": _style.SEPARATRIX}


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
    color: str = "motion",
    ax: Axes | None = None,
) -> Axes:
    """Draw a phase portrait in the paper's colours, or coloured by tune.

    Separatrices are red, orbits whose tune varies blue, locked ones black and chaotic ones
    grey. Orbits that escape or are lost are pink. Symmetry lines are green, the first dashed.

    Args:
        system: A map or a ring.
        periods: How far to draw on each side of the fixed point. A torus is drawn whole.
        samples: How many orbits to track.
        turns: How long to follow each.
        exact: Draw the polygons of ``tessellation`` instead, if ``certify`` proves the map.
        color: "motion" for the colours above. "tune" tracks the orbits, colours each regular one
            by its tune, and adds a colour bar.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Example:
        >>> mh.plot.portrait(mh.catalog.get("G")).figure.savefig("portrait.png")
    """
    system = as_system(system)
    window = _style.window(system, _checks.positive("periods", periods))
    samples = _checks.integer("samples", samples, low=2, high=10_000)
    by_tune = _checks.choice("color", color, ("motion", "tune")) == "tune"
    if exact and not by_tune and isinstance(system, Map) and is_provable(system):
        certificate = certify(system, budget=3000)
        if certificate.verdict == "integrable":
            return tessellation(certificate, periods, ax=ax)
    orbits = sorted_orbits(system, window, samples, turns)
    ax = _style.axes(ax, (7.2 if by_tune else 6.0, 6.0))
    for kind, colour in (_IRREGULAR if by_tune else _IRREGULAR | _REGULAR).items():
        rows = orbits.kind == kind
        _dots(ax, orbits, rows, colour, size=2.0 if kind == "lost" else 1.1)
    shown = {"lost": _style.LOST} if "lost" in orbits.kind else {}
    if by_tune:
        shown |= {"chaotic": _style.CHAOTIC} if "chaotic" in orbits.kind else {}
        shown |= _by_tune(ax, system, orbits, turns)
    else:
        _dots(ax, orbits, (orbits.kind == "locked") & _are_periodic(orbits), _style.LOCKED, size=3)
    _style.frame(ax, system, window)
    _style.key(ax, shown)
    return ax


def _dots(ax: Axes, orbits: Orbits, rows: Mask | int, colour: ColorType, size: float) -> None:
    q, p = orbits.q[rows].ravel(), orbits.p[rows].ravel()
    ax.plot(q, p, ".", color=colour, ms=size, mew=0, rasterized=True)


def _are_periodic(orbits: Orbits) -> Mask:
    """A periodic orbit is only a few dots, which need to be larger."""
    q, p = orbits.q[:, :200], orbits.p[:, :200]
    distance = np.hypot(q - q[:, :1], p - p[:, :1])[:, 1:]
    return np.asarray(distance.min(axis=1) <= 1e-6 * distance.max(axis=1))


def _by_tune(ax: Axes, system: System, orbits: Orbits, turns: int) -> dict[str, str]:
    """Draw the regular orbits and a colour bar. Return the key's entry for any without a tune."""
    rows = np.flatnonzero(~np.isin(orbits.kind, list(_IRREGULAR)))
    tunes = tune(system, orbits.q[rows, 0], orbits.p[rows, 0], turns)["tune"].to_numpy()
    low, high = _style.tune_range(tunes)
    scale = ScalarMappable(Normalize(low, high), _style.TUNE)
    for row, value, periodic in zip(rows, tunes, _are_periodic(orbits)[rows], strict=True):
        colour = _style.LOCKED if np.isnan(value) else scale.cmap(float(value - low) / (high - low))
        _dots(ax, orbits, int(row), colour, size=3 if periodic else 1.4)
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="tune")
    return {"no tune": _style.LOCKED} if np.isnan(tunes).any() else {}


def manifolds(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a saddle's unstable branches in red, and its stable ones in blue.

    Args:
        table: From ``manifolds``.
        ax: Where to draw, such as a portrait, whose limits are kept; by default a new figure.

    Returns:
        The axes.
    """
    _style.require_columns(table, "manifolds", "branch", "kind", "q", "p", "length")
    ax = _style.axes(ax, (6.0, 6.0))
    for _, branch in table.groupby("branch"):
        points = branch[["q", "p"]].to_numpy()
        wraps = np.hypot(*np.diff(points, axis=0).T) > np.diff(branch["length"]) * 2 + 1e-12
        line = np.insert(points, np.flatnonzero(wraps) + 1, np.nan, axis=0)
        colour = _style.STABLE if branch["kind"].iloc[0] == "stable" else _style.UNSTABLE
        ax.plot(*line.T, color=colour, lw=0.8, zorder=4)
        ax.plot(*points[0], "kx", ms=5, zorder=5)
    ax.set(xlabel="q", ylabel="p", aspect="equal")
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
