"""A fast ring is right where it is used, or says that it is not."""

import pickle

import numpy as np
import pytest
import xtrack as xt
from step_cases import EMITTANCE, KICKS, beam, ends, fringed, ring, space_charge

import mhlens as mh
from mhlens import cli
from mhlens.lattice.reading import read_particles

pytestmark = pytest.mark.filterwarnings("error::mhlens.PhysicsWarning")


def plain_model(line, emittance):
    """Its fast ring without the bends' own terms, which is true near the axis only."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mhlens.fast._choice._LINEAR", np.inf)
        return mh.fast_ring(line, emittance)


@pytest.fixture(scope="module")
def bends():
    line = fringed(xt.Multipole(knl=[0, 0, 30.0]), mh.MHRoundLens(mh.McMillan(1.0), 1e-3, 0.02))
    return line, plain_model(line, 1e-8)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_orbits_that_overflow_far_from_the_axis_give_no_warning():
    kicks = [(xt.Multipole(knl=[0, 0, 30.0]), xt.Drift(length=0.1)) for _ in range(7)]
    pipe = xt.LimitEllipse(a=0.02, b=0.02)
    assert mh.fast_ring(ring(pipe, *(each for pair in kicks for each in pair)), 1e-9).passed


def test_tunes_beyond_the_check_are_right_or_flagged_even_after_pickling():
    line = fringed(mh.MHRoundLens(mh.McMillan(1.0), 6e-3, 1.0))
    fast = pickle.loads(pickle.dumps(plain_model(line, 1e-6)))
    x = np.geomspace(0.05, 3, 8)
    ours, theirs = (mh.frequency_map(each, 1e-5, x, x / 2, 512) for each in (fast, line))
    apart, ok = (ours[["qx", "qy"]] - theirs[["qx", "qy"]]).abs().max(axis=1), ours.status == "ok"
    assert fast.passed and ok[0] and apart.max() > 2e-4
    assert (apart[ok] < 1e-4).all() and (apart[ok] < 3 * ours.error[ok] + 1e-7).all()
    assert set(ours.status[apart > 1e-4]) == {"unchecked"}


def test_an_aperture_beyond_the_check_is_right_or_flagged(bends):
    line, plain = bends
    options = {"emittance": 1e-5, "window": 20, "turns": 200, "angles": 3}
    doubted, ours, theirs = (
        mh.dynamic_aperture(each, **options).tail(3)
        for each in (plain, mh.fast_ring(line, 2e-6), line)
    )
    assert set(doubted.status) == {"unchecked"} and set(theirs.status) == {"ok"}
    assert (abs(ours.aperture - theirs.aperture) <= 3 * ours.error).all()
    with pytest.warns(mh.PhysicsWarning, match="used out to .* sigma"):
        plain.track(line.build_particles(x=np.linspace(0.01, 0.1, 10), y=0.01, mode="set"))


def test_an_apertures_error_covers_nearly_equal_runs():
    line = xt.Line(
        [xt.Multipole(knl=[0, 0, 60.0]), xt.LineSegmentMap(qx=0.168, qy=0.201, dqx=1.0)],
        particle_ref=xt.Particles(p0c=1e9),
    )
    fast, deltas = mh.fast_ring(line, 1e-6), 1e-4 * (1 + 1e-9 * np.arange(8))
    runs = [mh.dynamic_aperture(fast, 1e-6, 30, 3000, radii=200, delta=d).tail(7) for d in deltas]
    apertures, errors = (np.array([run[name] for run in runs]) for name in ("aperture", "error"))
    assert apertures.std(axis=0).max() > 0.15 / 2 and errors.mean() < 0.05 * apertures.mean()
    assert (abs(apertures - apertures.mean(axis=0)) <= 3 * errors).mean() > 0.95


def test_another_lens_tune_or_emittance_is_checked_again(bends):
    line, _ = bends
    fast = plain_model(line, 1e-7)
    assert fast.passed and mh.fast_ring(fast, 1e-7) is fast
    assert fast.with_tunes(0.27, 0.41).passed
    strong = fast.with_lens(strength=1.0, scale=6e-4)
    assert strong.check.dqx.abs().max() > 10 * fast.check.dqx.abs().max()
    wider = mh.fast_ring(fast.with_tunes(0.27), 4e-6)
    assert wider.emittance == (4e-6, 4e-6) and wider.tunes[0] == pytest.approx(0.27, abs=1e-7)
    assert wider.check["distance"].max() > 0 and wider.passed
    with pytest.raises(ValueError, match="emittance must be positive"):
        mh.fast_ring(fast, -1)


def test_apertures_are_part_of_the_check(monkeypatch):
    monkeypatch.setattr("mhlens.fast._skeleton.Skeleton._shifted", lambda self, row, part: [row])
    with pytest.warns(mh.PhysicsWarning, match="apertures do not lose"):
        pipe = xt.LimitRect(min_x=-1e-3, max_x=1e-3, min_y=-2e-3, max_y=2e-3, shift_s=1.0)
        assert not mh.fast_ring(ring(pipe), EMITTANCE).passed


@pytest.mark.parametrize("place", [0, 3])
def test_an_aperture_sees_the_bends_own_terms_only_if_it_lies_after_them(place):
    line = fringed()
    names = list(line.element_names)
    elements = {name: line.get(name) for name in names} | {"pipe": xt.LimitEllipse(a=0.04, b=0.04)}
    line = xt.Line(
        elements, [*names[:place], "pipe", *names[place:]], particle_ref=line.particle_ref
    )
    z = 0.03 * np.random.default_rng(0).normal(size=(4, 4000))
    ours, theirs = (xt.Particles(p0c=1e9, x=z[0], px=z[1], y=z[2], py=z[3]) for _ in range(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mh.FastRing, "_vouches", False)
        mh.fast_ring(line, 1e-5).track(ours)
    line.track(theirs)
    fates = [each.state[np.argsort(each.particle_id)] > 0 for each in (ours, theirs)]
    assert (fates[0] != fates[1]).sum() <= 2 and 0.3 < fates[1].mean() < 0.8


def test_the_clock_is_read_and_advanced():
    line = ring()
    line["rf"].absolute_time = 1
    ours, theirs = beam(line), beam(line)
    for particles, tracker in (ours, mh.fast_ring(line, EMITTANCE)), (theirs, line):
        particles.time_s = 1e-8
        for _ in range(2):
            tracker.track(particles, num_turns=10)
    assert ours.time_s == pytest.approx(theirs.time_s, rel=1e-12)
    np.testing.assert_allclose(ours.delta, theirs.delta, atol=1e-6)
    assert ours.delta.mean() ** 2 > 1e-7


def test_a_harmonic_out_of_step_is_refused_as_a_frequency_is():
    line = ring(harmonic=4.0001)
    line["rf"].absolute_time = 1
    with pytest.raises(ValueError, match="absolute time at 4.0001 periods a turn"):
        mh.fast_ring(line, EMITTANCE).track(beam(line))


def test_the_users_flag_that_kills_the_cavities_is_heeded():
    line = ring(KICKS["our cavity"]())
    line.build_tracker()
    line.tracker.track_flags.XS_FLAG_KILL_CAVITY_KICK = True
    ours, theirs = map(read_particles, ends(line, 20))
    np.testing.assert_allclose(ours[4:], theirs[4:], atol=1e-6)
    np.testing.assert_allclose(ours[4], read_particles(beam(line))[4], atol=1e-15)


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_a_distorted_orbit_near_an_integer_tune(request):
    line = mh.files.read_lattice(request.config.rootpath / "examples/fodo.madx", p0c=1e9)
    line["kf"], line["kd"] = 0.45, -0.47
    line.insert("error", xt.Multipole(knl=[1e-3, 0, 0.5, 20]), at=0.8)
    for model in line, mh.fast_ring(line, 1e-8):
        found = mh.frequency_map(model, 1e-12, 0.1, 0.1, 512, delta=5e-4)
        assert found.qx[0] == pytest.approx(0.04506, abs=1e-4)


def test_what_cannot_be_a_ring_is_named():
    with pytest.raises(ValueError, match="'rf' has voltage = nan"):
        mh.fast_ring(ring(voltage=np.nan), EMITTANCE)
    with pytest.raises(ValueError, match="no elements"):
        mh.fast_ring(xt.Line(particle_ref=xt.Particles(p0c=1e9)), EMITTANCE)


def test_space_charge_gives_xfields_footprint_and_its_longitudinal_kick_is_named():
    line = ring(space_charge(particles=4e7))
    fast = mh.fast_ring(line, EMITTANCE)
    for options in {"rf": True, "delta": 1e-4}, {}:
        ours, theirs = (
            mh.frequency_map(each, EMITTANCE, [0.1, 3], [0.1, 2], 512, **options)
            for each in (fast, line)
        )
        np.testing.assert_allclose(ours[["qx", "qy"]], theirs[["qx", "qy"]], atol=1e-5)
    assert fast.passed and ours.qx[1] - ours.qx[0] > 5e-3
    with pytest.warns(mh.PhysicsWarning, match="leaves out the longitudinal kick of 'extra0'"):
        assert not mh.fast_ring(ring(space_charge(z_kick_num_integ_per_sigma=3)), EMITTANCE).passed


@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
@pytest.mark.parametrize("flag, said", [([], "Tracking a fast ring"), (["--xtrack"], "")])
def test_a_command_takes_the_fast_ring_unless_told_not_to(flag, said, tmp_path, capsys):
    ring().to_json(tmp_path / "ring.json")
    where = ["--lattice", str(tmp_path / "ring.json"), "--at", "7", "--plane", "y"]
    sizes = ["--eps", "0.1", "--samples", "8", "--turns", "100", "--out", str(tmp_path / "out")]
    assert cli.main(["scan", *where, *sizes, *flag]) == 0
    printed = capsys.readouterr().out
    assert said in printed and ("FastRing" in printed) == bool(said)
