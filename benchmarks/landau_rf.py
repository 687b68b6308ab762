"""Check longitudinal Landau damping against BLonD's tracking, and time both.

    pip install ".[benchmarks]" && python benchmarks/landau_rf.py [--residues] [--particles N]

The ring is like the SPS at 450 GeV/c, but has a synchrotron tune of 0.03, so that tracking needs a
fifth of the turns. The bunch fills 3/16 of a sine's bucket, and the cutoff is at 20 RF frequencies.
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterator

import numba
import numpy as np
from blond.beam.beam import Beam, Proton
from blond.beam.profile import CutOptions, Profile
from blond.impedances.impedance import InducedVoltageFreq, TotalInducedVoltage
from blond.impedances.impedance_sources import InputTable
from blond.input_parameters.rf_parameters import RFStation
from blond.input_parameters.ring import Ring
from blond.trackers.tracker import RingAndRFTracker
from scipy.constants import c
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, RectBivariateSpline
from timing import Row, agree, print_table

import mhlens as mh
from mhlens.rf._limit import case_of
from mhlens.rf._orbits import orbits_of
from mhlens.rf._threshold import Damping

LENGTH, SLIP, P0C, HARMONIC, PEAK = 6911.5, 3.1e-3, 450e9, 4620, 1.8e8
GAMMA = math.hypot(1, P0C / Proton().mass)
SPEED = c * math.sqrt(1 - GAMMA**-2)
FREQUENCY = HARMONIC * SPEED / LENGTH
IMPEDANCE = {"z_over_n": 1.0, "cutoff": 20 * FREQUENCY}
KICK = 0.005  # radians of RF phase
RING = 32  # particles on one orbit
WAVEFORMS = {
    "sine": [1],
    "three odd harmonics": [1, 0, 1 / 3, 0, 1 / 5],
    "flat bottom": [1, -0.5],
}


def voltages(amplitudes: list[float]) -> np.ndarray:
    """Each harmonic's, so that their sum has the peak voltage and a bucket above transition."""
    return -PEAK * np.array(amplitudes) / mh.MHCavity(mh.Harmonics(amplitudes), 1).peak_voltage


def bucket_of(amplitudes: list[float]) -> mh.rf.Bucket:
    ring = {"circumference": LENGTH, "slip_factor": SLIP, "p0c": P0C, "harmonic": HARMONIC}
    return mh.rf.Bucket(**ring, voltage=1, waveform=mh.Harmonics(voltages(amplitudes)))


AREA = bucket_of([1]).area_ev_s * 3 / 16


def quiet_bunch(bucket: mh.rf.Bucket, intensity: float, count: int) -> tuple[np.ndarray, ...]:
    """Time and energy of a matched bunch, in rings of evenly spaced particles.

    The centroid of 100,000 random particles would wander by a third of the kick.
    """
    bunch = Damping(case_of(bucket, AREA, **IMPEDANCE, wake=None, exponent=2)).at(intensity).bunch
    orbits = orbits_of(bunch.well, bunch.h0, 2, 256, 64)
    amplitude, angles = np.sqrt(orbits.level), np.linspace(-0.2, math.pi + 0.2, 64)
    rows = zip(np.cos(orbits.angle)[:, ::-1], orbits.x[:, ::-1], strict=True)
    x = RectBivariateSpline(amplitude, angles, [CubicSpline(*row)(np.cos(angles)) for row in rows])
    inside = cumulative_trapezoid((1 - orbits.level) ** 2 / orbits.frequency, orbits.level, initial=0)
    rings = np.arange(count // RING)
    level = np.interp((rings + 0.5) / len(rings), inside / inside[-1], orbits.level).repeat(RING)
    angle = 2 * math.pi * ((np.arange(RING) + rings[:, None] * 0.618034).ravel() / RING % 1 - 0.5)
    frequency = np.interp(level, orbits.level, orbits.frequency)
    step = np.sign(angle) * frequency * x.ev(level**0.5, abs(angle), dy=1)
    phase = x.ev(level**0.5, abs(angle)) + step / 2  # at the cavities, where BLonD's turn starts
    return -phase / (2 * math.pi * FREQUENCY), step * bucket._pzeta * P0C * SPEED / c


def tracked_residue(
    amplitudes: list[float], intensity: float, turns: int, count: int
) -> tuple[float, float]:
    """The centroid's amplitude in the last sixth of the turns over the kick; and BLonD's time."""
    late, energy = quiet_bunch(bucket_of(amplitudes), intensity, count)
    start = time.process_time()
    period, present = 1 / FREQUENCY, np.flatnonzero(amplitudes)
    ring = Ring(LENGTH, SLIP + GAMMA**-2, P0C, Proton(), turns + 1)
    rf = RFStation(
        ring,
        (HARMONIC * (present + 1)).tolist(),
        voltages(amplitudes)[present].tolist(),
        [0.0] * len(present),
        n_rf=len(present),
    )
    beam = Beam(ring, len(late), intensity)
    beam.dt[:], beam.dE[:] = late + KICK * period / (2 * math.pi), energy
    profile = Profile(beam, CutOptions(-period / 2, period / 2, 512))
    frequencies = np.array([0, 1, 1 + 1e-9, 1e3]) * IMPEDANCE["cutoff"]
    ohms = IMPEDANCE["z_over_n"] * frequencies * [1, 1, 0, 0] * LENGTH / SPEED
    table = InputTable(frequencies, 0 * ohms, ohms)
    source = InducedVoltageFreq(beam, profile, [table], frequency_resolution=FREQUENCY / 9)
    induced = TotalInducedVoltage(beam, profile, [source])
    tracker = RingAndRFTracker(
        rf, beam, interpolation=True, profile=profile, total_induced_voltage=induced
    )
    centroid = np.empty(turns)
    for turn in range(turns):
        profile.track()
        induced.induced_voltage_sum()
        tracker.track()
        centroid[turn] = beam.dt.mean()
    last = centroid[-turns // 6 :] * 2 * math.pi / period / KICK
    amplitude = math.sqrt(2 * np.cov(last, aweights=np.hanning(len(last)), ddof=0))
    return amplitude, time.process_time() - start


def residues(count: int) -> Iterator[Row]:
    """What is left of a kick, at multiples of each waveform's limit."""
    multiples = {"sine": (8, 20), "three odd harmonics": (5,), "flat bottom": (0.7, 1.2)}
    for name, amplitudes in WAVEFORMS.items():
        limit = mh.rf.landau_limit(bucket_of(amplitudes), AREA, **IMPEDANCE)
        for multiple in multiples[name]:
            ours = limit.residue(multiple * limit.intensity)
            theirs, _ = tracked_residue(amplitudes, multiple * limit.intensity, limit.turns, count)
            work = f"a kick's residue: {name}, at {multiple} times its limit"
            yield Row(work, "BLonD", f"{ours:.3f}", f"{theirs:.3f}", f"{ours - theirs:+.3f}")


def one_limit(count: int) -> Row:
    """Tracking is given a bracket of a factor 2, and halves it four times: to about 2%."""
    amplitudes = WAVEFORMS["flat bottom"]
    bucket = bucket_of(amplitudes)
    ours, limit = math.inf, mh.rf.landau_limit(bucket, AREA, **IMPEDANCE)
    for _ in range(3):
        start = time.process_time()
        mh.rf.landau_limit(bucket, AREA, **IMPEDANCE)
        ours = min(ours, time.process_time() - start)
    tracked_residue(amplitudes, limit.intensity, 12, 64)  # BLonD compiles its kernels
    theirs, low, high = 0.0, 0.65 * limit.intensity, 1.3 * limit.intensity
    for _ in range(4):
        middle = math.sqrt(low * high)
        residue, seconds = tracked_residue(amplitudes, middle, limit.turns, count)
        low, high = (middle, high) if residue < 0.1 else (low, middle)
        theirs += seconds
    found = math.sqrt(low * high)
    agree(abs(found / limit.intensity - 1) < 0.1, f"{limit.intensity:.3g} and {found:.3g}")
    return Row("one limit", "BLonD", f"{ours:.3g} s", f"{theirs:.3g} s", f"{theirs / ours:.0f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--residues", action="store_true", help="compare residues, not times")
    parser.add_argument("--particles", type=int, default=2**17, help="for BLonD (default: 131072)")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="blond")
    mh.set_threads(1)
    numba.set_num_threads(1)  # BLonD's, unless its C++ library has been compiled
    print_table(residues(args.particles) if args.residues else [one_limit(args.particles)])


if __name__ == "__main__":
    main()
