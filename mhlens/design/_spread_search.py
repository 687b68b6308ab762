"""Find one family's best lens on the map, which numba tracks far faster than xtrack a ring.

A force and the beam's size in its map fix a lens. The size is the least that gives the spread
within the limits, and differential evolution looks for the force with the weakest peak kick.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..beams import Assessment, MapBeam, judge_window, measure, spread_of, tunes_on_circles
from ..forces import Force
from ..lattice.reading import Unstable
from ..maps import Map
from ._families import FAMILIES, Family, parameters_at, spread_ranges
from ._optics import Optics

_RADII = np.geomspace(0.01, 0.8, 32)  # of the beam's edge, in periods
_FILL = 0.8  # how far the beam may reach towards where the tune stops changing
_MARGIN = 0.97  # of a limit, for the search's coarse grid
_STEEPEST = 1.9  # the slope at the centre: tunes keep 0.05 from 0 and 1/2
_OTHER_TRACE = 1.995  # the other tune keeps 0.01 from a stop band
_REACHED = 0.999


class Request(NamedTuple):
    spread: float
    emittance: float
    sigmas: float
    window: float
    max_chaos: float
    max_kick: float
    vacuum: bool
    half_gap: float
    samples: int
    turns: int
    seed: int
    present_tune: float  # of the ring, before any knob moves it


class MapLens:
    """A force in a ring. Its methods take the radius of the beam's edge, in map units."""

    def __init__(self, force: Force, optics: Optics, request: Request) -> None:
        self.force, self.optics, self.request = force, optics, request
        self.unit = MapBeam(Map(force))
        if abs(self.unit.slope) > _STEEPEST:
            raise Unstable("the centre is too near a resonance")
        self.shift = abs(self.unit.linear_tunes[0] - (self.unit.system.global_tune or 0))
        # A tune is sharp after several beats with the ring's resonance.
        self.tune_turns = int(np.clip(8 / max(self.shift, 1e-9), 400, 8192))

    @property
    def tune(self) -> float:
        """The ring's fractional tune at the beam's centre, with the lens on."""
        return self.optics._seen(self.unit.linear_tunes[0])

    def beam(self, radius: float) -> MapBeam:
        return MapBeam(self.unit.system, radius / self.request.sigmas)

    def scale(self, radius: float) -> float:
        """Areas in (x, px) are ``scale^2 / |beta sin(mu)|`` times those in (q, p)."""
        request = self.request
        return math.sqrt(request.emittance * abs(self.optics._m12)) * request.sigmas / radius

    def peak_kick(self, radius: float) -> float:
        kicks = self.optics._kicks(self.beam(radius), self.request.window, self.scale(radius))[1]
        return float(abs(kicks).max())

    def half_gap(self, radius: float) -> float:
        return getattr(self.force, "half_width", 0.0) * self.scale(radius)

    def spread(self, radius: float) -> float:
        return spread_of(self.beam(radius), self.request.sigmas, 4 * self.tune_turns)[0]

    def loads(self, radius: float) -> dict[str, float]:
        """Each limit that needs no tracking, as a ratio that must not pass 1."""
        loads = {"max_kick": self.peak_kick(radius) / self.request.max_kick}
        if self.request.vacuum:
            loads["half_gap"] = self.request.half_gap / self.half_gap(radius)
            trace = abs(self.optics._other_trace(self.unit.slope))
            loads["other_plane"] = 0.0 if trace <= _OTHER_TRACE else trace
        return loads

    def chaos_load(self, share: float) -> float:
        return (share + 1e-9) / (self.request.max_chaos + 1e-9)

    def rough_chaos(self, radius: float) -> float:
        request = self.request
        sampling = max(1, request.samples // 8), request.turns, request.seed + 1
        orbits = judge_window(self.beam(radius), (0,), request.window, *sampling)
        return float(orbits["verdict"].isin(["chaotic", "lost"]).mean())

    def assess(self, radius: float) -> Assessment:
        r = self.request
        extent = r.emittance, r.sigmas, r.window
        return measure(self.beam(radius), (0,), *extent, r.samples, r.turns, r.seed)

    def rough_spreads(self) -> tuple[Array, Array]:
        """Radii, up to the one that gives the spread or fills the cell, and their spreads."""
        radii = _RADII * self.unit.system._size
        tunes = tunes_on_circles(self.unit, radii, self.tune_turns)
        tunes = np.vstack([np.full(8, self.unit.linear_tunes[0]), tunes])
        high, low = np.maximum.accumulate(tunes.max(1)), np.minimum.accumulate(tunes.min(1))
        spreads, radii = high - low, np.r_[0, radii]
        spreads, radii = spreads[known := ~np.isnan(spreads)], radii[known]
        spreads += 1e-12 * radii  # strictly rising, for interp
        top = _FILL * np.interp(0.97 * min(spreads[-1], self.shift), spreads, radii)
        top = min(top, np.interp(self.request.spread, spreads, radii))
        grid = top * np.geomspace(1, 0.05, 24)
        return grid, np.interp(grid, radii, spreads)


@dataclass
class Candidate:
    """A member of a family, at the largest radius that the limits allow."""

    cost: float
    parameters: dict[str, float]
    lens: MapLens | None = None
    radius: float = math.nan
    free_spread: float = 0.0  # what it would give with no limits
    free_loads: dict[str, float] = field(default_factory=dict)


class Found(NamedTuple):
    """A family's best lens. ``load`` is the ratio to the nearest limit."""

    parameters: dict[str, float]
    lens: MapLens
    radius: float
    spread: float
    merit: Assessment
    status: str
    binding: str
    load: float


def best_of(name: str, optics: Optics, request: Request) -> Found | None:
    """The family's best lens; None if no member has a stable centre."""
    from scipy.optimize import differential_evolution, minimize

    family, ranges = FAMILIES[name], spread_ranges(name, request.present_tune)
    candidates: dict[tuple[float, ...], Candidate] = {}

    def cost(unit: Array) -> float:
        parameters = parameters_at(ranges, unit)
        if (key := tuple(parameters.values())) not in candidates:
            best = min((each.cost for each in candidates.values()), default=math.inf)
            candidates[key] = _try(family, parameters, optics, request, best)
        return candidates[key].cost

    effort = {"popsize": 8, "maxiter": 10} if family.integrable else {"popsize": 4, "maxiter": 5}
    bounds = [(0, 1)] * len(ranges)
    start = differential_evolution(cost, bounds, rng=request.seed, tol=0, polish=False, **effort).x
    if family.integrable:  # no chaos to measure, so candidates are cheap
        minimize(cost, start, method="Nelder-Mead", bounds=bounds, options={"maxfev": 100})
    best = min(candidates.values(), key=lambda each: each.cost)
    return None if best.lens is None else _finish(best, best.lens, list(candidates.values()))


def within_chaos(name: str, found: Found) -> Found:
    """Bisect the spread asked for, since shrinking one force may give less than another would."""
    optics, request = found.lens.optics, found.lens.request
    low, high = found.spread if found.status == "short" else request.spread / 100, request.spread
    for _ in range(5):
        other = best_of(name, optics, request._replace(spread=(middle := math.sqrt(low * high))))
        if other and other.status != "over_limit" and other.spread > low:
            found, low = other._replace(status="short", binding="max_chaos"), other.spread
        if not other or other.status != "ok":
            high = middle
    return found


def _try(
    family: Family, parameters: dict[str, float], optics: Optics, request: Request, best: float
) -> Candidate:
    """Costs: below 1 it meets the request; below 2 it falls short; below 3 it breaks a limit."""
    try:
        lens = MapLens(family.member(False, **parameters), optics, request)
    except Unstable:
        return Candidate(3, parameters)
    radii, spreads = lens.rough_spreads()
    if not radii[0] > 0:
        return Candidate(3, parameters)
    candidate = Candidate(3, parameters, lens, radii[0], spreads[0], lens.loads(radii[0]))
    load = max(candidate.free_loads.values())
    candidate.cost = 3 - 1 / (1 + load)
    loads = (max(lens.loads(radius).values()) for radius in radii)
    k = next((k for k, each in enumerate(loads) if each <= _MARGIN), None)
    if k is None:
        return candidate
    candidate.radius, reached = radii[k], spreads[k] / request.spread
    strength = lens.peak_kick(radii[k]) / math.sqrt(request.emittance / optics.beta)
    candidate.cost = strength / (1 + strength) if reached > _REACHED else 2 - reached
    if not family.integrable and candidate.cost < best:  # or chaos could not change the choice
        chaos = lens.chaos_load(2 * (share := lens.rough_chaos(radii[k])))
        if chaos > 1:
            candidate.cost = 2 + share / 2
            candidate.free_loads.setdefault("max_chaos", chaos)
    return candidate


def _finish(candidate: Candidate, lens: MapLens, candidates: list[Candidate]) -> Found:
    """Solve for the size, and measure chaos on fresh samples, shrinking it to meet the limit."""
    from scipy.optimize import brentq

    request, radius = lens.request, candidate.radius
    most = 1.1 * radius if candidate.free_spread > _REACHED * request.spread else radius
    if lens.spread(most) > request.spread > lens.spread(radius / 4):
        exact = brentq(lambda r: lens.spread(r) - request.spread, radius / 4, most, rtol=1e-6)
        radius = exact if exact < radius or max(lens.loads(exact).values()) <= 1 else radius

    def judged(radius: float) -> tuple[Assessment, dict[str, float]]:
        merit = lens.assess(radius)
        chaos = lens.chaos_load(merit.chaotic + merit.lost)
        return merit, lens.loads(radius) | {"max_chaos": chaos}

    merit, loads = judged(radius)
    binding = ""
    if [name for name, load in loads.items() if load > 1] == ["max_chaos"]:
        low, high = 0.0, radius
        for _ in range(5):
            found = judged(middle := (low + high) / 2)
            low, high = (low, middle) if found[1]["max_chaos"] > 1 else (middle, high)
            if max(found[1].values()) <= 1:
                radius, binding, (merit, loads) = middle, "max_chaos", found
    spread, load = lens.spread(radius), max(loads.values())
    if load > 1:
        status, binding = "over_limit", max(loads, key=loads.__getitem__)
    elif spread >= _REACHED * request.spread:
        status, binding = "ok", ""
    else:
        status, binding = "short", binding or _binding(candidates, spread, request.spread)
    return Found(candidate.parameters, lens, radius, spread, merit, status, binding, load)


def _binding(candidates: list[Candidate], spread: float, wanted: float) -> str:
    """The limit that stops the lens which comes nearest to giving more; else the family's range."""
    enough = min(1.1 * spread, _REACHED * wanted)
    better = [each.free_loads for each in candidates if each.free_spread >= enough]
    stopped = [loads for loads in better if max(loads.values()) > _MARGIN]
    if not stopped:
        return "tune_range"
    loads = min(stopped, key=lambda each: max(each.values()))
    return max(loads, key=loads.__getitem__)
