"""From a wanted tune spread to a lens in a ring, checked by tracking."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from ..analysis import checked_sampling, exits, gaussian
from ..beams import (
    CORE,
    PLANES,
    RingBeam,
    Setting,
    checked_extent,
    judge_window,
    setting,
    spread_of,
    tunes_on_circles,
)
from ..fast import FastRing, fast_ring
from ..lattice import Ring, insert_lens
from ..lattice.reading import OTHER, Unstable
from ..lattice.ring import is_resonant
from . import _tolerances
from ._design import Design
from ._families import FAMILIES, SPREAD, chosen
from ._optics import Optics, model_line
from ._site import Site
from ._spread_search import Found, Request, best_of, within_chaos

_AGREEMENT = 0.05
_LEAST_LOSS = 0.01  # of a Gaussian beam, that counts whatever max_chaos is
_NUDGE = 1e-6  # in sigmas
_ORDER = ("ok", "short", "over_limit", "no_match", "unstable")


def find_lens(
    line: xt.Line | Optics,
    spread: float,
    emittance: float | tuple[float, float],
    *,
    at: float | str | None = None,
    plane: str = "x",
    knobs: Sequence[str] | None = None,
    retune: bool | None = None,
    sigmas: float = 3.0,
    window: float = 10.0,
    max_chaos: float = 0.01,
    max_kick: float | None = None,
    vacuum: bool = False,
    half_gap: float = 0.0,
    families: Sequence[str] | None = None,
    samples: int = 2048,
    turns: int = 10_000,
    seed: int = 0,
    verify: bool = True,
    tolerances: bool = False,
    fast: bool = False,
) -> Design:
    """The lens with the weakest peak kick that gives a tune spread, within limits.

    Each family's parameters are optimised on the map by seeded differential evolution, with the
    beam kept inside the central cell. The winner is put in the ring and tracked by xtrack. A
    request that cannot be met gives the nearest design found, and a ``PhysicsWarning``.

    The scale follows from the spread. In ``ranking``, "no_match" says that the knobs cannot reach a
    family's tune, and "unstable" that no member has a stable centre. ``octupoles`` has octupoles of
    the same spread in a linear ring; lower tunes favour them, and none below 0.05 is tried. Do not
    rely on a "resonant" one, whose spread jumps with its strength. Where there is dispersion,
    off-momentum particles miss the lens's centre and lose their spread.

    Args:
        line: A ring, which is left as it is; or ``Optics``, for which a model is built.
        spread: The highest tune in the beam less the lowest; from 0.001 to 0.5.
        emittance: Geometric rms, in m rad: one number, or (x, y).
        at: The lens's place in a line: metres, or an element's name.
        plane: "x" or "y".
        knobs: The line's variables that set its tunes. With two or more the other tune is held.
        retune: Whether to move the ring to the nearest tune at which the kick is bounded. By
            default yes, unless it is a line without knobs; if not, the lens holds a quadrupole.
        sigmas: The beam's edge, in rms sizes.
        window: How far out kick, chaos and stable area are taken, in rms sizes.
        max_chaos: The largest share of the window that may be chaotic or lost.
        max_kick: The largest peak kick, in radians.
        vacuum: Whether the lens is a magnet's field. Its figures are still the midplane's.
        half_gap: With ``vacuum``, the least half-width of the field's strip, in metres.
        families: Names from "suris", "pi", "delta", "delta_a2", "G", "a2", "alpha3", "F1", "E1"
            and "b2"; by default all. Only the first four have a vacuum field. "pi" is
            ``SquareWave`` and "delta" is ``Trapezoid``; "square" and "trapezoid" name them too.
        samples: Orbits in the window, for the chaotic share.
        turns: Its horizon.
        seed: Of the optimiser and the samples.
        verify: Whether to track the winner.
        tolerances: Whether to scan its errors too, with a quarter of the samples.
        fast: Whether the winner is tracked as a ``fast_ring``, if that passes its check.

    Returns:
        The best family's lens in the matched ring, with its figures. Look at its ``status``.

    Example:
        >>> optics = mh.design.Optics(tune=4.2, beta=6.0)
        >>> design = mh.design.find_lens(optics, 0.04, 1e-6, families="pi", samples=32, turns=400)
        >>> print(design.status, design.optics.tune, round(design.tracked_spread, 3))
        ok 4.25 0.04
    """
    plane, vacuum = _checks.choice("plane", plane, ("x", "y")), _checks.flag("vacuum", vacuum)
    verify, tolerances = _checks.flag("verify", verify), _checks.flag("tolerances", tolerances)
    ex, ey = _checks.emittances(emittance)
    spread = _checks.real("spread", spread, low=1e-3, high=0.5)
    sigmas, window = checked_extent(sigmas, window)
    samples, turns, seed = checked_sampling(samples, turns, seed)
    if half_gap and not vacuum:
        raise ValueError("half_gap is a limit on a vacuum lens: pass vacuum=True")
    names = chosen(families, SPREAD, analytic=vacuum)
    site, present, retune = _site(line, at, plane, knobs, retune)
    request = Request(
        spread=spread,
        emittance=ex if plane == "x" else ey,
        sigmas=sigmas,
        window=window,
        max_chaos=_checks.real("max_chaos", max_chaos, low=0, high=1),
        max_kick=math.inf if max_kick is None else _checks.length("max_kick", max_kick),
        vacuum=vacuum,
        half_gap=_checks.real("half_gap", half_gap, low=0),
        samples=samples,
        turns=turns,
        seed=seed,
        present_tune=present.tune,
    )

    rows: list[dict[str, Any]] = []
    results, settings = {}, {}
    for name in names:
        tune = _nearest(FAMILIES[name].global_tune, present.tune) if retune else present.tune
        optics, settings[name] = _retuned(site, present, plane, tune) if retune else (present, {})
        row = {"family": name, "ring_tune": tune, "status": "unstable" if optics else "no_match"}
        if found := optics and best_of(name, optics, request):
            results[name], row = found, row | _row(found)
        rows.append(row)
    if not results:
        tunes = ", ".join(sorted({f"{row['ring_tune']:.4f}" for row in rows}))
        if any(row["status"] == "unstable" for row in rows):
            raise ValueError(f"no lens of these families has a stable centre at the tune {tunes}")
        raise ValueError(f"the knobs {knobs} cannot bring the {plane} tune to {tunes}")
    rows.sort(key=lambda row: (_ORDER.index(row["status"]), _rank(results.get(row["family"]))))
    if (best := results[name := rows[0]["family"]]).binding == "max_chaos":
        best = within_chaos(name, best)
        rows[0] |= _row(best)
    columns = ["family", *_row(best)]
    ranking = pd.DataFrame(rows, columns=[*columns[:2], "ring_tune", *columns[2:]])

    place: float | str
    if site is None:
        bare, place = model_line(best.lens.optics, plane), "lens_place"
    else:
        bare, place = site.line_with(settings[name], [plane]), site.at
    scale = best.lens.scale(best.radius)
    ring = insert_lens(bare, best.lens.force, place, plane, scale, vacuum=vacuum)
    reduced = _passing_fast_ring(ring, (ex, ey)) if _checks.flag("fast", fast) else None
    tracker = setting(reduced or ring) if verify else None
    design = _build(best, ranking, ring, settings[name], tracker)
    design = replace(design, _fast=reduced)
    if design.binding:
        _checks.warn(
            f"no lens gives a spread of {request.spread:g} within the limits: {design.binding} "
            f"binds, and the nearest gives {design.spread:.3g}"
            + (" and still breaks it" if design.status == "over_limit" else "")
        )
    if vacuum:
        design = _in_two_planes(design, (ex, ey), request, tracker)
    if tolerances:
        scan = _tolerances.tolerances(design, None, max(1, design.samples // 4), design.turns, seed)
        design = replace(design, tolerances=scan)
    return design


def _site(
    line: xt.Line | Optics,
    at: float | str | None,
    plane: str,
    knobs: Sequence[str] | None,
    retune: bool | None,
) -> tuple[Site | None, Optics, bool]:
    """The site, which ``Optics`` lack; the present optics; and whether they may be retuned."""
    site: Site | None = None
    retune = None if retune is None else _checks.flag("retune", retune)
    if isinstance(line, Optics):
        if at is not None or knobs:
            raise ValueError("at and knobs need a line, not Optics")
        present, retune = line, retune is not False
    else:
        if retune and not knobs:
            raise ValueError("retune=True needs the knobs that set the line's tunes")
        site = Site(line, at, knobs)
        present, retune = site.optics(site.present, plane), bool(knobs) and retune is not False
    if not retune and is_resonant(present.tune):
        raise ValueError(f"no lens works at the tune {present.tune:.4f}: let the ring be retuned")
    return site, present, retune


def _nearest(global_tune: float, tune: float) -> float:
    """The tune nearest this one at which a lens of that global tune is bounded."""
    near = (math.floor(tune) + global_tune, math.floor(tune) + 1 - global_tune)
    return min(near, key=lambda each: abs(each - tune))


def _retuned(
    site: Site | None, present: Optics, plane: str, tune: float
) -> tuple[Optics | None, dict[str, float]]:
    """The optics at that tune, if it is reached, and the knobs. Two or more hold the other tune."""
    if site is None:
        return replace(present, tune=tune), {}
    held = {f"q{OTHER[plane]}": present.other_tune} if len(site.knobs) > 1 else {}
    if (point := site.working_point({f"q{plane}": tune} | held)) is None:
        return None, {}
    return replace(site.optics(point, plane), tune=tune), point.knobs


def _passing_fast_ring(ring: Ring, emittances: tuple[float, float]) -> FastRing | None:
    with _checks.collecting() as told:
        try:
            if (reduced := fast_ring(ring, emittances)).passed:
                return reduced
        except ValueError as error:
            told.append(str(error))
    _checks.warn(f"xtrack tracks the design, and not its fast ring: {told[-1]}")
    return None


def _in_two_planes(
    design: Design, emittances: tuple[float, float], request: Request, tracker: Setting | None
) -> Design:
    """What a vacuum lens does to the other plane's beta, and to a Gaussian beam."""
    optics, other = design.optics, emittances[1 if design.ring.plane == "x" else 0]
    cosine = optics._other_trace(design._beam.slope) / 2
    bare = abs(math.sin(2 * math.pi * optics.other_tune))
    ratio = bare / math.sqrt(1 - cosine**2) if abs(cosine) < 1 else math.inf
    gap = design.half_gap / math.sqrt(other * (optics.other_beta or optics.beta) * ratio)
    loss = math.exp(-(gap**2) / 2)  # the share whose amplitude passes the strip's edge
    if gap < design.sigmas:
        _checks.warn(
            f"the field's strip ends {gap:.2g} sigma from the midplane, inside the beam, and "
            "particles beyond it are lost: raise half_gap, or move the other tune, which the lens "
            f"takes to {design.other_tune:.3f}"
        )
    if tracker and math.isfinite(ratio):
        beam = RingBeam(tracker, emittances)
        state = beam.state(gaussian(min(request.samples, 512), 4, request.seed))
        loss = float(np.isfinite(exits(beam, state, min(request.turns, 1000)).turn).mean())
    status = design.status
    if loss > max(request.max_chaos, _LEAST_LOSS):
        _checks.warn(f"the vacuum lens loses {loss:.0%} of a Gaussian beam in two planes")
        status = "beam_loss" if status == "ok" else status
    return replace(design, status=status, beam_loss=loss, other_beta_beat=ratio - 1)


def _rank(found: Found | None) -> float:
    if found is None or found.status == "over_limit":
        return found.load if found else 0.0
    return found.lens.peak_kick(found.radius) if found.status == "ok" else -found.spread


def _row(found: Found) -> dict[str, Any]:
    lens, radius, merit = found.lens, found.radius, found.merit
    return {
        "parameters": " ".join(f"{name}={value:g}" for name, value in found.parameters.items()),
        "scale": lens.scale(radius),
        "tune": lens.tune,
        "spread": found.spread,
        "peak_kick": lens.peak_kick(radius),
        "half_gap": lens.half_gap(radius),
        "chaotic": merit.chaotic + merit.lost,
        "stable_area": merit.stable_area,
        "binding": found.binding,
        "status": found.status,
        "force": lens.force,
    }


def _build(
    found: Found,
    ranking: pd.DataFrame,
    ring: Ring,
    knobs: dict[str, float],
    tracker: Setting | None,
) -> Design:
    lens, radius, plane = found.lens, found.radius, PLANES.index(ring.plane)
    request, optics, outcome = lens.request, lens.optics, found.status
    scale, peak_kick = lens.scale(radius), lens.peak_kick(radius)
    tracked_by = "the fast ring" if tracker and isinstance(tracker.model, FastRing) else "xtrack"
    amplitudes, turns = request.sigmas * np.r_[CORE, np.arange(1, 17) / 8], 3 * lens.tune_turns
    tunes = optics._seen(tunes_on_circles(lens.beam(radius), amplitudes, turns))
    curve = pd.DataFrame({"amplitude": amplitudes, "tune": tunes.mean(1)})
    curve = curve.assign(low=tunes.min(1), high=tunes.max(1), tracked=np.nan)
    tracked = stable = math.nan
    if tracker:
        in_doubt = "unconfirmed" if found.status == "ok" else found.status
        try:
            beam = RingBeam(tracker, request.emittance)
            turns = min(turns, 4 * request.turns)
            beam._announce(200 * turns + 4 * min(request.samples, 128) * min(request.turns, 1000))
            tracked, status = spread_of(beam, request.sigmas, turns, plane)
            curve["tracked"] = tunes_on_circles(beam, amplitudes, turns, plane).mean(1)
            stable = _stable_share(beam, plane, found)
            if request.vacuum and not _holds_midplane(beam, plane, request):
                outcome = in_doubt
        except Unstable:
            status = "unstable"
        if status != "ok" or not abs(tracked / found.spread - 1) <= _AGREEMENT:
            outcome = in_doubt
            _checks.warn(
                f"{tracked_by} gives a spread of {tracked:.3g} ({status}), and the map "
                f"{found.spread:.3g}: the ring has nonlinearities, apertures or coupling of its "
                "own, or the lens upsets its other plane"
            )
    return Design(
        status=outcome,
        binding=found.binding,
        scale=scale,
        tune=lens.tune,
        spread=found.spread,
        peak_kick=peak_kick,
        half_gap=lens.half_gap(radius),
        chaotic=found.merit.chaotic + found.merit.lost,
        stable_area=found.merit.stable_area,
        family=ranking["family"][0],
        force=lens.force,
        optics=optics,
        knobs=knobs,
        other_tune=optics._other_tune(lens.unit.slope if request.vacuum else optics._trace),
        tracked_spread=tracked,
        tracked_stable=stable,
        tracked_by=tracked_by,
        integrated_field=peak_kick * (optics.rigidity or math.nan),
        emittance=request.emittance,
        sigmas=request.sigmas,
        window=request.window,
        turns=request.turns,
        samples=request.samples,
        seed=request.seed,
        ring=ring,
        curve=curve,
        ranking=ranking,
    )


def _verdicts(beam: RingBeam, plane: int, request: Request, extent: float) -> pd.Series:
    """Of the first of the map's own samples. A vacuum lens's start just off its midplane."""
    sampling = min(request.samples, 128), min(request.turns, 1000), request.seed
    nudge = _NUDGE if request.vacuum else 0.0
    return judge_window(beam, (plane,), extent, *sampling, nudge)["verdict"]


def _stable_share(beam: RingBeam, plane: int, found: Found) -> float:
    """The window's, with a warning if the ring keeps fewer orbits than the map."""
    request = found.lens.request
    verdicts = _verdicts(beam, plane, request, request.window)
    if (wild := verdicts.isin(["chaotic", "lost"]).mean()) > 1.1 - found.merit.stable:
        drives = ", or the lens drives the other plane" if request.vacuum else ""
        _checks.warn(
            f"in the ring {wild:.0%} of the window is chaotic or lost, and on the map "
            f"{found.merit.chaotic + found.merit.lost:.0%}: the ring's own nonlinearities or "
            f"apertures limit it{drives}"
        )
    return float((verdicts == "regular").mean())


def _holds_midplane(beam: RingBeam, plane: int, request: Request) -> bool:
    """Whether the beam stays near a vacuum lens's midplane; if not, warn."""
    wild = _verdicts(beam, plane, request, request.sigmas).isin(["chaotic", "lost"]).mean()
    if wild > request.max_chaos:
        _checks.warn(
            f"{wild:.0%} of the beam's midplane orbits are unstable, since the lens drives the "
            "other plane on a resonance: move that plane's tune"
        )
    return bool(wild <= request.max_chaos)
