"""A ring with space charge, and an oracle for it: plain tracking with an anti-damper."""

import math

import numba
import numpy as np
import xfields as xf
import xtrack as xt
from scipy import constants

import mhlens as mh

CELLS, TUNES, BETA, EMITTANCE, SIGMA_Z = 8, (4.31, 4.22), 5.0, 1e-6, 1.0
SIGMA = math.sqrt(BETA * EMITTANCE)
SLICES = 24


def ring(space_charge, lens, qs=0.0, **options):
    """With these central tune shifts. The lens is a Gaussian one of the beam's size."""
    reference = xt.Particles(kinetic_energy0=160e6, mass0=xt.PROTON_MASS_EV)
    beta, gamma = reference.beta0[0], reference.gamma0[0]
    radius = constants.e / (4 * math.pi * constants.epsilon_0 * reference.mass0)
    density = -space_charge * 4 * math.pi * EMITTANCE * beta**2 * gamma**3 / (radius * CELLS)
    elements = [mh.MHRoundLens(mh.GaussianBeam(1.0), SIGMA, -4 * math.pi * lens / BETA)]
    for _ in range(CELLS):
        number = density * math.sqrt(2 * math.pi) * SIGMA_Z
        profile = xf.LongitudinalProfileQGaussian(number_of_particles=number, sigma_z=SIGMA_Z)
        sizes = {"sigma_x": SIGMA, "sigma_y": SIGMA}
        motion = {"qs": qs / CELLS, "bets": 1e3} if qs else {}
        qx, qy = (each / CELLS for each in TUNES)
        elements += [
            xf.SpaceChargeBiGaussian(length=1.0, longitudinal_profile=profile, **sizes, **options),
            xt.LineSegmentMap(qx=qx, qy=qy, betx=BETA, bety=BETA, **motion),
        ]
    return xt.Line(elements, particle_ref=reference)


def centroids(particles, space_charge, lens, qs, dq, turns):
    """The centroid's amplitude on each turn, in rms sizes, under the coherent tune shift dq."""
    x = (particles.x - 1j * BETA * particles.px) / SIGMA
    y = (particles.y - 1j * BETA * particles.py) / SIGMA
    z = (particles.zeta + 1e3j * particles.delta) / SIGMA_Z
    x, y, z = np.r_[x, -x] + 0.003, np.r_[y, -y], np.r_[z, z]
    feedback = np.exp(2j * math.pi * np.conj(dq)) - 1
    return _track(x, y, z, space_charge, lens, qs, feedback, turns)


@numba.njit(fastmath=True)
def _kick(x, y, i, centre, shift):
    u, v = x[i].real - centre, y[i].real
    half = (u * u + v * v) / 2 + 1e-9
    factor = 4j * math.pi * shift * (1 - math.exp(-half)) / half
    x[i] += factor * u
    y[i] += factor * v


@numba.njit(fastmath=True)
def _track(x, y, z, space_charge, lens, qs, feedback, turns):
    record = np.empty(turns)
    along_x, along_y = np.exp(2j * math.pi * np.array(TUNES) / CELLS)
    for turn in range(turns):
        slices = ((z.real / 8 + 0.5) * SLICES).astype(np.int64).clip(0, SLICES - 1)
        shifts = space_charge / CELLS * np.exp(-(z.real**2) / 2)
        counts = np.bincount(slices, minlength=SLICES) + 1e-9
        for i in range(len(x)):
            _kick(x, y, i, 0.0, lens)
        for _ in range(CELLS):
            centres = np.bincount(slices, x.real.copy(), SLICES) / counts
            for i in range(len(x)):
                _kick(x, y, i, centres[slices[i]], shifts[i])
                x[i] *= along_x
                y[i] *= along_y
        z *= np.exp(2j * math.pi * qs)
        record[turn] = abs(x.mean())
        x += feedback * x.mean()
    return record
