"""Bad options get an error that names the cause and the cure."""

import numpy as np
import pytest

import dependogram as dg

X = dict(zip("abc", np.random.default_rng(0).random((3, 12)), strict=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "t"}, "one of 'B', 'L', 'W', 'M', 'T'"),
        ({"statistic": "B2"}, "statistic must be"),
        ({"statistic": "L1"}, "statistic must be"),
        ({"statistic": "T3", "max_order": 2}, "Raise max_order"),
        ({"max_order": 1}, "max_order must be at least 2"),
        ({"max_order": 2.0}, "max_order must be an integer"),
        ({"ties": "average"}, "'midrank', 'multilinear'"),
        ({"method": "exact"}, "method must be"),
        ({"n_resamples": 0}, "n_resamples must be"),
        ({"null": np.ones(3)}, "simulate_null"),
        ({"alpha": 5}, "0.05"),
        ({"alpha": np.nan}, "alpha must"),
        ({"nan_policy": "propagate"}, "'raise', 'omit'"),
        ({"rng": "seed"}, "rng must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": map}, "get_executor"),
        ({"progress": "yes"}, "progress must be"),
        ({"groups": [["a", "b"], ["b", "c"]]}, "Column 'b' is listed twice"),
        ({"groups": [["a"], ["c"]]}, "Column 'b' is in no group"),
        ({"groups": [["a", "b", "c"]]}, "two groups"),
        ({"groups": [["a", "b", "c"], []]}, "Group 1 is empty"),
        ({"groups": {"g": ["a", "z"]}}, "Group 'g' names column 'z'"),
        ({"groups": [[0, 1], [3]]}, "names column 3"),
        ({"groups": [[False, True], [2]]}, "names column False"),
        ({"groups": "abc"}, "list of lists"),
    ],
)
def test_bad_option(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dg.independence_test(X, **options)


def test_integers_are_labels_when_labels_are_integers():
    x = dict(zip([2, 0, 1], X.values(), strict=True))
    by_label = dg.cvm_statistics(x, groups=[[2], [0, 1]])
    assert by_label.statistics == dg.cvm_statistics(X, groups=["a", ["b", "c"]]).statistics


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: dg.independence_test(x[:, :30], max_order=30), "2,097,152.*max_order=6"),
        (lambda x: dg.independence_test(x, statistic="B"), "underflow"),
        (lambda x: dg.ks_independence_test(x[:, :5]), "10,000,000.*independence_test"),
        (lambda x: dg.serial_independence_test(x[:, 0], 38), "Lower max_lag"),
        (lambda x: dg.serial_independence_test(x[:, 0], 0), "at least 1"),
        (lambda x: dg.serial_independence_test(x[:, 0], x[:, 1]), "column_stack"),
        (lambda x: dg.simulate_null(40, 2, max_lag=2), "d=1"),
        (lambda x: dg.empirical_copula(x[:, :2], [0.5] * 3), r"shape \(..., 2\)"),
        (lambda x: dg.empirical_copula(x[:, :2], [0.5, 1.5]), "between 0 and 1"),
        (lambda x: dg.empirical_copula(x[:, :2], ["0.5", "1"]), "real numbers"),
        (lambda x: dg.copula_process(x[:, :2], [0.5, 0.5], (0, 0)), "each once"),
    ],
)
def test_bad_call(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(np.random.default_rng(0).random((40, 250)))


def test_an_unknown_engine(monkeypatch):
    monkeypatch.setenv("DEPENDOGRAM_ENGINE", "cuda")
    with pytest.raises(ValueError, match=r"DEPENDOGRAM_ENGINE.*'numpy', 'numba'"):
        dg.cvm_statistics(X)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dg.independence_test(X, n_resamples=10**8),
            "n_resamples must be at most 50,000,000",
        ),
        (lambda: dg.simulate_null(30, 3, n_resamples=10**8), "n_resamples must be at most"),
        (lambda: dg.simulate_null(10**12, 3), "n must be at most"),
        (lambda: dg.simulate_null(30, 10**9), "d must be at most"),
        (lambda: dg.simulate_power("T", "frank", 3, 10**12, 1), "n must be at most"),
        (lambda: dg.simulate_power("T", "frank", 3, 30, 1, n_simulations=10**9), "must be at most"),
        (lambda: dg.cross_independence_test(np.eye(900)[:, :9], 99, max_order=4), "Lower max_lag"),
        (lambda: dg.independence_test(X, kernel="hsic"), "'cvm', 'spearman'"),
        (lambda: dg.independence_test(X, kernel="normal", statistic="B"), "B is not available"),
        (lambda: dg.independence_test(X, kernel="adaptive", statistic="L2"), "only M and T"),
        (lambda: dg.independence_test(X, method="shift"), "method must be"),
        (lambda: dg.ks_independence_test(X, nan_policy="pairwise"), "'raise', 'omit'"),
    ],
)
def test_a_quick_refusal(call, message):
    with pytest.raises(ValueError, match=message):
        call()
