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
from ..forces import Force
from ..forces._smoothing import Smoothed, with_eps
from ..maps import Map, System
from ..maps._map import as_system
from ..scans import run_scan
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
        eps: The smoothings.
        samples: As in ``chaotic_volume``.
        turns: As in ``chaotic_volume``.
        seed: As in ``chaotic_volume``.
        region: As in ``chaotic_volume``.
        executor: As in ``run_scan``.
        folder: As in ``run_scan``: keep each point there, and resume from it.

    Returns:
        A row per eps, with the numbers of ``ChaoticVolume`` and a status.
    """
    values = _checks.finite_array("eps", eps).tolist()
    samples, turns, seed = checked_sampling(samples, turns, seed)
    systems = {value: _member(family, _checks.real("eps", value, low=0)) for value in values}
    regions = [checked_region(system, region) for system in systems.values()]
    settings = {"samples": samples, "turns": turns, "seed": seed}
    identity = {
        "scan": "smoothing",
        "eps": values,
        "systems": [system._identity() for system in systems.values()],
        "regions": [[list(side) for side in each] for each in regions],
        **settings,
    }
    task = partial(_point, systems, settings | {"region": region})
    points = [{"eps": value} for value in values]
    table = run_scan(task, points, identity=identity, executor=executor, folder=folder)
    columns = ["eps", *_FIELDS, "status"]
    return table.reindex(columns=columns + [name for name in table if name not in columns])


def _member(family: Any, eps: float) -> System:
    if isinstance(family, System):
        force = with_eps(family.force, eps)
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
    member = with_eps(family, eps) if isinstance(family, Force) else family(eps)
    if isinstance(member, Force) and member.mean_slope is not None:
        return Map(member, torus=member.mean_slope.is_integer())
    return as_system(member)


def _has_hidden_jump(force: Force) -> bool:
    return bool(np.isclose(abs(force._breaks.jump), force.period or np.nan, atol=0).any())


def _point(
    systems: dict[float, System], settings: dict[str, Any], point: dict[str, Any]
) -> list[dict[str, Any]]:
    volume = chaotic_volume(systems[point["eps"]], **settings)
    return [point | {name: getattr(volume, name) for name in _FIELDS}]
