"""A round McMillan lens in Fermilab's IOTA ring, thin and 0.7 m long.

    python iota_mcmillan.py t1_iota_8_4.madx

The file is in github.com/radiasoft/ioptics. The lens goes to the marker "ior", and the quadrupoles
are matched to it. xtrack then tracks a 3 sigma beam on momentum, to see how well the invariants
hold, and a fast ring looks for chaos. It writes iota_mcmillan.png into the folder --out.
"""

import argparse
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xtrack as xt

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", nargs="?", help="IOTA's MAD-X file; without it, a small ring")
parser.add_argument("--shift", type=float, default=0.03, help="the lens's central tune shift")
parser.add_argument("--turns", type=int, default=1000, help="for the invariants")
parser.add_argument("--quick", action="store_true", help="only the thin lens, for few turns")
parser.add_argument("--out", type=Path, default=Path(), help="the folder for its files")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
args.turns, turns, samples = (200, 200, 32) if args.quick else (args.turns, 4000, 512)

EMITTANCE, LENGTH = 1e-7, 0.7
KNOBS = [f"kq{k:02d}" for k in range(1, 21)]

if args.lattice:
    line, at, knobs, tune = mh.files.read_lattice(args.lattice), "ior", KNOBS, 0.25
    line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
    line.configure_bend_model(core="bend-kick-bend", num_multipole_kicks=1)  # exact for pure bends
else:
    line, at, knobs, tune = mh.demo_ring(2.77, 2.73), "b1", ["kf", "kd"], 0.75  # for protons
twiss = line.twiss(method="4d")
scale = 2 * math.sqrt(EMITTANCE * twiss["betx", at])
force = mh.McMillan(2 * math.sin(2 * math.pi * args.shift))
lens = {"force": force, "at": at, "scale": scale, "geometry": "round"}

thin = mh.insert_lens(line, **lens, knobs=knobs, tune=tune)
change = max(abs(value / line[knob] - 1) for knob, value in thin.knobs.items() if line[knob])
print(f"{thin}\nFrom the tunes {twiss.qx:.3f}, {twiss.qy:.3f}, no knob moved by over {change:.1%}")
beam = mh.design.electron_beam(thin, length=LENGTH, voltage=5e3)
print(beam)

line.vars.update(thin.knobs)
plain = line.copy()
for element in plain.elements:
    if isinstance(element, xt.Sextupole):
        element.k2 = 0.0
rings = {"thin": thin}
if not args.quick:
    rings = {
        "thin, sextupoles off": mh.insert_lens(plain, **lens),
        f"{LENGTH} m, sextupoles off": mh.insert_lens(plain, **lens, length=LENGTH),
        "thin": thin,
        f"{LENGTH} m": mh.insert_lens(line, **lens, length=LENGTH),
    }

# Eight orbits at each of 1, 2 and 3 sigma, in random directions of the four dimensions.
directions = np.random.default_rng(0).normal(size=(4, 24))
sigmas = np.repeat([1, 2, 3], 8)
starts = directions / np.linalg.norm(directions, axis=0) * sigmas * math.sqrt(EMITTANCE)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
rows = {}
for name, ring in rings.items():
    ring.line.tracker.track_flags.XS_FLAG_KILL_CAVITY_KICK = True
    matrix = ring.line.twiss(method="4d").W_matrix[0][:4, :4]
    x, px, y, py = matrix @ starts
    particles = ring.line.build_particles(x=x, px=px, y=y, py=py, mode="set")
    ring.line.track(particles, num_turns=args.turns, turn_by_turn_monitor=True)
    invariants = ring.invariants(ring.line.record_last_track)
    right.plot(invariants.radial[-1, :200] / invariants.radial[-1].mean(), lw=0.8, label=name)
    rows[name] = {f"drift at {n} sigma": invariants.drift[sigmas == n].max() for n in (1, 2, 3)}
    fast = mh.fast_ring(ring, EMITTANCE)
    for window in (3, 6):
        found = mh.design.assess(
            fast, EMITTANCE, both=True, window=window, samples=samples, turns=turns
        )
        rows[name] |= {f"chaotic in {window}": found.chaotic, f"lost in {window}": found.lost}
    rows[name]["spread"] = found.spread

print(f"\nThe invariants' largest relative range in {args.turns:,} turns, and shares in {turns:,}:")
print(pd.DataFrame(rows).T.to_string(float_format="{:.2g}".format))
mh.plot.electron_beam(beam, ax=left)
right.set(xlabel="turn", ylabel="radial invariant / its mean", title="One orbit at 3σ")
right.legend(fontsize="small")
figure.savefig(args.out / "iota_mcmillan.png", dpi=100)
