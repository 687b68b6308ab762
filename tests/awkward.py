"""Rings as users bring them. Each has the optics of `small_ring`, for a single particle."""

import math

import numpy as np
import xfields as xf
import xtrack as xt

ELECTRON = {"mass0": xt.ELECTRON_MASS_EV, "q0": -1}


def small_ring(*extra, voltage=2e4, harmonic=4, phase=0.0, **particle):
    """Eight thin FODO cells with a cavity at their end, and `extra` elements before it."""
    elements = {}
    for half in range(16):
        elements[f"q{half}"] = xt.Multipole(knl=[0, (0.19, -0.1976)[half % 2]])
        elements[f"a{half}"] = xt.Drift(length=2.5)
        elements[f"b{half}"] = xt.Multipole(knl=[math.pi / 8], hxl=math.pi / 8, length=2)
        elements[f"c{half}"] = xt.Drift(length=2.5)
    elements |= {f"extra{k}": element for k, element in enumerate(extra)}
    elements["rf"] = xt.Cavity(voltage=voltage, harmonic=harmonic, phase=phase)
    return xt.Line(elements, particle_ref=xt.Particles(**{"p0c": 5e8} | particle))


class Feedback:
    """Pulls the centroid back, so that each particle feels all the others."""

    def track(self, particles):
        particles.py -= 0.1 * particles.py.mean()


def space_charge(**options):
    profile = xf.LongitudinalProfileQGaussian(number_of_particles=1e11, sigma_z=1.0)
    return xf.SpaceChargeBiGaussian(
        length=1.0, longitudinal_profile=profile, sigma_x=3e-3, sigma_y=3e-3, **options
    )


def resonator(kind="dipolar_y", r=1e8, **slicing):
    import xwakes as xw

    element = xw.WakeResonator(kind=kind, r=r, q=1, f_r=1e8)
    element.configure_for_tracking(**{"zeta_range": (-0.7, 1.1), "num_slices": 11} | slicing)
    return element


def radiating(model="mean", p0c=2e8, tapered=False):
    line = small_ring(voltage=1e5, harmonic=40, phase=math.pi, p0c=p0c, **ELECTRON)
    line.configure_radiation(model)
    if tapered:
        line.compensate_radiation_energy_loss(verbose=False)
    return line


def replicated():
    line = small_ring()
    twice = line.replicate("a").replicate("b")
    twice.particle_ref = line.particle_ref
    return twice


def optimized():
    line = small_ring()
    line.build_tracker()
    line.optimize_for_tracking(compile=False, verbose=False)
    return line


def changed(change):
    def make():
        change(line := small_ring())
        return line

    return make


def frozen(line):
    line.freeze_vars([*xt.Particles.part_energy_varnames(), "zeta"])


def watched():
    monitor = xt.ParticlesMonitor(start_at_turn=0, stop_at_turn=9, num_particles=4)
    exciter = xt.Exciter(samples=np.ones(9), sampling_frequency=1e3, frev=1e6, ksl=[1e-4])
    return small_ring(monitor, exciter)


def with_wake_and_damper():
    damper = xf.TransverseDamper(0.1, 0.1, zeta_range=(-1, 1), num_slices=5)
    return small_ring(resonator(), damper)


# What makes each, and what the warning must name.
LINES = {
    "plain": (small_ring, None),
    "mean radiation": (radiating, "radiation"),
    "quantum radiation": (lambda: radiating("quantum"), "radiation"),
    "tapered": (lambda: radiating(p0c=1e9, tapered=True), "radiation"),
    "accelerating": (lambda: small_ring(xt.ReferenceEnergyIncrease(Delta_p0c=1e3)), "acceleration"),
    "feedback": (lambda: small_ring(Feedback()), "collective.*extra0"),
    "space charge": (lambda: small_ring(space_charge(update_on_track=True)), "collective.*extra0"),
    "wake and damper": (with_wake_and_damper, "collective.*extra0.*extra1"),
    "crab cavity": (lambda: small_ring(xt.CrabCavity(crab_voltage=1e2, frequency=4e8)), None),
    "monitor and exciter": (watched, "turn to turn.*extra1"),
    "replicas": (replicated, None),
    "optimized": (optimized, None),
    "sliced": (changed(lambda line: line.cut_at_s([1.3, 7.1], with_progress=False)), None),
    "frozen": (changed(frozen), None),
    "twiss defaults": (
        changed(lambda line: line.twiss_default.update(num_turns=2, delta0=0.01)),
        None,
    ),
    "far bucket": (lambda: small_ring(phase=1.4), None),
}
