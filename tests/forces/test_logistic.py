import numpy as np
import pytest
from force_cases import G
from hypothesis import given, settings
from hypothesis import strategies as st

import mhlens as mh

Q = np.linspace(-7, 7, 2801)
SCALE = 1 / (np.pi * 2**0.5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-7, 0.3))
def test_g_is_a_sum_of_soft_ramps(power):
    eps = 10**power
    b, f = SCALE * eps, mh.smooth(G, eps, "logistic")
    q = np.concatenate([Q, 3 + 5 * b * Q, 5 * b * Q])
    expected = G(q)
    for corner, kink, scale in (0, 1, 2 * b), (2, 1, 2 * b), (3, -2, b):
        r = q - corner - 4 * np.arange(-15, 16)[:, None]
        expected += kink * scale * np.log1p(np.exp(-abs(r) / scale)).sum(axis=0)
    np.testing.assert_allclose(f(q), expected, rtol=0, atol=2e-8 * b + 2e-14)
    assert (f.period, f.rise, len(f.kinks), len(f.jumps)) == (4, 4, 0, 0)


def test_a_jump_becomes_a_tanh_and_outer_pieces_stay_straight():
    step = mh.smooth(mh.PiecewisePolynomial([-1, 0], [[-1], [1]]), 0.2, "logistic")
    np.testing.assert_allclose(step(Q), np.tanh(Q / (0.4 * SCALE)), atol=2e-8)
    assert step([-1e12, 1e12]).tolist() == [-1, 1]
    curved = mh.PiecewisePolynomial([-1, 0, 0.3], [[1, -2, 1], [0, 1, 0], [0.3, 1, 2]])
    bump = 0.2 * SCALE * np.log1p(np.exp(-abs(Q) / (0.2 * SCALE)))
    np.testing.assert_allclose(mh.smooth(curved, 0.2, "logistic")(Q), curved(Q) + bump, atol=1e-9)


def test_it_leaves_a_tenth_of_local_roundings_chaos_in_g():
    local, logistic = (
        mh.smoothing_scan(G, [0.3, 0.1], 1024, 10_000, rule=rule) for rule in (None, "logistic")
    )
    assert (logistic.chaotic + logistic.undecided < local.chaotic / 10).all()
    own = mh.smoothing_scan(mh.smooth(G, 1, "logistic"), [0.3], 1024, 10_000)
    assert own.lyapunov[0] == logistic.lyapunov[0]


def test_an_unknown_rule_is_refused():
    with pytest.raises(ValueError, match="rule must be one of 'local', 'logistic'"):
        mh.smooth(G, 0, "gaussian")
