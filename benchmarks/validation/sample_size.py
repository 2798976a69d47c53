"""Simulate the test at the n that `sample_size` gives. It takes half an hour on one core.

2, 3, 5, 8  T against every family, with that many variables
others      other statistics, kernels, levels and targets

The check is `simulate_power`, with exact statistics, seeds of its own, and the kind of null that
`independence_test` chooses. Exits with 1 if its 95% interval is further than 0.025 from the
target. A power above that passes if one row fewer falls short of the target.
"""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from harness import flagged, header, main, matching, row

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


def simulated(case, n, rng):
    options = {"kernel": case.kernel, "alpha": case.alpha, "rng": rng, "progress": False}
    method = dg.independence_test(
        rng.random((n, case.d)), statistic=case.statistic, **options
    ).method
    share = 2 if case.d > 2 and n**2 * 2**case.d > SLOW else 1
    sizes = {"n_simulations": 4000 // share, "n_resamples": round(1000 / share / case.alpha) - 1}
    return dg.simulate_power(
        case.statistic, case.family, case.d, n, case.theta, method=method, **sizes, **options
    )


def check(case, rng):
    arguments = case.statistic, case.family, case.d, case.theta, case.power, case.alpha
    start = time.perf_counter()
    n = dg.sample_size(*arguments, kernel=case.kernel, progress=False)
    seconds = time.perf_counter() - start
    study = simulated(case, n, rng)
    low, high = study.confidence_interval()
    passed = high >= case.power - ALLOWED and (
        low <= case.power + ALLOWED or simulated(case, n - 1, rng).power < case.power
    )
    power = flagged(f"{study.power:.3f} ({low:.3f} to {high:.3f})", passed)
    what = case.statistic, case.kernel, f"`{case.family}`", case.d, f"{case.theta:.3g}"
    row(*what, case.alpha, n, f"{seconds:.1f}", case.power, power)
    return passed


def check_all(cases, only=""):
    header("statistic", "kernel", "family", "d", "θ", "α", "n", "seconds", "target", "power")
    passed = True
    for case in matching(only, cases, lambda case: f"{case.statistic} {case.kernel} {case.family}"):
        passed &= check(case, np.random.default_rng([2007, case.d, cases.index(case)]))
    return passed


if __name__ == "__main__":
    main(__doc__, {name: partial(check_all, cases) for name, cases in CASES.items()})
