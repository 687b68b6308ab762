"""The picture of an electron beam."""

import math

import numpy as np
from matplotlib.axes import Axes

from ..design import ElectronBeam
from . import _style


def electron_beam(beam: ElectronBeam, *, ax: Axes | None = None) -> Axes:
    """Draw an electron beam's density against radius, and the current within that radius.

    Where the density is negative, which electrons cannot give, it is shaded red.

    Args:
        beam: What ``design.electron_beam`` returns.
        ax: Where to draw; by default in a new figure.

    Returns:
        The density's axes. The current has a twin of them.
    """
    if not isinstance(beam, ElectronBeam):
        raise TypeError(f"pass what design.electron_beam returns, not {type(beam).__name__}")
    ax, whole = _style.axes(ax), beam.radius == math.inf
    r = np.linspace(0, beam._kick.reach * beam._kick.scale if whole else beam.radius, 1001)
    millimetres, density = 1e3 * r, beam.density(r) / 1e4
    ax.plot(millimetres, density, color=_style.NONLINEAR)
    ax.fill_between(millimetres, np.maximum(density, 0), color=_style.NONLINEAR, alpha=0.15, lw=0)
    ax.fill_between(millimetres, np.minimum(density, 0), color=_style.SEPARATRIX, alpha=0.4, lw=0)
    ax.set_ylabel("current density (A/cm²)", color=_style.NONLINEAR)
    extent = "in all" if whole else f"within {millimetres[-1]:.3g} mm"
    title = f"{beam.current:.3g} A {extent}: {beam.status.replace('_', ' ')}"
    ax.set(xlabel="r (mm)", xlim=(0, millimetres[-1]), title=title)
    twin = ax.twinx()
    twin.plot(millimetres, beam.current_within(r), color=_style.FORCE, ls="--")
    twin.set_ylabel("current within r (A)", color=_style.FORCE)
    return ax
