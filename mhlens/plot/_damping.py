"""Pictures of Landau damping."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from .._checks import Array
from ..beams import StabilityDiagram
from ..design import DampingDesign
from . import _style
from ._electron_beam import electron_beam
from ._footprint import dynamic_aperture, footprint

_COLOURS = _style.NONLINEAR, _style.SEPARATRIX, _style.SYMMETRY, _style.FORCE, _style.CHAOTIC


def stability_diagram(
    diagrams: StabilityDiagram | Mapping[str, StabilityDiagram], *, ax: Axes | None = None
) -> Axes:
    """Draw the coherent tune shifts that a beam withstands, and mark ``held``.

    Args:
        diagrams: What ``stability_diagram`` returns, or several by their labels.
        ax: Where to draw; by default in a new figure.

    Returns:
        The axes.
    """
    labelled = diagrams if isinstance(diagrams, Mapping) else {"": diagrams}
    if not labelled or not all(isinstance(each, StabilityDiagram) for each in labelled.values()):
        raise TypeError("pass what stability_diagram returns, or a dict of those")
    ax = _style.axes(ax)
    for k, (name, diagram) in enumerate(labelled.items()):
        curve, colour = 1e3 * diagram.curve, _COLOURS[k % len(_COLOURS)]
        rough = curve["error"] > max(5e2 * diagram.held, 4 * curve["error"].median())
        real, imag = curve["real"].mask(rough), curve["imag"].mask(rough)
        label = f"{name or diagram.plane}: holds {diagram.held:.2g}"
        ax.plot(
            real,
            imag,
            color=colour,
            lw=1.2,
            label=label if diagram.status == "ok" else f"{label} ({diagram.status})",
        )
        ax.fill_between(*_floor(real.to_numpy(), imag.to_numpy()), color=colour, alpha=0.08, lw=0)
        ax.errorbar(0, 1e3 * diagram.held, 1e3 * diagram.error, fmt="o", color=colour, ms=4)
    ax.axvline(0, color=_style.CHAOTIC, lw=0.6, zorder=0)
    ax.set(xlabel="Re ΔQ (10⁻³)", ylabel="Im ΔQ (10⁻³)", ylim=(0, 1.3 * ax.get_ylim()[1]))
    ax.legend(fontsize="small", loc="upper center", ncols=2)
    return ax


def _floor(real: Array, imag: Array) -> tuple[Array, Array]:
    """The lowest branch of a curve with loops: only what is below all of it is surely stable."""
    if np.isfinite(real).sum() < 2:
        return real, imag
    grid = np.linspace(np.nanmin(real), np.nanmax(real), 400)
    share = (grid[:, None] - real[:-1]) / (np.diff(real) + 1e-300)
    heights = np.where(
        abs(share - 0.5) <= 0.5 + 1e-9, imag[:-1] + share.clip(0, 1) * np.diff(imag), np.inf
    )
    return grid, heights.min(axis=1).clip(0)


def fill_page(design: DampingDesign, panels: list[Axes]) -> None:
    """Diagram, footprint, aperture and hardware."""
    diagram, tunes, aperture, hardware = panels
    stability_diagram(design.diagrams, ax=diagram)
    footprint(design.footprint, ax=tunes)
    dynamic_aperture(design.dynamic_aperture, ax=aperture)
    aperture.axhline(design.sigmas, color=_style.CELL, ls="--")
    if design.electron_beam is not None:
        electron_beam(design.electron_beam, ax=hardware).title.set_fontsize("small")
    else:
        position, field = design._field()
        hardware.plot(1e3 * position, 1e3 * field, color=_style.FORCE)
        hardware.set(xlabel="distance from the axis (mm)", ylabel="integrated field (mT m)")
