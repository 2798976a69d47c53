"""The pipeline's inner stages, for the tests that look at them."""

import numpy as np

from dependogram._api.sample import read_sample, read_series
from dependogram._kernels import kernel_named
from dependogram._null.choice import EXACT_METHODS, choose_null
from dependogram._null.parts import Parts
from dependogram._null.replicates import Resampling, combiner_for
from dependogram._null.specification import Specification
from dependogram._null.stages import limit_null
from dependogram._parallel.runner import Runner


def with_nominal(x, nominal):
    """Return the columns of x, those at the positions ``nominal`` as words."""
    return {
        j: [None if np.isnan(v) else f"level {v}" for v in column] if j in nominal else column
        for j, column in enumerate(x.T)
    }


def sample(x, kernel="cvm", ties="midrank", groups=None, max_lag=None, nominal=()):
    kind, x = kernel_named(kernel, ties), with_nominal(x, nominal)
    if max_lag is None:
        return read_sample(x, groups, kind, "pairwise", Runner())
    return read_series(x, max_lag, kind, "pairwise", Runner())


def plan(x, max_order=None, **options):
    """Return the plan of a default test, and the observed arrangement."""
    ranked = sample(x, **options)
    return Specification.requested(ranked.design, "T", max_order), ranked.orders


def permuted(plan, count, seed=0):
    """Return the exact statistics of that many permutations."""
    calculator, rng = plan.fastest(count), np.random.default_rng(seed)
    return np.concatenate([calculator(plan.design.shuffled(rng, 100)) for _ in range(count // 100)])


def rates(null, statistics, alpha=0.05):
    """Return how often each combination, and each subset, rejects these rows of statistics."""
    found = null.pvalues(statistics)
    combined = {c.name: np.mean(p <= alpha) for c, p in found.combined.items()}
    return combined, np.mean(found.subset_pvalues <= alpha, axis=0)


def parts(plan, orders=None, method="permutation"):
    """Return the parts of a plan. One without gaps needs no data for its null."""
    return Parts(plan, orders, 0.05, Runner(), is_exact=method in EXACT_METHODS)


def choose(plan, method, count=1999, orders=None):
    return choose_null(parts(plan, orders, method), method, count)


def limit(plan):
    return limit_null(parts(plan))


def combiner(plan):
    """Return what combines the replicates of a plan whose laws are known."""
    return combiner_for(plan, parts(plan).laws, None, None)


def resampling(count, seed=0):
    return Resampling(count, np.random.default_rng(seed), Runner())
