import gc

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from oracles import quadratic_map, standard_map

import mhlens as mh
from mhlens.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:there is no display", "error::RuntimeWarning")


@pytest.fixture(autouse=True)
def no_pixels(monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "draw_idle", lambda self: None)


def click(figure, ax, x, y):
    for name in "button_press_event", "button_release_event":
        event = MouseEvent(name, figure.canvas, *ax.transData.transform((x, y)), button=1)
        figure.canvas.callbacks.process(name, event)


def title(figure):
    return figure.texts[0].get_text()


def test_the_mouse_moves_a_slider_and_adds_an_orbit():
    with pytest.warns(mh.PhysicsWarning, match="no display.*%matplotlib widget"):
        figure = mh.plot.explore(quadratic_map, a=(-2, 2)).figure
    gc.collect()  # nothing but the figure holds the explorer
    portrait, spectrum, slider, button = figure.axes
    click(figure, slider, 0.6, 0.5)
    s, tunes = spectrum.collections[0].get_offsets().T
    np.testing.assert_allclose(tunes, mh.spectrum(quadratic_map(0.6), 1, s).tune, atol=3e-4)
    assert len(s) > 30 and len(spectrum.lines[1].get_xdata()) > 30  # the lost ones
    click(figure, portrait, 0.5, 0.5)
    assert f"has the tune {mh.tune(quadratic_map(0.6), 0.5, 0.5).tune[0]:.5f}" in title(figure)
    click(figure, portrait, -1, 1)
    assert title(figure).endswith("is lost.")
    click(figure, button, 0.5, 0.5)
    assert "Click to add" in title(figure)
    figure.canvas.draw()


def test_an_added_orbit_follows_the_slider_and_orbits_fill_a_zoom():
    explorer = mh.plot.explore(standard_map, k=(0, 3, 0.2), turns=300)
    explorer.add_orbit(0.1, 0.2)
    explorer.sliders["k"].set_val(2.5)
    assert title(explorer.figure).endswith("is chaotic.")
    np.testing.assert_array_equal(
        explorer._added.get_xdata(), standard_map(2.5).orbits(0.1, 0.2, 300)[0][0]
    )
    explorer.portrait.axis((3, 3.3, 3, 3.3))
    click(explorer.figure, explorer.spectrum, 0, 0.25)
    drawn = np.concatenate([dots.get_xdata() for dots in explorer._dots])
    assert len(drawn) == 64 * 301 and np.ptp(drawn) < 1


G = mh.catalog.get("G").force


def cubic(q, a, b):
    return a * q + b * q**3


@pytest.mark.parametrize(
    "family, name, expected",
    [
        (lambda: mh.Trapezoid(0.1, phase=1), "eps", lambda: mh.Trapezoid(0.25, phase=1)),
        (lambda: mh.Trapezoid(0.1), "shift", lambda: mh.Trapezoid(0.1, shift=0.25)),
        (lambda: G, "eps", lambda: mh.smooth(G, 0.25)),
        (lambda: lambda: G, "eps", lambda: mh.smooth(G, 0.25)),
        (
            lambda: mh.Custom(cubic, parameters={"a": 1, "b": -1}),
            "a",
            lambda: mh.Custom(cubic, parameters={"a": 0.25, "b": -1}),
        ),
    ],
)
def test_a_forces_own_parameters_and_eps_have_sliders(family, name, expected):
    explorer = mh.plot.explore(family(), samples=4, turns=100, **{name: (0, 1)})
    explorer.sliders[name].set_val(0.25)
    assert explorer.system.force == expected()


def test_values_without_a_map_or_a_fixed_point_are_named():
    explorer = mh.plot.explore(mh.Trapezoid, eps=(-1, 1, 0.1), samples=4, turns=100)
    explorer.sliders["eps"].set_val(-0.5)
    assert explorer.system is None and "eps must be" in title(explorer.figure)
    assert not any(line.get_visible() for line in explorer.portrait.lines)
    runaway = lambda c: mh.PiecewisePolynomial([0], [[c, 2, 1]])  # noqa: E731
    explorer = mh.plot.explore(runaway, c=(-1, 1, -0.5), samples=4, turns=100)
    explorer.sliders["c"].set_val(0.5)
    assert "no fixed point" in title(explorer.figure)
    explorer.figure.canvas.draw()


@pytest.mark.parametrize(
    "ranges, fault",
    [({"b": (0, 1)}, "any of a, eps"), ({"a": (1, 0)}, "low < high"), ({"a": (0, 1, 2)}, "start")],
)
def test_bad_sliders(ranges, fault):
    with pytest.raises(ValueError, match=fault):
        mh.plot.explore(quadratic_map, **ranges)
    assert not plt.get_fignums()


def test_the_command_says_when_there_is_no_display(capsys):
    assert main(["explore", "henon:0.6"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "no display" in line


@pytest.mark.parametrize(
    "words, sliders",
    [
        ("standard:5 --torus", {"K": (0, 5, 5)}),
        ("delta --slider eps=0.2:0.3", {"eps": (0.2, 0.3, 0.2)}),
        ("a2 --set l=2", {"eps": (0, 0.75, 0), "l": (0.5, 8, 2)}),
    ],
)
def test_the_commands_sliders(words, sliders, monkeypatch):
    made, explorer = [], mh.plot.Explorer
    monkeypatch.setattr(mh.plot, "has_display", lambda: True)
    monkeypatch.setattr(mh.plot, "Explorer", lambda *given: made.append(explorer(*given)))
    monkeypatch.setattr(plt, "show", lambda: None)
    assert main(["explore", *words.split(), "--turns", "100"]) == 0
    assert {k: (x.valmin, x.valmax, x.val) for k, x in made[0].sliders.items()} == sliders
    assert made[0].system.torus == ("--torus" in words)
