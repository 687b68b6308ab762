"""The thin transverse kick."""

from typing import Any

import xobjects as xo
import xtrack as xt

from .. import _checks
from ..forces import Force, Kernel
from . import _base

_OUTSIDE_STRIP = -470  # a state that neither xtrack nor xcoll uses


def _vacuum_source() -> str:
    """C for ``mh_force_complex``, over the kinds of force whose header has a complex version."""
    lines = [f"#define MH_LOST_OUTSIDE_STRIP {_OUTSIDE_STRIP}", "GPUFUN", "void mh_force_complex("]
    lines += ["GPUGLMEM const double* packed, double q, double y, double* re, double* im) {"]
    for code, kernel in sorted(Kernel.built_in.items()):
        if (function := f"mh_{kernel.name}_complex") in _base.force_source():
            lines += [f"    if (packed[0] == {code}) {function}(packed, q, y, re, im);"]
    return "\n".join([*lines, "}"])


class MHLens(_base.Stored, xt.BeamElement):
    """A thin kick in one transverse plane, of any built-in force f.

    With ``u = (x - offset) / scale``::

        px += chi * strength * scale * (f(centre + u) - 2*centre - linear_slope*u)

    The defaults give ``px += f(x)``; ``insert_lens`` works out the values that make a ring
    follow the map. Without ``vacuum`` it kicks in one plane only, as no magnet can. Every
    number may be changed later, or be a knob; the force may not.

    With ``vacuum``, u is ``(x - offset + iy) / scale`` and the kick is that of ``px - i py``: the
    field of a magnet, equal to the plain lens at y = 0. In the plane "y", x and y trade places.
    It exists for ``|y| < scale * force.half_width``. A particle outside that strip, or one whose
    kick overflows, is lost with the state ``MHLens.LOST_OUTSIDE_STRIP``, -470.

    ``half_width`` is ``(2/pi) acosh(1/(1 - eps))`` for ``Trapezoid``, ``(2/pi) asinh(eps)`` for
    ``SquareWave``, ``ln(delta)`` for ``Suris`` and 1 for ``McMillan``. ``Harmonics`` has no edge,
    but harmonic n grows as ``cosh(n k y)``. Piecewise forces, rounded or not, and those with eps =
    0 or a jump have no vacuum field. The field's gradient moves the other tune too.

    Args:
        force: f. Sample a ``Custom`` force first.
        plane: "x" or "y".
        scale: Metres per unit of q.
        strength: The kick per metre of offset where the force has slope 1, in 1/m.
        offset: Where the lens's centre is, in metres.
        centre: The q at that place.
        linear_slope: The slope that the ring itself provides, ``2 cos(mu)``.
        vacuum: Whether to kick in both planes. It needs an analytic force.
        **kwargs: What every xtrack element takes, such as ``_context``.

    Example:
        >>> lens = mh.MHLens(mh.Trapezoid(0), plane="y", scale=1e-3, strength=0.2)
        >>> particles = xt.Particles(y=1.5e-3)
        >>> lens.track(particles)
        >>> print(particles.py.round(12))
        [0.0001]
    """

    _xofields = {
        "scale": xo.Float64,
        "strength": xo.Float64,
        "offset": xo.Float64,
        "centre": xo.Float64,
        "linear_slope": xo.Float64,
        "_plane": xo.Int64,
        "_strip": xo.Float64,  # the half-width in units of q; 0 for the plain lens
        **_base.FORCE_FIELDS,
    }
    _extra_c_sources = [
        _base.HEADERS / "common.h",
        _base.force_source(),
        _vacuum_source(),
        _base.HEADERS / "lens.h",
    ]
    _arguments = (
        "force",
        "plane",
        "scale",
        "strength",
        "offset",
        "centre",
        "linear_slope",
        "vacuum",
    )
    _noexpr_fields = {"plane", "vacuum"}

    LOST_OUTSIDE_STRIP = _OUTSIDE_STRIP

    plane = _base.plane_property(("x", "y"))
    force = property(_base.stored_force, _base.keep_force, doc="The lens's force.")
    _force = force  # its name within `env.new`, which has a `force` flag of its own

    def __init__(
        self,
        force: Force | None = None,
        plane: str = "x",
        scale: float = 1.0,
        strength: float = 1.0,
        offset: float = 0.0,
        centre: float = 0.0,
        linear_slope: float = 0.0,
        vacuum: bool = False,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("_xobject") is not None:
            super().__init__(**kwargs)
            return
        fields = _base.force_fields(kwargs.pop("_force", force))
        super().__init__(
            scale=_checks.length("scale", scale),
            strength=_checks.real("strength", strength),
            offset=_checks.real("offset", offset),
            centre=_checks.real("centre", centre),
            linear_slope=_checks.real("linear_slope", linear_slope),
            **fields,
            **kwargs,
        )
        self.plane = plane
        self.vacuum = vacuum

    @property
    def vacuum(self) -> bool:
        """Whether the lens is a two-dimensional vacuum field."""
        return bool(self._strip)

    @vacuum.setter
    def vacuum(self, vacuum: bool) -> None:
        strip = getattr(self.force, "half_width", 0.0) if _checks.flag("vacuum", vacuum) else 0.0
        if vacuum and not strip:
            raise ValueError(
                f"vacuum needs an analytic force with a complex form, and {self.force!r:.80} has "
                "none: use Trapezoid or SquareWave with eps > 0, Suris without jumps, Harmonics or "
                "McMillan"
            )
        self._strip = strip
