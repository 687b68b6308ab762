"""The multipole expansion of a vacuum lens."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from .._summary import Rows, as_html, as_text
from ..elements import MHLens
from ..forces import Harmonics
from ..lattice.ring import kick_shape

MAX_ORDER = 30
_CIRCLE = np.exp(2j * np.pi * np.arange(512) / 512)


class Multipoles(NamedTuple):
    """A lens as ``xt.Multipole(knl=knl, ksl=ksl)``, placed on the lens's axis.

    Attributes:
        knl: The normal strengths, from the dipole up, in 1/m^n.
        ksl: The skew strengths.
        radius: In metres. Within it, these orders give the kick to the tolerance.
        convergence: In metres. Beyond it the series diverges, whatever its order.
    """

    knl: Array
    ksl: Array
    radius: float
    convergence: float

    def _rows(self) -> Rows:
        def listed(strengths: Array) -> str:
            orders = np.flatnonzero(strengths)
            shown = ", ".join(f"[{n}] = {strengths[n]:.4g}" for n in orders[:4])
            more = f" and {len(orders) - 4} more" if len(orders) > 4 else ""
            return f"{shown}{more}, in 1/m^n" if shown else "all 0"

        return {
            "knl": listed(self.knl),
            "ksl": listed(self.ksl),
            "radius": f"{self.radius:.4g} m, within which they give the kick",
            "convergence": f"{self.convergence:.4g} m, beyond which the series diverges",
        }

    def __repr__(self) -> str:  # a NamedTuple cannot inherit these from Summary
        return as_text("Multipoles", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Multipoles", self._rows())


def multipoles(lens: MHLens, order: int = 11, tolerance: float = 1e-3) -> Multipoles:
    """Expand a lens's vacuum field about its axis, and say within what radius that holds.

    The coefficients come from Cauchy's integral, and the radius of convergence is the distance
    to the force's nearest branch point.

    The coefficients do not carry the lens's ``offset``.

    Args:
        lens: A lens of an analytic force. A plain lens is expanded as its vacuum field.
        order: The highest kept: 1 is the quadrupole, 3 the octupole. At most 30.
        tolerance: The error allowed on a circle, over the largest kick on that circle.

    Returns:
        The strengths, and the radii within which they hold.
    """
    if not isinstance(lens, MHLens):
        hint = ": pass its .lens" if hasattr(lens, "lens") else ""
        raise TypeError(f"lens must be an MHLens, not {type(lens).__name__}{hint}")
    order = _checks.integer("order", order, low=1, high=MAX_ORDER)
    tolerance = _checks.real("tolerance", tolerance, low=1e-10, high=1)
    force, centre = lens.force, float(lens.centre)
    if not getattr(force, "half_width", 0):
        raise ValueError(f"multipoles needs an analytic force, and {force!r:.80} is not")

    kick = partial(kick_shape, lens)
    points = force._singularities - centre
    if force.period:
        points -= force.period * np.rint(points.real / force.period)
    convergence, n = float(abs(points).min(initial=math.inf)), np.arange(order + 1)
    factorials = np.array([float(math.factorial(k)) for k in n])
    if isinstance(force, Harmonics):
        rates, amplitudes = force._waves
        taylor = ((1j * rates) ** n[:, None] @ (amplitudes * np.exp(1j * rates * centre))).real
        taylor /= factorials
        taylor[:2] = kick(np.zeros(1, complex))[0].real, force.slope(centre) - lens.linear_slope
        reach = min(order, 600 / max(len(rates), 1)) * force.period / (2 * math.pi)
    else:
        reach = min(convergence, 10 * (force.period or 1.0))
        taylor = np.fft.fft(kick(0.9 * reach * _CIRCLE))[: order + 1].real / len(_CIRCLE)
        taylor[abs(taylor) < 1e-15 * (abs(taylor).max() + abs(centre) + 1)] = 0  # rounding
        taylor /= (0.9 * reach) ** n

    def holds(radius: float) -> bool:
        exact = kick(u := radius * _CIRCLE)
        error = abs(np.polynomial.polynomial.polyval(u, taylor) - exact).max()
        return bool(error <= tolerance * abs(exact).max())

    radii = reach * np.geomspace(0.999, 1e-4, 900)  # steps of 1%
    radius = next((float(each) for each in radii if holds(each)), 0.0)
    strengths = -lens.strength * lens.scale ** (1.0 - n) * taylor * factorials + 0j
    if lens.plane == "y":
        strengths *= np.array([-1j, -1, 1j, 1])[n % 4]
    knl, ksl = strengths.real + 0.0, strengths.imag + 0.0
    return Multipoles(knl, ksl, radius * float(lens.scale), convergence * float(lens.scale))
