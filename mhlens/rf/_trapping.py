"""What tracking says of a bucket: the area that stays in it, and how much is chaotic."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from .._checks import Array, Mask, PhysicsWarning
from ..analysis.chaos import chaos_indicator, chaotic_volume, checked_sampling, sobol_points
from ..elements.cavity import peak
from ..forces import Force
from ..forces.force import require_force
from ..maps import Map
from ..maps._blocks import Tick
from ._wave import TURN, as_force, map_kick
from ._well import Well

_PERIODS = 10  # synchrotron periods in which what is outside a bucket has left it


@dataclass(frozen=True)
class TrackedBucket:
    """A bucket as the one-kick map gives it, with what is needed to quote it.

    Attributes:
        area: Of the orbits that never pass an unstable point, in RF phase and its step per turn.
        area_error: Its binomial standard error; that of Sobol points is smaller.
        area_ev_s: The area in eV s; NaN without a ring.
        chaotic: The chaotic share of the torus: a period of phase, by 2 pi of phase step.
        chaotic_trapped: The chaotic share of the trapped orbits.
        undecided: The share of the torus that is undecided at this horizon.
        discontinuous: Whether the voltage jumps, which the test for chaos cannot see.
        turns: The horizon.
        samples: Orbits for the area, and as many for the torus.
        seed: Of the Sobol points.
        method: "tracking".
    """

    area: float
    area_error: float
    area_ev_s: float
    chaotic: float
    chaotic_trapped: float
    undecided: float
    discontinuous: bool
    turns: int
    samples: int
    seed: int
    method: str = "tracking"


def stays(m: Map, walls: tuple[float, float], q: Array, p: Array, turns: int) -> Mask:
    """Which orbits keep between the walls."""
    inside = np.ones(len(q), bool)

    def job(rows: slice, tick: Tick) -> None:
        for x, _ in m._chunks(q[rows], p[rows], turns):
            inside[rows] &= (x.min(axis=0) > walls[0]) & (x.max(axis=0) < walls[1])
            tick(len(x) - 1)

    m._run(job, len(q), turns)
    return inside


def trapped(
    force: Force, well: Well, samples: int, turns: int | None, seed: int, ev_s: float = math.nan
) -> TrackedBucket:
    """Track ``force``, which is 2q plus the well's kick."""
    enough = math.ceil(_PERIODS / well.strength)
    samples, turns, seed = checked_sampling(
        samples, max(5000, enough) if turns is None else turns, seed
    )
    if 2 * turns < enough:
        warnings.warn(
            f"{turns:,} turns are too few for untrapped orbits to leave: use {enough:,} or more",
            PhysicsWarning,
            stacklevel=3,
        )
    m, width, reach = Map(force), well.walls[1] - well.walls[0], 1.15 * well.height
    while True:
        q, step = sobol_points((well.walls, (-reach, reach)), samples, seed)
        p = force(q) / 2 + step  # the step is that halfway through the kick
        kept = np.flatnonzero(stays(m, well.walls, q, p, min(turns, enough)))
        kept = kept[stays(m, well.walls, q[kept], p[kept], turns)]
        if reach >= width or not (abs(step[kept]) > 0.97 * reach).any():
            break
        reach *= 1.5
    share, box = len(kept) / samples, 2 * reach * width
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PhysicsWarning)  # of a jump, which the next call gives
        verdicts = chaos_indicator(m, q[kept], p[kept], turns)["verdict"]
    torus = chaotic_volume(Map(force, torus=True), samples, turns, seed)
    return TrackedBucket(
        area=share * box,
        area_error=math.sqrt(share * (1 - share) / samples) * box,
        area_ev_s=share * box * ev_s,
        chaotic=torus.fraction,
        chaotic_trapped=float((verdicts == "chaotic").mean()),
        undecided=torus.undecided,
        discontinuous=m._discontinuous,
        turns=turns,
        samples=samples,
        seed=seed,
    )


def is_rf(force: Force) -> bool:
    """Whether ``f - 2q`` repeats, and so needs no fly-back."""
    return math.isclose(force.mean_slope or 0.0, 2.0, rel_tol=1e-12)


def framed(force: Force, window: float | None) -> tuple[float, float]:
    """The q at the bucket's centre, and the span of q in one RF period."""
    if window is not None:
        window = _checks.length("window", window)
    if is_rf(require_force(force)) and force.period:
        bottom = Well([map_kick(force, 0.0, force.period)]).centre * force.period / TURN
        return (bottom if abs(bottom) > 1e-10 * force.period else 0.0), window or force.period
    m = Map(force)
    if m.fixed_point is None:
        raise ValueError(f"the map of {force!r} has no fixed point for a bucket to form about")
    return m.fixed_point, window or 2 * m._size


def in_radians(force: Force, window: float | None = None) -> Force:
    """The map that a cavity plays, fly-back included, with q as the RF phase."""
    if window is None and is_rf(require_force(force)) and force.period == TURN:
        return force
    return as_force([map_kick(force, *framed(force, window))])


def compare(
    forces: Mapping[Any, Force],
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    *,
    window: float | None = None,
    bucket: Any = None,
) -> pd.DataFrame:
    """The buckets of several maps' forces, with kicks and areas in radians of RF phase.

    The peak kick is in proportion to the peak voltage, and the area to that in eV s, so the
    table holds for any ring. ``turns`` is as in ``Bucket.tracked``, ``window`` as in ``install``.
    With a ``bucket``, it also has voltage and area_ev_s, for that bucket's ring and RF period.

    Returns:
        A row per force, by its name: qs, peak, smooth_area (of the smooth Hamiltonian), the
        fields of ``TrackedBucket``, and status: "ok", or "no_bucket" with NaN.
    """
    if not isinstance(forces, Mapping):
        raise TypeError(f"forces must be a dict of forces by name, not {forces!r:.60}")
    if bucket is not None and not hasattr(bucket, "_volts"):
        raise TypeError(f"bucket must be a Bucket, not {type(bucket).__name__}")
    rows = []
    for force in [in_radians(each, window) for each in forces.values()]:
        row: dict[str, Any] = {"peak": peak(force, 0.0, TURN, 2.0)}
        try:
            well = Well([map_kick(force, 0.0, TURN)])
        except ValueError:
            rows.append(row | {"status": "no_bucket"})
            continue
        row |= asdict(trapped(force, well, samples, turns, seed))
        rows.append(row | {"qs": well.qs, "smooth_area": well.area, "status": "ok"})
    fields = [name for name in TrackedBucket.__annotations__ if name not in ("area_ev_s", "method")]
    columns = ["qs", "peak", "smooth_area", *fields, "status"]
    table = pd.DataFrame(
        rows, pd.Index(list(forces), name="waveform", tupleize_cols=False), columns
    )
    if bucket is not None:
        table.insert(2, "voltage", table["peak"] * bucket._volts)
        table.insert(5, "area_ev_s", table["area"] * bucket._ev_s)
    return table
