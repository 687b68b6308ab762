"""From a MAD-X file to a tune plot. Writes tunes.png and with_lens.json to this folder."""

from pathlib import Path

import numpy as np
import xtrack as xt

import mhlens as mh

line = xt.load(Path(__file__).with_name("fodo.madx"))["ring"]
line.set_particle_ref("proton", p0c=2e9)
line.configure_bend_model(core="bend-kick-bend", num_multipole_kicks=1)  # exact for pure bends

m = mh.catalog.get("a2", l=2)
ring = mh.insert_lens(line, m.force, at=1.0, plane="y", scale=1e-4)
ring.line.to_json("with_lens.json")

s = np.linspace(0.6, 4, 60)
tracked = mh.spectrum(ring, s=s, turns=4000)
proof = mh.certify(m)
exact = [float(proof.tune(q, p)) for q, p in zip(tracked["q"], tracked["p"], strict=True)]
print(f"median distance from the exact tune: {np.median(abs(tracked['tune'] - exact)):.0e}")

ax = mh.plot.spectrum(tracked)
ax.plot(s, exact, color="0.6", lw=1, zorder=0)
ax.set_title("a2 in a FODO ring: xtrack (dots) and the exact tune (line)")
ax.figure.savefig("tunes.png", dpi=120)
