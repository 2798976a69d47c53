"""Check sums with a user's weights on simulated samples.

power  local power beside the power at 800 rows; exits with 1 if the interval is 0.02 away
level  the level at 5% under each null; exits with 1 if it is three standard errors too high
"""

import numpy as np
from harness import flagged, generator, header, main, matching, percent, row, standard_error

import dependogram as dg

BY_SIZE, BY_SUBSET = {2: 1, 3: 15}, {2: 1, 3: 5, (1, 2): 4, (0, 1): 0}


def last_pair(n, d, theta, rng):
    """Only the last two variables depend on each other, by an FGM copula."""
    return np.column_stack([rng.random((n, d - 2)), dg.families.fgm.sample(n, 2, theta, rng=rng)])


LAST_PAIR = dg.families.from_derivative(
    lambda u: u.prod(axis=1) * (1 - u[:, -2:]).prod(axis=1), name="last pair", sampler=last_pair
)


def power(samples=2000, rows=800):
    header("weights", "family", "δ", "local power", "simulated")
    passed = True
    for weights, family, delta in [
        (BY_SIZE, dg.families.fgm, 15),
        (BY_SIZE, dg.families.gaussian, 2),
        (BY_SUBSET, LAST_PAIR, 4),
        (BY_SUBSET, LAST_PAIR, 8),
    ]:
        limit = dg.local_power(weights, family, 3, delta)
        options = {"n_simulations": samples, "rng": generator(family.name, delta)}
        study = dg.simulate_power(weights, family, 3, rows, delta / rows**0.5, **options)
        low, high = study.confidence_interval()
        passed &= (agrees := low - 0.02 <= limit <= high + 0.02)
        row(weights, family.name, delta, f"{limit:.3f}", flagged(f"{study.power:.3f}", agrees))
    return passed


def table(method):
    def test(weights, rng):
        x = rng.random(({"permutation": 60, "hybrid": 300, "asymptotic": 600}[method], 3))
        return dg.independence_test(x, statistic=weights, method=method, n_resamples=199, rng=rng)

    return test


def gaps(weights, rng):
    x = np.where(rng.random((100, 3)) < 0.15, np.nan, rng.integers(5, size=(100, 3)))
    return dg.independence_test(
        x, statistic=weights, nan_policy="pairwise", n_resamples=199, rng=rng
    )


def strata(weights, rng):
    site = rng.integers(3, size=90)
    x = rng.normal(size=(90, 3)) + site[:, None]
    given = {"site": np.array(list("abc"))[site]}
    return dg.independence_test(x, given=given, statistic=weights, n_resamples=199, rng=rng)


def rotations(weights, rng):
    x = np.apply_along_axis(np.convolve, 0, rng.normal(size=(152, 3)), np.ones(3), "valid")
    options = {"max_lag": 1, "max_order": 3, "n_resamples": 199, "rng": rng}
    return dg.cross_independence_test(x, statistic=weights, **options)


def level(samples=1000, only=""):
    header("null", "weights", "rejected, %")
    tests = {method: table(method) for method in ("permutation", "asymptotic", "hybrid")}
    passed = True
    tests |= {"gaps": gaps, "strata": strata, "rotations": rotations}
    for name in matching(only, tests):
        test = tests[name]
        for weights in [BY_SIZE] if test is rotations else [BY_SIZE, BY_SUBSET]:
            rng = generator(name, len(weights))
            hits = [test(weights, rng).pvalue <= 0.05 for _ in range(samples)]
            passed &= (holds := np.mean(hits) <= 0.05 + 3 * standard_error(0.05, samples))
            row(name, weights, flagged(percent(hits), holds))
    return passed


if __name__ == "__main__":
    main(__doc__, {"power": power, "level": level})
