"""Find a line's wakes, dampers and space charge, and say what is left out."""

from typing import NamedTuple

import numpy as np
import xtrack as xt
from scipy.constants import e as CHARGE

from ... import _checks
from ..._checks import Array
from ...fast import Slices, WakeTerm
from ...lattice import xsuite
from ...lattice.reading import listed

PLANES = "x", "y"

_SPACE_CHARGE = "SpaceChargeBiGaussian", "SpaceCharge3D"
_FINER, _COARSE = 32, 0.2  # how much finer slices are tried, and the change that matters
_UNIT = {(1, 0): 0, (0, 1): 1}  # the offset that these exponents of x and y stand for


class SlicedWake(NamedTuple):
    """The kicks are per metre of offset and real particle, in the form that the step takes."""

    name: str
    slices: Slices
    terms: dict[WakeTerm, Array]


class Effects(NamedTuple):
    """What acts between a bunch's particles, by the positions in the line."""

    wakes: dict[int, SlicedWake]
    dampers: dict[int, tuple[float, float]]  # the gains in x and y
    space_charge: dict[int, float]  # the metres that each kick stands for
    left_out: list[str]

    @property
    def positions(self) -> list[int]:
        return sorted([*self.wakes, *self.dampers, *self.space_charge])

    def in_plane(self, plane: int, coupled: bool) -> "Effects":
        """Less what drives the other plane, unless that is coupled to this one."""
        terms = [term for wake in self.wakes.values() for term in wake.terms]
        driving = [term for term in terms if not term.quadrupolar]
        coupled = coupled or any(term.plane != term.offset for term in terms)
        if not any(coupled or term.plane == plane for term in driving) and not any(
            min(gains if coupled else [gains[plane]]) < 0 for gains in self.dampers.values()
        ):
            raise ValueError(self._why_nothing_drives(plane, bool(driving)))
        if coupled:
            return self
        wakes = {
            position: wake._replace(
                terms={t: k for t, k in wake.terms.items() if t.quadrupolar or t.plane == plane}
            )
            for position, wake in self.wakes.items()
        }
        dampers = {k: (x * (plane == 0), y * (plane == 1)) for k, (x, y) in self.dampers.items()}
        return self._replace(wakes=wakes, dampers=dampers)

    def _why_nothing_drives(self, plane: int, has_other: bool) -> str:
        if has_other:
            return (
                f"the line's dipolar wakes act in {PLANES[1 - plane]} only, so nothing drives "
                f"{PLANES[plane]}: pass plane={PLANES[1 - plane]!r}"
            )
        unused = f" ({'; '.join(self.left_out)} are not used)" if self.left_out else ""
        return (
            f"the line holds no dipolar wake{unused}: insert one of xwakes, after calling its "
            "configure_for_tracking"
        )


def effects_of(line: xt.Line, sigma_z: float) -> Effects:
    stored, left_out = xsuite.stored_elements(line), dict[str, list[str]]()
    found = Effects({}, {}, {}, [])
    for position, name in enumerate(line.element_names):
        element, omitted = stored[xsuite.resolved(stored, name)], list[str]()
        if wake := xsuite.wake_of(element):
            found.wakes[position] = _sliced(name, wake, line.particle_ref, omitted)
            _mind_slices(name, wake, line.particle_ref.beta0[0], sigma_z)
            omitted += ["the earlier turns"] * wake.other_turns
            omitted += ["the other bunches"] * wake.other_bunches
        elif damper := xsuite.damper_of(element):
            found.dampers[position] = damper.gain_x, damper.gain_y
            omitted += ["the other bunches"] * damper.other_bunches
        elif type(element).__name__ in _SPACE_CHARGE:
            found.space_charge[position] = float(element.length)
            if getattr(element, "z_kick_num_integ_per_sigma", getattr(element, "apply_z_kick", 0)):
                omitted.append("the longitudinal kick")
            if type(element).__name__ == "SpaceCharge3D":
                omitted.append("the mesh, for which a Gaussian field stands,")
        for what in dict.fromkeys(omitted):
            left_out.setdefault(what, []).append(name)
    found.left_out.extend(f"{what} of {listed(names)}" for what, names in left_out.items())
    return found


def _mind_slices(name: str, wake: xsuite.Wake, beta0: float, sigma_z: float) -> None:
    """Warn if finer slices change a Gaussian bunch's mean kick, or its first moment in distance."""
    width = (wake.zeta_range[1] - wake.zeta_range[0]) / wake.num_slices

    def moments(each: xsuite.WakeComponent, finer: int) -> Array:
        distances = -np.arange(finer * wake.num_slices) * width / finer
        weights = np.exp(-((distances / (2 * sigma_z)) ** 2)) / finer
        kicks = weights * each.wake(distances, beta0, width / finer if finer > 1 else None)
        return np.array([kicks.sum(), kicks @ distances / sigma_z])

    for each in wake.components:
        if each.plane != "z" and sum(each.source_exponents) == 1:
            coarse, fine = moments(each, 1), moments(each, _FINER)
            if (apart := abs(coarse - fine).max()) > _COARSE * (size := abs(fine).max()) > 0:
                _checks.warn(
                    f"the {wake.num_slices} slices of {name!r} do not resolve its wake: {_FINER} "
                    f"times as many change its kick on this bunch by {apart / size:.0%}. The "
                    "result is that of these slices, as in xwakes: raise num_slices until it stands"
                )
                return


def _sliced(
    name: str, wake: xsuite.Wake, reference: xt.Particles, omitted: list[str]
) -> SlicedWake:
    (low, high), count, beta0 = wake.zeta_range, wake.num_slices, reference.beta0[0]
    distances = np.arange(1 - count, count) * (high - low) / count
    per_wake = reference.q0**2 * CHARGE / (reference.p0c[0] * beta0)
    terms: dict[WakeTerm, Array] = {}
    for each in wake.components:
        source, test = each.source_exponents, each.test_exponents
        if each.plane == "z":
            omitted.append("the longitudinal wake")
        elif sum(source) + sum(test) != 1:
            omitted.append("the constant and nonlinear terms")
        else:
            term = WakeTerm(PLANES.index(each.plane), _UNIT[max(source, test)], any(test))
            kicks = per_wake * each.wake(distances, beta0)
            if not np.isfinite(kicks).all():
                raise ValueError(f"the wake {name!r} is not finite at all distances of its slices")
            if kicks.any():
                terms[term] = terms.get(term, 0) + kicks
    return SlicedWake(name, Slices(low, high, count), terms)
