"""A ring reduced to its nonlinear kicks and the optics between them."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from scipy.constants import c as LIGHT

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..lattice.reading import (
    DELTA,
    Lattice,
    composed,
    digest,
    fingerprint,
    listed,
    measure_optics,
    normal_modes,
    read,
    require_line,
)
from ..lattice.ring import changed
from ..maps import Tick, run_blocks, steps
from ._bunch import CollectiveBunch, FastBunch
from ._check import REFUSED, Check, momentum_range, orbit_complaints, worst
from ._choice import choose
from ._original import IN_XTRACK, Original
from ._particles import put, take
from ._reduced import ReducedRing
from ._reduction import AnySteps, Reduction, Switches
from ._skeleton import with_quick_bends
from .steps import CollectiveStep, Station, kind_of, table


def fast_ring(line: xt.Line, emittance: float | tuple[float, float]) -> "FastRing":
    """Reduce a line to a symplectic six-dimensional model that tracks hundreds of times faster.

    Lenses, cavities, wires, frozen space charge, beam-beam kicks and every multipole beyond the
    quadrupole become thin kicks. Between them lie the linear optics about the closed orbit, which
    xtrack measures, with coupling, dispersion to second order, chromaticity and slip. The nonlinear
    terms of drifts, bends and fringes are fitted as symplectic kicks (Irwin, SSC-228, 1989), to the
    lowest order with which orbits out to 12 sigma agree with xtrack's.

    ``FastRing.check`` covers 3 sigma. An analysis that goes beyond it, in amplitude or momentum, or
    with another lens or tune, first tracks a few short orbits there in xtrack. Where they differ,
    it flags its rows or warns.

    Three models are tried, the cheapest first: those terms' effect on the tunes alone, their
    second-order terms in each stretch between two kicks, and those with the third-order ones. IOTA
    needs the second, since its bends' terms act together with its sextupoles. The check also tracks
    starts on either side of the apertures' edge.

    Args:
        line: A line, with or without our elements; a ``Ring``; or a fast ring, which is made again
            if its emittance is another. Later changes to the line are not seen.
        emittance: Geometric rms, in m rad: one number, or (x, y). It gives the sigma of the fit
            and the check.

    Returns:
        The model, which stands wherever a line does in an analysis. A ``PhysicsWarning`` names any
        element of which it has only the linear part, and the likely cause if a tune is more than
        1e-4 from xtrack's.

    Raises:
        ValueError: If a tune is more than 0.01 from xtrack's.

    Example:
        >>> line = mh.demo_ring(2.28, 2.31)
        >>> line.insert("sextupole", xt.Multipole(knl=[0, 0, 1.0]), at=3.0)
        >>> fast = mh.fast_ring(line, 1e-7)
        >>> aperture = mh.dynamic_aperture(fast, 1e-7, turns=10_000)
        >>> print(fast.passed, aperture["status"].iloc[-1])
        True beyond_scan
    """
    emittances = _checks.emittances(emittance)
    if not isinstance(line, FastRing):
        return FastRing(line, emittances)
    if emittances == line.emittance:
        return line
    with IN_XTRACK:
        anew = type(line)(line._original.lattice.plain_line(), emittances, _like=line)
    return anew._turned(line._original.shift) if line._original.shift.any() else anew


class FastRing(ReducedRing, Summary):
    """What ``fast_ring`` returns. It never changes: ``with_lens`` and ``with_tunes`` give new ones.

    Attributes:
        emittance: The (x, y) for which it was fitted and checked, in m rad.
        max_delta: The largest ``|delta|`` at which the tunes of small orbits are within 1e-4 of
            xtrack's, and the slip within 2%, with no lenses. A start beyond it gets a
            ``PhysicsWarning``.
        linearised: The names of the elements of which it has only the linear part.
    """

    _rich = False  # whether it has aberrations even if its present lens does not need them
    _vouches = True  # whether it checks itself where it is used

    def __init__(
        self,
        line: xt.Line,
        emittance: float | tuple[float, float],
        *,
        _stops: Sequence[int] = (),
        _like: "FastRing | None" = None,
    ) -> None:
        self.emittance = _checks.emittances(emittance)
        line = composed(require_line(line))
        given = Lattice(line, tracker=_like._original.base.tracker) if _like else read(line)
        self._placed: list[str] = _like._placed if _like else list(line.element_names)
        self._source: str = _like._source if _like else fingerprint(line)
        lattice = with_quick_bends(given, own=True)
        chosen = choose(lattice, self._placed, self.emittance, list(_stops), self._rich)
        super().__init__(chosen.reduction, _like or given)
        self._check: Check = chosen.check
        self._original: Original = chosen.check.original
        self._suspects, self._unsteady = chosen.suspects, lattice.unsteady_rf()
        bare, frame = ReducedRing(self._reduction.bare(), lattice), self._check.frame
        self.max_delta: float = momentum_range(bare, chosen.bare, frame)
        self._lacks = list(self._omissions(lattice))
        self._lacks += orbit_complaints(bare, chosen.bare, frame, self._suspects)
        if self._has_apertures:
            self._lacks += self._check.aperture_complaints()
        if worst(self.check) > REFUSED:
            raise ValueError(self._complaints[0])
        _checks.warn(*self._complaints)

    @property
    def check(self) -> pd.DataFrame:
        """A row per orbit that is tracked for 192 turns beside xtrack, with no apertures.

        The columns are its start x and y in rms sizes, delta and rf; dqx and dqy, its tunes less
        xtrack's; ddelta, the largest difference of delta over its amplitude; distance, that in
        phase space after one turn, in rms sizes; and status: "ok", "differs", or "chaotic" or
        "lost" if it tells nothing. With another lens or tunes, they are tracked at first need.
        """
        return self._check.core.copy()

    @property
    def passed(self) -> bool:
        """Whether ``check`` and the apertures' edges agree with xtrack, and nothing is left out."""
        return not self._complaints

    @property
    def tunes(self) -> tuple[float, float]:
        """The fractional tunes of small orbits, with our lenses off."""
        return normal_modes(measure_optics(self).turn).tunes

    def with_tunes(self, qx: float | None = None, qy: float | None = None) -> "FastRing":
        """The same ring at other tunes, with no new reduction.

        The phase is added at the line's start, so beta, dispersion and the phases between the
        kicks stay as they are. Quadrupoles would change those a little too.

        Args:
            qx: The horizontal tune with our lenses off, or its fraction. By default it stays.
            qy: The vertical one.

        Returns:
            A new fast ring.
        """
        wanted = zip(("qx", "qy"), (qx, qy), self.tunes, strict=True)
        change = np.array(
            [0 if new is None else _checks.real(name, new) - old for name, new, old in wanted]
        )
        return self._turned(change - np.rint(change))

    def with_lens(self, name: str | None = None, **parameters: Any) -> "FastRing":
        """The same ring with other values in a lens, with no new reduction or compilation.

        Args:
            name: The lens's, if there are several. It is ours, a ``NonLinearLens`` or an ``Elens``.
            **parameters: Arguments of its class, such as ``strength``, ``scale`` or ``force``. With
                a new force, ``centre`` is by default that force's fixed point.

        Returns:
            A new fast ring.
        """
        held = {part.name: part.element for part in self._reduction.parts("lens")}
        if name is None and len(held) != 1:
            raise ValueError(f"name the lens: this ring holds {listed(list(held)) or 'none'}")
        name = next(iter(held)) if name is None else _checks.choice("name", name, held)
        return self._with_elements({name: changed(held[name], parameters)})

    def track(self, particles: xt.Particles, num_turns: int = 1, *, rf: bool = True) -> None:
        """Track whole turns in place, as ``line.track`` does.

        A particle that is lost gets the state 0, the turn of its loss as ``at_turn``, and NaN as
        its x, px, y, py and zeta. The particles' clock, ``time_s``, is read and advanced.

        Args:
            particles: Of the reference's species, at the line's start, on a CPU context.
            num_turns: How many.
            rf: Whether the cavities are on.
        """
        turns, rf = _checks.integer("num_turns", num_turns), _checks.flag("rf", rf)
        alive, z = take(particles, self._reference)
        lived, clock = np.zeros(len(alive), np.int64), float(particles.time_s)
        timed = ReducedRing(self._reduction.at_time(clock), self) if clock else self
        self._admit(z, rf)
        self._vouch(z, rf, of_tunes=False)

        def job(rows: slice, tick: Tick) -> None:
            bunch = timed._bunch(z[:, rows], Switches(rf), slips=True)
            for step in steps(turns, self._stride):
                bunch.advance(step)
                tick(step)
            z[:, rows], lived[rows] = bunch.read(), bunch.turns_lived

        run_blocks(job, len(alive), turns, block=self._block, threaded=True)
        put(particles, alive, z, lived)
        period = self._reduction.start.circumference / (self._reference.beta0[0] * LIGHT)
        particles.time_s = clock + turns * period

    def _rows(self) -> Rows:
        kicks = sum(bool(entry.part and entry.steps) for entry in self._reduction.entries)
        verdict, apart = "passed" if self.passed else "failed", worst(self.check)
        rows = {
            "kicks": str(kicks),
            "check": verdict + (f", with tunes within {apart:.0e} of xtrack's" if apart else ""),
            "emittance": "{:.4g}, {:.4g} m rad".format(*self.emittance),
            "max_delta": f"{self.max_delta:.2g}",
        }
        if self.linearised:
            rows["linearised"] = listed(list(self.linearised))
        return rows

    @cached_property
    def _complaints(self) -> list[str]:
        return [*self._check.core_complaints(self._suspects), *self._lacks]

    def _omissions(self, lattice: Lattice) -> Iterator[str]:
        """What it lacks of the line's elements."""
        elements = lattice.inventory.elements
        kinds = {name: kind_of(element) for name, element in elements.items()}
        refused = [
            name
            for name, element in elements.items()
            if (kind := table().get(type(element).__name__)) and kind.role in ("lens", "kick")
        ]
        suspect = dict.fromkeys([*lattice.inventory.nonlinear, *refused])
        self.linearised: list[str] = [name for name in suspect if not kinds[name]]
        self._held = tuple(name for name in lattice.inventory.longitudinal if not kinds[name])
        if self.linearised:
            yield (
                f"the fast ring has only the linear part of {listed(self.linearised)}: no "
                "nonlinear kick, and no loss"
            )
        if self._held:
            yield (
                f"the fast ring holds zeta at 0 in {listed(list(self._held))}, so it tracks "
                "without RF only"
            )
        omitted: dict[str, list[str]] = {}
        for name, kind in kinds.items():
            if kind and kind.omits and (what := kind.omits(elements[name])):
                omitted.setdefault(what, []).append(name)
        for what, names in omitted.items():
            yield f"the fast ring leaves out {what} of {listed(names)}"

    def _changed(self, reduction: Reduction, original: Original) -> "FastRing":
        twin = copy.copy(self)
        twin._reduction, twin._original, twin._measured = reduction, original, {}
        model = ReducedRing(reduction, twin)
        model._unsteady = self._unsteady
        twin._check = Check(model, original, self._check.frame)
        vars(twin).pop("_complaints", None)
        return twin

    def _turned(self, tunes: Array) -> "FastRing":
        reduction = self._reduction._replace(shift=self._reduction.shift + tunes)
        return self._changed(reduction, self._original.changed(shift=tunes))

    def _with_element(self, name: str, element: xt.BeamElement) -> "FastRing":
        """For a search: ``_unchecked``, with this thin element in the place of the named lens."""
        return self._unchecked()._with_elements({name: element})

    def _with_elements(self, elements: Mapping[str, xt.BeamElement]) -> "FastRing":
        """With these thin elements in the places of the lenses or kicks of their names."""
        reduction = self._reduction.with_elements(elements)
        parts = [part for part in reduction.parts("lens", "kick", "stop") if part.name in elements]
        original = self._original.changed({part.position: part.element for part in parts})
        twin = self._changed(reduction, original)
        twin._lenses = [
            each._replace(element=elements.get(each.name, each.element)) for each in self._lenses
        ]
        return twin

    def _together(
        self,
        z: Array,
        monitor: CollectiveStep,
        instead: Mapping[int, Callable[[Station], AnySteps]],
        last: AnySteps = (),
        *,
        rf: bool = True,
        threads: int = 1,
    ) -> CollectiveBunch:
        """A bunch whose particles act on each other.

        Args:
            z: Its ``COORDINATES``.
            monitor: What is recorded at the end of each turn.
            instead: Makes the steps for some positions of the line, where the ring has a thin kick
                or one of its ``_stops``.
            last: Steps before the monitor, for the station ``_start``, such as an anti-damper.
            rf: Whether the cavities are on.
            threads: At most.
        """
        self._admit(z, rf)
        turn = self._reduction.steps(Switches(rf), instead)
        return CollectiveBunch(z, [*turn, *last, monitor], self._start, threads)

    @property
    def _start(self) -> Station:
        return self._reduction.start

    def _unchecked(self) -> "FastRing":
        """The same ring, which like all that is made from it never asks xtrack. For searches."""
        twin = copy.copy(self)
        twin._vouches, twin._programs = False, self._programs
        return twin

    def _identity(self) -> dict[str, Any]:
        parts = self._reduction.parts("lens")
        parts += [p for p in self._reduction.parts("kick") if p.position in self._original.elements]
        return {
            "line": self._source,
            "fast": list(self.emittance),
            "lenses": digest([part.element.to_dict() for part in parts]),
            "shift": self._original.shift.tolist(),
        }

    def _launch(self, z: Array, rf: bool) -> FastBunch:
        self._admit(z, rf)
        vouch = partial(self._vouch, z.copy(), rf) if self._vouches else None
        return self._bunch(z, Switches(rf), rf, vouch)

    def _admit(self, z: Array, rf: bool) -> None:
        if rf:
            self._require_steady_rf()
        if np.count_nonzero(abs(z[DELTA]) > self.max_delta) > 0.01 * z.shape[1]:
            _checks.warn(
                f"this fast ring has xtrack's tunes and slip up to |delta| = {self.max_delta:.2g} "
                "only, and particles start beyond that"
            )

    def _vouch(self, z: Array, rf: bool, of_tunes: bool) -> None:
        """Warn if it differs from xtrack where these orbits start."""
        if self._vouches:
            _checks.warn(*self._check.complaint(z, rf, of_tunes))


class ThoroughRing(FastRing):
    """For a lens that will be made much stronger than it is when the ring is checked."""

    _rich = True
