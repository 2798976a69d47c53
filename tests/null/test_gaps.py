"""Under nan_policy="pairwise", each subset is tested as "omit" would test its columns alone."""

import math
import pickle

import numpy as np
import pytest
import stages
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dependogram as dg
from dependogram._null.coupled import coupled_permutations
from dependogram._null.hybrid.thinned import ThinnedScheme
from dependogram._null.parts import Selection

PAIRWISE = {"nan_policy": "pairwise", "rng": 0}


def scattered(x, share, rng):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def survey(rng, n=90):
    """Counts that exist only where ``a`` is high, and levels whose order of frequency changes."""
    a = rng.normal(size=n)
    level = np.where(a > 0, rng.choice(list("xxyz"), n), rng.choice(list("wwwzy"), n))
    return {
        "a": scattered(a, 0.1, rng),
        "count": np.where(a > -0.3, rng.poisson(2, n) + (a > 1), np.nan),
        "level": np.where(rng.random(n) < 0.1, None, level),
        "noise": scattered(rng.normal(size=n), 0.1, rng),
    }


def parts_of(x, method, **options):
    return stages.parts(*stages.plan(x, **options), method)


def thinned(selection, resampling):
    return ThinnedScheme.of(selection, resampling.count).replicator(selection, resampling)


def drawn(make, parts, count):
    resampling = stages.resampling(count, 1)
    return make(Selection.of(parts), resampling)(resampling.rng, count)[:, :-1]


@pytest.mark.parametrize("groups", [None, {"a": ["a"], "both": ["level", "count"], "z": ["noise"]}])
@pytest.mark.parametrize(
    "options", [{}, {"ties": "multilinear"}, {"kernel": "savage"}, {"kernel": "adaptive"}]
)
def test_a_subset_gets_what_omit_gives_on_its_columns(options, groups):
    table, options = survey(np.random.default_rng(0)), options | {"n_resamples": 9}
    result = dg.independence_test(table, groups=groups, **options, **PAIRWISE)
    for k, subset in enumerate(result.subsets):
        own = groups and {name: groups[name] for name in subset}
        columns = [column for name in subset for column in (own[name] if own else [name])]
        alone = dg.independence_test(
            {name: table[name] for name in columns}, groups=own, nan_policy="omit", **options
        )
        assert result.subset_n[k] == alone.n
        for field in ("subset_statistics", "subset_strengths", "subset_correlations"):
            assert_allclose(getattr(result, field)[k], getattr(alone, field)[-1], 1e-8, 1e-12)


@pytest.mark.parametrize("method", ["permutation", "hybrid", "asymptotic"])
def test_a_subset_gets_the_pvalue_that_omit_gives(method):
    rng = np.random.default_rng(3)
    a, b, c = rng.normal(size=(3, 520))
    x = np.column_stack([a, np.where(a > 0, b + 0.15 * a, np.nan), scattered(c, 0.05, rng)])
    options = {"method": method, "n_resamples": 3999, "rng": 0, "kernel": "spearman"}
    result = dg.independence_test(x, nan_policy="pairwise", max_order=2, **options)
    for subset, found in zip(result.subsets, result.subset_pvalues, strict=True):
        p = dg.independence_test(x[:, subset], nan_policy="omit", **options).subset_pvalues[0]
        error = 1e-6 if method == "asymptotic" else 3.5 * math.sqrt(2 * p * (1 - p) / 3999)
        assert found == pytest.approx(p, abs=error)


def test_a_column_that_exists_only_where_another_is_high_keeps_its_link():
    a, noise = np.random.default_rng(0).normal(size=(2, 1000))
    result = dg.independence_test({"a": a, "b": np.where(a > 1, a + noise, np.nan)}, **PAIRWISE)
    assert result.pvalue < 0.001
    assert result.subset_strengths[0] > 0.25


@pytest.mark.parametrize(("n", "method"), [(1000, "asymptotic"), (100, "permutation")])
def test_a_skip_pattern_leaves_only_the_subsets_that_vary(n, method):
    rng = np.random.default_rng(0)
    asked = rng.random(n) < 0.25
    table = {"s": asked, "k": np.where(asked, rng.poisson(10, n), np.nan), "z": rng.normal(size=n)}
    result = dg.independence_test(table, **PAIRWISE)
    untested = np.array([True, False, False, True])
    assert (result.method, len(result.subsets)) == (method, 4)
    assert_array_equal(np.isnan(result.subset_strengths), untested)
    assert_array_equal(np.isinf(result.critical_values), untested)
    assert result.subset_pvalues[untested].tolist() == [1, 1]
    assert result.adjusted_pvalues[untested].tolist() == [1, 1]
    assert result.statistics["L"] == pytest.approx(result.subset_statistics[~untested].sum())
    assert "could not be tested: 2 have a variable that varies too little" in " ".join(result.notes)
    # T and M are those of two independent p-values, not of four.
    tested, error = result.subset_pvalues[~untested], 1e-9 if method == "asymptotic" else 0.06
    assert result.pvalues["T"] == pytest.approx(stats.combine_pvalues(tested)[1], abs=error)
    assert result.pvalues["M"] == pytest.approx(1 - (1 - tested.min()) ** 2, abs=error)


@pytest.mark.parametrize("shared", [0, 3, 4])
def test_a_pair_with_too_few_shared_rows_is_not_tested(shared):
    x = np.tile(np.arange(20.0)[:, None], 2)
    x[10 + shared :, 0] = x[:10, 1] = np.nan
    result = dg.independence_test(x, **PAIRWISE)
    assert (result.pvalue, result.statistic, result.subset_n[0]) == (1, 0, shared)
    assert np.isnan(result.subset_strengths[0])
    assert "not tested" in str(result)
    assert "large-sample" not in str(result)


def test_a_set_of_lags_gets_what_omit_gives_on_the_lagged_table():
    rng = np.random.default_rng(0)
    x = scattered(np.convolve(rng.poisson(1, 121), [1, 1], "valid"), 0.1, rng)
    result = dg.serial_independence_test(x, 2, n_resamples=19, **PAIRWISE)
    lagged = np.column_stack([x[:-2], x[1:-1], x[2:]])
    for k, lags in enumerate(result.subsets):
        alone = dg.independence_test(lagged[:, lags], nan_policy="omit", n_resamples=19)
        assert result.subset_statistics[k] == pytest.approx(alone.subset_statistics[-1])
        assert result.subset_strengths[k] == pytest.approx(alone.subset_strengths[-1])


def test_coupled_replicates_have_the_joint_law_of_new_data():
    """Independent permutations of each subset would give their sum a far smaller variance."""
    rng = np.random.default_rng(0)
    missing = rng.random((20, 5)) < 0.08
    parts = parts_of(np.where(missing, np.nan, rng.random((20, 5))), "permutation")
    found = (drawn(coupled_permutations, parts, 4000) - parts.laws.moments.mean).T
    assert_allclose(found.std(axis=1), parts.laws.moments.sd, rtol=0.12)

    new, expected = rng.random((2500, 20, 5)), []
    for subset in parts.subsets.members():
        product = 1.0
        for j in subset:
            ranks = stats.rankdata(new[:, ~missing[:, subset].any(axis=1), j], axis=1)
            kernel = -np.maximum(ranks[:, :, None], ranks[:, None]) / ranks.shape[1]
            kernel -= kernel.mean(axis=1, keepdims=True)
            product = product * (kernel - kernel.mean(axis=2, keepdims=True))
        expected.append(product.sum(axis=(1, 2)) / ranks.shape[1])
    large = parts.subsets.sizes > 2
    sums = [
        (np.array(own)[large].T / parts.laws.moments.sd[large]).sum(1) for own in (found, expected)
    ]
    assert sums[0].var() == pytest.approx(sums[1].var(), rel=0.12)
    assert sums[0].var() > 1.3 * large.sum()


@pytest.mark.parametrize("make", [coupled_permutations, thinned])
def test_subsets_of_groups_depend_on_each_other_as_they_do_without_gaps(make):
    """Groups assigned in the order of their first columns would give T too small a variance."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 4, 3)) + 0.5 * rng.normal(size=(60, 4, 1))
    groups = np.arange(12).reshape(4, 3).tolist()
    complete = stages.permuted(stages.plan(x.reshape(60, 12), groups=groups)[0], 3000)[:, :-1]
    x[range(4), range(4)] = np.nan
    found = drawn(make, parts_of(x.reshape(60, 12), "permutation", groups=groups), 3000)
    largest = [np.corrcoef(own.T)[-1, -5:-1].mean() for own in (found, complete)]
    assert largest[0] == pytest.approx(largest[1], abs=0.06)


@pytest.mark.parametrize(("n", "gapped"), [(150, 4), (1500, 4), (1500, 1)])
@pytest.mark.parametrize("kernel", ["cvm", "spearman"])
def test_hybrid_replicates_have_the_exact_moments_even_if_thinned(n, gapped, kernel):
    rng = np.random.default_rng(0)
    x = np.where(np.arange(4) % 2, rng.random((n, 4)), rng.poisson(1, (n, 4)))
    x[:, :gapped] = scattered(x[:, :gapped], 0.1, rng)
    parts = parts_of(x, "hybrid", kernel=kernel)
    z = (drawn(thinned, parts, 4000) - parts.laws.moments.mean) / parts.laws.moments.sd
    assert np.abs(z.mean(axis=0)).max() < 0.07
    assert_allclose(z.std(axis=0), 1, atol=0.13)
    assert z.std(axis=0).mean() == pytest.approx(1, abs=0.04)


def test_a_column_of_nearly_one_value_keeps_its_few_possible_statistics():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.arange(200) == 0, scattered(rng.integers(0, 4, 200), 0.1, rng)])
    x[0, 1] = 0
    replicated = drawn(thinned, parts_of(x, "hybrid"), 500)
    assert len(np.unique(replicated.round(12))) == 4


@pytest.mark.parametrize("kernel", ["cvm", "spearman"])
def test_the_covariances_are_the_exact_ones_if_hardly_any_value_is_missing(kernel):
    x = np.random.default_rng(0).random((600, 7))
    complete = parts_of(x, "asymptotic", kernel=kernel).laws.limit()
    x[0, 0] = np.nan
    test, orders = stages.plan(x, kernel=kernel)
    with pytest.warns(dg.AsymptoticWarning, match="complete rows in a subset that has 599"):
        with_gap = stages.choose(test, "asymptotic", orders=orders).parts.laws.limit()
    exact = complete.fisher_inflation(120) - 1
    assert exact > 0.1
    assert with_gap.fisher_inflation(120) - 1 == pytest.approx(exact, 0.1)


@pytest.mark.parametrize("method", ["permutation", "hybrid"])
def test_a_seed_gives_one_answer_on_any_workers(method):
    x = scattered(np.random.default_rng(0).random((50, 4)), 0.1, np.random.default_rng(1))
    options = {"method": method, "n_resamples": 299, **PAIRWISE}
    one, two = (dg.independence_test(x, workers=k, **options) for k in (1, 2))
    assert one.pvalues == two.pvalues
    assert_array_equal(pickle.loads(pickle.dumps(one)).subset_strengths, two.subset_strengths)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**16),
    st.sampled_from(["cvm", "normal", "adaptive"]),
    st.sampled_from(["auto", "hybrid"]),
    st.sampled_from([None, [[0, 1], [2], [3]]]),
)
def test_no_statistic_or_pvalue_is_nan(seed, kernel, method, groups):
    rng = np.random.default_rng(seed)
    n = rng.choice([12, 25, 70])
    x = scattered(rng.poisson(rng.choice([0.1, 5], 4), (n, 4)), rng.random(4) * 0.7, rng)
    for j in range(4):  # each column and group varies, but not on the rows that others have
        x[:4, j], x[4 + j, j] = (np.arange(4) % 2 if j < 2 else np.nan), 9
    x[8:11, 2:] = [[0, 1], [1, 0], [0, 0]]
    result = dg.independence_test(
        x, kernel=kernel, method=method, groups=groups, n_resamples=19, **PAIRWISE
    )
    numbers = [*result.statistics.values(), *result.subset_statistics, *result.subset_log_pvalues]
    assert np.isfinite(numbers).all()
    assert all(0 < p <= 1 for p in [*result.pvalues.values(), *result.adjusted_pvalues])
    assert "nan" not in str(result).replace("nan_policy", "")
