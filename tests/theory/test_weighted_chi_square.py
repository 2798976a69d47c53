import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import dependogram as dg
from dependogram import WeightedChiSquare

LEVELS = np.array([1e-300, 1e-30, 1e-5, 0.05, 0.5, 0.9])


@st.composite
def laws(draw):
    size = draw(st.integers(1, 6))

    def powers_of_ten(low, high):
        return 10 ** np.array(draw(st.lists(st.floats(low, high), min_size=size, max_size=size)))

    noncentrality = powers_of_ten(-3, 3) * draw(st.booleans())
    return WeightedChiSquare(powers_of_ten(-9, 0), powers_of_ten(-1.3, 6), noncentrality)


@pytest.mark.parametrize("df", [0.05, 1, 2, 7.5, 300])
@pytest.mark.parametrize("weight", [1e-100, 1, 1e100])
def test_one_term_is_a_chi_square(df, weight):
    law, x = WeightedChiSquare(weight, df), stats.chi2.isf(LEVELS, df)
    assert_allclose(law.sf(weight * x), stats.chi2.sf(x, df), rtol=1e-11)
    assert_allclose(law.cdf(weight * x), stats.chi2.cdf(x, df), rtol=1e-11)
    assert_allclose(law.pdf(weight * x), stats.chi2.pdf(x, df) / weight, rtol=1e-11)
    assert_allclose(law.isf(LEVELS), weight * x, rtol=1e-11)


@pytest.mark.parametrize("shift", [0.1, 3, 40])
def test_one_shifted_normal(shift):
    law, root = WeightedChiSquare(1, 1, shift**2), shift + np.array([-0.05, 0.5, 5, 30, 1e4])
    expected = np.logaddexp(special.log_ndtr(shift - root), special.log_ndtr(-shift - root))
    assert_allclose(law.logsf(root**2), expected, rtol=1e-11)


def test_sum_of_exponentials():
    weights, x = np.array([3, 1, 0.2]), np.array([0.5, 5, 50, 4000])
    shares = [np.prod([w / (w - v) for v in weights if v != w]) for w in weights]
    expected = np.exp(-x[:, None] / (2 * weights)) @ shares
    assert_allclose(WeightedChiSquare(weights, 2).sf(x), expected, rtol=1e-12)


@pytest.mark.parametrize("x", [1, 20, 400])
def test_two_terms_against_their_convolution(x):
    first = stats.ncx2(1, 0.5, scale=2)
    inner = integrate.quad(
        lambda y: stats.chi2.pdf(y, 3) * first.sf(x - y), 0, x, epsabs=0, epsrel=1e-11
    )
    law = WeightedChiSquare([2, 1], [1, 3], [0.5, 0])
    assert law.sf(x) == pytest.approx(inner[0] + stats.chi2.sf(x, 3), rel=1e-9, abs=0)


@pytest.mark.parametrize("deviations", [-6, -0.5, 0.5, 30])
def test_nearly_normal_law(deviations):
    mpmath = pytest.importorskip("mpmath")
    df = 1e9
    spread, side = (2 * df) ** 0.5, np.sign(deviations)
    x = df + deviations * spread
    with mpmath.workdps(40):

        def density(step):
            half, y = mpmath.mpf(df) / 2, (x + side * spread * step) / 2
            return spread * mpmath.exp((half - 1) * mpmath.log(y) - y - mpmath.loggamma(half)) / 2

        scale = density(mpmath.mpf(0))
        tail = float(scale * mpmath.quad(lambda s: density(s) / scale, [0, 0.2, 1, 3, 12]))
    law = WeightedChiSquare(1, df)
    assert (law.sf(x) if side > 0 else law.cdf(x)) == pytest.approx(tail, rel=1e-9, abs=0)


def test_a_remainder_with_huge_df_is_a_shift():
    law, x = WeightedChiSquare([1, 1e-15], [1, 1e15]), np.array([1.01, 2, 30, 900])
    assert_allclose(law.logsf(x), stats.chi2.logsf(x - 1, 1), rtol=1e-10)


@given(laws())
def test_tails_are_probabilities_and_monotone(law):
    near = law.mean() + law.std() * np.array([-5, -1, 0.001, 1, 5, 30])
    x = np.sort(np.append(near, law.mean() * 10.0 ** np.array([-250, -3, 1, 7, 30, 200])))
    logsf = law.logsf(x)
    assert np.isfinite(logsf).all()
    assert (logsf <= 0).all()
    assert (np.diff(logsf) <= 0).all()
    assert_allclose(law.sf(x) + law.cdf(x), 1, rtol=1e-14)


@given(laws())
def test_the_two_tails_meet_at_the_mean(law):
    gap = 1e-7 * law.std()
    below, above = law.sf([law.mean() - gap, law.mean() + gap])
    assert below - above == pytest.approx(2 * gap * law.pdf(law.mean()), abs=1e-11)


@given(laws())
def test_quantiles_invert_the_tails(law):
    assert_allclose(law.sf(law.isf(LEVELS)), LEVELS, rtol=1e-8)
    assert_allclose(law.cdf(law.ppf(LEVELS[2:])), LEVELS[2:], rtol=1e-8)


@given(laws())
def test_many_points_agree_with_one_at_a_time(law):
    x = np.abs(law.mean() + law.std() * np.random.default_rng(0).standard_t(2, 3000))
    assert_allclose(law.logsf(x)[:40], law.logsf(x[:40]), rtol=1e-10, atol=1e-10)
    assert_allclose(law.pdf(x)[:40], law.pdf(x[:40]), rtol=1e-8, atol=1e-290)


def test_many_points_that_barely_differ():
    law = WeightedChiSquare([2, 1])
    for start in (1e-310, 7.0, 1e200):
        x = start + np.spacing(start) * np.arange(200)
        assert_allclose(law.logsf(x), law.logsf(start), rtol=1e-12, atol=1e-300)


def test_draws_follow_the_law():
    law = WeightedChiSquare([2, 1, 0.5, 0.3], [1, 0.3, 0, 4.5], [2, 1, 3, 0])
    draws = law.rvs(100_000, rng=1)
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    assert draws.mean() == pytest.approx(law.mean(), rel=0.01)
    assert draws.var() == pytest.approx(law.var(), rel=0.03)
    assert isinstance(law.rvs(rng=1), float)


def test_zeros_and_rounded_eigenvalues_add_nothing():
    plain, law = WeightedChiSquare([2, 1]), WeightedChiSquare([0, 2, -2e-15, 1], 1, [3, 0, 0, 0])
    assert law.sf(5) == plain.sf(5) == pytest.approx(0.1864, abs=5e-5)
    assert (law.pdf(0), law.mean(), law.rvs(rng=0)) == (plain.pdf(0), 3, plain.rvs(rng=0))
    assert law.weights.tolist() == [0, 2, 0, 1]


def test_it_acts_like_scipys_frozen_distribution():
    law, frozen = WeightedChiSquare([2, 2], [1, 2], [0.5, 1]), stats.ncx2(3, 1.5, scale=2)
    x = [1e-8, 3, 40]
    calls = [("logcdf", x), ("logpdf", x), ("interval", [0, 0.9, 1]), ("median",), ("support",)]
    for name, *arguments in [
        *calls,
        ("stats",),
        ("stats", "mvsk"),
        ("stats", "km"),
        ("stats", "s"),
    ]:
        ours, theirs = getattr(law, name)(*arguments), getattr(frozen, name)(*arguments)
        assert np.shape(ours) == np.shape(theirs)
        assert_allclose(ours, theirs, rtol=1e-10)


def test_random_state_is_another_name_for_rng():
    law, state = WeightedChiSquare([2, 1]), np.random.RandomState(0)
    assert_array_equal(law.rvs((2, 3), random_state=4), law.rvs((2, 3), rng=4))
    first, second = law.rvs(random_state=state), law.rvs(random_state=state)
    assert law.rvs(random_state=np.random.RandomState(0)) == first != second
    with pytest.raises(TypeError, match="only one"):
        law.rvs(rng=1, random_state=1)


def test_bad_sizes_and_moments():
    law = WeightedChiSquare([2, 1])
    for size in (10**10, 10**30, (10**5, 10**5)):
        with pytest.raises(ValueError, match="at most 2,000,000,000"):
            law.rvs(size)
    with pytest.raises(ValueError, match="at most 30,000,000 "):
        WeightedChiSquare(np.arange(1, 10_001)).rvs(10**8)
    with pytest.raises(ValueError, match="at least 0"):
        law.rvs((2, -1))
    with pytest.raises(TypeError, match="integer"):
        law.rvs(2.5)
    with pytest.raises(ValueError, match="'mvsk'"):
        law.stats("mean")


def test_ends_and_shapes():
    law = WeightedChiSquare([2, 1])
    assert_array_equal(law.logsf([-np.inf, -1, 0, np.inf]), [0, 0, 0, -np.inf])
    assert_array_equal(law.cdf([-1, 0, np.inf]), [0, 0, 1])
    assert_array_equal(law.isf([0, 1]), [np.inf, 0])
    assert_array_equal(law.ppf([0, 1]), [0, np.inf])
    assert_allclose(law.pdf([-1, 0, 1e-250, np.inf]), [0, 8**-0.5, 8**-0.5, 0])
    assert WeightedChiSquare(1).pdf(0) == np.inf
    assert WeightedChiSquare(1, 3).pdf(0) == 0
    for method in (law.sf, law.logsf, law.cdf, law.logcdf, law.pdf, law.logpdf, law.isf, law.ppf):
        assert type(method(0.5)) is float
        assert method(np.full((2, 3), 0.5)).shape == (2, 3)
        assert method([]).shape == (0,)


def test_it_ignores_the_callers_floating_point_settings():
    law = WeightedChiSquare([2, 1e-200])
    with np.errstate(all="raise"):
        assert law.sf([1e-320, 1e5, 1e300]).tolist() == [1, 0, 0]
        assert law.isf(1e-300) > 0


@pytest.mark.parametrize(("df", "x"), [(1e-14, 1.0), (1e24, 1e24), (1e40, 1e40)])
def test_it_says_when_it_cannot_reach_its_accuracy(df, x):
    with pytest.warns(dg.AccuracyWarning, match="relative error"):
        assert 0 <= WeightedChiSquare(1, df).sf(x) <= 1


def test_it_keeps_its_own_terms_and_can_be_shared():
    weights = np.array([1.0, 2.0])
    law = WeightedChiSquare(weights)
    expected = law.sf(3)
    weights[:], law.weights[:] = 9, 9
    assert pickle.loads(pickle.dumps(law)).sf(3) == expected
    assert law.mean() == 3
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(law.sf, [3] * 40)) == {expected}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (([1, -1e-6],), "weights must be positive or 0"),
        (([1, -1e-15], [1, 1e15]), "more than rounding"),
        (([0, -1e-15],), "At least one weight"),
        (([1, np.inf],), "finite"),
        (([],), "non-empty"),
        (([[1, 2]],), "vectors"),
        (([1, 2], [1, 2, 3]), "one length"),
        ((1, 0), "df must be positive"),
        (([2, 1], [1, -1]), "df must not be negative"),
        ((1, 1, -1), "noncentrality must not be negative"),
        ((1, np.nan), "NaN"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        WeightedChiSquare(*terms)


def test_bad_points():
    law = WeightedChiSquare(1)
    with pytest.raises(ValueError, match="NaN"):
        law.sf(np.nan)
    with pytest.raises(ValueError, match="between 0 and 1"):
        law.isf(5)
    with pytest.raises(ValueError, match="masked"):
        law.sf(np.ma.array([1, 2], mask=[0, 1]))
    for value in ("1", 1j, None):
        with pytest.raises(TypeError, match="real numbers"):
            law.sf(value)
