"""Make the models of a line, from the cheapest up, until one passes its check."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..lattice.reading import Lattice, Unstable, measure_optics
from . import _fit
from ._check import CORE, TRUSTED, Cell, Check, worst
from ._frame import BeamFrame
from ._original import Original
from ._reduced import ReducedRing
from ._reduction import Reduction, reduce, stretches_of
from ._skeleton import Skeleton, without_kicks
from .steps import Aberration, Station, Step, Twist, floats

# Beyond the core, a model should keep the tunes out to the first, and the losses to the second.
_TUNES, _LOSSES = Cell(2 * CORE, 0.0, False), Cell(4 * CORE, 0.0, False)
_CLOSE = 1e-3  # of the amplitude, by which an orbit there may stray from xtrack's in a turn
_LINEAR = 1e-6  # aberrations, as a share of the amplitude, that no model needs


class Choice(NamedTuple):
    """The model that was chosen, and what it was fitted with."""

    reduction: Reduction
    check: Check
    bare: Lattice  # the line without its lenses and other thin kicks
    suspects: str  # the likeliest cause of a difference


def choose(
    lattice: Lattice,
    placed: list[str],
    emittances: tuple[float, float],
    stops: list[int],
    rich: bool,
) -> Choice:
    """``lattice`` is the fast ring's own. A ``rich`` model has aberrations, needed now or not."""
    skeleton, bare = Skeleton(lattice, stops), without_kicks(lattice)
    stretches = stretches_of(skeleton)
    start, turn = (
        Station(stretches[0].basis, skeleton.orbit[0], lattice._reference),
        skeleton.matrices[1, -1],
    )
    frame = BeamFrame(start, turn, emittances)
    orbits = _fit.probe_orbits(skeleton, frame)
    plain = reduce(skeleton, stretches, placed, orbits)
    lacking = _fit.aberrations(skeleton, stretches, orbits)
    orbit = _fit.orbit_terms(bare, frame)
    orbit[0] += _orbit_offset(plain, lattice, frame)
    used = BeamFrame(plain.start, turn, emittances, orbit)
    original, records = Original(lattice, plain.start), dict[bytes, Array]()

    def checked(reduction: Reduction) -> tuple[Reduction, Check]:
        reduction = _with_chromaticity(reduction, bare, frame)
        detuning = _fit.detuning(ReducedRing(reduction.bare(), lattice), bare, frame)
        reduction = reduction._replace(twist=reduction.twist._replace(detuning=detuning))
        model = ReducedRing(reduction, lattice)
        model._unsteady = lattice.unsteady_rf()
        return reduction, Check(model, original, used, records)

    if sum(each.size for each in lacking) < _LINEAR:
        reduction, check = checked(plain)
    else:
        reduction, check = _cheapest(map(checked, _models(plain, lacking, rich)))
    check.records = None
    return Choice(reduction, check, bare, skeleton.suspects(orbits, frame.matrix))


def _models(plain: Reduction, lacking: list[Aberration], rich: bool) -> Iterator[Reduction]:
    if not rich:
        yield plain
    orders: list[Callable[[Aberration], list[Step]]] = [Aberration.cubic, Aberration.polynomial]
    for order in orders:
        if any(steps := [order(each) for each in lacking]) or order is orders[-1]:
            yield plain.with_aberrations(steps)


def _cheapest(models: Iterator[tuple[Reduction, Check]]) -> tuple[Reduction, Check]:
    """The first that passes. Failing that, a dearer one must halve the difference to be taken."""
    best, least = None, np.inf
    for model in models:
        if (excess := _excess(model[1])) < least / 2 or best is None:
            best, least = model, excess
        if excess <= 1:
            return model
    assert best is not None
    return best


def _excess(check: Check) -> float:
    """The largest difference from xtrack over what is allowed; that in the core counts most."""
    core = worst(check.core) / TRUSTED
    outer = max(check.finding(_TUNES).tune / TRUSTED, check.finding(_LOSSES).stray / _CLOSE)
    return max(core, outer) if core <= 1 else max(10 * core, outer)


def _with_chromaticity(reduction: Reduction, bare: Lattice, frame: BeamFrame) -> Reduction:
    """With the tunes and the slip that xtrack has at each momentum."""
    qx, qy, slip = _fit.chromatic_terms(ReducedRing(reduction.bare(), bare), bare, frame)
    twist = Twist(qx=floats(qx[1:]), qy=floats(qy[1:]))
    return reduction._replace(
        shift=np.array([qx[0], qy[0]]), twist=twist, slip=reduction.slip + slip
    )


def _orbit_offset(reduction: Reduction, lattice: Lattice, frame: BeamFrame) -> Array:
    """How far thin kicks off their axes move the closed orbit, if it is by a share of the beam."""
    model, centre = ReducedRing(reduction, lattice), np.r_[frame.orbit[0], 0, 0][:, None]
    moved = frame.normalised(model._pass(centre, None, rf=False, lenses=True))
    if np.linalg.norm(moved) > 0.02:
        with suppress(Unstable):
            return measure_optics(model, lenses=True).start[:4] - frame.orbit[0]
    return np.zeros(4)
