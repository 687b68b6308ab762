"""A ring reduced to its nonlinear kicks and the linear optics between them."""

import copy
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..lattice.reading import (
    DELTA,
    Lattice,
    Model,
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
from . import _check, _kicks, _skeleton
from ._aberrations import Aberrations
from ._bunch import FastBunch, put, take
from ._reduction import Reduction, reduce
from ._ring_steps import Program

_STEP_TIME = 1e-9  # seconds, about, for one particle


def fast_ring(line: xt.Line, emittance: float | tuple[float, float]) -> "FastRing":
    """Reduce a line to a symplectic six-dimensional model that tracks hundreds of times faster.

    Lenses, cavities and every multipole beyond the quadrupole become thin kicks. Between them lie
    the linear optics about the closed orbit, which xtrack measures, with coupling, dispersion to
    second order, chromaticity and slip. What drifts, bends and fringes add to the tunes is fitted
    as one more rotation. A few orbits are then tracked beside xtrack: see ``FastRing.check``. If a
    tune is more than 1e-4 off, their other terms up to the third order are fitted too.

    Args:
        line: A line, with or without our elements, or a ``Ring``. Later changes to it are not seen.
        emittance: Geometric rms, in m rad: one number, or (x, y). The model is fitted and checked
            out to 3 sigma of this beam.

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
        >>> aperture = mh.design.dynamic_aperture(fast, 1e-7, turns=10_000)
        >>> print(fast.passed, aperture["status"].iloc[-1])
        True beyond_scan
    """
    return line if isinstance(line, FastRing) else FastRing(line, emittance)


class FastRing(Model, Summary):
    """What ``fast_ring`` returns. It never changes: ``with_lens`` and ``with_tunes`` give new ones.

    Attributes:
        emittance: The (x, y) for which it was fitted and checked, in m rad.
        check: A row per orbit that was tracked for 192 turns beside xtrack, with no apertures: its
            start x and y in rms sizes, delta and rf; dqx and dqy, its tunes less xtrack's; ddelta,
            the largest difference of delta over its amplitude; distance, that in phase space after
            one turn, in rms sizes; and status: "ok", "differs", or "chaotic" or "lost" if it tells
            nothing. It is of the line as it was reduced.
        max_delta: The largest ``|delta|`` at which the tunes of small orbits are within 1e-4 of
            xtrack's, and the slip within 2%. A start beyond it gets a ``PhysicsWarning``.
        linearised: The names of the elements of which it has only the linear part.
        passed: Whether the check found no difference, and nothing is ``linearised``.
    """

    _block, _stride, _threaded = 1024, 4096, True
    _advice = "Fewer orbits or turns would be faster"
    _refined_above = _check.TRUSTED

    def __init__(self, line: xt.Line, emittance: float | tuple[float, float]) -> None:
        self.emittance = _checks.emittances(emittance)
        lattice = read(line := require_line(line))
        self._reference, self._limit, self._lenses = (
            lattice._reference,
            lattice._limit,
            lattice._lenses,
        )
        placed = list(composed(line).element_names)
        self._source, self._tune_shift = fingerprint(line), np.zeros(2)
        self._unsteady, self._unmodelled = lattice.unsteady_rf(), lattice.inventory.longitudinal
        exact = _skeleton.with_quick_bends(lattice)
        skeleton = _skeleton.Skeleton(exact)
        self._set(reduce(skeleton, placed))
        start, turn = self._reduction.start, skeleton.matrices[1, -1]
        gauge = _check.Gauge(start.orbit, start.basis, turn, self.emittance)
        bare = _skeleton.without_lenses(exact)
        self._fit(bare, gauge)
        self.check: pd.DataFrame = self._differences(exact, gauge)
        if _check.worst(self.check) > self._refined_above:
            self._refine(exact, bare, gauge)
        fitted = self._changed(self._reduction.bare())
        self.max_delta: float = _check.momentum_range(fitted, bare, gauge)
        orbit_error = _check.orbit_error(fitted, bare, gauge)
        self._judge(lattice, skeleton.suspects(gauge.matrix), orbit_error)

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
        change -= np.rint(change)
        moved = self._reduction._replace(shift=self._reduction.shift + change)
        return self._changed(moved, _tune_shift=self._tune_shift + change)

    def with_lens(self, name: str | None = None, **parameters: Any) -> "FastRing":
        """The same ring with other values in a lens, with no new reduction or compilation.

        Args:
            name: The lens's, if there are several. It is ours, a ``NonLinearLens`` or an ``Elens``.
            **parameters: Arguments of its class, such as ``strength``, ``scale`` or ``force``. With
                a new force, ``centre`` is by default that force's fixed point.

        Returns:
            A new fast ring.
        """
        held = {part.name: part.element for part in self._reduction.lenses()}
        if name is None and len(held) != 1:
            raise ValueError(f"name the lens: this ring holds {listed(list(held)) or 'none'}")
        name = next(iter(held)) if name is None else _checks.choice("name", name, held)
        return self._with_element(name, changed(held[name], parameters))

    def track(self, particles: xt.Particles, num_turns: int = 1, *, rf: bool = True) -> None:
        """Track whole turns in place, as ``line.track`` does.

        A particle that is lost gets the state 0, the turn of its loss as ``at_turn``, and NaN as
        its x, px, y, py and zeta.

        Args:
            particles: Of the reference's species, at the line's start, on a CPU context.
            num_turns: How many.
            rf: Whether the cavities are on.
        """
        turns, rf = _checks.integer("num_turns", num_turns), _checks.flag("rf", rf)
        alive, z = take(particles, self._reference)
        lived = np.zeros(len(alive), int)

        def job(rows: slice, tick: Tick) -> None:
            bunch = self._launch(z[:, rows], rf)
            for step in steps(turns, self._stride):
                bunch.advance(step)
                tick(step)
            z[:, rows], lived[rows] = bunch.read(), bunch.turns_lived

        run_blocks(job, len(alive), turns, block=self._block, threaded=True)
        put(particles, alive, z, lived)

    def _rows(self) -> Rows:
        kicks = sum(bool(entry.part and entry.steps) for entry in self._reduction.entries)
        verdict, worst = "passed" if self.passed else "failed", _check.worst(self.check)
        rows = {
            "kicks": str(kicks),
            "check": verdict + (f", with tunes within {worst:.0e} of xtrack's" if worst else ""),
            "emittance": "{:.4g}, {:.4g} m rad".format(*self.emittance),
            "max_delta": f"{self.max_delta:.2g}",
        }
        if self.linearised:
            rows["linearised"] = listed(list(self.linearised))
        return rows

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    @property
    def _seconds_per_turn(self) -> float:  # type: ignore[override]
        return _STEP_TIME * len(self._program(True, True, True).steps)

    def _set(self, reduction: Reduction) -> None:
        self._reduction, self._measured = reduction, {}
        self._programs: dict[Any, Program] = {}

    def _changed(self, reduction: Reduction | None = None, **attributes: Any) -> "FastRing":
        twin = copy.copy(self)
        twin._set(reduction or self._reduction)
        vars(twin).update(attributes)
        return twin

    def _with_element(self, name: str, element: Any) -> "FastRing":
        """With this thin element in the place of the named lens."""
        reduction = self._reduction.with_lens(name, element, self._reference)
        lenses = [
            each._replace(element=element) if each.name == name else each for each in self._lenses
        ]
        return self._changed(reduction, _lenses=lenses)

    def _fit(self, exact: Lattice, gauge: _check.Gauge) -> None:
        """Give the ring without its lenses xtrack's tunes and slip."""
        bare = self._reduction.bare()
        qx, qy, slip = _check.chromatic_terms(self._changed(bare), exact, gauge)
        twist = np.r_[qx[1:], qy[1:], 0, 0, 0]
        bare = bare._replace(shift=np.array([qx[0], qy[0]]), twist=twist, slip=bare.slip + slip)
        self._adopt(bare, exact, gauge)

    def _refine(self, exact: Lattice, without: Lattice, gauge: _check.Gauge) -> None:
        """Add jolts, which take half as long again. They stay if the check is no worse for them."""
        plain, lenses = self._reduction, self._reduction.lenses()
        bare = plain.bare()._replace(twist=np.r_[plain.twist[:-3], 0, 0, 0])
        lacking = Aberrations(without, gauge, lenses[0].position if lenses else None)
        jolts = np.zeros_like(plain.jolts)
        bare = bare._replace(jolts=jolts)
        for _ in range(2):
            jolts[0] += lacking.before(self._changed(bare))
            jolts[1] += lacking.after(self._changed(bare), bare.shift)
        self._adopt(bare, without, gauge)
        check = self._differences(exact, gauge)
        if _check.worst(check) <= max(_check.worst(self.check), _check.TRUSTED):
            self.check = check
        else:
            self._set(plain)

    def _adopt(self, bare: Reduction, exact: Lattice, gauge: _check.Gauge) -> None:
        """Take this reduction, with the detuning that it still lacks, and the lenses."""
        twist = np.r_[bare.twist[:-3], _check.detuning_terms(self._changed(bare), exact, gauge)]
        self._set(bare._replace(twist=twist, entries=self._reduction.entries))

    def _differences(self, exact: Lattice, gauge: _check.Gauge) -> pd.DataFrame:
        return _check.differences(self._changed(_unmodelled=[]), exact, gauge)

    def _judge(self, lattice: Lattice, suspects: str, orbit_error: float) -> None:
        told = list(_check.complaints(self.check, orbit_error, suspects))
        if _check.worst(self.check) > _check.REFUSED:
            raise ValueError(told[0])
        self.linearised: list[str] = lattice.inventory.nonlinear + _kicks.unmodelled(
            lattice.inventory.elements
        )
        if self.linearised:
            told.append(
                f"the fast ring has only the linear part of {listed(self.linearised)}: no "
                "nonlinear kick, and no loss"
            )
        if self._unmodelled:
            told.append(
                f"the fast ring holds zeta at 0 in {listed(self._unmodelled)}, so it tracks "
                "without RF only"
            )
        self.passed: bool = not told
        _checks.warn(*told)

    def _identity(self) -> dict[str, Any]:
        lenses = digest([part.element.to_dict() for part in self._reduction.lenses()])
        return {
            "line": self._source,
            "fast": list(self.emittance),
            "lenses": lenses,
            "shift": self._tune_shift.tolist(),
        }

    def _program(self, rf: bool, lenses: bool, apertures: bool, stop: int | None = None) -> Program:
        if (key := (rf, lenses, apertures, stop)) not in self._programs:
            off = () if lenses else [each.position for each in self._lenses]
            self._programs[key] = Program.of(self._reduction.steps(rf, apertures, off, stop))
        return self._programs[key]

    def _bunch(
        self,
        z: Array,
        rf: bool,
        lenses: bool = True,
        apertures: bool = True,
        stop: int | None = None,
    ) -> FastBunch:
        piped = any(entry.role == "aperture" for entry in self._reduction.entries)
        program = self._program(rf, lenses, apertures, stop)
        return FastBunch(z, program, self._reduction.start, self._reference.beta0[0], piped)

    def _launch(self, z: Array, rf: bool) -> FastBunch:
        if rf:
            self._require_steady_rf()
        self._mind_momentum(z[DELTA])
        return self._bunch(z, rf)

    def _mind_momentum(self, delta: Array) -> None:
        if np.count_nonzero(abs(delta) > self.max_delta) > 0.01 * len(delta):
            _checks.warn(
                f"this fast ring has xtrack's tunes and slip up to |delta| = {self.max_delta:.2g} "
                "only, and particles start beyond that"
            )

    def _trial(self, z: Array, rf: bool = False) -> FastBunch:
        return self._bunch(z, rf, apertures=False)

    def _pass(
        self, z: Array, stop: int | None, *, rf: bool, lenses: bool, slip: bool = False
    ) -> Array:
        station = None if stop is None else self._reduction.station(stop)
        if stop is not None and station is None:
            return z.copy()  # the start
        bunch = self._bunch(z, rf, lenses, False, stop)
        bunch.advance(1)
        return bunch.read(station)

    def _require_steady_rf(self) -> None:
        if self._unmodelled:
            raise ValueError(
                f"a fast ring cannot track {listed(self._unmodelled)} with RF, since it depends "
                "on zeta or changes delta: use the line"
            )
        if self._unsteady:
            raise ValueError(self._unsteady)


class ThoroughRing(FastRing):
    """For a lens that will be made much stronger than it is when the ring is checked."""

    _refined_above = -1.0
