"""The intensity at which a bunch loses longitudinal Landau damping."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import _checks
from .._summary import Rows, Summary, if_known, percent
from ._bucket import STRONG, Bucket
from ._impedance import impedance_of
from ._threshold import TOLERANCE, Case, Damping
from ._wave import TURN

if TYPE_CHECKING:
    from xwakes import Wake

_REFINEMENT = 1.5
_CONVERGED = {"threshold": 0.01, "equilibrium": 0.01, "residue": 0.03}
_MOST_TURNS = 10_000  # in periods
_MEANING = {
    "threshold": "a mode leaves the band of synchrotron tunes",
    "residue": "a tenth of a phase kick remains",
    "equilibrium": "the bunch has no equilibrium beyond, though it is still damped",
}


@dataclass(frozen=True, repr=False, eq=False)
class LandauLimit(Summary):
    """What ``landau_limit`` found.

    Attributes:
        intensity: The limit, in particles per bunch.
        error: Its change at the last refinement, and an allowance for the RF's being one kick.
        status: "ok"; "unconverged"; "undamped", with an intensity of 0, if there is no threshold
            and even a weak bunch keeps a tenth of a kick; "no_equilibrium", with the last
            intensity that has one; or "strong_rf", above a synchrotron tune of 0.06.
        criterion: "threshold" if a mode leaves the band there, "residue" if a tenth of a kick
            remains, or "equilibrium". The first two can differ threefold.
        tune: The mode's.
        band: The least and the greatest synchrotron tune in the bunch, at the limit.
        sigma_z: The bunch's rms length at the limit, in metres.
        mode: A row for each point along that bunch: zeta, density (in 1/m), induced_voltage (in
            volts), and perturbation, the mode's change of the density, with a largest size of 1.
        turns: How long after a kick its residue is taken.
    """

    intensity: float
    error: float
    status: str
    criterion: str
    tune: float
    band: tuple[float, float]
    sigma_z: float
    mode: pd.DataFrame
    turns: int
    _case: Case = field(repr=False)

    def residue(self, intensity: float | None = None) -> float:
        """The share of a small step in RF phase that still rings, ``turns`` turns later.

        It is the centroid's amplitude over the last sixth of those turns, from the linear Vlasov
        equation. A value above 1 means that the bunch is unstable; it stops at 1000.

        Args:
            intensity: Particles per bunch; by default the limit. One with no equilibrium is an
                error.

        Returns:
            The amplitude over the step.
        """
        count = self.intensity if intensity is None else _checks.real("intensity", intensity, low=0)
        damping = Damping(self._case)
        rough, found = (
            d.after_kick(count).strength for d in (damping.finer(1 / _REFINEMENT), damping)
        )
        if abs(found - rough) > 0.01 + 0.03 * found:
            _checks.warn(f"the residue has not converged: it is {found:.2g}, and was {rough:.2g}")
        return found

    def _rows(self) -> Rows:
        return {
            "intensity": f"{self.intensity:.4g} +- {self.error:.2g} particles per bunch",
            "status": self.status,
            "criterion": f"{self.criterion}: {_MEANING[self.criterion]}",
            "tune": if_known(self.tune, "{:.4g}, of the mode") or "unknown",
            "band": "{:.4g} to {:.4g}".format(*self.band),
            "sigma_z": f"{self.sigma_z:.4g} m",
            "turns": f"{self.turns:,}, after which residue() is taken",
        }


def landau_limit(
    bucket: Bucket,
    area_ev_s: float,
    *,
    z_over_n: float | None = None,
    cutoff: float | None = None,
    wake: "Wake | None" = None,
    exponent: float = 2.0,
    turns: int | None = None,
) -> LandauLimit:
    """The intensity at which a bunch's dipole oscillation stops being Landau damped.

    The bunch is ``(1 - H/H0)^exponent`` in the well that its own voltage distorts, and keeps its
    area. The limit is the threshold at which a mode leaves the band of synchrotron tunes, from
    Lebedev's equation as in Karpov, Argyropoulos and Shaposhnikova, Phys. Rev. Accel. Beams 24,
    011002 (2021). There is no such threshold if a multiple of the tunes covers the band's edge, or
    if they turn round at it. The limit is then where a tenth of a phase kick remains, as it is
    if that comes well before the threshold in a bunch whose tunes turn round elsewhere.

    For a sine in the SPS, with 0.5 eV s and an inductance to 4 GHz, the threshold is converged to
    0.1% and lies 12% above that paper's estimate. For short bunches the estimate agrees to 0.5%
    with our matrix's trace, which it takes for the largest eigenvalue.

    Args:
        bucket: The RF, on either side of transition, accelerating or not.
        area_ev_s: The bunch's full area.
        z_over_n: A constant Im Z/n, in ohms: positive for an inductance, and negative for space
            charge.
        cutoff: The frequency at which it ends, in Hz. The bunch may be 80 of its periods long.
        wake: In place of those two, a longitudinal wake of xwakes. One passage counts.
        exponent: Of the binomial, from 0.5 to 20.
        turns: How long after a kick its residue is taken. By default 120 synchrotron periods, or
            up to 2000 if the tunes' rms spread is under 1%.

    Returns:
        The limit, with its error and status, the mode, and ``residue(intensity)``.

    Example:
        >>> ring = {"circumference": 6911.5, "slip_factor": 3.1e-3, "p0c": 450e9}
        >>> bucket = mh.rf.Bucket(**ring, voltage=-7e6, harmonic=4620)
        >>> limit = mh.rf.landau_limit(bucket, area_ev_s=0.5, z_over_n=1.0, cutoff=4e9)
        >>> print(f"{limit.intensity:.1e}", limit.status, limit.criterion)
        1.2e+10 ok threshold
    """
    limit = limit_of(bucket, case_of(bucket, area_ev_s, z_over_n, cutoff, wake, exponent, turns))
    if limit.status != "ok":
        _checks.warn(caution(limit))
    return limit


def case_of(
    bucket: Bucket,
    area_ev_s: float,
    z_over_n: float | None,
    cutoff: float | None,
    wake: "Wake | None",
    exponent: float,
    turns: int | None = None,
) -> Case:
    """A user's arguments, checked and in units of RF phase."""
    if not isinstance(bucket, Bucket):
        raise TypeError(f"bucket must be a Bucket, not {type(bucket).__name__}")
    if turns is not None:
        period = 1 / bucket._well.pace
        turns = _checks.integer("turns", turns, low=round(10 * period), high=_MOST_TURNS * period)
    bucket._well.warn_of_ripple()
    return Case(
        bucket._well,
        impedance_of(bucket._machine, bucket._metres, z_over_n, cutoff, wake),
        bucket._bunch_area(area_ev_s),
        _checks.real("exponent", exponent, low=0.5, high=20),
        turns,
    )


def limit_of(bucket: Bucket, case: Case) -> LandauLimit:
    """Find the limit at ever finer resolutions, until two agree."""
    damping = Damping(case)
    loss = damping.limit()
    for _ in range(3):
        rough, damping = loss, damping.finer(_REFINEMENT)
        loss = damping.limit(rough.intensity or None)
        change = abs(loss.intensity - rough.intensity)
        converged = change <= _CONVERGED[loss.criterion] * loss.intensity
        if converged or damping.at(loss.intensity).is_large:
            break
    equation = damping.at(loss.intensity)
    mode = damping.mode(loss.intensity) if loss.criterion == "threshold" else None
    mode = mode or damping.after_kick(loss.intensity)
    bunch, metres = equation.bunch, bucket._metres
    x, density = bunch.x[bunch.density > 0], bunch.density[bunch.density > 0]
    volts = -bunch.induced(x, 1) * bucket._pzeta / bucket._machine.per_volt
    profile = {"zeta": x * metres, "density": density / metres, "induced_voltage": volts}
    tune = equation.dipole[0] / TURN
    flags = {
        "undamped": not loss.intensity,
        "no_equilibrium": loss.criterion == "equilibrium",
        "strong_rf": max(tune, bucket._well.strength) > STRONG,
        "unconverged": not converged,
    }
    return LandauLimit(
        intensity=loss.intensity,
        error=change + (TOLERANCE + (TURN * tune) ** 2 / 2) * loss.intensity,
        status=next((name for name, holds in flags.items() if holds), "ok"),
        criterion=loss.criterion,
        tune=mode.frequency / TURN,
        band=(float(equation.band.min() / TURN), float(equation.band.max() / TURN)),
        sigma_z=math.sqrt(np.cov(x, aweights=density, ddof=0)) * metres,
        mode=pd.DataFrame(profile | {"perturbation": equation.profile(mode, x)}),
        turns=damping.turns,
        _case=damping.case,
    )


def caution(limit: LandauLimit) -> str:
    """What a status other than "ok" means."""
    if limit.status == "undamped":
        return (
            f"even a weak bunch keeps {percent(limit.residue())} of a phase kick after "
            f"{limit.turns:,} turns, since its synchrotron tunes turn round or barely spread"
        )
    if limit.status == "no_equilibrium":
        return (
            f"above {limit.intensity:.3g} particles no equilibrium of this area was found, though "
            "the bunch is still damped there"
        )
    if limit.status == "strong_rf":
        return f"above a synchrotron tune of {STRONG} the smooth Hamiltonian is only a guide"
    return f"the limit has not converged: it is {limit.intensity:.3g} +- {limit.error:.2g}"
