"""Exact permutation moments and spectra, against enumeration and dense linear algebra."""

import math

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dependogram._algorithms.designs import arrange
from dependogram._algorithms.profile import profiles_of
from dependogram._null import moments
from dependogram._null.scores import Scores
from dependogram._null.spectra import global_terms, subset_terms
from dependogram._parallel import Runner
from dependogram._subsets import Subsets


def profiles(x, groups=None, ties="midrank"):
    groups = groups or [[j] for j in range(x.shape[1])]
    return profiles_of(arrange(list(x.T), groups, ties == "multilinear", Runner())[0].margins)


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
@pytest.mark.parametrize(
    ("x", "groups"),
    [
        ([[1, 2, 3, 4, 5, 6, 7], [0, 0, 1, 1, 1, 2, 5]], None),
        ([[1, 2, 3, 4, 5, 6], [3, 1, 1, 4, 2, 2], [0, 0, 0, 0, 1, 1]], [[0, 1], [2]]),
        ([[1, 2, 3, 4, 5], [0, 0, 1, 1, 3], [0, 0, 0, 1, 1]], None),
        ([[1, 2, 3, 4], [0, 0, 1, 2], [0, 1, 1, 2], [4, 3, 1, 2]], None),
    ],
)
def test_moments_by_enumeration(x, groups, ties):
    x = np.array(x).T
    margins = profiles(x, groups, ties)
    d = len(margins)
    null = literal.enumerate_null(literal.kernels(x, ties, groups), literal.subsets(d))
    each, subsets = null[:, :-1], Subsets(d, d)
    mean, sd, skewness = moments.subset_moments(margins, subsets)
    assert_allclose(mean, each.mean(axis=0), rtol=1e-10)
    assert_allclose(sd, each.std(axis=0), rtol=1e-10)
    assert_allclose(skewness, stats.skew(each), rtol=1e-8, atol=1e-12)  # some are exactly 0
    assert_allclose(moments.global_moments(margins), (null[:, -1].mean(), null[:, -1].var()), 1e-9)

    by_size, by_margin = np.array([0, 0, 1.0, 7.0, 30.0])[: d + 1], np.arange(1.0, d + 1)
    weights = by_size[subsets.orders] * subsets.products(by_margin)
    variance = moments.variance_of_sum(margins, subsets, by_size, by_margin)
    assert variance == pytest.approx((each @ weights).var(), rel=1e-9)
    anchored = np.array([subset[0] == 0 for subset in literal.subsets(d)])
    variance = moments.variance_of_sum(margins, Subsets(d, d, True), by_size, by_margin)
    assert variance == pytest.approx((each @ (weights * anchored)).var(), rel=1e-9)


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
@pytest.mark.parametrize(
    ("draw", "accuracy"),
    [
        (lambda rng: rng.poisson(2, (600, 1)), 1e-10),
        (lambda rng: rng.random((600, 1)), 1e-5),
        (lambda rng: rng.normal(size=(600, 1)) * (rng.random((600, 1)) < 0.3), 3e-4),
        (lambda rng: rng.integers(0, 4, (600, 2)), 1e-7),
        (lambda rng: rng.random((600, 2)), 1e-3),
        (lambda rng: rng.normal(size=(600, 3)).cumsum(axis=1), 1e-3),
    ],
)
def test_profile_against_the_dense_kernel(draw, accuracy, ties):
    x = draw(np.random.default_rng(0))
    (profile,) = profiles(x, [range(x.shape[1])], ties)
    kernel = literal.centre(literal.kernel(x, ties)) / profile.scale
    d, values = np.diag(kernel), np.linalg.eigvalsh(kernel)[::-1]
    exact = [d, d**2, d**3, kernel**2, kernel**3, d @ kernel**2, d @ kernel @ d]
    assert_allclose(profile.sums[:-1], [np.sum(terms) for terms in exact], rtol=1e-9)
    assert profile.eigenvalues[0] == pytest.approx(values[0] / 600, rel=accuracy)
    assert profile.sums.triangle == pytest.approx((values**3).sum(), rel=4 * accuracy)


def test_a_million_untied_rows_have_the_limit_moments_and_weights():
    margins = profiles(np.tile(np.arange(1e6)[:, None], 3))
    mean, sd, skewness = moments.subset_moments(margins, Subsets(3, 3))
    orders = np.array([2, 2, 2, 3])
    assert_allclose(mean, 6.0**-orders, rtol=1e-5)
    assert_allclose(sd**2, 2 * 90.0**-orders, rtol=1e-4)
    assert_allclose(skewness * sd**3, 8 * 945.0**-orders, rtol=1e-4)
    (pair, _), which = subset_terms(margins, Subsets(3, 3))
    assert which.tolist() == [0, 0, 0, 1]
    assert_allclose(pair.weights[:3] / 36, np.array([1, 1 / 4, 1 / 4]) / math.pi**4, rtol=1e-4)


def test_weights_of_b_with_ties_against_the_dense_operator():
    x = np.random.default_rng(1).poisson([0.3, 0.6, 1.0], (2000, 3))
    margins = profiles(x)
    # Over the cells of the table: the covariance of the counts given their margins, and J.
    values, counts = zip(*(np.unique(column, return_counts=True) for column in x.T), strict=True)
    shares = [count / 2000 for count in counts]
    cells = np.indices([len(value) for value in values]).reshape(3, -1)
    roots = np.sqrt(np.prod([p[c] for p, c in zip(shares, cells, strict=True)], axis=0))
    main = np.column_stack([np.eye(c.max() + 1)[c] * roots[:, None] for c in cells])
    free = np.eye(len(roots)) - main @ np.linalg.pinv(main)
    ranks = [(np.cumsum(p) - p / 2 + 1 / 4000)[c] for p, c in zip(shares, cells, strict=True)]
    kernel = np.prod([1 - np.maximum.outer(s, s) for s in ranks], axis=0) * np.outer(roots, roots)
    expected = np.linalg.eigvalsh(free @ kernel @ free)[::-1]
    mean, variance = moments.global_moments(margins)
    assert_allclose(global_terms(margins, mean, variance).weights[:5] * mean, expected[:5], 1e-6)


@pytest.mark.parametrize("skewness", [0.05, 0.7, 2.4, 9.0])
def test_scores_are_gamma_tails_and_invert(skewness):
    scores = Scores(moments.Moments(np.array([3.0]), np.array([0.1]), np.array([skewness])))
    z = np.linspace(-3, 6000, 20001)
    values = scores(3 + 0.1 * z[:, None])[:, 0]
    assert (np.diff(values) > 0).all()
    tail = (z > 2) & (values < 600)
    shape = 4 / skewness**2
    assert_allclose(values[tail], -stats.gamma.logsf(shape + z[tail] * shape**0.5, shape), 5e-3)
    for score in (0.3, 5.0, 50.0, 700.0, 5000.0):
        assert scores(scores.inverse(score))[0] == pytest.approx(score, rel=1e-8)
