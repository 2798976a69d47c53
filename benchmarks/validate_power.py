"""Set simulated power beside the theory, and measure the serial test's power against ARCH.

    python benchmarks/validate_power.py [cvm] [scores] [arch]

cvm     eight statistics under the default kernel, beside their local powers
scores  T under each score kernel, beside its local power
arch    the serial test on an ARCH series, and on its absolute values

Exits with 1 if a local power is further than 0.03 from the simulation's 99% interval.
"""

import sys

import numpy as np
from harness import header, row
from scipy import optimize

import dependogram as dg

STATISTICS = ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
FAMILIES = ["gaussian", "fgm", "fgm2", "frank", "amh", "clayton", "gumbel_barnett", "gumbel"]
SCORES = ["spearman", "normal", "savage"]
N, D, SAMPLES, ALLOWED = 2000, 3, 2000, 0.03
OPTIONS = {"workers": -1, "progress": False}


def halfway(family, kernel):
    """Return the delta at which T has a power of one half, where the curves are steepest."""
    return optimize.brentq(
        lambda delta: dg.local_power("T", family, D, delta, kernel=kernel) - 0.5, 0, 30, xtol=0.01
    )


def compare(statistic, family, delta, kernel, seed):
    """Return the simulated and local powers as a cell, and whether they agree."""
    limit = dg.local_power(statistic, family, D, delta, kernel=kernel)
    options = {"kernel": kernel, "n_simulations": SAMPLES, "rng": seed, **OPTIONS}
    study = dg.simulate_power(statistic, family, D, N, delta / N**0.5, **options)
    low, high = study.confidence_interval(0.99)
    close = low - ALLOWED <= limit <= high + ALLOWED
    return f"{study.power:.2f} ({limit:.2f}){'' if close else ' **slow**'}", close


def check_cvm():
    passed = True
    header("family", "θ", *STATISTICS)
    for seed, family in enumerate(FAMILIES):
        delta = halfway(family, "cvm")
        found = [compare(statistic, family, delta, "cvm", seed) for statistic in STATISTICS]
        row(f"`{family}`", f"{delta / N**0.5:.3f}", *(cell for cell, _ in found))
        passed &= all(close for _, close in found)
    return passed


def check_scores():
    passed = True
    header("family", *SCORES)
    for seed, family in enumerate(FAMILIES):
        found = [compare("T", family, halfway(family, kernel), kernel, seed) for kernel in SCORES]
        row(f"`{family}`", *(cell for cell, _ in found))
        passed &= all(close for _, close in found)
    return passed


def measure_arch(count=200):
    header("n", "`cvm`", "`cvm`, of `abs(x)`", "`adaptive`")
    rng = np.random.default_rng(0)
    for n in (200, 500, 1000, 2000):
        x = rng.normal(size=(count, n))
        for t in range(1, n):
            x[:, t] *= np.sqrt(0.5 + 0.5 * x[:, t - 1] ** 2)
        nulls = {
            k: dg.simulate_null(n, 1, max_lag=2, kernel=k, rng=rng) for k in ("cvm", "adaptive")
        }
        pvalues = [
            [
                dg.serial_independence_test(s, 2, kernel=kernel, null=nulls[kernel]).pvalue
                for s in series
            ]
            for kernel, series in (("cvm", x), ("cvm", abs(x)), ("adaptive", x))
        ]
        row(n, *(f"{power:.2f}" for power in (np.array(pvalues) <= 0.05).mean(axis=1)))
    return True


PARTS = {"cvm": check_cvm, "scores": check_scores, "arch": measure_arch}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)
    if not set(chosen) <= set(PARTS):
        sys.exit(__doc__)
    outcomes = [PARTS[name]() for name in chosen]
    sys.exit(0 if all(outcomes) else 1)
