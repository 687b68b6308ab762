"""Closed orbits and linear optics, measured by tracking.

Derivatives are central differences. Each coordinate's step is taken from a ladder of nine decades,
where neighbouring rungs agree best, so no size of beta or of a nonlinearity is assumed.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._checks import Array
from ._model import DELTA, ROW, ZETA, Model

Function = Callable[[Array], Array]
Measure = TypeVar("Measure", bound=Callable[..., object])

_RUNGS = 1e-3 / 4.0 ** np.arange(15)
_STENCIL = {1: 8 / 15, -1: -8 / 15, 4: -1 / 120, -4: 1 / 120}  # fourth order, from two rungs
_ROUNDING = 1e-18  # less than any tracking's, so that it only breaks ties
_COUPLED = 1e-3  # a mode's share in the other plane that is worth a warning


class Unstable(ValueError):
    """There is no stable closed orbit to match a beam to."""


class Optics(NamedTuple):
    """Orbits and matrices over (x, px, y, py, delta), with the RF off."""

    start: Array  # the closed orbit at the line's start
    orbit: Array  # and at the lens's entrance
    to_lens: Array  # from the start to the lens
    turn: Array  # once round, from the lens
    accuracy: float  # of the position there, in metres
    steps: Array  # for differences at the start

    def block(self, plane: str) -> Array:
        """The plane's own part of ``turn``."""
        rows = slice(ROW[plane], ROW[plane] + 2)
        return self.turn[rows, rows]

    @property
    def dispersion(self) -> Array:
        return _solve(np.eye(4) - self.turn[:4, :4], self.turn[:4, DELTA])


class Modes(NamedTuple):
    """``matrix @ (x, px, y, py)`` has each mode's normalised pair, in square roots of metres."""

    tunes: tuple[float, float]  # fractional; the first is of the mode that lies mostly in x
    matrix: Array
    mixing: float  # the share of each that lies in the other plane


class Synchronous(NamedTuple):
    """The closed orbit with the RF on, at the line's start, and small motion about it."""

    orbit: Array  # COORDINATES
    qs: float
    follows: Array  # x, px, y and py by delta and zeta, in the synchrotron mode


def _kept(measure: Measure) -> Measure:
    """Measure once for each model."""

    @functools.wraps(measure)
    def once(model: Model, *args: Hashable, **options: Hashable) -> object:
        if (key := (measure.__name__, args, tuple(options.items()))) not in model._measured:
            model._measured[key] = measure(model, *args, **options)
        return model._measured[key]

    return once  # type: ignore[return-value]


@_kept
def measure_optics(
    model: Model, position: int = 0, delta: float = 0.0, lenses: bool = False
) -> Optics:
    """The closed orbit by Newton's method, and the derivatives of the tracking about it."""
    around = functools.partial(model._pass, stop=None, rf=False, lenses=lenses)
    start, turn, steps, doubt = closed_orbit(around, np.array([0, 0, 0, 0, delta, 0.0]), 4)
    up_to = functools.partial(model._pass, stop=position, rf=False, lenses=lenses)
    orbit, to_lens = linearise(up_to, start, steps)
    to_lens, turn = to_lens[:ZETA, :ZETA], turn[:ZETA, :ZETA]
    accuracy = float((abs(to_lens[:4:2, :4]) @ doubt).max())
    turn = to_lens @ turn @ np.linalg.inv(to_lens)
    return Optics(start[:ZETA], orbit[:ZETA], to_lens, turn, accuracy, steps)


@_kept
def synchronous(model: Model, lenses: bool = False) -> Synchronous:
    """That of the stable bucket nearest to zeta = 0."""
    model._require_steady_rf()
    around = functools.partial(model._pass, stop=None, rf=True, lenses=lenses)
    outward = np.geomspace(1e-6, 1e5, 140)
    z = np.zeros((6, 2 * len(outward)))
    z[:4], z[ZETA] = (
        measure_optics(model, lenses=lenses).start[:4, None],
        np.r_[-outward[::-1], outward],
    )
    gain = around(z)[DELTA]
    crossings = np.flatnonzero(gain[:-1] * gain[1:] < 0)
    guesses = [np.interp(0, *_rising(gain[k : k + 2], z[ZETA, k : k + 2])) for k in crossings]
    cause = "no cavity has a voltage" if not np.nanmax(abs(gain)) > 1e-15 else "none is stable"
    for zeta in sorted(guesses, key=lambda each: round(abs(each - 1e-6), 7))[:4]:
        try:
            start, turn, *_ = closed_orbit(around, np.r_[z[:ZETA, 0], zeta], 6)
        except Unstable:
            continue
        values, vectors = np.linalg.eig(turn)
        mode = abs((vectors[DELTA] * vectors[ZETA].conj()).imag) / _area(vectors)
        if abs(values).max() < 1 + 1e-6 and mode.max() > 0.5:
            qs = abs(np.angle(values[mode.argmax()])) / (2 * math.pi)
            parts = np.column_stack(
                [vectors[:, mode.argmax()].real, vectors[:, mode.argmax()].imag]
            )
            return Synchronous(start, float(qs), parts[:4] @ np.linalg.inv(parts[DELTA:]))
    if np.nanmax(abs(gain)) > 1e-15:
        _require_stable_planes(measure_optics(model, lenses=lenses).turn)
    raise Unstable(f"rf=True needs a stable RF bucket, and {cause}")


def _require_stable_planes(turn: Array) -> None:
    """Name transverse motion that grows, for which the bucket is not to blame."""
    if abs(np.linalg.eigvals(turn[:4, :4])).max() > 1.001:
        normal_modes(turn)


def normal_modes(turn: Array) -> Modes:
    """The normal form of a one-turn matrix. A plane that does not turn, or grows, is refused."""
    turn, vectors = turn[:4, :4], np.zeros((4, 2), complex)
    blocks = turn[:2, :2], turn[2:, 2:]
    if coupling(turn) < 1e-8:  # where the tunes are equal, eig would mix the planes at will
        for k, block in enumerate(blocks):
            values, own = np.linalg.eig(block)
            vectors[2 * k : 2 * k + 2, k] = own[:, (own[0].conj() * own[1]).imag.argmax()]
    else:
        values, every = np.linalg.eig(turn)
        signed = (every[0::2].conj() * every[1::2]).imag
        chosen = np.argsort(signed.sum(axis=0))[2:]
        with np.errstate(all="ignore"):
            vectors = every[:, chosen[np.argsort(-signed[0, chosen] / signed[:, chosen].sum(0))]]
    areas = (vectors[0::2].conj() * vectors[1::2]).imag
    values = (vectors.conj() * (turn @ vectors)).sum(axis=0) / (abs(vectors) ** 2).sum(axis=0)
    if not ((areas.sum(axis=0) > 0).all() and abs(values).max() < 1.001):
        qx, qy = (tune_of(block) for block in blocks)
        raise Unstable(
            "the line needs stable linear motion in x and y, and its fractional tunes are "
            f"{qx:.4f} and {qy:.4f}"
        )
    tunes = (np.angle(values) / (2 * math.pi) % 1).tolist()
    vectors = vectors / np.sqrt(areas.sum(axis=0)) / np.exp(1j * np.angle(vectors[[0, 2], [0, 1]]))
    to_physical = np.column_stack([part for v in vectors.T for part in (v.real, v.imag)])
    mixing = abs(areas[1, 0] / areas[:, 0].sum())
    return Modes((tunes[0], tunes[1]), np.linalg.inv(to_physical), float(mixing))


def warn_of_coupling(found: Modes) -> None:
    if found.mixing > _COUPLED:
        _checks.warn(
            f"the ring has x-y coupling: x and y stand for its two modes, each with "
            f"{found.mixing:.1%} of its action in the other plane at the line's start"
        )


def coupling(turn: Array) -> float:
    """The largest cross term of a one-turn matrix, with each plane's own terms balanced."""
    units = _units(turn)
    balanced = abs(turn[:4, :4] * units / units[:, None])
    return float(max(balanced[:2, 2:].max(), balanced[2:, :2].max()))


def tune_of(matrix: Array) -> float:
    """The fractional tune of a 2 x 2 matrix; 0 or 1/2 if it is unstable."""
    tune = np.arccos(np.clip(np.trace(matrix) / 2, -1, 1)) / (2 * np.pi)
    return float(tune if matrix[0, 1] >= 0 else 1 - tune)


def closed_orbit(
    around: Function, guess: Array, free: int, steps: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Close the first ``free`` coordinates: the orbit, its matrix, the steps and its error."""
    start, last, given = guess.copy(), np.inf, steps is not None
    steps = best_steps(around, guess) if steps is None else steps
    for _ in range(30):
        end, turn = linearise(around, start, steps)
        if not np.isfinite(turn).all():
            raise Unstable(
                f"no closed orbit was found at delta = {guess[DELTA]:g}: particles are lost on the "
                "way. Is the tune an integer, or the ring unstable?"
            )
        gap = (end - start)[:free]
        change = _solve(np.eye(free) - turn[:free, :free], gap)
        start[:free] += change
        if (size := abs(change / steps[:free]).max()) < 1e-9 or last / 2 < size < 1e-3:
            break  # the second is rounding
        steps, last = best_steps(around, start) if size > 100 and not given else steps, size
    if not (abs(gap) <= 1e-4 * steps[:free] + 1e-13 * abs(start[:free])).all():
        qx, qy = (tune_of(turn[i : i + 2, i : i + 2]) for i in (0, 2))
        raise Unstable(
            f"the ring has no closed orbit at delta = {guess[DELTA]:g}: its fractional tunes are "
            f"{qx:.4f} and {qy:.4f}"
        )
    return start, turn, steps, abs(change) + 1e-15 * abs(start[:free])


def best_steps(function: Function, start: Array) -> Array:
    """For each coordinate, the rung on which the derivatives by it are surest."""
    offsets = np.eye(6)[:, :, None, None] * np.multiply.outer(_RUNGS, [1, -1])
    ends = function(start[:, None] + offsets.reshape(6, -1)).reshape(offsets.shape)
    with np.errstate(all="ignore"):
        slopes = (ends[..., 0] - ends[..., 1]) / (2 * _RUNGS)
        slopes = (16 * slopes[..., 1:] - slopes[..., :-1]) / 15
        change = abs(np.diff(slopes))
        doubt = np.maximum(change[..., :-1], change[..., 1:]) + _ROUNDING / _RUNGS[2:-1]
    doubt = np.where(np.isnan(doubt), np.inf, doubt)
    surest = np.take_along_axis(slopes[..., 1:-1], doubt.argmin(axis=2)[..., None], 2)[..., 0]
    score = (doubt[:ZETA] / np.append(_units(surest), 1)[:, None, None]).max(axis=0)
    return _RUNGS[2:-1][score.argmin(axis=1)]


def _units(turn: Array) -> Array:
    """For x, px, y and py, about the square root of beta and its inverse."""
    with np.errstate(all="ignore"):
        roots = abs(turn[[0, 2], [1, 3]] / turn[[1, 3], [0, 2]]) ** 0.25
    roots = np.where(np.isfinite(roots) & (roots > 0), roots, 1.0)
    return np.column_stack([roots, 1 / roots]).ravel()


def linearise(function: Function, start: Array, steps: Array) -> tuple[Array, Array]:
    """The function's value at ``start``, and its Jacobian. It may add an axis after the first."""
    probes = np.hstack([np.zeros((6, 1)), *(k * np.diag(steps) for k in _STENCIL)])
    ends = function(start[:, None] + probes)
    rungs = ends[..., 1:].reshape(*ends.shape[:-1], len(_STENCIL), 6)
    near, far = (rungs[..., k, :] - rungs[..., k + 1, :] for k in (0, 2))
    return ends[..., 0], (_STENCIL[1] * near + _STENCIL[4] * far) / steps


def _solve(matrix: Array, right: Array) -> Array:
    """Least squares in balanced units, which passes over a plane that stands still."""
    from scipy.linalg import matrix_balance

    balanced, (units, _) = matrix_balance(matrix, permute=False, separate=True)
    return np.linalg.lstsq(balanced, right / units, rcond=1e-9)[0] * units


def _rising(x: Array, y: Array) -> tuple[Array, Array]:
    return x[np.argsort(x)], y[np.argsort(x)]


def _area(vectors: NDArray[np.inexact]) -> Array:
    return abs((vectors[0::2] * vectors[1::2].conj()).imag).sum(axis=0) + 1e-300
