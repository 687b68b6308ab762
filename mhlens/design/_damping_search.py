"""Try lenses and working points on a fast ring: how strong each may be, and what it holds."""

import math
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array
from ..analysis import sobol
from ..beams import Matcher, RingBeam, Setting, diagrams, ramp
from ..fast import FastRing
from ..lattice.reading import DELTA, Model, Unstable
from ..maps import foretell, threads
from ..scans import run_scan
from ._families import FAMILIES, Ranges, parameters_at
from ._installation import Beam
from ._kinds import KINDS, Device, Place, scaled

_RAMP = 400  # turns
_WEAKEST = 2e-3  # of the strongest lens that the hardware allows
_RESPONSE_TURNS = 8192  # at most, in the search
_ROUNDS = (1.0, 1.0), (0.5, 0.1), (0.5, 0.05)  # each one's share of the trials, and its reach
_PARENTS = 6
_REVIEWED = 8  # of each family
_AT_HOME = 4  # trials of each family at the ring's own tunes, for which it may have been built
_TRIAL_SECONDS, _TRIAL_TURNS = 0.4, 8e6  # about what one costs: in Python, and in particle-turns


class Effort(NamedTuple):
    step: float  # on the strength
    orbits: int  # for each seed
    turns: int
    seeds: tuple[int, ...]
    samples: int  # for the diagram


_ROUGH = Effort(0.75, 256, 6000, (0,), 512)
_REVIEW = Effort(0.88, 256, 25_000, (1, 2), 2048)


class DampingProblem(NamedTuple):
    """What a worker needs to try a device. Lenses of these ``names`` keep its place in the ring."""

    ring: FastRing
    names: list[str]
    place: Place
    kind: str
    tunes: Ranges
    beam: Beam
    rf: bool
    seed: int

    def identity(self) -> dict[str, Any]:
        """That of a folder of trials. The keys are those that folders have always had."""
        emittance, sigmas, _, delta, turns = self.beam
        return {
            "scan": "damping",
            "ring": self.ring._identity(),
            "bench": (self.place.rigidity, *self.place.middle, *self.place.limits),
            "kind": self.kind,
            "tunes": self.tunes,
            "emittance": emittance,
            "sigmas": sigmas,
            "delta": delta,
            "rf": self.rf,
            "turns": turns,
            "seed": self.seed,
        }

    def ranges(self, family: str) -> Ranges:
        return self.tunes | FAMILIES[family].ranges[self.kind]

    def device(self, family: str, parameters: dict[str, float]) -> Device:
        own = {name: parameters[name] for name in FAMILIES[family].ranges[self.kind]}
        return KINDS[self.kind].build(FAMILIES[family], self.place, **own)

    def holding(self, device: Device) -> FastRing:
        """The ring with the device in its place. It does not ask xtrack: the winner's will."""
        return self.ring._unchecked()._with_elements(dict(zip(self.names, device, strict=True)))

    def matched(self, model: Model) -> RingBeam:
        return RingBeam(Setting(model, self.beam.delta, self.rf), self.beam.emittance)

    def edge(self, ring: FastRing, orbits: int, seed: int) -> Array:
        """``COORDINATES`` on and near the beam's edge, at both ends of the swing in delta.

        Half are matched to the optics of ``ring``, which holds a device, and half ramped into it.
        """
        unit = sobol(orbits, 4, seed)
        radius = self.beam.sigmas * np.minimum(0.5 + 1.5 * unit[0], 1)
        pairs = radius * np.array([np.cos(unit[1] * math.pi / 2), np.sin(unit[1] * math.pi / 2)])
        pairs = pairs * np.exp(2j * math.pi * unit[2:])
        starts = np.stack([pairs.real, pairs.imag], axis=1).reshape(4, -1)
        halves = []
        for lenses, chosen in (True, starts[:, : orbits // 2]), (False, starts[:, orbits // 2 :]):
            beam = self.matched(ring if lenses else self.ring)
            state = beam.state(chosen)
            state[DELTA, ::2] -= 2 * self.beam.delta
            z = beam.from_map(state)
            halves.append(z if lenses else ramp(ring, z, self.rf, _RAMP))
        return np.hstack(halves)

    def keeps(self, ring: FastRing, orbits: int, turns: int, seed: int) -> bool:
        """Whether the beam stays within the aperture. It stops at the first loss."""
        try:
            bunch, done = ring._launch(self.edge(ring, orbits, seed), self.rf), 0
        except Unstable:  # no optics, or no bucket
            return False
        while np.isfinite(bunch.read()).all():
            if done == turns:
                return True
            bunch.advance(step := min(max(32, done // 4), turns - done))
            done += step
        return False

    def strongest(
        self, device: Device, factors: Iterable[float], orbits: int, turns: int, seeds: list[int]
    ) -> tuple[float, FastRing] | None:
        """The first factor on the device with which each seed's orbits stay, and that ring."""
        for factor in factors:
            ring = self.holding([scaled(element, factor) for element in device])
            if all(self.keeps(ring, orbits, min(turns, self.beam.turns), seed) for seed in seeds):
                return factor, ring
        return None

    def run(self, point: dict[str, Any]) -> list[dict[str, Any]]:
        """One trial. Most are poor rings, so their warnings are dropped."""
        parameters = parameters_at(self.ranges(point["family"]), point["unit"], digits=5)
        with _checks.collecting():
            retuned = self._replace(ring=self.ring.with_tunes(parameters["qx"], parameters["qy"]))
            found = retuned._try(self.device(point["family"], parameters), point.get("from"))
        figures = found or {"strength": 0.0, "held": 0.0, "status": "beam_loss"}
        return [point | {"parameters": parameters} | figures]

    def _try(self, device: Device, earlier: float | None) -> dict[str, Any]:
        """Nothing if the beam is lost. A second look starts from the ``earlier`` strength."""
        effort, most = _REVIEW if earlier else _ROUGH, self.place.largest_factor(device)[0]
        factors = falling(min(most, earlier or most), effort.step)
        seeds = [self.seed + k for k in effort.seeds]
        if (found := self.strongest(device, factors, effort.orbits, effort.turns, seeds)) is None:
            return {}
        try:
            matcher, rng = Matcher(found[1], self.beam.emittance), np.random.default_rng(self.seed)
            both = diagrams(matcher, [0, 1], effort.samples, rng, _RESPONSE_TURNS, doublings=1)
        except Unstable:  # on momentum, or while the lens is ramped
            return {}
        return {"strength": found[0], "held": min(each.held - each.error for each in both)}


def falling(top: float, step: float) -> Iterator[float]:
    """Factors from the top down, in steps that widen as they go."""
    factor, count = top, 0
    while factor > _WEAKEST * top:
        yield factor
        count += 1
        factor *= step ** (1 + count // 12)


def search(
    problem: DampingProblem,
    families: list[str],
    trials: int,
    executor: Any,
    folder: str | PathLike[str] | None,
) -> pd.DataFrame:
    """Sobol points over each family's ranges, two rounds that close in, and a review of the best.

    Few orbits and turns let a lens pass by luck, so only the review's table is returned.
    """
    total = len(families) * (2 * trials + _REVIEWED)
    foretell(
        total * (_TRIAL_SECONDS + _TRIAL_TURNS * problem.ring._seconds_per_turn) / threads(),
        f"for {total} trials on this machine. Fewer families or samples would be faster",
    )

    def run(name: str, points: list[dict[str, Any]]) -> pd.DataFrame:
        kept = None if folder is None else Path(folder) / name
        found = run_scan(
            problem.run, points, identity=problem.identity(), executor=executor, folder=kept
        )
        if "held" not in found:
            raise RuntimeError(f"no trial could be run: {found['message'].iloc[0]}")
        return found.sort_values("held", ascending=False, kind="stable")

    table = pd.DataFrame(columns=["family", "unit"])
    for k, (share, reach) in enumerate(_ROUNDS):
        count, points = max(2, round(share * trials)), []
        for family in families:
            parents = table[table["family"] == family]["unit"].head(_PARENTS // max(k, 1)).tolist()
            rng = np.random.default_rng([problem.seed, k])  # all families get the same tunes first
            units = _units(problem, count, len(problem.ranges(family)), parents, reach, rng)
            if not parents:
                units = np.vstack([units, _at_home(problem, family, min(_AT_HOME, count // 2))])
            points += [{"family": family, "unit": unit} for unit in units.tolist()]
        found = run(f"round{k + 1}", points)
        table = pd.concat([table, found]) if k else found
        table = table.sort_values("held", ascending=False, kind="stable")
    best = table.groupby("family").head(min(_REVIEWED, trials)).itertuples()
    return run("review", [{"family": r.family, "unit": r.unit, "from": r.strength} for r in best])


def _units(
    problem: DampingProblem,
    count: int,
    dimensions: int,
    parents: list[list[float]],
    reach: float,
    rng: np.random.Generator,
) -> Array:
    """Points of the unit cube. Every other one has equal fractional tunes, if the ranges allow.

    That line is narrow, and is where a round lens is integrable.
    """
    if parents:
        units = np.resize(np.repeat(parents, 2, axis=0), (count, dimensions))
        units = (units + reach * rng.normal(size=units.shape)).clip(0, 1)
    else:
        units = sobol(count, 8, rng)[:dimensions].T
        units = units[np.argsort(np.arange(count) % -(-count // 2), kind="stable")]
    for unit in units[::2]:
        qx, qy = parameters_at(problem.tunes, unit[:2], digits=12).values()
        (low, high), equal = problem.tunes["qy"], math.floor(qy) + qx % 1
        if low < equal < high and (not parents or abs(equal - qy) < 4 * reach * (high - low)):
            unit[1] = math.log(equal / low) / math.log(high / low)
    return units


def _at_home(problem: DampingProblem, family: str, count: int) -> Array:
    """Points of the unit cube at the ring's own tunes; none if the tunes cannot move anyway."""
    units = sobol(count, len(problem.ranges(family)), problem.seed).T
    for k, (low, high) in enumerate(problem.tunes.values()):
        if low == high:
            return units[:0]
        own = math.floor(low) + problem.ring.tunes[k]
        units[:, k] = np.clip(math.log(own / low) / math.log(high / low), 0, 1)
    return units
