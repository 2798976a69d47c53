"""Set simulated power beside the theory, and measure the serial test's power against ARCH.

Exits with 1 if local power is further from the simulation's 99% interval than 0.03, or if the n
from `sample_size` misses a power of 0.80 by more than 0.03.
"""

import sys

import numpy as np
from harness import header, row
from scipy import optimize

import dependogram as dg

STATISTICS = ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
FAMILIES = ["gaussian", "fgm", "fgm2", "frank", "amh", "clayton", "gumbel_barnett", "gumbel"]
N, D, SAMPLES, ALLOWED = 2000, 3, 2000, 0.03
OPTIONS = {"workers": -1, "progress": False}


def against_local_power():
    passed = True
    header("family", "θ", *STATISTICS)
    for seed, family in enumerate(FAMILIES):
        # Where T has a power of one half, the curves are steepest.
        delta = optimize.brentq(
            lambda x, f=family: dg.local_power("T", f, D, x) - 0.5, 0, 30, xtol=0.01
        )
        theta, cells = delta / N**0.5, []
        for statistic in STATISTICS:
            limit = dg.local_power(statistic, family, D, delta)
            study = dg.simulate_power(
                statistic, family, D, N, theta, n_simulations=SAMPLES, rng=seed, **OPTIONS
            )
            low, high = study.confidence_interval(0.99)
            close = low - ALLOWED <= limit <= high + ALLOWED
            cells.append(f"{study.power:.2f} ({limit:.2f}){'' if close else ' **slow**'}")
            passed &= close
        row(f"`{family}`", f"{theta:.3f}", *cells)
    return passed


def against_sample_size():
    passed = True
    header("statistic", "n for Gaussian θ = 0.08", "simulated power")
    for statistic in "TB":
        n = dg.sample_size(statistic, "gaussian", D, 0.08)
        study = dg.simulate_power(
            statistic, "gaussian", D, n, 0.08, n_simulations=10_000, rng=0, **OPTIONS
        )
        row(
            statistic,
            n,
            "{:.3f} ({:.3f} to {:.3f})".format(study.power, *study.confidence_interval()),
        )
        passed &= abs(study.power - 0.8) <= ALLOWED
    return passed


def against_arch(count=200):
    header("n", "series", "absolute values")
    rng = np.random.default_rng(0)
    for n in (500, 1000, 2000, 4000):
        x = rng.normal(size=(count, n))
        for t in range(1, n):
            x[:, t] *= np.sqrt(0.5 + 0.5 * x[:, t - 1] ** 2)
        pvalues = [
            [dg.serial_independence_test(s, 2, method="asymptotic").pvalue for s in series]
            for series in (x, abs(x))
        ]
        row(n, *(f"{power:.2f}" for power in (np.array(pvalues) <= 0.05).mean(axis=1)))


if __name__ == "__main__":
    outcomes = [against_local_power(), against_sample_size()]
    against_arch()
    sys.exit(0 if all(outcomes) else 1)
