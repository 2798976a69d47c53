"""Which terms a kernel sums, and its features once they are adjusted."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dependogram._core.ranks import Margin
from dependogram._kernels import kernel_named
from dependogram._kernels.terms import SPLIT_BUDGET, Budget, by_term


@pytest.mark.parametrize(
    ("budget", "size", "largest"),
    [(Budget((6, 4)), 2, 6), (Budget((6, 4)), 4, 4), (SPLIT_BUDGET, 3, 16), (SPLIT_BUDGET, 4, 8)],
)
def test_a_budget_keeps_every_term_up_to_its_product(budget, size, largest):
    indices = [np.arange(1.0, 10)] * size
    expected = [g for g in itertools.product(range(1, 10), repeat=size) if math.prod(g) <= largest]
    assert sorted(map(tuple, by_term(indices, budget.terms(indices, 10**6)))) == expected


@pytest.mark.parametrize(("name", "count"), [("cvm", 8), ("spearman", 1), ("adaptive", 32)])
def test_an_adjusted_kernel_keeps_its_kind_and_centres_its_features(name, count):
    plain = kernel_named(name, "midrank")(Margin.untied(400))
    leading = plain.features.up_to(plain.budgets.adjusted_index)
    adjusted = plain.adjusted(leading.beside(leading.table + 1), plain.as_kind)
    for kernel in (adjusted, pickle.loads(pickle.dumps(adjusted))):
        assert (kernel.kind, kernel.has_models) == (plain.kind, name == "adaptive")
        assert kernel.key != plain.key
        expected = plain.features.first(count)
        assert_allclose(kernel.features.diagonal(), expected.diagonal(), rtol=1e-9)
