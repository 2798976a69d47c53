"""The p-values of the pairs of wide tables.

level        The null that wide tables take from one pair's law, against full permutations. Each
             setting sets the samples against four estimates of the null. The last column is the
             share of all their pairs' p-values that are at most 10⁻⁴, over 10⁻⁴. It fails if a
             statistic rejects outside 3.5–6.5% at the 5% level.
discoveries  Benjamini–Hochberg at 5% on the resampled p-values of the 780 pairs of 100 × 40 tables.
             Tables with the same margins share a null, so each kind of column gets one null of
             1,999 replicates for every 1,000 tables. The last column is the share of the noise
             p-values that are at most 0.05 / 780, over that level. It fails if it finds anything
             in over 6% of noise tables, or all of five planted pairs in under 95% of tables.
"""

import warnings

import numpy as np
from harness import header, main, matching, resampled_null, row, specified, standard_error
from scipy.stats import false_discovery_control, norm, poisson

from dependogram._null.pair_law import pair_law_null, shares_one_law
from dependogram._null.replicates import Resampling
from dependogram._parallel.runner import Runner

NULLS, BATCH, FAR = 4, 20, 1e-4
# Rows, columns, kernel, and the share of the columns that have only 20 values: the most ties that
# this null accepts.
SETTINGS = [
    (10, 100, "cvm", 0),
    (20, 200, "cvm", 0),
    (72, 150, "cvm", 0),
    (60, 100, "cvm", 0.5),
    (30, 400, "spearman", 0),
    (60, 100, "savage", 0.5),
    (30, 70, "adaptive", 0),
]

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


def rates(n, d, kernel, tied, tables):
    x = np.arange(n)[:, None] // np.where(np.arange(d) < tied * d, n / 20, 1)
    test = specified(x, kernel)[0]
    assert shares_one_law(test)
    calculator, pvalues, far = test.fastest(tables), {}, []
    for _ in range(NULLS):
        null = pair_law_null(test, Resampling(1999, rng, Runner()))
        for _ in range(max(tables // NULLS // BATCH, 1)):
            statistics = calculator(test.design.shuffled(rng, BATCH))
            lowered = null.combiner.lowered_values(statistics)
            for combination, values in zip(test.combinations, lowered.T, strict=True):
                pvalues.setdefault(combination.name, []).extend(null.tail(combination, values))
            passed = null.combiner.limits(null.law.inverse(np.array(FAR)))
            far.append(np.mean(statistics[:, :-1] > passed) / FAR)
    return {name: np.array(p) for name, p in pvalues.items()}, np.mean(far)


def level(samples=4000, only=""):
    warnings.filterwarnings("ignore", "x has only")  # these tables are not transposed
    header("table", "kernel", *(f"{letter} at 5%, 1%" for letter in "TMLW"), "pairs at 1e-4")
    holds = True
    for n, d, kernel, tied in matching(only, SETTINGS):
        pvalues, far = rates(n, d, kernel, tied, samples)
        cells = [
            f"{np.mean(pvalues[k] <= 0.05):.1%}, {np.mean(pvalues[k] <= 0.01):.1%}"
            if k in pvalues
            else ""
            for k in "TMLW"
        ]
        table = f"{n} × {d}, half tied" if tied else f"{n} × {d}"
        row(table, kernel, *cells, f"{far:.2f}")
        holds &= all(0.035 <= np.mean(p <= 0.05) <= 0.065 for p in pvalues.values())
    print(f"\nStandard error at 5%, from the tables alone: {standard_error(0.05, samples):.2%}")
    return holds


def planted(count):
    """Arrange the rows so that columns 0 and 1, 2 and 3, ..., 8 and 9 are dependent."""
    z = rng.normal(size=(count, D, N))
    z[:, 1:10:2] = CORRELATION * z[:, 0:10:2] + (1 - CORRELATION**2) ** 0.5 * z[:, 1:10:2]
    return z.argsort(axis=2).argsort(axis=2)


def measure(x, method, samples):
    test = specified(x)[0]
    design, calculator, noise = test.design, test.fastest(samples), []
    for _ in range(max(samples // TABLES_PER_NULL, 1)):
        null = resampled_null(test, method, RESAMPLES, rng)
        for _ in range(TABLES_PER_NULL // 100):
            noise += list(null.pvalues(calculator(design.shuffled(rng, 100))).subset_pvalues)
    with_pairs = null.pvalues(calculator(planted(PLANTED_TABLES))).subset_pvalues
    first, second = test.subsets.by_size[0].T
    is_planted = (first < 10) & (first % 2 == 0) & (second == first + 1)
    false = (false_discovery_control(noise, axis=1) <= LEVEL).any(axis=1).mean()
    true = (false_discovery_control(with_pairs, axis=1) <= LEVEL)[:, is_planted].all(axis=1).mean()
    # The nulls' replicates add their p error to that of the tables.
    error = (false * (1 - false) * (1 + TABLES_PER_NULL / RESAMPLES) / len(noise)) ** 0.5
    far = LEVEL / len(first)
    return false, error, true, np.mean(np.array(noise) <= far) / far


def discoveries(samples=5000, only=""):
    header("columns", "null", "finds any in noise", "finds all five", "far tail over its level")
    holds = True
    for name in matching(only, KINDS):
        for method in ("permutation", "hybrid"):
            false, error, true, tail = measure(KINDS[name], method, samples)
            row(name, method, f"{false:.1%} ± {error:.1%}", f"{true:.0%}", f"{tail:.2f}")
            holds &= false <= 0.06 and true >= 0.95
    return holds


if __name__ == "__main__":
    main(__doc__, {"level": level, "discoveries": discoveries})
