"""How many protons does each RF waveform keep Landau damped? Writes rf_landau.csv and .png.

The table is for the SPS and the PS Booster at injection. Their impedances are round numbers, not
the machines' own models: an inductance in the SPS, and space charge in the Booster. The figure is
for a bunch that fills 3/16 of a sine's bucket, with a cutoff at 20 RF frequencies.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mhlens as mh

SPS = {"circumference": 6911.5, "slip_factor": 1.8e-3, "p0c": 26e9, "harmonic": 4620}
BOOSTER = {"circumference": 157.08, "slip_factor": -0.6708, "p0c": 5.708e8, "harmonic": 1}
MACHINES = {
    "SPS": (SPS | {"voltage": -3e6}, {"area_ev_s": 0.15, "z_over_n": 1.0, "cutoff": 4e9}),
    "PS Booster": (BOOSTER | {"voltage": 8e3}, {"area_ev_s": 0.5, "z_over_n": -600, "cutoff": 2e7}),
}
WAVEFORMS = {
    "sine": mh.rf.sine(),
    "sin θ + 0.5 sin 2θ": mh.rf.harmonics([1, 0.5]),
    "sin θ + 0.1 sin 5θ": mh.rf.harmonics([1, 0, 0, 0, 0.1]),
    "Δ, ε = 0.1": mh.rf.trapezoid(eps=0.1),
    "Π, ε = 0.5": mh.rf.square(eps=0.5),
    "Π, ε = 0.25": mh.rf.square(eps=0.25),
    "sin θ − 0.45 sin 2θ": mh.rf.harmonics([1, -0.45]),
}
SHAPES = {"Π": mh.rf.square, "Δ": mh.rf.trapezoid}
MARKS = {
    "threshold": {"marker": "o"},
    "residue": {"marker": "o", "mfc": "white"},
    "equilibrium": {"marker": "^", "mfc": "white"},
}
QS = 0.05  # of the sine whose peak voltage the chaotic share is for


def limits(harmonics: int) -> pd.DataFrame:
    """Each machine's limit with each waveform, at its own peak voltage."""
    rows = {}
    for machine, (ring, bunch) in MACHINES.items():
        buckets = {name: mh.rf.Bucket(**ring, waveform=w) for name, w in WAVEFORMS.items()}
        best = mh.rf.best_waveform(buckets["sine"], **bunch, harmonics=harmonics)
        print(f"{machine}: {best}")
        for name, bucket in (buckets | {f"the best of {harmonics}": best.bucket}).items():
            limit = mh.rf.landau_limit(bucket, **bunch)
            columns = "intensity", "error", "criterion", "status", "sigma_z"
            rows[machine, name] = {column: getattr(limit, column) for column in columns}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["machine", "waveform"])


def harmonics_needed(force: mh.Force) -> int:
    """The highest harmonic that the voltage needs, to be true to 1% of its peak."""
    q, series = np.linspace(-np.pi, np.pi, 2001), mh.rf.truncate(force, 200)
    kick, k = force(q) - 2 * q, np.arange(1, len(series.sin) + 1)[:, None]
    sums = np.cumsum(series.sin[:, None] * np.sin(k * q), axis=0)
    return 1 + int(np.argmax(abs(sums - kick).max(axis=1) < 0.01 * abs(kick).max()))


def draw_trade(epsilons: list[float], samples: int) -> plt.Figure:
    """The limit, the harmonics and the chaos of Π and Δ against their smoothing."""
    ring = SPS | {"voltage": -3e6}
    sine = mh.rf.Bucket(**ring)
    bunch = {"area_ev_s": sine.area_ev_s * 3 / 16, "z_over_n": 1.0, "cutoff": 4.005e9}
    unit, peak = mh.rf.landau_limit(sine, **bunch).intensity, 2 - 2 * np.cos(2 * np.pi * QS)
    figure, (gain, cost, chaos) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    criteria = set()
    for colour, (name, shape) in zip(("C0", "C1"), SHAPES.items(), strict=True):
        forces = {eps: shape(peak=peak, eps=eps) for eps in epsilons}
        found = [
            mh.rf.landau_limit(mh.rf.Bucket(**ring, waveform=f), **bunch) for f in forces.values()
        ]
        ratios, errors = np.transpose([(each.intensity, each.error) for each in found]) / unit
        criteria |= {each.criterion for each in found}
        gain.errorbar(epsilons, ratios, errors, color=colour)
        for eps, ratio, each in zip(epsilons, ratios, found, strict=True):
            gain.plot(eps, ratio, color=colour, **MARKS[each.criterion])
        cost.plot(epsilons, [harmonics_needed(f) for f in forces.values()], "o-", label=name)
        chaos.plot(epsilons, 100 * mh.rf.compare(forces, samples)["chaotic"], "o-")
    flat = mh.rf.Bucket(**ring, waveform=WAVEFORMS["sin θ − 0.45 sin 2θ"])
    rivals = {"sine": unit, "sin θ − 0.45 sin 2θ": mh.rf.landau_limit(flat, **bunch).intensity}
    for name, intensity in rivals.items():
        gain.axhline(intensity / unit, color="0.5", lw=0.8, ls="--")
        gain.text(max(epsilons), 0.88 * intensity / unit, name, ha="right", va="top", color="0.3")
    for criterion in sorted(criteria, reverse=True):
        gain.plot([], [], ls="", color="0.3", label=f"by the {criterion}", **MARKS[criterion])
    gain.legend(loc="center left", fontsize="small")
    gain.set(ylabel="limit / the sine's", yscale="log")
    gain.set_title("At equal peak voltage", loc="left", size="medium")
    cost.set(ylabel="highest harmonic, for 1% of the peak", yscale="log")
    cost.legend()
    chaos.set(ylabel="chaotic share of the torus [%]")
    chaos.set_title(f"At the peak of a sine with Qs = {QS}", loc="left", size="medium")
    for ax in gain, cost, chaos:
        ax.set(xlabel="ε", xscale="log")
        ax.set_xticks([0.05, 0.1, 0.2, 0.5], ["0.05", "0.1", "0.2", "0.5"])
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="no search, and two values of ε")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="for the results")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", mh.PhysicsWarning)  # the table gives each status

    table = limits(harmonics=1 if args.quick else 5)
    table.to_csv(args.out / "rf_landau.csv")
    print(table.to_string(float_format="{:.3g}".format))
    epsilons = [0.25, 0.5] if args.quick else [0.05, 0.07, 0.1, 0.15, 0.25, 0.35, 0.5, 0.7, 0.9]
    draw_trade(epsilons, 64 if args.quick else 2048).savefig(args.out / "rf_landau.png", dpi=100)


if __name__ == "__main__":
    main()
