"""A line's elements: copy those that act on a single particle, and name the rest."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import xtrack as xt
from scipy.constants import c as LIGHT

from ... import elements as ours
from ..._checks import Array
from .. import xsuite
from ._model import DELTA, ZETA
from ._particles import make_particles, read_particles

RADIATION = "radiation"
ACCELERATION = "acceleration"
COLLECTIVE = "collective elements"
TIMED = "elements that change from turn to turn"
RANDOM = "random kicks"

MAGNETS = xsuite.classes("Multipole Bend RBend Quadrupole Sextupole Octupole Magnet")
APERTURES = xsuite.classes("LimitRect LimitEllipse LimitRectEllipse LimitRacetrack LimitPolygon")
# Of these, what is neither RF nor a magnet's multipole is linear but for the geometry of its paths.
KNOWN = (
    *(*MAGNETS, *APERTURES, *ours._CLASSES),
    *xsuite.classes("Marker Drift DriftExact Device Cavity LineSegmentMap NonLinearLens Elens"),
    *xsuite.classes("DipoleEdge MagnetEdge MultipoleEdge SimpleThinBend SimpleThinQuadrupole"),
    *xsuite.classes("Solenoid UniformSolenoid VariableSolenoid Rotation Translation TimeDelay"),
    *xsuite.classes("XYShift SRotation XRotation YRotation ZetaShift"),
)
_EXCITERS = xsuite.classes("Exciter ACDipole")
_MONITORS = xsuite.classes("LastTurnsMonitor")  # the others have a start_at_turn

_STRENGTHS = {"voltage", "frequency", "harmonic", "phase", "lag", "voltage_rf", "frequency_rf"}
_STRENGTHS |= {"length", "angle", "k0", "k1", "k2", "k3", "k1s", "k2s", "k3s", "ks", "knl", "ksl"}
_STRENGTHS |= {"knll", "strength", "current"}
_LOGS = "flag_luminosity", "flag_beamsize_effect", "record_flag"
_NOISE = "flag_beamstrahlung", "flag_bhabha", "uncorrelated_gauss_noise", "correlated_gauss_noise"
_DAMPING = "radiation_flag", "uncorrelated_rad_damping", "correlated_rad_damping"
_TAPERS = "delta_taper", "lag_taper", "phase_taper"
_DEFLECTIONS = "knl", "ksl", "crab_voltage"
_INCREMENTS = "energy_increment", "energy_ref_increment"


class Inventory:
    """Copies of a line's elements and of their parents, under their own names.

    Args:
        line: The user's, which is only read.
        context: Where the copies live.
        energy: Whether acceleration and the mean loss to radiation stay, as a bucket needs them.

    Attributes:
        names: The elements that the beam passes, in order, with replicas resolved.
        left_out: The names of what was taken out or switched off, by its kind.
        longitudinal: Those, other than cavities, that depend on zeta or change delta.
        heating: Those of them that change delta on the axis too, as a cavity does.
        nonlinear: The unknown ones that, within 10 cm, lose particles or are not linear.
        damping: Those that are kept though they do not keep volume in phase space.
        out_of_step: The periods a turn of RF in absolute time, where that is no whole number.
    """

    def __init__(self, line: xt.Line, context: xsuite.Context, energy: bool) -> None:
        self.buffer, self.energy = context.new_buffer(), energy
        self.left_out: dict[str, list[str]] = defaultdict(list)
        self.longitudinal: list[str] = []
        self.heating: list[str] = []
        self.nonlinear: list[str] = []
        self.damping: list[str] = []
        self.live_space_charge: list[str] = []
        self.out_of_step: dict[str, float] = {}
        self.radiates = False
        self._replaced: set[str] = set()
        self._synrad = not line.config.get("XTRACK_MULTIPOLE_NO_SYNRAD")
        stored = xsuite.stored_elements(line)
        self.names = [xsuite.resolved(stored, name) for name in line.element_names]
        if not self.names:
            raise ValueError("the line has no elements")
        self.elements: dict[str, xt.BeamElement] = {}
        for name in dict.fromkeys(self.names):
            self._take(stored, name)
        self._check_clocks(line)

    def body(self, name: str) -> xt.BeamElement:
        """The element, or the one of which it is a slice."""
        element = self.elements[name]
        return self.elements[element.parent_name] if xsuite.is_slice(element) else element

    def kept(self) -> list[str]:
        """The names of the true copies, as against drifts that stand in."""
        return [name for name in self.elements if name not in self._replaced]

    def unknown(self) -> dict[str, int]:
        """One position of each element whose class does not tell what it does."""
        places = {name: position for position, name in enumerate(self.names)}
        return {name: i for name, i in places.items() if not isinstance(self.body(name), KNOWN)}

    def probe_unknown(
        self, reference: xt.Particles, through: Callable[[xt.Particles, int], None]
    ) -> bool:
        """Try them by ``through(particles, position)``. Returns whether any had to go."""
        before = sum(map(len, self.left_out.values()))
        probe = _Probe(reference, self.buffer.context) if self.unknown() else None
        for name, position in self.unknown().items():
            assert probe is not None
            probe.run(through, position)
            if probe.accelerates() and not self.energy:
                self._leave_out(name, self.elements[name], ACCELERATION)
            elif probe.differs("twin"):
                self._leave_out(name, self.elements[name], RANDOM)
            elif probe.differs("turn"):
                self._leave_out(name, self.elements[name], TIMED)
            elif not probe.accelerates():
                self.longitudinal += [name] if probe.differs("zeta") or probe.heats() else []
                self.heating += [name] if probe.heats_on_axis() else []
                self.nonlinear += [name] if probe.bends() else []
                self.damping += [name] if probe.damps() else []
        return sum(map(len, self.left_out.values())) > before

    def _take(self, stored: dict[str, xt.BeamElement], name: str) -> None:
        element = stored[name]
        fields = xsuite.fields_of(element)
        watches = "start_at_turn" in fields or isinstance(element, _MONITORS)
        if xsuite.is_collective(element):
            self._leave_out(name, element, COLLECTIVE)
            self.live_space_charge += [name] if "SpaceCharge" in type(element).__name__ else []
        elif isinstance(element, _EXCITERS) or (watches and element.needs_rng):
            self._leave_out(name, element, TIMED)
        elif watches:
            self._leave_out(name, element, None)
        else:
            self.elements[name] = copy = xsuite.own_copy(element, self.buffer)
            _require_finite(name, copy)
            self._switch_off(name, copy)
            if xsuite.is_slice(copy):
                copy.parent_name = xsuite.resolved(stored, copy.parent_name)
                if copy.parent_name not in self.elements:
                    self._take(stored, copy.parent_name)

    def _check_clocks(self, line: xt.Line) -> None:
        """Find the RF that runs in absolute time, and is out of step with the turns."""
        timed = {n: e for n, e in self.elements.items() if getattr(e, "absolute_time", 0)}
        period = line.get_length() / (line.particle_ref.beta0[0] * LIGHT) if timed else 0.0
        for name, element in timed.items():
            if not xsuite.obeys_absolute_time(element):
                element.absolute_time = 0
                continue
            for cycles in _frequencies(element) * period + getattr(element, "harmonic", 0):
                if abs(cycles - round(cycles)) > 1e-9:
                    self.out_of_step[name] = cycles
            kicks = [each for each in _DEFLECTIONS if np.any(getattr(element, each, 0))]
            if name in self.out_of_step and kicks and not self.energy:  # they act without RF too
                self.left_out[TIMED].append(name)
                for field in kicks:
                    setattr(element, field, 0 * getattr(element, field))

    def _leave_out(self, name: str, element: xt.BeamElement, kind: str | None) -> None:
        length = element.length if getattr(element, "isthick", False) else 0.0
        self.elements[name] = xt.Drift(length=length, _buffer=self.buffer)
        self._replaced.add(name)
        if kind:
            self.left_out[kind].append(name)

    def _switch_off(self, name: str, element: xt.BeamElement) -> None:
        """Switch off an element's logs and noise, and unless they are to stay, its gains."""

        def active(fields: tuple[str, ...]) -> list[str]:
            return [each for each in fields if getattr(element, each, 0)]

        if not self._synrad:  # xtrack then ignores them
            for field in active(_TAPERS):
                setattr(element, field, 0)
        damping = active(_DAMPING)
        if "radiation_flag" in damping and not (self._synrad and element.radiation_flag <= 3):
            damping.remove("radiation_flag")  # it is not compiled in, or it is the parent's
        changes: dict[str | None, tuple[str, ...]]
        if self.energy:
            if "radiation_flag" in damping:
                self.radiates, element.radiation_flag = True, 1  # the mean loss
            changes = {None: _LOGS + _NOISE}
        else:
            changes = {None: _LOGS, RADIATION: (*_NOISE, *damping, *_TAPERS)}
            changes[ACCELERATION] = _INCREMENTS
        for kind, fields in changes.items():
            for field in (found := active(fields)):
                setattr(element, field, 0)
            if kind and found:
                self.left_out[kind].append(name)


def _require_finite(name: str, element: xt.BeamElement) -> None:
    own = {field.lstrip("_") for field in xsuite.fields_of(element)}
    for field in sorted(_STRENGTHS & own):
        value = getattr(element, field, 0.0)
        if not isinstance(value, str) and not np.isfinite(value).all():
            raise ValueError(f"{name!r} has {field} = {value}, which is not finite")


def _frequencies(element: xt.BeamElement) -> Array:
    """In hertz. Those of a segment's idle cavities do not count."""
    if isinstance(element, xt.LineSegmentMap):
        return element.frequency_rf[element.voltage_rf != 0]
    return np.array([getattr(element, "frequency", 0.0)])


class _Probe:
    """Groups of particles that differ in one respect, sent through one element."""

    _STEP = 1e-7
    _REACH = np.append(0, np.geomspace(1e-6, 0.1, 16))

    def __init__(self, reference: xt.Particles, context: xsuite.Context) -> None:
        # Amplitudes over many decades, so that some suit the element whatever its size.
        base = np.outer([1.0, -0.3, 0.7, 0.2, 0.0, 0.0], np.geomspace(1e-9, 1e-3, 7))
        turns, zetas = np.unique(np.geomspace(1, 1e6, 40).astype(int)), (1.3e-3, -0.37, 1e6)
        self.kinds = np.array(["base", "twin", *["turn"] * len(turns), *["zeta"] * len(zetas)])
        groups = np.repeat(base[:, None], len(self.kinds), axis=1)
        groups[ZETA, self.kinds == "zeta"] = np.array(zetas)[:, None]
        at_turn = np.zeros(groups.shape[1:], int)
        at_turn[self.kinds == "turn"] = np.array(turns)[:, None]
        cross = self._STEP * np.hstack([np.eye(6, 4), -np.eye(6, 4)])
        ways = np.exp(2j * np.pi * (np.arange(8) + 0.1) / 8)
        rays = np.outer(ways, self._REACH).ravel()
        rays = np.array([rays.real, 0 * rays.real, rays.imag, *np.zeros((3, len(rays)))])
        self.start = make_particles(
            reference, np.hstack([groups.reshape(6, -1), cross, rays]), context
        )
        self.ends = np.cumsum([at_turn.size, 8])
        self.start.at_turn[: at_turn.size] = at_turn.ravel()

    def run(self, through: Callable[[xt.Particles, int], None], position: int) -> None:
        self.end = self.start.copy()
        through(self.end, position)
        groups, cross, rays = np.split(read_particles(self.end), self.ends, axis=1)
        self.groups, self.cross = groups.reshape(6, len(self.kinds), -1), cross[:4]
        self.rays = rays[:4].reshape(4, 8, -1)

    def accelerates(self) -> bool:
        return bool((self.end.p0c != self.start.p0c[0]).any())

    def differs(self, kind: str) -> bool:
        """Whether that respect matters. A collimator's jaws may scatter the large amplitudes."""
        amplitudes = slice(None) if kind == "zeta" else slice(4)
        base = self.groups[:ZETA, :1, amplitudes]
        others = self.groups[:ZETA, self.kinds == kind, amplitudes]
        return not np.allclose(others, base, rtol=1e-12, atol=0, equal_nan=True)

    def heats(self) -> bool:
        return bool((abs(self.groups[DELTA]) > 1e-15).any())

    def heats_on_axis(self) -> bool:
        smallest, next_up = abs(np.nan_to_num(self.groups[DELTA, :, :2])).max(axis=0)
        return bool(smallest > 1e-15 and next_up < 2 * smallest)

    def bends(self) -> bool:
        slopes = (self.rays[..., 1:] - self.rays[..., :1]) / self._REACH[1:]
        return not np.allclose(slopes, slopes[..., :1], rtol=1e-6, atol=1e-8)

    def damps(self) -> bool:
        jacobian = (self.cross[:, :4] - self.cross[:, 4:]) / (2 * self._STEP)
        return bool(np.isfinite(jacobian).all() and abs(np.linalg.det(jacobian) - 1) > 1e-7)
