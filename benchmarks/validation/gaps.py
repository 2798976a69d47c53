"""The level of nan_policy="pairwise".

In every setting the variables are independent, and only their gaps are related. Each sample is a
new table with new gaps, and goes through the public function.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from harness import header, main, matching, row, standard_error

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

    @property
    def shown(self):
        return ", ".join(f"{k}={v}" for k, v in self.options.items() if k in ("kernel", "max_lag"))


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


def level(scale=1.0, only=""):
    warnings.simplefilter("error", dg.AsymptoticWarning)
    header("setting", "rows", "options", "null", "samples", "standard error", *LETTERS, "T at 1%")
    for setting in matching(only, SETTINGS, lambda s: f"{s.name} {s.n} {s.shown}"):
        rng, samples = np.random.default_rng(0), math.ceil(scale * setting.samples)
        serial = "max_lag" in setting.options
        test = dg.serial_independence_test if serial else dg.independence_test
        options = {"n_resamples": RESAMPLES, "nan_policy": "pairwise"} | setting.options
        results = [
            (result.method, [result.pvalues.get(letter, np.nan) for letter in LETTERS])
            for _ in range(samples)
            for result in [test(setting.draw(rng, setting.n), rng=rng, progress=False, **options)]
        ]
        methods, pvalues = sorted({m for m, _ in results}), np.array([p for _, p in results])
        rates = [f"{np.mean(p <= 0.05):.1%}" if np.isfinite(p).all() else "" for p in pvalues.T]
        strict = f"{np.mean(pvalues[:, 0] <= 0.01):.1%}" if options["n_resamples"] > 99 else ""
        error = f"{standard_error(0.05, samples):.1%}"
        described = setting.name, setting.n, setting.shown
        row(*described, "/".join(methods), samples, error, *rates, strict)


if __name__ == "__main__":
    main(__doc__, {"level": level})
