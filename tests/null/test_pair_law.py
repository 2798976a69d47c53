"""The null of a wide untied table, against enumeration and full permutations."""

import pickle

import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dependogram as dg
from dependogram._null import pair_law
from dependogram._null.moments import computed_moments
from dependogram._null.replicates import Resampling
from dependogram._parallel.runner import Runner

RNG = np.random.default_rng(0)


def resampling(count):
    return Resampling(count, np.random.default_rng(1), Runner())


def test_the_tail_is_spearmans_exact_one_down_to_a_billionth():
    n = 12
    counts = np.zeros((2**n, 507))  # of Σ i π(i) so far, by the set of values used
    counts[0, 0] = 1
    for used in range(2**n - 1):
        for value in (v for v in range(n) if not used >> v & 1):
            step = used.bit_count() * value
            counts[used | 1 << value, step:] += counts[used, : 507 - step]
    values = n * ((np.arange(507) - 363) / 143) ** 2  # n ρ²
    wanted = np.unique(values[counts[-1] > 0]) * (1 - 1e-6)
    exact = (values >= wanted[:, None]) @ counts[-1] / counts[-1].sum()
    pair, _ = stages.plan(RNG.random((n, 2)), kernel="spearman")
    found = pair_law._estimate_tail(pair, 1e-9, resampling(1999))(wanted)
    assert exact.min() < 5e-9
    assert_allclose(found, exact, rtol=0.35)
    assert_allclose(found[exact > 0.01], exact[exact > 0.01], rtol=0.1)


def test_sums_have_the_skewness_that_triangles_give_them():
    plan, _ = stages.plan(RNG.random((8, 24)))
    moments = pair_law._estimate_moments(plan, 276, resampling(999))
    statistics = stages.permuted(plan, 6000)[:, :-1]
    found = {
        "evidence": (moments.sum_of_evidence(24), stages.combiner(plan).scale(statistics)),
        "statistics": (moments.sum_of_statistics(24, computed_moments(plan)), statistics),
    }
    for (mean, variance, third), terms in found.values():
        totals = terms.sum(axis=1)
        assert mean == pytest.approx(totals.mean(), abs=0.06 * totals.std())
        assert variance == pytest.approx(totals.var(), rel=0.06)
        assert third / variance**1.5 == pytest.approx(stats.skew(totals), abs=0.15)
        assert stats.skew(totals) > 0.5  # of which independent terms would have 0.15


def test_pvalues_agree_with_full_permutations_and_with_each_other():
    x = RNG.normal(size=(20, 70))
    x[:, 1] += 4 * x[:, 0]
    quick, full = (
        dg.independence_test(x, method=method, n_resamples=999, rng=0)
        for method in ("hybrid", "permutation")
    )
    assert "one pair" in quick.notes[-1]
    assert (quick.subsets, quick.significant_subsets) == (full.subsets, ((0, 1),))
    assert list(quick.pvalues) == list(full.pvalues)
    assert_allclose(list(quick.pvalues.values()), list(full.pvalues.values()), atol=0.05)
    assert_allclose(quick.subset_pvalues, full.subset_pvalues, atol=0.08)
    assert_allclose(quick.critical_values, full.critical_values, rtol=0.03)
    assert (quick.subset_pvalues <= quick.adjusted_pvalues).all()
    assert_array_equal(
        quick.subset_statistics > quick.critical_values, quick.adjusted_pvalues <= 0.05
    )


def test_a_seed_gives_one_answer(monkeypatch):
    pytest.importorskip("numba")
    x, found = RNG.normal(size=(15, 70)), []
    for engine, workers in (("numpy", 1), ("numba", 2)):
        monkeypatch.setenv("DEPENDOGRAM_ENGINE", engine)
        result = dg.independence_test(x, method="hybrid", n_resamples=299, rng=0, workers=workers)
        found.append((result.pvalues, result.subset_pvalues.tolist()))
    assert "one pair" in result.notes[-1]
    assert found[0] == found[1]


def test_a_few_columns_keep_the_adaptive_statistic_of_the_whole_table():
    plan, orders = stages.plan(RNG.random((30, 200)), kernel="adaptive")
    pair = pair_law._typical_columns(plan, 2)
    calculator = pickle.loads(pickle.dumps(pair.fastest(1)))
    assert calculator(orders[:, :2])[0, 0] == pytest.approx(plan.fastest(1)(orders)[0, 0])


@pytest.mark.parametrize(
    ("x", "options", "expected"),
    [
        (RNG.random((100, 300)), {}, True),
        (RNG.random((100, 300)).round(3), {}, True),
        (RNG.random((100, 300)).round(1), {}, False),
        (RNG.random((20, 70)), {}, False),
        (RNG.random((30, 70)), {"max_order": 3}, False),
    ],
)
def test_auto_takes_it_for_many_pairs_with_few_ties(x, options, expected):
    plan, _ = stages.plan(x, **options)
    assert stages.choose(plan, "auto", 1999).by_pair_law == expected
    assert not stages.choose(plan, "permutation", 1999).by_pair_law
