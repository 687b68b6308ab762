"""Each test fails if xtrack changes a private name that `xsuite/_expressions.py` uses."""

import xtrack as xt

from mhlens.lattice import xsuite


def with_variables():
    env = xt.Environment()
    env["a"], env["b"] = 2.0, "3 * a"
    return env


def test_xdeps_gives_values_definitions_and_dependencies():
    variables = with_variables().ref.vars
    assert xsuite.value_of([variables["b"] + 1, 5.0]) == [7.0, 5.0]
    assert xsuite.definition_of(variables["a"]) == 2.0
    assert xsuite.variables_in(xsuite.definition_of(variables["b"])) == {"a"}
    assert xsuite.variables_in([variables["b"] * 2, 1.0]) == {"b"}


def test_xtrack_stores_its_expressions_where_we_check_them():
    texts = xsuite.stored_expressions(with_variables().to_dict())
    assert len(texts) == 2 and texts[0] == "vars['b']" and "vars['a']" in texts[1]


def test_xtrack_shares_the_drifts_of_equal_gaps():
    env = xt.Environment()
    name = xsuite.shared_drift(env, 0.5)
    assert env.get(name).length == 0.5
    assert xsuite.shared_drift(env, 0.5) == name != xsuite.shared_drift(env, 0.6)
