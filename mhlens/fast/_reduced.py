"""A reduction as a model that tracks."""

from collections.abc import Callable
from typing import Any

import xtrack as xt

from .._checks import Array
from ..lattice.reading import Model, Placed, listed
from ._bunch import FastBunch
from ._driver import Program
from ._reduction import Reduction, Switches

_STEP_TIME = 1e-9  # seconds, about, for one particle


class ReducedRing(Model):
    """A fast ring without its check.

    Args:
        reduction: Its turn.
        like: The model from which it has its reference particle, its limit and its lenses.
    """

    _block, _stride, _threaded = 1024, 4096, True
    _advice = "Fewer orbits or turns would be faster"
    _orbit_doubt = 3e-9  # xtrack's models of a bend differ by about a nanometre
    _unsteady = ""  # why one turn with RF differs from the next
    _held: tuple[str, ...] = ()  # elements that depend on zeta or change delta, and have no step

    def __init__(self, reduction: Reduction, like: Model) -> None:
        self._reference: xt.Particles = like._reference
        self._limit: float = like._limit
        self._lenses: list[Placed] = like._lenses
        self._live_space_charge = like._live_space_charge
        self._reduction, self._measured = reduction, {}
        self._programs: dict[Switches, Program] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    @property
    def _seconds_per_turn(self) -> float:  # type: ignore[override]
        program = self._program(Switches(rf=True))
        return _STEP_TIME * max(len(program.passes), len(program.coefficients) / 16)

    @property
    def _has_apertures(self) -> bool:
        return any(entry.role == "aperture" for entry in self._reduction.entries)

    def _program(self, switches: Switches) -> Program:
        if switches not in self._programs:
            self._programs[switches] = Program.of(self._reduction.steps(switches))
        return self._programs[switches]

    def _bunch(
        self, z: Array, switches: Switches, slips: bool, vouch: Callable[[bool], None] | None = None
    ) -> FastBunch:
        start = self._reduction.start
        return FastBunch(z, self._program(switches), start, slips, self._has_apertures, vouch)

    def _launch(self, z: Array, rf: bool) -> FastBunch:
        return self._bunch(z, Switches(rf), slips=rf)

    def _trial(self, z: Array, rf: bool = False) -> FastBunch:
        return self._bunch(z, Switches(rf, apertures=False), slips=rf)

    def _pass(
        self, z: Array, stop: int | None, *, rf: bool, lenses: bool, slip: bool = False
    ) -> Array:
        station = None if stop is None else self._reduction.station(stop)
        if stop is not None and station is None:
            return z.copy()  # the start
        off = () if lenses else tuple(each.position for each in self._lenses)
        bunch = self._bunch(z, Switches(rf, False, off, stop), slips=rf or slip)
        bunch.advance(1)
        return bunch.read(station)

    def _require_steady_rf(self) -> None:
        if self._held:
            raise ValueError(
                f"a fast ring cannot track {listed(list(self._held))} with RF, since it depends "
                "on zeta or changes delta: use the line"
            )
        if self._unsteady:
            raise ValueError(self._unsteady)
