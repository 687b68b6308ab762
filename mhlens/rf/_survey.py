"""Read a line's cavities and measure its slip."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt
from scipy.constants import c as LIGHT

from .. import _checks
from .._checks import Array
from ..elements import MHCavity, MHRotation
from ..fast import sines
from ..lattice import xsuite
from ..lattice.reading import Lattice, listed, read, require_line
from ._machine import ALONG, END, Machine, require_slip, steady
from ._wave import Wave, played

_STEP = 1e-4  # in delta, between twisses
_CHILDREN = xsuite.classes("Replica ThinSliceCavity ThickSliceCavity")


def placed(line: xt.Line) -> Iterator[tuple[int, str, Any, float]]:
    """The index, name, element and weight of all that may hold RF; a slice gives its parent."""
    stored = xsuite.stored_elements(line)
    for index, name in enumerate(line.element_names):
        weight = 1.0
        while isinstance(element := stored[name], _CHILDREN):
            name, weight = element.parent_name, weight * getattr(element, "weight", 1.0)
        if isinstance(element, xt.LineSegmentMap):
            linear = element.longitudinal_mode.startswith("linear")
        else:
            linear = isinstance(element, MHRotation) and element.plane == "zeta"
        if linear:
            raise ValueError(f"{name!r} turns (zeta, pzeta) linearly, so there is no bucket")
        if isinstance(element, MHCavity | xt.Cavity | xt.RFMultipole | xt.LineSegmentMap):
            yield index, name, element, weight


def _voltages(element: Any, length: float, speed: float) -> list[Wave]:
    """An element's voltages against zeta."""
    waves = [Wave(*each) for each in sines(element, length, speed)]
    if isinstance(element, MHCavity):
        return [played(element, waves[0].rate)]
    return [w if w.rate >= 0 else Wave(-w.gain, -w.cycles, -w.rate) for w in waves]


def survey(line: xt.Line, energy_gain: float = 0.0, energy: bool = True) -> Machine:
    """Read the cavities, and measure the slip about the momentum that keeps step with them.

    Without ``energy``, acceleration and radiation are left out, as analyses leave them out.
    """
    lattice = read(line := require_line(line), energy=energy)
    reference, length = lattice._reference, lattice.length
    if not length > 0:
        raise ValueError("the line has no length, and so no slip factor")
    bare = Machine(reference, length, 0.0)
    lattice.set_up(rf=True)
    speed, sources = bare["beta0"] * LIGHT, list(placed(lattice.line))
    if unread := [
        name for name in lattice.inventory.heating if name not in {s[1] for s in sources}
    ]:
        _checks.warn(
            f"the bucket leaves out {listed(unread)}, which is no cavity but changes delta"
        )
    found = [
        (index, wave._replace(gain=wave.gain * weight * bare.per_volt), element)
        for index, _, element, weight in sources
        for wave in _voltages(element, length, speed)
        if wave.gain
    ]
    pzeta, orbits, twiss = _synchronous(lattice, bare, drift := _drift(line, found, length))
    offsets, slips = (np.convolve(row[ALONG], [0.5, 0.5], "valid") for row in orbits[:2])
    slip, middles = orbits[1, END], (twiss.s[:-1] + twiss.s[1:]) / 2

    waves, places = [], []
    for index, wave, element in found:
        clock = speed * bare["time_s"] + middles[index] if _is_absolute(element) else 0.0
        early = clock - offsets[index] + getattr(element, "shift_s", 0.0)
        waves.append(wave._replace(cycles=wave.cycles + wave.rate * early))
        places.append(slips[index] / slip)
    gains = np.diff(twiss.pzeta)
    for index in np.flatnonzero(abs(gains) > 1e-14).tolist():
        waves.append(steady(gains[index]))
        places.append(orbits[1, index + 1] / slip)
    if energy and line.energy_program is not None:
        step = line.energy_program.get_p0c_increase_per_turn_at_t_s(line["t_turn_s"])
        energy_gain += step * bare["beta0"] * bare["charge_ratio"] / bare["chi"]
    if energy_gain:
        waves.append(steady(-energy_gain * bare.per_ev))
        places.append(1.0)
    return Machine(
        reference,
        length,
        slip,
        tuple(waves),
        tuple(places),
        pzeta=pzeta,
        curvature=orbits[2, END],
        twiss=twiss,
        orbits=orbits,
        context=xsuite.context_of(line),
        drift=drift,
        indices=tuple(index for index, *_ in found),
    )


def _is_absolute(element: Any) -> bool:
    return bool(getattr(element, "absolute_time", False))


def _drift(line: xt.Line, found: list[tuple[int, Wave, Any]], length: float) -> float:
    """The change of zeta in a turn that keeps step with cavities that run in absolute time."""
    rated = [(wave.rate, _is_absolute(element)) for _, wave, element in found if wave.rate]
    drifts = [length - round(length * rate) / rate if on else 0.0 for rate, on in rated]
    if line.energy_program is not None and any(on for _, on in rated):
        raise ValueError("cavities in absolute time with an energy program are not supported")
    if drifts and np.ptp(drifts) > 1e-10 * length:
        raise ValueError(
            "the cavities run in absolute time, and no one revolution frequency suits them all"
        )
    return drifts[0] if drifts else 0.0


def _synchronous(lattice: Lattice, bare: Machine, drift: float) -> tuple[float, Array, Any]:
    """pzeta at which zeta gains ``drift`` in a turn, by Newton's method; the orbits; the twiss."""
    pzeta = 0.0
    for _ in range(12):
        twisses = [_twiss(lattice, bare.to_delta(pzeta + k * _STEP)) for k in (-1, 0, 1)]
        low, middle, high = (
            np.append(t.zeta - t.zeta[0], [t.x[0], t.px[0], t.y[0], t.py[0]]) for t in twisses
        )
        orbits = np.array([middle, (high - low) / 2, (high + low) / 2 - middle])
        orbits /= _STEP ** np.arange(3)[:, None]
        # Steady gains along the ring are counted as kicks, so take out the slip that they cause.
        slips, gains = orbits[1, ALONG], np.diff(twisses[1].pzeta, prepend=twisses[1].pzeta[0])
        orbits[0, ALONG] -= slips * gains.cumsum() - (slips * gains).cumsum()
        slip_factor = -slips[-1] / bare.circumference
        require_slip(slip_factor)
        step = (drift - orbits[0, END]) / slips[-1]
        pzeta += step
        if abs(step) < 1e-8:
            orbits[0] += step * orbits[1]
            return pzeta, orbits, twisses[1]
        if abs(pzeta) > 0.25:
            break
    raise ValueError(
        f"no momentum keeps step with the RF: the slip factor is {slip_factor:.3g}, and the "
        f"closed orbit is {abs(drift - orbits[0, END]):.3g} m a turn out of step"
    )


def _twiss(lattice: Lattice, delta: float) -> Any:
    try:
        return lattice.twiss(delta0=delta, zeta0=0.0, chrom=False)
    except (ValueError, AssertionError, xt.twiss.ClosedOrbitSearchError) as error:
        raise ValueError(f"the 4d twiss at delta = {delta:.3g} failed: {error}") from error
