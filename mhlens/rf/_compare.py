"""The buckets of several waveforms, side by side."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from .. import _checks
from ..elements import peak_of
from ..forces import Force
from ._bucket import FULL, Bucket
from ._framing import in_radians
from ._limit import case_of, limit_of
from ._machine import reach
from ._trapping import TrackedBucket, trapped
from ._wave import TURN, map_kick
from ._well import Well

if TYPE_CHECKING:
    from xwakes import Wake

_LIMIT = ["limit", "limit_error", "criterion", "limit_status"]


def compare(
    forces: Mapping[Any, Force],
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    *,
    window: float | None = None,
    bucket: Bucket | None = None,
    area_ev_s: float | None = None,
    z_over_n: float | None = None,
    cutoff: float | None = None,
    wake: "Wake | None" = None,
    exponent: float = 2.0,
) -> pd.DataFrame:
    """Compare the buckets of several waveforms, by tracking and by the smooth Hamiltonian.

    Kicks and areas are in radians of RF phase. The peak kick is in proportion to the peak voltage,
    and the area to that in eV s, so the table holds for any ring.

    The chaotic share is of one RF period by 2 pi of phase step. Pass a plain shape through
    ``from_waveform`` first.

    Args:
        forces: Maps' forces by name, such as ``{"sine": rf.sine(qs=0.1)}``.
        samples: Orbits for the area, and as many for the chaotic share.
        turns: The horizon. By default 5000, or ten synchrotron periods if they are longer.
        seed: Of the scrambled Sobol points.
        window: The span of q in one RF period. By default the force's period if its mean slope is
            2, and otherwise two periods.
        bucket: Adds voltage (in volts), area_ev_s and height (in delta, of the smooth Hamiltonian)
            for this bucket's ring and RF period. The last two are NaN where they would reach zero
            momentum.
        area_ev_s: With a bucket and an impedance, the full area of a bunch. It adds that bunch's
            ``landau_limit`` with no acceleration: limit, limit_error, criterion and limit_status,
            which is "does_not_fit" where the bucket is too small.
        z_over_n: A constant Im Z/n, in ohms, as in ``landau_limit``.
        cutoff: The frequency at which it ends, in Hz.
        wake: In place of those two, a longitudinal wake of xwakes.
        exponent: Of the binomial bunch.

    Returns:
        A row per force, by its name: qs, peak, smooth_area (of the smooth Hamiltonian), the
        fields of ``TrackedBucket``, and status: "ok", or "no_bucket" with NaN.

    Example:
        >>> forces = {"sine": mh.rf.sine(qs=0.15), "Suris": mh.rf.suris(qs=0.15)}
        >>> (mh.rf.compare(forces, samples=256, turns=2000).chaotic > 0).tolist()
        [True, False]
    """
    if not isinstance(forces, Mapping):
        raise TypeError(f"forces must be a dict of forces by name, not {forces!r:.60}")
    if bucket is not None and not isinstance(bucket, Bucket):
        raise TypeError(f"bucket must be a Bucket, not {type(bucket).__name__}")
    maps, limits = [in_radians(each, window) for each in forces.values()], None
    if any(each is not None for each in (area_ev_s, z_over_n, cutoff, wake)):
        if bucket is None or area_ev_s is None:
            raise ValueError("a limit needs a bucket, the bunch's area_ev_s and an impedance")
        impedance = z_over_n, cutoff, wake
        limits = [_limit(bucket, force, area_ev_s, impedance, exponent) for force in maps]
    rows = []
    for force in maps:
        row: dict[str, Any] = {"peak": peak_of(force, 0.0, TURN, 2.0)}
        try:
            well = Well([map_kick(force, 0.0, TURN)])
        except ValueError:
            rows.append(row | {"status": "no_bucket"})
            continue
        well.warn_of_ripple()
        row |= asdict(trapped(force, well, samples, turns, seed))
        row |= {"qs": well.qs, "smooth_area": well.area, "step": well.height}
        rows.append(row | {"status": "ok"})
    fields = [name for name in TrackedBucket.__annotations__ if name not in ("area_ev_s", "method")]
    columns = ["qs", "peak", "smooth_area", *fields, "status"]
    index = pd.Index(list(forces), name="waveform", tupleize_cols=False)
    table = pd.DataFrame(rows, index, [*columns, "step"])
    steps = table.pop("step")
    if bucket is not None:
        _add_ring_units(table, steps, bucket)
    if limits is not None:
        table[_LIMIT] = pd.DataFrame(limits, index, _LIMIT)
    return table


def _limit(
    ring: Bucket,
    force: Force,
    area_ev_s: float,
    impedance: tuple[float | None, float | None, "Wake | None"],
    exponent: float,
) -> tuple[float, float, str, str]:
    """The columns of the limit, where the ring plays this map."""
    wave, area = map_kick(force, 0.0, TURN), _checks.length("area_ev_s", area_ev_s)
    wave = wave._replace(gain=wave.gain * ring._pzeta, rate=wave.rate / ring._metres)
    try:
        bucket = ring._playing(wave, 0.0, accelerating=False)
    except ValueError:
        return math.nan, math.nan, "", "no_bucket"
    if area > FULL * bucket._well.area * bucket._ev_s:
        return math.nan, math.nan, "", "does_not_fit"
    limit = limit_of(bucket, case_of(bucket, area, *impedance, exponent))
    return limit.intensity, limit.error, limit.criterion, limit.status


def _add_ring_units(table: pd.DataFrame, steps: pd.Series, bucket: Bucket) -> None:
    """Add the columns, given each bucket's largest phase step."""
    machine, heights = bucket._machine, steps * abs(bucket._pzeta)
    spans = heights.map(machine.half_span)
    table.insert(2, "voltage", table["peak"] * abs(bucket._pzeta) / machine.per_volt)
    table.insert(6, "area_ev_s", (table["area"] * bucket._ev_s).where(spans.notna()))
    table.insert(7, "height", spans)
    if heights.notna().any() and not machine.is_linear(heights.max()):
        _checks.warn(
            f"in this ring the buckets reach {reach(machine.half_span(heights.max()))}, but it "
            "follows the map to first order in delta only: use a higher harmonic or a lower tune"
        )
