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
from mhlens.discovery import checker

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROOF_FILE = FIXTURES / "certificate_v1_proof.json"
PROOF = json.loads(PROOF_FILE.read_text())
SADDLE = json.loads((FIXTURES / "certificate_v1_saddle.json").read_text())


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


def torus_proof(rings, slope):
    force = mh.PiecewiseLinear([slope], [1]).to_dict()
    return PROOF | {"force": force, "torus": True, "rings": rings}


def band(levels, low, high):
    ends = [[[0, p], [1, p]] if levels[0] < levels[1] else [[1, p], [0, p]] for p in (low, high)]
    if levels[0] > levels[1]:
        levels, ends = levels[::-1], ends[::-1]
    return {"levels": levels, "low": ends[0], "high": ends[1]}


def test_stored_certificates_load():
    proof = mh.Certificate.load(PROOF_FILE)
    assert proof.map == mh.catalog.get("G") and proof.tune_exact("3/2", "3/2") == F(2, 11)
    assert mh.Certificate.from_dict(SADDLE).witness == (F(2, 5), F(2, 5), 3, 7)


def test_checker_stands_alone(tmp_path):
    tree = ast.parse(Path(checker.__file__).read_text())
    modules = {a.name for node in tree.body if isinstance(node, ast.Import) for a in node.names}
    modules |= {node.module for node in tree.body if isinstance(node, ast.ImportFrom)}
    assert modules <= sys.stdlib_module_names
    (tmp_path / "bad.json").write_text(json.dumps(changed(PROOF, ("force", "shift"), 1)))
    for file, status in ((PROOF_FILE, 0), (tmp_path / "bad.json", 1)):
        done = subprocess.run([sys.executable, "-IS", checker.__file__, file], capture_output=True)
        assert done.returncode == status and b"Traceback" not in done.stderr


def test_changing_any_one_number_fails():
    free = [
        ("budget",),
        ("force", "format"),
    ]
    free += [("rings", 0, "levels", 0), ("rings", 6, "levels", 1)]  # K's extremes may be any
    tried = 0
    for content in (PROOF, SADDLE):
        for path, value in paths(content):
            numeric = type(value) is int or (type(value) is str and value[-1].isdigit())
            if numeric and path not in free:
                tried += 1
                with pytest.raises(ValueError, match="invalid certificate"):
                    checker.check(changed(content, path, str(F(value) + F(1, 16))))
    assert tried > 150


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (changed(PROOF, ("force", "shift"), 1), "not invariant"),
        (changed(PROOF, ("force", "slopes"), [1, 0, 2]), "not invariant"),
        (changed(PROOF, ("force", "slopes"), [1, 1, 0]), "mean slope"),
        (changed(PROOF, ("force", "extension"), "linear"), "no period"),
        (changed(PROOF, ("rings", 1), ...), "areas"),
        (changed(PROOF, ("rings", 1), PROOF["rings"][2]), "rings overlap"),
        (changed(PROOF, ("rings", 0, "levels"), [2, 3]), "not continuous"),
        (changed(PROOF, ("rings", 1, "levels"), [1, 2]), "not invariant"),
        (changed(PROOF, ("rings", 0, "levels"), [1, 1]), "must rise"),
        (changed(PROOF, ("rings",), []), "areas"),
        (changed(PROOF, ("verdict",), "not_integrable"), "does not fit"),
        (PROOF | {"verdict": "not_integrable", "ground": "mean_slope"}, "no obstacle"),
        (SADDLE | {"verdict": "integrable", "ground": "invariant"}, "lacks the field 'rings'"),
        (changed(SADDLE, ("saddle", "period"), 6), "shorter period"),
        (changed(SADDLE, ("saddle", "trace"), 8), "trace"),
        (changed(SADDLE, ("saddle", "p"), 1), "knot"),
        (torus_proof([band([0, 1], 0, 1)], 0), "not continuous"),  # across the seam only
        (torus_proof([band([0, 1], 0, "1/2"), band([1, 0], "1/2", 1)], 0), "not invariant"),
    ],
)
def test_false_claims_fail(content, fault):
    with pytest.raises(ValueError, match=fault):
        mh.Certificate.from_dict(content)


def test_a_proof_on_the_torus_cannot_be_relabelled():
    content = mh.certify(mh.catalog.get("d1", extension="quasiperiodic", torus=True)).to_dict()
    with pytest.raises(ValueError, match="says nothing of the plane"):
        mh.Certificate.from_dict(content | {"torus": False})


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (PROOF | {"format": 3}, "upgrade mhlens"),
        (PROOF | {"rings": PROOF["rings"] * 50}, "over 600 sides"),
        (changed(PROOF, ("force", "shift"), "1e999999999"), "100 digits"),
        (changed(PROOF, ("force", "shift"), 10**5000), "100 digits"),
        (changed(PROOF, ("force", "slopes"), [1] * 65), "64 pieces"),
        (changed(SADDLE, ("force", "lengths"), [f"1/{10**60}", f"1/{3**130}"]), "denominator"),
        (changed(SADDLE, ("saddle", "period"), 10**9), "out of range"),
        (
            torus_proof(
                [{"levels": [0, 1], "low": [[0, 0], [1, 10**9]], "high": [[0, 1], [1, 10**9 + 1]]}],
                0,
            ),
            "comparisons",
        ),
    ],
    ids=range(8),
)
def test_limits(content, fault):
    with pytest.raises(ValueError, match=fault):
        mh.Certificate.from_dict(content)


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"", "not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b" " * 1_000_001, "over 1,000,000 bytes"),
        (b"[1]", "JSON object"),
        (b'{"format": 1, "format": 1}', "twice"),
        (b'{"format": ' + b"9" * 10_000 + b"}", "not valid JSON"),
        (b"\xff\xff\xff", "not valid JSON"),
    ],
    ids=range(7),
)
def test_bad_files(tmp_path, data, fault):
    (tmp_path / "bad.json").write_bytes(data)
    with pytest.raises(ValueError, match=fault):
        mh.Certificate.load(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "c.json").write_text(json.dumps(SADDLE, indent=1), encoding, newline="\r\n")
    assert mh.Certificate.load(tmp_path / "c.json").to_dict() == SADDLE


def assert_true(certificate):
    """Whatever loads must say something true of its own map."""
    assert str(certificate).startswith(certificate.verdict)
    if certificate.verdict != "undecided":
        assert mh.certify(certificate.map).verdict == certificate.verdict
    if certificate.verdict == "integrable":
        assert certificate.layers["area"].sum() == 1


words = st.sampled_from(["periodic", "linear", "left", "undecided", "budget", "saddle", "1/0", "2"])
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | words
values = st.just(...) | st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2)
)
places = [(content, path) for content in (PROOF, SADDLE) for path, _ in paths(content)]
shallow = [place for place in places if len(place[1]) <= 3]


@settings(max_examples=500)
@given(place=st.sampled_from(shallow) | st.sampled_from(places), value=values)
def test_fuzzed_fields_give_the_truth_or_a_value_error(place, value):
    try:
        certificate = mh.Certificate.from_dict(changed(*place, value))
    except ValueError as error:
        assert 10 < len(str(error)) < 300
    else:
        assert_true(certificate)


@settings(max_examples=200)
@given(start=st.integers(0, 300), length=st.integers(0, 5), patch=st.binary(max_size=4))
def test_fuzzed_bytes_give_the_truth_or_a_value_error(tmp_path_factory, start, length, patch):
    data, file = json.dumps(SADDLE).encode(), tmp_path_factory.getbasetemp() / "fuzzed.json"
    file.write_bytes(data[:start] + patch + data[start + length :])
    try:
        certificate = mh.Certificate.load(file)
    except ValueError as error:
        assert len(str(error)) > 10
    else:
        assert_true(certificate)
