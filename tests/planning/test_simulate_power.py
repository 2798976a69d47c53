import importlib
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import dependogram as dg


@pytest.mark.parametrize(
    ("statistic", "family", "delta"),
    [("T", "gaussian", 1.5), ("B", "frank", 6), ("M2", "clayton", 1.5), ("A3", "fgm", 12)],
)
def test_it_agrees_with_local_power(statistic, family, delta):
    scenario = dg.simulate_power(
        statistic, family, 3, 600, delta / 600**0.5, n_simulations=400, rng=0
    )
    low, high = scenario.confidence_interval(0.999)
    assert low - 0.03 < dg.local_power(statistic, family, 3, delta) < high + 0.03
    assert scenario.method == "asymptotic"


def test_it_is_the_rate_at_which_the_test_rejects():
    samples = []

    def sampler(n, d, theta, rng):
        samples.append(rng.normal(size=(n, d)) + theta["shared"] * rng.normal(size=(n, 1)))
        return samples[-1]

    options = {"method": "asymptotic", "alpha": 0.1}
    scenario = dg.simulate_power(
        "W", sampler, 3, 200, {"shared": 0.3}, n_simulations=40, rng=0, **options
    )
    rejected = [dg.independence_test(x, statistic="W", **options).pvalue <= 0.1 for x in samples]
    assert 0 < scenario.n_rejections == sum(rejected) < len(rejected) == 40
    exact = stats.binomtest(sum(rejected), 40).proportion_ci(0.9)
    assert scenario.confidence_interval(0.9) == pytest.approx(tuple(exact))


def test_the_interval_counts_the_error_of_the_shared_null():
    studies = [
        dg.simulate_power("L", "frank", 2, 20, 2, n_simulations=600, n_resamples=399, rng=seed)
        for seed in range(20)
    ]
    powers = [scenario.power for scenario in studies]
    half_widths = [np.ptp(scenario.confidence_interval(0.683)) / 2 for scenario in studies]
    assert 0.7 < np.mean(half_widths) / np.std(powers, ddof=1) < 1.4


def counts(n, d, theta, rng):
    return rng.poisson(1, (n, d)) + rng.poisson(theta, (n, 1))


def nominal(n, d, theta, rng):
    """The middle one of three levels raises a number, which no ordering by name would show."""
    level = rng.integers(3, size=n)
    return {"level": np.array(list("abc"))[level], "y": rng.normal(size=n) + theta * (level == 1)}


def rare(n, d, theta, rng):
    return np.repeat(rng.random((n, 1)) < theta, d, axis=1).astype(int)


def recorded(sampler, samples):
    def record(*arguments):
        samples.append(sampler(*arguments))
        return samples[-1]

    return record


@pytest.mark.parametrize(
    ("sampler", "d", "theta", "kernel"),
    [
        (counts, 3, 0.1, "cvm"),
        (counts, 2, 0.15, "normal"),
        (nominal, 2, 0.3, "cvm"),
        (nominal, 2, 0.3, "spearman"),
    ],
)
def test_each_discrete_sample_gets_its_own_limit(sampler, d, theta, kernel):
    samples, options = [], {"kernel": kernel, "method": "asymptotic"}
    scenario = dg.simulate_power(
        "T", recorded(sampler, samples), d, 400, theta, n_simulations=20, rng=0, **options
    )
    rejected = [dg.independence_test(x, **options).pvalue <= 0.05 for x in samples]
    assert 0 < scenario.n_rejections == sum(rejected) < len(rejected) == 20


@pytest.mark.parametrize(("sampler", "theta"), [(counts, 0.5), (nominal, 1)])
def test_each_discrete_sample_gets_its_own_permutations(sampler, theta):
    samples = []
    scenario = dg.simulate_power(
        "T", recorded(sampler, samples), 2, 40, theta, n_simulations=40, rng=0
    )
    pvalues = np.array([dg.independence_test(x, n_resamples=999, rng=0).pvalue for x in samples])
    assert 5 < (pvalues < 0.03).sum() <= scenario.n_rejections <= (pvalues < 0.08).sum() < 35
    assert scenario.method == "permutation"


def test_a_sample_with_a_constant_column_rejects_nothing():
    samples = []
    scenario = dg.simulate_power(
        "T", recorded(rare, samples), 2, 100, 0.01, n_simulations=30, rng=0
    )
    assert 5 < scenario.n_rejections == sum(x.any() for x in samples) < 25


def test_discrete_samples_on_a_process_pool(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    here = importlib.import_module("test_simulate_power")  # by a name that a new process can find

    def studies(workers):
        return [
            dg.simulate_power("T", sampler, 2, 30, theta, n_simulations=30, rng=0, workers=workers)
            for sampler, theta in [(here.counts, 0.5), (here.nominal, 1), (here.rare, 0.05)]
        ]

    expected = studies(1)
    assert all(0 < scenario.power < 1 for scenario in expected)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert studies(pool) == expected


@pytest.mark.parametrize(
    ("sampler", "n", "theta"), [("frank", 30, 1), (counts, 30, 0.5), (rare, 300, 0.02)]
)
def test_a_forced_limit_warns_once(sampler, n, theta):
    """Untied samples of 300 rows would not call for the warning that these rare values do."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dg.simulate_power("T", sampler, 2, n, theta, n_simulations=30, method="asymptotic", rng=0)
    assert [(w.category, w.filename) for w in caught] == [(dg.AsymptoticWarning, __file__)]


def test_each_score_kernel_rejects_where_its_test_does():
    def clayton(n, d, theta, rng):
        return dg.families.clayton.sample(n, d, theta, rng=rng)

    found = set()
    for kernel in ("spearman", "normal", "savage"):
        samples, options = [], {"kernel": kernel, "method": "asymptotic"}
        scenario = dg.simulate_power(
            "T", recorded(clayton, samples), 2, 2000, 0.06, n_simulations=40, rng=0, **options
        )
        pvalues = np.array([dg.independence_test(x, **options).pvalue for x in samples])
        assert scenario.n_rejections == (pvalues <= 0.05).sum()
        found.add(scenario.n_rejections)
    assert len(found) == 3


def test_the_adaptive_kernel_finds_a_ring():
    def ring(n, d, theta, rng):
        angle = rng.uniform(0, 2 * np.pi, n)
        return np.column_stack([np.cos(angle), np.sin(angle)]) + theta * rng.normal(size=(n, d))

    default, adaptive = (
        dg.simulate_power("T", ring, 2, 50, 0.1, kernel=kernel, n_simulations=50, rng=0).power
        for kernel in ("cvm", "adaptive")
    )
    assert default < 0.3 < 0.9 < adaptive


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("T", "clayton", 3, 30, -2), "theta must lie in"),
        (("T", "student", 3, 30, 0.1), "'gaussian'"),
        (("A4", "fgm", 3, 30, 0.1), "d is only 3"),
        (("T", lambda n, d, _, rng: rng.random((d, n)), 3, 30, 0), "must return shape"),
        (("T", lambda n, d, _, rng: np.full((n, d), np.nan), 3, 30, 0), "complete rows"),
    ],
)
def test_bad_study(arguments, message):
    with pytest.raises(ValueError, match=message):
        dg.simulate_power(*arguments, n_resamples=19, rng=0)
