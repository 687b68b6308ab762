"""The largest error that a design bears, read from a scan of its tolerances."""

import math

import numpy as np
import pandas as pd

from .. import _checks

_COLUMNS = {"error", "size", "spread", "chaotic", "lost", "stable_area", "status"}


def largest_errors(
    table: pd.DataFrame, spread: float = 0.1, chaos: float = 0.01, area: float = 0.1
) -> pd.DataFrame:
    """The largest size of each error up to which every row of a scan is within budget.

    A scan that has ``held`` is judged on that and on loss: ``held`` may fall by the share
    ``spread``, and the lost share may grow by ``chaos``.

    A spread that grows fails too, as when an island reaches the beam's edge.

    Args:
        table: From ``tolerances``.
        spread: By what share the tune spread may change, up or down.
        chaos: By how much the chaotic and lost share may grow.
        area: By what share the stable area may shrink.

    Returns:
        A row per error: ``largest``, the last magnitude that passes in every sign scanned;
        ``fails_at``, the next, with its sign; ``binding``, what fails there; and status. That is
        "ok", "beyond_scan" if nothing fails, "below_scan" if the smallest size does,
        "unconverged" if a spread that passes is uncertain by more than 5%, or the nominal
        ``held`` by more than its budget, or "incomplete" if the scan's point there failed to run.
    """
    if not _COLUMNS.issubset(getattr(table, "columns", ())):
        raise TypeError("table must be what tolerances returns")
    spread, chaos, area = (
        _checks.real(name, value, low=0)
        for name, value in {"spread": spread, "chaos": chaos, "area": area}.items()
    )
    rows = []
    for name, scan in table.groupby("error", sort=False):
        scan = scan.sort_values("size", key=abs)
        if (nominal := scan.iloc[0])["size"] != 0 or math.isnan(nominal["spread"]):
            raise ValueError(f"the scan of {name} has no result at size 0 to compare with")
        faults = {each: scan["status"] == each for each in ("failed", "unstable", "beam_loss")}
        if damping := "held" in scan:
            faults["beam_loss"] = scan["lost"] > nominal["lost"] + chaos
            faults["held"] = ~(scan["held"] >= (1 - spread) * nominal["held"])
        else:
            wild = scan["chaotic"] + scan["lost"]
            faults["spread"] = abs(scan["spread"] - nominal["spread"]) > spread * nominal["spread"]
            faults["chaos"] = wild > wild.iloc[0] + chaos
            faults["area"] = scan["stable_area"] < (1 - area) * nominal["stable_area"]
        binding = np.select(list(faults.values()), list(faults), "")
        sizes, failing = scan["size"].to_numpy(), np.flatnonzero(binding != "")
        fails_at, why = (sizes[failing[0]], binding[failing[0]]) if len(failing) else (np.nan, "")
        if why == "chaos" and 0 < chaos * nominal.get("samples", math.inf) < 2:
            _checks.warn(
                f"with {nominal['samples']:g} samples, an orbit or two decide the largest {name} "
                "error: scan with more"
            )
        largest = abs(sizes[~(abs(sizes) >= abs(fails_at))]).max(initial=0)
        status = "beyond_scan" if not why else "ok" if largest else "below_scan"
        if damping:
            vague = nominal.get("held_error", 0) > spread * nominal["held"]
        else:
            vague = largest and (scan["status"][abs(sizes) <= largest] == "unconverged").any()
        if vague:
            status = "unconverged"
        rows.append(
            [name, largest, fails_at, str(why), "incomplete" if why == "failed" else status]
        )
    return pd.DataFrame(rows, columns=["error", "largest", "fails_at", "binding", "status"])
