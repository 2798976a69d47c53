"""The level and the speed of nan_policy="pairwise".

    python benchmarks/gaps.py level [--samples-factor F] [--only TEXT]
    python benchmarks/gaps.py speed [--only TEXT]

In every setting the variables are independent, and only their gaps are related. Each sample is a
new table with new gaps, and goes through the public function. Run ``speed`` with another version
on PYTHONPATH to compare the two.
"""

import argparse
import math
import time
import warnings
from typing import NamedTuple

import numpy as np
from harness import header, row

import dependogram as dg

LETTERS = ["T", "M", "L", "W"]
# The 5% level of a resampled test is the same for any multiple of 20, less one.
RESAMPLES = 59


def hidden(values, missing):
    return np.where(missing, np.nan, values)


def scattered(rng, x, share=0.1):
    return hidden(x, rng.random(x.shape) < share)


def skip(rng, n):
    """A count that only those who answer yes are asked for, and noise."""
    asked = rng.random(n) < 0.25
    return np.column_stack([asked, hidden(rng.poisson(10, n), ~asked), rng.normal(size=n)])


def survey(rng, n):
    """A nominal answer decides who gets two further questions, one of them nominal too."""
    first = rng.choice(list("abcd"), n, p=[0.4, 0.3, 0.2, 0.1])
    second = np.where(np.isin(first, ["a", "d"]), rng.choice(list("xyz"), n), None)
    third = hidden(rng.integers(0, 5, n), first == "b")
    return {"first": first, "second": second, "third": third, "age": rng.normal(size=n)}


def following(rng, n):
    """One column exists only where the first is high, and another more often where it is low."""
    a, b, c = rng.normal(size=(3, n))
    return np.column_stack([a, hidden(b, a < 0), hidden(c, a + rng.normal(size=n) > 0.5)])


def mutual(rng, n):
    """Each of two columns is missing where the other is low."""
    a, b, c = rng.normal(size=(3, n))
    return np.column_stack([hidden(a, b < -0.5), hidden(b, a < -0.5), c])


def apart(rng, n):
    """Two columns are never seen together, and a third shares only three rows with one of them."""
    x = rng.normal(size=(n, 4))
    x[: n // 2, 0] = x[n // 2 :, 1] = x[n // 2 + 3 :, 2] = np.nan
    return x


def chain(rng, n, d=6):
    """Counts, each of which is missing more often where the one before it is zero."""
    x = rng.poisson(1, (n, d))
    return hidden(x, rng.random((n, d)) < np.where(np.roll(x, 1, axis=1) == 0, 0.2, 0.02))


def rare(rng, n, d=6):
    """Binary columns with about 8% of ones."""
    x = rng.random((n, d)) < 0.08
    x[rng.integers(n, size=d), np.arange(d)] = True
    return scattered(rng, x)


def grouped(rng, n, d=6):
    """Groups of two correlated columns, whose gaps follow the group before."""
    x = rng.normal(size=(n, d, 2)) + 0.5 * rng.normal(size=(n, d, 1))
    missing = (np.roll(x[:, :, 1], 1, axis=1) > 0) & (rng.random((n, d)) < 0.2)
    x[:, :, 1] = hidden(x[:, :, 1], missing)
    return x.reshape(n, -1)


def outages(rng, n):
    """A series of counts with a long outage and scattered gaps."""
    x = scattered(rng, rng.poisson(1.5, n))
    x[n // 3 : n // 2] = np.nan
    return x


class Setting(NamedTuple):
    name: str
    draw: object
    n: int
    samples: int
    options: dict = {}  # noqa: RUF012


LIMIT, HYBRID = {"n_resamples": 1999}, {"method": "hybrid"}  # "auto" then takes the limit laws
SETTINGS = [
    Setting("skip pattern", skip, 1000, 2000, LIMIT),
    Setting("skip pattern", skip, 120, 2000),
    Setting("skip pattern", skip, 120, 2000, {"kernel": "spearman"}),
    Setting("nominal skip pattern", survey, 150, 1000),
    Setting("gaps follow a column", following, 1500, 1000, LIMIT),
    Setting("gaps follow a column", following, 100, 1000, {"kernel": "adaptive"}),
    Setting("gaps follow a column", following, 2000, 1000, HYBRID),
    Setting("gaps follow each other", mutual, 80, 2000),
    Setting("columns never seen together", apart, 60, 2000),
    Setting("chain of 6 counts", chain, 60, 400, {"kernel": "spearman"}),
    Setting("6 rare binary columns", rare, 120, 400),
    Setting("6 groups", grouped, 40, 400, {"groups": [[j, j + 1] for j in range(0, 12, 2)]}),
    Setting("series with outages", outages, 100, 1000, {"max_lag": 3}),
]


def level(only, factor):
    header("setting", "rows", "options", "null", "samples", "standard error", *LETTERS, "T at 1%")
    for setting in SETTINGS:
        shown = {k: v for k, v in setting.options.items() if k in ("kernel", "max_lag")}
        if only not in f"{setting.name} {setting.n} {shown}":
            continue
        rng, samples = np.random.default_rng(0), math.ceil(factor * setting.samples)
        test = dg.serial_independence_test if "max_lag" in shown else dg.independence_test
        options = {"n_resamples": RESAMPLES, "nan_policy": "pairwise"} | setting.options
        results = [
            (result.method, [result.pvalues.get(letter, np.nan) for letter in LETTERS])
            for _ in range(samples)
            for result in [test(setting.draw(rng, setting.n), rng=rng, progress=False, **options)]
        ]
        methods, pvalues = sorted({m for m, _ in results}), np.array([p for _, p in results])
        rates = [f"{np.mean(p <= 0.05):.1%}" if np.isfinite(p).all() else "" for p in pvalues.T]
        strict = f"{np.mean(pvalues[:, 0] <= 0.01):.1%}" if options["n_resamples"] > 99 else ""
        error = f"{math.sqrt(0.05 * 0.95 / samples):.1%}"
        listed = ", ".join(f"{k}={v}" for k, v in shown.items())
        row(setting.name, setting.n, listed, "/".join(methods), samples, error, *rates, strict)


KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "5-point": lambda rng, shape: rng.integers(0, 5, shape),
}
TIMED = [
    (100, 4, "normal"),
    (100, 10, "normal"),
    (2000, 10, "5-point"),
    (150, 40, "normal"),
    (1000, 100, "5-point"),
    (10_000, 100, "normal"),
]


def speed(only):
    """Time the default call, with a tenth of the cells missing."""
    header("table", "null", "CPU seconds")
    for n, d, kind in TIMED:
        if only in (name := f"{n:,} x {d}, {kind}"):
            rng = np.random.default_rng(0)
            x, options = scattered(rng, KINDS[kind](rng, (n, d))), {"nan_policy": "pairwise"}
            dg.independence_test(x[:300, :6], method="hybrid", n_resamples=19, **options)
            start = time.process_time()
            result = dg.independence_test(x, rng=0, progress=False, **options)
            row(name, result.method, f"{time.process_time() - start:.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["level", "speed"])
    parser.add_argument("--only", default="")
    parser.add_argument("--samples-factor", type=float, default=1.0)
    arguments = parser.parse_args()
    warnings.simplefilter("error", dg.AsymptoticWarning)
    if arguments.what == "level":
        level(arguments.only, arguments.samples_factor)
    else:
        speed(arguments.only)
