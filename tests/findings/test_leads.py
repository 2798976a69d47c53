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
    assert [lags[:2] for lags in result._display.leads.of(0)] == [(2, 2)]


def test_a_trend_stops_the_report_and_the_graph_from_naming_a_leader():
    data = {name: series + np.arange(300) / 150 for name, series in pair(300, [2]).items()}
    result = dg.cross_independence_test(data, 3)
    assert "No leader is named, since" in str(result)
    pytest.importorskip("matplotlib")
    assert not any("leads" in text.get_text() for text in result.plot_graph().texts)
