"""A ring with a lens, standing in for the map."""

from typing import Any

import numpy as np
import xtrack as xt

from .. import _checks
from .._checks import Array
from ..elements import MHLens
from ..forces import Force
from ..maps import Map
from ..maps._map import as_system
from . import _departures, _lines, _optics, _xtrack
from ._fast import FastRing, fast_ring
from ._frame import Frame, frame, own_block
from ._kicks import changed
from ._model import OTHER, ROW, Bunch, Model, Placed
from ._reading import read
from ._system import LineSystem


class Ring(LineSystem):
    """A line that holds an ``MHLens``, seen in the map's units. ``insert_lens`` returns one.

    q and p are where a particle passed the lens on the last turn and will on this one. They
    are turned into coordinates at the line's start by the linear optics, which are measured
    afresh for each call, so ``line`` and its knobs may be changed at any time. If the lens then
    no longer fits, a warning says so, and ``refit`` mends it. Analyses track a copy of
    what a single particle sees, so they fill no monitor and change nothing.

    Args:
        line: The line, for instance a saved one. It is used, not copied.
        name: The lens to look at, if there are several.
        delta: The momentum offset; with ``rf``, that of the start of a synchrotron oscillation.
        rf: Whether the cavities are on.
        other_amplitude: The betatron amplitude in the other plane, at the lens, in metres.
    """

    def __init__(
        self,
        line: xt.Line,
        name: str | None = None,
        *,
        delta: float = 0.0,
        rf: bool = False,
        other_amplitude: float = 0.0,
    ) -> None:
        self.line = _lines.require_line(line)
        self._choose(list(_lenses(self.line)), name, delta, rf, other_amplitude)

    def _choose(
        self, found: list[str], name: str | None, delta: float, rf: bool, other_amplitude: float
    ) -> None:
        if name is None and len(found) != 1:
            raise ValueError(f"name the lens: this line holds {sorted(found) or 'no MHLens'}")
        self.name: str = found[0] if name is None else _checks.choice("name", name, found)
        self.delta = _checks.real("delta", delta, low=-0.5, high=0.5)
        self.rf = _checks.flag("rf", rf)
        self.other_amplitude = _checks.real("other_amplitude", other_amplitude, low=0, high=1)

    @property
    def lens(self) -> MHLens:
        """The element."""
        if (lens := _lenses(self.line).get(self.name)) is None:
            raise ValueError(f"the line no longer holds the lens {self.name!r}")
        return lens

    @property
    def force(self) -> Force:  # type: ignore[override]
        return self.lens.force

    @property
    def plane(self) -> str:
        """The lens's plane."""
        return self.lens.plane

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
        optics = _optics.measure(model, self._placed(model).position)
        block = own_block(optics, self.plane)
        lens.strength, lens.linear_slope = 1 / (model._chi * block[0, 1]), np.trace(block)
        lens.offset = optics.orbit[ROW[self.plane]] - getattr(lens, f"shift_{self.plane}")
        off_midplane = abs(optics.orbit[ROW[other]] - getattr(lens, f"shift_{other}"))
        if lens.vacuum and off_midplane > 100 * optics.accuracy:
            setattr(lens, f"shift_{other}", optics.orbit[ROW[other]])
        _checks.warn(*_departures.of_lattice(model, lens, optics))
        _checks.warn(*_departures.of_company(model, self._placed(model), self.plane))
        _checks.warn(*_departures.of_centre(Map(self.force)))

    def with_options(self, **options: Any) -> "Ring":
        """A view of the same line with other options.

        Args:
            **options: Any of ``delta``, ``rf`` and ``other_amplitude``.

        Returns:
            A ring that shares this one's line.
        """
        return Ring(self.line, self.name, **self._options | options)

    def with_force(self, force: Force) -> "Ring":
        """A copy whose lens has another force.

        Args:
            force: It is centred on its map's fixed point.

        Returns:
            A ring with a line of its own.
        """
        with _lines.editing(self.line, tracking_only=True) as line:
            elements = _xtrack.stored_elements(line)
            elements[_xtrack.resolved(elements, self.name)] = changed(self.lens, {"force": force})
        return Ring(line, self.name, **self._options)

    def fast(self, emittance: float | tuple[float, float] | None = None) -> "Ring":
        """The same ring, tracked as a ``fast_ring``.

        Args:
            emittance: For which it is fitted and checked, in m rad. By default that whose 3 sigma
                reach half the force's period, or one scale.

        Returns:
            A ring with no ``line``, which later changes to this one do not reach. Its ``lens`` may
            be changed, and ``model`` is the fast ring itself.
        """
        if emittance is None:
            model = self._model
            beta = abs(
                own_block(_optics.measure(model, self._placed(model).position), self.plane)[0, 1]
            )
            emittance = min((self.scale * max(self._size / 2, 1) / 3) ** 2 / beta, 1e-2)
        return FastView(fast_ring(self.line, emittance), self.name, **self._options)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value}" for name, value in self._options.items() if value)
        return f"Ring({self.name!r}: {self.force!r} in {self.plane}, scale={self.scale:g}{options})"

    @property
    def _options(self) -> dict[str, Any]:
        return {"delta": self.delta, "rf": self.rf, "other_amplitude": self.other_amplitude}

    @property
    def _model(self) -> Model:
        return read(self.line)

    def _placed(self, model: Model) -> Placed:
        for placed in model._lenses:
            if placed.name == self.name:
                return placed
        raise ValueError(f"the line no longer holds the lens {self.name!r}")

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
        position, _, lens = self._placed(model)
        centre, zeta, _ = _optics.synchronous(model) if rf else (delta, 0.0, 0.0)
        seen = frame(_optics.measure(model, position, centre), lens, model._chi)
        return seen, centre + delta if rf else delta, zeta

    def _place(self, state: Array) -> tuple[Frame, Array]:
        placed = self._placed(model := self._model)
        seen, delta, zeta = self._frame(model, self.delta, self.rf)
        fitted = seen if delta == 0 else self._frame(model, 0.0, False)[0]
        _checks.warn(*_departures.of_fit(placed.element, fitted))
        _checks.warn(*_departures.of_company(model, placed, self.plane))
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
        return {"line": _lines.fingerprint(self.line), "lens": self.name, **self._options}

    def _check_losses(self, bunch: Bunch) -> None:
        if bunch.passed_limit():
            self._warn_of_scale()

    def _warn_of_scale(self) -> None:
        _checks.warn(
            f"at scale = {self.scale:g} m per unit of q, some orbits pass {self._limit:g} m, where "
            "xtrack loses them: unless they are meant to escape, use a smaller scale"
        )


class FastView(Ring):
    """A fast ring, seen in the units of one of its lenses."""

    _context = None

    def __init__(
        self,
        model: FastRing,
        name: str | None = None,
        *,
        delta: float = 0.0,
        rf: bool = False,
        other_amplitude: float = 0.0,
    ) -> None:
        lenses = {
            each.name: each.element for each in model._lenses if isinstance(each.element, MHLens)
        }
        self._choose(list(lenses), name, delta, rf, other_amplitude)
        self._lens, self._base = lenses[self.name].copy(), model
        self._state = _xtrack.raw(self._lens)

    @property
    def lens(self) -> MHLens:
        return self._lens

    @property
    def model(self) -> FastRing:
        """The fast ring, with the lens as it is now."""
        if (state := _xtrack.raw(self._lens)) != self._state:
            self._base, self._state = self._base._with_element(self.name, self._lens.copy()), state
        return self._base

    _model = model

    def with_options(self, **options: Any) -> Ring:
        return FastView(self.model, self.name, **self._options | options)

    def with_force(self, force: Force) -> Ring:
        return FastView(self.model.with_lens(self.name, force=force), self.name, **self._options)

    def fast(self, emittance: float | tuple[float, float] | None = None) -> Ring:
        return self

    def __repr__(self) -> str:
        return f"{super().__repr__()}.fast()"

    def _identity(self) -> dict[str, Any]:
        return self.model._identity() | {"lens": self.name, **self._options}


as_system.register(FastRing, FastView)


def _lenses(line: xt.Line) -> dict[str, MHLens]:
    """The line's own, by the names under which they are placed."""
    stored = _xtrack.stored_elements(line := _lines.composed(line))
    placed = {name: stored[_xtrack.resolved(stored, name)] for name in line.element_names}
    return {name: element for name, element in placed.items() if isinstance(element, MHLens)}
