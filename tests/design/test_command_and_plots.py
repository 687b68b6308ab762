import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xtrack as xt

import mhlens as mh
from mhlens.cli import main

QUICK = "design --spread 0.04 --families pi --samples 32 --turns 400"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mhlens.design._tolerances._SERIES", [1, 100])  # short scans
    monkeypatch.setattr("mhlens.design._tolerances._COARSE", [10])
    monkeypatch.setattr("mhlens.design._octupoles._TUNES", np.array([0.05]))
    yield
    plt.close("all")


def test_the_command_designs_for_a_lattice(tmp_path, capsys):
    line = mh.demo_ring(qx=2.21, qy=2.38)
    line.to_json("ring.json")
    words = f"{QUICK} --nemitt 1e-6 --lattice ring.json --at lens_place --knobs kf kd".split()
    words += ["--keep", "points"]
    assert main(words) == 0
    out = tmp_path / "mhlens-design"
    printed = capsys.readouterr().out
    assert "ring tune     2.250000, kf =" in printed and "fast ring, which passed" in printed
    emittance = 1e-6 * line.particle_ref.mass0 / 1e9
    tracked = mh.design.assess(xt.load(out / "line.json"), emittance, samples=1, turns=400)
    assert tracked.spread == pytest.approx(0.04, rel=0.01)
    largest = pd.read_csv(out / "largest_errors.csv")
    assert largest["error"].tolist() == ["tune", "strength", "offset", "delta"]
    assert len(mh.load_scan("points")) == len(pd.read_csv(out / "tolerances.csv"))
    assert len(pd.read_csv(out / "octupoles.csv")) == 4
    assert (out / "design.png").stat().st_size > 10_000
    assert main(words) == 1 and "--overwrite" in capsys.readouterr().err


def test_the_command_names_the_limit_that_binds(capsys):
    options = "--emittance 1e-6 --tune 0.2 --beta 6 --max-kick 3e-4 --no-tolerances --xtrack"
    assert main(f"{QUICK} {options}".split()) == 0
    printed = capsys.readouterr()
    assert "short: max_kick binds" in printed.out and "warning" in printed.err
    assert "Tracked by xtrack" in printed.out and "xtrack gives" in printed.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--emittance 1e-6 --tune 0.2", "--tune and --beta"),
        ("--nemitt 1e-6 --tune 0.2 --beta 6", "--nemitt needs"),
        ("--emittance 1e-6 --tune 0.2 --lattice ring.json", "not both"),
        ("--emittance 1e-6 --tune 0.2 --beta -6", "beta must be positive"),
    ],
)
def test_the_command_refuses(options, message, capsys):
    assert main(f"{QUICK} {options}".split()) == 1
    assert message in capsys.readouterr().err


def test_each_resonance_line_is_drawn_once():
    ax = plt.subplots()[1]
    ax.set(xlim=(0.24, 0.26), ylim=(0.245, 0.34))
    lines = mh.plot.resonance_lines(order=4, ax=ax).lines
    found = sorted(tuple(map(int, line.get_gid().split()[1:])) for line in lines)
    assert found == [(0, 3, 1), (0, 4, 1), (1, -1, 0), (1, 3, 1), (2, 2, 1), (3, 1, 1), (4, 0, 1)]
    for line in lines:
        m, n, k = map(int, line.get_gid().split()[1:])
        np.testing.assert_allclose(line.get_xydata() @ [m, n], k, atol=1e-12)
    assert ax.get_xlim() == (0.24, 0.26)


def test_two_plane_pictures_show_their_tables():
    elements = [xt.Multipole(knl=[0, 0, -20.0]), xt.LineSegmentMap(qx=0.28, qy=0.31)]
    line = xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))
    table = mh.design.frequency_map(line, 1e-6, [10, 20, 200], 10, 128)
    lost, kept = mh.plot.frequency_map(table).collections
    assert lost.get_offsets().tolist() == [[200, 10]] and len(kept.get_offsets()) == 2
    dots = mh.plot.footprint(table).collections[0].get_offsets()
    np.testing.assert_array_equal(dots, table[["qx", "qy"]][:2])
    mesh = mh.design.footprint(line, 1e-6, turns=64, radii=3, angles=2)
    assert len(mh.plot.footprint(mesh, order=0).lines) == 5
    aperture = mh.design.dynamic_aperture(line, 1e-6, 150, 20, angles=1)
    curve = mh.plot.dynamic_aperture(aperture).lines[0]
    np.testing.assert_array_equal(curve.get_ydata(), aperture["aperture"])
    with pytest.raises(TypeError, match="dynamic_aperture"):
        mh.plot.dynamic_aperture(table)


def test_a_grid_of_starts_is_drawn_as_cells():
    elements = [xt.Multipole(knl=[0, 0, -20.0]), xt.LineSegmentMap(qx=0.28, qy=0.31)]
    line = xt.Line(elements, particle_ref=xt.Particles(p0c=1e9))
    table = mh.design.frequency_map(line, 1e-6, *np.meshgrid([10, 20, 200], [5, 10]), 128)
    lost, kept = (
        np.ma.getmaskarray(each.get_array()) for each in mh.plot.frequency_map(table).collections
    )
    assert kept.tolist() == 2 * [[False, False, True]] and (lost != kept).all()
