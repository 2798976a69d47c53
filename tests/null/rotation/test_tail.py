"""The rotations' statistics, Bartlett's formula, and the p-values beyond every rotation."""

import tracemalloc

import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose
from scipy import linalg, signal, stats

import dependogram as dg
from dependogram._algorithms.calculator import WantedStatistics
from dependogram._designs.series.lags import lags_of
from dependogram._designs.table import rank_table
from dependogram._input.table import read_table
from dependogram._kernels import kernel_named
from dependogram._null.rotation.replicates import _rotated
from dependogram._null.rotation.series_set import series_sets
from dependogram._parallel.runner import Runner


def autoregressive(phi, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=(shape[0] + 100, *shape[1:]))
    return signal.lfilter([1], [1, -phi], noise, axis=0)[100:]


def whole_set(x, max_lag, kernel="normal"):
    """Return the set of all the series, and the statistics of its subsets."""
    d, table = x.shape[1], read_table(x, gaps="pairwise")
    ranked = rank_table(table, [[j] for j in range(d)], Runner())
    design = lags_of(ranked, kernel_named(kernel, "midrank"), max_lag)
    orders, subsets = design.wrapped(ranked.orders), design.subsets(d)
    series_set = series_sets(design, orders, subsets)[-1]
    row = stages.parts(WantedStatistics(design, subsets, False), orders).statistics()
    return series_set, row[series_set.positions]


@pytest.mark.parametrize(
    ("kernel", "is_tied", "d", "has_gaps", "tolerance"),
    [
        ("cvm", False, 2, False, 0.02),
        ("cvm", False, 3, False, 0.03),
        ("cvm", True, 2, False, 1e-9),
        ("savage", False, 2, False, 1e-9),
        ("adaptive", False, 2, False, 1e-9),
        ("cvm", False, 2, True, 0.1),
        ("cvm", False, 3, True, 0.15),
    ],
)
def test_quick_rotations_are_the_statistics_of_rotated_series(
    kernel, is_tied, d, has_gaps, tolerance
):
    x = autoregressive(0.3 if has_gaps else 0.8, (701, d))
    x = x.round() if is_tied else x
    x[:7, 1] = np.nan if has_gaps else x[:7, 1]
    offsets = np.random.default_rng(0).integers(701, size=(500 if d == 2 else 2, d))
    quick = _rotated(*whole_set(x, 1, kernel), offsets, 500)[0]
    for offset, statistics in zip(offsets[:2], quick, strict=False):
        moved = np.column_stack([np.roll(x[:, j], -offset[j]) for j in range(d)])
        exact = whole_set(moved, 1, kernel)[1]
        assert_allclose(statistics, exact, rtol=tolerance, atol=tolerance * exact.mean() / 10)


@pytest.mark.parametrize("phis", [(0.8, 0.6), (-0.7, -0.7), (0.8, 0.8, 0.8)])
def test_bartletts_variance_for_autoregressions(phis):
    x = np.column_stack([autoregressive(phi, (20_000,), seed) for seed, phi in enumerate(phis)])
    product = np.prod(phis)
    inflation = whole_set(x, 0)[0].memory.inflation
    assert inflation == pytest.approx((1 + product) / (1 - product), rel=0.08)


def test_a_perfect_link_adds_only_a_quarter_to_the_variance():
    x = autoregressive(0.8, (20_000, 1))
    inflation = whole_set(np.c_[x, x], 0)[0].memory.inflation
    assert inflation == pytest.approx(1.25 * 1.64 / 0.36, rel=0.08)


@pytest.mark.parametrize("phi", [0.9, -0.6])
def test_the_lags_that_move_as_one_are_the_largest_eigenvalue(phi):
    distances = np.arange(11)
    correlations = phi**distances * (1 + distances * (1 - phi**2) / (1 + phi**2))
    eigenvalue = whole_set(autoregressive(phi, (20_000, 2)), 0)[0].memory.lags_as_one(5)
    assert eigenvalue == pytest.approx(linalg.eigvalsh(linalg.toeplitz(correlations))[-1], rel=0.08)


def test_shared_gaps_have_a_larger_variance_when_they_are_lined_up():
    x = autoregressive(0.8, (20_000, 2))
    x[np.random.default_rng(1).random(len(x)) < 0.5] = np.nan
    series_set = whole_set(x, 0)[0]
    n_rows, inflation = series_set.memory.with_gaps(series_set.series, np.array([[0], [777]]))
    present = ~np.isnan(x[:, 0])
    assert n_rows.tolist() == [present.sum(), (present & np.roll(present, -777)).sum()]
    assert_allclose(inflation, 1 + np.array([0.5, 0.25]) * 2 * 0.64 / 0.36, rtol=0.1)


def test_persistent_series_do_not_hide_the_link_between_two_others():
    # Without the allowance for autocorrelation, their rotations would top the link's statistic.
    a, noise = np.random.default_rng(0).normal(size=(2, 400))
    x = np.c_[a, 0.3 * a + noise, autoregressive(0.9, (400, 2), seed=1)]
    assert dg.cross_independence_test(x, 1, rng=0).significant_subsets == (((0, 0), (1, 0)),)


@pytest.mark.parametrize(("phi", "weight"), [(0, 0.1), (0.8, 0.22)])
def test_the_tail_is_near_the_normal_one_for_the_effective_number_of_rows(phi, weight):
    a, noise = autoregressive(phi, (2000, 2), seed=2).T
    result = dg.cross_independence_test(np.c_[a, weight * a + noise], 0, kernel="normal")
    normal = stats.chi2.logsf(result.subset_statistics[0] * (1 - phi**2) / (1 + phi**2), 1)
    assert result.pvalue < 1 / 2000
    assert np.log(result.pvalue) == pytest.approx(normal, rel=0.3)


@pytest.mark.parametrize(("n", "d"), [(100, 2), (20, 3)])
def test_once_every_rotation_is_used_nothing_depends_on_n_resamples(n, d):
    x = autoregressive(0.3, (n, d)) + 2 * autoregressive(0.3, (n, 1), seed=1)
    first, second = (dg.cross_independence_test(x, 1, n_resamples=k, rng=k) for k in (399, 99_999))
    assert first.n_resamples == n ** (d - 1) - 1
    assert first.pvalue < 3 / n
    assert str(first) == str(second)
    assert first.pvalues == second.pvalues


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "adaptive"])
def test_a_lone_burst_gets_the_chance_that_it_meets_another(kernel):
    a = 1.0 * (np.arange(60) < 3)
    result = dg.cross_independence_test(np.c_[a, np.roll(a, 1)], 2, alpha=0.01, kernel=kernel)
    assert result.pvalues["M"] == pytest.approx(5 / 60, rel=0.02)
    assert result.statistics["M"] <= 1
    notes = " ".join(result.notes)
    assert "too few stretches of time" in notes
    assert "n_resamples" not in notes


def test_a_lone_burst_in_three_series_gets_the_chance_that_all_meet():
    x = np.tile(1.0 * (np.arange(40) < 2), (3, 1)).T
    result = dg.cross_independence_test(x, 0, max_order=3, kernel="spearman")
    assert result.adjusted_pvalues[:3].min() >= 0.999 / 40
    assert result.adjusted_pvalues[3] >= 0.999 / 40**2


def test_bursts_that_meet_in_noise_give_no_tiny_pvalue():
    x = np.random.default_rng(0).normal(size=(20, 300, 2))
    x[:, 100:115] += 4
    # They meet about one time in twenty, so a tenth of these could be below 0.005.
    pvalues = [dg.cross_independence_test(pair, 5, kernel="normal").pvalue for pair in x]
    assert np.median(pvalues) > 0.005
    assert min(pvalues) > 1e-4


def test_a_burst_is_no_link_beside_a_real_one():
    a, noise = np.random.default_rng(0).normal(size=(2, 200))
    burst = 1.0 * (abs(np.arange(200) - 50) < 3)
    data = {"a": a, "b": a + 0.5 * noise, "c": burst, "d": burst}
    result = dg.cross_independence_test(data, 2, alpha=0.01, rng=0)
    assert result.significant_subsets == ((("a", 0), ("b", 0)),)
    assert (result.subset_statistics > result.critical_values).sum() == 1
    assert any(note.startswith("Series 'c' and series 'd' line up") for note in result.notes)


def test_memory_does_not_hold_a_long_array_for_every_pair():
    x = np.random.default_rng(0).random((4000, 40))
    design = lags_of(
        ranked := rank_table(read_table(x), [[j] for j in range(40)], Runner()),
        kernel_named("spearman", "midrank"),
        0,
    )
    tracemalloc.start()
    sets = series_sets(design, ranked.orders, design.subsets(2))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept / len(sets) < x[:, 0].nbytes / 8
