"""Nominal levels are weighted as in Pearson's chi-square; their names and order do not matter."""

import contextlib
from unittest import mock

import literal
import numpy as np
import pytest
import stages
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dependogram as dg
from dependogram._algorithms.features.expansion import Depth
from dependogram._input.table import read_table
from dependogram._null.truncation import truncate
from dependogram._parallel.runner import Runner

RNG = np.random.default_rng(0)
QUICK = {"n_resamples": 19, "rng": 0}


def words(codes):
    return np.char.add("level ", np.asarray(codes).astype(str))


def chi_square(a, b):
    return stats.chi2_contingency(stats.contingency.crosstab(a, b).count, correction=False)[0]


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
def test_two_nominal_columns_give_a_multiple_of_chi_square(ties):
    a, b = RNG.choice(4, 300, p=[0.6, 0.25, 0.1, 0.05]), RNG.choice(3, 300, p=[0.7, 0.2, 0.1])
    ratios = []
    for _ in range(3):
        b = RNG.permutation(b)
        result = dg.cvm_statistics({"a": words(a), "b": words(b)}, ties=ties)
        ratios.append(result.subset_statistics[0] / chi_square(a, b))
    assert_allclose(ratios, ratios[0], rtol=1e-9)


def test_a_link_through_a_rare_level_is_found():
    a, b = RNG.choice(list("abcd"), (2, 2000))
    a[:20] = b[:20] = "z"
    assert dg.independence_test({"a": a, "b": b}, rng=0).pvalue < 0.001


@pytest.mark.parametrize("kernel", ["cvm", "spearman"])
def test_the_first_feature_is_the_rare_levels_and_the_features_add_up_to_the_kernel(kernel):
    x = np.column_stack([np.repeat([0.0, 1, 2, 3], [200, 100, 94, 6]), np.arange(400)])
    source = stages.sample(x, kernel, nominal=[0]).design.sources[0]
    values, rows = source.features.values(), np.arange(400)
    centred = literal.centre(source.entries(rows[:, None], rows))
    assert_allclose(values.T @ values, centred, atol=1e-10)
    assert abs(np.corrcoef(values[0], x[:, 0] == 3)[0, 1]) > 0.99


@pytest.mark.parametrize("kernel", ["spearman", "adaptive"])
def test_fifty_equal_levels_are_all_seen(kernel):
    for level in (0, 49):
        codes = np.arange(1000) % 50
        x = {"a": words(codes), "b": words(np.where(codes == level, 49, RNG.integers(0, 49, 1000)))}
        result = dg.independence_test(x, kernel=kernel, **QUICK)
        assert result.subset_pvalues[0] <= 0.05
        assert not any("pools" in note or "combinations" in note for note in result.notes)


@pytest.mark.parametrize("kernel", ["cvm", "normal", "adaptive"])
def test_pooled_levels_are_noted(kernel):
    x = {"site": words(np.arange(400) % 100), "y": RNG.random(400)}
    notes = " ".join(dg.independence_test(x, kernel=kernel, **QUICK).notes)
    expected = "'site' has 100 levels. This kernel tells apart the 63 most frequent, chosen by lot"
    assert (expected in notes and "other 37 (148 rows)" in notes) == (kernel != "cvm")


def test_combinations_that_the_adaptive_kernel_leaves_out_are_noted():
    x = dict(enumerate(words(RNG.integers(0, 20, (3, 200)))))
    for max_order in (2, 3):
        result = dg.independence_test(x, kernel="adaptive", max_order=max_order, **QUICK)
        assert any("combinations of levels" in note for note in result.notes) == (max_order == 3)


def test_levels_of_a_few_rows_keep_a_score_kernel_from_the_hybrid_null():
    codes = np.append(np.arange(1997) % 6, [6, 7, 8])
    for n, expected in (1997, "hybrid"), (2000, "permutation"):
        x = np.tile(1.0 * codes[:n, None], 30)
        plan = stages.plan(x, 2, kernel="spearman", nominal=range(30))[0]
        with mock.patch("dependogram._null.choice._takes_limit", return_value=False):
            assert stages.choose(plan, "auto", 4999).method == expected
        forced = stages.choose(plan, "hybrid", 19)
        assert any("levels of a few rows" in note for note in forced.notes) == (n == 2000)


def test_the_lot_does_not_favour_levels_that_look_alike():
    """Pairs of rows have three patterns of a binary column, so most levels have twins."""
    pvalues = []
    for _ in range(200):
        y = np.sort(RNG.random(400) < 0.5)
        x = {"pair": words(RNG.permutation(400) // 2), "y": y}
        agrees = np.bincount(read_table(x, nominal=True).columns[0], y) != 1
        pvalues.append(stats.hypergeom.sf(agrees[:63].sum() - 1, 200, agrees.sum(), 63))
    assert 0.48 < np.mean(pvalues) < 0.64  # 0.56, since the law is discrete
    assert np.mean(np.array(pvalues) <= 0.05) < 0.09


def test_a_truncated_b_sees_more_combinations_of_levels_than_it_has_terms():
    x = 1.0 * RNG.integers(0, 11, (500, 3))
    x[:, 1] = x[:, 0]
    plan, orders = stages.plan(x, nominal=range(3))
    truncated = truncate(plan, Runner(), numba=False)[1](orders)[0, -1]
    assert truncated > plan.fastest(1)(orders)[0, -1] / 2


@st.composite
def tables_with_equal_levels(draw):
    """Two or three columns, the first nominal with levels that are equally frequent or nearly."""
    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from([48, 120]))
    columns = [rng.permutation(n) % draw(st.sampled_from([4, 6, 7, 12]))]
    for _ in range(draw(st.integers(1, 2))):
        columns.append(rng.permutation(n) % draw(st.sampled_from([2, 6, n])))
    nominal = [0, *(j for j, c in enumerate(columns) if j and c.max() < 6 and draw(st.booleans()))]
    x = np.array(columns, dtype=float).T
    groups = [[0, 1], [2]] if len(columns) == 3 and draw(st.booleans()) else None
    shuffled = rng.permutation(x)
    for j in nominal:
        shuffled[:, j] = rng.permutation(12)[shuffled[:, j].astype(int)]
    return x, shuffled, nominal, groups


@contextlib.contextmanager
def tight_limits():
    """Make small tables reach every limit at which levels or terms are left out."""
    limits = {
        "_kernels.nominal.MAX_LEVELS": 4,
        "_kernels.finite._NYSTROM_LANDMARKS": 8,
        "_algorithms.features.components.MAX_LEVELS": 2,
        "_algorithms.features.components._MAX_COMPONENTS": 4,
        "_null.truncation.TRUNCATED": Depth((33,), (3,), 10),
        "_null.truncation._LARGE_GROUP": 0,
    }
    with contextlib.ExitStack() as stack:
        for name, value in limits.items():
            stack.enter_context(mock.patch(f"dependogram.{name}", value))
        stack.enter_context(mock.patch.dict("dependogram._kernels.base._known_invariants"))
        yield


@settings(max_examples=40)
@given(
    tables_with_equal_levels(),
    st.sampled_from(["cvm", "spearman", "adaptive"]),
    st.sampled_from(["midrank", "multilinear"]),
    st.sampled_from(["permutation", "hybrid"]),
)
def test_no_result_depends_on_the_order_of_rows_or_the_names_of_levels(
    tables, kernel, ties, method
):
    *copies, nominal, groups = tables
    options = {"kernel": kernel, "ties": ties, "method": method, "groups": groups, **QUICK}
    with tight_limits():
        first, second = (
            dg.independence_test(stages.with_nominal(x, nominal), **options) for x in copies
        )
    assert_allclose(first.subset_statistics, second.subset_statistics, rtol=1e-8, atol=1e-12)
    assert first.pvalues == second.pvalues


@given(tables_with_equal_levels())
def test_nor_does_a_truncated_statistic(tables):
    *copies, nominal, groups = tables
    with tight_limits():
        plans = [stages.plan(x, nominal=nominal, groups=groups) for x in copies]
        first, second = (truncate(plan, Runner(), numba=False)[1](order) for plan, order in plans)
    assert_allclose(first, second, rtol=1e-8, atol=1e-12)
