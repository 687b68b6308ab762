"""One error at a time, on a fast ring, with all its nonlinearities and apertures."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..beams import PLANES, Assessment, Matcher, RingBeam, Setting, diagrams, measure, setting
from ..fast import FastRing, fast_ring
from ..lattice import Ring
from ..lattice.reading import Model, listed, measure_optics
from ._dampers import scaled
from ._damping_design import DampingDesign
from ._design import Design


class Faulty(NamedTuple):
    """What a worker needs. The lens of this ``name`` gets the errors."""

    ring: FastRing
    name: str
    planes: tuple[int, ...]
    emittance: tuple[float, float]
    sigmas: float = 3.0
    window: float = 10.0
    delta: float = 0.0
    rf: bool = False
    damping: bool = False

    @classmethod
    def of(cls, design: Any, emittance: Any) -> "Faulty":
        if isinstance(design, DampingDesign):
            options = design.sigmas, design.delta, design._trial.rf, True
            return cls(
                design.fast,
                design.name,
                (0, 1),
                design.emittance,
                min(3.0, design.sigmas),
                *options,
            )
        extent = 3.0, 10.0
        ring = design
        if isinstance(design, Design):
            ring, emittance, extent = design.ring, design.emittance, (design.sigmas, design.window)
        model, delta, rf = setting(ring)
        if not isinstance(model, FastRing):
            if emittance is None:
                raise ValueError("give the beam's emittance, to scan a line's or a ring's errors")
            model = fast_ring(ring, emittance)
        name, lens = _lens(model, ring.name if isinstance(ring, Ring) else None)
        own = PLANES.index(getattr(lens, "plane", "x"))
        one_plane = isinstance(design, Design) or not getattr(lens, "vacuum", True)
        sizes = RingBeam(
            Setting(model, 0.0, False), model.emittance if emittance is None else emittance
        ).emittances
        return cls(model, name, (own,) if one_plane else (own, 1 - own), sizes, *extent)._replace(
            delta=delta, rf=rf
        )

    def identity(self) -> dict[str, Any]:
        return self._asdict() | {"ring": self.ring._identity()}

    @property
    def size(self) -> float:
        """About the beam's rms at the lens, in metres."""
        position = next(each.position for each in self.ring._lenses if each.name == self.name)
        turn, k = measure_optics(self.ring, position).turn, 2 * self.planes[0]
        return math.sqrt(
            self.emittance[self.planes[0]] * abs(turn[k, k + 1] / turn[k + 1, k]) ** 0.5
        )

    def figures(
        self,
        sampling: tuple[int, int, int],
        tune: float = 0,
        strength: float = 0,
        offset: float = 0,
        delta: float = 0,
    ) -> tuple[Assessment, dict[str, float]]:
        lens = scaled(_lens(self.ring, self.name)[1], 1 + strength)
        shift = f"shift_{PLANES[self.planes[0]]}"
        setattr(lens, shift, getattr(lens, shift) - offset)
        ring = self.ring._with_element(self.name, lens)
        ring = ring.with_tunes(
            *(old + tune if k in self.planes else None for k, old in enumerate(ring.tunes))
        )
        beam = RingBeam(Setting(ring, self.delta + delta, self.rf), self.emittance)
        area = math.prod(self.emittance[k] for k in self.planes) ** (1 / len(self.planes))
        merit = measure(beam, self.planes, area, self.sigmas, self.window, *sampling)
        if not self.damping:
            return merit, {}
        rng = np.random.default_rng(sampling[-1])
        both = diagrams(Matcher(ring, self.emittance), [0, 1], 1024, rng, most=16_384, doublings=1)
        return merit, {"held": min(each.held for each in both)}


def _lens(model: Model, name: str | None) -> tuple[str, Any]:
    lenses = {each.name: each.element for each in model._lenses}
    if name is None and len(lenses) != 1:
        raise ValueError(
            f"tolerances need one lens, and this ring holds {listed(list(lenses)) or 'none'}"
        )
    name = name or next(iter(lenses))
    return name, lenses[name]
