"""Growth and limits, against xwakes' tracking and closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xfields as xf
import xtrack as xt
import xwakes as xw
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens import cli
from mhlens import fast as parts
from mhlens.beams import add_space_charge
from mhlens.beams.intensity._bunch import IntenseBunch
from mhlens.beams.intensity._modes import fastest_mode
from mhlens.lattice.reading import read, synchronous

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")

EMITTANCE, SIGMA_Z, BETA, QS, BETS = 1e-7, 0.23, 50.0, 0.012, 165.0
SMALL = {"num_particles": 2048, "turns": 700}


def resonator(kind="dipolar_x", reach=1.0, **options):
    wake = xw.WakeResonator(kind=kind, r=1e7, q=1, f_r=1.3e9)
    wake.configure_for_tracking(zeta_range=(-reach, reach), num_slices=40, **options)
    return wake


def ring(*extra, dq=-3.0, lens=0.0):
    """With a Gaussian lens of the beam's size and of this central tune shift."""
    optics = {"qx": 0.13, "qy": 0.18, "betx": BETA, "bety": BETA, "qs": QS, "bets": BETS}
    elements = [xt.LineSegmentMap(length=6911, dqx=dq, dqy=dq, **optics), *extra]
    if lens:
        force = mh.GaussianBeam(1.0)
        strength = -4 * math.pi * lens / BETA / force.slope(0.0)
        elements.append(mh.MHRoundLens(force, math.sqrt(BETA * EMITTANCE), strength))
    return xt.Line(elements, particle_ref=xt.Particles(p0c=26e9))


def growth_in_xwakes(make, intensity, count, turns):
    """The slope of the log of the bunch's dipole moments, by a plain fit to xtrack's tracking."""
    line, plain = make(resonator()), make()
    half = mh.matched_beam(plain, EMITTANCE, count // 2, sigma_z=SIGMA_Z)
    signs = {"x": -1, "px": -1, "y": -1, "py": -1, "zeta": 1, "delta": 1}
    pairs = {name: np.outer([1, sign], getattr(half, name)).ravel() for name, sign in signs.items()}
    particles = xt.Particles(p0c=26e9, weight=intensity / count, **pairs)
    size, sizes = math.sqrt(BETA * EMITTANCE), []
    particles.x += 3e-4 * size * (1 + particles.zeta / SIGMA_Z)
    while len(sizes) < turns and not (sizes and sizes[-1] > 0.35):
        line.track(particles)
        moment = (particles.x - 1j * BETA * particles.px) / size
        sizes.append(np.hypot(abs(moment.mean()), abs((moment * particles.zeta).mean()) / SIGMA_Z))
    late = np.log(sizes)[np.flatnonzero(np.array(sizes) < sizes[-1] / 7)[-1] :]
    return np.polyfit(np.arange(len(late)), late, 1)[0] / (2 * math.pi)


@pytest.mark.parametrize(
    "dq, lens, intensity, count, turns",
    [
        (-8.0, 0.0, 1.5e11, 2048, 1000),
        (0.0, 0.0, 3.3e11, 2048, 400),
        (0.0, 0.007, 3.3e11, 8192, 400),
    ],
)
def test_head_tail_modes_and_mode_coupling_grow_as_in_xwakes(dq, lens, intensity, count, turns):
    def make(*extra):
        return ring(*extra, dq=dq, lens=lens)

    row = mh.coherent_growth(make(resonator()), EMITTANCE, intensity, SIGMA_Z, num_particles=count)
    theirs = growth_in_xwakes(make, intensity, count, turns)
    assert row.status[0] == "ok" and row.growth[0] == pytest.approx(theirs, rel=0.1)


def flat_wake(*columns, height=1e16, reach=1):
    """One that is the same at every distance behind, so that the lowest mode is the rigid one."""
    table = pd.DataFrame({"time": [0, 1e-7]} | dict.fromkeys(columns, [height, height]))
    wake = xw.WakeFromTable(table)
    wake.configure_for_tracking(zeta_range=(-reach, reach), num_slices=400)
    return wake


def test_a_weak_wake_shifts_the_rigid_mode_by_its_mean_kick():
    """Its quadrupolar term adds as much again, and the other plane's dipolar one nothing."""
    options = {"plane": "y", "num_particles": 1024, "turns": 12_000}
    shifts = [
        mh.coherent_growth(ring(flat_wake(*kind), dq=0), EMITTANCE, 4e9, SIGMA_Z, **options)[
            "shift"
        ]
        for kind in (["dipolar_y"], ["dipolar_x", "dipolar_y", "quadrupolar_y"])
    ]
    expected = -BETA / (4 * math.pi) * 4e9 * 1.602e-19 / 26e9 * 1e16 / 2
    assert [each[0] for each in shifts] == pytest.approx([expected, 2 * expected], rel=0.03)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_an_airbag_has_blaskiewiczs_modes(k):
    """In a square well, zeta bounces between two walls. The step for that is the test's own."""
    depression, count, reach = 0.02, 1024, 0.1
    turn = xt.LineSegmentMap(qx=2.13 / 8, qy=2.18 / 8, betx=BETA, bety=BETA)
    line = xt.Line([xt.Marker(), turn], particle_ref=xt.Particles(p0c=26e9))
    fast = mh.FastRing(line, EMITTANCE, _stops=[0])
    flat = xf.LongitudinalProfileQGaussian(number_of_particles=1e18, sigma_z=1e4)
    wide = xf.SpaceChargeBiGaussian(length=1, longitudinal_profile=flat, sigma_x=1.0, sigma_y=1.0)
    gradient = parts.space_charge_strength(fast._start) * 1e18 / math.sqrt(8 * math.pi) / 1e4
    wide.length = 4 * math.pi * depression / 8 / BETA / gradient
    slices, phase = parts.Slices(-reach, reach, 48), (np.arange(count) + 0.5) / count
    steps = {0: lambda at: [parts.centroids(at, slices), *parts.space_charge(wide, at, True)]}
    z = np.zeros((6, count))
    z[0] = 1e-6 * np.cos(2 * np.pi * k * phase)
    bunch, moments = fast._together(z, parts.monitor(fast._start, slices, 0), steps), []
    for step in range(8 * 400):
        around = (phase + QS * step / 8) % 1
        bunch.blocks[:, 4, :256] = reach * (4 * np.minimum(around, 1 - around) - 1).reshape(-1, 256)
        sums = parts.readings(bunch.advance(1))[1][0].sum(axis=0)
        moments.append(sums @ np.cos(np.pi * k * (np.arange(48) + 0.5) / 48))
    series = np.array(moments)[::8] * np.exp(-2j * np.pi * 0.13 * np.arange(400))
    lags = np.lib.stride_tricks.sliding_window_view(series, 100)
    modes = np.linalg.svd(lags)[2][: 2 if k else 1].T
    tunes = np.angle(np.linalg.eigvals(np.linalg.pinv(modes[:-1]) @ modes[1:])) / (2 * np.pi)
    root = math.hypot(depression / 2, k * QS)
    expected = [-depression / 2 - root, -depression / 2 + root][not k :]
    assert np.sort(tunes) == pytest.approx(expected, abs=0.01 * QS)


def cells(lens):
    """A linear ring of eight cells, with a lens of this shift and an anti-damper."""
    optics = {"qx": 4.31 / 8, "qy": 4.22 / 8, "betx": 5.0, "bety": 5.0, "qs": 0.001, "bets": 1e3}
    profile = xf.LongitudinalProfileQGaussian(number_of_particles=1, sigma_z=1.0)
    kick = {"length": 157 / 8, "longitudinal_profile": profile, "sigma_x": 1, "sigma_y": 1}
    cell = lambda: (xt.LineSegmentMap(**optics), xf.SpaceChargeBiGaussian(**kick))  # noqa: E731
    force = mh.GaussianBeam(1.0)
    elements = [each for _ in range(8) for each in cell()]
    elements.append(mh.MHRoundLens(force, 5e-6**0.5, -4 * math.pi * lens / 5 / force.slope(0.0)))
    elements.append(xf.TransverseDamper(-0.008, 0, zeta_range=(-5, 5), num_slices=1))
    return xt.Line(elements, particle_ref=xt.Particles(kinetic_energy0=160e6))


def test_space_charge_takes_away_a_lenss_damping_and_gives_none_itself():
    options = {"num_particles": 8192, "turns": 1200}
    both = mh.coherent_growth(cells(0.01), 1e-6, [0, 3e9], 1.0, **options)
    alone = mh.coherent_growth(cells(0.0), 1e-6, 3e9, 1.0, **options)
    rigid = math.log(1.008) / (4 * math.pi)
    assert both.growth[0] < rigid / 4 and both.growth[1] > 0.7 * rigid
    assert alone.growth[0] == pytest.approx(rigid, rel=0.03) and abs(alone["shift"][0]) < 1e-4


def test_the_sizes_are_those_of_xtracks_optics_with_the_space_charge():
    line = mh.demo_ring(2.28, 2.19)
    line.append("rf", xt.Cavity(voltage=2e4, harmonic=8))
    line.append("wake", flat_wake("dipolar_x", reach=3))
    bunch = IntenseBunch(add_space_charge(line, 12), (1e-6, 2e-6), 0.5, 0, None)
    kicks = list(bunch.with_space_charge(1e10)[1].values())
    line = mh.demo_ring(2.28, 2.19)
    for k, kick in enumerate(kicks):
        line.insert(f"kick{k}", kick.copy(), at=line.get_length() * (k + 0.5) / 12)
    twiss = line.twiss4d()
    at = twiss.rows["kick.*"]
    assert twiss.qx < 2.25
    sigma_x = np.sqrt(at.betx * 1e-6 + (at.dx * bunch.sigma_delta) ** 2)
    np.testing.assert_allclose([each.sigma_x for each in kicks], sigma_x, rtol=2e-3)
    np.testing.assert_allclose([each.sigma_y for each in kicks], np.sqrt(at.bety * 2e-6), rtol=2e-3)


def test_a_damper_takes_its_rate_from_the_rigid_mode():
    damper = xf.TransverseDamper(1e-3, 0, zeta_range=(-1, 1), num_slices=1)
    free, damped = (
        mh.coherent_growth(
            ring(flat_wake("dipolar_x"), *extra), EMITTANCE, 2e10, SIGMA_Z, num_particles=1024
        )
        for extra in ([], [damper])
    )
    seen = math.exp(-((3 * SIGMA_Z / BETS / QS) ** 2))  # less, by the head-tail phase
    assert free.growth[0] - damped.growth[0] == pytest.approx(seen * 1e-3 / (4 * math.pi), rel=0.03)


@pytest.fixture(scope="module")
def limit():
    return mh.intensity_limit(ring(resonator()), EMITTANCE, SIGMA_Z, growth=4e-4, **SMALL)


def test_the_limit_is_where_the_growth_has_that_rate(limit):
    row = mh.coherent_growth(
        ring(resonator()), EMITTANCE, limit.intensity, SIGMA_Z, seed=1, **SMALL
    )
    assert limit.status == "ok" and row.growth[0] == pytest.approx(4e-4, rel=0.04)
    assert limit.error < 0.05 * limit.intensity and "particles" in repr(limit)
    assert (limit.table.growth[limit.table.intensity < limit.intensity] < 4e-4).all()
    assert mh.plot.coherent_growth(limit).get_legend()
    plt.close("all")


def test_workers_and_a_folder_give_the_same_limit(limit, tmp_path):
    options = {"growth": 4e-4, "folder": tmp_path, **SMALL}
    with ThreadPoolExecutor(2) as pool:
        spread = mh.intensity_limit(ring(resonator()), EMITTANCE, SIGMA_Z, executor=pool, **options)
    pd.testing.assert_frame_equal(spread.table, limit.table, check_exact=True)


def test_the_limit_is_the_first_crossing(monkeypatch):
    def run(self, intensity, *_):
        growth = 1e-3 * (3e10 < intensity < 5e10 or intensity > 3e11)
        return mh.beams.intensity._modes.Mode(0.0, growth, 1e-6), 0.0, 100

    monkeypatch.setattr(IntenseBunch, "run", run)
    found = mh.intensity_limit(ring(resonator()), EMITTANCE, SIGMA_Z)
    assert abs(found.intensity - 3e10) < 3 * found.error < 3e9
    none = mh.intensity_limit(ring(resonator()), EMITTANCE, SIGMA_Z, between=(1e9, 2e10))
    assert none.status == "beyond_scan" and math.isnan(none.intensity) and "2e+10" in repr(none)


@settings(max_examples=20)
@given(st.floats(-0.03, 0.03), st.floats(2e-4, 6e-4), st.integers(0, 99))
def test_a_mode_is_found_among_noise_and_stronger_steady_ones(shift, growth, seed):
    turn, random = np.arange(1500)[:, None, None], np.random.default_rng(seed)
    shapes = random.normal(size=(2, 1, 1, 8))
    record = shapes[0] * np.exp(2j * np.pi * (0.3 + shift - 1j * growth) * turn)
    record = record + 5 * shapes[1] * np.exp(2j * np.pi * 0.35 * turn)
    record = record + 0.3 * random.normal(size=(1500, 2, 8))
    mode = fastest_mode(record.astype(np.complex64), 0.3, 0.01)
    assert abs(mode.growth - growth) < max(4 * mode.error, 1e-7) < growth / 4
    assert mode.shift == pytest.approx(shift, abs=2e-5)


@pytest.mark.parametrize(
    "extra, message",
    [
        (list, "no dipolar wake"),
        (lambda: [resonator("dipolar_y")], "act in y only.*plane='y'"),
        (lambda: [resonator("longitudinal")], "no dipolar wake.*longitudinal wake of 'e1'"),
        (lambda: [resonator(reach=0.3)], r"miss 19% of the bunch.*zeta_range=\(-0.92"),
        (lambda: [xw.WakeResonator(kind="dipolar_x", r=1, q=1, f_r=1e9)], "configure_for_tracking"),
        (
            lambda: [resonator(), xt.LimitEllipse(a=3e-3, b=3e-3)],
            "of the bunch is lost at the least",
        ),
        (lambda: [resonator(), xf.TransverseDamper(-0.05, 0, (-1, 1), 1)], "unstable at the least"),
    ],
)
def test_what_has_no_limit_gets_a_message(extra, message):
    with pytest.raises(ValueError, match=message):
        mh.intensity_limit(ring(*extra()), EMITTANCE, SIGMA_Z, growth=4e-4, **SMALL)


@pytest.mark.parametrize(
    "make",
    [
        lambda: xw.WakeResonator(kind="dipolar_x", r=1e7, q=1, f_r=5e9),
        lambda: xw.WakeThickResistiveWall(kind="dipolar_x", radius=0.02, resistivity=1e-6),
    ],
)
def test_slices_that_do_not_resolve_the_wake_are_named(make):
    (wake := make()).configure_for_tracking(zeta_range=(-1, 1), num_slices=40)
    with pytest.warns(mh.PhysicsWarning, match="40 slices of 'e1' do not resolve its wake"):
        IntenseBunch(ring(wake), (EMITTANCE, EMITTANCE), SIGMA_Z, 0, None)


def test_a_few_lost_particles_are_counted_and_change_little():
    whole, scraped = (
        mh.coherent_growth(ring(resonator(), *pipe), EMITTANCE, 1e11, SIGMA_Z, **SMALL).iloc[0]
        for pipe in ([], [xt.LimitEllipse(a=1.0, b=7e-3)])
    )
    assert 0 < scraped.lost < 0.02 and scraped.growth == pytest.approx(whole.growth, rel=0.05)


def test_an_unstable_plane_is_not_blamed_on_the_bucket():
    with (
        pytest.warns(mh.PhysicsWarning, match="could not be checked"),
        pytest.raises(ValueError, match="stable linear motion in x and y"),
    ):
        mh.coherent_growth(ring(resonator(), xt.Multipole(knl=[0, 0.05])), EMITTANCE, 1e9, SIGMA_Z)
    with pytest.raises(ValueError, match="stable linear motion in x and y"):
        synchronous(read(ring(xt.Multipole(knl=[0, 0.05]))))


def test_what_is_left_out_is_named():
    wake = resonator(["dipolar_x", "longitudinal"], num_turns=2, circumference=6911.0)
    with pytest.warns(mh.PhysicsWarning, match="longitudinal wake of 'e1'; the earlier turns"):
        table = mh.coherent_growth(ring(wake), EMITTANCE, 1e11, SIGMA_Z, **SMALL)
    assert len(table.attrs["left_out"]) == 2


def test_the_command_reads_a_table_as_the_resonator_that_it_samples(tmp_path, capsys):
    line = mh.demo_ring(2.28, 2.19)
    line.append("rf", xt.Cavity(voltage=3e5, harmonic=8))
    line.to_json(tmp_path / "ring.json")
    time = np.linspace(0, 10, 2001)
    wake = xw.WakeResonator(kind="dipolar_x", r=1e7, q=1, f_r=3e8).components[0]
    values = wake.function_vs_t(time * 1e-9, beta0=1.0, dt=1e-15)
    np.savetxt(tmp_path / "wake.dat", np.c_[time, 0 * time, values / 1e15])
    given = f"limit --lattice {tmp_path}/ring.json --emittance 1e-6 --sigma-z 0.2 --wake-at 2.5"
    given += " --growth 2e-3 --particles 1024 --between 5e9 1e14 --overwrite"
    table = f"--wake-table {tmp_path}/wake.dat --columns time skip dipolar_x"
    found = []
    for options in "--resonator 1e7 1 3e8", table:
        assert cli.main(f"{given} {options} --out {tmp_path}".split()) == 0
        found.append(pd.read_csv(tmp_path / "limits.csv").intensity[0])
    assert found[0] == pytest.approx(found[1], rel=0.02) and (tmp_path / "growth.png").exists()
    faults = {f"{table} --units si": "check --units", table.replace(" skip", ""): "3 columns"}
    for options, message in faults.items():
        assert cli.main(f"{given} {options} --out {tmp_path}".split()) == 1
        assert message in capsys.readouterr().err
