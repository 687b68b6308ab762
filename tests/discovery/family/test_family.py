import json
import pickle
import re
from fractions import Fraction as F
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.discovery.family._form import read_family
from mhlens.discovery.family._ranges import Range, joined, outside
from mhlens.discovery.proof._stored import stored
from mhlens.maps._affine import Condition, read_conditions, read_form, value, written

A2 = "[{0,1},{1,l},{2,1},{1,l};-l]"
NET = "[{0,1},{1,a},{2,1},{1,b};-a]"
FAMILIES = mh.catalog.table().query("where != ''")
LABELS = (FAMILIES["name"] + " " + FAMILIES["configuration"]).str.strip()
PAPER, UNLISTED = list(LABELS[FAMILIES["in_paper"]]), list(LABELS[~FAMILIES["in_paper"]])
CERTIFICATES = Path(__file__).parents[3] / "docs" / "certificates"

certified = cache(mh.certify_family)  # several tests look at one proof


def holds(where, **values):
    return all(c.holds([*values.values()]) for c in read_conditions(where, list(values)))


def number(text, **values):
    return value(read_form(text, list(values)), list(values.values()))


def tunes(table, s, **values):
    """The values of all rows that speak of this amplitude and these parameters."""
    found = set()
    for row in table.itertuples():
        ends = number(row.s_min, **values), number(row.s_max, **values)
        if holds(row.where, **values) and ends[0] <= s <= ends[1] and ends[0] < ends[1]:
            top, *bottom = (number(x, s=s, **values) for x in row.tune.split("/"))
            found.add(top / bottom[0] if bottom else top)
    return found


def assert_members_are_proven(family, ends=3):
    """Each region's rings, inside it and on its walls, must pass the checker of single maps."""
    for region in family._regions:
        for part in [region.range, *region.range.ends()][: 1 + ends]:
            force = mh.PiecewiseLinear(*family._family.member(part.sample), family.extension)
            m = mh.Map(force, family.torus)
            member = mh.Certificate(stored(m, "invariant", region.at(part.sample), 1))
            start = F(3, 7), F(-11, 13)
            end = m.track_exact(*start, 9)
            assert member.invariant_exact(*start) == member.invariant_exact(*end)


@pytest.mark.parametrize(
    "label", [*PAPER, "N4", "N6", *(pytest.param(x, marks=pytest.mark.slow) for x in UNLISTED)]
)
def test_the_catalogues_families_are_proven(label):
    family = certified(label)
    assert (family.verdict, family.ground) == ("integrable", "invariant")
    assert family.counterexample is None and family.witness is None
    assert family.proven == [family.where] and family.unproven == []
    values = dict(zip(family.parameters, family._family.range.sample, strict=True))
    assert family.at(**values).map == mh.catalog.get(*label.split(), **values)
    assert_members_are_proven(family, ends=0 if label.startswith("F1") else 2)


def test_the_manuals_certificates_prove_the_papers_ranges():
    assert len(PAPER) == 11 == len(list(CERTIFICATES.glob("*.json")))
    for label in PAPER:
        family = mh.FamilyCertificate.load(CERTIFICATES / f"{label.replace(' ', '_')}.json")
        claim = read_family(*mh.catalog._family(label))
        assert (family.verdict, family.notation) == ("integrable", claim.notation)
        assert (family.extension, family.torus) == ("quasiperiodic", False)
        assert not outside([claim.range], [family._family.range])


@pytest.mark.parametrize(
    ("text", "where"),
    [
        (A2, "l >= 0"),  # a closed end, at which two pieces vanish
        (A2, "l == 7/3"),
        (A2, "0 < l < 1e-12"),
        (A2, "1e12 <= l < inf"),
        (NET, "b == a + 1 and a >= 2"),
        (NET, "a = 2, b = 7/2"),
        ("b2 dc2", "l2 >= 0 and l4 >= 0"),
        ("[{0,1},{1,x+y},{2,1},{1,y+x};-(x+y)]", "x + y > 0"),  # a half-plane has no corner
        ("[{0,1},{1,3-x/7},{2,1},{1,3-x/7};x/7-3]", "x <= 21"),
        ("[{0,a},{1,b},{2,a},{1,b};-b]", "a >= 0, b >= 0, a + b > 0"),  # L vanishes at an open end
        ("[{0,a},{2,b};2*a]", "a == b > 0"),
    ],
)
def test_other_ranges(text, where):
    family = certified(text, where)
    assert family.verdict == "integrable"
    assert certified(family.notation, family.where).to_dict() == family.to_dict()
    assert_members_are_proven(family)


def test_the_mean_slope_matters_on_the_plane_alone():
    text = "[{0,x},{-1,x};2*x]"
    plane = mh.certify_family(text)
    assert (plane.verdict, plane.ground, plane.witness) == (
        "not_integrable",
        "mean_slope",
        F(-1, 2),
    )
    assert plane.at(**plane.counterexample).ground == "mean_slope"
    for options in ({"torus": True}, {"extension": "periodic"}):
        family = mh.certify_family(text, **options)
        assert family.verdict == "integrable"
        assert_members_are_proven(family)
    assert mh.certify_family("[{0,1},{2,x};2]", "1 <= x <= 2").ground == "mean_slope"


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("alpha3 cc", "l1 > 0"),
        ("alpha3 dc", "l1 >= 1 - 1e-12"),
        ("alpha3", "l1 > 1 - 1e-50"),
        (NET, "b >= a > 0"),
        (NET, "a >= 2 and a <= b <= a + 1e-9"),
        (NET, "a == 2 and 2 <= b <= 3"),  # both ends are integrable
        ("[{0,1},{1,1},{2,1},{1,1};d]", "-1 <= d < -0.999999"),
        ("[{1/2,x},{-1/2,x};0]", None),
    ],
)
def test_a_failing_part_is_found_however_thin(text, where):
    family = mh.certify_family(text, where)
    assert (family.verdict, family.ground) == ("not_integrable", "saddle")
    assert holds(where or "x > 0", **family.counterexample)
    assert all(type(x) is F for x in family.counterexample.values())
    member = family.at(**family.counterexample)
    assert member.witness == family.witness and "is a saddle" in str(family)
    q, p, period, _ = family.witness
    assert mh.Map(member.map.force, torus=True).period(q, p) == period


def test_a_thin_part_whose_saddles_are_long():
    family = mh.certify_family(NET, "b == a + 1 and a >= 2 - 1e-12", budget=5000)
    assert 2 - F(1, 10**12) <= family.counterexample["a"] < 2
    assert family.witness.period > 10**12 and family.proven == ["a >= 2 and b == a+1"]
    assert family.at(**family.counterexample).witness == family.witness


def test_a_thin_layer_far_from_the_crossings_of_knots():
    a = 5 - F(1, 10**6)
    assert mh.certify(mh.PiecewiseLinear((0, 1, 2, 1), (1, a, 1, a + 3), -a)).ground == "saddle"


def test_undecided_says_which_part_is_proven():
    family = mh.certify_family("E1", regions=1)
    assert (family.verdict, family.ground, family.counterexample) == ("undecided", "budget", None)
    assert (family.proven, family.unproven) == (["l4 > 0 and l4 <= 2"], ["l4 > 2"])
    assert "proven for l4 > 0 and l4 <= 2" in str(family)
    assert family.at(l4=5).verdict == "integrable"
    starved = mh.certify_family(A2, "l > 0", budget=1)
    assert (starved.verdict, starved.proven, starved.unproven) == ("undecided", [], ["l > 0"])
    with pytest.raises(ValueError, match="only a proof"):
        starved.spectrum()


def test_members():
    family = certified(A2, "l >= 0")
    assert family.at(l="7/3").to_dict() == mh.certify(mh.catalog.get("a2", l="7/3")).to_dict()
    assert family.at(l=0).map.force.notation == "[{0,1},{2,1};0]"
    starved = mh.FamilyCertificate(family.to_dict() | {"budget": 1})
    assert starved.at(l=2).tune_exact(0, 0) == family.at(l=2).tune_exact(0, 0)
    for values, fault in [
        ({"l": -1}, "outside the range"),
        ({}, "value for l"),
        ({"x": 1}, "for l"),
    ]:
        with pytest.raises(ValueError, match=fault):
            family.at(**values)


@pytest.mark.parametrize("j", [1, 2])
def test_the_tune_of_a2_is_the_papers(j):
    def paper(s, length):
        tau = max(abs(s) - F(1, 2), F(0))
        if tau <= length:
            return tau / (2 + 6 * tau)
        if tau <= length + F(j, 2):
            return (j * length + 2 * (tau - length)) / (j * (2 + 6 * length) + 8 * (tau - length))
        return F(1, 6)

    table = certified("a2").spectrum(j)
    assert set(table["where"]) == {"l > 0"} and len(table) == 7
    # Cross-multiplied, they differ by a quadratic, which three values of l and of s fix.
    for length in (F(1, 9), F(1), F(22, 7)):
        for row in table.itertuples():
            low, high = number(row.s_min, l=length), number(row.s_max, l=length)
            for s in (low, (2 * low + high) / 3, high):
                assert tunes(table, s, l=length) == {paper(s, length)}


@pytest.mark.parametrize(
    ("label", "line"),
    [("E1 cc", 1), ("b2 cc", 2), ("N6", 2), pytest.param("F1 cc", 1, marks=pytest.mark.slow)],
)
def test_tune_formulas_are_the_tracked_tunes(label, line):
    family, random = certified(label), np.random.default_rng(0)
    table = family.spectrum(line)
    for where in set(table["where"]):
        part = Range(len(family.parameters), read_conditions(where, family.parameters))
        values = dict(zip(family.parameters, part.sample, strict=True))
        m = mh.catalog.get(*label.split(), **values)
        s = random.uniform(-1, 1, 12) * m.force.period
        q = m.fixed_point + s
        exact = [float(tune) for x in s for tune in tunes(table, F(x), **values)]
        tracked = mh.tune(m, q, q if line == 1 else m.force(q) / 2, 100_000)["tune"]
        np.testing.assert_allclose(tracked, exact, atol=2e-6)


def test_a_locked_tune_may_depend_on_the_parameters():
    table = mh.certify_family("N9", "a >= 4").spectrum()
    for a in (F(4), F(41, 10)):
        member, s = mh.certify(mh.catalog.get("N9", a=a)), a - F(9, 10)
        assert tunes(table, s, a=a) == {member.tune_exact(s - a, s - a)} == {(a + 1) / (6 * a + 8)}


def test_a_parameter_may_be_named_as_the_amplitude():
    table = mh.certify_family(A2.replace("l", "s")).spectrum()
    assert "(2*s_-s-1)/(8*s_-2*s-2)" in set(table["tune"])


def test_round_trips(tmp_path):
    for family in (mh.certify_family("E1", configuration="cn"), mh.certify_family(NET)):
        family.save(tmp_path / "f.json")
        assert json.loads((tmp_path / "f.json").read_text()) == family.to_dict()
        loaded = mh.FamilyCertificate.load(tmp_path / "f.json")
        for copy in (loaded, pickle.loads(pickle.dumps(family))):
            assert (repr(copy), str(copy), copy.proven) == (
                repr(family),
                str(family),
                family.proven,
            )
    with pytest.raises(ValueError, match="use FamilyCertificate"):
        mh.Certificate.load(tmp_path / "f.json")
    with pytest.raises(ValueError, match="use Certificate"):
        mh.FamilyCertificate.from_dict(mh.certify(mh.catalog.get("G")).to_dict())


@pytest.mark.parametrize(
    ("text", "where", "fault"),
    [
        ("[{0,1},{1,l*l};0]", "l > 0", "'l*l' is not affine"),
        ("[{0,1},{1,1/l};0]", "l > 0", "not affine"),
        ("[{0,1},{1,l^2};0]", "l > 0", "not affine"),
        ("[{0,1},{1,sqrt(l)};0]", "l > 0", "not affine"),
        ("[{0,1},{1,l.real};0]", "l > 0", "not affine"),
        ("[{0,1},{1,__import__('os')};0]", None, "cannot read"),
        ("[{0,1},{1,2l};0]", None, "2*a"),
        ("[{0,1},{1,l/0};0]", None, "divides by zero"),
        ("[{0,1},{1,l+((9**99)**99)**99};0]", None, "digits"),
        ("[{0,1},{1,l+1e70};0]", None, "60 digits"),
        ("[{0,1},{1," + "(" * 500 + "l" + ")" * 500 + "};0]", None, "cannot read"),
        ("[{0,1},{1," + "l+" * 2000 + "l};0]", None, "cannot read"),
        ("[{0,1},{k,1};0]", "k > 0", "slopes must be numbers"),
        ("[{0,a},{1,b};c]", None, "one or two parameters"),
        ("[{0,1},{2,1};2]", None, "no parameter"),
        ("[{0,1},{2,l}", None, "cannot read"),
        ("G", None, "use certify"),
        ("H", None, "name must be one of"),
        ("E1 xx", None, "configuration must"),
        (A2, "l*l > 1", "not affine"),
        (A2, "x > 0", "x is no parameter"),
        (A2, "l > 0 or l < -1", "is no range"),
        (A2, "l != 1", "may use"),
        (A2, "l > 1 # and l < 0", "cannot read"),
        (A2, "", "cannot read"),
        (A2, "1 < l <= 1", "range is empty"),
        (A2, "1 > 2", "range is empty"),
        (NET, "a > b > a", "range is empty"),
        (A2, "l > -1e-20", "length l can be negative"),
        (A2, "l < 5", "with 'and l > 0'"),
        (NET, "a > 0", "length b can be negative"),
        ("[{0,a},{2,a};0]", "a >= 0", "every length is zero at a = 0"),
    ],
    ids=range(32),
)
def test_bad_text(text, where, fault):
    with pytest.raises(ValueError, match=re.escape(fault)):
        mh.certify_family(text, where)


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be text"):
        mh.certify_family(mh.catalog.get("a2"))
    for options in ({"extension": "linear"}, {"regions": 0}, {"configuration": "cc"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            mh.certify_family(A2, **options)
    with pytest.raises(ValueError, match="on the plane"):
        mh.certify_family(A2, torus=True).spectrum()


forms = st.tuples(*[st.integers(-2, 2).map(F)] * 3)
ranges = st.lists(st.builds(Condition, forms, st.booleans()), max_size=3).map(lambda c: Range(2, c))
GRID = [(F(a, 2), F(b, 2)) for a in range(-4, 5) for b in range(-4, 5)]


@given(st.tuples(*[st.fractions(-30, 30, max_denominator=12)] * 3))
def test_forms_are_read_as_they_are_written(form):
    assert read_form(written(form, "ab"), "ab") == form


@settings(max_examples=60)
@given(ranges, ranges)
def test_ranges_are_cut_and_joined_exactly(whole, part):
    if whole.sample is None:
        assert not any(map(whole.holds, GRID))
        return
    assert whole.holds(whole.sample)
    left = outside([whole], [part])
    again = joined(left)
    for point in GRID:
        expected = whole.holds(point) and not part.holds(point)
        assert sum(rest.holds(point) for rest in left) == expected
        assert any(rest.holds(point) for rest in again) == expected
