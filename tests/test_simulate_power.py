import numpy as np
import pytest
from scipy import stats

import dependogram as dg


@pytest.mark.parametrize(
    ("statistic", "family", "delta"),
    [("T", "gaussian", 1.5), ("B", "frank", 6), ("M2", "clayton", 1.5), ("A3", "fgm", 12)],
)
def test_it_agrees_with_local_power(statistic, family, delta):
    study = dg.simulate_power(statistic, family, 3, 600, delta / 600**0.5, n_simulations=400, rng=0)
    low, high = study.confidence_interval(0.999)
    assert low - 0.03 < dg.local_power(statistic, family, 3, delta) < high + 0.03
    assert study.method == "asymptotic"


def test_it_is_the_rate_at_which_the_test_rejects():
    samples = []

    def sampler(n, d, theta, rng):
        samples.append(rng.normal(size=(n, d)) + theta["shared"] * rng.normal(size=(n, 1)))
        return samples[-1]

    options = {"method": "asymptotic", "alpha": 0.1}
    study = dg.simulate_power(
        "W", sampler, 3, 200, {"shared": 0.3}, n_simulations=40, rng=0, **options
    )
    rejected = [dg.independence_test(x, statistic="W", **options).pvalue <= 0.1 for x in samples]
    assert 0 < study.n_rejections == sum(rejected) < len(rejected) == 40
    exact = stats.binomtest(sum(rejected), 40).proportion_ci(0.9)
    assert study.confidence_interval(0.9) == pytest.approx(tuple(exact))


def test_the_interval_counts_the_error_of_the_shared_null():
    studies = [
        dg.simulate_power("L", "frank", 2, 20, 2, n_simulations=600, n_resamples=399, rng=seed)
        for seed in range(20)
    ]
    powers = [study.power for study in studies]
    half_widths = [np.ptp(study.confidence_interval(0.683)) / 2 for study in studies]
    assert 0.7 < np.mean(half_widths) / np.std(powers, ddof=1) < 1.4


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
