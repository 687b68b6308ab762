"""Lines whose right answers are their own, against twiss or the map."""

import math
import warnings

import numpy as np
import pytest
import xcoll as xc
import xfields as xf
import xtrack as xt
from awkward import Feedback, radiating, replicated, resonator, small_ring, space_charge
from force_cases import G

import mhlens as mh
from mhlens.design import assess, frequency_map

pytestmark = pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")

PROTON = xt.Particles(p0c=1e9)


def assert_gives_g(ring, accuracy=1e-7):
    table = mh.tune(ring, [0.5, 1.3], [0.5, 1.3], 3000)
    assert table.tune.tolist() == pytest.approx([1 / 5, 1 / 5.3], abs=accuracy)
    assert (table.status == "ok").all()


def test_a_call_warns_once_of_what_it_leaves_out():
    ring = mh.insert_lens(radiating(), G, 1.0, "y", scale=1e-5)
    for _ in range(2):
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            mh.mode_locking(ring, samples=8, turns=50)
        assert len(told) == 1 and "radiation ('q0'" in str(told[0].message)


def test_a_tapered_bucket_has_the_centre_of_the_6d_twiss():
    line = radiating(p0c=1e9, tapered=True)
    bucket, twiss = mh.rf.Bucket.from_line(line), line.twiss()
    assert bucket.centre == pytest.approx(twiss.zeta[0], abs=2e-5)
    assert bucket.centre_delta == pytest.approx(twiss.delta[0], rel=0.02)
    assert bucket.qs == pytest.approx(twiss.qs, rel=0.02)


def test_space_charge_stays_live_in_the_copy():
    ring = mh.insert_lens(small_ring(space_charge(update_on_track=True)), G, 1.0, "y")
    ring.lens.strength, kicks = 0, []
    for line in ring.line, small_ring(space_charge(update_on_track=True)):
        particles = xt.Particles(
            p0c=5e8, x=np.linspace(-1e-3, 2e-3, 9), y=np.linspace(2e-4, -1e-4, 9)
        )
        line["extra0"].track(particles)
        kicks.append(particles.px)
    np.testing.assert_allclose(*kicks, rtol=1e-12)


def pic():
    ranges = {f"{u}_range": (-0.1, 0.1) for u in "xyz"}
    return xf.SpaceCharge3D(
        length=1, **ranges, nx=8, ny=8, nz=8, solver="FFTSolver2p5D", gamma0=1.1
    )


def piped_wake():
    element = resonator()
    element._wake_tracker.init_pipeline(xt.PipelineManager(), "wake", [])
    return element


@pytest.mark.parametrize("make", [piped_wake, pic])
def test_what_cannot_be_copied_is_named_and_inplace_works(make):
    line = small_ring(element := make())
    with pytest.raises(ValueError, match="'extra0'.*inplace=True"):
        mh.insert_lens(line, G, 1.0, "y", scale=1e-5)
    with pytest.raises(ValueError, match="outside the line"):
        mh.insert_lens(line, G, 99.0, "y", inplace=True)
    assert "mh_lens" not in line.element_names
    ring = mh.insert_lens(line, G, 1.0, "y", scale=1e-5, inplace=True)
    assert ring.line is line and line.element_dict["extra0"] is element
    assert_gives_g(ring)
    assert_gives_g(ring.with_force(G))


def test_an_active_collimator_is_an_aperture():
    line = small_ring(xc.BlackAbsorber(length=1e-3, jaw=4e-5, angle=90))
    ring = mh.insert_lens(line, G, 0.0, "y", scale=1e-5)
    assert_gives_g(ring)
    assert mh.tune(ring, 5, 5, 100).status[0] == "lost"


def test_a_feedback_does_not_tie_orbits_together():
    ring = mh.insert_lens(small_ring(Feedback()), G, 1.0, "y", scale=1e-5)
    assert mh.tune(ring, [1.3, 3], [1.3, 2], 500).tune[0] == mh.tune(ring, 1.3, 1.3, 500).tune[0]


@pytest.mark.parametrize("mode", ["nonlinear", "linear_fixed_rf"])
def test_a_segments_rf_is_off_when_asked(mode):
    rf = {
        "voltage_rf": 1e5,
        "frequency_rf": 4e8,
        "momentum_compaction_factor": 0.9,
        "length": 100.0,
    }
    rf |= {"lag_rf": 180} if mode == "nonlinear" else {}
    segment = xt.LineSegmentMap(qx=0.31, qy=0.2, dqx=10, longitudinal_mode=mode, **rf)
    line = xt.Line([segment], particle_ref=PROTON)
    off, on = (
        frequency_map(line, 1e-9, 1, 1, 4096, delta=5e-4, rf=rf).qx[0] for rf in (False, True)
    )
    assert off == pytest.approx(0.315, abs=1e-9) and on == pytest.approx(0.31, abs=1e-4)


def test_zeta_is_held_for_a_crab_cavity():
    line = small_ring(xt.CrabCavity(crab_voltage=1e6, frequency=4e8, rot_s_rad=math.pi / 2))
    assert_gives_g(mh.insert_lens(line, G, 1.0, "y", scale=1e-5, delta=1e-9), 1e-6)
    row = frequency_map(line, 1e-9, 1, 1, 256, delta=1e-3).iloc[0]
    assert row.qy == pytest.approx(small_ring().twiss(method="4d", delta0=1e-3).qy % 1, abs=1e-7)
    assert row.status == "ok"


def test_a_beam_beam_log_is_untouched_and_delta_is_held():
    sigmas = {
        f"slices_other_beam_Sigma_{k}": [1e-6 * (k in (11, 22, 33, 44))]
        for k in (11, 12, 22, 33, 34, 44)
    }
    kick = xf.BeamBeamBiGaussian3D(
        phi=0.01,
        alpha=0,
        other_beam_q0=1,
        slices_other_beam_num_particles=[1e9],
        slices_other_beam_zeta_center=[0.0],
        flag_luminosity=1,
        **sigmas,
    )
    line = small_ring(kick)
    twiss = line.twiss(method="4d")
    log = line.start_internal_logging_for_elements_of_type(
        xf.BeamBeamBiGaussian3D,
        capacity={"beamstrahlungtable": 0, "bhabhatable": 0, "lumitable": 4},
    )
    row = frequency_map(line, 1e-14, 1, 1, 256).iloc[0]
    assert row.qy == pytest.approx(twiss.qy % 1, abs=1e-6) and row.status == "ok"
    assert not log.lumitable.luminosity.any() and line["extra0"].flag_luminosity


def test_the_fit_counts_chi():
    line = small_ring(charge_ratio=1.05, mass_ratio=1)
    line["q0"].knl[1] *= 1.1  # off the integer that the stronger fields lead to
    assert_gives_g(mh.insert_lens(line, G, 1.0, "y", scale=1e-5))


def test_a_design_takes_the_place_of_a_lens_in_its_plane():
    ring = mh.insert_lens(mh.demo_ring(), mh.SquareWave(1.3), 3.0, "y")
    options = {"at": 1.0, "plane": "y", "families": "pi", "samples": 4, "turns": 100}
    with pytest.warns(mh.PhysicsWarning, match="takes the place of 'mh_lens'"):
        design = mh.design.find_lens(ring, 0.03, 1e-6, verify=False, knobs=["kf", "kd"], **options)
    assert design.ring.line.twiss().qy % 1 == pytest.approx(design.tune, abs=1e-6)
    assert ring.lens.strength
    for each in design.ring, design.ring.line:
        assert assess(each, 1e-6, samples=1, turns=1000).spread == pytest.approx(0.03, rel=0.02)


def test_a_lens_placed_twice_is_warned_of():
    twice = 2 * mh.insert_lens(mh.demo_ring(qy=2.1), G, "lens_place", "y").line
    twice.particle_ref = PROTON
    with pytest.warns(mh.PhysicsWarning, match="placed more than once"):
        mh.tune(mh.Ring(twice), 0.5, 0.5, 100)


def test_a_scan_notices_every_change(tmp_path):
    ring = mh.insert_lens(replicated(), G, 1.0, "y", scale=1e-5)
    options = {"eps": [0.1], "samples": 2, "turns": 100, "folder": tmp_path}
    mh.smoothing_scan(ring, **options)
    ring.line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = True
    with pytest.raises(ValueError, match="another"):
        mh.smoothing_scan(ring, **options)
    ring.line.tracker.track_flags.XS_FLAG_IGNORE_LOCAL_APERTURE = False
    mh.smoothing_scan(ring, **options)
    ring.line.env["q3"].knl[1] *= 1.001
    with pytest.raises(ValueError, match="another"):
        mh.smoothing_scan(ring, **options)


def test_an_aperture_about_a_distant_closed_orbit():
    line = small_ring(xt.LimitRect(), xt.Multipole(ksl=[2e-3]))
    orbit = line.twiss(method="4d")["y", "extra0"]
    line["extra0"].min_y, line["extra0"].max_y = orbit - 1e-3, orbit + 1e-3
    assert abs(orbit) > 2e-3
    assert_gives_g(mh.insert_lens(line, G, 1.0, "y", scale=1e-6), 1e-6)
    assert frequency_map(line, 1e-10, 1, 1, 256).status[0] == "ok"


def test_qx_is_the_mode_that_lies_mostly_in_x():
    def ring(roll):
        quadrupoles = [xt.Multipole(knl=[0, k], rot_s_rad=roll) for k in (0.9, -1.1)]
        return xt.Line(
            [e for q in quadrupoles for e in (q, xt.Drift(length=1))], particle_ref=PROTON
        )

    upright = ring(0).twiss(method="4d")
    with pytest.warns(mh.PhysicsWarning, match="coupling"):
        row = frequency_map(ring(math.radians(38)), 1e-9, 1, 1, 256).iloc[0]
    assert [row.qx, row.qy] == pytest.approx([upright.qx, upright.qy], abs=1e-8)


@pytest.mark.parametrize("pipe", [1.0, 5e-3])
def test_a_collider_with_a_tiny_beta(pipe):
    def leg(start, end, q):
        return xt.LineSegmentMap(qx=q + 0.03, qy=q, betx=(1, 1), bety=(start, end))

    limit = xt.LimitRect(min_x=-pipe, max_x=pipe, min_y=-pipe, max_y=pipe)
    elements = [
        leg(8e-4, 100, 0.25),
        xt.Multipole(knl=[0, 0, 1.0]),
        limit,
        xt.Marker(),
        leg(100, 8e-4, 0.06),
    ]
    line = xt.Line(elements, particle_ref=PROTON)
    for at, scale in ("e3", 1e-7), ("e0", 1e-10):
        ring = mh.insert_lens(line, G, at, "y", scale=scale)
        assert ring.lens.linear_slope == pytest.approx(2 * math.cos(2 * math.pi * 0.31), abs=1e-10)
        assert_gives_g(ring)


def test_a_matched_bunch_knows_the_dispersion_at_the_cavity():
    line = small_ring(harmonic=40)
    bunch = mh.rf.Bucket.from_line(line).matched_bunch(4000, 0.1, nemitt_x=1e-9, nemitt_y=1e-9)
    twiss, emittances = line.twiss(), []
    for _ in range(12):
        normal = twiss.get_normalized_coordinates(bunch, nemitt_x=1e-9, nemitt_y=1e-9)
        emittances.append(np.mean(normal.x_norm**2 + normal.px_norm**2) / 2)
        line.track(bunch, num_turns=2)
    np.testing.assert_allclose(emittances, 1, rtol=0.1)


def test_a_vacuum_design_that_loses_the_beam_is_not_ok():
    optics = mh.design.Optics(0.31, 10)
    design = mh.design.find_lens(
        optics, 0.05, 1e-6, vacuum=True, families="pi", samples=256, turns=1000
    )
    assert design.status != "ok" and design.beam_loss > 0.2
    beat = design.ring.line.twiss()["bety", "mh_lens"] / 10 - 1
    assert design.other_beta_beat == pytest.approx(beat, abs=1e-4)
    assert f"{design.beam_loss:.1%} of a Gaussian" in str(design)


def test_an_unknown_class_is_judged_by_what_it_does():
    damper = xt.FirstOrderTaylorMap(m1=np.diag([1, 1, 1, 0.999, 1, 1]))
    with pytest.warns(mh.PhysicsWarning, match="'extra0' damps"):
        frequency_map(small_ring(damper), 1e-9, 1, 1, 64)
    with pytest.warns(mh.PhysicsWarning, match=r"acceleration \('extra0'"):
        frequency_map(small_ring(xt.ReferenceEnergyChange(p0c=6e8)), 1e-9, 1, 1, 64)


def test_long_work_says_how_long(monkeypatch, capsys):
    monkeypatch.setattr("mhlens.maps._dynamics._LONG", 0.0)
    assess(small_ring(), 1e-9, samples=4, turns=100)
    told = capsys.readouterr().err
    assert told.count("this will take about") == 1 and "mh.fast_ring" in told


@pytest.mark.parametrize(
    "call",
    [
        lambda: mh.tune(G, np.zeros((100_000, 1)), np.zeros(100_000)),
        lambda: mh.chaotic_volume(G, samples=2**26),
        lambda: mh.spectrum(G, samples=1e8),
    ],
)
def test_more_than_the_memory_is_refused_at_once(call, monkeypatch):
    monkeypatch.setattr("mhlens._checks._memory_limit", lambda: 4e9)
    with pytest.raises(ValueError, match="there are 4.0 GB"):
        call()


def test_the_copy_keeps_an_energy_program():
    line = mh.demo_ring()
    line.energy_program = xt.EnergyProgram(t_s=np.array([0, 1.0]), p0c=np.array([1e9, 2e9]))
    copy = mh.insert_lens(line, G, "lens_place", "y").line
    copy["t_turn_s"] = 0.9
    assert [copy.particle_ref.p0c[0], line.particle_ref.p0c[0]] == pytest.approx([1.9e9, 1e9])
