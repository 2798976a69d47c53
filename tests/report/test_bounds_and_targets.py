"""P-values that are only bounds, and what reports and plots say of targets and direct links."""

import numpy as np
import pytest

import dependogram as dg
from dependogram._null import choice

pd = pytest.importorskip("pandas")


def words(result):
    return " ".join(str(result).split())


def one_factor(n, d):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(n, 1)) + rng.normal(size=(n, d))).add_prefix("x")


def test_pooled_ranks_are_flagged_as_bounds():
    x = one_factor(100, 4).assign(noise=np.random.default_rng(1).random(100))
    result = dg.independence_test(x, max_order=2, method="permutation", n_resamples=199, rng=0)
    frame = result.to_frame(flat=True)
    assert frame["pvalue"].min() < 1 / 200
    assert frame["pvalue_is_bound"].tolist() == (frame["member_2"] != "noise").tolist()
    assert (
        frame["adjusted_pvalue_is_bound"].tolist() == (frame["adjusted_pvalue"] == 0.005).tolist()
    )
    assert "p <= 0.005." in words(result)
    limit = dg.independence_test(one_factor(600, 2), method="asymptotic")
    assert not limit.to_frame(flat=True)["pvalue_is_bound"].any()
    assert "<=" not in words(limit)


def test_only_the_resampled_pairs_of_a_mixed_null_have_bounds(monkeypatch):
    for name in ("_CHEAP", "_LONG"):
        monkeypatch.setattr(choice, name, 0)
    rare = np.arange(1200) % 100 == 0
    x = one_factor(1200, 4).assign(rare=rare, same=rare)
    result = dg.independence_test(x, max_order=2, given=np.arange(1200) % 3, n_resamples=999, rng=0)
    frame = result.to_frame(flat=True)
    bounds = frame[frame["adjusted_pvalue_is_bound"]]
    assert bounds[["member_1", "member_2"]].to_numpy().tolist() == [["rare", "same"]]
    assert frame["pvalue_is_bound"].equals(frame["adjusted_pvalue_is_bound"])
    assert bounds["adjusted_pvalue"].item() > 0.001 > frame["adjusted_pvalue"].min()
    assert "large-sample p-values or 999 permutations" in words(result)


def test_an_adaptive_report_goes_by_evidence():
    a, b, c, d = np.random.default_rng(0).random((4, 500))
    x = {"a": a, "wave": np.cos(25 * a) + b / 10, "c": c, "line": c + 2 * d}
    result = dg.independence_test(x, kernel="adaptive", max_order=2, rng=0)
    assert result.subset_strengths[0] < result.subset_strengths[-1]
    assert "by evidence: subset strength correlation adjusted p a, wave" in words(result)


def test_a_target_ranks_its_features():
    pytest.importorskip("matplotlib")
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 5)), columns=[*"abcde"])
    x["y"] = 2 * x.a * x.b + x.c + 2 * x.e
    result = dg.independence_test(x, target="y", max_order=3, n_resamples=199, rng=0)
    text = words(result)
    assert "the target, y, is independent of the other 5 columns; those columns may" in text
    assert "Linked to y: e, c. Linked to y jointly with others: a, b. No link found for: d." in text
    assert "mutually" not in text
    assert "cluster" not in text
    labels = [label.get_text() for label in result.plot().get_yticklabels()]
    assert labels[0] == "e"
    assert set(labels[:3]) == {"e", "c", "a, b"}


def test_a_crowded_graph_points_to_direct_links():
    pytest.importorskip("matplotlib")
    x = one_factor(200, 6)
    assert "direct=True" in words(dg.independence_test(x, max_order=2, rng=0))
    assert "direct=True" not in words(dg.independence_test(x.iloc[:, :3], rng=0))
    direct = dg.independence_test(x.iloc[:, :3], direct=True, n_resamples=99, rng=0)
    assert "partial correlation" in words(direct)
    assert "each pair of the 3 columns is independent given all the others" in words(direct)
    assert "given all the others" in direct.plot_graph().get_title()


def test_plots_name_the_covariates_and_the_unit_of_time():
    pytest.importorskip("matplotlib")
    x = one_factor(100, 3)
    result = dg.independence_test(x, given="x2", n_resamples=99, rng=0)
    assert "given 'x2'" in result.plot().get_title("left")
    assert "given 'x2'" in result.plot_pairs().get_title("left")
    x.index = pd.date_range("2020-01-01", periods=100, freq="15min")
    lags = dg.cross_independence_test(x.iloc[:, :2], 2, n_resamples=99, rng=0)
    assert lags.plot().get_xlabel() == "lag in steps of 15 minutes"
