"""The formulas written out with n × n matrices, as a second route for the tests."""

import itertools

import numpy as np
from scipy.stats import rankdata


def kernel(columns, ties="midrank"):
    """J for one column or a group of them."""
    product = 1.0
    for x in np.asarray(columns).reshape(len(columns), -1).T:
        n, s = len(x), rankdata(x) / len(x)
        factor = 1 - np.maximum.outer(s, s)
        if ties == "multilinear":
            equal = x[:, None] == x
            factor = factor + 1 / (2 * n) - equal * equal.mean(axis=1) / 6
        product = product * factor
    return product


def centre(matrix):
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1)[:, None] + matrix.mean()


def kernels(x, ties="midrank", groups=None, max_lag=None):
    if max_lag is not None:
        whole, n = kernel(x, ties), len(x) - max_lag
        return [whole[j : j + n, j : j + n] for j in range(max_lag + 1)]
    return [kernel(x[:, group], ties) for group in groups or range(x.shape[1])]


def subsets(d, max_order=None, anchored=False):
    sizes = range(2, min(max_order or d, d) + 1)
    every = itertools.chain(*(itertools.combinations(range(d), size) for size in sizes))
    return [subset for subset in every if subset[0] == 0 or not anchored]


def statistics(matrices, wanted):
    """Every B_A, then B."""
    n, centred = len(matrices[0]), [centre(matrix) for matrix in matrices]
    values = [np.prod([centred[j] for j in subset], axis=0).sum() / n for subset in wanted]
    means = np.mean(matrices, axis=1)
    whole = np.prod(matrices, axis=0).sum() / n - 2 * means.prod(axis=0).sum()
    return np.array([*values, whole + n * means.mean(axis=1).prod()])


def enumerate_null(matrices, wanted):
    """The statistics of every arrangement, the observed one first."""
    orders = [np.ix_(p, p) for p in itertools.permutations(range(len(matrices[0])))]
    choices = [[matrix[order] for order in orders] for matrix in matrices[1:]]
    return np.array([statistics([matrices[0], *c], wanted) for c in itertools.product(*choices)])
