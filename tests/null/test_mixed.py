"""A slow null is shortened: pairs that have the rows take limit laws, and replicates are fewer."""

import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose, assert_array_equal

import dependogram as dg
from dependogram._null import choice, coupled
from dependogram._null.coupled import coupled_permutations
from dependogram._null.parts import Selection


@pytest.fixture
def always_slow(monkeypatch):
    for name in ("_CHEAP", "_LONG"):
        monkeypatch.setattr(choice, name, 0)


def survey(n=1200, gaps=0.0, seed=0):
    """Four continuous columns, of which the first two are linked, and two rare answers."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=(n, 4)), rng.random((n, 2)) < 0.01])
    x[:, 1] += 0.3 * x[:, 0]
    return np.where(rng.random(x.shape) < gaps, np.nan, x)


@pytest.mark.usefixtures("always_slow")
@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        (0, {"max_order": 2}),
        (0, {"statistic": {2: 1, (4, 5): 3}, "max_order": 3, "kernel": "spearman"}),
        (0, {"statistic": {3: 1}, "max_order": 3, "kernel": "spearman"}),
        (0, {"kernel": "adaptive", "max_order": 2}),
        (0, {"given": np.arange(1200) % 3, "max_order": 2}),
        (0.03, {"given": np.arange(1200), "max_order": 2}),
        (0.03, {"max_order": 2}),
    ],
)
def test_the_pvalues_are_those_of_permutation_but_have_no_floor(gaps, options):
    x, options = survey(gaps=gaps), options | {"nan_policy": "pairwise", "rng": 0}
    independent = np.column_stack([x[::-1, 0], x[:, 1:]])
    mixed, exact = (
        dg.independence_test(independent, method=method, n_resamples=599, **options)
        for method in ("auto", "permutation")
    )
    assert mixed.method == "hybrid"
    assert any("pairs have the rows" in note for note in mixed.notes)
    assert_allclose(mixed.subset_statistics, exact.subset_statistics, 1e-9, 1e-14)
    assert_allclose(mixed.subset_pvalues, exact.subset_pvalues, atol=0.1)
    sums = [name for name in exact.pvalues if name[0] != "M"]
    assert_allclose(*([r.pvalues[name] for name in sums] for r in (mixed, exact)), atol=0.1)
    linked = dg.independence_test(x, n_resamples=599, **options)
    assert linked.adjusted_pvalues[0] < 1e-9
    assert linked.pvalues["M"] == linked.adjusted_pvalues.min()
    assert_array_equal(
        linked.subset_statistics > linked.critical_values, linked.adjusted_pvalues <= 0.05
    )


@pytest.mark.usefixtures("always_slow")
def test_b_and_the_larger_subsets_are_resampled():
    result = dg.independence_test(survey(300)[:, 1:], n_resamples=499, rng=0)
    assert list(result.pvalues) == ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
    counts = 500 * np.append(result.subset_pvalues[10:], result.pvalues["B"])
    assert_allclose(counts, counts.round())


@pytest.mark.usefixtures("always_slow")
@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_a_single_strong_pair_of_rare_columns_is_still_found(monkeypatch, alpha):
    """Only that pair lacks the rows. Resampled alone, it could reach no level that counts."""
    monkeypatch.setattr(choice, "_SHORTENED", 0)
    x = np.random.default_rng(0).normal(size=(1500, 25))
    x[:, :2] = (x[:, :1] > 1.6) & (np.arange(1500)[:, None] % [7, 9] > 0)
    result = dg.independence_test(x, alpha=alpha, rng=0)
    assert result.method == "hybrid"
    assert result.significant_subsets[0] == (0, 1)
    assert result.subset_pvalues[0] <= alpha / len(result.subsets)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, 199), ({"alpha": 0.01}, 999), ({"alpha": 0.001}, 1999), ({"n_resamples": 700}, 700)],
)
def test_the_number_of_resamples(monkeypatch, options, expected):
    x = np.random.default_rng(0).random((30, 4))
    assert dg.independence_test(x).n_resamples == 1999
    for name in ("_LONG", "_SHORTENED"):
        monkeypatch.setattr(choice, name, 0)
    result = dg.independence_test(x, **options)
    assert result.n_resamples == expected
    assert ("To save time" in str(result)) == (expected in (199, 999))


def test_few_replicates_pool_enough_for_a_single_strong_pair():
    x = np.random.default_rng(0).random((40, 8))
    x[:, 1] = x[:, 0]
    result = dg.independence_test(x, n_resamples=199, rng=0)
    assert result.subset_pvalues[0] <= 0.025 / len(result.subsets)


def test_counting_gives_the_ranks_that_sorting_does(monkeypatch):
    pytest.importorskip("numba")
    parts = stages.parts(*stages.plan(survey(80, 0.1)[:, :4]))
    drawn = []
    for engine in ("numpy", "numba"):
        monkeypatch.setenv("DEPENDOGRAM_ENGINE", engine)
        resampling = stages.resampling(20)
        drawn.append(coupled_permutations(Selection.of(parts), resampling)(resampling.rng, 20))
    assert_allclose(*drawn, 1e-9)
    rng = np.random.default_rng(0)
    keys, cells, strata = (
        rng.random((3, 2, 30)),
        np.tile(np.arange(5, 25), (2, 1)),
        np.arange(20) % 3,
    )
    arguments = np.array([1, 0]), cells, strata.astype(np.int32)
    assert_array_equal(
        coupled._ranks_by_counting(keys)(*arguments), coupled._ranks(keys, *arguments)
    )


def test_gaps_and_a_covariate_leave_a_large_table_its_pairs():
    """Fitting the rows of each of the 1,013 subsets would take minutes."""
    rng = np.random.default_rng(0)
    x = np.where(rng.random((2000, 10)) < 0.05, np.nan, rng.random((2000, 10)))
    result = dg.independence_test(x, given=rng.random(2000), nan_policy="pairwise")
    assert len(result.subsets) == 45
    assert any("only the pairs are tested" in note for note in result.notes)
