"""Compare the buckets of RF waveforms, at equal synchrotron tune and at equal peak voltage."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import _checks, rf
from ..files import read_waveform
from ..forces import Force
from ..rf import NoTuneError
from . import _inputs, _lattice, _output

_SHOWN = ["qs", "peak", "voltage", "smooth_area", "area", "area_ev_s", "height", "chaotic"]
_SHOWN += ["limit", "limit_error", "criterion", "limit_status"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--qs", type=float, nargs="+", help="below 1/6 (default: 0.05 0.15, or the ring's own)")
    add("--ratio", type=float, default=-0.25, help="second harmonic to first (default: -0.25)")
    add("--eps", type=float, default=0.1, help="the trapezoid's smoothing (default: 0.1)")
    add("--waveform", type=Path, metavar="FILE", help="one sampled period, to compare as well")
    add("--truncate", type=int, metavar="N", help="only its first N harmonics, to rid it of noise")
    add("--columns", nargs="+", metavar="C", help="its time and value, by name or by place from 0")
    add("--period", type=float, help="its period, in the file's unit (default: detect)")
    _inputs.add_text_arguments(parser)
    add("--samples", type=float, default=8192, metavar="N", help="orbits (default: 8192)")
    add("--turns", type=float, metavar="N", help="horizon (default: 5000, or ten periods)")
    add("--seed", type=int, default=0, help="of the Sobol points (default: 0)")
    _lattice.add_lattice_arguments(parser)
    add("--harmonic", type=float, metavar="H", help="use it in place of the lattice's own RF")
    add = parser.add_argument_group("the limit of Landau damping, for a lattice").add_argument
    add("--area", type=float, metavar="EV_S", help="the bunch's full area, in eV s")
    add("--z-over-n", type=float, metavar="OHM", help="Im Z/n; negative for space charge")
    add("--cutoff", type=float, metavar="HZ", help="the frequency at which that ends")
    add("--resonator", type=float, nargs=3, metavar=("OHM", "Q", "HZ"), help="in their place")
    add("--exponent", type=float, default=2.0, help="of the binomial bunch (default: 2)")
    add("--best", type=int, metavar="N", help="find the best waveform of N harmonics too")
    _output.add_output_arguments(parser, "mhlens-bucket")


def run(args: argparse.Namespace) -> None:
    import matplotlib.pyplot as plt

    from .. import plot

    bunch = _bunch(args)
    names = "comparison.csv", "comparison.png", "ring.png", "best.csv"
    csv, picture, own_picture, best_csv = _output.claim(args, *names)
    shapes: dict[str, Callable[..., Force]] = {
        "sine": rf.sine,
        "double harmonic": partial(rf.harmonics, [1, args.ratio]),
        "Suris": rf.suris,
        "trapezoid": partial(rf.trapezoid, eps=args.eps),
    }
    if args.waveform:
        shapes[args.waveform.name] = partial(rf.from_waveform, _trace(args))
    elif any(each is not None for each in (args.truncate, args.columns, args.period)):
        raise ValueError("--truncate, --columns and --period need --waveform")
    ring, tunes = _ring(args), args.qs or [0.05, 0.15]
    for earlier in own_picture, best_csv:
        earlier.unlink(missing_ok=True)
    if ring is not None and args.harmonic is None:
        print(f"the ring's own RF: {ring}")
        _output.write_figure(plot.bucket(ring), own_picture)
        if bunch:
            print(rf.landau_limit(ring, **bunch))
        if args.best is not None:
            print(best := rf.best_waveform(ring, **bunch, harmonics=args.best))
            _output.write_csv(best.harmonics, best_csv)
        if not (args.qs or ring.qs > 0):
            raise ValueError("the ring's RF has no small-amplitude tune: give --qs")
        tunes = args.qs or [ring.qs]

    cases = {}
    for qs in tunes:
        peak = float(-rf.sine(qs).sin[0])  # type: ignore[attr-defined]
        cases[qs, "qs"] = _at_tune(shapes, qs)
        cases[qs, "peak"] = {name: shape(peak=peak) for name, shape in shapes.items()}
    size = 10, 2.8 * len(cases)
    figure, axes = plt.subplots(len(cases), 2, figsize=size, layout="constrained")
    tables = {}
    for (left, right), ((qs, equal), forces) in zip(axes, cases.items(), strict=True):
        table = rf.compare(forces, args.samples, args.turns, args.seed, bucket=ring, **bunch)
        tables[qs, equal] = table
        title = f"Qs = {qs:.4g}" if equal == "qs" else f"the peak of a sine with Qs = {qs:.4g}"
        print(f"\nall at {title}")
        print(table.filter(_SHOWN).rename_axis(None).to_string(float_format="{:.4g}".format))
        plot.waveforms(forces, ax=left).set_title(f"All at {title}", loc="left")
        plot.bucket_areas(table, ax=right)
    _output.write_csv(pd.concat(tables, names=["sine_qs", "equal"]).reset_index(), csv)
    _output.write_figure(figure, picture)
    error = (table["area_error"] / table["area"]).median()
    print(
        "\nsmooth_area and height are the smooth Hamiltonian's. Tracking gives area and area_ev_s, "
        f"to about {error:.1%},\nand chaotic, the share of the torus."
    )
    if bunch:
        print("limit is in particles per bunch, with no acceleration.")
    print(f"results are in {args.out}")


def _bunch(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of ``landau_limit``, if there is an impedance."""
    given = {"area_ev_s": args.area, "z_over_n": args.z_over_n, "cutoff": args.cutoff}
    if all(each is None for each in (*given.values(), args.resonator, args.best)):
        return {}
    if args.lattice is None or args.area is None:
        raise ValueError("a limit of Landau damping needs --lattice, --area and an impedance")
    if args.best is not None and args.harmonic is not None:
        raise ValueError("--best improves the lattice's own RF, so leave out --harmonic")
    if args.resonator is None:
        if args.z_over_n is None or args.cutoff is None:
            raise ValueError("give --z-over-n with --cutoff, or --resonator")
        return given | {"exponent": args.exponent}
    if args.z_over_n is not None or args.cutoff is not None:
        raise ValueError("give --z-over-n with --cutoff, or --resonator, but not both")
    r, q, f_r = (_checks.positive("--resonator", each) for each in args.resonator)
    try:
        import xwakes
    except ImportError:
        raise ValueError("--resonator needs xwakes: pip install xwakes") from None
    wake = xwakes.WakeResonator(kind="longitudinal", r=r, q=q, f_r=f_r)
    return {"area_ev_s": args.area, "wake": wake, "exponent": args.exponent}


def _trace(args: argparse.Namespace) -> Force:
    options = {"period": args.period, "harmonics": args.truncate} | _inputs.text_options(args)
    return read_waveform(args.waveform, columns=args.columns, verbose=True, **options)


def _at_tune(shapes: dict[str, Callable[..., Force]], qs: float) -> dict[str, Force]:
    """Those that can have this tune."""
    forces = {}
    for name, shape in shapes.items():
        try:
            forces[name] = shape(qs)
        except NoTuneError:
            print(f"{name} has no small-amplitude tune: it is compared at equal peak only")
    return forces


def _ring(args: argparse.Namespace) -> rf.Bucket | None:
    """The bucket that turns kicks into volts, and areas into eV s."""
    line = _lattice.load_line(args)
    if args.harmonic is None:
        return None if line is None else rf.Bucket.from_line(line)
    if line is None:
        raise ValueError("--harmonic needs --lattice")
    reference = line.particle_ref
    return rf.Bucket(
        circumference=line.get_length(),
        slip_factor=line.twiss(method="4d").slip_factor,
        p0c=reference.p0c[0],
        mass0=reference.mass0,
        q0=reference.q0,
        voltage=1.0,
        harmonic=_checks.positive("--harmonic", args.harmonic),
    )
