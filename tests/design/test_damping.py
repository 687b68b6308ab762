"""The search for Landau damping, checked with xtrack's own tools."""

import math
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xtrack as xt
from awkward import resonator, space_charge

import mhlens as mh
from mhlens.cli import main
from mhlens.design import _damping, _damping_search, best_damping, tolerances
from mhlens.design._families import FAMILIES, chosen, parameters_at
from mhlens.design._installation import Beam, Installation
from mhlens.design._kinds import KINDS, Limits, kick_of, scaled
from mhlens.design._site import Site

EMITTANCE = 1e-7
QUICK = {"at": "lens_place", "knobs": ["kf", "kd"], "samples": 2, "turns": 600, "delta": 2e-4}
QUICK |= {"tune_range": 0.004, "max_current": 0.08}  # a gentle lens, which crosses no resonance


@pytest.fixture(scope="module", autouse=True)
def less_effort():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_FINALISTS": 1, "_SAMPLES": 2048, "_CONFIRM_WORK": 2e5}.items():
            patch.setattr(_damping, name, value)
        for name, value in {"_RESPONSE_TURNS": 512, "_REVIEWED": 1}.items():
            patch.setattr(_damping_search, name, value)
        patch.setattr(_damping_search, "_REVIEW", _damping_search._REVIEW._replace(samples=512))
        patch.setitem(FAMILIES["mcmillan"].ranges, "round", {"size": (1.5, 2.0)})
        yield


@pytest.fixture(scope="module")
def line():
    line = mh.demo_ring(2.22, 2.19)
    line.append("rf", xt.Cavity(voltage=2e4, harmonic=8))
    return line


@pytest.fixture(scope="module")
def design(line, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trials")
    return best_damping(line, EMITTANCE, families="mcmillan", folder=folder, **QUICK), folder


@pytest.fixture(scope="module")
def site(line):
    return Site(line, "lens_place", None)


def installed(site, kind):
    beam, limits = Beam((EMITTANCE, EMITTANCE), 6, 12, 0, 100), Limits(1.8, 5e3, 2.0, 0.1)
    return Installation(site, KINDS[kind], beam, limits)


def test_the_design_holds_and_keeps_what_it_says(design, line):
    found, _ = design
    assert found.status == "ok" and found.lost == 0 and found.fast.passed
    again = [mh.stability_diagram(found.line, EMITTANCE, k, samples=4096, seed=9) for k in "xy"]
    assert min(each.held for each in again) == pytest.approx(found.held, abs=3 * found.error)
    options = {"turns": 600, "radii": 6, "angles": 3, "delta": 2e-4, "rf": True}
    assert (
        mh.design.dynamic_aperture(found.line, EMITTANCE, 6, **options).status == "beyond_scan"
    ).all()
    bare = found.line.copy()
    bare[found.name].strength = 0
    assert (bare.twiss().qx, bare.twiss().qy) == pytest.approx(found.tunes, abs=1e-6)
    assert line.twiss().qx == pytest.approx(2.22) and found.name not in line.element_names
    beam = mh.design.electron_beam(found.line)
    assert 0 < beam.current == pytest.approx(found.electron_beam.current) and beam.current <= 2


def test_the_search_resumes(design, line, monkeypatch):
    found, folder = design
    monkeypatch.setattr(_damping_search.DampingProblem, "run", lambda self, point: 1 / 0)
    again = best_damping(line, EMITTANCE, families="mcmillan", folder=folder, verify=False, **QUICK)
    pd.testing.assert_frame_equal(again.ranking, found.ranking)
    assert found.ranking.force.tolist() == [found.force] and "(whole)" in found._repr_html_()
    assert again.held == found.held and again.status == "unverified"


def test_an_octupole_at_its_field_limit_holds_the_closed_form(line):
    options = QUICK | {"knobs": None}
    found = best_damping(line, EMITTANCE, kind="octupole", max_field=1e-3, verify=False, **options)
    twiss, k3l = found.line.twiss(), found.lens.knl[3]
    betas = np.array([twiss[name, found.name] for name in ("betx", "bety")])
    radius = 12 * math.sqrt(EMITTANCE * betas[0]) + 2e-4 * twiss["dx", found.name]
    assert found.binding == "max_field" and found.tunes == pytest.approx((2.22, 2.19))
    assert abs(k3l) / 6 * radius**3 * 3.33564 == pytest.approx(1e-3, rel=2e-3)
    a = k3l * EMITTANCE / (16 * math.pi) * np.outer(betas, betas) * [[1, -2], [-2, 1]] / EMITTANCE
    detuned = xt.LineSegmentMap(
        qx=0.22, qy=0.19, det_xx=a[0, 0], det_xy=a[0, 1], det_yx=a[1, 0], det_yy=a[1, 1]
    )
    model = xt.Line([detuned], particle_ref=line.particle_ref)
    assert found.diagrams["y"].held == pytest.approx(
        mh.stability_diagram(model, EMITTANCE, "y", samples=2048).held, rel=0.15
    )


@pytest.mark.parametrize(
    "kind, family", [(kind, name) for kind in KINDS for name in chosen(None, kind)]
)
def test_every_family_can_be_built_within_the_limits(site, kind, family):
    place, ranges = installed(site, kind).place(site.present), FAMILIES[family].ranges[kind]
    for unit in 0.0, 0.4, 1.0:
        parameters = parameters_at(ranges, [unit] * len(ranges))
        device = KINDS[kind].build(FAMILIES[family], place, **parameters)
        factor = place.largest_factor(device)[0]
        device = [scaled(element, factor) for element in device]
        if kind == "round":
            assert place.electrons(device[0]).status == "ok"
        else:
            assert place.largest_field(device) <= 0.1
        r = np.array([0.2, 0.9]) * place.envelopes[0].edge
        particles = xt.Particles(p0c=1e9, **{(plane := getattr(device[0], "plane", "x")): r})
        xt.Line([device[0], mh.MHRotation(0.0)]).track(particles)
        np.testing.assert_allclose(getattr(particles, f"p{plane}"), kick_of(device[0], r), 1e-6)


@pytest.mark.parametrize("kind", ["octupole_channel", "nonlinear_lens"])
def test_an_insert_follows_beta_along_its_drift(site, kind):
    installation = installed(site, kind)
    shape = {"gap": 2.0} if kind == "nonlinear_lens" else {}
    device = KINDS[kind].build(FAMILIES[kind], installation.place(site.present), sign=1, **shape)
    line = installation.line(site.present, [scaled(element, 1e-12) for element in device])
    twiss = line.twiss().rows[installation.names]
    np.testing.assert_allclose(twiss.s, 1 + 1.8 * np.arange(-8, 9) / 17)
    beta, slices = np.sqrt(twiss.betx * twiss.bety), [line[name] for name in installation.names]
    if kind == "octupole_channel":
        constants = [[each.knl[3] for each in slices] * beta**3]
    else:
        constants = [[e.knll for e in slices] * beta, [e.cnll for e in slices] / np.sqrt(beta)]
    for constant in constants:
        np.testing.assert_allclose(constant, constant[8], rtol=1e-5)


@pytest.mark.slow
def test_a_nonlinear_lens_is_designed_as_xtracks_own_elements(line):
    options = QUICK | {"knobs": None, "turns": 200, "verify": False}
    found = best_damping(line, EMITTANCE, kind="nonlinear_lens", **options)
    assert [type(found.line.element_dict[name]) for name in found.names] == [xt.NonLinearLens] * 17
    assert found.fast.passed and found.held > 2 * found.error and "17 slices" in str(found)
    table = tolerances(found, {"strength": [-0.5]}, samples=4, turns=100)
    assert table.held[1] == pytest.approx(found.held, abs=3 * found.error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_the_designers_keep_space_charge_and_their_lines_take_wakes(line):
    charged = line.copy()
    charged.insert("space_charge", space_charge(), at=12.0)
    damping = best_damping(charged, EMITTANCE, families="mcmillan", verify=False, **QUICK)
    options = {"at": 1.0, "plane": "y", "knobs": ["kf", "kd"], "samples": 16, "turns": 400}
    spread = mh.design.find_lens(charged, 0.03, EMITTANCE, families="pi", fast=True, **options)
    assert damping.fast.passed and spread.tracked_by == "the fast ring"
    assert spread.tracked_spread == pytest.approx(0.03, rel=0.05)
    for found in damping, spread:
        assert "space_charge" in found.line.element_names
        found.line.append("wake", resonator())
        particles = found.line.build_particles(y=[1e-4, 2e-4], zeta=[0.0, 0.1], mode="set")
        found.line.track(particles, num_turns=2)
        assert (particles.at_turn == 2).all()


def test_what_xtrack_does_not_confirm_is_not_ok(design, site):
    found, _ = design
    jawed = found._piped.copy()
    jawed.append("jaw", xt.LimitRect(max_y=2.5 * math.sqrt(EMITTANCE * 5)))
    both = list(found.diagrams.values())
    with pytest.warns(mh.PhysicsWarning, match="does not confirm"):
        tracked = _damping._confirm(found._problem, jawed, found.fast, both)
    best = _damping._Finalist(0, found.family, found._device, "", site.present, found._problem)
    told = _damping._result(
        installed(site, "round"), best, jawed, found.fast, both, tracked, found.ranking
    )
    assert told.status == "unconfirmed" and told.lost > 0


def test_a_winner_whose_fast_ring_fails_its_check_is_passed_over(design, site, monkeypatch):
    def reduced(line, emittance):
        if not (passed := next(verdicts)):
            mh._checks.warn("its tunes differ")
        return SimpleNamespace(passed=passed)

    monkeypatch.setattr(_damping, "fast_ring", reduced)
    first = _damping._Finalist(2.0, "mcmillan", design[0]._device, "", site.present, None)
    finalists, installation = [first, first._replace(held=1.0)], installed(site, "round")
    for passes, held, message in (True, 1.0, "is passed over"), (False, 2.0, "design's fast ring"):
        verdicts = iter([False, passes])
        with pytest.warns(mh.PhysicsWarning, match=f"{message}.*its tunes differ"):
            assert _damping._winner(installation, finalists)[0].held == held


def test_tolerances_and_the_page(design):
    found, _ = design
    table = tolerances(found, {"strength": [-0.8], "offset": [0.1]}, samples=16, turns=200)
    assert (
        table.held[1] == pytest.approx(found.held, rel=0.2) and table.held[0] < 0.8 * table.held[1]
    )
    assert mh.design.largest_errors(table)["binding"][0] == "held"
    figure = mh.plot.design_page(found, table)
    assert str(found) == figure.texts[0].get_text() and len(figure.axes) == 7
    plt.close(figure)


def test_a_fast_ring_has_the_tolerances_of_the_map():
    options = {"at": 1.0, "plane": "y", "families": "pi", "samples": 16, "turns": 500}
    spread = mh.design.find_lens(mh.demo_ring(2.3, 2.25), 0.04, EMITTANCE, **options)
    errors = {"tune": [0.01], "strength": [0.2], "offset": [5e-4]}
    on_map = tolerances(spread, errors, 16, 500)
    for table in (
        tolerances(spread, errors, 16, 500, fast=True),
        tolerances(spread.ring.fast(EMITTANCE), errors, 16, 500),
    ):
        np.testing.assert_allclose(table.spread, on_map.spread, rtol=0.01)


def test_the_command(line, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mhlens.design._tolerances._default_errors", lambda _: {"ripple": [0.01]})
    line.to_json(tmp_path / "ring.json")
    words = (
        f"design --kind round --families gaussian --lattice {tmp_path}/ring.json --at lens_place"
    )
    words += f" --emittance 1e-7 --delta 1e-4 --samples 2 --turns 200 --out {tmp_path}/out"
    assert main(words.split()) == 0 and "A/cm^2" in capsys.readouterr().out
    assert isinstance(xt.load(tmp_path / "out/line.json").element_dict["mh_lens"], mh.MHRoundLens)
    assert {"design.png", "diagram.csv", "tolerances.csv"} < {
        each.name for each in (tmp_path / "out").iterdir()
    }
    assert (
        main([*words.split(), "--vacuum"]) == 1 and "goes with --spread" in capsys.readouterr().err
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kind": "wire"}, "kind"),
        ({"families": "G"}, "families"),
        ({"knobs": ["kf"]}, "two knobs"),
        ({"aperture": 3}, "aperture"),
        ({"kind": "octupole_channel", "at": 4.5}, "must lie in a drift, and 'qd1'"),
    ],
)
def test_bad_input(line, options, message):
    with pytest.raises(ValueError, match=message):
        best_damping(line, EMITTANCE, **QUICK | options)
