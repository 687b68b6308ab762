"""The linear rotation."""

from typing import Any

import xobjects as xo
import xtrack as xt

from .. import _checks
from . import _base


class MHRotation(_base.Stored, xt.BeamElement):
    """A linear turn of one plane, with no length.

    With ``c, s = cos, sin(2 pi phase_advance)``::

        x'  = (c + alpha s) x + beta s px
        px' = -(1 + alpha^2) s / beta x + (c - alpha s) px

    Quarter turns are exact. In the plane "zeta" it turns (zeta, pzeta), and is off in a 4d
    twiss; a particle whose pzeta would leave it no momentum is lost, with state -2.

    Args:
        phase_advance: Clockwise, in turns, like xtrack's ``mux``.
        beta: The Twiss beta, in metres.
        alpha: The Twiss alpha, which has no unit.
        plane: "x", "y" or "zeta".
        **kwargs: What every xtrack element takes, such as ``_context``.

    Example:
        >>> particles = xt.Particles(y=1e-3)
        >>> mh.MHRotation(0.25, beta=2.0, plane="y").track(particles)
        >>> print(particles.py)
        [-0.0005]
    """

    _xofields = {
        "phase_advance": xo.Float64,
        "beta": xo.Float64,
        "alpha": xo.Float64,
        "_plane": xo.Int64,
    }
    _extra_c_sources = [_base.HEADERS / "common.h", _base.HEADERS / "rotation.h"]
    _arguments = ("phase_advance", "beta", "alpha", "plane")
    _noexpr_fields = {"plane"}

    plane = _base.plane_property(_base.PLANES)

    def __init__(
        self,
        phase_advance: float = 0.25,
        beta: float = 1.0,
        alpha: float = 0.0,
        plane: str = "x",
        **kwargs: Any,
    ) -> None:
        if kwargs.get("_xobject") is not None:
            super().__init__(**kwargs)
            return
        super().__init__(
            phase_advance=_checks.real("phase_advance", phase_advance),
            beta=_checks.length("beta", beta),
            alpha=_checks.real("alpha", alpha),
            **kwargs,
        )
        self.plane = plane
