"""Which series leads, in the report and in the graph."""

import numpy as np
import pytest
from scipy import signal

import dependogram as dg


def pair(n, lags, poles=(), seed=0):
    """Return noise with these autoregressive poles, and more of it plus the first at some lags."""
    noise = np.random.default_rng(seed).normal(size=(2, n + 100))
    a, b = signal.lfilter([1], np.poly(poles).real if poles else [1], noise)
    return {"a": a[100:], "b": (b + sum(np.roll(a, lag) for lag in lags))[100:]}


def report(data, max_lag=5, **options):
    return " ".join(str(dg.cross_independence_test(data, max_lag, rng=0, **options)).split())


def test_a_peak_beside_lag_zero_names_no_leader():
    noises = np.random.default_rng(0).normal(size=(12, 2, 300))
    shared = (pair(300, [], [0.9], seed)["a"] for seed in range(12))
    reports = [
        report(dict(zip("ab", common + 3 * e, strict=True)))
        for common, e in zip(shared, noises, strict=True)
    ]
    assert sum("a[t], b[t] " not in text for text in reports) >= 3
    assert not any(" a leads " in text or " b leads " in text for text in reports)
    assert any("No leader can be named for a and b (any lag from -" in text for text in reports)


@pytest.mark.parametrize("kernel", ["cvm", "normal", "adaptive"])
@pytest.mark.parametrize(
    ("lags", "words"),
    [
        ([0], "a and b are most dependent at lag 0."),
        ([-2], "confidence, b leads a by 2 steps."),
        ([2, 3], "confidence, a leads b by 2 to 3 steps."),
        ([5], "confidence, a leads b by 5 steps."),
    ],
)
def test_the_range_of_lags_is_given(kernel, lags, words):
    text = report(pair(300, lags), kernel=kernel)
    assert words in text
    assert "raise it" not in text


def test_a_peak_beyond_the_window_is_not_stated_as_the_lead():
    text = report(pair(1500, [7], [0.8]))
    assert "a leads b by 5 steps or more. A dependence may peak beyond max_lag=5" in text


def test_feedback_has_an_arrow_each_way():
    result = dg.cross_independence_test(pair(400, [3, -2]), 5)
    text = " ".join(str(result).split())
    assert all(
        phrase in text for phrase in ("a leads b by 3 steps", "in turn", "b leads a by 2 steps")
    )
    pytest.importorskip("matplotlib")
    graph = result.plot_graph()
    assert {"leads by 3", "leads by 2"} <= {text.get_text() for text in graph.texts}
    assert sum(type(patch).__name__ == "FancyArrowPatch" for patch in graph.patches) == 2


def test_the_echo_of_a_cycle_is_not_feedback():
    poles = 0.85 * np.exp([1j * np.pi / 4, -1j * np.pi / 4])
    result = dg.cross_independence_test(pair(1500, [2], list(poles)), 5)
    assert (("a", 0), ("b", -2)) in result.significant_subsets
    assert result.leads == (("a", "b", 2, 2, 2),)
    assert "a[t], b[t-2] " in str(result)  # the other sign is shown all the same


def test_a_trend_stops_the_report_and_the_graph_from_naming_a_leader():
    data = {name: series + np.arange(300) / 150 for name, series in pair(300, [2]).items()}
    result = dg.cross_independence_test(data, 3)
    assert "No leader is named, since" in str(result)
    assert result.leads == ()
    pytest.importorskip("matplotlib")
    assert not any("leads" in text.get_text() for text in result.plot_graph().texts)


@pytest.mark.parametrize("kernel", ["cvm", "normal", "adaptive"])
@pytest.mark.parametrize(("lag", "weight"), [(1, -0.7), (3, 0.6), (-2, -1.0)])
def test_a_lag_that_memory_does_not_explain_is_shown(kernel, lag, weight):
    a, e = np.random.default_rng(0).normal(size=(2, 1000))
    data = {"a": a, "b": a + weight * np.roll(a, lag) + e}
    result = dg.cross_independence_test(data, 5, kernel=kernel)
    leader, follower = "ab" if lag > 0 else "ba"
    assert result.leads == ((leader, follower, abs(lag), abs(lag), abs(lag)),)
    text = " ".join(str(result).split())
    assert "a[t], b[t] " in text
    assert f"a[t], b[t{lag:+d}] " in text
    assert f"{leader} leads {follower} by {abs(lag)} step" in text
    assert "echoes" not in text


def test_a_shared_signal_under_noise_has_one_peak():
    noises = np.random.default_rng(0).normal(size=(2, 20_000))
    result = dg.cross_independence_test((pair(20_000, [], [0.6])["a"] + 1.5 * noises).T, 3)
    assert len(result.significant_subsets) > 3
    assert result.leads == ()
    assert "may be echoes" in str(result)


def test_leads_are_open_beyond_the_window_and_empty_in_other_tests():
    data = pair(1500, [7], [0.8])
    assert dg.cross_independence_test(data, 5).leads == (("a", "b", 5, 5, np.inf),)
    assert dg.cross_independence_test(data, 0).leads == ()
    assert dg.serial_independence_test(data["a"], 2).leads == ()
    assert dg.independence_test(data).leads == ()


def test_a_pair_that_is_significant_at_lag_zero_alone_says_so():
    a, e = np.random.default_rng(3).normal(size=(2, 300))
    result = dg.cross_independence_test({"a": a, "b": 0.2 * a + e}, 5)
    assert result.significant_subsets == ((("a", 0), ("b", 0)),)
    assert "(significant at lag 0 alone)" in " ".join(str(result).split())
    pytest.importorskip("matplotlib")
    assert "lag 0" in {text.get_text() for text in result.plot_graph().texts}


def test_only_what_could_be_prices_is_sent_to_logarithms():
    returns = 0.01 * np.random.default_rng(0).normal(size=(1000, 2))
    returns[500:] *= 3
    text = report(returns)
    assert "a spread that changes" in text
    assert "logarithms" not in text
    assert "logarithms" in report(np.exp(returns.cumsum(axis=0)))
    assert "test their differences" in report(returns.cumsum(axis=0) - 1)
