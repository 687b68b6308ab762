"""Steps that see the whole bunch, against closed forms."""

import numpy as np
import pytest
import xtrack as xt
from step_cases import space_charge

import mhlens as mh
from mhlens import fast as parts

QS, BETS, BETA = 0.004, 100.0, 5.0


def linear_ring(*extra):
    turn = xt.LineSegmentMap(qx=0.31, qy=0.22, betx=BETA, bety=BETA, qs=QS, bets=BETS)
    return xt.Line([*extra, turn], particle_ref=xt.Particles(p0c=5e8))


@pytest.fixture(scope="module")
def fast():
    return mh.FastRing(linear_ring(xt.Marker()), 1e-6, _stops=[0])


def bunch(fast, z, steps, threads=1):
    monitor = parts.monitor(fast._start, parts.Slices(-1.0, 1.0, 1), 0)
    return fast._together(z, monitor, {0: steps}, threads=threads)


def offset_beam(count):
    sizes = np.array([2e-3, 4e-4, 2e-3, 4e-4, 1e-3, 0.1])
    z = sizes[:, None] * np.random.default_rng(0).normal(size=(6, count))
    z[0] += 1e-3
    return z


@pytest.mark.parametrize("gain", [0.01, -0.02])
def test_an_anti_damper_gives_its_exact_growth(fast, gain):
    z = offset_beam(1000)
    z[:, 7] = np.nan  # a lost particle counts for nothing
    record = bunch(fast, z, lambda at: [parts.damper(at, -gain, 0.0)]).advance(400)
    counts, sums = parts.readings(record)
    growth = np.polyfit(np.arange(400), np.log(abs(sums.sum(axis=(1, 2)))), 1)[0]
    assert growth == pytest.approx(np.log(1 + gain) / 2, rel=2e-3) and counts[-1].sum() == 999


def test_threads_change_no_bit(fast):
    slices, kicks = parts.Slices(-0.3, 0.3, 10), np.linspace(1e-6, 0, 19)

    def steps(at):
        wake = parts.wake(at, slices, {parts.WakeTerm(0, 0, False): kicks})
        follow = parts.centroids(at, slices), *parts.space_charge(space_charge(), at, True)
        return [parts.damper(at, -0.01, 0.02), wake, *follow]

    bunches = [bunch(fast, offset_beam(7000), steps, threads) for threads in (1, 3)]
    assert bunches[1].threads == 3
    np.testing.assert_array_equal(*(each.advance(5) for each in bunches))
    np.testing.assert_array_equal(*(each.read() for each in bunches))


def test_a_wake_kicks_by_the_offsets_ahead_and_by_a_particles_own(fast):
    slices, z = parts.Slices(-0.2, 0.2, 8), offset_beam(300)
    behind = np.r_[np.linspace(1, 2, 8), np.zeros(7)] * 1e-5
    terms = {parts.WakeTerm(0, 1, False): behind, parts.WakeTerm(1, 1, True): -3 * behind}
    kicked = bunch(fast, z, lambda at: [parts.wake(at, slices, terms)])
    kicked.advance(1)
    index = np.floor((z[5] + 0.2) / 0.05).astype(int)
    inside = (index >= 0) & (index < 8)
    pairs = behind[np.clip(index[:, None] - index + 7, 0, 14)] * np.outer(inside, inside)
    z[1] += pairs @ z[2]
    z[3] += -3 * pairs.sum(axis=1) * z[2]
    np.testing.assert_allclose(kicked.read(), fast._pass(z, None, rf=True, lenses=True), atol=1e-14)
