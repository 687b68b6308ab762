"""A finished design for Landau damping, and its summary."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
import xtrack as xt

from .._checks import Array
from .._summary import Rows
from ..beams import StabilityDiagram, dynamic_aperture, footprint
from ..fast import FastRing
from ..forces import Force
from ._damping_search import DampingProblem
from ._electron_beam import ElectronBeam
from ._kinds import Device
from ._result import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class DampingDesign(Result):
    """What ``best_damping`` found. ``print`` gives a summary.

    Attributes:
        status: "ok"; "unconfirmed", if ``fast`` fails its check, or xtrack loses particles or does
            not give ``held``; that of the weaker diagram, such as "unconverged"; or "unverified",
            without ``verify``.
        binding: What keeps the lens from being stronger: "aperture", "max_current", "max_density",
            "max_field", or "shift", since no kick may shift the tune by more than 0.25.
        kind: Of lens, as given to ``best_damping``.
        family: The family's name.
        force: Its member; None for xtrack's own magnets.
        lens: The element, which is in ``line`` as ``name``. Of an insert, it is the middle slice.
        name: The lens's.
        names: Those of all the slices, in order.
        tunes: The whole qx and qy of the ring without the lens; ``fast.tunes`` are fractional.
        knobs: The values that give those.
        held: The lesser of the two planes', on momentum; see ``stability_diagram``.
        error: Its standard error.
        tracked_held: The one that xtrack gives, with other particles; NaN without ``verify``.
        lost: The share of other orbits on the beam's edge that xtrack loses; likewise.
        tracked_turns: In how many turns.
        electron_beam: Of a round lens; else None.
        integrated_field: Of a magnet: its largest in the aperture, in T m; else NaN.
        emittance: Geometric rms, in x and in y, in m rad.
        sigmas: The beam's edge, in rms sizes.
        aperture: Within which the beam must stay, in rms sizes.
        delta: The momentum offset at which it must stay there too.
        turns: For how long the beam stayed within the aperture, on the fast ring.
        seed: Of the search and the samples.
        line: The matched line with the lens. It is an ordinary one: save it, or add wakes to it.
        fast: The ``fast_ring`` of that line, with the aperture at the lens.
        diagrams: The stability diagrams, by plane.
        ranking: A row per family, the best first: its best point of the search, which is rough,
            with the whole qx and qy, the search's coordinates, and the ``force`` that they give.
    """

    kind: str
    force: Force | None
    lens: xt.BeamElement
    name: str
    names: list[str]
    tunes: tuple[float, float]
    held: float
    error: float
    tracked_held: float
    lost: float
    tracked_turns: int
    electron_beam: ElectronBeam | None
    integrated_field: float
    emittance: tuple[float, float]
    aperture: float
    delta: float
    line: xt.Line = field(compare=False)
    fast: FastRing = field(compare=False)
    diagrams: dict[str, StabilityDiagram] = field(compare=False)
    _problem: DampingProblem = field(compare=False)
    _device: Device = field(compare=False)
    _piped: xt.Line = field(compare=False)  # of which ``fast`` was made

    @cached_property
    def footprint(self) -> pd.DataFrame:
        """The table of ``footprint`` out to ``sigmas``, on momentum."""
        return footprint(self.fast, self.emittance, self.sigmas, 2048)

    @cached_property
    def dynamic_aperture(self) -> pd.DataFrame:
        """The table of ``dynamic_aperture``, with ``delta`` and the RF, within ``aperture``."""
        reach, rf = 1.25 * self.aperture, self._problem.rf
        return dynamic_aperture(
            self.fast, self.emittance, reach, self.turns, delta=self.delta, rf=rf, radii=32
        )

    def _field(self) -> tuple[Array, Array]:
        """Distances out to the aperture, in metres, and a magnet's integrated field there."""
        return self._problem.place.fields(self._device)

    def _described(self) -> str:
        lens, length = self.lens, self._problem.place.limits.length
        slices = f"{len(self.names)} slices over {length:g} m; in the middle,"
        if isinstance(lens, xt.NonLinearLens):
            t = lens.knll * self._problem.place.middle.beta**2 * len(self.names)
            t /= lens.cnll**2 * length
            return f"NonLinearLens, {slices} cnll = {lens.cnll * 1e3:.3g} mm, t = {t:.3g}"
        if isinstance(lens, xt.Multipole):
            what = f"octupoles, {slices}" if len(self.names) > 1 else "an octupole,"
            return f"{what} k3l = {lens.knl[3]:.4g} m^-3"
        return (
            f"{self.kind} {self.force!r:.70}, scale {lens.scale * 1e3:.3g} mm, "
            f"strength {lens.strength:.4g} /m"
        )

    def _rows(self) -> Rows:
        x, y, beam = self.diagrams["x"], self.diagrams["y"], self.electron_beam
        hardware = f"{self.integrated_field * 1e3:.3g} mT m at the aperture"
        if beam is not None:
            hardware = (
                f"{beam.current:.3g} A and {beam.peak_density / 1e4:.3g} A/cm^2 of electrons, "
                f"over {beam.length:g} m at {beam.voltage / 1e3:g} kV"
            )
        rows = {
            "status": f"{self.status}; {self.binding} binds",
            "lens": self._described(),
            "ring tunes": f"{self.tunes[0]:.4f}, {self.tunes[1]:.4f} (whole)" + self._knob_list(),
            "held": f"{self.held:.3g} +- {self.error:.1g} (x {x.held:.3g}, y {y.held:.3g})",
            "beam": f"{self.sigmas:g} sigma stays within {self.aperture:g} sigma for "
            f"{self.turns:,} turns, at delta = {self.delta:g}",
            "hardware": hardware,
        }
        if self.tracked_turns:
            rows["xtrack"] = (
                f"holds {self.tracked_held:.3g}, and loses {self.lost:.0%} of the edge in "
                f"{self.tracked_turns:,} turns"
            )
        return rows
