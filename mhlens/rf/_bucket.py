"""The RF bucket of a ring, and bunches matched to it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xobjects as xo
import xtrack as xt
from numpy.typing import ArrayLike
from scipy.constants import c as LIGHT

from .. import _checks
from .._checks import Array
from .._summary import Rows, Summary, if_known
from ..analysis import tune
from ..elements import MHCavity, peak_of
from ..forces import Force
from ..maps import Map
from . import _machine, _trapping
from ._bunch import Load, Matcher
from ._impedance import impedance_of
from ._machine import Machine
from ._shape import Binomial, Distribution, Gaussian, rounded
from ._survey import survey
from ._wave import SINE, TURN, Wave, as_force, played, total
from ._well import Well

if TYPE_CHECKING:
    from xwakes import Wake

_MAX_PARTICLES = 10**8
FULL = 0.999  # the share of a bucket's area that a bunch may fill
STRONG = 0.06  # the tune above which the smooth Hamiltonian is off by percents
_DISTRIBUTIONS: dict[str, Distribution] = {
    "gaussian": Gaussian(),
    "parabolic": Binomial(0.5),
    "binomial": Binomial(1.5),
}


class Bucket(Summary):
    """An RF bucket, from plain numbers or, with ``from_line``, from a ring.

    Its geometry is that of the smooth Hamiltonian with a constant slip factor, seen at the line's
    start; with no line, half a turn from the cavities. ``tracked`` gives the map's own answer.

    Area, height and tune agree with the pendulum's formulas to 0.1% for the PS Booster and the SPS,
    and area and height with xpart to 1%. The summed voltage is tabulated as cubics, true to 1e-10,
    in at most 4 million pieces. ``qs`` is NaN on a kink or a jump. A barrier has a smallest bunch,
    and no bunch that touches an unrounded edge is quite stationary. Among several wells, a bunch
    stays in the lowest if it fits.

    Args:
        circumference: The ring's length, in metres.
        slip_factor: ``alpha_c - 1/gamma^2``.
        p0c: The reference momentum, in eV.
        voltage: What multiplies the waveform, in volts: the peak of a sine or of a shape from
            ``mh.rf``, and otherwise see ``peak_voltage``. This and the next two may be lists,
            for several cavities.
        harmonic: The harmonic number.
        phase: In radians, as in ``xt.Cavity``: the sine's bucket is at zeta = 0 with 0 below
            transition, and with pi above.
        waveform: What each cavity plays, as in ``MHCavity``.
        mass0: The particle's rest energy, in eV.
        q0: Its charge, in elementary charges.
        energy_gain: Of the synchronous particle, in eV a turn.
        near: The bucket is the deepest within half an RF period of this zeta, in metres.
        outer: If False, it is the single well nearest to that zeta.

    Example:
        >>> ring = {"circumference": 40.0, "slip_factor": -0.5, "p0c": 5e8}
        >>> bucket = mh.rf.Bucket(**ring, voltage=1e3, harmonic=4)
        >>> print(round(bucket.length, 6), round(bucket.qs, 5))
        10.0 0.00116
    """

    method = "smooth"

    def __init__(
        self,
        *,
        circumference: float,
        slip_factor: float,
        p0c: float,
        voltage: ArrayLike,
        harmonic: ArrayLike,
        phase: ArrayLike = 0.0,
        waveform: Force = SINE,
        mass0: float = xt.PROTON_MASS_EV,
        q0: float = 1.0,
        energy_gain: float = 0.0,
        near: float = 0.0,
        outer: bool = True,
    ) -> None:
        length = _checks.length("circumference", circumference)
        _machine.require_slip(slip_factor := _checks.real("slip_factor", slip_factor))
        if not _checks.real("q0", q0):
            raise ValueError("q0 must not be 0")
        species = {"p0c": _checks.length("p0c", p0c), "mass0": _checks.length("mass0", mass0)}
        bare = Machine(xt.Particles(q0=q0, **species), length, -slip_factor * length)
        given = {"voltage": voltage, "harmonic": harmonic, "phase": phase}
        columns = [_checks.finite_array(name, values) for name, values in given.items()]
        if len({len(column) for column in columns} - {1}) > 1:
            raise ValueError("voltage, harmonic and phase must have equal lengths")
        if (abs(columns[2]) > TURN).any():
            _checks.warn("phase is in radians, and is past 2 pi")
        waves = [
            played(MHCavity(waveform, v * bare.per_volt, harmonic=h, phase=angle), h / length)
            for v, h, angle in np.broadcast(*columns)
            if v
        ]
        waves.append(_machine.steady(-_checks.real("energy_gain", energy_gain) * bare.per_ev))
        kicks = tuple(waves), (0.5,) * len(waves)
        self._find(Machine(bare.reference, length, bare.slip, *kicks), near, outer)

    @classmethod
    def from_line(
        cls, line: xt.Line, *, energy_gain: float = 0.0, near: float = 0.0, outer: bool = True
    ) -> "Bucket":
        """Find the bucket of a ring, as its cavities are now: ours, xtrack's or a segment map's.

        The slip factor is measured by twiss, at the momentum that keeps step with the RF. The
        line's own acceleration, mean radiation and tapering count. Any mix of ``MHCavity``,
        ``xt.Cavity``, ``RFMultipole`` and a nonlinear ``LineSegmentMap`` is read.

        Args:
            line: A ring with a reference particle. It is left as it is.
            energy_gain: Of the synchronous particle, in eV a turn, beyond the line's own.
            near: The bucket is the deepest within half an RF period of this zeta, in metres.
            outer: If False, it is the single well nearest to that zeta.

        Returns:
            The bucket, seen at the line's start.
        """
        bucket = cls.__new__(cls)
        bucket._find(survey(line, _checks.real("energy_gain", energy_gain)), near, outer)
        return bucket

    def _find(self, machine: Machine, near: float, outer: bool) -> None:
        self._machine = machine
        self._metres = metres = _machine.common_period(machine.waves) / TURN  # of zeta in a radian
        self._pzeta = metres / float(machine.slip)  # in a unit of phase step
        waves = [w._replace(gain=w.gain / self._pzeta, rate=w.rate * metres) for w in machine.waves]
        self._well = Well(waves, _checks.real("near", near) / metres, _checks.flag("outer", outer))
        cause = f"this voltage, at a slip factor of {self.slip_factor:.3g},"
        _machine.require_height(machine, self._well.height * abs(self._pzeta), cause)
        if self._well.strength > STRONG / 2 and machine.spread > 0.02:
            _checks.warn(
                "the RF is strong and its cavities are far apart, but they are taken as one kick"
            )

    @property
    def slip_factor(self) -> float:
        """At the synchronous momentum."""
        return self._machine.slip_factor

    @cached_property
    def peak_voltage(self) -> float:
        """The largest size of all the cavities' voltages together, in volts."""
        waves = [wave for wave in self._well.waves if wave.rate]  # without steady gains and losses
        kick = peak_of(as_force(waves), 0.0, TURN, 2.0)
        return kick * abs(self._pzeta) / self._machine.per_volt

    @property
    def qs(self) -> float:
        """The one-kick map's tune at the lowest point; NaN on a kink or jump, or if unstable."""
        self._well.warn_of_ripple()
        return self._well.qs

    @property
    def centre(self) -> float:
        """The zeta of the lowest stable point, or the middle of several that are equally low."""
        return float(self._at_rest(self._well.centre)[0])

    @property
    def centre_delta(self) -> float:
        """The delta there."""
        return float(self._at_rest(self._well.centre)[1])

    @property
    def stable_points(self) -> Array:
        """Their zeta, in rising order."""
        return self._at_rest(self._well.stable)[0]

    @property
    def unstable_points(self) -> Array:
        """Their zeta, on the separatrix and inside it; the middle of a flat stretch beyond it."""
        return self._at_rest(self._well.unstable)[0]

    @property
    def length(self) -> float:
        """The separatrix's span of zeta, in metres."""
        return (self._well.ends[1] - self._well.ends[0]) * self._metres

    @property
    def height(self) -> float:
        """Half the separatrix's span of delta."""
        _checks.warn(*self._doubts())
        return self._height

    @property
    def area_ev_s(self) -> float:
        """Inside the separatrix, in energy and time."""
        _checks.warn(*self._doubts())
        return self._well.area * self._ev_s

    @cached_property
    def map(self) -> Map:
        """The one-kick map. Its q is zeta in radians of the longest RF period."""
        return Map(as_force(self._well.waves, sum(self._well.walls) / 2))

    def separatrix(self, samples: int = 512) -> tuple[Array, Array]:
        """Trace the bucket's border, by the smooth Hamiltonian.

        Args:
            samples: About how many points, from 8 to 1e7.

        Returns:
            zeta, in metres, and delta along a closed curve.
        """
        well, half = self._well, _checks.integer("samples", samples, low=8, high=10**7) // 2
        x = well.ends[0] + np.ptp(well.ends) * np.sin(np.linspace(0, math.pi / 2, half)) ** 2
        x = np.union1d(x, well.bottom)
        v = well.speed(x, well.depth)
        v[[0, -1]] = 0
        return self._seen(np.append(x, x[-2::-1]), np.append(v, -v[-2::-1]))

    def contains(self, zeta: Any, delta: ArrayLike | None = None) -> Any:
        """Tell which points or particles are inside the separatrix.

        The other buckets of the ring do not count. Particles are taken in the order of their
        arrays, and a lost one is outside. A bucket off the harmonic is taken at their turn.

        Args:
            zeta: Positions at the line's start, in metres; or ``xt.Particles``.
            delta: Their momentum offsets; not needed with particles.

        Returns:
            True or False for each.
        """
        machine, well, alive = self._machine, self._well, True
        if isinstance(zeta, xt.Particles):
            particles = zeta.copy(_context=xo.context_default)
            z = np.array([particles.x, particles.px, particles.y, particles.py])
            alive, pzeta = particles.state > 0, particles.pzeta
            zeta = machine.without_betatron(z, particles.zeta, pzeta)
            zeta = zeta - machine.drift * particles.at_turn
        elif delta is None:
            raise TypeError("give zeta and delta, or xt.Particles")
        else:
            zeta, delta = _checks.floats("zeta", zeta), _checks.floats("delta", delta)
            with np.errstate(invalid="ignore"):
                pzeta = np.where(delta > -1, machine.to_pzeta(delta), np.nan)
        with np.errstate(invalid="ignore"):
            zeta, offset = machine.from_start(zeta, pzeta)
        x = zeta / self._metres
        between = alive & (x > well.ends[0]) & (x < well.ends[1])
        return (between & (abs(offset / self._pzeta) < well.speed(x, well.depth)))[()]

    def synchrotron_tune(
        self, amplitude: ArrayLike | None = None, *, method: str | None = None, turns: int = 10_000
    ) -> pd.DataFrame:
        """The tune of orbits that turn round at ``amplitude`` metres of zeta from the centre.

        Args:
            amplitude: In metres of either sign, at the cavities. By default 40 values up to the
                separatrix.
            method: "smooth" (quadrature) or "tracking" (``tune`` on ``map``). By default it is
                tracking above a tune of 0.06.
            turns: How long to follow each orbit, for tracking.

        Returns:
            A row per amplitude: amplitude, tune, error, area_ev_s (that the smooth orbit
            encloses), method, and status: "ok", "unconverged", or with NaN "outside",
            "zero_amplitude" or a reason of ``tune``'s.
        """
        well = self._well
        if method is None:
            method = "tracking" if well.strength > STRONG else "smooth"
        _checks.choice("method", method, ("smooth", "tracking"))
        if amplitude is None:
            amplitude = np.linspace(0, well.ends[1] - well.centre, 42)[1:-1] * self._metres
        amplitude = _checks.finite_array("amplitude", amplitude)
        x = well.centre + amplitude / self._metres
        inside = (x > well.ends[0]) & (x < well.ends[1])
        values, status = np.full((len(x), 3), np.nan), np.full(len(x), "outside", object)
        values[inside] = np.reshape([well.orbit(each) for each in x[inside]], (-1, 3))
        area, tunes, error = values.T
        status[inside] = np.where(error[inside] <= 1e-4 * tunes[inside], "ok", "unconverged")
        status[inside & np.isnan(tunes)] = "zero_amplitude"
        if method == "tracking":
            rows = np.flatnonzero(np.isfinite(tunes))
            q, p = x[rows], self.map.force(x[rows]) / 2
            tracked = tune(self.map, q, p, turns)
            tunes[rows], error[rows] = tracked["tune"], tracked["error"]
            status[rows] = tracked["status"]
            left = rows[~_trapping.stays(self.map, well.walls, q, p, int(turns))]
            values[left], status[left] = np.nan, "outside"
        table = {"amplitude": amplitude, "tune": tunes, "error": error}
        return pd.DataFrame(
            table | {"area_ev_s": area * self._ev_s, "method": method, "status": status}
        )

    def tracked(
        self, samples: int = 8192, turns: int | None = None, seed: int = 0
    ) -> _trapping.TrackedBucket:
        """Measure the area that stays in the bucket under ``map``, and the chaotic share.

        Sobol points are tracked, and those that never pass an unstable point are trapped. Unlike
        ``area_ev_s``, this holds for strong RF too.

        Args:
            samples: Orbits for the area, and as many for the chaotic share.
            turns: The horizon. By default 5000, or ten synchrotron periods if they are longer.
            seed: Of the scrambled Sobol points.

        Returns:
            The area and the chaotic share, each with its error.
        """
        return _trapping.trapped(self.map.force, self._well, samples, turns, seed, self._ev_s)

    def matched_bunch(
        self,
        num_particles: int,
        sigma_z: float | None = None,
        *,
        emittance_ev_s: float | None = None,
        area_ev_s: float | None = None,
        distribution: str = "gaussian",
        exponent: float | None = None,
        nemitt_x: float = 0.0,
        nemitt_y: float = 0.0,
        intensity: float | None = None,
        z_over_n: float | None = None,
        cutoff: float | None = None,
        wake: "Wake | None" = None,
        seed: int = 0,
    ) -> xt.Particles:
        """A stationary bunch at the line's start, each particle about its momentum's closed orbit.

        In a bucket of several wells, a bunch that fits in the lowest stays in that one. With an
        impedance it is matched in its own induced voltage too, and has its size there. If there is
        no such equilibrium, that is an error; whether one is stable is for ``landau_limit``.
        Above a synchrotron tune of 0.02, each particle is first tracked for a random number of
        turns, so that the bunch is stationary under the real kick.

        Args:
            num_particles: How many; at most 1e8.
            sigma_z: The rms of zeta, in metres.
            emittance_ev_s: In its place, ``4 pi`` times the rms time and the rms energy.
            area_ev_s: Or, for a binomial or parabolic bunch, its full area.
            distribution: "gaussian" is ``exp(-H/H0)`` less its value on the separatrix, and
                "binomial" is ``(1 - H/H0)^exponent``. "parabolic" has the exponent 1/2.
            exponent: Of the binomial; by default 3/2.
            nemitt_x: The normalised rms emittance, in metres, of a Gaussian matched to the optics.
            nemitt_y: The vertical one, in metres.
            intensity: The number of real particles, which sets the weights.
            z_over_n: A constant Im Z/n, in ohms: positive for an inductance, and negative for space
                charge. It needs ``intensity``.
            cutoff: The frequency at which it ends, in Hz.
            wake: In place of those two, a longitudinal wake of xwakes. One passage counts.
            seed: Of the random numbers.

        Returns:
            The particles, ready to track.
        """
        machine, metres = self._machine, self._metres
        count = _checks.integer("num_particles", num_particles, low=1, high=_MAX_PARTICLES)
        rng = np.random.default_rng(_checks.integer("seed", seed, high=2.0**64))
        family = _DISTRIBUTIONS[_checks.choice("distribution", distribution, _DISTRIBUTIONS)]
        if exponent is not None:
            if distribution != "binomial":
                raise ValueError('exponent is for distribution="binomial"')
            family = Binomial(_checks.real("exponent", exponent, low=0, high=100))
        emittances = {"nemitt_x": nemitt_x, "nemitt_y": nemitt_y}
        nemitt = np.array([_checks.real(name, e, low=0) for name, e in emittances.items()])
        if nemitt.any() and machine.twiss is None:
            raise ValueError("transverse emittances need a lattice: use Bucket.from_line")
        weight = 1.0 if intensity is None else _checks.positive("intensity", intensity) / count
        sizes = {"sigma_z": sigma_z, "emittance_ev_s": emittance_ev_s, "area_ev_s": area_ev_s}
        given = [name for name, value in sizes.items() if value is not None]
        if len(given) != 1:
            raise ValueError("give one of sigma_z, emittance_ev_s and area_ev_s")
        load = None
        if any(each is not None for each in (z_over_n, cutoff, wake)):
            if intensity is None:
                raise ValueError("a bunch in its own induced voltage needs its intensity")
            load = Load(impedance_of(machine, metres, z_over_n, cutoff, wake), intensity)

        def size(x: float, v: float) -> float:
            return 2 * TURN * x * v * self._ev_s if sigma_z is None else x * metres

        def seen(x: Array, v: Array) -> tuple[Array, Array]:
            zeta, pzeta = machine.to_start(x * metres, v * self._pzeta)
            return zeta / metres, pzeta / self._pzeta

        matcher = Matcher(self._well, family, load)
        if area_ev_s is None:
            wanted = _checks.positive(what := given[0], sizes[what])
            shape = matcher.of_size(size, what, wanted, seen)
        elif isinstance(family, Binomial):
            shape = matcher.of_area(self._bunch_area(area_ev_s))
        else:
            raise ValueError('a Gaussian has no full area: give distribution="binomial"')
        x, v = matcher.draw(shape, count, rng)
        rms = np.sqrt(nemitt / (machine["beta0"] * machine["gamma0"])).repeat(2)
        normal = rms[:, None] * rng.standard_normal((4, count))
        zeta, pzeta = machine.to_start(x * metres, v * self._pzeta)
        return machine.particles(zeta, pzeta, normal, weight=weight)

    def _bunch_area(self, area_ev_s: float) -> float:
        """A bunch's full area, checked and in phase and phase step."""
        area, largest = _checks.length("area_ev_s", area_ev_s), self._well.area * self._ev_s
        if not 1e-6 * largest <= area <= FULL * largest:
            raise ValueError(
                f"area_ev_s = {area:.4g} does not suit this bucket, which takes from "
                f"{rounded(1e-6 * largest, math.ceil)} to {rounded(FULL * largest, math.floor)}"
            )
        return area / self._ev_s

    def _playing(self, wave: Wave, near: float, accelerating: bool = True) -> "Bucket":
        """The same ring with one wave in place of its cavities', where the strongest is."""
        machine, bucket = self._machine, Bucket.__new__(Bucket)
        pairs = list(zip(machine.waves, machine.places, strict=True))
        strongest = max(range(len(pairs)), key=lambda i: abs(pairs[i][0].gain * pairs[i][0].rate))
        waves, places = zip(
            (wave, machine.place),
            *(p for p in pairs if accelerating and not p[0].rate),
            strict=True,
        )
        indices = machine.indices[strongest : strongest + 1]
        bucket._find(replace(machine, waves=waves, places=places, indices=indices), near, True)
        return bucket

    def _rows(self) -> Rows:
        rows = {
            "area_ev_s": f"{self._well.area * self._ev_s:.4g} eV s",
            "height": f"{self._height:.4g} in delta, to either side",
            "length": f"{self.length:.4g} m",
            "centre": f"{round(self.centre, 8) + 0:.4g} m",  # adding 0 drops the sign of -0.0
            "qs": if_known(self.qs, "{:.4g}") or "none: the centre is flat, kinked or unstable",
            "peak_voltage": f"{self.peak_voltage:.4g} V",
            "method": f"{self.method} Hamiltonian",
        }
        if doubts := self._doubts():
            rows["caution"] = "; ".join(doubts)
        return rows

    @property
    def _ev_s(self) -> float:
        """The eV s in a unit of area in phase and phase step."""
        machine = self._machine
        return abs(self._pzeta) / machine.per_ev * self._metres / (machine["beta0"] * LIGHT)

    @property
    def _height(self) -> float:
        return self._machine.half_span(self._well.height * abs(self._pzeta))

    def _seen(self, x: Any, v: Any) -> tuple[Any, Any]:
        """zeta and delta at the line's start."""
        zeta, pzeta = self._machine.to_start(x * self._metres, v * self._pzeta)
        return zeta, self._machine.to_delta(pzeta)

    def _at_rest(self, x: Any) -> tuple[Any, Any]:
        """The same of a fixed point, which has no kick even if the voltage jumps there."""
        return self._seen(x, total(self._well.waves, x) / 2)

    def _doubts(self) -> list[str]:
        machine, doubts = self._machine, []
        if self._well.strength > STRONG:
            doubts.append(
                f"at a synchrotron tune near {self._well.strength:.2g} the smooth Hamiltonian is "
                "only a guide: see tracked()"
            )
        if not machine.is_linear(self._well.height * abs(self._pzeta)):
            doubts.append(
                f"the bucket reaches delta = {self._height:.2g}, over which the slip factor is "
                "taken to be constant"
            )
        return doubts
