"""The default call on ordinary tables: no shape or kind of column should be far slower than others.

    python benchmarks/cliffs.py [tables] [grid]

`tables` sets the default call beside the exact route on one core, which is scaled up from a part.
`grid` times it over many shapes, writes cliffs.png, and exits with 1 if a case takes over two
minutes, or over ten seconds and five times as long as the same columns with more rows.
"""

import os
import sys
import tempfile
import time
from functools import partial

import numpy as np
from harness import ENGINES, engine, forget, header, row, time_and_megabytes, versus
from level_settings import real_table

import dependogram as dg
from dependogram._api.sample import read_sample
from dependogram._margins.kernels.cramer_von_mises import MidRank
from dependogram._null.limit.rows_needed import limit_rows_needed
from dependogram._null.specification import Specification
from dependogram._parallel import Runner

rng = np.random.default_rng(0)
KINDS = {
    "continuous": rng.random,
    "5-point": lambda shape: rng.integers(0, 5, shape),
    "2% binary": lambda shape: rng.permuted(
        np.tile(np.arange(shape[0])[:, None] % 50 == 0, shape[1]), axis=0
    ),
    "90% zeros": lambda shape: rng.random(shape) * (rng.random(shape) < 0.1),
}
ROWS = [100, 1000, 10_000, 30_000, 100_000, 1_000_000]
COLUMNS = [*range(2, 11), 30, 100]
MAX_CELLS = 10**7


def timed(x):
    forget()
    start = time.perf_counter()
    result = dg.independence_test(x, workers=2, rng=0, progress=False)
    return time.perf_counter() - start, result.method


def warm_up():
    """Compile every loop."""
    for d in (2, 3, 4, 5, 8, 30):
        for method in ("permutation", "hybrid"):
            dg.independence_test(rng.random((300, d)), method=method, n_resamples=19)
    dg.cvm_statistics(rng.random((30_000, 3)))


def measured_alone(x):
    """Return the default call's time and its peak memory, in a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := os.path.join(folder, "x.npy"), x)
        call = "dg.independence_test(x, workers=2, rng=0, progress=False)"
        return time_and_megabytes(f"np.load({path!r})", call, ENGINES[0])


def exact_seconds(x):
    """Time some of the exact statistics' work; permute where the limit laws are not trusted."""
    sample = read_sample(x, None, MidRank, "raise", Runner())
    plan = Specification.requested(sample.design, "T", None)
    count = 1 if len(x) >= limit_rows_needed(plan, 0.05)[0] else 2000
    algorithm = plan.fastest(count).algorithm
    prepared = algorithm.prepare(sample.orders)
    units = int(np.clip(algorithm.n_units * 2 / algorithm.seconds(), 1, algorithm.n_units))
    algorithm.run(prepared, range(1))
    start = time.perf_counter()
    algorithm.run(prepared, range(units))
    return (time.perf_counter() - start) * algorithm.n_units / units * count


def tables():
    digits = real_table("digits")
    cases = {
        "`randhie`, 20,190 × 10": partial(real_table, "randhie"),
        "uniform 10,000 × 10": partial(rng.random, (10_000, 10)),
        "uniform 5,000 × 9": partial(rng.random, (5000, 9)),
        "`digits`, 1,797 × 61": lambda: digits[:, np.ptp(digits, axis=0) > 0],
        "uniform 1,000,000 × 4": partial(rng.random, (1_000_000, 4)),
        "uniform 1,000,000 × 10": partial(rng.random, (1_000_000, 10)),
    }
    header("table", "exact route", *ENGINES, "peak MB (allowed)")
    for name, make in cases.items():
        x, times = make(), []
        with engine(ENGINES[0]):
            exact = exact_seconds(x)
        for own in ENGINES[1:]:
            with engine(own):
                times.append(timed(x)[0])
        seconds, peak = measured_alone(x)
        row(
            name,
            f"{exact:,.0f} s",
            *(versus(t, exact) for t in [seconds, *times]),
            f"{peak:.0f} ({20 * x.nbytes / 2**20 + 300:.0f})",
        )
    return True


def grid():
    times = {}
    os.environ["DEPENDOGRAM_ENGINE"] = ENGINES[0]
    header("seconds (method)", *(f"{n:,}" for n in ROWS))
    for kind, draw in KINDS.items():
        for d in COLUMNS:
            cells = {n: timed(draw((n, d))) for n in ROWS if n * d <= MAX_CELLS}
            times[kind, d] = {n: seconds for n, (seconds, _) in cells.items()}
            row(
                f"{kind} × {d}",
                *(f"{seconds:.3g} ({method[0]})" for seconds, method in cells.values()),
            )
    plot(times)
    slowest = max(max(own.values()) for own in times.values())
    cliffs = [
        own[n] / own[more]
        for own in times.values()
        for n in own
        for more in own
        if more > n and own[n] > 10
    ]
    print(
        f"\nSlowest: {slowest:.0f} s. Worst ratio to a longer table: {max(cliffs, default=0):.1f}."
    )
    return slowest <= 120 and max(cliffs, default=0) < 5


def plot(times):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        2, 2, figsize=(9, 6.5), layout="constrained", sharex=True, sharey=True
    )
    for ax, kind in zip(axes.flat, KINDS, strict=True):
        for d, colour in zip(
            COLUMNS, plt.cm.viridis(np.linspace(0.95, 0, len(COLUMNS))), strict=True
        ):
            own = times[kind, d]
            ax.loglog(
                list(own),
                list(own.values()),
                "s--" if d > 10 else "o-",
                color=colour,
                ms=3,
                label=d,
            )
        ax.set_title(kind, loc="left")
        ax.grid(alpha=0.3)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside right center", title="columns", frameon=False
    )
    figure.supxlabel("rows")
    figure.supylabel("seconds")
    figure.savefig("cliffs.png", dpi=100)


if __name__ == "__main__":
    parts = {"tables": tables, "grid": grid}
    with engine(ENGINES[0]):
        warm_up()
    outcomes = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(outcomes) else 1)
