"""What the algorithms do only for long tables, brought down to short ones."""

import literal
import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose

from dependogram._algorithms import calculator
from dependogram._algorithms.quadratic import double_sums
from dependogram._algorithms.sorting import orthants
from dependogram._algorithms.sorting.orthants import Orthants
from dependogram._algorithms.sorting.pairs import IndicatorPairs

RNG = np.random.default_rng(0)


def assert_literal(kind, x, ties, numba=True, max_order=None, nominal=()):
    plan, orders = stages.plan(1.0 * x, max_order, ties=ties, nominal=nominal)
    algorithm = kind(plan.design, plan.subsets, plan.needs_whole, numba)
    matrices = literal.kernels(x, ties, None, None, nominal)
    expected = literal.statistics(matrices, literal.subsets(x.shape[1], max_order))
    kept = np.s_[: None if plan.needs_whole else -1]
    assert_allclose(calculator.Calculator(algorithm)(orders)[0, kept], expected[kept], 1e-9, 1e-15)
    return algorithm.prepare(orders)


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
@pytest.mark.parametrize("n", [41, 60])
def test_equal_rows_are_summed_once(monkeypatch, ties, n):
    pytest.importorskip("numba")
    monkeypatch.setattr(double_sums, "_MERGING_SECONDS", 0)
    monkeypatch.setattr(calculator, "_PIECE_SECONDS", 1e-7)
    x = RNG.integers(0, 4, (25, 5))[RNG.integers(25, size=n)]
    prepared = assert_literal(double_sums.QuadraticNumba, x, ties, nominal=[2])
    assert len(prepared.copies) == len(np.unique(x, axis=0)) < n


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
def test_orthants_are_summed_in_pieces(engine, monkeypatch, ties):
    monkeypatch.setattr(orthants, "_PIECE_ROWS", 5)
    assert_literal(Orthants, RNG.poisson(9, (60, 3)), ties, engine == "numba")


def test_keys_with_no_room_for_their_rows_are_sorted_too():
    keys = RNG.integers(-(2**61), 2**61, 50)
    for shifted in keys, keys >> 20:
        assert orthants._order(shifted).tolist() == np.argsort(shifted).tolist()


@pytest.mark.parametrize("ties", ["midrank", "multilinear"])
def test_indicators_fill_several_words(monkeypatch, ties):
    pytest.importorskip("numba")
    monkeypatch.setattr(calculator, "_PIECE_SECONDS", 1e-7)
    assert_literal(IndicatorPairs, RNG.poisson(2, (150, 5)), ties, max_order=2, nominal=[1])
