"""Confidence intervals, against a literal jackknife and known values."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter

import dependogram as dg
from dependogram._designs.covariates import conditional

quick = functools.partial(dg.independence_test, method="permutation", n_resamples=1, rng=0)


def normals(n, rho, seed=0, d=2):
    rng = np.random.default_rng(seed)
    return rho**0.5 * rng.normal(size=(n, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(n, d))


def test_a_correlation_has_the_literal_jackknife():
    x = normals(90, 0.8, seed=1)
    groups = np.random.default_rng(0).permutation(90) % 30
    z = np.arctanh([stats.spearmanr(x[groups != k]).statistic for k in range(30)])
    error = np.sqrt(29 / 30 * ((z - z.mean()) ** 2).sum())
    assert error > 88**-0.5
    expected = np.tanh(stats.t.interval(0.9, 29, np.arctanh(stats.spearmanr(x).statistic), error))
    assert_allclose(np.ravel(quick(x).confidence_interval(0.9, of="correlation")), expected, 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "adaptive"},
        {"groups": [[0], [1], [2, 3]]},
        {"given": np.arange(80) // 2},
        {"given": np.arange(80.0)},
        {"target": 3},
        {"direct": True},
    ],
)
def test_an_interval_holds_its_estimate_and_widens_with_the_level(options):
    result = quick(normals(80, 0.5, d=4).round(1), max_order=2, **options)
    for of, values in (
        ("strength", result.subset_strengths),
        ("correlation", result.subset_correlations),
    ):
        (low, high), (lower, higher) = (result.confidence_interval(p, of=of) for p in (0.8, 0.99))
        known = ~np.isnan(values)
        assert_array_equal(np.isnan(low), ~known)
        assert (np.diff([lower, low, values, high, higher], axis=0)[:, known] >= 0).all()
        assert (higher - lower > high - low)[known].all()


def test_the_rows_shown_have_the_same_limits_on_any_workers():
    pytest.importorskip("pandas")
    x = normals(60, 0.5, d=3)
    x[:5, 0] = np.nan
    result = quick(x, nan_policy="pairwise")
    with ThreadPoolExecutor(2) as pool:
        frame = quick(x, nan_policy="pairwise", workers=pool).to_frame(top=2, confidence_level=0.9)
    for of in "strength", "correlation":
        limits = np.array(result.confidence_interval(0.9, of=of))
        assert_allclose(frame[[f"{of}_low", f"{of}_high"]].T, limits[:, frame.index])
    assert np.isnan(limits[:, -1]).all()


def test_perfect_agreement_in_a_few_rare_rows_proves_little():
    rare = 1.0 * (np.arange(60) < 5)
    low, high = quick({"a": rare, "b": rare.copy()}).confidence_interval(of="correlation")
    assert 0 < low < 0.75
    assert high == 1


def test_the_noise_of_a_fit_is_allowed_for():
    hits = 0
    for seed in range(10):
        z = np.random.default_rng([seed, 1]).normal(size=(50, 5))
        x = normals(50, 0.95, seed) + z[:, :2] + z[:, 2:4] ** 2 / 2
        hits += quick(x, given=z).confidence_interval(of="correlation")[1][0] >= 0.945
    assert hits >= 7


def test_the_noise_of_removing_a_season_is_allowed_for():
    month, hits = np.arange(60) % 12, 0
    for seed in range(10):
        x = normals(60, 0.98, seed) + month[:, None]
        result = dg.cross_independence_test(x, 0, given={"month": month}, n_resamples=1, rng=0)
        hits += result.confidence_interval(of="correlation")[1][0] >= 0.978
    assert hits >= 9


def test_memory_widens_an_interval_and_too_much_is_refused():
    noise = normals(400, 0.0)
    white, red = (
        dg.cross_independence_test(x, 0, n_resamples=19, rng=0).confidence_interval(
            of="correlation"
        )
        for x in (noise, lfilter([1], [1, -0.8], noise, axis=0))
    )
    assert np.ptp(red) > 1.5 * np.ptp(white)
    walks = dg.cross_independence_test(noise.cumsum(axis=0), 0, n_resamples=19, rng=0)
    with pytest.raises(ValueError, match="remember their past"):
        walks.confidence_interval()


def test_refusals_give_the_reason():
    with pytest.raises(ValueError, match="fewer than 30 rows"):
        quick(normals(20, 0.5)).confidence_interval()
    a, b = normals(40, 0.5).T
    with pytest.raises(ValueError, match="its own past"):
        dg.serial_independence_test(a, 1, n_resamples=19).confidence_interval()
    result = quick({"a": a, "b": b, "rare": np.arange(40) < 2}, max_order=2)
    with pytest.warns(dg.AccuracyWarning, match=r"\(a, rare\), \(b, rare\): a variable differs"):
        assert np.isnan(result.confidence_interval()[0]).tolist() == [False, True, True]
    with pytest.raises(ValueError, match="confidence_level"):
        result.confidence_interval(95)
    with pytest.raises(ValueError, match="'strength'"):
        result.confidence_interval(of="size")


def test_effects_fit_each_part_once(monkeypatch):
    x = normals(100, 0.5, d=5)
    x[range(5), range(5)] = np.nan
    result = quick(x, given=np.arange(100.0), nan_policy="pairwise", max_order=2)
    fits, fit = [], conditional.condition
    monkeypatch.setattr(conditional, "condition", lambda *args: fits.append(1) or fit(*args))
    assert result._display.effects.has_quick_strengths(np.arange(10))
    assert len(fits) == 1
    assert np.isfinite([result.subset_correlations, result.subset_strengths]).all()
    assert len(fits) == 11
