"""A ring with a lens, standing in for the map."""

from typing import Any

import numpy as np
import xtrack as xt

from .. import _checks
from .._checks import Array
from ..elements import MHLens
from ..forces import Force
from ..maps import Map
from . import _departures, _optics, _xtrack
from ._frame import ORBIT_ACCURACY, Frame, frame, own_block
from ._lines import copy_line, fingerprint, require_line, require_static
from ._optics import make_particles
from ._system import LineSystem

_PAST_GLOBAL_LIMIT = -1  # a particle's state


class Ring(LineSystem):
    """A line that holds an ``MHLens``, seen in the map's units. ``insert_lens`` returns one.

    q and p are where a particle passed the lens on the last turn and will on this one. They
    are turned into coordinates at the line's start by the linear optics, which are measured
    afresh for each call, so ``line`` and its knobs may be changed at any time. If the lens then
    no longer fits, a warning says so, and ``refit`` mends it. Analyses track at negative turn
    numbers, which leaves monitors unfilled and exciters off.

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
        self.line = require_line(line)
        found = [each for _, each, _ in _optics.lenses(line)]
        if name is None and len(set(found)) != 1:
            raise ValueError(f"name the lens: this line holds {sorted(set(found)) or 'no MHLens'}")
        self.name: str = found[0] if name is None else _checks.choice("name", name, found)
        self.delta = _checks.real("delta", delta, low=-0.5, high=0.5)
        self.rf = _checks.flag("rf", rf)
        self.other_amplitude = _checks.real("other_amplitude", other_amplitude, low=0, high=1)

    @property
    def lens(self) -> MHLens:
        """The element."""
        return self._place[1]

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
        index, lens = self._place
        optics, other = _optics.measure(self.line, index), "y" if self.plane == "x" else "x"
        block, orbit = own_block(optics, self.plane), {"x": optics.orbit[0], "y": optics.orbit[2]}
        lens.strength, lens.linear_slope = 1 / block[0, 1], np.trace(block)
        lens.offset = orbit[self.plane] - getattr(lens, f"shift_{self.plane}")
        if lens.vacuum and abs(orbit[other] - getattr(lens, f"shift_{other}")) > ORBIT_ACCURACY:
            setattr(lens, f"shift_{other}", orbit[other])
        _checks.warn(*_departures.of_lattice(self.line, self.name, lens, optics))
        _checks.warn(*_departures.of_centre(Map(self.force)))

    def with_options(self, **options: Any) -> "Ring":
        """A view of the same line with another ``delta``, ``rf`` or ``other_amplitude``."""
        return Ring(self.line, self.name, **self._options | options)

    def with_force(self, force: Force) -> "Ring":
        """A copy whose lens has another force, centred on that force's fixed point."""
        stored = self.lens.to_dict() | {"force": force, "centre": Map(force).fixed_point or 0.0}
        line = copy_line(self.line)
        _xtrack.stored_elements(line)[self.name] = MHLens.from_dict(stored)
        line.build_tracker(_context=_xtrack.context_of(self.line), compile=False)
        return Ring(line, self.name, **self._options)

    def __repr__(self) -> str:
        options = "".join(f", {name}={value}" for name, value in self._options.items() if value)
        return f"Ring({self.name!r}: {self.force!r} in {self.plane}, scale={self.scale:g}{options})"

    @property
    def _options(self) -> dict[str, Any]:
        return {"delta": self.delta, "rf": self.rf, "other_amplitude": self.other_amplitude}

    @property
    def _place(self) -> tuple[int, MHLens]:
        for index, name, lens in _optics.lenses(self.line):
            if name == self.name:
                return index, lens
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
        return ORBIT_ACCURACY / self.scale

    @property
    def _limit(self) -> float:
        return self.line.config.get("XTRACK_GLOBAL_XY_LIMIT") or np.inf

    @property
    def _rf_on(self) -> bool:
        return self.rf

    def _view(self) -> Frame:
        return self._frame()[0]

    def _frame(self) -> tuple[Frame, float, float]:
        """The frame, and the delta and zeta at which particles start."""
        require_static(self.line)
        index, lens = self._place
        if not self.rf:
            return frame(_optics.measure(self.line, index, self.delta), lens), self.delta, 0.0
        delta, zeta = _optics.synchronous(self.line)
        return frame(_optics.measure(self.line, index, delta), lens), delta + self.delta, zeta

    def _launch(self, q: Array, p: Array) -> tuple[Frame, xt.Particles]:
        frame, delta, zeta = self._frame()
        fitted = frame if delta == 0 else Ring(self.line, self.name)._view()
        _checks.warn(*_departures.of_fit(self.lens, fitted))
        other = np.zeros(len(q))
        with np.errstate(invalid="ignore"):
            z = frame.from_map([q, p, other + self.other_amplitude / self.scale, other], delta)
        if (abs(z[[0, 2]]) > self._limit).any():
            self._warn_of_scale()
        return frame, make_particles(self.line, np.vstack([z, other + delta, other + zeta]))

    def _centre_near(self, q: Array) -> Array:
        on_momentum = self.fixed_point == self.lens.centre
        return Map(self.force)._centre_near(q) if on_momentum else super()._centre_near(q)

    def _identity(self) -> dict[str, Any]:
        return {"line": fingerprint(self.line), "lens": self.name, **self._options}

    def _check_losses(self, particles: xt.Particles) -> None:
        if (particles.state == _PAST_GLOBAL_LIMIT).any():
            self._warn_of_scale()

    def _warn_of_scale(self) -> None:
        _checks.warn(
            f"at scale = {self.scale:g} m per unit of q, some orbits pass {self._limit:g} m, where "
            "xtrack loses them: unless they are meant to escape, use a smaller scale"
        )
