"""The test between series."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dependogram as dg


def autoregressive(phi, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 100, *shape[1:]))
    return signal.lfilter([1], [1, -phi], noise, axis=0)[100:]


@pytest.mark.parametrize(
    "options", [{}, {"ties": "multilinear"}, {"kernel": "normal"}, {"kernel": "adaptive"}]
)
def test_a_subset_has_the_plain_statistic_of_rotated_columns(engine, options):
    x = autoregressive(0.5, (50, 3))
    data = {"a": x[:, 0], "b": x[:, 1].round(), "c": np.array(list("xyz"))[x[:, 2].argsort() % 3]}
    options = options | {"n_resamples": 19}
    result = dg.cross_independence_test(data, 1, max_order=3, **options)
    assert result.subsets == tuple(
        tuple(zip(names, (0, *lags), strict=True))
        for size in (2, 3)
        for names in itertools.combinations(data, size)
        for lags in itertools.product((-1, 0, 1), repeat=size - 1)
    )
    for subset, statistic in zip(result.subsets, result.subset_statistics, strict=True):
        plain = dg.independence_test(
            {name: np.roll(data[name], -lag) for name, lag in subset}, **options
        )
        assert statistic == pytest.approx(plain.subset_statistics[-1], rel=1e-9)


def test_without_lags_the_pvalue_is_the_rank_among_all_rotations():
    x = autoregressive(0.7, (60, 2), seed=3)
    every = [
        dg.cvm_statistics(np.c_[x[:, 0], np.roll(x[:, 1], k)]).statistics["L"] for k in range(60)
    ]
    result = dg.cross_independence_test(x, 0)
    assert (result.method, result.n_resamples) == ("shift", 59)
    assert result.pvalue == pytest.approx(np.mean(np.array(every) >= every[0]))


def test_the_level_holds_under_autocorrelation_and_beyond_the_rotations():
    options = {"kernel": "spearman", "rng": 0}
    samples = autoregressive(0.7, (150, 2, 350)).transpose(2, 0, 1)
    results = (dg.cross_independence_test(x, 4, **options) for x in samples)
    pvalues = np.array([[result.pvalues[letter] for letter in "TM"] for result in results])
    for alpha in (0.1, 0.05, 0.01):
        low, high = stats.binom.interval(0.999, len(samples), alpha)
        assert (low <= (pvalues <= alpha).sum(axis=0)).all()
        assert ((pvalues <= alpha).sum(axis=0) <= high).all()


@pytest.mark.parametrize("lag", [-5, 0, 3])
def test_a_planted_lag_is_found_below_the_floor_of_naive_rotation(lag):
    rain, noise, other = autoregressive(0.4, (200, 3)).T
    data = {"rain": rain, "flow": np.roll(rain, lag) + noise, "other": other}
    result = dg.cross_independence_test(data, 5, statistic="M", rng=0)
    assert result.pvalue < 0.01
    assert result.subsets[result.subset_strengths.argmax()] == (("rain", 0), ("flow", lag))
    assert result.clusters == (("rain", "flow"), ("other",))


def test_a_triple_is_minimal_only_if_none_of_its_pairs_is_significant():
    a, b, c = np.random.default_rng(0).normal(size=(3, 200))
    options = {"max_order": 3, "n_resamples": 199, "rng": 0}
    product = np.c_[a, np.roll(b, 1), np.roll(abs(c) * np.sign(a * b), -1)]
    assert dg.cross_independence_test(product, 1, **options).minimal_subsets == (
        ((0, 0), (1, 1), (2, -1)),
    )
    common = dg.cross_independence_test(np.c_[a, a**2 + b / 3, np.roll(a, 1) + c / 3], 1, **options)
    assert ((0, 0), (1, 0), (2, 1)) in common.significant_subsets
    assert ((0, 0), (1, 0), (2, 1)) not in common.minimal_subsets


def test_residuals_get_the_same_pvalues_from_every_null():
    x, options = np.random.default_rng(1).poisson(2, (600, 2)), {"n_resamples": 1999, "rng": 0}
    exact = dg.cross_independence_test(x, 2, method="permutation", **options)
    assert "B is left out" in str(exact)
    for method in ("asymptotic", "hybrid", "shift"):
        result = dg.cross_independence_test(x, 2, method=method, **options)
        assert result.pvalues == pytest.approx(exact.pvalues, abs=0.1)
        assert_allclose(result.subset_pvalues, exact.subset_pvalues, atol=0.06)


def test_a_seed_gives_one_answer_on_any_workers(engine):
    x, options = autoregressive(0.5, (100, 3)), {"max_order": 3, "n_resamples": 99, "rng": 0}
    pvalues = [dg.cross_independence_test(x, 1, workers=w, **options).pvalues for w in (1, 2)]
    assert pvalues[0] == pvalues[1]


@pytest.mark.parametrize(
    ("x", "options", "note"),
    [
        (autoregressive(1, (300, 2)), {}, "unit root"),
        (autoregressive(0, (300, 2)) + np.arange(300)[:, None] / 200, {}, "have a trend"),
        (autoregressive(0, (60, 2)), {}, "short for max_lag=3"),
        (autoregressive(0.6, (300, 2)), {"method": "permutation"}, "Use method='shift'"),
    ],
)
def test_doubtful_series_get_a_note(x, options, note):
    assert note in " ".join(dg.cross_independence_test(x, 3, n_resamples=19, **options).notes)
    calm = dg.cross_independence_test(autoregressive(0, (300, 2)), 3, n_resamples=19, **options)
    assert note not in " ".join(calm.notes)


def test_errors_and_trimming():
    x = autoregressive(0, (40, 2))
    with pytest.raises(ValueError, match=r"too short for max_lag=5.*to 4 or less"):
        dg.cross_independence_test(x, 5)
    with pytest.raises(TypeError, match="column_stack"):
        dg.cross_independence_test(x[:, 0], x[:, 1])
    with pytest.raises(ValueError, match="at least 2 columns"):
        dg.cross_independence_test(x[:, 0], 1)
    trimmed = dg.cross_independence_test(np.r_[[[np.nan, 1]], x], 1, nan_policy="omit")
    assert (trimmed.pvalues, trimmed.n_dropped) == (dg.cross_independence_test(x, 1).pvalues, 1)


def is_pointed_here(x):
    return "cross_independence_test" in " ".join(
        dg.independence_test(x, max_order=2, n_resamples=1).notes
    )


def test_the_plain_test_points_here_when_two_columns_are_autocorrelated():
    x = autoregressive(0.5, (200, 3))
    assert is_pointed_here(x)
    assert not is_pointed_here(np.c_[x[:, 0], autoregressive(0, (200, 2), seed=1)])


@pytest.mark.parametrize(("d", "count"), [(2, 300), (60, 100)])
@pytest.mark.parametrize("share", [None, 0.03])
def test_it_does_so_for_under_one_independent_table_in_a_hundred(d, count, share):
    x = np.random.default_rng(d).random((count, 100, d))
    x = x if share is None else x.argsort(axis=1) < 100 * share
    assert sum(map(is_pointed_here, x)) <= count / 100


def test_the_note_on_neighbouring_lags_needs_lags():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 3)) + 2 * rng.normal(size=(200, 1))
    x = x[2:] + x[1:-1] + x[:-2]
    for max_lag in (0, 1):
        result = dg.cross_independence_test(x, max_lag, n_resamples=199, rng=0)
        assert len(result.significant_subsets) >= 3
        assert ("strongest lag" in str(result)) == bool(max_lag)


@pytest.mark.parametrize(
    ("n", "burst", "max_lag"), [(100, 3, 4), (40, 3, 2), (60, 5, 4), (100, 1, 4)]
)
def test_two_lone_bursts_hold_the_level_over_every_placement(n, burst, max_lag):
    a = 1.0 * (np.arange(n) < burst)
    results = [
        dg.cross_independence_test(np.c_[a, np.roll(a, k)], max_lag, rng=0) for k in range(n)
    ]
    pvalues = np.array([list(result.pvalues.values()) for result in results])
    for alpha in (0.001, 0.01, 0.05, 0.1):
        assert ((pvalues <= alpha).mean(axis=0) <= alpha).all()
    assert "too few stretches of time" in " ".join(str(results[1]).split())


def test_several_bursts_that_all_meet_are_evidence(engine):
    a = 1.0 * np.isin(np.arange(100), [3, 22, 37, 61, 90])
    result = dg.cross_independence_test({"a": a, "b": np.roll(a, 1)}, 4, statistic="M", rng=0)
    assert result.significant_subsets == ((("a", 0), ("b", 1)),)


def test_two_of_five_spikes_that_meet_are_weak_evidence(engine):
    # No other rotation makes two meet, though for one such pair in six some lag does.
    x = np.c_[
        np.isin(np.arange(100), [0, 10, 31, 45, 72]), np.isin(np.arange(100), [0, 10, 23, 42, 57])
    ]
    assert dg.cross_independence_test(x, 4, statistic="M", rng=0).pvalue > 0.005


def test_a_lone_burst_does_not_hide_the_link_between_other_series():
    a, noise = np.random.default_rng(0).normal(size=(2, 100))
    x = {"a": a, "b": np.roll(a, 1) + 0.3 * noise, "event": np.arange(100) == 50}
    assert dg.cross_independence_test(x, 4, statistic="M", rng=0).pvalue < 0.01


def test_the_engines_agree_where_rotations_repeat_a_statistic(monkeypatch):
    pytest.importorskip("numba")
    options = {"kernel": "normal", "max_order": 3, "n_resamples": 199, "rng": 0}
    for x in np.random.default_rng(0).normal(size=(5, 20, 3)):
        pvalues = []
        for engine in ("numpy", "numba"):
            monkeypatch.setenv("DEPENDOGRAM_ENGINE", engine)
            pvalues.append(dg.cross_independence_test(x, 1, **options).adjusted_pvalues)
        np.testing.assert_allclose(*pvalues, rtol=1e-6)
