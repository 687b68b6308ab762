import pickle
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.maps import catalog

CELLS = {"alpha3": ["cc", "dc"], "F1": ["cc", "dc"], "E1": ["cc", "cn", "dc"]}
CELLS |= {"b2": ["cc", "dc1", "dc2"], "b1": ["cc", "cn"]}
PARAMETERS = {
    "a1": [{}, {"extension": "periodic"}, {"torus": True}],
    "b1": [{}, {"m": -3}],
    "d1": [{}, {"torus": True}],
    "T1": [{}],
    "T2": [{}],
    "T3": [{}],
    "G": [{}, {"m": 2}],
    "alpha3": [{"l1": 1}, {"l1": "7/3"}, {"l1": "355/113"}],
    "F1": [{"l1": 1, "l3": "1/7"}, {"l1": "5/2", "l3": 9}, {"l1": "101/100", "l3": 1}],
    "a2": [{"l": "1/100"}, {"l": 1}, {"l": np.pi}],
    "E1": [{"l4": "2/5"}, {"l4": 1}, {"l4": 40}],
    "b2": [{"l2": 1, "l4": 1}, {"l2": "1/3", "l4": "1/2"}, {"l2": "9/7", "l4": 11}],
    "one_piece": [{"k0": k, "L": "3/2"} for k in range(-2, 3)],
}
ENTRIES = [
    (name, cell, parameters)
    for name, choices in PARAMETERS.items()
    for cell in CELLS.get(name, [None])
    for parameters in choices
]
coordinates = st.fractions(-20, 20, max_denominator=60)


def parse(text, extension="quasiperiodic", torus=False):
    return mh.Map(mh.parse_force(text, extension), torus)


def assert_kept(certificate, q, p, turns=(1, 2, 13)):
    level = certificate.invariant_exact(q, p)
    for n in turns:
        assert certificate.invariant_exact(*certificate.map.track_exact(q, p, n)) == level
    assert certificate.invariant(float(q), float(p)) == pytest.approx(float(level), abs=1e-11)


@pytest.fixture(scope="module")
def g():
    return mh.certify(catalog.get("G"))


def test_the_cases_cover_every_integrable_entry_with_a_period():
    table = catalog.table().query("integrable and in_paper and extension != 'linear'")
    listed = {(row.name, row.configuration or None) for row in table.itertuples()}
    assert listed == {entry[:2] for entry in ENTRIES}


@pytest.mark.parametrize(("name", "cell", "parameters"), ENTRIES, ids=str)
def test_catalogue_is_proven(name, cell, parameters):
    certificate = mh.certify(catalog.get(name, cell, **parameters))
    assert (certificate.verdict, certificate.ground) == ("integrable", "invariant")
    assert certificate.layers["area"].sum() == 1
    for q, p in [(F(3, 7), F(-11, 13)), (F(41, 9), F(5, 2)), (1, 2)]:
        assert_kept(certificate, q, p)
    if (centre := certificate.map.fixed_point) is not None:
        assert certificate.invariant(centre, centre) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("m", "witness"),
    [
        (catalog.get("chaos_in_cell"), (F(2, 5), F(2, 5), 3, 7)),
        (catalog.get("chaotic_diffusion"), (F(7, 10), F(31, 10), 2, -3)),
        (parse("[{0,1/2},{-1,1},{1,1};-2]"), (F(7, 5), F(23, 10), 2, -3)),
        (parse("[{1/2,1},{-1/2,1};0]"), (F(4, 17), F(18, 17), 2, F(-9, 4))),  # -1/2 * 1/2 - 2
    ],
)
def test_chaotic_maps_are_refused_with_a_saddle(m, witness):
    certificate = mh.certify(m)
    assert (certificate.verdict, certificate.witness) == ("not_integrable", witness)
    assert mh.Map(m.force, torus=True).period(*witness[:2]) == witness[2]
    assert "may have a curved one" in str(certificate)
    with pytest.raises(ValueError, match="only a proof"):
        certificate.invariant(0, 0)


@pytest.mark.parametrize(
    ("text", "slope"), [("[{0,2},{1,1};2]", F(1, 3)), ("[{0,1},{-1,1};2]", F(-1, 2))]
)
def test_a_proof_on_the_torus_is_none_on_the_plane(text, slope):
    plane = mh.certify(parse(text))
    assert (plane.verdict, plane.ground, plane.witness) == ("not_integrable", "mean_slope", slope)
    assert mh.certify(parse(text, torus=True)).verdict == "integrable"
    assert mh.certify(parse(text, "periodic")).verdict == "integrable"


@pytest.mark.parametrize("extension", ["quasiperiodic", "linear"])
@pytest.mark.parametrize("text", ["[{1/2,1};0]", "[{1/2,1},{1/2,2};1]", "[{3,1};1/3]"])
def test_a_linear_map_is_said_to_be_integrable_with_no_polygons(text, extension):
    certificate = mh.certify(m := parse(text, extension))
    assert str(certificate).startswith("integrable, but it has no polygons")
    assert "not_integrable" not in repr(certificate) + certificate._repr_html_()
    k, shift, start = m.force.slopes[0], m.force.shift, (F(3, 7), F(1, 5))
    assert str(certificate).endswith(f"k = {k}, and keeps q^2 - k q p + p^2 - f(0) (q + p).")
    ends = start, m.track_exact(*start, 9)
    assert len({q * q - k * q * p + p * p - shift * (q + p) for q, p in ends}) == 1


def test_a_linear_force_is_integrable_only_on_the_plane():
    assert str(mh.certify(parse("[{3,1};0]", torus=True))).startswith("not_integrable")
    assert str(mh.certify(parse("[{3,1};0]", "periodic"))).startswith("not_integrable")
    assert str(mh.certify_family("[{1/2,l};0]")).startswith("integrable, but it has no polygons")
    assert mh.regime(parse("[{1/2,1};0]"), samples=16, turns=1000).name == "integrable"


def test_maps_that_the_paper_lacks():
    for text in ("[{0,1},{1,2},{2,1},{1,3};-2]", "[{0,1},{1,1},{2,1},{1,3};-1]"):
        assert mh.certify(parse(text)).verdict == "integrable"
    assert mh.certify(parse("[{0,1},{1,2},{2,1},{1,3};-3]")).ground == "saddle"


@pytest.mark.parametrize(
    ("m", "ground"),
    [
        (parse("[{0,1},{1,2};0]", torus=True), "budget"),
        (parse("[{2,1},{1,1};0]", torus=True), "budget"),
        (parse("[{-1/3,1},{0,2},{1/3,1};0]"), "rational_slopes"),
        (catalog.get("brown_knuth"), "linear_extension"),
    ],
)
def test_undecided(m, ground):
    certificate = mh.certify(m, budget=3000)
    assert (certificate.verdict, certificate.ground) == ("undecided", ground)
    assert ("3,000 cells" in str(certificate)) == (ground == "budget")
    assert mh.Certificate.from_dict(certificate.to_dict()).ground == ground


@settings(max_examples=150)
@given(
    pieces=st.lists(st.tuples(st.integers(-2, 2), st.integers(1, 2)), min_size=1, max_size=3),
    shift=st.integers(-4, 4),
    unit=st.sampled_from([1, F(2, 3)]),
    kind=st.sampled_from(["plane", "torus", "right", "left", "twin"]),
    points=st.lists(st.tuples(coordinates, coordinates), min_size=2, max_size=2),
)
def test_every_verdict_agrees_with_exact_iteration(pieces, shift, unit, kind, points):
    slopes, lengths = [k for k, _ in pieces], [length * unit for _, length in pieces]
    extension = "quasiperiodic" if kind in ("plane", "torus") else "periodic"
    closed = "left" if kind == "left" else "right"
    force = mh.PiecewiseLinear(slopes, lengths, shift * unit, extension, closed, kind == "twin")
    certificate = mh.certify(mh.Map(force, kind == "torus"), budget=2000)
    if certificate.verdict == "integrable":
        for q, p in points:
            assert_kept(certificate, q, p)
    elif certificate.ground == "saddle":
        q, p, period, _ = certificate.witness
        assert mh.Map(force, torus=True).period(q, p) == period


@pytest.mark.parametrize("name", ["G", "a1", "d1", "F1", "b2", "one_piece"])
def test_a_layers_tune_gives_the_period_on_the_torus(name):
    m = catalog.get(name, torus=True, **({"k0": 2} if name == "one_piece" else {}))
    certificate = mh.certify(m)
    for row in certificate.layers.itertuples():
        level = row.level_min + (row.level_max - row.level_min) * F(3, 8)
        corners = certificate.polygons(level, row.Index)[0][:2]
        a, b = ([F(x).limit_denominator(1000) for x in corner] for corner in corners)
        q, p = (x + (y - x) * F(2, 7) for x, y in zip(a, b, strict=True))
        assert certificate.invariant_exact(q, p) == level
        tune = (row.a0 + row.a1 * level) / (row.b0 + row.b1 * level)
        assert m.period(q, p) == row.rings * tune.denominator


def paper_g(s, line):
    excess = abs(s) - 1 if line == 1 else abs(s - F(1, 2)) - F(3, 2)
    return F(1, 5 + min(max(excess, 0), 1))


def paper_a2(s, j, length):
    tau = max(abs(s) - F(1, 2), F(0))
    if tau <= length:
        return tau / (2 + 6 * tau)
    if tau <= length + F(j, 2):
        return (j * length + 2 * (tau - length)) / (j * (2 + 6 * length) + 8 * (tau - length))
    return F(1, 6)


def assert_spectrum(certificate, line, expected):
    table, size = certificate.spectrum(line), sum(certificate.map.force.lengths)
    assert [*table["s_min"], size] == [-size, *table["s_max"]]
    for row in table.itertuples():
        for n in range(6):  # three points fix such a formula; these include both ends
            s = row.s_min + (row.s_max - row.s_min) * F(n, 5)
            assert (row.a0 + row.a1 * s) / (row.b0 + row.b1 * s) == expected(s)


@pytest.mark.parametrize("line", [1, 2])
def test_tune_formulas_of_g(g, line):
    assert_spectrum(g, line, lambda s: paper_g(s, line))
    assert len(g.spectrum(line)) == 5


@pytest.mark.parametrize("length", [F(1, 3), F(1), F(7, 2)])
def test_tune_formulas_of_a2(length):
    certificate = mh.certify(catalog.get("a2", l=length, m=1))
    for line in (1, 2):
        assert_spectrum(certificate, line, lambda s, j=line: paper_a2(s, j, length))


@pytest.mark.parametrize(
    "m",
    [catalog.get("b2", l4=2), catalog.get("F1", "dc"), parse("[{0,1},{1,2},{2,1},{1,3};-2]")],
)
def test_exact_tune_is_the_measured_one(m):
    q, p = m.fixed_point + np.random.default_rng(1).uniform(-4, 4, (2, 25))
    certificate = mh.certify(m)
    exact = certificate.tune(q, p)
    np.testing.assert_allclose(mh.tune(m, q, p, 100_000)["tune"], exact, atol=2e-6)


def test_layers_of_g_are_the_papers(g):
    rows = g.layers[["rings", "sides", "locked"]].to_numpy().tolist()
    assert rows == [[1, 5, True], [5, 3, True], [1, 12, False]]
    (pentagon,) = g.polygons(1, layer=0)
    assert set(map(tuple, pentagon)) == {(-1, 0), (0, 1), (1, 1), (1, 0), (0, -1)}
    assert len(g.separatrices) == 1 + 5 + 2
    assert g.polygons(9) == []


def test_areas_of_d1():
    layers = mh.certify(catalog.get("d1", torus=True)).layers
    assert list(zip(layers["area"], layers["b0"], strict=True)) == [(F(7, 8), 7), (F(1, 8), 3)]


def test_polygons_that_a_jump_cuts_have_no_tune():
    layers = mh.certify(parse("[{1,1},{2,1};0]", torus=True)).layers
    assert set(layers.loc[layers["a0"].isna(), "status"]) == {"cut"}


def test_weak_chaos_has_a_saddle_of_long_period():
    m = parse("[{0,1},{1,3},{2,1},{1,4};5]", torus=True)
    q, p, period, _ = mh.certify(m, budget=10_000).witness
    assert m.period(q, p) == period > 30


def test_invariant_is_vectorised_and_symmetric(g):
    q, p = np.random.default_rng(0).uniform(-50, 50, (2, 30, 40))
    level = g.invariant(q, p)
    assert level.shape == (30, 40) and np.ptp(level) > 1.9
    for image in (g.map.track(q, p, 100), (p, q), (q + 4, p - 8)):
        np.testing.assert_allclose(g.invariant(*image), level, atol=1e-10)
    odd = g.invariant([np.nan, np.inf, -1e-20, 1e15, 1.5], [0, 0, 0, 0, 1.5])
    np.testing.assert_allclose(odd, [np.nan, np.nan, 0, 0, 1.5], atol=1e-12)
    assert g.invariant([], []).shape == (0,)


@pytest.mark.parametrize(("name", "k0", "period"), [("G", 1, 6), ("b2", -1, 3), ("F1", 0, 4)])
def test_tiles_are_visited_as_the_mean_slope_says(name, k0, period):
    m = catalog.get(name)
    order = mh.certify(m).tile_order(m.fixed_point + m.force.period + 0.01, m.fixed_point, period)
    expected = [(1, 0)]
    for _ in range(period):
        i, j = expected[-1]
        expected.append((j, k0 * j - i))
    assert list(zip(order["i"], order["j"], strict=True)) == expected


def test_round_trips(g, tmp_path):
    g.save(tmp_path / "g.json")
    for copy in (mh.Certificate.load(tmp_path / "g.json"), pickle.loads(pickle.dumps(g))):
        assert copy.map == g.map and copy.to_dict() == g.to_dict()
        assert copy.layers.equals(g.layers)


def test_bad_arguments(g):
    with pytest.raises(TypeError, match="PiecewiseLinear"):
        mh.certify(mh.Map(mh.SquareWave(0.1)))
    with pytest.raises(ValueError, match="budget"):
        mh.certify(g.map, budget=0)
    with pytest.raises(ValueError, match="slopes of at most 100"):
        mh.certify(parse("[{1000000000,1},{0,1};0]"))
    with pytest.raises(ValueError, match="30 digits"):
        mh.certify(parse("[{0,1},{2,1};1e-40]"))
    with pytest.raises(ValueError, match="layer"):
        g.polygons(1, layer=3)
    with pytest.raises(ValueError, match="quasiperiodic force on the plane"):
        mh.certify(catalog.get("d1")).spectrum()
