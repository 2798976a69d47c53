"""The default test on long and wide tables, beside dcor and R, and a plot of time against n.

dcor's squared distance covariance of two columns of ranks is a multiple of the pair statistic. It
gives no p-value; our times include every p-value. Writes scaling.png in the current folder.
"""

import importlib.util
from functools import partial

import numpy as np
from harness import (
    ENGINES,
    engine,
    header,
    peak_megabytes,
    peer_time,
    r_seconds,
    row,
    seconds,
    versus,
)

import dependogram as dg

rng = np.random.default_rng(0)


def ours(n, d, name):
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


def main():
    best, sizes = ENGINES[0], [1000, 3000, 10_000, 100_000, 1_000_000]
    mine = {
        (d, name): {n: ours(n, d, name) for n in sizes}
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
            versus(ours(n, d, best), peer),
            f"{size:.0f}",
            "",
        )

    series = partial(dg.serial_independence_test, rng.random(sizes[-1]), 5, max_order=2, workers=2)
    for name in ENGINES:
        with engine(name):
            row(
                f"series of 1,000,000, 5 lags, pairs, {name}",
                "",
                f"{seconds(series, 1):.3g} s",
                "",
                "",
            )

    curves = {f"dependogram, d = {d}, {name}": times for (d, name), times in mine.items()}
    plot(curves | {"dcor, one pair, no p-value": dcor, "R, d = 3, no p-value": r})


if __name__ == "__main__":
    main()
