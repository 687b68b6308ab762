"""Screen and certify every class of piecewise-linear force within given bounds."""

import math
import os
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from ... import _checks
from ..._checks import Rational
from ...forces import PiecewiseLinear
from ...maps import Map
from ...scans import run_scan
from ..checker import MAX_SLOPE, check_saddle
from ..proof import BUDGET, VERDICTS, Form, Number, Torus, certify, obstacle, saddle_on_grid
from . import _screen
from ._classes import shapes, shifts
from ._names import catalogue_name

MAX_PIECES, MAX_SLOPES, MAX_SHAPES, MAX_CLASSES = 12, 1000, 50_000_000, 5_000_000
COLUMNS = ["slopes", "lengths", "shift", "force", "jitter", "screen", "verdict", "ground", "name"]
_BATCH = 500  # classes to a point of the scan


def search(
    pieces: int,
    slopes: Iterable[Rational] = range(-3, 4),
    max_length: int = 3,
    *,
    extension: str = "quasiperiodic",
    torus: bool = False,
    integer_mean: bool = False,
    screen: bool = True,
    budget: int = BUDGET,
    executor: Any = None,
    folder: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Screen and certify one force of each class, with whole lengths and shifts.

    Classes are taken up to twin, cyclic shift of the pieces, ``d -> d + 2L - F`` and scale, and
    have a mean slope strictly between -2 and 2. Periodic and torus forces may have any mean
    slope, and are classed by their map on the torus. The verdict never depends on the screen.

    A search may have 12 pieces, 50,000,000 choices of slopes and lengths, and 5,000,000 classes.
    Periodic forces of one class may differ in their regimes.

    Args:
        pieces: How many linear pieces a period has. Neighbours differ in slope.
        slopes: The slopes to choose from. Forces with a rational one can be disproven but not
            proven, and their shifts are multiples of 1 over the slopes' common denominator.
        max_length: Lengths run from 1 to this.
        extension: "quasiperiodic" or "periodic".
        torus: Whether to take the maps on the torus.
        integer_mean: Keep only forces whose mean slope is an integer.
        screen: Whether to run the paper's screen, which takes most of the time.
        budget: The most cells to cut for one force, before it is "undecided".
        executor: A `concurrent.futures` executor or a Dask client; None to run here.
        folder: Where to store finished batches, so that the same call resumes.

    Returns:
        A row per class: slopes, lengths, shift, force (its notation), jitter and screen (as from
        `screen`), verdict and ground (as from `certify`), name (in the catalogue) and status.

    Example:
        >>> table = mh.search(2, range(-2, 3), max_length=1, screen=False)
        >>> sorted(table.query("verdict == 'integrable'")["name"])
        ['a1', 'b1 cc', 'b1 cn']
    """
    pieces = _checks.integer("pieces", pieces, low=1, high=MAX_PIECES)
    max_length = _checks.integer("max_length", max_length, low=1, high=1000)
    choices = _slopes(slopes)
    settings = {
        "extension": _checks.choice("extension", extension, ("quasiperiodic", "periodic")),
        "torus": _checks.flag("torus", torus),
        "screen": _checks.flag("screen", screen),
        "budget": _checks.integer("budget", budget, low=1, high=10**7),
    }
    integer_mean = _checks.flag("integer_mean", integer_mean)
    if (len(choices) * max_length) ** pieces > MAX_SHAPES:
        raise ValueError(
            f"this search has over {MAX_SHAPES:,} choices of slopes and lengths: "
            "lower pieces or max_length, or give fewer slopes"
        )
    wrapped = torus or extension == "periodic"
    points: list[dict[str, Any]] = []
    filled, total = _BATCH, 0
    for k, lengths in shapes(pieces, choices, max_length, wrapped, integer_mean):
        found = [_text(d) for d in islice(shifts(k, lengths, wrapped), MAX_CLASSES + 1 - total)]
        if filled >= _BATCH:
            points.append({"shapes": []})
            filled = 0
        points[-1]["shapes"].append([[_text(x) for x in k], list(lengths), found])
        filled, total = filled + len(found), total + len(found)
        if total > MAX_CLASSES:
            raise ValueError(f"this search has over {MAX_CLASSES:,} classes: split it up")
    bounds = {"pieces": pieces, "slopes": list(map(_text, choices)), "max_length": max_length}
    identity = {"kind": "search", **bounds, "integer_mean": integer_mean, **settings}
    task = partial(_examine_batch, **settings)
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    return _typed(table)


def _slopes(slopes: Any) -> list[Number]:
    if isinstance(slopes, str) or not isinstance(slopes, Iterable):
        raise TypeError(f"slopes must be a list of numbers, not {slopes!r:.60}")
    exact = [_checks.rational("slopes", k) for k in islice(slopes, MAX_SLOPES + 1)]
    if not 1 <= len(exact) <= MAX_SLOPES:
        raise ValueError(f"slopes must hold 1 to {MAX_SLOPES} numbers")
    if max(map(abs, exact)) > MAX_SLOPE or math.lcm(*(k.denominator for k in exact)) > 1000:
        raise ValueError(
            f"slopes must be at most {MAX_SLOPE} in size, with a common denominator of at most "
            "1000: write a third as '1/3'"
        )
    return sorted({_number(_text(k)) for k in exact})


def _text(x: Number) -> int | str:
    return int(x) if x.denominator == 1 else str(x)


def _number(x: Any) -> Number:
    return Fraction(x) if isinstance(x, str) else int(x)


def _examine_batch(point: dict[str, Any], **settings: Any) -> list[dict[str, Any]]:
    return [
        {"slopes": k, "lengths": lengths, "shift": d}
        | _examine(Form(tuple(map(_number, k)), tuple(lengths), _number(d)), **settings)
        for k, lengths, found in point["shapes"]
        for d in found
    ]


def _examine(form: Form, extension: str, torus: bool, screen: bool, budget: int) -> dict[str, Any]:
    def build() -> Map:
        return Map(PiecewiseLinear(*form, extension), torus)

    ground = obstacle(form, extension, torus)
    if ground is None:
        whole = Torus(form)
        if saddle := saddle_on_grid(whole, min(budget, 10_000)):
            ends = whole.knots[:-1], whole.knots[1:], whole.slopes, whole.offsets
            claim = {key: str(value) for key, value in saddle._asdict().items()}
            check_saddle(claim, list(zip(*ends, strict=True)), whole.size)
        ground = "saddle" if saddle else certify(build(), budget).ground
    result, jitter = _screen.screen(build()) if screen else ("", math.nan)
    pairs = ",".join(f"{{{k},{length}}}" for k, length in zip(*form[:2], strict=True))
    return {
        "force": f"[{pairs};{form.shift}]",
        "jitter": float(jitter),
        "screen": result,
        "verdict": VERDICTS[ground],
        "ground": ground,
        "name": catalogue_name(form, torus or extension == "periodic"),
    }


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Give every column its place, and turn stored numbers back into tuples and fractions."""
    extra = [name for name in table.columns if name not in (*COLUMNS, "status")]
    table = table.reindex(columns=[*COLUMNS, "status", *extra])
    for name in ("slopes", "lengths"):
        table[name] = table[name].map(lambda row: tuple(map(_number, row)), na_action="ignore")
    table["shift"] = table["shift"].map(_number, na_action="ignore")
    return table
