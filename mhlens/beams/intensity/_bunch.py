"""Track one bunch with its wakes and space charge, and measure its fastest mode."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xtrack as xt

from ... import _checks
from ..._checks import Array
from ...analysis import gaussian
from ...fast import (
    AnySteps,
    CollectiveBunch,
    FastRing,
    Slices,
    Station,
    centroids,
    damper,
    monitor,
    readings,
    space_charge,
    wake,
)
from ...lattice import xsuite
from ...lattice.reading import (
    DELTA,
    ZETA,
    editing,
    fingerprint,
    measure_optics,
    normal_modes,
)
from .._matched import Matcher
from ._effects import SlicedWake, effects_of
from ._modes import LEAST_TURNS, Mode, Record, fastest_mode
from ._space_charge import Envelope

_QUIET, _LOUD = 3e-4, 1e-2  # in rms sizes: the offsets with which slices start
_LARGE = 0.4  # the offset at which a run ends, since the motion is then no longer linear
_FLUCTUATION = 6  # times the noise's power, that is allowed on top of that
_OUTSIDE = 0.02  # the share of the bunch that a wake's slices may miss
_MONITORED, _CENTRED = 32, 32  # slices, over these many rms lengths to each side:
_MONITOR_REACH, _CENTRE_REACH = 2.5, 3.0
_COLLECTIVE_TIME = 2e-9  # seconds, about, for one particle in one such step


class Start(NamedTuple):
    """A stationary bunch, in which neighbours are mirror images."""

    z: Array
    kicks: dict[int, xt.BeamElement]  # of its space charge, by position


class Run(NamedTuple):
    """What one bunch showed."""

    mode: Mode
    lost: float  # the share of its particles
    turns: int


class IntenseBunch:
    """A line's fast ring and collective effects, from which bunches of any intensity are tracked.

    Args:
        line: The user's, which is only read.
        emittance: Geometric rms in x and y, before the lenses and space charge are ramped up.
        sigma_z: The rms length, in metres.
        plane: 0 for x, 1 for y.
        space_charge_at: The intensity at which the space charge is held, if it is.

    Attributes:
        left_out: What the model lacks.
        tune: The fractional one, with no lens and no collective effect.
    """

    def __init__(
        self,
        line: xt.Line,
        emittance: tuple[float, float],
        sigma_z: float,
        plane: int,
        space_charge_at: float | None,
    ) -> None:
        self.sigma_z, self.plane, self.space_charge_at = sigma_z, plane, space_charge_at
        self.identity = {
            "line": fingerprint(line, collective=True),
            "emittance": emittance,
            "sigma_z": sigma_z,
        }
        self.identity |= {"plane": plane, "space_charge_at": space_charge_at}
        effects = effects_of(line, sigma_z)
        effects.in_plane(plane, coupled=True)  # which refuses a line with no wake at once
        with editing(line, tracking_only=True) as own:
            stored = xsuite.stored_elements(own)
            for position in effects.positions:
                own.element_names[position] = name = f"||collective{position}"
                stored[name] = xt.Marker()
        self.ring = FastRing(own, emittance, _stops=effects.positions)
        modes = normal_modes(measure_optics(self.ring, lenses=True).turn)
        self.effects = effects.in_plane(plane, coupled=modes.mixing > 1e-3)
        self.left_out, self.tune = effects.left_out, self.ring._check.frame.near[plane]
        self._matcher = Matcher(self.ring, emittance, sigma_z)
        assert self._matcher.bunch is not None
        self.qs, self.zeta = self._matcher.beam.qs, self._matcher.beam.zeta
        delta, zeta = self._matcher.bunch.draw(gaussian(4096, 2, 0))
        self.sigma_delta = float(delta.std())
        for each in self.effects.wakes.values():
            _require_cover(each, self.zeta + zeta)
        self.envelope = Envelope(self.ring, effects.space_charge) if effects.space_charge else None
        self._zetas, self._drawn = self.zeta + zeta, dict[tuple[float, int, int], Start]()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_drawn": {}, "_matcher": None}

    @property
    def seconds_per_turn(self) -> float:
        """Of one particle."""
        steps = len(self.effects.positions) + 2 * len(self.effects.space_charge) + 1
        return self.ring._seconds_per_turn + _COLLECTIVE_TIME * steps

    @property
    def shift_per_particle(self) -> float:
        """The tune shift of a rigid bunch for each particle, if all its kicks had one sign."""
        total, betatron = 0.0, np.linalg.inv(self.ring._start.basis)
        for position, (_, slices, terms) in self.effects.wakes.items():
            counts = np.histogram(self._zetas, int(slices.number), slices[:2])[0] / len(self._zetas)
            optics = measure_optics(self.ring, position).to_lens[:4, :4] @ betatron
            beta = (optics[2 * self.plane] ** 2).sum()
            for term, kicks in terms.items():
                if not term.quadrupolar:
                    total += (
                        beta / (4 * math.pi) * abs(kicks) @ np.correlate(counts, counts, "full")
                    )
        return float(total)

    def run(self, intensity: float, particles: int, turns: int, seed: int, threads: int) -> Run:
        """Until the turns are over, or the motion is large. It may raise ``Unstable``.

        A quiet start gives more e-folds, and so a purer mode. But slow growth would hide in
        the noise, so a loud start comes first.
        """
        held = self.space_charge_at
        start = self._stationary(intensity if held is None else held, particles, seed)
        for offset in _LOUD, _QUIET:
            bunch = self._launch(start, intensity, offset, threads)
            record, lost = _track(bunch, turns, self.ring.emittance[self.plane])
            if len(record) > turns / 3:
                break
        if len(record) < LEAST_TURNS:  # it gained all its e-folds within these turns
            growth = math.log(_LARGE / offset) / (2 * math.pi * max(len(record), 1))
            return Run(Mode(math.nan, growth, growth), lost, len(record))
        return Run(fastest_mode(record, self.tune, self.qs, len(record) < turns), lost, len(record))

    def _launch(
        self, start: Start, intensity: float, offset: float, threads: int
    ) -> CollectiveBunch:
        steps: dict[int, Callable[[Station], AnySteps]] = {}
        for position, each in self.effects.wakes.items():
            steps[position] = partial(_wake_steps, each, intensity / start.z.shape[1])
        for position, gains in self.effects.dampers.items():
            steps[position] = partial(_damper_steps, gains)
        for position, element in start.kicks.items():
            steps[position] = partial(_following, element, self._slices(_CENTRE_REACH, _CENTRED))
        slices = self._slices(_MONITOR_REACH, _MONITORED)
        looks = monitor(self.ring._start, slices, self.plane, self._tilt(start.z))
        return self.ring._together(self._seeded(start.z, offset), looks, steps, threads=threads)

    def _tilt(self, z: Array) -> complex:
        """A cavity where there is dispersion tilts a stationary bunch, and that is no mode."""
        frame, z = self.ring._check.frame, z[:, np.isfinite(z).all(axis=0)][:, :2048]
        x, px = frame.normalised(z)[2 * self.plane :][:2] * math.sqrt(frame.emittances[self.plane])
        causes = np.column_stack([z[ZETA], z[DELTA], np.ones(len(x))])
        return complex(np.linalg.lstsq(causes, x + 1j * px, rcond=None)[0][0])

    def _slices(self, reach: float, number: int) -> Slices:
        return Slices(self.zeta - reach * self.sigma_z, self.zeta + reach * self.sigma_z, number)

    def with_space_charge(self, intensity: float) -> tuple[FastRing, dict[int, xt.BeamElement]]:
        """The ring with frozen kicks for this intensity, and those by their positions."""
        if self.envelope is None or not intensity:
            return self.ring, {}
        elements = self.envelope.kicks(intensity, self.sigma_z, self.sigma_delta, self.zeta)
        kicks = dict(zip(self.effects.space_charge, elements, strict=True))
        named = {f"||collective{position}": each for position, each in kicks.items()}
        return self.ring._unchecked()._with_elements(named), kicks

    def _stationary(self, intensity: float, particles: int, seed: int) -> Start:
        key = intensity if self.envelope else 0.0, particles, seed
        if (found := self._drawn.get(key)) is None:
            ring, kicks = self.with_space_charge(key[0])
            matcher = None if kicks else self._matcher
            matcher = matcher or Matcher(ring._unchecked(), ring.emittance, self.sigma_z)
            random = np.random.default_rng([seed, particles])
            pairs = matcher.draw(particles, random, mirrored=True).reshape(6, 2, -1)
            z = pairs[..., random.permutation(particles // 2)].transpose(0, 2, 1).reshape(6, -1)
            found = Start(z, kicks)
            self._drawn = dict(list(self._drawn.items())[-1:]) | {key: found}
        return found

    def _seeded(self, z: Array, size: float) -> Array:
        """With offsets that hold some of every head-tail mode."""
        u, v = (z[ZETA] - self.zeta) / self.sigma_z, z[DELTA] / self.sigma_delta
        shape = np.cos(1.3 * u + 0.4) + np.sin(0.9 * v + 0.3) + np.cos(2.7 * u + 1.7 * v)
        way = np.linalg.inv(self.ring._check.frame.matrix)[:, 2 * self.plane]
        return z + np.outer(np.r_[way, 0, 0], size * shape)


def _wake_steps(sliced: SlicedWake, weight: float, at: Station) -> AnySteps:
    terms = {term: weight * kicks for term, kicks in sliced.terms.items()}
    return [wake(at, sliced.slices, terms)] if terms else []


def _damper_steps(gains: tuple[float, float], at: Station) -> AnySteps:
    return [damper(at, *gains)]


def _following(element: xt.BeamElement, slices: Slices, at: Station) -> AnySteps:
    return [centroids(at, slices), *space_charge(element, at, follows=True)]


def _require_cover(sliced: SlicedWake, zetas: Array) -> None:
    low, high, number = sliced.slices
    if (outside := ((zetas < low) | (zetas > high)).mean()) > _OUTSIDE:
        first, last = zetas.mean() + 4 * zetas.std() * np.array([-1, 1])
        raise ValueError(
            f"the slices of {sliced.name!r} run from {low:.3g} to {high:.3g} m and miss "
            f"{outside:.0%} of the bunch: configure it with zeta_range=({first:.3g}, {last:.3g})"
        )
    if (width := (high - low) / number) > zetas.std():
        _checks.warn(
            f"the slices of {sliced.name!r} are {width:.3g} m wide, which is more than the bunch's "
            "rms length, so they cannot show its head-tail modes"
        )


def _track(bunch: CollectiveBunch, turns: int, emittance: float) -> tuple[Record, float]:
    """The dipole moments in rms sizes, until the slices' offsets are large; and the share lost."""
    chunks, done, lost = [], 0, 0.0
    while done < turns:
        lost = float(np.isnan(bunch.read()[0]).mean())
        step = min(turns - done, max(16, min(done // 4, 512)))
        counts, sums = readings(bunch.advance(step))
        moments = sums / (bunch.count * math.sqrt(emittance))
        # Weighted by the density, since a slice of the tails may hold just one far particle.
        power, noise = ((abs(moments[:, 0] + k * moments[:, 1]) ** 2).sum(axis=1) for k in (1, -1))
        rigid = ((counts[0].sum(axis=0) / bunch.count) ** 2).sum()  # the power of a unit offset
        large = power > _LARGE**2 * rigid + _FLUCTUATION * np.median(noise)
        end = np.argmax(np.append(large, True))
        chunks.append(moments[:end].astype(np.complex64))
        if end < step or lost > 0.5:
            break
        done += step
    return np.concatenate(chunks), lost
