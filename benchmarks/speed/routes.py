"""Time each special route on the case that suits it best, with it and without it.

A route earns its place if it saves a quarter of the time. Exits with 1 if one does not. Times are
processor seconds on one worker, on numba: the least of several runs,
which alternate so that a busy machine slows both sides alike.
"""

import math
import sys
from functools import partial
from unittest import mock

import numpy as np
from harness import chosen, engine, header, processor_seconds, row

import dependogram as dg
from dependogram._algorithms import calculator

LEAST_SAVING = 1 / 4
RUNS = 7
# A case that takes longer than this, with and without, is run only twice.
LONG_SECONDS = 3

rng = np.random.default_rng(0)


def constant(name, value):
    return lambda: mock.patch(f"dependogram.{name}", value)


def algorithm(name):
    others = tuple(kind for kind in calculator.ALGORITHMS if kind.__name__ != name)
    return lambda: mock.patch.object(calculator, "ALGORITHMS", others)


def resampled(x, count, method="permutation", **options):
    return partial(dg.independence_test, x, method=method, n_resamples=count, **options)


def statistics(x):
    return partial(dg.cvm_statistics, x)


def few_values(shape, count):
    return rng.integers(0, count, shape)


def truncated(x):
    with mock.patch("dependogram._null.truncation._AFFORDABLE", 0):
        dg.independence_test(x)


uniform = rng.random
# For each route: what turns it off, and its case.
ROUTES = {
    "compiled double sum": (algorithm("QuadraticNumba"), resampled(uniform((300, 5)), 99)),
    "registers": (
        constant("_algorithms.quadratic.double_sums._REGISTER_COLUMNS", 0),
        resampled(uniform((500, 3)), 299),
    ),
    "equal rows once": (
        constant("_algorithms.quadratic.double_sums._MERGING_SECONDS", math.inf),
        statistics(uniform((1000, 9))[rng.integers(1000, size=4000)]),
    ),
    "orthants": (algorithm("Orthants"), statistics(uniform((40_000, 3)))),
    "compiled pairs": (algorithm("PairsNumba"), resampled(uniform((2000, 2)), 299)),
    "indicator bits": (algorithm("IndicatorPairs"), resampled(rng.poisson(3, (100, 100)), 199)),
    "exact expansion": (algorithm("Expansion"), resampled(few_values((2000, 5), 2), 99)),
    "steady diagonal": (
        constant("_algorithms.features.expansion._STEADY_MIN_ROWS", math.inf),
        partial(truncated, uniform((200_000, 7))),
    ),
    "compiled shuffle": (
        constant("_algorithms.shuffle_numba.generator", np.random.default_rng),
        resampled(few_values((2000, 2), 2), 999),
    ),
    "batches of blocks": (
        constant("_null.replicates._MAX_BATCH", 1),
        resampled(uniform((10, 2)), 9999),
    ),
    "tabulated evidence": (
        constant("_null.evidence._MANY_SUBSETS", math.inf),
        resampled(few_values((100, 150), 3), 299),
    ),
    "rotated shuffles": (
        lambda: mock.patch(
            "dependogram._designs.table.Columns.shuffled_cheaply",
            lambda self, rng, count: self.shuffled(rng, count),
        ),
        resampled(uniform((3000, 2)), 1999, "hybrid"),
    ),
    "counts, jointly": (
        constant("_null.hybrid.replicates.coarse_bins", lambda wanted: None),
        resampled(few_values((300_000, 4), 2), 199, "hybrid"),
    ),
    "counts, by pairs": (
        constant("_null.hybrid.replicates.coarse_bins", lambda wanted: None),
        resampled(few_values((20_000, 12), 2), 999, "hybrid"),
    ),
}


def with_and_without(call, turn_off):
    """Return the least time with a route and without. The first runs may include compiling."""
    times = []
    for _ in range(RUNS):
        with_route = processor_seconds(call)
        with turn_off():
            times.append((with_route, processor_seconds(call)))
        if len(times) > 1 and sum(times[-1]) > LONG_SECONDS:
            break
    return np.min(times, axis=0)


if __name__ == "__main__":
    names = chosen(__doc__, ROUTES)
    header("route", "with, s", "without, s", "saves")
    savings = []
    for name in names:
        turn_off, call = ROUTES[name]
        with engine("numba"):
            with_route, without = with_and_without(call, turn_off)
        savings.append(1 - with_route / without)
        row(name, f"{with_route:.2g}", f"{without:.2g}", f"{savings[-1]:.0%}")
    sys.exit(0 if min(savings) >= LEAST_SAVING else 1)
