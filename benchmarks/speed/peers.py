"""Whole tests beside their peers: R's copula package, hyppo, dcor and causal-learn.

permutation  permutation tests of 1,000 resamples, beside R and hyppo's dHsic
first        the first call in a process, with and without numba's cache
scaling      the default test on long and wide tables, beside dcor and R; writes scaling.png
kernels      the other kernels, and the test between series, beside hyppo and dcor
given        a pair given one covariate, beside causal-learn
million      long tables given three covariates
series       the peak memory of testing every pair of 100 long series; it fails above 300 MB

A slow peer runs fewer resamples, and its time is scaled up: it is linear in their number, with the
observed sample counting as one more. dcor's squared distance covariance of two columns of ranks is
a multiple of the pair statistic. It gives no p-value; our times include every p-value.
"""

import importlib.util
import shutil
import sys
import tempfile
import warnings
from functools import partial

import numpy as np
from harness import (
    ENGINES,
    chosen,
    engine,
    header,
    in_fresh_process,
    peak_megabytes,
    peer_time,
    processor_seconds,
    r_seconds,
    row,
    seconds,
    time_and_megabytes,
    versus,
)

import dependogram as dg

RESAMPLES = 1000
MAX_SERIES_MEGABYTES = 300
OPTIONS = {"method": "permutation", "n_resamples": RESAMPLES, "workers": 2, "rng": 0}
rng = np.random.default_rng(0)


def in_r(call, x, resamples):
    time = r_seconds(call.replace("N=?", f"N={resamples}, verbose=FALSE"), x)
    return time and time * (RESAMPLES + 1) / (resamples + 1)


def in_hyppo(module, name, x, resamples, **options):
    if not importlib.util.find_spec("hyppo"):
        return None
    warnings.filterwarnings("ignore", "The number of replications is low")
    test = getattr(importlib.import_module(f"hyppo.{module}"), name)(**options).test
    columns = [column[:, None] for column in x.T]
    test(*(column[:50] for column in columns), reps=2)
    time = seconds(partial(test, *columns, reps=resamples, workers=1), 1, warm=False)
    return time * (RESAMPLES + 1) / (resamples + 1)


def on_each_engine(call, repeats=3):
    times = []
    for name in ENGINES:
        with engine(name):
            times.append(seconds(call, repeats))
    return times


def permuted(test, *arguments, **options):
    return on_each_engine(partial(test, *arguments, progress=False, **OPTIONS, **options))


def permutation():
    header("n, d", "R", "dHsic", *ENGINES, "ns per pair of rows")
    for n, d, resamples in [(100, 5, 1000), (500, 3, 1000), (1000, 5, 20), (100, 10, 100)]:
        x = rng.random((n, d))
        r = in_r(f"indepTest(x, indepTestSim({n}, {d}, N=?))", x, resamples)
        times = permuted(dg.independence_test, x)
        per_pair = ", ".join(f"{1e9 * t / (RESAMPLES * n * (n + 1) / 2):.3g}" for t in times)
        dhsic = in_hyppo("d_variate", "dHsic", x, 5)
        row(f"{n}, {d}", peer_time(r), peer_time(dhsic), *(versus(t, r) for t in times), per_pair)

    header("test", "R", *ENGINES)
    x = rng.random((500, 6))
    r = in_r("serialIndepTest(x[, 1], serialIndepTestSim(500, 4, N=?))", x, 200)
    times = permuted(dg.serial_independence_test, x[:, 0], 4)
    row("serial, n = 500, 4 lags", peer_time(r), *(versus(t, r) for t in times))
    r = in_r("multIndepTest(x, c(2, 2, 2), N=?)", x, 1000)
    times = permuted(dg.independence_test, x, groups=[[0, 1], [2, 3], [4, 5]])
    row("n = 500, three groups of two", peer_time(r), *(versus(t, r) for t in times))

    print()
    for name in ENGINES:
        size = peak_megabytes(20_000, 5, "dg.cvm_statistics(x, workers=2)", name)
        print(f"Statistics at n = 20,000, d = 5, {name}: {size:.0f} MB beyond the imports")


def first():
    program = (
        "import time, numpy as np, dependogram as dg; t = time.perf_counter(); "
        "dg.independence_test(np.random.default_rng(0).random((100, 5))); "
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as folder:
        # Loops that are kept beside the package would be read, so this copy has none.
        loops = shutil.ignore_patterns("*.loop")
        shutil.copytree(dg.__path__[0], f"{folder}/dependogram", ignore=loops)
        fresh = {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        (time,) = in_fresh_process(program, **fresh)
        print(f"First test, n = 100, d = 5: {time:.2f} s")
        for state in ("empty", "filled") if "numba" in ENGINES else ():
            (time,) = in_fresh_process(program, DEPENDOGRAM_ENGINE="numba", **fresh)
            print(f"The same, forced onto numba, its cache {state}: {time:.2f} s")


def default_seconds(n, d, name):
    x = rng.random((n, d))
    with engine(name):
        return seconds(partial(dg.independence_test, x, workers=2, progress=False))


def dcor_pairs(n, pairs=1):
    """Time one pair, as the mean over that many."""
    if not importlib.util.find_spec("dcor"):
        return None
    import dcor

    statistic = partial(dcor.distance_covariance_sqr, method="mergesort")
    statistic(*rng.random((2, 100)))
    columns = rng.random((pairs, 2, n))
    return seconds(lambda: [statistic(*pair) for pair in columns], 3, warm=False) / pairs


def r_statistics(n, d):
    """Time the statistics alone: `indepTest` is given a null from a tiny simulation."""
    call = f"s <- indepTestSim(10, {d}, N=10, verbose=FALSE); s$sample.size <- {n}; indepTest(x, s)"
    return r_seconds(call, rng.random((n, d)))


def plot(curves):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
    for label, times in curves.items():
        if None not in times.values():
            style = "o-" if label.startswith("dependogram") else "s--"
            ax.loglog(list(times), list(times.values()), style, ms=4, label=label)
    ax.set(xlabel="rows", ylabel="seconds")
    ax.grid(alpha=0.3)
    ax.legend(fontsize=9, loc="upper right", bbox_to_anchor=(1, -0.13), ncols=2, frameon=False)
    figure.savefig("scaling.png", dpi=110)


def scaling():
    best, sizes = ENGINES[0], [1000, 3000, 10_000, 100_000, 1_000_000]
    mine = {
        (d, name): {n: default_seconds(n, d, name) for n in sizes}
        for d, name in dict.fromkeys([(2, best), (2, "numpy"), (3, best)])
    }
    dcor = {n: dcor_pairs(n) for n in sizes}
    r = {n: r_statistics(n, 3) for n in sizes[:2]}

    header("work", "peer", "dependogram", "peak MB", "growth from n = 100,000: time, memory")
    for (d, name), times in mine.items():
        small, large = (
            peak_megabytes(n, d, "dg.independence_test(x, workers=2)", name) for n in sizes[-2:]
        )
        peer, time = dcor[sizes[-1]], times[sizes[-1]]
        growth = f"{time / times[sizes[-2]]:.1f}x, {large / small:.1f}x"
        row(
            f"n = 1,000,000, d = {d}, {name}",
            f"dcor, one pair: {peer_time(peer)}",
            versus(time, peer),
            f"{large:.0f}",
            growth,
        )
    pair = dcor_pairs(1000, 500)
    peers = {
        (1000, 1000): ("dcor, scaled up from 500 pairs", pair and pair * 499_500),
        (10_000, 5): ("R, statistics alone", r_statistics(10_000, 5)),
    }
    for (n, d), (label, peer) in peers.items():
        size = peak_megabytes(n, d, "dg.independence_test(x, workers=2)", best)
        row(
            f"n = {n:,}, d = {d:,}, {best}",
            f"{label}: {peer_time(peer)}",
            versus(default_seconds(n, d, best), peer),
            f"{size:.0f}",
            "",
        )

    series = partial(dg.serial_independence_test, rng.random(sizes[-1]), 5, max_order=2, workers=2)
    for name, time in zip(ENGINES, on_each_engine(series, 1), strict=True):
        row(f"series of 1,000,000, 5 lags, pairs, {name}", "", f"{time:.3g} s", "", "")

    curves = {f"dependogram, d = {d}, {name}": times for (d, name), times in mine.items()}
    plot(curves | {"dcor, one pair, no p-value": dcor, "R, d = 3, no p-value": r})


def compare(work, call, peers):
    times = on_each_engine(partial(call, workers=2, rng=0, progress=False), 1)
    for peer, time in peers.items():
        row(work, f"{peer}: {peer_time(time)}", *(versus(ours, time) for ours in times))
    if not peers:
        row(work, "", *(f"{ours:.3g} s" for ours in times))


def kernels():
    header("work", "peer", *ENGINES)
    x = rng.random((200, 2))
    call = partial(dg.independence_test, x, kernel="adaptive", n_resamples=RESAMPLES)
    peers = {name: in_hyppo("independence", name, x, 200) for name in ("MGC", "HHG")}
    compare("adaptive, n = 200, 1,000 permutations", call, peers)

    x, peers = rng.random((1_000_000, 2)), {"dcor's statistic": dcor_pairs(1_000_000)}
    for kernel in ("cvm", "spearman", "normal", "savage", "adaptive"):
        compare(
            f"{kernel}, a pair of 1,000,000 rows",
            partial(dg.independence_test, x, kernel=kernel),
            peers,
        )

    x = rng.random((1000, 2))
    call = partial(dg.cross_independence_test, x, 10, n_resamples=RESAMPLES)
    compare(
        "two series of 1,000, 10 lags",
        call,
        {"DcorrX": in_hyppo("time_series", "DcorrX", x, 5, max_lag=10)},
    )
    x = rng.random((100_000, 2))
    compare("two series of 100,000, 20 lags", partial(dg.cross_independence_test, x, 20), {})


def in_causal_learn(name, x, **options):
    from causallearn.utils.cit import CIT

    return CIT(x, name, **options)(0, 1, [2])


def given(n=1000):
    tests = {
        kernel: partial(dg.independence_test, given=[2], kernel=kernel)
        for kernel in ("cvm", "adaptive")
    }
    if importlib.util.find_spec("causallearn"):
        tests["RCoT"] = partial(in_causal_learn, "rcit", rcit=False)
        tests["KCI"] = partial(in_causal_learn, "kci")
        tests["Fisher-z"] = partial(in_causal_learn, "fisherz")
    tables = [
        np.column_stack([np.tanh(z + a), (z + b) ** 3, z])
        for z, a, b in rng.normal(size=(20, 3, n))
    ]
    header(f"a pair and one covariate, n = {n}", "median processor time, ms")
    for name, test in tests.items():
        times = [
            processor_seconds(partial(test, x)) for x in tables[: 3 if name == "KCI" else None]
        ]
        row(name, f"{1000 * np.median(times):.1f}")


def million():
    header("a pair and three covariates", "processor time, s", "peak MB")
    for n in 250_000, 1_000_000:
        table = f"np.random.default_rng(0).normal(size=({n}, 5)).cumsum(axis=1)"
        call = "dg.independence_test(x, given=[0, 1, 2])"
        time, megabytes = time_and_megabytes(table, call, "numpy", "process_time")
        row(f"{n:,} rows", f"{time:.1f}", f"{megabytes:.0f}")


def series():
    call = "dg.cross_independence_test(x, 0, kernel='spearman', rng=0, progress=False)"
    peak = peak_megabytes(30_000, 100, call, ENGINES[0])
    header("series", "peak MB beyond the imports")
    row("uniform; 30,000 × 100, max_lag=0, kernel=spearman", f"{peak:.0f}")
    if peak >= MAX_SERIES_MEGABYTES:
        sys.exit(f"The limit is {MAX_SERIES_MEGABYTES} MB.")


if __name__ == "__main__":
    tasks = {t.__name__: t for t in (permutation, first, scaling, kernels, given, million, series)}
    for name in chosen(__doc__, tasks):
        tasks[name]()
