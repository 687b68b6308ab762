"""What every lens of ours has: the shape of its kick, and copies with other values."""

from typing import Any, TypeVar

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from ... import _checks
from ...elements import MHLens, MHRoundLens, default_centre
from ...forces import require_force
from ...maps import Map
from .. import xsuite

Offsets = TypeVar("Offsets", float, NDArray[np.float64], NDArray[np.complex128])


def kick_shape(lens: MHLens | MHRoundLens, u: Offsets) -> Offsets:
    """The kick over ``strength * scale``, at u scales from the axis in the lens's own plane.

    A complex u gives the vacuum field's.
    """
    force, centre = lens.force, float(lens.centre)
    level = force(centre) if isinstance(lens, MHRoundLens) else 2 * centre
    values = force._complex(centre + u) if np.iscomplexobj(u) else force(centre + u)
    return values - level - lens.linear_slope * u


def far_slope(lens: MHLens | MHRoundLens) -> float:
    """The force's slope far out, or if it has none, its central one."""
    force = lens.force
    if force.mean_slope is not None:
        return force.mean_slope
    far = force.slope(np.array([-1e12, 1e12, 2e12]) * abs(force._knots).max(initial=1))
    return float(far[0] if np.ptp(far) < 1e-9 else force.slope(lens.centre))


def changed(element: xt.BeamElement, parameters: dict[str, Any]) -> xt.BeamElement:
    """A copy of a lens with other values."""
    known = getattr(element, "_arguments", ())
    fields = [name for name in xsuite.fields_of(element) if name[0] != "_"]
    for name in parameters:
        _checks.choice("a lens's parameter", name, list(dict.fromkeys([*known, *fields])))
    stored = element.to_dict()
    if "force" in parameters:
        force = require_force(parameters["force"])
        centre = (
            default_centre(force) if isinstance(element, MHRoundLens) else Map(force).fixed_point
        )
        stored["centre"] = centre or 0.0
    return type(element).from_dict(stored | parameters)
