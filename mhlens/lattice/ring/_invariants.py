"""The two invariants of the round McMillan map, from particles that were tracked in a ring."""

from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from ..._checks import Array
from ..._summary import Rows, as_html, as_text
from ...forces import McMillan
from ..reading import COORDINATES, ROW, ZETA, Optics, read_particles
from ._frame import Seat


class Invariants(NamedTuple):
    """With r and p the place at the lens on two turns running, in scales from its axis.

    Attributes:
        angular_momentum: ``r x p``.
        radial: ``r^2 + p^2 - a r.p + (r.p)^2``.
    """

    angular_momentum: Array
    radial: Array

    @property
    def drift(self) -> Array:
        """Each particle's wider range of the two over the turns, as a share of its ``radial``.

        That is the measure for both, since the angular momentum may be 0. It is NaN for a particle
        that is lost or not recorded on some turn, and for one that stays on the axis.
        """
        if self.radial.ndim < 2 or self.radial.shape[-1] < 2:
            raise ValueError("a drift needs several turns: pass a monitor, not particles")
        with np.errstate(invalid="ignore"):
            return np.ptp(self, axis=-1).max(axis=0) / abs(self.radial).max(axis=-1)

    def _rows(self) -> Rows:
        counts = zip(self.radial.shape, ("particles", "turns"), strict=False)
        rows = {
            "size": ", ".join(f"{count:,} {what}" for count, what in counts),
            "angular_momentum": _span(self.angular_momentum),
            "radial": _span(self.radial),
        }
        if self.radial.ndim == 2 and self.radial.shape[-1] > 1:
            rows["drift"] = _span(self.drift)
        return rows

    def __repr__(self) -> str:  # a NamedTuple cannot inherit these from Summary
        return as_text("Invariants", self._rows())

    def _repr_html_(self) -> str:
        return as_html("Invariants", self._rows())


def _span(values: Array) -> str:
    known = values[np.isfinite(values)]
    if not len(known):
        return "unknown"
    unknown = f"; {values.size - len(known):,} unknown" if len(known) < values.size else ""
    return f"{known.min():.4g} to {known.max():.4g}{unknown}"


def measure_invariants(tracked: Any, seat: Seat, optics: Optics) -> Invariants:
    """As ``Ring.invariants``, with the optics at the lens."""
    force = seat.lens.force
    if not (seat.is_round and isinstance(force, McMillan)):
        held = f"{force!r:.60}" if seat.is_round else "not round"
        raise ValueError(f"only a round McMillan lens has these invariants, and this one is {held}")
    moved = np.moveaxis(_coordinates(tracked)[:ZETA], 0, -1) - optics.start
    rows = list(ROW.values())
    off_axis = optics.orbit[rows] - [seat.axis(plane) for plane in ROW]
    r, p = (
        np.moveaxis(moved @ to_lens[rows].T + off_axis, -1, 0) / seat.lens.scale
        for to_lens in (np.linalg.solve(optics.turn, optics.to_lens), optics.to_lens)
    )
    return Invariants(*force.round_invariants(r, p))


def _coordinates(tracked: Any) -> Array:
    """Rows of ``COORDINATES``, with NaN for the lost."""
    if not isinstance(tracked, xt.Particles | xt.ParticlesMonitor):
        raise TypeError(
            f"pass xt.Particles or an xt.ParticlesMonitor, not {type(tracked).__name__}: positions "
            "at the lens go to McMillan.round_invariants"
        )
    alive = tracked.state > 0
    if tracked.at_element[alive].any():
        raise ValueError(
            "the particles must be at the line's start: track whole turns, with "
            "turn_by_turn_monitor=True"
        )
    if isinstance(tracked, xt.Particles):
        return read_particles(tracked)
    return np.where(alive, [getattr(tracked, name) for name in COORDINATES], np.nan)
