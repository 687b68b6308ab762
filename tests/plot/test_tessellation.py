import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex

import mhlens as mh
from mhlens.plot import _style, displacement, survival, tessellation, tile_family, walk


def drawn(ax, colour):
    lines = (c for c in ax.collections if isinstance(c, LineCollection))
    return [path for c in lines if to_hex(c.get_color()[0]) == colour for path in c.get_segments()]


def test_drawn_polygons_are_level_sets_in_the_papers_colours():
    certificate = mh.certify(mh.catalog.get("G"))
    ax = tessellation(certificate)
    expected = {_style.SEPARATRIX: {1, 2}, _style.NONLINEAR: {1.333, 1.667}}
    expected[_style.LOCKED] = {0.333, 0.667, 1.167}
    for colour, levels in expected.items():
        values = [certificate.invariant(*path.T) for path in drawn(ax, colour)]
        assert max(map(np.ptp, values)) < 1e-12
        assert {round(v[0], 3) for v in values} == levels
    assert len(drawn(ax, _style.NONLINEAR)) >= 2 * 9


def test_the_sketch_of_the_force_hides_nothing():
    ax = tessellation(mh.certify(mh.catalog.get("a1")), 0.5)
    ax.figure.draw_without_rendering()
    (sketch,) = ax.child_axes
    assert ax.bbox.x1 < sketch.bbox.x0 and sketch.bbox.x1 <= ax.figure.bbox.x1


def test_a_torus_is_drawn_whole():
    ax = plt.subplots()[1]
    assert tessellation(mh.certify(mh.catalog.get("one_piece", k0=2, L=3)), ax=ax) is ax
    assert ax.get_xlim() == ax.get_ylim() == (0, 3)


def test_family():
    ax = tile_family({f"l = {x}": mh.certify(mh.catalog.get("a2", l=x)) for x in (1, 2)})
    assert [label.get_text() for label in ax.get_xticklabels()] == ["l = 1", "l = 2"]
    assert len(drawn(ax, _style.SEPARATRIX)) == 2 * 5


def test_only_a_proof_can_be_drawn():
    with pytest.raises(ValueError, match="saddle"):
        tessellation(mh.certify(mh.catalog.get("chaos_in_cell")))
    with pytest.raises(TypeError, match="certify"):
        tessellation(mh.catalog.get("G"))


def test_transport_plots():
    shear = mh.Map(mh.PiecewiseLinear([2], [1]))
    table = mh.displacement(shear, 0, [1, 2], 100)
    np.testing.assert_allclose(displacement(table).lines[-1].get_ydata(), 5**0.5 * table["turns"])
    times = mh.escape_times(shear, 0, [0, 1, 2, np.nan], 100, radius=10)
    np.testing.assert_allclose(survival(times).lines[0].get_ydata(), [1, 2 / 3, 1 / 3])
    assert len(walk(*shear.orbits(0, [1, 2], 9)).collections[0].get_offsets()) == 20
    with pytest.raises(TypeError, match="escape_times"):
        survival(table)
