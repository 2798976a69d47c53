"""Properties of the process, the statistics and the p-values, on generated tables."""

import itertools

import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import tables

import dependogram as dg

ties = st.sampled_from(["midrank", "multilinear"])
seeds = st.integers(0, 2**32)


@given(tables(), ties, seeds)
def test_increasing_transforms_and_row_order_change_nothing(x, ties, seed):
    options = {"ties": ties, "n_resamples": 39, "rng": seed}
    before = dg.independence_test(x, **options)
    after = dg.independence_test(np.random.default_rng(seed).permutation(np.exp(x / 50)), **options)
    assert_allclose(after.subset_statistics, before.subset_statistics, rtol=1e-9, atol=1e-15)
    assert after.pvalues == before.pvalues
    assert_array_equal(after.subset_pvalues, before.subset_pvalues)


@given(tables(), ties, seeds)
def test_column_order_only_reorders_the_subsets(x, ties, seed):
    order = np.random.default_rng(seed).permutation(x.shape[1])
    before = dg.cvm_statistics(x, ties=ties)
    after = dg.cvm_statistics({j: x[:, j] for j in order}, ties=ties)
    by_subset = dict(zip(map(frozenset, after.subsets), after.subset_statistics, strict=True))
    reordered = [by_subset[frozenset(subset)] for subset in before.subsets]
    assert_allclose(reordered, before.subset_statistics, rtol=1e-9, atol=1e-15)
    assert after.statistics == pytest.approx(before.statistics, rel=1e-9, abs=1e-13)


@given(tables(), ties, seeds, st.sampled_from([0.05, 0.2, 0.5]))
def test_pvalues_are_probabilities_and_m_agrees_with_the_dependogram(x, ties, seed, alpha):
    result = dg.independence_test(x, ties=ties, n_resamples=39, rng=seed, alpha=alpha)
    pvalues = np.array([*result.pvalues.values(), *result.subset_pvalues])
    assert ((pvalues > 0) & (pvalues <= 1)).all()
    assert np.isfinite([*result.statistics.values(), *result.critical_values]).all()
    found = bool(result.significant_subsets)
    assert found == (result.pvalues["M"] <= alpha) == (result.statistics["M"] > 1)


@given(tables(), ties, seeds)
def test_mobius_terms_add_up_to_the_process(x, ties, seed):
    d = x.shape[1]
    u = np.random.default_rng(seed).random((7, d))
    margins = np.array([dg.empirical_copula(x[:, j], u[:, [j]], ties=ties) for j in range(d)])
    total = sum(
        dg.copula_process(x, u, subset, ties=ties) * np.delete(margins, subset, axis=0).prod(axis=0)
        for subset in literal.subsets(d)
    )
    process = dg.copula_process(x, u, ties=ties)
    assert_allclose(total, process, atol=1e-13)
    centred = dg.empirical_copula(x, u, ties=ties) - margins.prod(axis=0)
    assert_allclose(process, np.sqrt(len(x)) * centred, atol=1e-13)


@given(tables(max_rows=6, max_columns=3), ties)
def test_statistics_are_integrals_of_the_squared_process(x, ties):
    # The square is a polynomial of degree 2 between multiples of 1/(2n): Gauss's rule is exact.
    n, d = x.shape
    nodes = (np.arange(2 * n)[:, None] + (1 + np.array([-1, 1]) / np.sqrt(3)) / 2).ravel() / (2 * n)
    u = np.stack(np.meshgrid(*[nodes] * d), axis=-1)
    result = dg.cvm_statistics(x, ties=ties)
    integrals = [
        np.mean(dg.copula_process(x, u, s, ties=ties) ** 2) for s in [*result.subsets, None]
    ]
    assert_allclose(integrals, [*result.subset_statistics, result.statistics["B"]], 1e-9, 1e-14)


@given(tables(max_rows=9))
def test_kolmogorov_statistics_are_suprema_of_the_process(x):
    result = dg.ks_independence_test(x, n_resamples=19, rng=0)
    u = np.array(list(itertools.product(*(np.unique(r) / len(x) for r in dg.ranks(x).T))))
    suprema = [np.abs(dg.copula_process(x, u, s)).max() for s in [*result.subsets, None]]
    assert_allclose([*result.subset_statistics, result.statistic], suprema, atol=1e-13)


@given(tables())
def test_ranks_are_scipys(x):
    assert_array_equal(dg.ranks(x), literal.rankdata(x, axis=0))
    assert_array_equal(dg.ranks(x[:, 0]), literal.rankdata(x[:, 0]))


def test_a_subset_takes_its_own_coordinates_or_all():
    x, u = np.random.default_rng(0).random((2, 9, 4))
    assert_array_equal(dg.copula_process(x, u[:, [3, 1]], (3, 1)), dg.copula_process(x, u, (1, 3)))
