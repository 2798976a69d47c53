"""Corrections that keep a test's level, each on data that would be misjudged without it."""

import numpy as np
import pytest

import dependogram as dg


def pvalues_of_pairs(x, given):
    """Test every pair of a wide table. Under the null their p-values are nearly independent."""
    options = {"kernel": "spearman", "method": "permutation", "n_resamples": 199, "rng": 0}
    return dg.independence_test(x, given=given, max_order=2, **options).subset_pvalues


def test_counts_that_share_their_spread_through_a_covariate_keep_the_level():
    # All the counts are nearly always 0 where z is low. Permuting across the neighbourhoods of z
    # would pair those quiet rows with the others, and reject three of these pairs in ten.
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    counts = rng.poisson(np.exp(3 * z - 4)[:, None], (300, 30))
    assert (pvalues_of_pairs(counts, z) <= 0.05).mean() < 0.1  # of 435 pairs


def test_pairs_keep_the_level_when_the_fits_use_up_many_degrees_of_freedom():
    # Without the variance correction, one of these pairs in ten is rejected.
    rng = np.random.default_rng(0)
    z = rng.normal(size=(100, 12))
    x = z @ rng.normal(size=(12, 80)) / 2 + rng.normal(size=(100, 80))
    assert 0.035 < (pvalues_of_pairs(x, z) <= 0.05).mean() < 0.065  # of 3,160 pairs


def test_subsets_with_different_gaps_are_permuted_together():
    # In each of two strata of three rows, the 1s of all three columns meet: a chance of 1 / 9².
    # The last rows are strata by themselves and say nothing, but their gaps give each subset a
    # different set of complete rows. With fresh permutations for each, all four would hardly ever
    # be at their largest together.
    strata = np.array(list("aaabbbxyz"))
    complete = np.tile([1.0, 0, 0, 1, 0, 0, 0, 0, 0], (3, 1)).T
    gaps = complete.copy()
    np.fill_diagonal(gaps[6:], np.nan)
    options = {"nan_policy": "pairwise", "method": "permutation", "n_resamples": 9999, "rng": 0}
    for x in (complete, gaps):
        result = dg.independence_test(x, given=strata, max_order=3, **options)
        assert result.pvalues["L"] == pytest.approx(1 / 81, abs=0.004)


@pytest.mark.parametrize("times", [[3, 42], [3, 42, 120], [3, 42, 120, 171]])
def test_each_further_spike_that_meets_only_halves_the_floor_of_rotation(times):
    # The floor is w 2^(1 − k) for k stretches, where w is the share of rotations within the lags.
    spikes, share = 1.0 * np.isin(np.arange(200), times), 5 / 200
    result = dg.cross_independence_test(np.c_[spikes, np.roll(spikes, 1)], 2, rng=0)
    assert result.pvalues["M"] == pytest.approx(share * 2.0 ** (1 - len(times)), rel=0.02)
