"""The hybrid null and the truncated statistics, against exact permutations and exact statistics."""

import dataclasses
import pickle

import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose
from scipy import stats

import dependogram as dg
from dependogram._null import truncation
from dependogram._null.hybrid.contingency import coarse_bins
from dependogram._null.hybrid.replicates import HybridScheme
from dependogram._null.moments import computed_moments
from dependogram._null.parts import Selection
from dependogram._null.stages import replicator_and_combiner
from dependogram._parallel.runner import Runner

RNG = np.random.default_rng(0)


def zeros(n, d, share=0.9):
    return RNG.random((n, d)) * (RNG.random((n, d)) > share)


def with_gaps(x):
    return np.where(RNG.random(x.shape) < 0.1, np.nan, x)


def replicator_of(plan, scheme):
    return scheme.replicator(Selection.of(stages.parts(plan)), stages.resampling(1))


def assert_same_law(plan, hybrid, count=3000):
    """Compare the upper tails of every statistic, and of the combinations of them."""
    rng = np.random.default_rng(1)
    replicator = pickle.loads(pickle.dumps(replicator_of(plan, hybrid)))
    size, combiner = replicator.block_size, stages.combiner(plan)
    drawn = np.concatenate([replicator(rng, size) for _ in range(count // size)])
    # Rounding keeps equal values of a discrete statistic equal.
    samples = [
        np.float32(np.column_stack([s[:, :-1], combiner(s)]))
        for s in (drawn, stages.permuted(plan, count))
    ]
    for reference, other in (samples, samples[::-1]):
        for level in (0.05, 0.01):
            # If the laws are equal, the count beyond the k-th largest is beta-binomial.
            k = round(level * len(reference))
            most = stats.betabinom.ppf(
                1 - 0.001 / other.shape[1], len(other), k, len(reference) + 1 - k
            )
            assert (other > np.sort(reference, axis=0)[-k]).sum(axis=0).max() <= most


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (RNG.random((100, 7)), {}),
        (zeros(200, 4, 0.8), {"ties": "multilinear"}),
        (RNG.poisson(1, (150, 4)), {"nominal": [0, 1]}),
        (RNG.random((120, 5)), {"groups": [[0, 1], [2, 3], [4]]}),
        (RNG.random((200, 1)), {"max_lag": 4}),
    ],
    ids=["untied", "zeros", "nominal", "groups", "serial"],
)
def test_replicates_have_the_law_of_permutations(x, options):
    plan, _ = stages.plan(1.0 * x, **options)
    assert_same_law(plan, HybridScheme.of(plan, 1))


def test_replicates_have_the_exact_skewness():
    """Nominal columns have many equal eigenvalues, so the remainder is most of the statistic."""
    plan, _ = stages.plan(1.0 * RNG.integers(0, 4, (100, 2)), nominal=[0, 1])
    moments = computed_moments(plan)
    replicator = replicator_of(plan, HybridScheme.of(plan, 1))
    drawn = np.concatenate([replicator(RNG, 50)[:, 0] for _ in range(100)])
    assert drawn.std() == pytest.approx(moments.sd[0], rel=0.05)
    assert stats.skew(drawn) == pytest.approx(moments.skewness[0], abs=0.2)


def test_pairs_with_a_sparse_column_keep_their_few_values():
    x = np.column_stack([RNG.integers(0, 3, (200, 2)), np.zeros((200, 2))])
    x[0, 2], x[:3, 3] = 1, [-1, 1, 2]
    plan, _ = stages.plan(x, max_order=2)
    assert_same_law(plan, HybridScheme.of(plan, 1))


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (1.0 * (RNG.random((400, 4)) < 0.1), {}),
        (np.column_stack([zeros(600, 2, 0.7), RNG.integers(0, 3, 600)]), {}),
        (
            np.column_stack([RNG.random((500, 2)) < 0.2, RNG.integers(0, 3, (500, 2))]),
            {"max_order": 2},
        ),
    ],
    ids=["binary", "mixed", "pairs"],
)
def test_tables_of_counts_have_that_law_too(x, options):
    plan, _ = stages.plan(1.0 * x, **options)
    assert_same_law(
        plan, dataclasses.replace(HybridScheme.of(plan, 1), bins=coarse_bins(plan)), 2000
    )


def test_t_over_many_subsets_is_unbiased_or_is_left_to_permutation():
    plan, _ = stages.plan(RNG.random((100, 50)))
    chosen = stages.choose(plan, "hybrid", 1999)
    replicator, combiner = replicator_and_combiner(chosen, stages.resampling(1999))
    drawn = np.concatenate([replicator(RNG, 5) for _ in range(120)])
    column = [c.name for c in plan.combinations].index("T")
    hybrid, exact = (combiner(s)[:, column] for s in (drawn, stages.permuted(plan, 600)))
    assert abs(hybrid.mean() - exact.mean()) < 0.18 * exact.std()
    wide, _ = stages.plan(zeros(150, 300, 0.5))
    assert stages.choose(wide, "auto", 1999).method == "permutation"
    assert "needs 530 rows" in stages.choose(wide, "hybrid", 1999).notes[0]


def test_a_sum_of_many_replicates_has_the_exact_mean():
    plan, _ = stages.plan(zeros(100, 30, 0.8))
    moments = computed_moments(plan)
    replicator = replicator_of(plan, HybridScheme.of(plan, 1))
    sums = np.concatenate([replicator(RNG, 5)[:, :-1].sum(axis=1) for _ in range(400)])
    assert abs(sums.mean() - moments.mean.sum()) < 3.5 * sums.std() / len(sums) ** 0.5


def test_a_long_tail_is_not_pooled():
    assert coarse_bins(stages.plan(RNG.random((5000, 2)), kernel="savage")[0]) is None


def test_a_seed_gives_one_answer(monkeypatch):
    pytest.importorskip("numba")
    x, found = zeros(150, 4, 0.5), []
    for engine, workers in (("numpy", 1), ("numba", 2)):
        monkeypatch.setenv("DEPENDOGRAM_ENGINE", engine)
        result = dg.independence_test(x, method="hybrid", n_resamples=299, rng=0, workers=workers)
        found.append((result.method, result.pvalues, result.subset_pvalues.tolist()))
    assert found[0] == found[1]
    assert found[0][0] == "hybrid"
    assert list(found[0][1]) == list(dg.independence_test(x, n_resamples=19).pvalues)


@pytest.mark.parametrize(
    ("x", "options", "method", "truncated"),
    [
        (RNG.random((200, 10)), {}, "permutation", False),
        (RNG.random((5000, 9)), {}, "hybrid", False),
        (RNG.random((20_000, 10)), {}, "asymptotic", False),
        (RNG.random((20_000, 1)), {"max_lag": 9}, "hybrid", False),
        (RNG.random((1000, 7)), {"max_lag": 20}, "hybrid", False),
        (RNG.random((150_000, 6)), {}, "asymptotic", True),
        (zeros(150_000, 6), {}, "hybrid", True),
        (RNG.random((60_000, 4)), {"groups": [[0, 1], [2, 3]]}, "asymptotic", True),
    ],
)
def test_auto_avoids_the_cliffs(x, options, method, truncated):
    chosen = stages.choose(stages.plan(x, **options)[0], "auto", 1999)
    assert (chosen.method, chosen.parts.single.truncated is not None) == (method, truncated)


@pytest.fixture
def _always_truncate(monkeypatch):
    for limit in ("_AFFORDABLE", "_WORTHWHILE", "_LARGE_GROUP"):
        monkeypatch.setattr(truncation, limit, 0)


@pytest.mark.usefixtures("_always_truncate")
@pytest.mark.parametrize(
    ("x", "options"),
    [
        (RNG.random((800, 5)), {}),
        (RNG.normal(size=(800, 5)) + RNG.normal(size=(800, 1)), {}),
        (RNG.poisson(1, (800, 5)).cumsum(axis=1), {"ties": "multilinear"}),
        (with_gaps(zeros(800, 4, 0.5)), {"nan_policy": "pairwise"}),
        (RNG.normal(size=(800, 4)).cumsum(axis=1), {"groups": [[0, 2], [1, 3]]}),
        (RNG.random(800), {"max_lag": 4}),
    ],
    ids=["independent", "correlated", "counts", "gaps", "groups", "serial"],
)
def test_truncated_statistics_are_near_the_exact_ones(engine, x, options):
    test = dg.serial_independence_test if "max_lag" in options else dg.independence_test
    exact, cut = (
        test(x, method=m, n_resamples=19, rng=0, **options) for m in ("permutation", "hybrid")
    )
    assert (cut.subsets, list(cut.pvalues)) == (exact.subsets, list(exact.pvalues))
    assert ["leading terms" in str(result) for result in (exact, cut)] == [False, True]
    shape = {key: value for key, value in options.items() if key != "nan_policy"}
    sd = computed_moments(stages.plan(np.nan_to_num(1.0 * x.reshape(800, -1)), **shape)[0]).sd
    errors = np.abs(cut.subset_statistics - exact.subset_statistics)
    assert (errors <= np.maximum(0.05 * exact.subset_statistics, 0.2 * sd)).all()
    assert cut.statistics.get("B", 0) == pytest.approx(exact.statistics.get("B", 0), rel=0.05)
    if "groups" not in options:
        pairs = [len(subset) == 2 for subset in cut.subsets]
        assert_allclose(cut.subset_statistics[pairs], exact.subset_statistics[pairs], rtol=1e-9)


def test_a_long_table_gets_the_mean_of_the_diagonal_that_is_cut():
    x = np.random.default_rng(3).random((50_000, 3))
    plan, orders = stages.plan(x)
    cut = truncation.truncate(plan, Runner(), numba=False)[1]
    assert not cut.expansion._diagonal_varies
    exact = dg.cvm_statistics(x).subset_statistics[3]
    assert cut(orders)[0, 3] == pytest.approx(exact, abs=0.1 * computed_moments(plan).sd[3])


def test_truncated_statistics_get_moments_of_their_own():
    """Most of the variance of columns of many levels is cut."""
    plan, _ = stages.plan(1.0 * RNG.integers(0, 14, (300, 3)), nominal=range(3))
    plan, truncated = truncation.truncate(plan, Runner(), numba=False)
    statistics = truncated(plan.design.shuffled(np.random.default_rng(0), 1000))
    moments = computed_moments(plan, truncated)
    assert "see as little as" in truncation.truncation_note(
        truncation.variance_kept(truncated), "permutation", has_exact_pairs=True
    )
    assert moments.sd[3] < 0.7 * computed_moments(plan).sd[3]
    assert_allclose(statistics[:, :-1].std(axis=0), moments.sd, rtol=0.1)
    assert_allclose(statistics[:, :-1].mean(axis=0), moments.mean, rtol=0.02)


def test_many_lags_of_a_long_series_hold_no_copy_for_each(monkeypatch):
    tracemalloc = pytest.importorskip("tracemalloc")
    x = RNG.random(20_000)
    plan, orders = stages.plan(x[:, None], max_lag=365)
    algorithm = plan.best(1, numba=False)
    tracemalloc.start()
    algorithm.run(algorithm.prepare(orders), range(3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 366 * x.nbytes / 4


@pytest.mark.parametrize(("n", "is_same"), [(120, False), (300, True)])
def test_t_has_the_scores_of_the_permutation_test_once_rows_are_ample(n, is_same):
    x = RNG.random((n, 7))
    hybrid, exact = (
        dg.independence_test(x, method=method, n_resamples=19).statistic
        for method in ("hybrid", "permutation")
    )
    assert (hybrid == pytest.approx(exact)) == is_same
