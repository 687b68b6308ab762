"""What "ok" means in a stability diagram: seeded lenses, against runs ten times as long.

    python benchmarks/stability.py [--lenses 36] [--seed 1]

Each long run also has other particles. A lens takes a few seconds.
"""

import argparse
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

import mhlens as mh

KINDS = "plain", "hollow", "off axis", "in dispersion", "bunched", "coupled"
EMITTANCE = 1e-7


def case(kind: str, rng: np.random.Generator) -> tuple[xt.Line, dict[str, Any]]:
    """A round lens in the demonstration ring, and the arguments that describe its beam."""
    qx, qy = 2 + rng.uniform(0.06, 0.44, 2)
    if kind == "coupled":
        qy = qx + rng.uniform(-0.003, 0.003)
    line, at = mh.demo_ring(qx, qy), rng.uniform(1.0, 4.0)
    if kind == "bunched":
        line.insert("cavity", xt.Cavity(voltage=rng.uniform(5e4, 4e5), harmonic=4), at=44.0)
    if kind == "coupled":
        line.insert("skew", xt.Multipole(ksl=[0, rng.uniform(0, 2e-3)]), at=21.0)
    twiss = line.twiss(method="4d")
    beta = np.interp(at, twiss.s, twiss.betx)
    sigma, shift = math.sqrt(beta * EMITTANCE), rng.choice([-1, 1]) * rng.uniform(0.015, 0.05)
    force, scale = (mh.GaussianBeam(1.0), 1.0) if rng.random() < 0.5 else (mh.McMillan(1.0), 2.0)
    if kind == "hollow":
        force, scale = mh.HollowBeam(1.0, rng.uniform(0.05, 0.35)), 2.5
    offsets = rng.uniform(-1, 1, 2) * sigma * (kind == "off axis")
    lens = mh.MHRoundLens(
        force,
        scale * sigma * rng.uniform(0.7, 1.4),
        -4 * math.pi * shift / beta,
        offset_x=offsets[0],
        offset_y=offsets[1],
    )
    line.insert("lens", lens, at=at)
    spread = {"sigma_delta": rng.uniform(1e-4, 4e-4)} if kind in KINDS[3:5] else {}
    return line, {"plane": "xy"[rng.integers(2)]} | spread


def compare(index: int, seed: int) -> dict[str, Any]:
    kind = KINDS[index % len(KINDS)]
    line, beam = case(kind, np.random.default_rng([seed, index]))
    try:
        line = mh.fast_ring(line, EMITTANCE)
        short = mh.stability_diagram(line, EMITTANCE, **beam)
    except ValueError:  # the lens has taken a tune into a stopband
        return {"kind": kind, "status": "refused"}
    row = {"kind": kind, "status": short.status, "turns": short.turns, "held": short.held}
    if short.status != "ok":
        return row
    options = {"min_turns": 10 * short.turns, "seed": 1}
    long = mh.stability_diagram(line, EMITTANCE, turns=10 * short.turns, **options, **beam)
    return row | {"error": short.error / short.held, "off": (long.held - short.held) / short.error}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lenses", type=int, default=36)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    rows = []
    for index in range(arguments.lenses):
        rows.append(compare(index, arguments.seed))
        cells = (f"{k} {v:.3g}" if isinstance(v, float) else str(v) for k, v in rows[-1].items())
        print(*cells, sep=", ", flush=True)
    table = pd.DataFrame(rows)
    ok = table[table["status"] == "ok"]
    stable = (table["status"] != "refused").sum()
    print(f'"ok": {len(ok)} of the {stable} rings whose linear motion is stable')
    print(f"of those, within three errors of the long run: {(ok['off'].abs() <= 3).sum()}")
    print(f"their median error: {ok['error'].median():.1%} of held")


if __name__ == "__main__":
    main()
