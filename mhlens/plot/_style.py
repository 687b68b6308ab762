"""The paper's colours, and axes on demand."""

from matplotlib.axes import Axes

SEPARATRIX = "#d40000"
NONLINEAR = "#1010d8"
LOCKED = "#000000"
CHAOTIC = "#8c8c8c"
SYMMETRY = "#4f9a1e"
FORCE = "#8a4b00"
CELL = "#4a8c8c"
UNDECIDED = "#f0a000"


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    """Return ``ax``, or the axes of a new figure of ``size`` inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]
