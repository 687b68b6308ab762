"""What tracking says of a bucket: the area that stays in it, and how much is chaotic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._checks import Array, Mask
from .._summary import Rows, Summary, percent, sampled, with_interval
from ..analysis import chaos_indicator, chaotic_volume, checked_sampling, exits, sobol_points
from ..forces import Force
from ..maps import Map
from ._well import Well

_PERIODS = 10  # synchrotron periods in which what is outside a bucket has left it


@dataclass(frozen=True, repr=False)
class TrackedBucket(Summary):
    """A bucket as the one-kick map gives it, with what is needed to quote it.

    Attributes:
        area: Of the orbits that never pass an unstable point, in RF phase and its step per turn.
        area_error: Its binomial standard error; that of Sobol points is smaller.
        area_ev_s: The area in eV s; NaN without a ring.
        chaotic: The chaotic share of the torus: a period of phase, by 2 pi of phase step.
        chaotic_low: Its 95% interval, which covers sampling only, not the horizon.
        chaotic_high: The interval's other end.
        undecided: The share of the torus that is undecided at this horizon.
        lyapunov: The mean exponent per turn on the torus.
        chaotic_trapped: The chaotic share of the trapped orbits.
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
    chaotic_low: float
    chaotic_high: float
    undecided: float
    lyapunov: float
    chaotic_trapped: float
    discontinuous: bool
    turns: int
    samples: int
    seed: int
    method: str = "tracking"

    def _rows(self) -> Rows:
        area = f"{self.area:.4g} +- {self.area_error:.2g} rad^2 per turn, by {self.method}"
        interval = with_interval(self.chaotic, self.chaotic_low, self.chaotic_high)
        rows = {"area": area}
        if self.area_ev_s > 0:
            error = self.area_ev_s * self.area_error / self.area
            rows["area_ev_s"] = f"{self.area_ev_s:.4g} +- {error:.2g} eV s"
        rows |= {
            "chaotic": f"{interval} of the torus",
            "chaotic_trapped": f"{percent(self.chaotic_trapped)} of the trapped orbits",
            "undecided": f"{percent(self.undecided)} of the torus",
            "lyapunov": f"{self.lyapunov:.3g} per turn",
            "samples": sampled(self.samples, self.turns, self.seed),
        }
        if self.discontinuous:
            rows["caution"] = "the voltage jumps, which the test for chaos cannot see"
        return rows


def stays(m: Map, walls: tuple[float, float], q: Array, p: Array, turns: int) -> Mask:
    """Which orbits keep between the walls."""

    def inside(chunk: Sequence[Array]) -> Mask:
        return (chunk[0] > walls[0]) & (chunk[0] < walls[1])

    return np.isinf(exits(m, np.array([q, p]), turns, inside).turn)


def trapped(
    force: Force, well: Well, samples: int, turns: int | None, seed: int, ev_s: float = math.nan
) -> TrackedBucket:
    """Track ``force``, which is 2q plus the well's kick."""
    enough = math.ceil(_PERIODS / well.pace)
    samples, turns, seed = checked_sampling(
        samples, max(5000, enough) if turns is None else turns, seed
    )
    if 2 * turns < enough:
        _checks.warn(
            f"{turns:,} turns are too few for untrapped orbits to leave: use {enough:,} or more"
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
    with _checks.collecting():  # of a jump, which the next call gives
        verdicts = chaos_indicator(m, q[kept], p[kept], turns)["verdict"]
    torus = chaotic_volume(Map(force, torus=True), samples, turns, seed)
    if torus.chaotic:
        well.warn_of_noisy_chaos()
    return TrackedBucket(
        area=share * box,
        area_error=math.sqrt(share * (1 - share) / samples) * box,
        area_ev_s=share * box * ev_s,
        chaotic=torus.chaotic,
        chaotic_low=torus.chaotic_low,
        chaotic_high=torus.chaotic_high,
        undecided=torus.undecided,
        lyapunov=torus.lyapunov,
        chaotic_trapped=float((verdicts == "chaotic").mean()),
        discontinuous=m._discontinuous,
        turns=turns,
        samples=samples,
        seed=seed,
    )
