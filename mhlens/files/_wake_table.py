"""Read a table of wakes against time."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd

from .. import _checks
from ._tables import read_table

UNITS = "headtail", "si"

_TRANSVERSE = [f"{kind}_{p}" for kind in ("dipolar", "quadrupolar") for p in ("x", "y", "xy", "yx")]
_COLUMNS = "time", *_TRANSVERSE, "constant_x", "constant_y", "longitudinal", "skip"


def read_wake_table(
    path: str | PathLike[str], columns: Sequence[str], units: str, **text: str | None
) -> pd.DataFrame:
    """The table that xwakes' ``WakeFromTable`` takes, in seconds and V/C/m.

    HEADTAIL's units are ns, and V/pC/mm or V/pC. ``text`` has the options of ``read_table``.
    """
    for name in columns:
        _checks.choice("a wake's column", name, _COLUMNS)
    used = [name for name in columns if name != "skip"]
    if "time" not in used or len(set(used)) != len(used) or len(used) < 2:
        raise ValueError("name the wake table's columns once each, with time and a wake among them")
    found = read_table(path, **text).without_empty_columns()
    if found.values.shape[1] != len(columns):
        raise ValueError(
            f"{path} has {found.values.shape[1]} columns, and {len(columns)} are named"
        )
    for given, own in zip(columns, found.names, strict=True):
        if own.lower() in _COLUMNS and given not in (own.lower(), "skip"):
            raise ValueError(f"{path} calls a column {own!r}, which is named as {given!r}")
    table = pd.DataFrame(found.values, columns=list(columns))[used]
    faults = ~np.isfinite(table).all(axis=1) | (table["time"].diff() <= 0)
    if faults.any():
        line = found.lines[faults.argmax()]
        raise ValueError(f"{path}, line {line}: a number is missing, or the time does not rise")
    if _checks.choice("units", units, UNITS) == "headtail":
        per_picocoulomb = {
            "time": 1e-9,
            "longitudinal": 1e12,
            "constant_x": 1e12,
            "constant_y": 1e12,
        }
        table *= [per_picocoulomb.get(name, 1e15) for name in used]
    return table
