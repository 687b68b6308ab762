import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from force_cases import FORCES, G
from matplotlib import colormaps
from oracles import quadratic_map, standard_map

import mhlens as mh
from mhlens.plot import _style


@pytest.fixture(scope="module")
def plateaus():
    return mh.mode_locking(G)


def dots(ax, colour):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_color() == colour])


def test_a_force_is_drawn_with_its_jumps_open():
    q, f = mh.plot.force(mh.SquareWave(0)).lines[0].get_data()
    assert np.nanmax(abs(np.diff(f))) == 0 and (np.nanmin(f), np.nanmax(f)) == (-2, 2)
    q, f = mh.plot.force(G, (0, 4)).lines[0].get_data()
    np.testing.assert_array_equal(f, G(q))


def test_a_tracked_portrait_colours_orbits_by_their_motion():
    m = mh.Map(G)
    ax = mh.plot.portrait(m, 0.5, exact=False)
    blue, black = (
        mh.tune(m, *dots(ax, c)[::997].T).tune for c in (_style.NONLINEAR, _style.LOCKED)
    )
    assert blue.between(1 / 6 - 1e-6, 0.2 - 1e-4).all() and np.median(black) == pytest.approx(0.2)
    red = mh.tune(m, *dots(ax, _style.SEPARATRIX)[::997].T).tune
    assert np.minimum(abs(red - 0.2), abs(red - 1 / 6)).max() < 1e-3
    assert not len(dots(ax, _style.CHAOTIC))
    assert len(dots(mh.plot.portrait(mh.catalog.get("chaos_in_cell"), samples=8), _style.CHAOTIC))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("a", [0.6, -1, 5])
def test_orbits_that_escape_are_shown_as_lost(a):
    m = quadratic_map(a)
    ax = mh.plot.portrait(m, samples=16, turns=1000)
    assert len(dots(ax, _style.LOST)) and ax.get_legend().texts[0].get_text() == "lost"
    for colour in _style.NONLINEAR, _style.LOCKED, _style.SEPARATRIX:
        assert (abs(dots(ax, colour)) < 10).all()
    assert mh.plot.spectrum(mh.spectrum(m, samples=20)).get_legend().texts[-1].get_text() == "lost"


def test_a_portrait_by_tune_gives_each_orbit_its_colour_on_the_bar():
    ax = mh.plot.portrait(G, 0.6, samples=12, turns=1000, color="tune")
    low, high = ax.child_axes[0].get_ylim()
    assert (low, high) == pytest.approx((1 / 6, 1 / 5), abs=1e-4)
    orbits = [line for line in ax.lines if isinstance(line.get_color(), tuple)]
    exact = mh.certify(G).tune(*np.transpose([line.get_xydata()[0] for line in orbits]))
    expected = colormaps[_style.TUNE]((exact - low) / (high - low))
    np.testing.assert_allclose([line.get_color() for line in orbits], expected, atol=0.04)
    assert len(orbits) > 12


def test_manifolds_are_broken_where_they_wrap():
    table = mh.manifolds(standard_map(1.0), 0, 0, length=20)
    ax = mh.plot.manifolds(table)
    for colour, kind in (_style.UNSTABLE, "unstable"), (_style.STABLE, "stable"):
        assert np.isfinite(dots(ax, colour)[:, 0]).sum() == (table.kind == kind).sum()
    assert max(np.nanmax(abs(np.diff(line.get_xdata()))) for line in ax.lines[::2]) < 0.04


def test_a_proven_map_is_drawn_as_polygons():
    assert mh.plot.portrait(mh.Map(G)).collections


def test_the_spectrum_labels_its_plateaus(plateaus):
    ax = plt.subplots()[1]
    assert mh.plot.spectrum(mh.spectrum(G, 2), plateaus, ax=ax) is ax
    assert [text.get_text() for text in ax.texts] == ["1/6", "1/5", "1/6"]
    np.testing.assert_allclose(dots(ax, _style.LOCKED)[2:4], [[-1, 0.2], [2, 0.2]], atol=1e-3)


def test_chaos_pictures_show_every_orbit_and_interval():
    volume = mh.chaotic_volume(
        mh.Harmonics([1], mean_slope=0.5), 256, 1000, region=((0, 9), (0, 9))
    )
    ax = mh.plot.chaos_map(volume)
    assert sum(len(each.get_offsets()) for each in ax.collections) == 256
    assert "1,000 turns" in ax.get_title()
    table = mh.smoothing_scan(mh.Trapezoid, [0, 0.01, 0.1], 256, 3000)
    ax = mh.plot.smoothing_scan(table)
    bars = np.array(ax.containers[0][2][0].get_segments())
    np.testing.assert_allclose(bars[:, :, 1], table[["low", "high"]], atol=1e-15)
    assert ax.get_xlim()[0] < 0 and ax.get_xscale() == "symlog"


def test_doubtful_tunes_lie_above_a_plateau(plateaus):
    table = mh.spectrum(G, 2)
    table.loc[len(table) // 2, "status"] = "unconverged"
    lines = mh.plot.spectrum(table, plateaus).lines
    assert max(lines, key=lambda line: line.get_zorder()).get_color() == _style.CHAOTIC


def test_a_table_by_amplitude_is_drawn():
    table = pd.DataFrame({"amplitude": [0.1, 0.2], "tune": [0.01, 0.009], "status": "ok"})
    assert dots(mh.plot.spectrum(table), _style.NONLINEAR).tolist() == [[0.1, 0.01], [0.2, 0.009]]


def test_a_scans_figure_shows_its_horizon_undecided_share_and_losses():
    henon = lambda eps: mh.PiecewisePolynomial([0], [[0, eps, 1]])  # noqa: E731
    table = mh.smoothing_scan(henon, [0.1, 0.3], 64, 1000, region=((-3, 3), (-3, 3)))
    ax = mh.plot.smoothing_scan(table, label="H")
    legend = [text.get_text() for text in ax.get_legend().texts]
    assert legend == ["H, 1,000 turns", "H: lost", "undecided"]
    (crosses,) = (line for line in ax.lines if line.get_marker() == "x")
    assert list(crosses.get_ydata()) == list(table.escaped) and ax.get_ylim()[1] > 0.8


@pytest.mark.parametrize("name", ["mcmillan", "gaussian", "hollow", "profile"])
def test_the_forces_of_round_beams_are_drawn(name):
    q, f = mh.plot.force(FORCES[name]).lines[0].get_data()
    np.testing.assert_array_equal(f, FORCES[name](q))
    assert len(dots(mh.plot.portrait(FORCES[name], samples=8, turns=500), _style.NONLINEAR))


def test_the_wrong_table_is_refused():
    with pytest.raises(TypeError, match="table that spectrum returns"):
        mh.plot.spectrum(mh.Map(G))


@pytest.mark.usefixtures("one_kernel")
@pytest.mark.filterwarnings("ignore::mhlens.PhysicsWarning")
def test_off_momentum_the_symmetry_lines_cross_on_the_closed_orbit():
    ring = mh.insert_lens(mh.demo_ring(), mh.SquareWave(2.5), "lens_place", delta=1e-5)
    ax = plt.subplots()[1]
    _style.frame(ax, ring, (-2, 2))
    centre = ring.fixed_point
    assert abs(centre) > 0.1 and np.interp(centre, *ax.lines[0].get_data()) == pytest.approx(centre)
