"""What a turn-by-turn file holds, and its tunes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks
from ..._summary import Rows, Summary
from ...analysis import tune_from_data


class Records(NamedTuple):
    """Records of one plane: a row each, and a column per turn under the file's turn numbers."""

    plane: str  # "x", "y", or "" if the file does not say
    x: pd.DataFrame
    px: pd.DataFrame | None = None
    survived: Any = None  # for how many of the turns each row's particle lived, if that is known


@dataclass(frozen=True, repr=False)
class TurnByTurn(Summary):
    """The records of a turn-by-turn file. Printing it tells how the file was understood.

    Attributes:
        format: The format in which the file was read.
        records: Groups of records. Each has its ``plane`` ("x", "y", or "" if the file does not
            say), its positions ``x``, and its momenta ``px`` or None. Those two are DataFrames in
            the file's units, with a row per monitor or particle and a column per turn.
        remark: What was taken, where the file held more.
    """

    format: str
    records: tuple[Records, ...]
    remark: str = ""

    def __repr__(self) -> str:
        layout, *groups = self._rows().values()
        lines = [f"format: {layout}", *groups]
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)

    def _rows(self) -> Rows:
        rows = {"format": self.format + (f" ({self.remark})" if self.remark else "")}
        return rows | {f"records[{n}]": _described(each) for n, each in enumerate(self.records)}

    def tunes(
        self,
        plane: str | None = None,
        *,
        skip: int = 0,
        turns: int | None = None,
        band: tuple[float, float] = (0.0, 0.5),
    ) -> pd.DataFrame:
        """Return the tune of each record, by ``mh.tune_from_data``.

        Args:
            plane: "x" or "y" for that plane alone.
            skip: Leave out so many turns at the start.
            turns: Use only so many turns.
            band: Look for the line only between these tunes.

        Returns:
            A row per record: its ``name`` and ``plane``, and the columns of ``tune_from_data``.
            A particle that the file loses before the last turn used is "lost".
        """
        start = _checks.integer("skip", skip)
        stop = None if turns is None else start + _checks.integer("turns", turns, low=1)
        if plane is not None:
            _checks.choice("plane", plane, ("x", "y"))
        chosen = [group for group in self.records if plane in (None, group.plane)]
        if not chosen:
            raise ValueError(f"the file names no plane {plane}, as x or BPM1_x would name x")
        tables = [_tunes(group, slice(start, stop), band) for group in chosen]
        return pd.concat(tables, ignore_index=True)


def _tunes(group: Records, window: slice, band: tuple[float, float]) -> pd.DataFrame:
    x = group.x.iloc[:, window]
    px = None if group.px is None else group.px.to_numpy()[:, window]
    table = tune_from_data(x.to_numpy(), px, band=band)
    if group.survived is not None:
        lost = group.survived < window.start + x.shape[1]
        table.loc[lost, ["tune", "error", "status"]] = np.nan, np.nan, "lost"
    if len(gaps := np.flatnonzero(table["status"] == "not_finite")):
        row = gaps[0]
        finite = np.isfinite(x.iloc[row].to_numpy()) & (px is None or np.isfinite(px[row]))
        others = f", and {len(gaps) - 1} more record(s) have gaps" if len(gaps) > 1 else ""
        _checks.warn(
            f"{str(x.index[row])!r:.60} lacks a number on turn {x.columns[finite.argmin()]}{others}"
        )
    table.insert(0, "name", x.index)
    table.insert(1, "plane", group.plane)
    return table


def _described(group: Records) -> str:
    names = ", ".join(f"{name!s:.40}" for name in group.x.index[:4])
    if len(group.x) > 4:
        names += ", ..."
    plane = f" of {group.plane}" if group.plane else ""
    momenta = "" if group.px is None else " with momenta"
    return f"{len(group.x)} record(s){plane}{momenta}, {group.x.shape[1]} turns: {names}"
