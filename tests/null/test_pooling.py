"""Subset p-values below 1 / (N + 1), from pooled replicates."""

import numpy as np
import pytest
import stages
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import false_discovery_control

import dependogram as dg
from dependogram._core.subsets import AllSubsets
from dependogram._null.replicates import Pooling


@pytest.mark.parametrize("method", ["permutation", "hybrid"])
@pytest.mark.parametrize("tied", [False, True])
def test_benjamini_hochberg_finds_five_pairs_among_780(tied, method):
    x = np.random.default_rng(0).normal(size=(100, 40))
    x[:, 1:10:2] += 2 * x[:, 0:10:2]
    x = np.round(x * np.linspace(0.5, 2, 40)) if tied else x
    result = dg.independence_test(x, method=method, n_resamples=199, rng=0)
    found = np.flatnonzero(false_discovery_control(result.subset_pvalues) <= 0.05)
    assert [result.subsets[k] for k in found] == [(j, j + 1) for j in range(0, 10, 2)]
    assert result.subset_pvalues.min() == pytest.approx(1 / (200 * 780))
    assert (result.subset_pvalues <= result.adjusted_pvalues).all()
    assert_allclose(np.exp(result.subset_log_pvalues), result.subset_pvalues)


@given(st.integers(0, 999), st.integers(2, 6), st.sampled_from([2, 3, 50]))
def test_each_of_exchangeable_rows_taken_as_the_data_keeps_the_level(seed, d, levels):
    """The share of p-values up to t is at most t, exactly, on any common scale."""
    rng = np.random.default_rng(seed)
    plan, _ = stages.plan(1.0 * rng.permuted(np.tile(np.arange(12)[:, None] % levels, d), axis=0))
    statistics = np.round(stages.permuted(plan, 100, seed)[:10, :-1], 12)
    evidence = statistics / np.maximum(statistics.mean(axis=0), 1e-9)
    pooling, found = Pooling.of(plan.subsets, 9), []
    for k, row in enumerate(evidence[:, None]):
        tails = pooling.filled([pooling.extremes(np.delete(evidence, k, axis=0))])
        found.append(tails.refined((evidence >= row).mean(axis=0)[None], row, row)[0])
    for pool in pooling.pools:
        pvalues = np.sort(np.array(found)[:, pool], axis=None)
        assert (pvalues >= np.arange(1, len(pvalues) + 1) / len(pvalues) - 1e-12).all()


def test_rare_sizes_join_a_neighbour():
    sizes = [pool.stop - pool.start for pool in Pooling.of(AllSubsets(10, 10), 1999).pools]
    assert sizes == [45, 120, 210, 252, 210, 120, 45 + 10 + 1]


def test_a_stored_null_pools_as_the_test_does():
    x = np.random.default_rng(1).normal(size=(30, 12)).cumsum(axis=1)
    reused = dg.independence_test(x, null=dg.simulate_null(30, 12, n_resamples=99, rng=2))
    direct = dg.independence_test(x, n_resamples=99, rng=2)
    assert_array_equal(reused.subset_pvalues, direct.subset_pvalues)
    assert direct.subset_pvalues.min() < 0.001
