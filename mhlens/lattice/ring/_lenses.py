"""A lens with other values."""

from typing import Any

from ... import _checks
from ...elements import MHRoundLens, default_centre
from ...forces import require_force
from ...maps import Map
from .. import xsuite


def changed(element: Any, parameters: dict[str, Any]) -> Any:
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
