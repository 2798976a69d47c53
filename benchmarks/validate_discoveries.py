"""Benjamini–Hochberg at 5% on the resampled p-values of the 780 pairs of 100 × 40 tables.

    python benchmarks/validate_discoveries.py [samples]

Exits with 1 if it finds anything in over 6% of noise tables, or if it finds all of five planted
pairs in under 95% of tables. Tables with the same margins share a null, so each kind of column gets
one null of 1,999 replicates for every 1,000 tables. The last column is the share of the noise
p-values that are at most 0.05 / 780, over that level.
"""

import sys

import numpy as np
from harness import header, row
from scipy.stats import false_discovery_control, norm, poisson

from dependogram._api.sample import read_sample
from dependogram._kernels import kernel_named
from dependogram._null.choice import choose_null
from dependogram._null.permutation.replicates import Resampling
from dependogram._null.specification import Specification
from dependogram._null.stages import combiner_of, replicator_of
from dependogram._parallel.runner import Runner

N, D, LEVEL, RESAMPLES, TABLES_PER_NULL, PLANTED_TABLES = 100, 40, 0.05, 1999, 1000, 100
CORRELATION = 0.9  # of the normal variables behind a planted pair
U = (np.arange(N)[:, None] + 0.5) / N * np.ones(D)
COUNTS = poisson.ppf(U, np.linspace(5, 0.3, D))
RARE = 1.0 * (np.linspace(0.5, 0.99, D) < U)
# Each column's values, in increasing order.
KINDS = {
    "continuous": norm.ppf(U),
    "5-point": np.floor(5 * U),
    "counts, means 5 to 0.3": COUNTS,
    "binary, 50% to 1%": RARE,
    "mixed": np.choose(np.arange(D) % 3, [U, COUNTS, RARE]),
}
rng = np.random.default_rng(0)


def planted(count):
    """Arrange the rows so that columns 0 and 1, 2 and 3, ..., 8 and 9 are dependent."""
    z = rng.normal(size=(count, D, N))
    z[:, 1:10:2] = CORRELATION * z[:, 0:10:2] + (1 - CORRELATION**2) ** 0.5 * z[:, 1:10:2]
    return z.argsort(axis=2).argsort(axis=2)


def measure(x, method, samples):
    design = read_sample(x, None, kernel_named("cvm", "midrank"), "raise", Runner()).design
    test = Specification.requested(design, "T", None)
    choice = choose_null(test, method, RESAMPLES, LEVEL, Runner())
    resampling, calculator, noise = Resampling(RESAMPLES, rng, Runner()), test.fastest(samples), []
    for _ in range(max(samples // TABLES_PER_NULL, 1)):
        replicator, combiner = replicator_of(choice, resampling), combiner_of(choice, resampling)
        null = resampling.null_to_reuse(replicator, combiner)
        for _ in range(TABLES_PER_NULL // 100):
            noise += list(null.pvalues(calculator(design.shuffled(rng, 100))).subset_pvalues)
    with_pairs = null.pvalues(calculator(planted(PLANTED_TABLES))).subset_pvalues
    first, second = test.subsets.by_size[0].T
    is_planted = (first < 10) & (first % 2 == 0) & (second == first + 1)
    false = (false_discovery_control(noise, axis=1) <= LEVEL).any(axis=1).mean()
    found = (false_discovery_control(with_pairs, axis=1) <= LEVEL)[:, is_planted].all(axis=1).mean()
    # The nulls' replicates add their own error to that of the tables.
    error = (false * (1 - false) * (1 + TABLES_PER_NULL / RESAMPLES) / len(noise)) ** 0.5
    level = LEVEL / len(first)
    return false, error, found, np.mean(np.array(noise) <= level) / level


def main(samples=5000):
    header("columns", "null", "finds any in noise", "finds all five", "far tail over its level")
    holds = True
    for name, x in KINDS.items():
        for method in ("permutation", "hybrid"):
            false, error, found, tail = measure(x, method, samples)
            row(name, method, f"{false:.1%} ± {error:.1%}", f"{found:.0%}", f"{tail:.2f}")
            holds &= false <= 0.06 and found >= 0.95
    return holds


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
