"""Check that the links join what is dependent, and nothing else.

Resampled nulls get fewer replicates than by default. Rates are percentages, with their standard
errors. It exits with 1 if a check misses the bound that its docstring gives.
"""

import importlib.util
import math
import warnings

import numpy as np
from harness import header, main, matching, percent, row
from scipy import signal, stats

import dependogram as dg

rng = np.random.default_rng(0)
WEAK, STRONG = 0.6, 1.5  # the loading of a block's columns on their common factor


def spans_blocks(subsets, block_of):
    return any(len({block_of[j] for j in subset}) > 1 for subset in subsets)


def tested(x, kernel, method, **options):
    options = {"n_resamples": 99, "rng": rng, "progress": False} | options
    if kernel == "ks":
        return dg.ks_independence_test(x, **options)
    with warnings.catch_warnings():  # some settings force the limit laws early, on purpose
        warnings.simplefilter("ignore", dg.AsymptoticWarning)
        return dg.independence_test(x, kernel=kernel, method=method, **options)


def cut(column, shares):
    return np.searchsorted(np.cumsum(shares) * len(column), stats.rankdata(column) - 0.5)


KINDS = {
    "continuous": lambda column: column,
    "binary": lambda column: cut(column, [0.84, 0.16]),
    "rare binary": lambda column: cut(column, [0.95, 0.05]),
    "ordinal": lambda column: cut(column, [0.4, 0.3, 0.15, 0.1, 0.05]),
    "nominal": lambda column: np.array(list("cadb"))[cut(column, [0.1, 0.45, 0.3, 0.15])],
}


def blocks_table(kinds, n, widths, loading):
    """Draw independent blocks of columns, whose kinds take turns; also give each one's block."""
    block_of = np.repeat(np.arange(len(widths)), widths)
    x = rng.normal(size=(len(block_of), n)) + loading * rng.normal(size=(len(widths), n))[block_of]
    if kinds == "binary beside continuous":  # the counts of the binary values vary, too
        return dict(enumerate([*(x[:-1] > 1.166), x[-1]])), block_of
    names = list(KINDS) if kinds == "mixed" else [kinds]
    return {j: KINDS[names[j % len(names)]](column) for j, column in enumerate(x)}, block_of


# The kinds of column, n, the blocks' widths, the loading, the kernel, the null, and the samples.
JOINS = [
    ("binary beside continuous", 150, (7, 1), WEAK, "cvm", "auto", 100),
    ("binary", 150, (7, 1), WEAK, "spearman", "permutation", 300),
    ("rare binary", 100, (3, 1), STRONG, "cvm", "permutation", 1000),
    ("rare binary", 200, (3, 3), STRONG, "adaptive", "permutation", 400),
    ("rare binary", 400, (5, 1), WEAK, "cvm", "hybrid", 400),
    ("binary", 300, (9, 1), WEAK, "normal", "hybrid", 200),
    ("binary", 3000, (2, 2), STRONG, "cvm", "asymptotic", 1000),
    ("ordinal", 100, (2, 2), STRONG, "ks", "permutation", 400),
    ("ordinal", 200, (4, 1), STRONG, "savage", "permutation", 600),
    ("ordinal", 500, (3, 2, 1), WEAK, "cvm", "hybrid", 300),
    ("ordinal", 3000, (3, 2), WEAK, "adaptive", "asymptotic", 400),
    ("continuous", 100, (3, 1), WEAK, "cvm", "permutation", 1000),
    ("continuous", 100, (5, 1), STRONG, "savage", "permutation", 400),
    ("continuous", 100, (2, 2), STRONG, "adaptive", "permutation", 600),
    ("continuous", 400, (4, 4), STRONG, "spearman", "hybrid", 200),
    ("continuous", 1000, (3, 1), STRONG, "cvm", "asymptotic", 1000),
    ("continuous", 3000, (9, 1), WEAK, "normal", "asymptotic", 200),
    ("nominal", 100, (3, 1), STRONG, "cvm", "permutation", 600),
    ("nominal", 300, (2, 2, 1), WEAK, "adaptive", "permutation", 300),
    ("nominal", 3000, (3, 1), STRONG, "spearman", "asymptotic", 600),
    ("mixed", 200, (5, 1), STRONG, "cvm", "permutation", 300),
    ("mixed", 1000, (3, 2), WEAK, "cvm", "hybrid", 300),
    ("mixed, in groups", 150, (4, 1), STRONG, "cvm", "permutation", 300),
    ("mixed, with gaps", 200, (3, 1), STRONG, "cvm", "permutation", 300),
]


def one_join(kinds, n, widths, loading, kernel, method):
    """Say whether the links, and whether the minimal subsets, join independent blocks."""
    (x, block_of), options = blocks_table(kinds.split(",")[0], n, widths, loading), {}
    if method == "auto":  # the default call
        options["n_resamples"] = 1999
    if kinds.endswith("groups"):
        options["groups"] = {0: [0, 1], **{j: [j] for j in range(2, len(x))}}
    if kinds.endswith("gaps"):
        options["nan_policy"] = "pairwise"
        x[0] = np.where(x[1] == 1, np.nan, x[0])
        x[3] = np.where(rng.random(n) < 0.2, np.nan, x[3])
    result = tested(x, kernel, method, **options)
    return spans_blocks(result.clusters, block_of), spans_blocks(result.minimal_subsets, block_of)


def joins(scale=1.0, only=""):
    """Independent blocks must be joined in at most 6% of the samples of each setting."""
    header("columns", "n", "blocks", "loading", "kernel", "null", "samples", "links", "minimal")
    worst = 0
    for *setting, count in matching(only, JOINS):
        hits = np.array([one_join(*setting) for _ in range(math.ceil(scale * count))]).T
        row(*setting, hits.shape[1], *map(percent, hits))
        worst = max(worst, hits[0].mean())
    return worst <= 0.06


def autoregressive(n, d, phi):
    return signal.lfilter([1], [1, -phi], rng.normal(size=(d, n + 100)))[:, 100:]


def between(x):
    """Make the first three of four series a block, and say whether the fourth is joined to it."""
    x[1:3] += x[0]
    result = dg.cross_independence_test(x.T, 1, max_order=3, n_resamples=99, rng=rng)
    return spans_blocks(result.clusters, [0, 0, 0, 1])


def within(x):
    """Say whether a larger link holds a lag that is two steps from the rest, so independent."""
    result = dg.serial_independence_test(x, 4, n_resamples=99, rng=rng)
    return any(len(link) > 2 and np.diff(link).max() > 1 for link in result.links)


def series(scale=1.0):
    """In series too, at most 6% of the samples may have such a false link."""
    settings = {
        "four white series": lambda: between(autoregressive(200, 4, 0)),
        "four AR(0.9) series": lambda: between(autoregressive(200, 4, 0.9)),
        "one MA(1) series": lambda: within(np.convolve(rng.normal(size=201), [1, 1], "valid")),
        "its values above 2": lambda: within(
            np.convolve(rng.normal(size=201), [1, 1], "valid") > 2
        ),
    }
    header("200 steps of", "samples", "false link")
    worst = 0
    for name, one in settings.items():
        hits = [one() for _ in range(math.ceil(300 * scale))]
        row(name, len(hits), percent(hits))
        worst = max(worst, np.mean(hits))
    return worst <= 0.06


def interaction(is_binary, n):
    """Draw a linked pair, a third column that only the two together show, and noise."""
    a, b, c, noise = rng.normal(size=(4, n))
    if is_binary:
        a = a > 0
        b = a ^ (rng.random(n) < 0.4)
        return np.c_[a, b, a ^ b, noise > 0]
    b = abs(b) * np.sign(a) * np.where(rng.random(n) < 0.7, 1, -1)
    return np.c_[a, b, abs(c) * np.sign(a * b), noise]


def interactions(scale=1.0):
    """An interaction beside a linked pair must be a link in 95% of the samples."""
    header("columns", "n", "kernel", "samples", "a link", "minimal")
    settings = [(True, 400, kernel) for kernel in ("cvm", "spearman", "adaptive", "ks")]
    settings += [(False, 400, kernel) for kernel in ("cvm", "normal", "savage", "adaptive")]
    worst = 1
    for is_binary, n, kernel in [*settings, (True, 2000, "cvm")]:
        count = math.ceil(100 * scale)
        results = [tested(interaction(is_binary, n), kernel, "auto") for _ in range(count)]
        hits = np.array([[(0, 1, 2) in r.links, (0, 1, 2) in r.minimal_subsets] for r in results])
        row("binary" if is_binary else "continuous", n, kernel, count, *map(percent, hits.T))
        worst = min(worst, hits[:, 0].mean())
    return worst >= 0.95


def block(x):
    x += 0.8 * rng.normal(size=(len(x), 1))


def chain(x):
    for j in range(1, x.shape[1]):
        x[:, j] += 0.7 * x[:, j - 1]


def triple(x):
    x[:, 2] = np.abs(x[:, 2]) * np.sign(x[:, 0] * x[:, 1])


STRUCTURES = {
    "blocks of 3 and 2": [(block, 3), (block, 2)],
    "a chain of 5": [(chain, 5)],
    "a triple with independent pairs": [(triple, 3)],
    "that triple, a chain of 3, and a pair": [(triple, 3), (chain, 3), (block, 2)],
    "noise": [],
}


def components(subsets, d):
    number = np.arange(d)
    for subset in subsets:
        number[np.isin(number, number[list(subset)])] = number[list(subset)].min()
    return number


def recovery(clusters, n=1500, d=8):
    """Say whether the links, and whether the minimal subsets, make exactly the planted clusters."""
    x, truth, start = rng.normal(size=(n, d)), np.arange(d), 0
    for plant, width in clusters:
        plant(x[:, start : start + width])
        truth[start : start + width], start = start, start + width
    result = dg.independence_test(x, method="hybrid", n_resamples=199, rng=rng)
    return [(components(each, d) == truth).all() for each in (result.links, result.minimal_subsets)]


def planted(scale=1.0):
    """Planted clusters among eight columns of 1,500 rows must be exactly right in 90%."""
    header("structure", "samples", "right by links", "right by minimal subsets")
    worst = 1
    for name, clusters in STRUCTURES.items():
        right = np.array([recovery(clusters) for _ in range(math.ceil(100 * scale))]).T
        row(name, right.shape[1], *map(percent, right))
        worst = min(worst, right[0].mean())
    return worst >= 0.9


def false_level(shape, n):
    """Say whether the report names a level falsely. Only "up" and "down" differ on average."""
    shares = [0.05, 0.15, 0.3, 0.25, 0.25]
    level = rng.choice(["rare", "wide", "plain", "up", "down"], n, p=shares)
    shift = 1.0 * (level == "up") - (level == "down")
    spread = np.where(np.isin(level, ["rare", "wide"]), 5, 1)
    other = rng.normal(size=n) * (spread if shape == "wider" else 1) + shift
    if shape == "nominal":
        share = 0.2 + 0.15 * shift
        other = np.where(rng.random(n) < share, "x", rng.choice(["y", "z"], n))
    report = str(tested({"a": level, "b": other}, "cvm", "auto"))
    named = report.partition("Which levels")[2].partition("statistic")[0]
    return any(name in named for name in ("rare", "wide", "plain")), "up" in named


def levels(scale=1.0):
    """A level that does not differ from the others may be named in at most 6% of the reports."""
    header("the other column", "n", "samples", "a false level", "a true one")
    worst = 0
    for shape, n in (("shifted", 100), ("wider", 100), ("wider", 300), ("nominal", 500)):
        hits = np.array([false_level(shape, n) for _ in range(math.ceil(500 * scale))]).T
        row(shape, n, hits.shape[1], *map(percent, hits))
        worst = max(worst, hits[0].mean())
    return worst <= 0.06


def against_dcor():
    """Set each pair's strength beside dcor's distance correlation of the ranks."""
    if not importlib.util.find_spec("dcor"):
        print("\ndcor is not installed, so strengths are not compared.")
        return True
    import dcor

    x, noise = rng.normal(size=(2, 2000))
    shapes = [x, x**2, np.sin(3 * x), np.sign(x), x * rng.normal(size=2000)]
    pairs = [dg.ranks(np.c_[x, y / y.std() + s * noise]) for y in shapes for s in (0, 0.5, 1, 2, 4)]
    both = np.array(
        [
            [dg.independence_test(r).subset_strengths[0], dcor.distance_correlation(*r.T)]
            for r in pairs
        ]
    )
    strong = both[both[:, 1] > 0.2]
    worst = np.abs(strong[:, 0] - strong[:, 1]).max()
    print(f"\nIn {len(strong)} pairs above 0.2, strength is within {worst:.4f} of dcor's.")
    return worst <= 0.01


CHECKS = {
    "joins": joins,
    "series": series,
    "interactions": interactions,
    "planted": planted,
    "levels": levels,
    "dcor": against_dcor,
}


if __name__ == "__main__":
    main(__doc__, CHECKS)
