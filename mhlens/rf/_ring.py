"""A ring whose cavity plays a map, standing in for that map."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xtrack as xt

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..elements import MHCavity
from ..forces import Force
from ..lattice import xsuite
from ..lattice.reading import DELTA, ZETA, LineSystem, Model, editing, fingerprint, listed, read
from ..maps import Map
from . import _machine
from ._framing import is_rf, map_cavity
from ._machine import Machine
from ._wave import TURN


class RFRing(LineSystem, Summary):
    """A line whose one cavity plays a map, seen in the map's units. ``install`` returns it.

    q and p are where a particle passed the cavity on the last turn and will on this one. They
    become particles by the optics that the line had when the cavity went in, and ``height`` is of
    that time too. So after a change to the line, or after loading it, call ``install`` again.

    Attributes:
        line: The line.
        name: The cavity's.
        turned_off: The names of the cavities whose voltage was set to 0.
        scale: Metres of zeta per unit of q.
    """

    _rf_on = True

    def __init__(
        self, line: xt.Line, name: str, machine: Machine, index: int, turned_off: tuple[str, ...]
    ) -> None:
        self.line, self.name, self.turned_off = line, name, turned_off
        self._machine, self._index = machine, index
        cavity, (offset, self._slip_before) = self.cavity, machine.orbits[:2, index]
        self.force = cavity.waveform
        wavelength = machine.circumference / cavity.harmonic
        self.scale: float = wavelength / cavity.window
        self._resolution = 1e-10 / self.scale
        cavity.phase = TURN * offset / wavelength
        cavity.voltage = self.scale * cavity._unit / (machine.slip * machine.per_volt)
        self._matched = self.voltage
        cause = (
            f"scale = {self.scale:.4g} m per unit of q, which needs {self.voltage:.3g} V at a slip "
            f"factor of {machine.slip_factor:.3g},"
        )
        _machine.require_height(machine, self._reach(min(self._size, cavity.window) / 4), cause)

    @property
    def cavity(self) -> MHCavity:
        """The element."""
        return xsuite.stored_elements(self.line)[self.name]

    @property
    def voltage(self) -> float:
        """The peak voltage, in volts."""
        return float(abs(self.cavity.voltage))

    @cached_property
    def height(self) -> float:
        """About half the span of delta of the map's orbits that keep clear of the fly-back.

        It is NaN if they reach zero momentum.
        """
        return self._machine.half_span(self._reach(self.cavity.window / 2))

    @property
    def fixed_point(self) -> float:
        return self.cavity.centre

    def with_force(self, force: Force) -> "RFRing":
        """A copy whose cavity plays another force in the same window.

        Args:
            force: The new map's f.

        Returns:
            A ring with a line of its own.
        """
        cavity = map_cavity(force, self.cavity.window, self.cavity.harmonic)
        with editing(self.line, tracking_only=True) as line:
            xsuite.stored_elements(line)[self.name] = cavity
        return RFRing(line, self.name, self._machine, self._index, self.turned_off)

    def _rows(self) -> Rows:
        return {
            "cavity": f"{self.name}: {self.force!r}, at harmonic {self.cavity.harmonic:g}",
            "voltage": f"{self.voltage:.4g} V at the peak",
            "scale": f"{self.scale:.4g} m of zeta per unit of q",
            "height": f"{self.height:.3g} in delta, to either side",
            "turned_off": listed(list(self.turned_off)) or "no cavity",
        }

    def _reach(self, amplitude: float) -> float:
        """The largest pzeta of the map's orbits that start this near, and stay in the window."""
        centre, half = self.fixed_point, self.cavity.window / 2
        start = centre + amplitude * np.linspace(-1, 1, 258)[1:-1]
        q, p = Map(self.force).orbits(start, self.force(start) / 2, 1000)
        with np.errstate(invalid="ignore"):
            kept = abs(p - centre).max(axis=1) < half
        if not kept.any():
            raise ValueError(
                f"no orbit of this map stays in a window of {2 * half:g} about its fixed point"
            )
        step = abs(p - q)[kept].max()
        if is_rf(self.force):  # a slow orbit has not got far in those turns
            gained = self.force.potential(start) - start**2
            gained -= self.force.potential(centre) - centre**2
            lowest = max(gained[start < centre].min(), gained[start > centre].min())
            step = step if step > 0.1 * amplitude else math.sqrt(max(-2 * lowest, step**2))
        return float(step * self.scale / abs(self._machine.slip))

    def _departures(self) -> Iterator[str]:
        machine, twiss, i = self._machine, self._machine.twiss, self._index
        if not self.height * max(abs(machine.curvature / machine.slip), 0.5) <= 0.02:
            yield (
                f"at scale = {self.scale:.4g} m per unit of q this map needs {self.voltage:.3g} V "
                f"and reaches {_machine.reach(self.height)}, but a ring follows it to first order "
                "in delta only: a higher harmonic lowers both"
            )
        invariant = sum(
            (twiss[f"d{u}"][i] ** 2 + (twiss[f"alf{u}"][i] * twiss[f"d{u}"][i] + b * dp) ** 2) / b
            for u, b, dp in [("x", twiss.betx[i], twiss.dpx[i]), ("y", twiss.bety[i], twiss.dpy[i])]
        )
        stiffness = self.cavity._unit * TURN / self.cavity.window
        if stiffness * invariant / abs(machine.slip) > 1e-4:
            yield (
                f"the dispersion at the cavity is {math.hypot(twiss.dx[i], twiss.dy[i]):.3g} m, "
                "which couples the map to the betatron motion, most of all near a resonance"
            )

    @property
    def _model(self) -> Model:
        return read(self.line)

    def _view(self) -> "_View":
        return _View(self)

    def _place(self, state: Array) -> tuple["_View", Array]:
        """Each particle starts on the closed orbit of its momentum."""
        machine, (q, p) = self._machine, state
        if self.voltage != self._matched:
            _checks.warn(
                f"the cavity has {self.voltage:.6g} V, and the map needs {self._matched:.6g} V: "
                "results are those of the ring as it is, not of the map"
            )
        with np.errstate(invalid="ignore"):
            offset = self.scale * (p - q) / machine.slip
        beyond = ~(abs(offset) < machine.at_rest)
        if (beyond & np.isfinite(offset)).any():
            _checks.warn(
                f"at scale = {self.scale:.4g} m per unit of q, some orbits start with pzeta of "
                "order 1, and count as lost"
            )
        zeta = self.scale * (p - self.fixed_point) - self._slip_before * offset
        zeta, offset = np.where(beyond, np.nan, [zeta, offset])
        pzeta = machine.pzeta + offset
        return self._view(), np.vstack([machine.orbit(pzeta), machine.to_delta(pzeta), zeta])

    def _identity(self) -> dict[str, Any]:
        return {"line": fingerprint(self.line), "cavity": self.name}


class _View:
    """From rows of ``COORDINATES`` at the line's start to the map's q and p."""

    def __init__(self, ring: RFRing) -> None:
        self.ring = ring

    def to_map(self, z: Array, rows: int = 2) -> Array:
        ring, machine = self.ring, self.ring._machine
        pzeta = machine.to_pzeta(z[DELTA])
        zeta, offset = machine.without_betatron(z[:4], z[ZETA], pzeta), pzeta - machine.pzeta
        p = ring.fixed_point + (zeta + ring._slip_before * offset) / ring.scale
        return np.array([p - machine.slip * offset / ring.scale, p])
