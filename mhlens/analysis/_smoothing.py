"""Chaotic volume against smoothing."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from ..forces import Force, Smoothed, smooth, with_eps
from ..maps import Map, System, as_system
from ..scans import run_scan, stored_identity, with_new_names
from ._chaos import ChaoticVolume, chaotic_volume
from ._sampling import Region, checked_region, checked_sampling

_FIELDS = [each.name for each in fields(ChaoticVolume) if each.name not in ("region", "orbits")]


def smoothing_scan(
    family: Callable[[float], Force | System] | Force | System,
    eps: ArrayLike = (0.3, 0.1, 0.01, 0.001),
    samples: int = 4096,
    turns: int = 100_000,
    seed: int = 0,
    *,
    rule: str | None = None,
    region: Region | None = None,
    executor: Any = None,
    folder: str | PathLike[str] | None = None,
) -> pd.DataFrame:
    """``chaotic_volume`` at each eps, from the same Sobol points.

    Args:
        family: A function of eps that gives a force, a map or a ring, such as ``Trapezoid``.
            Or one force, map or ring: its own eps is varied if the force has one, and
            otherwise it goes through ``smooth``. A bare force is studied on the torus if its
            mean slope is an integer, since the plane then repeats that cell.
        eps: The smoothings, each 0 or more, as the family measures them.
        samples: How many orbits at each eps.
        turns: The horizon of each orbit.
        seed: Of the scrambled Sobol points.
        rule: For one force, map or ring: round its corners by this rule of ``smooth``, "local" or
            "logistic", even if it has an eps of its own.
        region: ``((q_min, q_max), (p_min, p_max))``; by default one cell.
        executor: A pool of threads or processes, or a Dask client; by default none.
        folder: Keep each point there, and resume from it. A later call may bring other eps.

    Returns:
        A row per eps: chaotic, chaotic_low, chaotic_high, undecided, lost and the other numbers of
        ``ChaoticVolume``, and a status: "ok"; "escaped" (from a map) or "lost" (in a ring) if any
        orbit left, since those count as not chaotic; or "failed". The last columns repeat four
        under their older names: fraction, low, high and escaped.

    Example:
        >>> table = mh.smoothing_scan(mh.SquareWave, [0.5, 0.1], samples=64, turns=1000)
        >>> table.status.tolist()
        ['ok', 'ok']
    """
    values = _checks.finite_array("eps", eps).tolist()
    samples, turns, seed = checked_sampling(samples, turns, seed)
    settings = {"samples": samples, "turns": turns, "seed": seed}

    # A family is known by its members at the eps with which the folder began. Later points say
    # themselves what they are of, since two families may share those members.
    stored = stored_identity(folder)
    first = values
    if stored.get("scan") == "smoothing":
        first = _checks.finite_array("the folder's eps", stored.get("eps", ())).tolist()
    systems = {
        value: _member(family, _checks.real("eps", value, low=0), rule)
        for value in dict.fromkeys(values + first)
    }
    members = {
        value: {"system": system._identity(), "region": checked_region(system, region)}
        for value, system in systems.items()
    }
    identity = {
        "scan": "smoothing",
        "eps": first,
        "systems": [members[value]["system"] for value in dict.fromkeys(first)],
        "regions": [members[value]["region"] for value in dict.fromkeys(first)],
        **settings,
    }
    points = [{"eps": value} | ({} if value in first else members[value]) for value in values]
    for system in list(systems.values())[:1]:
        system._announce(2 * len(values) * samples * turns)
    task = partial(_point, systems, settings | {"region": region})
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    columns = ["eps", *_FIELDS, "status"]
    table = table.reindex(columns=columns + [name for name in table if name not in columns])
    for row in table.index[table["escaped"] > 0]:  # release 0.1.0 stored these as "ok"
        table.loc[row, "status"] = systems[values[row]]._gone
    return with_new_names(table)


def _member(family: Any, eps: float, rule: str | None) -> System:
    def rounded(force: Force) -> Force:
        return with_eps(force, eps) if rule is None else smooth(with_eps(force, 0), eps, rule)

    if isinstance(family, System):
        force = rounded(family.force)
        if family.torus and isinstance(force, Smoothed) and _has_hidden_jump(force.force):
            _checks.warn(
                "this force jumps by a whole period. The torus does not see that jump, but it does "
                "see the steep ramp that smoothing makes of it, which adds chaos. To round only "
                "the kinks, use the quasiperiodic extension"
            )
        return family.with_force(force)
    if not callable(family):
        raise TypeError(
            f"family must be a function of eps, a force, a map or a ring: {family!r:.60}"
        )
    if rule is not None and not isinstance(family, Force):
        raise TypeError("rule needs one force, map or ring: a function of eps has its own rounding")
    member = rounded(family) if isinstance(family, Force) else family(eps)
    if isinstance(member, Force) and member.mean_slope is not None:
        return Map(member, torus=member.mean_slope.is_integer())
    return as_system(member)


def _has_hidden_jump(force: Force) -> bool:
    return bool(np.isclose(abs(force._breaks.jump), force.period or np.nan, atol=0).any())


def _point(
    systems: dict[float, System], settings: dict[str, Any], point: dict[str, Any]
) -> list[dict[str, Any]]:
    system = systems[point["eps"]]
    volume = chaotic_volume(system, **settings)
    numbers = {name: getattr(volume, name) for name in _FIELDS}
    return [{"eps": point["eps"], **numbers, "status": system._gone if volume.lost else "ok"}]
