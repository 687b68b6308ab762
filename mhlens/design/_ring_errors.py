"""One error at a time, on a fast ring, with all its nonlinearities and apertures."""

import math
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xtrack as xt

from .. import _checks
from .._checks import Array
from ..beams import PLANES, Assessment, Matcher, RingBeam, Setting, diagrams, measure, setting
from ..elements import MHLens
from ..fast import FastRing, fast_ring
from ..lattice import Ring
from ..lattice.reading import (
    OTHER,
    ROW,
    editing,
    free_name,
    insert_at,
    measure_optics,
    read,
    require_line,
)
from ._damping_design import DampingDesign
from ._design import Design
from ._kinds import scaled

Subject: TypeAlias = Design | DampingDesign | xt.Line | Ring | FastRing
Sampling = tuple[int, int, int]  # samples, turns and seed

_LEVELS = 32  # of a ripple, on each side of the nominal strength
_HELD_SAMPLES = 2048  # at least


class RingErrors(NamedTuple):
    """What a worker needs. All the ``lenses`` get each error together, as slices of one would."""

    ring: FastRing
    line: xt.Line | None  # of which it was made, if that is known
    lenses: dict[str, xt.BeamElement]
    planes: tuple[int, ...]  # those that move; offsets are in the first
    emittance: tuple[float, float]
    sigmas: float
    window: float
    delta: float = 0.0
    rf: bool = False
    damping: bool = True  # whether ``held`` is measured
    ripple_period: float = 100.0

    @classmethod
    def of(cls, subject: Subject, emittance: float | tuple[float, float] | None) -> "RingErrors":
        if isinstance(subject, DampingDesign):
            device = dict(zip(subject.names, subject._device, strict=True))
            return cls(
                ring=subject._problem.ring._with_elements(device),
                line=subject._piped,
                lenses=device,
                planes=(0, 1),
                emittance=subject.emittance,
                sigmas=min(3.0, subject.sigmas),
                window=subject.sigmas,
                delta=subject.delta,
                rf=subject._problem.rf,
            )
        if isinstance(subject, Design):
            ring = subject.ring
            return cls(
                ring=subject._fast or fast_ring(ring, subject.emittance),
                line=ring.line,
                lenses={ring.name: ring.lens.copy()},
                planes=(PLANES.index(ring.plane),),
                emittance=(subject.emittance, subject.emittance),
                sigmas=subject.sigmas,
                window=subject.window,
                damping=False,
            )
        model, delta, rf = setting(subject)
        line = None if isinstance(model, FastRing) else require_line(subject)
        lenses = {each.name: each.element for each in model._lenses}
        if isinstance(subject, Ring):
            lenses = {subject.name: lenses[subject.name]}
        elif line is not None:
            held = {name: line.element_dict[name] for name in line.element_names}
            lenses |= {
                k: e.copy() for k, e in held.items() if isinstance(e, xt.NonLinearLens | xt.Elens)
            }
        if not lenses:
            raise ValueError("tolerances need a lens, and this ring holds none")
        if not isinstance(model, FastRing):
            if emittance is None:
                raise ValueError("give the beam's emittance, to scan a line's or a ring's errors")
            model = fast_ring(subject, emittance)
        sizes = _checks.emittances(model.emittance if emittance is None else emittance)
        return cls(model, line, lenses, _planes(lenses), sizes, 3.0, 10.0, delta, rf)

    def identity(self) -> dict[str, Any]:
        named = {key: getattr(self, key) for key in self._fields if key not in ("line", "lenses")}
        if self.ripple_period == self._field_defaults["ripple_period"]:
            del named["ripple_period"]  # as in folders that are older than it
        return named | {"ring": self.ring._identity(), "name": " ".join(self.lenses)}

    @property
    def size(self) -> float:
        """About the beam's rms at the lens, in metres."""
        name, k = list(self.lenses)[len(self.lenses) // 2], 2 * self.planes[0]
        if self.line is None:
            position = next(each.position for each in self.ring._lenses if each.name == name)
        else:
            position = self.line.element_names.index(name)
        turn = measure_optics(self.ring, position).turn
        beta = abs(turn[k, k + 1] / turn[k + 1, k]) ** 0.5
        return math.sqrt(self.emittance[self.planes[0]] * beta)

    def figures(
        self, sampling: Sampling, error: str, size: float
    ) -> tuple[Assessment, dict[str, float]]:
        """The assessment of the faulty ring, and its ``held`` if that is measured."""
        if error == "ripple":
            return self._rippled(sampling, size)
        ring, delta = self._faulty(error, size), size if error == "delta" else 0.0
        beam = RingBeam(Setting(ring, self.delta + delta, self.rf), self.emittance)
        area = math.prod(self.emittance[k] for k in self.planes) ** (1 / len(self.planes))
        merit = measure(beam, self.planes, area, self.sigmas, self.window, *sampling)
        if not self.damping:
            return merit, {}
        samples, _, seed = sampling
        matcher, rng = Matcher(ring, self.emittance, delta=delta), np.random.default_rng(seed)
        found = diagrams(
            matcher, list(self.planes), max(_HELD_SAMPLES, 8 * samples), rng, 16_384, doublings=1
        )
        weaker = min(found, key=lambda each: each.held)
        return merit, {"held": weaker.held, "held_error": weaker.error}

    def _faulty(self, error: str, size: float) -> FastRing:
        ring, (qx, qy) = self.ring, self.ring.tunes
        if not size or error == "delta":
            return ring
        if error == "tune":
            return ring.with_tunes(*(q + size * (k in self.planes) for k, q in enumerate((qx, qy))))
        if error == "tune_split":
            return ring.with_tunes(qx + size / 2, qy - size / 2)
        if error == "beta_beat":
            return fast_ring(self._beating(size), self.emittance)
        factor = 1 + size if error == "strength" else 1.0
        lenses = {name: scaled(lens, factor) for name, lens in self.lenses.items()}
        if error == "offset":
            shift = f"shift_{PLANES[self.planes[0]]}"
            for lens in lenses.values():
                setattr(lens, shift, getattr(lens, shift) - size)
        return ring._with_elements(lenses)

    def _beating(self, beat: float) -> xt.Line:
        """The line with beta at each lens times ``1 + beat``, and over that in the other plane.

        Maps that advance no phase bring that about, and undo it behind the lens.
        """
        assert self.line is not None
        own, names = PLANES[self.planes[0]], self.line.element_names
        ratios = {own: 1 + beat, OTHER[own]: 1 / (1 + beat)}
        with _checks.collecting():  # what is left out of the line has been told
            lattice = read(self.line)
        orbits = lattice.along(np.r_[measure_optics(lattice).start, 0][:, None])[..., 0]
        with editing(self.line, tracking_only=True) as line:
            for position in reversed([k for k, name in enumerate(names) if name in self.lenses]):
                for index, order in (position + 1, -1), (position, 1):
                    optics: dict[str, list[float]] = {}
                    for plane, row in ROW.items():
                        optics[f"bet{plane}"] = [1.0, ratios[plane]][::order]
                        optics[f"{plane}_ref"] = [orbits[row, position]] * 2
                        optics[f"p{plane}_ref"] = [orbits[row + 1, position]] * 2
                    name = free_name(line, None, "mh_beat")
                    insert_at(line, name, xt.LineSegmentMap(**optics), index)
        return line

    def _rippled(self, sampling: Sampling, size: float) -> tuple[Assessment, dict[str, float]]:
        """The figures at the ripple's worse extreme, and the loss while it ripples, if more."""
        ends = [self.figures(sampling, "strength", each) for each in {-size, size}]
        merit, held = min(ends, key=lambda end: np.nan_to_num(end[1].get("held", end[0].spread)))
        lost = max(end.lost for end, _ in ends)
        if size:
            beam = RingBeam(Setting(self.ring, self.delta, self.rf), self.emittance)
            starts = merit.orbits[["x", "px", "y", "py"]].to_numpy().T
            z = self._track_rippled(beam.from_map(beam.state(starts)), size, sampling[1])
            gone = ~np.isfinite(beam.to_map(z)).all(axis=0)
            lost = max(lost, float(merit.orbits["weight"][gone].sum()))
        stable = max(merit.stable + merit.lost - lost, 0.0)
        shrunk = (stable / merit.stable) ** (1 / len(self.planes)) if merit.stable else 0.0
        return replace(
            merit, lost=lost, stable=stable, stable_area=merit.stable_area * shrunk
        ), held

    def _track_rippled(self, z: Array, size: float, turns: int) -> Array:
        """The strength on turn n is ``1 + size cos(2 pi n / period)``, in small steps."""
        levels = np.rint(_LEVELS * np.cos(2 * math.pi * np.arange(turns) / self.ripple_period))
        between = self._replace(ring=self.ring._unchecked())  # the extremes have been checked
        rings = {k: between._faulty("strength", size * k / _LEVELS) for k in set(levels.tolist())}
        for level, run in groupby(levels.tolist()):
            bunch = rings[level]._launch(z, self.rf)
            bunch.advance(len(list(run)))
            z = bunch.read()
        return z


def _planes(lenses: dict[str, xt.BeamElement]) -> tuple[int, ...]:
    """Those in which the lenses act, with the first one's own in front."""
    planes: list[int] = []
    for lens in lenses.values():
        own = PLANES.index(lens.plane) if isinstance(lens, MHLens) else 0
        planes += [own] if isinstance(lens, MHLens) and not lens.vacuum else [own, 1 - own]
    return tuple(dict.fromkeys(planes))
