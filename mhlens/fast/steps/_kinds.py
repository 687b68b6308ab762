"""The table of the elements that have a step, and what such a step is told of its place."""

import cmath
import functools
import importlib
import pkgutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import xtrack as xt

from ..._checks import Array
from ._block import Axis
from ._step import Four, Step, floats

Role = Literal["lens", "kick", "field", "rf", "aperture"]


class Station(NamedTuple):
    """A place at which the ring is cut.

    Attributes:
        basis: Takes betatron x, px, y and py to the block's coordinates. At a kick, it keeps x and
            y, and a change of px or py alone.
        orbit: The closed orbit, as rows of x, px, y, py and zeta, in powers of p from 0 to 2.
        reference: The reference particle.
        s: From the line's start, in metres.
        circumference: In metres.
        share: Of a thick or sliced element's strength, that acts here.
        time_s: The particles' clock at the start of the turn, in seconds.
    """

    basis: Array
    orbit: Array
    reference: xt.Particles
    s: float = 0.0
    circumference: float = 0.0
    share: float = 1.0
    time_s: float = 0.0

    def axis(self, element: xt.BeamElement | None, x: float = 0.0, y: float = 0.0) -> Axis:
        """The axis through the point (x, y) of an element, however that is shifted and rolled."""
        point = shift_of(element) + complex(x, y) * roll_of(element)
        return Axis(*floats(self.orbit[:, [0, 2]].T - [[point.real, 0, 0], [point.imag, 0, 0]]))

    @property
    def dispersion(self) -> Four:
        """In the block's coordinates."""
        return floats(self.basis @ self.orbit[1, :4])

    @property
    def positions(self) -> Array:
        """Rows that give x and y from the block's four coordinates, p and 1."""
        inverse = np.linalg.inv(self.basis)
        return np.column_stack([inverse, self.orbit[1, :4], self.orbit[0, :4]])[::2]


class ElementKind(NamedTuple):
    """Elements that a fast ring takes out of its optics. A file lists its own as ``KINDS``.

    Attributes:
        elements: The names of their classes.
        steps: Makes the steps that do all that such an element does, at a station.
        role: A "kick" is thin and transverse. So is a "lens", which ``with_lens`` may change. A
            "field" is a magnet's part beyond its quadrupole. The others are "rf" and "aperture".
        accepts: Whether the steps serve this element. If not, it is linearised, with a warning.
        omits: What the steps lack of this element, for a warning; by default nothing.
    """

    elements: tuple[str, ...]
    steps: Callable[[Any, Station], Sequence[Step]]
    role: Role = "kick"
    accepts: Callable[[Any], bool] | None = None
    omits: Callable[[Any], str] | None = None


@functools.cache
def table() -> dict[str, ElementKind]:
    """The ``KINDS`` of every file in this folder, by the names of their elements."""
    found: dict[str, ElementKind] = {}
    for file in pkgutil.iter_modules([str(Path(__file__).parent)]):
        for kind in getattr(importlib.import_module(f"{__package__}.{file.name}"), "KINDS", ()):
            if twice := set(kind.elements) & set(found):
                raise RuntimeError(f"two steps stand for {sorted(twice)}")
            found |= dict.fromkeys(kind.elements, kind)
    return found


def kind_of(element: object) -> ElementKind | None:
    """The kind that serves the element, if there is one."""
    kind = table().get(type(element).__name__)
    return kind if kind and (kind.accepts is None or kind.accepts(element)) else None


def steps_of(element: object, at: Station) -> list[Step]:
    """The steps of an element that must have some."""
    if (kind := kind_of(element)) is None:
        raise ValueError(f"a fast ring has no step for this {type(element).__name__}")
    return list(kind.steps(element, at))


def shift_of(element: object) -> complex:
    """An element's offset, as ``x + i y``."""
    return complex(getattr(element, "shift_x", 0.0), getattr(element, "shift_y", 0.0))


def roll_of(element: object) -> complex:
    """The factor that turns ``x + i y`` or ``px + i py`` from an element's frame to the ring's."""
    angle = getattr(element, "rot_s_rad", 0.0) + getattr(element, "rot_s_rad_no_frame", 0.0)
    return cmath.rect(1.0, angle)
