"""A case for each step of the fast ring, and the small rings in which they are tried."""

import numpy as np
import xfields as xf
import xtrack as xt
from awkward import small_ring

import mhlens as mh

EMITTANCE = 1e-8
SIZES = np.array([3e-4, 3e-5, 3e-4, 3e-5, 1e-4, 0.05])[:, None]


def ring(*extra, **options):
    """The small ring, away from the integer, with the extra elements where there is dispersion."""
    line = small_ring(*extra, **options)
    for half in range(0, 16, 2):
        line[f"q{half}"].knl[1] *= 1.08
    return line


def beam(line, count=16, size=1.0):
    z = size * SIZES * np.random.default_rng(0).normal(size=(6, count))
    names = "x", "px", "y", "py", "delta", "zeta"
    return line.build_particles(**dict(zip(names, z, strict=True)), mode="set")


def ends(line, turns, fast=None, **options):
    theirs, ours = beam(line, **options), beam(line, **options)
    line.track(theirs, num_turns=turns)
    (fast or mh.fast_ring(line, EMITTANCE)).track(ours, turns)
    return ours, theirs


def fringed(*extra):
    """Short bends of a large angle, whose own terms of the second order matter."""
    bend = {"length": 0.3, "angle": 0.3, "edge_entry_model": "full", "edge_exit_model": "full"}
    turn = xt.LineSegmentMap(qx=0.2, qy=0.22, betx=1.0, bety=1.0)
    parts = [xt.Bend(**bend), *extra, turn, xt.Bend(**bend)]
    return xt.Line(parts, particle_ref=xt.Particles(p0c=1e9))


def space_charge(sigma_x=2e-4, sigma_y=3e-4, particles=2e6, q=1.0, z_max=1e10, **options):
    profile = xf.LongitudinalProfileQGaussian(
        number_of_particles=particles, sigma_z=0.06, z0=0.01, q_parameter=q, z_max=z_max
    )
    return xf.SpaceChargeBiGaussian(
        length=1.0, longitudinal_profile=profile, sigma_x=sigma_x, sigma_y=sigma_y, **options
    )


def beam_beam(xx=9e-8, xy=0.0, yy=4e-8, **options):
    sizes = {"other_beam_Sigma_11": xx, "other_beam_Sigma_33": yy}
    other = {"other_beam_q0": -1, "other_beam_beta0": 0.8, "other_beam_num_particles": 3e7}
    element = xf.BeamBeamBiGaussian2D(**sizes, **other, **options)
    element.other_beam_Sigma_13 = xy  # which its constructor refuses
    return element


def segment(**longitudinal):
    if "qs" not in longitudinal:
        longitudinal |= {"momentum_compaction_factor": 0.9, "length": 100.0}
    optics = {"qx": 0.31, "qy": 0.18, "betx": 10.0, "bety": 8.0, "dqx": 3.0, "dx": 1.0}
    return xt.LineSegmentMap(**optics, det_xx=1e5, det_xy=-5e4, det_yx=-5e4, **longitudinal)


MOVED = {"shift_x": 2e-4, "shift_y": -1e-4, "rot_s_rad": 0.3}
SMALL = {"scale": 5e-4, "strength": 0.005}
# Each goes into `ring`, where its effect is compared with xtrack's.
KICKS = {
    "sextupole": lambda: xt.Multipole(knl=[0, 0, 3.0]),
    "moved multipole": lambda: xt.Multipole(knl=[1e-5, 0, 1.0, 1e4, 1e7], ksl=[0, 0, 1.0], **MOVED),
    "relative errors": lambda: xt.Multipole(
        knl=[0, 0, 2.0], knl_rel=[0, 1e-3, 0, 1e4], main_order=2
    ),
    "thick sextupole": lambda: xt.Sextupole(length=0.3, k2=10.0),
    "thick octupole": lambda: xt.Octupole(length=0.3, k3=1e5, num_multipole_kicks=3, shift_x=1e-4),
    "combined bend": lambda: xt.Bend(length=1.0, angle=0.1, k1=0.002, k2=3.0),
    "lens": lambda: mh.MHLens(
        mh.Trapezoid(0.3), "y", offset=1e-4, centre=0.2, linear_slope=0.1, **SMALL
    ),
    "rolled lens": lambda: mh.MHLens(mh.SquareWave(1.0), **SMALL, **MOVED),
    "vacuum Suris": lambda: mh.MHLens(mh.Suris(0.01), "y", 1e-3, 0.3, vacuum=True),
    "vacuum Delta": lambda: mh.MHLens(mh.Trapezoid(0.9), "x", 2e-3, 0.03, vacuum=True, **MOVED),
    "vacuum waves": lambda: mh.MHLens(mh.Harmonics([1, 0.1], [0.2]), "x", 2e-3, 0.005, vacuum=True),
    "round lens": lambda: mh.MHRoundLens(mh.McMillan(1.0), offset_x=1e-4, **SMALL, **MOVED),
    "Gaussian lens": lambda: mh.MHRoundLens(mh.GaussianBeam(1.0), linear_slope=0.3, **SMALL),
    "NonLinearLens": lambda: xt.NonLinearLens(knll=3e-8, cnll=4e-3, rot_s_rad=0.2),
    "Elens": lambda: xt.Elens(
        current=3e-3, inner_radius=2e-4, outer_radius=6e-4, elens_length=1, voltage=1e4
    ),
    "wire": lambda: xt.Wire(
        L_phy=0.01,  # so short that its ends matter
        L_int=0.014,
        current=20.0,
        xma=2e-3,
        yma=-1e-3,
        post_subtract_px=4e-6,
        post_subtract_py=-2e-6,
        **MOVED,
    ),
    "thick cavity": lambda: xt.Cavity(length=0.5, voltage=3e4, harmonic=12, phase=0.1),
    "our cavity": lambda: mh.MHCavity(mh.Harmonics([1, 0.3]), 3e4, harmonic=40, phase=0.1),
    "our map's cavity": lambda: mh.MHCavity(mh.rf.suris(0.05), -3e4, harmonic=40),
    "sextupole further on": lambda: xt.Multipole(knl=[0, 0, 3.0], shift_s=2.0),
    "lens further on": lambda: mh.MHRoundLens(mh.McMillan(1.0), **SMALL, shift_s=-2.0),
    "space charge": lambda: space_charge(mean_x=1e-4, mean_y=-5e-5),
    "round space charge": lambda: space_charge(2e-4, 2e-4, q=0.6),
    "flat space charge": lambda: space_charge(6e-4, 3e-5, q=1.3, z_max=0.05),
    "beam-beam": lambda: beam_beam(xy=2e-8, ref_shift_x=1e-4, scale_strength=0.7, **MOVED),
    "distant beam": lambda: beam_beam(other_beam_shift_y=1.5e-3, post_subtract_py=1e-8),
    "skew quadrupole": lambda: xt.Multipole(ksl=[1e-5, 0.01], knl=[0, 0, 2.0]),
}


APERTURES = [
    xt.LimitEllipse(a=8e-4, b=5e-4, shift_x=1e-4, rot_s_rad=0.4),
    xt.LimitRect(min_x=-6e-4, max_x=9e-4, max_y=5e-4),
    xt.LimitRectEllipse(max_x=7e-4, max_y=5e-4, a=9e-4, b=6e-4),
    xt.LimitRacetrack(min_x=-8e-4, max_x=9e-4, min_y=-5e-4, max_y=6e-4, a=4e-4, b=3e-4),
    xt.LimitRect(min_x=-6e-4, max_x=6e-4, min_y=-5e-4, max_y=5e-4, shift_s=4.0),
    xt.LimitPolygon([9e-4, 0, -8e-4, -1e-4, 4e-4], [0, 7e-4, 1e-4, -6e-4, -3e-4]),
]


RF = {"voltage_rf": 1e5, "frequency_rf": 4e8}
ONE_TURN_MAPS = {
    "fixed tune": lambda: [segment(qs=0.01, bets=100.0)],
    "several buckets": lambda: [segment(qs=0.01, bets=100.0, bucket_length=3e-10)],
    "nonlinear": lambda: [segment(longitudinal_mode="nonlinear", phase_rf=np.pi, **RF)],
    "fixed RF": lambda: [segment(longitudinal_mode="linear_fixed_rf", **RF)],
    "two sextupoles": lambda: [
        *(xt.Multipole(knl=[0, 0, k2l]) for k2l in (10.0, 20.0)),
        xt.LineSegmentMap(qx=0.31, qy=0.18, betx=10.0, bety=8.0),
    ],
    "ours": lambda: [segment(longitudinal_mode="frozen"), mh.MHRotation(0.02, 300.0, plane="zeta")],
}
