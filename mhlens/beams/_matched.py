"""A Gaussian beam that is stationary in a nonlinear ring."""

import copy
import math
from typing import NamedTuple

import numpy as np
import xtrack as xt

from .. import _checks
from .._checks import Array
from ..analysis import gaussian
from ..fast import FastRing, fast_ring, with_quick_bends
from ..lattice import xsuite
from ..lattice.reading import DELTA, ZETA, Lattice, Model, Unstable, make_particles, to_pzeta
from ..maps import Tick, run_blocks
from ._beam import Emittance, RingBeam, Ringlike, Setting, setting
from ._longitudinal import Thermal

MAX_PARTICLES = 10**7

_STOPS = 64  # turns on which particles are taken from the mixing run
_SETTLING = 256, 4096  # the least and the most turns of a ramp
_WIDER = 2.5  # the emittance with which a weighted sample is drawn, over the beam's
_FARTHEST = 18.0  # its largest action in a plane, in emittances, which is at 6 sigma


class Sample(NamedTuple):
    """Independent groups of weighted particles, each of which stands for the whole beam."""

    z: Array  # COORDINATES by group and particle, with NaN for the lost
    weights: Array  # by group and particle


class Matching(NamedTuple):
    """What matching cost.

    Attributes:
        emittance_growth: The relative gain of the rms emittance, in x and in y.
        lost: The share of the particles drawn that were lost, and drawn again.
        turns: How long they were tracked.
    """

    emittance_growth: tuple[float, float]
    lost: float
    turns: int


def matched_beam(
    line: Ringlike,
    emittance: float | tuple[float, float],
    num_particles: int = 10_000,
    seed: int = 0,
    *,
    sigma_z: float | None = None,
    sigma_delta: float | None = None,
) -> xt.Particles:
    """A beam that keeps its size in a nonlinear ring.

    A Gaussian is matched to the ring without its lenses, and they and all other nonlinear kicks
    are ramped up slowly, as in a machine. Each particle is then taken on a random turn, which
    evens out what beat is left. A line is tracked as a ``fast_ring`` if that passes its check. If
    not, xtrack tracks it with no ramp, which costs more emittance.

    Args:
        line: A line, with or without our elements; a fast ring; or a ``Ring``, whose ``delta`` is
            the beam's.
        emittance: Geometric rms before the ramp, in m rad: one number, or (x, y).
        num_particles: How many, at most 1e7.
        seed: Of the scrambled Sobol points.
        sigma_z: For a bunch, the rms of zeta, in metres. Without it, the beam has no momentum
            spread, and is stationary with the RF off.
        sigma_delta: In its place, the rms of delta. In a ring with no RF voltage the beam coasts:
            its delta is Gaussian, and its zeta is 0.

    Returns:
        Particles at the line's start. Their attribute ``matching`` has ``emittance_growth`` in x
        and y, the share ``lost``, and the ``turns`` tracked. A ``PhysicsWarning`` tells of a growth
        above 10% or a loss above 0.1%.

    Example:
        >>> ring = mh.insert_lens(mh.demo_ring(), mh.SquareWave(5), "lens_place", "y", 5e-3)
        >>> particles = mh.matched_beam(ring, 1e-6, num_particles=2000)
        >>> print(len(particles.x), particles.matching.lost)
        2000 0.0
    """
    count = _checks.integer("num_particles", num_particles, low=1, high=MAX_PARTICLES)
    rng = np.random.default_rng(_checks.integer("seed", seed, high=2.0**64))
    matcher = matcher_for(line, emittance, sigma_z, sigma_delta)
    matcher.beam._announce(2 * count * matcher.turns)
    z, drawn = np.empty((6, 0)), 0
    while (missing := count - z.shape[1]) > 0:
        more = matcher.draw(missing, rng)
        z, drawn = np.hstack([z, more[:, np.isfinite(more).all(axis=0)]]), drawn + missing
        if drawn >= 64 and z.shape[1] < drawn / 2:
            raise ValueError(
                f"{1 - z.shape[1] / drawn:.0%} of the beam is lost while it is matched"
            )
    matching = Matching(matcher.growth(z), 1 - count / drawn, 2 * matcher.turns)
    if matching.lost > 1e-3 or (max(matching.emittance_growth) > 0.1 and count >= 1000):
        gx, gy = matching.emittance_growth
        _checks.warn(
            f"matching lost {matching.lost:.1%} of the beam, and its emittance grew by {gx:.0%} in "
            f"x and {gy:.0%} in y"
        )
    own = getattr(line, "line", line)
    context = xsuite.context_of(own) if isinstance(own, xt.Line) else None
    particles = make_particles(matcher.beam.model._reference, z, context)
    particles.matching = matching
    return particles


def matcher_for(
    line: Ringlike, emittance: Emittance, sigma_z: float | None, sigma_delta: float | None
) -> "Matcher":
    """Of what a user passes, with a ring's own settings."""
    (_, delta, rf), model = setting(line), _quickest(line, emittance)
    bunched = _is_bunched(model, sigma_z, sigma_delta)
    if bunched and delta:
        _checks.warn("a bunch is centred in its bucket, so the ring's delta is not used")
    elif rf and not bunched:
        _checks.warn("the ring's rf=True is not used: give sigma_z or sigma_delta for a bunch")
    return Matcher(model, emittance, sigma_z, sigma_delta, 0.0 if bunched or rf else delta)


def _is_bunched(model: Model, sigma_z: float | None, sigma_delta: float | None) -> bool:
    """With only a momentum spread, and no voltage at any zeta, the beam coasts."""
    if sigma_z is not None or sigma_delta is None:
        return sigma_z is not None
    model._require_steady_rf()
    z = np.zeros((6, 24))
    z[ZETA] = np.geomspace(1e-4, 1e3, 24)
    gain = model._pass(z, None, rf=True, lenses=False)[DELTA]
    return bool((abs(gain) > 1e-15).any())


def _quickest(line: Ringlike, emittance: Emittance) -> Model:
    """A line's fast ring if that passes its check; else what tracks the line, or the fast ring."""
    model, emittances = setting(line).model, _checks.emittances(emittance)
    if isinstance(model, FastRing):
        return model
    if (key := ("fast", emittances)) not in model._measured:
        with _checks.collecting() as told:
            try:
                fast = fast_ring(line, emittances)
                cause = "" if fast.passed else told[-1]
            except ValueError as error:
                cause = str(error)
        model._measured[key] = cause or fast
    if isinstance(found := model._measured[key], str):
        _checks.warn(f"xtrack tracks this line, and not its fast ring: {found}")
        return with_quick_bends(model) if isinstance(model, Lattice) else model
    return found


class Matcher:
    """Draws stationary beams.

    Attributes:
        beam: The ring, in the coordinates of its linear optics with the lenses on.
        bunch: Its longitudinal distribution, or None if it coasts.
        spreads: The rms of the tune in each plane, from a short trial.
        lost: The share of that trial that was lost.
        turns: Of the ramp, and at most as many for the mixing.
    """

    def __init__(
        self,
        model: Model,
        emittance: Emittance,
        sigma_z: float | None = None,
        sigma_delta: float | None = None,
        delta: float = 0.0,
    ) -> None:
        bunched = _is_bunched(model, sigma_z, sigma_delta)
        try:
            self.beam = RingBeam(Setting(model, delta, bunched), emittance)
        except Unstable as error:
            raise Unstable(str(error).replace("rf=True", "a bunch")) from None
        self.bunch = Thermal(model, sigma_z, sigma_delta) if bunched else None
        on_momentum = RingBeam(Setting(model, 0.0, False), emittance) if bunched else self.beam
        self._sigma_delta = 0.0  # of a coasting beam
        if sigma_delta is not None and not bunched:
            self._sigma_delta = _checks.real("sigma_delta", sigma_delta, low=0, high=0.05)
        self._dimensions = 6 if bunched or self._sigma_delta else 4
        trial = on_momentum.state(gaussian(64, 4, 0))
        trial[DELTA] += self._sigma_delta * gaussian(64, 2, 1)[0]
        tunes = on_momentum.mean_advances(trial, 256)
        kept = tunes[:, np.isfinite(tunes).all(axis=0)]
        self.spreads = kept.std(axis=1) if kept.size else np.ones(2)
        self.lost, spread = 1 - kept.size / tunes.size, self.spreads.max()
        self.turns = int(np.clip(4 / spread, *_SETTLING)) if spread > 1e-9 else _SETTLING[0]
        if bunched:
            self.turns = max(self.turns, min(int(1 / self.beam.qs), 20_000))

    def draw(self, count: int, rng: np.random.Generator, mirrored: bool = False) -> Array:
        """``COORDINATES`` at the line's start, with NaN for those that are lost.

        If ``mirrored``, particle k + count/2 starts as particle k does with the opposite betatron
        motion. In a ring of that symmetry, the centroid of every slice then stays at rest.
        """
        if not mirrored:
            return self._settled(gaussian(count, self._dimensions, rng), rng)
        half = gaussian(-(-count // 2), self._dimensions, rng)
        return self._settled(np.hstack([half, np.vstack([-half[:4], half[4:]])]), rng, 2)[:, :count]

    def sample(self, groups: int, count: int, rng: np.random.Generator) -> Sample:
        """Groups of ``count`` each, which are drawn wider than the beam to show its tails too."""
        normal = np.hstack([gaussian(count, self._dimensions, rng) for _ in range(groups)])
        actions = (normal[0:4:2] ** 2 + normal[1:4:2] ** 2) / 2
        wider = -_WIDER * np.log1p(-np.expm1(-actions) * math.expm1(-_FARTHEST / _WIDER))
        normal[:4] *= np.repeat(np.sqrt(wider / np.maximum(actions, 1e-300)), 2, axis=0)
        weights = np.exp((1 / _WIDER - 1) * wider.sum(axis=0))
        if self.bunch:  # a fast ring checks itself on the beam proper, which the trial left out
            self.beam.mean_advances(self.beam.to_map(self._ramped(gaussian(64, 6, 0))), 8)
        wide = copy.copy(self)
        wide.beam = self.beam.unchecked()  # whose far orbits weigh next to nothing
        z = wide._settled(normal, rng)
        return Sample(z.reshape(6, groups, count), weights.reshape(groups, count))

    def _settled(self, normal: Array, rng: np.random.Generator, copies: int = 1) -> Array:
        """From unit Gaussians. The columns are ``copies`` equal parts, which are mixed alike."""
        z, count = self._ramped(normal), normal.shape[1]
        stops = np.sort(rng.integers(self.turns, size=_STOPS))
        group = np.tile(rng.permutation(count // copies) % _STOPS, copies)

        def job(rows: slice, tick: Tick) -> None:
            bunch, block = self.beam.model._launch(z[:, rows], self.beam.rf), z[:, rows]
            for k, step in enumerate(np.diff(stops, prepend=0).tolist()):
                bunch.advance(step)
                if (taken := group[rows] == k).any():
                    block[:, taken] = bunch.read()[:, taken]
                tick(step)

        self.beam._run(job, count, self.turns)
        return np.where(np.isfinite(self.beam.to_map(z)).all(axis=0), z, np.nan)

    def _ramped(self, normal: Array) -> Array:
        """A beam of the linear ring, into which the nonlinear kicks have been ramped."""
        beam, model = self.beam, self.beam.model
        z = np.zeros((6, normal.shape[1]))
        z[DELTA] = beam.delta + (self._sigma_delta * normal[4] if self._sigma_delta else 0)
        if isinstance(model, FastRing):
            basis, orbit = model._start.basis, model._start.orbit
            pzeta = to_pzeta(z[DELTA], model._reference.beta0[0])
            z[:4] = np.polynomial.polynomial.polyval(pzeta, orbit[:, :4])
            matrix = basis / np.sqrt(np.repeat(beam.emittances, 2))[:, None]
        else:
            z, matrix = beam.from_map(z), beam.matrix
        if self.bunch:
            z = self.bunch.centres(self.bunch.draw(normal[4:]))
        z[:4] += np.linalg.solve(matrix, normal[:4])
        return ramp(model, z, beam.rf, self.turns) if isinstance(model, FastRing) else z

    def growth(self, z: Array) -> tuple[float, float]:
        w = self.beam.to_map(z)
        if self.bunch:  # less what follows the synchrotron motion
            centres = self.bunch.centres((z - self.bunch.bucket.orbit[:, None])[DELTA:])
            w = self.beam.matrix @ (z - centres)[:4]
        gx, gy = (max(np.linalg.det(np.cov(w[k : k + 2], bias=True)), 0) ** 0.5 - 1 for k in (0, 2))
        return float(gx), float(gy)


def ramp(ring: FastRing, z: Array, rf: bool, turns: int) -> Array:
    """Track a fast ring's particles while its nonlinear kicks rise smoothly from nothing."""
    factors = np.sin(np.linspace(0, np.pi / 2, turns)) ** 2

    def job(rows: slice, tick: Tick) -> None:
        bunch = ring._launch(z[:, rows], rf)
        bunch.advance(turns, factors)
        z[:, rows] = bunch.read()
        tick(turns)

    run_blocks(job, z.shape[1], turns, block=ring._block, threaded=True)
    return z
