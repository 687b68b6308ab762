"""One runner for every scan: here or on an executor, and resumable when given a folder."""

import copy
import functools
import os
import queue
import sys
import threading
import time
import traceback
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from .. import _checks
from ._store import MAX_POINTS, Record, Store, decode, encode, versions

_MAX_PENDING = 4096  # points handed to an executor at a time
_PATIENCE = 60.0  # seconds with no result, after which a Dask client is asked for its workers
_interrupted: deque[str] = deque(maxlen=16)  # the runs that Ctrl-C has ended in this process


def run_scan(
    task: Callable[[Any], Sequence[Mapping[str, Any]]],
    points: Iterable[Mapping[str, Any]],
    *,
    identity: Mapping[str, Any],
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Run ``task`` on every point, and return its rows as one table in the order of ``points``.

    Points, rows and the identity are dicts of numbers, text, None, lists and dicts. Numbers
    keep their exact values, NaN and inf included; numpy scalars become Python's, and tuples
    and arrays become lists. The table does not depend on the executor or the folder.

    If a worker dies, Dask runs its point again, and flags one that keeps killing workers; a process
    pool flags all its unfinished points. A scan waits while its cluster has no workers, and a line
    in the task is sent with every point. A compiled kernel ends its call before Ctrl-C acts. On
    resuming, a warning names packages whose versions differ. Two runs of one scan at once both give
    the whole table, but do not share the work.

    A scan has at most 1,000,000 points, and a file 128 MiB. Values may be nested 32 deep, and
    integers may have 1000 digits.

    Args:
        task: Takes a point and returns a list of rows. It must draw random numbers from a seed
            of its own, and be picklable if it runs in other processes.
        points: The dicts to run it on.
        identity: The scan's kind, its seed and every parameter that the task holds. It tells
            one scan from another, so a point's rows must depend on it and on that point only.
        executor: None to run here, point after point; a `concurrent.futures` executor; or a
            Dask client. It is left open. A cluster with no workers is waited for, with a note on
            stderr after a minute.
        folder: Where each finished point is stored at once. A later call with this identity
            computes only the points that are new, missing or failed, in whatever order it lists
            them, and says so on stderr. A folder with other content is refused.

    Returns:
        The rows, with ``status`` "ok" unless they have their own. A point that raised, or was
        lost with a worker, gives a warning and one row: its scalar fields, status "failed" and
        a ``message``. ``attrs["complete"]`` is True if there is no such point, and
        ``attrs["reused"]`` counts the points that were taken from the folder.

    Example:
        >>> def square(point):
        ...     return [{"y": point["x"] ** 2}]
        >>> mh.run_scan(square, [{"x": 2}, {"x": 3}], identity={"kind": "square"}).y.tolist()
        [4, 9]
    """
    if not callable(task):
        raise TypeError(f"task must be a function, not {task!r:.60}")
    if isinstance(points, Mapping | str | pd.DataFrame) or not isinstance(points, Iterable):
        raise TypeError(f"points must be a list of dicts, not a {type(points).__name__}")
    points = list(islice(points, MAX_POINTS + 1))
    if len(points) > MAX_POINTS:
        raise ValueError(f"a scan has at most {MAX_POINTS} points: put more work into each")
    records = [_record(point, f"point {index}", depth=1) for index, point in enumerate(points)]
    identity = _record(identity, "identity", depth=0)
    workers = None
    if hasattr(executor, "get_executor"):  # a Dask client
        workers, executor = getattr(executor, "nthreads", None), executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}"
        )

    store, pieces = None, {}
    if folder is not None:
        store, numbers = Store.claim(_path(folder), identity, records)
        pieces = _reusable(store, numbers)
    reused = len(pieces)
    _check_versions(pieces.values(), versions(), "stored points were computed with")
    todo = [index for index in range(len(points)) if index not in pieces]
    run = uuid.uuid4().hex
    jobs = ((i, functools.partial(_evaluate, task, points[i], run)) for i in todo)

    with tqdm(
        total=len(points), initial=len(pieces), unit="point", delay=2, disable=None, leave=False
    ) as progress:

        def keep(index: int, piece: Record) -> None:
            if store:
                store.save(numbers[index], piece)
            pieces[index] = piece
            progress.update()

        lost: dict[int, Exception] = {}
        if executor is None:
            for index, job in jobs:
                keep(index, job())
        else:
            with _warnings_kept():
                lost = _spread(jobs, executor, keep, workers)

    # These are not stored: the fault is the executor's, and a dead pool loses all its points.
    pieces |= {index: _failure(points[index], error) for index, error in lost.items()}
    _check_versions((pieces[i] for i in todo), versions(), "workers computed points with")
    if failed := sorted(index for index, piece in pieces.items() if piece["failed"]):
        warnings.warn(
            f"{len(failed)} of {len(points)} points failed, first point {failed[0]}: "
            f"{pieces[failed[0]]['rows'][0]['message']}",
            stacklevel=2,
        )
    table = _table(pieces, complete=not failed)
    table.attrs["reused"] = reused
    return table


def load_scan(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Return the table of what a scan's folder holds, even while the scan runs.

    Args:
        folder: The one that was given to ``run_scan``.

    Returns:
        The rows of every point that any call has asked for, in the order of first asking.
        ``attrs["complete"]`` is False, with a warning, if points are missing or have failed.
        ``attrs["identity"]`` gives the scan's kind, parameters and seed.
    """
    store = Store.open(_path(folder))
    pieces = store.pieces(range(len(store.points)))
    missing = len(store.points) - len(pieces)
    failed = sum(piece["failed"] for piece in pieces.values())
    if missing or failed:
        warnings.warn(
            f"the scan in {folder} is incomplete: of {len(store.points)} points, {missing} are "
            f"missing and {failed} failed",
            stacklevel=2,
        )
    if pieces:
        first = pieces[min(pieces)]["versions"]
        _check_versions(pieces.values(), first, "some points were computed with")
    table = _table(pieces, complete=not (missing or failed))
    table.attrs["identity"] = identity = decode(store.identity)
    is_smoothing = isinstance(identity, dict) and identity.get("scan") == "smoothing"
    return with_new_names(table) if is_smoothing else table


def with_new_names(table: pd.DataFrame) -> pd.DataFrame:
    """A smoothing scan's table under today's names, with the stored ones repeated at its end."""
    new = {"fraction": "chaotic", "low": "chaotic_low", "high": "chaotic_high", "escaped": "lost"}
    return table.rename(columns=new).assign(**{old: table[old] for old in new if old in table})


def stored_identity(folder: str | os.PathLike[str] | None) -> dict[str, Any]:
    """The identity of the scan in a folder; empty if there is none."""
    if folder is None or not (_path(folder) / "scan.json").exists():
        return {}
    return decode(Store.open(_path(folder)).identity)


def _reusable(store: Store, numbers: list[int]) -> dict[int, Record]:
    """The stored pieces that did not fail. If any are stored, say what is left to do."""
    stored = store.pieces(numbers)
    good = {index: piece for index, piece in stored.items() if not piece["failed"]}
    if stored and _checks.is_news(("reusing", store.folder)):
        report = f"mhlens: reusing {len(good)} of {len(numbers)} points from {store.folder}"
        if missing := len(numbers) - len(stored):
            report += f"; computing {missing} not stored"
        if failed := len(stored) - len(good):
            report += f"; recomputing {failed} that had failed"
        print(report, file=sys.stderr)
    return good


def _path(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be a path, not {folder!r:.60}")
    return Path(folder).expanduser().absolute()  # a task may change the working directory


def _record(value: Any, name: str, depth: int) -> Record:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a dict, not {value!r:.60}")
    return encode(value, name, depth)


def _evaluate(task: Callable[[Any], Any], point: Mapping[str, Any], run: str) -> Record:
    """Compute the piece of one point. This is what a worker runs."""
    if run in _interrupted:  # a process pool cannot cancel the points queued at its workers
        raise KeyboardInterrupt
    try:
        rows = task(copy.deepcopy(point))
        if not isinstance(rows, list | tuple):
            raise TypeError(f"the task must return a list of dicts, not a {type(rows).__name__}")
        rows = [_record(row, "a row", depth=1) for row in rows]
    except KeyboardInterrupt:
        _interrupted.append(run)
        raise
    except Exception as error:
        return _failure(point, error)
    for row in rows:
        row.setdefault("status", "ok")
    return {"versions": versions(), "failed": False, "rows": rows}


def _failure(point: Mapping[str, Any], error: Exception) -> Record:
    fields = decode(encode(point, "a point"))
    row = {key: value for key, value in fields.items() if not isinstance(value, list | dict)}
    cause = str(error)
    if not cause and error.__traceback__:  # a bare assert says nothing but its place
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"in {frame.name} ({Path(frame.filename).name}:{frame.lineno})"
    message = f"{type(error).__name__}: {cause}"[:2000]
    row |= {"status": "failed", "message": message.encode(errors="backslashreplace").decode()}
    return {"versions": versions(), "failed": True, "rows": [encode(row, "a point")]}


@contextmanager
def _warnings_kept() -> Iterator[None]:
    """Undo what ``catch_warnings`` leaves behind when two threads overlap in it.

    pandas, scipy and numba all use it. It swaps these names, and the thread that leaves last puts
    back the other's. A filter that is added on purpose changes the list in place, and so stays.
    Only the main thread does this: any other may have started within such a swap.
    """
    swapped = "filters", "showwarning", "_showwarnmsg_impl"
    before = {name: value for name, value in vars(warnings).items() if name in swapped}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            vars(warnings).update(before)


def _spread(
    jobs: Iterable[tuple[int, Callable[[], Record]]],
    executor: Any,
    keep: Callable[[int, Record], None],
    workers: Callable[[], Mapping[str, int]] | None,
) -> dict[int, Exception]:
    """Run jobs on an executor and keep each as it ends. Return the errors of those it lost."""
    pending: dict[Future[Record], int] = {}
    ended: queue.Queue[Future[Record]] = queue.Queue()
    lost: dict[int, Exception] = {}
    since, had_workers = time.monotonic(), True

    def collect() -> None:
        nonlocal since, had_workers
        try:
            future = ended.get(timeout=0.2)  # an endless wait ignores Ctrl-C on some systems
        except queue.Empty:
            if workers and time.monotonic() > since + _PATIENCE:
                since, had_workers = time.monotonic(), _look_for(workers, tell=had_workers)
            return
        since = time.monotonic()
        try:
            piece = future.result()
        except Exception as error:
            lost[pending[future]] = error
        else:
            keep(pending[future], piece)
        del pending[future]

    try:
        for index, job in jobs:
            try:
                future = executor.submit(job)
            except BrokenExecutor as error:
                lost[index] = error
                continue
            pending[future] = index
            future.add_done_callback(ended.put)
            while len(pending) >= _MAX_PENDING or not ended.empty():
                collect()
        while pending:
            collect()
    except BaseException as error:
        for future in pending:
            future.cancel()
        if not isinstance(error, OSError):  # with a full disk there is nowhere to keep them
            for future, index in pending.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    keep(index, future.result())
        raise
    return lost


def _look_for(workers: Callable[[], Mapping[str, int]], tell: bool) -> bool:
    """Whether a cluster has workers. With none the scan waits on, as they may be in a queue."""
    try:
        if workers():
            return True
    except (OSError, RuntimeError):  # its client has closed, which cancels the points
        return True
    if tell:
        print(
            "mhlens: the Dask cluster has no workers, and the scan waits until it has one. "
            "Ctrl-C ends it, and a folder keeps the finished points",
            file=sys.stderr,
        )
    return False


def _check_versions(pieces: Iterable[Record], expected: Mapping[str, str], who: str) -> None:
    changes = {
        f"{name} {version} (not {expected[name]})"
        for piece in pieces
        for name, version in piece["versions"].items()
        if expected.get(name, version) != version
    }
    if changes:
        warnings.warn(f"{who} other versions: {', '.join(sorted(changes))}", stacklevel=3)


def _table(pieces: Mapping[int, Record], *, complete: bool) -> pd.DataFrame:
    """Join pieces in the order of their points. The task's own rows set the column order."""
    ordered = [pieces[index] for index in sorted(pieces)]
    rows = [decode(row) for piece in ordered for row in piece["rows"]]
    good_first = sorted(ordered, key=lambda piece: piece["failed"])
    names = dict.fromkeys(name for piece in good_first for row in piece["rows"] for name in row)
    names.setdefault("status")
    table = pd.DataFrame({name: _column([row.get(name) for row in rows]) for name in names})
    table.attrs["complete"] = complete
    return table


def _column(values: list[Any]) -> pd.Series:
    """Let pandas choose the type, unless a float would round an integer, such as a seed."""
    large = any(type(value) is int and abs(value) > 2**53 for value in values)
    if large and not all(type(value) is int and abs(value) < 2**63 for value in values):
        return pd.Series(values, dtype=object)
    return pd.Series(values)
