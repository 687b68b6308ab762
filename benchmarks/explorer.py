"""Time a redraw of the explorer, from a slider's move to the finished pixels, on one core.

python benchmarks/explorer.py [--window]
"""

import argparse
import time
import warnings
from statistics import median

import matplotlib.pyplot as plt
import numpy as np

import mhlens as mh


def henon(a: float) -> mh.Map:
    return mh.Map(mh.Custom(lambda q, a: a * q + q * q, parameters={"a": a}))


def standard(k: float) -> mh.Map:
    return mh.Map(mh.Harmonics([k], mean_slope=2), torus=True)


CASES = {
    "Hénon, a Custom force": (henon, "a", (-1.9, 1.9)),
    "the standard map on the torus": (standard, "k", (0.1, 2.0)),
    "Δ against ε": (mh.Trapezoid, "eps", (0.01, 0.5)),
    "G, smoothed": (mh.catalog.get("G"), "eps", (0.01, 0.5)),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--window", action="store_true", help="draw on the screen, not in memory")
    if not parser.parse_args().window:
        plt.switch_backend("Agg")  # which draws as soon as it is asked to
        warnings.simplefilter("ignore", mh.PhysicsWarning)
    mh.set_threads(1)
    print(f"| redraw with {plt.get_backend()} | median | slowest |\n|---|---|---|")
    for name, (family, key, ends) in CASES.items():
        explorer = mh.plot.explore(family, **{key: ends})
        plt.pause(0.2)
        times = []
        for value in np.linspace(*ends, 16):
            start = time.process_time()
            explorer.sliders[key].set_val(value)
            explorer.figure.canvas.flush_events()
            times.append(time.process_time() - start)
        print(f"| {name} | {median(times[1:]):.3f} s | {max(times[1:]):.3f} s |")
        plt.close(explorer.figure)


if __name__ == "__main__":
    main()
