"""The thin radial kick."""

import functools
from typing import Any

import xobjects as xo
import xtrack as xt

from .. import _checks
from ..forces import Force, advice, is_odd, linear_radius, require_odd
from ..maps import Map
from . import _base


@functools.lru_cache(maxsize=64)
def default_centre(force: Force) -> float:
    """The fixed point of the force's map about which the force is odd."""
    for centre in Map(force).fixed_points.tolist():
        if is_odd(force, centre):
            return centre
    raise ValueError(
        f"a round lens needs an odd force, and {force!r:.80} is not odd about a fixed point of "
        f"its map. {advice(force)}"
    )


class MHRoundLens(_base.Stored, xt.BeamElement):
    """A thin radial kick, such as an electron lens gives, of any odd built-in force f.

    With ``u = (x - offset_x, y - offset_y) / scale`` and ``r = |u|``::

        (px, py) += chi * strength * scale * ((f(centre + r) - f(centre)) / r - linear_slope) * u

    Near the axis the quotient is f's slope, and on it there is no kick. Every number may be
    changed later, or be a knob; the force may not.

    The kick does not depend on delta, so it is symplectic and leaves zeta alone. It is that of an
    electron beam on a particle at the reference's speed; a real one's goes as
    ``(1 + beta_e beta) / beta``, and so differs by the share ``-delta / (gamma^2 (1 + beta_e
    beta))``, with beta_e positive for counter-moving beams. ``xt.Elens`` has a further factor
    1 + delta. The reference's charge and rigidity belong in ``strength``; another ion at that
    speed is kicked in proportion to its ``chi``.

    Args:
        force: f, which must be odd about ``centre``. Sample a ``Custom`` force first.
        scale: The radius at which r is 1, in metres.
        strength: The kick per metre of offset where the force has slope 1, in 1/m. A positive
            kick is outward.
        linear_slope: A slope that is taken off f, since the ring provides it: ``2 cos(mu)``.
        offset_x: The x of the lens's axis, in metres.
        offset_y: Its y, in metres.
        centre: The q on the axis. By default, the map's fixed point about which f is odd.
        **kwargs: What every xtrack element takes, such as ``_context``.

    Example:
        >>> lens = mh.MHRoundLens(mh.McMillan(1.0), scale=5e-3, strength=0.2)
        >>> particles = xt.Particles(x=3e-3, y=4e-3)
        >>> lens.track(particles)
        >>> print(particles.px.round(12), particles.py.round(12))
        [0.0003] [0.0004]
    """

    _xofields = {
        "scale": xo.Float64,
        "strength": xo.Float64,
        "linear_slope": xo.Float64,
        "offset_x": xo.Float64,
        "offset_y": xo.Float64,
        "_centre": xo.Float64,
        "_central_slope": xo.Float64,
        "_linear_radius": xo.Float64,  # within it, that slope stands for the quotient
        **_base.FORCE_FIELDS,
    }
    _extra_c_sources = [
        _base.HEADERS / "common.h",
        _base.force_source(),
        _base.HEADERS / "round_lens.h",
    ]
    _arguments = ("force", "scale", "strength", "linear_slope", "offset_x", "offset_y", "centre")

    force = property(_base.stored_force, _base.keep_force, doc="The lens's force.")
    _force = force  # its name within `env.new`, which has a `force` flag of its own

    def __init__(
        self,
        force: Force | None = None,
        scale: float = 1.0,
        strength: float = 1.0,
        linear_slope: float = 0.0,
        offset_x: float = 0.0,
        offset_y: float = 0.0,
        centre: float | None = None,
        **kwargs: Any,
    ) -> None:
        if kwargs.get("_xobject") is not None:
            super().__init__(**kwargs)
            return
        fields = _base.force_fields(kwargs.pop("_force", force))
        super().__init__(
            scale=_checks.length("scale", scale),
            strength=_checks.real("strength", strength),
            linear_slope=_checks.real("linear_slope", linear_slope),
            offset_x=_checks.real("offset_x", offset_x),
            offset_y=_checks.real("offset_y", offset_y),
            **fields,
            **kwargs,
        )
        self.centre = centre

    @property
    def centre(self) -> Any:
        """The q on the axis. A value about which the force is not odd is refused."""
        return self._centre

    @centre.setter
    def centre(self, centre: float | None) -> None:
        force = _base.stored_force(self)
        centre = default_centre(force) if centre is None else _checks.real("centre", centre)
        require_odd(force, centre)
        self._centre = centre
        self._central_slope = force.slope(centre)
        self._linear_radius = linear_radius(force, centre)
