"""Try lenses and working points on a fast ring: how strong each may be, and what it holds."""

import math
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array
from ..analysis import sobol
from ..beams import Matcher, RingBeam, Setting, StabilityDiagram, diagrams, ramp
from ..fast import FastRing
from ..lattice.reading import DELTA, Unstable
from ..maps import foretell, threads
from ..scans import run_scan
from ._dampers import DAMPERS, Bench, scaled
from ._families import Ranges, parameters_at

_RAMP = 400  # turns
_WEAKEST = 2e-3  # of the strongest lens that the hardware allows
_RESPONSE_TURNS = 8192  # at most, in the search
_ROUNDS = (1.0, 1.0), (0.5, 0.1), (0.5, 0.05)  # each one's share of the trials, and its reach
_PARENTS = 6
_REVIEWED = 8  # of each family
_TRIAL_SECONDS, _TRIAL_TURNS = 0.4, 8e6  # about what one costs: in Python, and in particle-turns


class Effort(NamedTuple):
    step: float  # on the strength
    orbits: int  # for each seed
    turns: int
    seeds: tuple[int, ...]
    samples: int  # for the diagram


_ROUGH = Effort(0.75, 256, 6000, (0,), 512)
_REVIEW = Effort(0.88, 256, 25_000, (1, 2), 2048)


class Trial(NamedTuple):
    """What a worker needs to try a lens. The ring holds a lens of this ``name``."""

    ring: FastRing
    name: str
    bench: Bench
    kind: str
    tunes: Ranges
    emittance: tuple[float, float]
    sigmas: float
    delta: float
    rf: bool
    turns: int
    seed: int

    def beam(self, model: Any) -> RingBeam:
        return RingBeam(Setting(model, self.delta, self.rf), self.emittance)

    def edge(self, bare: FastRing, ring: FastRing, orbits: int, seed: int) -> Array:
        """``COORDINATES`` on and near the beam's edge, at both ends of the swing in delta.

        Half are matched to the optics with the lens on, and half are ramped into it from ``bare``.
        """
        unit = sobol(orbits, 4, seed)
        radius = self.sigmas * np.minimum(0.5 + 1.5 * unit[0], 1)
        pairs = radius * np.array([np.cos(unit[1] * math.pi / 2), np.sin(unit[1] * math.pi / 2)])
        pairs = pairs * np.exp(2j * math.pi * unit[2:])
        starts = np.stack([pairs.real, pairs.imag], axis=1).reshape(4, -1)
        halves = []
        for lenses, chosen in (True, starts[:, : orbits // 2]), (False, starts[:, orbits // 2 :]):
            beam = self.beam(ring if lenses else bare)
            state = beam.state(chosen)
            state[DELTA, ::2] -= 2 * self.delta
            z = beam.from_map(state)
            halves.append(z if lenses else ramp(ring, z, self.rf, _RAMP))
        return np.hstack(halves)

    def keeps(self, bare: FastRing, ring: FastRing, orbits: int, turns: int, seed: int) -> bool:
        """Whether the beam stays within the aperture. It stops at the first loss."""
        try:
            bunch, done = ring._launch(self.edge(bare, ring, orbits, seed), self.rf), 0
        except Unstable:  # no optics, or no bucket
            return False
        while np.isfinite(bunch.read()).all():
            if done == turns:
                return True
            bunch.advance(step := min(max(32, done // 4), turns - done))
            done += step
        return False

    def strongest(
        self,
        bare: FastRing,
        lens: Any,
        factors: Iterable[float],
        orbits: int,
        turns: int,
        seeds: list[int],
    ) -> tuple[float, FastRing] | None:
        """The first factor on the lens with which each seed's orbits stay, and that ring."""
        for factor in factors:
            ring = bare._with_element(self.name, scaled(lens, factor))
            if all(self.keeps(bare, ring, orbits, min(turns, self.turns), seed) for seed in seeds):
                return factor, ring
        return None

    def holds(
        self, ring: FastRing, samples: int, seed: int, **options: Any
    ) -> list[StabilityDiagram]:
        """In x and in y."""
        return diagrams(
            Matcher(ring, self.emittance), [0, 1], samples, np.random.default_rng(seed), **options
        )

    def ranges(self, family: str) -> Ranges:
        return self.tunes | DAMPERS[self.kind][family].ranges

    def lens(self, family: str, parameters: dict[str, float]) -> Any:
        damper = DAMPERS[self.kind][family]
        return damper.build(self.bench, **{name: parameters[name] for name in damper.ranges})

    def run(self, point: dict[str, Any]) -> list[dict[str, Any]]:
        parameters = parameters_at(self.ranges(point["family"]), point["unit"], digits=5)
        lens = self.lens(point["family"], parameters)
        most, ring = (
            self.bench.most(lens)[0],
            self.ring.with_tunes(parameters["qx"], parameters["qy"]),
        )
        if top := point.get("from"):  # a second look
            effort, factors = _REVIEW, falling(min(most, top), _REVIEW.step)
        else:
            effort, factors = _ROUGH, falling(most, _ROUGH.step)
        seeds = [self.seed + k for k in effort.seeds]
        found = self.strongest(ring, lens, factors, effort.orbits, effort.turns, seeds)
        row = point | {"parameters": parameters, "strength": 0.0, "held": 0.0}
        if found is None:
            return [row | {"status": "beam_loss"}]
        try:
            both = self.holds(
                found[1], effort.samples, self.seed, most=_RESPONSE_TURNS, doublings=1
            )
        except Unstable:  # on momentum, or while the lens is ramped
            return [row | {"status": "beam_loss"}]
        return [row | {"strength": found[0], "held": min(each.held - each.error for each in both)}]


def falling(top: float, step: float) -> Iterator[float]:
    """Factors from the top down, in steps that widen as they go."""
    factor, count = top, 0
    while factor > _WEAKEST * top:
        yield factor
        count += 1
        factor *= step ** (1 + count // 12)


def search(
    trial: Trial,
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
        total * (_TRIAL_SECONDS + _TRIAL_TURNS * trial.ring._seconds_per_turn) / threads(),
        f"for {total} trials on this machine. Fewer families or samples would be faster",
    )
    identity = {"scan": "damping", "ring": trial.ring._identity(), "bench": trial.bench[1:]}
    identity |= {name: getattr(trial, name) for name in Trial._fields[3:]}

    def run(name: str, points: list[dict[str, Any]]) -> pd.DataFrame:
        kept = None if folder is None else Path(folder) / name
        found = run_scan(trial.run, points, identity=identity, executor=executor, folder=kept)
        if "held" not in found:
            raise RuntimeError(f"no trial could be run: {found['message'].iloc[0]}")
        return found.sort_values("held", ascending=False, kind="stable")

    table = pd.DataFrame(columns=["family", "unit"])
    for k, (share, reach) in enumerate(_ROUNDS):
        count, points = max(2, round(share * trials)), []
        for family in families:
            parents = table[table["family"] == family]["unit"].head(_PARENTS // max(k, 1)).tolist()
            rng = np.random.default_rng(
                [trial.seed, k]
            )  # so every family gets the same tunes first
            units = _units(trial, count, len(trial.ranges(family)), parents, reach, rng)
            points += [{"family": family, "unit": unit} for unit in units.tolist()]
        found = run(f"round{k + 1}", points)
        table = pd.concat([table, found]) if k else found
        table = table.sort_values("held", ascending=False, kind="stable")
    best = table.groupby("family").head(min(_REVIEWED, trials)).itertuples()
    return run("review", [{"family": r.family, "unit": r.unit, "from": r.strength} for r in best])


def _units(
    trial: Trial, count: int, dimensions: int, parents: list[list[float]], reach: float, rng: Any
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
        qx, qy = parameters_at(trial.tunes, unit[:2], digits=12).values()
        (low, high), equal = trial.tunes["qy"], math.floor(qy) + qx % 1
        if low < equal < high and (not parents or abs(equal - qy) < 4 * reach * (high - low)):
            unit[1] = math.log(equal / low) / math.log(high / low)
    return units
