"""Every algorithm, on both engines, against the core's formulas and against each other."""

from fractions import Fraction

import literal
import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose

import dependogram as dg
from dependogram._algorithms import calculator, reference
from dependogram._algorithms.calculator import Calculator, WantedStatistics
from dependogram._algorithms.features import expansion, sums
from dependogram._algorithms.quadratic import double_sums
from dependogram._kernels import invariants

TIES = ["midrank", "multilinear"]
KINDS = {
    "random": lambda rng, n, d: rng.random((n, d)),
    "tied": lambda rng, n, d: rng.integers(0, 3, (n, d)),
    "rare": lambda rng, n, d: rng.permuted(np.tile(np.arange(n)[:, None] < 3, d), axis=0) * 1,
    "inflated": lambda rng, n, d: rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.4),
    "sorted": lambda rng, n, d: np.sort(rng.poisson(20, (n, d)), axis=0),
    "dependent": lambda rng, n, d: rng.normal(size=(n, 1)) * (-1) ** np.arange(d),
}


def by_each_algorithm(x, engine, ties, max_order=None, **options):
    plan, orders = stages.plan(x, max_order, ties=ties, **options)
    for with_whole in (False,) if "kernel" in options else (True, False):
        job = WantedStatistics(plan.design, plan.subsets, with_whole)
        for algorithm in job.candidates(engine == "numba"):
            if algorithm.total_seconds(1) < 0.3:
                values = Calculator(algorithm, job.whole_is_pair)(orders)[0]
                yield type(algorithm).__name__, values if with_whole else values[:-1]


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
    assert "Orthants" in dict(others)
    for name, values in others:
        subsets = len(expected) - 1
        assert_allclose(values[:subsets], expected[:subsets], rtol=1e-9, err_msg=name)
        # B is a difference of terms of size n / 27, whatever the algorithm.
        assert_allclose(values[subsets:], expected[subsets : len(values)], 1e-9, 2500 * 1e-15)


def table_with_gaps(n, d):
    rng = np.random.default_rng(n)
    x = np.where(np.arange(d) % 2, rng.random((n, d)), rng.integers(0, 4, (n, d)))
    return np.where(rng.random((n, d)) < 0.15, np.nan, x)


SHAPES = [
    (30, 2, {}),
    (40, 3, {}),
    (30, 6, {}),
    (30, 5, {"max_order": 3}),
    (25, 12, {"max_order": 2}),
    (50, 5, {"groups": [[0, 3], [1], [2, 4]]}),
    (50, 1, {"max_lag": 3}),
    (50, 2, {"max_lag": 6, "max_order": 2}),
]


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("n", "d", "options"), SHAPES)
def test_nominal_columns(engine, ties, n, d, options):
    x, nominal = np.nan_to_num(table_with_gaps(n, d)), range(0, d, 2)
    matrices = literal.kernels(x, ties, options.get("groups"), options.get("max_lag"), nominal)
    wanted = literal.subsets(len(matrices), options.get("max_order"), "max_lag" in options)
    expected = literal.statistics(matrices, wanted)
    for name, values in by_each_algorithm(x, engine, ties, nominal=nominal, **options):
        assert_allclose(values, expected[: len(values)], rtol=1e-9, atol=1e-15, err_msg=name)


@pytest.mark.parametrize(("ties", "nominal"), [("midrank", ()), ("multilinear", (0,))])
@pytest.mark.parametrize(("n", "d", "options"), SHAPES)
def test_gaps(engine, ties, nominal, n, d, options):
    x, max_lag, groups = table_with_gaps(n, d), options.get("max_lag"), options.get("groups")
    count = max_lag + 1 if max_lag else len(groups or range(d))
    wanted = literal.subsets(count, options.get("max_order"), bool(max_lag))
    expected, _ = literal.statistics_with_gaps(x, wanted, ties, groups, max_lag, nominal)
    plan, orders = stages.plan(x, ties=ties, nominal=nominal, **options)
    assert_allclose(stages.parts(plan, orders).statistics()[:-1], expected, 1e-9, 1e-15)


def test_columns_that_are_never_seen_together(engine):
    x = np.random.default_rng(0).random((30, 3))
    x[:15, 0] = x[15:, 1] = np.nan
    for max_order in (2, 3):
        expected, n = literal.statistics_with_gaps(x, literal.subsets(3, max_order))
        assert n[0] == 0
        plan, orders = stages.plan(x, max_order)
        assert_allclose(stages.parts(plan, orders).statistics()[:-1], expected, rtol=1e-9)


@pytest.mark.parametrize("kernel", literal.SCORES)
@pytest.mark.parametrize("max_lag", [None, 3])
def test_score_kernels(engine, kernel, max_lag):
    x = np.nan_to_num(table_with_gaps(30, 1 if max_lag else 4))
    z = [literal.scores(column, kernel) for column in x.T]
    z = [z[0][j : j + 27] for j in range(4)] if max_lag else z
    wanted = literal.subsets(4, serial=bool(max_lag))
    expected = literal.statistics([np.outer(scores, scores) for scores in z], wanted)[:-1]
    computed = dict(by_each_algorithm(x, engine, "midrank", kernel=kernel, max_lag=max_lag))
    assert set(computed) == {"Expansion", "Reference"}
    for name, values in computed.items():
        assert_allclose(values, expected, rtol=1e-8, err_msg=name)


def test_every_algorithm_is_tried():
    pytest.importorskip("numba")
    x = KINDS["tied"](np.random.default_rng(0), 30, 3)
    tried = dict(by_each_algorithm(x, "numba", "midrank", 2))
    assert {kind.__name__ for kind in calculator.ALGORITHMS} - set(tried) == {
        "BoundedExpansion",
        "Mixture",
        "Kolmogorov",
        "Stratified",
    }


@pytest.mark.parametrize("options", [{}, {"max_lag": 2}, {"kernel": "adaptive"}])
def test_a_batch_is_its_arrangements_one_by_one(engine, options):
    rng = np.random.default_rng(2)
    plan, _ = stages.plan(rng.poisson(2, (21, 1 if "max_lag" in options else 3)), 2, **options)
    orders = plan.design.shuffled(rng, 7)
    for algorithm in plan.candidates(engine == "numba"):
        calculate = Calculator(algorithm)
        singly = np.concatenate([calculate(one[None]) for one in orders])
        assert_allclose(calculate(orders)[:, :-1], singly[:, :-1], rtol=1e-12)


@pytest.mark.parametrize("max_order", [2, 5])
def test_tiles_and_pieces_of_any_size(engine, monkeypatch, max_order):
    monkeypatch.setattr(double_sums, "_TILE_ENTRIES", (200, 200))
    monkeypatch.setattr(calculator, "_PIECE_SECONDS", 1e-6)
    monkeypatch.setattr(reference, "_STRIP_ENTRIES", 500)
    monkeypatch.setattr(expansion, "_UNIT_ROWS", 20)
    monkeypatch.setattr(sums, "_NUMBA_ROWS", (7, 7))
    monkeypatch.setattr(sums, "_NUMPY_ROWS", (7, 7))
    x = KINDS["inflated"](np.random.default_rng(5), 46, 5).round()
    expected = literal.statistics(literal.kernels(x), literal.subsets(5, max_order))
    for name, values in by_each_algorithm(x, engine, "midrank", max_order):
        assert_allclose(values, expected[: len(values)], rtol=1e-9, err_msg=name)


def test_a_group_is_summed_in_tiles_and_tasks_of_any_size(monkeypatch):
    monkeypatch.setattr(invariants, "_TILE_ROWS", 3)
    monkeypatch.setattr(invariants, "_TILE_COLUMNS", 7)
    monkeypatch.setattr(invariants, "_TASK_ENTRIES", 200)
    x, groups = KINDS["inflated"](np.random.default_rng(6), 47, 4), [[0, 1], [2, 3]]
    expected = literal.statistics(literal.kernels(x, groups=groups), [(0, 1)])
    computed = dg.cvm_statistics(x, groups=groups, workers=2).subset_statistics
    assert_allclose(computed, expected[:1], rtol=1e-9)


def test_pairs_that_share_their_slots(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr("dependogram._algorithms.sorting.pairs._KEPT_ROWS", 60)
    x = KINDS["inflated"](np.random.default_rng(7), 30, 7)
    expected = literal.statistics(literal.kernels(x), literal.subsets(7, 2))[:-1]
    assert_allclose(dict(by_each_algorithm(x, "numba", "midrank", 2))["PairsNumba"], expected, 1e-9)


def exact_pair(x, y):
    """B_A in Python's unbounded integers, by a merge sort that shares no code with the package."""
    n = len(x)
    order = np.argsort(x, kind="stable")
    r, s = ((2 * literal.rankdata(column)).astype(np.int64)[order] for column in (x, y))
    # maxima[i] = Σ_{l<i} max(s_i, s_l), collected across the halves of ever larger runs.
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
