"""A map or any xtrack line, seen in the normalised coordinates of a beam matched to it.

Starts are arrays with the rows x, px, y and py, in units of the rms beam size, about the closed
orbit. The optics are the linear ones with every lens on.
"""

import math
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xtrack as xt

from .. import _checks
from .._checks import Array, Mask
from ..analysis import chaos_indicator, tune, tune_from_data
from ..lattice import _optics, _tracking, _xtrack
from ..lattice._frame import Frame
from ..lattice._lines import require_line, require_static
from ..maps import Map, System
from ..maps._blocks import Tick, run_blocks

MAX_RECORD = 2**20  # turns of one orbit's record; and particle-turns held at a time, 32 MB
_STRIDE = 32
_PLANES = slice(0, 2), slice(2, 4)
_DEGREE = 4  # of the terms by which one plane may drive the other


class Unstable(ValueError):
    """There is no stable closed orbit to match a beam to."""


def emittances(emittance: Any) -> tuple[float, float]:
    """The horizontal and vertical emittance, from one number or a pair."""
    pair = [emittance] * 2 if np.ndim(emittance) == 0 else list(emittance)
    if len(pair) != 2:
        raise ValueError(f"emittance must be one number or two, not {emittance!r:.60}")
    ex, ey = (_checks.length("emittance", each) for each in pair)
    if max(ex, ey) > 1e-2:
        raise ValueError(f"emittance is in m rad, so {max(ex, ey):g} is too large: 1 um is 1e-6")
    return ex, ey


class MapBeam:
    """A beam in a map, whose 1 sigma ellipse has the area ``pi sigma^2`` in (q, p)."""

    def __init__(self, system: Map, sigma: float = 1.0) -> None:
        self.system, self.sigma = system, sigma
        centre = system.fixed_point
        if centre is None or not abs(slope := float(system.force.slope(centre))) < 2:
            raise Unstable("the map has no stable fixed point")
        self.centre: float = centre
        self.slope, self.phase = slope, math.acos(slope / 2)
        self.linear_tunes = (self.phase / (2 * math.pi),)

    @property
    def size(self) -> float:
        """The rms of q."""
        return self.sigma / math.sqrt(math.sin(self.phase))

    def tunes(self, starts: Array, turns: int, plane: int = 0) -> tuple[Array, Array]:
        """Each orbit's tune and its error; NaN if it has none."""
        table = tune(self.system, *self._points(starts), turns)
        return table["tune"].to_numpy(), table["error"].to_numpy()

    def verdicts(self, starts: Array, turns: int) -> Any:
        found = chaos_indicator(self.system, *self._points(starts), turns)["verdict"]
        return found.replace("escaped", "lost").to_numpy()

    def _points(self, starts: Array) -> tuple[Array, Array]:
        x, px = starts[:2] * self.size
        return self.centre + x, self.centre + x * math.cos(self.phase) + px * math.sin(self.phase)


class LineBeam:
    """A beam in a line. It tracks at negative turn numbers, which leaves monitors unfilled."""

    def __init__(self, line: xt.Line, emittance: Any, delta: float = 0.0, rf: bool = False) -> None:
        self.line, self.emittances = require_line(line), emittances(emittance)
        self.rf, self.zeta = _checks.flag("rf", rf), 0.0
        self.delta = matched = _checks.real("delta", delta, low=-0.5, high=0.5)
        require_static(line)
        if rf:
            matched, self.zeta = _optics.synchronous(line)
            self.delta += matched
        twiss = twiss_of(line, delta0=matched, chrom=False)
        sizes = np.sqrt(np.repeat(self.emittances, 2))
        matrix = np.linalg.inv(twiss.W_matrix[0][:4, :4] * sizes)
        dispersion = [twiss[name][0] for name in ("dx", "dpx", "dy", "dpy")]
        orbit = np.array([twiss[name][0] for name in _optics.COORDINATES[:5]])
        self.frame = Frame(orbit, np.zeros(4), np.c_[matrix, -matrix @ dispersion], None)
        self.linear_tunes = (twiss.qx % 1, twiss.qy % 1)
        self.limit = line.config.get("XTRACK_GLOBAL_XY_LIMIT") or 1e3

    def launch(self, starts: Array) -> xt.Particles:
        others = np.outer([self.delta, self.zeta], np.ones(starts.shape[1]))
        z = np.vstack([self.frame.from_map(starts, self.delta), others])
        return _optics.make_particles(self.line, z)

    def inside(self, z: Array) -> Mask:
        """xtrack applies its global limit after thick elements only, so thin lines need this."""
        return np.maximum(abs(z[0]), abs(z[2])) <= self.limit

    def records(self, starts: Array, turns: int) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of orbits, in shape (4, orbits, turns). A lost orbit is NaN throughout."""
        block = max(1, MAX_RECORD // turns)
        centre = self._record(np.zeros((4, 1)), turns) if self.rf else None
        for first in range(0, starts.shape[1], block):
            record = self._record(starts[:, (rows := slice(first, first + block))], turns)
            if centre is not None:  # which the synchrotron motion swings about
                record = (record - centre) * _moving(starts[:, rows])[..., None]
            record[:, ~np.isfinite(record).all(axis=(0, 2))] = np.nan
            yield rows, record

    def _record(self, starts: Array, turns: int) -> Array:
        chunks = _tracking.recorded(self.line, self.launch(starts), turns, self.rf)
        parts = [self.frame.to_map(np.where(self.inside(z), z, np.nan)[:, :-1], 4) for z in chunks]
        return np.concatenate(parts, axis=1).transpose(0, 2, 1)

    def tunes(self, starts: Array, turns: int, plane: int = 0) -> tuple[Array, Array]:
        """Each orbit's tune in a plane, within 1/2 of the linear one, and its error."""
        found = pd.concat([self.read(record, plane) for _, record in self.records(starts, turns)])
        return found["tune"].to_numpy(), found["error"].to_numpy()

    def read(self, record: Array, plane: int) -> pd.DataFrame:
        """The tune, error and status of one plane of a block of records.

        A plane with little amplitude may mostly follow the other, as a sextupole makes x follow
        y^2. Where its strongest line is such a harmonic, its own is sought in what is left.
        """
        table, own, other = self._strongest(record, plane), _PLANES[plane], _PLANES[1 - plane]
        weak = np.flatnonzero(record[own].std(axis=(0, 2)) < record[other].std(axis=(0, 2)) / 2)
        tunes, resolution = table["tune"].to_numpy(), 0.25 / record.shape[2]
        weak = weak[np.isfinite(tunes[weak])]
        if len(weak) and not self.rf:  # a mean advance may lie anywhere between two lines
            drivers = self._strongest(record[:, weak], 1 - plane)
            weak = weak[_is_harmonic(table.iloc[weak], drivers, resolution)]
        for row in weak:
            rest = record[:, [row]]
            rest[own, 0] = _unexplained(rest[own, 0], *rest[other, 0])
            again, linear = self._strongest(rest, plane).iloc[0], self.linear_tunes[plane]
            gain = abs(tunes[row] - linear) - abs(again["tune"] - linear)
            sharper = 10 * again["error"] < table["error"].iloc[row]
            if gain > (-resolution if sharper else resolution):  # or the first line was its own
                table.iloc[row] = again
        return table

    def _strongest(self, record: Array, plane: int) -> pd.DataFrame:
        x, px = record[_PLANES[plane]]
        if self.rf:  # the strongest line may be a synchrotron sideband
            return _mean_advance(x - 1j * px, self.linear_tunes[plane])
        still = np.ptp(x, axis=1) <= 1e-9 * np.ptp(record, axis=2).max(axis=0) + 1e-9
        table = tune_from_data(*np.where(still[:, None], 0.0, [x, px]))
        table.loc[still & (np.hypot(x, px)[:, 0] > 1e-4), "status"] = "no_oscillation"  # tune 0
        table["tune"] -= np.rint(table["tune"] - self.linear_tunes[plane])
        return table.replace({"status": {"not_finite": "lost"}})

    def verdicts(self, starts: Array, turns: int) -> Any:
        rows = np.arange(starts.shape[1])
        return chaos_indicator(_Numbered(self, starts), rows, 0, turns)["verdict"].to_numpy()

    def growth(self, starts: Array, turns: int, tick: Tick) -> tuple[Mask, Array]:
        """Which orbits stay, and the log of the growth of a companion's distance from each.

        Companions are pulled back only every ``_STRIDE`` turns. That understates a large exponent
        but changes no verdict, and a call to xtrack costs more than the turns of a short line.
        """
        apart = _moving(starts) * np.array([[0.3], [0.6], [0.55], [-0.5]])
        apart *= _tracking.APART / np.linalg.norm(apart, axis=0)
        particles = self.launch(np.hstack([starts, starts + apart]))
        count = starts.shape[1]
        kept, log = np.ones(count, bool), np.zeros(count)
        for done in range(0, turns, _STRIDE):
            _tracking.advance(self.line, particles, step := min(_STRIDE, turns - done), self.rf)
            tick(step)
            z = _optics.read_particles(particles).reshape(6, 2, -1)
            if not (kept := kept & self.inside(z[:, 0])).any():
                break
            w = self.frame.to_map(z, 4)
            factor = np.linalg.norm(w[:, 1] - w[:, 0], axis=0) / _tracking.APART
            log += np.log(factor)  # NaN, and so undecided, if only the companion is lost
            _tracking.pull_back(particles, z, 1 / factor, np.isfinite(log), self.rf)
        return kept, log

    def survivors(self, starts: Array, checkpoints: list[int]) -> Mask:
        """Whether each orbit (column) has survived to each of these turns (row)."""
        alive = np.zeros((len(checkpoints), starts.shape[1]), bool)

        def job(rows: slice, tick: Tick) -> None:
            particles, done = self.launch(starts[:, rows]), 0
            for k, turn in enumerate(checkpoints):
                while done < turn:
                    _tracking.advance(self.line, particles, step := min(256, turn - done), self.rf)
                    done += step
                    tick(step)
                alive[k, rows] = self.inside(_optics.read_particles(particles))

        run_blocks(job, starts.shape[1], checkpoints[-1], block=1024, threaded=False)
        return np.logical_and.accumulate(alive)


def _moving(starts: Array) -> Mask:
    """Which coordinates belong to a plane that does not start at rest."""
    return np.repeat(starts.reshape(2, 2, -1).any(axis=1), 2, axis=0)


def _is_harmonic(lines: pd.DataFrame, drivers: pd.DataFrame, resolution: float) -> Mask:
    """Whether each tune is a multiple of its driver's, within ten errors and the resolution.

    A line that is merely near one is the plane's own, and a fit would take that away too.
    """
    multiples = np.arange(-_DEGREE, _DEGREE + 1)
    beats = lines[["tune"]].to_numpy() - np.outer(drivers["tune"], multiples)
    error = lines[["error"]].to_numpy() + np.outer(drivers["error"], abs(multiples))
    return (abs(beats - np.rint(beats)) < np.minimum(10 * error, resolution)).any(axis=1)


def _unexplained(signals: Array, x: Array, px: Array) -> Array:
    """What is left of each row when the best polynomial in x and px is taken from it."""
    size = np.hypot(x, px).max()
    powers = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]
    terms = np.column_stack([(x / size) ** i * (px / size) ** j for i, j in powers])
    return signals - (terms @ np.linalg.lstsq(terms, signals.T, rcond=1e-2)[0]).T


def _mean_advance(z: Any, near: float) -> pd.DataFrame:
    """The weighted Birkhoff average of each row's phase steps, taken within 1/2 of ``near``."""

    def average(steps: Array) -> Array:
        t = (np.arange(steps.shape[1]) + 0.5) / steps.shape[1]
        return np.average(steps, axis=1, weights=np.exp(-1 / (t * (1 - t))))

    steps = np.angle(z[:, 1:] * z[:, :-1].conj() * np.exp(-2j * np.pi * near)) / (2 * np.pi)
    steps[still := ~z.any(axis=1)] = np.nan
    mean = average(steps)
    error = np.max([abs(average(half) - mean) for half in np.array_split(steps, 2, 1)], axis=0)
    faults = [still, np.isnan(mean), error > 0.05 / z.shape[1]]
    status = np.select(faults, ["zero_amplitude", "lost", "unconverged"], "ok")
    return pd.DataFrame({"tune": near + mean, "error": error, "status": status})


def twiss_of(line: xt.Line, **options: Any) -> Any:
    """The 4d twiss, which leaves the line's last record alone."""
    try:
        with _xtrack.cavities(line, on=False), np.errstate(all="ignore"):
            # xtrack's own check spans six dimensions, and a LineSegmentMap without RF fails it.
            twiss = line.twiss(method="4d", reverse=False, matrix_stability_tol=2, **options)
        if abs(np.linalg.eigvals(twiss.R_matrix[:4, :4])).max() > 1.001:
            raise ValueError("the one-turn matrix is unstable")
        if not np.isfinite(twiss.W_matrix[0][:4, :4]).all():
            raise ValueError("its optics are not finite")
    except (ValueError, AssertionError, xt.twiss.ClosedOrbitSearchError) as error:
        raise Unstable(
            f"the line needs stable linear motion in x and y, and twiss failed: {error!s:.200}"
        ) from error
    return twiss


class _Numbered(System):
    """Four-dimensional orbits for ``chaos_indicator``: q is an orbit's column in ``starts``."""

    _block, _threaded, _gone, _discontinuous = 1024, False, "lost", False
    fixed_point = None

    def __init__(self, beam: LineBeam, starts: Array) -> None:
        self.beam, self.starts = beam, starts

    def _stretch(self, q: Array, p: Array, turns: int, tick: Tick) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            kept, log = self.beam.growth(self.starts[:, q.astype(int)], turns, tick)
        ends = np.where(kept, 0.0, np.nan)
        return ends, ends, log

    def _escape_radius(self, q: Array, p: Array) -> Array:
        return np.ones(len(q))

    def _unused(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError("numbered orbits serve chaos_indicator only")

    with_force = _chunks = _identity = _unused
