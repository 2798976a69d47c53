"""Set the default test beside Pearson's chi-square, on the same two-way tables.

The tables have 3 to 10 levels a side, 200 to 5,000 rows, and four kinds of margin. Each dependence
is scaled so that the chi-square test's large-sample power is 70%. Every setting has as many
independent samples as dependent ones. Exits with 1 if the mean power is more than 0.05 below
chi-square's, with or without rare levels, or if the level there is outside 4-6%.
"""

import itertools

import numpy as np
from harness import header, main, row
from scipy import optimize, stats

import dependogram as dg

ALPHA, POWER = 0.05, 0.7
SHAPES = [(200, 3, 4), (1000, 5, 5), (1000, 3, 10), (5000, 4, 6)]


def with_one_rare(share):
    return lambda k: np.append(np.full(k - 1, (1 - share) / (k - 1)), share)


MARGINS = {
    "equal levels": lambda k: np.ones(k),
    "Zipf's law": lambda k: 1 / np.arange(1, k + 1),
    "a 3.5% level": with_one_rare(0.035),
    "a 1% level": with_one_rare(0.01),
}
RARE = ("a 3.5% level", "a 1% level")


def cell(i, j):
    """Move probability to one cell, and keep the margins."""
    return lambda p, q: np.outer(np.eye(len(p))[i] - p, np.eye(len(q))[j] - q)


def scattered(p, q):
    """Change every cell by a random share of itself, and keep the margins."""
    z = np.random.default_rng(len(p) * len(q)).normal(size=(len(p), len(q)))
    return np.outer(p, q) * (z - p @ z - (z @ q)[:, None] + p @ z @ q)


DEPENDENCE = {
    "two common levels": cell(0, 1),
    "the rarest and a common one": cell(-1, 0),
    "the two rarest": cell(-1, -1),
    "every cell": scattered,
}


def probabilities(n, p, q, dependence):
    """Return the cells' probabilities under independence, and under the alternative."""
    independent, change = np.outer(p, q), dependence(p, q)
    df = (len(p) - 1) * (len(q) - 1)
    critical = stats.chi2.isf(ALPHA, df)
    shift = optimize.brentq(lambda s: stats.ncx2.sf(critical, df, s) - POWER, 0.1, 200)
    change *= np.sqrt(shift / n / (change**2 / independent).sum())
    dependent = np.maximum(independent + change, 0)
    return independent, dependent / dependent.sum()


def rejects(n, cells, rng):
    """Draw a table, and say whether each test rejects it."""
    a, b = np.unravel_index(rng.choice(cells.size, n, p=cells.ravel()), cells.shape)
    letters = np.array(list("abcdefghij"))
    ours = dg.independence_test({"a": letters[a], "b": letters[b]}, rng=rng).pvalue
    table = stats.contingency.crosstab(a, b).count
    return ours <= ALPHA, stats.chi2_contingency(table, correction=False).pvalue <= ALPHA


def two_way(samples=100):
    rng, rates = np.random.default_rng(0), {}
    for (n, *sides), margin, dependence in itertools.product(SHAPES, MARGINS, DEPENDENCE):
        p, q = (MARGINS[margin](k) / MARGINS[margin](k).sum() for k in sides)
        shares = [
            np.mean([rejects(n, cells, rng) for _ in range(samples)], axis=0)
            for cells in probabilities(n, p, q, DEPENDENCE[dependence])
        ]
        kind = "with rare levels" if margin in RARE else "without rare levels"
        for name in (kind, margin, f"{n:,} rows", f"{kind}: {dependence}"):
            rates.setdefault(name, []).append(np.ravel(shares))
    header("tables", "samples", "level, %", "chi-square's", "power", "chi-square's")
    passed = True
    for name, settings in sorted(rates.items()):
        level, their_level, power, their_power = np.mean(settings, axis=0)
        levels = f"{100 * level:.1f}", f"{100 * their_level:.1f}"
        row(name, f"{samples * len(settings):,}", *levels, f"{power:.3f}", f"{their_power:.3f}")
        if name.endswith("rare levels"):
            passed &= power >= their_power - 0.05 and 0.04 <= level <= 0.06
    return passed


if __name__ == "__main__":
    main(__doc__, {"two-way": two_way})
