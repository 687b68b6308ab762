"""The PS Booster's footprint and aperture with space charge, with and without an electron lens.

    python booster_space_charge.py line_and_particle.json

The file is psb_injection's, in xtrack's test_data. It writes space_charge.png, in about a minute.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xfields as xf
import xtrack as xt

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="without it, a small ring that is built in code")
parser.add_argument("--intensity", type=float, default=2.2e11, help="protons in the bunch")
parser.add_argument("--current", type=float, default=0.5, help="of the electron lens, in A")
parser.add_argument("--quick", action="store_true", help="a few kicks, orbits and turns")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for the figure")
args = parser.parse_args()

EMITTANCE, SIGMA_Z, SIGMA_DELTA = 2e-6, 15.0, 1.2e-3
kicks, turns, grid = (8, 100, 3) if args.quick else (128, 100_000, 10)

if args.lattice:
    line, place = mh.files.read_lattice(args.lattice), 20.3
    knobs, tunes = xt.VaryList(["kkf", "kkd"], step=1e-6), xt.TargetSet(qx=4.40, qy=4.45, tol=1e-6)
    line.match(method="4d", vary=knobs, targets=tunes, verbose=False)
else:
    line, place = mh.demo_ring(2.40, 2.45), 2.5
    line.append("rf", xt.Cavity(voltage=8e3, harmonic=1))
twiss = line.twiss4d()
size = (np.interp(place, twiss.s, twiss.bety) * EMITTANCE) ** 0.5
line.insert("pipe", xt.LimitEllipse(a=15 * size, b=15 * size), at=place + 0.5)
xf.install_spacecharge_frozen(
    line,
    longitudinal_profile=xf.LongitudinalProfileQGaussian(
        number_of_particles=args.intensity, sigma_z=SIGMA_Z
    ),
    gemitt_x=EMITTANCE,
    gemitt_y=EMITTANCE,
    sigma_z=SIGMA_Z,
    delta_rms=SIGMA_DELTA,
    num_spacecharge_interactions=kicks,
)
with_lens = mh.electron_lens(line, at=place, current=args.current, size=size, slices=1)

figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
cases = {"Space charge alone": line, f"With a lens of {args.current:g} A": with_lens}
for (title, each), (top, bottom) in zip(cases.items(), axes.T, strict=True):
    fast = mh.fast_ring(each, EMITTANCE)
    footprint = mh.footprint(fast, EMITTANCE, 6, 1024, radii=2 * grid, angles=grid)
    aperture = mh.dynamic_aperture(fast, EMITTANCE, 20, turns, radii=4 * grid, delta=1e-3, rf=True)
    last = aperture[aperture["turns"] == turns]
    print(f"{title}: {fast}")
    print(f"least tunes {footprint['qx'].min():.3f}, {footprint['qy'].min():.3f}")
    print(last.to_string(index=False, float_format="{:.2f}".format), end="\n\n")
    mh.plot.footprint(footprint, ax=top).set_title(title)
    mh.plot.dynamic_aperture(aperture, ax=bottom).set_title("With RF, at δ = 0.001")
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "space_charge.png", dpi=110)
