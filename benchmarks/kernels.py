"""The speed of the other kernels and of the test between series, beside hyppo and dcor.

Where a peer is slow it runs fewer resamples, and its time is scaled up.
"""

import importlib.util
import warnings
from functools import partial

import numpy as np
from harness import ENGINES, engine, header, peer_time, row, seconds, versus
from scaling import dcor_pairs

import dependogram as dg

RESAMPLES = 1000
rng = np.random.default_rng(0)


def in_hyppo(module, name, x, resamples, **options):
    if not importlib.util.find_spec("hyppo"):
        return None
    warnings.filterwarnings("ignore", "The number of replications is low")
    test = getattr(importlib.import_module(f"hyppo.{module}"), name)(**options).test
    test(x[:50, :1], x[:50, 1:], reps=2)
    time = seconds(partial(test, x[:, :1], x[:, 1:], reps=resamples, workers=1), 1, warm=False)
    return time * (RESAMPLES + 1) / (resamples + 1)


def compare(work, call, peers):
    times = []
    for name in ENGINES:
        with engine(name):
            times.append(seconds(partial(call, workers=2, rng=0, progress=False), 1))
    for peer, time in peers.items():
        row(work, f"{peer}: {peer_time(time)}", *(versus(own, time) for own in times))
    if not peers:
        row(work, "", *(f"{own:.3g} s" for own in times))


def main():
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


if __name__ == "__main__":
    main()
