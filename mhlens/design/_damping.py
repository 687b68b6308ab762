"""The lens and working point that give a beam the most Landau damping."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from ..analysis import exits
from ..beams import RingBeam, Setting, StabilityDiagram
from ..elements import MHRoundLens
from ..fast import ThoroughRing, with_quick_bends
from ..lattice.reading import read, require_line
from ..maps import threads
from ._dampers import DAMPERS, scaled
from ._damping_design import DampingDesign
from ._families import chosen
from ._trials import Trial, falling, search
from ._working_point import Stage, Workplace

_FINALISTS = 4
_ORBITS, _SAMPLES = 256, 8192
_STEP = 0.93  # on the strength
_CONFIRM_ORBITS, _CONFIRM_TURNS, _CONFIRM_WORK = 64, 10_000, 1e6
_AGREEMENT = 0.1


def best_damping(
    line: xt.Line,
    emittance: float | tuple[float, float],
    *,
    at: float | str,
    knobs: Sequence[str] | None = None,
    kind: str = "round",
    delta: float = 1e-3,
    families: Sequence[str] | None = None,
    sigmas: float = 6.0,
    aperture: float = 12.0,
    turns: int = 100_000,
    tune_range: float = 0.1,
    max_current: float = 2.0,
    length: float = 0.7,
    voltage: float = 5e3,
    max_field: float = 0.1,
    samples: int = 64,
    seed: int = 0,
    verify: bool = True,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> DampingDesign:
    """The lens and working point that hold the most, while the beam stays within the aperture.

    The search runs on a ``fast_ring``, with the line's sextupoles, chromaticity, apertures and RF.
    At each working point and shape, the lens is made as strong as the beam and the hardware allow,
    and ``held`` is measured in both planes. The best few are matched with the knobs, reduced afresh
    and tracked for all the turns. xtrack then confirms the winner, with other particles.

    Args:
        line: A ring, which is left as it is. Lenses that it holds are switched off in the result.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        at: The lens's place: metres, or an element's name.
        knobs: Two or more of the line's variables that set its tunes. Those to spare keep the
            optics at the lens. Without any, the tunes stay.
        kind: "round" for an electron lens, "vacuum" for a magnet with one of the paper's forces, or
            "octupole". All get the same working points and the same limits on the beam.
        delta: The amplitude of the synchrotron oscillation with which the beam must stay.
        families: For "round", from "mcmillan", "gaussian", "pi", "delta" and "a2"; for "vacuum",
            from "pi" and "delta". By default all. "pi" is ``SquareWave``, "delta" ``Trapezoid``.
        sigmas: The beam's edge, in rms sizes.
        aperture: The half-width of a pipe at the lens, in rms sizes, plus what dispersion adds. The
            line's own apertures count too.
        turns: For how long the beam must stay.
        tune_range: How far each tune may move. It keeps 0.02 from integers and half-integers.
        max_current: Of an electron lens, in A. Its density is kept below 200 A/cm^2.
        length: Of an electron lens, in metres, for its current. The kick itself is thin.
        voltage: Its electrons' kinetic energy, in eV.
        max_field: Of a magnet: the integrated field at the aperture, in T m.
        samples: Trials of each family in the first round. Two more rounds take half as many each.
        seed: Of the trials and the orbits.
        verify: Whether xtrack confirms the winner, in at most 10,000 turns.
        executor: A pool of threads or processes, or a Dask client. By default, threads.
        folder: Keep each trial there, and resume from it.

    Returns:
        The design, with its ``line``, ``held`` and hardware.
    """
    names = chosen(families, list(DAMPERS[_checks.choice("kind", kind, DAMPERS)]))
    emittances, delta = _checks.emittances(emittance), _checks.real("delta", delta, low=0, high=0.1)
    sigmas = _checks.real("sigmas", sigmas, low=1, high=100)
    aperture = _checks.real("aperture", aperture, low=sigmas, high=1e4)
    turns, samples = (
        _checks.integer("turns", turns, low=100),
        _checks.integer("samples", samples, low=2, high=10**5),
    )
    seed, verify = _checks.integer("seed", seed, high=2.0**63), _checks.flag("verify", verify)
    hardware = {
        "length": length,
        "voltage": voltage,
        "max_current": max_current,
        "max_field": max_field,
    }
    hardware = {name: _checks.length(name, value) for name, value in hardware.items()}
    site = Workplace(require_line(line), at, knobs, emittances, sigmas, aperture, delta, hardware)
    tunes = site.tune_ranges(_checks.real("tune_range", tune_range, low=0, high=0.5))
    stage = site.staged({})
    trial = Trial(
        stage.fast,
        site.name,
        stage.bench,
        kind,
        tunes,
        emittances,
        sigmas,
        delta,
        stage.rf,
        turns,
        seed,
    )
    own = ThreadPoolExecutor(threads()) if executor is None else nullcontext(executor)
    with own as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore", _checks.PhysicsWarning)  # most trials are poor rings
        table = search(trial, names, samples, pool, folder)
        finalists = _finalists(site, trial, table)
    if not finalists:
        raise ValueError(
            f"at no working point that the knobs reach does a beam of {sigmas:g} sigma stay within "
            f"the aperture at delta = {delta:g}, even with a weak lens"
        )
    best = max(finalists, key=lambda each: each.held)
    tracked = _confirm(best) if verify else (math.nan, math.nan, 0, True)
    return _result(site, best, table, aperture, *tracked)


class _Finalist(NamedTuple):
    held: float
    family: str
    lens: Any
    binding: str
    stage: Stage
    trial: Trial  # whose ring holds the lens
    diagrams: list[StabilityDiagram]


def _finalists(site: Workplace, trial: Trial, table: pd.DataFrame) -> list[_Finalist]:
    """The best trials that the knobs can reach, each in its own ring, for all the turns."""
    stages: list[tuple[Stage, Trial, Any]] = []
    for row in table[table["held"] > 0].head(3 * _FINALISTS).itertuples():
        if len(stages) < _FINALISTS and row.held > 0.6 * table["held"].max() or not stages:
            values = site.matched(row.parameters["qx"], row.parameters["qy"])
            stages += [] if values is None else [(site.staged(values, ThoroughRing), trial, row)]
    with ThreadPoolExecutor(threads()) as pool:
        return list(filter(None, pool.map(lambda stage: _finish(*stage), stages)))


def _finish(stage: Stage, rough: Trial, row: Any) -> _Finalist | None:
    trial = rough._replace(ring=stage.fast, bench=stage.bench)
    lens = trial.lens(row.family, row.parameters)
    most, binding = stage.bench.most(lens)
    factors, seeds = falling(min(most, 1.1 * row.strength), _STEP), [trial.seed + k for k in (3, 4)]
    strongest = trial.strongest(stage.fast, lens, factors, _ORBITS, trial.turns, seeds)
    if strongest is None:
        return None
    factor, ring = strongest
    diagrams = trial.holds(ring, _SAMPLES, trial.seed)
    binding = binding if factor == most else "aperture"
    held = min(each.held for each in diagrams)
    return _Finalist(
        held, row.family, scaled(lens, factor), binding, stage, trial._replace(ring=ring), diagrams
    )


def _confirm(best: _Finalist) -> tuple[float, float, int, bool]:
    """What xtrack holds, what it loses and in how many turns, and whether that agrees."""
    trial, line = best.trial, best.stage.line
    lattice = with_quick_bends(read(line).edited({trial.name: best.lens}))
    turns = min(trial.turns, _CONFIRM_TURNS)
    length = max(each.turns for each in best.diagrams)
    samples = 8 * int(np.clip(_CONFIRM_WORK / max(length, 1) / 8, 32, 256))
    beam = RingBeam(Setting(lattice, trial.delta, trial.rf), trial.emittance)
    beam._announce(_CONFIRM_ORBITS * turns + samples * length)
    state = beam.to_map(trial.edge(best.stage.fast, trial.ring, _CONFIRM_ORBITS, trial.seed + 5))
    lost = float(np.isfinite(exits(beam, state, turns).turn).mean())
    tracker = RingBeam(Setting(lattice, 0.0, False), trial.emittance)
    tracked = trial.holds(
        trial.ring, samples, trial.seed + 5, most=max(length, 64), tracker=tracker
    )
    ours, theirs = (min(each, key=lambda d: d.held) for each in (best.diagrams, tracked))
    allowed = max(_AGREEMENT * ours.held, 3 * math.hypot(ours.error, theirs.error))
    return theirs.held, lost, turns, not lost and abs(theirs.held - ours.held) <= allowed


def _result(
    site: Workplace,
    best: _Finalist,
    table: pd.DataFrame,
    aperture: float,
    tracked: float,
    lost: float,
    turns: int,
    agrees: bool,
) -> DampingDesign:
    trial, stage, lens = best.trial, best.stage, best.lens
    weaker = min(best.diagrams, key=lambda each: each.held)
    status = weaker.status if turns else "unverified"
    if not agrees:
        status = "unconfirmed"
        _checks.warn(
            f"xtrack does not confirm the design: it holds {tracked:.3g} for {best.held:.3g}, and "
            f"loses {lost:.0%} of the beam's edge in {turns:,} turns"
        )
    is_round, ranking = isinstance(lens, MHRoundLens), table.drop_duplicates("family")
    parameters = pd.DataFrame(ranking["parameters"].tolist(), index=ranking.index)
    lenses = [trial.lens(row.family, row.parameters) for row in ranking.itertuples()]
    return DampingDesign(
        status=status,
        binding=best.binding,
        kind=trial.kind,
        family=best.family,
        force=getattr(lens, "force", None),
        lens=(line := site.with_lens(stage.knobs, lens)).element_dict[site.name],
        name=site.name,
        tunes=(stage.optics["qx"], stage.optics["qy"]),
        knobs=stage.knobs,
        held=weaker.held,
        error=weaker.error,
        tracked_held=tracked,
        lost=lost,
        tracked_turns=turns,
        electron_beam=stage.bench.electrons(lens) if is_round else None,
        integrated_field=math.nan if is_round else stage.bench.field(lens),
        emittance=trial.emittance,
        sigmas=trial.sigmas,
        aperture=aperture,
        delta=trial.delta,
        turns=trial.turns,
        seed=trial.seed,
        line=line,
        fast=trial.ring,
        diagrams={each.plane: each for each in best.diagrams},
        ranking=ranking[["family", "held"]]
        .join(parameters)
        .join(ranking["status"])
        .assign(force=[getattr(each, "force", None) for each in lenses])
        .reset_index(drop=True),
        _trial=trial,
    )
