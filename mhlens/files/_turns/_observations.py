"""Records from a table with a row per observation: a particle, at a place, on a turn."""

from typing import Any

import numpy as np
import pandas as pd

from .._sdds import PAGE
from .._text import MAX_BINARY_BYTES
from .._tfs import SEGMENT
from ._names import PARTICLE, PLACE, by_plane, coordinate_of, is_key, pair_up, without_unit
from ._records import Records


def find_column(table: pd.DataFrame, pattern: Any) -> str | None:
    return next((name for name in table.columns if pattern.fullmatch(without_unit(name))), None)


def from_observations(table: pd.DataFrame, turn: str) -> tuple[list[Records], str]:
    """Return the records, and a remark on the columns taken. The table's index names its rows."""
    columns = _coordinates(table, turn)
    numbers = table[turn].to_numpy(dtype=float)
    if not len(table) or not (np.abs(numbers) < 2**53).all() or (numbers % 1).any():
        raise ValueError(f"its column {turn!r:.40} does not hold turn numbers")
    particle = find_column(table, PARTICLE)
    place = SEGMENT if SEGMENT in table else find_column(table, PLACE)
    keys = pd.DataFrame(
        {
            "place": table[place] if place else "",
            "run": _runs(table, turn),
            "particle": table[particle] if particle else 0,
            "turn": numbers.astype(np.int64),
        },
        index=table.index,
    ).fillna({"place": "", "particle": -1})
    used = _alive(table) & ~_is_launch(keys)
    if not used.any():
        raise ValueError("it holds no turns")
    unseen = keys["particle"][~keys["particle"].isin(keys["particle"][used])].unique()
    keys, table = keys[used].copy(), table[used]
    turns = _turn_range(keys, max(table.attrs.get("turns", -(2**53)), int(numbers.max()) + 1))
    keys["visit"] = _visits(keys, told_apart=bool(particle or place))

    rows, labels = pd.MultiIndex.from_frame(keys.drop(columns="turn")).factorize()
    labels = labels.to_frame(index=False, name=["place", "run", "particle", "visit"])
    labels = _with_unseen(labels, unseen)
    if 8 * len(labels) * len(turns) * len(columns) > MAX_BINARY_BYTES:
        raise ValueError(
            f"{len(labels):,} records of {len(turns):,} turns pass the limit of 1000 MB"
        )
    steps = keys["turn"].to_numpy() - turns.start
    reached = np.zeros(len(labels), dtype=int)
    np.maximum.at(reached, rows, steps + 1)
    owners = [labels["run"], labels["particle"]]
    survived = pd.Series(reached).groupby(owners).transform("min") if particle else reached

    def spread(column: int, index: list[str]) -> pd.DataFrame:
        values = np.full((len(labels), len(turns)), np.nan)
        values[rows, steps] = table[columns[column]]
        return pd.DataFrame(values, index=index, columns=turns)

    found, pairs = [], pair_up(columns)
    one_per_plane = len({plane for plane, *_ in pairs if plane}) == len(pairs)
    for plane, position, momentum in pairs:
        index = _names(labels, columns[position], one_per_plane)
        px = None if momentum is None else spread(momentum, index)
        found.append(Records(plane, spread(position, index), px, np.asarray(survived)))
    return found, f"columns {', '.join(columns):.80}"


def from_turn_rows(table: pd.DataFrame) -> list[Records]:
    """Records from the numeric columns of a table whose rows are turns, but not numbered."""
    numeric = table.select_dtypes("number").drop(columns=PAGE, errors="ignore")
    return by_plane(numeric.reset_index(drop=True).T)


def _coordinates(table: pd.DataFrame, turn: str) -> list[str]:
    """The columns that name a plane or, if none does, all that may be signals."""
    numeric = [name for name in table.select_dtypes("number") if name not in (turn, PAGE)]
    named = [name for name in numeric if coordinate_of(name).plane]
    plain = [name for name in named if coordinate_of(name).stem in ("", "c")]
    rest = [name for name in numeric if not is_key(name)]
    if not (plain or named or rest):
        raise ValueError("it holds turn numbers, but no records")
    return plain or named or rest


def _runs(table: pd.DataFrame, turn: str) -> Any:
    """Number the runs of an SDDS file: a new one begins where a page's turns start again."""
    if PAGE not in table:
        return 0
    again = (table[PAGE].diff() > 0) & (table[turn].diff() <= 0)
    return again.cumsum() + 1


def _alive(table: pd.DataFrame) -> Any:
    """xtrack pads the records of lost particles, and MAD-NG adds a row where it loses one."""
    if "state" in table and table["state"].dtype.kind == "f":
        return (table["state"] > 0).to_numpy()
    return (
        (table["status"] != "lost").to_numpy() if "status" in table else np.full(len(table), True)
    )


def _is_launch(keys: pd.DataFrame) -> Any:
    """The first turn's rows, if they are of other places than the next turn's, such as `start`."""
    first, second = (keys["turn"] == turn for turn in np.resize(np.unique(keys["turn"]), 2))
    return first.to_numpy() & (set(keys["place"][first]) != set(keys["place"][second]))


def _turn_range(keys: pd.DataFrame, stop: int) -> pd.RangeIndex:
    turns = np.unique(keys["turn"])
    steps = np.diff(turns)
    if len(steps) and steps.min() > 1:
        raise ValueError(
            f"it skips turns, and holds only one in {steps.min()}, which does not fix a tune: "
            "write every turn (ffile=1 in MAD-X, interval=1 in elegant)"
        )
    if (steps > 1).any():
        before = steps.argmax()
        raise ValueError(f"it skips turns: turn {turns[before + 1]} follows turn {turns[before]}")
    return pd.RangeIndex(turns[0], min(stop, 2**53))


def _visits(keys: pd.DataFrame, told_apart: bool) -> pd.Series:
    """Number the rows that share their keys: one place passed twice, or particles with no names.

    Their order is all that tells them apart, so each turn must hold as many as the first does.
    """
    same = keys.groupby([*keys.columns], sort=False)
    visits, counts = same.cumcount(), same["turn"].transform("size")
    owners = [keys[name] for name in ("place", "run", "particle")]
    usual = counts.groupby(owners).transform("first")
    last = keys["turn"] == keys["turn"].groupby(owners).transform("max")
    odd = (counts != usual) & ~(last & (counts < usual) & told_apart)
    if odd.any():
        row = odd.to_numpy().argmax()
        raise ValueError(
            f"{keys.index.name or 'line'} {keys.index[row]}: turn {keys['turn'].iloc[row]} has "
            f"{counts.iloc[row]} row(s), where the first has {usual.iloc[row]}, and no column of "
            "particles or monitors tells them apart"
        )
    return visits + 1


def _with_unseen(labels: pd.DataFrame, particles: Any) -> pd.DataFrame:
    """Add the particles that were lost before they reached any place, at the first one."""
    if not len(particles):
        return labels
    unseen = labels.iloc[np.zeros(len(particles), dtype=int)].assign(particle=particles)
    return pd.concat([labels, unseen], ignore_index=True)


def _names(labels: pd.DataFrame, column: str, one_per_plane: bool) -> list[str]:
    """Such as "bpm1/3" for particle 3 at bpm1: only the parts that tell records apart."""

    def spelt(value: Any) -> str:
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    parts = [key for key in labels if labels[key].nunique() > 1]
    if "place" not in parts and labels["place"].iloc[0] != "":
        parts.insert(0, "place")
    prefix = [] if parts and one_per_plane else [column]
    rows = labels[parts].itertuples(index=False) if parts else [()]
    return ["/".join([*prefix, *map(spelt, row)]) for row in rows]
