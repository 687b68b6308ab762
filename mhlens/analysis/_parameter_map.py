"""Tune and chaos over a parameter and a symmetry line."""

import hashlib
from collections.abc import Callable
from concurrent.futures import Executor
from os import PathLike
from typing import NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from .. import _checks
from .._checks import Array, Mask
from ..forces import Custom, Force
from ..maps import LANES, ORBIT_BYTES, Map, System, as_system
from ..scans import run_scan, stored_identity
from ._chaos import chaos_columns
from ._indicator import verdicts, warn_of_jumps
from ._rotation import tune_columns
from ._sampling import MIN_TURNS

Family = Callable[[float], Force | System]

_TRIAL = 50  # most orbits that escape do so in the first 1/_TRIAL of the turns


def parameter_map(
    family: Family,
    values: ArrayLike,
    s: ArrayLike,
    line: int = 1,
    turns: int = 10_000,
    *,
    tolerance: float = 1e-6,
    executor: Executor | None = None,
    folder: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """``tune`` and ``chaos_indicator`` along a symmetry line, at each value of a parameter.

    Every symmetric periodic orbit meets a symmetry line, so its islands show as tongues of constant
    tune. Lines 1 and 2 give the isochronous and the period-doubling diagram of Zolkin, Nagaitsev,
    Morozov, Kladov and Kim (arXiv:2412.05541). ``plot.parameter_map`` draws the table.

    The picture breaks where another fixed point becomes the stable one, since s is measured from
    it.

    Args:
        family: A function of the parameter that gives a force, a map or a ring.
        values: Those of the parameter.
        s: The amplitudes: distances in q from each map's ``fixed_point``.
        line: 1 for ``p = q``, 2 for ``p = f(q)/2``.
        turns: How long to follow each orbit.
        tolerance: The largest error of a tune that is "ok".
        executor: A pool of threads or processes, or a Dask client; by default none.
        folder: Keep each value's rows there, and resume from it. A later call may bring other
            values.

    Returns:
        A row per pair, with s running fastest: parameter, s, q, p, then tune, error and status as
        ``tune`` gives them, and growth, lyapunov, verdict and discontinuous as ``chaos_indicator``
        does. Where a map has no fixed point, status and verdict are "no_fixed_point".

    Example:
        >>> standard = lambda k: mh.Harmonics([-k], mean_slope=2)
        >>> table = mh.parameter_map(standard, [1.0, 2.0], s=[1e-4])
        >>> table.tune.round(4).tolist(), table.verdict.tolist()
        ([0.1667, 0.25], ['regular', 'regular'])
    """
    if isinstance(family, Force | System) or not callable(family):
        raise TypeError(f"family must be a function of the parameter, not {family!r:.60}")
    values, s = _checks.finite_array("values", values), _checks.finite_array("s", s)
    if not len(values) or not len(s):
        raise ValueError("values and s must each hold at least one number")
    _checks.memory(f"{len(values):,} by {len(s):,} orbits", 2 * ORBIT_BYTES * len(values) * len(s))
    line = int(_checks.choice("line", line, (1, 2)))
    turns = _checks.integer("turns", turns, low=MIN_TURNS)
    cut = _Cut(family, s, line, turns, _checks.positive("tolerance", tolerance))
    _say_if_slow(cut, values)
    if executor is None and folder is None:
        progress = tqdm(values.tolist(), unit="value", delay=2, disable=None, leave=False)
        cuts = [cut.columns(value) for value in progress]
        table = pd.DataFrame({name: np.concatenate([c[name] for c in cuts]) for name in cuts[0]})
    else:
        table = _scanned(cut, values.tolist(), executor, folder)
    warn_of_jumps("discontinuous" in table and table["discontinuous"].eq(True).any())
    table.attrs["line"] = line
    return table


class _Cut(NamedTuple):
    """The work at one value of the parameter."""

    family: Family
    s: Array
    line: int
    turns: int
    tolerance: float

    def member(self, value: float) -> System:
        return as_system(self.family(value))

    def columns(self, value: float) -> dict[str, NDArray[np.generic]]:
        system, count = self.member(value), len(self.s)
        q, p, tune, error, log = np.full((5, count), np.nan)
        status, verdict = np.full((2, count), "no_fixed_point", object)
        if system.fixed_point is not None:
            q, p = state = np.array(system.symmetry_line(self.s, self.line))
            status[:] = verdict[:] = system._gone
            rows = _to_run(system, ~self._soon_gone(system, state))
            verdict[rows], log[rows] = verdicts(system, state[:, rows], self.turns)
            rows = _to_run(system, verdict != system._gone)
            found = tune_columns(system, state[:, rows], self.turns, self.tolerance)
            tune[rows], error[rows], status[rows] = found["tune"], found["error"], found["status"]
        columns = {"parameter": np.full(count, value), "s": self.s, "q": q, "p": p}
        columns |= {"tune": tune, "error": error, "status": status}
        return columns | chaos_columns(system, self.turns, verdict, log)

    def _soon_gone(self, system: System, state: Array) -> Mask:
        """A map's kernels take as long over NaN as over numbers, so such orbits are left out."""
        if not isinstance(system, Map):
            return np.zeros(state.shape[1], bool)
        ends = system.track(state[0], state[1], self.turns // _TRIAL)
        return np.asarray(np.isfinite(state).all(axis=0) & ~np.isfinite(ends).all(axis=0))

    def rows(self, point: dict[str, float]) -> list[dict[str, object]]:
        with _checks.collecting():  # the caller has built each member, and has been warned
            return pd.DataFrame(self.columns(point["parameter"])).to_dict("records")

    def __reduce__(self) -> tuple[Callable[[bytes], "_Cut"], tuple[bytes]]:
        """The family is pickled with its code, so that a lambda too reaches a worker."""
        return _unpickled, (cloudpickle.dumps(tuple(self)),)


def _to_run(system: System, chosen: Mask) -> NDArray[np.intp]:
    """Their indices. For a map some repeat, since a full vector is quicker than a few orbits."""
    rows = np.flatnonzero(chosen)
    return np.resize(rows, LANES * -(-len(rows) // LANES)) if isinstance(system, Map) else rows


def _unpickled(fields: bytes) -> _Cut:
    return _Cut(*cloudpickle.loads(fields))


def _say_if_slow(cut: _Cut, values: Array) -> None:
    first = cut.member(float(values[0]))
    first._announce(3 * len(values) * len(cut.s) * cut.turns)
    many = isinstance(first.force, Custom) and len(values) > 10
    if many and cut.member(float(values[1])).force._kernel is not first.force._kernel:
        _checks.warn(
            "this family's Custom force is compiled anew for each value, which takes a second or "
            "so. Give its function the value as an argument, through parameters="
        )


def _scanned(
    cut: _Cut, values: list[float], executor: Executor | None, folder: str | PathLike[str] | None
) -> pd.DataFrame:
    """A folder knows its family by the first member. Each point says what it is of, too."""
    stored = stored_identity(folder)
    first = values[0]
    if stored.get("scan") == "parameter_map":
        first = _checks.real("the folder's first value", stored.get("first"))
    identity = {
        "scan": "parameter_map",
        "first": first,
        "system": cut.member(first)._identity(),
        "s": hashlib.sha256(cut.s.tobytes()).hexdigest(),
        "line": cut.line,
        "turns": cut.turns,
        "tolerance": cut.tolerance,
    }
    points = [{"parameter": value, "system": cut.member(value)._identity()} for value in values]
    return run_scan(cut.rows, points, identity=identity, executor=executor, folder=folder)
