"""The level and the power of ``independence_test(x, given=...)``.

strata      the level within strata
covariates  the level given continuous covariates
peers       causal-learn's KCI, RCoT and Fisher-z on the same samples; writes given.png

Sample k of a design is the same in every check.
"""

import importlib.util
import math
import warnings
import zlib

import numpy as np
from given_designs import HELD_OUT, TUNING, draw
from harness import header, main, matching, row

import dependogram as dg

KERNELS = ("cvm", "adaptive")
# The fewest replicates at which the 5% and 1% levels are attained exactly.
RESAMPLES = 99
# KCI takes seconds a sample at n = 1,000, so it gets this share of the samples, and only n = 400.
KCI_SHARE = 0.125
NULLS = {k: v for k, v in (TUNING | HELD_OUT).items() if k not in ("U", "shared volatility")}


def drawn(name, n, count, *, dependent):
    design, strength = (TUNING | HELD_OUT)[name]
    first = zlib.crc32(name.encode())
    return (draw(design, first + k, n, strength * dependent) for k in range(count))


def ours(kernel, method="auto"):
    rng = np.random.default_rng(0)
    options = {"kernel": kernel, "method": method, "n_resamples": RESAMPLES, "rng": rng}
    return lambda x, z: dg.independence_test(x, given=z, **options)


def default_method(kernel, x, z):
    """Find the null that a default call takes, which fewer resamples could change."""
    if len(x) <= 400:
        return "permutation"
    return dg.independence_test(x, given=z, kernel=kernel, rng=0).method


def percent(pvalues, alpha=0.05):
    return 100 * np.mean(np.array(pvalues) <= alpha)


def strata_tables(rng):
    """Yield tables whose columns share a location and a spread in each stratum."""
    sizes = {
        "2 strata of 100": [100, 100],
        "unequal, 1 to 150 rows": [1, 2, 3, 5, 9, 30, 150],
        "1,000 strata of 2": [2] * 1000,
        "1,000 strata of 2 or 3": [2, 3] * 500,
        "5 unequal, 3,000 rows": [30, 70, 200, 700, 2000],
    }
    for name, counts in sizes.items():
        site = np.repeat(np.arange(len(counts)), counts)
        shift, spread = rng.normal(size=(2, len(counts), 1))[:, site]
        x = shift + np.exp(spread / 2) * rng.normal(size=(len(site), 3))
        labels = np.char.add("s", site.astype(str))
        yield name, x, labels
        if "unequal" in name:
            yield f"{name}, tied", np.column_stack([x[:, 0] > 0, x[:, 1:].round()]), labels
    x[rng.random(x.shape) < 0.2] = np.nan
    yield "300 rows with gaps", x[:300], labels[:300]


def strata(samples=1000):
    rng, by_setting, methods = np.random.default_rng(0), {}, {}
    for _ in range(samples):
        for name, x, site in strata_tables(rng):
            for kernel in KERNELS:
                options = {"given": site, "kernel": kernel, "nan_policy": "pairwise", "rng": rng}
                if (name, kernel) not in methods:
                    methods[name, kernel] = dg.independence_test(x, **options).method
                method = methods[name, kernel]
                result = dg.independence_test(x, method=method, n_resamples=19, **options)
                by_setting.setdefault((name, kernel), []).append(result.pvalue)
    header("three columns in", "kernel", "null", f"level at 5% ({samples} samples)")
    for key, pvalues in by_setting.items():
        row(*key, methods[key], f"{percent(pvalues):.1f}")


def covariates(samples=400, rows=400, only=""):
    header(f"n = {rows}, {samples} samples", *(f"{k}: 5%, 1%" for k in KERNELS), "warned, %")
    every = []
    for name in matching(only, NULLS):
        tables = list(drawn(name, rows, samples, dependent=False))
        tests = [ours(kernel, default_method(kernel, *tables[0])) for kernel in KERNELS]
        results = [[test(*table) for test in tests] for table in tables]
        pvalues = np.array([[result.pvalue for result in each] for each in results])
        levels = [[percent(p, alpha) for alpha in (0.05, 0.01)] for p in pvalues.T]
        notes = (" ".join(each[0].notes) for each in results)
        warned = np.mean(["too small" in text or "do not rely" in text for text in notes])
        row(name, *(f"{a:.1f}, {b:.1f}" for a, b in levels), f"{100 * warned:.0f}")
        every.append(levels)
    row("mean", *(f"{a:.1f}, {b:.1f}" for a, b in np.mean(every, axis=0)), "")


def causal_learn(name, **options):
    from causallearn.utils.cit import CIT

    def test(x, z):
        return CIT(np.column_stack([x[:, :2], z]), name, **options)(
            0, 1, list(range(2, 2 + z.shape[1]))
        )

    return test


def peer_tests():
    if not importlib.util.find_spec("causallearn"):
        print("causal-learn is not installed.")
        return {}
    return {
        "RCoT": causal_learn("rcit", rcit=False),
        "KCI": causal_learn("kci"),
        "Fisher-z": causal_learn("fisherz"),
    }


def peers(samples=100, rows=400):
    adaptive = ours("adaptive")
    tests = {"adaptive": lambda x, z: adaptive(x, z).pvalue, **peer_tests()}
    if rows > 1000:
        tests.pop("KCI", None)
    panels = {"Level": (NULLS, False), "Power": (TUNING, True)}
    rates, for_kci = {}, math.ceil(samples * KCI_SHARE)
    for panel, (designs, dependent) in panels.items():
        header(f"{panel}, n = {rows}, {samples} samples ({for_kci} for KCI)", *tests)
        for name in designs:
            tables = list(drawn(name, rows, samples, dependent=dependent))
            rates[panel, name] = [
                percent([test(*one) for one in tables[: for_kci if peer == "KCI" else None]])
                for peer, test in tests.items()
            ]
            row(name, *(f"{value:.0f}" for value in rates[panel, name]))
        row("mean", *(f"{v:.1f}" for v in np.mean([rates[panel, k] for k in designs], axis=0)))
    plot(rates, list(tests), rows)


def plot(rates, tests, n):
    from matplotlib import pyplot as plt

    names = list(TUNING | HELD_OUT)
    figure, axes = plt.subplots(1, 2, figsize=(9, 5.5), sharey=True, layout="constrained")
    for ax, panel in zip(axes, ("Level", "Power"), strict=True):
        shown = [name for name in names if (panel, name) in rates]
        for k, (test, marker) in enumerate(zip(tests, "os^x", strict=False)):
            places = np.array([names.index(name) for name in shown]) + 0.15 * (k - 1.5)
            values = [rates[panel, name][k] for name in shown]
            ax.plot(values, places, marker, label=test, markersize=5, clip_on=False)
        ax.set(xlabel=f"{panel} at 5%, n = {n} (%)", xlim=(0, 100))
        ax.grid(axis="y", color="0.9")
    axes[0].axvline(5, color="0.4", linewidth=0.8)
    axes[0].set_yticks(range(len(names)), names)
    axes[0].invert_yaxis()
    axes[1].legend(loc="lower right")
    figure.savefig("given.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, {"strata": strata, "covariates": covariates, "peers": peers})
