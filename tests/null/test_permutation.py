"""Permutation p-values: exactness, level, power, and the reusable null."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dependogram as dg
from dependogram._null import replicates as resampling
from dependogram._null.evidence import GammaScale
from dependogram._null.moments import Moments


def assert_level(pvalues, alpha=0.05):
    """Fail if the number of rejections is implausible at the 0.1% level."""
    low, high = stats.binom.interval(0.999, len(pvalues), alpha)
    counts = (np.asarray(pvalues) <= alpha).sum(axis=0)
    assert ((low <= counts) & (counts <= high)).all(), counts


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
@pytest.mark.parametrize(
    "x", [[[1, 2, 3, 4], [1, 3, 2, 4], [2, 1, 4, 3]], [[0, 0, 1, 1], [0, 1, 2, 2], [5, 5, 5, 6]]]
)
def test_pvalues_agree_with_enumeration(engine, x, ties):
    x = np.array(x).T
    null = literal.enumerate_null(literal.kernels(x, ties), literal.subsets(3))
    sums = null[:, :4] @ np.array([[1, 1, 1, 1], np.pi ** np.array([4, 4, 4, 6]), [1, 1, 1, 0]]).T
    null = np.column_stack([null, sums])
    exact = (null >= null[0] - 1e-12).mean(axis=0)
    result = dg.independence_test(x, ties=ties, n_resamples=20_000, rng=0)
    found = np.array([*result.subset_pvalues, *(result.pvalues[k] for k in ("B", "L", "W", "L2"))])
    assert (np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / 20_000)).all()


@pytest.mark.parametrize("statistic", ["M", "T"])
def test_combined_pvalues_agree_with_enumeration(statistic):
    x = np.array([[1, 2, 3, 4], [1, 3, 2, 4], [0, 0, 1, 2]]).T
    null = literal.enumerate_null(literal.kernels(x), literal.subsets(3))[:, :-1]
    scores = GammaScale(Moments(null.mean(axis=0), null.std(axis=0), stats.skew(null)))(null)
    combined = scores.max(axis=1) if statistic == "M" else scores.sum(axis=1)
    exact = (combined >= combined[0] - 1e-9).mean()
    found = dg.independence_test(x, statistic=statistic, n_resamples=20_000, rng=0).pvalue
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 20_000))


def test_every_pvalue_holds_its_level_with_more_subsets_than_resamples():
    rng = np.random.default_rng(0)
    results = (
        dg.independence_test(rng.random((15, 6)), n_resamples=19, rng=rng) for _ in range(400)
    )
    assert_level([[*r.pvalues.values(), r.subset_pvalues[-1]] for r in results])


def test_groups_series_and_kolmogorov_hold_their_level():
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(200):
        x = rng.normal(size=(20, 2, 2)).cumsum(axis=2).reshape(20, 4)
        options = {"n_resamples": 19, "rng": rng}
        results = [
            dg.independence_test(x, groups=[[0, 1], [2, 3]], **options),
            dg.serial_independence_test(x[:, :2], 2, **options),
            dg.ks_independence_test(x[:8, 1:3], statistic="T", **options),
        ]
        pvalues.append([result.pvalue for result in results])
    assert_level(np.array(pvalues)[:, :2])
    assert np.mean(np.array(pvalues)[:, 2] <= 0.05) <= 0.06  # few values of S are possible


def test_m_finds_one_pair_among_a_thousand_subsets():
    x = np.random.default_rng(2).normal(size=(100, 10))
    x[:, 7] = 0.8 * x[:, 2] + 0.6 * x[:, 7]
    result = dg.independence_test(x, statistic="M", n_resamples=999, rng=0)
    assert len(result.subsets) == 1013
    assert result.pvalue <= 0.005
    assert result.to_frame(top=1)["subset"].item() == (2, 7)


def test_serial_test_finds_arch_without_autocorrelation():
    x = np.random.default_rng(3).normal(size=5000)
    for t in range(1, len(x)):
        x[t] *= np.sqrt(0.3 + 0.7 * x[t - 1] ** 2)
    assert stats.spearmanr(x[1:], x[:-1]).pvalue > 0.1
    result = dg.serial_independence_test(x, 2)
    assert result.pvalue < 0.01
    assert (0, 1) in result.significant_subsets


def test_critical_values_are_near_the_limits_at_the_papers_level():
    result = dg.independence_test(
        np.random.default_rng(4).random((200, 3)), n_resamples=9999, rng=0
    )
    limits = [dg.critical_value(f"A{k}", 3, 1 - 0.95**0.25) for k in (2, 2, 2, 3)]
    assert_allclose(result.critical_values, limits, rtol=0.05)


def test_too_few_resamples_find_nothing_and_say_so():
    x = np.arange(40.0).reshape(20, 2)
    result = dg.independence_test(x, n_resamples=9, rng=0)
    assert result.pvalue == 0.1
    assert result.significant_subsets == ()
    assert "n_resamples=19" in str(result)


def test_max_order_and_capped_statistics():
    x = np.random.default_rng(5).random((12, 11))
    options = {"n_resamples": 19, "rng": 0}
    default = dg.independence_test(x, **options)
    assert (default.max_order, len(default.subsets), "B" in default.pvalues) == (2, 55, False)
    with_b = dg.independence_test(x, statistic="B", **options)
    assert with_b.statistic == pytest.approx(
        literal.statistics(literal.kernels(x), [])[0], rel=1e-9
    )
    capped = dg.independence_test(x[:, :5], statistic="T3", **options)
    assert capped.pvalue == dg.independence_test(x[:, :5], max_order=3, **options).pvalue
    assert dg.independence_test(x, statistic="W3", **options).max_order == 3


def test_groups_by_label_position_or_name():
    x = dict(zip("abcd", np.random.default_rng(6).random((4, 20)), strict=True))
    options = {"n_resamples": 39, "rng": 0}
    by_position = dg.independence_test(x, groups=[[0, 2], [1], [3]], **options)
    named = dg.independence_test(x, groups={"ac": ["c", "a"], "b": "b", "d": [3]}, **options)
    assert by_position.subsets == ((0, 1), (0, 2), (1, 2), (0, 1, 2))
    assert named.subsets[0] == ("ac", "b")
    assert named.pvalues == by_position.pvalues
    singles = dg.independence_test(x, groups=list("abcd"), **options)
    assert singles.pvalues == dg.independence_test(x, **options).pvalues


@pytest.mark.parametrize(
    "options", [{}, {"max_order": 2, "statistic": "B"}, {"ties": "multilinear"}, {"max_lag": 3}]
)
def test_a_simulated_null_is_the_tests_own(options):
    serial = "max_lag" in options
    x = np.random.default_rng(7).random((30, 1 if serial else 4))
    test = dg.serial_independence_test if serial else dg.independence_test
    null = dg.simulate_null(*x.shape, n_resamples=199, rng=1, **options)
    reused, direct = test(x, null=null, **options), test(x, n_resamples=199, rng=1, **options)
    assert (reused.pvalues, reused.n_resamples) == (direct.pvalues, 199)
    assert_array_equal(reused.subset_pvalues, direct.subset_pvalues)


def test_a_large_null_keeps_one_subset_of_each_size(monkeypatch):
    x = np.random.default_rng(8).random((30, 4))
    full = dg.independence_test(x, n_resamples=4000, rng=1)
    monkeypatch.setattr(resampling, "_MAX_STORED", 0)
    null = dg.simulate_null(30, 4, n_resamples=4000, rng=1)
    assert null._null.count_reaching.args[0].shape == (3, 4000)
    assert_allclose(
        dg.independence_test(x, null=null).subset_pvalues, full.subset_pvalues, 0, 0.045
    )


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.arange(63.0).reshape(21, 3), {}, "n=20, but this test has n=21"),
        (np.arange(80.0).reshape(20, 4), {}, "d=3, but this test has d=4"),
        (np.arange(60).reshape(20, 3) // [1, 9, 1], {}, "column 1 has ties"),
        (np.arange(60).reshape(20, 3), {"max_order": 2}, "max_order"),
        (np.arange(60).reshape(20, 3), {"ties": "multilinear"}, "ties='midrank'"),
        (np.arange(60).reshape(20, 3), {"statistic": "W2"}, "statistic='W2'"),
        (np.arange(60).reshape(20, 3), {"method": "asymptotic"}, "holds permutations"),
        (np.arange(80).reshape(20, 4), {"groups": [[0, 1], 2, 3]}, "group 0 has several columns"),
    ],
)
def test_a_null_is_refused_for_another_test(x, options, message):
    with pytest.raises(ValueError, match=message):
        dg.independence_test(x, null=dg.simulate_null(20, 3, n_resamples=19, rng=0), **options)
