"""Set the truncated statistics beside the exact ones, and hybrid power beside permutation's.

Exits with 1 if a truncated B_A of up to five columns is further from the exact one than both 5% and
0.2 null standard deviations, or if the two nulls' powers differ by more than 0.03.
"""

import sys

import numpy as np
from harness import ENGINES, header, row
from level_settings import KINDS, real_table
from sklearn.datasets import load_diabetes
from statsmodels.datasets import anes96, fair

from dependogram._api.sample import read_sample
from dependogram._kernels.cramer_von_mises import MidRank
from dependogram._null.choice import choose_null
from dependogram._null.moments.subsets import computed_moments
from dependogram._null.permutation.replicates import Resampling
from dependogram._null.specification import Specification
from dependogram._null.stages import combiner_of, replicator_of
from dependogram._null.truncation import truncate
from dependogram._parallel.runner import Runner

rng, runner = np.random.default_rng(0), Runner(2)


def planned(x):
    sample = read_sample(x, None, MidRank, "raise", runner)
    return Specification.requested(sample.design, "T", None), sample.orders


def truncation():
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
    for name, x in tables.items():
        plan, orders = planned(x)
        exact = plan.fastest(1)(orders, runner)[0]
        cut = truncate(plan, runner, numba="numba" in ENGINES)[1](orders, runner)[0]
        errors = np.abs(cut - exact)[:-1] / np.maximum(
            0.05 * exact[:-1], 0.2 * computed_moments(plan).sd
        )
        worst = [errors[plan.subsets.sizes == k].max() for k in range(3, plan.subsets.d + 1)]
        cells = [f"{error:.2f}" for error in worst] + [""] * (8 - len(worst))
        row(name, *cells, f"{abs(cut[-1] / exact[-1] - 1):.2%}")
        passed &= max(worst[:3]) <= 1
    return passed


def hybrid_power(samples=1000, resamples=9999):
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
    for name, x in margins.items():
        plan, nulls = planned(x)[0], []
        for method in ("hybrid", "permutation"):
            chosen = choose_null(plan, method, resamples, 0.05, runner)
            draws = Resampling(resamples, rng, runner)
            nulls.append(
                draws.null_to_reuse(replicator_of(chosen, draws), combiner_of(chosen, draws))
            )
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
    sys.exit(0 if all([truncation(), hybrid_power()]) else 1)
