"""Strengths, correlations, adjusted p-values, minimal subsets and clusters."""

import pickle

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from strategies import tables

import dependogram as dg

RNG = np.random.default_rng(0)
GROUPS = [[0, 1], [2], [3]]
QUICK = {"n_resamples": 19, "rng": 0}


@pytest.mark.parametrize(
    ("n", "groups", "tolerance"),
    [(60, None, 1e-9), (60, GROUPS, 1e-9), (700, None, 2e-3), (700, GROUPS, 1e-2)],
)
def test_strength_is_its_formula(n, tolerance, groups):
    x = RNG.normal(size=(n, 4)).cumsum(axis=1) ** 2
    x[:, 3] = x[:, 3].round()
    result, matrices = (
        dg.independence_test(x, groups=groups, **QUICK),
        literal.kernels(x, groups=groups),
    )
    for subset, statistic, strength in zip(
        result.subsets, result.subset_statistics, result.subset_strengths, strict=True
    ):
        centred, k = [literal.centre(matrices[j]) for j in subset], len(subset)
        bound = n * np.prod([np.mean(np.abs(d) ** k) ** (1 / k) for d in centred])
        traces = np.array([np.trace(d) for d in centred])
        mean = np.prod(traces / n) + (n - 1) * np.prod(-traces / (n * (n - 1)))
        assert strength == pytest.approx(
            (max(statistic - mean, 0) / (bound - mean)) ** 0.5, rel=tolerance
        )


def test_a_pair_has_the_distance_correlation_of_its_ranks_and_spearmans_sign():
    x = RNG.normal(size=(2000, 3)).cumsum(axis=1) * [1, -1, 1]
    x[:, 2] = x[:, 2].round()
    result = dg.independence_test(x, max_order=2)
    a, b, c = (literal.centre(np.abs(np.subtract.outer(r, r))) for r in dg.ranks(x).T)
    distance = [
        ((u * v).sum() / np.linalg.norm(u) / np.linalg.norm(v)) ** 0.5
        for u, v in ((a, b), (a, c), (b, c))
    ]
    assert_allclose(result.subset_strengths, distance, atol=0.01)
    assert_allclose(
        result.subset_correlations, stats.spearmanr(x).statistic[np.triu_indices(3, 1)], 1e-9
    )


def test_an_exclusive_or_has_strength_one():
    a, b = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 25)
    result = dg.independence_test(np.c_[a, b, a ^ b], rng=0)
    assert_allclose(result.subset_strengths, [0, 0, 0, 1], atol=1e-9)
    assert_allclose(result.subset_correlations, [0, 0, 0, -1], atol=1e-9)
    assert (result.minimal_subsets, result.clusters) == (((0, 1, 2),), ((0, 1, 2),))


@given(tables(), st.sampled_from(["spearman", "savage", "adaptive"]))
def test_strength_lies_between_zero_and_one_whatever_the_kernel(x, kernel):
    strengths = dg.independence_test(x, **QUICK).subset_strengths
    assert ((strengths >= 0) & (strengths <= 1)).all()
    other = dg.independence_test(x, kernel=kernel, **QUICK)
    assert_allclose(other.subset_strengths, strengths, atol=1e-6)
    assert np.isfinite(
        [*other.subset_correlations, *other.statistics.values(), *other.pvalues.values()]
    ).all()


def test_a_sign_is_nan_only_without_an_order():
    x = dict(zip("abcd", RNG.random((4, 40)), strict=True)) | {"e": list("uvwx") * 10}
    result = dg.independence_test(
        x, groups={"a": "a", "b": "b", "g": ["c", "d"], "e": "e"}, **QUICK
    )
    assert [
        s for s, r in zip(result.subsets, result.subset_correlations, strict=True) if r == r
    ] == [("a", "b")]


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3, 0.99])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "permutation"},
        {"method": "hybrid"},
        {"method": "asymptotic"},
        {"method": "permutation", "kernel": "adaptive"},
        {"max_lag": 2, "method": "shift"},
    ],
)
def test_adjusted_pvalues_reach_alpha_exactly_above_the_critical_values(options, alpha):
    x = np.random.default_rng(1).normal(size=(250, 4))
    x += x[:, :1] * [0, 0.1, 0.25, 1.5]
    test = dg.cross_independence_test if "max_lag" in options else dg.independence_test
    result = test(x, alpha=alpha, n_resamples=299, rng=0, **options)
    above = result.subset_statistics > result.critical_values
    assert above.any()
    assert_array_equal(result.adjusted_pvalues <= alpha, above)
    assert result.significant_subsets == tuple(
        s for s, k in zip(result.subsets, above, strict=True) if k
    )
    assert result.adjusted_pvalues.min() == pytest.approx(result.pvalues["M"])
    assert (result.adjusted_pvalues >= result.subset_pvalues).all()


def test_a_critical_value_is_never_negative():
    result = dg.independence_test(np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (300, 1)), alpha=0.99)
    assert (result.method, result.pvalue, result.significant_subsets) == ("asymptotic", 1, ())
    assert result.critical_values[0] > 0


def test_blocks_become_clusters_and_then_groups():
    x = np.random.default_rng(2).normal(size=(1500, 7))
    x[:, [0, 3]] += x[:, [5]]
    x[:, 4] += x[:, 1]
    result = dg.independence_test(data := dict(zip("abcdefg", x.T, strict=True)))
    assert result.minimal_subsets == (("a", "d"), ("a", "f"), ("b", "e"), ("d", "f"))
    assert len(result.significant_subsets) > 4
    assert result.clusters == (("a", "d", "f"), ("b", "e"), ("c",), ("g",))
    assert dg.independence_test(data, groups=result.clusters).significant_subsets == ()


def test_a_set_of_lags_holds_its_shifted_parts():
    noise = np.random.default_rng(3).normal(size=4001)
    result = dg.serial_independence_test(noise[1:] + noise[:-1], 4)
    assert (0, 1, 3, 4) in result.significant_subsets
    assert (0, 2, 3) not in result.minimal_subsets
    assert result.minimal_subsets == ((0, 1),)
    assert result.clusters == ((0, 1), (2,), (3,), (4,))


def test_the_kolmogorov_test_and_a_pickle_have_them_too():
    x = RNG.normal(size=(40, 3)).cumsum(axis=1)
    result = pickle.loads(pickle.dumps(dg.ks_independence_test(x, n_resamples=99, rng=0)))
    assert_allclose(result.subset_strengths, dg.independence_test(x, **QUICK).subset_strengths)
    assert result.clusters == ((0, 1, 2),)
