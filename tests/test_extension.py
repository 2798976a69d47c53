"""A kernel, a combination or a design is one class; left half done, it fails loudly."""

import dataclasses
from typing import ClassVar

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg
from dependogram._api.pipeline import Options, run_test
from dependogram._api.sample import read_sample
from dependogram._core.combinations import COMBINATIONS, Combination
from dependogram._designs.table import Columns
from dependogram._kernels import KERNELS
from dependogram._kernels.base import Kernel, QuadraticKernel

X = np.array([[1, 2, 3, 4], [1, 3, 2, 4], [0, 0, 1, 2]]).T


class Bell(QuadraticKernel):
    title = "Bell"

    def entries(self, left, right):
        s = self.margin.ranks[0] / (2 * self.n)
        return np.exp(-9 * (s[left] - s[right]) ** 2)


class Squares(Combination):
    letter, meaning = "Q", "sum of squares"

    def value(self, statistics, evidence, sizes, whole):
        return (statistics**2).sum(axis=-1)


@pytest.fixture(autouse=True)
def _toys(monkeypatch):
    monkeypatch.setitem(KERNELS, "bell", Bell)
    monkeypatch.setitem(COMBINATIONS, "Q", Squares)


def bell(column):
    s = literal.rankdata(column) / len(column)
    return np.exp(-9 * np.subtract.outer(s, s) ** 2)


def test_a_toy_kernel_and_combination_get_the_pvalues_of_enumeration(engine):
    null = literal.enumerate_null([bell(column) for column in X.T], literal.subsets(3))
    null = np.column_stack([null, (null[:, :4] ** 2).sum(axis=1), (null[:, :3] ** 2).sum(axis=1)])
    result = dg.independence_test(X, kernel="bell", statistic="Q2", n_resamples=4000, rng=0)
    letters = ("B", "Q", "Q2")
    assert_allclose(
        [*result.subset_statistics, *map(result.statistics.get, letters)], null[0], 1e-9
    )
    exact = (null >= null[0] - 1e-12).mean(axis=0)
    found = np.array([*result.subset_pvalues, *map(result.pvalues.get, letters)])
    assert (np.abs(found - exact) <= 4 * np.sqrt(exact * (1 - exact) / 4000)).all()
    assert "Bell test" in str(result)


def test_the_toy_kernel_has_the_other_nulls_too():
    x = np.random.default_rng(0).random((200, 3))
    options = {"kernel": "bell", "n_resamples": 1500, "rng": 0}
    exact = dg.independence_test(x, method="permutation", **options).subset_pvalues
    for method in ("asymptotic", "hybrid"):
        assert_allclose(
            dg.independence_test(x, method=method, **options).subset_pvalues, exact, 0, 0.06
        )


def test_a_combination_without_a_law_never_borrows_one():
    x = np.random.default_rng(0).random((1000, 3))
    result = dg.independence_test(x)
    assert (result.method, "Q" in result.statistics, "Q" in result.pvalues) == ("asymptotic", 1, 0)
    assert "Q has no p-value" in str(result)
    assert dg.independence_test(x, statistic="Q", n_resamples=799).method == "permutation"
    with pytest.raises(ValueError, match="no large-sample p-value"):
        dg.independence_test(x, statistic="Q", method="asymptotic")
    with pytest.raises(ValueError, match="no large-sample theory"):
        dg.local_power("Q", "frank", 3, 1)


@pytest.mark.parametrize(
    ("base", "error"), [(QuadraticKernel, "abstract method"), (Kernel, "No algorithm")]
)
def test_a_kernel_left_half_done(monkeypatch, base, error):
    monkeypatch.setitem(KERNELS, "half", type("Half", (base,), {"title": "Half"}))
    with pytest.raises((TypeError, NotImplementedError), match=error):
        dg.independence_test(X, kernel="half")


def test_a_combination_left_half_done(monkeypatch):
    monkeypatch.setitem(COMBINATIONS, "H", type("Half", (Combination,), {"letter": "H"}))
    with pytest.raises(TypeError, match="abstract method"):
        dg.independence_test(X, statistic="H")


@dataclasses.dataclass(frozen=True, eq=False)
class TwoHalves(Columns):
    """The recipe of docs/architecture.md: rows are permuted within each half of the table."""

    observed: np.ndarray

    title = "independence within halves"
    nulls: ClassVar = {"permutation"}
    algorithms: ClassVar = {"quadratic", "features", "sorting"}

    def shuffled(self, rng, count):
        halves = np.array_split(np.repeat(self.observed, count, axis=0), 2, axis=2)
        return np.concatenate([rng.permuted(half, axis=2) for half in halves], axis=2)


def within_halves(x, method="auto", n_resamples=1999):
    options = Options("cvm", "midrank", method, n_resamples, 0.05, 0, 1, False)
    sample = read_sample(x, None, options.kind, "raise", options.runner)
    design = TwoHalves(sample.design.sources, sample.orders)
    return run_test(dataclasses.replace(sample, design=design), "T", None, options)


def test_a_design_from_outside_holds_its_level_under_auto():
    shift = np.repeat([0.0, 2.0], 500)[:, None]
    tables = shift + np.random.default_rng(0).normal(size=(20, 1000, 2))
    assert dg.independence_test(tables[0]).pvalue < 1e-9
    assert within_halves(tables[0]).method == "permutation"
    pvalues = np.array([within_halves(x, n_resamples=99).pvalue for x in tables])
    assert (pvalues <= 0.05).sum() <= 3
    assert 0.3 < pvalues.mean() < 0.7


@pytest.mark.parametrize("method", ["asymptotic", "hybrid"])
def test_a_null_that_the_design_does_not_declare_is_refused(method):
    with pytest.raises(ValueError, match=r"does not hold for .* within halves. Use 'permutation'"):
        within_halves(X, method)


def test_a_design_inherits_no_null():
    with pytest.raises(TypeError, match="must declare which nulls and algorithms"):
        type("Half", (Columns,), {})
