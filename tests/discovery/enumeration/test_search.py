import itertools
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.discovery.census import _rebuild
from mhlens.discovery.enumeration import _screen
from mhlens.discovery.enumeration._classes import canonical, shapes, shifts, views
from mhlens.discovery.enumeration._names import catalogue_name
from mhlens.discovery.proof import Form
from mhlens.maps._census import census

pieces = st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 4)), min_size=2, max_size=4)


def grounds(table):
    return table["ground"].value_counts().to_dict()


def test_census_of_two_pieces():
    table = mh.search(2, range(-3, 4), 4)
    assert grounds(table) == {"invariant": 3, "saddle": 196, "mean_slope": 1058}
    proven = table[table["verdict"] == "integrable"]
    assert sorted(proven["name"]) == ["a1", "b1 cc", "b1 cn"]
    assert (proven["screen"] == "candidate").all()
    assert (table["screen"] == "candidate").sum() < 10
    row = table.iloc[700]
    assert mh.parse_force(row["force"]) == mh.PiecewiseLinear(*row[["slopes", "lengths", "shift"]])


def test_census_of_three_pieces():
    table = mh.search(3, range(-3, 4), 3, screen=False)
    assert grounds(table) == {"invariant": 30, "saddle": 1754, "mean_slope": 8504}
    proven = table[table["verdict"] == "integrable"]
    families = proven["name"].str.split().str[0].value_counts().to_dict()
    assert families == {"E1": 21, "alpha3": 8, "G": 1}
    assert {mh.screen(mh.parse_force(text)).result for text in proven["force"]} == {"candidate"}


def test_census_of_four_pieces():
    table = mh.search(4, range(-3, 4), 2, integer_mean=True, screen=False)
    assert grounds(table) == {"invariant": 29, "saddle": 4659}


@pytest.mark.parametrize("torus", [False, True])
@pytest.mark.parametrize("slopes", [(-2, 0, 1, 3), (F(-1, 2), 0, 1)])
def test_each_class_is_listed_once(slopes, torus):
    listed = [
        Form(k, lengths, d)
        for k, lengths in shapes(3, slopes, 2, torus)
        for d in shifts(k, lengths, torus)
    ]
    everything = set()
    for k, lengths in itertools.product(
        itertools.product(slopes, repeat=3), itertools.product((1, 2), repeat=3)
    ):
        mean = Form(k, lengths, 0).mean_slope
        seam = k[0] != k[2] or (torus and mean.denominator > 1)
        if k[0] != k[1] != k[2] and seam and (torus or abs(mean) < 2):
            step = F(1, 2) if F(-1, 2) in k else 1
            span = sum(lengths) * (1 if torus else 2 - mean)
            forms = (Form(k, lengths, n * step) for n in range(int(span / step)))
            everything |= {canonical(form, torus) for form in forms}
    assert len(set(listed)) == len(listed) and set(listed) == everything


@settings(max_examples=25)
@given(pieces=pieces, shift=st.integers(-9, 9), torus=st.booleans())
def test_the_members_of_a_class_are_conjugate(pieces, shift, torus):
    slopes, lengths = zip(*pieces, strict=True)
    m, size = mh.Map(mh.PiecewiseLinear(slopes, lengths, shift), torus), sum(lengths)
    start = np.array([F(300, 1009), F(1800, 1013)])  # never on a jump
    end = np.array(m.track_exact(*start, 5))
    for view, sign in views(slopes, lengths, torus):
        other = mh.Map(mh.PiecewiseLinear(*view[:2], sign * shift + view.shift), torus)
        misses = (
            np.array(other.track_exact(*(sign * start - c), 5)) - (sign * end - c)
            for c in range(size)
        )
        assert any(not (miss % size if torus else miss).any() for miss in misses)


def test_names_survive_twin_shift_and_scale():
    assert catalogue_name(Form((0, -1, -2, -1), (1, 1, 1, 1), -5)) == "b2 cc"
    assert catalogue_name(Form((0, 2, 1), (3, 3, 6), 12)) == "G"
    assert catalogue_name(Form((0, 2, 0, 2), (1, 1, 1, 1), 0)) == "a1"
    assert catalogue_name(Form((0, 1, 2, 1), (3, 2, 3, 2), -2)) == "a2"
    assert catalogue_name(Form((0, 1, 2, 1), (1, 2, 1, 3), -2)) == "N6"
    assert catalogue_name(Form((0, 1, 2), (1, 4, 1), 4)) == "N2"  # at the end where b = 0
    assert catalogue_name(Form((0, 1, 2, 1), (1, 2, 1, 3), -3)) == ""
    assert catalogue_name(Form((0, -1, 1), (1, 2, 2), -4)) == ""  # alpha3 outside its range


def test_torus_and_periodic_searches():
    torus = mh.search(2, range(-3, 4), 1, torus=True, budget=2000)
    proven = torus[torus["verdict"] == "integrable"]
    assert sorted(proven["name"]) == ["T1", "T2", "T3", "a1", "b1", "d1"]
    assert "mean_slope" not in grounds(torus) and "budget" in grounds(torus)
    periodic = mh.search(2, range(-3, 4), 1, extension="periodic", screen=False, budget=2000)
    assert periodic[["force", "verdict"]].equals(torus[["force", "verdict"]])
    lines = mh.search(1, max_length=1, torus=True, screen=False)
    assert list(lines["name"]) == ["", *["one_piece"] * 5, ""]


def test_rational_slopes_are_screened_and_disproven():
    table = mh.search(2, ["-1/2", 0.5], 2)
    assert table["jitter"].max() > 10
    whole = table["lengths"].map(lambda lengths: lengths[0] == lengths[1])
    assert set(table["ground"][whole]) == {"saddle"}
    assert set(table["ground"][~whole]) == {"mean_slope"}
    assert table["slopes"][0] == (F(-1, 2), F(1, 2)) and F(1, 2) in set(table["shift"])


def test_executor_and_folder_change_nothing(tmp_path):
    plain = mh.search(2, range(-2, 3), 2)
    with ThreadPoolExecutor(2) as pool:
        assert mh.search(2, range(-2, 3), 2, executor=pool, folder=tmp_path / "s").equals(plain)
    assert mh.search(2, range(-2, 3), 2, folder=tmp_path / "s").equals(plain)
    with pytest.raises(ValueError):
        mh.search(2, range(-2, 3), 3, folder=tmp_path / "s")


def test_an_empty_search_keeps_its_columns():
    table = mh.search(2, [1])
    assert table.empty and {"slopes", "jitter", "verdict", "status"} < set(table.columns)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"pieces": 0}, "pieces"),
        ({"pieces": 9}, "50,000,000"),
        ({"pieces": 2, "slopes": []}, "slopes"),
        ({"pieces": 2, "slopes": itertools.count()}, "slopes"),
        ({"pieces": 2, "slopes": [1 / 3, 1]}, "denominator"),
        ({"pieces": 2, "extension": "linear"}, "extension"),
    ],
)
def test_bad_searches(arguments, fault):
    with pytest.raises(ValueError, match=fault):
        mh.search(**arguments)


def test_reversals_ignore_noise():
    hill = np.array([0, 1, 2, 3, 3, 3, np.nan, 3, 2, 1, 1, 2.0])
    assert _screen.reversals(hill + 0.1 * (-1) ** np.arange(12), 0.5) == 2
    assert _screen.reversals(np.arange(10.0) % 2, 0.5) == 8
    assert _screen.reversals(np.array([np.nan]), 0.5) == 0


def test_counted_tunes_are_within_their_bound():
    m, s = mh.catalog.get("G"), np.linspace(0.1, 3.9, 50)
    tunes = _screen._counted_tunes(m, s, s, 0.0, 16.0, 3000)
    np.testing.assert_allclose(tunes, 1 / (4 + np.clip(s, 1, 2)), atol=1 / 3000, rtol=0)


@given(pieces=pieces, shift=st.integers(-30, 30))
def test_the_quick_fixed_point_is_the_maps(pieces, shift):
    m = mh.Map(mh.PiecewiseLinear(*zip(*pieces, strict=True), shift))
    if (centre := _screen._lone_fixed_point(m)) is not None:
        assert m.fixed_points == pytest.approx([centre])


@pytest.mark.parametrize(
    ("force", "result"),
    [
        ("[{0,1},{-1,1},{-2,1},{-1,1};-5]", "candidate"),
        ("[{-2,1},{1,2};1]", "jittery"),
        ("[{1,1},{0,2},{-1,1},{0,1};1/2]", "unstable"),
        ("[{0,2},{1,1};2]", "jittery"),  # regular within L of its fixed point
        ("[{2,1};1]", "no_fixed_point"),
    ],
)
def test_screen(force, result):
    assert mh.screen(mh.parse_force(force)).result == result


@pytest.mark.parametrize(
    ("m", "name"),
    [
        (mh.catalog.get("b2"), "integrable"),
        (mh.catalog.get("d1"), "integrable"),
        (mh.catalog.get("a1", torus=True), "integrable"),
        (mh.catalog.get("a1", extension="periodic"), "integrable diffusion"),
        (mh.catalog.get("chaos_in_cell"), "chaos in cell"),
        (mh.catalog.get("chaotic_diffusion"), "chaotic diffusion"),
        (mh.catalog.get("brown_knuth"), "regular"),
        (mh.Map(mh.Trapezoid(0)), "integrable"),
        (mh.Map(mh.SquareWave(0.1)), "regular"),
        (mh.Map(mh.SquareWave(0)), "undecided"),
        (mh.Map(mh.parse_force("[{3,1};0]")), "unbounded"),
    ],
)
def test_regimes(m, name):
    assert mh.regime(m, samples=256, turns=20_000).name == name


def test_shipped_census_is_what_a_rebuild_gives(tmp_path):
    _rebuild(tmp_path / "census.csv", [(2, 3), (3, 2)])
    rebuilt = (tmp_path / "census.csv").read_text().splitlines()[3:]
    table = census()
    small = table[(table["pieces"] <= 3) & (table["lengths"].map(max) <= 2)]
    assert rebuilt == [f'"{r.force}",{r.name},{r.in_paper}' for r in small.itertuples()]


def test_every_map_of_the_census_is_in_the_family_that_it_names():
    table = census()
    forms = map(Form, table["slopes"], table["lengths"], table["shift"])
    assert list(map(catalogue_name, forms)) == list(table["name"]) and "" not in set(table["name"])
    assert table["name"].str.startswith("N").tolist() == (~table["in_paper"]).tolist()
    assert (~table["in_paper"]).sum() == 44


def test_shipped_census_marks_what_the_paper_lacks():
    table = census().set_index("force")
    forms = list(map(Form, table["slopes"], table["lengths"], table["shift"]))
    assert len(set(forms)) == len(forms)
    for form in (Form((0, 1, 2, 1), (1, 2, 1, 3), -2), Form((0, 1, 2, 1), (1, 1, 1, 3), -1)):
        assert not table["in_paper"].iloc[forms.index(canonical(form))]
    assert table["in_paper"].iloc[forms.index(canonical(Form((1, 2, 0), (2, 1, 1), 0)))]


@pytest.mark.parametrize("step", [150, pytest.param(1, marks=pytest.mark.slow)])
def test_shipped_census_is_proven_and_passes_the_screen(step):
    for text in census()["force"][::step]:
        certificate = mh.certify(mh.parse_force(text))
        start = F(3, 7), F(18, 11)
        end = certificate.map.track_exact(*start, 50)
        assert certificate.invariant_exact(*start) == certificate.invariant_exact(*end)
        assert mh.screen(certificate.map).result == "candidate"
