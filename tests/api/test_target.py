"""``target=`` and `feature_scores`: one column against features that depend on each other."""

import itertools
import subprocess
import sys

import literal
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dependogram as dg


def features(n, d=5, noise=0.2, seed=0):
    """Near copies of one factor, and a target that is independent of them."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 1)) + noise * rng.normal(size=(n, d)), rng.normal(size=n)


def test_the_pvalues_are_those_of_every_permutation_of_the_target():
    x, y = features(6, 3)
    wanted, fixed = [(0, 3), (1, 3), (2, 3), (0, 1, 3), (0, 2, 3), (1, 2, 3)], literal.kernels(x)
    null = np.array(
        [
            literal.statistics([*fixed, literal.kernel(y[list(order)])], wanted)[:-1]
            for order in itertools.permutations(range(6))
        ]
    )
    null = np.column_stack([null, null.sum(axis=1)])
    result = dg.independence_test(x, target=y, max_order=3, n_resamples=9999, rng=0)
    assert result.subsets[2:4] == ((2, "target"), (0, 1, "target"))
    assert_allclose(result.subset_statistics, null[0, :-1], 1e-9)
    exact = (null >= null[0] - 1e-12).mean(axis=0)
    assert_allclose([*result.subset_pvalues, result.pvalues["L"]], exact, atol=0.02)


@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        (0, {}),
        (0, {"kernel": "spearman"}),
        (0, {"given": np.arange(800) % 3}),
        (0.05, {"nan_policy": "pairwise"}),
    ],
)
def test_large_sample_combinations_allow_for_dependent_features(gaps, options):
    """Taken as independent, these features would give T a p-value many times smaller."""
    x, y = features(800, 8, 0.4)
    y += 0.1 * x[:, 0]
    x[np.random.default_rng(1).random(x.shape) < gaps] = np.nan
    limit, exact = (
        dg.independence_test(x, target=y, method=method, n_resamples=1499, rng=0, **options)
        for method in ("asymptotic", "permutation")
    )
    assert 0.003 < exact.pvalue < 0.3
    for name in "LT":
        assert 0.6 < limit.pvalues[name] / exact.pvalues[name] < 1.8


def test_a_label_and_the_values_give_one_result():
    x, y = features(60)
    frame = pd.DataFrame(x, columns=list("abcde")).assign(z=x[:, 0] > 0)
    frame.insert(1, "y", y)
    by_label = dg.independence_test(frame, target="y", given="z", rng=0)
    by_values = dg.independence_test(frame[list("abcde")], target=frame.y, given=frame.z, rng=0)
    assert by_label.subsets == by_values.subsets == tuple((name, "y") for name in "abcde")
    assert by_label.pvalues == by_values.pvalues


def test_groups_of_features_and_a_target_of_two_columns():
    x, y = features(80, 4)
    frame = pd.DataFrame(np.column_stack([y, x, y**2]), columns=list("uabcdv"))
    groups = {"out": ["u", "v"], "first": ["a", "b"], "second": ["c", "d"]}
    result = dg.independence_test(frame, target="out", groups=groups, n_resamples=19)
    plain = dg.cvm_statistics(frame, groups=groups, max_order=2)
    assert result.subsets == (("first", "out"), ("second", "out"))
    assert_allclose(result.subset_statistics, plain.subset_statistics[:2], 1e-9)
    assert dg.independence_test(frame, target=["u", "v"]).subsets[0] == ("a", "target")


def test_two_features_that_matter_only_together():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 4))
    x[:, 3] += 3 * x[:, 2]
    y = np.where(x[:, 0] * x[:, 1] > 0, "up", "down")
    assert dg.independence_test(x, target=y, rng=0).links == ()
    assert dg.independence_test(x, target=y, max_order=3, rng=0).links == ((0, 1, "target"),)


@pytest.mark.parametrize("options", [{}, {"given": np.arange(100.0)}, {"kernel": "adaptive"}])
def test_a_constant_feature_is_untested(options):
    x, y = features(100, 3)
    result = dg.independence_test(np.insert(x, 1, 7, axis=1), target=y, rng=0, **options)
    without = dg.independence_test(x, target=y, rng=0, **options)
    assert (result.subset_pvalues[1], np.isnan(result.subset_strengths[1])) == (1, True)
    assert_allclose(np.delete(result.subset_statistics, 1), without.subset_statistics, 0.1)
    assert "not be tested" in str(result)
    assert "pairwise" not in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "B"}, "B is not available"),
        ({"method": "hybrid"}, "does not hold for a test of independence from a target"),
        ({"method": "asymptotic", "max_order": 3}, "beyond pairs"),
        ({"statistic": {(0, 1): 1}}, "without the target"),
        ({"given": 4}, "none that is in given"),
        ({"target": np.ones(30)}, "is constant"),
        ({"target": np.arange(29)}, "target needs a row"),
        ({"target": 9}, "target names column 9"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        dg.independence_test(features(30)[0], **{"target": 4} | options)


@pytest.mark.parametrize("n", [100, 900])
def test_feature_scores_are_the_evidence_of_the_test(n):
    x, y = features(n, 4, noise=3)
    x[:, 2], y = 1, y + 3 * x[:, 0] + 0.3 * x[:, 1]
    scores, pvalues = dg.feature_scores(x, list(y))
    result = dg.independence_test(x, target=y, kernel="adaptive", rng=0)
    assert_array_equal(np.argsort(scores), np.argsort(result.subset_statistics))
    assert_allclose(pvalues, result.subset_pvalues, atol=0.05)
    assert (scores[2], pvalues[2]) == (0, 1)
    assert scores[0] > n / 4


def test_feature_scores_in_a_pipeline_under_cross_validation():
    selection = pytest.importorskip("sklearn.feature_selection")
    from sklearn.model_selection import cross_validate
    from sklearn.pipeline import make_pipeline
    from sklearn.tree import DecisionTreeRegressor

    x = np.random.default_rng(0).normal(size=(200, 12))
    y = np.cos(2 * x[:, 3]) + x[:, 7] ** 2 / 2
    selectors = (
        selection.SelectFdr(dg.feature_scores, alpha=0.01),
        selection.SelectKBest(dg.feature_scores, k=2),
    )
    model = make_pipeline(*selectors, DecisionTreeRegressor())
    fits = cross_validate(model, x, y, cv=2, n_jobs=2, return_estimator=True)["estimator"]
    assert [list(fit[:-1].get_feature_names_out()) for fit in fits] == [["x3", "x7"]] * 2


def test_feature_scores_does_not_import_scikit_learn():
    code = (
        "import sys, dependogram as dg; dg.feature_scores([[1], [3], [2], [4]], [1, 2, 3, 4]); "
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_target_that_is_still_a_column_of_x_is_refused():
    frame = pd.DataFrame(features(30, 3)[0], columns=list("aby"))
    with pytest.raises(ValueError, match="pass target='y'"):
        dg.independence_test(frame, target=frame.y)


def test_columns_that_only_the_covariates_oppose_are_not_called_opposed():
    rng = np.random.default_rng(0)
    site, shared, *noise = (np.arange(300) % 3, *rng.normal(size=(4, 300)))
    x = {"a": shared + noise[0] + 4 * site, "b": shared + noise[1] - 4 * site, "c": noise[2]}
    options = {"target": ["a", "b"], "n_resamples": 19}
    assert "against the rest of the target" in " ".join(dg.independence_test(x, **options).notes)
    assert "against" not in " ".join(dg.independence_test(x, given=site, **options).notes)
