"""The statistics from whole n × n matrices, which the fast algorithms are tested against.

The paper's formulas are the core's, which ``core/test_statistics.py`` checks. The other rules for
ties, levels, scores, lags and gaps are written out here, apart from the package.
"""

import itertools

import numpy as np
from scipy import integrate, stats
from scipy.stats import rankdata

from dependogram._core import cramer_von_mises as core

SCORES = {"spearman": lambda u: u, "normal": stats.norm.ppf, "savage": np.log}


def kernel(columns, ties="midrank", nominal=()):
    """J for one column or a group of them; those at the positions ``nominal`` have no order."""
    product = 1.0
    for j, x in enumerate(np.asarray(columns).reshape(len(columns), -1).T):
        n, ranks, equal = len(x), rankdata(x), x[:, None] == x
        factor = core.rank_kernel(ranks[:, None], ranks, n)
        if ties == "multilinear":
            factor = factor + 1 / (2 * n) - equal * equal.mean(axis=1) / 6
        if j in nominal:
            factor = equal / np.maximum(equal.sum(axis=1), np.sqrt(n) / 2)
            factor *= np.trace(centre(1.0 * equal)) / np.trace(centre(factor))
            factor /= 6 if ties == "multilinear" else 4
        product = product * factor
    return product


def scores(x, name):
    """The mean of a(u) over each value's ranks, by quadrature, standardised."""
    ends = zip((rankdata(x, "min") - 1) / len(x), rankdata(x, "max") / len(x), strict=True)
    means = [integrate.quad(SCORES[name], a, b, epsabs=1e-13)[0] / (b - a) for a, b in ends]
    return stats.zscore(means)


def centre(matrix):
    return core.centred_kernel(matrix, matrix.mean(axis=1))


def kernels(x, ties="midrank", groups=None, max_lag=None, nominal=()):
    if max_lag is not None:
        whole, n = kernel(x, ties, nominal), len(x) - max_lag
        return [whole[j : j + n, j : j + n] for j in range(max_lag + 1)]
    return [
        kernel(x[:, group], ties, [k for k, j in enumerate(group) if j in nominal])
        for group in groups or [[j] for j in range(x.shape[1])]
    ]


def subsets(d, max_order=None, serial=False):
    sizes = range(2, min(max_order or d, d) + 1)
    every = itertools.chain(*(itertools.combinations(range(d), size) for size in sizes))
    return [subset for subset in every if subset[0] == 0 or not serial]


def statistics(matrices, wanted):
    """Every B_A, then B."""
    centred = [centre(matrix) for matrix in matrices]
    values = [core.subset_statistic([centred[j] for j in subset]) for subset in wanted]
    return np.array([*values, core.whole_statistic(matrices, np.mean(matrices, axis=2))])


def statistics_with_gaps(x, wanted, ties="midrank", groups=None, max_lag=None, nominal=()):
    """Every B_A on its own complete rows, or 0 if it cannot be tested; and their numbers."""
    d, values, counts = x.shape[1], [], []
    if max_lag is not None:
        x = np.hstack([x[lag : len(x) - max_lag + lag] for lag in range(max_lag + 1)])
        groups = np.arange(x.shape[1]).reshape(-1, d).tolist()
        nominal = [j for j in range(x.shape[1]) if j % d in nominal]
    for subset in wanted:
        members = [groups[j] if groups else [j] for j in subset]
        rows = x[~np.isnan(x[:, np.concatenate(members)]).any(axis=1)]
        members = [[j for j in group if len(set(rows[:, j])) > 1] for group in members]
        counts.append(len(rows))
        if len(rows) < 5 or not all(members):
            values.append(0.0)
        else:
            matrices = kernels(rows, ties, members, None, nominal)
            values.append(statistics(matrices, [range(len(members))])[0])
    return np.array(values), np.array(counts)


def enumerate_null(matrices, wanted):
    """The statistics of every arrangement, the observed one first."""
    orders = [np.ix_(p, p) for p in itertools.permutations(range(len(matrices[0])))]
    choices = [[matrix[order] for order in orders] for matrix in matrices[1:]]
    return np.array([statistics([matrices[0], *c], wanted) for c in itertools.product(*choices)])
