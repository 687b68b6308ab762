"""Hold a fast ring against xtrack, wherever it is used.

Starts are sorted into cells, by their amplitude and momentum. A cell is checked at its first use,
with a few orbits that are the same whoever asks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks import Array, Mask
from ..lattice.reading import DELTA, Model, Unstable, synchronous
from ._fit import off_momentum
from ._frame import BeamFrame
from ._original import IN_XTRACK, Original, record_of

TRUSTED = 1e-4  # the largest difference of a tune that passes
REFUSED = 1e-2
CORE = 3.0  # rms sizes, which are checked when the ring is made
OFF_MOMENTUM = 5e-4  # and this delta

_ROUGH = 1e-3  # the difference of a tune up to which losses and chaos are trusted
_STRAY = 3e-3  # and that after one turn, as a share of the amplitude
_TURNS = 192
_RF_SHARE = 0.02  # of the synchrotron amplitude, by which delta may differ
_ORBIT = 0.02  # in rms sizes
_RUNG = math.sqrt(2)
_EDGE_TURNS = 4
_RAYS, _MARGIN = 32, 0.03  # on which the apertures' edge is compared, and how closely


class Cell(NamedTuple):
    """Starts up to an amplitude, in rms sizes, and near a momentum."""

    amplitude: float
    delta: float
    rf: bool


class Finding(NamedTuple):
    """How far a cell's orbits are from xtrack's."""

    tune: float  # the largest difference, among regular orbits
    stray: float  # the median distance after one turn, over the amplitude
    regular: float  # the share of the orbits
    lost: bool  # whether both lose all, and so agree

    @property
    def keeps_losses(self) -> bool:
        """Whether losses and chaos are xtrack's. Irregular orbits have only ``stray`` to tell."""
        return self.tune <= _ROUGH and (self.regular == 1 or self.stray <= _STRAY)

    @property
    def keeps_tunes(self) -> bool:
        return self.keeps_losses and self.tune <= TRUSTED

    def complaint(self, cell: Cell) -> str:
        what = f"its tunes are {self.tune:.1e} from xtrack's"
        if self.tune <= TRUSTED:
            what = f"it is {self.stray:.1%} of the amplitude from xtrack after one turn"
        momentum = f" and delta = {cell.delta:.1g}" if cell.delta else ""
        return (
            f"the fast ring is used out to {cell.amplitude:.2g} sigma of its emittance{momentum}, "
            f"where {what}: confirm the result with the line"
        )


class Check:
    """A fast ring's differences from its original.

    Args:
        fast: The ring, which must not check itself.
        original: Its line.
        frame: In which amplitudes are measured.
        records: xtrack's orbits so far, which models of one original may share.
    """

    def __init__(
        self,
        fast: Model,
        original: Original,
        frame: BeamFrame,
        records: dict[bytes, Array] | None = None,
    ) -> None:
        self.fast, self.original, self.frame, self.records = fast, original, frame, records
        self._core: pd.DataFrame | None = None
        self._findings: dict[Cell, Finding] = {}

    @property
    def core(self) -> pd.DataFrame:
        """The table that ``FastRing.check`` describes."""
        with IN_XTRACK:
            if self._core is None:
                starts = np.array([[0.7, 2.9, 0.8, 2.12], [0.7, 0.8, 2.9, 2.12]])
                deltas = np.repeat([0.0, OFF_MOMENTUM, -OFF_MOMENTUM], starts.shape[1])
                tables = [self._compare(np.tile(starts, 3), 0.0, deltas, rf=False)]
                if self._has_bucket():
                    tables.append(self._compare(starts[:, :2], 0.0, np.full(2, OFF_MOMENTUM), True))
                self._core = pd.concat(tables, ignore_index=True)
            return self._core

    def places(self, z: Array) -> tuple[Array, Array]:
        """The amplitude and delta of the cell of each start; NaN for one that is invalid."""
        with np.errstate(all="ignore"):
            amplitude = _rung(np.linalg.norm(self.frame.normalised(z), axis=0), CORE)
            momentum = np.sign(z[DELTA]) * _rung(abs(z[DELTA]), OFF_MOMENTUM)
        return amplitude, np.where(abs(z[DELTA]) < 1e-6, 0.0, momentum)

    def finding(self, cell: Cell) -> Finding:
        cell = cell._replace(delta=abs(cell.delta)) if cell.rf else cell
        with IN_XTRACK:
            if cell not in self._findings:
                self._findings[cell] = _finding(self._table(cell))
            return self._findings[cell]

    def findings(self, z: Array, rf: bool) -> Iterator[tuple[Mask, Cell, Finding]]:
        """For each cell that holds some of the starts, which those are."""
        amplitudes, deltas = self.places(z)
        for delta in np.unique(deltas[np.isfinite(deltas)]).tolist():
            for amplitude in np.unique(amplitudes[np.isfinite(amplitudes) & (deltas == delta)]):
                cell = Cell(float(amplitude), delta, rf)
                yield (amplitudes == amplitude) & (deltas == delta), cell, self.finding(cell)

    def complaint(self, z: Array, rf: bool, of_tunes: bool) -> Iterator[str]:
        """What is wrong in the outermost cell with an orbit left, for the bulk of these starts."""
        amplitudes, deltas = self.places(z)
        if (known := np.flatnonzero(np.isfinite(amplitudes + deltas))).size:
            delta = float(deltas[known[np.argsort(abs(deltas[known]))[len(known) // 2]]])
            bulk = np.sort(amplitudes[known])[: len(known) - len(known) // 100]
            for amplitude in np.unique(bulk)[::-1].tolist():
                if not (found := self.finding(cell := Cell(amplitude, delta, rf))).lost:
                    if not (found.keeps_tunes if of_tunes else found.keeps_losses):
                        yield found.complaint(cell)
                    return

    def core_complaints(self, suspects: str) -> Iterator[str]:
        differing = self.core[self.core["status"] == "differs"]
        if worst(self.core) > TRUSTED:
            yield (
                f"the fast ring's tunes are up to {worst(self.core):.1e} from xtrack's within 3 "
                f"sigma. {suspects}"
            )
        elif len(differing):
            what = "synchrotron motion" if (differing["ddelta"] > _RF_SHARE).any() else "losses"
            yield f"the fast ring and xtrack differ in their {what} within 3 sigma. {suspects}"
        elif not (self.core["status"] == "ok").any():
            yield "the fast ring could not be checked: every orbit tried is lost or chaotic"

    def aperture_complaints(self) -> Iterator[str]:
        """Find where the fast ring's apertures end, and try xtrack's just within and beyond."""
        random = np.random.default_rng(0)
        angles, phases = np.pi / 2 * np.linspace(0, 1, _RAYS), random.random((2, _RAYS))

        def starts(radii: Array) -> Array:
            amplitudes = radii * np.array([np.cos(angles), np.sin(angles)])
            return self.frame.starts(amplitudes, phases, np.zeros(_RAYS))

        def survive(z: Array, apertures: bool = True) -> Array:
            return np.isfinite(record_of(self.fast, z, _EDGE_TURNS, False, apertures)[0, -1])

        low, high = np.full(_RAYS, 1e-3), np.full(_RAYS, 1e6)
        for _ in range(12):
            alive = survive(starts(middle := np.sqrt(low * high)))
            low, high = np.where(alive, middle, low), np.where(alive, high, middle)
        radii = np.array([low * (1 - _MARGIN), high * (1 + _MARGIN)])
        z = np.hstack([starts(each) for each in radii])
        ours, theirs = (
            record_of(self.fast, z, _EDGE_TURNS, False),
            self.original.record(z, _EDGE_TURNS, False),
        )
        with np.errstate(invalid="ignore", over="ignore"):
            apart = np.linalg.norm(
                self.frame.normalised(ours) - self.frame.normalised(theirs), axis=0
            )
            alike = apart.max(axis=0) < _MARGIN / 10 * radii.ravel()  # so only apertures differ
        there = np.isfinite(self.original.record(z, _EDGE_TURNS, False, apertures=True)[0, -1])
        if (differs := alike & (survive(z) != there)).sum() > 1:
            yield (
                "the fast ring's apertures do not lose the particles that xtrack's do, from "
                f"{radii.ravel()[differs].min():.2g} sigma on"
            )

    def _has_bucket(self) -> bool:
        try:
            synchronous(self.fast)
        except ValueError:
            return False
        return True

    def _table(self, cell: Cell) -> pd.DataFrame:
        if cell.amplitude == CORE and abs(cell.delta) <= OFF_MOMENTUM:
            return self.core if cell.delta else self.core[self.core["delta"] == 0]
        angles = np.pi / 2 * np.array([0.1, 0.35, 0.65, 0.9, 0.2, 0.45, 0.55, 0.8])
        radii = cell.amplitude * np.repeat([1, _RUNG**-0.5], 4)
        phases = np.outer([0.382, 0.147], np.arange(8.0))
        amplitudes = radii * np.array([np.cos(angles), np.sin(angles)])
        rf = cell.rf and self._has_bucket()
        deltas = cell.delta * (np.resize([1, -1], 8) if rf else np.ones(8))
        return self._compare(amplitudes, phases, deltas, rf)

    def _compare(
        self, amplitudes: Array, phases: Array | float, delta: Array, rf: bool
    ) -> pd.DataFrame:
        frame, count, phases = self.frame, len(delta), phases + 0 * amplitudes
        centre, zeta = synchronous(self.fast).orbit[DELTA:] if rf else (0.0, 0.0)
        z, beside = (frame.starts(amplitudes + k, phases, centre + delta, zeta) for k in (0, 1e-7))
        theirs = self._in_xtrack(z, rf)
        both = record_of(self.fast, np.hstack([z, beside]), _TURNS, rf)
        ours, neighbours = np.ascontiguousarray(both[..., :count]), both[..., count:]
        with np.errstate(all="ignore"):
            dqx, dqy = frame.tunes(ours) - frame.tunes(theirs)
            here = frame.normalised(ours)
            parted = np.linalg.norm(frame.normalised(neighbours) - here, axis=0).max(axis=0) / 1e-7
            ddelta = abs(ours[DELTA] - theirs[DELTA]).max(axis=0) / np.fmax(
                abs(delta), OFF_MOMENTUM
            )
            distance = np.linalg.norm(here[:, 1] - frame.normalised(theirs[:, 1]), axis=0)
            lost, lost_there = (~np.isfinite(each).all(axis=(0, 1)) for each in (ours, theirs))
            differs = (np.fmax(abs(dqx), abs(dqy)) > TRUSTED) | (ddelta > _RF_SHARE)
        faults = [lost & lost_there, parted > 5 * _TURNS, differs | (lost != lost_there)]
        table = {"x": amplitudes[0], "y": amplitudes[1], "delta": centre + delta, "rf": rf}
        table |= {"dqx": dqx, "dqy": dqy, "ddelta": ddelta, "distance": distance}
        table["status"] = np.select(faults, ["lost", "chaotic", "differs"], "ok")
        return pd.DataFrame(table)

    def _in_xtrack(self, z: Array, rf: bool) -> Array:
        records = {} if self.records is None else self.records
        if (key := z.astype(np.float32).tobytes() + bytes([rf])) not in records:
            records[key] = self.original.record(z, _TURNS, rf)
        return records[key]


def _rung(values: Array, first: float) -> Array:
    """The next of ``first``, and its multiples by powers of ``_RUNG``."""
    return first * _RUNG ** np.maximum(np.ceil(np.log(values / first) / math.log(_RUNG) - 0.03), 0)


def _finding(table: pd.DataFrame) -> Finding:
    if (table["status"] == "lost").all():
        return Finding(tune=0.0, stray=0.0, regular=0.0, lost=True)
    regular = table["status"].isin(["ok", "differs"]) & table["ddelta"].notna()
    strays = (table["distance"] / np.hypot(table["x"], table["y"])).dropna()
    return Finding(
        tune=worst(table),
        stray=float(strays.median()) if len(strays) else math.inf,
        regular=float(regular.mean()),
        lost=False,
    )


def worst(check: pd.DataFrame) -> float:
    """The largest difference of a tune, among regular orbits."""
    regular = check[check["status"].isin(["ok", "differs"])]
    return float(np.nan_to_num(regular[["dqx", "dqy"]].abs().to_numpy()).max(initial=0))


def momentum_range(fast: Model, exact: Model, frame: BeamFrame) -> float:
    """The largest |delta| up to which small orbits have xtrack's tunes, and its slip to 2%."""

    def excess(delta: float) -> float:
        try:
            ours, theirs = (off_momentum(model, frame, delta) for model in (fast, exact))
        except Unstable:
            return math.inf
        a, b = (np.sort(abs(np.angle(np.linalg.eigvals(each.turn)))) for each in (ours, theirs))
        allowed = _RF_SHARE * abs(theirs.slip - off_momentum(exact, frame, 0.0).slip) + 1e-10
        return max(
            abs(a - b).max() / (2 * math.pi * TRUSTED), abs(ours.slip - theirs.slip) / allowed
        )

    good = 0.0
    for delta in 1.25e-4 * 2.0 ** np.array([0, *range(2, 9)]):
        if (worse := max(excess(delta), excess(-delta))) > 1:
            return max(good, float(delta / worse**0.2))  # the first power that is not fitted
        good = float(delta)
    return good


def orbit_complaints(fast: Model, exact: Model, frame: BeamFrame, suspects: str) -> Iterator[str]:
    """Whether the closed orbits are apart at the start."""
    ours, theirs = (off_momentum(model, frame, 0.0).orbit[:4] for model in (fast, exact))
    if (apart := np.linalg.norm(frame.matrix @ (ours - theirs))) > _ORBIT:
        yield f"the fast ring's closed orbit is {apart:.1g} sigma from xtrack's. {suspects}"
