"""The waveform that keeps Landau damping to the highest intensity."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary
from ..analysis import chaos_indicator, sobol
from ..elements import MHCavity, peak_of
from ..forces import Harmonics
from ._bucket import Bucket
from ._equilibrium import holding
from ._limit import LandauLimit, case_of, caution, limit_of
from ._shape import Binomial, Shape
from ._threshold import Case, Damping
from ._wave import TURN, Wave, played

if TYPE_CHECKING:
    from xwakes import Wake

MAX_HARMONICS = 20

_SLOPES = (
    -0.95,
    -0.85,
    -0.7,
    -0.5,
    -0.3,
    0.25,
    0.5,
    1.0,
    1.5,
)  # of a second wave, over the first's
_AREA_PRICE = 10.0  # what the score loses for the whole of the bucket's area
_WORST = -50.0  # the score of a waveform with no limit
_WEAK_RF = 0.02  # the tune below which only finalists are tested for chaos
_TRIALS = 40  # for each climb and each free coefficient
_FINALISTS = 8
_DROP = 0.9  # the share of the limit that is left at a phase's tolerance
_ERRORS = 1e-3, 0.03, 0.1, 0.3, 1.0, math.pi  # of a phase, between which its tolerance is sought
_CHAOS_ORBITS, _CHAOS_TURNS = 256, 10_000


@dataclass(frozen=True, repr=False, eq=False)
class BestWaveform(Summary):
    """What ``best_waveform`` found.

    Attributes:
        bucket: The same ring with this waveform in place of its cavities'.
        cavity: An ``MHCavity`` that plays it; ``to_cavities`` turns that into ordinary ones.
        limit: That bucket's ``landau_limit``.
        harmonics: A row for each: harmonic, voltage and phase, as ``xt.Cavity`` takes them, and
            tolerance, the error of that phase alone, in radians, that costs a tenth of the limit.
            Where any error changes the criterion, that is of the lower of the two limits.
        rivals: A row for the sine, for the best pair of the first harmonic and each other that
            keeps the area, and for this waveform: intensity, error, status, criterion, sigma_z,
            area_ev_s (the bucket's) and ratio (the pair's second amplitude over its first).
    """

    bucket: Bucket
    cavity: MHCavity
    limit: LandauLimit
    harmonics: pd.DataFrame
    rivals: pd.DataFrame

    @property
    def intensity(self) -> float:
        """The limit, in particles per bunch."""
        return self.limit.intensity

    @property
    def error(self) -> float:
        """The limit's."""
        return self.limit.error

    @property
    def status(self) -> str:
        """The limit's."""
        return self.limit.status

    @property
    def waveform(self) -> Harmonics:
        """The cavity's, with a peak of 1."""
        return Harmonics(self.cavity.waveform.sin, self.cavity.waveform.cos)

    def _rows(self) -> Rows:
        rows = {name: self.limit._rows()[name] for name in ("intensity", "status", "criterion")}
        rivals = self.rivals["intensity"].drop("best")
        for name in rivals.index[:1].union(rivals.nlargest(1).index, sort=False):
            rows[name] = f"{rivals[name]:.4g} particles per bunch"
        for row in self.harmonics.itertuples():
            rows[f"h = {row.harmonic:g}"] = (
                f"{row.voltage:.4g} V at {row.phase:.4f} +- {row.tolerance:.2g} rad"
            )
        return rows


def best_waveform(
    bucket: Bucket,
    area_ev_s: float,
    *,
    z_over_n: float | None = None,
    cutoff: float | None = None,
    wake: "Wake | None" = None,
    exponent: float = 2.0,
    harmonics: int = 5,
) -> BestWaveform:
    """The sum of harmonics with the highest ``landau_limit``, at this bucket's peak voltage.

    Its bucket is at least as large as this one, and no orbit of the bunch is chaotic. Every pair
    of the first harmonic and another is scanned, and Nelder and Mead's method goes on from the
    best, so the result is a local optimum. Only waveforms with a threshold compete, unless
    none has one. Five harmonics take about half a minute,
    and with a wake several minutes.

    Args:
        bucket: Gives the ring, the first harmonic, the peak voltage and the area to keep.
        area_ev_s: The bunch's full area.
        z_over_n: A constant Im Z/n, in ohms: positive for an inductance, and negative for space
            charge.
        cutoff: The frequency at which it ends, in Hz.
        wake: In place of those two, a longitudinal wake of xwakes.
        exponent: Of the binomial bunch, from 0.5 to 20.
        harmonics: The highest multiple of the RF frequency, from 1 to 20.

    Returns:
        The new bucket, its limit, its cavity, each harmonic with its tolerance, and the rivals.
    """
    case = case_of(bucket, area_ev_s, z_over_n, cutoff, wake, exponent)
    count = _checks.integer("harmonics", harmonics, low=1, high=MAX_HARMONICS)
    Damping(case)  # which refuses a cutoff that is too high
    with _checks.collecting():  # of waveforms that are only tried
        search = _Search(bucket, case, count)
        pairs = search.scan_pairs()
        if not any(trial.intensity for trial in search.trials):
            search.by_residue = True
            pairs = search.scan_pairs()
        search.climb()
        rivals = {"sine": search.verified([search.tried(np.zeros(count, complex))], rival=True)}
        rivals |= {f"1 and {k}": search.verified(trials) for k, trials in pairs.items()}
        found = [each for each in [search.verified(search.trials), *rivals.values()] if each]
        allowed = [each for each in found if each.allowed]
        if not allowed:
            raise ValueError(
                f"no sum of {count} harmonics was found that keeps this bucket's area, with a "
                "bunch that is damped and free of chaos"
            )
        best = max(allowed, key=lambda each: each.limit.intensity)
        cavity = search.cavity(best.trial.overtones, centred=True)
        result = search.bucket(cavity)
        limit = limit_of(result, case._replace(well=result._well))
        table = _harmonics(search, cavity, limit)
    if limit.status != "ok":
        _checks.warn(caution(limit))
    rows = {name: each.row() for name, each in (rivals | {"best": best}).items() if each}
    rows["best"] |= {"intensity": limit.intensity, "error": limit.error, "ratio": math.nan}
    return BestWaveform(result, cavity, limit, table, pd.DataFrame.from_dict(rows, orient="index"))


class _Trial(NamedTuple):
    """A waveform that was tried.

    Attributes:
        overtones: For each harmonic k, the slope ``k (a + i b)`` of its ``a sin + b cos`` about
            the synchronous phase, over the first's amplitude. The first entry is 0.
        intensity: Its limit, roughly; 0 if it has none.
        area: Its bucket's, over that to keep.
    """

    overtones: Array
    intensity: float
    area: float

    @property
    def score(self) -> float:
        if not self.intensity:
            return _WORST
        return math.log(self.intensity) - _AREA_PRICE * max(1 - self.area, 0) ** 0.5

    @property
    def keeps_area(self) -> bool:
        return self.area >= 1 - 1e-9


class _Finalist(NamedTuple):
    trial: _Trial
    bucket: Bucket
    limit: LandauLimit
    allowed: bool

    def row(self) -> dict[str, float | str]:
        names = "intensity", "error", "status", "criterion", "sigma_z"
        slopes = self.trial.overtones.real
        ratio = (slopes / np.arange(1, len(slopes) + 1)).sum()
        own = {"area_ev_s": self.bucket._well.area * self.bucket._ev_s, "ratio": ratio}
        return {name: getattr(self.limit, name) for name in names} | own


class _Search:
    """Tries waveforms of one peak voltage in one ring, and keeps every trial."""

    def __init__(self, bucket: Bucket, case: Case, count: int) -> None:
        self.given, self.case, self.count = bucket, case, count
        self.trials: list[_Trial] = []
        self.by_residue = False
        self._leader = _Trial(np.zeros(count, complex), 0.0, 0.0)  # the best that keeps the area
        machine = bucket._machine
        self._voltage = math.copysign(bucket.peak_voltage, machine.slip)
        loss = -sum(wave(0.0) for wave in machine.waves if not wave.rate) / machine.per_volt
        self._phase = math.asin(np.clip(loss / self._voltage, -1, 1))  # a sine's synchronous one
        self._centre = bucket._well.centre
        self.is_odd = bool(case.impedance.sign) and abs(self._phase) < 1e-9  # sines will do

    def cavity(self, overtones: Array, centred: bool = False) -> MHCavity:
        """Its bucket is near the given one; if ``centred``, they have the same centre."""
        wave = self._wave(overtones)
        shift = self._centre - self._bucket(wave)._well.centre if centred else 0.0
        harmonic = self.given._machine.circumference * wave.rate
        harmonic = round(harmonic) if abs(harmonic - round(harmonic)) < 1e-9 else harmonic
        phase = round(math.remainder(self._centre + shift, TURN), 9) + 0.0
        return MHCavity(wave.force, self._voltage, harmonic=harmonic, phase=phase)

    def bucket(self, cavity: MHCavity) -> Bucket:
        machine = self.given._machine
        wave = played(cavity, cavity.harmonic / machine.circumference)
        return self._bucket(wave._replace(gain=wave.gain * machine.per_volt))

    def damping(self, bucket: Bucket) -> Damping:
        return Damping(self.case._replace(well=bucket._well))

    def tried(self, overtones: Array, near_leader: bool = False) -> _Trial:
        """Its limit at the first resolution. Only a trial that would lead is checked in full."""
        trial = _Trial(overtones, 0.0, 0.0)
        with suppress(ValueError):  # it has no bucket, or no bunch
            bucket = self._bucket(self._wave(overtones))
            trial = trial._replace(area=bucket._well.area / self.given._well.area)
            if bucket._well.area > self.case.area:
                trial = self._measured(trial, bucket, near_leader)
        self.trials.append(trial)
        if self._leads(trial):
            self._leader = trial
        return trial

    def _measured(self, trial: _Trial, bucket: Bucket, near_leader: bool) -> _Trial:
        damping, guess = self.damping(bucket), self._leader.intensity if near_leader else 0.0
        if bucket._well.strength > _WEAK_RF and self._is_chaotic(bucket):
            return trial
        if self.by_residue:
            return trial._replace(intensity=damping.limit(guess or None).intensity)
        loss = damping.threshold(guess or None, 1.05)
        if loss and self._leads(trial._replace(intensity=loss.intensity)):
            loss = damping.threshold()
            if loss and not damping.stands(loss):
                return trial
        return trial._replace(intensity=loss.intensity if loss else 0.0)

    def _leads(self, trial: _Trial) -> bool:
        return trial.keeps_area and trial.intensity > self._leader.intensity

    def scan_pairs(self) -> dict[int, list[_Trial]]:
        """The trials of the first harmonic with each other one, in phase or in antiphase."""
        self.tried(np.zeros(self.count, complex))
        pairs = {}
        for k in range(2, self.count + 1):
            unit, first = np.eye(self.count, dtype=complex)[k - 1], len(self.trials)
            slopes, unit = list(_SLOPES), unit * math.cos(self._phase)
            scores = [self.tried(slope * unit).score for slope in slopes]
            best, step = slopes[int(np.argmax(scores))], 0.1
            for _ in range(0 if self.by_residue else 5):
                near = {
                    slope: self.tried(slope * unit).score for slope in (best - step, best + step)
                }
                best = max(({best: max(scores)} | near).items(), key=lambda item: item[1])[0]
                scores, step = [*scores, *near.values()], step / 2
            pairs[k] = self.trials[first:]
        return pairs

    def climb(self) -> None:
        """From the best waveforms so far, with every harmonic free."""
        free = (self.count - 1) * (1 if self.is_odd else 2)
        if not free:
            return
        for overtones in self._squares():
            self.tried(overtones)
        budget = (_TRIALS // 4 if self.by_residue else _TRIALS) * min(free, 8)
        for step in (0.3, 0.1)[: 1 if self.by_residue else 2]:
            start = max(self.trials, key=lambda trial: trial.score).overtones[1:]
            first = start.real if self.is_odd else np.append(start.real, start.imag)
            simplex = first + step * np.vstack([np.zeros(free), np.eye(free)])
            options = {"initial_simplex": simplex, "maxfev": budget, "adaptive": free > 2}
            optimize.minimize(self._cost, first, method="Nelder-Mead", tol=2e-3, options=options)

    def verified(self, trials: list[_Trial], rival: bool = False) -> _Finalist | None:
        """The best that passes every check at full resolution. A rival need pass none."""
        ranked = [each for each in trials if rival or (each.intensity and each.keeps_area)]
        ranked.sort(key=lambda trial: -trial.intensity)
        fallback, ceiling = None, math.inf
        for _ in range(_FINALISTS):
            trial = next((each for each in ranked if each.intensity < ceiling), None)
            if trial is None or not trial.area * self.given._well.area > self.case.area:
                break
            bucket = self._bucket(self._wave(trial.overtones))
            limit = limit_of(bucket, self.case._replace(well=bucket._well))
            allowed = trial.keeps_area and limit.intensity > 0 and not self._is_chaotic(bucket)
            finalist = _Finalist(trial, bucket, limit, bool(allowed))
            holds = limit.intensity > 0.98 * trial.intensity
            if rival or (allowed and holds and limit.status != "unconverged"):
                return finalist
            if allowed and (fallback is None or limit.intensity > fallback.limit.intensity):
                fallback = finalist
            ceiling = 0.95 * trial.intensity  # its neighbours would fail as it did
        return fallback

    def _cost(self, free: Array) -> float:
        overtones = free if self.is_odd else free[: self.count - 1] + 1j * free[self.count - 1 :]
        return -self.tried(np.append(0j, overtones), near_leader=True).score

    def _squares(self) -> Iterator[Array]:
        """Square waves, cut off sharply and smoothly."""
        k = np.arange(1, self.count + 1)
        odd = (k % 2 == 1) & (k > 1)
        if odd.any():
            yield odd.astype(complex)
            yield (odd * np.sinc(k / (self.count + 2))).astype(complex)

    def _wave(self, overtones: Array) -> Wave:
        amplitudes = overtones / np.arange(1, self.count + 1)
        amplitudes[0] = np.exp(1j * self._phase)
        amplitudes /= peak_of(Harmonics(amplitudes.real, amplitudes.imag), 0.0, TURN, 0.0)
        gain = self._voltage * self.given._machine.per_volt
        shape = Harmonics(amplitudes.real, amplitudes.imag)
        return Wave(gain, self._centre / TURN, 1 / (TURN * self.given._metres), shape)

    def _bucket(self, wave: Wave) -> Bucket:
        return self.given._playing(wave, self._centre * self.given._metres)

    def _is_chaotic(self, bucket: Bucket) -> bool:
        """Whether the one-kick map has chaos within the bunch's area."""
        well, h0, _ = holding(bucket._well, self.case.area)
        x, v = Shape(well, Binomial(0.0), h0).draw(sobol(_CHAOS_ORBITS, 2, 0))
        table = chaos_indicator(bucket.map, x, bucket.map.force(x) / 2 + v, _CHAOS_TURNS)
        return bool((table["verdict"] == "chaotic").any())


def _harmonics(search: _Search, cavity: MHCavity, limit: LandauLimit) -> pd.DataFrame:
    """Each harmonic as an ordinary cavity, with the tolerance on its phase."""
    sin, cos = cavity.waveform.sin, cavity.waveform.cos
    amplitudes = np.zeros(search.count, complex)
    amplitudes[: len(sin)] += sin
    amplitudes[: len(cos)] += 1j * cos
    present = np.flatnonzero(abs(amplitudes) > 1e-9)

    def damping(index: int, error: float) -> Damping:
        shifted = amplitudes * np.exp(1j * error * (np.arange(len(amplitudes)) == index))
        wrong = Harmonics(shifted.real, shifted.imag)
        settings = {"harmonic": cavity.harmonic, "phase": cavity.phase}
        return search.damping(search.bucket(MHCavity(wrong, cavity.voltage, **settings)))

    # Any error spoils a symmetric well, which can change the criterion: compare like with like.
    spoilt = damping(0, _ERRORS[0]).limit(limit.intensity).intensity
    reduced = _DROP * min(limit.intensity, spoilt)

    def tolerance(index: int) -> float:
        @cache
        def excess(log: float) -> float:
            errors = math.exp(log) * np.array([1] if search.is_odd else [1, -1])
            try:
                return min(max(damping(index, error).strain(reduced) for error in errors), 2) - 1
            except ValueError:  # no bucket, or no equilibrium
                return 1.0

        for low, high in pairwise(np.log(_ERRORS)):
            if excess(high) > 0:
                if excess(low) > 0:
                    return 0.0
                return math.exp(optimize.brentq(excess, low, high, xtol=0.05))
        return math.pi

    volts = cavity.voltage * amplitudes[present] * np.exp(1j * (present + 1) * cavity.phase)
    return pd.DataFrame(
        {
            "harmonic": (present + 1) * cavity.harmonic,
            "voltage": abs(volts),
            "phase": np.angle(volts + 0.0),
            "tolerance": [tolerance(i) if len(present) > 1 else math.pi for i in present.tolist()],
        }
    )
