"""The power of our kernels beside hyppo's tests and SciPy's xi, on the same samples.

pairs    two columns; writes power.png
triples  three columns
copied   a column that is copied from a group of twenty

The shapes are hyppo's 19 dependent simulations in one dimension, with noise, and five copulas; and
three-way shapes whose pairs are independent. Each of hyppo's statistics is set against its own
values on the same samples, shuffled once each, as `hyppo.tools.power` does.
"""

import functools
import importlib.util
import math
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import (
    generator,
    header,
    main,
    mapper,
    matching,
    row,
)
from scipy import stats

import dependogram as dg

ALPHA, TRIPLE_ROWS = 0.05, 100
# Each n, and the share of the samples that it gets: HHG takes time in proportion to n³.
SIZES = {60: 1, 200: 1 / 4}
SIMULATIONS = """
    linear exponential cubic joint_normal step quadratic w_shaped spiral uncorrelated_bernoulli
    logarithmic fourth_root sin_four_pi sin_sixteen_pi square two_parabolas circle ellipse diamond
    multiplicative_noise
""".split()  # noqa: SIM905
COPULAS = {"gaussian": 0.33, "clayton": 0.5, "gumbel": 0.22, "frank": 2}
KERNELS = ("adaptive", "cvm", "spearman")


def draw_pair(name, n, rng):
    if name in COPULAS:
        return getattr(dg.families, name).sample(n, 2, COPULAS[name], rng=rng)
    if name == "t":
        return stats.multivariate_t(shape=np.eye(2), df=1.5).rvs(n, random_state=rng)
    from hyppo import tools

    np.random.seed(rng.integers(2**32))  # noqa: NPY002 (hyppo draws from the global state)
    noise = {} if name == "multiplicative_noise" else {"noise": True}
    return np.hstack(getattr(tools, name)(n, 1, **noise))


def draw_triple(name, n, rng):
    x, y, z = rng.random((3, n))
    if name == "sign of a product":
        tied = 0.5 + np.abs(z - 0.5) * np.sign((x - 0.5) * (y - 0.5))
    elif name == "Latin square":
        tied = ((np.floor(3 * x) + np.floor(3 * y)) % 3 + z) / 3
    elif name == "x + 2y modulo 1":
        tied = (x + 2 * y) % 1
    elif name == "quarters modulo 4":
        tied = ((np.floor(4 * x) - np.floor(4 * y)) % 4 + z) / 4
    else:
        outer = (np.abs(x - 0.5) > 0.25) == (np.abs(y - 0.5) > 0.25)
        tied = (z / 2 + 0.25 + 0.5 * outer) % 1
    return np.column_stack([x, y, np.where(rng.random(n) < TRIPLES[name], tied, z)])


# The share of the rows that follow each shape; the others are independent.
TRIPLES = {
    "sign of a product": 0.4,
    "Latin square": 0.5,
    "x + 2y modulo 1": 0.7,
    "quarters modulo 4": 0.5,
    "extremes in odd numbers": 0.5,
}


@functools.cache
def stored_null(n, d, kernel):
    return dg.simulate_null(n, d, kernel=kernel, n_resamples=9999, rng=0)


def ours(kernel, samples):
    def pvalue(x):
        untied = all(len(np.unique(column)) == len(x) for column in x.T)
        null = stored_null(*x.shape, kernel) if untied else None
        return dg.independence_test(x, kernel=kernel, null=null, rng=0).pvalue

    return np.mean([pvalue(x) <= ALPHA for x in samples])


def peer(test, samples, rng):
    observed, null = (
        [test.statistic(*x.T[:, :, None].copy()) for x in tables]
        for tables in (samples, rng.permuted(samples, axis=1))
    )
    return np.mean(np.array(observed) > np.quantile(null, 1 - ALPHA))


def powers(count, name, n):
    from hyppo import d_variate, independence

    rng = generator(name, n)
    draw = draw_triple if name in TRIPLES else draw_pair
    samples = np.array([draw(name, n, rng) for _ in range(count)])
    by_test = {kernel: ours(kernel, samples) for kernel in KERNELS}
    if name in TRIPLES:
        return by_test | {"dHsic": peer(d_variate.dHsic(), samples, rng)}
    for test in ("Dcorr", "Hsic", "HHG", "MGC"):
        by_test[test] = peer(getattr(independence, test)(), samples, rng)
    by_test["xi"] = np.mean(
        stats.chatterjeexi(samples[..., 0], samples[..., 1], axis=1).pvalue <= ALPHA
    )
    return by_test


def table(names, n, count, workers):
    """Print and return the power of each test against each shape."""
    if not importlib.util.find_spec("hyppo"):
        sys.exit("The shapes and the peers come from hyppo, which is not installed.")
    with mapper(workers) as run:
        by_shape = list(run(functools.partial(powers, count, n=n), names))
    header(f"n = {n}", *by_shape[0])
    columns = {test: np.array([shape[test] for shape in by_shape]) for test in by_shape[0]}
    for name, shape in zip(names, by_shape, strict=True):
        row(name, *(f"{power:.2f}" for power in shape.values()))
    row("mean", *(f"{column.mean():.3f}" for column in columns.values()))
    return columns


def plot(names, by_size):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(10, 8), layout="constrained", sharey=True)
    for ax, (n, columns) in zip(axes, by_size.items(), strict=True):
        tests = sorted(columns, key=lambda test: -by_size[min(SIZES)][test].mean())
        cells = np.array([[*columns[test], columns[test].mean()] for test in tests]).T
        ax.imshow(cells, cmap="Blues", vmin=0, vmax=1.15, aspect="auto")
        for (i, j), power in np.ndenumerate(cells):
            weight = "bold" if i == len(names) else "normal"
            style = {"ha": "center", "va": "center", "size": 8, "weight": weight}
            ax.text(j, i, f"{100 * power:.0f}", color="white" if power > 0.7 else "black", **style)
        ax.axhline(len(names) - 0.5, color="white", lw=3)
        ax.set_xticks(range(len(tests)), tests, size=8)
        ax.set_yticks(range(len(cells)), [*names, "mean"], size=9)
        ax.set_title(f"Power in % at the 5% level, n = {n}", loc="left")
    figure.savefig("power.png", dpi=100)


def copied_column(samples=200):
    rng, groups = np.random.default_rng(0), [range(20), [20]]
    header("one column copied from a group of 20, n = 100", "power")
    for kernel in KERNELS:
        tables = (x[:, [*range(20), rng.integers(20)]] for x in rng.random((samples, 100, 20)))
        options = {"groups": groups, "kernel": kernel, "n_resamples": 99, "rng": rng}
        row(
            kernel,
            f"{np.mean([dg.independence_test(x, **options).pvalue <= ALPHA for x in tables]):.2f}",
        )


def pairs(samples=400, only="", workers=None):
    if names := matching(only, [*SIMULATIONS, *COPULAS, "t"]):
        counts = {n: math.ceil(samples * share) for n, share in SIZES.items()}
        plot(names, {n: table(names, n, count, workers) for n, count in counts.items()})


def triples(samples=400, only="", workers=None):
    if names := matching(only, TRIPLES):
        table(names, TRIPLE_ROWS, samples, workers)


if __name__ == "__main__":
    main(__doc__, {"copied": copied_column, "triples": triples, "pairs": pairs})
