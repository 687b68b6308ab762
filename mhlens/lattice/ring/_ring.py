"""A ring with a lens, standing in for the map."""

from collections.abc import Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from ..._summary import Rows, Summary
from ...elements import MHLens, MHRoundLens
from ...forces import Force
from ...maps import Map
from .. import xsuite
from ..reading import (
    DELTA,
    LENSES,
    OTHER,
    ROW,
    Bunch,
    LineSystem,
    Model,
    composed,
    editing,
    fingerprint,
    measure_optics,
    read,
    require_line,
    synchronous,
)
from . import _departures
from ._frame import Frame, Seat, frame, own_block
from ._invariants import Invariants, measure_invariants
from ._lenses import changed
from ._slices import slices_of


class Ring(LineSystem, Summary):
    """A line that holds one of our lenses, seen in the map's units. ``insert_lens`` returns one.

    q and p are where a particle passed the lens on the last turn and will on this one. They
    are turned into coordinates at the line's start by the linear optics, which are measured
    afresh for each call, so ``line`` and its knobs may be changed at any time. If the lens then
    no longer fits, a warning says so, and ``refit`` mends it. Analyses track a copy of
    what a single particle sees, so they fill no monitor and change nothing.

    An ``MHRoundLens`` that is placed several times along one drift or solenoid is one long lens.
    Its q and p are taken at the middle slice, and each slice has its share of the strength.

    Args:
        line: The line, for instance a saved one. It is used, not copied.
        name: The lens to look at, if there are several.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
        rf: Whether the cavities are on.
        other_amplitude: The betatron amplitude in the other plane, at the lens, in metres.
        plane: In which a round lens is fitted and seen as (q, p). By default "x", unless the lens
            fits in y alone. Another lens has its own.

    Attributes:
        knobs: The values to which ``insert_lens`` set its knobs, by name.
    """

    knobs: Mapping[str, float] = MappingProxyType({})
    _plane: str | None = None  # of a round lens
    _is_fitted = True  # False for a lens that was never meant to follow its map

    def __init__(
        self,
        line: xt.Line,
        name: str | None = None,
        *,
        delta: float = 0.0,
        rf: bool = False,
        other_amplitude: float = 0.0,
        plane: str | None = None,
    ) -> None:
        self.line = require_line(line)
        self._choose(list(_lenses(self.line)), name, delta, rf, other_amplitude)
        self._choose_plane(plane)

    def _choose(
        self, found: list[str], name: str | None, delta: float, rf: bool, other_amplitude: float
    ) -> None:
        if name is None and len(found) != 1:
            raise ValueError(f"name the lens: this line holds {sorted(found) or 'no MHLens'}")
        self.name: str = found[0] if name is None else _checks.choice("name", name, found)
        self.delta = _checks.real("delta", delta, low=-0.5, high=0.5)
        self.rf = _checks.flag("rf", rf)
        self.other_amplitude = _checks.real("other_amplitude", other_amplitude, low=0, high=1)

    def _choose_plane(self, plane: str | None) -> None:
        if isinstance(self.lens, MHLens):
            _checks.choice("plane", self.plane if plane is None else plane, [self.plane])
        elif plane is not None:
            self._plane = _checks.choice("plane", plane, ROW)
        else:
            self._plane = "y" if self._fits_in("y") and not self._fits_in("x") else "x"

    def _fits_in(self, plane: str) -> bool:
        with suppress(ValueError):  # which the first analysis will raise
            seat = self._seat(model := self._model)._replace(plane=plane)
            seen = frame(measure_optics(model, seat.position), seat, model._chi)
            return not any(_departures.of_fit(seat.lens, seen, model))
        return False

    @property
    def lens(self) -> MHLens | MHRoundLens:
        """The element. Of a long lens, it is each of the slices."""
        if (lens := _lenses(self.line).get(self.name)) is None:
            raise ValueError(f"the line no longer holds the lens {self.name!r}")
        return lens

    @property
    def force(self) -> Force:  # type: ignore[override]
        """The lens's force."""
        return self.lens.force

    @property
    def plane(self) -> str:
        """The plane that is seen as (q, p)."""
        return getattr(self.lens, "plane", self._plane or "x")

    @property
    def scale(self) -> float:
        """Metres per unit of q."""
        return float(self.lens.scale)

    @property
    def fixed_point(self) -> float | None:
        """The q of the closed orbit, with the lens on. Off momentum it is not the map's."""
        return self._view().fixed_point

    def refit(self) -> None:
        """Fit the lens to the line's present optics, in place, as ``insert_lens`` did.

        A knob that sets one of the lens's numbers sets it again at its next change.
        """
        model, lens, other = self._model, self.lens, OTHER[self.plane]
        seat = self._seat(model)
        optics = measure_optics(model, seat.position)
        block = own_block(optics, self.plane)
        lens.strength = 1 / (model._chi * block[0, 1] * len(seat.positions))
        lens.linear_slope, self._is_fitted = np.trace(block), True
        apart = {plane: optics.orbit[ROW[plane]] - getattr(lens, f"shift_{plane}") for plane in ROW}
        if seat.is_round:
            lens.offset_x, lens.offset_y = apart["x"], apart["y"]
        else:
            lens.offset = apart[self.plane]
            if lens.vacuum and abs(apart[other]) > 100 * optics.accuracy:
                setattr(lens, f"shift_{other}", optics.orbit[ROW[other]])
        centre = lens.centre if seat.is_round else Map(self.force).fixed_point
        _checks.warn(*_departures.of_lattice(model, seat._replace(lens=lens), optics))
        _checks.warn(*_departures.of_company(model, seat))
        _checks.warn(*_departures.of_centre(self.force, centre))

    def invariants(self, tracked: xt.Particles | xt.ParticlesMonitor) -> Invariants:
        """Both invariants of the round McMillan map, whose change tells how integrable a ring is.

        The linear optics give each particle's (x, y) at the lens on the last turn and on this one,
        from its axis and over its scale. These go into ``McMillan.round_invariants``.

        Args:
            tracked: Particles at the line's start, or a monitor that recorded them there, such as
                ``line.record_last_track``.

        Returns:
            ``angular_momentum`` and ``radial``, in the shape (particles,) or (particles, turns),
            by particle_id and with NaN for the lost. From a monitor, also their ``drift``.

        Example:
            >>> line = mh.demo_ring(2.25, 2.25)
            >>> ring = mh.insert_lens(line, mh.McMillan(1), at=2.5, scale=1e-3, geometry="round")
            >>> particles = line.build_particles(x=1e-3, py=2e-4)
            >>> ring.line.track(particles, num_turns=1000, turn_by_turn_monitor=True)
            >>> print(ring.invariants(ring.line.record_last_track).drift < 1e-9)
            [ True]
        """
        seat = self._seat(model := self._model)
        delta = synchronous(model).orbit[DELTA] if self.rf else self.delta
        found = measure_invariants(tracked, seat, measure_optics(model, seat.position, delta))
        _checks.warn(*_departures.of_fit(seat.lens, self._frame(model, 0.0, False)[0], model))
        if not self.rf and (abs(tracked.delta - delta)[tracked.state > 0] > 1e-5).any():
            _checks.warn(
                f"the invariants are those of the ring's delta = {delta:g}, which not all of these "
                "particles have: that adds to their drift"
            )
        return found

    def with_options(self, **options: Any) -> "Ring":
        """A view of the same line with other options.

        Args:
            **options: Any of ``delta``, ``rf``, ``other_amplitude`` and ``plane``.

        Returns:
            A ring that shares this one's line.
        """
        return self._pass_on(Ring(self.line, self.name, **self._options | options))

    def with_force(self, force: Force) -> "Ring":
        """A copy whose lens has another force.

        Args:
            force: It is centred on its map's fixed point.

        Returns:
            A ring with a line of its own.
        """
        with editing(self.line, tracking_only=True) as line:
            elements = xsuite.stored_elements(line)
            elements[xsuite.resolved(elements, self.name)] = changed(self.lens, {"force": force})
        return self._pass_on(Ring(line, self.name, **self._options))

    def fast(self, emittance: float | tuple[float, float] | None = None) -> "Ring":
        """The same ring, tracked as a ``fast_ring``.

        Args:
            emittance: For which it is fitted and checked, in m rad. By default that whose 3 sigma
                reach half the force's period, or one scale.

        Returns:
            A ring with no ``line``, which later changes to this one do not reach. Its ``lens`` may
            be changed, and ``model`` is the fast ring itself.
        """
        from ...fast import FastView, fast_ring

        if emittance is None:
            model = self._model
            beta = abs(
                own_block(measure_optics(model, self._seat(model).position), self.plane)[0, 1]
            )
            emittance = min((self.scale * max(self._size / 2, 1) / 3) ** 2 / beta, 1e-2)
        return self._pass_on(FastView(fast_ring(self.line, emittance), self.name, **self._options))

    def __repr__(self) -> str:
        given = {name: value for name, value in self._options.items() if name != "plane"}
        given["other_amplitude"] = self.other_amplitude and f"{self.other_amplitude:g} m"
        options = "".join(f", {name}={value}" for name, value in given.items() if value)
        lens = f"round {self.force!r}" if self._plane else repr(self.force)
        return f"Ring({self.name!r}: {lens} in {self.plane}, scale={self.scale:g} m{options})"

    def _rows(self) -> Rows:
        lens = f"round {self.force!r}" if self._plane else repr(self.force)
        rows = {
            "lens": f"{self.name}: {lens} in {self.plane}",
            "scale": f"{self.scale:g} m per unit of q",
            "delta": f"{self.delta:g}, with the RF {'on' if self.rf else 'off'}",
            "other_amplitude": f"{self.other_amplitude:g} m",
        }
        if self.knobs:
            rows["knobs"] = ", ".join(f"{name} = {value:.8g}" for name, value in self.knobs.items())
        return rows

    def _pass_on(self, ring: "Ring") -> "Ring":
        """Give a ring that is made from this one its knobs' values."""
        ring.knobs, ring._is_fitted = dict(self.knobs), self._is_fitted
        return ring

    @property
    def _options(self) -> dict[str, Any]:
        options = {"delta": self.delta, "rf": self.rf, "other_amplitude": self.other_amplitude}
        return {**options, "plane": self._plane} if self._plane else options

    @property
    def _model(self) -> Model:
        return read(self.line)

    def _seat(self, model: Model) -> Seat:
        slices = slices_of(model, self.name)
        return Seat(slices[0].element, self.plane, [each.position for each in slices])

    @property
    def _mean_slope(self) -> float | None:
        """Of the force that the ring follows now, which chromaticity and a misfit change."""
        if (own := self.force.mean_slope) is None:
            return None
        frame = self._view()
        slope = frame.gain * (own - self.lens.linear_slope) + frame.trace
        return own if abs(slope - own) < _departures.FIT else slope

    @property
    def _resolution(self) -> float:  # type: ignore[override]
        return self._view().resolution

    @property
    def _limit(self) -> float:
        return self._model._limit

    @property
    def _rf_on(self) -> bool:
        return self.rf

    def _view(self) -> Frame:
        return self._frame(self._model, self.delta, self.rf)[0]

    def _frame(self, model: Model, delta: float, rf: bool) -> tuple[Frame, float, float]:
        """The frame, and the delta and zeta at which particles start."""
        seat = self._seat(model)
        centre, zeta = synchronous(model).orbit[DELTA:] if rf else (delta, 0.0)
        seen = frame(measure_optics(model, seat.position, centre), seat, model._chi)
        return seen, centre + delta if rf else delta, zeta

    def _place(self, state: Array) -> tuple[Frame, Array]:
        seat = self._seat(model := self._model)
        seen, delta, zeta = self._frame(model, self.delta, self.rf)
        if self._is_fitted:
            on_momentum = seen if delta == 0 else self._frame(model, 0.0, False)[0]
            _checks.warn(*_departures.of_fit(seat.lens, on_momentum, model))
        _checks.warn(*_departures.of_company(model, seat))
        zeros = np.zeros(state.shape[1])
        with np.errstate(invalid="ignore"):
            z = seen.from_map([*state, zeros + self.other_amplitude / self.scale, zeros], delta)
        if (abs(z[list(ROW.values())]) > self._limit).any():
            self._warn_of_scale()
        return seen, np.vstack([z, zeros + delta, zeros + zeta])

    def _centre_near(self, q: Array) -> Array:
        on_momentum = self.fixed_point == self.lens.centre
        return Map(self.force)._centre_near(q) if on_momentum else super()._centre_near(q)

    def _identity(self) -> dict[str, Any]:
        return {"line": fingerprint(self.line), "lens": self.name, **self._options}

    def _check_losses(self, bunch: Bunch) -> None:
        if bunch.passed_limit():
            self._warn_of_scale()

    def _warn_of_scale(self) -> None:
        _checks.warn(
            f"at scale = {self.scale:g} m per unit of q, some orbits pass {self._limit:g} m, where "
            "xtrack loses them: unless they are meant to escape, use a smaller scale"
        )


def _lenses(line: xt.Line) -> dict[str, MHLens | MHRoundLens]:
    """The line's own, by the names under which they are placed."""
    stored = xsuite.stored_elements(line := composed(line))
    placed = {name: stored[xsuite.resolved(stored, name)] for name in line.element_names}
    return {name: element for name, element in placed.items() if isinstance(element, LENSES)}
