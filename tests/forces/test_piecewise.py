from fractions import Fraction as F

import numpy as np
import pytest
from force_cases import G
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import mhlens as mh

eighths = st.integers(-40, 40).map(lambda n: F(n, 8))
segments = st.lists(
    st.tuples(
        st.sampled_from([-4, -2, -1, 0, 1, 2, F(1, 2)]), st.integers(1, 12).map(lambda n: F(n, 4))
    ),
    min_size=1,
    max_size=6,
)


def by_hand(pairs, d, q, extension, closed):
    """Walk the segments, as the paper defines the force."""
    period = sum(size for _, size in pairs)
    cells, rest = (0, q) if extension == "linear" else divmod(q, period)
    value = d + cells * sum(k * size for k, size in pairs) * (extension == "quasiperiodic")
    for i, (k, size) in enumerate(pairs):
        if rest < size or i == len(pairs) - 1:
            value += k * rest
            break
        value, rest = value + k * size, rest - size
    if extension == "periodic":
        value %= period
        return period if value == 0 and closed == "right" else value
    return value


@given(
    segments,
    eighths,
    st.sampled_from(["quasiperiodic", "periodic", "linear"]),
    st.sampled_from(["left", "right"]),
)
def test_floats_and_fractions_follow_the_definition_on_and_off_knots(pairs, d, extension, closed):
    f = mh.PiecewiseLinear(*zip(*pairs, strict=True), d, extension, closed)
    q = [F(n, 32) for n in range(-200, 200, 2)]
    expected = [by_hand(pairs, d, x, extension, closed) for x in q]
    assert [f.exact(x) for x in q] == expected
    np.testing.assert_array_equal(f(np.array(q, float)), np.array(expected, float))
    np.testing.assert_array_equal(f.twin()(-np.array(q, float)), -np.array(expected, float))
    assert mh.parse_force(f.notation, extension, closed) == f


def test_properties():
    assert (G.period, G.rise, G.mean_slope) == (4, 4, 1)
    assert G.kinks.tolist() == [0, 2, 3] and not len(G.jumps)
    assert G.slope([0, 2, 3, 4, -1e-20]).tolist() == [1, 2, 0, 1, 0]
    assert mh.PiecewiseLinear([1, 2, 0], [2, 1, 1], extension="periodic").mean_slope == 0
    assert repr(G) == "PiecewiseLinear(slopes=[1, 2, 0], lengths=[2, 1, 1])"
    assert mh.PiecewiseLinear([0.1], [1]).slopes == (F(1, 10),)


@pytest.mark.parametrize(
    "text",
    [
        "[{1;2}, {-2;1}, {0;1}; 1/2]",
        "[{1,2},{−2,1},{0,1};0.5]",
        r"$\left[\{1,\,2\},\{-2,1\},\{0,1\};\frac{1}{2}\right]$",
        "\ufeff [ {+1 , 2} {- 2, 1e0},\n{0,1} ; 5e-1 ] ",
    ],
)
def test_notation_as_people_type_it(text):
    assert mh.parse_force(text) == mh.PiecewiseLinear([1, -2, 0], [2, 1, 1], F(1, 2))


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "its end"),
        ("[;0]", "slope,length"),
        ("[{1,2},{2};0]", r"\{2\}"),
        ("[{0,5;1};0]", "slope,length"),
        ("[{1,2 3};0]", "one number"),
        (r"[{1,2\frac{1}{2}};0]", "one number"),
        ("[{1,2};0] + 1", "expected"),
        ("[{1,2},3]", "expected"),
        ("[{1,1/0};0]", "lengths"),
        ("[{1,0};0]", "lengths must be positive"),
        ("[{1,1};1e999999999]", "digits"),
        ("[" + "{1,1}," * 20_000 + "]", "10,000"),
        ("{" * 10**6, "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_notation(text, message):
    with pytest.raises(ValueError, match=message):
        mh.parse_force(text)


@settings(max_examples=400)
@given(
    st.integers(0, 24),
    st.integers(0, 2),
    st.text("[]{},;/.-−+e\\ 0129", max_size=4) | st.text(max_size=2),
)
def test_mistyped_notation_is_read_whole_or_refused(at, cut, typed):
    text = "[{1,2},{-2,1/3},{0,1};4]"
    text = text[:at] + typed + text[at + cut :]
    try:
        f = mh.parse_force(text)
    except ValueError as error:
        assert any(word in str(error) for word in ("cannot read", "slopes", "lengths", "shift"))
    else:
        assert len(f.slopes) == text.count("{")
        assert mh.parse_force(f.notation) == f


@pytest.mark.parametrize(
    "make, name",
    [
        (lambda: mh.PiecewiseLinear([1, 2], [1, 0]), "lengths"),
        (lambda: mh.PiecewiseLinear([1, 2], [1, -1]), "lengths"),
        (lambda: mh.PiecewiseLinear([1, 2], [1]), "slopes and lengths"),
        (lambda: mh.PiecewiseLinear([], []), "slopes"),
        (lambda: mh.PiecewiseLinear([np.nan], [1]), "slopes"),
        (lambda: mh.PiecewiseLinear([1], [np.inf]), "lengths"),
        (lambda: mh.PiecewiseLinear([1], [1], np.nan), "shift"),
        (lambda: mh.PiecewiseLinear([1], [1], extension="torus"), "extension"),
        (lambda: mh.PiecewiseLinear([1e9], [1], extension="periodic"), "slopes"),
        (lambda: mh.PiecewiseLinear([1, 2], [1, 1e-30]), "lengths"),
        (lambda: mh.PiecewisePolynomial([1, 0], [[1], [1]]), "knots"),
        (lambda: mh.PiecewisePolynomial([0, 2], [[1], [1]], period=2), "period"),
        (lambda: mh.PiecewisePolynomial([0], [[1, 2, 3, 4, 5]]), "coefficients"),
        (lambda: mh.smooth(G, -0.1), "eps"),
        (lambda: mh.smooth(G, np.nan), "eps"),
        (lambda: mh.smooth(G, 2.5), "half the period"),
        (lambda: mh.smooth(mh.Suris(2), 0.1), "piecewise"),
        (lambda: mh.smooth(mh.Map(G), 0.1), r"\.force"),
        (lambda: G("a"), "q"),
    ],
)
def test_errors_name_the_argument(make, name):
    with pytest.raises((ValueError, TypeError), match=name):
        make()


@pytest.mark.parametrize("eps", [0.05, 0.9])
@pytest.mark.parametrize("extension", ["quasiperiodic", "periodic", "linear"])
def test_smoothing_is_convolution_with_a_triangle(extension, eps):
    f = mh.parse_force("[{1,1/2},{3,1},{-1,1};1/2]", extension)
    rounded = mh.smooth(f, eps)
    knots = (f._pieces.knots + (f.period or 0) * np.arange(-3, 4)[:, None]).ravel()
    for q in np.linspace(-3, 4, 57) + 0.011:
        cuts = [0, *(q - knots[abs(q - knots) < eps])]
        mean = quad(lambda t, q=q: f(q - t) * (eps - abs(t)) / eps**2, -eps, eps, points=cuts)[0]
        assert rounded(q) == pytest.approx(mean, abs=1e-12)
    assert (rounded.period, rounded.rise) == (f.period, f.rise)
    assert not len(rounded.kinks) and not len(rounded.jumps)
    assert mh.smooth(f, 0) == f


def test_smoothing_again_starts_from_the_corners():
    f = mh.parse_force("[{1,2},{2,1},{0,1};0]")
    assert mh.smooth(mh.smooth(f, 0.01), 0.3)(2) == pytest.approx(2 + 0.3 / 6)
    assert mh.smooth(mh.smooth(f, 0.01), 0) == f


@pytest.mark.parametrize("samples", [20, 33, 1000, 100_000])
def test_a_sampled_force_converges_at_fourth_order(samples):
    f = mh.Harmonics([1], mean_slope=2)
    q = np.random.default_rng(0).uniform(-20, 20, 1000)
    bound = 5 / 384 * (2 * np.pi / samples) ** 4 + 1e-13
    assert abs(f.sample(samples)(q) - f(q)).max() < bound
    assert f.sample(samples).mean_slope == 2 and not len(f.sample(samples).kinks)


def test_linear_interpolation_is_numpys():
    rng = np.random.default_rng(3)
    knots, values, q = np.sort(rng.uniform(1, 4, 90)), rng.normal(size=90), rng.uniform(-9, 9, 500)
    f = mh.PiecewisePolynomial.from_samples(knots, values, period=3, interpolation="linear")
    np.testing.assert_allclose(f(q), np.interp(q, knots, values, period=3), atol=1e-10)
