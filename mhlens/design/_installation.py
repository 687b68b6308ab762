"""The user's line with a device and a pipe at the site, at any working point."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xtrack as xt

from .._checks import Array
from ..elements import MHRoundLens
from ..forces import McMillan
from ..lattice.reading import editing, free_name, insert_at, read
from ..lattice.ring import insert_slices, require_clear
from ._kinds import Device, Envelope, Kind, Limits, Place
from ._site import Site, WorkingPoint


class Beam(NamedTuple):
    """What must stay within the pipe, and for how long, as ``best_damping`` describes it."""

    emittance: tuple[float, float]
    sigmas: float
    aperture: float
    delta: float
    turns: int


class Installation:
    """A kind of device at a site.

    Attributes:
        names: Of its slices. The middle one's has no number.
    """

    def __init__(self, site: Site, kind: Kind, beam: Beam, limits: Limits) -> None:
        self.site, self.beam, self.limits = site, beam, limits
        name, half = free_name(site.line, None, "mh_lens"), kind.slices // 2
        self.names = [
            free_name(site.line, None, f"{name}_slice{k + 1}") if k != half else name
            for k in range(kind.slices)
        ]
        self._offsets = np.arange(-half, half + 1) * limits.length / kind.slices

    def place(self, point: WorkingPoint) -> Place:
        envelopes = []
        for offset in self._offsets.tolist():
            betas, swings, (x, y) = self._optics(point, offset)
            sizes = np.sqrt(betas * self.beam.emittance)
            envelope = Envelope(
                beta=float(betas.max()),
                size=math.sqrt(sizes.prod()),
                edge=float((self.beam.sigmas * sizes + swings).max()),
                radius=float((self.beam.aperture * sizes + swings).max()),
                axis=(float(x), float(y)),
            )
            envelopes.append(envelope)
        model = read(self.site.line)
        return Place(model._reference, model._rigidity, envelopes, self.limits)

    def line(self, point: WorkingPoint, device: Device | None = None, pipe: bool = True) -> xt.Line:
        """Without a device, lenses that are off keep its place."""
        device = device or [MHRoundLens(McMillan(1.0), strength=0.0) for _ in self.names]
        slices = [(name, each.copy()) for name, each in zip(self.names, device, strict=True)]
        with editing(self.site.line_with(point.knobs, ("x", "y"))) as line:
            is_long = len(slices) > 1
            middle = insert_slices(line, slices, self.site.at, self.limits.length)
            if is_long:
                require_clear(line, middle, self.limits.length)
            if pipe:
                position = line.element_names.index(self.names[len(slices) // 2])
                insert_at(line, free_name(line, None, "mh_pipe"), self._pipe(point), position)
        return line

    def _pipe(self, point: WorkingPoint) -> xt.LimitEllipse:
        betas, swings, (x, y) = self._optics(point, 0.0)
        a, b = self.beam.aperture * np.sqrt(betas * self.beam.emittance) + swings
        return xt.LimitEllipse(a=a, b=b, shift_x=x, shift_y=y)

    def _optics(self, point: WorkingPoint, offset: float) -> tuple[Array, Array, Array]:
        """In x and y, this far along the drift: beta, the swing with delta, and the orbit."""
        beta, alpha, dispersion, slope, orbit, angle = (
            np.array([point.twiss[name + plane] for plane in "xy"])
            for name in ("bet", "alf", "d", "dp", "", "p")
        )
        beta = beta - 2 * alpha * offset + (1 + alpha**2) / beta * offset**2
        return beta, self.beam.delta * abs(dispersion + slope * offset), orbit + angle * offset
