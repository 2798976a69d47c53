"""Measure how often each reported p-value rejects independent samples.

    python benchmarks/validate_level.py [permutation] [auto] [--samples 10000] [--only TEXT]

Prints Markdown tables of percentages, and exits with 1 if a rate is outside 4-6% at the 5% level
or, for the limit laws, 0.6-1.4% at the 1% level. A permutation p-value may fall short on
discrete data, where few values of a statistic are possible. The subsets' p-values are pooled by
size.

Each draw of the margins is shuffled into 200 samples. Every one of those is an independent sample
in its own right, and they share their ties, so the limit laws are built once for all of them.
"""

import argparse
import os
import sys
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import header, row

import dependogram as dg
from dependogram._api.sample import read_sample, read_series
from dependogram._null.plan import Plan
from dependogram._parallel import Runner

LETTERS = ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
LIMITS = {"permutation": {0.05: (4.0, 6.0)}, "auto": {0.05: (4.0, 6.0), 0.01: (0.6, 1.4)}}
SHUFFLES = 200
# The 5% level of a permutation test is the same for any multiple of 20, less one.
RESAMPLES = 39

KINDS = {
    "continuous": lambda rng, shape: rng.normal(size=shape),
    "binary": lambda rng, shape: rng.random(shape) < 0.5,
    "5-point": lambda rng, shape: rng.integers(0, 5, shape),
    "Poisson": lambda rng, shape: rng.poisson(2, shape),
    "zero-inflated": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.3),
}
TIED = list(KINDS)[1:]
KINDS |= {
    "10% binary": lambda rng, shape: rng.random(shape) < 0.1,
    "one of each": lambda rng, shape: np.column_stack(
        [KINDS[kind](rng, shape[0]) for kind in ["continuous", *TIED]]
    ),
    "correlated": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "correlated counts": lambda rng, shape: rng.poisson(1, shape).cumsum(axis=1),
}
PAIRS, TWOS = {"max_order": 2}, {"groups": [[0, 1], [2, 3], [4, 5]]}


class Setting(NamedTuple):
    kind: str
    n: int
    d: int
    options: dict = {}  # noqa: RUF012

    def __str__(self):
        words = {"max_order": "max_order={}", "max_lag": "max_lag={}", "groups": "3 groups"}
        extra = [words.get(key, "{}").format(value) for key, value in self.options.items()]
        return ", ".join([f"{self.kind} {self.n:,} × {self.d}", *extra])


SETTINGS = {
    "permutation": [
        *(
            Setting(kind, *shape)
            for kind in ["continuous", *TIED]
            for shape in [(20, 3), (100, 5), (50, 8), (50, 20, PAIRS)]
        ),
        Setting("Poisson", 50, 3, {"ties": "multilinear"}),
        Setting("correlated", 60, 6, TWOS),
        Setting("correlated counts", 60, 6, TWOS),
        Setting("continuous", 80, 1, {"max_lag": 3}),
        Setting("Poisson", 80, 1, {"max_lag": 3}),
        Setting("correlated", 60, 2, {"max_lag": 2}),
    ],
    # Most of these are just past the n at which "auto" turns to the limit laws.
    "auto": [
        *(
            Setting("continuous", *shape)
            for shape in [(700, 2), (550, 3), (450, 4), (350, 5), (300, 6), (660, 7), (2000, 8)]
        ),
        Setting("continuous", 10_000, 2),
        Setting("continuous", 10_000, 3),
        Setting("continuous", 200, 30, PAIRS),
        Setting("continuous", 250, 100, PAIRS),
        Setting("continuous", 250, 12, {"max_order": 3}),
        Setting("binary", 1100, 2),
        Setting("binary", 1100, 4),
        Setting("10% binary", 10_000, 2),
        Setting("5-point", 350, 5),
        Setting("5-point", 1200, 8),
        Setting("5-point", 300, 100, PAIRS),
        Setting("Poisson", 550, 3, {"ties": "multilinear"}),
        Setting("Poisson", 350, 5),
        Setting("zero-inflated", 700, 2),
        Setting("zero-inflated", 1100, 5),
        Setting("zero-inflated", 750, 20, PAIRS),
        Setting("one of each", 400, 5),
        Setting("correlated", 550, 6, TWOS),
        Setting("continuous", 760, 1, {"max_lag": 4}),
        Setting("continuous", 10_000, 1, {"max_lag": 5, **PAIRS}),
        Setting("Poisson", 500, 1, {"max_lag": 3}),
        Setting("correlated", 550, 2, {"max_lag": 2}),
    ],
}


def shuffles(setting, rng):
    """Yield samples that share their margins."""
    x = np.zeros((1, 1))
    while not np.ptp(x, axis=0).all():
        x = 1.0 * KINDS[setting.kind](rng, (setting.n, setting.d))
    serial = "max_lag" in setting.options
    units = [range(setting.d)] if serial else setting.options.get("groups", range(setting.d))
    for _ in range(SHUFFLES):
        for unit in units:
            x[:, unit] = rng.permutation(x[:, unit])
        yield x.copy()


def test(setting, x, **options):
    serial = "max_lag" in setting.options
    function = dg.serial_independence_test if serial else dg.independence_test
    return function(x, progress=False, **setting.options, **options)


def by_permutation(setting, rng):
    options = {"method": "permutation", "n_resamples": RESAMPLES, "rng": rng}
    results = [test(setting, x, **options) for x in shuffles(setting, rng)]
    pvalues = {name: np.array([r.pvalues[name] for r in results]) for name in results[0].pvalues}
    return results[0].subsets, pvalues, np.array([r.subset_pvalues for r in results])


def by_limit_laws(setting, rng):
    """Run the test's own stages on the whole block at once, and check them against one call."""
    samples, options = list(shuffles(setting, rng)), setting.options
    shape = ("max_lag", read_series) if "max_lag" in options else ("groups", read_sample)
    read, ties = shape[1], options.get("ties", "midrank")
    ranked = [read(x, options.get(shape[0]), ties, "raise", Runner()) for x in samples]
    plan = Plan.requested(ranked[0].design, "T", options.get("max_order"))
    calculator = plan.calculator(SHUFFLES)
    evidence = plan.asymptotic_null().weigh(np.concatenate([calculator(s.rows) for s in ranked]))
    pvalues = {rule.name: values for rule, values in evidence.pvalues.items()}
    last = test(setting, samples[-1])
    assert last.method == "asymptotic", f"auto permutes {setting}: {last.notes}"
    np.testing.assert_allclose([p[-1] for p in pvalues.values()], list(last.pvalues.values()), 1e-6)
    return last.subsets, pvalues, evidence.subset_pvalues


def rejections(method, setting, block):
    """Return, for each p-value, its rate of rejection at each level in one block of samples."""
    rng = np.random.default_rng([zlib.crc32(str(setting).encode()), block])
    run = by_permutation if method == "permutation" else by_limit_laws
    subsets, pvalues, subset_pvalues = run(setting, rng)
    sizes = np.array([len(subset) for subset in subsets])
    pvalues |= {size: subset_pvalues[:, sizes == size] for size in np.unique(sizes)}
    return {
        name: [100 * np.mean(p <= level) for level in LIMITS[method]] for name, p in pvalues.items()
    }


def report(method, setting, rates):
    """Print a row, and return whether every rate is within its limits."""
    discrete = method == "permutation" and setting.kind not in ("continuous", "correlated")
    low, high = np.array(list(LIMITS[method].values())).T
    inside = all(((r >= low) | discrete).all() and (r <= high).all() for r in rates.values())
    pooled = np.array([rate for name, rate in rates.items() if name not in LETTERS])
    cells = [" / ".join(f"{rate:.1f}" for rate in rates.get(name, ())) for name in LETTERS]
    spans = [dict.fromkeys(f"{end:.1f}" for end in (min(r), max(r))) for r in pooled.T]
    subsets = " / ".join("–".join(span) for span in spans)
    row(f"{setting}{'' if inside else ' **outside**'}", *cells, subsets)
    return inside


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=list(SETTINGS))
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--only", default="", help="run the settings whose name holds this text")
    arguments, passed = parser.parse_args(), True
    blocks = range(-(-arguments.samples // SHUFFLES))
    with ProcessPoolExecutor() as pool:
        for method in arguments.methods:
            header(f"{method}: data, n × d", *LETTERS, "subsets")
            for setting in (s for s in SETTINGS[method] if arguments.only in str(s)):
                start = time.perf_counter()
                parts = list(pool.map(partial(rejections, method, setting), blocks))
                rates = {name: np.mean([p[name] for p in parts], axis=0) for name in parts[0]}
                passed &= report(method, setting, rates)
                print(f"{time.perf_counter() - start:.0f} s", file=sys.stderr)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
