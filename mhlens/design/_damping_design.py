"""A finished design for Landau damping, and its summary."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .._checks import Array
from .._summary import Rows
from ..beams import StabilityDiagram, dynamic_aperture, footprint
from ..fast import FastRing
from ..forces import Force
from ._dampers import kick_of
from ._electron_beam import ElectronBeam
from ._result import Result, knob_list
from ._trials import Trial


@dataclass(frozen=True, repr=False)
class DampingDesign(Result):
    """What ``best_damping`` found. ``print`` gives a summary.

    Attributes:
        status: "ok"; "unconfirmed", if xtrack loses particles or does not give ``held``;
            "unconverged", if its error is above 10%; or "unverified", without ``verify``.
        binding: What keeps the lens from being stronger: "aperture", "max_current", "max_density",
            "max_field", or "shift", since no kick may shift the tune by more than 0.25.
        kind: Of lens, as given to ``best_damping``.
        family: The family's name.
        force: Its member; None for an octupole.
        lens: The element, which is in ``line`` as ``name``.
        name: The lens's.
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
        line: The matched line with the lens. Save it with ``line.to_json``.
        fast: Its fast ring, with the aperture at the lens.
        diagrams: The stability diagrams, by plane.
        ranking: A row per family, the best first: its best point of the search, which is rough,
            with the whole qx and qy, the search's coordinates, and the ``force`` that they give.
    """

    status: str
    binding: str
    kind: str
    family: str
    force: Force | None
    lens: Any
    name: str
    tunes: tuple[float, float]
    knobs: dict[str, float]
    held: float
    error: float
    tracked_held: float
    lost: float
    tracked_turns: int
    electron_beam: ElectronBeam | None
    integrated_field: float
    emittance: tuple[float, float]
    sigmas: float
    aperture: float
    delta: float
    turns: int
    seed: int
    line: xt.Line = field(compare=False)
    fast: FastRing = field(compare=False)
    diagrams: dict[str, StabilityDiagram] = field(compare=False)
    ranking: pd.DataFrame = field(compare=False)
    _trial: Trial = field(compare=False)

    @cached_property
    def footprint(self) -> pd.DataFrame:
        """The table of ``footprint`` out to ``sigmas``, on momentum."""
        return footprint(self.fast, self.emittance, self.sigmas, 2048)

    @cached_property
    def dynamic_aperture(self) -> pd.DataFrame:
        """The table of ``dynamic_aperture``, with ``delta`` and the RF, within ``aperture``."""
        options: dict[str, Any] = {"delta": self.delta, "rf": self._trial.rf, "radii": 32}
        return dynamic_aperture(
            self.fast, self.emittance, 1.25 * self.aperture, self.turns, **options
        )

    def _field(self) -> tuple[Array, Array]:
        """Distances out to the aperture, in metres, and a magnet's integrated field there."""
        position = np.linspace(0, self._trial.bench.radius, 257)
        return position, kick_of(self.lens, position) * self._trial.bench.rigidity

    def _rows(self) -> Rows:
        x, y, beam = self.diagrams["x"], self.diagrams["y"], self.electron_beam
        hardware = f"{self.integrated_field * 1e3:.3g} mT m at the aperture"
        if beam is not None:
            hardware = (
                f"{beam.current:.3g} A and {beam.peak_density / 1e4:.3g} A/cm^2 of electrons, "
                f"over {beam.length:g} m at {beam.voltage / 1e3:g} kV"
            )
        if self.force is None:
            lens = f"an octupole, k3l = {self.lens.knl[3]:.4g} m^-3"
        else:
            lens = f"{self.kind} {self.force!r:.70}, scale {self.lens.scale * 1e3:.3g} mm"
            lens += f", strength {self.lens.strength:.4g} /m"
        rows = {
            "status": f"{self.status}; {self.binding} binds",
            "lens": lens,
            "ring tunes": f"{self.tunes[0]:.4f}, {self.tunes[1]:.4f} (whole)"
            + knob_list(self.knobs),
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
