import json
import math
import pickle
import types

import mpmath
import numpy as np
import pytest

import mhlens as mh

Q = np.linspace(-0.9, 0.9, 20)
GAIN = 2.0
tools = types.ModuleType("tools")
tools.cube = lambda x: x**3


def quadratic(q, a):
    return a * q + q * q


def softened(x, width=0.5):
    return GAIN * x / (width + abs(x))


def branching(q, *, count, a):
    total = 0.0
    for n in range(1, int(count) + 1):
        total += softened(n * q)
    return total + a * tools.cube(q) if q > 0 else 1


def test_one_compilation_serves_every_value():
    forces = [mh.Custom(quadratic, parameters={"a": a}) for a in (0, 0.6, np.float32(-1))]
    assert len({id(f._kernel) for f in [*forces, forces[0].twin()]}) == 1
    for f, a in zip(forces, (0, 0.6, -1), strict=True):
        np.testing.assert_array_equal([f(Q), f.slope(Q)], [a * Q + Q * Q, a + 2 * Q])
        np.testing.assert_array_equal([f.twin()(Q), f.twin().slope(Q)], [-f(-Q), f.slope(-Q)])
    assert len(set(forces)) == 3 and forces[1].twin().twin() == forces[1] != forces[1].twin()


def test_helpers_branches_and_loops_and_a_changed_global(monkeypatch):
    f = mh.Custom(branching, parameters={"a": 0.3, "count": 2})
    np.testing.assert_allclose(f(Q), [branching(q, count=2, a=0.3) for q in Q], rtol=1e-15)
    slope = 1 / (0.5 + abs(Q)) ** 2 + 2 / (0.5 + 2 * abs(Q)) ** 2 + 0.9 * Q**2
    np.testing.assert_allclose(f.slope(Q), np.where(Q > 0, slope, 0), rtol=1e-14)
    read = mh.forces._user_code.read_code
    before = read("function", branching, {"a": 1, "count": 1})
    assert before == read("function", branching, {"a": 2, "count": 3})
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert before != read("function", branching, {"a": 1, "count": 1})


def test_a_lambda_is_pickled_and_a_named_function_is_stored(fixtures):
    f = mh.Custom(lambda q, a=0.5: a * q + q * q)
    assert pickle.loads(pickle.dumps(f)) == f and f.slope(1.0) == 2.5
    stored = json.loads((fixtures / "forces_v2.json").read_text())
    henon = mh.Custom(quadratic, parameters={"a": 0.6}).twin()
    assert henon.to_dict() == stored["custom"]
    assert mh.Force.from_dict(stored["custom"], {"quadratic": quadratic}) == henon
    logistic = mh.smooth(mh.catalog.get("G").force, 0.3, "logistic")
    assert mh.Force.from_dict(stored["logistic"]) == logistic


def test_an_unknown_function_gets_differences_and_a_warning():
    with pytest.warns(mh.PhysicsWarning, match="differences"):
        f = mh.Custom(lambda q: math.lgamma(q + 2))
    np.testing.assert_allclose(f.slope(Q), [float(mpmath.digamma(q + 2)) for q in Q], atol=1e-9)


def elementary(q):
    x = 0.3 + q * q / 2
    circular = np.sin(q) * np.cos(x) + np.tan(x) - np.arcsin(x) * math.acos(x) + math.atan(q)
    hyperbolic = np.sinh(q) * np.cosh(x) + np.tanh(x) + np.arcsinh(q) * np.arccosh(2 + x)
    logarithms = np.exp(q) * np.expm1(x) + np.log(x) * np.log1p(x) + np.log10(x) + np.arctanh(x)
    powers = np.sqrt(x) + np.square(x) + x**q + 2**q + x**1.5 + x**-2 + (3 * q) % x + np.hypot(q, x)
    steps = max(q, 0.1) * min(0.5, x) + np.floor(q) * q + np.sign(q) * q // 0.4
    others = math.erf(q) * math.erfc(x) + np.arctan2(q, x) - (-q) + np.where(q > 0, float(x), 1.0)
    return circular + hyperbolic + logarithms + powers + steps + others


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_every_rule_of_differentiation():
    differences = [(elementary(q + 1e-6) - elementary(q - 1e-6)) / 2e-6 for q in Q]
    np.testing.assert_allclose(mh.Custom(elementary).slope(Q), differences, rtol=1e-7)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({}, "missing a required argument: 'a'"),
        ({"parameters": {"a": 1, "b": 2}}, "unexpected keyword argument 'b'"),
        ({"parameters": {"a": np.nan}}, "a must be finite"),
        ({"parameters": [1]}, "parameters must be a dict"),
    ],
)
def test_errors_name_the_parameter(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        mh.Custom(quadratic, **options)
