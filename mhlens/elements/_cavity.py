"""The thin RF cavity."""

import functools
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from .. import _checks
from ..forces import Force, Harmonics, require_force
from . import _base

_SINE = Harmonics([1.0])


def _fixed(name: str, kind: type) -> property:
    """An argument that cannot change. ``env.new`` sets every argument again after it has built."""

    def get(self: Any) -> Any:
        return kind(getattr(self, f"_{name}"))

    def keep(self: Any, value: Any) -> None:
        if value is not None and value != get(self):
            raise AttributeError(f"the {name} of an MHCavity is fixed: make a new element")

    return property(get, keep, doc="Fixed when the cavity is made.")


def _rate(name: str, other: str) -> property:
    """frequency or harmonic, of which only one may be set."""

    def set_rate(self: Any, value: float) -> None:
        if _checks.real(name, value, low=0) and getattr(self, other):
            raise ValueError(f"give frequency or harmonic, not both: set {other} to 0 first")
        setattr(self, f"_{name}", value)

    return property(lambda self: getattr(self, f"_{name}"), set_rate, doc=f"0 if {other} is set.")


class MHCavity(_base.Stored, xt.BeamElement):
    """A thin RF cavity of any waveform, with the conventions of ``xt.Cavity``.

    With ``theta = phase + lag - 2 pi frequency zeta / (beta0 c)``, taken between -pi and pi, a
    particle gains ``|q0| charge_ratio V``, where::

        V = voltage * w(q)                  q = centre + window theta / 2 pi    (a waveform w)
        V = voltage * (f(q) - 2q) / peak    q = centre - window theta / 2 pi    (a map's force f)

    So w runs with time, like a scope's trace, and q runs with zeta, with ``voltage`` as the peak.
    A particle that would be left with no momentum is lost, with state -2. voltage, frequency,
    harmonic, phase and lag may be changed later, or be knobs.

    Args:
        waveform: w, or f. The default is the sine.
        voltage: What multiplies w, or the peak for a map's force, in volts; see ``peak_voltage``.
        frequency: The RF frequency, in hertz.
        harmonic: RF periods in one turn, in place of the frequency; it works within a line only.
        phase: The reference particle's theta, in radians.
        lag: A further phase, in degrees, as in ``xt.Cavity``.
        absolute_time: Whether the phase is that at time zero, not at the reference's arrival.
        as_map: Whether ``waveform`` is f. By default it is, unless its values repeat.
        centre: The q at theta = 0.
        window: The span of q in one RF period, after which the voltage flies back. By default
            the waveform's period.
        **kwargs: What every xtrack element takes, such as ``_context``.

    Example:
        >>> cavity = mh.MHCavity(mh.Harmonics([1, -0.5]), voltage=8e3, frequency=1e6, lag=90)
        >>> particles = xt.Particles(p0c=1e9)
        >>> cavity.track(particles)
        >>> print((particles.ptau * particles.p0c).round())  # eV
        [8000.]
    """

    _xofields = {
        "voltage": xo.Float64,
        "frequency": xo.Float64,
        "harmonic": xo.Float64,
        "phase": xo.Float64,
        "lag": xo.Float64,
        "absolute_time": xo.Int64,
        "_as_map": xo.Int64,
        "_centre": xo.Float64,
        "_window": xo.Float64,
        "_unit": xo.Float64,  # the value of w, or of f - 2q, that gives `voltage`
        **_base.FORCE_FIELDS,
    }
    _rename = {"frequency": "_frequency", "harmonic": "_harmonic"}
    _extra_c_sources = [
        _base.HEADERS / "common.h",
        _base.force_source(),
        _base.HEADERS / "cavity.h",
    ]
    _arguments = (
        "waveform",
        "voltage",
        "frequency",
        "harmonic",
        "phase",
        "lag",
        "absolute_time",
        "as_map",
        "centre",
        "window",
    )
    _since_format_2 = ("lag",)

    waveform = property(_base.stored_force, _base.keep_force, doc="The cavity's w or f.")
    frequency = _rate("frequency", "harmonic")
    harmonic = _rate("harmonic", "frequency")
    as_map = _fixed("as_map", bool)
    centre = _fixed("centre", float)
    window = _fixed("window", float)

    def __init__(
        self,
        waveform: Force = _SINE,
        voltage: float = 0.0,
        frequency: float = 0.0,
        harmonic: float = 0.0,
        phase: float = 0.0,
        *,
        lag: float = 0.0,
        absolute_time: bool = False,
        as_map: bool | None = None,
        centre: float = 0.0,
        window: float | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("_xobject") is not None:
            super().__init__(**kwargs)
            return
        waveform = Force.from_dict(waveform) if isinstance(waveform, dict) else waveform
        fields = _base.force_fields(require_force(waveform, "waveform"))
        if window is None and waveform.period is None:
            raise ValueError("this waveform has no period: give window, its span in one RF period")
        window = _checks.length("window", waveform.period if window is None else window)
        as_map = waveform.rise != 0 if as_map is None else _checks.flag("as_map", as_map)
        centre = _checks.real("centre", centre)
        super().__init__(
            voltage=_checks.real("voltage", voltage),
            phase=_checks.real("phase", phase),
            lag=_checks.real("lag", lag),
            absolute_time=int(_checks.choice("absolute_time", absolute_time, (False, True))),
            _as_map=int(as_map),
            _centre=centre,
            _window=window,
            _unit=(peak_of(waveform, centre, window, 2.0) or 1.0) if as_map else 1.0,
            **fields,
            **kwargs,
        )
        self.frequency, self.harmonic = frequency, harmonic

    @property
    def peak_voltage(self) -> float:
        """The largest size of V, in volts. It is ``voltage`` only if w peaks at 1, or for an f."""
        if self.as_map:
            return abs(float(self.voltage))
        return abs(float(self.voltage)) * peak_of(self.waveform, self.centre, self.window, 0.0)

    def track(self, *args: Any, **kwargs: Any) -> Any:
        """Track through this cavity alone, which needs its frequency, not a harmonic.

        Args:
            *args: The particles, as for any xtrack element. They are changed in place.
            **kwargs: xtrack's options.

        Returns:
            What xtrack's ``track`` does, which is None.
        """
        if self.harmonic:
            raise RuntimeError("a harmonic needs a line's length: use a line, or give frequency")
        return super().track(*args, **kwargs)

    def __getstate__(self) -> tuple[Any, ...]:
        return *super().__getstate__(), "lag"

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A pickle holds raw memory. One from before ``lag`` is copied into today's layout."""
        buffer, offset, *added = state
        if "lag" not in added:
            old = _struct_without_lag()._from_buffer(buffer, offset)
            values = {field.name: getattr(old, field.name) for field in old._fields}
            values |= {name: values[name].to_nparray() for name in _base.FORCE_FIELDS}
            offset = self._XoStruct(**values, _buffer=buffer)._offset
        super().__setstate__((buffer, offset, *(each for each in added if each != "lag")))


@functools.cache
def _struct_without_lag() -> Any:
    fields = {each.name: each.ftype for each in MHCavity._XoStruct._fields if each.name != "lag"}
    return type("MHCavityWithoutLag", (xo.Struct,), fields)


def peak_of(force: Force, centre: float, window: float, slope: float) -> float:
    """The largest ``|f(q) - slope q|`` in the window, from a grid that closes in on it."""
    low, high = centre - window / 2, centre + window / 2
    knots = force._knots
    if force.period:
        knots = np.append(low + (knots - low) % force.period, high - (high - knots) % force.period)
    q = np.unique(np.append(np.linspace(low, high, 16_385), knots.clip(low, high)))
    largest = 0.0
    for _ in range(8):
        size = abs(force(q) - slope * q)
        best, largest = int(size.argmax()), max(largest, size.max())
        q = np.linspace(q[max(best - 1, 0)], q[min(best + 1, len(q) - 1)], 33)
    return float(largest)
