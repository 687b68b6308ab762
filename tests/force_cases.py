"""At least one force of every built-in kind, for the contract tests."""

import numpy as np

import mhlens as mh

G = mh.parse_force("[{1,2},{2,1},{0,1};0]")
_UNEVEN = np.sort(np.random.default_rng(0).uniform(-1, 2, 200))

FORCES = {
    "G": G,
    "thirds": mh.parse_force("[{1/2,1/3},{-1,2/3},{3,1/7};-2/5]"),
    "six_pieces": mh.parse_force("[{0,1},{1,1},{-1,2},{2,1},{0,3},{-2,1};1]"),
    "d1_right": mh.catalog.get("d1").force,
    "a1_left": mh.parse_force("[{0,1},{2,1};2]", "periodic", "left"),
    "steep_periodic": mh.parse_force("[{7,1},{-3,2};1/2]", "periodic"),
    "mirrored": mh.catalog.get("a1", extension="periodic").force.twin(),
    "brown_knuth": mh.catalog.get("brown_knuth").force,
    "cubic": mh.PiecewisePolynomial([-1, 0.5], [[0, 1, 0.3, -0.1], [2, -1, 0, 0.2]], 3, 1),
    "parabola": mh.PiecewisePolynomial([0], [[0, 0.6, 1]]),
    "spline": mh.PiecewisePolynomial.from_samples(_UNEVEN, np.sin(_UNEVEN), period=4, rise=2),
    "smooth_G": mh.smooth(G, 0.2),
    "smooth_jumps": mh.smooth(mh.SquareWave(0), 0.3),
    "logistic_G": mh.smooth(G, 0.5, "logistic"),
    "delta": mh.Trapezoid(0.1),
    "delta_a2": mh.Trapezoid(1e-3, phase=1, mean_slope=1, shift=0.25),
    "delta_0": mh.Trapezoid(0, phase=0.25, mean_slope=1),
    "pi": mh.SquareWave(0.05),
    "pi_0": mh.SquareWave(0),
    "suris": mh.Suris(0.6),
    "suris_rf": mh.Suris(2.5, period=3),
    "suris_principal": mh.Suris(2.5, branch="principal"),
    "suris_general": mh.Suris(lambda1=0.7, lambda2=-1.9, lambda3=0.4, phi=0.3, psi=-1.1),
    "harmonics": mh.Harmonics([0.5, 0, -0.1], [0.2, 0.3], period=5, mean_slope=1, shift=0.1),
    "standard": mh.Harmonics([0.9], mean_slope=2),
    "mcmillan": mh.McMillan(1.3),
    "gaussian": mh.GaussianBeam(-0.8),
    "hollow": mh.HollowBeam(0.4, 0.6),
    "disc": mh.HollowBeam(1.1, 0),
    "profile": mh.RadialProfile([0.2, 0.5, 1.1, 2, 2.7], [3, 4, 0, 1, 0.5], a=0.9),
}
