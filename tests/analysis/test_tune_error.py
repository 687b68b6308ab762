"""An "ok" tune lies within three times its error, beside resonances and in short runs too."""

import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from force_cases import G
from oracles import tune_of_g

import mhlens as mh

RNG = np.random.default_rng


def covered(missed, error, ok):
    assert ok.sum() > 50
    return np.mean(np.asarray(missed <= 3 * error)[ok])


@pytest.mark.parametrize("tolerance", [1e-6, 1e-4])
def test_g_beside_its_resonances(tolerance):
    grid, tables = np.linspace(1, 2, 200_001), []
    fractions = np.array([2 / 11, 3 / 16, 3 / 17, 4 / 21, 4 / 23, 5 / 26, 5 / 28])
    for turns in 300, 1000, 3000:
        wanted = RNG(0).choice(fractions, 4000) + RNG(1).uniform(-1, 1, 4000) / (10 * turns)
        s = np.interp(-wanted, -tune_of_g(grid), grid)
        tables.append(mh.spectrum(mh.Map(G), 1, s, turns=turns, tolerance=tolerance))
    table = pd.concat(tables)
    assert covered(abs(table.tune - tune_of_g(table.s)), table.error, table.status == "ok") >= 0.99


@pytest.mark.parametrize("force", [mh.McMillan(0.7), mh.SquareWave(1.2), mh.Trapezoid(0.3, 1, 1)])
@pytest.mark.parametrize("turns", [100, 1000])
def test_smooth_forces_against_long_runs(force, turns):
    s = RNG(2).uniform(0.1, 3, 1500)
    exact, short = (mh.spectrum(force, 1, s, turns=n, tolerance=1e-5) for n in (100_000, turns))
    ok = (short.status == "ok") & (exact.error < 1e-11)
    assert covered(abs(short.tune - exact.tune) - exact.error, short.error, ok) >= 0.99


@pytest.mark.usefixtures("one_kernel")
@pytest.mark.parametrize("tunes", [(0.31, 0.32), (0.22, 0.2205), (0.245, 0.18), (0.19, 0.387)])
def test_short_runs_in_two_planes(tunes):
    kick = xt.Multipole(knl=[0, 0, 8.0, 1e4])
    turns = [mh.MHRotation(tune, plane=plane) for tune, plane in zip(tunes, "xy", strict=True)]
    line = xt.Line([kick, *turns], particle_ref=xt.Particles(p0c=1e9))
    x, y = RNG(3).uniform(0.2, 6, (2, 150))
    exact = mh.design.frequency_map(line, 1e-6, x, y, 8192)
    short = pd.concat(mh.design.frequency_map(line, 1e-6, x, y, n) for n in (128, 256, 512, 1024))
    exact = exact.loc[short.index]
    missed = np.maximum(abs(short.qx - exact.qx), abs(short.qy - exact.qy)) - exact.error
    assert covered(missed, short.error, (short.status == "ok") & (exact.error < 1e-7)) >= 0.99
