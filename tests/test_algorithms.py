"""Every algorithm, on both engines, against the literal formulas and against each other."""

from fractions import Fraction

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg
from dependogram._algorithms import calculator, quadratic_numpy
from dependogram._algorithms.calculator import Calculator, candidates
from dependogram._algorithms.designs import arrange, arrange_series
from dependogram._parallel import Runner
from dependogram._subsets import Subsets

TIES = ["midrank", "multilinear"]
KINDS = {
    "random": lambda rng, n, d: rng.random((n, d)),
    "tied": lambda rng, n, d: rng.integers(0, 3, (n, d)),
    "rare": lambda rng, n, d: rng.permuted(np.tile(np.arange(n)[:, None] < 3, d), axis=0) * 1,
    "inflated": lambda rng, n, d: rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.4),
    "sorted": lambda rng, n, d: np.sort(rng.poisson(20, (n, d)), axis=0),
    "dependent": lambda rng, n, d: rng.normal(size=(n, 1)) * (-1) ** np.arange(d),
}


def by_each_algorithm(x, engine, ties, max_order=None, groups=None, max_lag=None):
    multilinear = ties == "multilinear"
    if max_lag is None:
        groups = groups or [[j] for j in range(x.shape[1])]
        design, rows = arrange(list(x.T), groups, multilinear, Runner())
    else:
        design, rows = arrange_series(list(x.T), max_lag, multilinear, Runner())
    subsets = Subsets.requested(len(design.margins), max_order, anchored=max_lag is not None)
    for with_global in (True, False):
        for algorithm in candidates(design, subsets, with_global, engine == "numba"):
            values = Calculator(algorithm)(rows)[0]
            yield type(algorithm).__name__, values if with_global else values[:-1]


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "d", "options"),
    [
        (17, 2, {}),
        (30, 3, {}),
        (31, 3, {"max_order": 2}),
        (24, 6, {}),
        (25, 7, {"max_order": 3}),
        (12, 12, {"max_order": 2}),
        (12, 13, {"max_order": 4}),
        (40, 6, {"groups": [[4, 0], [1], [2, 3, 5]]}),
        (41, 1, {"max_lag": 1}),
        (41, 1, {"max_lag": 2}),
        (40, 1, {"max_lag": 5}),
        (40, 1, {"max_lag": 9, "max_order": 2}),
        (40, 1, {"max_lag": 9, "max_order": 3}),
        (33, 2, {"max_lag": 3}),
        (12, 1, {"max_lag": 8, "max_order": 3}),
    ],
)
def test_literal_formula(engine, ties, kind, n, d, options):
    x = KINDS[kind](np.random.default_rng(n), n, d)
    matrices = literal.kernels(x, ties, options.get("groups"), options.get("max_lag"))
    wanted = literal.subsets(len(matrices), options.get("max_order"), "max_lag" in options)
    expected = literal.statistics(matrices, wanted)
    for name, values in by_each_algorithm(x, engine, ties, **options):
        # The absolute term is for statistics that are exactly zero.
        assert_allclose(values, expected[: len(values)], rtol=1e-9, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("max_order", [2, 3])
def test_fast_algorithms_agree_with_quadratic_ones(engine, ties, kind, max_order):
    x = KINDS[kind](np.random.default_rng(1), 2500, 3)
    (_, expected), *others = by_each_algorithm(x, engine, ties, max_order)
    assert "Subquadratic" in dict(others)
    for name, values in others:
        subsets = len(expected) - 1
        assert_allclose(values[:subsets], expected[:subsets], rtol=1e-9, err_msg=name)
        # B is a difference of terms of size n / 27, whatever the algorithm.
        assert_allclose(values[subsets:], expected[subsets : len(values)], 1e-9, 2500 * 1e-15)


def test_a_batch_is_its_arrangements_one_by_one(engine):
    rng = np.random.default_rng(2)
    design, _ = arrange(list(rng.poisson(2, (3, 21))), [[0], [1], [2]], False, Runner())
    rows = design.shuffled(rng, 7)
    for algorithm in candidates(design, Subsets(3, 2), False, engine == "numba"):
        calculate = Calculator(algorithm)
        singly = np.concatenate([calculate(one[None]) for one in rows])
        assert_allclose(calculate(rows)[:, :-1], singly[:, :-1], rtol=1e-12)


@pytest.mark.parametrize("max_order", [2, 5])
def test_tiles_and_pieces_of_any_size(engine, monkeypatch, max_order):
    monkeypatch.setattr(quadratic_numpy, "_TILE_ENTRIES", (200, 200))
    monkeypatch.setattr(calculator, "_PIECE_SECONDS", 1e-6)
    x = KINDS["inflated"](np.random.default_rng(5), 46, 5)
    expected = literal.statistics(literal.kernels(x), literal.subsets(5, max_order))
    for name, values in by_each_algorithm(x, engine, "midrank", max_order):
        assert_allclose(values, expected[: len(values)], rtol=1e-9, err_msg=name)


def exact_pair(x, y):
    """B_A in Python's unbounded integers, by a merge sort that shares no code with the package."""
    n = len(x)
    order = np.argsort(x, kind="stable")
    r, s = ((2 * literal.rankdata(column)).astype(np.int64)[order] for column in (x, y))
    # maxima[i] = Σ_{l<i} max(s_i, s_l), collected across the halves of ever larger blocks.
    maxima, index = np.zeros(n, dtype=np.int64), np.arange(n)
    for bit in range((n - 1).bit_length()):
        keys, later = (index >> (bit + 1)) * 4 * n + s, (index >> bit) & 1 == 1
        earlier = np.sort(keys[~later])
        running = np.concatenate([[0], np.cumsum(earlier % (4 * n))])
        cut, first = np.searchsorted(earlier, keys[later]), (index[later] >> (bit + 1)) << bit
        maxima[later] += (cut - first) * s[later] + running[first + (1 << bit)] - running[cut]

    def row_sums(ranks):
        ordered = np.sort(ranks)
        cut = np.searchsorted(ordered, ranks, side="right")
        return (cut * ranks + ordered.sum() - np.cumsum(ordered)[cut - 1]).astype(object)

    total, a, b = r.astype(object) @ (2 * maxima + s).astype(object), row_sums(r), row_sums(s)
    return Fraction(n * n * total - 2 * n * (a @ b) + a.sum() * b.sum(), 4 * n**5)


def test_the_integer_route_is_the_literal_formula():
    x = np.random.default_rng(3).poisson(4, (45, 2))
    expected = literal.statistics(literal.kernels(x), [(0, 1)])[0]
    assert float(exact_pair(*x.T)) == pytest.approx(expected, rel=1e-12)


@pytest.fixture(scope="module", params=["random", "inflated"])
def million(request):
    x = KINDS[request.param](np.random.default_rng(4), 1_000_000, 2)
    return x, float(exact_pair(*x.T))


def test_a_million_rows_against_exact_integers(engine, million):
    x, expected = million
    assert dg.cvm_statistics(x).subset_statistics[0] == pytest.approx(expected, rel=1e-6)
