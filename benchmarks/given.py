"""The level, power and speed of ``independence_test(x, given=...)``.

    python benchmarks/given.py strata|covariates|peers|speed|million [samples] [rows]

``peers`` runs causal-learn's KCI, RCoT and Fisher-z on the same samples, and draws
docs/images/given.png. Sample k of a design is the same in every part.
"""

import importlib.util
import pathlib
import sys
import time
import warnings
import zlib

import numpy as np
from given_designs import HELD_OUT, TUNING, draw
from harness import header, row, time_and_megabytes

import dependogram as dg
from dependogram._api import sample as given_sample

KERNELS = ("cvm", "adaptive")
# The fewest replicates at which the 5% and 1% levels are attained exactly.
RESAMPLES = 99
# KCI takes seconds a sample at n = 1,000, so it gets this share of the samples, and only n = 400.
KCI_SHARE = 0.125
NULLS = {k: v for k, v in (TUNING | HELD_OUT).items() if k not in ("U", "shared volatility")}


def samples(name, n, count, *, dependent):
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
    for name, own in sizes.items():
        site = np.repeat(np.arange(len(own)), own)
        shift, spread = rng.normal(size=(2, len(own), 1))[:, site]
        x = shift + np.exp(spread / 2) * rng.normal(size=(len(site), 3))
        labels = np.char.add("s", site.astype(str))
        yield name, x, labels
        if "unequal" in name:
            yield f"{name}, tied", np.column_stack([x[:, 0] > 0, x[:, 1:].round()]), labels
    x[rng.random(x.shape) < 0.2] = np.nan
    yield "300 rows with gaps", x[:300], labels[:300]


def strata(count=1000):
    rng, found, methods = np.random.default_rng(0), {}, {}
    for _ in range(count):
        for name, x, site in strata_tables(rng):
            for kernel in KERNELS:
                options = {"given": site, "kernel": kernel, "nan_policy": "pairwise", "rng": rng}
                if (name, kernel) not in methods:
                    methods[name, kernel] = dg.independence_test(x, **options).method
                method = methods[name, kernel]
                result = dg.independence_test(x, method=method, n_resamples=19, **options)
                found.setdefault((name, kernel), []).append(result.pvalue)
    header("three columns in", "kernel", "null", f"level at 5% ({count} samples)")
    for key, pvalues in found.items():
        row(*key, methods[key], f"{percent(pvalues):.1f}")


def share_fits():
    """Let the kernels share a sample's conditional ranks, which are the same for all of them."""
    condition, last = given_sample.condition, {}

    def remembered(margins, orders, covariates):
        if (key := orders.tobytes() + covariates.continuous.tobytes()) not in last:
            last.clear()
            last[key] = condition(margins, orders, covariates)
        return last[key]

    given_sample.condition = remembered


def covariates(count=400, n=400):
    header(f"n = {n}, {count} samples", *(f"{k}: 5%, 1%" for k in KERNELS), "warned, %")
    every = []
    share_fits()
    for name in NULLS:
        tables = list(samples(name, n, count, dependent=False))
        tests = [ours(kernel, default_method(kernel, *tables[0])) for kernel in KERNELS]
        results = [[test(*table) for test in tests] for table in tables]
        pvalues = np.array([[result.pvalue for result in own] for own in results])
        levels = [[percent(own, alpha) for alpha in (0.05, 0.01)] for own in pvalues.T]
        notes = (" ".join(own[0].notes) for own in results)
        warned = np.mean(["too small" in own or "do not rely" in own for own in notes])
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


def peers(count=100, n=400):
    adaptive = ours("adaptive")
    tests = {"adaptive": lambda x, z: adaptive(x, z).pvalue, **peer_tests()}
    if n > 1000:
        tests.pop("KCI", None)
    panels = {"Level": (NULLS, False), "Power": (TUNING, True)}
    found = {}
    for panel, (designs, dependent) in panels.items():
        header(f"{panel}, n = {n}, {count} samples ({int(count * KCI_SHARE)} for KCI)", *tests)
        for name in designs:
            tables = list(samples(name, n, count, dependent=dependent))
            found[panel, name] = [
                percent([test(*one) for one in tables[: int(count * KCI_SHARE ** (peer == "KCI"))]])
                for peer, test in tests.items()
            ]
            row(name, *(f"{value:.0f}" for value in found[panel, name]))
        row("mean", *(f"{v:.1f}" for v in np.mean([found[panel, k] for k in designs], axis=0)))
    plot(found, list(tests), n)


def plot(found, tests, n):
    from matplotlib import pyplot as plt

    names = list(TUNING | HELD_OUT)
    figure, axes = plt.subplots(1, 2, figsize=(9, 5.5), sharey=True, layout="constrained")
    for ax, panel in zip(axes, ("Level", "Power"), strict=True):
        own = [name for name in names if (panel, name) in found]
        for k, (test, marker) in enumerate(zip(tests, "os^x", strict=False)):
            places = np.array([names.index(name) for name in own]) + 0.15 * (k - 1.5)
            values = [found[panel, name][k] for name in own]
            ax.plot(values, places, marker, label=test, markersize=5, clip_on=False)
        ax.set(xlabel=f"{panel} at 5%, n = {n} (%)", xlim=(0, 100))
        ax.grid(axis="y", color="0.9")
    axes[0].axvline(5, color="0.4", linewidth=0.8)
    axes[0].set_yticks(range(len(names)), names)
    axes[0].invert_yaxis()
    axes[1].legend(loc="lower right")
    figure.savefig(pathlib.Path(__file__).parents[1] / "docs/images/given.png", dpi=90)


def speed(count=20, n=1000):
    tests = {k: lambda x, z, k=k: dg.independence_test(x, given=z, kernel=k) for k in KERNELS}
    tables = list(samples("post-nonlinear, 1", n, count, dependent=False))
    header(f"a pair and one covariate, n = {n}", "median processor time, ms")
    for name, test in (tests | peer_tests()).items():
        times = []
        for table in tables[: 3 if name == "KCI" else count]:
            start = time.process_time()
            test(*table)
            times.append(time.process_time() - start)
        row(name, f"{1000 * np.median(times):.1f}")


def million():
    header("a pair and three covariates", "processor time, s", "peak MB")
    for n in 250_000, 1_000_000:
        table = f"np.random.default_rng(0).normal(size=({n}, 5)).cumsum(axis=1)"
        call = (
            "start = time.process_time(); dg.independence_test(x, given=[0, 1, 2]); "
            "start += time.perf_counter() - time.process_time()"
        )
        seconds, megabytes = time_and_megabytes(table, call, "numpy")
        row(f"{n:,} rows", f"{seconds:.1f}", f"{megabytes:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (strata, covariates, peers, speed, million)}
    parts[sys.argv[1]](*map(int, sys.argv[2:]))
