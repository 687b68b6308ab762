"""Designs and their tolerances, against xtrack's tracking."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.design import Optics, assess, find_lens, largest_errors, tolerances
from mhlens.design._families import FAMILIES, SPREAD, chosen, parameters_at

pytestmark = pytest.mark.filterwarnings("ignore:the dispersion at the lens")

EMITTANCE = 1e-6
OPTICS = Optics(tune=4.15, beta=6.0, rigidity=2.0)
QUICK = {"samples": 64, "turns": 1000}


@pytest.fixture(scope="module")
def line():
    return mh.demo_ring(qx=2.21, qy=2.38)


@pytest.fixture(scope="module")
def design(line):
    knobs = ["kf", "kd"]
    return find_lens(
        line, 0.04, EMITTANCE, at="lens_place", knobs=knobs, families=["pi", "delta_a2"], **QUICK
    )


def test_the_saved_line_gives_the_spread_by_xtracks_own_tools(design, tmp_path):
    design.ring.line.to_json(tmp_path / "line.json")
    saved = xt.load(tmp_path / "line.json")
    radius, phase = np.meshgrid([0.01, 1, 2, 3], np.arange(24) * (np.pi / 12))
    nemitt = EMITTANCE * saved.particle_ref.beta0[0] * saved.particle_ref.gamma0[0]
    start = {
        "x_norm": (radius * np.cos(phase)).ravel(),
        "px_norm": (radius * np.sin(phase)).ravel(),
    }
    particles = saved.build_particles(**start, nemitt_x=nemitt, nemitt_y=nemitt, method="4d")
    saved.track(particles, num_turns=500, turn_by_turn_monitor=True)
    assert np.ptp(mh.tune_from_data(saved.record_last_track)["tune"]) == pytest.approx(
        0.04, rel=0.01
    )
    assert saved.twiss().qx % 1 == pytest.approx(design.tune, abs=1e-6)
    assert design.status == "ok" and design.tracked_spread == pytest.approx(0.04, rel=0.01)
    np.testing.assert_allclose(design.curve["tracked"][:9], design.curve["tune"][:9], atol=2e-5)


def test_the_ring_is_matched_and_the_original_is_untouched(design, line):
    assert line.twiss().qx == pytest.approx(2.21) and "mh_lens" not in line.element_names
    matched = line.copy()
    for name, value in design.knobs.items():
        matched[name] = value
    twiss = matched.twiss()
    assert (twiss.qx, twiss.qy) == pytest.approx((2 + 1 / 6, 2.38), abs=1e-6)
    assert twiss["betx", "lens_place"] == pytest.approx(design.optics.beta)
    assert design.ranking["family"].tolist() == ["delta_a2", "pi"]
    assert design.ranking["peak_kick"].is_monotonic_increasing


def test_the_peak_kick_is_the_elements(design):
    beta = design.ring.line.twiss()["betx", "mh_lens"]
    particles = xt.Particles(p0c=1e9, x=np.linspace(-10, 10, 999) * math.sqrt(EMITTANCE * beta))
    design.ring.lens.copy().track(particles)
    assert abs(particles.px).max() == pytest.approx(design.peak_kick, rel=1e-3)
    assert design.integrated_field == pytest.approx(design.peak_kick * 3.33564, rel=1e-5)


def test_the_integrated_field_is_that_of_the_rings_ion():
    line = mh.demo_ring()
    line.particle_ref = xt.Particles(p0c=54e9, q0=-54, mass0=193.7e9)
    found = find_lens(line, 0.04, EMITTANCE, at=1, families="pi", verify=False, **QUICK)
    assert found.integrated_field == pytest.approx(found.peak_kick * 3.33564, rel=1e-5)


def test_a_vacuum_lens_whose_midplane_is_unstable_is_unconfirmed():
    optics = Optics(tune=1.75, beta=6.423, other_tune=2.7685, other_beta=12.462)
    with pytest.warns(mh.PhysicsWarning) as told:
        found = find_lens(
            optics, 0.02, EMITTANCE, vacuum=True, half_gap=0.011, families="suris", **QUICK
        )
    assert any("midplane orbits are unstable" in str(each.message) for each in told)
    assert found.status == "unconfirmed" and found.tracked_stable < 0.9
    x = np.linspace(-3, 3, 30) * math.sqrt(EMITTANCE * optics.beta)
    particles = xt.Particles(p0c=1e9, x=x, y=1e-12)
    found.ring.line.track(particles, num_turns=2000)
    assert (particles.state == mh.MHLens.LOST_OUTSIDE_STRIP).any()


@settings(max_examples=3)
@given(st.floats(0.02, 0.08), st.floats(0.06, 0.44), st.booleans(), st.sampled_from("xy"))
def test_any_ring_gets_its_spread(spread, tune, mirrored, plane):
    optics = Optics(3 - tune if mirrored else 3 + tune, 12.0)
    found = find_lens(optics, spread, EMITTANCE, plane=plane, retune=False, families="pi", **QUICK)
    assert found.tracked_spread == pytest.approx(spread, rel=0.01) and found.optics == optics
    assert found.curve["tracked"][0] == pytest.approx(found.tune, abs=1e-6)
    assert found.chaotic == 0


def test_the_search_is_seeded_and_finds_the_weakest():
    suris, member, again = (
        find_lens(OPTICS, 0.05, EMITTANCE, families=name, verify=False, **QUICK)
        for name in ("suris", "pi", "pi")
    )
    pd.testing.assert_frame_equal(member.ranking, again.ranking)
    assert suris.peak_kick < member.peak_kick and math.isnan(member.tracked_spread)


@pytest.mark.parametrize(
    ("spread", "limits", "binding"),
    [
        (0.4, {}, "tune_range"),
        (0.05, {"max_kick": 4e-4}, "max_kick"),
        (0.05, {"vacuum": True, "half_gap": 0.012}, "half_gap"),
        (0.03, {"families": "delta", "max_chaos": 0.0, "samples": 256}, "max_chaos"),
    ],
)
def test_an_impossible_request_gets_the_nearest_and_the_limit(spread, limits, binding):
    with pytest.warns(mh.PhysicsWarning, match=f"{binding} binds"):
        found = find_lens(OPTICS, spread, EMITTANCE, **QUICK | {"families": "pi"} | limits)
    assert (found.status, found.binding) == ("short", binding)
    assert found.tracked_spread == pytest.approx(found.spread, rel=0.01) and found.spread < spread
    assert found.chaotic == 0 and found.ring.lens.vacuum == ("vacuum" in limits)
    if "max_kick" in limits:
        assert 3.6e-4 < found.peak_kick <= 4e-4
    if "half_gap" in limits:
        assert 0.012 <= found.half_gap < 0.0135


def test_a_vacuum_lens_keeps_the_other_plane_stable():
    optics = Optics(4.25, 6.0, other_tune=4.46)
    with pytest.warns(mh.PhysicsWarning, match="other_plane binds"):
        found = find_lens(optics, 0.04, EMITTANCE, vacuum=True, families="pi", **QUICK)
    assert 0.485 < found.ring.line.twiss().qy < 0.491
    assert found.other_tune == pytest.approx(found.ring.line.twiss().qy, abs=1e-5)


def test_a_limit_that_no_lens_keeps_is_said_to_be_broken():
    with pytest.warns(mh.PhysicsWarning, match="still breaks it"):
        found = find_lens(OPTICS, 0.02, EMITTANCE, max_kick=1e-9, families="G", **QUICK)
    assert (found.status, found.binding) == ("over_limit", "max_kick")


def test_a_nonlinear_ring_is_warned_of(line):
    line = line.copy()
    line.insert("octupole", xt.Multipole(knl=[0, 0, 0, 300.0]), at=11.0)
    with pytest.warns(mh.PhysicsWarning, match="xtrack gives a spread"):
        found = find_lens(line, 0.03, EMITTANCE, at="lens_place", families="pi", **QUICK)
    assert (found.status, found.binding) == ("unconfirmed", "")


def test_a_strip_inside_the_beam_is_warned_of():
    options = {"vacuum": True, "families": "pi", "verify": False, **QUICK}
    with pytest.warns(mh.PhysicsWarning, match="strip ends") as caught:
        found = find_lens(OPTICS, 0.015, (EMITTANCE, 9 * EMITTANCE), **options)
    size = math.sqrt(9 * EMITTANCE * found.ring.line.twiss()["bety", "mh_lens"])
    assert f"ends {found.half_gap / size:.2g} sigma" in str(caught[0].message)
    assert found.emittance == EMITTANCE and found.status == "beam_loss"
    assert found.beam_loss == pytest.approx(math.exp(-((found.half_gap / size) ** 2) / 2))


def test_the_octupoles_are_xtracks(design):
    table, beta = design.octupoles, design.optics.beta
    assert table["tune"][:2].tolist() == [design.tune] * 2
    met = table[table["status"] == "ok"]
    np.testing.assert_allclose(met["spread"], design.spread, rtol=0.05)
    for row in (met[met["k3l"] > 0].iloc[0], met[met["k3l"] < 0].iloc[0]):
        turn = xt.LineSegmentMap(qx=row.tune, qy=0.38, betx=beta)
        elements = [xt.Multipole(knl=[0, 0, 0, row.k3l]), turn]
        line = xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))
        tracked = assess(line, EMITTANCE, samples=128, turns=400)
        assert tracked.spread == pytest.approx(row.spread, rel=0.01)
        edge = xt.Particles(p0c=1e9, x=design.window * math.sqrt(EMITTANCE * beta))
        line.track(edge, ele_stop=1)
        assert abs(edge.px[0]) == pytest.approx(row.peak_kick)
        assert tracked.stable == pytest.approx(row.stable, abs=0.08)  # 32 samples
    assert f"best octupole {table['stable'][met.index].max():.0%} stable" in str(design)


@pytest.mark.parametrize("name", chosen(None, SPREAD))
def test_each_family_is_bounded_at_its_tune(name):
    family = FAMILIES[name]
    ranges = family.ranges[SPREAD]
    for unit in (0.0, 1.0):
        force = family.member(**parameters_at(ranges, np.full(len(ranges), unit)))
        assert mh.Map(force).global_tune == pytest.approx(family.global_tune)
        assert family.analytic == bool(getattr(force, "half_width", 0))


@pytest.mark.parametrize(
    ("error", "size"), [("tune", -0.02), ("strength", 0.3), ("offset", 2e-3), ("delta", 1e-3)]
)
def test_errors_on_the_map_are_those_in_the_ring(design, error, size):
    nominal, faulty = tolerances(design, {error: [size]}, **QUICK).sort_values("size", key=abs)[
        "spread"
    ]
    ring, options = mh.Ring(design.ring.line.copy()), {"samples": 1, "turns": 1000}
    if error == "tune":
        twiss = design.ring.with_force(mh.Harmonics(mean_slope=design.optics._trace)).line.twiss()
        turn = mh.MHRotation(size, twiss.betx[0], twiss.alfx[0])
        ring.line.append("error", turn)
    ring.lens.strength *= 1 + size * (error == "strength")
    ring.lens.offset -= size * (error == "offset")
    tracked = assess(ring.line, EMITTANCE, delta=size * (error == "delta"), **options).spread
    assert nominal == pytest.approx(design.spread, rel=1e-4)
    assert abs(tracked - faulty) < 0.05 * abs(faulty - nominal)


def test_a_scan_resumes_and_runs_elsewhere(design, tmp_path):
    errors = {"tune": [-0.01, 0.01], "strength": [100.0]}
    table = tolerances(design, errors, **QUICK, folder=tmp_path)
    assert table["size"].tolist() == [-0.01, 0, 0.01, 0, 100]
    assert table["status"].iloc[-1] == "unstable" and math.isnan(table["spread"].iloc[-1])
    assert len(mh.load_scan(tmp_path)) == 5
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(tolerances(design, errors, **QUICK, executor=pool), table)
    with pytest.raises(ValueError):
        tolerances(design, errors, seed=1, **QUICK, folder=tmp_path)


def test_one_call_gives_the_tolerances_too(monkeypatch):
    monkeypatch.setattr("mhlens.design._tolerances._SERIES", [40, 160, 1000])
    monkeypatch.setattr("mhlens.design._octupoles._TUNES", np.array([0.05]))
    found = find_lens(OPTICS, 0.05, EMITTANCE, families="pi", samples=4, turns=400, tolerances=True)
    largest = largest_errors(found.tolerances).set_index("error")
    # The spread is nearly proportional to the strength, so 4% passes and 16% fails.
    assert largest["largest"]["strength"] == 0.04
    assert largest["status"]["delta"] == "beyond_scan"  # no dispersion, no chromaticity
    assert "delta over 0.01" in str(found).splitlines()[-1]


def test_largest_errors_stop_at_the_first_failure_of_either_sign():
    table = pd.DataFrame({"error": np.repeat(list("abcd"), 7), "size": [*range(-3, 4)] * 4})
    shares = dict.fromkeys(["chaotic", "lost", "undecided"], 0.0)
    table = table.assign(spread=1.0, stable_area=1.0, stable=1.0, status="ok", **shares)
    table.loc[1, "spread"], table.loc[11, "lost"] = 1.2, 0.02
    table.loc[27, "status"] = "failed"
    found = largest_errors(table)
    assert found["largest"].tolist() == [1, 0, 3, 2]
    np.testing.assert_array_equal(found["fails_at"], [-2, 1, np.nan, 3])
    assert found["binding"].tolist() == ["spread", "chaos", "", "failed"]
    assert found["status"].tolist() == ["ok", "below_scan", "beyond_scan", "incomplete"]
    assert largest_errors(table, spread=0.3)["largest"][0] == 3
    table.loc[[0, 16], "status"] = "unconverged"  # only the second is among those that pass
    assert largest_errors(table)["status"][[0, 2]].tolist() == ["ok", "unconverged"]


def test_the_page_shows_the_design(design):
    figure = mh.plot.design_page(design, tolerances(design, {"tune": [-0.01, 0.01]}, **QUICK))
    kick, detuning, *_, phase = figure.axes
    assert repr(design.force) in figure.texts[0].get_text()
    assert abs(kick.lines[0].get_ydata()).max() == pytest.approx(1e3 * design.peak_kick, rel=1e-3)
    np.testing.assert_array_equal(detuning.lines[1].get_ydata(), design.curve["tracked"])
    assert phase.lines[0].get_ydata()[1] == 1
    plt.close(figure)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread": 0}, "spread"),
        ({"at": None}, "give at"),
        ({"at": "nowhere"}, "names no single element"),
        ({"knobs": ["kf", "typo"]}, "typo"),
        ({"knobs": ["idle"]}, "cannot bring the x tune to 2.2500"),
        ({"retune": True}, "needs the knobs"),
        ({"half_gap": 0.01}, "vacuum=True"),
        ({"families": ["G"], "vacuum": True}, "families of a vacuum lens"),
        ({"families": []}, "at least one"),
        ({"line": OPTICS}, "need a line"),
        ({"line": Optics(4.5, 6.0), "at": None, "retune": False}, "4.5000"),
    ],
)
def test_bad_input(options, message):
    line = mh.demo_ring(qx=2.21)
    line["idle"] = 0.0
    request = {"line": line, "spread": 0.03, "emittance": EMITTANCE, "at": 1.0, "families": "pi"}
    with pytest.raises(ValueError, match=message):
        find_lens(**request | options)


def test_the_booster(shared):
    line = xt.load(shared / "lattices/psb_injection/line_and_particle.json")
    found = find_lens(line, 0.03, 2e-6, at=0.0, knobs=["kkf", "kkd"])
    assert found.tracked_spread == pytest.approx(0.03, rel=0.01)
    assert found.ring.line.twiss(method="4d").qy == pytest.approx(4.504, abs=1e-3)


@pytest.mark.filterwarnings("ignore:no lens gives")
def test_asking_for_more_gives_no_less():
    options = {"families": "delta_a2", "verify": False} | QUICK
    found = [find_lens(OPTICS, each, EMITTANCE, **options) for each in (0.08, 0.098, 0.2)]
    assert [each.status for each in found[::2]] == ["ok", "short"]
    assert found[0].spread < found[1].spread <= 1.001 * found[2].spread


def test_the_rings_own_aperture_is_reported():
    line = mh.demo_ring(qx=2.25)
    line.append("gap", xt.LimitRect(min_x=-0.02, max_x=0.02))
    with pytest.warns(mh.PhysicsWarning, match="of the window is chaotic or lost"):
        found = find_lens(line, 0.03, EMITTANCE, at=0, families="pi", **QUICK)
    assert found.chaotic == 0 and found.tracked_stable < 0.5
    assert f"xtrack gives {found.tracked_stable:.0%}" in str(found)


def test_the_model_ring_has_the_dispersion_and_chromaticity_given():
    optics = Optics(4.2, 6.0, dispersion=2.0, chromaticity=-5.0)
    found = find_lens(optics, 0.03, EMITTANCE, plane="y", families="pi", **QUICK)
    expected = tolerances(found, {"delta": [1e-3]}, **QUICK).spread[1]
    tracked = assess(found.ring.line, EMITTANCE, "y", delta=1e-3, samples=4, turns=1000).spread
    assert tracked == pytest.approx(expected, rel=0.01) and abs(expected - 0.03) > 1e-3
    assert found.ring.line.twiss().qx == pytest.approx(found.other_tune)


def test_an_octupole_that_touches_a_resonance_says_so(monkeypatch):
    monkeypatch.setattr("mhlens.design._octupoles._TUNES", np.array([]))
    found = find_lens(Optics(4.75, 3.6), 0.02, 2e-6, families="suris", verify=False, **QUICK)
    toward, away = (row for _, row in found.octupoles.iterrows())
    assert (away.status, toward.status) == ("ok", "resonant")
    assert abs(toward.tune - 0.75) == pytest.approx(toward.spread, abs=0.01)
