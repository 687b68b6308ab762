"""At least one case of every element class, for the contract tests: the class and its arguments."""

from force_cases import FORCES

import mhlens as mh

_MATCHED = {"scale": 1e-3, "strength": 0.3, "offset": 2e-4, "centre": 0.5, "linear_slope": 0.7}
_ROUND = {"scale": 1e-3, "strength": 0.3, "linear_slope": 0.7, "offset_x": 2e-4, "offset_y": -1e-4}

CASES = {
    "lens_x": (mh.MHLens, {"force": FORCES["thirds"], **_MATCHED}),
    "lens_y": (mh.MHLens, {"force": FORCES["delta"], "plane": "y", **_MATCHED}),
    "lens_spline": (mh.MHLens, {"force": FORCES["smooth_G"], "scale": 1e-3}),
    "lens_vacuum": (
        mh.MHLens,
        {"force": mh.SquareWave(5.0), "vacuum": True, **_MATCHED, "scale": 1e-2},
    ),
    "round_mcmillan": (mh.MHRoundLens, {"force": FORCES["mcmillan"], **_ROUND}),
    "round_delta": (mh.MHRoundLens, {"force": FORCES["delta"], "centre": 1.5, **_ROUND}),
    "round_profile": (mh.MHRoundLens, {"force": FORCES["profile"], "scale": 1e-3}),
    "rotation_x": (mh.MHRotation, {"phase_advance": 0.31, "beta": 4.0, "alpha": -0.6}),
    "rotation_y": (mh.MHRotation, {"phase_advance": -1.22, "beta": 9.0, "plane": "y"}),
    "rotation_zeta": (mh.MHRotation, {"phase_advance": 0.01, "beta": 50.0, "plane": "zeta"}),
    "cavity_sine": (mh.MHCavity, {"voltage": 2e4, "frequency": 3e9, "phase": 0.4}),
    "cavity_lag": (mh.MHCavity, {"voltage": 2e4, "frequency": 3e9, "phase": 0.4, "lag": 70}),
    "cavity_suris": (mh.MHCavity, {"waveform": FORCES["suris_rf"], "voltage": 2e4, "harmonic": 60}),
    "cavity_flyback": (
        mh.MHCavity,
        {"waveform": FORCES["G"], "voltage": -1e4, "frequency": 5e10, "centre": 0.3, "window": 6},
    ),
}
