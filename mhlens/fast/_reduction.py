"""From a skeleton and its parts to the steps of one turn."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xtrack as xt

from .._checks import Array
from ..lattice import xsuite
from ..lattice.reading import Lattice, Unstable, normal_modes
from ._skeleton import Part, Skeleton
from .steps import (
    SYMPLECTIC,
    CollectiveStep,
    Station,
    Step,
    Stretch,
    Twist,
    fused,
    global_limit,
    multipole,
    rotation,
    screened,
    slip,
    steps_of,
    twist,
)

AnySteps = Sequence[Step | CollectiveStep]

_THIN = "lens", "kick", "stop"  # the roles of places that can take any thin kick


class Switches(NamedTuple):
    """What acts in a turn."""

    rf: bool
    apertures: bool = True
    off: tuple[int, ...] = ()  # the positions of lenses that do not
    stop: int | None = None  # the position of a thin kick at which the turn ends


class Entry(NamedTuple):
    """Steps that are switched on and off, or replaced, together."""

    role: str  # "optics", "aberration", or that of a part
    steps: Sequence[Step]
    part: Part | None = None
    station: Station | None = None

    def is_on(self, switches: Switches) -> bool:
        if self.role == "rf":
            return switches.rf
        if self.role == "aperture":
            return switches.apertures
        return not (self.part and self.role == "lens" and self.part.position in switches.off)

    def is_kick_at(self, position: int | None) -> bool:
        return self.part is not None and self.role in _THIN and self.part.position == position


class Reduction(NamedTuple):
    """One turn. It starts and ends in normalised coordinates, those of ``start``."""

    entries: list[Entry]  # up to the last stretch
    last: Stretch
    slip: Array  # since the last cavity, in powers of p
    start: Station
    limit: float
    shift: Array = np.zeros(2)  # of the tunes
    twist: Twist = Twist()

    def steps(
        self, switches: Switches, instead: Mapping[int, Callable[[Station], AnySteps]] | None = None
    ) -> list[Step | CollectiveStep]:
        """``instead`` makes other steps for the parts at some positions."""
        chosen: list[Step | CollectiveStep] = []
        for entry in self.entries:
            if entry.is_kick_at(switches.stop):
                return chosen
            if instead and entry.part and entry.station and entry.part.position in instead:
                chosen += instead[entry.part.position](entry.station)
            elif entry.is_on(switches):
                chosen += entry.steps
        chosen = fused(chosen) + self.last.steps(rotation(self.shift) @ self.start.basis)
        chosen += [*slip(self.slip), *twist(self.twist)]
        return [*chosen, global_limit(self.start, self.limit)] if switches.apertures else chosen

    def parts(self, *roles: str) -> list[Part]:
        return [entry.part for entry in self.entries if entry.part and entry.role in roles]

    def station(self, position: int) -> Station | None:
        """That of the lens or other thin kick at this position."""
        return next((entry.station for entry in self.entries if entry.is_kick_at(position)), None)

    def bare(self) -> "Reduction":
        """With lenses and other thin kicks that do nothing."""
        entries = [e._replace(steps=[]) if e.role in ("lens", "kick") else e for e in self.entries]
        return self._replace(entries=entries)

    def with_elements(self, elements: Mapping[str, xt.BeamElement]) -> "Reduction":
        """With these thin elements wherever the lenses or kicks of their names are."""
        entries = list(self.entries)
        for k, (role, _, part, station) in enumerate(entries):
            if role in _THIN and part and station and part.name in elements:
                part = part._replace(element=elements[part.name])
                entries[k] = Entry(role, steps_of(part.element, station), part, station)
        return self._replace(entries=entries)

    def with_aberrations(self, steps: Sequence[Sequence[Step]]) -> "Reduction":
        """With these steps at the start of each stretch."""
        each = iter(steps)
        entries = [
            e._replace(steps=next(each)) if e.role == "aberration" else e for e in self.entries
        ]
        return self._replace(entries=entries)

    def at_time(self, time_s: float) -> "Reduction":
        """With cavities whose clock shows this time at the start of the turn."""
        entries = list(self.entries)
        for k, (role, steps, part, station) in enumerate(entries):
            if role == "rf" and steps and part and station:
                steps = steps_of(part.element, station._replace(time_s=time_s))
                entries[k] = Entry(role, steps, part, station)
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


def stretches_of(skeleton: Skeleton) -> list[Stretch]:
    """The linear optics from each cut to the next."""
    normal, stretches = normal_basis(skeleton.matrices[1, -1]), list[Stretch]()
    for start, stop in pairwise(skeleton.cuts):
        matrix, change = skeleton.stretch(start, stop)
        chromatic = -SYMPLECTIC @ np.linalg.solve(matrix, change)
        here = normal @ np.linalg.inv(skeleton.matrices[1, start])
        stretches.append(Stretch(matrix, chromatic, here, at_kick=bool(stretches)))
    return stretches


def reduce(
    skeleton: Skeleton, stretches: list[Stretch], placed: list[str], orbits: Array
) -> Reduction:
    """``placed`` has the user's name for each position of the lattice.

    ``orbits`` are some along the skeleton, which show on which side of each aperture the nonlinear
    terms of its stretch mostly arise.
    """
    source, flags = skeleton.source, skeleton.source._tracker.flags
    parts = {i: part._replace(name=placed[part.position]) for i, part in skeleton.parts.items()}
    stations = [
        Station(each.basis, skeleton.orbit[cut], source._reference, circumference=source.length)
        for each, cut in zip(stretches, skeleton.cuts, strict=False)
    ]
    entries, slipped = [], skeleton.orbit[0, :, -1]
    for k, (start, stop) in enumerate(pairwise(skeleton.cuts)):
        station = stations[k]
        if k:
            part = parts[start]
            if part.role in ("rf", "kick", "stop"):  # which may depend on zeta
                entries.append(Entry("optics", slip(station.orbit[:, -1] - slipped)))
                slipped = station.orbit[:, -1]
            station = station._replace(s=part.s, share=part.share)
            entries.append(Entry(part.role, _steps(part, station, source), part, station))
        before, after = list[Step](), list[Step]()
        for i in range(start, stop) if "XS_FLAG_IGNORE_LOCAL_APERTURE" not in flags else ():
            if i in parts and parts[i].role == "aperture":
                so_far, whole = (skeleton.beyond_linear(orbits, start, j) for j in (i, stop))
                late = np.nansum(abs(whole - so_far)) < np.nansum(abs(so_far))
                side = after if late else before
                side += steps_of(parts[i].element, _ahead(skeleton, start, i, station))
        entries += [Entry("aperture", screened(before))] if before else []
        entries.append(Entry("aberration", []))
        entries += [Entry("aperture", screened(after))] if after else []
        if k + 1 < len(stations):
            entries.append(Entry("optics", stretches[k].steps(stations[k + 1].basis)))
    rest = np.append(skeleton.orbit[-1, :, -1] - slipped, [0, 0])
    thick = any(getattr(each, "isthick", False) for each in source.inventory.elements.values())
    limit = source._limit if thick and "XS_FLAG_IGNORE_GLOBAL_APERTURE" not in flags else np.inf
    return Reduction(entries, stretches[-1], rest, stations[0], limit)


def _steps(part: Part, station: Station, source: Lattice) -> list[Step]:
    if part.role == "stop" or (part.role == "rf" and _is_killed(part.element, source)):
        return []
    if part.role == "field":
        return multipole(station.axis(None, *station.orbit[0, [0, 2]]), source._chi * part.element)
    return steps_of(part.element, station)


def _is_killed(element: xt.BeamElement, source: Lattice) -> bool:
    """Whether the user's flag turns this RF off. A segment heeds it in one mode only."""
    heeds = getattr(element, "longitudinal_mode", "linear_fixed_qs") == "linear_fixed_qs"
    return heeds and xsuite.KILL_FLAG in source._tracker.flags


def _ahead(skeleton: Skeleton, start: int, stop: int, station: Station) -> Station:
    """The station at ``stop``, in the coordinates that the block has at ``start``."""
    basis = station.basis @ np.linalg.inv(skeleton.stretch(start, stop)[0])
    return station._replace(basis=basis, orbit=skeleton.orbit[stop])
