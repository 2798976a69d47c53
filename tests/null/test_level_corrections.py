"""Each correction that holds the level of large-sample p-values, in a case that needs it."""

import literal
import numpy as np
import pytest
import stages

import dependogram as dg
from dependogram._core.combinations import Maximum
from dependogram._null.moments import diagonal_spread
from dependogram._null.rows_needed import limit_rows_needed

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def short_and_wide():
    """Far too few rows for the plain limit laws of seven columns."""
    plan, _ = stages.plan(RNG.random((120, 7)))
    return plan, stages.limit(plan), stages.permuted(plan, 6000)


@pytest.mark.parametrize("letter", ["T", "W"])
def test_sums_allow_for_the_covariance_of_overlapping_subsets(short_and_wide, letter):
    _, null, statistics = short_and_wide
    assert 0.04 < stages.rates(null, statistics)[0][letter] < 0.065


def test_large_subsets_get_their_own_skewness(short_and_wide):
    plan, null, statistics = short_and_wide
    rates = stages.rates(null, statistics, alpha=0.01)[1]
    assert 0.008 < rates[plan.subsets.sizes >= 6].mean() < 0.0125


def binary(n, d, share=0.5):
    return RNG.permuted(np.tile(np.arange(n)[:, None] < share * n, d), axis=0) * 1.0


@pytest.mark.parametrize(
    ("x", "options", "reason"),
    [
        (RNG.random((150, 2)), {}, "sample is small"),
        (RNG.random((1500, 8)), {}, "large subsets"),
        (binary(5000, 4, 0.15), {}, "rare values"),
        (RNG.random((230, 100)), {}, "many subsets"),
        (RNG.random((450, 700)), {}, "many subsets"),
        (binary(1500, 200), {}, "many subsets"),
        (binary(800, 2), {}, "nearly binary"),
        (RNG.random((600, 1)), {"max_lag": 4}, "sets of lags"),
        (RNG.random((1500, 4)), {"kernel": "adaptive"}, "rough features"),
        (RNG.random((1500, 30)), {"kernel": "adaptive"}, "many subsets"),
        (binary(800, 2), {"kernel": "spearman"}, "nearly binary"),
    ],
    ids=[
        "small", "diagonal", "sparse", "depth", "bias", "binary bias", "lattice",
        "serial", "adaptive", "adaptive bias", "lattice of scores",
    ],
)  # fmt: skip
def test_each_bound_withholds_the_limit_laws(x, options, reason):
    need = limit_rows_needed(stages.plan(x, **options)[0], 0.05)
    assert need.rows > len(x)
    assert reason in need.reason


def test_a_score_of_untied_columns_is_no_lattice():
    assert limit_rows_needed(stages.plan(RNG.random((300, 2)), kernel="spearman")[0], 0.05)[0] < 300


def test_the_spread_of_the_diagonal_of_b_is_its_definition():
    x = 1.0 * RNG.integers(0, 4, (40, 3))
    ranks = literal.rankdata(x, axis=0).T / len(x)
    kernels = 1 - np.maximum(ranks[:, :, None], ranks[:, None])
    own = np.diagonal(kernels, axis1=1, axis2=2)
    variance = (own**2).mean(axis=1).prod() - own.mean(axis=1).prod() ** 2
    margins = [kernel.invariants for kernel in stages.sample(x).design.kernels]
    assert diagonal_spread(margins) == pytest.approx(
        variance / (kernels**2).mean(axis=(1, 2)).prod()
    )


def test_b_withholds_the_limit_laws_from_many_short_tied_columns():
    x = RNG.integers(0, 5, (450, 8))
    result = dg.independence_test(x, n_resamples=299, rng=0)
    assert result.method != "asymptotic"
    assert "B reaches its limit slowly" in str(result.notes)
    assert "Do not rely on B" in str(dg.independence_test(x, method="asymptotic").notes)
    with pytest.warns(dg.AsymptoticWarning, match="B reaches"):
        dg.independence_test(x, method="asymptotic", statistic="B")


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "adaptive"])
def test_a_subset_at_its_critical_value_has_the_adjusted_pvalue_alpha(kernel):
    null = stages.limit(stages.plan(RNG.random((1200, 3)), kernel=kernel)[0])
    at_critical = np.append(null.critical_values(Maximum(), 0.05), 0.0)
    evidence = null.pvalues(at_critical[None]).evidence[0]
    assert null.adjusted_pvalues(at_critical, evidence) == pytest.approx(0.05, rel=1e-6)
