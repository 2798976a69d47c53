"""Whole permutation tests, 1,000 resamples, beside R's copula package and hyppo's dHsic.

Where R is slow it runs fewer resamples, and its time is scaled up: it is linear in their number,
with the observed sample counting as one more.
"""

import importlib.util
import tempfile
import warnings
from functools import partial

import numpy as np
from harness import (
    ENGINES,
    engine,
    header,
    in_fresh_process,
    peak_megabytes,
    peer_time,
    r_seconds,
    row,
    seconds,
    versus,
)

import dependogram as dg

RESAMPLES = 1000
OPTIONS = {"method": "permutation", "n_resamples": RESAMPLES, "workers": 2, "rng": 0}


def in_r(call, x, resamples):
    time = r_seconds(call.replace("N=?", f"N={resamples}, verbose=FALSE"), x)
    return time and time * (RESAMPLES + 1) / (resamples + 1)


def dhsic(x, resamples=5):
    if not importlib.util.find_spec("hyppo"):
        return None
    from hyppo.d_variate import dHsic

    warnings.filterwarnings("ignore", "The number of replications is low")
    columns = [column[:, None] for column in x.T]
    time = seconds(lambda: dHsic().test(*columns, reps=resamples, workers=1), repeats=1)
    return time * (RESAMPLES + 1) / (resamples + 1)


def ours(test):
    times = []
    for name in ENGINES:
        with engine(name):
            times.append(seconds(partial(test, progress=False, **OPTIONS)))
    return times


def main():
    rng = np.random.default_rng(0)
    header("n, d", "R", "dHsic", *ENGINES, "ns per pair of rows")
    for n, d, resamples in [(100, 5, 1000), (500, 3, 1000), (1000, 5, 20), (100, 10, 100)]:
        x = rng.random((n, d))
        r = in_r(f"indepTest(x, indepTestSim({n}, {d}, N=?))", x, resamples)
        times = ours(partial(dg.independence_test, x))
        per_pair = ", ".join(f"{1e9 * t / (RESAMPLES * n * (n + 1) / 2):.3g}" for t in times)
        row(
            f"{n}, {d}", peer_time(r), peer_time(dhsic(x)), *(versus(t, r) for t in times), per_pair
        )

    header("test", "R", *ENGINES)
    x = rng.random((500, 6))
    r = in_r("serialIndepTest(x[, 1], serialIndepTestSim(500, 4, N=?))", x, 200)
    times = ours(partial(dg.serial_independence_test, x[:, 0], 4))
    row("serial, n = 500, 4 lags", peer_time(r), *(versus(t, r) for t in times))
    r = in_r("multIndepTest(x, c(2, 2, 2), N=?)", x, 1000)
    times = ours(partial(dg.independence_test, x, groups=[[0, 1], [2, 3], [4, 5]]))
    row("n = 500, three groups of two", peer_time(r), *(versus(t, r) for t in times))

    print()
    for name in ENGINES:
        size = peak_megabytes(20_000, 5, "dg.cvm_statistics(x, workers=2)", name)
        print(f"Statistics at n = 20,000, d = 5, {name}: {size:.0f} MB beyond the imports")
    first = (
        "import time, numpy as np, dependogram as dg; t = time.perf_counter(); "
        "dg.independence_test(np.random.default_rng(0).random((100, 5))); "
        "print(time.perf_counter() - t)"
    )
    with tempfile.TemporaryDirectory() as cache:
        print(
            f"First test, n = 100, d = 5: {in_fresh_process(first, NUMBA_CACHE_DIR=cache)[0]:.2f} s"
        )
        for state in ("empty", "filled") if "numba" in ENGINES else ():
            (time,) = in_fresh_process(first, DEPENDOGRAM_ENGINE="numba", NUMBA_CACHE_DIR=cache)
            print(f"The same, forced onto numba, its cache {state}: {time:.2f} s")


if __name__ == "__main__":
    main()
