"""Set the truncated statistics beside the exact ones, and hybrid power beside permutation's.

Exits with 1 if a truncated B_A of up to five columns is further from the exact one than both 5% and
0.2 null standard deviations, or if the two nulls' powers differ by more than 0.03.
"""

import math

import numpy as np
from harness import (
    header,
    main,
    matching,
    resampled_null,
    row,
    specified,
)
from level_settings import KINDS, real_table
from sklearn.datasets import load_diabetes
from statsmodels.datasets import anes96, fair

from dependogram._algorithms.engine import use_numba
from dependogram._null.moments import computed_moments
from dependogram._null.truncation import truncate
from dependogram._parallel.runner import Runner

rng, runner = np.random.default_rng(0), Runner(2)


def truncation(only=""):
    tables = {
        "independent 5,000 × 10": rng.random((5000, 10)),
        "90% zeros 5,000 × 10": KINDS["90% zeros"](rng, (5000, 10)),
        "correlation 0.8, 5,000 × 10": rng.normal(size=(5000, 10)) + 2 * rng.normal(size=(5000, 1)),
        "`randhie`": real_table("randhie"),
        "`fair`": fair.load_pandas().data,
        "`anes96`": anes96.load_pandas().data.drop(columns="logpopul"),
        "`diabetes`": load_diabetes().data,
    }
    header("largest error, in units of max(5%, 0.2 sd)", *range(3, 11), "B, relative")
    passed = True
    for name in matching(only, tables):
        plan, orders = specified(tables[name])
        exact = plan.fastest(1)(orders, runner)[0]
        cut = truncate(plan, runner, numba=use_numba(math.inf))[1](orders, runner)[0]
        errors = np.abs(cut - exact)[:-1] / np.maximum(
            0.05 * exact[:-1], 0.2 * computed_moments(plan).sd
        )
        worst = [errors[plan.subsets.sizes == k].max() for k in range(3, plan.subsets.d + 1)]
        cells = [f"{error:.2f}" for error in worst] + [""] * (8 - len(worst))
        row(name, *cells, f"{abs(cut[-1] / exact[-1] - 1):.2%}")
        passed &= max(worst[:3]) <= 1
    return passed


def hybrid_power(samples=1000, only="", resamples=9999):
    """Give dependent rows fixed margins, so that each null is drawn once."""

    def correlated(n, d):
        return rng.normal(size=(n, d)) + 0.2 * rng.normal(size=(n, 1))

    def parabola(n, d):
        x = rng.normal(size=(n, d))
        x[:, 1] += 0.45 * x[:, 0] ** 2
        return x

    def triple(n, d):
        x = rng.normal(size=(n, d))
        x[:, 2] += 0.4 * x[:, 0] * x[:, 1]
        return x

    margins = {
        "continuous 450 × 9": rng.random((450, 9)),
        "`randhie`, 400 rows": KINDS["randhie"](rng, (400, 10)),
    }
    header("power: hybrid (permutation)", *"BLWMT")
    passed = True
    for name in matching(only, margins):
        x = margins[name]
        plan = specified(x)[0]
        nulls = [
            resampled_null(plan, method, resamples, rng, runner.workers)
            for method in ("hybrid", "permutation")
        ]
        for shape in (correlated, parabola, triple):
            orders = np.array(
                [shape(*x.shape).argsort(axis=0).argsort(axis=0).T for _ in range(samples)]
            )
            statistics = plan.fastest(samples)(orders, runner)
            hybrid, exact = (
                [np.mean(p <= 0.05) for p in null.pvalues(statistics).combined.values()][:5]
                for null in nulls
            )
            row(
                f"{name}, {shape.__name__}",
                *(f"{a:.2f} ({b:.2f})" for a, b in zip(hybrid, exact, strict=True)),
            )
            passed &= np.abs(np.subtract(hybrid, exact)).max() <= 0.03
    return passed


if __name__ == "__main__":
    main(__doc__, {"truncation": truncation, "power": hybrid_power})
