import ast
import copy
import json
import subprocess
import sys
from fractions import Fraction as F
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh
from mhlens.discovery import checker, family_checker

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROOF_FILE = FIXTURES / "family_v1_proof.json"  # E1 cn for l4 > 0: two regions, which meet at 2
PROOF = json.loads(PROOF_FILE.read_text())
SADDLE = json.loads((FIXTURES / "family_v1_saddle.json").read_text())  # alpha3 cc for l1 > 1/2
LONG = json.loads((FIXTURES / "certificate_v2_saddle.json").read_text())


def changed(content, path, value):
    content = place = copy.deepcopy(content)
    for key in path[:-1]:
        place = place[key]
    if value is ...:
        del place[path[-1]]
    else:
        place[path[-1]] = value
    return content


def paths(node, path=()):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield (*path, key), node[key]
        yield from paths(node[key], (*path, key))


def bands(slope, *rows):
    """A claim for f = slope q on a torus of size x, with K a function of p alone."""
    rings = []
    for low, high, first, last in rows:
        ends = [[["0", p], ["x", p]] for p in (low, high)]
        if first == "x":  # K falls, so the ring runs the other way
            ends, first, last = [end[::-1] for end in ends[::-1]], last, first
        rings.append({"levels": [first, last], "low": ends[0], "high": ends[1]})
    force = {"parameters": ["x"], "slopes": [slope], "lengths": ["x"], "shift": "0"}
    return PROOF | force | {"where": ["x > 0"], "regions": [{"where": [], "rings": rings}]}


def test_stored_certificates_load():
    proof = mh.FamilyCertificate.load(PROOF_FILE)
    assert proof.verdict == "integrable" and proof.at(l4=3).map == mh.catalog.get("E1", "cn", l4=3)
    assert mh.FamilyCertificate.from_dict(SADDLE).counterexample == {"l1": F(2, 3)}
    assert mh.Certificate.from_dict(LONG).to_dict() == LONG


def test_checker_stands_alone(tmp_path):
    tree = ast.parse(Path(family_checker.__file__).read_text())
    modules = {
        a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names
    }
    modules |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert modules <= sys.stdlib_module_names
    (tmp_path / "bad.json").write_text(json.dumps(PROOF | {"shift": "3"}))
    for file, text in ((PROOF_FILE, b"valid: integrable"), (tmp_path / "bad.json", b"invalid")):
        command = [sys.executable, "-IS", family_checker.__file__, file]
        done = subprocess.run(command, capture_output=True)
        assert done.returncode == (text == b"invalid") and text in done.stdout + done.stderr
    with pytest.raises(ValueError, match="use family_checker.py"):
        checker.check(PROOF)


def test_moving_any_one_corner_fails():
    alone = PROOF | {"verdict": "undecided", "ground": "budget", "regions": PROOF["regions"][:1]}
    family_checker.check(alone)
    corners = [(path, x) for path, x in paths(alone) if len(path) == 7]
    assert len(corners) > 60
    for n, (path, text) in enumerate(corners):
        move = ("+1/1000000", "+1/1000000*l4", "+l4-1")[n % 3]  # the last is no move at l4 = 1
        with pytest.raises(ValueError, match="invalid certificate"):
            family_checker.check(changed(alone, path, text + move))


def test_a_range_widened_past_the_truth_fails():
    proof = mh.certify_family("alpha3").to_dict()
    wide = json.loads(json.dumps(proof).replace("l1 >= 1", "l1 >= 999999999/1000000000"))
    with pytest.raises(ValueError, match="do not cover"):
        family_checker.check(proof | {"where": wide["where"]})
    with pytest.raises(ValueError, match="must rise|reverses|crosses a knot"):
        family_checker.check(wide)
    # Its regions alone may not be widened either, as far as their rings stay the right way up.
    first = changed(PROOF, ("regions", 0, "where"), ["l4 <= 2000001/1000000"])
    with pytest.raises(ValueError, match="reverses|crosses a knot"):
        family_checker.check(first)


def test_a_proof_on_a_line_says_nothing_beside_it():
    proof = mh.certify_family("[{0,1},{1,a},{2,1},{1,b};-a]", "b == a > 0").to_dict()
    wide = json.loads(json.dumps(proof).replace("b == a", "b >= a"))
    for content in (wide, proof | {"where": wide["where"]}):
        with pytest.raises(ValueError, match="invalid certificate"):
            family_checker.check(content)


OPEN_WALL = changed(PROOF, ("regions", 0, "where"), ["l4 < 2"])
OPEN_WALL["regions"][1]["where"] = ["l4 > 2"]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (changed(PROOF, ("regions", 0), ...), "do not cover"),
        (changed(PROOF, ("regions", 1), ...), "do not cover"),
        (PROOF | {"regions": []}, "do not cover"),
        (OPEN_WALL, "do not cover"),  # one point is missing
        (PROOF | {"where": ["l4 >= 0"]}, "do not cover"),  # true, but its regions leave 0 out
        (changed(PROOF, ("regions", 1, "where"), ["l4 >= 2", "l4 <= 1000000"]), "do not cover"),
        (changed(PROOF, ("regions", 0, "where"), []), "reverses|crosses|must rise"),
        (
            changed(PROOF, ("regions", 1, "where"), ["l4 >= 1999/1000"]),
            "reverses|crosses|must rise",
        ),
        (PROOF | {"where": ["l4 > -1/1000"]}, "can be negative"),
        (PROOF | {"where": ["l4 > 1", "l4 <= 1"]}, "range is empty"),
        (PROOF | {"shift": "3"}, "not invariant"),
        (PROOF | {"shift": "l4+1"}, "not invariant"),  # right at l4 = 1
        (PROOF | {"slopes": ["-2", "0", "-1"]}, "not invariant"),
        (PROOF | {"slopes": ["0", "-1", "-1"]}, "mean slope"),
        (PROOF | {"slopes": ["-1/2", "-3/2", "-1"]}, "integer slopes"),
        (PROOF | {"extension": "linear"}, "no period"),
        (PROOF | {"shift": "2*l4*l4"}, "no affine form"),
        (PROOF | {"shift": "x"}, "no parameter"),
        (PROOF | {"format": 2}, "upgrade mhlens"),
        (changed(PROOF, ("regions", 0, "rings", 1), ...), "gap"),
        (changed(PROOF, ("regions", 0, "rings"), PROOF["regions"][0]["rings"] * 2), "areas"),
        (bands("2", ("0", "x", "0", "x")), "not continuous"),  # across the seam only
        (bands("2", ("0", "1/2*x", "0", "x"), ("1/2*x", "x", "x", "0")), "not invariant"),
        (SADDLE | {"verdict": "integrable", "ground": "invariant"}, "do not cover"),
        (SADDLE | {"ground": "mean_slope"}, "mean slope"),
        (SADDLE | {"where": ["l1 > 2/3"]}, "outside the range"),
        (SADDLE | {"counterexample": {"l1": "3/4"}}, "does not close"),
        (changed(SADDLE, ("saddle", "trace"), 3), "trace"),
        (changed(SADDLE, ("saddle", "period"), 4), "shorter period"),
    ],
    ids=range(29),
)
def test_false_claims_fail(content, fault):
    with pytest.raises(ValueError, match=fault):
        mh.FamilyCertificate.from_dict(content)


def test_a_proof_on_the_torus_cannot_be_relabelled():
    content = mh.certify_family("[{0,x},{-1,x};2*x]", torus=True).to_dict()
    with pytest.raises(ValueError, match="mean slope"):
        family_checker.check(content | {"torus": False})


def test_a_long_saddle_is_what_stepping_finds():
    certificate = mh.Certificate.from_dict(LONG)
    force, (q, p, period, trace) = certificate.map.force, certificate.witness
    knots = [sum(force.lengths[:n]) for n in range(1, 5)]
    start, (a, b, c, d) = (q, p), (1, 0, 0, 1)
    for turn in range(period):
        assert p not in (0, *knots) and (turn == 0 or (q, p) != start)
        k = int(force.slopes[sum(p > knot for knot in knots)])
        q, p, a, b, c, d = p, (force.exact(p) - q) % knots[-1], c, d, k * c - a, k * d - b
    assert (q, p, a + d) == (*start, trace) and period > 10_000


def test_a_long_saddle_with_wrong_runs_fails():
    force = {key: LONG["force"][key] for key in ("slopes", "lengths", "shift")}
    family = SADDLE | json.loads(json.dumps(force), parse_int=str) | {"regions": []}
    family_checker.check(family | {"saddle": LONG["saddle"]})
    for n, (steps, repeats) in enumerate(LONG["saddle"]["runs"]):
        for extra in (1, 5):
            saddle = changed(LONG["saddle"], ("runs", n, 1), repeats + extra)
            saddle["period"] += extra * steps
            for check, content in ((checker.check, LONG), (family_checker.check, family)):
                with pytest.raises(ValueError, match="invalid certificate"):
                    check(content | {"saddle": saddle})


words = st.sampled_from(["periodic", "undecided", "saddle", "1/0", "2", "l4", "-l1", "l4 < 1"])
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | words
values = st.just(...) | st.recursive(leaves, lambda inner: st.lists(inner, max_size=3))
places = [(content, path) for content in (PROOF, SADDLE) for path, _ in paths(content)]


@settings(max_examples=100, deadline=None)
@given(place=st.sampled_from([place for place in places if len(place[1]) <= 5]), value=values)
def test_fuzzed_fields_give_the_truth_or_a_value_error(place, value):
    try:
        family = mh.FamilyCertificate.from_dict(changed(*place, value))
    except ValueError as error:
        assert 10 < len(str(error)) < 300
    else:
        assert str(family).startswith(family.verdict)
        point = dict(zip(family.parameters, family._family.range.sample, strict=True))
        member = family.at(**(family.counterexample or point))
        assert mh.certify(member.map).verdict == family.verdict
