"""Coherent growth against intensity, and the intensity at which it first reaches a given rate."""

import math
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt
from numpy.typing import ArrayLike

from ... import _checks
from ..._summary import Rows, Summary
from ...lattice.reading import Unstable, composed, require_line
from ...maps import foretell, threads
from ...scans import run_scan
from ._bunch import IntenseBunch
from ._effects import PLANES
from ._modes import UNSEEN

Folder = str | os.PathLike[str] | None

MAX_PARTICLES, MAX_TURNS = 2**22, 200_000
COLUMNS = "intensity", "shift", "growth", "error", "status", "lost", "turns", "particles"

_RESOLVED = 5e-5  # the growth for which coherent_growth's runs are long enough, by default
_E_FOLDS, _PERIODS = 5, 8  # that a run spans: of that growth, and of the synchrotron motion
_MODEL = 0.01  # of a growth: what the fast ring and the sampling of the bunch may leave
_LOST = 0.05  # the share from which the bunch is no longer the one that was asked for
_STRONGEST = 0.3  # the rigid bunch's tune shift at which a search ends
_NARROW = 1.08  # the ratio of the intensities that bracket a limit


@dataclass(frozen=True, repr=False, eq=False)
class IntensityLimit(Summary):
    """What ``intensity_limit`` returns.

    Attributes:
        intensity: Particles in the bunch, at which the growth first reaches the given rate. It is
            NaN if none does.
        error: Of that, from the growth's errors and from the intensities that bracket it.
        status: "ok"; "unconverged" if the error is over 25%; "unchecked" if the fast ring failed
            its check; or why there is no limit: "beyond_scan" if the bunch is stable up to a tune
            shift of 0.3, "lost" if it is lost first, or "no_optics" if its space charge first
            makes the linear motion unstable.
        growth: The rate, as Im ΔQ.
        plane: "x" or "y".
        table: Every intensity that was tried, as ``coherent_growth`` gives it.
        left_out: What the line has that the model lacks.
    """

    intensity: float
    error: float
    status: str
    growth: float
    plane: str
    table: pd.DataFrame
    left_out: list[str] = field(default_factory=list)

    def _rows(self) -> Rows:
        limit = f"{self.intensity:.3g} ± {self.error:.1g} particles"
        if math.isnan(self.intensity):
            stable = self.table.loc[self.table["growth"] < self.growth, "intensity"]
            limit = f"none found: stable up to {stable.max():.3g} particles"
        rows = {"intensity": limit, "status": self.status}
        if self.status == "unconverged":
            rows["status"] += ": the error is over 25%, so track more particles"
        rows["criterion"] = f"Im ΔQ = {self.growth:g} in {self.plane}"
        return rows | ({"left out": "; ".join(self.left_out)} if self.left_out else {})


def coherent_growth(
    line: xt.Line,
    emittance: float | tuple[float, float],
    intensity: ArrayLike,
    sigma_z: float,
    plane: str = "x",
    *,
    space_charge_at: float | None = None,
    num_particles: int = 32_768,
    turns: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    folder: Folder = None,
) -> pd.DataFrame:
    """The complex tune shift of a bunch's fastest-growing transverse mode, at each intensity.

    A stationary Gaussian bunch of mirrored pairs is tracked on the line's ``fast_ring``, with its
    chromaticity, RF and lenses. xwakes' dipolar and quadrupolar wakes act in their own slices, and
    so does xfields' ``TransverseDamper``. Each of xfields' space-charge elements becomes a Gaussian
    field that is centred on each slice's centroid (Blaskiewicz, PRST-AB 1, 044201). Its sizes come
    from the arguments and the optics with the lenses and space charge, and do not beat. The run
    ends when slices swing by 0.4 sigma, and is repeated with a quarter of the particles.

    A ``PhysicsWarning`` names what is left out, such as other bunches, earlier turns and
    longitudinal wakes. Unless the planes are coupled, the other plane's dipolar wakes are off.

    Args:
        line: A line or a ``Ring``, with an RF bucket and wakes that are configured for tracking.
        emittance: Geometric rms, in m rad: one number, or (x, y). It is that before the lenses and
            the space charge are ramped up, as in ``matched_beam``.
        intensity: Particles in the bunch: one number or several. Wakes and space charge are both
            scaled to it.
        sigma_z: The bunch's rms length, in metres.
        plane: "x" or "y".
        space_charge_at: An intensity at which to hold the space charge, so that only the wakes
            are scaled.
        num_particles: How many are tracked, from 1024 to 4,194,304.
        turns: At most, up to 200,000. By default 16,000, or 8 synchrotron periods if that is more.
        seed: Of the scrambled Sobol points.
        executor: Spreads the intensities, as in ``run_scan``. Without one, each uses all threads.
        folder: Stores each intensity's result, so that a later call resumes, as in ``run_scan``.

    Returns:
        A row per intensity. growth is Im ΔQ, so an amplitude gains ``exp(2 pi growth)`` a turn.
        shift is the mode's tune less that of the ring with no lens, and holds any multiple of the
        synchrotron tune. If no mode stands out of the noise, growth is 0 and shift NaN. error is
        the growth's. status is "ok"; "unconverged" if the error is over a quarter of a growth that
        the run should resolve; "unchecked" if the fast ring failed its check; or why the growth is
        NaN: "lost" if over 5% of the bunch is, or "no_optics" if the space charge makes the linear
        motion unstable. lost is that share, and turns and particles are the run's.

    Raises:
        ValueError: If no wake drives this plane, or a wake's slices do not cover the bunch.

    Example:
        >>> import xwakes as xw
        >>> optics = {"qx": 0.13, "qy": 0.18, "betx": 50, "bety": 50, "qs": 0.012, "bets": 165}
        >>> wake = xw.WakeResonator(kind="dipolar_x", r=1e7, q=1, f_r=1.3e9)
        >>> wake.configure_for_tracking(zeta_range=(-1, 1), num_slices=40)
        >>> elements = [xt.LineSegmentMap(**optics, dqx=-3), wake]
        >>> line = xt.Line(elements, particle_ref=xt.Particles(p0c=26e9))
        >>> table = mh.coherent_growth(line, 1e-7, 6e10, 0.23, num_particles=4096, turns=2000)
        >>> print(f"{table.growth[0]:.0e}", table.status[0])
        3e-04 ok
    """
    intensities = _checks.finite_array("intensity", intensity)
    if not len(intensities) or (intensities < 0).any():
        raise ValueError("intensity must hold one or more numbers of particles, none negative")
    sizes = _checked_sizes(num_particles, turns, seed)
    bunch = _bunch_of(line, emittance, sigma_z, plane, space_charge_at)
    scan = _Scan(bunch, *sizes, _RESOLVED, executor, folder)
    scan.announce(1.25 * len(intensities))
    return scan.table(intensities.tolist(), full=True)


def intensity_limit(
    line: xt.Line,
    emittance: float | tuple[float, float],
    sigma_z: float,
    plane: str = "x",
    growth: float = 2e-5,
    *,
    between: tuple[float, float] | None = None,
    space_charge_at: float | None = None,
    num_particles: int = 32_768,
    turns: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    folder: Folder = None,
) -> IntensityLimit:
    """The least intensity at which a bunch's fastest transverse mode grows at a given rate.

    Growth need not rise steadily, so intensities are tried upwards, from one whose wakes are too
    weak to reach that rate. They double while the wakes shift the tune by less than a quarter of
    the synchrotron tune, and then rise by 30%; an unstable range that is narrower may be missed.
    These runs have a quarter of the particles. The first crossing is confirmed and narrowed to 8%
    with all of them. ``coherent_growth`` describes the model.

    Args:
        line: A line or a ``Ring``, with an RF bucket and wakes that are configured for tracking.
        emittance: Geometric rms, in m rad: one number, or (x, y). It is that before the lenses and
            the space charge are ramped up, as in ``matched_beam``.
        sigma_z: The bunch's rms length, in metres.
        plane: "x" or "y".
        growth: The Im ΔQ that counts as unstable, from 5e-6 to 0.01. Amplitudes gain a factor e in
            ``1 / (2 pi growth)`` turns, so the time taken falls in proportion to it.
        between: The least and the most particles to try, if you know where the limit lies.
        space_charge_at: An intensity at which to hold the space charge, so that only the wakes
            are scaled.
        num_particles: How many are tracked, from 1024 to 4,194,304.
        turns: At most, up to 200,000. By default five of those e-folding times, or 8 synchrotron
            periods if that is more.
        seed: Of the scrambled Sobol points.
        executor: Tries eight intensities at a time, as in ``run_scan``. Without one, each uses all
            threads.
        folder: Stores each intensity's result, so that a later call resumes, as in ``run_scan``.

    Returns:
        The limit, with its error, its status and the table of all that was tried.

    Raises:
        ValueError: If no wake drives this plane, a wake's slices do not cover the bunch, or the
            bunch is lost or unstable at the least intensity.
    """
    growth = _checks.real("growth", growth, low=5e-6, high=0.01)
    sizes = _checked_sizes(num_particles, turns, seed)
    if between is not None:
        between = _checks.interval("between", between)
        _checks.positive("the least intensity", between[0])
    bunch = _bunch_of(line, emittance, sigma_z, plane, space_charge_at)
    scan = _Scan(bunch, *sizes, growth, executor, folder)
    ladder = list(_ladder(bunch, growth, between))
    scan.announce(len(ladder) / 8 + 5)
    rows = _first_crossing(scan, ladder, growth)
    return _limit(scan.tried(rows), growth, bunch)


def _checked_sizes(particles: int, turns: int | None, seed: int) -> tuple[int, int | None, int]:
    particles = _checks.integer("num_particles", particles, low=1024, high=MAX_PARTICLES)
    if turns is not None:
        turns = _checks.integer("turns", turns, low=100, high=MAX_TURNS)
    return particles - particles % 8, turns, _checks.integer("seed", seed, high=2.0**63)


def _bunch_of(
    line: xt.Line, emittance: Any, sigma_z: float, plane: str, space_charge_at: float | None
) -> IntenseBunch:
    if space_charge_at is not None:
        space_charge_at = _checks.real("space_charge_at", space_charge_at, low=0)
    bunch = IntenseBunch(
        composed(require_line(line)),
        _checks.emittances(emittance),
        _checks.length("sigma_z", sigma_z),
        PLANES.index(_checks.choice("plane", plane, PLANES)),
        space_charge_at,
    )
    if bunch.left_out:
        _checks.warn(f"the bunch is tracked without {'; '.join(bunch.left_out)}")
    return bunch


class _Scan:
    """Rows of ``coherent_growth``, with all the particles or a quarter. It is the scan's task."""

    def __init__(
        self,
        bunch: IntenseBunch,
        particles: int,
        turns: int | None,
        seed: int,
        resolved: float,
        executor: Executor | None,
        folder: Folder,
    ) -> None:
        self.bunch, self.particles, self.seed = bunch, particles, seed
        needed = max(_E_FOLDS / (2 * math.pi * resolved), _PERIODS / bunch.qs)
        self.turns = turns or min(math.ceil(needed / 100) * 100, MAX_TURNS)
        self.executor, self.folder, self.threads = executor, folder, 1 if executor else threads()
        self.runs: dict[tuple[float, int], Mapping[str, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"executor": None, "runs": {}}

    def __call__(self, point: Mapping[str, Any]) -> list[dict[str, Any]]:
        row = dict(point) | dict.fromkeys(("shift", "growth", "error", "lost"), math.nan)
        try:
            with _checks.collecting():  # the ring has said what it lacks
                arguments = point["intensity"], point["particles"], self.turns, self.seed
                mode, lost, turns = self.bunch.run(*arguments, self.threads)
        except Unstable:
            return [row | {"status": "no_optics", "turns": 0}]
        if lost > _LOST:
            return [row | {"status": "lost", "lost": lost, "turns": turns}]
        return [row | mode._asdict() | {"status": "ok", "lost": lost, "turns": turns}]

    def announce(self, runs: float) -> None:
        seconds = runs * self.particles * self.turns * self.bunch.seconds_per_turn / self.threads
        work = f"runs of {self.particles:,} particles and {self.turns:,} turns"
        foretell(seconds, f"less where the bunch is unstable ({work})")

    def table(self, intensities: list[float], full: bool) -> pd.DataFrame:
        counts = [self.particles // 4, self.particles][: 1 + full]
        wanted = dict.fromkeys((each, count) for each in intensities for count in counts)
        if missing := [key for key in wanted if key not in self.runs]:
            points = [{"intensity": each, "particles": count} for each, count in missing]
            identity = {"kind": "coherent_growth", "turns": self.turns, "seed": self.seed}
            options: dict[str, Any] = {"executor": self.executor, "folder": self.folder}
            found = run_scan(self, points, identity=identity | self.bunch.identity, **options)
            self.runs |= dict(zip(missing, found.to_dict("records"), strict=True))
        table = pd.DataFrame([self._row(each, full) for each in intensities], columns=COLUMNS)
        table.attrs["left_out"] = self.bunch.left_out
        return table

    def tried(self, intensities: list[float]) -> pd.DataFrame:
        """Each with as many particles as it has had."""
        tables = [self.table([each], (each, self.particles) in self.runs) for each in intensities]
        return pd.concat(tables).sort_values("intensity", ignore_index=True)

    def _row(self, intensity: float, full: bool) -> dict[str, Any]:
        few = self.runs[intensity, self.particles // 4]
        row = dict(self.runs[intensity, self.particles] if full else few)
        if row["status"] == "ok":
            row["error"] = math.hypot(row["error"], _MODEL * row["growth"])
            if full and few["status"] == "ok":
                apart = max(abs(row["growth"] - few["growth"]) - few["error"], 0)
                row["error"] = math.hypot(row["error"], apart / 2)
            if row["error"] > max(
                abs(row["growth"]) / 4, 1.2 * UNSEEN / (2 * math.pi * self.turns)
            ):
                row["status"] = "unconverged"
            if not self.bunch.ring.passed:
                row["status"] = "unchecked"
        return row


def _ladder(
    bunch: IntenseBunch, growth: float, between: tuple[float, float] | None
) -> Iterator[float]:
    """The intensities to try. No mode grows faster than the wakes can shift it."""
    per_particle = bunch.shift_per_particle
    if not per_particle:
        raise ValueError("the line holds no dipolar wake, so growth does not depend on intensity")
    intensity, most = between or (growth / 2 / per_particle, _STRONGEST / per_particle)
    while intensity < most:
        yield float(f"{intensity:.3g}")
        intensity *= 2 if intensity * per_particle < bunch.qs / 4 else 1.3
    yield float(f"{most:.3g}")


def _first_crossing(scan: _Scan, ladder: list[float], growth: float) -> list[float]:
    """The intensities that it took to bracket the first that is not stable."""

    def is_stable(intensity: float, full: bool) -> bool:
        return bool(scan.table([intensity], full)["growth"][0] < growth)

    for top, intensity in enumerate(ladder):
        if scan.executor and top % 8 == 0:
            scan.table(ladder[top : top + 8], full=False)
        if not (is_stable(intensity, full=False) or is_stable(intensity, full=True)):
            break
    else:
        return ladder
    tried, k = ladder[: top + 1], top
    while k and not is_stable(ladder[k - 1], full=True):
        k -= 1
    low, high = ladder[max(k - 1, 0)], ladder[k]
    while high > _NARROW * low:
        tried.append(middle := float(f"{math.sqrt(low * high):.3g}"))
        low, high = (middle, high) if is_stable(middle, full=True) else (low, middle)
    for intensity in ladder[top : top + 3]:  # on to one that is surely unstable, for the error
        tried.append(intensity)
        row = scan.table([intensity], full=True).iloc[0]
        if not row["growth"] - row["error"] < growth:
            break
    return sorted(set(tried))


def _limit(table: pd.DataFrame, growth: float, bunch: IntenseBunch) -> IntensityLimit:
    def result(intensity: float, error: float, status: str) -> IntensityLimit:
        plane = PLANES[bunch.plane]
        return IntensityLimit(intensity, error, status, growth, plane, table, bunch.left_out)

    surest = table["particles"] == table["particles"].max()
    beyond = table.index[surest & ~(table["growth"] < growth)]
    if not len(beyond):
        return result(math.nan, math.nan, "beyond_scan")
    high = table.loc[beyond[0]]
    if beyond[0] == 0:
        raise ValueError(_fault_at_the_start(high))
    if math.isnan(high["growth"]):
        return result(math.nan, math.nan, high["status"])
    known = table[table["growth"].notna()]
    below, above = known.loc[: beyond[0] - 1], known.loc[beyond[0] :]
    intensity = _crossing(below.iloc[-1], high, growth, 0)
    # The error spans the intensities at which the growth could have this rate, within its errors.
    stable = below[below["growth"] + below["error"] < growth]
    unstable = above[above["growth"] - above["error"] > growth]
    least, most = 0.0, 2 * known["intensity"].iloc[-1]
    if len(stable):
        least = _crossing(stable.iloc[-1], known.loc[stable.index[-1] :].iloc[1], growth, 1)
    if len(unstable):
        most = _crossing(known.loc[: unstable.index[0]].iloc[-2], unstable.iloc[0], growth, -1)
    width = high["intensity"] - below["intensity"].iloc[-1]
    error = math.hypot((most - least) / 2, width / 3)
    status = "unconverged" if error > intensity / 4 else "ok"
    return result(float(intensity), error, status if bunch.ring.passed else "unchecked")


def _crossing(low: pd.Series, high: pd.Series, growth: float, errors: int) -> float:
    """Where the growth, plus so many errors, reaches this rate between two rows."""
    rates = [row["growth"] + errors * row["error"] for row in (low, high)]
    return float(np.interp(growth, sorted(rates), [low["intensity"], high["intensity"]]))


def _fault_at_the_start(row: pd.Series) -> str:
    where = f"at the least intensity tried, {row['intensity']:.3g} particles"
    if row["status"] == "lost":
        return f"{row['lost']:.0%} of the bunch is lost {where}: check the emittance and apertures"
    if row["status"] == "no_optics":
        return f"the space charge leaves no stable linear motion {where}"
    if row["status"] == "failed":
        return f"the run failed {where}"
    return (
        f"the bunch is unstable {where}, with Im ΔQ = {row['growth']:.2g}: lower `between` if you "
        "gave it, or look for a damper of negative gain"
    )
