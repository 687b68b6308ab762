"""Check longitudinal Landau damping against BLonD's tracking, and time both.

    pip install ".[benchmarks]" && blond-compile --optimize && python benchmarks/landau_rf.py

The ring is like the SPS at 450 GeV/c and 7 MV. The bunch fills 3/16 of a sine's bucket, and the
cutoff is at 20 RF frequencies. Tracking can take a short cut: 180 MV gives the same limit over the
voltage, in a fifth of the turns. With --residues, what is left of a kick is compared instead.
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterator

import numba
import numpy as np
import xwakes
from blond.beam.beam import Beam, Proton
from blond.beam.profile import CutOptions, Profile
from blond.impedances.impedance import InducedVoltageFreq, TotalInducedVoltage
from blond.impedances.impedance_sources import InputTable, Resonators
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

LENGTH, SLIP, P0C, HARMONIC = 6911.5, 3.1e-3, 450e9, 4620
REAL, SHORT_CUT = 7e6, 1.8e8  # peak voltages
GAMMA = math.hypot(1, P0C / Proton().mass)
SPEED = c * math.sqrt(1 - GAMMA**-2)
FREQUENCY = HARMONIC * SPEED / LENGTH
OHMS, CUTOFF = 1.0, 20 * FREQUENCY
RESONATOR = {"r": 9.2e4, "q": 1.0, "f_r": CUTOFF}  # of the same Im Z/n
RING = 32  # particles on one orbit


class System:
    """The ring with a sum of harmonics of a given peak voltage, above transition."""

    def __init__(self, amplitudes: list[float], peak: float, resonator: bool = False) -> None:
        unit = mh.MHCavity(mh.Harmonics(amplitudes), 1).peak_voltage
        self.voltages = -peak / unit * np.array(amplitudes)
        ring = {"circumference": LENGTH, "slip_factor": SLIP, "p0c": P0C, "harmonic": HARMONIC}
        self.bucket = mh.rf.Bucket(**ring, voltage=1, waveform=mh.Harmonics(self.voltages))
        self.area = mh.rf.Bucket(**ring, voltage=-peak).area_ev_s * 3 / 16
        if resonator:
            wake = xwakes.WakeResonator(kind="longitudinal", **RESONATOR)
            self.impedance = {"z_over_n": None, "cutoff": None, "wake": wake}
            self.in_blond = Resonators(RESONATOR["r"], RESONATOR["f_r"], RESONATOR["q"])
        else:
            self.impedance = {"z_over_n": OHMS, "cutoff": CUTOFF, "wake": None}
            frequencies = np.array([0, 1, 1 + 1e-9, 1e3]) * CUTOFF
            ohms = OHMS * frequencies * [1, 1, 0, 0] * LENGTH / SPEED
            self.in_blond = InputTable(frequencies, 0 * ohms, ohms)

    def limit(self) -> mh.rf.LandauLimit:
        return mh.rf.landau_limit(self.bucket, self.area, **self.impedance)


def quiet_bunch(system: System, intensity: float, count: int) -> tuple[np.ndarray, ...]:
    """Time and energy of a matched bunch, in rings of evenly spaced particles.

    The centroid of 100,000 random particles would wander by half of a small kick.
    """
    case = case_of(system.bucket, system.area, **system.impedance, exponent=2)
    bunch = Damping(case).at(intensity).bunch
    orbits = orbits_of(bunch.well, bunch.h0, 2, 256, 64)
    amplitude, angles = np.sqrt(orbits.level), np.linspace(-0.2, math.pi + 0.2, 64)
    rows = zip(np.cos(orbits.angle)[:, ::-1], orbits.x[:, ::-1], strict=True)
    x = RectBivariateSpline(amplitude, angles, [CubicSpline(*row)(np.cos(angles)) for row in rows])
    inside = cumulative_trapezoid(
        (1 - orbits.level) ** 2 / orbits.frequency, orbits.level, initial=0
    )
    rings = np.arange(count // RING)
    level = np.interp((rings + 0.5) / len(rings), inside / inside[-1], orbits.level).repeat(RING)
    angle = 2 * math.pi * ((np.arange(RING) + rings[:, None] * 0.618034).ravel() / RING % 1 - 0.5)
    frequency = np.interp(level, orbits.level, orbits.frequency)
    step = np.sign(angle) * frequency * x.ev(level**0.5, abs(angle), dy=1)
    phase = x.ev(level**0.5, abs(angle)) + step / 2  # at the cavities, where BLonD's turn starts
    return -phase / (2 * math.pi * FREQUENCY), step * system.bucket._pzeta * P0C * SPEED / c


def tracked_residue(
    system: System, intensity: float, turns: int, count: int, kick: float = 0.005
) -> tuple[float, float]:
    """The centroid's amplitude in the last sixth of the turns over the kick; and BLonD's time."""
    late, energy = quiet_bunch(system, intensity, count)
    start = time.process_time()
    period, present = 1 / FREQUENCY, np.flatnonzero(system.voltages)
    ring = Ring(LENGTH, SLIP + GAMMA**-2, P0C, Proton(), turns + 1)
    rf = RFStation(
        ring,
        (HARMONIC * (present + 1)).tolist(),
        system.voltages[present].tolist(),
        [0.0] * len(present),
        n_rf=len(present),
    )
    beam = Beam(ring, len(late), intensity)
    beam.dt[:], beam.dE[:] = late + kick * period / (2 * math.pi), energy
    profile = Profile(beam, CutOptions(-period / 2, period / 2, 512))
    source = InducedVoltageFreq(
        beam, profile, [system.in_blond], frequency_resolution=FREQUENCY / 9
    )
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
    last = centroid[-turns // 6 :] * 2 * math.pi / period / kick
    amplitude = math.sqrt(2 * np.cov(last, aweights=np.hanning(len(last)), ddof=0))
    return amplitude, time.process_time() - start


def residues() -> Iterator[Row]:
    """At multiples of each limit.

    BLonD's noise grows with the intensity, to 0.002 rad in a flat bunch. A kick must stand clear of
    it, but a large one leaves less than linear theory says.
    """
    odd = System([1, 0, 1 / 3, 0, 0.2], SHORT_CUT)
    cases = [
        ("a sine", System([1], SHORT_CUT), (3, 8, 20), 0.005, 2**16),
        ("a sine and a resonator", System([1], SHORT_CUT, resonator=True), (4, 10), 0.005, 2**16),
        ("three odd harmonics", odd, (3,), 0.015, 2**16),
        ("three odd harmonics", odd, (5,), 0.005, 2**16),
        ("a lengthened bunch", System([1, -0.25], SHORT_CUT), (0.6, 1.3), 0.004, 2**17),
        ("a flat bottom", System([1, -0.5], SHORT_CUT), (0.7, 1.25), 0.03, 2**17),
    ]
    for name, system, multiples, kick, count in cases:
        limit = system.limit()
        for multiple in multiples:
            ours = limit.residue(intensity := multiple * limit.intensity)
            theirs, _ = tracked_residue(system, intensity, limit.turns, count, kick)
            work = f"{name}, {multiple} times the limit, {kick} rad"
            yield Row(work, "BLonD", f"{ours:.3f}", f"{theirs:.3f}", f"{ours - theirs:+.3f}")


def one_limit(peak: float) -> Row:
    """Tracking cannot see a sine's threshold, so it finds where a tenth of a kick remains.

    It is given a bracket of a factor 4, and halves it six times, to 2%.
    """
    system, ours = System([1], peak), math.inf
    for _ in range(5):
        start, limit = time.process_time(), system.limit()
        ours = min(ours, time.process_time() - start)
    tracked_residue(system, limit.intensity, 24, 1024)  # to warm it
    theirs, low, high = 0.0, 1.5 * limit.intensity, 6 * limit.intensity
    for _ in range(6):
        middle = math.sqrt(low * high)
        residue, seconds = tracked_residue(system, middle, limit.turns, 2**16)
        low, high = (middle, high) if residue < 0.1 else (low, middle)
        theirs += seconds
    expected = limit.residue(math.sqrt(low * high))
    agree(abs(expected - 0.1) < 0.015, f"where BLonD leaves a tenth of a kick, we leave {expected}")
    work = f"a limit at {peak / 1e6:g} MV"
    return Row(work, "BLonD", f"{ours:.3g} s", f"{theirs:.3g} s", f"{theirs / ours:.0f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--residues", action="store_true", help="compare residues, not times")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="blond")
    mh.set_threads(1)
    numba.set_num_threads(1)  # BLonD's, unless its C++ library has been compiled
    print_table(residues() if args.residues else map(one_limit, (SHORT_CUT, REAL)))


if __name__ == "__main__":
    main()
