"""The formulas written out with n × n matrices, as a second route for the tests."""

import itertools

import numpy as np
from scipy import integrate, stats
from scipy.stats import rankdata

SCORES = {"spearman": lambda u: u, "normal": stats.norm.ppf, "savage": np.log}


def kernel(columns, ties="midrank", nominal=()):
    """J for one column or a group of them; those at the positions ``nominal`` have no order."""
    product = 1.0
    for j, x in enumerate(np.asarray(columns).reshape(len(columns), -1).T):
        n, s, equal = len(x), rankdata(x) / len(x), x[:, None] == x
        factor = 1 - np.maximum.outer(s, s)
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
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()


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
    n, centred = len(matrices[0]), [centre(matrix) for matrix in matrices]
    values = [np.prod([centred[j] for j in subset], axis=0).sum() / n for subset in wanted]
    means = np.mean(matrices, axis=1)
    whole = np.prod(matrices, axis=0).sum() / n - 2 * means.prod(axis=0).sum()
    return np.array([*values, whole + n * means.mean(axis=1).prod()])


def statistics_with_gaps(x, wanted, ties="midrank", groups=None, max_lag=None, nominal=()):
    """Every B_A on its own complete rows, or 0 if it cannot be tested; and their numbers."""
    d, values, counts = x.shape[1], [], []
    if max_lag is not None:
        x = np.hstack([x[lag : len(x) - max_lag + lag] for lag in range(max_lag + 1)])
        groups = np.arange(x.shape[1]).reshape(-1, d).tolist()
        nominal = [j for j in range(x.shape[1]) if j % d in nominal]
    for subset in wanted:
        own = [groups[j] if groups else [j] for j in subset]
        rows = x[~np.isnan(x[:, np.concatenate(own)]).any(axis=1)]
        own = [[j for j in group if len(set(rows[:, j])) > 1] for group in own]
        counts.append(len(rows))
        if len(rows) < 5 or not all(own):
            values.append(0.0)
        else:
            matrices = kernels(rows, ties, own, None, nominal)
            values.append(statistics(matrices, [range(len(own))])[0])
    return np.array(values), np.array(counts)


def enumerate_null(matrices, wanted):
    """The statistics of every arrangement, the observed one first."""
    orders = [np.ix_(p, p) for p in itertools.permutations(range(len(matrices[0])))]
    choices = [[matrix[order] for order in orders] for matrix in matrices[1:]]
    return np.array([statistics([matrices[0], *c], wanted) for c in itertools.product(*choices)])
