"""A symplectic map near the identity, with any terms of the second and third order even in y.

It is a row of jolts: kicks at fixed phases of the two normalised planes (J. Irwin, SSC-228, 1989).
"""

import numpy as np

from .._checks import Array
from . import _ring_kernels as kernels
from ._ring_steps import Step, step

_PHASES = np.pi / 10 * np.outer(np.arange(10), [1, 3])  # no two of the terms look alike at these
_POWERS = np.array([[3, 0], [1, 2], [4, 0], [2, 2], [0, 4]])  # of u and v in the potential

SHAPE = len(_PHASES), len(_POWERS)


def effects(normal: Array) -> Array:
    """How a unit of each strength moves these points, in shape (4, points, *SHAPE)."""
    (cx, cy), (sx, sy) = np.cos(_PHASES.T), np.sin(_PHASES.T)
    x, px, y, py = normal[..., None]
    u, v = cx * x + sx * px, cy * y + sy * py
    ku = np.stack([u * u, v * v, u**3, u * v * v, 0 * u], axis=-1)
    kv = np.stack([0 * u, 2 * u * v, 0 * u, u * u * v, v**3], axis=-1)
    return np.array([-sx[:, None] * ku, cx[:, None] * ku, -sy[:, None] * kv, cy[:, None] * kv])


def steps(strengths: Array, turned: Array) -> list[Step]:
    """The jolts, for planes that have been ``turned`` on by these tunes since they were fitted."""
    phases = _PHASES - 2 * np.pi * turned
    scaled = strengths * (np.cos(phases)[:, None] ** _POWERS).prod(axis=-1)
    rows = zip(np.tan(phases), scaled, strict=True)
    return [step(kernels.JOLT, tangents, each) for tangents, each in rows if each.any()]
