"""The buckets of several waveforms, side by side."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from .. import _checks
from ..elements import peak_of
from ..forces import Force
from ._bucket import Bucket
from ._framing import in_radians
from ._machine import reach
from ._trapping import TrackedBucket, trapped
from ._wave import TURN, map_kick
from ._well import Well


def compare(
    forces: Mapping[Any, Force],
    samples: int = 8192,
    turns: int | None = None,
    seed: int = 0,
    *,
    window: float | None = None,
    bucket: Bucket | None = None,
) -> pd.DataFrame:
    """Compare the buckets of several waveforms, by tracking and by the smooth Hamiltonian.

    Kicks and areas are in radians of RF phase. The peak kick is in proportion to the peak voltage,
    and the area to that in eV s, so the table holds for any ring.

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
    rows = []
    for force in [in_radians(each, window) for each in forces.values()]:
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
    return table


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
