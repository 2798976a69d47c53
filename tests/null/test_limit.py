"""Large-sample p-values, and the rule that chooses them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg
from dependogram._null import weights as limit_terms


def near_null(n, d, seed):
    x = np.random.default_rng(seed).normal(size=(n, d))
    return x + x[:, :1] * 1.5 / np.sqrt(n)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (near_null(300, 5, 0), {}),
        (near_null(300, 4, 1).round(), {}),
        (near_null(400, 3, 2).clip(0.3), {"ties": "multilinear"}),
        (near_null(250, 13, 3).round(), {}),
        (near_null(300, 5, 4), {"groups": [[0, 1], [2, 3], [4]]}),
        (near_null(400, 1, 5), {"max_lag": 3}),
    ],
    ids=["untied", "tied", "inflated", "many tied", "groups", "serial"],
)
def test_pvalues_agree_with_permutation(x, options):
    test = dg.serial_independence_test if "max_lag" in options else dg.independence_test
    limit = test(x, method="asymptotic", **options)
    exact = test(x, method="permutation", n_resamples=4000, rng=0, workers=2, **options)
    found = np.array([*limit.pvalues.values(), *limit.subset_pvalues])
    expected = np.array([*(exact.pvalues[k] for k in limit.pvalues), *exact.subset_pvalues])
    # Four Monte Carlo errors, and 0.01 for the approximation.
    assert (np.abs(found - expected) <= 4 * np.sqrt(found * (1 - found) / 4000) + 0.01).all()
    assert_allclose(limit.critical_values, exact.critical_values, rtol=0.06)


def test_at_large_n_the_pvalues_are_those_of_the_limit_laws():
    result = dg.independence_test(near_null(30_000, 3, 6))
    assert result.method == "asymptotic"
    for letter in ("B", "L", "W", "L2"):
        expected = dg.limit_law(letter, 3).sf(result.statistics[letter])
        assert result.pvalues[letter] == pytest.approx(expected, rel=3e-3)
    limits = [dg.critical_value(f"A{k}", 3, 1 - 0.95**0.25) for k in (2, 2, 2, 3)]
    assert_allclose(result.critical_values, limits, rtol=1e-3)
    assert result.statistics["T"] == pytest.approx(-2 * np.log(result.subset_pvalues).sum())


def test_subsets_are_ranked_when_their_pvalues_underflow():
    a, b, c = np.random.default_rng(7).normal(size=(3, 20_000))
    result = dg.independence_test({"a": a, "b": a + b, "c": a + c / 4}, max_order=2)
    assert (result.subset_pvalues == np.finfo(float).tiny).all()
    assert result.pvalue > 0
    assert np.argsort(result.subset_log_pvalues).tolist() == [1, 0, 2]
    # Proposition A.1: the log tail is −π⁴ B_A / 2 to first order.
    assert_allclose(
        result.subset_log_pvalues, -(np.pi**4) * result.subset_statistics / 2, rtol=0.01
    )
    assert "1e-" in str(result)


def test_margins_that_share_a_law_get_nearly_their_own_pvalues(monkeypatch):
    rng = np.random.default_rng(8)
    x = rng.poisson(np.linspace(1, 4, 14), (2000, 14))
    x[:, 1] += x[:, 0] * (rng.random(2000) < 0.2)
    shared = dg.independence_test(x).subset_log_pvalues
    monkeypatch.setattr(limit_terms, "_MAX_SEPARATE_LAWS", 100)
    own = dg.independence_test(x, statistic="W2").subset_log_pvalues
    assert not np.array_equal(shared, own)
    assert_allclose(shared, own, rtol=0.01, atol=0.01)


def rare_column(n):
    x = np.random.default_rng(9).random((n, 2))
    x[:, 1] = np.arange(n) < 3
    return x


@pytest.mark.parametrize(
    ("x", "options", "method"),
    [
        (near_null(100, 2, 0), {}, "permutation"),
        (near_null(100, 8, 0), {"n_resamples": 199}, "permutation"),
        (near_null(680, 2, 0), {}, "permutation"),
        (near_null(700, 2, 0), {}, "asymptotic"),
        (near_null(400, 2, 0), {"alpha": 1e-4}, "asymptotic"),
        (near_null(2000, 8, 0), {}, "asymptotic"),
        (near_null(250, 100, 0), {}, "asymptotic"),
        (near_null(900, 2, 0) > 0, {"n_resamples": 1499}, "permutation"),
        (near_null(1200, 2, 0) > 0, {}, "asymptotic"),
        (rare_column(100_000), {"n_resamples": 19}, "permutation"),
    ],
)
def test_auto(x, options, method):
    assert dg.independence_test(x, rng=0, **options).method == method


@pytest.mark.parametrize(
    ("x", "reason"),
    [
        (near_null(30, 2, 0), "small"),
        (near_null(300, 8, 0), "large subsets"),
        (rare_column(100_000), "rare values"),
        (near_null(500, 2, 0) > 0, "nearly binary"),
        ([[0, 0, 1], [0, 1, 1], [1, 1, 0]], "nearly binary"),
    ],
)
def test_forcing_the_limit_warns_where_it_is_not_trusted(x, reason):
    with pytest.warns(dg.AsymptoticWarning, match=reason) as caught:
        result = dg.independence_test(x, method="asymptotic")
    assert caught[0].filename == __file__
    assert all(0 < pvalue <= 1 for pvalue in result.pvalues.values())
    assert "Do not rely" in str(result)


def test_a_long_series_leaves_out_b_and_says_why():
    x = np.random.default_rng(10).random(800)
    result = dg.serial_independence_test(x, 2)
    assert (result.method, "B" in result.statistics, "B" in result.pvalues) == ("asymptotic", 1, 0)
    assert "B has no p-value" in str(result)
    assert dg.serial_independence_test(x, 2, statistic="B").method == "permutation"
    assert "B" in dg.serial_independence_test(x, 1).pvalues
    with pytest.raises(ValueError, match="method='permutation'"):
        dg.serial_independence_test(x, 2, statistic="B", method="asymptotic")
