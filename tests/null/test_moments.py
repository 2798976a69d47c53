"""Exact permutation moments and spectra, against enumeration and dense linear algebra."""

import itertools
import math

import literal
import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose
from scipy import stats

from dependogram._algorithms.features.expansion import LEADING, Expansion
from dependogram._core.ranks import Margin
from dependogram._core.subsets import AllSubsets, ListedSubsets
from dependogram._kernels.cramer_von_mises import MidRank
from dependogram._null import moments
from dependogram._null.evidence import GammaScale
from dependogram._null.moments import cumulants_beyond, whole_moments
from dependogram._null.weights import subset_terms, whole_terms


def invariants(x, groups=None, ties="midrank", **options):
    design = stages.sample(x, ties=ties, groups=groups, **options).design
    return [kernel.invariants for kernel in design.kernels]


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
    margins = invariants(x, groups, ties)
    d = len(margins)
    null = literal.enumerate_null(literal.kernels(x, ties, groups), literal.subsets(d))
    each, subsets = null[:, :-1], AllSubsets(d, d)
    mean, sd, skewness = moments.subset_moments(margins, subsets)
    assert_allclose(mean, each.mean(axis=0), rtol=1e-10)
    assert_allclose(sd, each.std(axis=0), rtol=1e-10)
    assert_allclose(skewness, stats.skew(each), rtol=1e-8, atol=1e-12)  # some are exactly 0
    assert_allclose(whole_moments(margins), (null[:, -1].mean(), null[:, -1].var()), 1e-9)

    by_size, by_margin = np.array([0, 0, 1.0, 7.0, 30.0])[: d + 1], np.arange(1.0, d + 1)
    weights = by_size[subsets.sizes] * subsets.products(by_margin)
    variance = moments.variance_of_sum(margins, subsets, len(x), by_size, by_margin)
    assert variance == pytest.approx((each @ weights).var(), rel=1e-9)
    serial = np.array([subset[0] == 0 for subset in literal.subsets(d)])
    variance = moments.variance_of_sum(margins, AllSubsets(d, d, 1), len(x), by_size, by_margin)
    assert variance == pytest.approx((each @ (weights * serial)).var(), rel=1e-9)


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
def test_invariants_against_the_dense_kernel(draw, accuracy, ties):
    x = draw(np.random.default_rng(0))
    margin = invariants(x, ties=ties, max_lag=1)[0]
    kernel = literal.centre(literal.kernel(x, ties)) / margin.scale
    d, values = np.diag(kernel), np.linalg.eigvalsh(kernel)[::-1]
    exact = [d, d**2, d**3, kernel**2, kernel**3, d @ kernel**2, d @ kernel @ d]
    assert_allclose(margin.sums[:-1], [np.sum(terms) for terms in exact], rtol=1e-9)
    assert margin.eigenvalues[0] == pytest.approx(values[0] / 600, rel=accuracy)
    assert margin.sums.triangle == pytest.approx((values**3).sum(), rel=4 * accuracy)


def test_a_million_untied_rows_have_the_limit_moments_and_weights():
    margins = [MidRank(Margin.untied(10**6)).invariants] * 3
    mean, sd, skewness = moments.subset_moments(margins, AllSubsets(3, 3))
    orders = np.array([2, 2, 2, 3])
    assert_allclose(mean, 6.0**-orders, rtol=1e-5)
    assert_allclose(sd**2, 2 * 90.0**-orders, rtol=1e-4)
    assert_allclose(skewness * sd**3, 8 * 945.0**-orders, rtol=1e-4)
    (pair, _), which = subset_terms(margins, AllSubsets(3, 3))
    assert which.tolist() == [0, 0, 0, 1]
    assert_allclose(pair.weights[:3] / 36, np.array([1, 1 / 4, 1 / 4]) / math.pi**4, rtol=1e-4)


def test_weights_of_b_with_ties_against_the_dense_operator():
    x = np.random.default_rng(1).poisson([0.3, 0.6, 1.0], (2000, 3))
    margins = invariants(x)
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
    mean, variance = whole_moments(margins)
    assert_allclose(whole_terms(margins, mean, variance).weights[:5] * mean, expected[:5], 1e-6)


@pytest.mark.parametrize("skewness", [0.05, 0.7, 2.4, 9.0])
def test_scores_are_gamma_tails_and_invert(skewness):
    scores = GammaScale(moments.Moments(np.array([3.0]), np.array([0.1]), np.array([skewness])))
    z = np.linspace(-3, 6000, 20001)
    values = scores(3 + 0.1 * z[:, None])[:, 0]
    assert (np.diff(values) > 0).all()
    tail = (z > 2) & (values < 600)
    shape = 4 / skewness**2
    assert_allclose(values[tail], -stats.gamma.logsf(shape + z[tail] * shape**0.5, shape), 5e-3)
    for score in (0.3, 5.0, 50.0, 700.0, 5000.0):
        assert scores(scores.inverse(score))[0] == pytest.approx(score, rel=1e-8)


def assert_moments(computed, replicates):
    assert_allclose(computed.mean, replicates.mean(axis=0), rtol=1e-10)
    assert_allclose(computed.sd, replicates.std(axis=0), rtol=1e-10)
    assert_allclose(computed.skewness, stats.skew(replicates), rtol=1e-8)


def test_moments_of_subsets_with_different_rows_by_enumeration():
    tables = np.array([[0, 1, 1, 2, 0], [3, 1, 2, 2, 4]]).T, np.array([[1, 2, 2, 3]] * 3).T
    margins, nulls = [], []
    for x in tables:
        margins += [k.invariants for k in stages.plan(1.0 * x, nominal=[0])[0].design.kernels]
        matrices = literal.kernels(1.0 * x, nominal=[0])
        nulls.append(literal.enumerate_null(matrices, [range(len(matrices))])[:, 0])
    computed = moments.subset_moments(margins, ListedSubsets.of(5, [(0, 1), (2, 3, 4)]))
    for of_subset, null in zip(np.transpose(computed), nulls, strict=True):
        assert_allclose(of_subset, [null.mean(), null.std(), stats.skew(null)], rtol=1e-8)


@pytest.mark.parametrize("kernel", ["savage", "spearman"])
def test_moments_of_scores_by_enumeration(kernel):
    x = np.array([[1, 2, 3, 4, 5], [0, 0, 1, 1, 3], [0, 0, 2, 1, 1]]).T
    matrices = [np.outer(z, z) for z in (literal.scores(column, kernel) for column in x.T)]
    null = literal.enumerate_null(matrices, literal.subsets(3))[:, :-1]
    assert_moments(moments.subset_moments(invariants(x, kernel=kernel), AllSubsets(3, 3)), null)


def test_moments_of_the_leading_part_by_enumeration():
    plan, _ = stages.plan(np.array([[1, 2, 3, 4, 5], [0, 0, 1, 2, 3], [0, 0, 2, 1, 1]]).T)
    leading = Expansion(plan.design, plan.subsets, False, False, LEADING)
    every = list(itertools.permutations(range(5)))
    prepared = leading.prepare(np.array([(every[0], b, c) for b in every for c in every]))
    null = leading.finish(prepared, leading.run(prepared, range(1)))[:, :-1]
    assert_moments(moments.leading_moments(leading.margins, plan.subsets), null)


def test_many_levels_keep_their_third_moment():
    x = np.random.default_rng(2).integers(0, 200, (1000, 1))
    margin = invariants(x, max_lag=1, nominal=[0])[0]
    values = np.linalg.eigvalsh(literal.centre(literal.kernel(x, nominal=[0])) / margin.scale)
    assert margin.sums.triangle == pytest.approx((values**3).sum(), rel=0.15)


def test_limit_cumulants_of_b_against_its_weights():
    margins = invariants(np.random.default_rng(3).poisson([0.3, 0.6, 1.0], (2000, 3)))
    mean, variance = whole_moments(margins)
    weights = whole_terms(margins, mean, variance).weights[:-1] * mean
    expected = 2 * (weights**2).sum(), 8 * (weights**3).sum()
    assert_allclose(cumulants_beyond(margins, np.zeros((1, 1))), expected, rtol=1e-5)
