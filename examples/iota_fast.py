"""IOTA with a round McMillan lens: its frequency map, and its aperture to a million turns.

    python iota_fast.py t1_iota_8_4.madx

The file is in github.com/radiasoft/ioptics. It writes iota_fast.png, in about a minute.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import mhlens as mh

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("lattice", help="IOTA's MAD-X file")
parser.add_argument("--turns", type=int, default=1_000_000, help="for the aperture")
args = parser.parse_args()

EMITTANCE, WINDOW = 1e-7, 20.0

line = mh.files.read_lattice(args.lattice)
line.remove(r"mn0\d_aper.*")  # the chamber of another magnet
line.insert("lens", mh.MHRoundLens(mh.McMillan(1.0), scale=5e-4, strength=0.58), at="ior")
fast = mh.fast_ring(line, EMITTANCE)
print(fast)
fast = fast.with_tunes(5.31, 5.22)  # at equal tunes the planes have no tunes of their own

x, y = np.meshgrid(*2 * [np.linspace(0.1, WINDOW, 100)])
tunes = mh.design.frequency_map(fast, EMITTANCE, x, y, 1024)
aperture = mh.design.dynamic_aperture(
    fast, EMITTANCE, WINDOW, args.turns, angles=11, delta=1e-3, rf=True
)
print(aperture.groupby("turns")["aperture"].agg(["min", "mean"]).round(1).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
mh.plot.frequency_map(tunes, ax=left).set_title("On momentum")
mh.plot.dynamic_aperture(aperture, ax=right).set_title("With RF, at δ = 0.001")
figure.savefig("iota_fast.png", dpi=120)
