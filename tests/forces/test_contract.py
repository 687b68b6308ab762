"""What holds for every kind of force."""

import json
import pickle

import numpy as np
import pytest
from force_cases import FORCES
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import mhlens as mh

Q = np.random.default_rng(2).uniform(-9, 9, 300)
every_force = pytest.mark.parametrize("f", FORCES.values(), ids=FORCES)


def test_every_kind_has_a_case():
    built_in = {kind for kind in mh.Force._kinds.values() if kind.__module__.startswith("mhlens")}
    assert {type(f) for f in FORCES.values()} == built_in - {mh.Custom}


@every_force
def test_slope_is_the_derivative(f):
    measured = (f(Q + 1e-6) - f(Q - 1e-6)) / 2e-6
    np.testing.assert_allclose(f.slope(Q), measured, rtol=1e-6, atol=1e-6)


@every_force
def test_potential_is_the_integral(f):
    knots = np.append(f.jumps, f._knots)
    knots = (knots + (f.period or 0) * np.arange(-6, 7)[:, None]).ravel()
    for q in (-7.3, 0.4, 8.9):
        inside = knots[(knots > min(0, q)) & (knots < max(0, q))]
        expected = quad(f, 0, q, points=inside, limit=5000, epsabs=1e-12, epsrel=1e-12)[0]
        assert f.potential(q) == pytest.approx(expected, abs=1e-10)
    assert f.potential(0) == 0
    assert np.isnan(f.potential([np.nan, np.inf])).all()


@every_force
def test_period_and_rise(f):
    if f.period is None:
        assert f.rise is f.mean_slope is None
    else:
        np.testing.assert_allclose(f(Q + f.period) - f(Q), f.rise, atol=1e-12)
        assert f.mean_slope == pytest.approx(f.rise / f.period)


@every_force
def test_twin(f):
    np.testing.assert_allclose(f.twin()(Q), -f(-Q), atol=1e-12)
    on_knots = np.arange(-8.0, 8.5, 0.5)
    np.testing.assert_allclose(f.twin()(on_knots), -f(-on_knots), atol=1e-12)


@every_force
def test_jumps_are_all_listed(f):
    q = np.linspace(0, f.period or 3, 200_001) + 1e-7
    assert (abs(np.diff(f(q))) > 0.05).sum() == len(f.jumps)
    assert (abs(f(f.jumps + 1e-9) - f(f.jumps - 1e-9)) > 0.05).all()


@every_force
def test_is_a_value(f):
    for copy in (
        mh.Force.from_dict(json.loads(json.dumps(f.to_dict()))),
        pickle.loads(pickle.dumps(f)),
    ):
        assert copy == f and hash(copy) == hash(f)
        np.testing.assert_array_equal(copy(Q), f(Q))
    assert sum(f == other for other in FORCES.values()) == 1
    assert len(repr(f)) < 200
    with pytest.raises(AttributeError, match="immutable"):
        f.period = 1


@every_force
def test_extreme_arguments(f):
    assert f(-1e-20) == pytest.approx(f(-1e-13), abs=1e-9)
    assert np.isfinite(f([1e15, -1e15])).all()
    assert not np.isfinite(f([np.inf, -np.inf, np.nan])).any()
    assert f(np.zeros((2, 0, 3))).shape == (2, 0, 3)
    assert isinstance(f(1), float)


def test_stored_forces_of_format_1_open(fixtures):
    cases = json.loads((fixtures / "forces_v1.json").read_text())
    cases += json.loads((fixtures / "round_forces_v1.json").read_text())
    assert {case["force"]["kind"] for case in cases} == {type(f).__name__ for f in FORCES.values()}
    for case in cases:
        f = mh.Force.from_dict(case["force"])
        np.testing.assert_allclose(f(case["q"]), case["f"], atol=1e-13)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"format": 3}, "upgrade mhlens"),
        ({"format": None}, "no valid format"),
        ({"kind": "eval"}, "kind must be"),
        ({"colour": 1}, "unknown 'colour'"),
        ({"eps": "0.1"}, "eps must be a number"),
    ],
)
def test_bad_stored_forces(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mh.Force.from_dict(mh.Trapezoid(0.1).to_dict() | change)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.mark.filterwarnings("error")
@every_force
@given(data=st.data())
def test_a_damaged_stored_force_opens_whole_or_is_refused(f, data):
    stored = f.to_dict()
    key = data.draw(st.sampled_from(sorted(stored)))
    stored[key] = data.draw(JSON)
    try:
        opened = mh.Force.from_dict(stored)
    except (ValueError, TypeError) as error:
        assert any(word in str(error) for word in [*stored, "force"])
    else:
        assert mh.Force.from_dict(opened.to_dict()) == opened
        assert not np.isnan(opened._packed).any()
