"""The test between series that have gaps."""

import pickle

import numpy as np
import pytest

import dependogram as dg


def with_gaps(n=120, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    x[:, 1] += np.roll(x[:, 0], 1)
    x[:, 2] = x[:, 2].round()
    return np.where(rng.random(x.shape) < 0.1, np.nan, x)


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "adaptive"])
def test_a_subset_is_what_omit_gives_on_its_lagged_columns(kernel):
    x, options = with_gaps(), {"kernel": kernel, "n_resamples": 19, "rng": 0}
    result = dg.cross_independence_test(x, 1, max_order=3, nan_policy="pairwise", **options)
    assert result.links == (((0, 0), (1, 1)),)
    for k in range(0, len(result.subsets), 4):
        columns = np.column_stack([np.roll(x[:, j], -lag) for j, lag in result.subsets[k]])
        plain = dg.independence_test(columns, nan_policy="omit", **options)
        assert result.subset_n[k] == plain.n
        assert result.subset_statistics[k] == pytest.approx(plain.subset_statistics[-1])
        assert result.subset_strengths[k] == pytest.approx(plain.subset_strengths[-1], abs=1e-6)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_shared_outage_is_not_dependence_though_filling_it_in_is():
    x = np.random.default_rng(0).exponential(size=(10, 300, 2))
    x[:, 100:190] = np.nan
    kept = [dg.cross_independence_test(pair, 0, nan_policy="pairwise").pvalue for pair in x]
    assert 0.2 < np.median(kept) < 0.8
    assert dg.cross_independence_test(np.nan_to_num(x[0], nan=1.0), 0).pvalue < 0.05


def test_lags_without_complete_rows_are_not_tested():
    x = with_gaps(240)[:, :2]
    x[:, 1] += 2 * x[:, 0]
    x[::2] = np.nan
    result = dg.cross_independence_test(x, 1, nan_policy="pairwise")
    assert result.subset_n[[0, 2]].tolist() == [0, 0]
    assert result.subset_pvalues[[0, 2]].tolist() == [1, 1]
    assert np.isinf(result.critical_values[[0, 2]]).all()
    assert result.significant_subsets == (((0, 0), (1, 0)),)


def test_series_that_never_overlap_cannot_be_tested():
    x = with_gaps()[:, :2]
    x[:65, 0] = x[55:, 1] = x[:5, 1] = np.nan
    result = dg.cross_independence_test(x, 1, nan_policy="pairwise")
    assert set(result.pvalues.values()) == {1}
    assert "Nothing could be tested" in " ".join(result.notes)


def test_short_series_beside_a_long_one_have_only_their_own_rotations():
    x = np.random.default_rng(0).normal(size=(400, 2))
    x[:, 1] = x[:, 0] = np.arange(400) == 10
    x[40:] = np.nan
    result = dg.cross_independence_test(x, 0, nan_policy="pairwise")
    assert result.pvalue > 0.5 / 40


def test_errors_advise_pairwise_and_rotation():
    with pytest.raises(ValueError, match=r"filling it in can make a dependence.*'pairwise'"):
        dg.cross_independence_test(with_gaps(), 1)
    with pytest.raises(ValueError, match="method='shift'"):
        dg.cross_independence_test(with_gaps(), 1, nan_policy="pairwise", method="permutation")
