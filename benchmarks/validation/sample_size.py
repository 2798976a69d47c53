"""Simulate the test at the n that `sample_size` gives. It takes half an hour on one core.

2, 3, 5, 8  T against every family, with that many variables
others      other statistics, kernels, levels and targets
samplers    users' samplers, tied or not, alone or in a family
formula     users' families without a sampler, where a miss should come with a warning

The check is `simulate_power`, with exact statistics, seeds of its own, and the kind of null that
`independence_test` chooses. Exits with 1 if its 95% interval is further than 0.025 from the
target. A power above that passes if one row fewer falls short of the target. For users'
alternatives the distance is 0.03, and an answer with an `AccuracyWarning` passes. Pairs of
`amh` fail `formula`: their derivative is that of `fgm`, whose answer is right, so no rule can warn.
"""

import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import flagged, generator, header, main, matching, row
from scipy import special, stats

import dependogram as dg

ALLOWED = 0.025
# Exact statistics of long samples are slow: past this n² 2^d, the check is half as large.
SLOW = 2e7
# The strongest dependence that the family has.
END = None
# Kendall's taus. With five variables or more, fgm needs over 5,000 rows even at its strongest.
TAUS = {
    2: {
        "gaussian": [0.52, 0.027], "fgm": [END, 0.05], "fgm2": [END], "frank": [0.52, -0.1],
        "amh": [END, 0.04], "clayton": [0.52, 1 / 3, 0.027], "gumbel_barnett": [END, -0.1],
        "gumbel": [0.52, 0.027],
    },
    3: {
        "gaussian": [0.4, 0.05], "fgm": [END], "fgm2": [END, 0.04], "frank": [0.4, 0.1],
        "amh": [END, 0.04], "clayton": [0.4, 0.025], "gumbel_barnett": [END],
        "gumbel": [0.4, 0.018],
    },
    5: {
        "gaussian": [0.35, 0.08], "fgm2": [END], "frank": [0.35, 0.035], "amh": [END],
        "clayton": [0.35, 0.016], "gumbel_barnett": [END], "gumbel": [0.35, 0.016],
    },
    8: {
        "gaussian": [0.35], "fgm2": [END], "frank": [0.3, dg.families.frank.tau(0.5)],
        "amh": [END], "clayton": [0.3, 0.018], "gumbel_barnett": [END], "gumbel": [0.3, 0.05],
    },
}  # fmt: skip


class Case(NamedTuple):
    statistic: str
    family: str
    d: int
    tau: float | None
    kernel: str = "cvm"
    power: float = 0.8
    alpha: float = 0.05

    @property
    def theta(self):
        family = getattr(dg.families, self.family)
        return family.theta_range(self.d)[1] if self.tau is END else family.theta_from_tau(self.tau)


CASES = {
    str(d): [Case("T", family, d, tau) for family, taus in families.items() for tau in taus]
    for d, families in TAUS.items()
}
CASES["others"] = [
    Case("B", "clayton", 5, 0.04),
    Case("M", "gumbel", 5, 0.15),
    Case("L", "frank", 8, 0.15),
    Case("W", "gaussian", 3, 0.2, power=0.9, alpha=0.01),
    Case("T2", "clayton", 8, 0.05, power=0.5),
    Case("T", "gumbel", 3, 0.025, "spearman"),
    Case("T", "clayton", 5, 0.1, "normal"),
    Case("M", "gumbel", 3, 0.1, "savage"),
    Case("T", "frank", 2, 0.04, "adaptive"),
    Case("T", "clayton", 3, 0.15, "adaptive"),
    Case("M", "gumbel", 5, 0.15, "adaptive"),
]


def simulated(case, n, rng, samples):
    options = {"kernel": case.kernel, "alpha": case.alpha, "rng": rng, "progress": False}
    method = dg.independence_test(
        rng.random((n, case.d)), statistic=case.statistic, **options
    ).method
    share = 2 if case.d > 2 and n**2 * 2**case.d > SLOW else 1
    sizes = {
        "n_simulations": samples // share,
        "n_resamples": round(samples / 4 / share / case.alpha) - 1,
    }
    return dg.simulate_power(
        case.statistic, case.family, case.d, n, case.theta, method=method, **sizes, **options
    )


def check(case, rng, samples):
    arguments = case.statistic, case.family, case.d, case.theta, case.power, case.alpha
    start = time.perf_counter()
    n = dg.sample_size(*arguments, kernel=case.kernel, progress=False)
    seconds = time.perf_counter() - start
    study = simulated(case, n, rng, samples)
    low, high = study.confidence_interval()
    passed = high >= case.power - ALLOWED and (
        low <= case.power + ALLOWED or simulated(case, n - 1, rng, samples).power < case.power
    )
    power = flagged(f"{study.power:.3f} ({low:.3f} to {high:.3f})", passed)
    what = case.statistic, case.kernel, f"`{case.family}`", case.d, f"{case.theta:.3g}"
    row(*what, case.alpha, n, f"{seconds:.1f}", case.power, power)
    return passed


def check_all(cases, only="", samples=4000):
    header("statistic", "kernel", "family", "d", "θ", "α", "n", "seconds", "target", "power")
    passed = True
    for case in matching(only, cases, lambda case: f"{case.statistic} {case.kernel} {case.family}"):
        passed &= check(case, np.random.default_rng([2007, case.d, cases.index(case)]), samples)
    return passed


def log_squared(t):
    return np.log(t) ** 2 / 2


def clayton(n, d, theta, rng):
    return dg.families.clayton.sample(n, d, theta, rng=rng)


def halves(n, d, theta, rng):
    x = clayton(n, d, theta, rng)
    return (x > np.median(x, axis=0)) * 1.0


def ratings(n, d, theta, rng):
    return (5 * clayton(n, d, theta, rng)).astype(int)


def counts(n, d, theta, rng):
    return rng.poisson(rng.gamma(1 / theta, theta, (n, 1)), (n, d))


def nominal(n, d, theta, rng):
    level = rng.integers(3, size=n)
    return {"site": np.array(list("abc"))[level], "y": rng.normal(theta * (level == 1))}


def u_shape(n, d, theta, rng):
    x = rng.normal(size=(n, d))
    x[:, 1] += theta * x[:, 0] ** 2
    return x


def student(n, d, theta, rng):
    """Student's t with 1 / theta degrees of freedom, and no correlation."""
    return rng.normal(size=(n, d)) / np.sqrt(rng.chisquare(1 / theta, (n, 1)))


def student_derivative(u):
    x = special.ndtri(u)
    return (x * stats.norm.pdf(x)).prod(axis=1) / 2


class Request(NamedTuple):
    name: str
    alternative: object  # what `sample_size` is given
    truth: object  # what the check draws from
    d: int
    theta: float
    statistic: object = "T"
    kernel: str = "cvm"


cut = dg.families.from_generator(log_squared, sampler=halves, theta_range=(0, 9))
heavy = dg.families.from_derivative(student_derivative, sampler=student, theta_range=(0, 1))
frailty = dg.families.from_generator(log_squared, sampler=clayton)
SAMPLERS = [
    Request("family, cut at medians", cut, halves, 2, 0.5),
    Request("family, Student", heavy, student, 2, 0.1, kernel="adaptive"),
    Request("family, Student, no local power", heavy, student, 2, 0.5, kernel="savage"),
    Request("family, Clayton", frailty, clayton, 3, 0.5),
    Request("family, Clayton, weights", frailty, clayton, 3, 0.3, {2: 1, 3: 15, (0, 2): 3}),
    Request("ratings", ratings, ratings, 3, 0.5),
    Request("counts", counts, counts, 3, 0.15, "M"),
    Request("nominal", nominal, nominal, 2, 0.5),
    Request("U shape", u_shape, u_shape, 3, 0.5),
    Request("U shape, adaptive", u_shape, u_shape, 3, 0.3, kernel="adaptive"),
]
# Each built-in family by its derivative alone, at the theta for which the formula gives these rows.
FORMULA = [
    (name, d, rows)
    for name in ("gaussian", "fgm", "frank", "amh", "clayton", "gumbel")
    for d in (2, 3)
    for rows in (40, 200, 800)
]


def without_sampler():
    yield Request("clayton", dg.families.from_generator(log_squared), "clayton", 3, 0.5)
    for name, d, rows in FORMULA:
        family = getattr(dg.families, name)
        theta = 1e-3 * (dg.sample_size("T", name, d, 1e-3, method="local") / rows) ** 0.5
        if theta < family.theta_range(d)[1]:
            yield Request(name, dg.families.from_derivative(family.derivative), name, d, theta)


def check_requests(requests, only="", samples=2000):
    header("alternative", "d", "θ", "n", "CPU seconds", "warns", "power")
    passed = True
    for request in matching(only, requests(), lambda request: request.name):
        name, alternative, truth, d, theta, statistic, kernel = request
        options = {"kernel": kernel, "progress": False}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", dg.AccuracyWarning)
            start = time.process_time()
            n = dg.sample_size(statistic, alternative, d, theta, **options)
            seconds = time.process_time() - start
        warns = any("sample size" in str(warning.message) for warning in caught)
        options |= {"n_simulations": samples, "rng": generator(name, d, n)}
        study = dg.simulate_power(statistic, truth, d, n, theta, **options)
        low, high = study.confidence_interval()
        passed &= (is_good := warns or (low <= 0.83 and high >= 0.77))
        power = flagged(f"{study.power:.3f} ({low:.3f} to {high:.3f})", is_good)
        row(name, d, f"{theta:.3g}", n, f"{seconds:.1f}", "yes" if warns else "no", power)
    return passed


if __name__ == "__main__":
    checks = {name: partial(check_all, cases) for name, cases in CASES.items()}
    checks["samplers"] = partial(check_requests, SAMPLERS.copy)
    checks["formula"] = partial(check_requests, without_sampler)
    main(__doc__, checks)
