"""The search for Landau damping, checked with xtrack's own tools."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xtrack as xt

import mhlens as mh
from mhlens.cli import main
from mhlens.design import best_damping, tolerances
from mhlens.design._dampers import DAMPERS, scaled
from mhlens.design._families import parameters_at

EMITTANCE = 1e-7
QUICK = {"at": "lens_place", "knobs": ["kf", "kd"], "samples": 4, "turns": 600, "delta": 2e-4}


@pytest.fixture(scope="module", autouse=True)
def less_effort():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_FINALISTS": 1, "_SAMPLES": 2048, "_CONFIRM_WORK": 4e5}.items():
            patch.setattr(f"mhlens.design._damping.{name}", value)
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


def test_the_design_holds_and_keeps_what_it_says(design, line):
    found, _ = design
    assert found.status == "ok" and found.lost == 0
    again = [mh.stability_diagram(found.line, EMITTANCE, plane, seed=9) for plane in "xy"]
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
    monkeypatch.setattr("mhlens.design._trials.Trial.run", lambda self, point: 1 / 0)
    again = best_damping(line, EMITTANCE, families="mcmillan", folder=folder, verify=False, **QUICK)
    pd.testing.assert_frame_equal(again.ranking, found.ranking)
    assert found.ranking.force.tolist() == [found.force] and "(whole)" in found._repr_html_()
    assert again.held == found.held and again.status == "unverified"


def test_an_octupole_at_its_field_limit_holds_the_closed_form(line):
    options = QUICK | {"knobs": None, "samples": 2}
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
    "kind, family", [(kind, name) for kind in DAMPERS for name in DAMPERS[kind]]
)
def test_every_family_can_be_built_within_the_limits(design, kind, family):
    bench, damper = design[0]._trial.bench, DAMPERS[kind][family]
    for unit in 0.0, 0.4, 1.0:
        lens = damper.build(bench, **parameters_at(damper.ranges, [unit] * len(damper.ranges)))
        lens = scaled(lens, bench.most(lens)[0])
        assert bench.electrons(lens).status == "ok" if kind == "round" else bench.field(lens) <= 0.1


def test_what_xtrack_does_not_confirm_is_not_ok(design, line, monkeypatch):
    def with_a_jaw(lattice):
        jaw = xt.LimitRect(max_y=2.5 * math.sqrt(EMITTANCE * 5))
        return lattice.edited({"jaw": jaw}, [*lattice.inventory.names, "jaw"])

    monkeypatch.setattr("mhlens.design._damping.with_quick_bends", with_a_jaw)
    with pytest.warns(mh.PhysicsWarning, match="does not confirm"):
        found = best_damping(line, EMITTANCE, families="mcmillan", folder=design[1], **QUICK)
    assert found.status == "unconfirmed" and found.lost > 0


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
    monkeypatch.setattr("mhlens.design._tolerances._COARSE", [10])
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
    ],
)
def test_bad_input(line, options, message):
    with pytest.raises(ValueError, match=message):
        best_damping(line, EMITTANCE, **QUICK | options)
