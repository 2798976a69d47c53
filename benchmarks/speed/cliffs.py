"""The default call on ordinary tables: no shape or kind of column should be far slower than others.

    python benchmarks/speed/cliffs.py [tables] [grid] [--kinds ...] [--rows ...] [--columns ...]

`tables` sets the default call beside the exact route on one core, which is scaled up from a piece.
`grid` times the call and its printed report over many shapes, and writes cliffs.png. It stops and
names any case that passes two minutes (--limit). It exits with 1 if there is one, or if a case
takes over ten seconds and five times as long as the same columns with more rows. On a busy machine,
--cpu gives processor time on one worker. The whole grid takes hours.
"""

import argparse
import math
import os
import signal
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
from harness import ENGINES, engine, forget, header, row, time_and_megabytes, versus

import dependogram as dg
from dependogram._api.sample import read_sample
from dependogram._kernels.cramer_von_mises import MidRank
from dependogram._null.rows_needed import limit_rows_needed
from dependogram._null.specification import Specification
from dependogram._parallel.runner import Runner

rng = np.random.default_rng(0)
LETTERS = np.array(list("abcde"))


def two_percent(shape):
    return rng.permuted(np.tile(np.arange(shape[0])[:, None] % 50 == 0, shape[1]), axis=0)


def mostly(value, share, shape):
    """Draw uniform columns in which exactly this share of the rows is ``value``."""
    x = rng.random(shape)
    x[: round(share * shape[0])] = value
    return rng.permuted(x, axis=0)


def survey(shape):
    """Draw five-point, continuous, rare binary and count answers that share one factor."""
    latent = 0.5 * rng.normal(size=(shape[0], 1)) + rng.normal(size=shape)
    latent[:, 0::4] = np.digitize(latent[:, 0::4], [-1.5, -0.5, 0.5, 1.5])
    latent[:, 2::4] = latent[:, 2::4] > np.quantile(latent[:, 2::4], 0.97, axis=0)
    latent[:, 3::4] = rng.poisson(np.exp(latent[:, 3::4] / 2))
    return latent


def with_z(shape):
    """Draw a survey with one more column, to be a covariate or a target."""
    return {**dict(enumerate(survey(shape).T)), "z": rng.normal(size=shape[0])}


# How each kind of table is drawn, and the options that it needs.
KINDS = {
    "continuous": (rng.random, {}),
    "5-point": (partial(rng.integers, 0, 5), {}),
    "2% binary": (two_percent, {}),
    "90% zeros": (partial(mostly, 0.0, 0.9), {}),
    "nominal": (lambda shape: dict(enumerate(rng.choice(LETTERS, shape).T)), {}),
    "10% gaps": (partial(mostly, np.nan, 0.1), {"nan_policy": "pairwise"}),
    "adaptive": (rng.random, {"kernel": "adaptive"}),
    "adaptive, 5-point": (partial(rng.integers, 0, 5), {"kernel": "adaptive"}),
    "survey": (survey, {}),
    "survey, given": (with_z, {"given": "z"}),
    "survey, target": (with_z, {"target": "z"}),
    "survey, direct": (survey, {"direct": True}),
}
ROWS = [20, 100, 1000, 10_000, 30_000, 100_000, 1_000_000]
COLUMNS = [*range(2, 11), 30, 100, 300, 2000]
MAX_CELLS = 10**7


def timed(x, limit=0, by_cpu=False, **options):
    """Return the seconds to test and to print, and the method; infinity if they pass the limit."""

    def stop(*_):
        raise TimeoutError

    forget()
    clock, timer = (
        (time.process_time, signal.ITIMER_PROF)
        if by_cpu
        else (time.perf_counter, signal.ITIMER_REAL)
    )
    signal.signal(signal.SIGPROF if by_cpu else signal.SIGALRM, stop)
    signal.setitimer(timer, limit)
    start = clock()
    try:
        result = dg.independence_test(
            x, workers=1 if by_cpu else 2, rng=0, progress=False, **options
        )
        str(result)
        return clock() - start, result.method
    except TimeoutError:
        return math.inf, "stopped"
    except ValueError:  # as for direct links on too few rows
        return clock() - start, "refused"
    finally:
        signal.setitimer(timer, 0)


def warm_up():
    """Compile every loop."""
    for d in (2, 3, 4, 5, 8, 30):
        for method in ("permutation", "hybrid"):
            dg.independence_test(rng.random((300, d)), method=method, n_resamples=19)
    dg.independence_test(rng.integers(0, 3, (100, 30)), n_resamples=19)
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


def tables(_):
    from sklearn.datasets import load_digits
    from statsmodels.datasets import randhie

    digits = load_digits().data
    cases = {
        "`randhie`, 20,190 × 10": lambda: randhie.load_pandas().data.to_numpy(),
        "uniform 10,000 × 10": partial(rng.random, (10_000, 10)),
        "uniform 5,000 × 9": partial(rng.random, (5000, 9)),
        "`digits`, 1,797 × 61": lambda: digits[:, np.ptp(digits, axis=0) > 0],
        "uniform 1,000,000 × 4": partial(rng.random, (1_000_000, 4)),
        "uniform 1,000,000 × 10": partial(rng.random, (1_000_000, 10)),
    }
    header("table", "exact route", *ENGINES, "peak MB")
    for name, make in cases.items():
        x, times = make(), []
        with engine(ENGINES[0]):
            exact = exact_seconds(x)
        for other in ENGINES[1:]:
            with engine(other):
                times.append(timed(x)[0])
        seconds, peak = measured_alone(x)
        row(
            name,
            f"{exact:,.0f} s",
            *(versus(t, exact) for t in [seconds, *times]),
            f"{peak:.0f}",
        )
    return True


def grid(asked):
    times = {}
    os.environ["DEPENDOGRAM_ENGINE"] = ENGINES[0]
    warnings.filterwarnings("ignore", "x has only")  # these tables are not transposed
    header("seconds (method)", *(f"{n:,}" for n in asked.rows))
    for kind in asked.kinds:
        draw, options = KINDS[kind]
        for d in asked.columns:
            rows = [n for n in asked.rows if n * d <= MAX_CELLS]
            cells = {n: timed(draw((n, d)), asked.limit, asked.cpu, **options) for n in rows}
            times[kind, d] = {n: seconds for n, (seconds, _) in cells.items()}
            row(f"{kind} × {d}", *(f"{t:.3g} ({method[0]})" for t, method in cells.values()))
    plot(times, asked)
    stopped = [
        f"{kind}, {n:,} × {d:,}"
        for (kind, d), by_rows in times.items()
        for n, seconds in by_rows.items()
        if math.isinf(seconds)
    ]
    cliffs = [
        min(by_rows[n], asked.limit) / by_rows[more]
        for by_rows in times.values()
        for n in by_rows
        for more in by_rows
        if more > n and by_rows[n] > 10
    ]
    print(f"\nOver {asked.limit:g} s: {'; '.join(stopped) or 'none'}.")
    print(f"Worst ratio to a longer table: {max(cliffs, default=0):.1f}.")
    return not stopped and max(cliffs, default=0) < 5


def plot(times, asked):
    import matplotlib.pyplot as plt

    down = math.ceil(len(asked.kinds) / 2)
    figure, axes = plt.subplots(
        down, 2, figsize=(9, 0.5 + 3 * down), layout="constrained", sharex=True, sharey=True
    )
    colours = plt.cm.viridis(np.linspace(0.95, 0, len(asked.columns)))
    for ax, kind in zip(axes.flat, asked.kinds, strict=False):
        for d, colour in zip(asked.columns, colours, strict=True):
            rows, seconds = (
                list(times[kind, d]),
                np.minimum([*times[kind, d].values()], asked.limit),
            )
            ax.loglog(rows, seconds, "s--" if d > 10 else "o-", color=colour, ms=3, label=d)
        ax.axhline(asked.limit, color="grey", lw=1)
        ax.set_title(kind, loc="left")
        ax.grid(alpha=0.3)
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside right center", title="columns", frameon=False
    )
    figure.supxlabel("rows")
    figure.supylabel("seconds")
    figure.savefig("cliffs.png", dpi=100)


if __name__ == "__main__":
    tasks = {"tables": tables, "grid": grid}
    parser = argparse.ArgumentParser()
    parser.add_argument("tasks", nargs="*", default=list(tasks))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--rows", nargs="+", type=int, default=ROWS)
    parser.add_argument("--columns", nargs="+", type=int, default=COLUMNS)
    parser.add_argument("--limit", type=float, default=120)
    parser.add_argument("--cpu", action="store_true")
    asked = parser.parse_args()
    with engine(ENGINES[0]):
        warm_up()
    outcomes = [tasks[name](asked) for name in asked.tasks]
    sys.exit(0 if all(outcomes) else 1)
