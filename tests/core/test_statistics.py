"""The core against the paper's definitions and closed forms, and against R's package copula."""

import itertools
import json
from pathlib import Path

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import rankdata

from dependogram._core.cramer_von_mises import centred_kernel, rank_kernel
from dependogram._core.empirical_copula import (
    centred_process,
    empirical_copula,
    multilinear_indicators,
    rank_indicators,
    uniform_margins,
)
from dependogram._core.mobius import mobius_term
from dependogram._core.ranks import mid_ranks, tie_counts

RNG = np.random.default_rng(0)
R_CASES = json.loads((Path(__file__).parents[1] / "data" / "statistics.json").read_text())["cases"]


def indicators_of(x, u, ties="midrank"):
    ranks = np.array([mid_ranks(column) for column in x.T])
    if ties == "midrank":
        return rank_indicators(ranks, u)
    return multilinear_indicators(ranks, tie_counts(ranks), u)


def test_ranks_and_their_ties():
    column = RNG.poisson(3, 40)
    assert_array_equal(mid_ranks(column), rankdata(column))
    assert_array_equal(tie_counts(mid_ranks(column)[None])[0], (column[:, None] == column).sum(1))


def test_the_copula_counts_rows_by_their_ranks():
    x, u = np.array([[1, 2], [2, 1], [3, 4], [4, 3]]), np.array([[0.5, 0.5], [0.75, 0.75], [1, 0]])
    assert empirical_copula(indicators_of(x, u)).tolist() == [0.5, 0.5, 0.0]


def test_a_term_is_the_mobius_transform_of_the_process():
    x, u = RNG.poisson(3, (15, 4)), RNG.random((20, 4))
    margins, expected = uniform_margins(indicators_of(x, u)), 0.0
    for kept in map(np.array, itertools.product([False, True], repeat=4)):
        process = centred_process(indicators_of(x, np.where(kept, u, 1.0)))
        expected += process * (-margins[~kept]).prod(axis=0)
    assert_allclose(mobius_term(indicators_of(x, u)), expected, atol=1e-14)


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
@pytest.mark.parametrize("levels", [3, 10**9])
def test_the_statistics_are_integrals_of_squares(ties, levels):
    """Two Gauss points in each cell of side 1 / (2n) integrate the squares exactly."""
    n, subsets = 7, literal.subsets(3)
    x = RNG.integers(levels, size=(n, 3))
    nodes = ((np.arange(2 * n)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5) / (2 * n)).ravel()
    indicators = indicators_of(x, np.array([*itertools.product(nodes, repeat=3)]), ties)
    processes = [*(mobius_term(indicators[list(A)]) for A in subsets), centred_process(indicators)]
    integrals = np.mean(np.square(processes), axis=1)
    assert_allclose(literal.statistics(literal.kernels(x, ties), subsets), integrals, rtol=1e-11)


def test_the_closed_form_of_the_centred_kernel():
    n, t = 9, RNG.permutation(9) + 1.0
    s, kernel = t[:, None], rank_kernel(t[:, None], t, n)
    paper = ((n + 1) * (2 * n + 1) / 3 + s * (s - 1) + t * (t - 1)) / (2 * n**2)
    assert_allclose(kernel.mean(axis=1), (n * (n - 1) - t * (t - 1)) / (2 * n**2), atol=1e-15)
    assert kernel.mean() == pytest.approx((n - 1) * (2 * n - 1) / (6 * n**2))
    centred = centred_kernel(kernel, kernel.mean(axis=1))
    assert_allclose(centred, paper - np.maximum(s, t) / n, atol=1e-15)


@pytest.mark.parametrize("case", [c for c in R_CASES if "x" in c], ids=lambda case: case["name"])
def test_the_statistics_are_those_of_r(case):
    x, options = np.array(case["x"]), case["options"]
    ties, groups = options.get("ties", "midrank"), options.get("groups")
    matrices = literal.kernels(x, ties, groups, options.get("max_lag"))
    expected = [*case["subset_statistics"], case["B"]]
    assert_allclose(literal.statistics(matrices, case["subsets"]), expected, rtol=1e-9)
