"""The one place that reads a user's line. All else works on the ``Lattice`` that it gives.

A lattice owns copies of the elements, so the user's line is never tracked, and never changed.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import xobjects as xo
import xtrack as xt

from ... import _checks
from ..._checks import Array
from ...elements import MHLens, MHRotation, MHRoundLens
from .. import xsuite
from . import _inventory
from ._lines import composed, require_line
from ._model import COORDINATES, ZETA, Model, Placed
from ._particles import XtrackBunch, make_particles, read_particles

LENSES = MHLens, MHRoundLens

_KEPT = 4  # lattices that each thread remembers
_FROZEN = "zeta", *xt.Particles.part_energy_varnames()
_LINEAR_MODES = "linear_fixed_qs", "linear_fixed_rf"
_memory = threading.local()


def read(line: xt.Line, *, energy: bool = False) -> Lattice:
    """The line as it is now, with a warning of what is left out. ``energy``: see ``Inventory``."""
    line = composed(require_line(line))
    if line.enable_time_dependent_vars:
        raise ValueError(
            "the line changes in time: turn enable_time_dependent_vars off for this call, and set "
            "t_turn_s to the moment that you want"
        )
    kept = _memory.__dict__.setdefault("lattices", OrderedDict())
    if (key := (xsuite.state_of(line), energy)) not in kept:
        kept[key] = Lattice(line, energy)
        if len(kept) > _KEPT:
            kept.popitem(last=False)
    kept.move_to_end(key)
    _checks.warn(*kept[key].omissions())
    return kept[key]


class Lattice(Model):
    """What a single particle sees of a line. It belongs to the thread that read it.

    Attributes:
        inventory: The elements.
        line: A line of them, which each use sets up afresh.
    """

    _advice = "mh.fast_ring and Ring.fast() are many times faster"

    def __init__(
        self,
        source: xt.Line,
        energy: bool = False,
        knobs: bool = False,
        tracker: xsuite.TrackerSettings | None = None,
    ) -> None:
        self._tracker = tracker or xsuite.tracker_of(source)
        context = self._tracker.context
        self.context = context if isinstance(context, xo.ContextCpu) else xo.context_default
        self.inventory = _inventory.Inventory(source, self.context, energy)
        self._reference = source.particle_ref.copy(_context=xo.context_default)
        self._limit = source.config.get("XTRACK_GLOBAL_XY_LIMIT") or np.inf
        self._measured = {}
        self._live_space_charge = tuple(self.inventory.live_space_charge)
        self._settings = _settings(source, self.inventory.radiates)
        copies = self.inventory.elements.items()
        self._as_set = {name: each.copy() for name, each in copies if isinstance(each, LENSES)}
        placed = enumerate(zip(source.element_names, self.inventory.names, strict=True))
        self._lenses = [
            Placed(i, name, self._as_set[own]) for i, (name, own) in placed if own in self._as_set
        ]
        self._segments = [
            (each, each.longitudinal_mode, each.voltage_rf.copy())
            for each in self.inventory.elements.values()
            if isinstance(each, xt.LineSegmentMap)
        ]
        self.line = self._build(self.inventory.elements, self.inventory.names)
        self.set_up(rf=True)
        if (
            self.inventory.probe_unknown(self._reference, self._through)
            or self.inventory.longitudinal
            or knobs
        ):
            variables = xsuite.variables_of(source, self.inventory.kept()) if knobs else None
            self.line = self._build(self.inventory.elements, self.inventory.names, variables)

    def _build(
        self,
        elements: dict[str, xt.BeamElement],
        names: list[str],
        variables: xsuite.Variables | None = None,
    ) -> xt.Line:
        """A line with this lattice's settings. Its kernel is xtrack's own, or from our cache."""
        elements, names = dict(elements), list(names)
        prebuilt = self._settings == dict(xt.Line().config) and not self.context.openmp_enabled
        prebuilt &= not self.inventory.longitudinal and xsuite.are_prebuilt(elements.values())
        if not prebuilt:  # a rotation by nothing, which takes the line through the cache
            elements["||mhlens"] = MHRotation(0.0, _buffer=self.inventory.buffer)
            names.append("||mhlens")
        line = xt.Line(env=xsuite.environment(elements, variables), element_names=names)
        line.particle_ref = self._reference.copy()
        line.config.clear()
        line.config.update(self._settings)
        xsuite.start_tracker(
            line, _buffer=self.inventory.buffer, compile=False, extra_headers=self._tracker.headers
        )
        return line

    def omissions(self) -> Iterator[str]:
        if left_out := self.inventory.left_out:
            kinds = "; ".join(f"{kind} ({listed(names)})" for kind, names in left_out.items())
            yield f"single-particle analyses leave out the line's {kinds}"
        if self.inventory.damping:
            yield (
                f"{listed(self.inventory.damping)} damps or excites the motion, and is kept: tunes "
                "and verdicts on chaos assume motion that does neither"
            )

    def set_up(
        self, rf: bool, lenses: bool = True, apertures: bool = True, slip: bool = False
    ) -> None:
        """Choose what acts. Without ``rf`` or ``slip``, zeta is held if anything depends on it."""
        for name, lens in self._as_set.items():
            self.inventory.elements[name].strength = lens.strength if lenses else 0.0
        for segment, mode, voltage in self._segments:  # the flag below leaves their RF on
            if mode in _LINEAR_MODES:
                xsuite.set_longitudinal_mode(segment, mode if rf else "frozen")
            else:
                segment.voltage_rf[:] = voltage if rf else 0
        if self.inventory.longitudinal:
            held = () if rf else _FROZEN[1:] if slip else _FROZEN
            self.line.config.update({f"FREEZE_VAR_{name}": name in held for name in _FROZEN})
        flags = self.line.tracker.track_flags
        flags.XS_FLAG_KILL_CAVITY_KICK = not rf or xsuite.KILL_FLAG in self._tracker.flags
        for name in xsuite.APERTURE_FLAGS:
            setattr(flags, name, name in self._tracker.flags or not apertures)

    def twiss(self, *, lenses: bool = True, **options: object) -> xt.TwissTable:
        """xtrack's 4d twiss."""
        self.set_up(rf=False, lenses=lenses, apertures=False, slip=True)
        with np.errstate(all="ignore"), xsuite.unseeded(self.line):
            # xtrack's own check spans six dimensions, and a LineSegmentMap without RF fails it.
            return self.line.twiss(method="4d", matrix_stability_tol=2, **options)

    def particles(self, z: Array) -> xt.Particles:
        xsuite.seed(particles := make_particles(self._reference, z, self.context), self.line)
        return particles

    def along(self, z: Array) -> Array:
        """Once round with no RF, lenses or apertures: z in shape (6, elements + 1, particles)."""

        def recorded(slip: bool) -> Array:
            self.set_up(rf=False, lenses=False, apertures=False, slip=slip)
            self.line.track(self.particles(z), turn_by_turn_monitor="ONE_TURN_EBE")
            record, self.line.tracker.record_last_track = self.line.record_last_track, None
            found = np.array([getattr(record, name).T for name in COORDINATES])
            return np.where(record.state.T > 0, found, np.nan)[:, : len(self.inventory.names) + 1]

        return self._with_slip(recorded)

    def _with_slip(self, track: Callable[[bool], Array]) -> Array:
        """Where zeta is held for the elements that depend on it, it comes from a second pass."""
        z = track(False)
        if self.inventory.longitudinal:
            z[ZETA] = track(True)[ZETA]
        return z

    def edited(
        self, elements: dict[str, xt.BeamElement], names: list[str] | None = None
    ) -> Lattice:
        """The same ring with these elements in place of their namesakes, perhaps in a new order."""
        edited = Lattice(self.plain_line(elements, names), tracker=self._tracker)
        edited._live_space_charge = self._live_space_charge
        return edited

    def plain_line(
        self, elements: dict[str, xt.BeamElement] | None = None, names: list[str] | None = None
    ) -> xt.Line:
        """Such a ring as a line with no tracker, which shares this lattice's elements."""
        self.set_up(rf=True)
        line = xt.Line(self.inventory.elements | (elements or {}), names or self.inventory.names)
        line.particle_ref = self._reference.copy()
        line.config.clear()
        line.config.update(self._settings)
        return line

    def _launch(self, z: Array, rf: bool) -> XtrackBunch:
        return XtrackBunch(self.particles(z), partial(self._track, rf, True))

    def _trial(self, z: Array, rf: bool = False) -> XtrackBunch:
        return XtrackBunch(self.particles(z), partial(self._track, rf, False))

    def _pass(
        self, z: Array, stop: int | None, *, rf: bool, lenses: bool, slip: bool = False
    ) -> Array:
        if stop == 0:
            return z.copy()

        def passed(free: bool) -> Array:
            self.set_up(rf, lenses, apertures=False, slip=free)
            self.line.track(particles := self.particles(z), ele_stop=stop)
            return read_particles(particles)

        return self._with_slip(passed) if slip else passed(False)

    def _track(self, rf: bool, apertures: bool, particles: xt.Particles, **options: object) -> None:
        self.set_up(rf, apertures=apertures)
        self.line.track(particles, **options)

    def _through(self, particles: xt.Particles, position: int) -> None:
        xsuite.seed(particles, self.line)
        self.line.track(particles, ele_start=position, num_elements=1)

    def _require_steady_rf(self) -> None:
        if cause := self.unsteady_rf():
            raise ValueError(cause)

    def unsteady_rf(self) -> str:
        """Why one turn with RF differs from the next, if it does."""
        for name, cycles in self.inventory.out_of_step.items():
            return (
                f"rf=True needs RF that repeats each turn, and {name!r} runs in absolute time "
                f"at {cycles:.9g} periods a turn"
            )
        return ""

    @cached_property
    def length(self) -> float:
        return float(self.line.get_length())


def listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(map(repr, names[:3]))
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3} more"


def _settings(line: xt.Line, radiates: bool) -> dict[str, object]:
    """The line's compile-time settings, less its radiation and what it has frozen of zeta."""
    dropped = {f"FREEZE_VAR_{name}" for name in _FROZEN}
    settings = {k: v for k, v in line.config.items() if v is not False and k not in dropped}
    settings |= {"XFIELDS_BB3D_NO_BEAMSTR": True, "XFIELDS_BB3D_NO_BHABHA": True}
    return settings if radiates else settings | {"XTRACK_MULTIPOLE_NO_SYNRAD": True}
