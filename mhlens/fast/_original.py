"""The line that a fast ring stands for, kept so that xtrack can be asked again."""

import copy
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import xtrack as xt

from .._checks import Array
from ..lattice.reading import Lattice, Model, copy_line
from ._coordinates import from_block, to_block
from .steps import Station, rotation

IN_XTRACK = threading.RLock()  # a lattice serves one thread at a time


class Original:
    """A lattice of its own, and what was changed in the fast ring since. It never changes.

    Args:
        lattice: Which nothing else uses.
        start: The fast ring's, about which other tunes are made.

    Attributes:
        elements: That take the place of those at some positions.
        shift: The tunes added at the end of each turn.
    """

    def __init__(self, lattice: Lattice, start: Station) -> None:
        self.base, self.start, self.shift = _Kept(lattice), start, np.zeros(2)
        self.elements: dict[int, xt.BeamElement] = {}
        self._edited: Lattice | None = None

    def changed(
        self, elements: Mapping[int, xt.BeamElement] | None = None, shift: Array | float = 0.0
    ) -> "Original":
        twin = copy.copy(self)
        twin.elements, twin.shift = {**self.elements, **(elements or {})}, self.shift + shift
        return twin

    @property
    def lattice(self) -> Lattice:
        """With the other elements, but at its own tunes. Hold ``IN_XTRACK`` while it is used."""
        base = self.base.lattice
        if self.elements and self._edited is None:
            names = base.inventory.names
            self._edited = base.edited({names[i]: each for i, each in self.elements.items()})
        return self._edited or base

    def record(self, z: Array, turns: int, rf: bool, apertures: bool = False) -> Array:
        """``COORDINATES`` on each turn, in shape (6, turns + 1, orbits)."""
        with IN_XTRACK:
            if not self.shift.any():
                return record_of(self.lattice, z, turns, rf, apertures)
            bunch = self.lattice._launch(z, rf) if apertures else self.lattice._trial(z, rf)
            record, turned, every = [z], rotation(self.shift), np.ones(z.shape[1], bool)
            for _ in range(turns):
                bunch.advance(1)
                state = to_block(bunch.read(), self.start)
                state[:4] = turned @ state[:4]
                record.append(from_block(state, self.start))
                bunch.write(np.nan_to_num(record[-1]), every)
            return np.stack(record, axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_edited": None}


class _Kept:
    """A lattice that is pickled as a plain line, and read again when it is needed."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice: Lattice | None = lattice
        self.line, self.tracker = None, lattice._tracker._replace(context=None)

    @property
    def lattice(self) -> Lattice:
        if self._lattice is None:
            self._lattice = Lattice(self.line, tracker=self.tracker)
        return self._lattice

    def __getstate__(self) -> dict[str, Any]:
        with IN_XTRACK:
            if self.line is None:
                self.line = copy_line(self.lattice.plain_line())
        return vars(self) | {"_lattice": None}


def record_of(model: Model, z: Array, turns: int, rf: bool, apertures: bool = False) -> Array:
    """Any model's ``COORDINATES`` on each turn, in shape (6, turns + 1, orbits)."""
    chunks = list((model._launch(z, rf) if apertures else model._trial(z, rf)).record(turns))
    return np.concatenate([chunks[0][:, :1], *(each[:, 1:] for each in chunks)], axis=1)
