"""From a wanted tune spread to a lens in a ring, checked by tracking."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from .._checks import PhysicsWarning
from ..analysis.chaos import checked_sampling
from ..forces import Force
from ..lattice import Ring, insert_lens
from ._beams import LineBeam, Unstable, emittances
from ._families import FAMILIES, family_for
from ._merit import CORE, checked_extent, spread_of, tunes_on_circles
from ._search import Found, Request, best_of
from ._site import Optics, Site

_AGREEMENT = 0.05
_ORDER = ("ok", "short", "over_limit", "no_match", "unstable")


@dataclass(frozen=True)
class Design:
    """The best lens for a request. ``print`` gives a summary.

    Attributes:
        status: "ok"; "short", if it keeps the limits and gives less spread than was asked for;
            or "over_limit", if no lens keeps them.
        binding: The limit in the way: "max_kick", "max_chaos", "half_gap", "other_plane" (a
            vacuum lens would make it unstable) or "tune_range" (the families have no more).
        family: The family's name.
        force: Its member.
        scale: Metres per unit of q.
        optics: The ring at the lens, without it. ``optics.tune`` is the tune to match to.
        knobs: The values that give that tune.
        tune: The fractional tune at the beam's centre, with the lens on.
        spread: The tune spread that the map predicts.
        tracked_spread: The one that xtrack gives in ``ring``; NaN without ``verify``.
        peak_kick: The largest in the window, in radians.
        integrated_field: That kick's, in T m; NaN without a rigidity.
        half_gap: The half-width of the vacuum field's strip, in metres; 0 if there is none.
        chaotic_share: Of the window, on the map; lost orbits count.
        stable_area: In the window, on the map, in m rad.
        emittance: As requested, in the lens's plane.
        sigmas: As requested.
        window: As requested.
        ring: The matched ring with the lens. Save it with ``ring.line.to_json``.
        curve: A row per amplitude, in sigmas: the mean ``tune`` of eight phases, their ``low``
            and ``high``, and the ``tracked`` mean.
        ranking: A row per family, the best first.
    """

    status: str
    binding: str
    family: str
    force: Force
    scale: float
    optics: Optics
    knobs: dict[str, float]
    tune: float
    spread: float
    tracked_spread: float
    peak_kick: float
    integrated_field: float
    half_gap: float
    chaotic_share: float
    stable_area: float
    emittance: float
    sigmas: float
    window: float
    ring: Ring = field(repr=False, compare=False)
    curve: pd.DataFrame = field(repr=False, compare=False)
    ranking: pd.DataFrame = field(repr=False, compare=False)

    def __str__(self) -> str:
        knobs = "".join(f", {name} = {value:.8g}" for name, value in self.knobs.items())
        share = self.stable_area / (math.pi * self.emittance * self.window**2)
        rows = {
            "status": self.status + (f": {self.binding} binds" if self.binding else ""),
            "lens": f"{self.force!r} in {self.ring.plane}",
            "scale": f"{self.scale * 1e3:.4g} mm per unit of q",
            "ring tune": f"{self.optics.tune:.6f}{knobs}",
            "beam tune": f"{self.tune:.6f} at the centre",
            "tune spread": f"{self.spread:.4g} within {self.sigmas:g} sigma"
            + _known(self.tracked_spread, "; xtrack gives {:.4g}"),
            "peak kick": f"{self.peak_kick * 1e3:.4g} mrad within {self.window:g} sigma"
            + _known(self.integrated_field * 1e3, ", or {:.4g} mT m"),
            "chaotic share": f"{self.chaotic_share:.2%}",
            "stable area": f"{self.stable_area * 1e6:.4g} mm mrad, {share:.1%} of the window",
            "field": f"vacuum, within {self.half_gap * 1e3:.4g} mm of the midplane"
            if self.ring.lens.vacuum
            else "a kick in one plane, which no magnet gives",
        }
        return "\n".join(f"{name:<14}{text}" for name, text in rows.items())


def _known(value: float, form: str) -> str:
    return "" if math.isnan(value) else form.format(value)


def find_lens(
    ring: xt.Line | Optics,
    spread: float,
    emittance: float,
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
) -> Design:
    """The lens with the weakest peak kick that gives a tune spread, within limits.

    Each family's parameters are optimised on the map by seeded differential evolution, with the
    beam kept inside the central cell. The winner is put in the ring and tracked by xtrack. A
    request that cannot be met gives the nearest design, and a ``PhysicsWarning``.

    Args:
        ring: A line, which is left as it is; or ``Optics``, for which a model ring is built.
        spread: The highest tune in the beam less the lowest; from 0.001 to 0.5.
        emittance: Geometric rms, in m rad, in the lens's plane.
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
            and "b2"; by default all. Only the first four have a vacuum field.
        samples: Orbits in the window, for the chaotic share.
        turns: Its horizon.
        seed: Of the optimiser and the samples.
        verify: Whether to track the winner.
    """
    plane, vacuum = _checks.choice("plane", plane, ("x", "y")), _checks.flag("vacuum", vacuum)
    verify, emittance = _checks.flag("verify", verify), emittances(emittance)["xy".index(plane)]
    request = Request(
        _checks.real("spread", spread, low=1e-3, high=0.5),
        emittance,
        *checked_extent(sigmas, window),
        _checks.real("max_chaos", max_chaos, low=0, high=1),
        math.inf if max_kick is None else _checks.length("max_kick", max_kick),
        vacuum,
        _checks.real("half_gap", half_gap, low=0),
        *checked_sampling(samples, turns, seed),
    )
    if half_gap and not vacuum:
        raise ValueError("half_gap is a limit on a vacuum lens: pass vacuum=True")
    names = _family_names(families, vacuum)
    site = Site(ring, at, plane, knobs, retune)

    rows: list[dict[str, Any]] = []
    results = {}
    for name in names:
        family = family_for(name, site.present.tune)
        optics = site.optics_at(tune := site.tune_for(family.global_tune))
        row = {"family": name, "ring_tune": tune, "status": "unstable" if optics else "no_match"}
        if found := optics and best_of(family, optics, request):
            results[name], row = found, row | _row(found)
        rows.append(row)
    if not results:
        tunes = ", ".join(sorted({f"{row['ring_tune']:.4f}" for row in rows}))
        raise ValueError(f"the knobs {site.knobs} cannot bring the {plane} tune to {tunes}")
    rows.sort(key=lambda row: (_ORDER.index(row["status"]), _rank(results.get(row["family"]))))
    columns = ["family", *_row(next(iter(results.values())))]
    ranking = pd.DataFrame(rows, columns=[*columns[:2], "ring_tune", *columns[2:]])
    design = _build(results[rows[0]["family"]], ranking, site, verify)
    if design.status != "ok":
        warnings.warn(
            f"no lens gives a spread of {request.spread:g} within the limits: {design.binding} "
            f"binds, and the nearest gives {design.spread:.3g}"
            + (" and still breaks it" if design.status == "over_limit" else ""),
            PhysicsWarning,
            stacklevel=2,
        )
    return design


def _family_names(families: Any, vacuum: bool) -> list[str]:
    known = [name for name, family in FAMILIES.items() if family.analytic or not vacuum]
    given = known if families is None else [families] if isinstance(families, str) else families
    what = "families of a vacuum lens" if vacuum else "families"
    if not (names := list(dict.fromkeys(_checks.choice(what, name, known) for name in given))):
        raise ValueError("families must name at least one")
    return names


def _rank(found: Found | None) -> float:
    if found is None or found.status == "over_limit":
        return found.load if found else 0.0
    return found.lens.peak_kick(found.radius) if found.status == "ok" else -found.spread


def _row(found: Found) -> dict[str, Any]:
    lens, radius, merit = found.lens, found.radius, found.merit
    return {
        "parameters": " ".join(f"{name}={value:g}" for name, value in found.parameters.items()),
        "scale": lens.scale(radius),
        "tune": lens.optics._seen(lens.unit.linear_tunes[0]),
        "spread": found.spread,
        "peak_kick": lens.peak_kick(radius),
        "half_gap": lens.half_gap(radius),
        "chaotic_share": merit.chaotic_share + merit.lost_share,
        "stable_area": merit.stable_area,
        "binding": found.binding,
        "status": found.status,
    }


def _build(found: Found, ranking: pd.DataFrame, site: Site, verify: bool) -> Design:
    lens, row, plane = found.lens, _row(found), "xy".index(site.plane)
    request, optics = lens.request, lens.optics
    line, at, knobs = site.line_at(optics.tune)
    ring = insert_lens(line, lens.force, at, site.plane, row["scale"], vacuum=request.vacuum)
    amplitudes, turns = request.sigmas * np.r_[CORE, np.arange(1, 17) / 8], 3 * lens.tune_turns
    tunes = optics._seen(tunes_on_circles(lens.beam(found.radius), amplitudes, turns))
    curve = pd.DataFrame({"amplitude": amplitudes, "tune": tunes.mean(1)})
    curve = curve.assign(low=tunes.min(1), high=tunes.max(1), tracked=np.nan)
    tracked = math.nan
    if verify:
        try:
            beam = LineBeam(ring.line, request.emittance)
            tracked, status = spread_of(beam, request.sigmas, turns, plane)
            curve["tracked"] = tunes_on_circles(beam, amplitudes, turns, plane).mean(1)
        except Unstable:
            status = "unstable"
        if status != "ok" or not abs(tracked / found.spread - 1) <= _AGREEMENT:
            warnings.warn(
                f"xtrack gives a spread of {tracked:.3g} ({status}), and the map "
                f"{found.spread:.3g}: the ring has nonlinearities, apertures or coupling of its "
                "own, or the lens upsets its other plane",
                PhysicsWarning,
                stacklevel=3,
            )
    del row["parameters"]
    return Design(
        **row,
        family=ranking["family"][0],
        force=lens.force,
        optics=optics,
        knobs=knobs,
        tracked_spread=tracked,
        integrated_field=row["peak_kick"] * (optics.rigidity or math.nan),
        emittance=request.emittance,
        sigmas=request.sigmas,
        window=request.window,
        ring=ring,
        curve=curve,
        ranking=ranking,
    )
