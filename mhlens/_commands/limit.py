"""Find the intensity at which a wake makes a bunch unstable, with and without an electron lens.

The wake is a resonator, or a table against time. With --current, the limit is found again for a
Gaussian lens of each current. The results are a table and a figure of growth against intensity.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import xtrack as xt
from scipy.constants import c as LIGHT

from .. import _checks
from ..beams import add_space_charge, geometric_emittance, intensity_limit
from ..design import electron_lens
from ..files import UNITS, read_wake_table
from ..lattice.reading import ZETA, Unstable, editing, free_name, insert_thin, read, synchronous
from . import _inputs, _lattice, _output

FILES = "limits.csv", "growth.csv", "growth.png"

_REACH = 4  # rms lengths to each side, that the slices cover


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    size = parser.add_mutually_exclusive_group(required=True).add_argument
    size("--emittance", type=float, metavar="M", help="geometric rms, in m rad")
    size("--nemitt", type=float, metavar="M", help="normalised rms, in m rad")
    add("--sigma-z", type=float, required=True, metavar="M", help="the bunch's rms length")
    add("--plane", choices=("x", "y"), default="x", help="default: x")
    add("--growth", type=float, default=2e-5, help="the Im ΔQ that is unstable (default: 2e-5)")
    add("--space-charge", type=int, default=0, metavar="N", help="add so many kicks (default: 0)")
    _lattice.add_lattice_arguments(parser)

    group = parser.add_argument_group("wake")
    kind = group.add_mutually_exclusive_group(required=True).add_argument
    kind("--resonator", type=float, nargs=3, metavar=("OHM_PER_M", "Q", "HZ"), help="dipolar")
    kind("--wake-table", type=Path, metavar="FILE", help="a text table of wakes against time")
    add = group.add_argument
    add("--columns", nargs="+", metavar="NAME", help="the table's: time dipolar_x skip ...")
    add("--units", choices=UNITS, default=UNITS[0], help="ns and V/pC/mm (default), or s and V/C/m")
    add("--wake-at", type=_inputs.place, required=True, metavar="S", help="metres, or a name")
    add("--slices", type=int, default=64, metavar="N", help="over 8 rms lengths (default: 64)")
    _inputs.add_text_arguments(parser)

    add = parser.add_argument_group("electron lens").add_argument
    add("--current", type=float, nargs="+", default=[], metavar="A", help="one or more")
    add("--lens-at", type=_inputs.place, metavar="S", help="metres, or an element's name")
    add("--size", type=float, metavar="M", help="the electron beam's rms")
    add("--voltage", type=float, default=5e3, metavar="V", help="default: 5000")
    add("--length", type=float, default=0.7, metavar="M", help="default: 0.7")

    add = parser.add_argument_group("search").add_argument
    add("--between", type=float, nargs=2, metavar="N", help="the least and most particles to try")
    add("--particles", type=float, default=32_768, metavar="N", help="tracked (default: 32768)")
    add("--seed", type=int, default=0, help="of the Sobol points (default: 0)")
    add("--folder", type=Path, metavar="DIR", help="store each intensity here, and resume")
    _output.add_output_arguments(parser, "mhlens-limit")


def run(args: argparse.Namespace) -> None:
    from .. import plot

    if args.current and (args.lens_at is None or args.size is None):
        raise ValueError("--current needs --lens-at and --size")
    paths = _output.claim(args, *FILES)
    if (line := _lattice.load_line(args)) is None:
        raise ValueError("give the ring with --lattice")
    emittance = args.emittance if args.nemitt is None else geometric_emittance(line, args.nemitt)
    wake, lines = _wake(args, line), {0.0: line}
    for current in filter(None, args.current):
        lens = current, args.size, args.voltage, args.length
        lines[current] = electron_lens(line, args.lens_at, *lens).line
    limits, ax = {}, None
    for current, bare in lines.items():
        with editing(bare) as ring:
            insert_thin(ring, free_name(ring, None, "wake"), wake, args.wake_at)
        limits[current] = limit = intensity_limit(
            add_space_charge(ring, args.space_charge) if args.space_charge else ring,
            emittance,
            args.sigma_z,
            args.plane,
            args.growth,
            between=args.between,
            num_particles=args.particles,
            seed=args.seed,
            folder=args.folder and args.folder / f"{current:g}A",
        )
        label = f"{current:g} A" if current else "no lens"
        print(f"{label}: {limit}", flush=True)
        ax = plot.coherent_growth(limit, label=label if args.current else None, ax=ax)
    rows = [(current, each.intensity, each.error, each.status) for current, each in limits.items()]
    _output.write_csv(
        pd.DataFrame(rows, columns=["current", "intensity", "error", "status"]), paths[0]
    )
    tables = pd.concat({current: each.table for current, each in limits.items()}, names=["current"])
    _output.write_csv(tables.reset_index("current"), paths[1])
    _output.write_figure(ax, paths[2])
    print(f"results are in {args.out}")


def _wake(args: argparse.Namespace, line: xt.Line) -> object:
    try:
        import xwakes as xw
    except ImportError:
        raise ImportError("wakes need xwakes: install mhlens with its extra [wakes]") from None
    reach = _REACH * _checks.length("--sigma-z", args.sigma_z)
    if args.resonator:
        names = "impedance", "Q", "frequency"
        r, q, f_r = map(
            _checks.positive, (f"the resonator's {each}" for each in names), args.resonator
        )
        wake = xw.WakeResonator(kind=f"dipolar_{args.plane}", r=r, q=q, f_r=f_r)
    elif not args.columns:
        raise ValueError("--wake-table needs --columns, such as: time dipolar_x dipolar_y")
    else:
        text = _inputs.text_options(args)
        table = read_wake_table(args.wake_table, args.columns, args.units, **text)
        _require_span(table["time"], args.sigma_z / (line.particle_ref.beta0[0] * LIGHT))
        wake = xw.WakeFromTable(table)
    centre, slices = _centre(line), _checks.integer("--slices", args.slices, low=8, high=2000)
    wake.configure_for_tracking(zeta_range=(centre - reach, centre + reach), num_slices=slices)
    return wake


def _require_span(time: pd.Series, rms: float) -> None:
    if np.count_nonzero((time >= 0) & (time <= _REACH * rms)) < 3 or time.max() < rms:
        raise ValueError(
            f"the wake table runs from {time.min():.3g} to {time.max():.3g} s in {len(time)} rows, "
            f"which does not describe a bunch of {rms:.3g} s rms: check --units"
        )
    if time.max() < _REACH * rms:
        _checks.warn(f"the wake table ends at {time.max():.3g} s, within the bunch; it is 0 beyond")


def _centre(line: xt.Line) -> float:
    """The zeta of the synchronous particle."""
    with _checks.collecting():  # the limit's own call says what is left out
        try:
            return float(synchronous(read(line)).orbit[ZETA])
        except Unstable as error:
            raise Unstable(str(error).replace("rf=True", "a bunch")) from None
