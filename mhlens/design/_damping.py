"""The lens and working point that give a beam the most Landau damping."""

import math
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
from ..beams import Matcher, RingBeam, Setting, StabilityDiagram, diagrams
from ..elements import MHRoundLens
from ..fast import FastRing, ThoroughRing, fast_ring, with_quick_bends
from ..lattice.reading import read, require_line, synchronous
from ..lattice.ring import middle_of
from ..maps import threads
from ._damping_design import DampingDesign
from ._damping_search import DampingProblem, falling, search
from ._families import CHOICES, Ranges, chosen
from ._installation import Beam, Installation
from ._kinds import KINDS, Device, Limits, scaled
from ._site import Site, WorkingPoint

_CLEAR = 0.02  # of an integer or a half-integer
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
    length: float | None = None,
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
    and tracked for all the turns. The winner's line becomes a fast ring of its own, which must pass
    its check and gives ``held``. xtrack then confirms that, with other particles.

    Args:
        line: A ring, which is left as it is. Lenses that it holds are switched off in the result.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        at: The lens's place: metres, or an element's name. An insert is centred on that element.
        knobs: Two or more of the line's variables that set its tunes. Those to spare keep the
            optics at the lens. Without any, the tunes stay.
        kind: "round" for an electron lens, "vacuum" for a magnet with one of the paper's forces,
            "octupole" for one thin magnet, or an insert of 17 slices in a drift: the
            "octupole_channel", with k3l in proportion to 1 / beta^3, or the "nonlinear_lens" of
            Danilov and Nagaitsev (PRST-AB 13, 084002). All get the same working points and the
            same limits on the beam.
        delta: The amplitude of the synchrotron oscillation with which the beam must stay.
        families: For "round", from "mcmillan", "gaussian", "pi", "delta" and "a2"; for "vacuum",
            from "pi" and "delta". By default all. "pi" is ``SquareWave``, "delta" ``Trapezoid``.
        sigmas: The beam's edge, in rms sizes.
        aperture: The half-width of a pipe at the lens, in rms sizes, plus what dispersion adds. The
            line's own apertures count too.
        turns: For how long the beam must stay.
        tune_range: How far each tune may move. It keeps 0.02 from integers and half-integers.
        max_current: Of an electron lens, in A. Its density is kept below 200 A/cm^2.
        length: In metres. That of an insert, by default 1.8, is centred on ``at``. That of an
            electron lens, by default 0.7, only sets its current: the kick itself is thin.
        voltage: Its electrons' kinetic energy, in eV.
        max_field: Of a magnet: the integrated field of all its slices at the aperture, in T m.
        samples: Trials of each family in the first round. Two more rounds take half as many each.
        seed: Of the trials and the orbits.
        verify: Whether xtrack confirms the winner, in at most 10,000 turns.
        executor: A pool of threads or processes, or a Dask client. By default, threads.
        folder: Keep each trial there, and resume from it.

    Returns:
        The design, with its ``line``, ``held`` and hardware.
    """
    names = chosen(families, _checks.choice("kind", kind, KINDS))
    sigmas = _checks.real("sigmas", sigmas, low=1, high=100)
    beam = Beam(
        emittance=_checks.emittances(emittance),
        sigmas=sigmas,
        aperture=_checks.real("aperture", aperture, low=sigmas, high=1e4),
        delta=_checks.real("delta", delta, low=0, high=0.1),
        turns=_checks.integer("turns", turns, low=100),
    )
    limits = Limits(
        length=_checks.length("length", KINDS[kind].length if length is None else length),
        voltage=_checks.length("voltage", voltage),
        max_current=_checks.length("max_current", max_current),
        max_field=_checks.length("max_field", max_field),
    )
    samples = _checks.integer("samples", samples, low=2, high=10**5)
    seed, verify = _checks.integer("seed", seed, high=2.0**63), _checks.flag("verify", verify)
    tune_range = _checks.real("tune_range", tune_range, low=0, high=0.5)
    site = Site(line, middle_of(require_line(line), at) if KINDS[kind].slices > 1 else at, knobs)
    if len(site.knobs) == 1:
        raise ValueError("two tunes need two knobs or more, or none to keep them as they are")

    installation = Installation(site, KINDS[kind], beam, limits)
    ring = FastRing(installation.line(site.present), beam.emittance)
    problem = DampingProblem(
        ring=ring,
        names=installation.names,
        place=installation.place(site.present),
        kind=kind,
        tunes=_tune_ranges(site, tune_range),
        beam=beam,
        rf=_has_bucket(ring, beam.delta),
        seed=seed,
    )
    with ThreadPoolExecutor(threads()) if executor is None else nullcontext(executor) as pool:
        table = search(problem, names, samples, pool, folder)
    if not (finalists := _finalists(installation, problem, table)):
        raise ValueError(
            f"at no working point that the knobs reach does a beam of {sigmas:g} sigma stay within "
            f"the aperture at delta = {beam.delta:g}, even with a weak lens"
        )
    best, line, fast = _winner(installation, finalists)
    rng = np.random.default_rng([seed, 1])  # other particles than those with which it won
    both = diagrams(Matcher(fast, beam.emittance), [0, 1], _SAMPLES, rng)
    tracked = _confirm(best.problem, line, fast, both) if verify else None
    return _result(installation, best, line, fast, both, tracked, _ranking(problem, table))


def _tune_ranges(site: Site, reach: float) -> Ranges:
    ranges = {}
    for name in "qx", "qy":
        tune = site.present.twiss[name]
        floor = math.floor(2 * tune) / 2
        low, high = np.clip([tune - reach, tune + reach], floor + _CLEAR, floor + 0.5 - _CLEAR)
        ranges[name] = (float(low), float(high)) if reach and site.knobs else (tune, tune)
    return ranges


def _has_bucket(ring: FastRing, delta: float) -> bool:
    try:
        synchronous(ring)
    except ValueError as error:
        _checks.warn(f"delta is held at +-{delta:g}, with no synchrotron motion: {error}")
        return False
    return True


class _Finalist(NamedTuple):
    held: float  # less its error
    family: str
    device: Device
    binding: str
    point: WorkingPoint
    problem: DampingProblem  # in the ring at that point


def _finalists(
    installation: Installation, rough: DampingProblem, table: pd.DataFrame
) -> list[_Finalist]:
    """The best trials that the knobs can reach, each in its own ring, the best first."""
    site, kept = installation.site, table[table["strength"] > 0]
    kept = kept.loc[~kept.apply(_device_key, axis=1).duplicated()] if len(kept) else kept
    entries: list[tuple[DampingProblem, WorkingPoint, dict[str, Any]]] = []
    problems: dict[tuple[float, ...], DampingProblem] = {}
    for row in kept.head(3 * _FINALISTS).to_dict("records"):
        if entries and (len(entries) == _FINALISTS or row["held"] <= 0.6 * kept["held"].max()):
            break
        tunes = {name: row["parameters"][name] for name in ("qx", "qy")}
        with _checks.collecting():
            if (point := site.working_point(tunes) if site.knobs else site.present) is None:
                continue
            if (key := tuple(point.knobs.values())) not in problems:
                ring = ThoroughRing(installation.line(point), rough.beam.emittance)
                problems[key] = rough._replace(ring=ring, place=installation.place(point))
        entries.append((problems[key], point, row))
    with ThreadPoolExecutor(threads()) as pool:
        finished = pool.map(lambda entry: _finish(len(entries) > 1, *entry), entries)
    return sorted(filter(None, finished), key=lambda each: -np.nan_to_num(each.held))


def _device_key(row: pd.Series) -> str:
    """Alike for trials of one device at one working point. Of a choice, only the sign counts."""
    values = [v > 0 if name in CHOICES else v for name, v in sorted(row["parameters"].items())]
    return f"{row['family']} {values}"


def _finish(
    has_rivals: bool, problem: DampingProblem, point: WorkingPoint, row: dict[str, Any]
) -> _Finalist | None:
    """A trial's device, as strong as it may be for all the turns."""
    device = problem.device(row["family"], row["parameters"])
    seed, beam, held = problem.seed, problem.beam, row["held"]
    most, binding = problem.place.largest_factor(device)
    factors = falling(min(most, 1.1 * row["strength"]), _STEP)
    with _checks.collecting():
        found = problem.strongest(device, factors, _ORBITS, beam.turns, [seed + 3, seed + 4])
        if found is None:
            return None
        factor, ring = found
        if has_rivals:
            matcher, rng = Matcher(ring, beam.emittance), np.random.default_rng(seed)
            both = diagrams(matcher, [0, 1], _SAMPLES // 2, rng)
            held = min(each.held - each.error for each in both)
    return _Finalist(
        held=held,
        family=row["family"],
        device=[scaled(element, factor) for element in device],
        binding=binding if factor == most else "aperture",
        point=point,
        problem=problem,
    )


def _winner(
    installation: Installation, finalists: list[_Finalist]
) -> tuple[_Finalist, xt.Line, FastRing]:
    """The best whose fast ring passes its check, or else the best; its line; and that ring."""
    failed: list[tuple[_Finalist, xt.Line, FastRing]] = []
    complaints: list[str] = []
    for finalist in finalists:
        with _checks.collecting():
            line = installation.line(finalist.point, finalist.device)
        with _checks.collecting() as told:
            try:
                fast = fast_ring(line, installation.beam.emittance)
            except ValueError as error:
                complaints.append(str(error))
                continue
        if fast.passed:
            if complaints and finalist.held < (1 - _AGREEMENT) * finalists[0].held:
                _checks.warn(
                    f"a design that holds {finalists[0].held:.2g} is passed over, since its fast "
                    f"ring fails its check: {complaints[0]}"
                )
            return finalist, line, fast
        failed.append((finalist, line, fast))
        complaints += told[-1:]
    if not failed:
        raise ValueError(f"no design that was found can be trusted: {complaints[0]}")
    _checks.warn(f"the design's fast ring fails its check: {complaints[0]}")
    return failed[0]


class _Tracked(NamedTuple):
    """What xtrack holds, what it loses and in how many turns, and whether that agrees."""

    held: float
    lost: float
    turns: int
    agrees: bool


def _confirm(
    problem: DampingProblem, line: xt.Line, fast: FastRing, both: list[StabilityDiagram]
) -> _Tracked:
    with _checks.collecting():  # what is left out of the line has been told
        lattice = with_quick_bends(read(line))
    emittance, seed = problem.beam.emittance, problem.seed + 5
    turns, length = min(problem.beam.turns, _CONFIRM_TURNS), max(each.turns for each in both)
    samples = 8 * int(np.clip(_CONFIRM_WORK / max(length, 1) / 8, 32, 256))
    beam = problem.matched(lattice)
    beam._announce(_CONFIRM_ORBITS * turns + samples * length)
    state = beam.to_map(problem.edge(fast, _CONFIRM_ORBITS, seed))
    lost = float(np.isfinite(exits(beam, state, turns).turn).mean())
    matcher, rng = Matcher(fast, emittance), np.random.default_rng(seed)
    tracker = RingBeam(Setting(lattice, 0.0, False), emittance)
    tracked = diagrams(matcher, [0, 1], samples, rng, max(length, 64), tracker=tracker)
    ours, theirs = _weaker(both), _weaker(tracked)
    allowed = max(_AGREEMENT * ours.held, 3 * math.hypot(ours.error, theirs.error))
    agrees = not lost and abs(theirs.held - ours.held) <= allowed
    if not agrees:
        _checks.warn(
            f"xtrack does not confirm the design: it holds {theirs.held:.3g} for {ours.held:.3g}, "
            f"and loses {lost:.0%} of the beam's edge in {turns:,} turns"
        )
    return _Tracked(theirs.held, lost, turns, agrees)


def _weaker(both: list[StabilityDiagram]) -> StabilityDiagram:
    return min(both, key=lambda each: each.held)


def _ranking(problem: DampingProblem, table: pd.DataFrame) -> pd.DataFrame:
    """Each family's best trial."""
    rows = []
    for row in table.drop_duplicates("family").to_dict("records"):
        if row["status"] != "failed":
            force = getattr(problem.device(row["family"], row["parameters"])[0], "force", None)
            figures = {"family": row["family"], "held": row["held"], **row["parameters"]}
            rows.append(figures | {"status": row["status"], "force": force})
    ranking, last = pd.DataFrame(rows), ["status", "force"]
    return ranking[[*ranking.columns.drop(last), *last]]


def _result(
    installation: Installation,
    best: _Finalist,
    piped: xt.Line,
    fast: FastRing,
    both: list[StabilityDiagram],
    tracked: _Tracked | None,
    ranking: pd.DataFrame,
) -> DampingDesign:
    beam, place, weaker = installation.beam, best.problem.place, _weaker(both)
    if not fast.passed or (tracked and not tracked.agrees):
        status = "unconfirmed"
    else:
        status = weaker.status if tracked else "unverified"
    line = installation.line(best.point, best.device, pipe=False)
    lens = line.element_dict[name := installation.names[len(best.device) // 2]]
    is_round = isinstance(lens, MHRoundLens)
    return DampingDesign(
        status=status,
        binding=best.binding,
        kind=best.problem.kind,
        family=best.family,
        force=getattr(lens, "force", None),
        lens=lens,
        name=name,
        names=installation.names,
        tunes=(best.point.twiss["qx"], best.point.twiss["qy"]),
        knobs=best.point.knobs,
        held=weaker.held,
        error=weaker.error,
        tracked_held=tracked.held if tracked else math.nan,
        lost=tracked.lost if tracked else math.nan,
        tracked_turns=tracked.turns if tracked else 0,
        electron_beam=place.electrons(lens) if is_round else None,
        integrated_field=math.nan if is_round else place.largest_field(best.device),
        emittance=beam.emittance,
        sigmas=beam.sigmas,
        aperture=beam.aperture,
        delta=beam.delta,
        turns=beam.turns,
        seed=best.problem.seed,
        line=line,
        fast=fast,
        diagrams={each.plane: each for each in both},
        ranking=ranking,
        _problem=best.problem,
        _device=best.device,
        _piped=piped,
    )
