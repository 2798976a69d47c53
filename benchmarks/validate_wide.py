"""The level of the null that wide tables take from one pair's law, against full permutations.

    python benchmarks/validate_wide.py [tables]

Each setting sets that many permuted tables (4,000 by default) against four estimates of the null.
The last column is the share of all their pairs' p-values that are at most 10⁻⁴, over 10⁻⁴. Exits
with 1 if a statistic rejects outside 3.5–6.5% at the 5% level.
"""

import sys
import warnings

import numpy as np
from harness import header, row

from dependogram._api.sample import read_sample
from dependogram._kernels import kernel_named
from dependogram._null.pair_law.null import pair_law_null, shares_one_law
from dependogram._null.permutation.replicates import Resampling
from dependogram._null.specification import Specification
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
rng = np.random.default_rng(0)


def rates(n, d, kernel, tied, tables):
    x = np.arange(n)[:, None] // np.where(np.arange(d) < tied * d, n / 20, 1)
    design = read_sample(x, None, kernel_named(kernel, "midrank"), "raise", Runner()).design
    test = Specification.requested(design, "T", None)
    assert shares_one_law(test)
    calculator, pvalues, far = test.fastest(tables), {}, []
    for _ in range(NULLS):
        null = pair_law_null(test, Resampling(1999, rng, Runner()))
        for _ in range(tables // NULLS // BATCH):
            statistics = calculator(design.shuffled(rng, BATCH))
            lowered = null.combiner.lowered_values(statistics)
            for combination, values in zip(test.combinations, lowered.T, strict=True):
                pvalues.setdefault(combination.name, []).extend(null.tail(combination, values))
            passed = null.combiner.limits(null.law.inverse(np.array(FAR)))
            far.append(np.mean(statistics[:, :-1] > passed) / FAR)
    return {name: np.array(own) for name, own in pvalues.items()}, np.mean(far)


def main(tables=4000):
    warnings.filterwarnings("ignore", "x has only")  # these tables are not transposed
    header("table", "kernel", *(f"{letter} at 5%, 1%" for letter in "TMLW"), "pairs at 1e-4")
    holds = True
    for n, d, kernel, tied in SETTINGS:
        pvalues, far = rates(n, d, kernel, tied, tables)
        cells = [
            f"{np.mean(pvalues[k] <= 0.05):.1%}, {np.mean(pvalues[k] <= 0.01):.1%}"
            if k in pvalues
            else ""
            for k in "TMLW"
        ]
        row(f"{n} × {d}{', half tied' * bool(tied)}", kernel, *cells, f"{far:.2f}")
        holds &= all(0.035 <= np.mean(own <= 0.05) <= 0.065 for own in pvalues.values())
    print(f"\nStandard error at 5%, from the tables alone: {(0.05 * 0.95 / tables) ** 0.5:.2%}")
    return holds


if __name__ == "__main__":
    sys.exit(0 if main(*map(int, sys.argv[1:])) else 1)
