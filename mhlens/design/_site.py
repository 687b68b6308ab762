"""Where a lens goes in the user's line, and the working points to which the knobs bring it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import xtrack as xt

from .. import _checks
from ..lattice.reading import OTHER, editing, listed, require_line, switch_off
from ..lattice.ring import Knobs, Twiss, acts_in, checked_place
from ._optics import Optics


class WorkingPoint(NamedTuple):
    """The knobs' values, and the optics that they give with every lens off."""

    knobs: dict[str, float]
    twiss: Twiss


class Site:
    """A place in a line, which is left as it is.

    Attributes:
        present: The working point that the line has.
        knobs: The names of the variables that may change.
    """

    def __init__(self, line: xt.Line, at: float | str | None, knobs: Sequence[str] | None) -> None:
        self.line = require_line(line)
        if at is None:
            raise ValueError("give at, the lens's place: a position in metres or an element's name")
        self.at = checked_place(at)
        self._matcher = Knobs(self.line, self.at, knobs)
        self.knobs, self.present = self._matcher.names, WorkingPoint({}, self._matcher.present)
        self._matched: dict[tuple[tuple[str, float], ...], WorkingPoint | None] = {}

    def working_point(self, tunes: Mapping[str, float]) -> WorkingPoint | None:
        """That at these whole tunes, "qx" or "qy"; None if the knobs cannot reach them.

        Knobs to spare keep the optics at the lens.
        """
        if (key := tuple(tunes.items())) not in self._matched:
            found = self._matcher.match(tunes, _changes)
            self._matched[key] = None if found is None else WorkingPoint(*found)
        return self._matched[key]

    def optics(self, point: WorkingPoint, plane: str) -> Optics:
        """As a lens in that plane sees them."""
        twiss, other = point.twiss, OTHER[plane]
        return Optics(
            tune=twiss[f"q{plane}"],
            beta=twiss[f"bet{plane}"],
            dispersion=twiss[f"d{plane}"],
            chromaticity=twiss[f"dq{plane}"],
            rigidity=self._matcher.lattice._rigidity,
            other_tune=twiss[f"q{other}"],
            other_beta=twiss[f"bet{other}"],
        )

    def line_with(self, knobs: Mapping[str, float], planes: Sequence[str]) -> xt.Line:
        """The line at these values of its knobs, with the lenses that act in the planes off."""
        acting = [each for each in self._matcher.lattice._lenses if each.element.strength]
        rivals = [name for _, name, lens in acting if any(acts_in(lens, each) for each in planes)]
        rivals = list(dict.fromkeys(rivals))
        if not (knobs or rivals):
            return self.line
        with editing(self.line) as line:
            for name, value in knobs.items():
                line[name] = value
            for name in rivals:
                switch_off(line, name, "strength")
        if rivals:
            _checks.warn(
                f"the new lens takes the place of {listed(rivals)}, whose strength is set to 0"
            )
        if knobs and (others := [name for _, name, _ in acting if name not in rivals]):
            _checks.warn(
                f"the knobs change the optics at {listed(others)}: Ring.refit() fits it again"
            )
        return line


def _changes(tried: Twiss, present: Twiss) -> list[float]:
    betas = [math.log(tried[name] / present[name]) for name in ("betx", "bety")]
    return betas + [tried[name] - present[name] for name in ("alfx", "alfy", "dx", "dpx")]
