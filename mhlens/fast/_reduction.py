"""From a skeleton and its parts to the steps of one turn."""

from collections.abc import Collection
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..lattice.reading import Unstable, normal_modes
from . import _kicks, _ring_jolts
from . import _ring_kernels as kernels
from ._kicks import Station
from ._ring_steps import SYMPLECTIC, Step, Stretch, multipole, rotation, screened, slip, step
from ._skeleton import Part, Skeleton


class Entry(NamedTuple):
    """Steps that are switched on and off, or replaced, together."""

    role: str  # "optics", or the kind of a part
    steps: list[Step]
    part: Part | None = None
    station: Station | None = None


class Reduction(NamedTuple):
    """One turn. It starts and ends in normalised coordinates, those of ``start``."""

    entries: list[Entry]  # up to the last stretch
    last: Stretch
    slip: Array  # since the last cavity, in powers of p
    start: Station
    limit: float
    shift: Array = np.zeros(2)  # of the tunes
    twist: Array = np.zeros(11)  # tunes by powers of p in x and y, then by xx, xy and yy actions
    jolts: Array = np.zeros((2, *_ring_jolts.SHAPE))  # at the start, and at the end

    def steps(
        self, rf: bool, apertures: bool, off: Collection[int], stop: int | None
    ) -> list[Step]:
        """Without the lenses at the positions ``off``, and up to the one at ``stop``."""
        chosen = _ring_jolts.steps(self.jolts[0], np.zeros(2))
        for role, steps, part, _ in self.entries:
            position = part.position if part and role == "lens" else -1
            if position == stop:
                return chosen
            if {"rf": rf, "aperture": apertures}.get(role, position not in off):
                chosen += steps
        chosen += [*self.last.steps(rotation(self.shift) @ self.start.basis), slip(self.slip)]
        chosen += _ring_jolts.steps(self.jolts[1], self.shift)
        if self.twist.any():
            chosen.append(step(kernels.TWIST, 4 * self.twist))
        if apertures:
            chosen.append(step(kernels.LIMIT, np.linalg.inv(self.start.basis)[::2], self.limit))
        return chosen

    def lenses(self) -> list[Part]:
        return [entry.part for entry in self.entries if entry.part and entry.role == "lens"]

    def bare(self) -> "Reduction":
        """With lenses that do nothing."""
        entries = [e._replace(steps=[]) if e.role == "lens" else e for e in self.entries]
        return self._replace(entries=entries)

    def station(self, position: int) -> Station | None:
        """That of the lens at this position."""
        lenses = (entry for entry in self.entries if entry.role == "lens")
        return next((e.station for e in lenses if e.part and e.part.position == position), None)

    def with_lens(self, name: str, element: Any, reference: Any) -> "Reduction":
        """With this thin element wherever the named lens is."""
        entries = list(self.entries)
        for k, (role, _, part, station) in enumerate(entries):
            if role == "lens" and part and station and part.name == name:
                steps = _kicks.lens(element, station, reference)
                entries[k] = Entry(role, steps, part._replace(element=element), station)
        return self._replace(entries=entries)


def normal_basis(turn: Array) -> Array:
    """Normalised coordinates. A plane that does not turn keeps its own."""
    try:
        return normal_modes(turn).matrix
    except Unstable:
        stand_in = rotation([0.2, 0.3])
        for k in (slice(0, 2), slice(2, 4)):
            if abs(np.trace(turn[k, k])) < 2 - 1e-9:
                stand_in[k, k] = turn[k, k]
        return normal_modes(stand_in).matrix


def reduce(skeleton: Skeleton, placed: list[str]) -> Reduction:
    """``placed`` has the user's name for each position of the lattice."""
    source, end = skeleton.source, len(skeleton.origins)
    parts = {i: part._replace(name=placed[part.position]) for i, part in skeleton.parts.items()}
    cuts = [0, *(i for i, part in parts.items() if part.kind != "aperture"), end]
    normal = normal_basis(skeleton.matrices[1, end])
    stretches: list[Stretch] = []
    for start, stop in pairwise(cuts):
        matrix, change = skeleton.stretch(start, stop)
        chromatic = -SYMPLECTIC @ np.linalg.solve(matrix, change)
        here = normal @ np.linalg.inv(skeleton.matrices[1, start])
        stretches.append(Stretch(matrix, chromatic, here, at_kick=bool(stretches)))
    stations = [
        Station(each.basis, skeleton.orbit[i]) for each, i in zip(stretches, cuts, strict=False)
    ]

    entries, slipped = [], skeleton.orbit[0, :, -1]
    for k, (start, stop) in enumerate(pairwise(cuts)):
        station = stations[k]
        if k:
            if parts[start].kind == "rf":
                entries.append(Entry("optics", [slip(station.orbit[:, -1] - slipped)]))
                slipped = station.orbit[:, -1]
            entries.append(
                Entry(
                    parts[start].kind, _steps(parts[start], station, source), parts[start], station
                )
            )
        passed = [i for i in range(start, stop) if i in parts and parts[i].kind == "aperture"]
        if passed and "XS_FLAG_IGNORE_LOCAL_APERTURE" not in source._tracker.flags:
            rows = [_positions(skeleton, start, i, station) for i in passed]
            pipes = [
                _kicks.apertures(parts[i].element, each)
                for i, each in zip(passed, rows, strict=True)
            ]
            entries.append(Entry("aperture", screened([each for group in pipes for each in group])))
        if k + 1 < len(stations):
            entries.append(Entry("optics", stretches[k].steps(stations[k + 1].basis)))
    rest = np.append(skeleton.orbit[end, :, -1] - slipped, [0, 0])
    thick = any(getattr(each, "isthick", False) for each in source.inventory.elements.values())
    limited = thick and "XS_FLAG_IGNORE_GLOBAL_APERTURE" not in source._tracker.flags
    return Reduction(
        entries, stretches[-1], rest, stations[0], source._limit if limited else np.inf
    )


def _steps(part: Part, station: Station, source: Any) -> list[Step]:
    if part.kind == "field":
        about_orbit = station.axis(None, *station.orbit[0, [0, 2]])
        return multipole(about_orbit, source._chi * part.element)
    if part.kind == "lens":
        return _kicks.lens(part.element, station, source._reference)
    return _kicks.rf(part.element, part.weight, part.s, station, source._reference, source.length)


def _positions(skeleton: Skeleton, start: int, stop: int, station: Station) -> Array:
    """x and y at ``stop``, by the station's coordinates, p and 1."""
    onward = skeleton.stretch(start, stop)[0] @ np.linalg.inv(station.basis)
    return np.column_stack([onward, skeleton.orbit[stop, 1, :4], skeleton.orbit[stop, 0, :4]])[::2]
